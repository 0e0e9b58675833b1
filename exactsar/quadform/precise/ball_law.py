"""The methods of a distribution with `digits`, built on its tail and its density in balls."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from flint import arb, ctx

from exactsar.base.checks import choice, probability, whole_number
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.rationals import exact, has_symbols
from exactsar.base.types import Exact
from exactsar.quadform.distribution import Distribution
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.balls import Enclosure, Found, ball, enclose, precision
from exactsar.quadform.precise.roots import Axis, increasing_root

MOST_ORDER = 1000
_AT_POINTS = ("cdf", "sf", "logcdf", "logsf", "pdf", "logpdf", "ppf", "isf", "moment")
_SUMMARIES = ("median", "mean", "var", "std")
_HALF = Fraction(1, 2)
# Each try at a quantile or a moment is many integrals, so the precision rises less far.
_SPARE_BITS = 256
# It also starts higher, so that the first try is usually the last.
_INNER_BITS = 14
_PICKLE_VERSION = 1


class PreciseDistribution(Distribution):
    """With `digits`, results are mpmath numbers. Without, they are the nearest floats."""

    # What the constructor was given. A pickle holds nothing else.
    _arguments: dict[str, Any]

    @abstractmethod
    def _small_tail(self, x: Exact) -> tuple[Found, bool]:
        """A tail that is not close to one, and whether it is the upper one."""

    @abstractmethod
    def _density_ball(self, x: Exact) -> Found: ...

    @abstractmethod
    def _moment_ball(self, order: int, *, central: bool) -> Found: ...

    @abstractmethod
    def _support_balls(self) -> tuple[Any, Any]: ...

    @abstractmethod
    def _is_symmetric(self) -> bool:
        """Whether the law is known to be symmetric about zero, which no ball could show."""

    @abstractmethod
    def _in_floats(self) -> Distribution:
        """The same law in double precision, for starting values."""

    def _axis(self) -> Axis:
        """Where to search for quantiles."""
        return Axis(*self._support_balls())

    def cdf(self, x: Any) -> Any:
        return self._each("cdf", x)

    def sf(self, x: Any) -> Any:
        return self._each("sf", x)

    def logcdf(self, x: Any) -> Any:
        return self._each("logcdf", x)

    def logsf(self, x: Any) -> Any:
        return self._each("logsf", x)

    def pdf(self, x: Any) -> Any:
        return self._each("pdf", x)

    def logpdf(self, x: Any) -> Any:
        return self._each("logpdf", x)

    def ppf(self, q: Any) -> Any:
        return self._each("ppf", q)

    def isf(self, q: Any) -> Any:
        return self._each("isf", q)

    def moment(self, order: int) -> Any:
        return self._each("moment", order)

    def var(self) -> Any:
        return self._each("var", None)

    def std(self) -> Any:
        return self._each("std", None)

    def interval(self, confidence: Any = 0.95) -> tuple[Any, Any]:
        level = exact("confidence", confidence)
        if not 0 < level < 1:
            probability("confidence", confidence)
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def support(self) -> tuple[Any, Any]:
        low, high = balls.results(self._support_balls, self.digits, "An end of the support")
        return low, high

    def enclosure(self, quantity: str, at: Any = None) -> Enclosure:
        """One result with bounds on it and the method used, such as `enclosure("cdf", 0.5)`.

        `quantity` names a method of the distribution, and `at` is its argument if it has one.
        """
        choice("quantity", quantity, _AT_POINTS + _SUMMARIES)
        if (at is None) != (quantity in _SUMMARIES) or np.ndim(at):
            wanted = "no argument" if quantity in _SUMMARIES else "one number as its argument"
            raise InputError(f"An enclosure of {quantity} takes {wanted}, but got {at!r}.")
        return balls.to_enclosure(self._found(quantity, at))

    def __getstate__(self) -> tuple[int, dict[str, Any]]:
        return _PICKLE_VERSION, self._arguments

    def __setstate__(self, state: tuple[int, dict[str, Any]]) -> None:
        if state[0] > _PICKLE_VERSION:
            raise InputError("This law was saved by a later exactsar. Upgrade to read it.")
        type(self).__init__(self, **state[1])

    @property
    def _digits(self) -> int:
        return self.digits or balls.FLOAT_DIGITS

    def _each(self, quantity: str, values: Any) -> Any:
        points = elements(values)
        results = [balls.to_result(self._found(quantity, v).ball, self.digits) for v in points.flat]
        return np.array(results, dtype=object if self.digits else float).reshape(points.shape)[()]

    def _found(self, quantity: str, at: Any) -> Found:
        """The ball behind any one result."""
        if quantity in ("mean", "moment", "var", "std"):
            return self._found_moment(quantity, at)
        if quantity == "median":
            quantity, at = "ppf", _HALF
        is_quantile = quantity in ("ppf", "isf")
        point = _point("q" if is_quantile else "x", at)
        if point != point:
            return Found(arb.nan())
        what = f"{quantity}({at})" if _is_short(point) else quantity
        if is_quantile:
            compute = self._quantile(point, is_upper=quantity == "isf")
            return enclose(compute, self._digits, what, _SPARE_BITS)
        if quantity.endswith("pdf"):
            compute = partial(self._pdf, point, log=quantity == "logpdf")
        else:
            is_upper, log = quantity.endswith("sf"), quantity.startswith("log")
            compute = partial(self._tail, point, is_upper=is_upper, log=log)
        return enclose(compute, self._digits, what)

    def _found_moment(self, quantity: str, at: Any) -> Found:
        order = whole_number("order", at, 0) if quantity == "moment" else 1 + (quantity != "mean")
        if order > MOST_ORDER:
            raise InputError(f"order is limited to {MOST_ORDER:,} here, not {order:,}.")
        if order == 0 or (order % 2 and self._is_symmetric()):
            return Found(arb(int(order == 0)))

        def compute() -> Found:
            with precision(ctx.prec + _INNER_BITS):
                found = self._moment_ball(order, central=quantity in ("var", "std"))
            return found._replace(ball=found.ball.sqrt()) if quantity == "std" else found

        return enclose(compute, self._digits, f"The {quantity}", _SPARE_BITS)

    def _tail(self, x: Exact, *, is_upper: bool, log: bool) -> Found:
        found, upper = (Found(arb(0)), x > 0) if isinstance(x, float) else self._small_tail(x)
        small = found.ball
        if upper == is_upper:
            return found._replace(ball=_log(small) if log else small)
        return found._replace(ball=(-small).log1p() if log else 1 - small)

    def _pdf(self, x: Exact, *, log: bool) -> Found:
        found = Found(arb(0)) if isinstance(x, float) else self._density_ball(x)
        return found._replace(ball=_log(found.ball)) if log else found

    def _quantile(self, q: Exact, *, is_upper: bool) -> Callable[[], Found]:
        if not 0 <= q <= 1:
            raise InputError(f"q={float(q):g} is not a probability. Give 0 ≤ q ≤ 1.")
        if q > _HALF:
            q, is_upper = 1 - q, not is_upper
        if q == 0:
            return lambda: Found(self._support_balls()[is_upper])
        if q == _HALF and self._is_symmetric():
            return lambda: Found(arb(0))
        guess = self._guess(float(q), is_upper)
        if math.isinf(guess):
            return lambda: Found(arb(guess))

        def compute() -> Found:
            last = Found(None)

            def excess(x: Any) -> Any:
                nonlocal last
                last = self._tail(balls.fraction(x), is_upper=is_upper, log=True)
                return (last.ball - ball(q).log()) * (-1 if is_upper else 1)

            with precision(ctx.prec + _INNER_BITS):
                root = increasing_root(excess, self._axis(), guess)
            return last._replace(ball=root)

        return compute

    def _guess(self, q: float, is_upper: bool) -> float:
        """The quantile in floats. Where they cannot reach it, the search finds its own way."""
        try:
            with np.errstate(all="ignore"):
                law = self._in_floats()
                return float((law.isf if is_upper else law.ppf)(max(q, 1e-40)))
        except PrecisionError:
            return float("nan")


def elements(values: Any) -> Any:
    """An array whose elements are the caller's own numbers, none of them rounded."""
    if hasattr(values, "dtype"):
        return np.asarray(values)
    return np.array(values, dtype=object)


def exact_number(name: str, value: Any) -> Exact:
    """A Fraction, or a real sympy number that is not rational."""
    number = exact(name, value)
    if not isinstance(number, Fraction) and (has_symbols(number) or not number.is_real):
        raise InputError(f"{name} must be a real number, not {value!r}.")
    return number


def _point(name: str, value: Any) -> Exact:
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


def _log(value: Any) -> Any:
    if value.is_zero():
        return arb.neg_inf()
    return value if value == arb.pos_inf() else value.log()
