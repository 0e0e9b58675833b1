"""Ids travel with the weights, and rows never meet units by position in silence."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.families import groups_from_labels, lattice

FORMULA = "CRIME ~ INC + HOVAL"
LAM = 0.4038896876


@pytest.fixture
def labelled(columbus):
    W = columbus[1]
    return pd.DataFrame(W.to_dense(), W.ids, W.ids)


@pytest.mark.parametrize("kind", ["frame", "columns apart", "graph", "libpysal", "weights"])
def test_weights_keeps_the_ids_of_what_it_is_given(columbus, labelled, kind):
    back = labelled.iloc[::-1, ::-1]
    given = {
        "frame": lambda: back,
        "columns apart": lambda: labelled.iloc[::-1],
        "graph": lambda: nx.from_pandas_adjacency(back, nx.DiGraph),
        "libpysal": lambda: pytest.importorskip("libpysal").weights.full2W(
            back.to_numpy(), list(back.index)
        ),
        "weights": lambda: es.Weights(back.to_numpy(), back.index),
    }[kind]()
    W = es.Weights(given)
    assert W.ids == tuple(back.index)
    assert es.fit(FORMULA, columbus[0], W, id="id").lam == pytest.approx(LAM, abs=1e-6)


def test_ids_rename_but_do_not_reorder(labelled):
    assert es.Weights(labelled, ids=range(100, 149)).ids[0] == 100
    with pytest.warns(es.InputWarning, match="already have these ids"):
        W = es.Weights(labelled, ids=labelled.index[::-1])
    assert_allclose(W.to_dense(), labelled)


def test_a_frame_with_unlike_labels(labelled):
    from_r = labelled.add_prefix("V")
    with pytest.warns(es.InputWarning, match="unrelated labels"):
        assert_allclose(es.Weights(from_r).to_dense(), labelled)
    assert es.Weights(from_r, ids=from_r.index).ids == tuple(from_r.index)
    with pytest.raises(es.InputError, match="different labels"):
        es.Weights(labelled.rename(columns={7: 70}))


@pytest.fixture
def pupils():
    rng = np.random.default_rng(0)
    rooms = np.repeat(np.arange(12), np.arange(12) % 5 + 3)
    frame = pd.DataFrame(rng.normal(size=(len(rooms), 2)), columns=["y", "x"])
    return frame.assign(room=rooms, pupil=rng.permutation(len(rooms)) + 100)


@pytest.mark.parametrize(
    "labels",
    [
        lambda d: d["room"],
        lambda d: d["room"] // 2,
        lambda d: d["room"].astype(str).astype("category"),
        lambda d: d.set_index("pupil")["room"].rename("other"),
    ],
)
@pytest.mark.parametrize("id", [None, "pupil"])
def test_groups_follow_their_rows_through_a_sort(pupils, labels, id):
    W, moved = (
        pickle.loads(pickle.dumps(groups_from_labels(labels(pupils)))),
        pupils.sort_values("x"),
    )
    expected = es.fit("y ~ x", pupils, groups_from_labels(labels(pupils).to_numpy()))
    result = es.fit("y ~ x", moved, W, id=id)
    assert result.lam == pytest.approx(expected.lam, abs=1e-9)
    assert_allclose(result.predict(pupils).sort_index(), expected.predict())


def test_groups_built_after_a_sort_follow_the_position(pupils):
    moved = pupils.sort_values("x")
    expected = es.fit("y ~ x", pupils, groups_from_labels(pupils["room"] // 2)).lam
    for data in (moved, moved.reset_index(drop=True)):
        W = groups_from_labels(moved["room"] // 2)
        assert es.fit("y ~ x", data, W).lam == pytest.approx(expected, abs=1e-9)


def test_groups_whose_rows_cannot_be_followed(pupils):
    W, moved = groups_from_labels(pupils["room"]), pupils.sort_values("x")
    with pytest.raises(es.InputError, match="'room' holds the groups' labels in other rows"):
        es.fit("y ~ x", moved.reset_index(drop=True), W)
    with pytest.warns(es.InputWarning, match="cuts across"):
        es.fit("y ~ x", moved.reset_index(drop=True), groups_from_labels(pupils["room"] // 2))
    with pytest.raises(es.InputError, match="index is in another order"):
        es.fit_arrays(moved["y"], moved[["x"]], W)
    with pytest.warns(es.InputWarning, match="index is in another order"):
        es.fit("y ~ x", moved, groups_from_labels(pupils["room"].rename(None)))


def test_new_members_of_groups_are_followed_too(pupils):
    new = pupils.drop_duplicates("room")
    old = pupils.drop(new.index)
    result = es.fit("y ~ x", old, groups_from_labels(old["room"]))
    wider = groups_from_labels(pd.concat([old, new])["room"])
    assert_allclose(result.predict(new[::-1], wider).sort_index(), result.predict(new, wider))
    with pytest.raises(es.InputError, match="in other rows"):
        result.predict(new[::-1].reset_index(drop=True), wider)


def test_a_key_that_the_data_lack_is_named(columbus, tmp_path):
    data, W = columbus
    es.write_weights(W, path := tmp_path / "w.gal")
    path.write_text(path.read_text().replace(" id\n", " POLYID\n", 1))
    W = es.read_weights(path)
    for frame in (data, data.drop(columns="id")):
        with pytest.warns(es.InputWarning, match="name 'POLYID' as their key"):
            es.fit(FORMULA, frame, W)
    assert es.fit(FORMULA, data, W, id="id").lam == pytest.approx(LAM, abs=1e-6)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_namibia_is_a_label(columbus, dtype):
    data, W = columbus
    codes = pd.Series(["NA", "BW", "ZA"] * 17)[:49].astype(dtype)
    assert "c[T.NA]" in es.fit("CRIME ~ c", data.assign(c=codes), W).params
    ids = pd.Series(["NA", *(f"c{i}" for i in range(48))]).astype(dtype)
    long = pd.concat([data.assign(id=ids, t=t) for t in (1, 2)])
    result = es.fit(FORMULA, long, es.Weights(W, ids), id="id", time="t")
    assert result.lam == pytest.approx(LAM, abs=1e-6)


def _grid(side, seed):
    values = np.random.default_rng(seed).normal(size=(side**2, 2))
    return pd.DataFrame(values, columns=["y", "x"])


def test_rows_of_other_units_are_not_taken_for_the_fitted():
    result = es.fit("y ~ x", _grid(6, 0), lattice(6, 6))
    with pytest.raises(es.InputError, match="of them have other regressors"):
        result.predict(_grid(7, 1)[:42], lattice(7, 6))
    both = pd.concat([_grid(6, 0), _grid(7, 1)[:6]], ignore_index=True)
    expected = result.predict(both, lattice(7, 6))
    both.loc[3, "x"] += 1
    with pytest.warns(es.InputWarning, match=r"1 of them .* \(row 3\)"):
        assert_allclose(result.predict(both, lattice(7, 6)), expected)


def test_another_map_is_not_taken_for_a_wider_one():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")

    def grid(side, west):
        cells = [shapely.box(west + i, j, west + i + 1, j + 1) for i, j in np.ndindex(side, side)]
        return geopandas.GeoDataFrame(_grid(side, west), geometry=cells, crs=3857)

    small, large = grid(6, 0), grid(7, 100)
    result = es.fit("y ~ 1", small, es.coordinates.contiguity(small))
    with pytest.raises(es.InputError, match="another map"):
        result.predict(large, es.coordinates.contiguity(large))


def test_a_code_that_pandas_took_for_missing_is_explained(data, W):
    data["c"] = ([None, "BW", "ZA"] * 17)[:49]
    for options in ({}, {"id": "c", "time": "id"}):
        with pytest.raises(es.InputError, match="keep_default_na=False"):
            es.fit("CRIME ~ c", data, W, **options)


def test_groups_in_a_panel_take_their_ids_from_a_named_index(pupils):
    pupils["pupil"] -= 100
    long = pd.concat([pupils.assign(t=t) for t in (1, 2)])
    W = groups_from_labels(pupils.set_index("pupil")["room"])
    expected = es.fit("y ~ x", pupils, groups_from_labels(pupils["room"])).lam
    assert es.fit("y ~ x", long, W, id="pupil", time="t").lam == pytest.approx(expected, abs=1e-7)
