"""Edge lists and full matrices in delimited text."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from exactsar.base import ids
from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.io.cells import Grid
from exactsar.io.decoding import excerpt
from exactsar.io.formats import fields
from exactsar.io.formats.file_links import FileLinks, Options
from exactsar.io.formats.geoda import NO_COLUMN
from exactsar.io.numerals import MISSING, looks_numeric, where

# The usual names of an edge list's two ends, in lower case and without "id" or punctuation.
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("src", "dst"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("row", "col"),
    ("row", "column"),
    ("i", "j"),
    ("", "n"),
    ("", "neighbor"),
    ("", "neighbour"),
    ("node1", "node2"),
    ("1", "2"),
)
_WEIGHTS = ("weight", "weights", "w", "wij", "value")
_DISTANCES = ("distance", "dist", "length")
# The columns in which pandas and ArcGIS number the rows of a table.
_ROW_NUMBERS = ("index", "field1", "o", "object", "f")


def read_table(grid: Grid, options: Options) -> FileLinks:
    """An edge list or a matrix, whichever the header and the shape show it to be."""
    grid = _with_ids_first(grid)
    height, width = grid.cells.shape
    is_square = abs(height - width) <= 1
    if is_square and (_has_labels(grid) or (_has_empty_diagonal(grid) and min(height, width) > 2)):
        return read_matrix(grid, options)
    if _named_ends(grid) is not None or (not is_square and _lone_end(grid) is not None):
        return read_edges(grid, options)
    if width > 4 or (is_square and (width > 3 or _has_empty_diagonal(grid))):
        return read_matrix(grid, options)
    return read_edges(grid, options)


def _with_ids_first(grid: Grid) -> Grid:
    """A matrix whose column of ids stands among the others."""
    header, width = grid.cells[0].tolist(), grid.cells.shape[1]
    if len(grid.cells) == width > 2:
        for k in np.flatnonzero(~where(looks_numeric, grid.cells[1]))[:1].tolist():
            others = [j for j in range(width) if j != k]
            if k and _column_order(grid.cells[1:, k].tolist(), [header[j] for j in others]):
                return replace(grid, cells=grid.cells[:, [k, *others]])
    return grid


def _keys(grid: Grid) -> list[str | None]:
    names = grid.cells[0].tolist()
    return [
        re.sub(r"[\W_]|^id|id$", "", name.lower()) if re.search("[A-Za-z]", name) else None
        for name in names
    ]


def _named_ends(grid: Grid) -> tuple[int, int] | None:
    keys = _keys(grid)
    for start, end in _ENDS:
        if start in keys and end in keys:
            return keys.index(start), keys.index(end)
    # ArcGIS puts the neighbour's NID after the map's own column of ids.
    upper = [name.upper() for name in grid.cells[0, 1:].tolist()]
    return (upper.index("NID"), upper.index("NID") + 1) if "NID" in upper else None


def _lone_end(grid: Grid) -> tuple[int, str] | None:
    """A column that is named as one end of a link, and the end that it lacks."""
    keys = _keys(grid)
    for k, key in enumerate(keys):
        # Short words such as "to" and "i" may be ids.
        if key and len(key) > 2 and not (grid.cells[1:, :2] == grid.cells[0, k]).any():
            for pair in _ENDS:
                if key in pair:
                    return k, "target" if key == pair[0] else "source"
    return None


def _require_both_ends(grid: Grid, columns: list[int]) -> None:
    """Without both names, the first two columns are the ends, unless a name denies it."""
    keys, lone = _keys(grid), _lone_end(grid)
    ends = [k for k in columns[:2] if keys[k] not in (*_WEIGHTS, *_DISTANCES)]
    if lone is not None and (len(ends) < 2 or lone[0] != ends[lone[1] == "source"]):
        lacking = f"no {lone[1]} column"
    elif len(ends) < len(columns[:2]):
        lacking = "no source column or no target column"
    else:
        return
    raise grid.source.error(
        grid.lines[0],
        f"the edge list has {lacking} among {listing(grid.cells[0].tolist())}. Name the two "
        "columns that hold a link's ends source and target.",
    )


def _without_title(grid: Grid) -> Grid:
    """Above ids that are words, a title can pass for the header. The ends' names show it."""
    if len(grid.cells) < 3 or _named_ends(grid) is not None:
        return grid
    below = replace(grid, cells=grid.cells[1:], lines=grid.lines[1:])
    if _named_ends(below) is None or _lone_end(below) is None:
        return grid
    return grid if any((below.cells == name).any() for name in grid.cells[0] if name) else below


def read_edges(grid: Grid, options: Options) -> FileLinks:
    grid = _without_title(grid)
    source, header = grid.source, grid.cells[0].tolist()
    named = _named_ends(grid)
    has_header = named is not None or _has_header(grid)
    # A column with no name holds the row numbers that pandas and R write.
    columns = [k for k, name in enumerate(header) if name or not has_header]
    if named is not None:
        columns = [k for k in columns if _keys(grid)[k] not in _ROW_NUMBERS or k in named]
    elif has_header:
        _require_both_ends(grid, columns)
    if len(columns) < 2 or len(grid.cells) == has_header:
        raise source.error(
            grid.lines[0],
            "expected an edge list with the columns source, target and perhaps weight, or a "
            "square matrix. Check the file, or give its format or separator.",
        )
    start, end = named or columns[:2]
    third = _value_column(grid, [k for k in columns if k not in (start, end)], named is not None)
    cells, lines = grid.cells[int(has_header) :], grid.lines[int(has_header) :]
    if (blank := cells[:, start] == "").any():
        raise source.error(lines[np.argmax(blank)], "the link has no source. Fill in its id.")
    _refuse_fractions(grid, cells[:, [start, end]], lines)
    values, real = np.ones(len(cells)), cells[:, end] != ""
    if not real.any():
        raise source.error(lines[0], "no link has a target. Fill in that column.")
    if third is not None:
        values[real] = fields.read_numbers(source, cells[real, third], lines[real], options.decimal)
    if not real.all():
        source.warn(lines[np.argmin(real)], "a row with no target was read as a unit with no link.")
    found = FileLinks.of_pairs(
        source, (cells[:, start].tolist(), cells[:, end].tolist()), values, lines
    )
    found.may_be_undirected = True
    if has_header and header[end].upper() == "NID" and _keys(grid)[start]:
        found.id_column = None if header[start] == NO_COLUMN else header[start]
    if third is not None and has_header and _keys(grid)[third] not in _WEIGHTS:
        found.may_be_distances = _keys(grid)[third] in _DISTANCES
        found.notes.append(f"The links' values come from the column {excerpt(header[third])}.")
    return found


def _refuse_fractions(grid: Grid, labels: Array, lines: Array) -> None:
    """A weight where an id should be means that the columns are not what they seem."""
    fractions = where(re.compile(r"0[.,][0.,]*[^0.,]").match, labels)
    if fractions.any():
        raise grid.source.error(
            lines[fractions.any(axis=1)][0],
            f"expected an id, but found {excerpt(labels[fractions][0])}. Name an edge list's "
            "columns source, target and weight, or fill in every cell of a square matrix.",
        )


def _has_header(grid: Grid) -> bool:
    """Whether a first row of unfamiliar words is a header or a link."""
    first, rest = grid.cells[0].tolist(), grid.cells[1:]
    numeric = [k for k in range(len(first)) if all(map(looks_numeric, rest[:20, k].tolist()))]
    if numeric or any(map(looks_numeric, first)):
        return not any(map(looks_numeric, first)) and MISSING.isdisjoint(first[1:])
    if any((rest == name).any() for name in first[:2]):
        return False
    grid.source.warn(
        grid.lines[0],
        f"{listing(first)} was read as a header, not a link. To settle it, start the file with "
        "the header source,target.",
    )
    return True


def _value_column(grid: Grid, others: list[int], ends_are_named: bool) -> int | None:
    keys = _keys(grid)
    for names in (_WEIGHTS, _DISTANCES):
        if known := [k for k in others if keys[k] in names and ends_are_named]:
            return known[0]
    if len(others) > 1:
        raise grid.source.error(
            grid.lines[0],
            f"cannot tell which of the columns {listing(grid.cells[0].tolist())} hold the links. "
            "Name them source, target and weight. A full matrix must be square.",
        )
    if others and ends_are_named:
        # Gephi's "Type" is not a weight, and a column such as "year" may not be one.
        numeric = any(map(looks_numeric, grid.cells[1:20, others[0]].tolist()))
        grid.source.warn(
            grid.lines[0],
            f"the column {excerpt(grid.cells[0, others[0]])} was "
            + ("read as weights" if numeric else "ignored")
            + '. To settle it, name it "weight" or remove it.',
        )
        return others[0] if numeric else None
    return others[0] if others else None


def _has_empty_diagonal(grid: Grid) -> bool:
    size = min(grid.cells.shape)
    return all(ids.by_value(cell) == 0 for cell in grid.cells[-size:, -size:].diagonal().tolist())


def _has_labels(grid: Grid) -> bool:
    """Whether a square table has ids along its top and down its side."""
    cells = grid.cells
    if cells.shape[0] != cells.shape[1] or len(cells) < 2 or looks_numeric(cells[0, 0]):
        return False
    if cells[0, 0] == "" and _named_ends(grid) is None:
        return True
    return _column_order(cells[1:, 0].tolist(), cells[0, 1:].tolist()) != []


def _column_order(side: list[str], top: list[str]) -> list[int]:
    """For each row's id, the column with that id, or nothing if the ids differ."""
    # R puts X before a name that starts with a digit.
    bare = [re.sub(r"^X(?=\d)", "", name) for name in top]
    for names, key in ((top, str), (top, ids.by_value), (bare, ids.by_value), (top, _folded)):
        if order := ids.column_order(side, names, key):
            return order
    return []


def _folded(name: object) -> str:
    """Stata and dBase change the case of a column's name."""
    return str(name).casefold()


def _is_automatic(names: list[str]) -> bool:
    """Whether these are the names V1, V2, ... or 0, 1, ... that programs give unnamed columns."""
    numbers = [re.sub("^[VvXx]", "", name) for name in names]
    lettered = numbers != names
    return numbers == [str(k + lettered) for k in range(len(names))]


def read_matrix(grid: Grid, options: Options) -> FileLinks:
    grid = _with_ids_first(grid)
    source, cells, lines = grid.source, grid.cells, grid.lines
    height, width = cells.shape
    has_both = min(height, width) > 1 and not any(map(looks_numeric, (cells[0, 1], cells[1, 0])))
    if abs(height - width) > (0 if has_both or not cells[0, 0] else 1):
        raise source.error(
            lines[-1],
            f"a table of {height:,} rows and {width:,} columns is not a square matrix, and has no "
            "columns named source and target. Check that this is the weights file, and complete.",
        )
    corner = height == width > 1 and not looks_numeric(cells[0, 0])
    has_top, has_side = int(corner or height > width), int(corner or width > height)
    top, side = cells[0, has_side:].tolist(), cells[has_top:, 0].tolist()
    body: Array = cells[has_top:, has_side:]
    labels = None
    if has_side:
        _refuse_fractions(grid, cells[has_top:, :1], lines[has_top:])
        labels = fields.unit_ids(source, side, lines[has_top:])
    elif has_top and not _is_automatic(top):
        labels = fields.unit_ids(source, top, [lines[0]] * width)
    if corner and (order := _column_order(side, top)):
        body = body[:, order]
    elif corner and not _is_automatic(top):
        raise source.error(
            lines[0],
            "the ids of the columns are not those of the rows: "
            f"{listing(sorted(set(top) ^ set(side)) or top)}. Give both the same ids.",
        )
    matrix = fields.read_numbers(source, body, lines[has_top:], options.decimal)
    return FileLinks.of_matrix(source, matrix, labels, lines[has_top:])
