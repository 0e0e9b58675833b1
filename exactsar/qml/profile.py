"""The likelihood with β and σ² concentrated out, which is all that a search for λ needs."""

from __future__ import annotations

import math

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.qml.filter import Filter

_PERFECT = 1e-12


class Profile:
    """The sum of squares of Δy − Xβ, or for the error model of Δ(y − Xβ), at its least over β.

    One QR factorisation shrinks the data to a few rows, so no evaluation depends on n. `lam` has
    the matrices along its last axis, and the methods broadcast over the others.
    """

    def __init__(self, filter_: Filter, y: Array, basis: Array, *, error_model: bool) -> None:
        self.n, self.error_model = filter_.n, error_model and basis.shape[1] > 0
        residual = y - basis @ (basis.T @ y)
        lags = np.column_stack(filter_.lags(residual if error_model else y))
        self.order, k = lags.shape[1], basis.shape[1]
        if self.error_model:
            columns = [lags, residual, basis, *filter_.lags(basis)]
        else:
            columns = [lags - basis @ (basis.T @ lags), residual]
        small = np.asarray(np.linalg.qr(np.column_stack(columns), mode="r"))
        self._lags, self._y = small[:, : self.order], small[:, self.order]
        if self.error_model:
            blocks = small[:, self.order + 1 :].reshape(len(small), self.order + 1, k)
            self._X, self._lagged_X = blocks[:, 0], blocks[:, 1:].transpose(1, 0, 2)
        left = self._y if error_model else self._y[self.order :]
        require_residual(
            float(np.linalg.norm(left)), y, "the regressors" + " and Wy" * (not error_model)
        )

    def _parts(self, lam: Array) -> tuple[Array, Array]:
        """The residuals, and minus their derivatives in each λ_r with β held fixed."""
        filtered = self._y - lam @ self._lags.T
        if not self.error_model:
            return filtered, self._lags
        Q, R = np.linalg.qr(self._X - np.tensordot(lam, self._lagged_X, 1))
        along = Q.swapaxes(-1, -2) @ filtered[..., None]
        beta = np.linalg.solve(R, along)[..., 0]
        pulls = self._lags - np.einsum("rmk,...k->...mr", self._lagged_X, beta)
        return filtered - (Q @ along)[..., 0], pulls

    def value(self, lam: Array) -> Array:
        """The log-likelihood, but for the log-determinant."""
        squares = (self._parts(lam)[0] ** 2).sum(axis=-1)
        return -self.n / 2 * (1 + np.log(2 * math.pi * squares / self.n))

    def slope(self, lam: Array) -> Array:
        """The gradient of `value`."""
        residuals, pulls = self._parts(lam)
        squares = (residuals**2).sum(axis=-1, keepdims=True)
        return np.asarray(self.n * (residuals[..., None, :] @ pulls)[..., 0, :] / squares)

    def curvature(self, lam: Array) -> Array:
        """The Hessian of `value` at one point."""
        residuals, pulls = self._parts(lam)
        bend = pulls.T @ pulls
        if self.error_model:
            X = self._X - np.tensordot(lam, self._lagged_X, 1)
            cross = X.T @ pulls + (residuals @ self._lagged_X).T
            bend -= cross.T @ np.linalg.solve(X.T @ X, cross)
        slope = self.slope(lam)
        return np.asarray(
            2 * np.outer(slope, slope) / self.n - self.n * bend / (residuals @ residuals)
        )


def require_residual(length: float, y: Array, cause: str) -> None:
    if length <= _PERFECT * np.linalg.norm(y):
        raise InputError(
            f"The fit is perfect: {cause} reproduce the outcome exactly, so σ² = 0 and the "
            "likelihood has no maximum. Check that the outcome varies, and that it is not among "
            "the regressors."
        )
