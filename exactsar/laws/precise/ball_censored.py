"""The censored estimator to any number of digits."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import arb, ctx

from exactsar.base.types import Exact
from exactsar.laws.censored import CensoredLaw
from exactsar.laws.precise.tanh_sinh import TailIntegrals
from exactsar.quadform.precise import methods
from exactsar.quadform.precise.ball_law import PreciseDistribution, exact_number
from exactsar.quadform.precise.balls import Found, ball, fraction


class PreciseCensoredLaw(PreciseDistribution, CensoredLaw):
    """`CensoredLaw` for a law in balls. The bounds are exact numbers."""

    def __init__(self, free: Any, bounds: Any) -> None:
        CensoredLaw.__init__(self, free, bounds)
        self.digits, self._arguments = free.digits, {"free": free, "bounds": self._given}
        self._low, self._high = (
            rounded if math.isinf(rounded) else exact_number("A bound", given)
            for rounded, given in zip(self.bounds, self._given, strict=True)
        )
        self._double = CensoredLaw(free._in_floats(), bounds)
        self._tail_integrals: dict[int, TailIntegrals] = {}

    def _in_floats(self) -> CensoredLaw:
        return self._double

    def _is_symmetric(self) -> bool:
        return bool(self._low == -self._high and self._free._is_symmetric())

    def _clipped(self, value: Any) -> Any:
        low, high = ball(self._low), ball(self._high)
        if value <= low or value >= high:
            return low if value <= low else high
        return value if low < value < high else value.max(low).min(high)

    def _support_balls(self) -> tuple[Any, Any]:
        low, high = self._free._support_balls()
        return self._clipped(low), self._clipped(high)

    def _small_tail(self, x: Exact) -> tuple[Found, bool]:
        if x < self._low or x >= self._high:
            return Found(arb(0)), bool(x >= self._high)
        return self._free._small_tail(x)

    def _density_ball(self, x: Exact) -> Found:
        return self._free._density_ball(x) if self._low < x < self._high else Found(arb(0))

    def _quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        def compute() -> Found:
            bound = self._bound_that_holds(1 - q if is_upper else q)
            if bound is not None:
                return Found(ball(bound))
            found = self._free._quantile(q, is_upper=is_upper)()
            return found._replace(ball=self._clipped(found.ball))

        return compute

    def _bound_that_holds(self, q: Exact) -> Exact | None:
        """The bound whose point mass covers this lower-tail probability, if one surely does."""
        for bound, is_upper in ((self._low, False), (self._high, True)):
            mass = self._free._tail(bound, is_upper=is_upper, log=False).ball
            if 0 <= q <= 1 and mass > ball(1 - q if is_upper else q):
                return bound
        return None

    def _moment_ball(self, order: int, *, central: bool) -> Found:
        low, high = self._support_balls()
        if low.is_finite() and low.overlaps(high):
            return Found(arb(0) if central else low**order)
        if not (low.is_finite() and high.is_finite()):
            # This raises if the tail is too heavy for the moment to exist.
            self._double.moment(order)
        if ctx.prec not in self._tail_integrals:
            self._tail_integrals[ctx.prec] = self._new_integrals()
        integrals = self._tail_integrals[ctx.prec]
        centre = integrals.about(arb(0), 1) if central else arb(0)
        return Found(integrals.about(centre, order), "tanh-sinh", proved=False)

    def _new_integrals(self) -> TailIntegrals:
        free, (low, high) = self._free, self._double.support()
        free._require_exact_law(Fraction(max(low, -1e300)))
        centre, spread = self._bulk()
        margin = min(spread, (high - low) / 3)
        middle = min(max(centre, low + margin), high - margin)
        form = free._forms.at(fraction(arb(middle + margin / 7)))
        cost = free._forms.cost() + methods.least_cost(form)
        ends, bulk = self._support_balls(), (middle, spread)
        kinks = free._breakpoint_balls, len(self._double.breakpoints())
        return TailIntegrals(free._rough_tail, cost, ends, bulk, *kinks)
