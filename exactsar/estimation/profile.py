"""The likelihood with β and σ² concentrated out, which is all that a search for λ needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array

# Residuals shorter than this share of y are rounding.
_PERFECT = 1e-12


class Profile(ABC):
    """The likelihood less its determinant: −(n/2)(1 + log(2π·e'e/n)), for e the residuals at λ.

    `lam` has the matrices along its last axis, and the methods broadcast over the others.
    """

    n: int
    # Whether e'e is quadratic in λ, which the condition for a single peak needs.
    is_quadratic = False
    # On the sparse route, the t on the line of the parameter space up to which it keeps its digits.
    furthest = math.inf

    @abstractmethod
    def value(self, lam: Array) -> Array: ...

    @abstractmethod
    def slope(self, lam: Array) -> Array:
        """The gradient of `value`."""

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """For one matrix, `value` and `slope` on a fine grid. They may be rough."""
        return self.value(z[:, None]), self.slope(z[:, None])[:, 0]

    def log_volume(self, lam: Array) -> float:
        """What a restricted likelihood has taken from `value`, at one point."""
        return 0.0

    def _of_squares(self, squares: Array) -> Array:
        return -self.n / 2 * (1 + np.log(2 * math.pi * squares / self.n))


class SmallProfile(Profile):
    """One QR factorisation has shrunk the data to a few rows, so no evaluation depends on n."""

    @abstractmethod
    def parts(self, lam: Array) -> tuple[Array, Array]:
        """The residuals, and minus their derivatives in each λ_r with β held fixed."""

    def half_hessian(self, lam: Array, residuals: Array, lags: Array) -> Array:
        """Half the Hessian of e'e, from the `parts` at one point."""
        return np.asarray(lags.T @ lags)

    def value(self, lam: Array) -> Array:
        return self._of_squares((self.parts(lam)[0] ** 2).sum(axis=-1))

    def slope(self, lam: Array) -> Array:
        residuals, lags = self.parts(lam)
        squares = (residuals**2).sum(axis=-1, keepdims=True)
        return np.asarray(self.n * (residuals[..., None, :] @ lags)[..., 0, :] / squares)

    def curvature(self, lam: Array) -> Array:
        """The Hessian of `value` at one point."""
        (residuals, lags), slope = self.parts(lam), SmallProfile.slope(self, lam)
        bend = self.half_hessian(lam, residuals, lags) / (residuals @ residuals)
        return np.asarray(2 * np.outer(slope, slope) / self.n - self.n * bend)


def require_residual(length: float, y: Array, cause: str) -> None:
    if length <= _PERFECT * np.linalg.norm(y):
        raise InputError(
            f"The fit is perfect: {cause} reproduce the outcome exactly, so σ² = 0 and the "
            "likelihood has no maximum. Check that the outcome varies, and that it is not among "
            "the regressors."
        )
