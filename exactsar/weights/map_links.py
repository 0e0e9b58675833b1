"""Weights that were built from a map, and can recognise its rows in any order."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.types import Array
from exactsar.weights.links import Links, MatrixLinks

if TYPE_CHECKING:
    import pandas as pd

# In a frame's `attrs`, the name of the column that holds the ids of a map file's features.
FEATURE_KEY = "feature key"
# The kinds of shape in well-known binary, from a point to a collection.
_WKB_KINDS = range(1, 8)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MapLinks(MatrixLinks, kind="map"):
    """Links with a mark for each cell of the map, since sorting can renumber its index."""

    # By column, a hash of each unit's value. The geometry, whatever its name, is under None.
    marks: dict[Hashable, Array] = field(default_factory=dict)

    def subset(self, keep: Array) -> Links:
        links = super().subset(keep)
        marks = {name: values[keep] for name, values in self.marks.items()}
        kept = MapLinks(raw=links.raw, labels=links.labels, scaling=links.scaling, marks=marks)
        return replace(kept, id_column=self.id_column, notes=self.notes)

    def rows_in(self, marks: dict[Hashable, Array], name: Hashable) -> Array | None:
        """Each unit's row, or −1, by one column. None unless it tells all units and rows apart."""
        if name not in marks or name not in self.marks:
            return None
        theirs, own = marks[name].tolist(), self.marks[name].tolist()
        place = {mark: row for row, mark in enumerate(theirs)}
        if len(place) < len(theirs) or len(set(own)) < len(own):
            return None
        return np.array([place.get(mark, -1) for mark in own])


def is_geometry(values: pd.Series) -> bool:
    """Whether a column holds shapes: as objects, or as the bytes that GeoParquet stores."""
    if values.dtype != object:
        return bool(values.dtype.name == "geometry")
    cells = values.dropna().iloc[:1]
    return any(_is_wkb(cell) or hasattr(cell, "__geo_interface__") for cell in cells)


def _is_wkb(cell: object) -> bool:
    """A byte for the byte order, then the kind, to which flags or thousands add dimensions."""
    if not isinstance(cell, bytes) or len(cell) < 9 or cell[0] > 1:
        return False
    kind = int.from_bytes(cell[1:5], "little" if cell[0] else "big") & 0x0FFFFFFF
    return kind < 4000 and kind % 1000 in _WKB_KINDS


def geometry_column(frame: pd.DataFrame) -> Hashable | None:
    names = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    active = getattr(frame, "active_geometry_name", None)
    return active if active in names else next(iter(names), None)


def marks_of(frame: pd.DataFrame) -> dict[Hashable, Array]:
    from pandas.util import hash_array

    marks: dict[Hashable, Array] = {}
    if (name := geometry_column(frame)) is not None:
        from shapely import to_wkb

        marks[None] = hash_array(to_wkb(frame[name].to_numpy(), hex=True))
    for name, values in frame.items():
        # A cell that holds a list has no hash.
        with suppress(TypeError, ValueError):
            if name is not None and not is_geometry(values):
                is_number = values.dtype.kind in "fiub"
                marks[name] = hash_array(values.to_numpy(float if is_number else object))
    return marks
