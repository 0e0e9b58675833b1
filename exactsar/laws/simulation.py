"""The law of the estimator by simulation, under Gaussian errors or any others."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from exactsar._base.errors import InputError
from exactsar._base.random import Sampler
from exactsar._base.types import Array
from exactsar.laws.engines import Engine
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.model import Model


class SimulatedLaw(EstimatorLaw):
    """The empirical law of `draws` simulated estimates. `standard_error` gives its accuracy."""

    exact = False

    def __init__(
        self,
        model: Model,
        engine: Engine,
        draws: int,
        rng: np.random.Generator,
        errors: Sampler | None,
    ) -> None:
        super().__init__(model, engine, "simulation")
        self.draws, self._errors = draws, errors
        self._sorted = np.sort(self._draw(draws, rng))

    def standard_error(self, x: Any) -> Any:
        """The simulation standard error of `cdf(x)` and of `sf(x)`."""
        # Half a draw on each side keeps it from claiming certainty beyond the sample.
        share = (self.cdf(x) * self.draws + 0.5) / (self.draws + 1)
        return np.sqrt(share * (1 - share) / self.draws)

    def mean_standard_error(self) -> float:
        """The simulation standard error of `mean()`."""
        return math.sqrt(self.var() / self.draws)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        if self._errors is None:
            return super()._draw(count, rng)
        model = self._model
        mean = 0.0 if model.signal is None else model.X @ model.signal
        batches = model.simulated_statistics(count, rng, self._errors, mean)
        return np.concatenate([np.empty(0), *map(self._engine.estimates, batches)])

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        below = np.searchsorted(self._sorted, x, side="right")
        with np.errstate(divide="ignore"):
            return np.log(below / self.draws), np.log((self.draws - below) / self.draws)

    def _log_density(self, x: Array) -> Array:
        raise InputError(
            'A simulated law has no density. Use method="auto" for the exact one, or draw a '
            "histogram of rvs()."
        )

    def _solve(self, targets: Array) -> Array:
        return np.quantile(self._sorted, ndtr(targets), method="inverted_cdf")

    def _moment_about(self, centre: float, order: int) -> float:
        if not np.isfinite(self._sorted).all():
            raise InputError(
                f"The moment of order {order} does not exist: in some draws the likelihood rises "
                "without limit towards an infinite end. Use median() or ppf()."
            )
        return float(np.mean((self._sorted - centre) ** order))
