"""Confidence limits for λ, given its estimate, where the law of λ̂ is free of β and σ."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from flint import arb, ctx

from exactsar.base.errors import InputError
from exactsar.laws.precise.ball_engine import FormBalls
from exactsar.quadform.precise.balls import Found, ball, enclose, fraction, precision
from exactsar.quadform.precise.roots import Axis, increasing_root

COLUMNS = ("limit_lower", "limit_upper")
# As for a quantile: the search starts this much higher, and the precision rises by little.
_INNER_BITS, _SPARE_BITS = 14, 256


def confidence_limit(
    law_at: Callable[[Fraction], FormBalls], estimate: Fraction, alpha: Fraction, *, is_upper: bool
) -> Found:
    """The λ at which λ̂ passes `estimate` with probability `alpha`, or else an end of the space.

    For the upper limit it passes downward, and for the lower one upward.
    """
    law = law_at(estimate)
    form = law.doubles.form
    if law.process.lags_outcome and not (form and form.is_invariant):
        raise InputError(
            "In this model the law of the estimate depends on β and σ, so the estimate "
            "alone gives no confidence limit. Use fit(...).exact_interval(digits=) on the data."
        )
    low, high = law.support()
    if not low < float(estimate) < high:
        raise InputError(
            f"For confidence limits, lam is the estimate, which lies in ({float(low):.10g}, "
            f"{float(high):.10g}) for this model. Choose a value inside that."
        )

    def excess(lam: arb) -> arb:
        tail = law_at(fraction(lam)).tail(estimate, is_upper=not is_upper, log=True)
        return (tail.ball - ball(alpha).log()) * (-1 if is_upper else 1)

    def compute() -> Found:
        with precision(ctx.prec + _INNER_BITS):
            space = Axis(*map(ball, law.spectrum.parameter_space()))
            return Found(increasing_root(excess, space, float(estimate)))

    return enclose(compute, law.places, "The confidence limit", _SPARE_BITS)
