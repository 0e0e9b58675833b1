"""Bias, median bias and RMSE in balls. They are differences, so each is enclosed as a whole."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import arb

from exactsar.quadform.precise.balls import Found, ball, enclose, to_result

_SPARE_BITS = 256


def error_measure(law: Any, quantity: str) -> Any:
    """The "bias", "median bias" or "RMSE" of a law that is an Estimator and runs in balls."""
    compute = _median_bias(law) if quantity == "median bias" else _from_moments(law, quantity)
    found = enclose(lambda: Found(compute()), law._digits, f"The {quantity}", _SPARE_BITS)
    return to_result(found.ball, law.digits)


def _median_bias(law: Any) -> Callable[[], Any]:
    if law._is_median_unbiased():
        return lambda: arb(0)
    median = law._quantile(Fraction(1, 2), is_upper=False)
    return lambda: median().ball - ball(law._truth)


def _from_moments(law: Any, quantity: str) -> Callable[[], Any]:
    def bias() -> Any:
        mean = law._moment_ball(1, central=False).ball
        return (arb(0) if law._is_symmetric() else mean) - ball(law._truth)

    def rmse() -> Any:
        offset = bias()
        return (law._moment_ball(2, central=True).ball + offset * offset).sqrt()

    return bias if quantity == "bias" else rmse
