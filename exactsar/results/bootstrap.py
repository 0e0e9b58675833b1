"""The residual bootstrap of λ̂, through the quadratic form of Theorem 1."""

from __future__ import annotations

import math

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.stored import stored
from exactsar.base.types import Array, Seed
from exactsar.estimation.filter import SpectralFilter
from exactsar.laws.censoring import censored
from exactsar.laws.engines import FormEngine
from exactsar.laws.process import Process
from exactsar.laws.score_form import ScoreForm
from exactsar.laws.simulated import Empirical, SimulatedLaw
from exactsar.laws.sparse_engine import SparseEngine
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.result import FitResult, able_to, fitted_of
from exactsar.weights.links import MatrixLinks

# An absorbed effect that leaves a residual less than this share of its variance leaves it none.
_EMPTY = 1e-9


def bootstrap(result: FitResult, *, draws: int = 9999, seed: Seed = None) -> SimulatedLaw:
    """The law of λ̂ when the fit is the truth and its residuals, resampled, are the errors.

    It is an approximation that needs no Gaussian errors, only independent ones of one variance.
    No draw is fitted again: each reaches the estimator through two numbers.

    Parameters
    ----------
    result : FitResult
        A fit of the lag or Durbin model. Its `absorb` and `bounds` are kept.
    draws : int
        How many samples to draw.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same law.

    Returns
    -------
    EstimatorLaw
        A simulated law, with `std()`, `bias()`, `interval()` and their standard errors.

    Examples
    --------
    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> law = bootstrap(es.fit("CRIME ~ INC + HOVAL", data, W), seed=1)
    >>> print(f"{law.bias():.2f} {law.std():.2f} {law.mean_standard_error():.3f}")
    -0.06 0.13 0.001
    """
    if not isinstance(result, FitResult):
        raise InputError(f"bootstrap() takes a result of fit(), not {type(result).__name__}.")
    fit = fitted_of(able_to(result, abilities.BOOTSTRAP))
    count, sample, estimate = checks.whole_number("draws", draws, 2), fit.sample, fit.estimate
    weights, sigma = fit.design.weights[0], math.sqrt(estimate.sigma2)
    if fit.design.variances is not None:
        weights = MatrixLinks.read(sample.weights[0].matrix)
    X, absorbed = sample.space.project(sample.X), sample.space.effects
    lam, signal = float(estimate.lam[0]), estimate.beta / sigma
    process = Process(weights, lam, X, signal, sample.centres_on_X, absorbed)
    filter_, form = fit.likelihood.filter, None
    if isinstance(filter_, SpectralFilter) and not fit.likelihood.centre.rank:
        form = ScoreForm.of(filter_.reduction, fit.likelihood.basis)
    mean = (estimate.filtered_outcome - estimate.residuals) / sigma
    law = resampled_law(process, form, mean, _error_pool(fit), count, seed)
    bounds = fit.options.bounds
    return law if bounds is None else censored(law, np.ravel(np.array(bounds, dtype=object)))


def resampled_law(
    process: Process,
    form: ScoreForm | None,
    mean: Array,
    pool: Array,
    values: Array | int,
    seed: Seed = None,
) -> SimulatedLaw:
    """The law of the estimates in `values`, or of that many with errors drawn from `pool`.

    `form` is that of the fit, if it has removed its effects. `mean` is that of S_λy/σ. The law's
    `lam` is the estimate, which is the true value in the world of the bootstrap.
    """
    sparse = form is None and process.W.is_sparse
    dense = None if sparse else form or process.reduced[0]
    inner = (
        SparseEngine(process)
        if dense is None
        else FormEngine(dense, process.lam, np.zeros(len(dense.core)))
    )

    def draw(count: int, rng: np.random.Generator) -> Array:
        batches = process.simulated_statistics(
            count, rng, lambda source, shape: source.choice(pool, shape), mean
        )
        return np.concatenate([np.empty(0), *map(inner.estimates, batches)])

    engine = Empirical(inner, draw, values, seed)
    inputs = {"process": process, "form": form, "mean": mean, "pool": pool}
    return SimulatedLaw(
        process=process,
        engine=engine,
        truth=process.lam,
        parameter_space=(dense.spectrum if dense else process.W).parameter_space,
        method="bootstrap",
        draws=len(engine.values),
        recipe=stored("bootstrap", **inputs, values=engine.values),
    )


def _error_pool(fit: Fitted) -> Array:
    """Centred residuals, in units of σ̂, with the variance that the fit took from them put back."""
    left = fit.sample.space.n - fit.k
    kept = 1 - fit.sample.space.effects.leverages()
    # An absorbed effect shrinks each residual by its own factor, and leaves an island none.
    informative = kept > _EMPTY
    pool = fit.estimate.residuals[informative] / np.sqrt(kept[informative])
    pool -= pool.mean()
    return np.asarray(pool / pool.std() * math.sqrt(fit.likelihood.n / left))
