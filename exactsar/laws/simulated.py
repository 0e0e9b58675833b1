"""The law of the estimator by simulation, under Gaussian errors or any others."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from exactsar.base.checks import affordable, floats
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler, generator
from exactsar.base.stored import stored
from exactsar.base.types import Array, ArrayLike, Range, Seed
from exactsar.laws.engine_base import EstimatorEngine, Wrapper
from exactsar.laws.exact_engine import engine_for
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Process
from exactsar.quadform.distribution import LogTails, Result
from exactsar.quadform.expectation import Function, mean_over

Draw: TypeAlias = Callable[[int, np.random.Generator], Array]
# A draw is held as it comes, joined to the others, and sorted.
_BYTES_PER_DRAW = 24.0


def simulate_law(
    process: Process, errors: Sampler | None, values: Array | int, seed: Seed = None
) -> SimulatedLaw:
    """The law of the estimates in `values`, or of that many new ones."""
    inner = engine_for(process)

    def draw(count: int, rng: np.random.Generator) -> Array:
        batches = process.simulated_statistics(count, rng, errors, process.filtered_mean)
        return np.concatenate([np.empty(0), *map(inner.estimates, batches)])

    engine = Empirical(inner, inner.draw if errors is None else draw, values, seed)
    return SimulatedLaw(
        process=process,
        engine=engine,
        truth=process.truth,
        parameter_space=process.W.parameter_space,
        method="simulation",
        draws=len(engine.values),
        recipe=stored("simulated law", process=process, errors=errors, values=engine.values),
    )


@dataclass(eq=False, repr=False, kw_only=True)
class SimulatedLaw(EstimatorLaw):
    """The empirical law of `draws` simulated estimates. `standard_error` gives its accuracy."""

    draws: int
    exact: bool = False

    def standard_error(self, x: ArrayLike) -> Result:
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
        excess = max(self.engine.moment_about(self.mean(), 4) - variance**2, 0)
        return math.sqrt(excess / (4 * variance * self.draws)) if variance else 0.0

    def quantile_standard_error(self, q: ArrayLike) -> Result:
        """The simulation standard error of `ppf(q)`, from the spacing of the draws around it."""
        share = floats("q", q)
        reach = 2 * np.sqrt(np.abs(share * (1 - share)) / self.draws)
        if not np.all((share > reach) & (share + reach < 1)):
            raise InputError(
                f"q must be a probability with several of the {self.draws:,} draws on each side "
                "of its quantile. Choose one nearer a half, or use more draws."
            )
        return (self.ppf(share + reach) - self.ppf(share - reach)) / 4


class Empirical(Wrapper):
    """Any estimator, known through a sample: `values`, or that many from `draw`."""

    def __init__(self, inner: EstimatorEngine, draw: Draw, values: Array | int, seed: Seed) -> None:
        super().__init__(inner)
        if isinstance(values, int):
            rng = generator(seed)
            affordable(_BYTES_PER_DRAW * values, f"{values:,} draws", "Ask for fewer.")
            values = draw(values, rng)
        self._draw, self.values = draw, np.sort(values)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._draw(count, rng)

    def end_masses(self) -> tuple[float, float]:
        low, high = self.ends()
        return float(np.mean(self.values <= low)), float(np.mean(self.values >= high))

    def require_known(self, z: Array) -> None:
        """A sample holds left of J too."""

    def log_tails(self, x: Array) -> LogTails:
        below = np.searchsorted(self.values, x, side="right")
        with np.errstate(divide="ignore"):
            return np.log(below / len(self.values)), np.log(
                (len(self.values) - below) / len(self.values)
            )

    def log_density(self, x: Array) -> Array:
        raise InputError(
            'A simulated law has no density. Use method="auto" for the exact one, or draw a '
            "histogram of rvs()."
        )

    def solve(self, targets: Array) -> Array:
        # The round trip through the normal score must not carry q past a step of the cdf.
        ranks = np.ceil(ndtr(targets) * len(self.values) * (1 - 1e-13)).astype(int)
        return self.values[np.maximum(ranks, 1) - 1]

    def moment_about(self, centre: float, order: int) -> float:
        return self.moment_within((-math.inf, math.inf), centre, order)

    def expect(self, f: Function) -> float:
        return self.expect_within((-math.inf, math.inf), f)

    def expect_within(self, bounds: Range, f: Function) -> float:
        count = len(self.values)
        return mean_over(f, np.clip(self.values, *bounds), np.full(count, 1 / count))

    def moment_within(self, bounds: Range, centre: float, order: int) -> float:
        values = np.clip(self.values, *bounds)
        if not np.isfinite(values).all():
            raise InputError(
                f"The moment of order {order} does not exist: in some draws the likelihood rises "
                "without limit towards an infinite end. Use median() or ppf()."
            )
        return float(np.mean((values - centre) ** order))
