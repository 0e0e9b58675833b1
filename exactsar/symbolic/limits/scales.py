"""The score as one size grows, seen at a chosen scale, and the search for the right scale.

At z = centre + t/rate the score is a sum of χ² variables. Those whose degrees of freedom grow are
a constant plus a normal variable, and the others stay as they are. Only the largest of these parts
survive. Means are added up before they are compared, since their leading terms can cancel.
"""

from __future__ import annotations

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import (
    Ring,
    coefficients_of,
    factors,
    is_rational,
    polynomial_of,
    tidy,
)
from exactsar.symbolic.limits.signs import Signs, Turn, Window
from exactsar.symbolic.limits.summands import AT_A_LARGE_SIZE, Score, Summand
from exactsar.symbolic.real_roots import REAL_LINE, Point, Root
from exactsar.symbolic.representation import Term

# The square root of the growing size, in whose whole powers every rate is sought.
# It is no Dummy, as it must be the same symbol in a pickle.
ROOT = sympy.Symbol("√size", positive=True)
_MOST_STEPS, _SHORT = 24, 200


@dataclass(frozen=True)
class Settled:
    """The score's limit for t in `window`: constant + √variance·N(0, 1) + the χ² `terms`."""

    constant: Expr
    variance: Expr
    terms: list[Term]
    window: Window
    # Where the constant and each term turn, ascending. With a normal part these are the ends.
    turns: list[Point]

    @property
    def point(self) -> Point | None:
        """The one value that is left, if all the parts change sign together."""
        first, last = self.turns[0], self.turns[-1]
        return first if first.meets(last.value) else None


@dataclass(frozen=True)
class Scale:
    """The variable rate·(λ̂ − centre), with rate = size^(power/2). It goes by the symbol `z`.

    `ends` bound λ̂ at each size. They are None once the centre is known to be far from both.
    """

    score: Score
    size: Expr
    z: Expr
    ends: tuple[Expr, Expr] | None
    signs: Signs
    shift: Expr = sympy.S.Zero
    power: int = 0

    @property
    def rate(self) -> Expr:
        return self.size ** sympy.Rational(self.power, 2)

    @property
    def centre(self) -> Expr:
        return self.written(self.shift.xreplace({ROOT: sympy.sqrt(self.size)}))

    def written(self, expression: Expr) -> Expr:
        """With the irrational turn in place of the symbol that stands for it."""
        return placed(expression, {name: turn.exact for name, turn in self.signs.named.items()})

    @cached_property
    def settled(self) -> Settled:
        fixed, (mean, mean_order) = self.score.fixed, self._leading(self.score.mean)
        spreads = list(map(self._leading, self.score.variances))
        fixed_orders = [self._leading(part.variance)[1] for part in fixed]
        # Orders are those of squares, so that they stay whole.
        order = max([2 * mean_order, *(k for _, k in spreads), *fixed_orders])
        constant = self._tidy(mean if 2 * mean_order == order else 0)
        variance = self._tidy(sum(spread for spread, k in spreads if k == order))
        largest = [part for part, k in zip(fixed, fixed_orders, strict=True) if k == order]
        terms, window = self._terms(largest, order), self.window
        if variance != 0:
            return Settled(constant, variance, terms, window, list(window))
        turns = [term.turn for term in terms]
        turns += [self.signs.turn(constant, self.z, window)] if constant != 0 else []
        return Settled(constant, variance, terms, window, sorted(turns, key=lambda t: t.value))

    @cached_property
    def window(self) -> Window:
        if self.ends is None:
            return REAL_LINE
        low, high = (self.limit_of((end - self.shift) * ROOT**self.power) for end in self.ends)
        return low, high

    def limit_of(self, expression: Expr, *, signed: bool = True) -> Point:
        """The limit of an expression that is free of z. Unless `signed`, any infinity is +∞."""
        expression = expression.xreplace({self.size: ROOT**2})
        if expression.has(sympy.oo, -sympy.oo):
            return REAL_LINE[expression.xreplace({ROOT: 1}) == sympy.oo]
        if not expression.has(ROOT):
            return self.signs.point(expression)
        if expression.has(Root):
            raise InputError(
                "An end of the parameter space is a root of high degree, whose limit as "
                f"{self.size} grows has no closed form. {AT_A_LARGE_SIZE}"
            )
        roots = (power for power in expression.atoms(sympy.Pow) if not power.exp.is_Integer)
        if not any(root.has(ROOT) for root in roots):
            coefficient, order = self._leading(expression)
        else:
            coefficient, order = _leading_with_radicals(expression)
        if order > 0:
            return REAL_LINE[not signed or self.signs.of(coefficient) > 0]
        return self.signs.point(tidy(coefficient) if order == 0 else sympy.S.Zero)

    def showing_a_law(self) -> Scale:
        """The scale at which λ̂ neither shrinks to a point nor runs away."""
        scale, has_narrowed = self, False
        for _ in range(_MOST_STEPS):
            if not scale._runs_away:
                if (point := scale.settled.point) is None:
                    return scale
                scale, has_narrowed = scale._around(point), True
            elif has_narrowed:
                break
            else:
                scale = replace(scale, power=scale.power - 1)
        raise InputError(
            f"No rate was found: no power of √{self.size} gives λ̂ a limit that is random and "
            f"finite. {AT_A_LARGE_SIZE}"
        )

    @property
    def _runs_away(self) -> bool:
        """Whether some probability leaves for infinity, while the cdf is flat in between."""
        found = self.settled
        if all(turn.value.is_finite for turn in found.turns):
            return False
        squares = [found.constant**2, found.variance, *(t.coefficient**2 for t in found.terms)]
        first, *others = (square for square in squares if square != 0)
        ratios = ((other / first).as_independent(self.z, as_Add=False)[1] for other in others)
        return found.point is not None or not any(tidy(ratio).has(self.z) for ratio in ratios)

    def _around(self, point: Point) -> Scale:
        """The next finer scale, centred on the point that this one shrinks to."""
        signs, place, ends = self.signs, point.exact, self.ends
        if isinstance(point, Turn):
            ends, terms = None, coefficients_of(point.factor, self.z)
            if len(terms) == 2:
                place = tidy(-terms[1] / terms[0])
            elif not signs.named:
                place = sympy.Dummy()
                turn = replace(point, factor=point.factor.xreplace({self.z: place}))
                signs = replace(signs, named={place: turn})
        if not is_rational(place):
            raise InputError(f"No rate was found around the limit {place}. {AT_A_LARGE_SIZE}")
        shift = self.shift + place / ROOT**self.power
        return replace(self, signs=signs, ends=ends, shift=shift, power=self.power + 1)

    def _leading(self, expression: Expr) -> tuple[Expr, Expr]:
        """c and k such that a rational function behaves as c·√size^k. For zero, k is −∞."""
        z = self.shift + self.z / ROOT**self.power
        moved = sympy.sympify(expression).xreplace({self.size: ROOT**2, self.z: z})
        relations = [turn.factor for turn in self.signs.named.values()]
        ring = Ring(sympy.Tuple(moved, *relations), (ROOT, self.z))
        zeros = [ring.fraction(relation)[0] for relation in relations]
        sides = []
        for polynomial in ring.fraction(moved):
            parts = ring.by_powers(polynomial).items()
            kept = {key: part for key, part in parts if all(part % zero != 0 for zero in zeros)}
            if ring.has_radicals:
                # The ring does not know that a root's square is its radicand.
                kept = {key: part for key, part in kept.items() if tidy(ring.expanded(part)) != 0}
            if not kept:
                return sympy.S.Zero, -sympy.oo
            order = max(kept)[0]
            terms = (ring.expanded(p) * self.z**j for (k, j), p in kept.items() if k == order)
            sides.append((sympy.Add(*terms), order))
        (top, above), (bottom, below) = sides
        return top / bottom, sympy.Integer(above - below)

    def _terms(self, parts: list[Summand], order: Expr) -> list[Term]:
        """The χ² variables that survive, with those of one coefficient added together."""
        dfs: dict[tuple[Expr, Point], Expr] = defaultdict(int)
        x = sympy.Dummy()
        for part in parts:
            leading = enumerate(map(self._leading, part.polynomial), 1)
            limits = [c if 2 * k == j * order else 0 for j, (c, k) in leading]
            for factor, count in factors(polynomial_of([1, *limits], x), x)[1]:
                if factor.has(x) and factor != x:
                    for root in self._roots(coefficients_of(factor, x)):
                        dfs[root] += count * part.df
        return [Term(coefficient, tidy(df), turn) for (coefficient, turn), df in dfs.items()]

    def _roots(self, polynomial: list[Expr]) -> Iterator[tuple[Expr, Point]]:
        """Each root of an irreducible polynomial, with where it turns."""
        _, *rest = (self._tidy((-1) ** j * c / polynomial[0]) for j, c in enumerate(polynomial))
        if len(rest) == 1:
            yield rest[0], self.signs.turn(rest[0], self.z, self.window)
            return
        if len(rest) == 2:
            total, product = rest
            left, right = (self._signs_of_two(total, product, side) for side in (0, 1))
            if left[0] == right[0] or left[1] == right[1]:
                radius = self.signs.square_root(total**2 / 4 - product, self.z)
                for side, before, after in zip((-1, 1), left, right, strict=True):
                    # The one root that turns takes the product through zero with it.
                    turn = self.window[before > 0]
                    if before != after:
                        turn = self.signs.turn(-side * product, self.z, self.window)
                    yield self._tidy(total / 2) + side * radius, turn
                return
        raise InputError(
            f"The limit's coefficients are roots of degree {len(rest)}, whose signs cannot be "
            f"decided. {AT_A_LARGE_SIZE}"
        )

    def _signs_of_two(self, total: Expr, product: Expr, side: int) -> tuple[int, int]:
        if self.signs.near(product, self.z, self.window, side) < 0:
            return -1, 1
        sign = self.signs.near(total, self.z, self.window, side)
        return sign, sign

    def _tidy(self, expression: Expr) -> Expr:
        return tidy(expression, self.z, self.signs.lam)


def placed(expression: Expr, values: dict[Expr, Expr]) -> Expr:
    """With these values put in. Long ones stay as they are, as sympy would ponder them for ages."""
    nodes = sympy.preorder_traversal(sympy.Tuple(*values.values()))
    is_short = next(itertools.islice(nodes, _SHORT, None), None) is None
    with contextlib.nullcontext() if is_short else sympy.evaluate(False):
        return expression.xreplace(values)


def _leading_with_radicals(expression: Expr) -> tuple[Expr, Expr]:
    positive = {symbol: sympy.Dummy(positive=True) for symbol in expression.free_symbols}
    small = positive[ROOT]
    term = sympy.gruntz(expression.xreplace(positive), small, sympy.oo)
    term = term.xreplace({dummy: symbol for symbol, dummy in positive.items()})
    if term.has(sympy.oo, -sympy.oo):
        return term.xreplace({sympy.oo: 1, -sympy.oo: -1}), sympy.S.One
    return term, sympy.S.Zero
