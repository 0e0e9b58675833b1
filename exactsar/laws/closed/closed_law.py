"""From a formula to a distribution, in floats or to any number of digits."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from inspect import signature
from typing import ClassVar

import numpy as np
from flint import arb, ctx

from exactsar.base.errors import InputError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array, Exact, Range
from exactsar.laws.closed.arithmetic import Arithmetic, Balls, Event, Floats, Number
from exactsar.laws.engine_base import EstimatorEngine
from exactsar.laws.law import Estimator
from exactsar.laws.precise.ball_estimator import EstimatorBalls
from exactsar.quadform.distribution import Engine, LogTails
from exactsar.quadform.precise.balls import Found, ball, precision, work

# About how many multiplications one tail takes.
_TAIL_WORK = 1e3


class Formula(EstimatorEngine):
    """A law whose cdf at z is the probability of an event in χ² variables.

    It is stored as the arguments of its constructor, which it keeps under their own names.
    """

    kind: ClassVar[str]
    # What the law is of, in words, and the value that it estimates.
    title: str
    truth: Exact
    # The ends of the support: whole numbers, or infinite.
    limits: Range
    # The breakpoints.
    corners: tuple[int, ...] = ()
    is_limit = False
    is_symmetric = False
    # The moments below this order exist.
    moments_below: float = math.inf
    # The degrees of freedom, if the event is that of Theorem 2 with its coefficients rescaled.
    spectral_dimension: int | None = None

    def __reduce__(self) -> Call:
        names = signature(type(self)).parameters
        return stored(self.kind, **{name: getattr(self, name) for name in names})

    def __setstate__(self, old: dict[str, Number]) -> None:
        """Version 1 pickles hold those arguments among the other attributes."""
        type(self).__init__(self, *(old[name] for name in signature(type(self)).parameters))

    def event(self, ar: Arithmetic, z: Number) -> Event:
        """Needed unless a law has its own `tails` and `density`, and every moment."""
        raise NotImplementedError

    def tails(self, ar: Arithmetic, z: Number) -> Number:
        return ar.tails(self.event(ar, z))

    def density(self, ar: Arithmetic, z: Number) -> Number:
        return ar.density(self.event(ar, z))

    def _formula_moment(self, centre: arb, order: int) -> arb | None:
        """E (X − centre)^order as a ball, or None if it has no closed form."""
        return None

    def ends(self) -> Range:
        low, high = self.limits
        return float(low), float(high)

    def breakpoints(self) -> tuple[float, ...]:
        return tuple(map(float, self.corners))

    def kinks(self) -> Array:
        return np.array(self.corners)

    def solve(self, targets: Array) -> Array:
        """No formula has mass at an infinite end, so there is none to look for."""
        return Engine.solve(self, targets)

    def log_tails(self, x: Array) -> LogTails:
        lower, upper = self.tails(Floats, x)
        return lower, upper

    def log_density(self, x: Array) -> Array:
        return np.asarray(self.density(Floats, x))

    def closed_moment(self, centre: arb, order: int) -> arb | None:
        limit = self.moments_below
        if order >= limit:
            raise InputError(
                f"The moment of order {order} does not exist: {self.title} has moments "
                f"only of orders below {limit}. Use median() or ppf()."
            )
        return self._formula_moment(centre, order)

    def moment_about(self, centre: float, order: int) -> float:
        # The binomial sum cancels, by more bits the higher the order.
        with precision(192 + 48 * order):
            closed = self.closed_moment(arb(centre), order)
        return self.moment_within(self.ends(), centre, order) if closed is None else float(closed)


def law_of(formula: Formula, digits: int | None) -> Estimator:
    """The law of an estimator in closed form. A limit law has `exact = False`."""
    return Estimator(
        engine=formula,
        balls=None if digits is None else _FormulaBalls(formula, digits),
        truth=formula.truth,
        title=formula.title,
        exact=not formula.is_limit,
        method="limit" if formula.is_limit else "closed-form",
        recipe=stored("closed law", formula=formula, digits=digits),
    )


class _FormulaBalls(EstimatorBalls):
    doubles: Formula

    def is_symmetric(self) -> bool:
        return self.doubles.is_symmetric

    def support_balls(self) -> tuple[arb, arb]:
        low, high = self.doubles.limits
        return arb(low), arb(high)

    def quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        if 2 * q == 1 and self.doubles.is_median_unbiased:
            return lambda: Found(ball(self.doubles.truth))
        return super().quantile(q, is_upper=is_upper)

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        low, high = self.doubles.limits
        if not low < x < high:
            return Found(arb(0)), bool(x >= high)
        found, is_upper = self.doubles.tails(Balls, ball(x))
        return found, is_upper

    def density_ball(self, x: Exact) -> Found:
        low, high = self.doubles.limits
        return self.doubles.density(Balls, ball(x)) if low < x < high else Found(arb(0))

    def moment_ball(self, order: int, *, central: bool) -> Found:
        centre = self.moment_ball(1, central=False).ball if central else arb(0)
        closed = self.doubles.closed_moment(centre, order)
        return super().moment_ball(order, central=central) if closed is None else Found(closed)

    def breakpoint_balls(self) -> list[arb]:
        return [arb(z) for z in self.doubles.corners]

    def spectral_dimension(self) -> int | None:
        return self.doubles.spectral_dimension

    def tail_cost(self, middle: float, spread: float) -> float:
        return work(_TAIL_WORK)

    def rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> arb:
        """The event needs all the bits near an end of the support, but its probability does not."""
        low, high = self.doubles.limits
        if not low < z < high:
            return arb(int((z <= low) == is_upper))
        with precision(2 * ctx.prec + 64):
            event = self.doubles.event(Balls, ball(z))
        with precision(bits + 16):
            found, upper = Balls.tails(event)
        return found.ball if upper == is_upper else 1 - found.ball
