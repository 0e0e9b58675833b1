"""The multifrontal LDL' factorisation of feral, which pivots and counts negative eigenvalues."""

from __future__ import annotations

import feral
import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array

# A pivot is at least this share of its column. With feral's own 1e-8, a saddle-point matrix of
# 36,000 rows kept three digits in a solution; with 0.01, a log-determinant lost three.
_PIVOT_THRESHOLD = 0.1
# A correction of this relative size leaves an error of about its square.
_SETTLED, _REFINEMENTS = 1e-6, 4


class Multifrontal:
    """PSASP' = LDL', with S diagonal, and D of 1 × 1 and 2 × 2 blocks."""

    def __init__(self, upper: sp.csc_array) -> None:
        places = sp.csc_array((np.arange(upper.nnz), upper.indices, upper.indptr), upper.shape)
        lower = places.tocsr()
        self._order = lower.data
        pattern = (axis.astype(np.int64) for axis in (lower.indptr, lower.indices))
        self._matrix = feral.CscMatrix(upper.shape[0], *pattern, np.ones(upper.nnz))
        self._solver = feral.Solver(
            ordering="metis", parallel=False, scaling="infnorm", pivot_threshold=_PIVOT_THRESHOLD
        )

    def logdet(self, upper: sp.csc_array, negative: int) -> float | None:
        """Factorise. None says that an eigenvalue is zero, or that not so many are negative."""
        self._upper = upper
        self._matrix.set_values(upper.data[self._order])
        status, inertia = self._solver.factor(self._matrix)
        if status != feral.FactorStatus.SUCCESS or inertia.n_zero or inertia.n_neg != negative:
            return None
        factors = self._solver.factors()
        pivots, beside = factors.d_blocks()
        pairs = np.flatnonzero(beside)
        pivots[pairs] = pivots[pairs] * pivots[pairs + 1] - beside[pairs] ** 2
        pivots[pairs + 1] = 1
        return float(np.log(np.abs(pivots)).sum() - 2 * np.log(factors.scaling).sum())

    def solve(self, values: Array) -> Array:
        if not values.size:
            return values
        upper, columns = self._upper, values.reshape(len(values), -1).astype(float)
        solved = self._solver.solve(columns)
        for _ in range(_REFINEMENTS):
            image = upper @ solved + upper.T @ solved - upper.diagonal()[:, None] * solved
            correction = self._solver.solve(columns - image)
            solved += correction
            if np.all(np.abs(correction).max(axis=0) <= _SETTLED * np.abs(solved).max(axis=0)):
                return np.asarray(solved).reshape(values.shape)
        raise PrecisionError("A sparse system is too nearly singular to be solved accurately.")
