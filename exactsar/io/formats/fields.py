"""Counts, numbers and ids in a weights file, with errors that name the line."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from exactsar.base import ids
from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.io import numerals
from exactsar.io.cells import TEXT, Row
from exactsar.io.decoding import Source, excerpt

# Ids such as 2A and 101.02 are at home among numbers.
_CODE = re.compile(r"(?=\D*\d)[\w.-]+")
# A header may count this many units, most of them islands, before it is taken for damaged.
_FREE_UNITS, _UNITS_PER_ENTRY = 10_000, 10


def words_by_line(text: str) -> Iterator[Row]:
    """The words of each line that has any."""
    lines = enumerate(re.finditer(r".*\n?", text), 1)
    return ((number, words) for number, line in lines if (words := line[0].split()))


def unexpected(source: Source, row: Row, what: str, advice: str = "") -> Exception:
    """The error for a line that holds something else than `what`."""
    found = excerpt(" ".join(row[1]))
    return source.error(row[0], f"expected {what}, but found {found}. {advice}".rstrip())


def read_count(source: Source, line: int, text: str, what: str, least: int = 0) -> int:
    count = ids.whole(text)
    if count is None or count < least:
        raise unexpected(source, (line, [text]), f"{what}, a whole number from {least} up")
    return count


def read_numbers(
    source: Source, cells: Array | list[str], lines: Array, decimal: str | None
) -> Array:
    """A column or a matrix of weights, whose row i was written on `lines[i]`."""
    cells = np.asarray(cells, dtype=TEXT)
    mark = decimal or numerals.shown_mark(cells)
    if mark is None and (commas := numerals.where(lambda cell: "," in cell, cells)).any():
        place = tuple(np.argwhere(commas)[0])
        if numerals.has_two_readings(cells[place]):
            raise source.error(
                lines[place[0]],
                f"the comma in {excerpt(cells[place])} may mark decimals or thousands. Give "
                'decimal="," or "." (--weights-decimal).',
            )
    values = numerals.parse_all(cells, mark or ".")
    if values is None:
        place = next(p for p, c in np.ndenumerate(cells) if numerals.parse(c, mark or ".") is None)
        raise source.error(
            lines[place[0]],
            f"the weight {excerpt(cells[place])} is not a number. Write 0 where there is no link.",
        )
    return values


def unit_ids(
    source: Source, texts: Sequence[str], lines: Sequence[int | None] | Array
) -> list[Hashable]:
    """The ids of a file that lists each unit once."""
    labels = ids.typed(texts)
    seen: set[Hashable] = set()
    for label, line in zip(labels, lines, strict=True):
        if label in seen:
            raise source.error(
                line,
                f"unit {listing([label])} is a duplicate of an earlier one. "
                "Give each unit its own id.",
            )
        seen.add(label)
    return labels


def require_plausible(source: Source, line: int | None, count: int, evidence: int) -> None:
    """Refuse a header that would have us allocate far more than the file holds."""
    if count > _FREE_UNITS + _UNITS_PER_ENTRY * evidence:
        raise source.error(
            line,
            f"the header counts {count:,} units, far more than the file holds. Correct it, or "
            "copy the file again if it was cut short.",
        )


def check_names(
    source: Source, texts: list[str], pairs: tuple[list[str], list[str]], lines: Array
) -> None:
    """Warn of slips among ids. In a list of links, any text would pass for one more unit."""

    def line_of(text: str) -> int:
        return int(lines[min(side.index(text) for side in pairs if text in side)])

    words = [text for text in texts if not _CODE.fullmatch(text) and ids.whole(text) is None]
    if 0 < len(words) < sum(map(str.isdecimal, texts)):
        if missing := [word for word in words if word in numerals.MISSING]:
            raise source.error(
                line_of(missing[0]), f"the id {missing[0]!r} is a missing value. Remove the link."
            )
        source.warn(
            line_of(words[0]),
            f"{excerpt(words[0])} was read as a unit, although most ids are numbers. Correct it "
            "if it is a slip.",
        )
    seen: dict[Hashable, Hashable] = {}
    for text, unit in zip(texts, ids.typed(texts), strict=True):
        # Wide digits and unbreakable spaces look like the plain ones.
        plain = " ".join(unicodedata.normalize("NFKC", text).split())
        if (twin := seen.setdefault(ids.by_value(plain), unit)) != unit:
            source.warn(
                line_of(text),
                f"the ids {twin!r} and {unit!r} were read as two units. If they are one, spell "
                "them alike.",
            )
            return
