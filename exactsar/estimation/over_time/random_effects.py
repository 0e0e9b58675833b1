"""A normal effect for each unit, with variance φσ², in a balanced panel.

It is one more filter of the errors, I − κP, where P takes each unit's mean over time and
(1 − κ)² = 1/(1 + Tφ). The effects pass through the errors' spatial filter too, as in Kapoor,
Kelejian and Prucha, *Panel data models with spatially correlated error components*. So P commutes
with every filter, and at each φ the model is a static one for the filtered y and X.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import brentq

from exactsar.base.errors import ConvergenceError, InputError, quietly
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.information import Information
from exactsar.estimation.likelihood import Likelihood, Regression, Sample
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.likelihood import PanelLikelihood
from exactsar.estimation.parameters import Parameters, Role
from exactsar.estimation.search.bounds import Bounds
from exactsar.estimation.search.single import Maximum
from exactsar.linalg.span import dummies

# The search runs over log(1 − κ), from zero and from this value, and no further than the last.
_NEARLY_FIXED, _LEAST = -9.0, -25.0
# The effects' span holds its own unit means if less than this share of them is outside.
_WITHIN = 1e-9


def unit_means(values: Array, units: int) -> Array:
    """P times a vector or a matrix."""
    by_period = values.reshape(-1, units, *values.shape[1:]) if values.size else values[None]
    return np.broadcast_to(by_period.mean(axis=0), by_period.shape).reshape(values.shape)


def mean_share(ratio: Array | float, periods: int) -> Array:
    """κ, the share of each unit's mean that the filter takes off."""
    return np.asarray(1 - (1 + periods * ratio) ** -0.5)


class RandomLikelihood(PanelLikelihood):
    """Its regressions are in the coordinates of the static likelihoods."""

    def __init__(self, sample: Sample, parameters: Parameters, static: Model) -> None:
        super().__init__(sample, parameters, static)
        W = sample.weights[0]
        self.units, self.periods = W.one.n, W.copies
        # How many of the n dimensions are the units' means.
        self.between = self._between()
        self._latest = 0.0, static.likelihood(sample)
        self.filter, self.centre = self.given(0.0).filter, self.given(0.0).centre

    def _between(self) -> int:
        space = self.sample.space
        if space.n == len(self.sample.y):
            return self.units
        vector = probe(len(self.sample.y))
        means = unit_means(vector - space.project(vector), self.units)
        if np.linalg.norm(space.project(means)) > _WITHIN * np.linalg.norm(means):
            raise InputError(
                "Random effects go with absorbed effects of periods, of groups of whole units, or "
                "of such groups in each period. Give other effects as terms of the formula."
            )
        sums = (level.columns.T @ self._totals for level in space.effects.levels)
        between = self.units - round(sum((part * part).sum() for part in sums) / self.periods)
        if not between:
            raise InputError(
                "The units' effects are absorbed, which leaves nothing for random ones. Take the "
                "units out of absorb=, or leave out random=."
            )
        return int(between)

    @cached_property
    def _totals(self) -> sp.csc_array:
        return dummies(np.tile(np.arange(self.units), self.periods))

    def filtered(self, ratio: float, values: Array) -> Array:
        return np.asarray(values - mean_share(ratio, self.periods) * unit_means(values, self.units))

    def given(self, ratio: float) -> Likelihood:
        """The static likelihood of the data that this φ has filtered."""
        latest, sample = self._latest, self.sample
        if latest[0] != ratio:
            y, X = self.filtered(ratio, sample.y), self.filtered(ratio, sample.X)
            self._latest = latest = ratio, self._static.likelihood(sample._replace(y=y, X=X))
        return latest[1]

    def split(self, lam: Array) -> tuple[float, Array]:
        """φ, and the static model's parameters."""
        return float(self.parameters.value(Role.UNIT_VARIANCE, lam)), lam[self._is_spatial]

    def regression(self, lam: Array) -> Regression:
        ratio, spatial = self.split(lam)
        return self.given(ratio).regression(spatial)

    def logdet(self, lam: Array) -> float:
        ratio, spatial = self.split(lam)
        return self.given(ratio).logdet(spatial) - self.between / 2 * math.log1p(
            self.periods * ratio
        )

    def maximise(self, bounds: Bounds | None) -> Maximum:
        """The likelihood can have two peaks in φ, so it is climbed from both ends."""

        def ratio_at(x: float) -> float:
            return math.expm1(-2 * x) / self.periods + 0.0

        @cache
        def best_at(x: float) -> tuple[float, float]:
            """The step to the best x for the residuals at this one, and the height here."""
            static = self.given(ratio_at(x))
            estimate = Estimate(static, static.maximise(bounds).lam)
            means = unit_means(estimate.residuals, self.units)
            within = np.sum((estimate.residuals - means) ** 2) / (self.n - self.between)
            between = max(means @ means / self.between, np.finfo(float).eps ** 2 * within)
            return math.log(within / between) / 2, estimate.loglik + self.between * x

        with quietly():
            peaks = [_climbed(lambda x: best_at(x)[0], 0.0, None)]
            peaks.append(_climbed(lambda x: best_at(x)[0], min(_NEARLY_FIXED, *peaks), *peaks))
            ratio = ratio_at(max(peaks, key=lambda x: best_at(x)[1]))
        found, lam = self.given(ratio).maximise(bounds), np.full(self.order, ratio)
        lam[self._is_spatial] = found.lam
        return replace(found, lam=tuple(lam.tolist()))


def _climbed(step_at: Callable[[float], float], x: float, known: float | None) -> float:
    """The first peak uphill of x. Each step is stretched, so that one soon passes the peak."""
    stretch = 1.1
    while step := step_at(x):
        beyond = min(x + stretch * step, 0.0)
        if beyond == x:
            break
        if known is not None and min(x, beyond) <= known <= max(x, beyond):
            return known
        if beyond < _LEAST:
            raise ConvergenceError(
                "The likelihood rises without end as the variance of the effects grows, since the "
                "model fits each unit's changes over time perfectly. Check that the outcome varies."
            )
        if step_at(beyond) * step <= 0:
            return float(brentq(step_at, x, beyond, xtol=1e-10))
        x, stretch = beyond, 1.5 * stretch
    return x


class RandomEstimate(Estimate):
    likelihood: RandomLikelihood

    def whitened(self, values: Array) -> Array:
        model = self.likelihood
        return super().whitened(model.filtered(model.split(self.lam)[0], values))

    @property
    def errors_with_effects(self) -> Array:
        model, e = self.likelihood, self.residuals
        share = mean_share(model.split(self.lam)[0], model.periods)
        return np.asarray(e + share / (1 - share) * unit_means(e, model.units))

    @cached_property
    def information(self) -> Information:
        """The static model's, bordered by φ, whose multiplier is a multiple of P."""
        model = self.likelihood
        ratio, spatial = model.split(self.lam)
        static = Estimate(model.given(ratio), spatial.tolist()).information
        rate, share = model.periods / (2 * (1 + model.periods * ratio)), model.between / model.n
        # P acts on its share of the dimensions as the identity does, which is σ²'s multiplier.
        per_sigma2 = 2 * self.sigma2 * rate
        edge = per_sigma2 * share * static.J[-1]

        def bordered(matrix: Array) -> Array:
            return np.block([[matrix, edge[:, None]], [edge, per_sigma2 * edge[-1]]])

        J, H = bordered(static.J), bordered(np.linalg.inv(static.H_inverse))
        scales = 1 / np.sqrt(np.outer(J.diagonal(), J.diagonal()))
        # φ came last, and moves to its place among the parameters.
        k, last = len(self.beta), len(J) - 1
        places = k + np.where(
            model.parameters.having(Role.UNIT_VARIANCE), last - k, range(model.order)
        )
        back = scipy.linalg.block_diag(static.back, 1)[np.r_[:k, places, last - 1]]
        return Information(J, np.linalg.inv(H * scales) * scales, back)
