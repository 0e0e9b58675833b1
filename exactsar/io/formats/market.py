"""MatrixMarket files. scipy's reader names no lines, and trusts the sizes in the header."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterator

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.io.cells import Row
from exactsar.io.decoding import Source
from exactsar.io.formats import fields
from exactsar.io.formats.fields import unexpected
from exactsar.io.formats.file_links import FileLinks, Options
from exactsar.weights.links import Links

_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|skew-symmetric)"
)
# The format has no ids, so we write ours in a comment that other programs skip.
_OURS = "%exactsar"
_VERSION = 1


def read(source: Source, text: str, options: Options) -> FileLinks:
    """A banner, comments, the sizes, then the entries by position or column after column."""
    (line, words), *rest = fields.words_by_line(text)
    banner = _BANNER.fullmatch(" ".join(words).lower())
    rows = [row for row in rest if not row[1][0].startswith("%")]
    if banner is None or not rows or banner.groups()[:2] == ("array", "pattern"):
        what = '"%%MatrixMarket matrix coordinate real general" or the like, and then the sizes'
        raise unexpected(source, (line, words), what, "Weights must be real numbers.")
    layout, field, symmetry = banner.groups()
    n, entries = _entries(source, rows, layout, field, symmetry)
    lines = np.array([line for line, _ in entries], dtype=int)
    if layout == "coordinate":
        i, j = (_indices(source, entries, k, n) for k in (0, 1))
    elif symmetry == "general":
        j, i = np.divmod(np.arange(n * n), n)
    else:
        j, i = np.triu_indices(n, int(symmetry != "symmetric"))
    values = np.ones(len(entries))
    if field != "pattern":
        values = fields.read_numbers(source, [w[-1] for _, w in entries], lines, options.decimal)
    if symmetry != "general":
        off, sign = i != j, 1 if symmetry == "symmetric" else -1
        i, j = np.r_[i, j[off]], np.r_[j, i[off]]
        values, lines = np.r_[values, sign * values[off]], np.r_[lines, lines[off]]
    labels, id_column = _our_ids(source, text, n)
    return FileLinks(source, n, labels, i, j, values, lines, id_column)


def _entries(
    source: Source, rows: list[Row], layout: str, field: str, symmetry: str
) -> tuple[int, list[Row]]:
    (line, words), *entries = rows
    sizes = [fields.read_count(source, line, word, "a size") for word in words]
    if len(sizes) != 2 + (layout == "coordinate") or not 0 < sizes[0] == sizes[1]:
        raise unexpected(source, (line, words), "the sizes of a square matrix")
    n = sizes[0]
    fields.require_plausible(source, line, n, len(entries))
    stored = {"general": n * n, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    count, width = (stored, 1) if layout == "array" else (sizes[2], 2 + (field != "pattern"))
    if len(entries) != count:
        raise source.error(
            rows[min(count + 1, len(entries))][0],
            f"the header counts {count:,} entries, but {len(entries):,} follow. Correct the "
            "count, or copy the file again if it is truncated.",
        )
    for line, words in entries:
        if len(words) != width:
            raise unexpected(source, (line, words), f"{width} number(s)")
    return n, entries


def _indices(source: Source, entries: list[Row], k: int, n: int) -> Array:
    found = np.empty(len(entries), dtype=int)
    for place, (line, words) in enumerate(entries):
        index = fields.read_count(source, line, words[k], "an index", 1)
        if index > n:
            raise source.error(line, f"the index {index} is past the {n:,} units. Correct it.")
        found[place] = index - 1
    return found


def _our_ids(source: Source, text: str, n: int) -> tuple[list[Hashable], str | None]:
    """The ids in our comment, or else the file's own numbers from 1."""
    comment = re.search(rf"^{_OURS} (.*)", text, re.MULTILINE)
    if comment is None:
        return [*range(1, n + 1)], None
    line = text.count("\n", 0, comment.start()) + 1
    try:
        saved = json.loads(comment[1])
        if saved["version"] > _VERSION:
            raise source.error(line, "a later exactsar wrote these ids. Upgrade to read them.")
        labels, column = list(saved["ids"]), saved["id_column"]
        sound = len(set(labels)) == len(labels) == n and isinstance(column, str | None)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        sound = False
    if not sound:
        raise source.error(line, f"this is not a list of {n:,} distinct ids. Remove the line.")
    return labels, column


def lines(weights: Links) -> Iterator[str]:
    entries = weights.operator.matrix.tocoo()
    yield "%%MatrixMarket matrix coordinate real general"
    if weights.labels is not None:
        labels = [u if isinstance(u, int | float | str) else str(u) for u in weights.labels]
        saved = {"version": _VERSION, "id_column": weights.id_column, "ids": labels}
        yield f"{_OURS} {json.dumps(saved)}"
    yield f"{weights.n} {weights.n} {entries.nnz}"
    parts = (entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
    yield from (f"{i + 1} {j + 1} {value!r}" for i, j, value in zip(*parts, strict=True))
