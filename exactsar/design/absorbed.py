"""Absorbed effects: labels of groups, and columns that are taken as they stand."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array, ArrayLike
from exactsar.design import columns, doubtful_values

# Terms of a formula, the names of columns, or a matrix with a row for each row of the data.
ColumnsLike: TypeAlias = str | Sequence[Hashable] | ArrayLike | sp.sparray | pd.DataFrame


def warn_of_labels(labels: Mapping[str, pd.Series]) -> None:
    """Labels that look misspelt, like quantities, or like the columns of a matrix of trends."""
    for name, values in labels.items():
        doubtful_values.warn_of_spellings(values.rename(name))
    numeric = {
        name: values.dropna().to_numpy(float)
        for name, values in labels.items()
        if columns.is_numeric(values)
    }
    doubtful = [name for name, values in numeric.items() if _is_quantity(values)]
    trends = [name for name, values in numeric.items() if _is_trend(values)]
    if doubtful := doubtful or (trends if len(trends) > 1 else []):
        warn(
            f"absorb= takes labels, and gives each distinct value its own effect. But "
            f"{listing(doubtful)} look(s) like numbers to be taken as they stand, such as a trend "
            "for each unit. If so, give them as absorb_columns= (--absorb-columns).",
            InputWarning,
        )


def _is_quantity(values: Array) -> bool:
    return bool(np.any(values % 1) and 2 * len(np.unique(values)) > len(values))


def _is_trend(values: Array) -> bool:
    """Mostly zero, and otherwise not a mere dummy."""
    return bool(2 * np.count_nonzero(values) <= len(values) and len(np.unique(values)) > 2)


def as_matrix(given: ColumnsLike, index: pd.Index) -> sp.csc_array:
    """A matrix of the user's, checked against the data's rows."""
    if isinstance(given, pd.DataFrame | pd.Series) and not given.index.equals(index):
        raise InputError(
            "absorb_columns and the data have different indexes, so their rows may not be the "
            "same units. Align them, or pass a plain array."
        )
    if isinstance(given, sp.sparray | sp.spmatrix):
        matrix = sp.csc_array(given, dtype=float, copy=True)
    else:
        values = floats("absorb_columns", given)
        matrix = sp.csc_array(values.reshape(len(values), -1) if values.ndim else np.empty((0, 0)))
    if matrix.shape[0] != len(index):
        raise InputError(
            f"absorb_columns has {matrix.shape[0]:,} rows, but the data have {len(index):,}. Give "
            "one row for each."
        )
    return matrix


def checked(matrix: sp.csc_array, index: pd.Index) -> sp.csc_array:
    bad = np.zeros(len(index), bool)
    bad[matrix.indices[~np.isfinite(matrix.data)]] = True
    if bad.any():
        raise InputError(
            f"absorb_columns has missing or infinite values in {columns.name_rows(index, bad)}. "
            "Correct them."
        )
    matrix.eliminate_zeros()
    if not matrix.nnz:
        raise InputError("absorb_columns is all zeros, so it absorbs nothing. Leave it out.")
    return matrix
