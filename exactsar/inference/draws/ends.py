"""Intervals and p-values from draws, which have a column for each quantity.

A draw that leaves a quantity open is NaN. It counts in both tails, so it only widens an interval.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array

# An end of an interval needs this many draws beyond it.
_FEWEST_BEYOND = 4
# A count of draws this near a whole number is that number.
_ROUNDING = 1e-6


def fewest_draws(level: float) -> int:
    return math.ceil((_FEWEST_BEYOND - _ROUNDING / 2) * 2 / (1 - level)) - 1


def fewest_clusters(level: float) -> int:
    """So many that the half-samples with none of them fit in a tail."""
    return math.floor(math.log2(2 / (1 - level))) + 1


def beyond(level: float, draws: int, caller: str = "") -> int:
    """How many draws, the data among them, each tail at this level holds."""
    count = math.floor((1 - level) / 2 * (draws + 1) + _ROUNDING)
    if count < _FEWEST_BEYOND:
        raise InputError(
            f"{draws:,} draws cannot place the ends of an interval at level {level:g}. "
            f"Use a lower level, or {caller}draws={fewest_draws(level)} or more."
        )
    return count


def ends(draws: Array, level: float) -> tuple[Array, Array, Array]:
    """The lower ends, the upper ends, and the larger simulation error of the finite ones."""
    count = beyond(level, len(draws))
    # The rank of the true quantile among the draws has a deviation near √count.
    deviation = math.sqrt(count * (1 - count / (len(draws) + 1)))
    reach, found, errors = round(deviation), [], []
    for side in (1, -1):
        ordered = np.sort(np.where(np.isnan(draws), -np.inf, side * draws), axis=0)
        outer, end, inner = ordered[[count - 1 - reach, count - 1, count - 1 + reach]]
        with np.errstate(invalid="ignore"):
            errors.append(np.where(np.isinf(end), 0, (inner - outer) / 2 * deviation / reach))
        found.append(side * end)
    return found[0], found[1], np.maximum(*errors)


def tails(draws: Array, null: float = 0.0) -> tuple[Array, Array]:
    """The p-values against greater and against smaller values. The data count as one more draw."""
    above, below = np.sum([draws > null, draws < null], axis=1)
    total = len(draws) + 1
    return (total - above) / total, (total - below) / total


def pvalues(draws: Array) -> Array:
    return np.minimum(1, 2 * np.minimum(*tails(draws)))


def medians(draws: Array) -> Array:
    """Of the draws that determine each quantity."""
    ordered, known = np.sort(draws, axis=0), np.sum(~np.isnan(draws), axis=0)
    low, high = (ordered[at, np.arange(len(at))] for at in ((known - 1) // 2, known // 2))
    return np.asarray(low / 2 + np.where(np.isinf(low), low, high) / 2)


def limits(approach: Sequence[Array]) -> Array:
    """Values at the edge, from those at three points that each lie ten times as near it.

    Towards a pole their differences grow, and the limit is infinite.
    """
    far, near, last = approach
    change = last - near
    has_pole = (np.abs(change) > 3 * np.abs(near - far)) & (np.abs(change) > 1e-3 * np.abs(last))
    return np.where(has_pole, np.copysign(np.inf, change), last)
