"""Solves with a sparse LDL' for many right-hand sides, by dense products on runs of its columns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtrtri

from exactsar.base.types import Array

# Neighbours in an elimination order reach nearly the same rows, so a run this long is fairly full.
_RUN = 32


class Panels:
    """For one pattern of the strictly lower triangle L, in the given order of elimination."""

    def __init__(self, lower: sp.csc_array, order: Array) -> None:
        self._order, self._runs, n = order, [], lower.shape[0]
        columns = np.repeat(np.arange(n), np.diff(lower.indptr))
        for start in range(0, n, _RUN):
            stop = min(start + _RUN, n)
            entries = slice(lower.indptr[start], lower.indptr[stop])
            rows = np.union1d(np.arange(start, stop), lower.indices[entries])
            places = np.searchsorted(rows, lower.indices[entries]), columns[entries] - start
            self._runs.append((order[start:stop], order[rows[stop - start :]], entries, places))

    def solve(self, entries: Array, pivots: Array, values: Array) -> Array:
        x, steps = np.array(values, dtype=float, order="C"), []
        for own, below, part, places in self._runs:
            panel = np.eye(len(own) + len(below), len(own))
            panel[places] = entries[part]
            inverse, rest = dtrtri(panel[: len(own)], lower=True)[0], panel[len(own) :]
            x[own] = solved = inverse @ x[own]
            x[below] -= rest @ solved
            steps.append((own, below, inverse, rest))
        x /= pivots[np.argsort(self._order), None]
        for own, below, inverse, rest in reversed(steps):
            x[own] = inverse.T @ (x[own] - rest.T @ x[below])
        return x
