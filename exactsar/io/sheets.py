"""Excel workbooks, read into the same grid of cells as delimited text."""

from __future__ import annotations

import importlib
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from exactsar.base.checks import affordable
from exactsar.base.errors import ExactSarError, ExactSarWarning, listing
from exactsar.io.cells import Grid, Row
from exactsar.io.decoding import Source
from exactsar.io.numerals import has_two_readings

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

ZIP = b"PK\x03\x04"
_LAST_ROW = 2**20
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^>]*\shidden=["'](?:1|true))[^>]*?\sr=["'](\d+)""")


@contextmanager
def library_reading(source: Source, kind: str, package: str | None = None) -> Iterator[None]:
    """Run another library's reader, which may fail in any way on a damaged file."""
    try:
        if package:
            importlib.import_module(package)
    except ImportError:
        raise source.error(
            None, f"reading {kind} needs {package}. Run `pip install {package}`, or save it as CSV."
        ) from None
    try:
        if source.content.startswith(ZIP):
            members = zipfile.ZipFile(io.BytesIO(source.content)).infolist()
            unpacked = sum(member.file_size for member in members)
            affordable(unpacked, f"Unpacking {source.name}", "Save a smaller file.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except (ExactSarError, ExactSarWarning):
        raise
    except Exception as error:
        reason = str(error).split("\n")[0][:120] or type(error).__name__
        raise source.error(
            None, f"this cannot be read as {kind} ({reason}). Save it again, or save it as CSV."
        ) from error


def read_sheet(source: Source, sheet: str | None) -> Grid:
    with library_reading(source, "an Excel workbook", "openpyxl"):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True)
        chosen = _choose(source, book.worksheets, sheet)
        rows = list(_rows(chosen))
        # The quick, read-only mode of openpyxl tells of neither merged cells nor hidden rows.
        with chosen._get_source() as file:
            xml = file.read()
        _fill_merged(rows, xml)
    if hidden := sorted({int(row) for row in _HIDDEN.findall(xml)} & {n for n, _ in rows}):
        source.warn(
            None,
            f"row(s) {listing(hidden)} are hidden or filtered out, and were read like the others. "
            "Delete them to leave them out, or show them to confirm this.",
        )
    width = max((len(cells) for _, cells in rows), default=0)
    affordable(32.0 * width * len(rows), f"The sheet in {source.name}", "Clear its stray cells.")
    return Grid.of_rows(source, ((n, cells + [""] * (width - len(cells))) for n, cells in rows))


def _fill_merged(rows: list[Row], xml: bytes) -> None:
    """A cell that is merged downwards, as pandas writes a panel's ids, holds for each row."""
    from openpyxl.utils import range_boundaries

    place = {number: i for i, (number, _) in enumerate(rows)}
    for span in _MERGED.findall(xml):
        column, top, _, bottom = range_boundaries(span.decode())
        if top not in place or len(first := rows[place[top]][1]) < column:
            continue
        for number, cells in rows[place[top] + 1 : place[top] + 1 + bottom - top]:
            if number <= bottom:
                cells.extend([""] * (column - len(cells)))
                cells[column - 1] = first[column - 1]


def _choose(source: Source, sheets: list[Worksheet], name: str | None) -> Worksheet:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise source.error(None, f"there is no sheet {name!r}. Choose from {listing(titles)}.")
        return sheets[titles.index(name)]
    tables = [s for s in sheets if s.sheet_state == "visible" and _holds_table(s)] or sheets[:1]
    if len(tables) > 1:
        source.warn(
            None,
            f"the sheets {listing(s.title for s in tables)} hold tables, and the first was read. "
            "Choose one with sheet= (--sheet, or --weights-sheet for weights).",
        )
    return tables[0]


def _holds_table(sheet: Worksheet) -> bool:
    return any(sum(map(bool, cells)) > 1 for _, cells in _rows(sheet))


def _rows(sheet: Worksheet) -> Iterator[Row]:
    # Some programs state the sheet's size wrongly, which would cut it short.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _LAST_ROW:
            raise ValueError("more rows than Excel allows")
        cells = [_spelt(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _spelt(value: object) -> str:
    text = "" if value is None else unicodedata.normalize("NFC", str(value))
    # The point in a true number never marks thousands.
    return text + "0" if isinstance(value, float) and has_two_readings(text) else text
