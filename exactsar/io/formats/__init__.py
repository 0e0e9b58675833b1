"""Reading and writing weights files."""

from __future__ import annotations

import gzip
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import IO, Literal, TypeAlias, get_args

from exactsar.base.checks import choice
from exactsar.base.errors import InputError
from exactsar.io.atomic import FilePath, replacing
from exactsar.io.cells import Grid
from exactsar.io.decoding import Source
from exactsar.io.formats import arcgis, delimited, geoda, market, npz, stata
from exactsar.io.formats.fields import words_by_line
from exactsar.io.formats.file_links import FileLinks, Options, SelfLinks, Values
from exactsar.io.numerals import looks_numeric
from exactsar.io.sheets import ZIP, read_sheet
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, as_public

Format: TypeAlias = Literal[
    "gal", "gwt", "kwt", "mtx", "arcgis", "stata", "swm", "npz", "edges", "matrix"
]

_TEXT_READERS = {
    "gal": geoda.read_gal,
    "gwt": geoda.read_gwt,
    "kwt": geoda.read_kwt,
    "mtx": market.read,
    "arcgis": arcgis.read_text,
    "stata": stata.read,
}
_BINARY_READERS = {"swm": arcgis.read_swm, "npz": npz.read}
_TABLE_READERS = {"edges": delimited.read_edges, "matrix": delimited.read_matrix}
_WRITERS = {".gal": geoda.gal_lines, ".gwt": geoda.gwt_lines, ".mtx": market.lines}
FORMATS = (*_TEXT_READERS, *_BINARY_READERS, *_TABLE_READERS)
VALUES = get_args(Values)
SELF_LINKS = get_args(SelfLinks)


def read_weights(
    path: FilePath,
    normalize: Normalization | None = "row",
    *,
    format: Format | None = None,
    values: Values | None = None,
    directed: bool | None = None,
    self_links: SelfLinks | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> Weights:
    """Read weights with their ids, and scale them.

    The keyword arguments settle what a file leaves open. Without them, a warning says how it was
    read.

    Parameters
    ----------
    path : str or path-like
        The file. An edge list or a matrix may be text, Excel, Stata, dBase or Parquet.
    normalize : {"row", "spectral", "minmax", "norm", "symmetric"} or None
        How to scale the weights, as in `Weights.normalize`. None keeps the raw values.
    format : {"gal", "gwt", "kwt", "mtx", "arcgis", "swm", "stata", "npz", "edges", "matrix"}
        Detected by default.
    values : {"weights", "inverse", "binary"}, optional
        The file's values are weights, distances to be inverted, or to be replaced by ones.
    directed : bool, optional
        False reads each link as running both ways.
    self_links : {"keep", "drop"}, optional
        What becomes of the diagonal.
    encoding, separator, decimal, sheet : str, optional
        As in `read_data`.

    Returns
    -------
    Weights
        With the file's ids, and the name of their column if the file gives it.

    Examples
    --------
    GeoDa writes distances in a GWT's third column. Read as weights, they would make the farthest
    neighbour count most:

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "towns.gwt")
    ...     _ = file.write_text("0 3 towns code\\n01 02 1\\n01 03 4\\n02 01 1\\n03 01 4\\n")
    ...     W = read_weights(file, values="inverse")
    >>> W.ids, W.to_dense()[0].tolist()
    (('01', '02', '03'), [0.0, 0.8, 0.2])
    """
    options = Options(
        values=choice("values", values, (None, *VALUES)),
        directed=choice("directed", directed, (None, True, False)),
        self_links=choice("self_links", self_links, (None, *SELF_LINKS)),
        encoding=encoding,
        separator=separator,
        decimal=choice("decimal", decimal, (None, ".", ",")),
        sheet=sheet,
    )
    choice("format", format, (None, *FORMATS))
    links = _read_links(Source.open(path), format, options).weights(options)
    return as_public(links.normalize(normalize))


def write_weights(weights: WeightsLike, path: FilePath) -> None:
    """Write weights, as scaled, to a .gal, .gwt or .mtx file. Add .gz to compress it.

    GWT and MatrixMarket keep every digit. GAL holds only the links, so it refuses weights that
    are not binary or row-standardised binary. An old file is replaced only by a complete one.

    Parameters
    ----------
    weights : Weights, matrix or graph
        Anything that `fit` takes as one W.
    path : str or path-like
        The file, whose suffix gives the format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "pair.gwt")
    ...     write_weights(Weights([[0, 2], [0.5, 0]], ids=["a", "b"]), file)
    ...     file.read_text().splitlines()[1:]
    ['a b 2.0', 'b a 0.5']
    """
    name = Path(path).name.lower()
    writer = _WRITERS.get(Path(name.removesuffix(".gz")).suffix)
    if writer is None:
        raise InputError(f"Cannot tell the format of {path}. End its name in .gal, .gwt or .mtx.")
    lines = writer(as_links(weights))
    opener: Callable[..., IO[str]] = gzip.open if name.endswith(".gz") else open
    with replacing(path) as scratch, opener(scratch, "wt", encoding="utf-8", newline="") as file:
        file.writelines(f"{line}\n" for line in lines)


def _read_links(source: Source, format: str | None, options: Options) -> FileLinks:
    format = format or _format_of_bytes(source)
    if format in _BINARY_READERS:
        return _BINARY_READERS[format](source)
    if source.content.startswith(ZIP):
        grid = read_sheet(source, options.sheet)
    elif source.is_stata or source.is_parquet or source.suffix == ".dbf":
        from exactsar.io.formats.columns import read_grid

        grid = read_grid(source, options.encoding)
    else:
        text = source.text(options.encoding)
        format = format or _format_of_text(source, text)
        if format in _TEXT_READERS:
            return _TEXT_READERS[format](source, text, options)
        grid = Grid.of_text(source, text, options.separator)
    return _TABLE_READERS.get(format or "", delimited.read_table)(grid, options)


def _format_of_bytes(source: Source) -> str | None:
    content = source.content
    if content.startswith(b"\x93NUMPY") or (content.startswith(ZIP) and b".npy" in content[:300]):
        return "npz"
    return source.suffix[1:] if source.suffix[1:] in FORMATS else None


def _format_of_text(source: Source, text: str) -> str | None:
    """Names such as .txt and .dat say nothing, so the first lines decide. None is a table."""
    first, *rest = (words for _, words in islice(words_by_line(text), 4))
    if first[0].lower().lstrip("%").startswith("matrixmarket"):
        return "mtx"
    if not rest or source.suffix in (".csv", ".tsv") or any(w[0][-1] in ",;" for w in rest):
        return None
    geoda_header = geoda.is_full_header(first)
    counted = first[0].isdecimal() and (len(first) == 1 or _is_banded(first, rest))
    if counted and str(sum(1 for _ in words_by_line(text)) - 1) == first[0]:
        return "stata"
    if geoda_header or (counted and len(first) == 1):
        if len(rest[0]) == 2:
            return "gal"
        return "gwt" if geoda_header or all(len(words) == 3 for words in rest) else "stata"
    triples = all(len(words) == 3 and looks_numeric(words[2]) for words in rest)
    return "arcgis" if len(first) == 1 and triples else None


def _is_banded(first: list[str], rest: list[list[str]]) -> bool:
    """Stata follows the count with the two bands of a banded matrix."""
    return len(first) == 3 and any(len(words) != 3 for words in rest)
