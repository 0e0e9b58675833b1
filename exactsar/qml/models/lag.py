"""The spatial lag model, y = λWy + Xβ + ε."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.qml.filter import Filter
from exactsar.qml.likelihood import Likelihood, Placement, Sample, SpatialLikelihood
from exactsar.qml.models.model import Model
from exactsar.qml.profile import Profile, require_residual


class LagModel(Model):
    method = "quasi-maximum likelihood"
    pivot = "estimate"

    def placement(self, matrices: int) -> Placement:
        return Placement(outcome=np.eye(matrices), errors=np.zeros((matrices, matrices)))

    def likelihood(self, sample: Sample) -> Likelihood:
        return SpatialLikelihood(sample, self.placement(len(sample.weights)), LagProfile)


class LagProfile(Profile):
    """The sum of squares of M(y − Σ λ_r W_r y), which is quadratic in λ."""

    is_quadratic = True

    def __init__(self, filter_: Filter, y: Array, basis: Array) -> None:
        columns = np.column_stack([*filter_.lags(y), y])
        small = np.asarray(np.linalg.qr(columns - basis @ (basis.T @ columns), mode="r"))
        self.n, self._lags, self._y = filter_.n, small[:, :-1], small[:, -1]
        left = np.linalg.norm(self._y[self._lags.shape[1] :])
        require_residual(float(left), y, "the regressors and Wy")

    def parts(self, lam: Array) -> tuple[Array, Array]:
        return self._y - lam @ self._lags.T, self._lags
