"""Large-sample tests between nested models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from exactsar.base import checks
from exactsar.base.errors import (
    BoundaryWarning,
    InputError,
    listing,
    quietly,
    warn,
)
from exactsar.base.seeds import probe
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.regressors import new_lags
from exactsar.estimation.search.bounds import read_bounds
from exactsar.results import abilities
from exactsar.results.fitted import Fitted

# Relative differences below this are rounding.
_ROUNDING = 1e-9
# Effects that take up to this share of the dimensions leave the likelihood ratio near χ².
_FEW_EFFECTS = 0.05
_BY_CRITERIA = "Compare them by aic or bic"


@dataclass(frozen=True)
class ChiSquareTest(Stored, kind="chi-square test"):
    """A large-sample test, such as Wald's. Its p-value is from the χ² law, so not exact.

    Attributes
    ----------
    name : str
        Which test it is.
    statistic : float
        Large values speak against the null hypothesis.
    df : int
        The degrees of freedom.
    pvalue : float
        The upper tail of that χ² law at the statistic.

    Examples
    --------
    >>> import exactsar as es
    >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
    >>> test = result.wald_test("lam")
    >>> test.name, test.df, round(test.pvalue, 4)
    ('Wald', 1, 0.0008)
    """

    name: str
    statistic: float
    df: int
    pvalue: float


def chi_square_test(name: str, statistic: float, df: int) -> ChiSquareTest:
    return ChiSquareTest(name, float(statistic), df, float(chdtrc(df, max(statistic, 0))))


def against_no_dependence(fit: Fitted) -> ChiSquareTest:
    if not fit.order:
        raise InputError(
            f"The {fit.model.title} has no λ to test. Give another fit to compare it with."
        )
    _require_likelihood(fit)
    _require_within_bounds(fit, np.zeros(fit.order))
    null = Estimate(fit.likelihood, np.zeros(fit.order).tolist())
    return chi_square_test(
        "likelihood ratio", 2 * (fit.by_likelihood.loglik - null.loglik), fit.order
    )


def likelihood_ratio(first: Fitted, second: Fitted) -> ChiSquareTest:
    small, large = sorted((first, second), key=lambda fit: len(fit.values))
    _require_likelihood(small)
    _require_likelihood(large)
    if small.options.estimator != large.options.estimator:
        raise InputError(
            "These models are not nested: they use different estimators. Fit both with the same."
        )
    _require_nested(small, large)
    _require_free(small, "the smaller model", "its likelihood is too low for the χ² law")
    if large.order:
        _require_within_bounds(large, _lam_within(small, large))
    gain = large.loglik - small.loglik
    return chi_square_test("likelihood ratio", 2 * gain, len(large.values) - len(small.values))


def _require_likelihood(fit: Fitted) -> None:
    """A score that is centred on effects which W links across comes from no true likelihood."""
    fit.abilities.require(abilities.LIKELIHOOD_RATIO)
    space = fit.sample.space
    if not (fit.model.lags_outcome and fit.likelihood.filter.effects.rank):
        return
    vector = probe(len(fit.sample.y))
    lags = [(W, W.lag(vector - space.project(vector))) for W in fit.sample.weights]
    is_crossed = any(
        np.linalg.norm(space.project(lag)) > (_ROUNDING + W.rounding) * np.linalg.norm(lag)
        for W, lag in lags
    )
    if is_crossed and space.n < (1 - _FEW_EFFECTS) * len(vector):
        raise InputError(
            "W links across the absorbed effects, and they are many, so the likelihood ratio is "
            'not χ². Use exact_test() for λ, wald_test(), or common_factor_test("wald").'
        )


def _require_free(fit: Fitted, name: str, harm: str) -> None:
    if fit.maximum.on_bound:
        raise InputError(
            f"In {name}, λ = {listing(fit.maximum.lam)} lies on a bound, so {harm}. Fit again "
            f"without bounds={fit.options.bounds}, or with wider ones."
        )


def _require_within_bounds(fit: Fitted, null: Array) -> None:
    """Refuse a null λ that the search could not reach, and warn if a bound cuts the test short."""
    low, high = read_bounds(fit.options.bounds, fit.order).T
    room = np.minimum(null - low, high - null).min()
    if room < -_ROUNDING:
        raise InputError(
            f"The null has λ = {listing(np.round(null, 6) + 0.0)}, outside "
            f"bounds={fit.options.bounds}, so the fit does not nest it. Fit again without bounds=, "
            "or with bounds that hold it."
        )
    if room <= _ROUNDING or fit.maximum.on_bound:
        warn(
            f"The {'null' if room <= _ROUNDING else 'estimate of'} λ lies on an end of "
            f"bounds={fit.options.bounds}, so the χ² p-value is too large. Fit again without "
            "bounds=, or with wider ones.",
            BoundaryWarning,
        )


def _lam_within(small: Fitted, large: Fitted) -> Array:
    """The larger model's λ that gives the smaller's filter. Their weights may differ in scale."""
    if not small.order:
        return np.zeros(large.order)
    return np.linalg.lstsq(_probed(large, large), _probed(small, large) @ small.estimate.lam)[0]


def _probed(fit: Fitted, large: Fitted) -> Array:
    """For each λ, what it does to one random vector in Δ_y, above what it does in Δ_e.

    A `large` model with no Δ_e can hold an error model in its Δ_y, given the lagged regressors.
    """
    vector, outcome, errors = (
        probe(len(fit.sample.y)),
        fit.parameters.outcome,
        fit.parameters.errors,
    )
    lags = np.column_stack([W.lag(vector) for W in fit.weights])
    if not (fit.model.lags_outcome or large.model.lags_errors):
        outcome, errors = errors, outcome
    return np.vstack([lags @ outcome, lags @ errors])


def _require_nested(small: Fitted, large: Fitted) -> None:
    if reason := _why_not_nested(small, large):
        obstacle = why_not_comparable(small, large)
        advice = f"Nor can aic or bic rank them, as {obstacle}" if obstacle else _BY_CRITERIA
        raise InputError(f"These models are not nested: {reason}. {advice}.")


def why_not_comparable(one: Fitted, other: Fitted) -> str | None:
    """Why two fits' likelihoods, and so their AIC and BIC, say nothing of which is better."""
    for fit in (one, other):
        if fit.options.dynamic:
            return "a dynamic panel's estimate is not at the peak of its likelihood"
        if not (fit.options.random or fit.abilities.allow(abilities.LIKELIHOOD_RATIO)):
            return "the likelihood assumes independent errors of equal variance, and a fit does not"
    rows = [np.argsort(fit.design.y, kind="stable") for fit in (one, other)]
    if not np.array_equal(one.design.y[rows[0]], other.design.y[rows[1]]):
        return "they were fitted to different outcomes or data"
    if not _remove_alike(one, other, *rows):
        return (
            "their likelihoods are adjusted for different effects or regressors, so that the "
            "ranking would change with the units of y"
        )
    return None


def _remove_alike(one: Fitted, other: Fitted, rows: Array, other_rows: Array) -> bool:
    """Whether their likelihoods are of the same part of y, whose values pair off in these rows."""
    if one.likelihood.n != other.likelihood.n:
        return False
    if np.array_equal(one.design.y, other.design.y):
        rows = other_rows = np.arange(len(rows))
    left = []
    for fit, order in ((one, rows), (other, other_rows)):
        left.append(fit.removed.project(probe(len(order))[np.argsort(order)])[order])
    return bool(np.allclose(left[0], left[1]))


def _why_not_nested(small: Fitted, large: Fitted) -> str | None:
    a, b = small.sample, large.sample
    if not np.array_equal(small.design.y, large.design.y):
        return "they have different outcomes or units"
    if np.ptp(np.log(small.scales / large.scales)) > _ROUNDING:
        return "they were given different variances="
    if a.gaps and small.model.lags_data != large.model.lags_data:
        return (
            "only one absorbs the spatial lags of the unobserved rows (use exact_test(), "
            'wald_test() or common_factor_test("wald"))'
        )
    vector = probe(len(a.y))
    if not np.allclose(a.space.project(vector), b.space.project(vector)):
        return "they absorb different effects"
    if a.centres_on_X and a.X.shape[1] != b.X.shape[1]:
        return 'their likelihoods are adjusted for different regressors (use estimator="ml")'
    if len(small.values) == len(large.values):
        return "they have the same number of parameters"
    if small.order:
        if large.order and small.model.lags_outcome and not large.model.lags_outcome:
            return "a lag model is no special case of an error model"
        if not large.order or not _spans(_probed(large, large), _probed(small, large)):
            return "the smaller has weights that the larger lacks, in its lag or its errors"
    basis = np.linalg.qr(b.space.project(b.X))[0]
    lacks_lags = (
        small.model.lags_errors
        and not large.model.lags_errors
        and any(new_lags(basis, _with_effects(a), a.weights, b.space))
    )
    if lacks_lags or not _spans(basis, b.space.project(a.X)):
        return "the smaller needs regressors that the larger lacks"
    return None


def _with_effects(sample: Sample) -> Array:
    """X, and one mix of the absorbed effects that stands for them all."""
    if sample.space.n == len(sample.y):
        return sample.X
    vector = probe(len(sample.y))
    return np.column_stack([sample.X, vector - sample.space.project(vector)])


def _spans(basis: Array, columns: Array) -> bool:
    Q = np.linalg.qr(basis)[0]
    left = np.linalg.norm(columns - Q @ (Q.T @ columns), axis=0)
    return bool(np.all(left <= _ROUNDING * np.linalg.norm(columns, axis=0)))


def wald(
    fit: Fitted, restrictions: str | Sequence[str] | ArrayLike, value: ArrayLike
) -> ChiSquareTest:
    fit.abilities.require(abilities.WALD_TEST)
    listed = np.ravel(np.array(restrictions, dtype=object)).tolist()
    if all(isinstance(name, str) for name in listed):
        if unknown := [name for name in listed if name not in fit.labels]:
            raise InputError(
                f"{listing(unknown)} is not a parameter. Choose among {listing(fit.labels, 20)}."
            )
        R = np.eye(len(fit.labels))[[fit.labels.index(name) for name in listed]]
    else:
        R = np.atleast_2d(checks.finite("restrictions", restrictions))
    targets = np.atleast_1d(checks.finite("value", value))
    if R.shape[1:] != fit.values.shape or targets.shape not in ((1,), (len(R),)):
        raise InputError(
            f"Give each restriction one weight for each of {listing(fit.labels, 20)}, and give "
            "one value, or one for each restriction."
        )
    return _wald(fit, R @ fit.values - targets, R)


def _wald(fit: Fitted, gaps: Array, gradient: Array) -> ChiSquareTest:
    if not len(gaps) or np.linalg.matrix_rank(gradient) < len(gaps):
        raise InputError("The restrictions are empty or repeat each other. Give distinct ones.")
    _require_free(fit, "this fit", "Wald's test means nothing")
    covariance = gradient @ fit.covariance @ gradient.T
    scales = np.sqrt(covariance.diagonal())
    scaled = gaps / scales
    return chi_square_test(
        "Wald", scaled @ np.linalg.solve(covariance / np.outer(scales, scales), scaled), len(gaps)
    )


def common_factor(fit: Fitted, method: str) -> ChiSquareTest:
    checks.choice("method", method, ("lr", "wald"))
    if not (fit.model.lags_outcome and fit.model.lags_regressors):
        raise InputError('The common-factor test starts from a Durbin model. Fit model="durbin".')
    if fit.options.dynamic:
        raise InputError(
            "The common-factor test needs the error model, which has no dynamic form here.",
            advice="Use wald_test() for other restrictions.",
        )
    if method == "lr":
        _require_likelihood(fit)
    # Wald's test needs the error model only to see that it is nested.
    estimator = fit.options.estimator if method == "lr" or fit.sample.centres_on_X else "ml"
    options = replace(fit.options, model="error", lagged=None, cov="normal", estimator=estimator)
    with quietly():
        if method == "lr" or fit.design.unobserved is None:
            error, durbin = Fitted(fit.design, options), fit
        else:
            # The two absorb different columns for unobserved rows, but nest as on whole data.
            whole = replace(fit.design, unobserved=None, lacks_variances=False)
            error, durbin = Fitted(whole, options), Fitted(whole, fit.options)
    if method == "lr":
        return likelihood_ratio(error, fit)
    _require_nested(error, durbin)
    sources, identity = fit.regressors.sources, np.eye(len(fit.values))
    gaps, gradient = [], []
    for place, (j, r) in enumerate(sources):
        if r is not None and j in fit.design.lag_only:
            gaps.append(fit.values[place])
            gradient.append(identity[place])
        elif r is not None:
            own, lam = sources.index((j, None)), list(fit.places.values())[r]
            gaps.append(fit.values[place] + fit.values[lam] * fit.values[own])
            gradient.append(
                identity[place] + fit.values[lam] * identity[own] + fit.values[own] * identity[lam]
            )
    return _wald(fit, np.array(gaps), np.array(gradient))
