"""The covariances of (β, λ, σ²) by name. A new one is a function, and a line in `COVARIANCES`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from exactsar.base.types import Array
from exactsar.qml.estimate import Estimate
from exactsar.qml.spaces import Space

CovarianceName: TypeAlias = Literal["normal", "sandwich"]

# ΣM_ij³ below this share of n is a rounded zero.
_VANISHES = 1e-9
_FLOORED = (
    "The errors' estimated kurtosis is below what any distribution with their skewness has, so the "
    'sandwich uses that least value. Compare its standard errors with those of cov="normal".'
)


class Covariance(NamedTuple):
    """The matrix, and what the summary should say of it."""

    matrix: Array
    notes: tuple[str, ...] = ()


def normal(estimate: Estimate) -> Covariance:
    """J⁻¹, the inverse of the information."""
    return Covariance(estimate.information.covariance())


def sandwich(estimate: Estimate) -> Covariance:
    """J⁻¹(J + Ω)J⁻¹, with Ω = [μ₃(Z'D + D'Z) + κD'D]/σ⁴ (Olejnik and Olejnik).

    All arrays are in the units' own coordinates, since only there are the errors independent.
    """
    sample, info, sigma2 = estimate.likelihood.sample, estimate.information, estimate.sigma2
    X = estimate.whitened(sample.X)
    images = diagonals = np.empty((len(X), 0))
    if estimate.lam.size:
        mean = estimate.spreading(X @ estimate.beta)
        images, diagonals = sample.space.multiplied(estimate.lam, mean)
    third, excess, is_floored = error_moments(estimate.residuals, sample.space)
    own = sample.space.projector_sums()[0]
    Z = np.column_stack([X, images, np.zeros(len(X))]) @ info.back
    D = np.column_stack([np.zeros_like(X), diagonals, own / (2 * sigma2)])
    omega = (third * (Z.T @ D + D.T @ Z) + excess * D.T @ D) / sigma2**2
    inverse = info.inverse_in_basis
    note = "Standard errors are the sandwich ones, which allow non-Gaussian errors."
    matrix = info.back @ (inverse + inverse @ omega @ inverse) @ info.back.T
    return Covariance(matrix, (note, _FLOORED) if is_floored else (note,))


COVARIANCES: dict[str, Callable[[Estimate], Covariance]] = {
    "normal": normal,
    "sandwich": sandwich,
}


class Moments(NamedTuple):
    """Eε³ and Eε⁴ − 3σ⁴, and whether the second was raised to the least that is possible."""

    third: float
    excess: float
    is_floored: bool


def error_moments(residuals: Array, space: Space) -> Moments:
    """The errors' moments, allowing for their mixing by the absorbed effects."""
    sigma2 = residuals @ residuals / space.n
    own, cubes, fourths = space.projector_sums()
    # Where ΣM³ vanishes, as for two periods, so does the term that Eε³ multiplies.
    third = np.sum(residuals**3) / cubes if abs(cubes) > _VANISHES * space.n else 0.0
    excess = (np.sum(residuals**4) - 3 * sigma2**2 * own @ own) / fourths
    # No distribution has less kurtosis than this, and below it the sandwich could be indefinite.
    floor = third**2 / sigma2 - 2 * sigma2**2
    return Moments(third, max(excess, floor), bool(excess < floor))
