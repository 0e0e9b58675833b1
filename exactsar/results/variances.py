"""What a fit can say of unequal variances: a test for them, and inference on λ that allows them."""

from __future__ import annotations

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array, Real
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.robust import RobustScore
from exactsar.inference.draws import ends
from exactsar.inference.exact import Interval
from exactsar.inference.tests.sign_flip import RobustTest, SignFlips, simulated_pvalue
from exactsar.inference.tests.unequal_variances import variance_statistic
from exactsar.linalg import routes
from exactsar.linalg.span import Span
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import Intervals
from exactsar.results.nested import ChiSquareTest, chi_square_test

# Beyond this many regressors, their fitted mix stands for them, which keeps the test cheap.
_MOST_DRIVERS = 8
# Effects that the errors' filter has moved are made dense, up to this many entries.
_MOST_ENTRIES = 5_000_000


def flips_signs(fit: Fitted) -> bool:
    """Whether the fit is small enough for the sign flips, which work on dense matrices."""
    return len(fit.design.y) <= routes.ROBUST_ROWS


@showing_progress("Sign-flip interval")
def robust_interval(found: Intervals, level: Real, draws: int, seed: int) -> Interval:
    fit, level = found.fit, checks.probability("level", level)
    if not flips_signs(fit):
        frame = found.using(draws, seed).of_lams(level, "robust")
        [[low, high]], [error] = (
            frame[["low", "high"]].to_numpy().tolist(),
            frame.attrs["standard_error"].values(),
        )
        return Interval(low, high, level, "draws", " ".join(frame.attrs["notes"]), error)
    score = RobustScore(fit.likelihood)
    flips = SignFlips(score, draws, seed)
    flips.beyond(level)
    if fit.estimator.is_robust and fit.options.bounds is None:
        return flips.interval(level, fit.maximum.lam[0])
    usual = fit.maximum.peaks[0]
    root = score.root(usual, score.space)
    return flips.interval(level, usual if root is None else root)


def robust_test(
    found: Intervals, lam0: Real, alternative: str, draws: int, seed: int
) -> RobustTest:
    fit = found.fit
    if flips_signs(fit):
        return SignFlips(RobustScore(fit.likelihood), draws, seed).test(lam0, alternative)
    lam0 = checks.inside("lam0", lam0, fit.weights[0].parameter_space)
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    drawn = found.using(checks.whole_number("draws", draws, 19), seed).drawn("robust", None)
    assert drawn is not None
    greater, less = (tail.item() for tail in ends.tails(drawn.lams, lam0))
    pvalue, error = simulated_pvalue(greater, less, alternative, drawn.count)
    median = ends.medians(drawn.lams).item()
    return RobustTest(
        median, pvalue, lam0, alternative, False, error, drawn.count, drawn.note, "draws"
    )


def variance_test(fit: Fitted) -> ChiSquareTest:
    estimate, (low, high) = fit.by_likelihood, fit.weights[0].parameter_space
    # The χ² law needs the likelihood's own peak, wherever the estimator or the bounds have gone.
    if fit.order == 1 and low < (peak := fit.maximum.peaks[0]) < high and peak != estimate.lam[0]:
        estimate = Estimate(fit.likelihood, [peak])
    effects = estimate.effects
    if any(level.gram is not None for level in effects.levels):
        if effects.n * effects.rank > _MOST_ENTRIES:
            raise InputError(
                "The test for unequal variances does not cover an error model with this many "
                'effects that W links across. Run it on model="durbin".'
            )
        effects = Span(effects.n).extended(effects.basis())
    removed = effects.extended(np.linalg.qr(estimate.whitened(fit.sample.X))[0])
    statistic, df = variance_statistic(estimate.residuals, removed, _drivers(fit, estimate))
    if not df:
        raise InputError(
            "There is no test for unequal variances here, as the residuals cannot be told apart "
            "by a regressor or by the number of neighbours."
        )
    return chi_square_test("Breusch-Pagan", statistic, df)


def _drivers(fit: Fitted, estimate: Estimate) -> Array:
    """The regressors, and the logarithms of the number of neighbours and of any given variances."""
    X = fit.design.X
    if X.shape[1] - len(fit.regressors.constants) > _MOST_DRIVERS:
        X = fit.scales * (fit.sample.X @ estimate.beta)
    neighbours = [np.log(np.maximum(W.neighbour_counts, 1)) for W in fit.weights]
    drivers, seen = np.column_stack([X, *neighbours, np.log(fit.scales)]), fit.design.observed
    drivers[~seen] = drivers[seen].mean(axis=0)
    return drivers
