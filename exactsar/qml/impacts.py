"""How a change in a regressor, or a shock, spreads through the network.

The impact matrix of a regressor is Δ⁻¹(βI + Σ γ_r W_r). Its (i, j) entry is the change in unit i's
expected outcome when unit j's regressor rises by one. No row of W need sum to one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from exactsar.base.types import Array
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.linalg.solve import Inverse
from exactsar.qml.spaces import Space


class Network:
    """Δ⁻¹ at one λ, which is zero for the error and SLX models.

    `slopes` is a regressor's (β, γ_1, …), with zeros for the lags that it does not have.
    """

    def __init__(self, weights: Sequence[Operator], lam: Array) -> None:
        self.weights, self.lam, self.n = weights, lam, weights[0].n

    @cached_property
    def solve(self) -> Inverse:
        return inverse_of(self.weights, self.lam)

    def averages(self, slopes: Array) -> tuple[Array, Array]:
        """The direct and total impacts, and the gradient of each in (β, γ, λ)."""
        levels, changes = self._averages_per_slope
        return levels @ slopes, np.hstack([levels, slopes @ changes])

    @cached_property
    def _averages_per_slope(self) -> tuple[Array, Array]:
        """Direct and total impact of each unit slope, and their derivatives in each λ_s."""
        g, gg = self._traces()
        direct = np.r_[self.n + self.lam @ g, g]
        direct_change = np.vstack([g + self.lam @ gg, gg])
        received = self.solve(self._sources(np.ones(self.n)))
        emitted = self.solve(np.ones(self.n), transposed=True)
        total_change = np.column_stack([emitted @ W.lag(received) for W in self.weights])
        return (
            np.array([direct, received.sum(axis=0)]) / self.n,
            np.array([direct_change, total_change]) / self.n,
        )

    def _traces(self) -> tuple[Array, Array]:
        copies = self.weights[0].copies
        alike = all(W.copies == copies for W in self.weights)
        parts = [W.one for W in self.weights] if alike else self.weights
        first, times = parts[0], self.n // parts[0].n
        if len(parts) == 1:
            source = first.determinant if first.is_sparse else first.spectrum
            g, gg = (times * source.trace_g(self.lam, power) for power in (1, 2))
            return g, gg[None]
        filter_ = Space(parts).working(np.empty((first.n, 0)))[0]
        return filter_.traces(self.lam, filter_.effects).times(times)[:2]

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
