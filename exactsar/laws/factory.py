"""`mle_distribution`: the choice of a route to the law."""

from __future__ import annotations

import math
import warnings
from typing import Any

from exactsar.base.checks import choice, whole_number
from exactsar.base.errors import InputError, PeakWarning, warn
from exactsar.base.seeds import Sampler, generator
from exactsar.base.types import Seed
from exactsar.laws.approximate import ApproximateLaw
from exactsar.laws.censored import censored
from exactsar.laws.engines import Engine, FormEngine
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Model
from exactsar.laws.simulation import SimulatedLaw
from exactsar.weights.foreign import as_links

_METHODS = ("auto", "contour", "zonal", "closed-form", "saddlepoint", "simulation")
_DEFAULT_DRAWS = 100_000
_PICKLE_VERSION = 1


def mle_distribution(
    weights: Any,
    lam: Any,
    *,
    X: Any = None,
    beta: Any = None,
    sigma: Any = 1,
    digits: int | None = None,
    method: str = "auto",
    bounds: Any = None,
    errors: Sampler | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> EstimatorLaw:
    """The distribution of the estimator λ̂ in y = λWy + Xβ + σε.

    It is exact for Gaussian ε. It is also exact for their scale mixtures when W maps the span of
    X into itself, and then `beta` and `sigma` are not needed. Both tails have a relative error of
    at most 1e-10; with `digits`, every digit asked for is right.

    "auto", "contour", "zonal" and "closed-form" are exact methods. "saddlepoint" is the
    approximation of Lugannani and Rice. "simulation" takes `draws` (100,000), a `seed`, and
    `errors(rng, shape)` for errors that are not Gaussian.

    >>> import exactsar as es
    >>> law = mle_distribution(es.families.groups([6], 5), 0.3)
    >>> print(f"{law.cdf(0.1):.10f} {law.median():.10f} {law.mean():.10f}")
    0.2705985325 0.2646962486 0.2091385376

    Regressors can cut the support short of the true value. Here λ̂ is never positive:

    >>> mle_distribution(es.families.complete_bipartite(2, 5), 0.3, X=[1] * 7).support()
    (-1.0, 0.0)

    `bounds=(low, high)` gives the estimator that searches only there. None is no bound:

    >>> law = mle_distribution(es.families.groups([6], 5), 0.3, bounds=(0.1, None))
    >>> print(f"{law.point_masses()[0]:.10f} {law.ppf(0.2)}")
    0.2705985325 0.1
    """
    choice("method", method, _METHODS)
    weights = as_links(weights)
    if method != "simulation" and any(option is not None for option in (errors, draws, seed)):
        raise InputError('errors=, draws= and seed= belong to method="simulation". Add that.')
    if digits is not None and method in ("saddlepoint", "simulation"):
        raise InputError(f'method="{method}" is approximate, so it takes no digits. Use "auto".')
    if digits is not None or method in ("zonal", "closed-form"):
        from exactsar.laws.precise import precise_law

        free = precise_law(weights, lam, X=X, beta=beta, sigma=sigma, digits=digits, method=method)
        return censored(free, bounds)
    model = Model.of(weights, lam, X, beta, sigma)
    engine = engine_for(model)
    if method == "simulation":
        count = _DEFAULT_DRAWS if draws is None else whole_number("draws", draws, 1)
        return censored(SimulatedLaw(model, engine, count, generator(seed), errors), bounds)
    is_exact = method != "saddlepoint"
    law = EstimatorLaw(model, engine, method) if is_exact else ApproximateLaw(model, method)
    law = censored(law, bounds)
    request = {"weights": weights, "lam": model.lam, "X": model.X, "beta": model.signal}
    law._recipe = _restore, (_PICKLE_VERSION, request | {"method": method, "bounds": law.bounds})
    return law


def _restore(version: int, request: dict[str, Any]) -> EstimatorLaw:
    if version > _PICKLE_VERSION:
        raise InputError("This law was saved by a later exactsar. Upgrade to read it.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PeakWarning)
        return mle_distribution(**request)


def engine_for(model: Model, *, rough: bool = False) -> Engine:
    weights, engine = model.weights, _engine(model, rough=rough)
    centre, spread = engine.bulk() if model.is_sparse else (-math.inf, 0)
    start = engine.single_peak_from(centre - 40 * spread)
    if start > max(weights.operator.parameter_space[0], centre - 40 * spread):
        warn(
            f"The likelihood for these weights can have several peaks left of λ = {start:.6g}. "
            "This is the law of T: the peak right of that point if there is one, and otherwise "
            "the highest. T is λ̂ unless a higher peak lies to the left.",
            PeakWarning,
        )
    return engine


def _engine(model: Model, *, rough: bool) -> Engine:
    if model.is_sparse:
        from exactsar.laws.sparse_engine import SparseEngine

        return SparseEngine(model)
    form, mean = model.reduced
    return FormEngine(form, model.lam, mean, rough=rough)
