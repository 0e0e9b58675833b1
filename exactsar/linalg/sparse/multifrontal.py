"""The multifrontal factorisation of feral, which pivots and counts negative eigenvalues."""

from __future__ import annotations

import threading
import weakref

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import PrecisionError
from exactsar.base.memory import require_room, tightest_limit
from exactsar.base.types import Array
from exactsar.linalg.sparse import backends

# A correction of this relative size leaves an error of about its square.
_SETTLED, _REFINEMENTS = 1e-6, 4
# The peak memory for an entry of L: its front, and the copy that comes with the pivots.
_BYTES_PER_ENTRY = 40
# On a map, L has fewer than this many entries for each one in the matrix's triangle.
_USUAL_FILL = 50


class Multifrontal(backends.Symmetric):
    """PSASP' = LDL', with S diagonal, and D of 1 × 1 and 2 × 2 blocks."""

    def __init__(self, upper: sp.csc_array) -> None:
        self._lower = backends.numbered(upper).tocsr()
        self._values, self._is_indefinite = np.empty(0), False

    def logdet(self, upper: sp.csc_array, negative: int) -> np.float64 | None:
        self._values = upper.data[self._lower.data - 1]
        self._is_indefinite |= negative > 0
        own = self._factorised()
        self.work = self.work or float(np.sum(own.solver.symbolic().col_counts ** 2.0))
        if own.negative != negative:
            return None
        factors = own.solver.factors()
        return backends.logdet_of_blocks(*factors.d_blocks()) - 2 * np.log(factors.scaling).sum()

    def solve(self, values: Array) -> Array:
        """Pivots of both signs let rounding grow, so their solutions are refined."""
        if not values.size:
            return values
        own = self._factorised()
        columns = np.ascontiguousarray(values.reshape(len(values), -1), float)
        solved: Array = own.solver.solve(columns)
        if not self._is_indefinite:
            return solved.reshape(values.shape)
        pattern = self._lower
        half = sp.csr_array((self._values, pattern.indices, pattern.indptr), pattern.shape)
        for _ in range(_REFINEMENTS):
            image = half @ solved + half.T @ solved - half.diagonal()[:, None] * solved
            correction = own.solver.solve(columns - image)
            solved += correction
            if np.all(np.abs(correction).max(axis=0) <= _SETTLED * np.abs(solved).max(axis=0)):
                return solved.reshape(values.shape)
        raise PrecisionError("A sparse system is too nearly singular to be solved accurately.")

    def _factorised(self) -> _Feral:
        """This thread's solver, brought up to the latest values."""
        _THREAD.drop_unowned()
        own = _THREAD.solvers.get(weakref.ref(self))
        if own is None or own.pivots != self._is_indefinite:
            own = _Feral(self._lower, pivots=self._is_indefinite)
            _THREAD.solvers[weakref.ref(self, lambda _: _THREAD.drop_unowned())] = own
        if own.values is not self._values:
            own.factor(self._values)
        return own


class _Feral:
    """feral's solver and its matrix, whose lower triangle by columns is `pattern` by rows."""

    def __init__(self, pattern: sp.csr_array, *, pivots: bool) -> None:
        import feral

        self._feral, self.pivots = feral, pivots
        arrays = (axis.astype(np.int64) for axis in (pattern.indptr, pattern.indices))
        self._matrix = feral.CscMatrix(pattern.shape[0], *arrays, np.ones(pattern.nnz))
        # On maps, minimum fill does as well as nested dissection, and orders several times faster.
        ordering, limit = "metis" if pivots else "amf", tightest_limit()
        # A failed allocation in Rust ends the process, so count first where room may be short.
        if limit and _BYTES_PER_ENTRY * _USUAL_FILL * pattern.nnz > limit.room:
            entries = float(feral.analyze(self._matrix, ordering=ordering).col_counts.sum())
            require_room(_BYTES_PER_ENTRY * entries, backends.FACTORISING, backends.LESS_MEMORY)
        self.solver = feral.Solver(
            ordering=ordering,
            parallel=False,
            fma=True,
            scaling="infnorm",
            pivot_threshold=backends.PIVOT_THRESHOLD if pivots else 0.0,
        )
        self.values: Array | None = None
        # The count of negative eigenvalues, or None if one is zero.
        self.negative: int | None = None

    def factor(self, values: Array) -> None:
        self.values = None
        self._matrix.set_values(values)
        self.solver.invalidate_factors()
        try:
            status, inertia = self.solver.factor(self._matrix)
        except self._feral.FeralError as error:
            raise PrecisionError(f"A sparse factorisation failed: {error}") from None
        is_regular = status == self._feral.FactorStatus.SUCCESS and not inertia.n_zero
        self.values, self.negative = values, inertia.n_neg if is_regular else None


class _PerThread(threading.local):
    """Only the thread that made one of feral's solvers may use it, or even free it."""

    def __init__(self) -> None:
        self.solvers: dict[weakref.ref[Multifrontal], _Feral] = {}

    def drop_unowned(self) -> None:
        for owner in list(self.solvers):
            if owner() is None:
                self.solvers.pop(owner, None)


_THREAD = _PerThread()
