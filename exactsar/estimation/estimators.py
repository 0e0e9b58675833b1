"""The estimators by name. A new one is a subclass, and a line in `ESTIMATORS`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

from exactsar.base.errors import BoundaryWarning, ConvergenceError, InputError, quietly, warn
from exactsar.base.parallel import showing_progress
from exactsar.design.design import Design
from exactsar.estimation.covariance.clustered import Clusters
from exactsar.estimation.covariance.sandwich import (
    COVARIANCES,
    Covariance,
    by_cluster,
    unequal_variances,
)
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Likelihood, Sample
from exactsar.estimation.models.model import Model
from exactsar.estimation.moments.estimate import MomentEstimate
from exactsar.estimation.problem import Problem, Solution
from exactsar.estimation.regressors import warn_of_group_dummies
from exactsar.estimation.robust import cheapest_score
from exactsar.estimation.search.bounds import Bounds, read_bounds, within
from exactsar.estimation.search.single import Maximum
from exactsar.linalg import routes

EstimatorName: TypeAlias = Literal["ml", "adjusted", "robust", "moments"]


@dataclass(frozen=True)
class Estimator:
    """A way to find λ̂. With nothing overridden, it is the peak of the likelihood."""

    # What the summary puts before the name of the model's method, and says in a note.
    adjective: str = ""
    note: str = ""
    centres_on_X: bool = False

    # Whether it allows unequal variances, and so has no use for results that assume equal ones.
    is_robust: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True

    def method(self, model: Model, design: Design) -> str:
        """What ends the summary's title."""
        return self.adjective + model.method

    def solve(self, problem: Problem) -> Solution:
        """All that a fit asks of its estimator. One with no likelihood overrides this alone."""
        likelihood, maximum = self._maximised(problem, problem.sample)
        sample, caution = likelihood.sample, None
        if likelihood.order and not (problem.design.effects or sample.centres_on_X):
            caution = warn_of_group_dummies(sample.X, problem.design.weights[0].operator)
        estimate = problem.model.estimate(likelihood, maximum.lam)
        covariance = self.covariance(estimate, problem.cov, Clusters.of(problem.design))
        return Solution(maximum, estimate, covariance, (caution,) if caution else ())

    def _maximised(self, problem: Problem, sample: Sample) -> tuple[Likelihood, Maximum]:
        """A centred score's root can lie beyond the space of W, where only the dense route goes."""
        likelihood = problem.model.likelihood(sample)
        is_sparse = sample.space.route is routes.Route.SPARSE
        may_retry = (
            is_sparse and likelihood.centre.rank and routes.has_dense_fallback(len(likelihood.y))
        )
        if problem.known and sample.space.route is routes.Route.MATRIX_FREE:
            # The search is what settles how many probes the traces take.
            with quietly():
                self.find(likelihood, problem.bounds)
        try:
            found = problem.known or self.find(likelihood, problem.bounds)
            if not (may_retry and found.lam):
                return likelihood, found
            low, high = problem.design.weights[0].operator.parameter_space
            if low < found.lam[0] < high:
                return likelihood, found
        except ConvergenceError:
            if not may_retry:
                raise
        return self._maximised(problem, problem.densely())

    def find(self, likelihood: Likelihood, bounds: Bounds | None) -> Maximum:
        return likelihood.maximise(bounds)

    def covariance(self, estimate: Estimate, cov: str, clusters: Clusters | None) -> Covariance:
        if clusters is None:
            return COVARIANCES[cov](estimate)
        if cov != "normal":
            raise InputError(
                f'cov="{cov}" assumes independent errors, and cluster= has a sandwich of its own.',
                advice="Leave out cov= (--cov).",
            )
        return by_cluster(estimate, clusters)


class RobustEstimator(Estimator):
    """The root at which the robust score falls through zero, nearest the likelihood's peak."""

    is_robust = True

    @showing_progress("Robust estimate")
    def find(self, likelihood: Likelihood, bounds: Bounds | None) -> Maximum:
        if not likelihood.order:
            return likelihood.maximise(bounds)
        score = cheapest_score(likelihood)
        limits = within(read_bounds(bounds, 1)[0], score.space)
        with quietly():
            peaks = likelihood.maximise(bounds).peaks
        if (root := score.root(peaks[0], limits)) is not None:
            return Maximum((root,), False, peaks)
        for bound, outward in zip(limits, (-1, 1), strict=True):
            if bound not in score.space and outward * score.form(bound).value >= 0:
                warn(
                    f"The estimate of λ, {bound}, lies on a bound, so its standard error and "
                    "Wald's interval mean nothing. Widen or remove the bounds.",
                    BoundaryWarning,
                )
                return Maximum((bound,), True, peaks)
        raise ConvergenceError(
            "The robust score falls through zero nowhere in ({:.6g}, {:.6g}), so there is no "
            "robust estimate for these data.".format(*limits),
            advice='Fit with estimator="ml", whose robust_interval() and robust_test() still allow '
            "unequal variances.",
        )

    @showing_progress("Robust standard errors")
    def covariance(self, estimate: Estimate, cov: str, clusters: Clusters | None) -> Covariance:
        return unequal_variances(estimate, clusters)


class MomentEstimator(Estimator):
    """Two-stage least squares, with any error filter from the residuals' moments."""

    has_likelihood = False

    def method(self, model: Model, design: Design) -> str:
        stages = "two-stage " if model.lags_outcome or design.endogenous else ""
        return f"{stages}least squares" + " with moments of the errors" * model.lags_errors

    def solve(self, problem: Problem) -> Solution:
        estimate = MomentEstimate(problem)
        found = Maximum(tuple(estimate.lam.tolist()))
        return Solution(found, estimate, estimate.covariance(), tuple(estimate.instruments.notes()))


ESTIMATORS = {
    "ml": Estimator(),
    "adjusted": Estimator(
        "adjusted ",
        "The score is centred on all the regressors (Martellosio and Hillier), which removes most "
        "of the estimate's bias. This likelihood cannot be compared across different regressors.",
        centres_on_X=True,
    ),
    "robust": RobustEstimator(
        "robust ",
        "The estimate stays consistent under unequal variances: any λ's score has its diagonal "
        "removed (Liu and Yang). σ² is their mean. The log-likelihood, AIC and BIC are those of "
        "equal variances, and need not be at their peak, so do not compare models by them.",
    ),
    "moments": MomentEstimator(),
}
