"""Three changes t → t* that leave the law of t = RSy as it is, each under its own assumption."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from exactsar.base.types import Array
from exactsar.inference.draws.regression import Regression
from exactsar.linalg.shifted import lengths
from exactsar.linalg.span import dummies

# Some of a block's draws.
Which: TypeAlias = Array | slice

# A row with M_ii below this has no residual.
_NO_RESIDUAL = 1e-9
# The ridge that keeps a half-sample's normal equations solvable: a share of the whole sample's,
# and a floor above their rounding.
_RIDGE, _FLOOR = 1e-10, 1e-14
# A half-sample cannot estimate a coefficient if it misses this share of what determines it.
_MISSED = 1e-8
# Each cluster's own moments are kept if they are at most this many in all, which take 80 MB.
_MOST_PRODUCTS = 10_000_000


class Change(ABC):
    """The randomness of a block of draws. `theta` has a row for each draw in `which`."""

    @abstractmethod
    def shift(self, theta: Array, which: Which) -> Array:
        """t* − t."""

    @abstractmethod
    def beta(self, theta: Array, which: Which) -> Array:
        """The draws of β. One that is not determined is NaN."""


class _Replacement(Change):
    """The residuals give way to those of other errors, scaled to the same length."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression

    @abstractmethod
    def _errors(self, residuals: Array, which: Which) -> Array: ...

    def _parts(self, theta: Array, which: Which) -> tuple[Array, Array]:
        """t* − t, and the mix of the errors that the draw's β leaves."""
        regression = self._regression
        mix = regression.residual_mix(theta, regression.fits(theta))
        residuals = regression.vectors(theta, mix)
        fit, others = regression.split(theta, self._errors(residuals, which))
        scale = lengths(residuals) / np.maximum(lengths(others), np.finfo(float).tiny ** 0.5)
        return others * scale - residuals, mix + scale[:, None] * fit

    def shift(self, theta: Array, which: Which) -> Array:
        return self._parts(theta, which)[0]

    def beta(self, theta: Array, which: Which) -> Array:
        return self._regression.beta(self._parts(theta, which)[1])


class Rotation(_Replacement):
    """For normal errors of one variance."""

    def __init__(self, regression: Regression, rng: np.random.Generator, count: int) -> None:
        super().__init__(regression)
        self._normal = rng.standard_normal((count, len(regression.columns))).T.copy()

    def _errors(self, residuals: Array, which: Which) -> Array:
        return self._normal[:, which]


class Shuffle(_Replacement):
    """For errors of one law. `shares` is the diagonal of M, by which residuals fall short."""

    def __init__(
        self, regression: Regression, shares: Array, rng: np.random.Generator, count: int
    ) -> None:
        super().__init__(regression)
        rows = np.flatnonzero(shares > _NO_RESIDUAL)
        self._inflation = np.where(shares > _NO_RESIDUAL, shares, np.inf)[:, None] ** -0.5
        self._order = np.repeat(np.arange(len(shares))[:, None], count, axis=1)
        self._order[rows] = rng.permuted(np.tile(rows, (count, 1)), axis=1).T
        # A permutation keeps the errors' mean, so an intercept would seem known. It is drawn anew.
        self._means = rng.standard_t(regression.residual_count, count) / len(rows)
        self._rows = len(rows)

    def _errors(self, residuals: Array, which: Which) -> Array:
        errors = np.take_along_axis(residuals * self._inflation, self._order[:, which], axis=0)
        return np.asarray(
            errors + (self._means[which] * lengths(errors) - errors.sum(axis=0) / self._rows)
        )


class Halves:
    """Random sets of clusters, and the moments of a regression's columns within each."""

    def __init__(self, regression: Regression, clusters: Array) -> None:
        self.regression, self._clusters = regression, clusters
        columns, effects = regression.columns, regression.effects
        self._count = int(clusters.max()) + 1
        # This is (n + k)/2n, which reflects half of the residuals' dimensions on average.
        self._chance = 1 - regression.residual_count / (2 * (len(clusters) - effects.nested))
        self._by_cluster: Array | None = None
        if self._count * columns.shape[1] ** 2 <= _MOST_PRODUCTS:
            totals = dummies(clusters).T
            self._by_cluster = np.hstack([totals @ (c[:, None] * columns) for c in columns.T])

    def random(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """A column of zeros and ones for each half-sample, and its moments."""
        chosen = (rng.random((count, self._count)) < self._chance).astype(float)
        kept, columns = chosen.T.copy()[self._clusters], self.regression.columns
        if self._by_cluster is not None:
            return kept, (chosen @ self._by_cluster).reshape(count, columns.shape[1], -1)
        parts = (columns[half] for half in kept.T > 0)
        return kept, np.array([part.T @ part for part in parts])


class Reflection(Change):
    """For independent clusters: a random half-sample's own residuals change their signs."""

    def __init__(self, halves: Halves, rng: np.random.Generator, count: int) -> None:
        self._regression = regression = halves.regression
        self._kept, self._moments = halves.random(rng, count)
        self._grouped = grouped = regression.effects.grouped
        if grouped.shape[1]:
            # One over each grouped effect's squared length in the half-sample, or zero.
            squares = (grouped * grouped).T @ self._kept
            self._weights = 1 / np.where(squares > 0, squares, np.inf)
            along = np.array([(grouped.T * c) @ self._kept for c in regression.columns.T]).T
            self._moments -= along.swapaxes(1, 2) @ (along * self._weights.T[..., None])
        # What a half-sample can estimate is judged with no filter, which would only smear a column.
        size, rows = regression.size, regression.to_beta.T
        plain, ridge = regression.unfiltered(self._moments), (_RIDGE + _FLOOR) * np.eye(size)
        sides = np.broadcast_to(rows, (count, *rows.shape)), plain[:, :size, size:]
        solved = np.linalg.solve(plain[:, :size, :size] + ridge, np.concatenate(sides, axis=2))
        reach, self._plain_fits = np.split(solved, [rows.shape[1]], axis=2)
        # The ridge alone answers for the part of a coefficient that the half-sample leaves open.
        self._is_open = np.sum((_RIDGE * reach) ** 2, axis=1) > _MISSED * np.sum(rows**2, axis=0)

    def _mix(self, theta: Array, which: Which) -> Array:
        """That of the half-samples' own residuals."""
        regression, size = self._regression, self._regression.size
        if not regression.is_filtered:
            return regression.residual_mix(theta, self._plain_fits[which])
        moments = regression.filtered(theta, self._moments[which])
        ridge = _RIDGE * regression.normal_matrix(theta) + _FLOOR * np.eye(size)
        fits = np.linalg.solve(moments[:, :size, :size] + ridge, moments[:, :size, size:])
        return regression.residual_mix(theta, fits)

    def shift(self, theta: Array, which: Which) -> Array:
        kept = self._kept[:, which]
        shift = self._regression.vectors(theta, -2 * self._mix(theta, which))
        shift *= kept
        if self._grouped.shape[1]:
            shift -= kept * (self._grouped @ (self._weights[:, which] * (self._grouped.T @ shift)))
        return shift

    def beta(self, theta: Array, which: Which) -> Array:
        beta = self._regression.beta(self._mix(theta, which))
        return np.where(self._is_open[which], np.nan, beta)
