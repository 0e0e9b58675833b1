"""A map's shapes, one for each unit. geopandas and libpysal do the geometry."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.errors import InputError, InputWarning, import_extra, listing, warn
from exactsar.base.types import Array
from exactsar.weights.map_links import geometry_column

if TYPE_CHECKING:
    import geopandas
    import pandas as pd

POLYGONS = ("Polygon", "MultiPolygon")
# A gap below this share of a typical area's width is taken for a fault in the drawing.
_SLIVER = 1e-3


def geo_extra(module: str) -> ModuleType:
    return import_extra(
        module,
        "Maps need geopandas and libpysal. Install them with `pip install geopandas libpysal`, "
        "or install exactsar with its `geo` extra.",
    )


def geometry_of(frame: pd.DataFrame | geopandas.GeoSeries) -> geopandas.GeoSeries:
    geopandas = geo_extra("geopandas")
    if isinstance(frame, geopandas.GeoSeries):
        return frame
    name = geometry_column(frame) if hasattr(frame, "columns") else None
    if name is None:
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

    def touching(self, *, rook: bool) -> tuple[Array, Array]:
        """The pairs that share a vertex, or with `rook` an edge, each in both directions."""
        graph = geo_extra("libpysal.graph").Graph
        links = graph.build_contiguity(self.geometry.reset_index(drop=True), rook=rook).adjacency
        # libpysal lists an island as its own neighbour, with a weight of zero.
        pairs = links.index[links.to_numpy() != 0]
        return pairs.get_level_values(0).to_numpy(int), pairs.get_level_values(1).to_numpy(int)

    def within(self, distance: float) -> tuple[Array, Array]:
        """The pairs that are at most `distance` apart, each in both directions."""
        i, j = self.geometry.sindex.query(self.geometry, predicate="dwithin", distance=distance)
        return i[i != j], j[i != j]

    def warn_of_slivers(self, i: Array, j: Array) -> None:
        """Where units all but touch, and yet are not among the pairs that share a vertex."""
        shapely, n = geo_extra("shapely"), len(self.geometry)
        shapes = self.geometry.to_numpy()
        gap = float(f"{_SLIVER * np.sqrt(np.median(shapely.area(shapes))):.1g}")
        near, other = self.within(gap)
        missed = (near < other) & ~np.isin(near * n + other, i * n + j)
        advice = f"Give snap={gap:g} (--snap) to link the units that are at most so far apart."
        if i.size == 0:
            raise InputError(
                "No two polygons touch: slivers or gaps may lie between them. "
                + (advice if missed.any() else "Give a gap to bridge as snap= (--snap).")
            )
        if missed.any():
            labels: list[Hashable] = self.geometry.index.tolist()
            pairs = [
                (labels[a], labels[b]) for a, b in zip(near[missed], other[missed], strict=True)
            ]
            warn(
                f"{len(pairs):,} pair(s) of polygons overlap, touch or are only a sliver apart, "
                f"but share no vertex and so are not linked: {self.label} {listing(pairs, 3)}. "
                + advice,
                InputWarning,
            )
