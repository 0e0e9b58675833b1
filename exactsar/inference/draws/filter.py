"""One filter in space, at a θ for each draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.parameters import Parameters, Role
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.linalg.shifted import Shifted, shifted

# Where the space has no end, draws stop at this multiple of one over the size of W.
_FAR = 1e3
# One plane stands for the edge of a space of several λs in directions whose cosine exceeds this.
_SAME_DIRECTION = 0.99


class Filter:
    """I − Σ θ_p W_p over the parameters of one role, which have the given `places` in θ."""

    def __init__(self, parameters: Parameters, role: Role, weights: Sequence[Operator]) -> None:
        self.places = np.flatnonzero(parameters.having(role))
        self.weights = [weights[p.matrix] for p in parameters if p.role is role]
        self._order, self.rows = len(parameters), weights[0].n
        self._solver: Shifted | None = None
        self._directions = self._normals = np.empty((0, len(self.places)))

    def __bool__(self) -> bool:
        return bool(self.weights)

    def lags(self, values: Array, *, transposed: bool = False) -> list[Array]:
        return [W.lag(values, transposed=transposed) for W in self.weights]

    def lags_of(self, sample: Sample) -> list[Array]:
        """Those of the data's own outcome."""
        return self.lags(sample.y)

    def shares(self, theta: Array) -> Array:
        """The coefficient of each of `lags`, along the last axis."""
        return theta[..., self.places]

    def apply(self, theta: Array, values: Array, *, transposed: bool = False) -> Array:
        """`theta` has a row for each column of `values`, or is one θ for all."""
        lags = self.lags(values, transposed=transposed)
        for share, lag in zip(self.shares(theta).T, lags, strict=True):
            values = values - share * lag
        return values

    def inverse(self, z: Array) -> Callable[[Array], Array]:
        """That of `apply` at one θ."""
        return inverse_of(self.weights, z[self.places])

    def slopes(self, z: Array, unfiltered: Array) -> list[Array]:
        """What a unit of each parameter takes from `apply` at z."""
        return self.lags(unfiltered)

    def solve(self, theta: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        """The inverse of `apply`, to within what a change of `allowed` in θ would move it.

        It is fastest near the first θ that it is given.
        """
        own = theta[:, self.places]
        self._solver = self._solver or shifted(self.weights, own[0])
        return self._solver(own, values, guess, allowed[self.places])

    @cached_property
    def lag_sizes(self) -> Array:
        """For each matrix its largest row sum, or the like if it has negative weights."""
        vectors = np.column_stack([np.ones(self.rows), np.sign(probe(self.rows))])
        return np.array([np.abs(lag).max() for lag in self.lags(vectors)])

    @property
    def sizes(self) -> Array:
        """How far a unit of each parameter moves the filter."""
        return self.lag_sizes

    @property
    def space(self) -> Range:
        """That of a lone parameter."""
        return self.weights[0].parameter_space

    def edge_normals(self, theta: Array) -> Array:
        """For each θ a row a, such that a'θ is the share of the way from zero to the edge."""
        own, normals = theta[:, self.places], np.zeros((len(theta), self._order))
        if len(self.places) == 1:
            low, high = self.space
            far = _FAR / self.sizes[0]
            ends = (-far if math.isinf(low) else low), (far if math.isinf(high) else high)
            normals[:, self.places] = 1 / np.where(own < 0, *ends)
            return normals
        # Well within the diamond of the norms no eigenvalue is needed.
        found = np.sign(own) * self.sizes
        if (is_far := np.abs(own) @ self.sizes > 0.9).any():
            found[is_far] = self._planes(own[is_far])
        normals[:, self.places] = found
        return normals

    def _planes(self, own: Array) -> Array:
        """The edge lies where the largest eigenvalue of Σ θ_p W_p is one."""
        directions = own * self.sizes
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        while True:
            cosines = directions @ self._directions.T
            is_new = cosines.max(axis=1, initial=-1) < _SAME_DIRECTION
            if not is_new.any():
                return np.asarray(self._normals[cosines.argmax(axis=1)])
            first = is_new.argmax()
            self._normals = np.vstack([self._normals, self._plane(own[first])])
            self._directions = np.vstack([self._directions, directions[first]])

    def _plane(self, own: Array) -> Array:
        n = self.weights[0].n
        combined = LinearOperator((n, n), lambda v: own @ np.array(self.lags(v)), dtype=float)
        try:
            vector = eigs(combined, 1, which="LR", v0=probe(n) + 1, tol=1e-8)[1][:, 0]
        except ArpackNoConvergence:
            return np.asarray(np.sign(own) * self.sizes)
        parts = np.column_stack([vector.real, vector.imag])
        return np.array([np.vdot(parts, lag) for lag in self.lags(parts)])
