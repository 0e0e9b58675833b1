"""Weights in a Stata, dBase or Parquet table, as the cells that a text file would hold."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from exactsar.base import ids
from exactsar.io.cells import TEXT, Grid
from exactsar.io.decoding import Source
from exactsar.io.typed_tables import read_typed


def read_grid(source: Source, encoding: str | None) -> Grid:
    frame = read_typed(source, encoding)
    # libpysal's Parquet keeps a link's ends in the index, and pandas a matrix's ids.
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        is_matrix = frame.shape[0] == frame.shape[1]
        frame = frame.reset_index(drop=not is_matrix and not any(frame.index.names))
    if frame.empty:
        raise source.error(None, "the table is empty. Check that it was saved.")
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=TEXT)
    for k, (name, values) in enumerate(frame.items()):
        cells[0, k] = str(name)
        # numpy spells a single-precision value with no more digits than it has.
        cells[1:, k] = np.where(values.isna(), "", np.char.strip(values.to_numpy().astype(str)))
    if len(frame) > 2 and frame.shape[1] - len(frame) in (0, 1):
        side = cells[1:, 0].tolist() if frame.shape[1] > len(frame) else []
        cells[0, -len(frame) :] = _matrix_names(cells[0, -len(frame) :].tolist(), side)
    return Grid(source, cells, np.maximum(np.arange(len(cells)), 1), None)


def _matrix_names(names: list[str], side: list[str]) -> list[str]:
    """A variable's name cannot be a number, so m1, m2, ... give ids or only count the columns."""
    parts = [re.fullmatch(r"(\D+)(\d+)", name) for name in names]
    numbers = [part[2] for part in parts if part and parts[0] and part[1] == parts[0][1]]
    if len(numbers) < len(names) or set(names) == set(side):
        return names
    if ids.column_order(side, numbers, ids.by_value):
        return numbers
    first = int(numbers[0])
    if first < 2 and list(map(int, numbers)) == list(range(first, first + len(names))):
        return [f"V{k + 1}" for k in range(len(names))]
    return names
