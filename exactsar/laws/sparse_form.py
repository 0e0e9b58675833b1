"""The score form of a large sparse W, through determinants in place of eigenvalues.

In terms of x = S_λ⁻¹t the form is x'Bx, with B = sym(L'MR), L = S_z and R = W − ḡS_z. So I − sA is
congruent to P(s) = S_λ'S_λ − sB: a sparse matrix on one fixed pattern, plus one of low rank.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.laws.conditioning import lost_digits
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator
from exactsar.linalg.restricted import Restricted
from exactsar.linalg.span import Span
from exactsar.linalg.sparse.determinant import SparseDeterminant
from exactsar.linalg.sparse.factor import Factor
from exactsar.linalg.sparse.updates import updated
from exactsar.quadform.generating import Cumulant, Inversion

# One probe can understate the norm that it estimates.
_PROBE_MARGIN = 10
# With n units, a series through seven values of K errs by about this over n^(5/2).
_SEVEN_NODES = 4e3
# How far above the real axis a point stands in for a real one, as a share of its size.
_JUST_ABOVE = 1e-12


def invert(K: Cumulant, W: Operator, guess: float, width: float, tolerance: float) -> Inversion:
    """`guess` and `width` are on the scale of λ. K is that of half the score, so both double."""
    nodes = 7 if _SEVEN_NODES / W.n**2.5 < tolerance else 9
    inversion = Inversion(K, 2 * guess, 2 * width, tolerance, nodes)
    inversion.series_only = routes.has_dense_fallback(W.n) and routes.dense_beats_the_path(
        W.n, W.one.determinant.gram.work
    )
    return inversion


def require_conditioned(determinant: SparseDeterminant, lam: float, tolerance: float) -> None:
    """Refuse a λ at which S'S loses digits that the distance to an end does not explain.

    Rounding moves log det S'S by about ε‖S⁻¹‖², in the Frobenius norm, which one probe estimates.
    """
    if abs(lam) * determinant.largest_row_sum < 1:
        return
    room = min(1.0, *(1 - lam / end for end in determinant.parameter_space))
    explained = np.sqrt(determinant.n) / room
    bearable = np.sqrt(tolerance / np.finfo(float).eps) / _PROBE_MARGIN
    with np.errstate(all="ignore"):
        size = np.linalg.norm(determinant.solve(lam, probe(determinant.n)))
    if not size <= max(explained, bearable):
        raise lost_digits(lam, "Use a λ nearer zero.")


def score_lines(z: float, mean_g: float) -> tuple[Array, Array, Array]:
    """L and R as (a, b) in aI + bW, and sym(L'R) as coefficients of I, W + W' and W'W."""
    L, R = np.array([1, -z]), np.array([-mean_g, 1 + z * mean_g])
    return L, R, np.array([L[0] * R[0], (L[0] * R[1] + L[1] * R[0]) / 2, L[1] * R[1]])


class SparseForm(ABC):
    """A(z, λ) with ḡ given, and with M that projects off `regressors`. `m` is a vector t."""

    def __init__(
        self,
        W: Operator,
        z: float,
        mean_g: float,
        lam: float,
        regressors: Span,
        m: Array | None = None,
    ) -> None:
        self._W, self._lam, self._regressors = W, lam, regressors
        self._lock, self._gram = W.one.determinant.lock, Restricted(W, lam, self._constraint)
        self._L, self._R, self._B = L, R, _ = score_lines(z, mean_g)
        # The constant is m'Am.
        self.constant, self._Bx = 0.0, None
        if m is not None and m.any():
            x = W.one.determinant.solve(lam, m)
            MLx, MRx = (regressors.project(self._times(part, x)) for part in (L, R))
            self.constant = float(MLx @ MRx)
            self._Bx = (self._times(L, MRx, True) + self._times(R, MLx, True)) / 2

    @property
    @abstractmethod
    def _constraint(self) -> Span:
        """The span to which t is orthogonal."""

    @abstractmethod
    def _factor(self, turn: complex, s: complex) -> Factor | None:
        """Of turn·P(s), with its log-determinant that of the form in t."""

    @property
    def dimension(self) -> int:
        return self._gram.dimension

    def coefficients(self, s: Array) -> Array:
        """Those of I, W + W' and W'W in P(s), with a column for each s."""
        return np.asarray(self._gram.identity[:, None] - np.outer(self._B, s))

    def _times(self, line: Array, values: Array, transposed: bool = False) -> Array:
        return np.asarray(line[0] * values + line[1] * self._W.lag(values, transposed=transposed))

    def _sparse_part(self, turn: complex, s: complex) -> list[complex]:
        return list((turn * (self._gram.identity - s * self._B)).tolist())

    def parts(self, s: complex) -> tuple[complex, complex] | None:
        """log det(I − sA), and s·m'Am + s²(Am)'(I − sA)⁻¹Am; None for a real s outside the domain.

        For s in the upper half-plane, the matrix times `turn` has a positive definite real part.
        That makes pivoting needless, and fixes the branch of the logarithm.
        """
        turn = 1j * s.conjugate() / abs(s) if s.imag > 0 else 1.0
        with self._lock:
            factor = self._factor(turn, s if s.imag else s.real)
            if factor is None:
                return None if s.imag else self._from_above(s.real)
            solved = 0.0 if self._Bx is None else self._Bx @ factor.solve(self._Bx)
        logdet = factor.logdet - self._gram.dimension * np.log(turn)
        return logdet, s * self.constant + s * s * turn * solved

    def _from_above(self, s: float) -> tuple[complex, complex] | None:
        """The regressors can extend the domain past where the sparse part alone is definite.

        Just above the axis, each eigenvalue of A that s has passed adds π to the logarithm's phase.
        """
        if not self._regressors.rank or self._regressors.is_sparse:
            # Many effects are within the sparse matrix, whose inertia has settled it.
            return None
        parts = self.parts(complex(s, _JUST_ABOVE * abs(s)))
        if parts is None or abs(parts[0].imag) > 1:
            return None
        return parts[0].real, parts[1].real

    def gaussian_cumulant(self, s: complex) -> complex | None:
        """K(s) of t'At/2 for t normal with mean m and unit variance."""
        parts = self.parts(s)
        return None if parts is None else (parts[1] - parts[0]) / 2

    def sphere_bound(self, s: float) -> float | None:
        """A bound on log Pr(s·t'At ≥ 0), for t = m + u and u uniform on the unit sphere.

        With g = r·u standard normal in N dimensions, N·t'At is the mean given u of
        g'Ag + 2N·m'Ag/E(r) + N·m'Am. So by Jensen's inequality, Chernoff's bound for that Gaussian
        form holds for the sphere too. And E(r)² > N − ½.
        """
        parts, N, linear = self.parts(s), self.dimension, s * self.constant
        if parts is None:
            return None
        return (N * (linear + (parts[1].real - linear) * N / (N - 0.5)) - parts[0].real) / 2


class WholeForm(SparseForm):
    """For every t. With Q a basis of X, M adds sym(L'QQ'R), a difference of two squares."""

    @property
    def _constraint(self) -> Span:
        return Span(self._W.n)

    def _factor(self, turn: complex, s: complex) -> Factor | None:
        factor, Q = self._gram.factor(self._sparse_part(turn, s)), self._regressors.basis()
        # The square that adds comes first, so that the matrix stays definite on the way.
        for sign in (1, -1) if s.real > 0 else (-1, 1):
            U = self._times(self._L + sign * self._R, Q, True)
            factor = updated(factor, U, sign * turn * s / 4)
        return factor


class ResidualForm(SparseForm):
    """For the t that are orthogonal to the regressors, to which m is added.

    There PS_λx = 0, so that PLx and PRx are both multiples of PWx.
    """

    @property
    def _constraint(self) -> Span:
        return self._regressors

    def sphere_cumulant(self, s: complex) -> complex | None:
        """What stands for K(s) where t − m is uniform on its unit sphere."""
        parts, free = self.parts(s), self._W.n - self._regressors.rank
        if parts is None or parts[1].real <= -1:
            return None
        return (free / 2 - 1) * np.log(1 + parts[1]) - parts[0] / 2

    def _factor(self, turn: complex, s: complex) -> Factor | None:
        along = float((self._L @ [self._lam, 1]) * (self._R @ [self._lam, 1]))
        return self._gram.factor(self._sparse_part(turn, s), turn * s * along)
