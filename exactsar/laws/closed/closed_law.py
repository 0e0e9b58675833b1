"""From a formula to a distribution, in floats or to any number of digits."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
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
from exactsar.quadform.distribution import BULK_QUANTILES, Engine, LogTails
from exactsar.quadform.precise.balls import Found, ball, precision, work

# Enough to place the bulk for a search.
_BULK_DRAWS = 201
# About how many multiplications one tail takes.
_TAIL_WORK = 1e3


class Formula(ABC):
    """A law whose cdf at z is the probability of an event in χ² variables.

    It is stored as the arguments of its constructor, which it keeps under their own names.
    """

    kind: ClassVar[str]
    # What the law is of, in words, and the value that it estimates.
    title: str
    truth: Exact
    # The ends of the support: whole numbers, or infinite.
    ends: Range
    kinks: tuple[int, ...] = ()
    is_limit = False
    is_symmetric = False
    is_median_unbiased = False
    # The moments below this order exist.
    moments_below: float = math.inf

    def __reduce__(self) -> Call:
        names = signature(type(self)).parameters
        return stored(self.kind, **{name: getattr(self, name) for name in names})

    def event(self, ar: Arithmetic, z: Number) -> Event:
        """Needed unless a law has its own `tails` and `density`, and every `moment`."""
        raise NotImplementedError

    def tails(self, ar: Arithmetic, z: Number) -> Number:
        return ar.tails(self.event(ar, z))

    def density(self, ar: Arithmetic, z: Number) -> Number:
        return ar.density(self.event(ar, z))

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def moment(self, centre: arb, order: int) -> arb | None:
        """E (X − centre)^order as a ball, or None if it has no closed form."""
        return None


def law_of(formula: Formula, digits: int | None) -> Estimator:
    """The law of an estimator in closed form. A limit law has `exact = False`."""
    engine = _FormulaEngine(formula)
    return Estimator(
        engine=engine,
        balls=None if digits is None else _FormulaBalls(engine, digits),
        truth=formula.truth,
        title=formula.title,
        exact=not formula.is_limit,
        method="limit" if formula.is_limit else "closed-form",
        recipe=stored("closed law", formula=formula, digits=digits),
    )


class _FormulaEngine(EstimatorEngine):
    def __init__(self, formula: Formula) -> None:
        self.formula, self.is_median_unbiased = formula, formula.is_median_unbiased

    def ends(self) -> Range:
        low, high = self.formula.ends
        return float(low), float(high)

    def breakpoints(self) -> tuple[float, ...]:
        return tuple(map(float, self.formula.kinks))

    def kinks(self) -> Array:
        return np.array(self.formula.kinks)

    def solve(self, targets: Array) -> Array:
        """No formula has mass at an infinite end, so there is none to look for."""
        return Engine.solve(self, targets)

    def log_tails(self, x: Array) -> LogTails:
        lower, upper = self.formula.tails(Floats, x)
        return lower, upper

    def log_density(self, x: Array) -> Array:
        return np.asarray(self.formula.density(Floats, x))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.formula.draw(count, rng)

    def bulk(self) -> tuple[float, float]:
        return self._rough_place

    @cached_property
    def _rough_place(self) -> tuple[float, float]:
        first, centre, third = np.quantile(
            self.draw(_BULK_DRAWS, np.random.default_rng(0)), BULK_QUANTILES
        )
        return float(centre), float(third - first) / 2 or 1e-15

    def closed_moment(self, centre: arb, order: int) -> arb | None:
        limit = self.formula.moments_below
        if order >= limit:
            raise InputError(
                f"The moment of order {order} does not exist: {self.formula.title} has moments "
                f"only of orders below {limit}. Use median() or ppf()."
            )
        return self.formula.moment(centre, order)

    def moment_about(self, centre: float, order: int) -> float:
        # The binomial sum cancels, by more bits the higher the order.
        with precision(192 + 48 * order):
            closed = self.closed_moment(arb(centre), order)
        return self.moment_within(self.ends(), centre, order) if closed is None else float(closed)


class _FormulaBalls(EstimatorBalls):
    doubles: _FormulaEngine

    def __init__(self, doubles: _FormulaEngine, digits: int) -> None:
        super().__init__(doubles, digits)
        self._formula = doubles.formula

    def is_symmetric(self) -> bool:
        return self._formula.is_symmetric

    def support_balls(self) -> tuple[arb, arb]:
        low, high = self._formula.ends
        return arb(low), arb(high)

    def quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        if 2 * q == 1 and self._formula.is_median_unbiased:
            return lambda: Found(ball(self._formula.truth))
        return super().quantile(q, is_upper=is_upper)

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        low, high = self._formula.ends
        if not low < x < high:
            return Found(arb(0)), bool(x >= high)
        found, is_upper = self._formula.tails(Balls, ball(x))
        return found, is_upper

    def density_ball(self, x: Exact) -> Found:
        low, high = self._formula.ends
        return self._formula.density(Balls, ball(x)) if low < x < high else Found(arb(0))

    def moment_ball(self, order: int, *, central: bool) -> Found:
        centre = self.moment_ball(1, central=False).ball if central else arb(0)
        closed = self.doubles.closed_moment(centre, order)
        return super().moment_ball(order, central=central) if closed is None else Found(closed)

    def breakpoint_balls(self) -> list[arb]:
        return [arb(z) for z in self._formula.kinks]

    def tail_cost(self, middle: float, spread: float) -> float:
        return work(_TAIL_WORK)

    def rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> arb:
        """The event needs all the bits near an end of the support, but its probability does not."""
        low, high = self._formula.ends
        if not low < z < high:
            return arb(int((z <= low) == is_upper))
        with precision(2 * ctx.prec + 64):
            event = self._formula.event(Balls, ball(z))
        with precision(bits + 16):
            found, upper = Balls.tails(event)
        return found.ball if upper == is_upper else 1 - found.ball
