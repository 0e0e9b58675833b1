"""Writing a table to a file, which replaces an older one only when it is complete."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import TextIO

from exactsar.base.checks import choice
from exactsar.base.errors import ExactSarError, InputError
from exactsar.io.atomic import FilePath
from exactsar.io.tabular import Row
from exactsar.studies.tables.layout import FORMATS, FormatName, Layout

_SUFFIXES: dict[str, FormatName] = {
    ".csv": "csv",
    ".md": "markdown",
    ".tex": "latex",
    ".json": "json",
}


def format_for(path: FilePath | None, format: FormatName | None) -> FormatName:
    """The format asked for, or else the one that the file's suffix stands for, or else text."""
    if format is None:
        return "text" if path is None else _SUFFIXES.get(_path(path).suffix.lower(), "text")
    return choice("format", format, FORMATS)


def write_file(
    path: FilePath, format: FormatName | None, layout: Layout, rows: Iterable[Row]
) -> None:
    writer, target = layout.writer(format_for(path, format)), _path(path)
    if target.is_dir() or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"Cannot write to {target}: it is a folder or read-only. Choose another.")
    if target.exists() and not target.is_file():
        # A pipe or a device cannot be replaced.
        with target.open("w", encoding="utf-8", newline="") as device:
            return writer.write(rows, device)
    target = target.resolve() if target.is_symlink() else target
    partial, stream = _new_file_beside(target)
    try:
        with stream:
            if target.exists():
                shutil.copymode(target, partial)
            writer.write(rows, stream)
        return os.replace(partial, target)
    except BaseException as error:
        if not writer.count:
            partial.unlink(missing_ok=True)
            raise
        note = f"The {writer.count:,} finished row(s) are in {partial}."
        if isinstance(error, ExactSarError):
            raise error.amended(after=note) from error.__cause__
        error.add_note(note)
        raise


def _path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The output must be the path of a file, not {path!r}.")
    return Path(path)


def _new_file_beside(target: Path) -> tuple[Path, TextIO]:
    """A file that did not exist, so that the rows of an earlier interrupted run are kept too."""
    for number in count(1):
        partial = target.with_name(f"{target.name}.partial{f'-{number}' if number > 1 else ''}")
        try:
            return partial, partial.open("x", encoding="utf-8", newline="")
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"Cannot write to {target}: {error.strerror}. Check that its folder exists and "
                "that you may write there."
            ) from None
    raise AssertionError
