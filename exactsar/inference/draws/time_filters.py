"""The filters that tie a panel's periods together, at a θ for each draw."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from exactsar.base.types import Array, Range
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.over_time.process import Process, outcome_lags
from exactsar.estimation.over_time.random_effects import mean_share, unit_means
from exactsar.estimation.parameters import Parameters, Role
from exactsar.inference.draws.filter import Filter
from exactsar.linalg.operator import Operator


class Dynamic(Filter):
    """S with the outcome's past, given the first period. Only λ has an edge."""

    def __init__(self, parameters: Parameters, role: Role, weights: Sequence[Operator]) -> None:
        super().__init__(parameters, role, weights)
        self._parameters, self._W = parameters, weights[0]
        self._within = Filter(parameters, role, [self._W.one])
        self.places = np.flatnonzero(parameters.having(role, Role.PAST, Role.PAST_NEIGHBOURS))

    def lags(self, values: Array, *, transposed: bool = False) -> list[Array]:
        assert not transposed
        return outcome_lags(self._parameters, self._W, values)

    def lags_of(self, sample: Sample) -> list[Array]:
        return outcome_lags(self._parameters, self._W, sample.y, sample.initial)

    def solve(self, theta: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        W, process, solved = self._W.one, Process.of(self._parameters, theta), np.empty_like(values)
        for start in range(0, len(values), W.n):
            now, right = slice(start, start + W.n), values[start : start + W.n]
            if start:
                right = right + process.carried(W, solved[start - W.n : start])
            near = None if guess is None else guess[now]
            solved[now] = self._within.solve(theta, right, near, allowed)
        return solved

    def edge_normals(self, theta: Array) -> Array:
        return self._within.edge_normals(theta)


class UnitMeans(Filter):
    """I − κP for random effects, where κ is a function of φ. It is singular at φ = −1/T."""

    def __init__(self, parameters: Parameters, weights: Sequence[Operator], z: Array) -> None:
        super().__init__(parameters, Role.UNIT_VARIANCE, weights)
        self.weights, self._z = [], z
        self._units, self._periods = weights[0].one.n, weights[0].copies

    def __bool__(self) -> bool:
        return True

    def lags(self, values: Array, *, transposed: bool = False) -> list[Array]:
        return [unit_means(values, self._units)]

    def shares(self, theta: Array) -> Array:
        return mean_share(theta[..., self.places], self._periods)

    def inverse(self, z: Array) -> Callable[[Array], Array]:
        return lambda values: self.solve(z, values, None, z)

    def slopes(self, z: Array, unfiltered: Array) -> list[Array]:
        return [self._periods / 2 * (1 - self.shares(z)) ** 3 * self.lags(unfiltered)[0]]

    def solve(self, theta: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        share = self.shares(theta)[..., 0]
        return np.asarray(values + share / (1 - share) * self.lags(values)[0])

    @property
    def sizes(self) -> Array:
        return np.asarray(self._periods / 2 * (1 - self.shares(self._z)) ** 2)

    @property
    def space(self) -> Range:
        return -1 / self._periods, np.inf

    def edge_normals(self, theta: Array) -> Array:
        normals = np.zeros_like(theta)
        normals[:, self.places] = np.where(theta[:, self.places] < 0, -self._periods, 0)
        return normals


class WithUnitMeans(Filter):
    """R as the product of the two, which commute. Each is undone, and kept inside, by itself."""

    def __init__(self, spatial: Filter, means: UnitMeans) -> None:
        self._spatial, self._means = spatial, means
        self.places = np.r_[spatial.places, means.places]
        self.weights, self.rows = spatial.weights, spatial.rows

    def lags(self, values: Array, *, transposed: bool = False) -> list[Array]:
        [lag] = self._spatial.lags(values, transposed=transposed)
        return [lag, *self._means.lags(values), *self._means.lags(lag)]

    def shares(self, theta: Array) -> Array:
        rho, kappa = self._spatial.shares(theta), self._means.shares(theta)
        return np.concatenate([rho, kappa, -rho * kappa], axis=-1)

    def inverse(self, z: Array) -> Callable[[Array], Array]:
        outer, inner = self._spatial.inverse(z), self._means.inverse(z)
        return lambda values: outer(inner(values))

    def slopes(self, z: Array, unfiltered: Array) -> list[Array]:
        return [
            *self._spatial.slopes(z, self._means.apply(z, unfiltered)),
            *self._means.slopes(z, self._spatial.apply(z, unfiltered)),
        ]
