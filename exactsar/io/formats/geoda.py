"""GAL, GWT and KWT files, as GeoDa, spdep and libpysal write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exactsar.base import ids
from exactsar.base.errors import InputError, listing
from exactsar.io.cells import Row
from exactsar.io.decoding import Source, excerpt
from exactsar.io.formats import fields, file_links
from exactsar.io.formats.fields import unexpected
from exactsar.io.formats.file_links import FileLinks, Options
from exactsar.io.numerals import looks_numeric
from exactsar.weights.link_lists import hides_first_number
from exactsar.weights.links import Links

# The layer name in the files that we write, whose values are known to be weights.
_OUR_LAYER = "exactsar_weights"
NO_COLUMN = "Unknown"
_LINKS_FOR_A_PATTERN = 10


def read_gal(source: Source, text: str, options: Options) -> FileLinks:
    rows = fields.words_by_line(text)
    line, words = next(rows)
    count, id_column = _header(source, line, words)
    units: list[tuple[int, str]] = []
    lists: list[Row] = []
    sizes: list[int] = []
    for line, words in rows:
        if len(units) == count:
            raise source.error(
                line, f"the header counts {count:,} units, but the file goes on. Correct the count."
            )
        sizes.append(_size(source, line, words))
        units.append((line, " ".join(words[:-1])))
        lists.append(next(rows, (line, [])) if sizes[-1] else (line, []))
        # More words than neighbours may be names with spaces, which only the whole file shows.
        if len(lists[-1][1]) < sizes[-1] or not _has_words(lists[-1][1]):
            _require_size(source, units[-1], sizes[-1], lists[-1])
    if len(units) < count:
        raise source.error(
            lists[-1][0] if lists else line,
            f"the file ends after {len(units):,} of the {count:,} units that its header counts. "
            "It may be truncated: copy it again, or correct the header.",
        )
    if any(" " in name for _, name in units):
        units, lists = _with_spaces(source, units, sizes, lists)
    for unit, size, row in zip(units, sizes, lists, strict=True):
        _require_size(source, unit, size, row)
    found = file_links.of_neighbours(source, units, lists)
    found.id_column = id_column
    if not text.endswith("\n"):
        _require_whole_last_id(found, lists[-1])
    return found


def _has_words(words: list[str]) -> bool:
    return not all(map(str.isdecimal, words))


def _size(source: Source, line: int, words: list[str]) -> int:
    if len(words) != 2 and not (len(words) > 2 and _has_words(words) and words[-1].isdecimal()):
        what = "a unit's id and its number of neighbours"
        raise unexpected(source, (line, words), what, "Check the count of the unit before it.")
    return fields.read_count(source, line, words[-1], "the number of neighbours")


def _require_size(source: Source, unit: tuple[int, str], size: int, row: Row) -> None:
    if len(row[1]) != size:
        raise source.error(
            row[0],
            f"unit {excerpt(unit[1])} should have {size:,} neighbour(s), as line {unit[0]} says, "
            f"but {len(row[1]):,} follow. Correct the count, or copy the file again if it is "
            "truncated.",
        )


def _with_spaces(
    source: Source, units: list[tuple[int, str]], sizes: list[int], lists: list[Row]
) -> tuple[list[tuple[int, str]], list[Row]]:
    """libpysal writes ids such as New York as they are. The units' own lines show their names."""
    known = {name for _, name in units}
    longest = max(name.count(" ") for name in known) + 1
    named = []
    for size, (line, words) in zip(sizes, lists, strict=True):
        # After each word, and by their number of names, up to two ways to read the line so far.
        ways: list[dict[int, list[list[str]]]] = [{0: [[]]}, *({} for _ in words)]
        for end in range(1, len(words) + 1):
            for start in range(max(end - longest, 0), end):
                if (name := " ".join(words[start:end])) in known:
                    for count, readings in ways[start].items():
                        longer = ways[end].setdefault(count + 1, [])
                        longer += [[*names, name.strip('"')] for names in readings]
                        del longer[2:]
        if len(readings := ways[-1].get(size, [])) != 1:
            raise source.error(
                line,
                f"the ids have spaces, and this line can be read as {size:,} of them in "
                f"{'several ways' if readings else 'no way'}. Check its names and their count, or "
                "write the file with ids that have no spaces.",
            )
        named.append((line, readings[0]))
    return [(line, name.strip('"')) for line, name in units], named


def _require_whole_last_id(found: FileLinks, last: Row) -> None:
    """A file cut inside its last id has every count right, but one link that is not returned."""
    one_way = np.flatnonzero(~found.reciprocated())
    if len(one_way) != 2 or one_way[1] != len(found.rows) - 1 or not found.ids:
        return
    lost = str(found.ids[found.rows[one_way[0]]])
    if found.columns[one_way[0]] == found.n - 1 and last[1] and lost.startswith(last[1][-1]):
        raise found.source.error(
            last[0],
            f"the file seems truncated inside its last id: {excerpt(last[1][-1])} should be "
            f"{excerpt(lost)}. Copy it again, or end the line if it is right.",
        )


def is_full_header(words: list[str]) -> bool:
    """Whether a line reads "0 n layer column". Some versions of GeoDa start it with 1."""
    return len(words) > 3 and words[0] in ("0", "1") and not looks_numeric(words[-1])


def _header(source: Source, line: int, words: list[str]) -> tuple[int, str | None]:
    """The count and id column from "n" or "0 n layer column". The layer's name may have spaces."""
    if len(words) > 1 and words[0] != "0" and not is_full_header(words):
        what = 'a header such as "49" or "0 49 layer id"'
        raise unexpected(source, (line, words), what, "Add one, or give the file's format.")
    count = fields.read_count(source, line, words[len(words) > 1], "the number of units", 1)
    quoted = re.search(r'"([^"]+)"$', " ".join(words[3:]))
    column = quoted[1] if quoted else words[-1]
    return count, column if len(words) > 3 and column not in (NO_COLUMN, "NA") else None


def read_gwt(source: Source, text: str, options: Options) -> FileLinks:
    rows = fields.words_by_line(text)
    line, words = next(rows)
    count, id_column = _header(source, line, words)
    found = read_triples(source, list(rows), options, count)
    found.id_column = id_column
    found.may_be_distances = _OUR_LAYER not in words
    _check_for_truncation(found)
    if id_column is None:
        _check_first_number(found)
    return found


def _check_first_number(found: FileLinks) -> None:
    linked = np.union1d(found.rows, found.columns)
    if found.ids and hides_first_number([found.ids[i] for i in linked], n := found.n):
        found.source.warn(
            None,
            f"no link names 0 or {n}, so the units may be numbered from 0 or from 1. They were "
            f'read as from 1, with an island last. To settle it, add the line "0 0 0" or '
            f'"{n} {n} 0", or match the data by their ids.',
        )


def read_kwt(source: Source, text: str, options: Options) -> FileLinks:
    """A GWT whose values are a kernel's, and so are never distances."""
    return replace(read_gwt(source, text, options), may_be_distances=False)


def read_triples(source: Source, rows: list[Row], options: Options, count: int | None) -> FileLinks:
    """Lines of "origin destination value"."""
    if not rows:
        raise source.error(1, "the file lists no links. It may be truncated: copy it again.")
    for line, words in rows:
        if len(words) != 3:
            advice = "Correct the line, or copy the file again if it is truncated."
            raise unexpected(source, (line, words), "two ids and a value", advice)
    lines = np.array([line for line, _ in rows])
    origins, ends, values = ([words[k] for _, words in rows] for k in range(3))
    numbers = fields.read_numbers(source, values, lines, options.decimal)
    return FileLinks.of_pairs(source, (origins, ends), numbers, lines, count)


def _check_for_truncation(found: FileLinks) -> None:
    """A GWT has no end mark. But a band is symmetric, and nearest neighbours come k to a unit."""
    counts = np.bincount(found.rows, minlength=found.n)
    lost, last = counts[found.columns] == 0, found.rows[-1]
    finished = ~lost & (found.columns != last)
    if finished.sum() < _LINKS_FOR_A_PATTERN or found.lines is None or not found.ids:
        return
    returned, sizes = found.reciprocated(), set(np.delete(counts, last).tolist()) - {0}
    is_band, is_nearest = returned[finished].all(), len(sizes) == 1 and min(sizes) > 1
    if lost.any() and (is_band or is_nearest):
        names = [found.ids[i] for i in np.unique(found.columns[lost])]
        raise found.source.error(
            found.lines[-1],
            f"the file ends before the links of unit {listing(names)}, which others name as a "
            "neighbour. It seems truncated: copy it again. If such a unit truly has no links, "
            f'add a line such as "{names[0]} {names[0]} 0".',
        )
    is_short = not returned.all() if is_band else is_nearest and counts[last] < min(sizes)
    if is_short and found.values[-1] != 0:
        found.source.warn(
            found.lines[-1],
            f"the last unit, {listing([found.ids[last]])}, has fewer links than the others' "
            "pattern implies. The file may be truncated: check its end.",
        )


def gal_lines(weights: Links) -> Iterator[str]:
    matrix, names = weights.operator.matrix, _names(weights)
    counts = np.diff(matrix.indptr)
    shares = matrix.data * np.repeat(counts, counts)
    if np.unique(matrix.data).size > 1 and not np.allclose(shares, 1, rtol=1e-12, atol=0):
        raise InputError(
            "A GAL file holds links but no values, so these weights would be lost. "
            "Write a .gwt or .mtx file."
        )
    yield _header_line(weights)
    for name, row in zip(names, np.split(matrix.indices, matrix.indptr[1:-1]), strict=True):
        yield f"{name} {len(row)}"
        yield " ".join(names[j] for j in row)


def gwt_lines(weights: Links) -> Iterator[str]:
    matrix, names = weights.operator.matrix, _names(weights)
    yield _header_line(weights)
    for i, name in enumerate(names):
        row = slice(*matrix.indptr[i : i + 2])
        # A self-link of zero is the only way in which this format can name an island.
        entries = list(zip(matrix.indices[row], matrix.data[row].tolist(), strict=True)) or [(i, 0)]
        yield from (f"{name} {names[j]} {value!r}" for j, value in entries)


def _header_line(weights: Links) -> str:
    column = weights.id_column or NO_COLUMN
    return f"0 {weights.n} {_OUR_LAYER} " + (f'"{column}"' if " " in column else column)


def _names(weights: Links) -> list[str]:
    names = [str(label) for label in weights.ids]
    if spaced := [name for name in names if name.split() != [name]]:
        raise InputError(
            f"GAL and GWT files cannot hold ids with spaces, such as {listing(spaced)}. "
            "Rename them, or write a .mtx file."
        )
    if len(set(ids.typed(names))) < len(names):
        raise InputError("Some of these ids would be written alike. Give ids of one type.")
    return names
