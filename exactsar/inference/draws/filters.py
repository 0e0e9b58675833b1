"""The model's two filters, S of the outcome and R of the errors, at a θ for each draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.parameters import Parameters, Role
from exactsar.linalg.operator import Operator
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
        self._order = len(parameters)
        self._solver: Shifted | None = None
        self._directions = self._normals = np.empty((0, len(self.places)))

    def __bool__(self) -> bool:
        return bool(self.weights)

    def lags(self, values: Array, *, transposed: bool = False) -> list[Array]:
        return [W.lag(values, transposed=transposed) for W in self.weights]

    def apply(self, theta: Array, values: Array, *, transposed: bool = False) -> Array:
        """`theta` has a row for each column of `values`, or is one θ for all."""
        for place, lag in zip(self.places, self.lags(values, transposed=transposed), strict=True):
            values = values - theta[..., place] * lag
        return values

    def solve(self, theta: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        """The inverse of `apply`, to within what a change of `allowed` in θ would move it.

        It is fastest near the first θ that it is given.
        """
        own = theta[:, self.places]
        self._solver = self._solver or shifted(self.weights, own[0])
        return self._solver(own, values, guess, allowed[self.places])

    @cached_property
    def sizes(self) -> Array:
        """For each matrix its largest row sum, or the like if it has negative weights."""
        vectors = np.column_stack([np.ones(self.weights[0].n), np.sign(probe(self.weights[0].n))])
        return np.array([np.abs(lag).max() for lag in self.lags(vectors)])

    def edge_normals(self, theta: Array) -> Array:
        """For each θ a row a, such that a'θ is the share of the way from zero to the edge."""
        own, normals = theta[:, self.places], np.zeros((len(theta), self._order))
        if len(self.places) == 1:
            low, high = self.weights[0].parameter_space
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


class Filters:
    """S and R. A parameter with a new role joins one of them, or makes a third."""

    def __init__(self, parameters: Parameters, weights: Sequence[Operator]) -> None:
        self.outcome = Filter(parameters, Role.LAG, weights)
        self.errors = Filter(parameters, Role.ERROR, weights)
        # In the order in which they are undone.
        self.present = [part for part in (self.errors, self.outcome) if part]

    def edges(self, theta: Array) -> tuple[Array, Array]:
        """By draw and filter, the share of the way to its edge, and that share's gradient."""
        normals = np.stack([part.edge_normals(theta) for part in self.present], axis=1)
        return np.einsum("bfp,bp->bf", normals, theta), normals

    def drawn_in(self, theta: Array, most: Array | float) -> Array:
        """Each θ, with a filter's part moved towards zero if it is over `most` of the way out."""
        shares, moved = self.edges(theta)[0], theta.copy()
        for part, scale in zip(self.present, (most / np.maximum(shares, most)).T, strict=True):
            moved[:, part.places] *= scale[:, None]
        return moved

    def onto_edge(self, theta: Array, margin: float) -> Array:
        """Each θ, with a filter's part moved onto its edge if it lies within `margin` of it."""
        moved = theta.copy()
        for part, shares in zip(self.present, self.edges(theta)[0].T, strict=True):
            at = np.ix_(shares > 1 - margin, part.places)
            if len(part.places) == 1:
                moved[at] = np.where(theta[at] < 0, *part.weights[0].parameter_space)
            else:
                moved[at] /= shares[at[0]]
        return moved
