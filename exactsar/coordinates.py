"""Weights from the units' locations.

`points` has a row per unit: an array, a data frame of coordinates, or a map, whose areas count as
their centroids. With `metric="euclidean"` distances are in the coordinates' own unit. With
"great-circle" the columns are longitude and latitude in degrees, and distances are in kilometres.
The default follows a map's coordinate system, and is otherwise "euclidean". The units meet the
data's rows by `ids` if given, else by a map's geometry or a frame's index, else by position.

>>> nearest_neighbours([[0, 0], [1, 0], [3, 0]], k=1).to_dense().tolist()
[[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import choice, number, whole_number
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.memory import within_memory
from exactsar.base.types import Array, ArrayLike
from exactsar.design.map_rows import one_row_each
from exactsar.design.places import UNLESS_MAPPED, Metric, Places, from_map
from exactsar.io.shapes import POLYGONS, Shapes, geometry_of
from exactsar.weights.links import MatrixLinks
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["contiguity", "distance_band", "inverse_distance", "nearest_neighbours"]


def contiguity(
    frame: pd.DataFrame,
    rule: Literal["queen", "rook"] = "queen",
    id: Hashable | None = None,
    *,
    snap: float | None = None,
    normalize: Normalization | None = "row",
) -> Weights:
    """Link a map's polygons where they share a vertex ("queen") or an edge ("rook").

    The links are libpysal's, and also those across a border whose two sides have different
    vertices. Polygons that overlap or are a sliver apart get a warning that gives a `snap`.

    Parameters
    ----------
    frame : GeoDataFrame or GeoSeries
        The map. With `id` it may be a long panel that repeats each unit's shape.
    rule : {"queen", "rook"}
        Whether a common corner is enough for a link.
    id : hashable, optional
        The column that holds the units' ids. By default they are the index.
    snap : float, optional
        Bridge gaps up to this width, in the map's own unit. With "rook", a bridged border must
        be over twice as long as that, so that it is no corner.
    normalize : {"row", "spectral", "minmax", "norm", "symmetric"} or None
        How to scale the weights, as in `Weights.normalize`. None keeps the raw values.

    Returns
    -------
    Weights
        They recognise the map's rows, and so fit it in any order.

    Examples
    --------
    >>> import exactsar as es
    >>> frame = es.read_data(es.datasets.columbus_shapefile())
    >>> [contiguity(frame, rule).to_sparse().nnz for rule in ("queen", "rook")]
    [236, 200]
    """
    is_rook = choice("rule", rule, ("queen", "rook")) == "rook"
    geometry = geometry_of(frame)
    if id is not None:
        frame = one_row_each(frame, id)
        geometry = geometry_of(frame)
    shapes = Shapes(geometry, "row" if id is None else str(id))
    if len(frame) < 2:
        raise InputError(f"The map has {len(frame)} unit(s). Give two or more.")
    shapes.require(
        POLYGONS, "Contiguity needs polygons", "For points, use nearest_neighbours() (--nearest K)."
    )
    if (twice := geometry.to_wkb().duplicated(keep=False).to_numpy()).any():
        warn(
            f"The same polygon stands in {shapes.name(twice)}, and its copies were linked. For a "
            "panel, name the units' column with id= (--id). Otherwise keep one row for each.",
            InputWarning,
        )
    note = f"Units that share {'an edge' if is_rook else 'a vertex'} are linked ({rule})."
    if snap is not None:
        if (snap := number("snap", snap)) < 0:
            raise InputError(f"snap must be a distance from 0 up, not {snap:g}.")
        note = f"Units {'whose edges run ' * is_rook}up to {snap:g} apart are linked."
    i, j = shapes.neighbours(rook=is_rook, snap=snap)
    if i.size == 0:
        raise InputError('No two polygons touch by this rule. Use "queen", or a larger snap.')
    matrix = sp.csr_array((np.ones(len(i)), (i, j)), shape=(len(frame),) * 2)
    links = MatrixLinks.read(matrix, frame.index if frame.index.is_unique else None)
    return as_public(from_map(replace(links, notes=(note,)), frame, id).normalize(normalize))


@within_memory("Building the weights", "Give a smaller radius.")
def inverse_distance(
    points: ArrayLike,
    power: float = 1.0,
    *,
    radius: float | None = None,
    ids: Iterable[Hashable] | None = None,
    metric: Metric | None = UNLESS_MAPPED,
    normalize: Normalization | None = "row",
) -> Weights:
    """Weights of distance^(−power), between all units or those within `radius`.

    Row-standardising loses the level of the decay, which `normalize="spectral"` keeps.

    Parameters
    ----------
    points : array, data frame or map
        A row of coordinates for each unit. A map's areas count as their centroids.
    power : float
        How fast the weights decay, from 0 up.
    radius : float, optional
        The greatest distance that is linked. Without it, n units take 20 n² bytes.
    ids : sequence or str, optional
        The units' ids, or the name of the column of `points` that holds them. By default rows
        are recognised by a map's geometry or a frame's index, or else by position.
    metric : {"euclidean", "great-circle"}, optional
        "great-circle" takes longitude and latitude in degrees, and measures kilometres. The
        default follows a map's coordinate system, and is otherwise "euclidean".
    normalize : {"row", "spectral", "minmax", "norm", "symmetric"} or None
        How to scale the weights, as in `Weights.normalize`. None keeps the raw values.

    Returns
    -------
    Weights
        Symmetric before they are scaled. Coincident points are an error.

    Examples
    --------
    >>> inverse_distance([0, 1, 3], power=2, normalize=None).to_dense()[1].tolist()
    [1.0, 0.0, 0.25]
    """
    power = number("power", power)
    if power < 0:
        raise InputError(f"power={power:g} would make far units count most. Give {-power:g}.")
    places = Places.read(points, ids, metric)
    i, j, _ = places.pairs(0.0)
    if power > 0 and i.size:
        raise InputError(
            f"These units are coincident, so their inverse distance is infinite: "
            f"{listing(zip(places.names(i), places.names(j), strict=True))}. Merge or "
            "separate them, or use nearest_neighbours() or distance_band()."
        )

    def decay(distances: Array) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            values = distances**-power
        if not (np.isfinite(values) & (values >= np.finfo(float).tiny)).all():
            raise InputError(
                f"With power={power:g} the weights leave the range of floats. Use a smaller "
                "power, or a unit of length that brings the distances nearer to one."
            )
        return values

    if radius is None:
        return places.weights(places.full_matrix(decay), normalize)
    i, j, distances = places.pairs(_radius(radius))
    return places.weights(places.both_ways(i, j, decay(distances)), normalize)


@within_memory("Building the weights", "Give a smaller radius.")
def distance_band(
    points: ArrayLike,
    radius: float | None = None,
    *,
    inner: float | None = None,
    ids: Iterable[Hashable] | None = None,
    metric: Metric | None = UNLESS_MAPPED,
    normalize: Normalization | None = "row",
) -> Weights:
    """Link the units that are at most `radius` apart, and more than `inner` apart if it is given.

    Parameters
    ----------
    points : array, data frame or map
        A row of coordinates for each unit. A map's areas count as their centroids.
    radius : float, optional
        By default, the smallest that leaves no island.
    inner : float, optional
        Rings that share an end share no link, so they suit a higher-order model.
    ids : sequence or str, optional
        The units' ids, or the name of the column of `points` that holds them. By default rows
        are recognised by a map's geometry or a frame's index, or else by position.
    metric : {"euclidean", "great-circle"}, optional
        "great-circle" takes longitude and latitude in degrees, and measures kilometres. The
        default follows a map's coordinate system, and is otherwise "euclidean".
    normalize : {"row", "spectral", "minmax", "norm", "symmetric"} or None
        How to scale the weights, as in `Weights.normalize`. None keeps the raw values.

    Returns
    -------
    Weights
        Binary and symmetric before they are scaled.

    Examples
    --------
    >>> distance_band([0, 1, 3], normalize=None).to_dense().tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    """
    places = Places.read(points, ids, metric)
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
    return places.weights(places.both_ways(i, j, np.ones(len(i))), normalize, note)


@within_memory("Building the weights", "Use a smaller k.")
def nearest_neighbours(
    points: ArrayLike,
    k: int,
    *,
    ties: Literal["first", "all"] | None = None,
    symmetric: bool = False,
    ids: Iterable[Hashable] | None = None,
    metric: Metric | None = UNLESS_MAPPED,
    normalize: Normalization | None = "row",
) -> Weights:
    """Link each unit to the `k` nearest.

    Parameters
    ----------
    points : array, data frame or map
        A row of coordinates for each unit. A map's areas count as their centroids.
    k : int
        The number of neighbours.
    ties : {"first", "all"}, optional
        Of several units that tie for the last place, take those in the earliest rows, or all.
        The default is "first" with a warning, since W then depends on the order of the rows.
    symmetric : bool
        Add the reverse of each link.
    ids : sequence or str, optional
        The units' ids, or the name of the column of `points` that holds them. By default rows
        are recognised by a map's geometry or a frame's index, or else by position.
    metric : {"euclidean", "great-circle"}, optional
        "great-circle" takes longitude and latitude in degrees, and measures kilometres. The
        default follows a map's coordinate system, and is otherwise "euclidean".
    normalize : {"row", "spectral", "minmax", "norm", "symmetric"} or None
        How to scale the weights, as in `Weights.normalize`. None keeps the raw values.

    Returns
    -------
    Weights
        Binary before they are scaled.

    Examples
    --------
    >>> nearest_neighbours([0, 1, 2], k=1, ties="all").to_dense()[1].tolist()
    [0.5, 0.0, 0.5]
    """
    choice("ties", ties, (None, "first", "all"))
    places = Places.read(points, ids, metric)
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
                'tied neighbour, or ties="first" to confirm this (--ties).',
                InputWarning,
            )
    if symmetric:
        i, j = np.divmod(np.union1d(i * n + j, j * n + i), n)
    return places.weights(sp.csr_array((np.ones(len(i)), (i, j)), shape=(n, n)), normalize, note)


def _radius(radius: float) -> float:
    if number("radius", radius) <= 0:
        raise InputError(f"radius must be positive, not {radius!r}.")
    return number("radius", radius)
