"""The names that a report gives to recurring parts, kept apart from the user's own symbols."""

from __future__ import annotations

import re
from collections.abc import Collection

import sympy
from sympy import Expr


class Notation:
    def __init__(self, symbols: Collection[Expr]) -> None:
        # n1 and n_1 print alike.
        self._taken = {re.sub(r"[\d_]+$", "", str(symbol)) for symbol in symbols}

    def letter(self, wanted: str) -> str:
        """The letter, with sympy's mark for a tilde if the user has it."""
        while wanted in self._taken:
            wanted += "tilde"
        return wanted

    def symbol(self, letter: str, index: int | str | None = None) -> Expr:
        return sympy.Symbol(self.letter(letter) + ("" if index is None else f"_{index}"))

    def function(self, letter: str) -> type[sympy.Function]:
        return sympy.Function(self.letter(letter))
