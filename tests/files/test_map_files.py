"""What a map's file holds arrives whole: its keys, its names and its codes."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import exactsar as es
from exactsar.coordinates import contiguity, nearest_neighbours

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")
FORMULA = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def tracts():
    frame = es.read_data(es.datasets.columbus_shapefile())
    keys = 100 + 3 * np.random.default_rng(0).permutation(49)
    return frame[["CRIME", "INC", "HOVAL", "geometry"]].assign(tract=keys)


def row(**columns):
    cells = [box(x, 0, x + 1, 1) for x in range(3)]
    return geopandas.GeoDataFrame(columns, geometry=cells)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "key"), [("gpkg", "tract"), ("gpkg", "fid"), ("geojson", "id")])
def test_the_features_key_meets_the_weights(tracts, tmp_path, suffix, key):
    frame, path = tracts.rename(columns={"tract": key}), tmp_path / f"map.{suffix}"
    es.write_weights(contiguity(frame, id=key), tmp_path / "w.gal")
    options = {"FID": key} if suffix == "gpkg" else {"ID_FIELD": key}
    frame.sort_values("INC").to_file(path, layer_options=options, index=False)
    found, expected = es.read_data(path), es.fit(FORMULA, frame, contiguity(frame)).lam
    assert dict(zip(found[key], found["INC"], strict=True)) == pytest.approx(
        dict(zip(frame[key], frame["INC"], strict=True))
    )
    assert es.fit(FORMULA, found, es.read_weights(tmp_path / "w.gal")).lam == pytest.approx(
        expected
    )


def test_a_key_that_only_counts_the_rows_is_read_on_request(tmp_path):
    row(x=[5, 6, 7]).to_file(path := tmp_path / "a.gpkg")
    assert list(es.read_data(path)) == ["x", "geometry"]
    assert es.read_data(path, labels="fid")["fid"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("keys", "expected"), [([7, 7, 2**40], [7, 7, 2**40]), ([1, "b", 3], ["1", "b", "3"])]
)
@pytest.mark.parametrize(("other", "name"), [("x", "id"), ("id", "feature_id")])
def test_geojson_ids_are_kept_as_written(saved, keys, expected, other, name):
    content = json.loads(row(**{other: [4, 5, 6]}).to_json())
    for feature, key in zip(content["features"], keys, strict=True):
        feature["id"] = key
    found = es.read_data(saved("a.geojson", json.dumps(content)))
    assert (found[name].tolist(), found[other].tolist()) == (expected, [4, 5, 6])


def test_only_full_dates_in_a_geojson_become_dates(saved):
    codes = {"a": ["01-02-03", "01-02-04", "1-2-3"], "b": ["10:20:30"] * 3, "c": ["1234-56-78"] * 3}
    path = saved("a.geojson", row(**codes, day=["2020-12-31"] * 3).to_json())
    found = es.read_data(path)
    assert found[list(codes)].to_dict("list") == codes
    assert found["day"][0] == pd.Timestamp(2020, 12, 31)
    assert es.read_data(path, labels="day")["day"][0] == "2020-12-31"


def shapefile(folder, word, encoding, page):
    """Its text is put in as bytes, so that GDAL's own tables of encodings play no part."""
    content = word.encode(encoding)
    blank = "#" * len(content)
    row(**{blank[:10]: [1, 2, 3]}, name=[blank, "plain", None]).to_file(folder / "a.shp")
    table = folder / "a.dbf"
    table.write_bytes(table.read_bytes().replace(blank.encode(), content))
    (folder / "a.cpg").write_text(page, "utf-8")
    return folder / "a.shp"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("word", "encoding", "page"),
    [
        ("Łódź", "utf-8", "65001"),
        ("Łódź", "utf-8", ""),
        ("Łódź", "utf-8", "\ufeffUTF8\r\n"),
        ("Łódź", "cp1250", "ANSI 1250"),
        ("Łódź", "iso8859_2", "88592"),
        ("Омск", "cp866", "OEM 866"),
        ("Café", "cp1252", "1252"),
        ("서울", "euc_kr", "EUC-KR"),
        ("東京", "euc_jp", "20932"),
        ("Zürich", "mac_roman", "10000"),
    ],
)
def test_each_spelling_of_an_encoding(tmp_path, word, encoding, page):
    path = shapefile(tmp_path, word, encoding, page)
    stated = es.read_data(path)
    path.with_suffix(".cpg").write_text("1251")
    for found in (stated, es.read_data(path, encoding=encoding)):
        assert found["name"].fillna("").tolist() == [word, "plain", ""]
        assert found[word].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("encoding", "page", "message"),
    [
        ("cp1252", "UTF-8", "not in its .cpg's 'UTF-8'.*'Café'"),
        ("cp1252", "System", "Windows-1252.*'Café'"),
        ("utf-8", "1252", "UTF-8 gives 'Café'"),
    ],
)
def test_a_doubtful_cpg_is_voiced(tmp_path, encoding, page, message):
    path = shapefile(tmp_path, "Café", encoding, page)
    with pytest.warns(es.InputWarning, match=message):
        es.read_data(path)
    with pytest.raises(es.InputError, match="not ascii text"):
        es.read_data(path, encoding="ascii")


@pytest.mark.parametrize("suffix", [".shp", ".dbf"])
def test_a_deleted_record_is_named(tmp_path, suffix):
    row(name=["one", "two", "three"]).to_file(path := tmp_path / "a.shp")
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b" two", b"*two"))
    with pytest.warns(es.InputWarning, match=r"record\(s\) 2 of 3 are marked as deleted"):
        assert es.read_data(path.with_suffix(suffix))["name"].tolist() == ["one", "three"]


@pytest.mark.parametrize("system", [0, -1])
def test_an_undefined_system_is_not_degrees(tmp_path, system):
    points = geopandas.GeoSeries.from_xy([0, 2000, 0], [70, 70, 1070])
    points.to_file(path := tmp_path / "a.gpkg", layer_options={"SRID": system})
    assert es.read_data(path).crs is None
    assert nearest_neighbours(geopandas.read_file(path), 1).to_dense()[0].tolist() == [0, 0, 1]


def test_geoparquet_is_a_map(tracts, tmp_path):
    tracts.set_crs(3857, allow_override=True).to_parquet(path := tmp_path / "a.parquet")
    found = es.read_data(path)
    assert (found.crs, contiguity(found).to_sparse().nnz) == (3857, 236)
    with pytest.raises(es.InputError, match="shapes as bytes.*read_data"):
        contiguity(pd.read_parquet(path))


def test_the_features_key_is_no_regressor_but_other_bytes_are(tracts, tmp_path):
    tracts.to_file(tmp_path / "a.gpkg", layer_options={"FID": "tract"})
    frame = es.read_data(tmp_path / "a.gpkg").assign(side=[b"east", b"west"] * 24 + [b"east"])
    found = es.fit("CRIME ~ .", frame, contiguity(frame)).params
    expected = es.fit(f"{FORMULA} + I(side == b'west')", frame, contiguity(frame)).params
    assert found.tolist() == pytest.approx(expected.tolist())


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_a_name_that_the_shapefile_cut(tracts, tmp_path):
    long = tracts.rename(columns={"tract": "census_tract_2020", "INC": "household_income_median"})
    long.to_file(tmp_path / "a.shp")
    frame = es.read_data(tmp_path / "a.shp")
    with pytest.raises(es.InputError, match="cuts names to ten letters. Did you mean 'household_'"):
        es.fit("CRIME ~ household_income_median", frame, contiguity(frame))
    es.write_weights(contiguity(long, id="census_tract_2020"), tmp_path / "w.gal")
    found = es.fit(
        "CRIME ~ HOVAL", frame[::-1].reset_index(drop=True), es.read_weights(tmp_path / "w.gal")
    )
    assert found.lam == pytest.approx(es.fit("CRIME ~ HOVAL", long, contiguity(long)).lam)
