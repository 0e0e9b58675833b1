"""Fractions and strings in y and X, which a design keeps beside their floats for `digits`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from exactsar.base.checks import floats
from exactsar.base.types import Array, ArrayLike
from exactsar.design.design import Design


def keeping_exact(design: Design, y: ArrayLike, X: ArrayLike | None) -> Design:
    """The design, with those of the caller's columns that its floats may have rounded."""
    kept = {}
    for first, values in ((-1, y), (0, X)):
        if isinstance(values, pd.DataFrame):
            given = [column for _, column in values.items()]
        elif values is None or hasattr(values, "toarray"):
            given = []
        else:
            array = np.asarray(values)
            given = list(array.T) if array.ndim == 2 else [array]
        for place, column in enumerate(given, first):
            if column.dtype.kind in "OU":
                kept[place] = np.asarray(column, dtype=object)[design.rows]
    return replace(design, unrounded=kept) if kept else design


def exact_columns(design: Design) -> Array:
    """X and then y, each in the caller's own numbers."""
    rounded = np.column_stack([design.X, design.y])
    if not design.unrounded:
        return rounded
    columns = rounded.astype(object)
    for place, column in design.unrounded.items():
        # A design that was copied with another y still carries the first.
        if np.array_equal(floats("The data", column), rounded[:, place]):
            columns[:, place] = column
    return columns
