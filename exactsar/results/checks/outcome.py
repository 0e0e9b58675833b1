"""Outcomes that the model does not describe: binary, demeaned, or among their own regressors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc

from exactsar.base.cautions import Caution
from exactsar.base.errors import listing
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.results.fitted import Fitted
from exactsar.weights.panel_links import PanelLinks

# Group means are zero if they hold under this share of what independent values would give them,
# and chance would make them so small less often than this.
_DEMEANED, _CHANCE = 0.01, 1e-7
_IN_SPAN = 1e-8


def on_right(fit: Fitted) -> Iterator[Caution]:
    if columns := fit.design.outcome_on_right:
        yield Caution(
            "BiasWarning",
            f"The regressors are made of the outcome, through {listing(columns)}, so they "
            "depend on the errors. The estimates are biased, and there are no exact results. Take "
            "that out of the regressors.",
        )


def own_past(fit: Fitted) -> Iterator[Caution]:
    if columns := fit.design.own_past:
        panel = fit.design.weights[0]
        assert isinstance(panel, PanelLinks)
        periods, bias = len(panel.periods), ""
        if are_absorbed(fit, panel_units(panel), by_regressors=True):
            bias = (
                f" Beside the units' effects, with T = {periods:,} periods, a coefficient γ on the "
                f"last period is too low by about (1 + γ)/{periods - 1:,} (Nickell's bias)."
            )
        yield Caution(
            "BiasWarning",
            f"The regressor {listing(columns)} is the outcome of an earlier period, so it depends "
            f"on the errors, and there are no exact or guaranteed results.{bias} Take it out, and "
            'give dynamic="time" (--dynamic time) for the period before. For errors that merely '
            "persist, give cluster= and the units' ids (--cluster).",
        )


def binary(fit: Fitted) -> Iterator[Caution]:
    y = fit.design.y[fit.design.observed]
    low, high = y.min(), y.max()
    if np.all((y == low) | (y == high)):
        way = (
            'intervals(method="robust"), which allows unequal variances, or beside the effects of '
            'group weights method="shuffle"'
            if fit.estimator.has_likelihood
            else 'cov="sandwich" with method="wald", which allows unequal variances'
        )
        yield Caution(
            "InputWarning",
            f"The outcome takes only two values, {low:g} and {high:g}, so this is a linear "
            "probability model. Its errors are neither Gaussian nor of one variance, and no result "
            f"is exact. Use {way}.",
        )


def demeaned(fit: Fitted) -> Iterator[Caution]:
    W, seen = fit.design.weights[0], fit.design.observed
    groupings = {"group that W links": fit.weights[0].components}
    if isinstance(W, PanelLinks):
        periods = np.nonzero(W.present)[0]
        groupings = {"unit": panel_units(W), "period": periods, **groupings}
    for name, groups in groupings.items():
        if _has_equal_means(fit.design.y[seen], groups[seen]) and not are_absorbed(fit, groups):
            yield Caution(
                "BiasWarning",
                f"The outcome has the same mean in every {name}, as after demeaning. That ties the "
                "errors to each other, which biases λ̂ and the standard errors, and no result is "
                "exact. Give the column that it was demeaned by as absorb= (--absorb).",
            )
            return


def panel_units(panel: PanelLinks) -> Array:
    return np.nonzero(panel.present)[1]


def are_absorbed(fit: Fitted, groups: Array, *, by_regressors: bool = False) -> bool:
    """Whether the fit has an effect for each group. Dummies in X count if `by_regressors`."""
    mix = probe(int(groups.max()) + 1)[groups] / fit.scales
    left, X = fit.sample.space.project(mix), fit.sample.X
    if by_regressors and X.size:
        X = fit.sample.space.project(X)
        Q = np.linalg.qr(X)[0]
        left = left - Q @ (Q.T @ left)
    return bool(np.linalg.norm(left) <= _IN_SPAN * np.linalg.norm(mix))


def _has_equal_means(y: Array, groups: Array) -> bool:
    y, sizes = y - y.mean(), np.bincount(groups)
    between, within = np.count_nonzero(sizes) - 1, len(y) - np.count_nonzero(sizes)
    if not (between and within):
        return False
    share = np.sum(np.bincount(groups, y) ** 2 / np.maximum(sizes, 1)) / (y @ y)
    is_small = share < _DEMEANED * between / (len(y) - 1)
    return bool(is_small and betainc(between / 2, within / 2, share) < _CHANCE)
