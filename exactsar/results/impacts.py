"""A fit's average impacts, as functions of its parameters."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from exactsar.base.types import Array
from exactsar.estimation.impacts import Network
from exactsar.results.drawn import Drawn
from exactsar.results.fitted import Fitted
from exactsar.results.variables import Changes

KINDS = ("direct", "indirect", "total")
# From the direct and total impacts to all three.
_MIX = np.array([[1, 0], [-1, 1], [0, 1]])
# The step of a central difference in λ, as a share of its standard error.
_STEP = 3e-5


class Impacts:
    """Average impacts as c(λ)'β, with three rows for each named change in X.

    If x_i rises by d_i, a coefficient's impact matrix is Δ⁻¹D, or Δ⁻¹W_r·D for a lagged column.
    """

    def __init__(self, fit: Fitted, changes: dict[str, Changes]) -> None:
        self._fit, self._changes = fit, changes
        codes = np.divmod(np.arange(3 * len(changes)), 3)
        self.index = pd.MultiIndex([list(changes), KINDS], codes, names=["regressor", "impact"])

    def combination(self, lam: Array) -> Array:
        fit = self._fit
        if not (fit.model.lags_outcome and self._changes):
            return self._without_lam
        weights, on_outcome = fit.mean_weights, fit.parameters.outcome @ lam
        return self._through(Network(weights, on_outcome[: len(weights)], fit.network.lam))

    @cached_property
    def _without_lam(self) -> Array:
        weights = self._fit.mean_weights
        c = self._through(Network(weights, np.zeros(len(weights))))
        # A lagged column's direct impact is then tr W/n, which a spectrum gives only to rounding.
        c[::3] *= np.abs(c[::3]) > 1e-12 * np.abs(c[2::3])
        return c

    def _through(self, network: Network) -> Array:
        c, sources = np.zeros((len(self._changes), 3, self._fit.k)), self._fit.regressors.sources
        even = None
        for row, changes in zip(c, self._changes.values(), strict=True):
            for column, change in changes.items():
                places = [(place, r) for place, (j, r) in enumerate(sources) if j == column]
                if not (network.lam.any() or any(r is not None for _, r in places)):
                    spread = np.zeros((3, len(network.lam)))
                elif isinstance(change, float):
                    even = _MIX @ network.spread() if even is None else even
                    spread = change * even
                else:
                    spread = _MIX @ network.spread(change)
                # Δ⁻¹ is I + Σ λ_r G_r, and I has no indirect part.
                own = np.mean(change) * _MIX.sum(axis=1) + spread @ network.lam
                for place, r in places:
                    row[:, place] = own if r is None else spread[:, r]
        return c.reshape(len(self.index), self._fit.k)

    @cached_property
    def vanish(self) -> Array:
        """Which rows are zero at λ = 0, as is the indirect impact of what has no lagged column."""
        return np.asarray(~self._without_lam.any(axis=1))

    @cached_property
    def free(self) -> Array:
        """Which rows the model does not set to zero. The others are known, and have no p-value."""
        if self._fit.model.lags_outcome:
            return np.ones(len(self.index), bool)
        return np.asarray(self._without_lam.any(axis=1))

    @cached_property
    def at_estimate(self) -> Array:
        fit = self._fit
        return self._through(fit.network) if fit.model.lags_outcome else self._without_lam

    @property
    def values(self) -> Array:
        return np.asarray(self.at_estimate @ self._fit.estimate.beta)

    def at_draws(self, drawn: Drawn) -> Array:
        return drawn.combined(self.combination)

    def notes(self, drawn: Drawn | None) -> list[str]:
        return []

    @cached_property
    def errors(self) -> Array:
        """The large-sample standard errors, by the delta method."""
        fit, c = self._fit, self.at_estimate
        lam, steps = fit.estimate.lam, _STEP * np.diag(fit.lams_of(fit.errors))
        slopes = [
            (self.combination(lam + h) - self.combination(lam - h)) @ fit.estimate.beta / h.sum()
            for h in steps
        ]
        gradients = np.column_stack([c, *(slope / 2 for slope in slopes), np.zeros(len(c))])
        return np.sqrt(np.sum(gradients @ fit.covariance * gradients, axis=1))
