"""The expected information for (β, λ, σ²) under normal errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.types import Array
from exactsar.qml.filter import Spillovers

# With a unit diagonal, a matrix whose least eigenvalue is below this is singular to rounding.
_SINGULAR = 1e-13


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
    if np.linalg.eigvalsh(balanced[k:, k:])[0] < _SINGULAR:
        raise NotIdentifiedError(
            "The information matrix is singular at the estimate, so the data cannot tell the "
            "parameters apart. Drop a weights matrix, or use weights with more variety."
        )
    inverse = np.linalg.inv(balanced) * np.outer(scales, scales)
    back = scipy.linalg.solve_triangular(forth, np.eye(len(J)), check_finite=False)
    return Information(forth.T @ J @ forth, inverse, back)
