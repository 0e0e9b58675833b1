"""The one place where a user's file becomes bytes, and bytes become text."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from dataclasses import dataclass
from pathlib import Path

from exactsar.base.errors import InputError, InputWarning, warn
from exactsar.io.atomic import FilePath

_LARGEST_UNPACKED = 2**30
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Python's code page 1252 leaves five bytes undefined, which Windows reads as Latin-1.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_CONTROL = re.compile("[\0-\x08\x0e-\x1b]")


@dataclass(frozen=True)
class Source:
    """A file's bytes, with its name for messages."""

    name: str
    suffix: str
    content: bytes

    @classmethod
    def open(cls, path: FilePath) -> Source:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
        file = Path(os.path.expanduser(path))
        try:
            content = file.read_bytes()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"Cannot read {path}: {reason}. Check the path.") from None
        suffix = Path(file.name.lower().removesuffix(".gz")).suffix
        source = cls(os.fspath(path), suffix, content)
        return source._unpacked() if content.startswith(b"\x1f\x8b\x08") else source

    def _unpacked(self) -> Source:
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(self.content)).read(_LARGEST_UNPACKED + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(None, f"the gzip file is damaged ({error}). Copy it again.") from None
        if len(content) > _LARGEST_UNPACKED:
            raise self.error(None, "it unpacks to over 1 GB. Unpack it first.")
        return Source(self.name, self.suffix, content)

    @property
    def is_parquet(self) -> bool:
        return self.content.startswith(b"PAR1") and b"\0" in self.content

    @property
    def is_stata(self) -> bool:
        return self.suffix == ".dta" or self.content.startswith(b"<stata_dta>")

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(self._at(line, message))

    def warn(self, line: int | None, message: str) -> None:
        warn(self._at(line, message), InputWarning)

    def _at(self, line: int | None, message: str) -> str:
        return f"{self.name}{'' if line is None else f', line {line}'}: {message}"

    def text(self, encoding: str | None = None) -> str:
        """The text, with plain line ends and no invisible marks."""
        marked = next((code for mark, code in _MARKS.items() if self.content.startswith(mark)), "")
        stated = marked or encoding or _unmarked_utf16(self.content)
        try:
            text = _tidy(self.content.decode(stated or "utf-8"))
        except UnicodeDecodeError as error:
            before = self.content[: error.start].decode(stated or "utf-8", "replace")
            line = _tidy(before + " ").count("\n") + 1
            if stated:
                raise self.error(
                    line, f"this is not {stated} text. Give its encoding, or save it as UTF-8."
                ) from None
            return self._western(line)
        except (LookupError, TypeError, ValueError):
            raise unknown_encoding(encoding) from None
        return self._checked(text)

    def _western(self, line: int) -> str:
        """Numbers are the same in every code page, so only names can come out wrong."""
        escaped = self.content.decode("utf-8", "surrogateescape")
        text = self._checked(_tidy(western(self.content)))
        words = re.finditer(r"\w{0,20}[\udc80-\udcff]+\w{0,20}", escaped)
        self.warn(
            line,
            "the file is not UTF-8, so it was read as Windows-1252, which gives "
            f"{excerpt(next(words)[0].translate(_WESTERN))}. If that is wrong, give the encoding, "
            'such as encoding="cp1250" (--encoding).',
        )
        return text

    def _checked(self, text: str) -> str:
        if control := _CONTROL.search(text):
            line = text.count("\n", 0, control.start()) + 1
            raise self.error(line, "this is binary data, not text. Export the file as text or CSV.")
        if not text or text.isspace():
            raise self.error(1, "the file is empty. Check that it was saved.")
        return text


def unknown_encoding(encoding: object) -> InputError:
    return InputError(f'encoding={encoding!r} is not known. Give one such as "utf-8" or "cp1250".')


def western(content: bytes) -> str:
    """Windows-1252. A file pasted together may hold good UTF-8 too, which is kept."""
    return content.decode("utf-8", "surrogateescape").translate(_WESTERN)


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = content[0:400:2], content[1:400:2]
    for code, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 + 4 * low.count(0):
            return code
    return None


def _tidy(text: str) -> str:
    for mark in "\ufeff\u200b\u200e\u200f":
        text = text.replace(mark, "")
    # macOS writes an accent as a character of its own.
    text = unicodedata.normalize("NFC", text)
    # DOS programs end a file with Ctrl-Z.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def excerpt(text: object) -> str:
    """A piece of a file, short enough for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= 40 else shown[:37] + "...")
