"""The expected information for (β, λ, σ²) under normal errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.types import Array
from exactsar.estimation.traces import Traces

# With a unit diagonal, a matrix whose least eigenvalue is below this is singular to rounding.
_SINGULAR = 1e-13


class Information(NamedTuple):
    """The variance J of the score, and the inverse of its expected slope H.

    They are in coordinates that keep them well conditioned: the regressors are orthonormal, and
    orthogonal to the spillovers G_rXβ. `back` takes those to (β, λ, σ²). H is J, except for a lag
    model's score that is centred on columns which W does not keep.
    """

    J: Array
    H_inverse: Array
    back: Array

    def covariance(self, omega: Array | float = 0.0) -> Array:
        """H⁻¹(J + Ω)H⁻ᵀ, for what other errors than normal ones add to the score's variance."""
        sensitivity = self.back @ self.H_inverse
        return sensitivity @ (self.J + omega) @ sensitivity.T

    @property
    def matrix(self) -> Array:
        """The inverse of `covariance`."""
        slope = np.linalg.inv(self.H_inverse) @ np.linalg.inv(self.back)
        return slope.T @ np.linalg.solve(self.J, slope)


def information(
    Q: Array, R: Array, images: Array, traces: Traces, sigma2: float, n: int
) -> Information:
    """QR is the regressor matrix of the filtered model, and `images` has the G_rXβ by column."""
    k, order = len(R), len(traces.g)
    lams = slice(k, k + order)
    along = Q.T @ images
    across = images - Q @ along
    J = np.eye(k + order + 1) / sigma2
    J[lams, lams] = across.T @ across / sigma2 + traces.gg + traces.gtg
    J[lams, -1] = J[-1, lams] = traces.g / sigma2
    J[-1, -1] = n / (2 * sigma2**2)
    H = J.copy()
    H[lams, lams] += traces.slope - traces.gg
    forth = np.eye(len(J))
    forth[:k, :k], forth[:k, lams] = R, along
    scales = 1 / np.sqrt(np.outer(J.diagonal(), J.diagonal()))
    if np.linalg.eigvalsh((J * scales)[k:, k:])[0] < _SINGULAR:
        raise NotIdentifiedError(
            "The information matrix is singular at the estimate, so the data cannot tell the "
            "parameters apart. Drop a weights matrix, or use weights with more variety."
        )
    back = scipy.linalg.solve_triangular(forth, np.eye(len(J)), check_finite=False)
    return Information(J, np.linalg.inv(H * scales) * scales, back)
