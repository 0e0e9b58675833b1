"""Reading and writing weights files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from exactsar._base.atomic import FilePath, replacing
from exactsar._base.checks import choice
from exactsar._base.errors import InputError
from exactsar._base.text import Source
from exactsar.weights.convert import as_weights
from exactsar.weights.formats import geoda, tables
from exactsar.weights.formats.links import Options
from exactsar.weights.matrix import Weights


def read_weights(path: FilePath, normalize: str | None = "row") -> Weights:
    source = Source.open(path)
    reader = geoda.read_gal if source.suffix == ".gal" else tables.read_table
    return reader(source, source.text(), Options()).weights(Options()).normalize(normalize)


_WRITERS = {".gal": geoda.gal_lines, ".gwt": geoda.gwt_lines}


def write_weights(weights: Any, path: FilePath) -> None:
    suffix = choice("suffix", Path(path).suffix.lower(), _WRITERS)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"{line}\n" for line in _WRITERS[suffix](as_weights(weights)))
