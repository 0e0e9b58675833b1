"""`mle_distribution`: the exact law, and what is wrapped around it."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

from exactsar.base.checks import choice, whole_number
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler
from exactsar.base.stored import restore, stored
from exactsar.base.types import ArrayLike, Real, Seed
from exactsar.laws.approximation import approximate_law
from exactsar.laws.censoring import Bounds, censored
from exactsar.laws.exact_engine import check_one_peak, engine_for
from exactsar.laws.interpolation import Interpolated
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import LawArguments, LawEstimator, LawModel, Process, named_regressors
from exactsar.laws.simulated import simulate_law
from exactsar.quadform.chisquare import ONLY_IN_BALLS, ExactMethod
from exactsar.weights.foreign import WeightsLike, as_links, warn_of_position

Method: TypeAlias = Literal[ExactMethod, "saddlepoint", "simulation"]
_DEFAULT_DRAWS = 100_000


@documented
def mle_distribution(
    weights: WeightsLike,
    lam: Real | None = None,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real | ArrayLike = 1,
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    model: LawModel = "lag",
    estimator: LawEstimator = "ml",
    digits: int | None = None,
    method: Method = "auto",
    bounds: Bounds | None = None,
    errors: Sampler | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> EstimatorLaw:
    """The distribution of the estimator λ̂ in y = λWy + Xβ + σε.

    It is exact for Gaussian ε. It is also exact for their scale mixtures when W maps the span of
    X into itself, and then `beta` and `sigma` are not needed. Both tails have a relative error of
    at most 1e-10; with `digits`, every digit asked for is right.

    Parameters
    ----------
    weights
    lam : float, optional
        The true λ. A Fraction or a string such as "1/3" stays exact for `digits`.
    X : array_like or str, optional
        The regressors, with a row for each unit, used as given. "intercept" is a column of ones.
        For groups or blocks, "fixed effects" stands for a dummy for each, and builds none.
    beta
    sigma : float or array_like
        The errors' true standard deviation, or one for each unit.
    mean, covariance : array_like, optional
        In place of `lam` and `beta`, they make y any normal vector, to which the model is then
        fitted.
    model : {"lag", "error"}
        "error" is y = Xβ + u with u = λWu + σε, whose law is free of β and of the scale of σ.
        Unless W maps the span of X into itself, it assumes that the likelihood has one peak, and
        warns if any of 1,000 simulated data sets has more.
    estimator : {"ml", "adjusted"}
        "adjusted" centres the score on X, as in `fit`. It can leave the parameter space.
    digits
    method : {"auto", "contour", "zonal", "closed-form", "saddlepoint", "simulation"}
        The first four are exact. "saddlepoint" is the approximation of Lugannani and Rice.
    bounds : tuple, optional
        (low, high) gives the estimator that searches only there. None is no bound.
    errors : callable, optional
        For "simulation": `errors(rng, shape)` draws errors that are not Gaussian.
    draws : int, optional
        For "simulation": how many to make. The default is 100,000.
    seed : int or numpy.random.Generator, optional
        For "simulation": the same seed gives the same law.

    Returns
    -------
    EstimatorLaw
        It has the methods of a frozen scipy.stats distribution, and `bias()` and `rmse()`.

    Examples
    --------
    >>> import exactsar as es
    >>> law = mle_distribution(es.families.groups([6], 5), 0.3)
    >>> print(f"{law.cdf(0.1):.10f} {law.median():.10f} {law.mean():.10f}")
    0.2705985325 0.2646962486 0.2091385376

    >>> import mpmath
    >>> law = mle_distribution(es.families.groups([2, 3, 4]), "0.3", digits=30)
    >>> mpmath.nstr(law.cdf("0.5"), 30)
    '0.823164068302551767715924548067'

    Regressors can cut the support short of the true value. Here λ̂ is never positive:

    >>> mle_distribution(es.families.complete_bipartite(2, 5), 0.3, X=[1] * 7).support()
    (-1.0, 0.0)

    `bounds=(low, high)` gives the estimator that searches only there. None is no bound:

    >>> law = mle_distribution(es.families.groups([6], 5), 0.3, bounds=(0.1, None))
    >>> print(f"{law.point_masses()[0]:.10f} {law.ppf(0.2)}")
    0.2705985325 0.1
    """
    choice("method", method, get_args(Method))
    links = as_links(weights)
    if method != "simulation" and any(option is not None for option in (errors, draws, seed)):
        raise InputError('errors=, draws= and seed= belong to method="simulation". Add that.')
    if digits is not None and method in ("saddlepoint", "simulation"):
        raise InputError(f'method="{method}" is approximate, so it takes no digits. Use "auto".')
    warn_of_position(X, links)
    X = named_regressors(X, links)
    design = LawArguments(X=X, beta=beta, sigma=sigma, mean=mean, covariance=covariance)
    design.update({"model": model, "estimator": estimator})
    if digits is not None or method in ONLY_IN_BALLS:
        from exactsar.laws.precise.ball_engine import FormBalls

        balls = FormBalls(links, lam, digits=digits, method=method, **design)
        check_one_peak(balls.process)
        law = EstimatorLaw(
            process=balls.process,
            engine=balls.doubles,
            balls=balls,
            truth=None if lam is None else balls.lam,
            parameter_space=balls.process.W.parameter_space,
            method=method,
            recipe=stored("law", **balls.inputs),
        )
        return censored(law, bounds)
    process = Process.of(links, lam, **design)
    if method == "simulation":
        count = _DEFAULT_DRAWS if draws is None else whole_number("draws", draws, 1)
        law = simulate_law(process, errors, count, seed)
    elif method == "saddlepoint":
        law = approximate_law(exact_law(process), method)
    else:
        law = exact_law(process, method)
    return censored(law, bounds)


def exact_law(process: Process, method: ExactMethod = "auto") -> EstimatorLaw:
    """The exact law in doubles."""
    engine = engine_for(process)
    check_one_peak(process)
    return EstimatorLaw(
        process=process,
        engine=Interpolated(engine) if engine.is_costly else engine,
        truth=process.truth,
        parameter_space=process.W.parameter_space,
        method=method,
        recipe=stored("law of a process", process=process, method=method),
    )


def _restore(version: int, request: dict[str, object]) -> object:
    """Version 1 pickles name this function."""
    return restore(version, "law", request)
