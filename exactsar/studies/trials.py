"""The work of a coverage study: seeded batches of draws, and the fit of each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from exactsar.base.errors import (
    ConvergenceError,
    InputError,
    PrecisionError,
    quietly,
)
from exactsar.base.seeds import Sampler, generator, sample
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.results.drawn import row_name
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import HORIZONS, Horizon, Intervals, Method
from exactsar.results.options import Options
from exactsar.results.result import FitResult
from exactsar.studies.panel_setting import with_outcome

# A batch's size depends on the design alone, so that its draws do not depend on the workers.
_BATCH_DRAWS = 50
_BATCH_ELEMENTS = 1 << 20
ExactChoice: TypeAlias = Literal["test", "interval"] | None
# What `exact=` adds to each draw's results.
EXACT_COLUMNS = {None: [], "test": ["pvalue"], "interval": ["pvalue", "exact_low", "exact_high"]}


class Batch(NamedTuple):
    draws: range
    seed: np.random.SeedSequence
    # From the user's sampler, which need not survive pickling. Workers draw Gaussian errors.
    noise: Array | None


class Batches:
    """The draws in batches, each with a seed of its own."""

    def __init__(self, draws: int, n: int, entropy: int, errors: Sampler | None) -> None:
        self._starts = range(0, draws, max(1, min(_BATCH_DRAWS, _BATCH_ELEMENTS // n)))
        self._n, self._entropy, self._errors = n, entropy, errors

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Batch]:
        for start in self._starts:
            draws = range(start, min(start + self._starts.step, self._starts.stop))
            seed, noise = np.random.SeedSequence([self._entropy, start]), None
            if self._errors is not None:
                noise = sample(self._errors, generator(seed), (len(draws), self._n)).copy()
            yield Batch(draws, seed, noise)


class Found(NamedTuple):
    rows: dict[int, list[float]]
    names: tuple[str, ...]
    # Why the last draw that failed did so.
    failure: str
    # For each draw, by target and method, the two ends less the true value.
    misses: list[Array]
    targets: list[str]


@dataclass(frozen=True, eq=False)
class Trial:
    """What a worker runs: it draws one batch and fits each draw."""

    design: Design
    # The true parameters by name.
    theta: dict[str, float]
    # `simulate`, given those, the weights and the regressors.
    simulate: Callable[..., Array]
    options: Options
    level: float
    exact: ExactChoice
    methods: tuple[Method, ...]
    sign_flip: bool
    confidence_draws: int

    @property
    def lam(self) -> float:
        return self.theta["lam"]

    def __call__(self, batch: Batch) -> Found:
        noise = batch.noise
        errors = None if noise is None else lambda rng, shape: noise
        outcomes = self.simulate(size=len(batch.draws), seed=batch.seed, errors=errors)
        rows, names, failure = {}, tuple[str, ...](), ""
        misses, truths = [], dict[str, float]()
        with quietly():
            for draw, y in zip(batch.draws, outcomes, strict=True):
                try:
                    fitted = Fitted(with_outcome(self.design, y), self.options)
                    row = self._row(fitted, draw)
                    if self.methods:
                        truths = truths or self._truths(fitted)
                        misses.append(self._misses(fitted, truths, draw))
                    rows[draw], names = row, fitted.regressors.names
                except (ConvergenceError, PrecisionError) as error:
                    # The advice is for someone who fits one data set.
                    failure = error.reason
        return Found(rows, names, failure, misses, list(truths))

    def _truths(self, fitted: Fitted) -> dict[str, float]:
        """The true coefficients of the columns that the fit keeps, and the impacts that follow."""
        mean = self.simulate(**dict.fromkeys(self.theta, 0), sigma=0, effects=None)[
            -len(self.design.y) :
        ]
        project = fitted.sample.space.project
        beta = np.linalg.lstsq(project(fitted.sample.X), project(mean), rcond=None)[0]
        theta = {fitted.labels[place]: self.theta[name] for name, place in fitted.places.items()}
        truths = (theta if self._draws else {}) | dict(
            zip(fitted.regressors.names, beta, strict=True)
        )
        for horizon in self._horizons:
            impacts = Intervals(fitted).impacts("column", horizon)
            values = impacts.combination(np.array(list(theta.values()))) @ beta
            names = (row_name(row) + ", long run" * (horizon == "long") for row in impacts.index)
            truths |= compress(zip(names, values, strict=True), impacts.free)
        return truths

    @property
    def _horizons(self) -> tuple[Horizon, ...]:
        return HORIZONS if self.options.dynamic else ("short",)

    @property
    def _draws(self) -> bool:
        return any(method in DRAW_METHODS for method in self.methods)

    def _misses(self, fitted: Fitted, truths: dict[str, float], seed: int) -> Array:
        found, ends = Intervals(fitted).using(self.confidence_draws, seed), []
        for method in self.methods:
            try:
                free = found.impacts("column").free
                impacts = [
                    found.of_impacts(self.level, method, "column", horizon).to_numpy()[free]
                    for horizon in self._horizons
                ]
            except InputError as error:
                raise ConvergenceError(error.reason, advice=error.advice) from None
            own = found.of_coefficients(self.level, method).to_numpy()
            lams = [found.of_lams(self.level, method).to_numpy()] if self._draws else []
            ends.append(np.vstack([*lams, own, *impacts])[:, 1:3])
        return np.stack(ends, axis=1) - np.array(list(truths.values()))[:, None, None]

    @property
    def columns(self) -> list[str]:
        wald = ["lam", "lam_se", "sigma2", "wald_low", "wald_high"]
        flipped = ["sign_flip_low", "sign_flip_high"] if self.sign_flip else []
        return [*wald, *EXACT_COLUMNS[self.exact], *flipped]

    def _row(self, fitted: Fitted, draw: int) -> list[float]:
        result = FitResult(fitted)
        lam, error = float(result.lam), float(result.lam_se)
        reach = ndtri((1 + self.level) / 2) * error
        row = [lam, error, result.sigma2, lam - reach, lam + reach]
        if self.exact is not None:
            row.append(result.exact_test(self.lam, "greater", seed=draw).pvalue)
        if self.exact == "interval":
            row += result.exact_interval(self.level, seed=draw)
        if self.sign_flip:
            row += result.robust_interval(self.level, seed=draw)
        return [*row, *fitted.estimate.beta]
