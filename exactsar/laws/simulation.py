"""The law of the estimator by simulation, under Gaussian errors or any others."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from exactsar.base.checks import affordable, floats
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler
from exactsar.base.types import Array
from exactsar.laws.engines import Engine
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Model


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
        affordable(24.0 * draws, f"{draws:,} draws", "Ask for fewer.")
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

    def std_standard_error(self) -> float:
        """The simulation standard error of `std()`."""
        variance = self.var()
        excess = max(self._moment_about(self.mean(), 4) - variance**2, 0)
        return math.sqrt(excess / (4 * variance * self.draws)) if variance else 0.0

    def quantile_standard_error(self, q: Any) -> Any:
        """The simulation standard error of `ppf(q)`, from the spacing of the draws around it."""
        share = floats("q", q)
        reach = 2 * np.sqrt(np.abs(share * (1 - share)) / self.draws)
        if not np.all((share > reach) & (share + reach < 1)):
            raise InputError(
                f"q must be a probability with several of the {self.draws:,} draws on each side "
                "of its quantile. Choose one nearer a half, or use more draws."
            )
        return (self.ppf(share + reach) - self.ppf(share - reach)) / 4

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
        # The round trip through the normal score must not carry q past a step of the cdf.
        ranks = np.ceil(ndtr(targets) * self.draws * (1 - 1e-13)).astype(int)
        return self._sorted[np.maximum(ranks, 1) - 1]

    def _moment_about(self, centre: float, order: int) -> float:
        if not np.isfinite(self._sorted).all():
            raise InputError(
                f"The moment of order {order} does not exist: in some draws the likelihood rises "
                "without limit towards an infinite end. Use median() or ppf()."
            )
        return float(np.mean((self._sorted - centre) ** order))
