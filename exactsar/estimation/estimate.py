"""β, σ², the residuals and the information that go with one value of λ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from exactsar.base.types import Array
from exactsar.estimation.information import Information, information
from exactsar.estimation.likelihood import Likelihood
from exactsar.linalg.span import Columns, Span


class Estimate:
    """The likelihood at its greatest over β and σ², for one λ."""

    def __init__(self, likelihood: Likelihood, lam: Sequence[float]) -> None:
        self.likelihood, self.lam = likelihood, np.array(lam, dtype=float)
        # The coefficients of the W_r in Δ_y and in Δ_e.
        self.on_outcome, self.on_errors = likelihood.parameters.filters(self.lam)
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
    def information(self) -> Information:
        model, (y, effects, Q, R) = self.likelihood, self._regression
        traces = model.traces(
            self.lam, effects.extended(Q) if model.sample.centres_on_X else effects
        )
        images = model.spillovers(self.lam, y - self._residuals)
        return information(Q, R, effects.project(images), traces, self.sigma2, model.n)

    # The rest is in the units' own coordinates.

    @cached_property
    def filtered_outcome(self) -> Array:
        """Δ_y·y."""
        return self._filter(self.on_outcome, self.likelihood.sample.y)

    @cached_property
    def residuals(self) -> Array:
        """The estimated ε."""
        return self.whitened(self.filtered_outcome - self.likelihood.sample.X @ self.beta)

    @property
    def filtered_mean(self) -> Array:
        """What the regressors and the effects give of Δ_eΔ_y·y."""
        return self._filter(self.on_errors, self.filtered_outcome) - self.residuals

    def whitened(self, values: Array) -> Array:
        """Δ_e times the values, less the absorbed effects."""
        return self.within(self._filter(self.on_errors, values))

    def within(self, filtered: Array) -> Array:
        """What Δ_e times the effects leaves of some values."""
        space = self.effects if self._moves_effects else self.likelihood.sample.space
        return space.project(filtered)

    @cached_property
    def effects(self) -> Span:
        """The span of Δ_e times the absorbed effects."""
        effects = self.likelihood.sample.space.effects
        if not self._moves_effects:
            return effects
        kept = self.likelihood.sample.space.keeps_first_level
        return effects.image(partial(self._filter, self.on_errors), kept=int(kept))

    @cached_property
    def centre(self) -> Span:
        """The span on which the score is centred."""
        sample = self.likelihood.sample
        if not sample.centres_on_X:
            return self.effects
        return self.effects.extended(np.linalg.qr(self.whitened(sample.X))[0])

    @property
    def _moves_effects(self) -> bool:
        return bool(self.on_errors.any() and self.likelihood.filter.effects.rank)

    def _filter(self, lam: Array, values: Columns) -> Columns:
        pairs = [pair for pair in zip(lam, self.likelihood.sample.weights, strict=True) if pair[0]]
        if isinstance(values, np.ndarray):
            return values - sum(share * W.lag(values) for share, W in pairs)
        return values - sum(share * (W.matrix @ values) for share, W in pairs)
