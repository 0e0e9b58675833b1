"""A test of whether the errors' kurtosis is that of the normal law.

It is Anscombe and Glynn's, "Distribution of the kurtosis statistic b2 for normal samples". The
statistic gets its true mean and variance for the residuals e = Mε, so that absorbed effects do not
spoil its size. Its skewness is that of a plain sample with as much to say about fourth moments.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.covariance.projector import row_sums
from exactsar.inference.tests.unequal_variances import squared_projector
from exactsar.linalg.span import Span

# The approximation needs a sample of this size.
FEWEST = 8
# Beyond this many rows, the dense columns' share of ΣM_ij⁴ is taken from the diagonal alone.
_EXACT_ROWS = 1000


class Kurtosis(NamedTuple):
    """A statistic that is standard normal for normal errors, and the estimate of Eε⁴/σ⁴ − 3."""

    z: float
    excess: float


def kurtosis_statistic(residuals: Array, removed: Span) -> Kurtosis | None:
    """None if there are too few residuals. The levels of `removed` must be orthonormal."""
    own, free = 1 - removed.leverages(), removed.n - removed.rank
    fourths, squares = _fourths(removed, own), float(own @ own)
    if free < FEWEST:
        return None
    ratio = float(np.sum((residuals / np.linalg.norm(residuals)) ** 4))
    # The ratio is independent of e'e, so its moments are those of Σe⁴ over those of χ².
    spread = 72 * squared_projector(removed, own, own[:, None]).item() + 24 * fourths
    mean = 3 * squares / (free * (free + 2))
    variance = (spread + 9 * squares**2) / math.prod(range(free, free + 8, 2)) - mean**2
    z = _normalised((ratio - mean) / math.sqrt(variance), max(squares**2 / fourths + 2, FEWEST))
    return Kurtosis(z, (ratio - mean) * free * (free + 2) / fourths)


def _fourths(removed: Span, own: Array) -> float:
    if removed.n <= _EXACT_ROWS:
        return float(row_sums(removed).fourths.sum())
    sums = row_sums(Span(removed.n, removed.levels[:1] if removed.is_sparse else ()))
    return float(sums.fourths @ np.minimum(np.abs(own) / np.maximum(sums.own, 1e-9), 1) ** 4)


def _normalised(standardised: float, n: float) -> float:
    """By the cube root of a reciprocal χ², with the skewness of b2 in a sample of n."""
    skewness = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    df = 6 + 8 / skewness * (2 / skewness + math.sqrt(1 + 4 / skewness**2))
    reciprocal = 1 + standardised * math.sqrt(2 / (df - 4))
    if reciprocal <= 0:
        # That law has no mass so far down.
        return standardised
    return (1 - 2 / (9 * df) - math.cbrt((1 - 2 / df) / reciprocal)) / math.sqrt(2 / (9 * df))
