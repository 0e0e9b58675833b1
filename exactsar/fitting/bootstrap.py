"""The residual bootstrap of λ̂, through the quadratic form of Theorem 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.seeds import generator
from exactsar.base.types import Array, Seed
from exactsar.fitting.fitted import Fitted
from exactsar.fitting.result import FitResult, fitted_of
from exactsar.laws.censored import censored
from exactsar.laws.engines import Engine, FormEngine
from exactsar.laws.process import Model
from exactsar.laws.sampling import Statistics, batches
from exactsar.laws.score_form import ScoreForm
from exactsar.laws.simulation import SimulatedLaw
from exactsar.qml.filter import SpectralFilter


def bootstrap(result: FitResult, *, draws: int = 9999, seed: Seed = None) -> Any:
    """The law of λ̂ when the fit is the truth and its residuals, resampled, are the errors.

    It is an approximation that needs no Gaussian errors, only independent ones of one variance.
    The result is a simulated law, with `std()`, `bias()`, `interval()` and their standard errors.
    No draw is fitted again: each reaches the estimator through two numbers. It covers the lag and
    Durbin models, and keeps the fit's `absorb` and `bounds`.

    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> law = bootstrap(es.fit("CRIME ~ INC + HOVAL", data, W), seed=1)
    >>> print(f"{law.bias():.2f} {law.std():.2f} {law.mean_standard_error():.3f}")
    -0.06 0.13 0.001
    """
    if not isinstance(result, FitResult):
        raise InputError(f"bootstrap() takes a result of fit(), not {type(result).__name__}.")
    fit = fitted_of(result)
    fit.require_one_lam("bootstrap")
    if not fit.model.lags_outcome:
        raise InputError(
            "The bootstrap rests on the quadratic form of the lag and Durbin models. For the error "
            'model, use exact_interval(), or fit with cov="sandwich".'
        )
    law = BootstrapLaw(fit, checks.whole_number("draws", draws, 2), generator(seed))
    bounds = fit.options.bounds
    return law if bounds is None else censored(law, np.ravel(np.array(bounds, dtype=object)))


class BootstrapLaw(SimulatedLaw):
    """`lam` is the estimate, which is the true value in the world of the bootstrap."""

    def __init__(self, fit: Fitted, draws: int, rng: np.random.Generator) -> None:
        likelihood, estimate = fit.likelihood, fit.estimate
        self._space, self._pool = fit.sample.space, _error_pool(fit)
        X = self._space.project(fit.sample.X)
        signal = estimate.beta / math.sqrt(estimate.sigma2)
        model = Model(fit.design.weights[0], float(estimate.lam[0]), X, signal)
        super().__init__(model, _engine(fit, model), draws, rng, None)
        determinant: Any = likelihood.filter.determinant
        self.method, self.parameter_space = "bootstrap", determinant.parameter_space

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        model, project = self._model, self._space.project
        W, Q, solve = model.weights, model.basis, model.weights.operator.inverse(model.lam)
        mean, found = model.X @ model.require_signal(), [np.empty(0)]
        for size in batches(count, W.n):
            y = project(solve(project((mean + rng.choice(self._pool, (size, W.n))).T)))
            p, q = (v - Q @ (Q.T @ v) for v in (y, project(W.operator.lag(y))))
            found.append(self._engine.estimates(Statistics.of(p.T, q.T)))
        return np.concatenate(found)


def _error_pool(fit: Fitted) -> Array:
    """Centred residuals, in units of σ̂, with the variance that the fit took from them put back."""
    likelihood = fit.likelihood
    kept = fit.sample.space.projector_sums()[0]
    # An absorbed effect shrinks each residual by its own factor, and leaves an island none.
    informative = kept > 1e-9
    pool = fit.estimate.residuals[informative] / np.sqrt(kept[informative])
    pool -= pool.mean()
    return np.asarray(pool / pool.std() * math.sqrt(likelihood.n / (likelihood.n - fit.k)))


def _engine(fit: Fitted, model: Model) -> Engine:
    filter_ = fit.likelihood.filter
    if isinstance(filter_, SpectralFilter):
        form = ScoreForm.of(filter_.reduction, fit.likelihood.basis)
        return FormEngine(form, model.lam, np.zeros(len(form.core)))
    from exactsar.laws.sparse_engine import SparseEngine

    return SparseEngine(model)
