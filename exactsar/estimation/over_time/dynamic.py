"""y_t = λWy_t + γy_{t−1} + ηWy_{t−1} + X_tβ + effects + ε_t, given the first period's y.

The estimate is the root of the centred score. That is the idea of Yang, *Unified M-estimation of
fixed-effects spatial dynamic models with short panels*, here conditional on the first period.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from exactsar.base.errors import ConvergenceError, InputError, quietly
from exactsar.base.types import Array
from exactsar.estimation.effects.panel_layout import Layout
from exactsar.estimation.effects.spaces import BalancedPanel
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.information import Information, information
from exactsar.estimation.likelihood import Regression, Sample
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.centring import Centring
from exactsar.estimation.over_time.likelihood import PanelLikelihood
from exactsar.estimation.over_time.process import outcome_lags
from exactsar.estimation.parameters import Parameters, Role
from exactsar.estimation.search.bounds import Bounds
from exactsar.estimation.search.single import Maximum
from exactsar.linalg.span import Span

# A step is measured by how far it moves the residuals, as a share of their length. These are the
# longest one, the last one, and the way from the plain estimate after which the search ends.
_LONGEST, _LAST, _FURTHEST = 0.15, 1e-9, 2.0
_MOST_STEPS = 80
# The search stays this share of the way short of an end of the parameter space.
_MARGIN = 1e-4


class DynamicLikelihood(PanelLikelihood):
    """`plain` is the likelihood's peak, at which the past counts as a fixed regressor."""

    _centring: Centring | None = None

    def __init__(self, sample: Sample, parameters: Parameters, static: Model) -> None:
        self._layout = _layout_of(sample)
        super().__init__(sample, parameters, static)
        # What each parameter multiplies, and what the effects leave of that.
        lags = outcome_lags(parameters, sample.weights[0], sample.y, sample.initial)
        self.lags = np.column_stack(lags)
        self.lags_within = sample.space.project(self.lags)
        is_past = ~self._is_spatial
        names = [*sample.names, *np.array(parameters.names)[is_past].tolist()]
        X = np.hstack([sample.X, self.lags[:, is_past]])
        self._plain = static.likelihood(sample._replace(X=X, names=names))
        # e'e is the squared length of small·(−θ, 1).
        columns = self.regressors.outside(np.column_stack([self.lags_within, self.y]))
        self._small = np.asarray(np.linalg.qr(columns, mode="r"))

    def regression(self, lam: Array) -> Regression:
        return Regression(self.y - self.lags_within @ lam, self.filter.effects, self.basis, self._R)

    def logdet(self, lam: Array) -> float:
        return self._plain.logdet(lam[self._is_spatial])

    def maximise(self, bounds: Bounds | None) -> Maximum:
        if self.root is None:
            raise ConvergenceError("The centred score has no root for these data.")
        return Maximum(tuple(self.root.tolist()))

    @cached_property
    def plain(self) -> Array:
        try:
            with quietly():
                lam = self._plain.maximise(None).lam[0]
        except ConvergenceError as error:
            raise ConvergenceError(error.reason) from None
        theta, is_past = np.full(self.order, lam), ~self._is_spatial
        R, target = self._small[:, :-1], self._small[:, -1]
        theta[is_past] = np.linalg.lstsq(R[:, is_past], target - R[:, ~is_past] @ [lam])[0]
        return theta

    @cached_property
    def plain_covariance(self) -> Array:
        """That of least squares, which gives the scale on which the residuals move."""
        spread = np.linalg.inv(self._small[:-1, :-1]) * self._small[-1, -1]
        return np.asarray(spread @ spread.T / self.n)

    def centring(self, theta: Array) -> Centring:
        lam, known = self._lam(theta), self._centring
        if known is None or not known.rule.serves(lam):
            self._centring = known = Centring(
                self.parameters, self.sample.weights[0].one, self._layout, lam
            )
        return known

    @cached_property
    def root(self) -> Array | None:
        """The first root uphill of the plain estimate, or None.

        The centred score is a gradient, but its function has no top: it rises again past the root.
        """
        R, target = self._small[:, :-1], self._small[:, -1]
        basis, theta = np.linalg.inv(R[:-1]) * target[-1], self.inside(self.plain)
        centring = self.centring(theta)
        for _ in range(_MOST_STEPS):
            e = target - R @ theta
            slope, (mean, bend) = e @ R / (e @ e), centring.mean_and_slope(theta)
            score = (slope - mean / self.n) @ basis
            falls = R.T @ R / (e @ e) - 2 * np.outer(slope, slope) + bend / self.n
            values, axes = np.linalg.eigh(basis.T @ falls @ basis)
            step = axes @ (score @ axes / np.maximum(np.abs(values), 1e-12))
            size = float(np.linalg.norm(step))
            theta = self.inside(theta + basis @ step * _LONGEST / max(size, _LONGEST))
            if size < _LAST:
                if centring.rule.serves(self._lam(theta)):
                    return theta
                centring = self.centring(theta)
            if np.linalg.norm(R @ (theta - self.plain)) > _FURTHEST * abs(target[-1]):
                break
        return None

    def _lam(self, theta: Array) -> float:
        return float(self.parameters.value(Role.LAG, theta))

    def inside(self, theta: Array) -> Array:
        ends = (1 - _MARGIN) * np.array(self.sample.weights[0].parameter_space)
        return np.where(self._is_spatial, theta.clip(*ends), theta)


class DynamicEstimate(Estimate):
    likelihood: DynamicLikelihood

    @cached_property
    def filtered_outcome(self) -> Array:
        return np.asarray(self.likelihood.sample.y - self.likelihood.lags @ self.lam)

    @cached_property
    def information(self) -> Information:
        """Given each unit's mean error, as the centred score's slope and variance are."""
        model, (_, _, Q, R) = self.likelihood, self._regression
        if model.root is None:
            raise InputError(
                "The centred score has no root for these data, and so no information matrix. "
                "Use covariance, which is that of the confidence draws."
            )
        traces = model.centring(self.lam).traces(self.lam)
        return information(Q, R, model.lags_within, traces, self.sigma2, model.n)


def _layout_of(sample: Sample) -> Layout:
    W = sample.weights[0]
    if W.copies == 1:
        raise InputError(
            "A dynamic panel takes variances= that differ between units, but not between a unit's "
            'periods. Give each unit one, or leave them out and use method="robust" for intervals.'
        )
    if isinstance(sample.space, BalancedPanel):
        return sample.space.layout
    if sample.space.n < W.n:
        raise InputError(
            "A dynamic panel absorbs effects of units, such as levels and trends, and effects "
            "within periods, such as region by year. These are neither. Absorb the units, or give "
            "the effects as terms of the formula."
        )
    return Layout(np.eye(W.copies), Span(W.one.n))
