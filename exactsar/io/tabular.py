"""Tables and documents as plain values, which `render.py` turns into each format."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple, TypeAlias

Row: TypeAlias = Sequence[str]

# Below this a float is about to lose digits, and then to underflow.
_LEAST_PVALUE = 1e-300


class Words(str):
    """A cell that is text, although its column holds numbers."""


class Column(NamedTuple):
    """A column's head, and how to set its cells.

    LaTeX sets the symbols in "prose" as mathematics, keeps a "name" as it is written, and gives a
    "number" such as 1.5e-30 its power of ten. Prose and names are escaped in every format.
    """

    head: str = ""
    holds: Literal["prose", "name", "number"] = "prose"
    align: Literal["left", "right", "centre"] = "right"
    # The least width in text. Rows that are streamed cannot widen their columns.
    width: int = 0
    # LaTeX to stand for the head.
    symbol: str = ""


class Tabular(NamedTuple):
    """Rows of finished strings, so that no format can lose a digit. Heads may all be empty."""

    columns: Sequence[Column]
    rows: Sequence[Row] = ()
    # The spaces between columns in text.
    gap: int = 3
    # For a table whose last column holds sentences: the length of a line of text.
    wrap: int | None = None
    # For a table in a journal's style: the rows that have a rule above them.
    rules: Collection[int] | None = None

    @classmethod
    def labelled(cls, heads: Row, rows: Sequence[Row], gap: int = 3) -> Tabular:
        """Labels flush left, and then figures flush right."""
        return cls([Column(heads[0], align="left"), *map(Column, heads[1:])], rows, gap)


class Document(NamedTuple):
    """A title, a line of figures such as "n = 49", tables, and notes."""

    title: str
    figures: Sequence[str] = ()
    tables: Sequence[Tabular] = ()
    notes: Sequence[str] = ()


def decimals_for(spread: float) -> int:
    """As many as show two digits of an uncertainty.

    >>> decimals_for(0.00042), decimals_for(7.3), decimals_for(1200)
    (5, 1, 0)
    """
    return max(0, 1 - math.floor(math.log10(spread)))


def pvalue_text(p: float, log_p: float = -math.inf, digits: int = 3) -> str:
    """A p-value for a reader, taken from its logarithm where it underflows.

    >>> pvalue_text(0.05), pvalue_text(0.0, -1000), pvalue_text(0.0)
    ('0.0500', '5.08e-435', '< 1e-300')
    """
    if p > _LEAST_PVALUE:
        return f"{p:#.{digits}g}"
    if math.isinf(log_p):
        return f"< {_LEAST_PVALUE}"
    exponent, fraction = divmod(log_p / math.log(10), 1)
    return f"{10**fraction:.2f}e{exponent:.0f}"
