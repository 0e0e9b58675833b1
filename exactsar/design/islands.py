"""Units with no neighbours: who they are, and an intercept of their own.

Under row-standardised weights, adding c to y adds c(1 − λ) to (I − λW)y, but c at an island. One
intercept cannot take up both, so λ̂ depends on the origin of y unless the islands have their own.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Literal, TypeAlias

import numpy as np

from exactsar.base.errors import IslandWarning, warn
from exactsar.base.types import Array
from exactsar.weights.links import Links

Islands: TypeAlias = Literal["keep", "drop", "intercept"]
ISLAND_CHOICES = ("keep", "drop", "intercept")
ADVICE = (
    "Unless they have an intercept of their own, the lag model's estimate of λ depends on the "
    'origin of y: it changes if a constant is added to y. Give islands="intercept" or '
    'islands="drop" (--islands).'
)
# A residual this small, relative to the column's length, is rounding in the least squares.
_IN_SPAN = 1e-9


def alone(weights: Links) -> Array:
    return np.asarray(weights.operator.neighbour_counts == 0)


def warn_of_cut_links(weights: Sequence[Links]) -> None:
    """Where links run one way, a unit that names nobody can still move those who name it."""
    gone = np.logical_or.reduce([alone(W) for W in weights])
    naming = [W.operator for W in weights if W.operator.lag(1.0 * gone).any()]
    if cut := sum(W.matrix[~gone][:, gone].nnz for W in naming):
        warn(
            f'islands="drop" has deleted {cut:,} link(s) to units that name no neighbour but are '
            f"named by others ({weights[0].name_units(gone)}). They still move those who name "
            'them, so λ̂ is biased and no result is exact. Give islands="intercept" (--islands '
            "intercept), which keeps every link.",
            IslandWarning,
        )


def island_dummies(
    weights: Sequence[Links], X: Array, effects: Collection[Array], taken: Collection[str]
) -> dict[str, Array]:
    """The indicator of each matrix's islands, unless the model has it, under a name not `taken`."""
    found: dict[str, Array] = {}
    for number, W in enumerate(weights, 1):
        dummy = alone(W)
        if not dummy.any() or any(_is_whole_groups(dummy, groups) for groups in effects):
            continue
        if not spans(np.column_stack([X, *found.values()]), dummy.astype(float)):
            name = "island" if len(weights) == 1 else f"island{number}"
            while name in taken:
                name += "_"
            found[name] = dummy
    return found


def spans(X: Array, column: Array) -> bool:
    """Whether the column is a combination of X's, whatever their units."""
    lengths = np.linalg.norm(X, axis=0)
    scaled = X[:, lengths > 0] / lengths[lengths > 0]
    residual = column - scaled @ np.linalg.lstsq(scaled, column, rcond=None)[0]
    return bool(np.linalg.norm(residual) <= _IN_SPAN * np.linalg.norm(column))


def _is_whole_groups(members: Array, groups: Array) -> bool:
    return not np.isin(groups[members], groups[~members]).any()
