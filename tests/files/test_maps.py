"""Maps are read whole or refused, linked as libpysal links them, and meet their own rows."""

import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from shapely import Point, Polygon, box

import exactsar as es
from exactsar.cli import main
from exactsar.coordinates import contiguity, nearest_neighbours

FORMULA = "CRIME ~ INC + HOVAL"
SHAPEFILE = es.datasets.columbus_shapefile()
EXAMPLES = Path(libpysal.__file__).parent / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


@pytest.fixture
def frame():
    return es.read_data(SHAPEFILE)


@pytest.fixture
def copied(tmp_path):
    for suffix in (".shp", ".shx", ".dbf"):
        shutil.copy(SHAPEFILE.with_suffix(suffix), tmp_path / f"map{suffix}")
    return tmp_path / "map.shp"


def lam(data, W=None, **options):
    return es.fit(FORMULA, data, contiguity(data) if W is None else W, **options).lam


def squares(gap=0.0):
    cells = [box(x, y, x + 1 - gap, y + 1 - gap) for x in range(3) for y in range(3)]
    return geopandas.GeoDataFrame(geometry=cells)


def zipped(shapefile, *folders):
    with zipfile.ZipFile(shapefile.with_suffix(".zip"), "w") as archive:
        for folder in folders:
            for suffix in (".shp", ".shx", ".dbf"):
                archive.write(shapefile.with_suffix(suffix), f"{folder}/map{suffix.upper()}")
                archive.writestr(f"__MACOSX/{folder}/._map{suffix}", "")
    return shapefile.with_suffix(".zip")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".shp", ".zip", ".gpkg", ".geojson", ".dbf"])
def test_every_format_gives_the_same_table(frame, copied, data, suffix):
    path = zipped(copied, "in a folder") if suffix == ".zip" else copied.with_suffix(suffix)
    if not path.exists():
        frame.to_file(path)
    found = es.read_data(path)
    assert_array_equal(found[["POLYID", "CRIME", "INC"]], data[["id", "CRIME", "INC"]])
    assert ("geometry" in found) == (suffix != ".dbf")
    assert suffix == ".dbf" or lam(found) == lam(frame)


@pytest.mark.parametrize("suffix", [".shx", ".dbf"])
def test_a_shapefile_that_lacks_a_part_is_refused(copied, suffix):
    copied.with_suffix(suffix).unlink()
    with pytest.raises(es.InputError, match=f"lacks its {suffix}"):
        es.read_data(copied)


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
def test_a_part_that_is_cut_short_is_refused(copied, suffix):
    part = copied.with_suffix(suffix)
    part.write_bytes(part.read_bytes()[:-200])
    with pytest.raises(es.InputError, match=f"the {suffix} file is damaged or cut short"):
        es.read_data(copied)


def test_another_maps_table_is_refused(frame, copied):
    frame[:40].to_file(copied.with_name("part.shp"))
    shutil.copy(copied.with_name("part.dbf"), copied.with_suffix(".dbf"))
    with pytest.raises(es.InputError, match="49 shapes, but the .dbf has 40 rows"):
        es.read_data(copied)


def test_one_of_several_layers_must_be_chosen(frame, copied):
    package = copied.with_suffix(".gpkg")
    frame.to_file(package, layer="all")
    frame[:9].to_file(package, layer="few")
    for path, names in ((package, "'all', 'few'"), (zipped(copied, "a", "b"), "'a/map', 'b/map'")):
        with pytest.raises(es.InputError, match=f"several layers.*--layer.*{names}"):
            es.read_data(path)
    assert len(es.read_data(package, layer="few")) == 9
    with pytest.raises(es.InputError, match="no layer 'some'"):
        es.read_data(package, layer="some")


def test_names_survive_a_lost_statement_of_the_encoding(tmp_path):
    path, named = tmp_path / "a.shp", squares().assign(name="Besançon", rent="1,5")
    named.to_file(path, encoding="utf-8")
    path.with_suffix(".cpg").unlink()
    assert es.read_data(path, decimal=",").loc[0, ["name", "rent"]].tolist() == ["Besançon", 1.5]
    named.to_file(path, encoding="cp1252")
    path.with_suffix(".cpg").unlink()
    with pytest.warns(es.InputWarning, match="Windows-1252"):
        assert es.read_data(path)["name"][0] == "Besançon"
    path.with_suffix(".geojson").write_text(named.to_json(ensure_ascii=False), "utf-16")
    assert es.read_data(path.with_suffix(".geojson"))["name"][0] == "Besançon"


@pytest.mark.parametrize(("old", "new"), [('"Feature"', '"feature"'), ("[[[1.0", '[[["1.0"')])
def test_no_feature_of_a_geojson_is_skipped(saved, old, new):
    with pytest.raises(es.InputError, match="feature 1 "):
        es.read_data(saved("a.geojson", squares().to_json().replace(old, new, 1)))


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match="`geo` extra") as caught:
        es.read_data(SHAPEFILE)
    assert isinstance(caught.value, es.ExactSarError)


@pytest.mark.slow
def test_a_fit_without_a_map_loads_no_extra():
    code = (
        "import sys, exactsar as es, exactsar.cli.fit, exactsar.cli.check;"
        "es.plots, es.coordinates, es.read_data; es.fit('CRIME ~ .', *es.datasets.columbus());"
        "assert not {'geopandas', 'shapely', 'libpysal', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(es.__file__).parents[1])


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("name", ["columbus/columbus", "sids2/sids2", "mexico/mexicojoin"])
def test_contiguity_is_libpysals_in_any_order_and_under_any_index(name, rule):
    original = es.read_data(EXAMPLES / f"{name}.shp")
    builder = getattr(libpysal.weights, rule.title())
    expected = builder.from_dataframe(original, use_index=False).full()[0]
    order = np.random.default_rng(0).permutation(len(original))
    for index in (order, [f"u{i}" for i in order], range(len(order)), order % 3):
        W = contiguity(original.take(order).set_axis(index), rule, normalize=None)
        assert_array_equal(W.to_dense(), expected[order][:, order])
        assert list(W.ids) == list(index if len(set(index)) > 3 else range(len(order)))


@pytest.mark.parametrize("id", [None, "POLYID"])
def test_the_map_meets_its_own_units_however_it_is_sorted(frame, id):
    W, expected = pickle.loads(pickle.dumps(contiguity(frame, id=id))), pytest.approx(lam(frame))
    by_income = frame.sort_values("INC")
    renumbered = by_income.reset_index(drop=True)
    for data in (by_income, renumbered, renumbered.set_index("NEIGNO"), by_income.iloc[:, :-1]):
        assert lam(data, W) == expected
    assert lam(renumbered.iloc[:, :-1], W, id="POLYID") == expected
    assert lam(frame, contiguity(renumbered, id=id)) == expected
    with pytest.raises(es.InputError, match="another order than in the map"):
        lam(renumbered[["CRIME", "INC", "HOVAL"]], W)
    with pytest.raises(es.InputError, match="another order than in the map"):
        lam(renumbered[["CRIME", "INC", "HOVAL"]].set_geometry(renumbered.scale(2, 2)), W)


def test_rows_that_nothing_vouches_for_get_a_warning(frame):
    W = contiguity(frame.geometry)
    with pytest.warns(es.InputWarning, match="geometry is not that of the weights' map"):
        lam(frame[["CRIME", "INC", "HOVAL"]].set_geometry(frame.scale(2, 2)), W)


def test_one_column_may_be_shuffled_on_purpose(frame):
    placebo = frame.assign(CRIME=frame["CRIME"].to_numpy()[::-1])
    assert lam(placebo.iloc[:, :-1], contiguity(frame)) == lam(placebo)


@pytest.mark.parametrize("build", [contiguity, lambda frame: nearest_neighbours(frame, 4)])
def test_a_filtered_map_is_refused_or_leaves_the_weights(frame, build):
    W, part = build(frame), frame[frame["POLYID"] != 7].sort_values("INC").reset_index(drop=True)
    with pytest.raises(es.InputError, match=r"48 of the map's 49 rows.* 6\b"):
        lam(part, W)
    gap = frame.assign(INC=frame["INC"].where(frame["POLYID"] != 7))
    expected = lam(gap, es.Weights(W.to_sparse()), missing="absent")
    assert lam(part, W, missing="absent") == pytest.approx(expected)


def test_ids_that_only_look_like_the_row_numbers_do_not_shift_the_units(frame):
    part = frame[:48]
    assert lam(part, contiguity(frame), id="POLYID", missing="absent") == pytest.approx(lam(part))


def test_the_geometry_is_no_regressor(frame):
    W, few = contiguity(frame), frame[["CRIME", "INC", "geometry"]].assign(centre=frame.centroid)
    for data in (few, few.to_wkb(), few.astype({"geometry": object, "centre": object})):
        assert list(es.fit("CRIME ~ .", data, W).params.index) == ["Intercept", "INC"]
    with pytest.raises(es.InputError, match="holds the map's geometry"):
        es.fit("CRIME ~ geometry", few, W)


@pytest.mark.parametrize(
    ("shape", "message"),
    [(None, "empty or missing in row 4"), (Polygon(), "empty"), (Point(1, 1), "points in row 4")],
)
def test_contiguity_needs_a_polygon_in_every_row(shape, message):
    cells = squares()
    cells.loc[4, "geometry"] = shape
    with pytest.raises(es.InputError, match=message):
        contiguity(cells)


def test_an_invalid_polygon_is_named():
    cells = squares()
    cells.loc[4, "geometry"] = Polygon([(1, 1), (2, 2), (2, 1), (1, 2)])
    with pytest.warns(es.InputWarning, match=r"invalid in row 4 \(Self-intersection"):
        contiguity(cells)


def test_slivers_are_named_with_the_distance_that_bridges_them():
    with pytest.raises(es.InputError, match="No two polygons touch.*snap=0.001"):
        contiguity(squares(1e-6))
    whole = contiguity(squares()).to_dense()
    assert_array_equal(contiguity(squares(1e-6), snap=0.001).to_dense(), whole)
    with pytest.warns(es.InputWarning, match=r"3 pair.*sliver.*\(4, 8\)"):
        contiguity(
            pd.concat([squares()[:8], squares()[8:].translate(1e-6, 1e-6).to_frame("geometry")])
        )


def test_nearest_neighbours_follow_the_coordinate_system():
    # At 70° north, two degrees east are nearer than one degree north.
    points = geopandas.GeoSeries.from_xy([0, 2, 0], [70, 70, 71], crs=4326)
    for system in (4326, 3995, 4807):
        assert nearest_neighbours(points.to_crs(system), 1).to_dense()[0].tolist() == [0, 1, 0]
    with pytest.warns(es.InputWarning, match="no coordinate system"):
        flat = nearest_neighbours(points.set_crs(None, allow_override=True), 1)
    assert flat.to_dense()[0].tolist() == [0, 0, 1]
    with pytest.raises(es.InputError, match="not degrees"):
        nearest_neighbours(points.to_crs(3995).set_crs(4326, allow_override=True), 1)


@pytest.mark.slow
@pytest.mark.parametrize("links", [["--contiguity", "rook"], ["--nearest", "4"]])
def test_the_commands_link_a_map_or_a_panel_of_maps(frame, tmp_path, capsys, links):
    def run(*words):
        return main([*map(str, words), *links]), capsys.readouterr()

    build = (
        (lambda f: contiguity(f, "rook")) if "rook" in links else lambda f: nearest_neighbours(f, 4)
    )
    found = json.loads(run("fit", SHAPEFILE, "--formula", FORMULA, "--json")[1].out)
    assert found["lam"] == lam(frame, build(frame))
    assert "49 units" in run("check", SHAPEFILE, "--draws", 0)[1].out

    later = frame.assign(year=2, CRIME=frame["CRIME"] + frame["OPEN"])
    panel, path = pd.concat([frame.assign(year=1), later]).sort_values("CRIME"), tmp_path / "p.gpkg"
    panel.to_file(path, index=False)
    words = [path, "--formula", FORMULA, "--id", "POLYID"]
    found = json.loads(run("fit", *words, "--time", "year", "--json")[1].out)
    W = es.Weights(build(frame).to_sparse(), frame["POLYID"])
    assert found["lam"] == pytest.approx(lam(panel, W, id="POLYID", time="year"))
    assert "--time" in run("fit", *words)[1].err
    assert "as in a panel" in run("check", *words)[1].err
    assert "need a map" in run("check", SHAPEFILE.with_suffix(".dbf"))[1].err


def test_columns_given_apart_are_checked_against_the_map_too(frame):
    def moran(data):
        return es.moran_test(data["CRIME"], data[["INC"]].assign(one=1), W).statistic

    W, by_income = contiguity(frame), frame.sort_values("INC")
    assert moran(by_income) == pytest.approx(moran(frame))
    with pytest.raises(es.InputError, match="another order than in the map"):
        moran(by_income.reset_index(drop=True))


@pytest.mark.parametrize("kept", [slice(None), ["CRIME", "INC", "HOVAL"]])
def test_another_part_of_the_map_of_the_same_size_is_refused(frame, kept):
    with pytest.raises(es.InputError, match="The rows are other ones"):
        lam(frame[1:].reset_index(drop=True)[kept], contiguity(frame[:-1]))


def test_several_matrices_and_predictions_follow_the_geometry(frame):
    both = [contiguity(frame), nearest_neighbours(frame, 9)]
    renumbered = frame.sort_values("INC").reset_index(drop=True)
    assert lam(renumbered, both) == pytest.approx(lam(frame, both))
    result = es.fit(FORMULA, frame, both[0])
    assert result.predict(renumbered).tolist() == pytest.approx(result.predict().tolist())


@pytest.mark.parametrize("new_id", [3, 47])
def test_new_units_are_found_by_their_geometry_under_any_index(frame, new_id):
    old, new = frame[frame["POLYID"] != new_id], frame[frame["POLYID"] == new_id]
    by_id = es.fit(FORMULA, old, contiguity(old, id="POLYID"))
    expected = by_id.predict(new, contiguity(frame, id="POLYID")).tolist()
    old, new = old.reset_index(drop=True), new.reset_index(drop=True)
    found = es.fit(FORMULA, old, contiguity(old)).predict(new, contiguity(frame))
    assert found.tolist() == pytest.approx(expected)


def test_the_new_rows_may_come_in_any_order(frame):
    old, new, W = frame[:46], frame[46:], nearest_neighbours(frame, 4)
    result = es.fit(FORMULA, old, nearest_neighbours(old, 4))
    backward = result.predict(new[::-1].reset_index(drop=True), W)
    assert backward[::-1].tolist() == pytest.approx(result.predict(new, W).tolist())
