"""The values that a family's symbols may take, and the signs of expressions there."""

from __future__ import annotations

import copy
import math
import random
from collections.abc import Iterable
from functools import cached_property

import sympy
from sympy import Expr, Rel
from sympy.logic.boolalg import Boolean

from exactsar.base.errors import InputError, listing
from exactsar.symbolic.algebra import factors, is_rational, product, tidy

# Numbers only choose between exact alternatives, such as which root is which.
DIGITS = 120
# Values at the witness that agree this far belong to one exact number.
SAME = sympy.Rational(1, 10 ** (DIGITS // 3))
# A witness is drawn over a prime, so that nothing cancels, and from ranges of several widths.
_PRIME, _REACHES, _ATTEMPTS = 1_000_003, (4, 1, 30, 1000), 500
# From here up, an order that is read at the witness is that of large sizes.
_LARGE = 100
# A size this many times its witness has passed every other.
_FAR = 10**9


class Domain:
    """The values of a family's symbols: whole positive sizes and positive links, within bounds.

    Each symbol is written in variables that range freely from zero up. A polynomial in those whose
    coefficients share a sign has that sign everywhere, which proves most signs. Any other sign is
    read at one admissible point and joins `assumptions`, so no result silently depends on it.
    """

    def __init__(
        self, sizes: Iterable[Expr], links: Iterable[Expr] = (), *, prefers_large: bool = False
    ) -> None:
        self._prefers_large = prefers_large
        self._shift = {symbol: sympy.Dummy(positive=True) for symbol in sorted(links, key=str)}
        self._shift |= {
            symbol: 1 + sympy.Dummy(nonnegative=True) for symbol in sorted(sizes, key=str)
        }
        self._unabsorbed: list[Expr] = []
        self._bounds: list[Rel] = []
        self._orders: list[Rel] = []
        self._counts: list[Rel] = []
        self._distinct: list[Rel] = []

    @property
    def symbols(self) -> list[Expr]:
        return list(self._shift)

    @property
    def assumptions(self) -> tuple[Rel, ...]:
        return tuple(dict.fromkeys([*self._bounds, *self._orders, *self._counts, *self._distinct]))

    @property
    def out_of_order(self) -> Boolean:
        """The condition that some order taken for granted is reversed."""
        return sympy.Or(*(relation.gts < relation.lts for relation in self._orders))

    @property
    def emptied(self) -> Boolean:
        """The condition that some χ² variable has no degrees of freedom after all."""
        return sympy.Or(*(relation.gts <= relation.lts for relation in self._counts))

    def bound(self, lesser: Expr | int, greater: Expr, *, strict: bool = False) -> None:
        """Order two whole numbers, unless their order is already known."""
        difference = sympy.sympify(greater - lesser)
        if difference.is_number or self._proved(difference + int(not strict)):
            return
        relation = _relation(sympy.Lt if strict else sympy.Le, difference)
        self._bounds.append(relation)
        self._orders += [relation] * strict
        slack = (difference - int(strict)).xreplace(self._shift).expand()
        for free in sorted(slack.free_symbols, key=lambda symbol: symbol.dummy_index):
            rate = slack.diff(free)
            least = (free - slack / rate).expand()
            if rate.is_number and rate > 0 and least.is_nonnegative:
                self._shift = {s: v.subs(free, free + least) for s, v in self._shift.items()}
                return
        self._unabsorbed.append(difference)

    @cached_property
    def witness(self) -> dict[Expr, Expr]:
        """One admissible point, at which nothing vanishes by accident."""
        draw = random.Random(0)
        free = set().union(*(value.free_symbols for value in self._shift.values()))
        ordered = sorted(free, key=lambda symbol: symbol.dummy_index)
        for attempt in range(_ATTEMPTS):
            reach = _REACHES[attempt % len(_REACHES)] * 10**6
            draws = [sympy.Rational(draw.randrange(1, reach), _PRIME) for _ in ordered]
            # Where an order must be assumed, p < q is the less surprising one.
            values = dict(zip(ordered, draws if attempt else sorted(draws), strict=True))
            if self._prefers_large and attempt % (2 * len(_REACHES)) < len(_REACHES):
                values = {v: x if v.is_positive else _LARGE * (1 + x) for v, x in values.items()}
            point = {symbol: value.xreplace(values) for symbol, value in self._shift.items()}
            if all(difference.xreplace(point) > 0 for difference in self._unabsorbed):
                return point
        raise InputError(
            f"No sizes satisfy {listing(self._bounds, 12)}. Symbolic group sizes are taken as "
            "ascending in the order given, so list them from the smallest."
        )

    def value(self, expression: Expr, at: dict[Expr, Expr] | None = None) -> Expr:
        """The expression as a number at the witness."""
        return sympy.sympify(expression).xreplace(self.witness | (at or {})).evalf(DIGITS)

    def is_zero(self, expression: Expr) -> bool:
        """Whether it vanishes at the witness, where nothing does by accident."""
        return bool(abs(self.value(expression)) <= SAME)

    def sign(self, expression: Expr) -> int:
        """−1, 0 or 1 throughout the domain, which is narrowed if it has to be."""
        constant, powers = factors(expression)
        sign = int(sympy.sign(constant))
        for factor, power in powers:
            found = self._proved(factor)
            if not found:
                found = int(sympy.sign(self.value(factor)))
                self._orders.append(_relation(sympy.Lt, found * factor))
            sign *= found ** abs(power)
        return sign

    def require_positive(self, count: Expr) -> None:
        """Record that a number of degrees of freedom is not zero, unless that is certain."""
        constant, powers = factors(count)
        signs = {factor: self._proved(factor) for factor, _ in powers}
        unknown = [factor for factor, sign in signs.items() if not sign]
        if len(unknown) > 1 and all(self._proved(factor + 1) > 0 for factor in unknown):
            self._counts += [_relation(sympy.Lt, factor) for factor in unknown]
        elif unknown:
            rest = product([(signs[f] or f, power) for f, power in powers], sympy.sign(constant))
            self._counts.append(_relation(sympy.Lt, rest))

    def require_distinct(self, first: Expr, second: Expr) -> None:
        """Record that two numbers of one sign differ, unless that is certain."""
        for factor, power in factors(first**2 - second**2)[1]:
            if power > 0 and not self._proved(factor):
                self._distinct.append(sympy.Ne(*_relation(sympy.Lt, factor).args, evaluate=False))

    def order(self, lesser: Expr, greater: Expr) -> None:
        """Make sure of an order that holds at the witness."""
        difference = greater - lesser
        if difference.is_number:
            return
        if is_rational(difference):
            self.sign(difference)
        else:
            self._orders.append(sympy.Lt(lesser, greater, evaluate=False))

    def known_sign(self, expression: Expr) -> int:
        """The sign if it is the same throughout the domain for certain, and otherwise zero."""
        constant, powers = factors(expression)
        return int(sympy.sign(constant)) * math.prod(self._proved(f) ** abs(k) for f, k in powers)

    def keep_sign(self, expression: Expr) -> None:
        """Make sure of the sign that an expression has at the witness."""
        if not self.is_zero(expression):
            self.order(sympy.S.Zero, sympy.sign(self.value(expression)) * expression)

    def with_positive(self, symbol: Expr) -> Domain:
        """A domain in which to prove signs, with one more symbol that takes any positive value."""
        wider = copy.copy(self)
        wider._shift = self._shift | {symbol: sympy.Dummy(positive=True)}
        wider.witness = self.witness | {symbol: sympy.Rational(10**6, _PRIME)}
        return wider

    def narrowed(self) -> Domain:
        """A copy that takes no later assumptions, and proves signs from the present ones too."""
        _ = self.witness
        other = copy.copy(self)
        other._bounds, other._orders, other._counts, other._unabsorbed = [], [], [], []
        links = [s for s, value in self._shift.items() if value.is_Symbol]
        for relation in (*self._orders, *self._counts):
            gap = (relation.gts - relation.lts).expand()
            if not gap.has(*links) and is_rational(gap) and gap.is_polynomial():
                other.bound(0, gap, strict=True)
        other._bounds, other._orders, other._counts = [*self.assumptions], [], []
        return other

    def require_unbounded(self, symbol: Expr) -> None:
        """Refuse to let a symbol grow past a size that was taken to be larger."""
        far = self.witness | {symbol: self.witness.get(symbol, 1) * _FAR}
        for relation in self.assumptions:
            if relation.xreplace(far) == sympy.false:
                raise InputError(
                    f"{symbol} cannot grow alone, as {relation}. Let the sizes grow together by "
                    "writing them in one symbol, as in groups([m, 2 * m])."
                )

    def largest(self, values: Iterable[Expr]) -> Expr:
        ranked = sorted({tidy(value) for value in values}, key=self.value)
        for other in ranked[:-1]:
            self.order(other, ranked[-1])
        return ranked[-1]

    def _proved(self, polynomial: Expr) -> int:
        if polynomial.is_number:
            return int(sympy.sign(polynomial.evalf(DIGITS)))
        if not polynomial.free_symbols <= set(self._shift):
            return 0
        shifted = polynomial.xreplace(self._shift).expand()
        return 1 if _all_positive(shifted) else -1 if _all_positive(-shifted) else 0


def _all_positive(expanded: Expr) -> bool:
    terms = sympy.Add.make_args(expanded)
    return all(term.is_nonnegative for term in terms) and any(term.is_positive for term in terms)


def _relation(kind: type[Rel], positive: Expr) -> Rel:
    """That an expression is positive, with its negative terms moved to the other side."""
    terms = sympy.Add.make_args(positive)
    lesser = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
    relation = kind(lesser, positive + lesser, evaluate=False)
    return relation.reversed if lesser.is_number else relation
