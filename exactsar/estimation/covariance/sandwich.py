"""The covariances of (β, λ, σ²) by name. A new one is a function, and a line in `COVARIANCES`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import BiasWarning, InputError, warn
from exactsar.base.types import Array
from exactsar.estimation.covariance.clustered import (
    SIMULATED,
    Clusters,
    Expansion,
    clustered,
    of_likelihood,
)
from exactsar.estimation.covariance.projector import RowSums, multiplier_diagonals, row_sums
from exactsar.estimation.covariance.score_forms import removed_span
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.multipliers import Multipliers
from exactsar.estimation.robust import cheapest_score
from exactsar.estimation.robust_sparse import NO_RESIDUAL
from exactsar.linalg.operator import inverse_of
from exactsar.linalg.probing import is_exact
from exactsar.linalg.solve import slices

CovarianceName: TypeAlias = Literal["normal", "sandwich", "sandwich-by-unit"]

# A sum of powers of M below this, for each row, is a rounded zero.
_VANISHES = 1e-9
# Central differences over this step on the line are good to about eight digits.
_STEP = 1e-4
_FLOORED = (
    "The errors' estimated kurtosis is below what any distribution with their skewness has, so the "
    'sandwich uses that least value. Compare its standard errors with those of cov="normal".'
)
_UNEQUAL = "Standard errors allow each unit's errors their own variance, and hold in large samples."
# The outcome's level is worth a warning once it makes up this share of the robust score's variance.
_LEVEL_SHARE = 0.25
_FAR_FROM_ZERO = (
    "The robust estimate depends on the outcome's origin, and this outcome lies far from zero "
    "beside its errors, which costs accuracy. Subtract its mean and fit again."
)


class Covariance(NamedTuple):
    """The matrix, and what the summary should say of it."""

    matrix: Array
    notes: tuple[str, ...] = ()


def normal(estimate: Estimate) -> Covariance:
    """The inverse of the information."""
    return Covariance(estimate.information.covariance())


def sandwich(estimate: Estimate) -> Covariance:
    """For errors of any one distribution."""
    sums = row_sums(estimate.centre)
    third, excess, is_floored = error_moments(estimate.residuals, sums)
    note = "Standard errors are the sandwich ones, which allow non-Gaussian errors."
    matrix = _with_moments(estimate, sums.own, np.array([third]), np.array([excess]))
    return Covariance(matrix, (note, _FLOORED) if is_floored else (note,))


def sandwich_by_unit(estimate: Estimate) -> Covariance:
    """For errors of one variance whose third and fourth moments differ from row to row.

    Each row's moments come from its own residual, by the equations of `error_moments` for that row.
    """
    e, (own, cubes, fourths) = estimate.residuals, row_sums(estimate.centre)
    third = e**3 / np.where(np.abs(cubes) > _VANISHES, cubes, np.inf)
    excess = (e**4 - 3 * (estimate.sigma2 * own) ** 2) / np.where(own > _VANISHES, fourths, np.inf)
    matrix = _with_moments(estimate, own, third, excess)
    scales = np.sqrt(estimate.information.covariance().diagonal())
    if np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] <= 0:
        raise InputError(
            "There are too few rows to estimate moments that differ by unit: the covariance comes "
            'out indefinite. Use cov="sandwich" (--cov sandwich).'
        )
    note = (
        "Standard errors are the sandwich ones, which allow each unit's errors their own skewness "
        "and kurtosis, but not their own variance."
    )
    return Covariance(matrix, (note,))


COVARIANCES: dict[str, Callable[[Estimate], Covariance]] = {
    "normal": normal,
    "sandwich": sandwich,
    "sandwich-by-unit": sandwich_by_unit,
}


def by_cluster(estimate: Estimate, clusters: Clusters) -> Covariance:
    """For the likelihood's estimate, with errors that are independent only between clusters."""
    return Covariance(*clustered(estimate, of_likelihood(estimate), clusters))


def unequal_variances(estimate: Estimate, clusters: Clusters | None = None) -> Covariance:
    """For the robust estimator: the sandwich of its equations, with variances e_i²/M_ii.

    λ̂ − λ is the score q over minus its slope. β̂ and σ̂² have the errors of a regression at the true
    λ, and move with λ̂ besides. As q has no diagonal, its variance needs no higher moments. With no
    λ this is the covariance known as HC2.
    """
    likelihood, e = estimate.likelihood, estimate.residuals
    own = 1 - removed_span(estimate).leverages()
    errors = e if clusters else e / np.sqrt(np.where(own > NO_RESIDUAL, own, np.inf))
    Q, R = np.linalg.qr(estimate.whitened(likelihood.sample.X))
    squares = e**2 - estimate.sigma2 * own * likelihood.n / own.sum()
    # What each unit's error adds to each estimate, by itself.
    of_beta, of_lam = errors[:, None] * np.linalg.solve(R, Q.T).T, np.outer(e, 0 * estimate.lam)
    shares = np.column_stack([of_beta, of_lam, squares / likelihood.n])
    expansion, of_level = Expansion((shares, shares), list, (np.empty(0),) * 2), 0.0
    if likelihood.order:
        expansion, of_level = _with_robust_score(estimate, errors, shares)
    if clusters:
        matrix, notes = clustered(estimate, expansion, clusters)
    else:
        is_simulated = likelihood.order and not is_exact(len(e), len(e))
        matrix = expansion.covariance(errors, None)
        notes = (f"{_UNEQUAL} {SIMULATED}" if is_simulated else _UNEQUAL,)
    if of_level and of_level >= _LEVEL_SHARE * matrix[len(R), len(R)]:
        warn(_FAR_FROM_ZERO, BiasWarning)
        notes += (_FAR_FROM_ZERO,)
    return Covariance(matrix, notes)


def _with_robust_score(estimate: Estimate, errors: Array, shares: Array) -> tuple[Expansion, float]:
    """The expansion, and the part of λ̂'s variance that comes from the outcome's level."""
    likelihood, score = estimate.likelihood, cheapest_score(estimate.likelihood)
    beside = score.line.to_lam(score.line.to_t(estimate.lam[0]) + np.array([-_STEP, _STEP]))
    before, after = (score.form(lam).value for lam in beside)
    first, last = (Estimate(likelihood, [lam]) for lam in beside)
    change = np.r_[last.beta - first.beta, last.lam - first.lam, last.sigma2 - first.sigma2]
    per_score, form = change / (before - after), score.form(estimate.lam[0])
    one, other = (shares + np.outer(errors * b, per_score) for b in form.times(form.fitted))
    level = np.dot(*(errors * b for b in form.times(score.idle_level(form))))
    of_level = float(level * (np.diff(beside).item() / (before - after)) ** 2)
    per_form = np.outer([1, 0], per_score), np.outer([0, 1], per_score)
    return Expansion((one, other), form.symmetric, per_form), of_level


def _with_moments(estimate: Estimate, own: Array, third: Array, excess: Array) -> Array:
    """With Ω = [Z'diag(μ₃)D + D'diag(μ₃)Z + D'diag(κ)D]/σ⁴ (Olejnik and Olejnik).

    All arrays are in the units' own coordinates, since only there are the errors independent.
    """
    sample, info, sigma2 = estimate.likelihood.sample, estimate.information, estimate.sigma2
    X = estimate.whitened(sample.X)
    images = diagonals = np.empty((len(X), 0))
    if estimate.lam.size:
        images, diagonals = _score_parts(estimate)
    Z = np.column_stack([X, images, np.zeros(len(X))]) @ info.back
    D = np.column_stack([np.zeros_like(X), diagonals, own / (2 * sigma2)])
    skew = Z.T @ (third[:, None] * D)
    return info.covariance((skew + skew.T + D.T @ (excess[:, None] * D)) / sigma2**2)


def _score_parts(estimate: Estimate) -> tuple[Array, Array]:
    """For each λ by column: G_p times the fitted mean, and the diagonal of MG_p."""
    sample, parameters = estimate.likelihood.sample, estimate.likelihood.parameters
    mean, n = estimate.filtered_mean, len(sample.y)
    if parameters.outcome.any() and parameters.errors.any():
        G = Multipliers([W.matrix for W in sample.weights], parameters, estimate.lam)
        images = np.column_stack(G(mean))
        identity, parts = sp.eye_array(n, format="csc"), []
        for part in slices(n):
            columns = G(identity[:, part].toarray())
            parts.append([estimate.centre.project(each)[part].diagonal() for each in columns])
        diagonals = np.hstack(parts).T
    else:
        solve = inverse_of(sample.weights, estimate.lam)
        solved = solve(mean)
        images = np.column_stack([W.lag(solved) for W in sample.weights])
        diagonals = multiplier_diagonals(sample.weights, solve, estimate.centre)
    return estimate.within(images) * parameters.outcome.any(axis=0), diagonals


class Moments(NamedTuple):
    """Eε³ and Eε⁴ − 3σ⁴, and whether the second was raised to the least that is possible."""

    third: float
    excess: float
    is_floored: bool


def error_moments(residuals: Array, sums: RowSums) -> Moments:
    """From EΣe_i³ = μ₃ΣM_ij³ and EΣe_i⁴ = κΣM_ij⁴ + 3σ⁴ΣM_ii², for residuals e = Mε."""
    own, cubes, fourths = sums.own, sums.cubes.sum(), sums.fourths.sum()
    sigma2 = residuals @ residuals / own.sum()
    # Where ΣM³ vanishes, as for two periods, so does the term that Eε³ multiplies.
    third = np.sum(residuals**3) / cubes if abs(cubes) > _VANISHES * own.sum() else 0.0
    excess = (np.sum(residuals**4) - 3 * sigma2**2 * own @ own) / fourths
    # No distribution has less kurtosis than this, and below it the sandwich could be indefinite.
    floor = third**2 / sigma2 - 2 * sigma2**2
    return Moments(third, max(excess, floor), bool(excess < floor))
