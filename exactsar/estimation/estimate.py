"""β, σ², the residuals and the information that go with one value of λ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from exactsar.estimation.information import Information, information
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.point import Point
from exactsar.estimation.traces import Traces


class Estimate(Point):
    """The likelihood at its greatest over β and σ², for one λ."""

    def __init__(self, likelihood: Likelihood, lam: Sequence[float]) -> None:
        super().__init__(likelihood.sample, likelihood.parameters, lam)
        self.likelihood = likelihood
        self._regression = y, effects, Q, R = likelihood.regression(self.lam)
        within = effects.project(y)
        along = Q.T @ within
        self._residuals = within - Q @ along
        self.beta = scipy.linalg.solve_triangular(R, along, check_finite=False)
        self.sigma2 = float(self._residuals @ self._residuals / likelihood.n)

    @cached_property
    def loglik(self) -> float:
        logdet = self.likelihood.logdet(self.lam)
        return float(logdet - self.likelihood.n / 2 * (1 + np.log(2 * np.pi * self.sigma2)))

    @cached_property
    def traces(self) -> Traces:
        model, (_, effects, Q, _) = self.likelihood, self._regression
        return model.traces(self.lam, effects.extended(Q) if model.sample.centres_on_X else effects)

    @cached_property
    def information(self) -> Information:
        model, (y, effects, Q, R) = self.likelihood, self._regression
        images = model.spillovers(self.lam, y - self._residuals)
        return information(Q, R, effects.project(images), self.traces, self.sigma2, model.n)

    @property
    def _has_effects_to_move(self) -> bool:
        return bool(self.likelihood.filter.effects.rank)
