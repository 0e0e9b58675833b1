"""When two spellings of an id name the same unit."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

# A whole number as programs write it: 7, 7.0 from a spreadsheet, 1e+05 from R.
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,39})([.,]0{1,40})?|-?[0-9](\.[0-9]{1,40})?[eE]\+[0-9]{2}")
_NUMBER = re.compile(r"[+-]?[0-9]{1,40}(\.[0-9]{0,40})?")


def whole(text: str) -> int | None:
    """The integer that `text` spells. A leading zero makes it a code, not a number.

    >>> whole("7"), whole("7.00"), whole("1e+05"), whole("07")
    (7, 7, 100000, None)
    """
    if not _WHOLE.fullmatch(text):
        return None
    if text.isdigit():
        return int(text)
    numerator, denominator = Decimal(text.replace(",", ".")).as_integer_ratio()
    return numerator if denominator == 1 else None


def typed(texts: Sequence[str]) -> list[Hashable]:
    """A file's ids: integers if all of them are, and otherwise the text as written."""
    numbers: list[Hashable] = [whole(text) for text in texts]
    return list(texts) if None in numbers else numbers


def by_value(label: Hashable) -> Hashable:
    """One key for 1, 1.0, "1", "01" and " 1", and for text that differs in outer spaces."""
    if type(label) is int or not isinstance(label, str | float):
        return label
    text = str(label).strip()
    if (number := whole(text)) is not None:
        return number
    if not _NUMBER.fullmatch(text):
        return text
    value = Decimal(text)
    return int(value) if value == int(value) else value


def column_order(
    side: Sequence[Hashable], top: Sequence[Hashable], key: Callable[[Hashable], Hashable]
) -> list[int]:
    """For each row's id, the column with the same `key`, or nothing if the two sets differ."""
    place = {key(label): j for j, label in enumerate(top)}
    is_same = len(place) == len(side) and place.keys() == set(map(key, side))
    return [place[key(label)] for label in side] if is_same else []
