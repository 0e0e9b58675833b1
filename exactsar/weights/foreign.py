"""Other packages' objects as Weights. They are known by their methods, so none is imported."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, Union, cast

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.ids import by_value, column_order
from exactsar.base.types import ArrayLike
from exactsar.weights.link_lists import NumberedLinks, counts_from_zero
from exactsar.weights.links import Links, MatrixLinks
from exactsar.weights.value import Weights, links_of

if TYPE_CHECKING:
    import libpysal
    import networkx
    import pandas as pd
    import sympy

# Whatever a `weights` argument may be.
WeightsLike: TypeAlias = Union[
    Weights,
    Links,
    ArrayLike,
    sp.sparray,
    sp.spmatrix,
    "sympy.MatrixBase",
    "libpysal.weights.W",
    "libpysal.graph.Graph",
    "networkx.Graph",
]

# How a summary's note on self-links runs, whether they came in a file or in an object.
SELF_LINKS_NOTE = "self-link(s) on the diagonal of W were"


def as_links(weights: WeightsLike) -> Links:
    """What any `weights` argument stands for, with its values as given and its own ids."""
    if isinstance(weights, Links):
        return weights
    if isinstance(weights, Weights):
        return links_of(weights)
    if weights is None or isinstance(weights, str | os.PathLike | dict):
        raise InputError(
            "The weights must be Weights, a square matrix, a libpysal W or Graph, or a networkx "
            f"graph, not {type(weights).__name__}. To read a file, use read_weights(path)."
        )
    foreign = _of_other_package(weights)
    # A bare matrix may be a rotation of W, for a law. Its diagonal is checked where it meets data.
    return MatrixLinks.read(weights) if foreign is None else noting_self_links(foreign)


def noting_self_links(weights: Links) -> Links:
    """The weights with a note and a warning, if they have self-links that nobody has heard of."""
    # A family's diagonal is part of its definition, and a list of links is checked as it is read.
    is_checked = type(weights) not in (MatrixLinks, NumberedLinks)
    if is_checked or any(SELF_LINKS_NOTE in note for note in weights.notes):
        return weights
    own = np.flatnonzero(weights.raw.diagonal())
    if not own.size:
        return weights
    note = f"{own.size:,} {SELF_LINKS_NOTE} kept."
    warn(
        f"The weights make a unit its own neighbour ({listing(weights.ids[i] for i in own)}). "
        f"{note} Most models have none: set the diagonal to zero before scaling the rows.",
        InputWarning,
    )
    return replace(weights, notes=(*weights.notes, note))


def _of_other_package(weights: libpysal.weights.W | networkx.Graph | pd.DataFrame) -> Links | None:
    # Asking the class keeps a frame's columns from posing as methods.
    kind = type(weights)
    if hasattr(kind, "is_multigraph"):
        return _of_networkx(weights)
    if hasattr(kind, "unique_ids") or hasattr(kind, "id_order"):
        ids = weights.unique_ids if hasattr(kind, "unique_ids") else weights.id_order
        return (NumberedLinks if counts_from_zero(ids) else MatrixLinks).read(weights.sparse, ids)
    if hasattr(kind, "iloc") and weights.ndim == 2:
        return _of_frame(weights)
    return None


def all_links(weights: WeightsLike | Sequence[WeightsLike]) -> list[Links]:
    """Each matrix of an argument that may hold several."""
    several = cast("Sequence[WeightsLike]", weights if is_several(weights) else [weights])
    return [as_links(W) for W in several]


def is_several(weights: object) -> bool:
    """Whether this is a list of matrices, and not one matrix written as a list of rows."""
    if not isinstance(weights, list | tuple) or not weights:
        return False
    first = weights[0]
    if isinstance(first, list | tuple):
        return bool(first) and np.iterable(first[0]) and not isinstance(first[0], str)
    return not np.isscalar(first) and getattr(first, "ndim", 2) == 2


def _of_networkx(graph: networkx.Graph) -> Links:
    """A graph's links. As in networkx, an edge weighs 1 by default, and parallel edges add up."""
    place = {node: i for i, node in enumerate(graph)}
    links = [(place[u], place[v], w) for u, v, w in graph.edges(data="weight", default=1)]
    if not graph.is_directed():
        links += [(j, i, w) for i, j, w in links if i != j]
    rows, columns = (np.array([link[k] for link in links], dtype=int) for k in (0, 1))
    values = floats("The graph's weights", [link[2] for link in links])
    return NumberedLinks.read(
        sp.csr_array((values, (rows, columns)), shape=(len(place),) * 2), place
    )


def _of_frame(frame: pd.DataFrame) -> Links:
    """A frame's links, with its labels as ids. 0, 1, 2, ... are no labels."""
    side, top = frame.index.tolist(), frame.columns.tolist()
    matrix, plain = frame.to_numpy(), list(range(len(side)))
    if len(side) != len(top) or side == top == plain:
        return MatrixLinks.read(matrix)
    for key in (lambda label: label, by_value):
        if order := column_order(side, top, key):
            return MatrixLinks.read(matrix[:, order], side)
    if plain in (side, top):
        return MatrixLinks.read(matrix, top if side == plain else side)
    odd = [label for label in side if label not in top] or side
    raise InputError(
        f"The rows and columns of the weights have different labels, such as {listing(odd)}. "
        "Give both the same ids, each once, or pass a plain array."
    )
