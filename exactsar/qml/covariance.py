"""The information matrix and the covariance of the estimates, in the order (β, λ, σ²)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.types import Array
from exactsar.qml.filter import Spillovers
from exactsar.qml.spaces import Space


class Information(NamedTuple):
    """The information, and the same in coordinates that keep it well conditioned.

    In those coordinates the regressors are orthonormal and orthogonal to the spillovers G_rXβ.
    `back` takes them to (β, λ, σ²).
    """

    matrix: Array
    inverse_in_basis: Array
    back: Array

    def covariance(self) -> Array:
        return self.back @ self.inverse_in_basis @ self.back.T


def information(Q: Array, R: Array, spill: Spillovers, sigma2: float, n: int) -> Information:
    """QR is the regressor matrix of the filtered model."""
    k, order = len(R), len(spill.g)
    lams = slice(k, k + order)
    along = Q.T @ spill.images
    across = spill.images - Q @ along
    J = np.eye(k + order + 1) / sigma2
    J[lams, lams] = across.T @ across / sigma2 + spill.gg + spill.gtg
    J[lams, -1] = J[-1, lams] = spill.g / sigma2
    J[-1, -1] = n / (2 * sigma2**2)
    forth = np.eye(len(J))
    forth[:k, :k], forth[:k, lams] = R, along
    scales = 1 / np.sqrt(np.diag(J))
    balanced = J * np.outer(scales, scales)
    if np.linalg.eigvalsh(balanced[k:, k:])[0] < 1e-13:
        raise NotIdentifiedError(
            "The information matrix is singular at the estimate, so the data cannot tell the "
            "parameters apart. Drop a weights matrix, or use weights with more variety."
        )
    inverse = np.linalg.inv(balanced) * np.outer(scales, scales)
    back = scipy.linalg.solve_triangular(forth, np.eye(len(J)), check_finite=False)
    return Information(forth.T @ J @ forth, inverse, back)


def sandwich(
    info: Information, space: Space, X: Array, images: Array, diagonals: Array, residuals: Array
) -> Array:
    """J⁻¹(J + Ω)J⁻¹, with the errors' third and fourth moments estimated from the residuals.

    All arrays are in the units' own coordinates, since only there are the errors independent.
    """
    sigma2 = residuals @ residuals / space.n
    third, excess, _ = error_moments(residuals, space)
    own = space.projector_sums()[0]
    Z = np.column_stack([X, images, np.zeros(len(X))]) @ info.back
    D = np.column_stack([np.zeros_like(X), diagonals, own / (2 * sigma2)])
    omega = (third * (Z.T @ D + D.T @ Z) + excess * D.T @ D) / sigma2**2
    inverse = info.inverse_in_basis
    return np.asarray(info.back @ (inverse + inverse @ omega @ inverse) @ info.back.T)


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
    third = np.sum(residuals**3) / cubes if abs(cubes) > 1e-9 * space.n else 0.0
    excess = (np.sum(residuals**4) - 3 * sigma2**2 * own @ own) / fourths
    # No distribution has less kurtosis than this, and below it the sandwich could be indefinite.
    floor = third**2 / sigma2 - 2 * sigma2**2
    return Moments(third, max(excess, floor), bool(excess < floor))
