"""The power of a test that rejects where the estimate passes quantiles of its null law."""

from __future__ import annotations

import math
from collections.abc import Callable

from exactsar.laws.law import EstimatorLaw


def rejection_chance(
    null: EstimatorLaw, size: float, alternative: str
) -> Callable[[EstimatorLaw], float]:
    """The function from the estimator's true law to the probability of rejecting."""
    tail = size / 2 if alternative == "two-sided" else size
    low = -math.inf if alternative == "greater" else null.ppf(tail)
    high = math.inf if alternative == "less" else null.isf(tail)
    return lambda law: law.cdf(low) + law.sf(high)
