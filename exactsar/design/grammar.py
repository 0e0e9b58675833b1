"""formulaic's parser, with a limit on the terms that a formula expands to.

This module loads formulaic, so import it only when a formula needs it.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Sequence
from functools import partial

from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term

from exactsar.base.errors import InputError

# A product of m columns has 2^m − 1 terms. The parser reaches this many within a second.
MOST_TERMS = 5_000


class Grammar(DefaultOperatorResolver):
    """The operators of a formula in which "." stands for the columns `available`."""

    def __init__(self, available: Sequence[str]) -> None:
        super().__init__()
        self._available = available
        self.met_dot = False
        # Powers such as x**2, which cross a term with itself and so leave it as it was.
        self.idle_powers: list[str] = []

    def parse(self, text: str) -> Formula:
        return Formula(text, _parser=DefaultFormulaParser(operator_resolver=self))

    @property
    def operators(self) -> list[Operator]:
        operators = [copy.copy(operator) for operator in super().operators]
        for operator in operators:
            if operator.symbol == ".":
                operator._to_terms = self._dot
            elif operator.symbol in ("**", "^"):
                operator._to_terms = self._power
            elif operator.symbol in ("*", ":"):
                operator._to_terms = partial(_within_limit, operator._to_terms)
        return operators

    def _dot(self) -> OrderedSet:
        self.met_dot = True
        return OrderedSet(Term([Factor(name, eval_method="lookup")]) for name in self._available)

    def _power(self, terms: OrderedSet, exponent: OrderedSet) -> OrderedSet:
        """formulaic would list all len(terms)**exponent products before it merged the repeats."""
        written = " + ".join(map(str, exponent))
        if not written.isdecimal() or int(written) < 1:
            raise ValueError("outside I(), the exponent of ** must be a positive whole number")
        if len(terms) == 1 and int(written) > 1:
            self.idle_powers.append(f"{next(iter(terms))}**{written}")
        crossed = terms
        for _ in range(min(int(written) - 1, len(terms))):
            crossed = _products(crossed, terms)
        return crossed


def _products(left: OrderedSet, right: OrderedSet) -> OrderedSet:
    found: dict[Term, None] = {}
    for one, other in itertools.product(left, right):
        found[one * other] = None
        if len(found) > MOST_TERMS:
            raise InputError(
                f"The formula's interactions expand to more than the limit of {MOST_TERMS:,} "
                "terms. Cross fewer columns, or lower the power: (a + b + c)**2 gives the pairs."
            )
    return OrderedSet(found)


def _within_limit(
    expand: Callable[[OrderedSet, OrderedSet], OrderedSet], left: OrderedSet, right: OrderedSet
) -> OrderedSet:
    _products(left, right)
    return expand(left, right)
