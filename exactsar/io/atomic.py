"""Output files that replace the old ones only when they are complete."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from exactsar.base.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Give a scratch path with the same suffix, and move it to `path` if the block succeeds."""
    given = Path(path).expanduser()
    try:
        if given.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if given.exists() and not given.is_file():
            # A pipe or a device must be written to, not replaced.
            yield given
            return
        target = Path(os.path.realpath(given))
        scratch = target.with_name(f".exactsar-{secrets.token_hex(6)}{given.suffix}")
        scratch.touch(exist_ok=False)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            with suppress(OSError):
                scratch.unlink()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder exists, "
            "is writable and has room."
        ) from error


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
