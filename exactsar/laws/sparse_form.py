"""The score form of a large sparse W, through determinants in place of eigenvalues.

In terms of x = S_λ⁻¹t the form is x'Bx, with B = sym[S_z'M(W − ḡS_z)]. So I − sA is congruent to
S_λ'S_λ − sB: a sparse matrix on one fixed pattern, plus a matrix of rank 2k.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.laws.conditioning import lost_digits
from exactsar.linalg import routes
from exactsar.linalg.determinant import SparseDeterminant
from exactsar.quadform.generating import Cumulant, Inversion

# One probe can understate the norm that it estimates.
_PROBE_MARGIN = 10


def invert(
    K: Cumulant, determinant: SparseDeterminant, guess: float, width: float, tolerance: float
) -> Inversion:
    """`guess` and `width` are on the scale of λ. K is that of half the score, so both double.

    The larger the sample, the nearer K is to a parabola: the error of 7 nodes falls like n^(−5/2).
    """
    n = determinant.n
    nodes = 7 if 4e3 / n**2.5 < tolerance else 9
    inversion = Inversion(K, 2 * guess, 2 * width, tolerance, nodes)
    inversion.series_only = routes.has_dense_fallback(n) and routes.dense_beats_the_path(
        n, determinant.gram.work
    )
    return inversion


def require_conditioned(determinant: SparseDeterminant, lam: float, tolerance: float) -> None:
    """Refuse a λ at which S'S loses digits that the distance to an end does not explain.

    Rounding moves log det S'S by about ε‖S⁻¹‖², in the Frobenius norm, which one probe estimates.
    """
    if abs(lam) * abs(determinant.matrix).sum(axis=1).max() < 1:
        return
    room = min(1.0, *(1 - lam / end for end in determinant.parameter_space))
    explained = np.sqrt(determinant.n) / room
    bearable = np.sqrt(tolerance / np.finfo(float).eps) / _PROBE_MARGIN
    with np.errstate(all="ignore"):
        size = np.linalg.norm(determinant.solve(lam, probe(determinant.n)))
    if not size <= max(explained, bearable):
        raise lost_digits(lam, "Use a λ nearer zero.")


def regressor_span(determinant: SparseDeterminant, Q: Array) -> Array:
    """An orthonormal basis of [Q, W'Q], where the low-rank part of every score form lies."""
    return np.linalg.qr(np.hstack([Q, determinant.matrix.T @ Q]))[0]


class SparseForm:
    """A(z, λ) with the mean ḡ given. `Q` is the basis in M, and `span` holds Q and W'Q.

    `mean` is a vector m in the space of t. With `constraint`, an orthonormal basis whose image
    under S_λ' lies in `span`, the form is restricted to the complement of that basis.
    """

    def __init__(
        self,
        determinant: SparseDeterminant,
        z: float,
        mean_g: float,
        lam: float,
        Q: Array,
        span: Array,
        mean: Array | None = None,
        constraint: Array | None = None,
    ) -> None:
        self._determinant, self._lam, W = determinant, lam, determinant.matrix
        alpha = 1 + z * mean_g
        self._sparse = np.array([-mean_g, (alpha + z * mean_g) / 2, -z * alpha])
        self.at_mean, pull = 0.0, np.zeros(determinant.n)
        if mean is not None and mean.any():
            x = determinant.solve(lam, mean)
            left, right = (
                v - Q @ (Q.T @ v) for v in (x - z * (W @ x), alpha * (W @ x) - mean_g * x)
            )
            self.at_mean = float(left @ right)
            pull = (right - mean_g * left + W.T @ (alpha * left - z * right)) / 2
            span = _extended(span, pull)
        self._span, self._pull = np.asfortranarray(span), span.T @ pull
        lagged_span = (W @ span).T
        own, lagged = span.T @ Q, lagged_span @ Q
        half = (own - z * lagged) @ (alpha * lagged - mean_g * own).T
        self._low_rank = (half + half.T) / 2
        self._offset = 2 * determinant.factorised_logdet(lam)
        self._free = np.eye(span.shape[1])
        if constraint is not None and constraint.size:
            turn, R = np.linalg.qr((span.T - lam * lagged_span) @ constraint, mode="complete")
            self._free = turn[:, constraint.shape[1] :]
            self._offset -= 2 * np.log(np.abs(np.diag(R))).sum()

    def parts(self, s: Any) -> tuple[Any, Any] | None:
        """log det(I − sA), and s·m'Am + s²(Am)'(I − sA)⁻¹Am; None for a real s outside the domain.

        For s in the upper half-plane, the matrix times `turn` has a positive definite real part.
        That makes pivoting needless, and fixes the branch of the logarithm.
        """
        turn = 1j * s.conjugate() / abs(s) if s.imag > 0 else 1.0
        with self._determinant.lock:
            base = np.array([1, -self._lam, self._lam**2])
            factor = self._determinant.gram.factor((turn * (base - s * self._sparse)).tolist())
            if factor is None:
                return self._from_above(s) if self._span.size and not s.imag else None
            size = self._determinant.n - self._free.shape[0] + self._free.shape[1]
            logdet = factor.logdet - self._offset - size * np.log(turn)
            if not self._span.size:
                return logdet, 0.0
            inner = factor.inverse_on(self._span)
        # The Schur complement on the span. Like `inner`, it has a positive definite real part.
        outer = self._free.T @ (np.linalg.inv(inner) + turn * s * self._low_rank) @ self._free
        values = np.concatenate([np.linalg.eigvals(inner), np.linalg.eigvals(outer)])
        if not s.imag and values.real.min() <= 0:
            return None
        pull = self._free.T @ self._pull
        small = np.log(values if isinstance(s, complex) else values.real).sum()
        shift = s * self.at_mean + s * s * turn * (pull @ np.linalg.solve(outer, pull))
        return logdet + small, shift

    def _from_above(self, s: float) -> tuple[Any, Any] | None:
        """The regressors can extend the domain past where the sparse part alone is definite.

        Just above the axis, each eigenvalue of A that s has passed adds π to the logarithm's phase.
        """
        parts = self.parts(complex(s.real, 1e-12 * abs(s)))
        if parts is None or abs(parts[0].imag) > 1:
            return None
        return parts[0].real, parts[1].real

    def gaussian_cumulant(self, s: Any) -> Any:
        """K(s) of t'At/2 for t normal with mean m and unit variance."""
        parts = self.parts(s)
        return None if parts is None else (parts[1] - parts[0]) / 2


def _extended(basis: Array, vector: Array) -> Array:
    length = np.linalg.norm(vector)
    for _ in range(2):
        vector = vector - basis @ (basis.T @ vector)
    left = np.linalg.norm(vector)
    return np.column_stack([basis, vector / left]) if left > 1e-13 * length else basis
