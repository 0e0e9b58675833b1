"""Contiguity follows the borders, wherever their vertices were put."""

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from shapely import Polygon, box

import exactsar as es
from exactsar.coordinates import contiguity


def bricks(seed):
    """Rows of boxes with their own widths, and both rules' links by arithmetic on their ends."""
    rng, ends = np.random.default_rng(seed), []
    for y in range(4):
        cuts = [0, *sorted(rng.choice(range(1, 9), 3, replace=False)), 9]
        ends += [(cuts[k], y, cuts[k + 1], y + 1) for k in range(4)]
    low, high = np.array(ends)[:, :2], np.array(ends)[:, 2:]
    common = np.minimum(high, high[:, None]) - np.maximum(low, low[:, None])
    queen = (common >= 0).all(axis=2) & ~np.eye(16, dtype=bool)
    links = {"queen": queen, "rook": queen & (common > 0).any(axis=2)}
    return geopandas.GeoSeries([box(*corners) for corners in ends]), links


def linked(shapes, rule, **options):
    return contiguity(shapes, rule, normalize=None, **options).to_dense()


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize("seed", range(3))
def test_borders_need_no_common_vertices(rule, seed):
    shapes, links = bricks(seed)
    assert_array_equal(linked(shapes, rule), links[rule])
    turned = shapes.rotate(31, origin=(0, 0)).translate(5e5, 4e6)
    assert_array_equal(linked(turned, rule), links[rule])
    for width in (-1e-5, 1e-5):
        drawn = turned.buffer(width, join_style="mitre")
        assert_array_equal(linked(drawn, rule, snap=1e-3), links[rule])


def test_two_long_boxes_under_four_short_ones():
    cells = [box(0, 0, 2, 1), box(2, 0, 4, 1), *(box(x, 1, x + 1, 2) for x in range(4))]
    assert linked(geopandas.GeoSeries(cells), "rook").sum() == 2 * 8


def test_a_border_lost_to_a_sliver_is_voiced_though_a_corner_is_common():
    cells = [box(0, 0, 1, 1), Polygon([(1, 0), (2, 0), (2, 1), (1 + 1e-6, 1)]), box(2, 0, 3, 1)]
    with pytest.warns(es.InputWarning, match=r"\(0, 1\).*snap=0.001"):
        assert linked(geopandas.GeoSeries(cells), "rook")[0, 1] == 0
    assert linked(geopandas.GeoSeries(cells), "rook", snap=0.001)[0].tolist() == [0, 1, 0]


def test_narrow_wedges_that_meet_in_a_point_share_no_border():
    wedges = [Polygon([(0, 0), (1, k / 20), (1, (k + 1) / 20)]) for k in range(4)]
    found = linked(geopandas.GeoSeries(wedges), "rook", snap=0.01)
    assert_array_equal(found, np.eye(4, k=1) + np.eye(4, k=-1))


@pytest.mark.parametrize("rule", ["queen", "rook"])
def test_a_repaired_polygon_counts_without_its_stray_line(rule):
    spiked = Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (0, 3), (0, 1)])
    cells = [shapely.make_valid(spiked), box(1, 0, 2, 1), box(0, 2, 2, 3), box(1, 1, 2, 2)]
    assert cells[0].geom_type == "GeometryCollection"
    plain = geopandas.GeoSeries([box(0, 0, 1, 1), *cells[1:]])
    assert_array_equal(linked(geopandas.GeoSeries(cells), rule), linked(plain, rule))
