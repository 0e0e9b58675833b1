"""Sparse factorisations of weighted sums of a few matrices, on a pattern that is analysed once."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.errors import PrecisionError
from exactsar.base.memory import is_out_of_memory, within_memory
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.multifrontal import Multifrontal

# CHOLMOD's codes for solving with the whole matrix, and with the permutation and then L.
_WHOLE, _FORWARD = (0,), (7, 4)
_OPTIONS_LOCK = threading.Lock()

FACTORISING = "Factorising these weights"
LESS_MEMORY = "Allow the process more memory, keep fewer links, or fit parts of the map apart."
refusing_without_memory = within_memory(FACTORISING, LESS_MEMORY)


class Factor(NamedTuple):
    """A log-determinant and a solver. The solver lasts until the next factorisation."""

    logdet: Any
    solve: Callable[[Array], Array]
    # L⁻¹ for a factorisation LL', if the solver offers it.
    half_solve: Callable[[Array], Array] | None = None

    @refusing_without_memory
    def inverse_on(self, span: Array) -> Array:
        """span'A⁻¹span."""
        if self.half_solve is None:
            return np.asarray(span.T @ self.solve(span))
        half = self.half_solve(span)
        return np.asarray(half.T @ half)


class Pencil:
    """Σ c_i A_i for fixed sparse A_i, which are symmetric unless `symmetric` is False.

    A symmetric sum should be positive definite, or else have `negative` negative eigenvalues, as a
    saddle-point matrix does. The log-determinant is then that of the absolute value.

    Each factorisation overwrites the last. Threads that share a pencil must hold one lock from
    `factor` until their last solve.
    """

    @refusing_without_memory
    def __init__(
        self, matrices: Sequence[sp.sparray], *, symmetric: bool = True, negative: int = 0
    ) -> None:
        self._negative = negative
        self._multifrontal: Multifrontal | None = None
        self.symmetric, self.n = symmetric, matrices[0].shape[0]
        self._matrices = matrices
        parts = [sp.csc_array(sp.triu(A) if symmetric else A) for A in matrices]
        pattern = sp.csc_array(sum(abs(part) for part in parts))
        pattern.sort_indices()
        self._indices, self._indptr = pattern.indices, pattern.indptr
        places = _keys(pattern)
        self._values = np.zeros((len(parts), pattern.nnz))
        for row, part in zip(self._values, parts, strict=True):
            part.eliminate_zeros()
            row[np.searchsorted(places, _keys(part))] = part.data
        self._simplicial = _Simplicial()
        self._supernodal: _Supernodal | None = None

    @refusing_without_memory
    def factor(self, coefficients: Sequence[complex], negative: int | None = None) -> Factor | None:
        """Factorise the sum. None says that a real symmetric one has eigenvalues of other signs.

        A complex sum must have a positive definite real part. Its pivots then stay in the right
        half-plane, and their logarithms add up to the branch that is continuous from the real axis.
        """
        weights = np.asarray(coefficients)
        if not self.symmetric:
            return _lu(self._matrix(weights @ self._values), pivoting=True)
        negative = self._negative if negative is None else negative
        if negative or self._negative:
            if np.iscomplexobj(weights):
                raise PrecisionError("An indefinite matrix is factorised only in real numbers.")
            upper = self._matrix(weights @ self._values)
            self._multifrontal = self._multifrontal or Multifrontal(upper)
            logdet = self._multifrontal.logdet(upper, negative)
            return None if logdet is None else Factor(logdet, self._multifrontal.solve)
        if np.iscomplexobj(weights):
            return self._without_pivoting(weights)
        upper = self._matrix(weights @ self._values)
        if (self.n >= routes.CHOLMOD_UNITS or self.work > routes.CHOLMOD_WORK) and find_spec(
            "cvxopt"
        ):
            self._simplicial.release()
            self._supernodal = self._supernodal or _Supernodal(upper)
            return self._supernodal.factor(upper)
        if self.work > routes.SUPERLU_WORK:
            self._simplicial.release()
            return self._without_pivoting(weights)
        return self._simplicial.factor(upper)

    @property
    def work(self) -> float:
        """The multiplications in one factorisation, or zero if they have not been counted."""
        return self._simplicial.work

    def _without_pivoting(self, weights: Array) -> Factor | None:
        whole = sum(c * A for c, A in zip(weights, self._matrices, strict=True))
        return _lu(sp.csc_array(whole), pivoting=False)

    def _matrix(self, values: Array) -> sp.csc_array:
        return sp.csc_array((values, self._indices, self._indptr), shape=(self.n, self.n))


def _keys(matrix: sp.csc_array) -> Array:
    columns = np.repeat(np.arange(matrix.shape[1], dtype=np.int64), np.diff(matrix.indptr))
    return np.asarray(columns * matrix.shape[0] + matrix.indices)


def _lu(matrix: sp.csc_array, *, pivoting: bool) -> Factor | None:
    try:
        factors = splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1 if pivoting else 0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise
        return None
    pivots = factors.U.diagonal()
    if not pivoting and np.isrealobj(pivots) and pivots.min() <= 0:
        return None
    return Factor(
        np.log(np.abs(pivots) if pivoting else pivots).sum(),
        lambda values: factors.solve(values.astype(pivots.dtype, copy=False)),
    )


class _Simplicial:
    def __init__(self) -> None:
        self._solver: Any = None
        self.work = 0.0

    def factor(self, upper: sp.csc_array) -> Factor | None:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(sp.csc_matrix(upper), upper=True)
            else:
                self._solver.update(sp.csc_matrix(upper), upper=True)
        except (RuntimeError, ValueError):
            return None
        lower, pivots, _ = self._solver.factors()
        self.work = self.work or float(np.sum(np.diff(lower.indptr).astype(float) ** 2))
        return Factor(np.log(pivots).sum(), self._solve) if pivots.min() > 0 else None

    def release(self) -> None:
        self._solver = None

    def _solve(self, values: Array) -> Array:
        if values.ndim == 1:
            return np.asarray(self._solver.solve(values))
        solved = [self._solver.solve(column) for column in np.ascontiguousarray(values.T)]
        return np.array(solved).reshape(values.shape[::-1]).T


class _Supernodal:
    """CHOLMOD, through cvxopt. It is an extra because its licence is the GPL."""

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

    def factor(self, upper: sp.csc_array) -> Factor | None:
        self._matrix.V = self._cvxopt.matrix(upper.data)
        with self._default_options():
            try:
                self._cholmod.numeric(self._matrix, self._factor)
            except ArithmeticError:
                return None
            logdet = 2 * np.log(np.asarray(self._cholmod.diag(self._factor))).sum()
        return Factor(logdet, partial(self._solve, _WHOLE), partial(self._solve, _FORWARD))

    def _solve(self, systems: Sequence[int], values: Array) -> Array:
        if not values.size:
            return values
        solved = self._cvxopt.matrix(values.reshape(len(values), -1))
        with self._default_options():
            for system in systems:
                self._cholmod.solve(self._factor, solved, sys=system)
        return np.asarray(solved).reshape(values.shape)
