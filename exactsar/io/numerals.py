"""Numbers as people write them: decimal commas, separated thousands, marks for missing values."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

import numpy as np

from exactsar.base.types import Array

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# Codes among which "NA" is at home, as Namibia or North America.
_CODE = re.compile("[A-Z]{2,5}")
_SPACES = "[ '’\u00a0\u202f\u2009]"
_NUMERIC = re.compile(
    rf"[+\-−(]?[$€£¥]? ?[+\-−]?[.,]?\d(?:[\d.,]|{_SPACES}(?=\d))*(?:[eE][+-]?\d+)? ?[%$€£¥)\-]?"
)
_TWO_READINGS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:{_SPACES}\d{{3}})+)"
    body = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+\-−]?(?:{body})(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    mark: str.maketrans({"−": "-", mark: ".", **dict.fromkeys(other + _SPACES[1:-1])})
    for mark, other in (".,", ",.")
}


def looks_numeric(text: str) -> bool:
    """Whether a person would take this for a number, in any style and with any unit sign."""
    return _NUMERIC.fullmatch(text) is not None


def are_codes(texts: Collection[str]) -> bool:
    """Whether most are like "ZA" or "EMEA"."""
    return 2 * sum(_CODE.fullmatch(text) is not None for text in texts) >= len(texts)


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells under one decimal mark, or None.

    >>> parse("1.234,5", ","), parse("1,234.5", "."), parse("1,5", ".")
    (1234.5, 1234.5, None)
    """
    return float(text.translate(_PLAIN[decimal])) if _GRAMMARS[decimal].fullmatch(text) else None


def has_two_readings(text: str) -> bool:
    """Whether it is like "1,234": a little over one in Paris, and over a thousand in London."""
    return _TWO_READINGS.fullmatch(text) is not None


def where(test: Callable[[str], object], cells: Array) -> Array:
    """A mask of the cells that pass a test."""
    return np.fromiter(map(test, cells.flat), bool, cells.size).reshape(cells.shape)


def has_mark(text: str) -> bool:
    return "." in text or "," in text


def shown_mark(cells: Array) -> str | None:
    """The decimal mark, from the first cell that is a number under only one of the two."""
    for cell in filter(has_mark, cells.flat):
        marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def parse_all(cells: Array, decimal: str) -> Array | None:
    """An array of text as floats, or None if some cell is not a number."""
    odd = ("_",) if decimal == "." else ("_", ".")
    text = "".join(cells.flat)
    if not any(mark in text for mark in odd):
        plain = cells.flat if decimal == "." else (cell.replace(",", ".") for cell in cells.flat)
        try:
            return np.fromiter(map(float, plain), float, cells.size).reshape(cells.shape)
        except ValueError:
            pass  # The slow way below knows more spellings.
    values = np.empty(cells.size)
    for i, cell in enumerate(cells.flat):
        if (value := parse(cell, decimal)) is None:
            return None
        values[i] = value
    return values.reshape(cells.shape)
