"""The sample space that is left once fixed effects are eliminated (Olejnik and Olejnik).

K is the smallest subspace that holds the dummies and that every W_r maps into itself. With F
spanning its complement and M = FF', the vector F'y follows the same model with weights F'W_rF.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg

from exactsar.base.checks import affordable
from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.linalg.reduction import Reduction
from exactsar.qml.filter import Filter, JointFilter, SparseFilter, SpectralFilter
from exactsar.qml.invariant import invariant_span
from exactsar.weights.block_operator import BlockOperator


class Space(Protocol):
    """Vectors are in the units' own coordinates, except those that `working` returns."""

    # The dimension that is left.
    n: int
    # How many dimensions were removed besides the dummies' own. Zero if W keeps their span.
    beyond_dummies: int

    def working(self, columns: Array) -> tuple[Filter, Array]:
        """A filter for what is left, and the columns in its coordinates."""

    def project(self, values: Array) -> Array:
        """M times a vector or a matrix."""

    def multiplied(self, lam: Array, vector: Array) -> tuple[Array, Array]:
        """MG_r times a vector, and the diagonal of MG_r, with a column for each r."""

    def projector_sums(self) -> tuple[Array, float, float]:
        """The diagonal of M, ΣM_ij³ and ΣM_ij⁴."""


def space_for(weights: Sequence[Operator], effects: Sequence[Array]) -> Space:
    """`effects` holds each unit's group, as a number from 0 up, for each kind of effect."""
    if not effects:
        return Whole(weights)
    first = weights[0]
    if len(weights) == 1 and isinstance(first, BlockOperator) and first.is_groups:
        # Effects of unions of groups add nothing to the groups' own.
        coarser = [codes for codes in effects if _is_constant_within(codes, first.blocks)]
        finest = max((codes.max() for codes in coarser), default=-1)
        if len(coarser) == len(effects) and finest == first.blocks.max():
            return WithinGroups(first)
    return Eliminated(weights, effects)


def _is_constant_within(codes: Array, groups: Array) -> bool:
    seen = np.empty(groups.max() + 1, dtype=codes.dtype)
    seen[groups] = codes
    return bool(np.array_equal(seen[groups], codes))


class Whole:
    """No effects."""

    beyond_dummies = 0

    def __init__(self, weights: Sequence[Operator]) -> None:
        self.weights, self.n = weights, weights[0].n

    def working(self, columns: Array) -> tuple[Filter, Array]:
        if len(self.weights) > 1:
            _require_room(self.n, len(self.weights), "A model with several matrices")
            return JointFilter([W.to_dense() for W in self.weights]), columns
        if self.weights[0].is_sparse:
            return SparseFilter(self.weights[0]), columns
        reduction = self.weights[0].reduce(columns)
        return SpectralFilter(reduction), reduction.columns

    def project(self, values: Array) -> Array:
        return values

    def multiplied(self, lam: Array, vector: Array) -> tuple[Array, Array]:
        solve = inverse_of(self.weights, lam)
        solved = solve(vector)
        return (
            np.column_stack([W.lag(solved) for W in self.weights]),
            np.column_stack([solve.diagonal(W) for W in self.weights]),
        )

    def projector_sums(self) -> tuple[Array, float, float]:
        return np.ones(self.n), self.n, self.n


class WithinGroups:
    """An effect for each group of group weights: time and memory stay linear in n."""

    beyond_dummies = 0

    def __init__(self, family: BlockOperator) -> None:
        self.family, self._sizes = family, family.block_sizes
        self.n = _require_data(family.n - len(self._sizes))

    def working(self, columns: Array) -> tuple[Filter, Array]:
        reduction = self.family.reduce(columns, within_only=True)
        return SpectralFilter(reduction), reduction.columns

    def project(self, values: Array) -> Array:
        means = ((self.family.indicators.T @ values).T / self._sizes).T
        return np.asarray(values - means[self.family.blocks])

    def multiplied(self, lam: Array, vector: Array) -> tuple[Array, Array]:
        omegas = self.family.within_values
        g = (omegas / (1 - lam[0] * omegas))[self.family.blocks]
        return (g * self.project(vector))[:, None], (g * self.projector_sums()[0])[:, None]

    def projector_sums(self) -> tuple[Array, float, float]:
        m = self._sizes.astype(float)
        third, fourth = (m @ ((1 - 1 / m) ** p + (m - 1) * (-1 / m) ** p) for p in (3, 4))
        return (1 - 1 / m)[self.family.blocks], third, fourth


class Eliminated:
    """Any effects and any matrices, by dense algebra."""

    def __init__(self, weights: Sequence[Operator], effects: Sequence[Array]) -> None:
        _require_room(weights[0].n, len(weights), "Absorbing effects other than W's own groups")
        dummies = dummy_basis(effects)
        invariant = invariant_span(weights, dummies)
        self.beyond_dummies = invariant.shape[1] - dummies.shape[1]
        self.n = _require_data(len(invariant) - invariant.shape[1])
        self._F = np.linalg.qr(invariant, mode="complete")[0][:, invariant.shape[1] :]
        self._matrices = [self._F.T @ W.lag(self._F) for W in weights]
        self._rounding = weights[0].rounding

    def working(self, columns: Array) -> tuple[Filter, Array]:
        rotated = self._F.T @ columns
        if len(self._matrices) > 1:
            return JointFilter(self._matrices), rotated
        return SpectralFilter(Reduction.whole(self._matrices[0], rotated, self._rounding)), rotated

    def project(self, values: Array) -> Array:
        return self._F @ (self._F.T @ values)

    def multiplied(self, lam: Array, vector: Array) -> tuple[Array, Array]:
        lifted = self._F @ JointFilter(self._matrices).multipliers(lam)
        return (lifted @ (self._F.T @ vector)).T, (lifted * self._F).sum(axis=2).T

    def projector_sums(self) -> tuple[Array, float, float]:
        squares = self._M**2
        return (
            self._M.diagonal(),
            float(np.vdot(squares, self._M)),
            float(np.vdot(squares, squares)),
        )

    @cached_property
    def _M(self) -> Array:
        return self._F @ self._F.T


def dummy_basis(effects: Sequence[Array]) -> Array:
    """An orthonormal basis of the span of the effects' dummies."""
    dummies = np.hstack([codes[:, None] == np.arange(codes.max() + 1) for codes in effects])
    return np.asarray(scipy.linalg.orth(dummies / np.sqrt(dummies.sum(axis=0)), rcond=1e-9))


def _require_room(n: int, matrices: int, what: str) -> None:
    affordable(
        8.0 * (6 + 4 * matrices) * n**2,
        f"{what}, on {n:,} units,",
        "One sparse matrix, or groups with their own effects, need far less.",
    )


def _require_data(n: int) -> int:
    if n == 0:
        raise InputError(
            "The absorbed effects leave no data: their dummies and the spatial lags of those "
            "span every possible outcome. Absorb effects that W does not link across, or put "
            "the dummies in the formula with C(...)."
        )
    return n
