"""The units' locations, from coordinates or a map, and the pairs among them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, cast, get_args

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from exactsar.base.checks import affordable, choice, finite
from exactsar.base.errors import InputError, InputWarning, warn
from exactsar.base.memory import require_room
from exactsar.base.types import Array, ArrayLike
from exactsar.design import columns
from exactsar.design.keys import distinct_ids
from exactsar.design.map_rows import one_row_each
from exactsar.io.shapes import POLYGONS, Shapes, geometry_of, is_undefined
from exactsar.weights.link_lists import counts_from_zero
from exactsar.weights.links import MatrixLinks, read_ids
from exactsar.weights.map_links import MapLinks, marks_of
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    import pandas as pd

Metric: TypeAlias = Literal["euclidean", "great-circle"]

# The Earth's mean radius in kilometres.
_EARTH = 6371.0088
# What a link takes at the peak: where links are listed, and in a full matrix, raw and scaled.
_BYTES_PER_LINK, _BYTES_PER_CELL = 64.0, 21.0
# A full matrix is filled this many cells at a time.
_BLOCK = 2**16
# Coordinates up to this size, and down to its inverse, can be squared in floats.
_LARGEST = 1e100
# Up to this latitude, a degree of longitude is within a tenth of a degree of latitude in length.
_FLAT_LATITUDE = 25.0


class _Default(str):
    """A default that can be told from the same word given by the caller."""


UNLESS_MAPPED = cast("Metric", _Default("euclidean"))


@dataclass(frozen=True)
class Places:
    """Points on a sphere are held in three dimensions, where chords rank as arcs do."""

    tree: KDTree
    ids: list[Hashable] | None
    on_sphere: bool
    # Distances closer than this differ only by the rounding of the coordinates.
    rounding: float
    # How distances on a map are measured, and the map itself unless the user gave ids.
    note: str = ""
    frame: pd.DataFrame | None = None
    # The column that the ids came from.
    column: str | None = None

    @classmethod
    def read(
        cls, points: ArrayLike, ids: Iterable[Hashable] | None, metric: Metric | None
    ) -> Places:
        metric = None if metric is UNLESS_MAPPED else metric
        on_sphere = choice("metric", metric, (None, *get_args(Metric))) == "great-circle"
        is_map = hasattr(type(points), "geom_type")
        column = ids if isinstance(ids, str) and _names_column(points, ids) else None
        if column is not None:
            points, ids = _indexed_by(points, column, is_map=is_map), None
        frame, note = points if is_map and ids is None else None, ""
        if ids is None and hasattr(points, "iloc"):
            ids = _ids_in_index(points)
        names = [str(name).lower() for name in getattr(points, "columns", ())]
        if is_map:
            points, on_sphere, note = _on_map(points, metric)
        elif on_sphere and names and names[0].startswith("lat"):
            raise InputError("The first column is latitude. Give longitude first, then latitude.")
        array = finite("points", points)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) < 2 or array.size == 0:
            raise InputError(
                f"points must have a row for each of two or more units, not shape {array.shape}."
            )
        labels = None if ids is None else list(ids)
        if labels is not None and len(labels) != len(array):
            raise InputError(f"There are {len(labels):,} ids for {len(array):,} points.")
        array = _on_globe(array) if on_sphere else array
        size = float(np.abs(array).max())
        if size and not 1 / _LARGEST < size < _LARGEST:
            raise InputError(f"The coordinates reach {size:g}. Use another unit of length.")
        rounding = 16 * float(np.finfo(float).eps) * size
        return cls(KDTree(array), labels, on_sphere, rounding, note, frame, column)

    def to_distance(self, chords: Array) -> Array:
        if not self.on_sphere:
            return chords
        return 2 * _EARTH * np.arcsin(np.minimum(chords / (2 * _EARTH), 1))

    def pairs(self, radius: float) -> tuple[Array, Array, Array]:
        """Each pair within `radius` once, with its distance."""
        if self.on_sphere:
            radius = 2 * _EARTH * np.sin(min(radius / (2 * _EARTH), np.pi / 2))
        reach = radius + self.rounding
        self._require_room(
            int(self.tree.count_neighbors(self.tree, reach)), "Give a smaller radius."
        )
        i, j = self.tree.query_pairs(reach, output_type="ndarray").T
        return i, j, self.to_distance(self._chords(i, j))

    def nearest(self, k: int) -> tuple[Array, Array, Array]:
        """Links to the k nearest and all that tie with the last, and which are nearer than it."""
        tree = self.tree
        last = tree.query(tree.data, [k + 1])[0][:, 0]
        counts = tree.query_ball_point(tree.data, last + self.rounding, return_length=True)
        self._require_room(int(counts.sum()), "Use a smaller k, or separate coincident points.")
        found = tree.query_ball_point(tree.data, last + self.rounding)
        i, j = np.repeat(np.arange(tree.n), counts), np.concatenate(found)
        i, j = i[i != j], j[i != j]
        return i, j, self._chords(i, j) < last[i] - self.rounding

    def names(self, units: Array) -> list[Hashable]:
        return [unit if self.ids is None else self.ids[unit] for unit in units.tolist()]

    def both_ways(self, i: Array, j: Array, values: Array) -> sp.csr_array:
        half = sp.csr_array((values, (i, j)), shape=(self.tree.n,) * 2)
        return sp.csr_array(half + half.T)

    def full_matrix(self, weight: Callable[[Array], Array]) -> sp.csr_array:
        """The `weight` of every pair's distance, written in place a few rows at a time."""
        n = self.tree.n
        links = n * (n - 1)
        require_room(
            _BYTES_PER_CELL * links, f"Weights with {links:,} links", "Give a smaller radius."
        )
        index = np.int32 if links < 2**31 else np.int64
        values, ends = np.empty(links), np.empty(links, index)
        others, step = np.arange(n - 1), _BLOCK // n + 1
        for start in range(0, n, step):
            rows = np.arange(start, min(start + step, n))
            i, j = np.repeat(rows, n - 1), (others + (others >= rows[:, None])).ravel()
            block = slice(start * (n - 1), start * (n - 1) + len(i))
            values[block], ends[block] = weight(self.to_distance(self._chords(i, j))), j
        return sp.csr_array((values, ends, np.arange(n + 1, dtype=index) * (n - 1)), shape=(n, n))

    def weights(
        self, matrix: sp.csr_array, normalize: Normalization | None, note: str = ""
    ) -> Weights:
        labels = None if self.ids is None else read_ids(self.ids, self.tree.n)
        notes = tuple(filter(None, [note, self.note]))
        raw = MatrixLinks(raw=matrix, labels=labels, notes=notes, id_column=self.column)
        raw = raw if self.frame is None else from_map(raw, self.frame, self.column)
        return as_public(raw.normalize(normalize))

    def _chords(self, i: Array, j: Array) -> Array:
        return np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in self.tree.data.T))

    def _require_room(self, links: int, advice: str) -> None:
        for check in (affordable, require_room):
            check(_BYTES_PER_LINK * links, f"Weights with {links:,} links", advice)


def _names_column(points: ArrayLike, text: str) -> bool:
    """Whether text given as the ids is a column's name, and not one letter for each point."""
    if not hasattr(points, "iloc"):
        return False
    frame = cast("pd.DataFrame", points)
    return text in (*getattr(frame, "columns", ()), *frame.index.names) or len(text) != len(frame)


def _indexed_by(frame: pd.DataFrame, name: str, *, is_map: bool) -> pd.DataFrame:
    if is_map:
        return one_row_each(frame, name).rename_axis(name)
    frame = frame if frame.ndim == 2 else frame.to_frame()
    in_index = name in frame.index.names and name not in frame.columns
    ids = columns.column(frame.index.to_frame() if in_index else frame, name, " (given as ids)")
    index = distinct_ids(ids)
    return frame.drop(columns=name, errors="ignore").set_axis(index).rename_axis(name)


def _ids_in_index(frame: pd.DataFrame) -> pd.Index | None:
    counts_rows = frame.index.name is None and counts_from_zero(frame.index)
    return None if counts_rows or not frame.index.is_unique else frame.index


def from_map(links: MatrixLinks, frame: pd.DataFrame, id: Hashable | None = None) -> MapLinks:
    marks = marks_of(frame if frame.ndim == 2 else frame.to_frame("geometry"))
    named = id if isinstance(id, str) else None
    return MapLinks(
        raw=links.raw, labels=links.labels, notes=links.notes, id_column=named, marks=marks
    )


def _on_map(frame: pd.DataFrame, metric: Metric | None) -> tuple[Array, bool, str]:
    """The units' points, whether they are degrees, and a note on how distances are measured."""
    geometry = geometry_of(frame)
    crs = None if is_undefined(geometry.crs) else geometry.crs
    on_sphere = metric == "great-circle" if crs is None else crs.is_geographic
    own = "great-circle" if on_sphere else "euclidean"
    if crs is not None and metric not in (None, own):
        raise InputError(f'The points are in {crs.name}. Give metric="{own}", or leave it out.')
    if crs is not None and on_sphere:
        if (np.abs(geometry.total_bounds) > (360, 100, 360, 100)).any():
            raise InputError(
                f"The map claims to be in {crs.name}, but its coordinates are not degrees. Set "
                "the right system, with .set_crs(..., allow_override=True), or save it with one."
            )
        geometry = geometry if crs.axis_info[0].unit_name == "degree" else geometry.to_crs(4326)
    shapes = Shapes(geometry, geometry.index.name or "row")
    shapes.require(("Point", *POLYGONS), "Distances need points or areas", "Give their .centroid.")
    points, bounds = shapes.centres(), geometry.bounds
    if on_sphere and (split := (bounds["maxx"] - bounds["minx"] > 180).to_numpy()).any():
        warn(
            f"The area in {shapes.name(split)} spans over 180° of longitude. If the date line "
            "cuts it, its centroid is far off. Give points, or project the map with .to_crs().",
            InputWarning,
        )
    reach = np.abs(points).max(axis=0, initial=0)
    if crs is None and metric is None and reach[0] <= 180 and _FLAT_LATITUDE < reach[1] <= 90:
        warn(
            "The map has no coordinate system, and was taken to be flat. If it is in degrees, "
            'give metric="great-circle" (--metric); if not, metric="euclidean".',
            InputWarning,
        )
    between = "points" if (geometry.geom_type == "Point").all() else "centroids"
    system = "no stated coordinate system" if crs is None else crs.name
    return points, on_sphere, f"Distances are {own}, between {between} in {system}."


def _on_globe(degrees: Array) -> Array:
    if degrees.shape[1] != 2 or (np.abs(degrees) > (360, 90)).any():
        raise InputError(
            'metric="great-circle" needs longitude and then latitude, in degrees. Check their '
            'order, or use metric="euclidean" for projected coordinates.'
        )
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return _EARTH * np.column_stack(axes)
