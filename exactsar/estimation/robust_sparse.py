"""The robust score with no dense matrix: each value takes one sparse factorisation.

The diagonal enters q = t'Dt through one trace, tr GN, where N is sparse but for a few columns. For
sparse N that is minus the slope of log det(S − sNW) at s = 0, which an imaginary s gives in full.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu

from exactsar.base.checks import affordable
from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.linalg.probing import probed
from exactsar.linalg.routes import Route
from exactsar.linalg.span import Span
from exactsar.linalg.sparse.backends import SUPERLU_BLOCKS
from exactsar.linalg.sparse.factor import refusing_without_memory
from exactsar.linalg.sparse.fill import check_fill

# A unit with M_ii below this has no residual, and carries no information.
NO_RESIDUAL = 1e-9
# Its square is lost beside one, and nothing is subtracted.
_IMAGINARY = 1e-20
# Effects become dense columns unless there are this many times more of them than rows in each.
_MANY = 4
_BYTES_PER_PAIR = 60.0


class SparseForm:
    """q = t'Dt at one λ, where M = M₁ − QQ' projects off `removed` and M₁ is sparse."""

    def __init__(
        self, W: Operator, lam: float, removed: Span, t: Array, *, lags_outcome: bool
    ) -> None:
        self._W, self._lam, self._lags_outcome = W, lam, lags_outcome
        self._solve, (self._M1, self._Q) = W.inverse(lam), _split(removed)
        self.residuals = self.project(t)
        self.fitted = t - self.residuals
        self.own = self._M1.diagonal() - np.einsum("ij,ij->i", self._Q, self._Q)
        self.inflation = np.where(self.own > NO_RESIDUAL, self.own, np.inf) ** -0.5

    def project(self, values: Array) -> Array:
        return np.asarray(self._M1 @ values - self._Q @ (self._Q.T @ values))

    @cached_property
    def value(self) -> float:
        e, M1, Q = self.residuals, self._M1, self._Q
        if self._lags_outcome:
            # Σ d_i·e_i·t_i is tr G·diag(w)·M.
            t = e + self.fitted
            w = e * t * self.inflation**2
            trace = self._trace(sp.diags_array(w) @ M1) - np.vdot(Q, self._G(w[:, None] * Q))
            return float(e @ self._G(t) - trace)
        # Σ d_i·e_i² is tr G·M·diag(w)·M.
        w = self._over_squares(e**2)
        wQ = w[:, None] * Q
        of_columns = np.vdot(M1 @ wQ, self._G(Q)) + np.vdot(Q, self._G(self.project(wQ)))
        return float(e @ self._G(e) - self._trace(M1 @ sp.diags_array(w) @ M1) + of_columns)

    def times(self, values: Array) -> tuple[Array, Array]:
        """D times a vector that M sends to zero, by two estimates of d that err independently."""
        if not self._lags_outcome:
            return 0 * values, 0 * values
        first, second = (self.project(self._G(values) - d * values) for d in self._diagonals)
        return first, second

    def symmetric(self, values: Array) -> list[Array]:
        """sym(D) times some columns, by each estimate of d."""
        inner = self.project(values)
        right = values if self._lags_outcome else inner
        forth, back = self._G(right), self._G(inner, transposed=True)
        last = (lambda left: left) if self._lags_outcome else self.project
        return [
            (self.project(forth - d[:, None] * right) + last(back - d[:, None] * inner)) / 2
            for d in self._diagonals
        ]

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        def times(values: Array) -> list[Array]:
            return [self.project(self._G(values if self._lags_outcome else self.project(values)))]

        # The seed keeps these signs apart from those that will probe D.
        first, second = (
            found[:, 0] * self.inflation**2
            if self._lags_outcome
            else self._over_squares(found[:, 0])
            for found in probed(times, self._W.n, self._W.n, seed=1).diagonals
        )
        return first, second

    def _G(self, values: Array, *, transposed: bool = False) -> Array:
        if not values.size:
            return values
        return self._W.lag(self._solve(values, transposed=transposed), transposed=transposed)

    def _over_squares(self, values: Array) -> Array:
        """A solution of (M∘M)x = values. M∘M may be singular, and any then gives the same form."""
        M1, Q, n = self._M1, self._Q, len(values)
        squares, scale = M1 * M1, self.inflation**2

        def times(x: Array) -> Array:
            xQ = (scale * x)[:, None] * Q
            of_columns = np.einsum("ij,ij->i", Q, Q @ (Q.T @ xQ) - 2 * (M1 @ xQ))
            return np.asarray(scale * (squares @ (scale * x) + of_columns))

        # Simulated values lie outside the range of a singular M∘M, so square the system.
        right = times(scale * values)
        normal = LinearOperator((n, n), lambda x: times(times(x)), dtype=float)
        found, failed = cg(normal, right, rtol=1e-13, maxiter=2000)
        if failed:
            raise PrecisionError(
                "The robust score of the error model cannot be found here, as some rows have "
                'almost no residual. Use estimator="ml" and lam_intervals(method="robust").'
            )
        return np.asarray(scale * found)

    @refusing_without_memory
    def _trace(self, N: sp.sparray) -> float:
        """tr GN."""
        W, links = self._W, sp.coo_array(N)
        # G links no two components.
        kept = W.components[links.row] == W.components[links.col]
        if W.one.route is Route.STRUCTURED and np.array_equal(links.row[kept], links.col[kept]):
            return float(self._solve.diagonal(W) @ links.diagonal())
        N = sp.csr_array((links.data[kept], (links.row[kept], links.col[kept])), N.shape)
        step = _IMAGINARY / (np.abs(N.data).max(initial=0) or 1)
        S, change = sp.eye_array(W.n) - self._lam * W.matrix, N @ W.matrix
        check_fill(sp.csr_array(S + change))
        matrix = sp.csc_array(S - 1j * step * change)
        pivots = splu(matrix, permc_spec="MMD_AT_PLUS_A", **SUPERLU_BLOCKS).U.diagonal()
        return -float(np.sum(pivots.imag / pivots.real) / step)


def _split(span: Span) -> tuple[sp.csr_array, Array]:
    """M₁ and Q."""
    identity = sp.eye_array(span.n, format="csr")
    if span.is_sparse and span.levels[0].gram is None:
        C = span.levels[0].sparse
        pairs = float(np.sum(np.diff(C.indptr).astype(float) ** 2))
        if span.n * C.shape[1] > _MANY * pairs:
            what = f"The robust estimator beside {C.shape[1]:,} effects"
            affordable(_BYTES_PER_PAIR * pairs, what, 'Use estimator="ml".')
            return sp.csr_array(identity - C @ C.T), Span(span.n, span.levels[1:]).basis()
    return identity, span.basis()
