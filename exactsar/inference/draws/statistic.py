"""The statistic that a draw must reproduce: s(y) = −½∇ log e'e, at a fixed θ = z."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.inference.draws.filters import Filters


class Statistic:
    """The data and their residuals at z, which is the λ of `estimate`."""

    def __init__(self, estimate: Estimate) -> None:
        sample = estimate.likelihood.sample
        self._estimate, self.z = estimate, estimate.lam
        self.y, self.X, self.space = sample.y, sample.X, sample.space
        self.filters = Filters(estimate.likelihood.parameters, sample.weights, self.z)
        self.lags_of_y = self.filters.outcome.lags_of(sample)
        self._basis = np.linalg.qr(estimate.whitened(sample.X))[0]
        self._data = self._parts(estimate.filtered_outcome, self.lags_of_y)
        self._observed = self._value([part[:, None] for part in self._data])

    def gaps(self, changes: Array) -> Array:
        """s(y + change) − s(y), with a row for each column of `changes`."""
        filtered, lags = changes, self.filters.outcome.lags(changes)
        for place, lag in zip(self.filters.outcome.places, lags, strict=True):
            filtered = filtered - self.z[place] * lag
        parts = self._parts(filtered, lags)
        for part, of_data in zip(parts, self._data, strict=True):
            part += of_data[:, None]
        return self._value(parts) - self._observed

    def _parts(self, filtered: Array, lags: list[Array]) -> list[Array]:
        """From Sy and the lags of y: e, then what a unit of each parameter takes from it."""
        outcome, errors = self.filters.outcome, self.filters.errors
        e = self._estimate.whitened(filtered)
        fitted = self._basis @ (self._basis.T @ e)
        e = np.subtract(e, fitted, out=fitted)
        slopes = dict(
            zip(outcome.places.tolist(), (errors.apply(self.z, lag) for lag in lags), strict=True)
        )
        if errors:
            slopes |= zip(
                errors.places.tolist(), errors.slopes(self.z, self._unfiltered(e)), strict=True
            )
        return [e, *(slopes[place] for place in range(len(self.z)))]

    @staticmethod
    def _value(parts: list[Array]) -> Array:
        products = np.array([np.einsum("ij,ij->j", parts[0], part) for part in parts])
        return np.asarray(products[1:] / products[0]).T

    @cached_property
    def _unfiltered(self) -> Callable[[Array], Array]:
        return self.filters.errors.inverse(self.z)

    def less_effects(self, columns: Array) -> Array:
        """The columns less their fit on the effects, under the errors' filter at z."""
        return self._unfiltered(self._estimate.whitened(columns))

    @cached_property
    def residual_shares(self) -> Array:
        """The diagonal of M at z. Sparse effects count as if the errors' filter left them alone."""
        effects, basis = self._estimate.effects, self._basis
        if any(level.gram is not None for level in effects.levels):
            effects, basis = self.space.effects, np.linalg.qr(self.space.project(basis))[0]
        return np.asarray(1 - effects.extended(basis).leverages())
