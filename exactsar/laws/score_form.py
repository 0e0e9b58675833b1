"""The quadratic form whose sign says on which side of z the estimate lies (Theorem 1).

With t = S_λy, the estimate exceeds z exactly when t'A(z, λ)t > 0, where A = L'R + R'L,
L = F'S_z S_λ⁻¹, R = F'(W − ḡ(z)S_z) S_λ⁻¹, and F spans the complement of X. The centring ḡ(z) is
passed in: as a `Centring` to the functions, and as the spectrum's `centring` to a `ScoreForm`.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from operator import itemgetter
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.optimize import brentq

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.linalg import coefficients
from exactsar.linalg.eigen import is_symmetric
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum

# W moves a subspace by less than this share of its size only through rounding.
INVARIANT = 1e-12
_MOST_BREAKPOINT_ROWS = 500
# S_λ⁻¹ is squared in the form, and the square must not overflow.
_LARGEST_INVERSE = 1e140
# Within this share of the space from an end of the support, γ_t loses three digits or more.
_BESIDE_AN_END = 1e-3
# A family's eigenvalues are ratios of group sizes. Floats identify such fractions up to here.
_LARGEST_DENOMINATOR = 10**7
# Eigenvalues below this share of the largest are found again in their own subspace.
_SMALL = 1e-3

# A matrix of floats, fractions or balls, and one such number.
Matrix: TypeAlias = Any
Scalar: TypeAlias = Any
# (α, ḡ) with α = 1 + zḡ, so that W − ḡS_z = αW − ḡI; or the derivatives of both in z.
Centring: TypeAlias = tuple[Scalar, Scalar]


def sides(of_y: Matrix, of_lag: Matrix, z: Scalar, centring: Centring) -> tuple[Matrix, Matrix]:
    """L and R, from the maps that take t to the residuals of y and of Wy."""
    alpha, mean_g = centring
    return of_y - of_lag * z, of_lag * alpha - of_y * mean_g


def score_matrix(of_y: Matrix, of_lag: Matrix, z: Scalar, centring: Centring) -> Matrix:
    """A = L'R + R'L."""
    return symmetric_product(*sides(of_y, of_lag, z, centring))


def score_slope(
    of_y: Matrix, of_lag: Matrix, z: Scalar, centring: Centring, slopes: Centring
) -> Matrix:
    """The derivative of A in z."""
    right = sides(of_y, of_lag, z, centring)[1]
    return score_matrix(of_y, of_lag, z, slopes) - symmetric_product(of_lag, right)


def symmetric_product(left: Matrix, right: Matrix) -> Matrix:
    half = times(left.transpose(), right)
    return half + half.transpose()


def times(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product, which flint writes as *."""
    return left @ right if isinstance(left, np.ndarray) else left * right


def is_lopsided(values: Array) -> bool:
    """Whether, among these rising eigenvalues, those of one sign are tiny beside the others."""
    size = np.abs(values).max(initial=0)
    return bool(size and min(-values[0], values[-1]) < _SMALL * size)


@dataclass(frozen=True, eq=False)
class ScoreForm(Stored, kind="score form"):
    """W and X in the fewest coordinates that the form depends on.

    The part of col(X) that W maps into itself has no effect on the form, and is gone. The first
    `free` coordinates of the core span the complement of X, and the others span what is left of
    X. `frame` takes a column of the reduction's core to these coordinates. Beside the core, W is
    the t-th eigenvalue on `spare[t]` further dimensions, all outside X.
    """

    spectrum: Spectrum
    core: Array
    free: int
    spare: Array
    frame: Array

    @classmethod
    def of(cls, reduction: Reduction, X: Array, rounding: float = 0.0) -> Self:
        """From a reduction, the coordinates of X in its core, and the share of W to ignore."""
        W, k = reduction.core, X.shape[1]
        basis = np.linalg.qr(X, mode="complete")[0] if k else np.eye(len(W))
        frame, kept = basis[:, k:], basis[:, :k]
        floor = (INVARIANT + rounding) * np.abs(W).sum(axis=1).max(initial=0)
        # Take back the directions of X that W moves into the frame, until the rest is invariant.
        while kept.shape[1] and frame.shape[1]:
            _, leaks, directions = np.linalg.svd(frame.T @ (W @ kept))
            moved = int(np.sum(leaks > floor))
            if not moved:
                break
            kept = kept @ directions.T
            frame, kept = np.hstack([frame, kept[:, :moved]]), kept[:, moved:]
        return cls(reduction.spectrum, frame.T @ W @ frame, len(W) - k, reduction.spare, frame.T)

    @property
    def is_invariant(self) -> bool:
        """Whether W maps col(X) into itself, so that the law is free of β and σ."""
        return self.free == len(self.core)

    @property
    def residual_dimension(self) -> int:
        return self.free + int(self.spare.sum())

    @property
    def single_peak_from(self) -> float:
        return self.spectrum.single_peak_from

    @property
    def is_always_indefinite(self) -> bool:
        """It is unless X spans an invariant space, on which the score is not centred."""
        return not self.is_invariant or self.residual_dimension == self.spectrum.n

    def diagonalised(self) -> ScoreForm:
        """With no core if the spectrum alone gives the law (Theorem 2 and Proposition 3)."""
        scale = self.spectrum.radius
        if not (len(self.core) and self.is_invariant and is_symmetric(self.core, 1e-13 * scale)):
            return self
        values = np.linalg.eigvalsh(self.core)
        nearest = np.abs(values[:, None] - self.spectrum.values).argmin(axis=1)
        spare = self.spare + np.bincount(nearest, minlength=len(self.spare))
        return ScoreForm(self.spectrum, np.empty((0, 0)), 0, spare, self.frame[:0])

    @cached_property
    def spare_df(self) -> Array:
        return self.spare[self.spare > 0]

    @cached_property
    def spare_values(self) -> Array:
        return self.spectrum.values[self.spare > 0].real

    def spare_terms(self, z: Array | float, lam: float, *, slope: bool = False) -> Array:
        """d_t(z, λ), or its derivative in z, for the eigenvalues outside the core."""
        if not self.spare_df.size:
            return np.empty((*np.shape(z), 0))
        s = self.spectrum
        terms = (
            s.d_slopes(z, lam) if slope else 2 * s.gammas(z) * (s.factors(z) / s.factors(lam)) ** 2
        )
        if not (slope or len(self.core)):
            for end, at_end in self._exact_ends:
                # γ(z) = γ(end) + (z − end)·(g(z)g(end) − its mean), in which nothing cancels.
                gap, at_z = np.asarray(z)[..., None] - end, s.factors(z)
                rates = s.values**2 / (at_z * s.factors(end))
                gammas = at_end + gap * (rates - coefficients.average(rates, s.counts))
                beside = np.abs(gap * s.values / at_z).max(axis=-1, keepdims=True) < _BESIDE_AN_END
                terms = np.where(beside, 2 * gammas * (at_z / s.factors(lam)) ** 2, terms)
        return terms[..., self.spare > 0].real

    @cached_property
    def _exact_ends(self) -> list[tuple[float, Array]]:
        """Each end of the support inside the space, with γ there, if the spectrum is rational."""
        s = self.spectrum
        ends = [end for end in self.support if end not in s.parameter_space]
        if not (ends and s.is_real and s.is_plain):
            return []
        omegas = []
        for value in s.values.tolist():
            omegas.append(Fraction(value).limit_denominator(_LARGEST_DENOMINATOR))
            if float(omegas[-1]) != value:
                return []
        exact, counts = np.array(omegas), s.counts.astype(object)
        at_ends = (coefficients.factors(exact, Fraction(end)) for end in ends)
        gammas = (coefficients.gamma(exact, counts, at_end).astype(float) for at_end in at_ends)
        return list(zip(ends, gammas, strict=True))

    def residual_maps(self, lam: float) -> tuple[Array, Array]:
        """The matrices that take t to the residuals of y and of Wy: F'S_λ⁻¹ and F'WS_λ⁻¹."""
        inverse = self.inverse(lam)
        return inverse[: self.free], self.core[: self.free] @ inverse

    def inverse(self, lam: float) -> Array:
        """S_λ⁻¹ on the core."""
        with suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(np.eye(len(self.core)) - lam * self.core)
            if np.abs(inverse).max(initial=0) < _LARGEST_INVERSE:
                return inverse
        raise PrecisionError(
            f"I − λW is singular in double precision at λ = {lam:.6g}.",
            advice="Use a value nearer zero.",
        )

    def matrix(self, z: float, of_y: Array, of_lag: Array) -> Array:
        """A on the core, from `residual_maps` or from those maps times some columns."""
        return np.asarray(score_matrix(of_y, of_lag, z, self.spectrum.centring(z)))

    def matrix_slope(self, z: float, of_y: Array, of_lag: Array) -> Array:
        """The derivative of `matrix` in z."""
        centring, slopes = self.spectrum.centring(z), self.spectrum.centring(z, slope=True)
        return np.asarray(score_slope(of_y, of_lag, z, centring, slopes))

    def on_sphere(
        self, z: float, lam: float, of_y: Array, of_lag: Array, fixed: Array
    ) -> tuple[Array, Array]:
        """(a, b) with t'At = Σ a_j u_j² + b_j u_j, when F't = u is a unit vector and Q't = `fixed`.

        The terms of the core come first, and then one for each spare eigenspace.
        """
        free = self.free
        a, vectors = self.eigensystem(z, of_y[:, :free], of_lag[:, :free])
        left, right = sides(of_y, of_lag, z, self.spectrum.centring(z))
        left_m, right_m = left[:, free:] @ fixed, right[:, free:] @ fixed
        b = 2 * (right_m @ left[:, :free] + left_m @ right[:, :free]) @ vectors
        spare = self.spare_terms(z, lam)
        return np.concatenate([a, spare]) + 2 * left_m @ right_m, np.concatenate([b, 0 * spare])

    def eigensystem(self, z: float, of_y: Array, of_lag: Array) -> tuple[Array, Array]:
        """The eigenvalues and vectors of `matrix`, with the digits of the small ones that matter.

        Near an end of the parameter space, all eigenvalues of one sign are tiny beside the others,
        and they decide the small tail. They are found again within their own subspace.
        """
        values, vectors = np.linalg.eigh(self.matrix(z, of_y, of_lag))
        if is_lopsided(values):
            small = np.abs(values) < _SMALL * np.abs(values).max()
            span = vectors[:, small]
            values[small], turned = self.eigensystem(z, of_y @ span, of_lag @ span)
            vectors[:, small] = span @ turned
        return values, vectors

    @cached_property
    def breakpoints(self) -> Array:
        """The z in J at which an eigenvalue of A changes sign. They do not depend on λ."""
        if len(self.core) > _MOST_BREAKPOINT_ROWS:
            raise InputError(
                f"Each breakpoint costs several eigendecompositions, so they are limited to "
                f"{_MOST_BREAKPOINT_ROWS} units unless the spectrum alone gives the law. At this "
                "size the law is smooth at them to a very high order, so they can be ignored."
            )
        grid = np.union1d(self._search_ends, self.spectrum.grid(12))
        grid = grid[grid >= self._search_ends[0]]
        levels = np.array([self.levels(z) for z in grid])
        # Near an end, rounding in the largest of the core's levels hides the signs of the others.
        core = levels[:, : levels.shape[1] - len(self.spare_df)]
        core[np.abs(core) < 1e-13 * np.abs(core).max(axis=1, keepdims=True, initial=0)] = 0
        found = []
        for j, level in enumerate(levels.T):
            points, signs = grid[level != 0], np.sign(level[level != 0])
            for i in np.flatnonzero(np.diff(signs)):
                found.append(self._crossing(itemgetter(j), (points[i], points[i + 1])))
        roots = np.sort(found)
        return roots[np.diff(roots, prepend=-np.inf) * (self.spectrum.radius or 1) > 1e-12]

    @cached_property
    def support(self) -> tuple[float, float]:
        """The z at which A is indefinite."""
        low, high = self.spectrum.parameter_space
        if self.is_always_indefinite:
            return low, high
        before, after = (self.levels(z) for z in self._search_ends)
        if before.min() > 0:
            low = self._crossing(np.min, self.around_an_end(np.min, 1))
        if before.max() > 0 > after.max():
            high = self._crossing(np.max, self.around_an_end(np.max, -1))
        return low, high

    def around_an_end(self, pick: Callable[[Array], float], inward: int) -> tuple[float, float]:
        """A bracket for one end of the support. In J no level changes sign twice."""
        return self._search_ends

    @cached_property
    def _search_ends(self) -> tuple[float, float]:
        grid = self.spectrum.grid(2)
        return max(float(grid[0]), self.single_peak_from), float(grid[-1])

    def _crossing(self, pick: Callable[[Array], float], bracket: tuple[float, float]) -> float:
        """The z at which the level that `pick` chooses is zero."""
        scale = 1 / (self.spectrum.radius or 1)
        root = brentq(lambda z: pick(self.levels(z)), *bracket, xtol=1e-17 * scale, maxiter=300)
        return 0.0 if abs(root) < 1e-14 * scale else float(root)

    def levels(self, z: float) -> Array:
        """Numbers with the signs of those eigenvalues of A that can change sign."""
        s = self.spectrum
        spare = s.gammas(z)[self.spare > 0].real
        C = np.linalg.solve(*sides(np.eye(len(self.core)), self.core, z, s.centring(z)))
        inner, leak = C[: self.free, : self.free], C[: self.free, self.free :]
        if leak.size:
            # Each direction into which W moves X gives one eigenvalue of each sign, for every z.
            moved = np.linalg.matrix_rank(self.core[: self.free, self.free :], INVARIANT * s.radius)
            rest = np.linalg.svd(leak)[0][:, moved:]
            inner = rest.T @ inner @ rest
        return np.concatenate([np.linalg.eigvalsh(inner + inner.T) / 2, spare])
