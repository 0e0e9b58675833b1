"""Signs and turning points that hold for every true λ and every size, or else a refusal."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

import sympy
from sympy import Expr

from exactsar.base.errors import InputError, listing
from exactsar.symbolic.algebra import coefficients_of, factors
from exactsar.symbolic.domain import SAME, Domain
from exactsar.symbolic.exact_spectrum import between
from exactsar.symbolic.real_roots import REAL_LINE, Point, real_roots, solve

Window: TypeAlias = tuple[Point, Point]


@dataclass(frozen=True)
class Turn(Point):
    """A point inside a window, with the irreducible polynomial that it is a root of."""

    factor: Expr


@dataclass(frozen=True)
class Signs:
    """λ ranges over `space`. Each of `named` is a symbol that stands for an irrational turn."""

    domain: Domain
    lam: Expr
    space: Window
    named: dict[Expr, Turn] = field(default_factory=dict)

    @property
    def _stand_ins(self) -> dict[Expr, Point]:
        inside = between(*(end.value for end in self.space))
        return {self.lam: Point(self.lam, inside), **self.named}

    def point(self, exact: Expr) -> Point:
        at = {symbol: point.value for symbol, point in self._stand_ins.items()}
        return Point(exact, self.domain.value(exact, at))

    def of(self, expression: Expr) -> int:
        constant, powers = factors(expression, self.lam)
        sign = int(sympy.sign(constant))
        for factor, power in powers:
            if not (found := self._proved(factor)):
                raise self._undecided(factor)
            sign *= found ** abs(power)
        return sign

    def is_known(self, expression: Expr) -> bool:
        return all(self._proved(factor) for factor, _ in factors(expression, self.lam)[1])

    def square_root(self, expression: Expr, t: Expr) -> Expr:
        """The root, with the squares whose sign is fixed taken out of it."""
        inside, powers = factors(expression, t, self.lam)
        outside = sympy.S.One
        for factor, power in powers:
            sign = 0 if power % 2 or factor.has(t) else self._proved(factor)
            if sign:
                outside *= (sign * factor) ** (power // 2)
            else:
                inside *= factor**power
        return outside * sympy.sqrt(inside)

    def near(self, function: Expr, t: Expr, window: Window, side: int) -> int:
        """The sign of a rational function of t just inside the low end (0) or the high one (1)."""
        end, inward = window[side], 1 - 2 * side
        rest, powers = factors(function, t)
        for factor, power in powers:
            if not factor.has(t):
                leading = factor
            elif end.value.is_infinite:
                terms = coefficients_of(factor, t)
                leading = terms[0] * (-inward) ** (len(terms) - 1)
            elif abs(self.point(leading := factor.xreplace({t: end.exact})).value) <= SAME:
                leading = inward * factor.diff(t).xreplace({t: end.exact})
            rest *= leading**power
        return self.of(rest)

    def turn(self, function: Expr, t: Expr, window: Window) -> Point:
        """Where a limit of scores turns from positive to negative. It may be an end.

        Any score does so at most once, so its signs at the two ends decide.
        """
        powers = [(f, k) for f, k in factors(function, t)[1] if f.has(t)]
        degree = sum((len(coefficients_of(f, t)) - 1) * k for f, k in powers)
        if window != REAL_LINE or degree % 2 == 0:
            if self.near(function, t, window, 0) < 0:
                return window[0]
            if self.near(function, t, window, 1) > 0:
                return window[1]
        turns = [
            Turn(root.exact, root.value, factor)
            for factor, power in powers
            if power % 2
            for root in solve(factor, t, self.domain, window, stand_ins=self._stand_ins)
        ]
        if len(turns) != 1:
            raise self._undecided(function)
        return turns[0]

    def _proved(self, factor: Expr) -> int:
        if not factor.has(self.lam):
            return self.domain.known_sign(factor)
        low, high = (end.exact for end in self.space)
        terms = coefficients_of(factor, self.lam)
        if all(part.is_number for part in (*terms, low, high)):
            start, stop = (end.value for end in self.space)
            crosses = any(start + SAME < root < stop - SAME for root in real_roots(terms))
            return 0 if crosses else int(sympy.sign(self.point(factor).value))
        if len(terms) == 3 and self.domain.known_sign(terms[1] ** 2 - 4 * terms[0] * terms[2]) < 0:
            return self.domain.known_sign(terms[0])
        # As u runs over the positive numbers, these cover the space.
        u = sympy.Dummy()
        if low.is_infinite:
            paths = [u, -u, sympy.S.Zero] if high.is_infinite else [high - u]
        else:
            paths = [low + u if high.is_infinite else (low + high * u) / (1 + u)]
        wider = self.domain.with_positive(u)
        found = {wider.known_sign(factor.xreplace({self.lam: path})) for path in paths}
        return found.pop() if len(found) == 1 else 0

    def _undecided(self, factor: Expr) -> InputError:
        factor = factor.xreplace({symbol: turn.exact for symbol, turn in self.named.items()})
        sizes = sorted(factor.free_symbols - {self.lam}, key=str)
        ways = [f"numbers for the sizes among {listing(sizes)} with d.subs()"] * bool(sizes)
        ways += ["the true λ as in d.limit(size, lam=0)"] * factor.has(self.lam)
        return InputError(
            f"The limit cannot be decided: it depends on the sign of {factor}, which is not known "
            f"to be fixed. Give {' and '.join(ways)}."
        )
