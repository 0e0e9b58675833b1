"""What the laws of all estimators share in balls: moments by quadrature, and censoring."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction

from flint import arb, ctx

from exactsar.base import checks
from exactsar.base.types import Exact, Real
from exactsar.laws.engine_base import EstimatorEngine
from exactsar.laws.precise.proved_moments import MOST_ORDER, ProvedIntegrals, Strip
from exactsar.laws.precise.tanh_sinh import TailIntegrals
from exactsar.quadform.distribution import Result
from exactsar.quadform.precise.ball_law import BallEngine, elements, exact_number
from exactsar.quadform.precise.balls import Found, ball

# Stands for an infinite lower end where a fraction is needed.
_FAR_LEFT = -1e300


class EstimatorBalls(BallEngine):
    """The law of an estimator in balls. Its moments are integrals of its tails."""

    doubles: EstimatorEngine

    def __init__(self, doubles: EstimatorEngine, digits: int | None) -> None:
        super().__init__(doubles, digits)
        self._integrals: dict[tuple[int, bool], TailIntegrals | ProvedIntegrals] = {}

    @abstractmethod
    def rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> arb:
        """A tail to fewer bits than it takes to tell z from a breakpoint beside it."""

    @abstractmethod
    def tail_cost(self, middle: float, spread: float) -> float:
        """The work for one tail in the bulk of the law."""

    @abstractmethod
    def breakpoint_balls(self) -> list[arb]: ...

    def spectral_dimension(self) -> int | None:
        """A bound on the degrees of freedom, if real eigenvalues alone give the law (Theorem 2)."""
        return None

    def require_known(self, z: Exact) -> None:
        """Raise if the law does not hold at z."""

    def moment_ball(self, order: int, *, central: bool) -> Found:
        if not all(map(math.isfinite, self.doubles.ends())):
            # This raises if the tail is too heavy for the moment to exist.
            self.doubles.moment(order)
        key = ctx.prec, order <= MOST_ORDER
        if key not in self._integrals:
            self._integrals[key] = self._quadrature(may_prove=key[1])
        integrals = self._integrals[key]
        value = integrals.about(integrals.about(arb(0), 1) if central else arb(0), order)
        is_proved = isinstance(integrals, ProvedIntegrals)
        return Found(value, "trapezoid" if is_proved else "tanh-sinh", is_proved)

    def _quadrature(self, *, may_prove: bool) -> TailIntegrals | ProvedIntegrals:
        bulk, kinks = self._bulk(), len(self.doubles.breakpoints())
        cost, ends = self.tail_cost(*bulk), self.support_balls()
        dimension = self.spectral_dimension()
        if may_prove and dimension and all(end.is_finite() for end in ends):
            strip = Strip.widest_step(dimension)
            if strip.is_affordable(cost, kinks):
                inner = self.breakpoint_balls()
                return ProvedIntegrals(self.rough_tail, ends, inner, bulk[0], strip)
        return TailIntegrals(self.rough_tail, cost, ends, bulk, self.breakpoint_balls, kinks)

    def _bulk(self) -> tuple[float, float]:
        return self.doubles.bulk()


class CensoredBalls(EstimatorBalls):
    """Any estimator in balls, clipped to exact bounds."""

    def __init__(
        self, free: EstimatorBalls, doubles: EstimatorEngine, bounds: tuple[Real, Real]
    ) -> None:
        super().__init__(doubles, free.digits)
        self._free, self._rounded = free, checks.floats("bounds", elements(bounds)).tolist()
        self._low, self._high = (
            rounded if math.isinf(rounded) else exact_number("A bound", given)
            for rounded, given in zip(self._rounded, bounds, strict=True)
        )

    def rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> arb:
        return self._free.rough_tail(z, is_upper, bits)

    def tail_cost(self, middle: float, spread: float) -> float:
        low, high = self.doubles.support()
        return self._free.tail_cost(middle, min(spread, (high - low) / 3) / 2)

    def spectral_dimension(self) -> int | None:
        return self._free.spectral_dimension()

    def breakpoint_balls(self) -> list[arb]:
        return self._free.breakpoint_balls()

    def breakpoints(self) -> tuple[Result, ...]:
        low, high = self._rounded
        return tuple(z for z in self._free.breakpoints() if low < z < high)

    def is_symmetric(self) -> bool:
        return bool(self._low == -self._high and self._free.is_symmetric())

    def _clipped(self, value: arb) -> arb:
        low, high = ball(self._low), ball(self._high)
        if value <= low or value >= high:
            return low if value <= low else high
        return value if low < value < high else value.max(low).min(high)

    def support_balls(self) -> tuple[arb, arb]:
        low, high = self._free.support_balls()
        return self._clipped(low), self._clipped(high)

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        if x < self._low or x >= self._high:
            return Found(arb(0)), bool(x >= self._high)
        return self._free.small_tail(x)

    def density_ball(self, x: Exact) -> Found:
        return self._free.density_ball(x) if self._low < x < self._high else Found(arb(0))

    def quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        def compute() -> Found:
            bound = self._bound_that_holds(1 - q if is_upper else q)
            if bound is not None:
                return Found(ball(bound))
            found = self._free.quantile(q, is_upper=is_upper)()
            return found._replace(ball=self._clipped(found.ball))

        return compute

    def _bound_that_holds(self, q: Exact) -> Exact | None:
        """The bound whose point mass covers this lower-tail probability, if one surely does."""
        for bound, is_upper in ((self._low, False), (self._high, True)):
            mass = self._free.tail(bound, is_upper=is_upper, log=False).ball
            if 0 <= q <= 1 and mass > ball(1 - q if is_upper else q):
                return bound
        return None

    def moment_ball(self, order: int, *, central: bool) -> Found:
        low, high = self.support_balls()
        if low.is_finite() and low.overlaps(high):
            return Found(arb(0) if central else low**order)
        return super().moment_ball(order, central=central)

    def _bulk(self) -> tuple[float, float]:
        (low, high), (centre, spread) = self.doubles.support(), self.doubles.bulk()
        self._free.require_known(Fraction(max(low, _FAR_LEFT)))
        margin = min(spread, (high - low) / 3)
        return min(max(centre, low + margin), high - margin), spread
