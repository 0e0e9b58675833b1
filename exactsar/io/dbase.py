"""What GDAL passes over in a dBase table: its length, its deleted records and its encoding."""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress

import pandas as pd

from exactsar.base.errors import listing
from exactsar.io.decoding import Source, excerpt, unknown_encoding, western

DAMAGED = "Copy it again, or export it again from the program that made it."
# Each byte is one character here, so GDAL hands over the text for Python to decode.
_BYTES = "ISO-8859-1"
# Where the header may give a code page by a number of its own.
_LANGUAGE = 29
_NAME_BYTES = 10
# Windows's numbers for the code pages that Python knows only by name.
_CODE_PAGES = {
    "65001": "utf-8",
    "10000": "mac_roman",
    "20866": "koi8_r",
    "21866": "koi8_u",
    "20932": "euc_jp",
    "51932": "euc_jp",
    "51949": "euc_kr",
    "54936": "gb18030",
    "28605": "iso8859_15",
    **{f"2859{k}": f"iso8859_{k}" for k in range(1, 10)},
}
_ADVICE = 'If names look wrong, give the encoding, such as encoding="cp1250" (--encoding).'


def cut_names(name: object, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that may be `name` cut to ten bytes, with a number if two were cut alike.

    >>> cut_names("median_income", ["median", "MEDIAN_INC", "median_i_1"])
    ['MEDIAN_INC', 'median_i_1']
    """
    whole, found = str(name).lower(), []
    for column in columns if len(whole.encode()) > _NAME_BYTES else ():
        stem = re.sub(r"_\d$", "", text := str(column).lower())
        is_full = len(whole[: len(text) + 1].encode()) > _NAME_BYTES >= len(text.encode())
        if is_full and whole.startswith(stem):
            found.append(column)
    return found


def record_marks(source: Source, table: bytes) -> bytes:
    """The first byte of each record, which is a star if the record was deleted."""
    rows, start, width = struct.unpack("<IHH", table[4:12].ljust(8, b"\0"))
    if not start or not width or len(table) < start + rows * width:
        raise source.error(None, f"the .dbf file is damaged or cut short. {DAMAGED}")
    return table[start : start + rows * width : width]


def read_table(
    source: Source,
    parts: dict[str, bytes],
    encoding: str | None,
    read: Callable[[str | None], pd.DataFrame],
) -> pd.DataFrame:
    """`read` runs GDAL under an encoding, or under that of the table's header."""
    marks = record_marks(source, parts[".dbf"])
    if deleted := [star.end() for star in re.finditer(rb"\*", marks)]:
        source.warn(
            None,
            f"record(s) {listing(deleted)} of {len(marks):,} are marked as deleted, and were left "
            "out. Later rows moved up, so meet a weights file by id= (--id), not by position. "
            "Saving the table again clears the marks.",
        )
    frame = read(_BYTES)
    columns = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "string"]
    texts = [*frame.columns, *(text for name in columns for text in frame[name].dropna().unique())]
    foreign = [text for text in texts if not text.isascii()]
    decoded = _decode(source, [text.encode(_BYTES) for text in foreign], parts, encoding)
    if decoded is None:
        return read(None)
    spelling = dict(zip(texts, texts, strict=True)) | dict(zip(foreign, decoded, strict=True))
    for name in columns if foreign else ():
        frame[name] = frame[name].map(spelling, na_action="ignore")
    return frame.rename(columns=spelling)


def _decode(
    source: Source, texts: list[bytes], parts: dict[str, bytes], given: str | None
) -> list[str] | None:
    """The texts in the encoding given, stated or shown. None leaves it to the table's header."""
    if given is not None:
        if not _is_encoding(given):
            raise unknown_encoding(given)
        if (decoded := _decoded(texts, given)) is None:
            raise source.error(None, f"the .dbf is not {given} text. Give its own encoding.")
        return decoded
    page = parts.get(".cpg", b"").decode("utf-8-sig", "replace").strip()
    stated, unicode = _code_page(page), _decoded(texts, "utf-8")
    if stated and (decoded := _decoded(texts, stated)) is not None:
        if unicode is not None and unicode != decoded:
            source.warn(
                None,
                f"the .cpg says {excerpt(page)}, which gives {excerpt(decoded[0])}, but UTF-8 "
                f'gives {excerpt(unicode[0])}. Give encoding="utf-8" or "{stated}" (--encoding).',
            )
        return decoded
    if unicode is not None:
        return unicode
    if parts[".dbf"][_LANGUAGE] and not page:
        return None
    fault = f"is not in its .cpg's {excerpt(page)}" if page else "does not state its encoding"
    decoded = [western(text) for text in texts]
    source.warn(
        None,
        f"the .dbf {fault}, so it was read as Windows-1252, which gives {excerpt(decoded[0])}. "
        + _ADVICE,
    )
    return decoded


def _decoded(texts: list[bytes], encoding: str) -> list[str] | None:
    """A field's width may have cut its last character, which is then left out."""
    decoder = codecs.getincrementaldecoder(encoding)
    try:
        decoded = [decoder().decode(text) for text in texts]
    except UnicodeError:
        return None
    # A code page's letter at the end of a word also looks like a cut character.
    return None if texts and all(map(str.isascii, decoded)) else decoded


def _code_page(page: str) -> str | None:
    """Python's name for what a .cpg file says.

    >>> [_code_page(page) for page in ("65001", "ANSI 1250", "OEM 866", "88592", "Big5", "System")]
    ['utf-8', 'cp1250', 'cp866', 'iso8859_2', 'Big5', None]
    """
    if iso := re.fullmatch(r"(?i:iso)?\W?8859[\W_]?(\d+)", page):
        page = f"iso8859_{iso[1]}"
    elif number := re.fullmatch(r"(?i:ansi|oem|cp|windows)?[\W_]*(\d+)", page):
        page = _CODE_PAGES.get(number[1], f"cp{number[1]}")
    return page if _is_encoding(page) else None


def _is_encoding(name: str) -> bool:
    with suppress(LookupError, TypeError, ValueError):
        return b"name".decode(name) == "name"
    return False
