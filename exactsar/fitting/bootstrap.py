"""The residual bootstrap of λ̂, through the quadratic form of Theorem 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, TypeAlias, cast

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.stored import stored
from exactsar.base.types import Array, Seed
from exactsar.fitting.fitted import Fitted
from exactsar.fitting.result import FitResult, fitted_of
from exactsar.laws.censoring import censored
from exactsar.laws.engines import FormEngine
from exactsar.laws.process import Process
from exactsar.laws.score_form import ScoreForm
from exactsar.laws.simulated import Empirical, SimulatedLaw
from exactsar.laws.sparse_engine import SparseEngine
from exactsar.qml.filter import SpectralFilter
from exactsar.qml.spaces import Whole, WithinGroups
from exactsar.weights.block_operator import BlockOperator

# What absorbed effects take out of the data: nothing, the means of W's own groups, or all that this
# projector does not keep.
Absorbed: TypeAlias = Literal["nothing", "group means"] | Array


def bootstrap(result: FitResult, *, draws: int = 9999, seed: Seed = None) -> SimulatedLaw:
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
    count, space, estimate = checks.whole_number("draws", draws, 2), fit.sample.space, fit.estimate
    weights, signal = fit.design.weights[0], estimate.beta / math.sqrt(estimate.sigma2)
    process = Process(weights, float(estimate.lam[0]), space.project(fit.sample.X), signal)
    filter_, form = fit.likelihood.filter, None
    if isinstance(filter_, SpectralFilter):
        form = ScoreForm.of(filter_.reduction, fit.likelihood.basis)
    absorbed: Absorbed = "nothing" if isinstance(space, Whole) else "group means"
    if not isinstance(space, Whole | WithinGroups):
        absorbed = space.project(np.eye(weights.n))
    law = resampled_law(process, form, absorbed, _error_pool(fit), count, seed)
    bounds = fit.options.bounds
    return law if bounds is None else censored(law, np.ravel(np.array(bounds, dtype=object)))


def resampled_law(
    process: Process,
    form: ScoreForm | None,
    absorbed: Absorbed,
    pool: Array,
    values: Array | int,
    seed: Seed = None,
) -> SimulatedLaw:
    """The law of the estimates in `values`, or of that many with errors drawn from `pool`.

    `form` is None on the sparse route. The law's `lam` is the estimate, which is the true value in
    the world of the bootstrap.
    """
    inner = (
        FormEngine(form, process.lam, np.zeros(len(form.core))) if form else SparseEngine(process)
    )
    project: Callable[[Array], Array] = np.asarray
    if not isinstance(absorbed, str):
        project = absorbed.dot
    elif absorbed == "group means":
        project = WithinGroups(cast("BlockOperator", process.W)).project

    def draw(count: int, rng: np.random.Generator) -> Array:
        mean = process.X @ process.require_signal()
        batches = process.simulated_statistics(
            count, rng, lambda source, shape: source.choice(pool, shape), mean, project
        )
        return np.concatenate([np.empty(0), *map(inner.estimates, batches)])

    engine = Empirical(inner, draw, values, seed)
    inputs = {"process": process, "form": form, "absorbed": absorbed, "pool": pool}
    return SimulatedLaw(
        process=process,
        engine=engine,
        truth=process.lam,
        parameter_space=(form.spectrum if form else process.W).parameter_space,
        method="bootstrap",
        draws=len(engine.values),
        recipe=stored("bootstrap", **inputs, values=engine.values),
    )


def _error_pool(fit: Fitted) -> Array:
    """Centred residuals, in units of σ̂, with the variance that the fit took from them put back."""
    likelihood = fit.likelihood
    kept = fit.sample.space.projector_sums()[0]
    # An absorbed effect shrinks each residual by its own factor, and leaves an island none.
    informative = kept > 1e-9
    pool = fit.estimate.residuals[informative] / np.sqrt(kept[informative])
    pool -= pool.mean()
    return np.asarray(pool / pool.std() * math.sqrt(likelihood.n / (likelihood.n - fit.k)))
