"""β, σ², the residuals and the information that go with one value of λ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from exactsar.base.types import Array
from exactsar.qml.information import Information, information
from exactsar.qml.likelihood import Likelihood


class Estimate:
    """The likelihood at its greatest over β and σ², for one λ."""

    def __init__(self, likelihood: Likelihood, lam: Sequence[float]) -> None:
        self.likelihood, self.lam = likelihood, np.array(lam, dtype=float)
        # The coefficients of the W_r in Δ_y and in Δ_e.
        self.on_outcome, self.on_errors = (part @ self.lam for part in likelihood.placement)
        y, self._Q, self._R = likelihood.filtered(self.lam)
        along = self._Q.T @ y
        self._mean = self._Q @ along
        self.beta = scipy.linalg.solve_triangular(self._R, along, check_finite=False)
        self.sigma2 = float(np.sum((y - self._mean) ** 2) / likelihood.n)

    @cached_property
    def loglik(self) -> float:
        logdet = self.likelihood.filter.logdet(self.lam)
        return float(logdet - self.likelihood.n / 2 * (1 + np.log(2 * np.pi * self.sigma2)))

    @cached_property
    def information(self) -> Information:
        spillovers = self.likelihood.filter.spillovers(self.lam, self.spreading(self._mean))
        return information(self._Q, self._R, spillovers, self.sigma2, self.likelihood.n)

    def spreading(self, mean: Array) -> Array:
        """The part of Xβ that W passes on: all of it if Wy is in the model, and otherwise none."""
        return mean if self.likelihood.placement.outcome.any() else np.zeros_like(mean)

    @cached_property
    def residuals(self) -> Array:
        """The estimated ε, in the units' own coordinates."""
        sample = self.likelihood.sample
        return self.whitened(self._filter(self.on_outcome, sample.y) - sample.X @ self.beta)

    def whitened(self, values: Array) -> Array:
        """Δ_e times values in the units' own coordinates, less the absorbed effects."""
        return self.likelihood.sample.space.project(self._filter(self.on_errors, values))

    def _filter(self, lam: Array, values: Array) -> Array:
        pairs = zip(lam, self.likelihood.sample.weights, strict=True)
        return np.asarray(values - sum(share * W.lag(values) for share, W in pairs if share))
