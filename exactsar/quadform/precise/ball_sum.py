"""`ChiSquareSum` to any number of digits."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from exactsar.base.errors import InputError
from exactsar.base.types import Exact
from exactsar.quadform.chisquare import ChiSquareSum
from exactsar.quadform.precise import methods
from exactsar.quadform.precise.ball_law import PreciseDistribution, elements, exact_number
from exactsar.quadform.precise.balls import Found, ball, check_digits, rational, total
from exactsar.quadform.precise.form import Form, Term, shape_of
from exactsar.quadform.precise.roots import Axis


class PreciseChiSquareSum(PreciseDistribution, ChiSquareSum):
    """What `ChiSquareSum` returns for `digits`, or for a method that only runs in balls.

    >>> import mpmath
    >>> mpmath.nstr(ChiSquareSum([2, -1], df=2, digits=30).sf(0), 30)
    '0.666666666666666666666666666667'
    """

    def __init__(
        self,
        coefficients: Any,
        df: Any = 1,
        noncentrality: Any = 0,
        *,
        digits: int | None = None,
        method: str = "auto",
    ) -> None:
        digits = None if digits is None else check_digits(digits)
        super().__init__(coefficients, df, noncentrality, digits=digits, method=method)
        given = {"coefficients": coefficients, "df": df, "noncentrality": noncentrality}
        columns = {
            name: [exact_number(name, value) for value in elements(values).flat]
            for name, values in given.items()
        }
        self._arguments = {**columns, "digits": digits, "method": method}
        # Each distinct coefficient, with its degrees of freedom and its noncentrality.
        self._terms: dict[Exact, tuple[Exact, Exact]] = {}
        for d, nu, delta in np.broadcast(*map(elements, columns.values())):
            if not isinstance(nu, Fraction) or nu < 0 or delta < 0:
                raise InputError("df must be rational, and neither df nor noncentrality negative.")
            if d != 0 and nu != 0:
                before = self._terms.get(d, (0, 0))
                self._terms[d] = (before[0] + nu, before[1] + delta)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, digits={self.digits}, method={self.method!r})"

    def _form(self) -> Form:
        terms = self._terms.items()
        return Form(tuple(Term(ball(d), rational(nu / 2), ball(nc)) for d, (nu, nc) in terms))

    def _small_tail(self, x: Exact) -> tuple[Found, bool]:
        return methods.small_tail(self._form(), ball(x), self.method)

    def _density_ball(self, x: Exact) -> Found:
        form = self._form()
        shape = shape_of(form.terms)
        if x != 0 or all(form.sides) or shape > 1:
            return methods.density(form, ball(x), self.method)
        # At the end of its support a one-sided sum has the density's limit, as scipy's χ² has.
        logs = total(t.shape * abs(2 * t.d).log() + t.noncentrality / 2 for t in form.terms)
        return Found((-logs).exp() if shape == 1 else arb.pos_inf())

    def _exact_cumulant(self, order: int) -> Exact:
        powers = sum(d**order * (nu + order * nc) for d, (nu, nc) in self._terms.items())
        return 2 ** (order - 1) * math.factorial(order - 1) * powers

    def _moment_ball(self, order: int, *, central: bool) -> Found:
        cumulants = [self._exact_cumulant(k) for k in range(1, order + 1)]
        if central:
            cumulants[0] = 0
        # Low orders stay exact, so that a moment of zero is known to be zero.
        numbers = cumulants if order <= 20 else [ball(value) for value in cumulants]
        moments: list[Any] = [1]
        for k in range(order):
            moments.append(sum(math.comb(k, j) * numbers[j] * moments[k - j] for j in range(k + 1)))
        return Found(ball(moments[-1]))

    def _support_balls(self) -> tuple[Any, Any]:
        positive, negative = self._form().sides
        return arb.neg_inf() if negative else arb(0), arb.pos_inf() if positive else arb(0)

    def _axis(self) -> Axis:
        return Axis(*self._support_balls(), ball(self._exact_cumulant(2)).sqrt().mid())

    def _is_symmetric(self) -> bool:
        return all(self._terms.get(-d) == rest for d, rest in self._terms.items())

    def _in_floats(self) -> ChiSquareSum:
        return self._double

    @cached_property
    def _double(self) -> ChiSquareSum:
        return ChiSquareSum(self._d, self._df, self._delta)
