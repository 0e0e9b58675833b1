"""The centred score's ḡ(z) = tr(M G_z)/(n − r), for M that projects off r columns.

The fitter, the pivots and the laws read ḡ from a spectrum. So a centred score is a spectrum whose
`n`, `trace_g` and `logdet` are n − r, tr(M G_z) and tr(M log S_z). See Martellosio and Hillier,
*Adjusted QMLE for the spatial autoregressive parameter*.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.integrate import quad

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Range
from exactsar.linalg import eigen
from exactsar.linalg.line import Line
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum

# W moves a subspace by less than this share of its size only through arithmetic.
_INVARIANT = 1e-12
# Eigenvectors serve up to this condition number, at which ḡ still has about twelve digits.
_WELL_CONDITIONED = 100.0
# The absolute and the relative error allowed where a log-determinant is an integral.
_LOGDET_ERROR, _LOGDET_SHARE = 1e-11, 1e-11
# More values of z than this are solved for together, in blocks of this many numbers.
_MANY, _BLOCK = 300, 1 << 20
# Far out, ḡ is followed while rounding moves it by less than this share, over so many doublings.
_SOUND, _DOUBLINGS = 1e-6, 24


@dataclass(frozen=True, eq=False)
class Held:
    """Columns split into the largest subspace that W maps into itself, and the rest."""

    invariant: Array
    rest: Array
    # The spectrum without the invariant part's eigenvalues, so with a wider parameter space.
    spectrum: Spectrum

    @classmethod
    def of(cls, reduction: Reduction, basis: Array, rounding: float = 0.0) -> Held:
        """`basis` is orthonormal, in the core's coordinates. `rounding` is the noise in W."""
        W, K, rest = reduction.core, basis, basis[:, :0]
        floor = (_INVARIANT + rounding) * np.abs(W).sum(axis=1).max(initial=0)
        while K.shape[1]:
            image = W @ K
            _, leaks, directions = np.linalg.svd(image - K @ (K.T @ image), full_matrices=False)
            if not (moved := np.count_nonzero(leaks > floor)):
                break
            K = K @ directions.T
            rest, K = np.hstack([rest, K[:, :moved]]), K[:, moved:]
        return cls(K, rest, _without(reduction.spectrum, np.linalg.eigvals(K.T @ W @ K)))


def _without(spectrum: Spectrum, values: Array) -> Spectrum:
    """An eigenvalue that is gone altogether keeps its place, as a zero that counts for nothing."""
    counts = spectrum.counts.copy()
    for value in values:
        counts[np.where(counts > 0, np.abs(spectrum.values - value), np.inf).argmin()] -= 1
    left = counts > 0
    return Spectrum(
        np.where(left, spectrum.values, 0), counts, np.where(left, spectrum.poles, np.inf)
    )


def centred(reduction: Reduction, basis: Array, rounding: float = 0.0) -> Reduction:
    """The same reduction, with its score centred on orthonormal columns of the core."""
    if not basis.shape[1]:
        return reduction
    held = Held.of(reduction, basis, rounding)
    plain, dimension = held.spectrum, reduction.n - basis.shape[1]
    if not held.rest.shape[1]:
        return replace(reduction, spectrum=plain)
    parts = plain.values, plain.counts, plain.poles, plain, dimension
    if (found := _shares(reduction.core, basis)) is None:
        return replace(reduction, spectrum=_ByTriangle(*parts, *_triangle(reduction.core, held)))
    values, own = found
    shares = reduction.spare.astype(own.dtype)
    np.add.at(shares, np.abs(values[:, None] - reduction.spectrum.values).argmin(axis=1), own)
    shares[plain.counts == 0] = 0
    return replace(reduction, spectrum=_ByShares(*parts, shares * dimension / shares.sum().real))


def _shares(W: Array, basis: Array) -> tuple[Array, Array] | None:
    """The eigenvalues, and the diagonal of M in their eigenvectors, if those are sound."""
    scales = eigen.symmetrizer(sp.csr_array(W))
    if scales is not None:
        values, vectors = np.linalg.eigh(scales[:, None] * W / scales)
        right, left = vectors / scales[:, None], vectors.T * scales
    else:
        values, right = np.linalg.eig(W)
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            return None
    with np.errstate(over="ignore", invalid="ignore"):
        conditions = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=0)
    if not conditions.max() < _WELL_CONDITIONED:
        return None
    return values, 1 - np.einsum("tj,jt->t", left @ basis, basis.T @ right)


def _triangle(W: Array, held: Held) -> tuple[Array, Array, tuple[Array, Array]]:
    """Schur's form of W outside the invariant part, and the other columns in its coordinates."""
    F = np.linalg.qr(held.invariant, mode="complete")[0][:, held.invariant.shape[1] :]
    outside = F.T @ W @ F, F.T @ held.rest
    triangle, U = scipy.linalg.rsf2csf(*scipy.linalg.schur(outside[0]))
    return triangle, U.conj().T @ outside[1], outside


@dataclass(frozen=True, eq=False)
class _Centred(Spectrum, ABC):
    plain: Spectrum
    dimension: int

    @cached_property
    def n(self) -> int:
        return self.dimension

    @abstractmethod
    def trace_g(self, z: float | Array, power: int = 1) -> Array: ...

    def gammas(self, z: float | Array) -> Array:
        return np.asarray(self.values / self.factors(z) - self.trace_g(z)[..., None] / self.n)

    def centring(self, z: float, *, slope: bool = False) -> tuple[float, float]:
        mean_g = float(self.trace_g(z)) / self.n
        if not slope:
            return 1 + z * mean_g, mean_g
        change = float(self.trace_g(z, 2)) / self.n
        return mean_g + z * change, change

    def d_slopes(self, z: float | Array, lam: float) -> Array:
        at_z, change = self.factors(z), self.trace_g(z, 2)[..., None] / self.n
        slopes = self.values**2 - change * at_z**2 - 2 * self.values * at_z * self.gammas(z)
        return np.asarray(2 * slopes / self.factors(lam) ** 2)

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def _has_one_peak(self) -> bool:
        return False

    @property
    def _nearest_peak(self) -> float:
        """M can give an extreme eigenvalue no share. Nearer its pole, rounding fakes peaks."""
        return 1e-7

    def _peak_margin(self, z: float | Array) -> Array:
        scale = np.abs(self.values / self.factors(z)) ** 2 @ self.counts
        margin = self.trace_g(z, 2) - self.trace_g(z) ** 2 / self.n
        return np.asarray(margin / (scale + np.abs(margin) + np.finfo(float).tiny))

    @property
    def _reach(self) -> float:
        """How far towards an infinite end ḡ can be computed."""
        return math.inf

    def _within_reach(self, grid: Array) -> Array:
        is_bounded = np.isfinite(self.plain.parameter_space)[(grid > 0).astype(int)]
        return np.asarray(grid[is_bounded | (np.abs(grid) <= self._reach)])

    def grid(self, points: int = 200) -> Array:
        return self._within_reach(super().grid(points))

    @cached_property
    def parameter_space(self) -> Range:
        """Where M weighs an extreme eigenvalue below zero, its pole is a false peak: stop short.

        The pole of zero is an infinite end. It is a peak, whatever the data, if α < 0 towards it.
        """
        ends, grid = list(self.plain.parameter_space), self._within_reach(self.plain.grid())
        for side, inward in enumerate((grid[grid < 0], grid[grid > 0][::-1])):
            may_peak = math.isfinite(ends[side]) or self.centring(inward[0])[0] < 0
            if may_peak and self._peak_margin(inward[0]) <= 0:
                ends[side] = next((z for z in inward if self._peak_margin(z) > 0), ends[side])
        return float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False)
class _ByShares(_Centred):
    """tr M·f(W) = Σ shares_t·f(ω_t), for W with sound eigenvectors."""

    shares: Array

    def trace_g(self, z: float | Array, power: int = 1) -> Array:
        return np.asarray(((self.values / self.factors(z)) ** power @ self.shares).real)

    def logdet(self, z: float | Array) -> Array:
        return np.asarray((np.log(self.factors(z)) @ self.shares).real)

    @property
    def _has_one_peak(self) -> bool:
        """With no negative share, Cauchy and Schwarz's inequality gives the condition."""
        return self.is_real and bool(np.all(self.shares.real >= 0))


@dataclass(frozen=True, eq=False)
class _ByTriangle(_Centred):
    """The same by triangular solves, for W that is nearly defective, as nearest neighbours are."""

    triangle: Array
    columns: Array
    # The same two before Schur's rotation.
    outside: tuple[Array, Array]

    @cached_property
    def _reach(self) -> float:
        """Chains of one-way links make S_z⁻¹ grow like a power of z, and its rounding even faster.

        Schur's form in the reverse order is rounded otherwise, and shows how far that is harmless.
        """
        if np.isfinite(self.plain.parameter_space).all():
            return math.inf
        triangle, turn = scipy.linalg.schur(self.outside[0][::-1, ::-1], output="complex")
        other = replace(self, triangle=triangle, columns=turn.conj().T @ self.outside[1][::-1])
        sides = [math.copysign(1, end) for end in self.plain.parameter_space if math.isinf(end)]
        reach = 1 / (self.radius or float(np.abs(triangle).max()) or 1)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            for _ in range(_DOUBLINGS):
                z = 2 * reach * np.array(sides)
                own = self.trace_g(z)
                allowed = _SOUND * (np.abs(own) + self.n / reach)
                if not (
                    np.all(np.abs(own - other.trace_g(z)) < allowed) and np.isfinite(own @ own)
                ):
                    break
                reach *= 2
        return reach

    def trace_g(self, z: float | Array, power: int = 1) -> Array:
        if power == 1 and np.size(z) > _MANY:
            held = self._held_at_many(np.ravel(z)).reshape(np.shape(z))
        else:
            held = np.vectorize(self._held, otypes=[float])(z, power)
        return np.asarray(self.plain.trace_g(z, power) - held)

    def logdet(self, z: float | Array) -> Array:
        """Each step from zero outward is integrated once, as a simulation asks for many z."""
        ends, places = np.unique(np.append(z, 0.0), return_inverse=True)
        zero = int(places[-1])
        steps = self._steps(self._line.to_t(ends))
        held = np.r_[-np.cumsum(steps[:zero][::-1])[::-1], 0, np.cumsum(steps[zero:])]
        return np.asarray(self.plain.logdet(z) + held[places[:-1]].reshape(np.shape(z)))

    @cached_property
    def _line(self) -> Line:
        return Line(self.plain.parameter_space, self.radius or 1.0)

    def _steps(self, t: Array) -> Array:
        """The integral between each t and the next. Two of Gauss's rules settle the short ones."""
        found, is_open = np.zeros(len(t) - 1), np.ones(len(t) - 1, bool)
        if len(t) > _MANY:
            rough, found = (self._by_gauss(t, nodes) for nodes in (3, 4))
            allowed = self._allowed(t[1:]) + _LOGDET_SHARE * np.abs(found)
            is_open = ~(np.abs(found - rough) < allowed)
        found[is_open] = [self._integral(t[i], t[i + 1]) for i in np.flatnonzero(is_open)]
        return found

    def _allowed(self, t: float | Array) -> Array:
        """Rounding grows towards an end as the condition number of S_z does."""
        return np.asarray(_LOGDET_ERROR + 1e-15 * self.columns.shape[1] * np.exp(np.abs(t)))

    def _by_gauss(self, t: Array, nodes: int) -> Array:
        (x, weights), half = np.polynomial.legendre.leggauss(nodes), np.diff(t) / 2
        z = self._line.to_lam(t[:-1, None] + np.outer(half, 1 + x))
        held = self._held_at_many(z.ravel()).reshape(z.shape)
        return np.asarray(held / self._line.stretch(z)[0] @ weights * half)

    def _held_at_many(self, z: Array) -> Array:
        """`_held` of the first power, by one back substitution for all the z in a block."""
        n, k = self.columns.shape
        found = []
        for part in np.array_split(z, 1 + len(z) * n * k // _BLOCK):
            solved, each = np.empty((n, len(part) * k), complex), np.repeat(part, k)
            for i in reversed(range(n)):
                row = self.triangle[i]
                known = np.tile(self._lagged[0][i], len(part)) + each * (
                    row[i + 1 :] @ solved[i + 1 :]
                )
                solved[i] = known / (1 - each * row[i])
            found.append(np.einsum("ik,izk->z", self.columns.conj(), solved.reshape(n, -1, k)).real)
        return np.concatenate(found)

    def _integral(self, low: float, high: float) -> float:
        """Of tr C'G_z·C along the line of the space, on which its ends are no poles."""
        line, reach = self._line, max(low, high, key=abs)

        def integrand(t: float) -> float:
            z = float(line.to_lam(t))
            return self._held(z, 1) / float(line.stretch(z)[0])

        allowed = float(self._allowed(reach))
        value, error, *_ = quad(
            integrand, low, high, epsabs=allowed, epsrel=_LOGDET_SHARE, limit=200, full_output=True
        )
        if not error <= max(allowed, _LOGDET_SHARE * abs(value)):
            raise PrecisionError(
                f"The centred likelihood cannot be computed at λ = {line.to_lam(reach):.6g}.",
                advice="Keep the search away from there, with bounds=(low, high).",
            )
        return float(value)

    def _held(self, z: float, power: int) -> float:
        """tr C'G_z^power·C, for the columns C. The search for peaks asks for each z again."""
        if (z, power) not in self._known:
            S = self.triangle * -z
            S[np.diag_indices_from(S)] += 1
            solve = partial(scipy.linalg.solve_triangular, S, check_finite=False)
            right = solve(self._lagged[0])
            self._known[z, 1] = float(np.vdot(self.columns, right).real)
            if power == 2:
                self._known[z, 2] = float(np.sum(solve(self._lagged[1], trans="T") * right).real)
        return self._known[z, power]

    @cached_property
    def _lagged(self) -> tuple[Array, Array]:
        """The triangle times C, and its transpose times C's conjugate."""
        return self.triangle @ self.columns, self.triangle.T @ self.columns.conj()

    @cached_property
    def _known(self) -> dict[tuple[float, int], float]:
        return {}
