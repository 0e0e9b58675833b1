"""The text that Stata's `spmatrix export` and `spmat export` write."""

from __future__ import annotations

import numpy as np

from exactsar.base import ids
from exactsar.io.cells import TEXT, Row
from exactsar.io.decoding import Source
from exactsar.io.formats import fields, file_links
from exactsar.io.formats.file_links import FileLinks, Options


def read(source: Source, text: str, options: Options) -> FileLinks:
    """The count, then for each unit its row of the matrix or its neighbours, after its id."""
    (line, header), *rows = fields.words_by_line(text)
    n = fields.read_count(source, line, header[0], "the number of units", 1)
    if len(rows) != n:
        raise source.error(
            rows[min(n, len(rows) - 1)][0] if rows else line,
            f"the header counts {n:,} units, but {len(rows):,} line(s) follow. Correct the count, "
            "or copy the file again if it is truncated.",
        )
    width = len(rows[0][1])
    if width == n + 1 or (width == n and _lacks_ids(rows)):
        return _matrix(source, rows, width, options)
    units = [(line, words[0]) for line, words in rows]
    return file_links.of_neighbours(source, units, [(line, words[1:]) for line, words in rows])


def _lacks_ids(rows: list[Row]) -> bool:
    """With `noid` a row starts with a weight, and the first row with the diagonal's zero."""
    return all(ids.by_value(words[i]) == 0 for i, (_, words) in enumerate(rows) if i < len(words))


def _matrix(source: Source, rows: list[Row], width: int, options: Options) -> FileLinks:
    for line, words in rows:
        if len(words) != width:
            raise source.error(
                line,
                f"{len(words):,} value(s) where the first row has {width:,}. Correct the line, or "
                "copy the file again if it is truncated.",
            )
    cells = np.array([words for _, words in rows], dtype=TEXT)
    lines, n = np.array([line for line, _ in rows]), len(rows)
    labels = fields.unit_ids(source, cells[:, 0].tolist(), lines) if width > n else None
    matrix = fields.read_numbers(source, cells[:, -n:], lines, options.decimal)
    return FileLinks.of_matrix(source, matrix, labels, lines)
