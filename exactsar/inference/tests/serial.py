"""A test of whether a unit's errors are correlated from one period to the next.

Absorbed effects give the residuals a correlation of their own, −1/(T − 1) for those of units. Each
unit's sum of products is centred on what M implies for it, in proportion to its sum of squares. The
sums are then scaled by their own spread, so the units' variances may differ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from exactsar.base.types import Array
from exactsar.linalg.span import Span

# A sum below this share of the unit's sum of squares is rounding.
_VANISHES = 1e-8
# The statistic cannot exceed the number of units, and needs this many to reach its 5% point.
FEWEST_UNITS = 5


class Serial(NamedTuple):
    """A χ²(1) statistic, the residuals' correlation, and its value for independent errors."""

    statistic: float
    correlation: float
    expected: float


def serial_statistic(
    residuals: Array, removed: Span, pairs: tuple[Array, Array], units: Array
) -> Serial | None:
    """`pairs` are the rows of successive cells, and `units` has each row's unit.

    It is None if too few units have anything to say. The levels of `removed` must be orthonormal.
    """
    (before, after), e, count = pairs, residuals, int(units.max()) + 1
    rows = (level.columns.tocsr() if level.is_sparse else level.columns for level in removed.levels)  # type: ignore[union-attr]
    between = -sum(((C[before] * C[after]).sum(axis=1) for C in rows), np.zeros(len(before)))
    own = np.bincount(units, 1 - removed.leverages(), count)
    expected = np.bincount(units[after], between, count) / np.maximum(own, _VANISHES)
    squares = np.bincount(units, e**2, count)
    products = np.bincount(units[after], e[before] * e[after], count)
    sums = products - expected * squares
    # With two periods beside the units' effects, the residuals are each other's negative.
    free = own > (1 + _VANISHES) * (np.abs(expected) > 0.5 - 1e-3)
    sums = sums[free & (np.abs(sums) > _VANISHES * squares.mean())]
    if len(sums) < FEWEST_UNITS:
        return None
    scale = (e[before] @ e[before] + e[after] @ e[after]) / 2
    return Serial(
        float(sums.sum() ** 2 / (sums @ sums)),
        float(products.sum() / scale),
        float(expected @ squares / scale),
    )
