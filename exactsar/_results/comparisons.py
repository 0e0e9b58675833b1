"""Large-sample tests between nested models."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from exactsar._base import checks
from exactsar._base.errors import ExactSarWarning, InputError, listing
from exactsar._base.random import probe
from exactsar._base.types import Array
from exactsar._results.fitted import Fitted
from exactsar.qml.estimate import Estimate


@dataclass(frozen=True)
class ChiSquareTest:
    """A likelihood-ratio or Wald test. Its p-value is from the χ² law, so not exact."""

    name: str
    statistic: float
    df: int
    pvalue: float


def _test(name: str, statistic: float, df: int) -> ChiSquareTest:
    return ChiSquareTest(name, float(statistic), df, float(chdtrc(df, max(statistic, 0))))


def against_no_dependence(fit: Fitted) -> ChiSquareTest:
    if not fit.order:
        raise InputError("The SLX model has no λ to test. Give another fit to compare it with.")
    null = Estimate(fit.likelihood, np.zeros(fit.order).tolist())
    return _test("likelihood ratio", 2 * (fit.estimate.loglik - null.loglik), fit.order)


def likelihood_ratio(first: Fitted, second: Fitted) -> ChiSquareTest:
    small, large = sorted((first, second), key=lambda fit: len(fit.values))
    if reason := _why_not_nested(small, large):
        raise InputError(f"These models are not nested: {reason}. Compare them by aic or bic.")
    gain = large.estimate.loglik - small.estimate.loglik
    return _test("likelihood ratio", 2 * gain, len(large.values) - len(small.values))


def _why_not_nested(small: Fitted, large: Fitted) -> str | None:
    a, b = small.likelihood, large.likelihood
    if len(a.y) != len(b.y) or not np.array_equal(a.y, b.y):
        return "they have different outcomes or units"
    vector = probe(len(a.y))
    if not np.allclose(a.space.project(vector), b.space.project(vector)):
        return "they absorb different effects"
    if len(small.values) == len(large.values):
        return "they have the same number of parameters"
    needed = [a.X]
    if a.order:
        lags = [np.column_stack([W._lag(vector) for W in model.weights]) for model in (a, b)]
        if not b.order or not _spans(lags[1], lags[0]):
            return "the smaller has weights that the larger lacks"
        if (a.kind, b.kind) == ("lag", "error"):
            return "a lag model is no special case of an error model"
        if a.kind != b.kind:
            needed += [W._lag(a.X) for W in a.weights]
    if not _spans(b.space.project(b.X), b.space.project(np.hstack(needed))):
        return "the smaller needs regressors that the larger lacks"
    return None


def _spans(basis: Array, columns: Array) -> bool:
    Q = np.linalg.qr(basis)[0]
    left = np.linalg.norm(columns - Q @ (Q.T @ columns), axis=0)
    return bool(np.all(left <= 1e-9 * np.linalg.norm(columns, axis=0)))


def wald(fit: Fitted, restrictions: Any, value: Any) -> ChiSquareTest:
    listed = [restrictions] if isinstance(restrictions, str) else list(restrictions)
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
    covariance = gradient @ fit.covariance @ gradient.T
    scales = np.sqrt(covariance.diagonal())
    scaled = gaps / scales
    return _test(
        "Wald", scaled @ np.linalg.solve(covariance / np.outer(scales, scales), scaled), len(gaps)
    )


def common_factor(fit: Fitted, method: str) -> ChiSquareTest:
    checks.choice("method", method, ("lr", "wald"))
    if fit.options.model != "durbin":
        raise InputError('The common-factor test starts from a Durbin model. Fit model="durbin".')
    with warnings.catch_warnings():
        # The design's own warnings were given with the Durbin fit.
        warnings.simplefilter("ignore", ExactSarWarning)
        error = Fitted(fit.design, replace(fit.options, model="error", lagged=None, cov="normal"))
    ratio = likelihood_ratio(error, fit)
    if method == "lr":
        return ratio
    sources, identity = fit.regressors.sources, np.eye(len(fit.values))
    gaps, gradient = [], []
    for place, (j, r) in enumerate(sources):
        if r is not None:
            own, lam = sources.index((j, None)), fit.k + r
            gaps.append(fit.values[place] + fit.values[lam] * fit.values[own])
            gradient.append(
                identity[place] + fit.values[lam] * identity[own] + fit.values[own] * identity[lam]
            )
    return _wald(fit, np.array(gaps), np.array(gradient))
