"""How a change in a regressor, or a shock, spreads through the network.

The impact matrix of a regressor is Δ⁻¹(βI + Σ γ_r W_r). Its (i, j) entry is the change in unit i's
expected outcome when unit j's regressor rises by one. No row of W need sum to one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.types import Array
from exactsar.estimation.effects.spaces import Space
from exactsar.linalg.matrix_free import free_part
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.linalg.solve import Inverse
from exactsar.linalg.sparse.backends import SUPERLU_BLOCKS

# Row sums that differ by less than this share differ by arithmetic alone, even a hub's.
_SAME = 1e-12
# Its square is lost beside 1, and no difference is taken.
_COMPLEX_STEP = 1e-20


def is_stable(weights: Sequence[Operator], lam: Array) -> bool:
    """Whether I − t·Σ λ_r W_r is regular for t up to 1. Mostly the matrices' sums settle it."""
    used = [(share, W) for share, W in zip(lam.tolist(), weights, strict=True) if share]
    if sum(abs(share) * W.one.size("minmax") for share, W in used) < 1:
        return True
    [(value, whole), *others] = used
    if others:
        matrix = sp.csr_array(sum(share * W.matrix for share, W in used))
        value, whole = 1.0, Operator(matrix, matrix)
    low, high = whole.parameter_space
    return bool(low < value < high)


class Network:
    """Δ⁻¹ at one λ, which is zero for a model with no Wy.

    `slopes` is a regressor's (β, γ_1, …), with zeros for the lags that it does not have. If the
    fit has the traces at a λ that is `near`, `spread` may carry them over, to about five digits.
    """

    def __init__(self, weights: Sequence[Operator], lam: Array, near: Array | None = None) -> None:
        self._near = near
        self.weights, self.lam, self.n = weights, lam, weights[0].n

    @cached_property
    def solve(self) -> Inverse:
        return inverse_of(self.weights, self.lam)

    def spread(self, changes: Array | None = None) -> Array:
        """tr(G_r·D)/n and 1'G_r·D·1/n by row, for G_r = Δ⁻¹W_r and D = diag(changes), or I.

        They are the direct and total impacts of a unit γ_r, when x_i rises by `changes[i]`.
        """
        if changes is None:
            return np.array([self._traces(), self._reach_of_ones()]) / self.n
        return np.array([self._weighted_traces(changes), self._reach @ changes]) / self.n

    @cached_property
    def _reach(self) -> Array:
        """The column sums of each G_r."""
        emitted = self.solve(np.ones(self.n), transposed=True)
        return np.array([W.lag(emitted, transposed=True) for W in self.weights])

    def _reach_of_ones(self) -> Array:
        """Row sums that are an eigenvector, as when they are ones and islands, need no solve."""
        if len(self.weights) == 1:
            W = self.weights[0].one
            sums = W.lag(np.ones(W.n))
            value = sums[np.abs(sums).argmax()]
            is_even = np.ptp(sums) <= _SAME * abs(value)
            if is_even or np.abs(W.lag(sums) - value * sums).max() <= _SAME * value**2:
                return np.asarray(self.n * sums.mean() / (1 - self.lam * value))
        return np.asarray(self._reach.sum(axis=1))

    def _weighted_traces(self, changes: Array) -> Array:
        W = self.weights[0].one
        if len(self.weights) > 1 or not W.is_sparse:
            return np.asarray(self._diagonals @ changes)
        # The diagonal would take n solves. This is the slope of log det(Δ + s·WD), by a complex s.
        summed = changes.reshape(-1, W.n).sum(axis=0)
        if free := free_part(W):
            return np.array([free.weighted_trace(float(self.lam[0]), summed)])
        step = _COMPLEX_STEP / (np.abs(summed).max() or 1)
        moved = sp.eye_array(W.n) - W.matrix @ sp.diags_array(self.lam[0] - 1j * step * summed)
        pivots = splu(sp.csc_array(moved), "MMD_AT_PLUS_A", **SUPERLU_BLOCKS).U.diagonal()
        return np.array([np.sum(pivots.imag / pivots.real) / step])

    @cached_property
    def _diagonals(self) -> Array:
        return np.array([self.solve.diagonal(W) for W in self.weights])

    def _traces(self) -> Array:
        """Each tr G_r."""
        copies = self.weights[0].copies
        alike = all(W.copies == copies for W in self.weights)
        parts = [W.one for W in self.weights] if alike else self.weights
        first, times = parts[0], self.n // parts[0].n
        if len(parts) > 1:
            filter_ = Space(parts).working(np.empty((first.n, 0)))[0]
            return times * filter_.traces(self.lam, filter_.effects).g
        if first.is_sparse and not self.lam.any():
            return np.array([times * first.matrix.trace()])
        if first.is_sparse and self._near is not None:
            return np.array([times * first.determinant.trace_g_beside(self.lam[0], self._near[0])])
        return times * (first.determinant if first.is_sparse else first.spectrum).trace_g(self.lam)

    def _sources(self, values: Array) -> Array:
        return np.stack([values, *(W.lag(values) for W in self.weights)], axis=-1)

    def matrix(self, slopes: Array) -> Array:
        inverse = self.solve.to_dense()
        pairs = zip(slopes[1:], self.weights, strict=True)
        return np.asarray(
            slopes[0] * inverse + sum(s * (inverse @ W.matrix) for s, W in pairs if s)
        )

    def by_unit(self, slopes: Array) -> tuple[Array, Array, Array]:
        """The impact matrix's diagonal, row sums and column sums."""
        lagged = [(s, W) for s, W in zip(slopes[1:], self.weights, strict=True) if s]
        own = slopes[0] * self.solve.diagonal() + sum(s * self.solve.diagonal(W) for s, W in lagged)
        ones = np.ones(self.n)
        reach = self.solve(ones, transposed=True)
        emitted = slopes[0] * reach + sum(s * W.lag(reach, transposed=True) for s, W in lagged)
        return own, self.solve(self._sources(ones) @ slopes), emitted
