"""Whatever a `weights` argument may be, as Links."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, Union, cast

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import InputWarning, listing, warn
from exactsar.base.ids import by_value
from exactsar.base.types import ArrayLike
from exactsar.weights.link_lists import NumberedLinks
from exactsar.weights.links import Links, MatrixLinks
from exactsar.weights.other_packages import of_other_package
from exactsar.weights.value import Weights, links_of

if TYPE_CHECKING:
    import libpysal
    import networkx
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
    foreign = of_other_package(weights)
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


def warn_of_position(X: object, weights: Links) -> None:
    """For functions that take X's rows in the order of the units, if X's labels show another."""
    index = getattr(X, "index", None) if hasattr(X, "iloc") else None
    if index is None or len(index) != weights.n:
        return
    labels, ids = ([by_value(label) for label in given] for given in (index, weights.ids))
    if set(labels) == set(ids) and (weights.labels is not None or index.dtype.kind in "iu"):
        is_other = labels != ids and labels != list(range(weights.n))
    else:
        is_other = index.dtype.kind in "iu" and not index.is_monotonic_increasing
    if is_other:
        warn(
            "The rows of X meet the units by position here, although its index shows another "
            "order. Put them in the order of the weights' ids, or pass X.to_numpy() if they are.",
            InputWarning,
        )
