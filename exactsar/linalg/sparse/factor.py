"""Sparse factorisations of weighted sums of a few matrices, on a pattern that is analysed once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.errors import PrecisionError
from exactsar.base.memory import within_memory
from exactsar.base.parallel import step
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.routes import Solver
from exactsar.linalg.sparse import backends
from exactsar.linalg.sparse.backends import FACTORISING, LESS_MEMORY
from exactsar.linalg.sparse.multifrontal import Multifrontal

refusing_without_memory = within_memory(FACTORISING, LESS_MEMORY)

_BACKENDS: dict[Solver, Callable[[sp.csc_array], backends.Symmetric]] = {
    Solver.QDLDL: backends.Simplicial,
    Solver.FERAL: Multifrontal,
    Solver.CHOLMOD: backends.Supernodal,
    Solver.LAPACK: backends.Dense,
}


class Factor(NamedTuple):
    """A log-determinant and a solver. The solver lasts until the next factorisation."""

    # It is complex if the coefficients were.
    logdet: np.inexact
    solve: Callable[[Array], Array]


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
        self.symmetric, self.n, self._negative = symmetric, matrices[0].shape[0], negative
        # The multiplications in one factorisation: zero before the first real symmetric one, and
        # an upper bound if its solver does not count them.
        self.work = 0.0
        self._matrix, self._values = _on_one_pattern(matrices, upper=symmetric)
        self._lu = backends.General(symmetric=symmetric)
        self._latest: tuple[Solver, backends.Symmetric] | None = None

    @refusing_without_memory
    def factor(self, coefficients: Sequence[complex], negative: int | None = None) -> Factor | None:
        """Factorise the sum. None says that a real symmetric one has eigenvalues of other signs.

        A complex sum must have a positive definite real part. Its pivots then stay in the right
        half-plane, and their logarithms add up to the branch that is continuous from the real axis.
        """
        step()
        weights, matrix = np.asarray(coefficients), self._matrix
        negative = self._negative if negative is None else negative
        is_complex, is_indefinite = np.iscomplexobj(weights), bool(negative or self._negative)
        if is_complex and is_indefinite:
            raise PrecisionError("An indefinite matrix is factorised only in real numbers.")
        matrix.data = weights @ self._values
        if not np.isfinite(matrix.data).all():
            return None
        if is_complex or not self.symmetric:
            found = self._lu.factor(matrix)
            return found and Factor(*found)
        backend = self._backend(is_indefinite)
        logdet = backend.logdet(matrix, negative)
        self.work = backend.work or self.work
        return None if logdet is None else Factor(logdet, backend.solve)

    def _backend(self, is_indefinite: bool) -> backends.Symmetric:
        """The fastest solver by what is known of the work, which the first one may have counted."""
        if is_indefinite:
            solver = Solver.FERAL if Solver.FERAL in installed() else Solver.LAPACK
        elif self._latest is None:
            self.work = _envelope_work(self._matrix)
            solver = routes.first_solver(self.n, self._matrix.nnz, self.work, installed())
        elif self._latest[1].work:
            solver = routes.solver_for(self.n, self.work, installed())
        else:
            solver = self._latest[0]
        if self._latest is None or self._latest[0] is not solver:
            self._latest = None
            self._latest = solver, _BACKENDS[solver](self._matrix)
        return self._latest[1]


@cache
def installed() -> frozenset[Solver]:
    """CHOLMOD is an extra, and feral has no wheel for Windows on ARM."""
    optional = {Solver.FERAL: "feral", Solver.CHOLMOD: "cvxopt"}
    return frozenset(Solver) - {solver for solver, name in optional.items() if not find_spec(name)}


def _on_one_pattern(matrices: Sequence[sp.sparray], *, upper: bool) -> tuple[sp.csc_array, Array]:
    """The union of the patterns, or its upper triangle, and a row of values for each matrix."""
    n, keys, entries = matrices[0].shape[0], [], []
    for matrix in matrices:
        # A symmetric matrix has the same arrays by rows as by columns.
        A = sp.csc_array(matrix.T if upper and matrix.format == "csr" else matrix)
        columns = np.repeat(np.arange(n, dtype=np.int64), np.diff(A.indptr))
        kept = (A.data != 0) & (A.indices <= columns) if upper else A.data != 0
        keys.append((columns * n + A.indices)[kept])
        entries.append(A.data[kept])
    places = np.sort(np.concatenate(keys))
    places = places[np.diff(places, prepend=-1) > 0]
    values = np.empty((len(matrices), len(places)))
    for row, key, entry in zip(values, keys, entries, strict=True):
        row[:] = np.bincount(np.searchsorted(places, key), entry, len(places))
    starts = np.searchsorted(places, n * np.arange(n + 1, dtype=np.int64))
    index = sp.get_index_dtype(maxval=max(n, len(places)))
    arrays = np.ones(len(places)), (places % n).astype(index), starts.astype(index)
    return sp.csc_array(arrays, shape=(n, n)), values


def _envelope_work(upper: sp.csc_array) -> float:
    """The work of a banded factorisation, which one in a fill-reducing order rarely exceeds."""
    n = upper.shape[0]
    links = sp.csr_array((np.ones(upper.nnz, dtype=bool), upper.indices, upper.indptr), (n, n))
    links = links + links.T + sp.eye_array(n, dtype=bool, format="csr")
    place = np.empty(n, dtype=np.int64)
    place[csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)] = np.arange(n)
    first = np.minimum.reduceat(place[links.indices], links.indptr[:-1])
    fronts = np.cumsum(np.bincount(first, minlength=n) - 1.0)
    return float(fronts @ fronts)
