"""Delimited text as a rectangle of cells, whatever its separator and whatever lies around it."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeAlias

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.io.decoding import Source, excerpt
from exactsar.io.numerals import MISSING, looks_numeric

# The line on which a row starts, and its cells.
Row: TypeAlias = tuple[int, list[str]]

# Python strings: indexing numpy's StringDType corrupts long text in many of its releases.
TEXT = object
# In order of preference: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_TOTALS = ("total", "totals", "total:", "grand total", "sum", "mean", "average")
_SAMPLE_ROWS = 200
_CHUNK_CELLS = 200_000


@dataclass(frozen=True)
class Grid:
    """A table without its title and blank rows. Its first row is the header, if it has one."""

    source: Source
    cells: Array
    lines: Array
    separator: str | None

    @classmethod
    def of_text(cls, source: Source, text: str, separator: str | None = None) -> Grid:
        if hint := re.match(r'"?sep=(.)"?\n', text):
            separator, text = separator or hint[1], text[hint.end() - 1 :]
        # A column of map outlines has cells far longer than the csv module expects.
        limit = csv.field_size_limit(2**31 - 1)
        try:
            separator = _detect(source, text) if separator is None else _named(separator)
            return cls.of_rows(source, _rows(source, text, separator), separator)
        finally:
            csv.field_size_limit(limit)

    @classmethod
    def of_rows(cls, source: Source, rows: Iterable[Row], separator: str | None = None) -> Grid:
        filled = (row for row in rows if "".join(row[1]).strip())
        sample = list(islice(filled, _SAMPLE_ROWS))
        if not sample:
            raise source.error(1, "the table is empty. Check that it was saved.")
        width = _usual_width(sample)[0]
        start = _first_row(sample, width)
        line, header = sample[start]
        if len(header) == width - 1:
            header = _completed(source, sample[start:], separator)
        width = len(header) if all(map(str.strip, header[-1:])) else min(width, len(header))
        rest = _rectangular(source, chain(sample[start + 1 :], filled), width)
        body = chain([_fitted(source, (line, header), width)], rest)
        blocks, lines = [], []
        while chunk := list(islice(body, _CHUNK_CELLS // width + 1)):
            lines.append(np.array([row[0] for row in chunk]))
            blocks.append(np.array([list(map(str.strip, row[1])) for row in chunk], dtype=TEXT))
        cells = np.concatenate(blocks)
        used = (cells != "").any(axis=0)
        return cls(
            source, cells if used.all() else cells[:, used], np.concatenate(lines), separator
        )


def _completed(source: Source, rows: list[Row], separator: str | None) -> list[str]:
    """A header that is one cell short of the rows below it."""
    (line, header), *body = rows
    if all(not cells[-1].strip() for _, cells in body):
        return [*header, ""]
    if separator == ",":
        raise source.error(
            line,
            "the header has one name fewer than the rows have cells. Add the name or, if a comma "
            'marks decimals, give separator=";" (--separator).',
        )
    source.warn(
        line,
        "the header is one name short, so the first column was read as row names, as R writes "
        "them. Name that column to confirm this.",
    )
    return ["", *header]


def _named(separator: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(separator), separator)
    if not isinstance(mark, str) or len(mark) != 1 or mark in '"\n\r':
        raise InputError(f'separator must be one character, "tab" or "space", not {separator!r}.')
    return mark


def _rows(source: Source, text: str, separator: str) -> Iterator[Row]:
    lines: Iterator[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The reader would take the rest of the file for one cell, so an empty line tests for that.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    total, line = text.count("\n") + (not text.endswith("\n")), 1
    try:
        for cells in reader:
            if cells and reader.line_num > total:
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise source.error(
            line, "a cell never ends. Close its quotation mark, or give the separator."
        ) from None


def _detect(source: Source, text: str) -> str:
    """The separator that gives the most rows the same number of cells."""
    scores = {"\t": 0.0}
    for separator in _SEPARATORS:
        sample: list[Row] = []
        try:
            rows = (row for row in _rows(source, text, separator) if any(row[1]))
            sample.extend(islice(rows, _SAMPLE_ROWS))
        except InputError:
            pass  # The rows before the fault still count, and reading the file will report it.
        if split := [row for row in sample if len(row[1]) > 1]:
            scores[separator] = float(_usual_width(split)[1])
            if separator == " ":
                scores[separator] = _score_of_spaces(scores[separator], sample)
    return max(scores, key=scores.__getitem__)


def _score_of_spaces(score: float, sample: list[Row]) -> float:
    """Spaces are padding in "1, 2, 3", and lie in any title. But they separate "1 2 0,5"."""
    last = [cell for _, cells in sample[-2:] for cell in cells]
    padded = any(cell.strip(",;|") != cell for cell in last)
    if padded or 2 * score <= len(sample):
        return -1
    return score + 0.5 * all(map(looks_numeric, last))


def _usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it. Notes of one cell do not count."""
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts.items(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))


def _first_row(sample: list[Row], width: int) -> int:
    """Where the table starts, below any title."""
    lengths = [len(cells) for _, cells in sample]
    words = [[cell.strip() for cell in cells if cell.strip()] for _, cells in sample]
    has_number = [any(map(looks_numeric, row)) for row in words]
    is_comment = [row[0].startswith("#") for row in words]
    used = max(len(row) for row, length in zip(words, lengths, strict=True) if length == width)
    # The header's first cell is empty above row names.
    filled = [len(row) + (sample[i][1] == ["", *row]) for i, row in enumerate(words)]
    wide = [i for i in range(len(sample)) if 2 * filled[i] > used and lengths[i] >= used - 1]
    fitting = [i for i in wide if lengths[i] >= used and not is_comment[i]]
    headers = [
        i
        for i in wide
        if not has_number[i]
        and (MISSING.isdisjoint(words[i]) or _heads_matrix(words[i], words[i + 1 :]))
        and (lengths[i] == width or not is_comment[i])
    ]
    numeric = [i for i in fitting if has_number[i]]
    if not numeric:
        first, *rest = fitting or wide
        # A line such as "Details,,Values" is a title, unless the gap runs down the table.
        is_title = _has_gap(sample[first]) and not any(_has_gap(sample[i]) for i in rest[:2])
        return rest[0] if rest and is_title else first
    data = numeric[0]
    # A title may hold a year, and as many separators as the header below it.
    is_title = data == wide[0] and used > 2 and not looks_numeric(words[data][0])
    if is_title and len(numeric) > 1 and numeric[1] - 1 in headers:
        data = numeric[1]
    if above := [i for i in headers if i < data]:
        # With one column of numbers, a stray word in the first row makes that look like a header.
        if sum(map(looks_numeric, words[data])) == 1 and above[-2:] == [data - 2, data - 1]:
            is_full = lengths[data - 2] == width and filled[data - 2] >= filled[data - 1]
            above = above[:-1] if is_full else above
        # A header has more different cells than a title above it, or a row of units below it.
        different = {i: filled[i] - len(words[i]) + len(set(words[i])) for i in above}
        return max(above, key=lambda i: (min(different[i], used), i))
    # A row of data is never a title, however many cells it lacks.
    while data and looks_numeric(words[data - 1][0]):
        data -= 1
    return data


def _has_gap(row: Row) -> bool:
    places = [k for k, cell in enumerate(row[1]) if cell.strip()]
    return places[-1] - places[0] >= len(places)


def _heads_matrix(words: list[str], below: list[list[str]]) -> bool:
    """Whether these are the ids of the rows below, so that "NA" among them is an id too."""
    side = {row[0] for row in below[: len(words)]}
    return (
        len(set(words)) == len(words) > 2
        and len(side & set(words)) >= min(len(words), _SAMPLE_ROWS // 2) - 1
    )


def _rectangular(source: Source, rows: Iterable[Row], width: int) -> Iterator[Row]:
    footer: list[Row] = []
    for row in rows:
        line, cells = row
        if width > 1 and _is_note(cells, width):
            footer.append(row)
            continue
        if footer:
            yield from (_fitted(source, note, width) for note in footer if note[1][0][0] != "#")
            footer.clear()
        yield row if len(cells) == width else _fitted(source, row, width)
    for line, cells in footer[:1]:
        if not cells[0].startswith("#"):
            source.warn(line, f"{excerpt(cells[0])} is below the table, and was left out.")


def _is_note(cells: list[str], width: int) -> bool:
    """Whether a row is a total, or one phrase such as "Source: census"."""
    phrase = cells[0].strip()
    if any(cells[1:2]) or "".join(cells[2:]).strip():
        return phrase.lower() in _TOTALS
    is_words = " " in phrase and (width > 2 or len(cells) == 1)
    return is_words or phrase.startswith(("#", "```")) or phrase.lower() in _TOTALS


def _fitted(source: Source, row: Row, width: int) -> Row:
    line, cells = row
    if len(cells) < width or "".join(cells[width:]).strip():
        advice = (
            "Fill in the row; the file may have been cut short."
            if len(cells) < width
            else "Put quotation marks around a cell that holds the separator."
        )
        raise source.error(line, f"{len(cells)} cell(s) where the table has {width}. {advice}")
    return line, cells[:width]
