"""The spatial error model, y = Xβ + u with u = λWu + ε."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.qml.filter import Filter
from exactsar.qml.likelihood import Likelihood, Placement, Sample, SpatialLikelihood
from exactsar.qml.models.model import Model
from exactsar.qml.profile import Profile, require_residual


class ErrorModel(Model):
    method = "quasi-maximum likelihood"
    pivot = "residuals"

    def placement(self, matrices: int) -> Placement:
        return Placement(outcome=np.zeros((matrices, matrices)), errors=np.eye(matrices))

    def likelihood(self, sample: Sample) -> Likelihood:
        return SpatialLikelihood(sample, self.placement(len(sample.weights)), ErrorProfile)


class ErrorProfile(Profile):
    """The sum of squares of Δ(y − Xβ), at its least over β."""

    def __init__(self, filter_: Filter, y: Array, basis: Array) -> None:
        residual, k = y - basis @ (basis.T @ y), basis.shape[1]
        lags = filter_.lags(residual)
        order = len(lags)
        columns = np.column_stack([*lags, residual, basis, *filter_.lags(basis)])
        small = np.asarray(np.linalg.qr(columns, mode="r"))
        blocks = small[:, order + 1 :].reshape(len(small), order + 1, k)
        self.n, self.is_quadratic = filter_.n, k == 0
        self._lags, self._y = small[:, :order], small[:, order]
        self._X, self._lagged_X = blocks[:, 0], blocks[:, 1:].transpose(1, 0, 2)
        require_residual(float(np.linalg.norm(self._y)), y, "the regressors")

    def parts(self, lam: Array) -> tuple[Array, Array]:
        filtered = self._y - lam @ self._lags.T
        if self.is_quadratic:
            return filtered, self._lags
        Q, R = np.linalg.qr(self._filtered_X(lam))
        along = Q.swapaxes(-1, -2) @ filtered[..., None]
        beta = np.linalg.solve(R, along)[..., 0]
        lagged_errors = self._lags - np.einsum("rmk,...k->...mr", self._lagged_X, beta)
        return filtered - (Q @ along)[..., 0], lagged_errors

    def half_hessian(self, lam: Array, residuals: Array, lags: Array) -> Array:
        X = self._filtered_X(lam)
        cross = X.T @ lags + (residuals @ self._lagged_X).T
        return np.asarray(lags.T @ lags - cross.T @ np.linalg.solve(X.T @ X, cross))

    def _filtered_X(self, lam: Array) -> Array:
        return np.asarray(self._X - np.tensordot(lam, self._lagged_X, 1))
