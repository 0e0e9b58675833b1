"""What the fitter needs to know of Δ = I − Σ λ_r W_r, for each way in which the W_r are stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.estimation.traces import Traces
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Columns, Span
from exactsar.linalg.spectrum import Spectrum

if TYPE_CHECKING:
    from exactsar.linalg.probed import ProbedDeterminant
    from exactsar.linalg.sparse_centring import CentredDeterminant

# For one matrix: its log-determinant, the score's centring, and its own parameter space.
Determinant: TypeAlias = "Spectrum | CentredDeterminant | ProbedDeterminant"
Matrix: TypeAlias = Array | sp.csr_array


class Filter(ABC):
    """Δ in some orthonormal coordinates of n dimensions. `lam` has one value for each matrix."""

    n: int
    # The W_r for one copy.
    matrices: Sequence[Matrix] | Array
    # The absorbed effects that these coordinates still hold.
    effects: Span
    # The eigenvalues of W on spaces that these coordinates leave out.
    spare_values: Collection[float] = ()

    @abstractmethod
    def lags(self, values: Columns) -> list[Columns]:
        """Each W_r times a vector or a matrix, for all the copies or for one."""

    def apply(self, lam: Array, values: Columns) -> Columns:
        """Δ times the values."""
        if not lam.any():
            return values
        return values - sum(share * lag for share, lag in zip(lam, self.lags(values), strict=True))

    @abstractmethod
    def spillovers(self, lam: Array, vector: Array) -> Array:
        """Each G_r = W_rΔ⁻¹ times a vector, by column."""

    @abstractmethod
    def traces(self, lam: Array, centre: Span) -> Traces:
        """The traces of the G_r on the complement of `centre`."""

    def determinant(self, centre: Span) -> Determinant | None:
        """For one matrix, the determinant with its score centred on this span."""
        return None

    def spare_multipliers(self, lam: Array) -> tuple[Array, Array]:
        """ω/(1 − λω) for each of the λs given and each spare eigenvalue, and the multiplicities."""
        return np.empty((len(lam), 0)), np.empty(0)


class NoFilter(Filter):
    """For a model with no λ, or one whose likelihood finds its own traces."""

    def __init__(self, n: int, rows: int) -> None:
        self.n, self.effects, self.matrices = n, Span(rows), []

    def lags(self, values: Columns) -> list[Columns]:
        return []

    def spillovers(self, lam: Array, vector: Array) -> Array:
        return np.empty((len(vector), 0))

    def traces(self, lam: Array, centre: Span) -> Traces:
        return Traces.of(np.empty((0, 0, 0)))


class SparsePair(NoFilter):
    """Two large sparse matrices that no filter mixes, so that each keeps its own determinant."""

    def __init__(self, weights: Sequence[Operator]) -> None:
        super().__init__(weights[0].n, weights[0].n)
        self._weights, self.matrices = weights, [W.one.matrix for W in weights]

    def lags(self, values: Columns) -> list[Columns]:
        return [W.lag(values) for W in self._weights]


class JointFilter(Filter):
    """Any number of dense matrices, each of which stands `copies` times along the diagonal."""

    matrices: Array

    def __init__(self, matrices: Sequence[Array], effects: Span) -> None:
        self.matrices, self.effects = np.array(matrices), effects
        self.n, self._rows = effects.n, self.matrices.shape[1]
        self.copies = self.n // self._rows if self._rows else 1

    def lags(self, values: Columns) -> list[Columns]:
        return self._each(self.matrices, values)

    def _each(self, matrices: Array, values: Array, *, transposed: bool = False) -> list[Array]:
        return [by_copy((A.T if transposed else A).dot, values, self._rows) for A in matrices]

    def delta(self, lam: Array) -> Array:
        """Δ for one copy."""
        return np.eye(self._rows) - np.tensordot(lam, self.matrices, 1)

    def logdet(self, lam: Array) -> float:
        """For one copy."""
        return float(np.linalg.slogdet(self.delta(lam))[1])

    def multipliers(self, lam: Array) -> Array:
        """The G_r for one copy."""
        return self.matrices @ np.linalg.inv(self.delta(lam))

    def spillovers(self, lam: Array, vector: Array) -> Array:
        solved = by_copy(partial(np.linalg.solve, self.delta(lam)), vector, self._rows)
        return np.column_stack(self.lags(solved))

    def traces(self, lam: Array, centre: Span) -> Traces:
        G = self.multipliers(lam)
        return Traces.of(G).times(self.copies).outside(centre, partial(self._each, G))


class SpectralFilter(JointFilter):
    """One matrix, reduced to a core and its spectrum. Vectors are in the core's coordinates.

    The reduction's first `kept` columns are the absorbed effects that it still holds.
    """

    def __init__(self, reduction: Reduction, kept: int = 0, rounding: float = 0.0) -> None:
        effects = Span(len(reduction.core)).extended(reduction.columns[:, :kept])
        super().__init__([reduction.core], effects)
        self.n, self.spare_values = reduction.n, reduction.spare_spaces
        self.reduction, self.rounding = reduction, rounding

    def determinant(self, centre: Span) -> Spectrum:
        if not centre.rank:
            return self.reduction.spectrum
        from exactsar.linalg.centring import centred

        return centred(self.reduction, centre.basis(), self.rounding).spectrum

    def traces(self, lam: Array, centre: Span) -> Traces:
        return super().traces(lam, centre).with_diagonal(*self.spare_multipliers(lam))

    def spare_multipliers(self, lam: Array) -> tuple[Array, Array]:
        spectrum, spare = self.reduction.spectrum, self.reduction.spare
        return (spectrum.values / spectrum.factors(lam)).real[:, spare > 0], spare[spare > 0]
