"""A law to any number of digits: all that follows from its tail and its density in balls."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from flint import arb, ctx

from exactsar.base.checks import choice, whole_number
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.rationals import exact, has_symbols
from exactsar.base.types import Array, ArrayLike, Exact, Real
from exactsar.quadform.distribution import Engine, ErrorMeasure, Pointwise, Result
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.balls import Enclosure, Found, ball, enclose, precision
from exactsar.quadform.precise.roots import Axis, increasing_root

_Summary: TypeAlias = Literal["median", "mean", "var", "std"]
Quantity: TypeAlias = Literal[Pointwise, "moment", _Summary]

MOST_ORDER = 1000
_HALF = Fraction(1, 2)
# Each try at a quantile or a moment is many integrals, so the precision rises less far.
_SPARE_BITS = 256
# It also starts higher, so that the first try is usually the last.
_INNER_BITS = 14
# The search for a quantile farther out than this starts from this one.
_LEAST_GUESSED = 1e-40


class BallTails(ABC):
    """What computes tails in balls. Results are mpmath numbers with `digits`, and else floats."""

    def __init__(self, digits: int | None) -> None:
        self.digits = None if digits is None else balls.check_digits(digits)
        # The digits to which each ball is narrowed.
        self.places = self.digits or balls.FLOAT_DIGITS

    @abstractmethod
    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        """A tail that is not close to one, and whether it is the upper one."""

    @abstractmethod
    def support_balls(self) -> tuple[arb, arb]: ...

    def at(self, quantity: Quantity, x: ArrayLike | Real | None) -> Result:
        points = elements(x)
        results = [balls.to_result(self.found(quantity, v).ball, self.digits) for v in points.flat]
        return np.array(results, dtype=object if self.digits else float).reshape(points.shape)[()]

    def support(self) -> tuple[Result, Result]:
        low, high = balls.results(self.support_balls, self.digits, "An end of the support")
        return low, high

    def found(self, quantity: Quantity, at: Real | None) -> Found:
        """The ball behind any one result."""
        point = _point("x", at)
        if point != point:
            return Found(arb.nan())
        what = f"{quantity}({at})" if _is_short(point) else quantity
        return enclose(self._pointwise(quantity, point), self.places, what)

    def _pointwise(self, quantity: Quantity, x: Exact) -> Callable[[], Found]:
        is_upper, log = quantity.endswith("sf"), quantity.startswith("log")
        return partial(self.tail, x, is_upper=is_upper, log=log)

    def tail(self, x: Exact, *, is_upper: bool, log: bool) -> Found:
        found, upper = (Found(arb(0)), x > 0) if isinstance(x, float) else self.small_tail(x)
        small = found.ball
        if upper == is_upper:
            return found._replace(ball=_log(small) if log else small)
        return found._replace(ball=(-small).log1p() if log else 1 - small)


class BallEngine(BallTails):
    """What computes a whole law in balls. `doubles` is the same law in floats, to start from."""

    def __init__(self, doubles: Engine, digits: int | None) -> None:
        super().__init__(digits)
        self.doubles = doubles

    @abstractmethod
    def density_ball(self, x: Exact) -> Found: ...

    @abstractmethod
    def moment_ball(self, order: int, *, central: bool) -> Found: ...

    @abstractmethod
    def is_symmetric(self) -> bool:
        """Whether the law is known to be symmetric about zero, which no ball could show."""

    def _axis(self) -> Axis:
        """Where to search for quantiles."""
        return Axis(*self.support_balls())

    def var(self) -> Result:
        return self.at("var", None)

    def std(self) -> Result:
        return self.at("std", None)

    def breakpoints(self) -> tuple[Result, ...]:
        return self.doubles.breakpoints()

    def enclosure(self, quantity: Quantity, at: Real | None) -> Enclosure:
        choice("quantity", quantity, get_args(Quantity))
        is_summary = quantity in get_args(_Summary)
        if (at is None) != is_summary or elements(at).ndim:
            wanted = "no argument" if is_summary else "one number as its argument"
            raise InputError(f"An enclosure of {quantity} takes {wanted}, but got {at!r}.")
        return balls.to_enclosure(self.found(quantity, at))

    def error_measure(self, quantity: ErrorMeasure, truth: Exact) -> Result:
        return balls.to_result(self.found_error_measure(quantity, truth).ball, self.digits)

    def found_error_measure(self, quantity: ErrorMeasure, truth: Exact) -> Found:
        """Each is a difference, so it is enclosed as a whole."""

        def bias() -> arb:
            mean = self.moment_ball(1, central=False).ball
            return (arb(0) if self.is_symmetric() else mean) - ball(truth)

        def rmse() -> arb:
            offset = bias()
            return (self.moment_ball(2, central=True).ball + offset * offset).sqrt()

        def median_bias() -> arb:
            if self.doubles.is_median_unbiased:
                return arb(0)
            return self.quantile(_HALF, is_upper=False)().ball - ball(truth)

        compute = {"bias": bias, "RMSE": rmse, "median bias": median_bias}[quantity]
        return enclose(lambda: Found(compute()), self.places, f"The {quantity}", _SPARE_BITS)

    def found(self, quantity: Quantity, at: Real | None) -> Found:
        if quantity in ("mean", "moment", "var", "std"):
            return self._found_moment(quantity, at)
        if quantity == "median":
            quantity, at = "ppf", _HALF
        if quantity not in ("ppf", "isf"):
            return super().found(quantity, at)
        point = _point("q", at)
        if point != point:
            return Found(arb.nan())
        what = f"{quantity}({at})" if _is_short(point) else quantity
        compute = self.quantile(point, is_upper=quantity == "isf")
        return enclose(compute, self.places, what, _SPARE_BITS)

    def _pointwise(self, quantity: Quantity, x: Exact) -> Callable[[], Found]:
        if quantity.endswith("pdf"):
            return partial(self._pdf, x, log=quantity == "logpdf")
        return super()._pointwise(quantity, x)

    def _found_moment(self, quantity: Quantity, at: Real | None) -> Found:
        order = whole_number("order", at, 0) if quantity == "moment" else 1 + (quantity != "mean")
        if order > MOST_ORDER:
            raise InputError(f"order is limited to {MOST_ORDER:,} here, not {order:,}.")
        if order == 0 or (order % 2 and self.is_symmetric()):
            return Found(arb(int(order == 0)))

        def compute() -> Found:
            with precision(ctx.prec + _INNER_BITS):
                found = self.moment_ball(order, central=quantity in ("var", "std"))
            return found._replace(ball=found.ball.sqrt()) if quantity == "std" else found

        return enclose(compute, self.places, f"The {quantity}", _SPARE_BITS)

    def _pdf(self, x: Exact, *, log: bool) -> Found:
        found = Found(arb(0)) if isinstance(x, float) else self.density_ball(x)
        return found._replace(ball=_log(found.ball)) if log else found

    def quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        if not 0 <= q <= 1:
            raise InputError(f"q={float(q):g} is not a probability. Give 0 ≤ q ≤ 1.")
        if q > _HALF:
            q, is_upper = 1 - q, not is_upper
        if q == 0:
            return lambda: Found(self.support_balls()[is_upper])
        if q == _HALF and self.is_symmetric():
            return lambda: Found(arb(0))
        guess = self._guess(float(q), is_upper)
        if math.isinf(guess):
            return lambda: Found(arb(guess))

        def compute() -> Found:
            last = Found(None)

            def excess(x: arb) -> arb:
                nonlocal last
                last = self.tail(balls.fraction(x), is_upper=is_upper, log=True)
                return (last.ball - ball(q).log()) * (-1 if is_upper else 1)

            with precision(ctx.prec + _INNER_BITS):
                root = increasing_root(excess, self._axis(), guess)
            return last._replace(ball=root)

        return compute

    def _guess(self, q: float, is_upper: bool) -> float:
        """The quantile in floats. Where they cannot reach it, the search finds its own way."""
        try:
            with np.errstate(all="ignore"):
                return float(self.doubles.at("isf" if is_upper else "ppf", max(q, _LEAST_GUESSED)))
        except PrecisionError:
            return float("nan")


def elements(values: object) -> Array:
    """An array whose elements are the caller's own numbers, none of them rounded."""
    if hasattr(values, "dtype"):
        return np.asarray(values)
    return np.array(values, dtype=object)


def exact_number(name: str, value: Real | None) -> Exact:
    """A Fraction, or a real sympy number that is not rational."""
    number = exact(name, value)
    if not isinstance(number, Fraction) and (has_symbols(number) or not number.is_real):
        raise InputError(f"{name} must be a real number, not {value!r}.")
    return number


def _point(name: str, value: Real | None) -> Exact:
    """An exact number, or a float if it is infinite or NaN."""
    try:
        return exact_number(name, value)
    except InputError:
        text = str(value).strip().lower().replace("oo", "inf")
        if text.lstrip("+-") in ("inf", "infinity", "nan"):
            return float(text)
        raise


def _is_short(value: Exact) -> bool:
    return not isinstance(value, Fraction) or max(map(abs, value.as_integer_ratio())) < 10**40


def _log(value: arb) -> arb:
    if value.is_zero():
        return arb.neg_inf()
    return value if value == arb.pos_inf() else value.log()
