import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import exactsar as es
from exactsar.coordinates import distance_band, inverse_distance, nearest_neighbours
from exactsar.weights.rescaling import convert_lambda

POINTS = np.random.default_rng(0).uniform(-60, 60, (40, 2))
# Tenths are not floats, so the equal distances on this grid differ in their last digits.
GRID = 0.1 * np.argwhere(np.ones((4, 5))) + 1000


def haversine(points):
    x, y = np.radians(points).T
    h = np.sin((y - y[:, None]) / 2) ** 2
    h += np.cos(y) * np.cos(y[:, None]) * np.sin((x - x[:, None]) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(h))


@pytest.mark.parametrize(
    ("metric", "distances"),
    [("euclidean", cdist(POINTS, POINTS)), ("great-circle", haversine(POINTS))],
)
def test_against_the_full_table_of_distances(metric, distances):
    def dense(build, *args, **options):
        return build(POINTS, *args, metric=metric, normalize=None, **options).to_dense()

    D = distances + np.diag([np.inf] * 40)
    inner, radius = np.quantile(distances, [0.1, 0.3]) * 1.0001
    nearest = D.argsort(axis=1).argsort(axis=1) < 3
    assert_allclose(dense(inverse_distance, 1.5), D**-1.5, rtol=1e-12)
    assert_allclose(dense(inverse_distance, radius=radius), (radius >= D) / D, rtol=1e-12)
    assert_array_equal(dense(distance_band, radius, inner=inner), (inner < D) & (radius >= D))
    assert_array_equal(dense(distance_band), D.min(axis=1).max() >= D)
    assert_array_equal(dense(nearest_neighbours, 3), nearest)
    assert_array_equal(dense(nearest_neighbours, 3, symmetric=True), nearest | nearest.T)


def test_rounding_does_not_decide_who_is_a_neighbour():
    rook = es.families.lattice(4, 5).to_dense()
    assert_allclose(distance_band(GRID, 0.1).to_dense(), rook)
    assert_allclose(nearest_neighbours(GRID, 1, ties="all").to_dense(), rook)
    assert not (distance_band(GRID, 0.2, inner=0.1).to_dense() * rook).any()


def test_ties_go_to_the_earlier_row_with_a_warning():
    with pytest.warns(es.InputWarning, match="tie for nearest neighbour"):
        W = nearest_neighbours(GRID, 3)
    assert (np.count_nonzero(W.to_dense(), axis=1) == 3).all()
    assert np.flatnonzero(W.to_dense()[6]).tolist() == [1, 5, 7]
    assert np.flatnonzero(W.to_dense()[19]).tolist() == [13, 14, 18]


def test_coincident_points_are_neighbours_but_have_no_inverse_distance():
    points = pd.DataFrame({"x": [0, 0, 5]}, index=["a", "b", "c"])
    assert nearest_neighbours(points, 1, ties="first").lag([1, 2, 3]).tolist() == [2, 1, 1]
    assert distance_band(points, 1).islands == ("c",)
    with pytest.raises(es.InputError, match=r"coincident.*\('a', 'b'\)"):
        inverse_distance(points)


def test_geopandas_points_take_the_metric_of_their_projection():
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.GeoSeries.from_xy(*POINTS.T, crs="EPSG:4326")
    W = inverse_distance(points, metric="great-circle")
    assert_array_equal(W.to_dense(), inverse_distance(POINTS, metric="great-circle").to_dense())
    with pytest.raises(es.InputError, match='Give metric="great-circle"'):
        inverse_distance(points, metric="euclidean")
    assert_array_equal(W.to_dense(), inverse_distance(points).to_dense())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nearest_neighbours(POINTS, 40), "Choose k below 40"),
        (lambda: nearest_neighbours(POINTS, 1.5), "whole number"),
        (lambda: nearest_neighbours(POINTS, 1, ids="ab"), "2 ids for 40 points"),
        (lambda: nearest_neighbours([[0, 1], [np.nan, 2]], 1), r"position \(1, 0\)"),
        (lambda: nearest_neighbours([[0, 1]], 1), "two or more units"),
        (lambda: inverse_distance(POINTS, -1), "far units count most"),
        (lambda: inverse_distance(POINTS, 500), "range of floats"),
        (lambda: inverse_distance(np.arange(1e5)), "GB.*smaller radius"),
        (lambda: inverse_distance(POINTS * 2, metric="great-circle"), "longitude and then"),
        (lambda: distance_band(POINTS, 0), "radius must be positive"),
        (lambda: distance_band(POINTS, 1e-6), "No two units.*a radius of"),
        (lambda: distance_band(POINTS, 5, inner=6), "inner must lie"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(es.InputError, match=message):
        call()


@pytest.mark.parametrize("how", ["spectral", "minmax", "norm"])
def test_a_converted_lambda_gives_the_same_model(how):
    raw = inverse_distance(POINTS, normalize=None, ids=range(40))
    reversed_ = inverse_distance(POINTS[::-1], normalize=None, ids=range(39, -1, -1))
    lam = convert_lambda(0.4, raw.normalize(how), raw)
    assert_allclose(lam * raw.to_dense(), 0.4 * raw.normalize(how).to_dense(), rtol=1e-14)
    assert_allclose(convert_lambda([0.4, -np.inf], raw.normalize(how), reversed_), [lam, -np.inf])


def test_lambda_converts_between_groups_without_their_matrix():
    W = es.families.groups(100_000, 10)
    assert convert_lambda(0.5, W, es.families.groups(100_000, 10, None)) == pytest.approx(
        0.5 / 99_999
    )
    with pytest.warns(es.IslandWarning):
        raw = es.families.groups_from_labels(list("aaab"), None)
    assert convert_lambda(0.5, raw.normalize(), raw) == 0.25


@pytest.mark.parametrize(
    "other",
    [inverse_distance(POINTS), distance_band(POINTS), es.families.cycle(5), np.zeros((40, 40))],
)
def test_lambda_does_not_convert_between_different_models(other):
    with pytest.raises(es.InputError, match="not proportional|40 and 5 units"):
        convert_lambda(0.5, inverse_distance(POINTS, normalize=None), other)


@pytest.mark.parametrize("is_map", [False, True])
@pytest.mark.parametrize("build", [inverse_distance, distance_band, nearest_neighbours])
def test_the_ids_may_be_a_columns_name(data, build, is_map):
    size = {inverse_distance: 2, distance_band: 5, nearest_neighbours: 4}[build]
    data = data.assign(code=[f"u{k}" for k in data["id"]])
    points = data[["X", "code", "Y"]]
    if is_map:
        geopandas = pytest.importorskip("geopandas")
        points = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data.X, data.Y))
    W = build(points, size, ids="code", metric="euclidean")
    expected = es.fit("CRIME ~ INC", data, build(data[["X", "Y"]], size)).lam
    assert W.ids == tuple(data["code"])
    shuffled = data.sort_values("INC").reset_index(drop=True)
    assert es.fit("CRIME ~ INC", shuffled, W).lam == pytest.approx(expected)
    with pytest.raises(es.InputError, match="no column 'cod'.*Did you mean 'code'"):
        build(points, size, ids="cod")


@pytest.mark.slow
def test_all_inverse_distances_take_under_three_dense_matrices():
    points = np.random.default_rng(1).random((1200, 2))
    tracemalloc.start()
    W = inverse_distance(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 8 * 1200**2
    raw = 1 / (cdist(points, points) + np.diag([np.inf] * 1200))
    assert_allclose(W.to_dense(), raw / raw.sum(axis=1, keepdims=True), rtol=1e-12)
