"""Whether the units' effects can be taken as random: unrelated to the regressors."""

from __future__ import annotations

import numpy as np

from exactsar.base.errors import InputError
from exactsar.estimation.over_time.random_effects import unit_means
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest, chi_square_test
from exactsar.results.over_time.effects import disturbances

# A column of unit means adds nothing if the regressors leave less than this share of its column.
_COLLINEAR = 1e-9


def hausman_test(fit: Fitted) -> ChiSquareTest:
    """The score test for adding each regressor's unit means, which is Mundlak's form.

    Unlike a difference of two covariances, its variance cannot be indefinite.
    """
    if not fit.options.random:
        raise InputError(
            "Hausman's test is of random effects, and this fit has none.",
            advice="Fit the panel with its units as random= (--random), and not in absorb=.",
        )
    estimate, W = fit.by_likelihood, fit.weights[0]
    X = estimate.whitened(fit.sample.X)
    basis = np.linalg.qr(X)[0]
    added = estimate.whitened(unit_means(fit.sample.X, W.one.n)) / np.linalg.norm(X, axis=0)
    vectors, lengths, _ = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)
    Z = vectors[:, lengths > _COLLINEAR]
    if not Z.size:
        raise InputError(
            "Hausman's test compares a regressor's changes over time with its differences between "
            "units, and no regressor here has both.",
            advice="Add one that does, or absorb the units and leave out random=.",
        )
    score, variance = estimate.residuals @ Z, estimate.sigma2 * np.eye(Z.shape[1])
    if fit.model.lags_outcome:
        expected = fit.network.solve(estimate.filtered_outcome - disturbances(fit))
        shared, place = estimate.whitened(W.lag(expected)) @ Z, fit.places["lam"]
        variance -= np.outer(shared, shared) * estimate.information.covariance()[place, place]
    return chi_square_test("Hausman", score @ np.linalg.solve(variance, score), Z.shape[1])
