"""Ids that may only number the rows give the right answer, or an error with both readings."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import exactsar as es

FORMULA = "CRIME ~ INC + HOVAL"
KINDS = ["W", "Graph", "networkx", "gal", "gwt", "csv"]
pytestmark = pytest.mark.filterwarnings("ignore::exactsar.IslandWarning")


@pytest.fixture
def plain(data):
    return data.drop(columns="id")


def row_scaled(links):
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1)


def nearest(frame, k=4):
    points = frame[["X", "Y"]].to_numpy()
    ranks = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1).argsort(axis=1)
    return row_scaled((ranks > 0) & (ranks <= k))


def with_island(W, unit):
    links = W.to_dense() > 0
    links[unit] = links[:, unit] = False
    return row_scaled(links)


@pytest.fixture
def numbered(saved):
    """A matrix as another program hands it over, with its rows numbered from `first`."""

    def make(kind, matrix, first=0, column="Unknown"):
        lists = {i + first: (np.flatnonzero(row) + first).tolist() for i, row in enumerate(matrix)}
        values = {i + first: row[row != 0].tolist() for i, row in enumerate(matrix)}
        if kind == "W":
            return pytest.importorskip("libpysal").weights.W(lists, values, silence_warnings=True)
        if kind == "Graph":
            return pytest.importorskip("libpysal").graph.Graph.from_dicts(lists, values)
        if kind == "networkx":
            networkx = pytest.importorskip("networkx")
            graph = networkx.from_numpy_array(matrix, create_using=networkx.DiGraph)
            return networkx.convert_node_labels_to_integers(graph, first)
        header, pairs = (
            f"0 {len(matrix)} Unknown {column}",
            [(i, j) for i in lists for j in lists[i]],
        )
        lines = {
            "gal": [
                header,
                *(f"{i} {len(js)}\n{' '.join(map(str, js))}" for i, js in lists.items()),
            ],
            "gwt": [header, *(f"{i} {j} 1" for i, j in pairs)],
            "csv": ["source,target", *(f"{i},{j}" for i, j in pairs)],
        }[kind]
        return es.read_weights(saved(f"w.{kind}", "\n".join(lines) + "\n"))

    return make


def lam(frame, weights, **options):
    return es.fit(FORMULA, frame, weights, **options).lam


def regressors(frame):
    return frame[["INC", "HOVAL"]].assign(one=1.0)


def test_libpysal_s_neighbours_of_a_sorted_frame(plain):
    ordered = plain.sort_values("INC")
    knn = pytest.importorskip("libpysal").weights.KNN.from_array(ordered[["X", "Y"]].to_numpy(), 4)
    knn.transform = "r"
    with pytest.raises(es.InputError, match="match by label.*match by position"):
        lam(ordered, knn)
    assert lam(ordered.reset_index(drop=True), knn) == pytest.approx(0.484, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_sorted_frame_has_two_readings_and_a_way_to_each(plain, numbered, kind, first):
    ordered, right = plain.sort_values("INC"), pytest.approx(lam(plain, nearest(plain)))
    before, after = (numbered(kind, nearest(frame), first) for frame in (plain, ordered))
    for weights in (before, after):
        with pytest.raises(es.InputError, match="built before.*as they stand.*reset_index"):
            lam(ordered, weights)
    assert lam(ordered.sort_index() if first else ordered.rename_axis("id"), before) == right
    assert lam(ordered.reset_index(drop=True), after) == right
    assert lam(plain, before) == right


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_filtered_frame_meets_its_own_weights(plain, numbered, kind, first):
    part = plain[plain["INC"] > 8]
    weights = numbered(kind, nearest(part), first)
    assert lam(part, weights) == pytest.approx(lam(part, nearest(part)))
    with pytest.raises(es.InputError, match="built before.*as they stand"):
        lam(part.sort_values("INC"), weights)
    with pytest.raises(es.InputError, match="rows, but the weights have 49 units"):
        lam(part, numbered(kind, nearest(plain), first))


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "call",
    [
        lambda y, X, W: es.fit_arrays(y, X, W).lam,
        lambda y, X, W: es.moran_test(y, X, W).statistic,
        lambda y, X, W: es.diagnose(W, y=y, X=X, draws=0).lam,
    ],
)
def test_sorted_series_get_advice_that_they_can_follow(plain, numbered, call, first):
    ordered = plain.sort_values("INC")
    y, X, weights = ordered["CRIME"], regressors(ordered), numbered("gal", nearest(ordered), first)
    with pytest.raises(es.InputError, match="built before.*as they stand") as caught:
        call(y, X, weights)
    assert "id=" not in str(caught.value)
    right = call(plain["CRIME"], regressors(plain), nearest(plain))
    assert call(y.reset_index(drop=True), X.reset_index(drop=True), weights) == pytest.approx(right)


def test_ids_that_were_chosen_are_labels(plain, numbered):
    libpysal, networkx = pytest.importorskip("libpysal"), pytest.importorskip("networkx")
    ordered, right = plain.sort_values("INC"), pytest.approx(lam(plain, nearest(plain)))
    links, ids = sp.csr_array(nearest(ordered)), ordered.index.tolist()
    graph = networkx.from_scipy_sparse_array(links, create_using=networkx.DiGraph)
    for weights in (
        es.Weights(nearest(plain), range(49)),
        libpysal.graph.Graph.from_sparse(links, ids),
        networkx.relabel_nodes(graph, dict(enumerate(ids))),
    ):
        assert (lam(ordered, weights), lam(plain, weights)) == (right, right)


def test_a_column_that_counts_from_zero_may_not_be_the_ids(plain, numbered):
    ordered = plain.assign(id=range(49)).sort_values("INC")
    right = pytest.approx(lam(plain, nearest(plain)))
    after = numbered("W", nearest(ordered))
    for frame in (ordered, ordered.reset_index(drop=True)):
        with pytest.raises(es.InputError, match="use id='id'.*use .drop"):
            lam(frame, after)
    assert lam(ordered.drop(columns="id").reset_index(drop=True), after) == right
    assert lam(ordered, numbered("W", nearest(plain)), id="id") == right
    with pytest.warns(es.InputWarning, match="only the rows' positions"):
        assert lam(ordered, numbered("gal", nearest(plain))) == right


def test_a_graph_s_nodes_come_in_no_order(data, plain):
    networkx, matrix = pytest.importorskip("networkx"), nearest(plain)
    graph = networkx.DiGraph()
    graph.add_weighted_edges_from((i + 1, j + 1, 0.25) for i, j in np.argwhere(matrix).tolist())
    with pytest.raises(es.InputError, match="that order by position, or the nodes' numbers"):
        lam(plain, graph)
    assert lam(data, graph, id="id") == pytest.approx(lam(plain, matrix))


@pytest.mark.slow
@pytest.mark.parametrize("island", [0, 20, 48])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_an_island_at_either_end(data, plain, W, numbered, kind, first, island):
    matrix = with_island(W, island)
    right = pytest.approx(lam(plain, matrix))
    is_hidden = kind in ("gwt", "csv") and (first, island) in ((0, 0), (1, 48))
    warned = pytest.warns(es.InputWarning, match="from 0 or from 1")
    with warned if is_hidden and kind == "gwt" else nullcontext():
        weights = numbered(kind, matrix, first)
    for frame in (plain, data):
        if is_hidden:
            with pytest.raises(es.InputError, match="from 0, the first.*from 1, the last"):
                lam(frame, weights)
        else:
            assert lam(frame, weights) == right
    named = plain.assign(unit=plain.index + first).sort_values("INC")
    assert lam(named, weights, id="unit") == right
    named = named.set_index("unit")
    assert es.fit_arrays(named["CRIME"], regressors(named), weights).lam == right


def test_a_line_in_the_gwt_settles_its_first_number(plain, W, saved):
    links = "".join(f"{i} {j} 1\n" for i, j in np.argwhere(with_island(W, 0)))
    weights = es.read_weights(saved("w.gwt", f"0 49 Unknown Unknown\n{links}0 0 0\n"))
    assert lam(plain, weights) == pytest.approx(0.354, abs=5e-4)


def test_plain_arrays_hear_of_a_hidden_first_number(plain, W, numbered):
    y, matrix = plain["CRIME"].to_numpy(), with_island(W, 0)
    with pytest.warns(es.InputWarning, match="number them from 0"):
        es.fit_arrays(y, None, numbered("gwt", matrix, column="id"))
    with pytest.raises(es.InputError, match="from 0, the first.*rename_axis"):
        es.fit_arrays(y, None, numbered("csv", matrix))


@pytest.mark.parametrize("kind", ["gal", "gwt"])
def test_a_key_that_shares_no_id_is_an_error(data, W, numbered, kind):
    weights, ordered = numbered(kind, W.to_dense(), 1001, "id"), data.sort_values("INC")
    for frame in (ordered, data, ordered.set_index("id")):
        with pytest.raises(es.InputError, match="49 only in the data.*49 only in the weights"):
            lam(frame, weights)
    assert lam(ordered.assign(id=ordered["id"] + 1000), weights) == pytest.approx(0.40389, abs=1e-5)


@pytest.mark.parametrize("first", [0, 1])
def test_new_data_in_another_order_meet_their_units(plain, numbered, first):
    frame = plain.assign(id=plain.index + first)
    result = es.fit(FORMULA, frame, numbered("gal", nearest(plain), first))
    ordered = frame.sort_values("INC")
    for new in (ordered, ordered.reset_index(drop=True), ordered.drop(columns="id")):
        assert_allclose(result.predict(new), result.predict())


def test_a_pickle_remembers_that_ids_may_be_row_numbers(plain, numbered):
    weights = pickle.loads(pickle.dumps(numbered("gal", nearest(plain))))
    with pytest.raises(es.InputError, match="count from 0"):
        lam(plain.sort_values("INC"), weights)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["W", "Graph", "networkx", np.array, sp.csr_array, pd.DataFrame, es.Weights]
)
def test_self_links_in_any_object_get_one_warning(plain, numbered, kind):
    matrix = row_scaled((nearest(plain) > 0) + np.eye(49))
    weights = kind(matrix) if callable(kind) else numbered(kind, matrix)
    with pytest.warns(es.InputWarning, match=r"own neighbour.*49 self-link\(s\)") as caught:
        result = es.fit(FORMULA, plain, weights)
    assert sum("self-link" in str(warning.message) for warning in caught) == 1
    assert "self-link" in str(result.summary())


def test_self_links_that_were_confirmed_get_no_warning(plain, tmp_path):
    es.write_weights(row_scaled((nearest(plain) > 0) + np.eye(49)), tmp_path / "w.mtx")
    result = es.fit(FORMULA, plain, es.read_weights(tmp_path / "w.mtx", self_links="keep"))
    assert "self-link" in str(result.summary())


def test_new_rows_that_can_meet_the_units_in_two_ways_are_refused(plain, W):
    order = np.argsort(plain["INC"].to_numpy())
    ordered = plain.iloc[order]
    result = es.fit("CRIME ~ INC", ordered, W.to_dense()[order][:, order])
    np.testing.assert_allclose(result.predict(ordered), result.predict())
    with pytest.raises(es.InputError, match="by position or by label"):
        result.predict(plain)
