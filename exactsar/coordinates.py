"""Weights from the units' locations.

`points` has a row per unit: an array, a data frame of coordinates, or geopandas points. With
`metric="euclidean"` distances are in the coordinates' own unit. With "great-circle" the columns
are longitude and latitude in degrees, and distances are in kilometres. The units meet the data's
rows by `ids` if given, else by the index of a frame, else by position.

>>> nearest_neighbours([[0, 0], [1, 0], [3, 0]], k=1).to_dense().tolist()
[[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from exactsar.base.checks import affordable, choice, finite, number, whole_number
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array, ArrayLike
from exactsar.weights.link_lists import counts_from_zero
from exactsar.weights.links import MatrixLinks
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["distance_band", "inverse_distance", "nearest_neighbours"]

Metric: TypeAlias = Literal["euclidean", "great-circle"]

# The Earth's mean radius in kilometres.
_EARTH = 6371.0088
_BYTES_PER_LINK = 64.0
# Coordinates up to this size, and down to its inverse, can be squared in floats.
_LARGEST = 1e100


def inverse_distance(
    points: ArrayLike,
    power: float = 1.0,
    *,
    radius: float | None = None,
    ids: Iterable[Hashable] | None = None,
    metric: Metric = "euclidean",
    normalize: Normalization | None = "row",
) -> Weights:
    """Weights of distance^(−power), between all units or those within `radius`.

    Row-standardising loses the level of the decay, which `normalize="spectral"` keeps.

    >>> inverse_distance([0, 1, 3], power=2, normalize=None).to_dense()[1].tolist()
    [1.0, 0.0, 0.25]
    """
    power = number("power", power)
    if power < 0:
        raise InputError(f"power={power:g} would make far units count most. Give {-power:g}.")
    places = _Places.read(points, ids, metric)
    i, j, distances = places.pairs(np.inf if radius is None else _radius(radius))
    if power > 0 and (same := distances <= places.rounding).any():
        raise InputError(
            f"These units are coincident, so their inverse distance is infinite: "
            f"{listing(zip(places.names(i[same]), places.names(j[same]), strict=True))}. Merge or "
            "separate them, or use nearest_neighbours() or distance_band()."
        )
    with np.errstate(over="ignore", under="ignore"):
        values = distances**-power
    if not (np.isfinite(values) & (values >= np.finfo(float).tiny)).all():
        raise InputError(
            f"With power={power:g} the weights leave the range of floats. Use a smaller power, "
            "or a unit of length that brings the distances nearer to one."
        )
    return places.weights(np.r_[i, j], np.r_[j, i], np.r_[values, values], normalize)


def distance_band(
    points: ArrayLike,
    radius: float | None = None,
    *,
    inner: float | None = None,
    ids: Iterable[Hashable] | None = None,
    metric: Metric = "euclidean",
    normalize: Normalization | None = "row",
) -> Weights:
    """Link the units that are at most `radius` apart, and more than `inner` apart if it is given.

    The default radius is the smallest that leaves no island. Rings that share an end share no
    link, so they suit a higher-order model.

    >>> distance_band([0, 1, 3], normalize=None).to_dense().tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    """
    places = _Places.read(points, ids, metric)
    enough = places.to_distance(places.tree.query(places.tree.data, [2])[0].max())
    radius = float(enough) if radius is None else _radius(radius)
    i, j, distances = places.pairs(radius)
    if inner is not None:
        if not 0 <= number("inner", inner) < radius:
            raise InputError(f"inner must lie from 0 up to the radius {radius:g}, not at {inner}.")
        beyond = distances > number("inner", inner) + places.rounding
        i, j = i[beyond], j[beyond]
    if i.size == 0:
        raise InputError(
            f"No two units lie in this band. Check the unit of length: a radius of {enough:.6g} "
            "gives each unit a neighbour."
        )
    unit = " km" if places.on_sphere else ""
    note = f"Units up to {radius:.6g}{unit} apart are linked."
    return places.weights(np.r_[i, j], np.r_[j, i], np.ones(2 * len(i)), normalize, note)


def nearest_neighbours(
    points: ArrayLike,
    k: int,
    *,
    ties: Literal["first", "all"] | None = None,
    symmetric: bool = False,
    ids: Iterable[Hashable] | None = None,
    metric: Metric = "euclidean",
    normalize: Normalization | None = "row",
) -> Weights:
    """Link each unit to the `k` nearest. `symmetric=True` adds the reverse of each link.

    Where several units tie for the last place, `ties="first"` takes those in the earliest rows
    and "all" takes them all. The default is "first" with a warning, since W then depends on the
    order of the rows.

    >>> nearest_neighbours([0, 1, 2], k=1, ties="all").to_dense()[1].tolist()
    [0.5, 0.0, 0.5]
    """
    choice("ties", ties, (None, "first", "all"))
    places = _Places.read(points, ids, metric)
    n, k = places.tree.n, whole_number("k", k, 1)
    if k >= n:
        raise InputError(f"k={k} needs more than the {n:,} points given. Choose k below {n:,}.")
    i, j, inside = places.nearest(k)
    tied = np.flatnonzero(np.bincount(i) > k)
    note = ""
    if tied.size and ties != "all":
        order = np.lexsort((j, ~inside, i))
        i, j = i[order], j[order]
        first = np.arange(len(i)) - np.searchsorted(i, i) < k
        i, j = i[first], j[first]
        note = f"For {tied.size:,} unit(s), a tie for nearest neighbour went to the earlier row."
        if ties is None:
            warn(
                f'{note} They are {listing(places.names(tied))}. Give ties="all" to keep every '
                'tied neighbour, or ties="first" to confirm this.',
                InputWarning,
            )
    if symmetric:
        i, j = np.divmod(np.union1d(i * n + j, j * n + i), n)
    return places.weights(i, j, np.ones(len(i)), normalize, note)


@dataclass(frozen=True)
class _Places:
    """Points on a sphere are held in three dimensions, where chords rank as arcs do."""

    tree: KDTree
    ids: list[Hashable] | None
    on_sphere: bool
    # Distances closer than this differ only by the rounding of the coordinates.
    rounding: float

    @classmethod
    def read(cls, points: ArrayLike, ids: Iterable[Hashable] | None, metric: Metric) -> _Places:
        on_sphere = choice("metric", metric, get_args(Metric)) == "great-circle"
        if ids is None and hasattr(points, "iloc"):
            ids = _ids_in_index(points)
        array = finite("points", _coordinates(points, on_sphere))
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
        return cls(KDTree(array), labels, on_sphere, 16 * float(np.finfo(float).eps) * size)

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

    def weights(
        self, i: Array, j: Array, values: Array, normalize: Normalization | None, note: str = ""
    ) -> Weights:
        matrix = sp.csr_array((values, (i, j)), shape=(self.tree.n,) * 2)
        raw = replace(MatrixLinks.read(matrix, self.ids), notes=(note,) if note else ())
        return as_public(raw.normalize(normalize))

    def _chords(self, i: Array, j: Array) -> Array:
        return np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in self.tree.data.T))

    def _require_room(self, links: int, advice: str) -> None:
        affordable(_BYTES_PER_LINK * links, f"Weights with {links:,} links", advice)


def _ids_in_index(frame: pd.DataFrame) -> pd.Index | None:
    counts_rows = frame.index.name is None and counts_from_zero(frame.index)
    return None if counts_rows or not frame.index.is_unique else frame.index


def _radius(radius: float) -> float:
    if number("radius", radius) <= 0:
        raise InputError(f"radius must be positive, not {radius!r}.")
    return number("radius", radius)


def _coordinates(points: pd.DataFrame, on_sphere: bool) -> ArrayLike:
    if hasattr(type(points), "geom_type"):
        if not (points.geom_type == "Point").all():
            raise InputError("The geometry must be points. For areas, give their .centroid.")
        if points.crs is not None and points.crs.is_geographic != on_sphere:
            metric = "great-circle" if points.crs.is_geographic else "euclidean"
            raise InputError(f'The points are in {points.crs.name}. Give metric="{metric}".')
        return np.column_stack([points.geometry.x, points.geometry.y])
    names = [str(name).lower() for name in getattr(points, "columns", ())]
    if on_sphere and names and names[0].startswith("lat"):
        raise InputError("The first column is latitude. Give longitude first, then latitude.")
    return points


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
