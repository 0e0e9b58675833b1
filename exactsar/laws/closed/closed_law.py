"""From a formula to a distribution, in floats or to any number of digits."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, ctx

from exactsar.base.errors import InputError
from exactsar.base.types import Array, Exact
from exactsar.laws.bias import Estimator
from exactsar.laws.closed.arithmetic import Arithmetic, Balls, Event, Floats
from exactsar.laws.moments import TailIntegrals
from exactsar.laws.precise import tanh_sinh
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.ball_law import PreciseDistribution
from exactsar.quadform.precise.balls import Found, ball, precision


class Formula(ABC):
    """A law whose cdf at z is the probability of an event in χ² variables."""

    # What the law is of, in words, and the value that it estimates.
    title: str
    truth: Exact
    # The ends of the support: whole numbers, or infinite.
    ends: tuple[Any, Any]
    kinks: tuple[int, ...] = ()
    is_limit = False
    is_symmetric = False
    is_median_unbiased = False
    # The moments below this order exist.
    moments_below: float = math.inf

    def event(self, ar: Arithmetic, z: Any) -> Event:
        """Needed unless a law has its own `tails` and `density`, and every `moment`."""
        raise NotImplementedError

    def tails(self, ar: Arithmetic, z: Any) -> Any:
        return ar.tails(self.event(ar, z))

    def density(self, ar: Arithmetic, z: Any) -> Any:
        return ar.density(self.event(ar, z))

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def moment(self, centre: Any, order: int) -> Any:
        """E (X − centre)^order as a ball, or None if it has no closed form."""
        return None


def law_of(formula: Formula, digits: int | None) -> ClosedLaw:
    return ClosedLaw(formula) if digits is None else PreciseClosedLaw(formula, digits)


class ClosedLaw(Estimator):
    """The law of an estimator in closed form. A limit law has `exact = False`."""

    def __init__(self, formula: Formula) -> None:
        self._formula, self.exact = formula, not formula.is_limit
        self.method = "limit" if formula.is_limit else "closed-form"

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "approximate (limit)"
        return f"<Law of {self._formula.title}, {kind}>"

    def support(self) -> tuple[Any, Any]:
        low, high = self._formula.ends
        return float(low), float(high)

    def breakpoints(self) -> tuple[float, ...]:
        """The ascending points at which the cdf is not analytic."""
        return tuple(map(float, self._formula.kinks))

    @property
    def _truth(self) -> Exact:
        return self._formula.truth

    def _is_median_unbiased(self) -> bool:
        return self._formula.is_median_unbiased

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self._formula.tails(Floats, x)
        return lower, upper

    def _log_density(self, x: Array) -> Array:
        return np.asarray(self._formula.density(Floats, x))

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._formula.draw(count, rng)

    def _bulk(self) -> tuple[float, float]:
        return self._rough_place

    @cached_property
    def _rough_place(self) -> tuple[float, float]:
        first, centre, third = np.quantile(
            self._draw(201, np.random.default_rng(0)), [0.16, 0.5, 0.84]
        )
        return float(centre), float(third - first) / 2 or 1e-15

    def _closed_moment(self, centre: Any, order: int) -> Any:
        limit = self._formula.moments_below
        if order >= limit:
            raise InputError(
                f"The moment of order {order} does not exist: {self._formula.title} has moments "
                f"only of orders below {limit}. Use median() or ppf()."
            )
        return self._formula.moment(centre, order)

    def _moment_about(self, centre: float, order: int) -> float:
        # The binomial sum cancels, by more bits the higher the order.
        with precision(192 + 48 * order):
            closed = self._closed_moment(arb(centre), order)
        return self._integrals.about(centre, order) if closed is None else float(closed)

    @cached_property
    def _integrals(self) -> TailIntegrals:
        kinks = np.array(self._formula.kinks)
        return TailIntegrals(self._both_tails, self._ends(), self._bulk(), kinks)


class PreciseClosedLaw(PreciseDistribution, ClosedLaw):
    """The same with every digit right."""

    def __init__(self, formula: Formula, digits: int) -> None:
        ClosedLaw.__init__(self, formula)
        self.digits, self._arguments = digits, {"formula": formula, "digits": digits}
        self._double = ClosedLaw(formula)
        self._tail_integrals: dict[int, tanh_sinh.TailIntegrals] = {}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, digits = {self.digits}>"

    def _in_floats(self) -> ClosedLaw:
        return self._double

    def _is_symmetric(self) -> bool:
        return self._formula.is_symmetric

    def _support_balls(self) -> tuple[Any, Any]:
        low, high = self._formula.ends
        return arb(low), arb(high)

    def _quantile(self, q: Exact, *, is_upper: bool) -> Any:
        if 2 * q == 1 and self._is_median_unbiased():
            return lambda: Found(ball(self._truth))
        return super()._quantile(q, is_upper=is_upper)

    def _small_tail(self, x: Exact) -> tuple[Found, bool]:
        low, high = self._formula.ends
        if not low < x < high:
            return Found(arb(0)), bool(x >= high)
        found, is_upper = self._formula.tails(Balls, ball(x))
        return found, is_upper

    def _density_ball(self, x: Exact) -> Found:
        low, high = self._formula.ends
        return self._formula.density(Balls, ball(x)) if low < x < high else Found(arb(0))

    def _moment_ball(self, order: int, *, central: bool) -> Found:
        centre = self._moment_ball(1, central=False).ball if central else arb(0)
        closed = self._closed_moment(centre, order)
        if closed is not None:
            return Found(closed)
        if ctx.prec not in self._tail_integrals:
            self._tail_integrals[ctx.prec] = self._new_integrals()
        return Found(self._tail_integrals[ctx.prec].about(centre, order), "tanh-sinh", proved=False)

    def _new_integrals(self) -> tanh_sinh.TailIntegrals:
        kinks = [arb(z) for z in self._formula.kinks]
        cost, ends = balls.work(1e3), self._support_balls()
        return tanh_sinh.TailIntegrals(
            self._rough_tail, cost, ends, self._bulk(), lambda: kinks, len(kinks)
        )

    def _rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> Any:
        """The event needs all the bits near an end of the support, but its probability does not."""
        low, high = self._formula.ends
        if not low < z < high:
            return arb(int((z <= low) == is_upper))
        with precision(2 * ctx.prec + 64):
            event = self._formula.event(Balls, ball(z))
        with precision(bits + 16):
            found, upper = Balls.tails(event)
        return found.ball if upper == is_upper else 1 - found.ball
