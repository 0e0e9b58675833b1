"""The hypergeometric series of a matrix argument: where it ends, whether it converges, its sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, ctx

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, Exact
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.balls import ball, rational
from exactsar.zonal.jack import Number, Partitions, TooManyError, Zonal
from exactsar.zonal.remainder import Remainder

# In floats: the remainder allowed, and the most that the terms' sizes may exceed their sum by.
_LOG_TOLERANCE, _MOST_CANCELLATION = math.log(1e-13), 100
# Times a larger factor than this, a float that underflowed could matter.
_LARGEST_FACTOR = 1e250
# Beyond the first order a factorial overflows a float. The second is the limit in any arithmetic.
_MOST_FLOAT_ORDER, _MOST_ORDER = 160, 100_000
# The pairs of partitions that memory holds, and the products that take about half a minute.
_IN_FLOATS, _IN_BALLS, _IN_SYMBOLS = (2.5e7, 4e9), (5e6, 1.5e8), (2e4, 1e6)
# A series in balls is cut off this many bits above the rounding error.
_TRUNCATION_BITS = 34
# A first sum, which finds the value's size, has a remainder of this share of the bound on it.
_LOG_ROUGH = math.log(1e-3)


def tables(
    caps: Sequence[float], order: float, variables: int, number: Number, *, symbolic: bool = False
) -> tuple[Partitions, Zonal]:
    partitions = _affordable(caps, order, variables, number, symbolic=symbolic)
    return partitions, Zonal(partitions, variables, number)


def _affordable(
    caps: Sequence[float], order: float, variables: int, number: Number, *, symbolic: bool = False
) -> Partitions:
    """The partitions, or a refusal that says how many there are."""
    if order > _MOST_ORDER:
        raise _too_long(f"orders beyond {_MOST_ORDER:,}")
    order, rows = int(order), min(len(caps), int(order))
    try:
        partitions = Partitions([int(min(cap, order)) for cap in caps], order)
    except TooManyError:
        count = _count(rows, order)
        raise _too_long(f"order {order:,}, with up to {count:.1e} partitions") from None
    pairs = partitions.strip_counts(variables)
    products = sum(n * 3 * (variables + rows) for rows, n in enumerate(pairs, 1))
    limits = _IN_SYMBOLS if symbolic else _IN_FLOATS if number is float else _IN_BALLS
    if sum(pairs) > limits[0] or products * (balls.work(1) if number is ball else 1) > limits[1]:
        raise _too_long(
            f"order {order:,}, with {len(partitions.parts):,} partitions and about "
            f"{products:.0e} products"
        )
    return partitions


def _count(rows: int, order: int) -> float:
    """The partitions of at most `order` into at most so many parts."""
    counts = np.r_[1.0, np.zeros(order)]
    with np.errstate(over="ignore"):
        for part in range(1, min(rows, 1000) + 1):
            padded = np.r_[counts, np.zeros(-len(counts) % part)].reshape(-1, part)
            counts = np.cumsum(padded, axis=0).ravel()[: order + 1]
        return float(counts.sum())


def _too_long(size: str) -> PrecisionError:
    return PrecisionError(
        f"This sum is too long: it needs {size}.",
        advice="Ask for fewer digits or a lower order, or give fewer or smaller eigenvalues.",
    )


def or_exactly(value: arb, inputs: Sequence[Exact], compute: Callable[[Number], Any]) -> arb:
    """Only exact arithmetic can show that a finite sum cancels completely."""
    is_rational = all(isinstance(number, Fraction) for number in inputs)
    return arb(compute(rational)) if is_rational and value.contains(0) else value


class Series:
    """pFq(a; b; x), with no zero among the eigenvalues x. An `order` cuts it short."""

    def __init__(
        self, a: Sequence[Exact], b: Sequence[Exact], x: Sequence[Exact], order: int | None
    ) -> None:
        self.a, self.b, self.x = a, b, x
        # A cell at which a factor a + u is zero ends its row, and those below it.
        ends = [min([math.inf, *(_zero_in(row, value) for value in a)]) for row in range(len(x))]
        self.caps = [cap for cap in np.minimum.accumulate(ends).tolist() if cap]
        self.order = min(sum(self.caps), math.inf if order is None else order)
        for row, cap in enumerate(self.caps):
            for value in b:
                column = _zero_in(row, value)
                if column < cap and (row + 1) * (column + 1) <= self.order:
                    raise InputError(
                        f"The series is not defined: with {len(x)} eigenvalue(s), the lower "
                        f"parameter {value} makes a denominator zero.",
                        advice=f"Give one above {(len(x) - 1) / 2:g}, or no multiple of a half.",
                    )

    def require_convergent(self) -> None:
        p, q, radius = len(self.a), len(self.b), max(max(self.x), -min(self.x))
        if math.isfinite(self.order) or p <= q or (p == q + 1 and radius < 1):
            return
        verdict = f"diverges for {p} upper and {q} lower parameters, for any matrix but zero"
        if p == q + 1:
            verdict = "may diverge" if radius == 1 else "diverges"
            verdict += f" for an eigenvalue of size {float(radius):g}. Each must be below 1"
        raise InputError(
            f"The series {verdict}.",
            advice="For a partial sum, give order=.",
        )

    def factor(self, row: int, column: int) -> Exact:
        """That of one cell in the coefficient of C_κ/|κ|!."""
        if column >= self.caps[row] or (row + 1) * (column + 1) > self.order:
            return Fraction(0)
        u, one = column - Fraction(row, 2), Fraction(1)
        return math.prod((v + u for v in self.a), start=one) / math.prod(v + u for v in self.b)

    @cached_property
    def _remainder(self) -> Remainder:
        if any(abs(float(value)) > _MOST_ORDER for value in [*self.a, *self.b]):
            raise _too_long(f"a bound that is found only for parameters up to {_MOST_ORDER:,}")
        x = np.array([max(abs(float(value)), 1e-290) for value in self.x])
        return Remainder(self.a, self.b, x, self.caps)

    def _sum(self, order: float, number: Number) -> tuple[Any, Any]:
        """Up to that order, and in floats the same for the sizes of all that is added."""
        if number is float and order > _MOST_FLOAT_ORDER:
            return math.nan, math.nan
        zonal = tables(self.caps, order, len(self.x), number)[1]
        x, coefficients = list(map(number, self.x)), zonal.cell_products(self.factor)
        values: Array = zonal.over_factorials(x)
        if number is not float:
            return (coefficients * values).sum(), None
        sizes = values if min(x) > 0 else zonal.over_factorials(np.abs(x).tolist())
        if max(sizes.max(), np.abs(coefficients).max()) > _LARGEST_FACTOR:
            return math.nan, math.nan
        return float((coefficients * values).sum()), float(np.abs(coefficients) @ sizes)

    def _summed(self, number: Number, log_tolerance: float) -> tuple[Any, Any, float]:
        """`_sum` to the order that the tolerance asks for, and the log of the remainder's bound."""
        if math.isfinite(self.order):
            return *self._sum(self.order, number), -math.inf
        remainder = self._remainder
        whole = max(0.0, remainder.log_beyond(0))
        _affordable(self.caps, remainder.order_for(whole + log_tolerance), len(self.x), number)
        order = remainder.order_for(whole + _LOG_ROUGH)
        while True:
            value, sizes = self._sum(order, number)
            size, rest = abs(arb(value)).upper(), remainder.log_beyond(int(order))
            if not size.is_finite() or size.is_zero():
                return value, sizes, rest
            wanted = log_tolerance + float(size.log())
            if rest <= wanted:
                return value, sizes, rest
            order = remainder.order_for(wanted - 1)

    def in_floats(self) -> float | None:
        """None if floats cannot hold the terms, or lose digits as they cancel."""
        with np.errstate(all="ignore"):
            try:
                value, sizes, _ = self._summed(float, _LOG_TOLERANCE)
            except OverflowError:
                return None
        return float(value) if sizes < _MOST_CANCELLATION * abs(value) else None

    def in_balls(self) -> arb:
        value, _, rest = self._summed(ball, (_TRUNCATION_BITS - ctx.prec) * math.log(2))
        if rest > -math.inf:
            return value + balls.error(arb(rest).exp())
        inputs = [*self.a, *self.b, *self.x]
        return or_exactly(value, inputs, lambda number: self._sum(self.order, number)[0])


def _zero_in(row: int, value: Exact) -> float:
    """The column of this row at which value + u is zero, or infinity."""
    column = Fraction(row, 2) - value if isinstance(value, Fraction) else Fraction(-1)
    return int(column) if column >= 0 and column.denominator == 1 else math.inf
