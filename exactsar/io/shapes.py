"""A map's shapes, one for each unit. geopandas and libpysal do the geometry."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.errors import InputError, InputWarning, import_extra, listing, warn
from exactsar.base.types import Array
from exactsar.weights.map_links import geometry_column, is_geometry

if TYPE_CHECKING:
    import geopandas
    import pandas as pd

POLYGONS = ("Polygon", "MultiPolygon")
# A gap below this share of a typical area's width is taken for a fault in the drawing.
_SLIVER = 1e-3
# Arithmetic moves a vertex off its neighbour's edge by less than this share of the coordinates.
_ROUNDING = 1e-14


def geo_extra(module: str) -> ModuleType:
    return import_extra(
        module,
        "Maps need geopandas and libpysal. Install them with `pip install geopandas libpysal`, "
        "or install exactsar with its `geo` extra.",
    )


def is_undefined(crs: object) -> bool:
    """A GeoPackage's systems 0 and −1 stand for none, though GDAL takes 0 for degrees."""
    return bool(re.search("undefined.(geographic|cartesian)", getattr(crs, "name", ""), re.I))


def geometry_of(frame: pd.DataFrame | geopandas.GeoSeries) -> geopandas.GeoSeries:
    geopandas = geo_extra("geopandas")
    if isinstance(frame, geopandas.GeoSeries):
        return frame
    name = geometry_column(frame) if hasattr(frame, "columns") else None
    if name is None:
        if hasattr(frame, "columns") and any(is_geometry(values) for _, values in frame.items()):
            raise InputError(
                "The frame holds its shapes as bytes or plain objects. Read the file with "
                "read_data or geopandas.read_parquet, or give a GeoDataFrame."
            )
        raise InputError(
            f"This needs a map, but the {type(frame).__name__} has no geometry. Read a .shp, "
            ".gpkg or .geojson file with read_data, or give a GeoDataFrame."
        )
    return geopandas.GeoSeries(frame[name])


@dataclass(frozen=True)
class Shapes:
    """The units' geometry, none of it empty, under the labels by which messages name them."""

    geometry: geopandas.GeoSeries
    # What those labels are: "row", or the name of the column of ids.
    label: str = "row"

    def __post_init__(self) -> None:
        shapes = self.geometry
        if (mixed := (shapes.geom_type == "GeometryCollection").to_numpy()).any():
            parts = shapes.to_numpy().copy()
            parts[mixed] = [_area_of(shape) for shape in parts[mixed]]
            shapes = type(shapes)(parts, shapes.index, shapes.crs)
            object.__setattr__(self, "geometry", shapes)
        if (empty := shapes.isna().to_numpy() | shapes.is_empty.to_numpy()).any():
            raise InputError(
                f"The geometry is empty or missing in {self.name(empty)}. Draw those units, or "
                "remove their rows."
            )

    def name(self, mask: Array) -> str:
        return f"{self.label} {listing(self.geometry.index[mask].tolist())}"

    def require(self, kinds: tuple[str, ...], need: str, advice: str) -> None:
        found = self.geometry.geom_type
        if (other := ~found.isin(kinds).to_numpy()).any():
            names = " and ".join(f"{kind.lower()}s" for kind in found[other].unique())
            raise InputError(f"{need}, but the map has {names} in {self.name(other)}. {advice}")
        if (invalid := ~self.geometry.is_valid.to_numpy()).any():
            reason = self.geometry[invalid].is_valid_reason().iloc[0]
            warn(
                f"The geometry is invalid in {self.name(invalid)} ({reason}), and was used as "
                "drawn. Check those units' neighbours, or repair them with .make_valid().",
                InputWarning,
            )

    def centres(self) -> Array:
        """Each centroid's x and y, in the map's own coordinates."""
        shapely = geo_extra("shapely")
        return np.asarray(shapely.get_coordinates(shapely.centroid(self.geometry.to_numpy())))

    def neighbours(self, *, rook: bool, snap: float | None) -> tuple[Array, Array]:
        """The pairs that share a vertex or a border, or with `rook` a border, both ways."""
        shapely, n = geo_extra("shapely"), len(self.geometry)
        shapes = self.geometry.to_numpy()
        sliver = float(f"{_SLIVER * np.sqrt(np.median(shapely.area(shapes))):.1g}")
        rounding = _ROUNDING * float(np.abs(self.geometry.total_bounds).max())
        gap = max(sliver if snap is None else snap, rounding)

        drawn = self._with_common_vertices(rook=rook)
        i, j = self.geometry.sindex.query(self.geometry, predicate="dwithin", distance=gap)
        i, j = np.divmod(np.setdiff1d((i * n + j)[i < j], drawn), n)
        near = np.ones(len(i), dtype=bool)
        if rook or snap is None:
            valid = shapely.make_valid(shapes)
            overlap = shapely.area(shapely.intersection(valid[i], valid[j]))
            outlines = shapely.boundary(shapes)
            shapely.prepare(outlines)
            border = _share_border(outlines[i], outlines[j], rounding)
            border &= overlap <= rounding * shapely.length(outlines[i])
        if rook:
            near = _share_border(outlines[i], outlines[j], gap + rounding)
            near |= border | (overlap > 4 * gap**2)
        linked = border if snap is None else near
        rows, columns = np.divmod(np.r_[drawn, (i * n + j)[linked]], n)
        if snap is None:
            self._warn_of_slivers(i[near & ~linked], j[near & ~linked], sliver, rows.size > 0)
        return np.r_[rows, columns], np.r_[columns, rows]

    def _with_common_vertices(self, *, rook: bool) -> Array:
        """i·n + j for each pair i < j that libpysal links, by one common vertex or two in a row."""
        graph = geo_extra("libpysal.graph").Graph
        links = graph.build_contiguity(self.geometry.reset_index(drop=True), rook=rook).adjacency
        i, j = (links.index.get_level_values(side).to_numpy(np.int64) for side in (0, 1))
        return np.asarray((i * len(self.geometry) + j)[i < j])

    def _warn_of_slivers(self, i: Array, j: Array, gap: float, any_linked: bool) -> None:
        """Of the pairs that a `gap` would link."""
        advice = f"Give snap={gap:g} (--snap) to link the units that are at most so far apart."
        if not any_linked:
            raise InputError(
                "No two polygons touch by this rule: slivers or gaps may lie between them. "
                + (advice if i.size else "Give a gap to bridge as snap= (--snap).")
            )
        if i.size:
            labels: list[Hashable] = self.geometry.index.tolist()
            pairs = [(labels[a], labels[b]) for a, b in zip(i, j, strict=True)]
            warn(
                f"{len(pairs):,} pair(s) of polygons overlap, touch or are only a sliver apart, "
                f"but are not linked: {self.label} {listing(pairs, 3)}. {advice}",
                InputWarning,
            )


def _area_of(collection: object) -> object:
    """The polygons of a collection, without the stray lines that `make_valid` leaves in it."""
    shapely = geo_extra("shapely")
    parts = shapely.get_parts(shapely.get_parts(collection))
    areas = [part for part in parts if part.geom_type == "Polygon"]
    return shapely.MultiPolygon(areas) if areas else collection


def _share_border(one: Array, other: Array, gap: float) -> Array:
    """Whether two outlines, drawn together across `gap`, run on for longer than a corner could."""
    shapely = geo_extra("shapely")
    drawn = shapely.snap(one, _vertices_near(other, one, gap), gap)
    other = shapely.snap(other, _vertices_near(drawn, other, gap), gap)
    return np.asarray(shapely.length(shapely.intersection(drawn, other)) > 2 * gap)


def _vertices_near(outlines: Array, others: Array, gap: float) -> Array:
    """`snap` tries each vertex against each edge, so it gets only those within reach."""
    shapely = geo_extra("shapely")
    xy, pair = shapely.get_coordinates(outlines, return_index=True)
    low, high = np.hsplit(shapely.bounds(others), 2)
    boxed = ((low[pair] - gap <= xy) & (xy <= high[pair] + gap)).all(axis=1)
    points, pair = shapely.points(xy[boxed]), pair[boxed]
    near = shapely.dwithin(others[pair], points, gap)
    found = np.full(len(outlines), shapely.MultiPoint(), dtype=object)
    if near.any():
        shapely.multipoints(points[near], indices=pair[near], out=found)
    return found
