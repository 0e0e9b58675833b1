"""The names that a report gives to recurring parts, kept apart from the user's own symbols."""

from __future__ import annotations

import re
from collections.abc import Collection

import sympy
from sympy import Expr


class Notation:
    def __init__(self, symbols: Collection[Expr]) -> None:
        self._plain = {str(symbol) for symbol in symbols}
        # n1 and n_1 print alike.
        found = (re.fullmatch(r"([^\d_]+)[\d_].*", name) for name in self._plain)
        self._indexed = {match[1] for match in found if match}

    def symbol(self, letter: str, index: int | str | None = None) -> Expr:
        """The letter, with sympy's mark for a tilde if the user has it."""
        while letter in (self._plain if index is None else self._indexed):
            letter += "tilde"
        return sympy.Symbol(letter if index is None else f"{letter}_{index}")

    @property
    def total(self) -> Expr:
        """The name for the number of units."""
        return self.symbol("N" if "n" in self._plain else "n")

    def function(self, letter: str) -> type[sympy.Function]:
        return sympy.Function(self.symbol(letter).name)
