"""Data files as people save them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

import numpy as np
import pandas as pd

from exactsar.base import ids
from exactsar.base.checks import choice
from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.io import numerals
from exactsar.io.atomic import FilePath
from exactsar.io.cells import Grid
from exactsar.io.decoding import Source, excerpt
from exactsar.io.map_files import is_map
from exactsar.io.sheets import ZIP, read_sheet
from exactsar.io.typed_tables import read_typed

# The name of an index that holds each row's line in a file. Those are places, never ids.
FILE_LINE = "line of the file"
_UNREAD = {
    ".xls": "an Excel file from before 2007",
    ".ods": "an OpenDocument sheet",
    ".sav": "an SPSS file",
    ".rds": "an R file",
    ".rdata": "an R file",
}


def read_data(
    path: FilePath,
    *,
    labels: str | Collection[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    layer: str | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, Excel (.xlsx), Stata (.dta) or Parquet, or a map.

    The encoding, the separator, the decimal mark and a title above the header are detected. Where
    a file can be read in two ways, a warning or an error names the argument that settles it.
    Codes such as "01" stay text. So does a column with a stray word, and `fit` names the word.

    Parameters
    ----------
    path : str or path-like
        The file. A map is a shapefile, also zipped, a GeoPackage, GeoJSON or GeoParquet. It needs
        the `geo` extra, as a .dbf table does.
    labels : str or collection of str
        Columns to keep as written, such as the ids "1.10" and "1.1", or "NA" among other words.
        If all their values are plain integers, they become integers.
    encoding : str, optional
        Of a text file or a .dbf, by any name that Python knows, such as "cp1250".
    separator : str, optional
        Between the cells of a text file: one character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        The name of an Excel sheet. By default, the first that holds a table.
    layer : str, optional
        The name of one layer in a GeoPackage or zip that has several.

    Returns
    -------
    pandas.DataFrame
        A GeoDataFrame if the file is a map.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "rents.csv")
    ...     _ = file.write_text("Rents\\n\\ncode; rent\\n01; 1.250,5\\n02; 980\\n", "utf-16")
    ...     read_data(file).to_dict("list")
    {'code': ['01', '02'], 'rent': [1250.5, 980.0]}
    """
    frame = read_with_lines(path, labels, encoding, separator, decimal, sheet, layer)
    return frame.reset_index(drop=True) if frame.index.name == FILE_LINE else frame


def read_with_lines(
    path: FilePath,
    labels: str | Collection[str],
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | None,
    layer: str | None,
) -> pd.DataFrame:
    """The table, indexed by the lines of the file if it has lines."""
    choice("decimal", decimal, (None, ".", ","))
    source = Source.open(path)
    content, labels = source.content, [labels] if isinstance(labels, str) else labels
    if is_map(source):
        if separator is not None or sheet is not None:
            raise source.error(None, "a map has no separator= or sheet=. For a layer, give layer=.")
        frame = _tidied(read_typed(source, encoding, layer, labels))
        return frame if decimal is None else _with_numbers(frame, labels, decimal)
    if layer is not None:
        raise source.error(None, "this is not a map, so it has no layers. Leave out layer=.")
    if source.is_parquet or source.is_stata:
        return _tidied(read_typed(source, encoding))
    if source.suffix in _UNREAD and b"\0" in content and b"xl/workbook" not in content:
        raise source.error(None, f"this is {_UNREAD[source.suffix]}. Save it as CSV or .xlsx.")
    if content.startswith(ZIP):
        grid = read_sheet(source, sheet)
    else:
        grid = Grid.of_text(source, source.text(encoding), separator)
    return _frame(grid, labels, decimal)


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: _name(name) if isinstance(name, str) else name)


def _with_numbers(frame: pd.DataFrame, labels: Collection[str], decimal: str) -> pd.DataFrame:
    """A map's text columns, read as those of a text file are."""
    for name, values in frame.items():
        if name not in labels and pd.api.types.infer_dtype(values) == "string":
            frame[name] = _values(values.fillna("").str.strip().to_numpy(object), decimal)
    return frame


def _name(text: str) -> str:
    return " ".join(text.split())


def _frame(grid: Grid, labels: Collection[str], decimal: str | None) -> pd.DataFrame:
    header, body = grid.cells[0].tolist(), grid.cells[1:]
    if all(numerals.looks_numeric(name) or name in numerals.MISSING for name in header):
        raise grid.source.error(
            grid.lines[0],
            f"expected the columns' names, but found {listing(header)}. Add a header row.",
        )
    if len(body) == 0:
        raise grid.source.error(grid.lines[0], "there are no rows below the header. Add the data.")
    # numpy.savetxt writes its header as a comment.
    header[0] = header[0].removeprefix("# ")
    names = [_name(name) or f"column{k}" for k, name in enumerate(header, 1)]
    wanted = {name.lower() for name in labels}
    shown = {
        k: decimal or numerals.shown_mark(body[:, k])
        for k, name in enumerate(names)
        if name.lower() not in wanted
    }
    found = {}
    for k, name in enumerate(names):
        if k in shown:
            mark = shown[k] or _doubtful_mark(grid, k, name, set(shown.values()) - {None})
            found[k] = _values(body[:, k], mark)
            _warn_of_na(grid, name, found[k])
        else:
            found[k] = _labels(body[:, k], as_written=True)
    frame = pd.DataFrame(found, copy=False).set_axis(names, axis=1)
    return frame.set_axis(pd.Index(grid.lines[1:], name=FILE_LINE))


def _doubtful_mark(grid: Grid, k: int, name: str, others: set[str | None]) -> str | None:
    """The decimal mark of a column that does not show it, from the `others` that do."""
    cells = grid.cells[1:, k]
    marked = np.flatnonzero(numerals.where(numerals.has_mark, cells))
    if marked.size == 0 or not numerals.has_two_readings(cell := cells[marked[0]]):
        return "."
    own = cell[-4]
    if others == {own} or (not others and own == "." and grid.separator != ";"):
        return own
    mark = next(iter(others)) if len(others) == 1 else "." if own == "." else None
    if mark is not None:
        outcome = f"was read as {numerals.parse(cell, mark):g}"
    else:
        outcome = "was left as text"
    grid.source.warn(
        grid.lines[1 + marked[0]],
        f"{excerpt(cell)} in column {name!r} {outcome}, since its {own!r} may mark decimals or "
        'thousands. Give decimal="." or "," (--decimal) to settle it.',
    )
    return mark


def _values(cells: Array, mark: str | None) -> Array:
    missing = numerals.where(numerals.MISSING.__contains__, cells)
    present = cells[~missing] if missing.any() else cells
    is_code = any(cell.startswith("0") and cell != "0" and cell.isdecimal() for cell in present)
    numbers = None if mark is None or is_code else numerals.parse_all(present, mark)
    if numbers is None:
        return _labels(cells)
    if not missing.any() and all(cell.lstrip("+-").isdecimal() for cell in present):
        # Long ids would lose their last digits as floats.
        return numbers.astype(np.int64) if abs(numbers).max() < 2**53 else _labels(cells)
    values = np.full(len(cells), np.nan)
    values[~missing] = numbers
    return values


def _labels(cells: Array, *, as_written: bool = False) -> Array:
    """Labels as written. "NA" among codes may be Namibia, but among numbers it is missing."""
    codes, texts = pd.factorize(cells)
    numbers = ids.typed(texts)
    if all(type(number) is int and abs(number) < 2**63 for number in numbers):
        return np.array(numbers, dtype=np.int64)[codes]
    marks = numerals.MISSING
    words = [text for text in texts if text not in marks]
    if len(texts) == len(cells) and not any(map(numerals.looks_numeric, words)):
        marks = frozenset({""})
    elif not all(map(numerals.looks_numeric, words)) and (as_written or numerals.are_codes(words)):
        marks -= {"NA"}
    return np.where([text in marks for text in texts], np.array(None), texts)[codes]


def _warn_of_na(grid: Grid, name: str, values: Array) -> None:
    """Where "NA" was kept. It is past doubt if it has as many rows as each other id."""
    found = values == "NA" if values.dtype == object else np.zeros(0, dtype=bool)
    if found.any() and pd.Series(values).value_counts().nunique() > 1:
        grid.source.warn(
            grid.lines[1:][found][0],
            f"'NA' in column {name!r} was read as a code like the others. If it marks missing "
            f"values, empty those cells. labels={name!r} (--labels) confirms this reading.",
        )
