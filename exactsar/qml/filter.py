"""What the fitter needs to know of Δ = I − Σ λ_r W_r, for each way in which the W_r are stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum

if TYPE_CHECKING:
    from exactsar.linalg.determinant import SparseDeterminant


class Spillovers(NamedTuple):
    """With G_r = W_r Δ⁻¹: tr G_r, tr G_rG_s, tr G_r'G_s, and G_r times a vector, by column."""

    g: Array
    gg: Array
    gtg: Array
    images: Array


class Filter(ABC):
    """Δ in some orthonormal coordinates. `lam` has one value for each matrix."""

    n: int
    # For one matrix, the source of its log-determinant and of its own parameter space.
    determinant: Spectrum | SparseDeterminant | None = None
    # The eigenvalues of W on spaces that these coordinates leave out.
    spare_values: Collection[float] = ()

    @abstractmethod
    def lags(self, values: Array) -> list[Array]:
        """Each W_r times a vector or a matrix."""

    @abstractmethod
    def logdet(self, lam: Array) -> float: ...

    @abstractmethod
    def spillovers(self, lam: Array, vector: Array) -> Spillovers: ...


class NoFilter(Filter):
    """For a model with no λ."""

    def __init__(self, n: int) -> None:
        self.n = n

    def lags(self, values: Array) -> list[Array]:
        return []

    def logdet(self, lam: Array) -> float:
        return 0.0

    def spillovers(self, lam: Array, vector: Array) -> Spillovers:
        none = np.empty((0, 0))
        return Spillovers(np.empty(0), none, none, np.empty((len(vector), 0)))


class JointFilter(Filter):
    """Any number of dense matrices."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.matrices = np.array(matrices)
        self.n = self.matrices.shape[1]

    def lags(self, values: Array) -> list[Array]:
        return list(self.matrices @ values)

    def delta(self, lam: Array) -> Array:
        return np.eye(self.matrices.shape[1]) - np.tensordot(lam, self.matrices, 1)

    def logdet(self, lam: Array) -> float:
        return float(np.linalg.slogdet(self.delta(lam))[1])

    def multipliers(self, lam: Array) -> Array:
        """The G_r."""
        return self.matrices @ np.linalg.inv(self.delta(lam))

    def spillovers(self, lam: Array, vector: Array) -> Spillovers:
        G = self.multipliers(lam)
        flat = G.reshape(len(G), -1)
        return Spillovers(*first_traces(G), flat @ flat.T, (G @ vector).T)


def first_traces(G: Array) -> tuple[Array, Array]:
    """tr G_r and tr G_rG_s."""
    return np.trace(G, axis1=1, axis2=2), np.einsum("rij,sji->rs", G, G)


class SpectralFilter(JointFilter):
    """One matrix, reduced to a core and its spectrum. Vectors are in the core's coordinates."""

    def __init__(self, reduction: Reduction) -> None:
        self.matrices, self.n = reduction.core[None], reduction.n
        self.reduction, self.spare_values = reduction, reduction.spare_spaces
        self.spectrum = self.determinant = reduction.spectrum

    def logdet(self, lam: Array) -> float:
        return float(self.spectrum.logdet(lam[0]))

    def spillovers(self, lam: Array, vector: Array) -> Spillovers:
        core = super().spillovers(lam, vector)
        g = (self.spectrum.values / self.spectrum.factors(lam[0])).real
        first, second = g @ self.reduction.spare, g**2 @ self.reduction.spare
        return Spillovers(core.g + first, core.gg + second, core.gtg + second, core.images)


class SparseFilter(Filter):
    """One large sparse matrix. Nothing of size n × n is formed."""

    determinant: SparseDeterminant

    def __init__(self, weights: Operator) -> None:
        self.n, self.determinant = weights.n, weights.determinant

    def lags(self, values: Array) -> list[Array]:
        return [self.determinant.matrix @ values]

    def logdet(self, lam: Array) -> float:
        return float(self.determinant.logdet(lam[0]))

    def spillovers(self, lam: Array, vector: Array) -> Spillovers:
        z, determinant = float(lam[0]), self.determinant
        g, gg = (float(determinant.trace_g(z, power)) for power in (1, 2))
        image = determinant.matrix @ determinant.solve(z, vector)
        gtg = self._trace_gtg(z, max(abs(gg), determinant.radius**2))
        return Spillovers(np.array([g]), np.array([[gg]]), np.array([[gtg]]), image[:, None])

    def _trace_gtg(self, lam: float, guess: float) -> float:
        """tr G'G is the slope at s = 0 of log det(S'S + sW'W) = log det S'S + log det(I + sG'G)."""
        for _ in range(30):
            step = 1e-4 / guess
            with self.determinant.lock:
                ends = [self.determinant.gram.factor([1, -lam, lam**2 + s]) for s in (step, -step)]
            if ends[0] is None or ends[1] is None:
                guess *= 1e4
                continue
            slope = (ends[0].logdet - ends[1].logdet) / (2 * step)
            # No eigenvalue exceeds the trace, so the relative error is below (step·slope)²/3.
            if step * slope < 1e-3:
                return float(slope)
            guess = slope
        raise PrecisionError(f"λ = {lam:.10g} is too near an end of the space for standard errors.")
