"""Values for a model's parameters, however they were found, and the residuals that they leave."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.parameters import Parameters
from exactsar.linalg.span import Columns, Span


class Point:
    """A subclass supplies β and σ². Arrays are in the units' own coordinates."""

    beta: Array
    sigma2: float

    def __init__(self, sample: Sample, parameters: Parameters, lam: Sequence[float]) -> None:
        self.sample, self.parameters, self.lam = sample, parameters, np.array(lam, dtype=float)
        # The coefficients of the W_r in Δ_y and in Δ_e.
        self.on_outcome, self.on_errors = parameters.filters(self.lam)

    @cached_property
    def filtered_outcome(self) -> Array:
        """Δ_y·y."""
        return self._filter(self.on_outcome, self.sample.y)

    @cached_property
    def residuals(self) -> Array:
        """The estimated ε."""
        return self.whitened(self.filtered_outcome - self.sample.X @ self.beta)

    @property
    def errors_with_effects(self) -> Array:
        """ε, plus the units' random effects if the model has them."""
        return self.residuals

    @property
    def filtered_mean(self) -> Array:
        """What the regressors and the effects give of Δ_eΔ_y·y."""
        return self._filter(self.on_errors, self.filtered_outcome) - self.residuals

    def whitened(self, values: Array) -> Array:
        """Δ_e times the values, less the absorbed effects."""
        return self.within(self._filter(self.on_errors, values))

    def within(self, filtered: Array) -> Array:
        """What Δ_e times the effects leaves of some values."""
        space = self.effects if self._moves_effects else self.sample.space
        return space.project(filtered)

    @cached_property
    def effects(self) -> Span:
        """The span of Δ_e times the absorbed effects."""
        effects = self.sample.space.effects
        if not self._moves_effects:
            return effects
        kept = self.sample.space.keeps_first_level
        return effects.image(partial(self._filter, self.on_errors), kept=int(kept))

    @cached_property
    def centre(self) -> Span:
        """The span on which the score is centred."""
        sample = self.sample
        if not sample.centres_on_X:
            return self.effects
        return self.effects.extended(np.linalg.qr(self.whitened(sample.X))[0])

    @property
    def _moves_effects(self) -> bool:
        return bool(self.on_errors.any() and self._has_effects_to_move)

    @property
    def _has_effects_to_move(self) -> bool:
        """False where they are known to be kept by every W."""
        return bool(self.sample.space.effects.rank)

    def _filter(self, lam: Array, values: Columns) -> Columns:
        pairs = [pair for pair in zip(lam, self.sample.weights, strict=True) if pair[0]]
        if isinstance(values, np.ndarray):
            return values - sum(share * W.lag(values) for share, W in pairs)
        return values - sum(share * (W.matrix @ values) for share, W in pairs)
