"""The regression of t = R(θ)S(θ)y on R(θ)X and the effects, at a θ for each draw.

Both sides are mixes of a few fixed columns, so a regression needs only their moments.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from exactsar.base.errors import ConvergenceError
from exactsar.base.types import Array
from exactsar.inference.draws.effects import Effects
from exactsar.inference.draws.statistic import Statistic
from exactsar.linalg.shifted import lengths

# Projecting off effects that the filter has moved stops at this share of the vector's length.
_SETTLED, _MOST_STEPS = 1e-6, 2000


class Regression:
    """A mix is a row of coefficients: on `size` orthonormal regressors, then on y and its lags."""

    def __init__(self, statistic: Statistic, effects: Effects) -> None:
        self.effects, self._filters, self._space = effects, statistic.filters, statistic.space
        X, outcomes = statistic.X, np.column_stack([statistic.y, *statistic.lags_of_y])
        columns = np.hstack([effects.carried, X, outcomes])
        # Effects that the filter moves are fitted at z, and `_settled` does the rest.
        columns = statistic.less_effects(columns) if effects.is_moved else effects.outside(columns)
        self.size = size = effects.carried.shape[1] + X.shape[1]
        basis, R = np.linalg.qr(columns[:, :size])
        self._level = basis.T @ columns[:, size:]
        plain = np.hstack([basis, columns[:, size:] - basis @ self._level])
        lags = self._filters.errors.lags(plain)
        self.columns = np.hstack(
            [plain, *(lags if effects.is_moved else map(effects.outside, lags))]
        )
        self.residual_count = statistic.space.n - X.shape[1]
        self.moments = (self.columns.T @ self.columns)[None]
        # From the coefficients on the orthonormal regressors to β.
        self.to_beta = scipy.linalg.solve_triangular(R, np.eye(size))[size - X.shape[1] :]
        self._width, self.is_filtered = plain.shape[1], bool(self._filters.errors)

    def filtered(self, theta: Array, moments: Array) -> Array:
        """From the moments of `columns`, for each draw or for all, those after R(θ)."""
        if not self.is_filtered:
            return moments
        shares = self._shares(theta)
        blocks = moments.reshape(len(moments), shares.shape[1], self._width, -1, self._width)
        half = sum(share[:, None, None, None] * blocks[:, i] for i, share in enumerate(shares.T))
        return np.einsum("bj,bmjk->bmk", shares, half)

    def unfiltered(self, moments: Array) -> Array:
        return moments[:, : self._width, : self._width]

    def normal_matrix(self, theta: Array) -> Array:
        """The whole sample's moments of the filtered regressors."""
        return self.filtered(theta, self.moments)[:, : self.size, : self.size]

    def fits(self, theta: Array) -> Array:
        """The whole sample's coefficients, with a column for y and for each lag."""
        if not self.is_filtered:
            return self._no_fits
        moments, size = self.filtered(theta, self.moments), self.size
        return np.linalg.solve(moments[:, :size, :size], moments[:, :size, size:])

    @cached_property
    def _no_fits(self) -> Array:
        return np.zeros((1, self.size, self._width - self.size))

    def residual_mix(self, theta: Array, fits: Array) -> Array:
        """The mix that gives the residuals of t, if y and its lags have these coefficients."""
        outcome = np.column_stack([np.ones(len(theta)), -theta[:, self._filters.outcome.places]])
        return np.hstack([-(fits @ outcome[..., None])[..., 0], outcome])

    def beta(self, mix: Array) -> Array:
        """The β of which this mix gives the errors."""
        return (mix[:, self.size :] @ self._level.T - mix[:, : self.size]) @ self.to_beta.T

    def vectors(self, theta: Array, mix: Array) -> Array:
        """R(θ) times each mix, less the effects that are projected off."""
        return self._settled(theta, self._mixed(theta, mix))

    def split(self, theta: Array, values: Array) -> tuple[Array, Array]:
        """Each column's regression in the whole sample: its fit as a mix, and its residuals."""
        values = values if self.effects.is_moved else self.effects.project(values)
        along = (values.T @ self.columns).reshape(len(theta), -1, self._width)[..., : self.size]
        along = np.einsum("bj,bjk->bk", self._shares(theta), along)
        if self.is_filtered:
            along = np.linalg.solve(self.normal_matrix(theta), along[..., None])[..., 0]
        mix = np.hstack([along, np.zeros((len(theta), self._width - self.size))])
        return mix, self._settled(theta, values - self._mixed(theta, mix))

    def _shares(self, theta: Array) -> Array:
        return np.column_stack([np.ones(len(theta)), -self._filters.errors.shares(theta)])

    def _mixed(self, theta: Array, mix: Array) -> Array:
        weights = self._shares(theta)[:, :, None] * mix[:, None, :]
        return np.asarray(self.columns @ weights.reshape(len(mix), -1).T)

    def _settled(self, theta: Array, values: Array) -> Array:
        """What R(θ) times the effects leaves of each column, by conjugate gradients."""
        if not self.effects.is_moved:
            return values
        errors, floor = self._filters.errors, (_SETTLED * lengths(values)) ** 2
        direction, last = np.zeros_like(values), np.full(len(theta), np.inf)
        for _ in range(_MOST_STEPS):
            slope = errors.apply(theta, values, transposed=True)
            slope -= self._space.project(slope)
            squares = lengths(slope) ** 2
            if not (is_open := squares > floor).any():
                return values
            direction, last = slope + squares / last * direction, np.where(is_open, squares, np.inf)
            image = errors.apply(theta, direction)
            values = values - image * (squares / np.where(is_open, lengths(image) ** 2, np.inf))
        raise ConvergenceError(
            "The absorbed effects could not be fitted under the errors' filter, at a draw near the "
            'edge of the parameter space. Use method="wald".'
        )
