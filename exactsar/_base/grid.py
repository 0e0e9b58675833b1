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

from exactsar._base.errors import InputError
from exactsar._base.numerals import MISSING, looks_numeric
from exactsar._base.text import Source, excerpt
from exactsar._base.types import Array

# The line on which a row starts, and its cells.
Row: TypeAlias = tuple[int, list[str]]

TEXT = np.dtypes.StringDType()
# In order of preference: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = ("\t", ";", "|", ",", " ")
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
        separator = _detect(source, text) if separator is None else _named(separator)
        return cls.of_rows(source, _rows(source, text, separator), separator)

    @classmethod
    def of_rows(cls, source: Source, rows: Iterable[Row], separator: str | None = None) -> Grid:
        filled = (row for row in rows if "".join(row[1]).strip())
        sample = list(islice(filled, _SAMPLE_ROWS))
        if not sample:
            raise source.error(1, "the table is empty. Check that it was saved.")
        width = _usual_width(sample)[0]
        start = _first_row(sample, width)
        line, header = sample[start]
        # R leaves out the header's cell above the row names.
        if len(header) == width - 1:
            padded = all(not cells[-1].strip() for _, cells in sample[start + 1 :])
            header = [*header, ""] if padded else ["", *header]
        width = len(header) if all(map(str.strip, header[-1:])) else min(width, len(header))
        body = _rectangular(source, chain([(line, header)], sample[start + 1 :], filled), width)
        blocks, lines = [], []
        while chunk := list(islice(body, _CHUNK_CELLS // width + 1)):
            lines.append(np.array([row[0] for row in chunk]))
            blocks.append(np.strings.strip(np.array([row[1] for row in chunk], dtype=TEXT)))
        cells = np.concatenate(blocks)
        used = (cells != "").any(axis=0)
        return cls(
            source, cells if used.all() else cells[:, used], np.concatenate(lines), separator
        )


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
    scores = {}
    for separator in _SEPARATORS:
        sample: list[Row] = []
        try:
            rows = (row for row in _rows(source, text, separator) if any(row[1]))
            sample.extend(islice(rows, _SAMPLE_ROWS))
        except InputError:
            pass  # The rows before the fault still count, and reading the file will report it.
        split = [row for row in sample if len(row[1]) > 1]
        # In "1, 2, 3" the spaces are padding.
        padding = separator == " " and any(cells[0][-1:] in ",;|" for _, cells in split[-2:])
        if split and not padding:
            scores[separator] = _usual_width(split)[1]
    return max(scores, key=scores.__getitem__, default=",")


def _usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it. Notes of one cell do not count."""
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts.items(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))


def _first_row(sample: list[Row], width: int) -> int:
    """Where the table starts, below any title."""
    words = [[cell.strip() for cell in cells if cell.strip()] for _, cells in sample]
    used = max(
        len(row) for row, (_, cells) in zip(words, sample, strict=True) if len(cells) == width
    )
    wide = [
        i
        for i, row in enumerate(words)
        if len(row) >= min(2, used) and 2 * len(row) > used and len(sample[i][1]) >= used - 1
    ]
    fitting = [i for i in wide if len(sample[i][1]) >= used and not words[i][0].startswith("#")]
    data = next((i for i in fitting if any(map(looks_numeric, words[i]))), None)
    if data is None:
        return (fitting or wide)[0]
    above = [i for i in wide if i < data and not MISSING.intersection(words[i])]
    # A title can hold separators too. The header is the fullest row, and the nearest of those.
    start = max(above, key=lambda i: (min(len(words[i]), used), i), default=data)
    # A row of data is never a title, however many cells it lacks.
    while start == data and start and looks_numeric(words[start - 1][0]):
        start = data = start - 1
    return start


def _rectangular(source: Source, rows: Iterable[Row], width: int) -> Iterator[Row]:
    footer: list[Row] = []
    for row in rows:
        line, cells = row
        if width > 1 and not any(cells[1:2]) and _is_note(cells, width):
            footer.append(row)
            continue
        if footer:
            yield from (_fitted(source, note, width) for note in footer if note[1][0][0] != "#")
            footer.clear()
        yield row if len(cells) == width else _fitted(source, row, width)
    for line, cells in footer[:1]:
        if not cells[0].startswith("#"):
            source.warn(line, f"{excerpt(cells[0])} is below the table, and was read as a note.")


def _is_note(cells: list[str], width: int) -> bool:
    """Whether a row is one phrase, such as "Source: census"."""
    phrase = cells[0].strip()
    alone = not "".join(cells[1:]).strip()
    return alone and (phrase.startswith("#") or (" " in phrase and (width > 2 or len(cells) == 1)))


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
