"""The solvers behind a pencil. Each is built for one pattern, and factorises it many times."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import qdldl
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.checks import affordable
from exactsar.base.memory import is_out_of_memory
from exactsar.base.types import Array
from exactsar.linalg.sparse.panels import Panels

FACTORISING = "Factorising these weights"
LESS_MEMORY = "Allow the process more memory, keep fewer links, or fit parts of the map apart."

# A pivot is at least this share of its column. With feral's own 1e-8, a saddle-point matrix of
# 36,000 rows kept three digits in a solution; with 0.01, a log-determinant lost three.
PIVOT_THRESHOLD = 0.1
# From this many right-hand sides, dense products are ahead of qdldl's solves.
_MANY = 100
_OPTIONS_LOCK = threading.Lock()
# SuperLU's own supernodes and panels are too wide for maps, and take up to twice as long.
SUPERLU_BLOCKS = {"relax": 1, "panel_size": 4}


class Symmetric(ABC):
    """A factorisation of real symmetric matrices, each given as its upper triangle."""

    # The multiplications in one factorisation, or zero if they have not been counted.
    work = 0.0

    @abstractmethod
    def logdet(self, upper: sp.csc_array, negative: int) -> np.float64 | None:
        """Factorise, for log |det|. None unless so many eigenvalues are negative, and none zero."""

    @abstractmethod
    def solve(self, values: Array) -> Array: ...


class Simplicial(Symmetric):
    """qdldl's LDL', a column at a time, for definite matrices."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._matrix = sp.csc_matrix(upper)
        self._solver: qdldl.Solver = None
        self._panels: Panels | None = None

    def logdet(self, upper: sp.csc_array, negative: int) -> np.float64 | None:
        self._matrix.data = upper.data
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):
            return None
        lower, pivots, _ = self._solver.factors()
        self.work = self.work or float(np.sum(np.diff(lower.indptr).astype(float) ** 2))
        return np.log(pivots).sum() if pivots.min() > 0 else None

    def solve(self, values: Array) -> Array:
        if values.ndim == 1:
            return np.asarray(self._solver.solve(values))
        if values.shape[1] >= _MANY:
            lower, pivots, order = self._solver.factors()
            self._panels = self._panels or Panels(lower, order)
            return self._panels.solve(lower.data, pivots, values)
        solved = [self._solver.solve(column) for column in np.ascontiguousarray(values.T)]
        return np.array(solved).reshape(values.shape[::-1]).T


class Supernodal(Symmetric):
    """CHOLMOD, through cvxopt, for definite matrices. It is an extra because of its GPL licence."""

    def __init__(self, upper: sp.csc_array) -> None:
        import cvxopt
        from cvxopt import cholmod

        self._cvxopt, self._cholmod = cvxopt, cholmod
        links = upper.tocoo()
        rows, columns = (cvxopt.matrix(axis.astype(np.int64)) for axis in (links.row, links.col))
        self._matrix = cvxopt.spmatrix(1.0, rows, columns, upper.shape)
        with self._default_options():
            self._factor = cholmod.symbolic(self._matrix, uplo="U")

    @contextmanager
    def _default_options(self) -> Iterator[None]:
        """Every call reads the module's options, and the user's could change the factor."""
        with _OPTIONS_LOCK:
            theirs, self._cholmod.options = self._cholmod.options, {}
            try:
                yield
            finally:
                self._cholmod.options = theirs

    def logdet(self, upper: sp.csc_array, negative: int) -> np.float64 | None:
        self._matrix.V = self._cvxopt.matrix(upper.data)
        with self._default_options():
            try:
                self._cholmod.numeric(self._matrix, self._factor)
            except ArithmeticError:
                return None
            return np.float64(2 * np.log(np.asarray(self._cholmod.diag(self._factor))).sum())

    def solve(self, values: Array) -> Array:
        if not values.size:
            return values
        solved = self._cvxopt.matrix(values.reshape(len(values), -1))
        with self._default_options():
            self._cholmod.solve(self._factor, solved)
        return np.asarray(solved).reshape(values.shape)


class Dense(Symmetric):
    """LAPACK, for a factor that is nearly full, and for indefinite matrices if feral is absent."""

    def __init__(self, upper: sp.csc_array) -> None:
        n = upper.shape[0]
        affordable(16.0 * n**2, f"A dense factor of {n:,} rows", LESS_MEMORY)

    def logdet(self, upper: sp.csc_array, negative: int) -> np.float64 | None:
        matrix = upper.toarray(order="F")
        if negative:
            blocks = scipy.linalg.ldl(matrix, lower=False)[1]
            diagonal, beside = blocks.diagonal().copy(), blocks.diagonal(1)
            signs = np.sign(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside))
            if not signs.all() or np.sum(signs < 0) != negative:
                return None
            factors = scipy.linalg.lu_factor(matrix + np.triu(matrix, 1).T)
            self._solve = partial(scipy.linalg.lu_solve, factors)
            return logdet_of_blocks(diagonal, beside)
        root, failed = scipy.linalg.lapack.dpotrf(matrix, overwrite_a=True, clean=False)
        if failed:
            return None
        self._solve = partial(scipy.linalg.cho_solve, (root, False), check_finite=False)
        return np.float64(2 * np.log(root.diagonal()).sum())

    def solve(self, values: Array) -> Array:
        return np.asarray(self._solve(values))


class General:
    """SuperLU, for matrices that are complex or not symmetric. It keeps its first ordering.

    A symmetric matrix is given as its upper triangle, and is not pivoted.
    """

    def __init__(self, *, symmetric: bool) -> None:
        self._symmetric = symmetric
        self._places: sp.csc_array | None = None
        self._order: Array | None = None

    def factor(self, matrix: sp.csc_array) -> tuple[np.inexact, Callable[[Array], Array]] | None:
        """The log-determinant and a solver, or None if the matrix is singular."""
        if self._places is None:
            places = numbered(matrix)
            self._places = sp.csc_array(places.maximum(places.T)) if self._symmetric else places
        places, order = self._places, self._order
        arrays = matrix.data[places.data - 1], places.indices, places.indptr
        try:
            factors = splu(
                sp.csc_array(arrays, shape=matrix.shape),
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=0.0 if self._symmetric else PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
                **SUPERLU_BLOCKS,
            )
        except RuntimeError as error:
            if is_out_of_memory(error):
                raise
            return None
        if order is None:
            self._order = np.argsort(factors.perm_c)
            self._places = places[self._order][:, self._order].sorted_indices()
        pivots, rows = factors.U.diagonal(), slice(None) if order is None else order

        def solve(values: Array) -> Array:
            solved = np.empty(values.shape, dtype=pivots.dtype)
            solved[rows] = factors.solve(values[rows].astype(pivots.dtype, copy=False))
            return solved

        return np.log(pivots if self._symmetric else np.abs(pivots)).sum(), solve


def numbered(matrix: sp.csc_array) -> sp.csc_array:
    """The pattern with its entries numbered from 1, to follow them through a rearrangement."""
    return sp.csc_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)


def logdet_of_blocks(diagonal: Array, beside: Array) -> np.float64:
    """log |det D| for D of 1 × 1 and 2 × 2 blocks. It overwrites the diagonal."""
    pairs = np.flatnonzero(beside)
    diagonal[pairs] = diagonal[pairs] * diagonal[pairs + 1] - beside[pairs] ** 2
    diagonal[pairs + 1] = 1
    return np.float64(np.log(np.abs(diagonal)).sum())
