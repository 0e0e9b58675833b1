"""Products with a matrix that is stored by rows but is nearly full, at the speed of a dense one."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg import routes

# The rows that are taken at once hold about this many entries.
_PANEL = 1 << 20


def row_panels(matrix: sp.csr_array) -> Iterator[tuple[slice, sp.csr_array]]:
    """Runs of rows, so that work on every entry needs no second array of the matrix's size."""
    n, starts = matrix.shape[0], matrix.indptr
    height = max(1, _PANEL * n // max(matrix.nnz, 1))
    for first in range(0, n, height):
        rows = slice(first, min(first + height, n))
        yield rows, matrix if height >= n else _rows(matrix, starts[first : rows.stop + 1])


def _rows(matrix: sp.csr_array, starts: Array) -> sp.csr_array:
    held = slice(starts[0], starts[-1])
    parts = matrix.data[held], matrix.indices[held], starts - starts[0]
    return sp.csr_array(parts, shape=(len(starts) - 1, matrix.shape[1]))


def from_dense(entries: Array, floats: Callable[[Array], Array]) -> sp.csr_array:
    """A square array by rows, a few at a time. scipy's conversion takes four times its memory."""
    n = len(entries)
    if n**2 <= _PANEL:
        return sp.csr_array(floats(entries))
    runs = [slice(first, first + _PANEL // n) for first in range(0, n, _PANEL // n)]
    counts = [np.count_nonzero(floats(entries[rows]), axis=1) for rows in runs]
    starts = np.r_[0, np.cumsum(np.concatenate(counts))]
    index = np.int32 if starts[-1] < 2**31 else np.int64
    values, ends = np.empty(starts[-1]), np.empty(starts[-1], index)
    for rows in runs:
        block = np.asarray(floats(entries[rows]))
        held, is_link = slice(starts[rows.start], starts[min(rows.stop, n)]), block != 0
        values[held] = block[is_link]
        ends[held] = np.broadcast_to(np.arange(n, dtype=index), block.shape)[is_link]
    return sp.csr_array((values, ends, starts.astype(index)), shape=(n, n))


def is_full(matrix: sp.csr_array) -> bool:
    """Whether it has an entry in each place off the diagonal, in order, and none on it."""
    n = matrix.shape[0]
    if n < 2 or matrix.nnz != n * (n - 1) or not matrix.has_canonical_format:
        return False
    if np.any(np.diff(matrix.indptr) != n - 1):
        return False
    columns, places = matrix.indices.reshape(n, n - 1), np.arange(n - 1)
    return bool(
        np.array_equal(columns[places, places], places + 1)
        and np.array_equal(columns[places + 1, places], places)
    )


class Multiplier:
    """Calling it gives the matrix, or its transpose, times a vector or a matrix."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self._matrix, self._n, self.is_full = matrix, matrix.shape[0], is_full(matrix)

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        matrix, columns = self._matrix, values.size // self._n
        if self.is_full:
            blocks = self._views()
        elif routes.densifies_rows(self._n, matrix.nnz, columns):
            blocks = ((rows, slice(None), part.toarray()) for rows, part in row_panels(matrix))
        else:
            return np.asarray((matrix.T if transposed else matrix) @ values)
        found = np.zeros(values.shape, np.result_type(values, float))
        for rows, others, block in blocks:
            if transposed:
                found[others] += block.T @ values[rows]
            else:
                found[rows] += block @ values[others]
        return found

    def _views(self) -> Iterator[tuple[slice, slice, Array]]:
        """Left of the diagonal the stored values are the dense matrix, and right of it shifted."""
        n = self._n
        stored = self._matrix.data.reshape(n, n - 1)
        for first in range(0, n, 256):
            rows = slice(first, last := min(first + 256, n))
            yield rows, slice(0, first), stored[rows, :first]
            yield rows, slice(last, n), stored[rows, last - 1 :]
            square = np.zeros((last - first, last - first))
            square[~np.eye(last - first, dtype=bool)] = stored[rows, first : last - 1].ravel()
            yield rows, rows, square
