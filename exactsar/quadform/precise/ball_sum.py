"""`ChiSquareSum` to any number of digits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb

from exactsar.base.errors import InputError
from exactsar.base.types import Exact
from exactsar.quadform.distribution import Engine, moment_from
from exactsar.quadform.precise import methods
from exactsar.quadform.precise.ball_law import BallEngine, elements, exact_number
from exactsar.quadform.precise.balls import Found, ball, rational, total
from exactsar.quadform.precise.form import Form, Term, shape_of
from exactsar.quadform.precise.roots import Axis

# Moments up to this order stay exact, so that one of zero is known to be zero.
_MOST_EXACT_ORDER = 20


class SumBalls(BallEngine):
    """A χ² sum in balls. `columns` are its coefficients, df and noncentralities, all exact."""

    def __init__(
        self, doubles: Engine, columns: Sequence[object], digits: int | None, method: str
    ) -> None:
        super().__init__(doubles, digits)
        self.method = method
        self.columns = [
            [exact_number(name, value) for value in elements(values).flat]
            for name, values in zip(("coefficients", "df", "noncentrality"), columns, strict=True)
        ]
        # Each distinct coefficient, with its degrees of freedom and its noncentrality.
        self._terms: dict[Exact, tuple[Exact, Exact]] = {}
        for d, nu, delta in np.broadcast(*map(elements, self.columns)):
            if not isinstance(nu, Fraction) or nu < 0 or delta < 0:
                raise InputError("df must be rational, and neither df nor noncentrality negative.")
            if d != 0 and nu != 0:
                before = self._terms.get(d, (0, 0))
                self._terms[d] = (before[0] + nu, before[1] + delta)

    def form(self) -> Form:
        terms = self._terms.items()
        return Form(tuple(Term(ball(d), rational(nu / 2), ball(nc)) for d, (nu, nc) in terms))

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        return methods.small_tail(self.form(), ball(x), self.method)

    def density_ball(self, x: Exact) -> Found:
        form = self.form()
        shape = shape_of(form.terms)
        if x != 0 or all(form.sides) or shape > 1:
            return methods.density(form, ball(x), self.method)
        # At the end of its support a one-sided sum has the density's limit, as scipy's χ² has.
        logs = total(t.shape * abs(2 * t.d).log() + t.noncentrality / 2 for t in form.terms)
        return Found((-logs).exp() if shape == 1 else arb.pos_inf())

    def _exact_cumulant(self, order: int) -> Exact:
        powers = sum(d**order * (nu + order * nc) for d, (nu, nc) in self._terms.items())
        return 2 ** (order - 1) * math.factorial(order - 1) * powers

    def moment_ball(self, order: int, *, central: bool) -> Found:
        cumulants = [self._exact_cumulant(k) for k in range(1, order + 1)]
        if central:
            cumulants[0] = 0
        numbers = cumulants if order <= _MOST_EXACT_ORDER else [ball(value) for value in cumulants]
        return Found(ball(moment_from(numbers)))

    def support_balls(self) -> tuple[arb, arb]:
        positive, negative = self.form().sides
        return arb.neg_inf() if negative else arb(0), arb.pos_inf() if positive else arb(0)

    def _axis(self) -> Axis:
        return Axis(*self.support_balls(), ball(self._exact_cumulant(2)).sqrt().mid())

    def is_symmetric(self) -> bool:
        return all(self._terms.get(-d) == rest for d, rest in self._terms.items())
