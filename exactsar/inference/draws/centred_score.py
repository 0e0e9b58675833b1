"""The estimator of a dynamic panel, which falls back on the confidence draws."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.special import ndtri

from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array
from exactsar.estimation.covariance.sandwich import Covariance
from exactsar.estimation.estimators import Estimator
from exactsar.estimation.over_time.dynamic import DynamicEstimate, DynamicLikelihood
from exactsar.estimation.problem import Problem, Solution
from exactsar.estimation.search.single import Maximum
from exactsar.inference.draws import ends
from exactsar.inference.draws.engine import DRAWS, Draws
from exactsar.inference.draws.over_time import draw_over_time

# The draws' spread is that between their quantiles for this level.
_LEVEL = 0.95


class CentredScore(Estimator):
    """Its root, or where it has none the median of the confidence draws, which need no root."""

    def solve(self, problem: Problem) -> Solution:
        likelihood = problem.model.likelihood(problem.sample)
        assert isinstance(likelihood, DynamicLikelihood)
        theta, clusters = likelihood.root, problem.design.clusters
        if theta is not None and clusters is None:
            estimate = DynamicEstimate(likelihood, theta.tolist())
            # The score's variance is estimated, and in a thin sample it can come out indefinite.
            with suppress(NotIdentifiedError):
                covariance = self.covariance(estimate, "normal", None)
                return Solution(Maximum(tuple(theta.tolist())), estimate, covariance)
        found = _draws(DynamicEstimate(likelihood, likelihood.plain.tolist()), clusters)
        theta = likelihood.inside(ends.medians(found.theta)) if theta is None else theta
        maximum = problem.known or Maximum(tuple(theta.tolist()))
        estimate = DynamicEstimate(likelihood, maximum.lam)
        note = (
            f"The standard errors give the spread of {DRAWS} confidence draws by "
            f"{'rotation' if clusters is None else 'reflection of the clusters'}, with seed 0."
        )
        return Solution(maximum, estimate, Covariance(_spread(found, estimate), (note,)))


@showing_progress("Confidence draws")
def _draws(estimate: DynamicEstimate, clusters: Array | None) -> Draws:
    return draw_over_time(estimate, "draws" if clusters is None else "robust", clusters, DRAWS, 0)


def _spread(found: Draws, estimate: DynamicEstimate) -> Array:
    """A covariance for (β, θ, σ²) that the draws' far tails do not sway."""
    values = np.hstack([found.beta, found.theta])
    low, high, _ = ends.ends(values, _LEVEL)
    if not np.isfinite(high - low).all():
        raise InputError(
            "There are too few clusters for standard errors in a dynamic panel.",
            advice=f"Each coefficient needs {ends.fewest_clusters(_LEVEL)} or more with data. "
            "Cluster by unit, or leave out cluster=.",
        )
    inner = np.where(np.isnan(values), ends.medians(values), values).clip(low, high)
    errors = (high - low) / (2 * ndtri((1 + _LEVEL) / 2))
    matrix = np.diag(np.full(len(errors) + 1, 2 * estimate.sigma2**2 / estimate.likelihood.n))
    matrix[:-1, :-1] = np.corrcoef(inner.T) * np.outer(errors, errors)
    return matrix
