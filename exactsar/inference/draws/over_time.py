"""Confidence draws for a dynamic panel, or one with random effects.

A unit's periods depend on each other there, so a reflection keeps them together.
"""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.over_time.dynamic import DynamicEstimate, DynamicLikelihood
from exactsar.estimation.over_time.random_effects import RandomLikelihood
from exactsar.estimation.parameters import Role
from exactsar.inference.draws.engine import DrawMethod, Draws, draw


def draw_over_time(
    estimate: Estimate, method: DrawMethod, clusters: Array | None, count: int, seed: int
) -> Draws:
    likelihood, W = estimate.likelihood, estimate.sample.weights[0]
    clusters = np.arange(W.n) % W.one.n if clusters is None else clusters
    if isinstance(likelihood, DynamicLikelihood):
        # Taken at the root, the statistic centres the draws there, and more of them have one.
        z = likelihood.plain if likelihood.root is None else likelihood.root
        point = DynamicEstimate(likelihood, z.tolist())
        return draw(point, likelihood.plain_covariance, method, clusters, count, seed)
    assert isinstance(likelihood, RandomLikelihood)
    is_ratio = likelihood.parameters.having(Role.UNIT_VARIANCE)
    ratio, spatial = likelihood.split(estimate.lam)
    # A reflection by unit leaves each unit's variances as they are, so it says nothing of φ.
    at = Estimate(likelihood.given(ratio), spatial.tolist()) if method == "robust" else estimate
    lams = slice(len(at.beta), len(at.beta) + len(at.lam))
    found = draw(at, at.information.covariance()[lams, lams], method, clusters, count, seed)

    def with_ratio(theta: Array) -> Array:
        """The pivot holds down to φ = −1/T, so a draw below zero is found first and then moved."""
        if method == "robust":
            return np.insert(theta, is_ratio.argmax(), np.nan, axis=1)
        return np.where(is_ratio, np.maximum(theta, 0), theta)

    approach = tuple((with_ratio(theta), beta) for theta, beta in found.approach)
    return found._replace(theta=with_ratio(found.theta), approach=approach)
