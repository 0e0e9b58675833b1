"""The spatial error model, y = Xβ + u with u = λWu + ε.

Centring its score on columns C gives the restricted likelihood, which adds −log det(C'Δ'ΔC)/2.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.filter import SpectralFilter
from exactsar.estimation.likelihood import Likelihood, Sample, SpatialLikelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.parameters import Parameter, Parameters, Role
from exactsar.estimation.profile import Profile, SmallProfile, require_residual
from exactsar.estimation.search.joint import maximise_jointly
from exactsar.estimation.search.single import Maximum
from exactsar.estimation.traces import Traces
from exactsar.linalg.span import Span

# The restricted likelihood's two determinants share a pole, and cancel beyond this t on the line.
_FURTHEST = 8.0


class ErrorLikelihood(SpatialLikelihood):
    def __init__(self, sample: Sample, parameters: Parameters) -> None:
        super().__init__(sample, parameters)
        filter_, residual = self.filter, self.regressors.outside(self.y)
        require_residual(float(np.linalg.norm(residual)), self.y, "the regressors")
        self.determinant = filter_.determinant(Span(len(self.y)))
        if filter_.effects.rank and self.order == 1 and not isinstance(filter_, SpectralFilter):
            self.profile = LargeErrorProfile(self, residual)
            return
        centre, others = self.centre.basis(), self.regressors.basis()[:, self.centre.rank :]
        if centre.size and isinstance(filter_, SpectralFilter):
            from exactsar.linalg.centring import Held

            # Δ leaves an invariant part as it is, and its volume cancels its eigenvalues.
            held = Held.of(filter_.reduction, centre, filter_.rounding)
            self.determinant, centre = held.spectrum, held.rest
            removed = Span(len(self.y)).extended(held.invariant)
        else:
            removed = Span(len(self.y))
        columns = np.column_stack([centre, others, residual])
        lags = [removed.project(lag) for lag in filter_.lags(columns)]
        self.profile = ErrorProfile(self.n, columns, lags, centre.shape[1])

    def traces(self, lam: Array, centre: Span) -> Traces:
        """This score is a true likelihood's, so its slope and its variance agree."""
        traces = super().traces(lam, centre)
        return traces._replace(slope=traces.gg)

    def _search_jointly(self, limits: Array) -> Maximum:
        assert isinstance(self.profile, SmallProfile)
        return maximise_jointly(self.profile, self.joint, limits, self.joint.copies)

    def _joint_logdet(self, lam: Array) -> float:
        return self.joint.copies * self.joint.logdet(lam)


class ErrorProfile(SmallProfile):
    """The sum of squares of Δ(y − Xβ), at its least over β.

    `columns` are X and then y, and `lags` are each W_r times them. X is orthonormal, and the score
    is centred on its first `centred` columns.
    """

    def __init__(self, n: int, columns: Array, lags: list[Array], centred: int) -> None:
        small = np.asarray(np.linalg.qr(np.hstack([columns, *lags]), mode="r"))
        blocks = small.reshape(len(small), len(lags) + 1, columns.shape[1]).transpose(1, 0, 2)
        self.n, self.is_quadratic, self._centred = n, columns.shape[1] == 1, centred
        self.furthest = _FURTHEST if centred else self.furthest
        self._X, self._lagged_X = blocks[0, :, :-1], blocks[1:, :, :-1]
        self._y, self._lags = blocks[0, :, -1], blocks[1:, :, -1].T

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

    # The restricted likelihood's term, with A = ΔC = QR and B_r = W_rC·R⁻¹.

    def value(self, lam: Array) -> Array:
        return super().value(lam) - self._volume(lam)[0] if self._centred else super().value(lam)

    def slope(self, lam: Array) -> Array:
        if not self._centred:
            return super().slope(lam)
        _, Q, B = self._volume(lam)
        return super().slope(lam) + np.einsum("...mc,...rmc->...r", Q, B)

    def curvature(self, lam: Array) -> Array:
        if not self._centred:
            return super().curvature(lam)
        _, Q, B = self._volume(lam)
        along = Q.T @ B
        across = B - Q @ along
        own = np.einsum("rij,sji->rs", along, along) - np.einsum("rij,sij->rs", across, across)
        return np.asarray(super().curvature(lam) + own)

    def log_volume(self, lam: Array) -> float:
        return float(self._volume(lam)[0]) if self._centred else 0.0

    def _volume(self, lam: Array) -> tuple[Array, Array, Array]:
        """log det R, Q and the B_r."""
        Q, R = np.linalg.qr(self._filtered_X(lam)[..., : self._centred])
        B = self._lagged_X[..., : self._centred] @ np.linalg.inv(R)[..., None, :, :]
        return np.log(np.abs(np.diagonal(R, axis1=-2, axis2=-1))).sum(axis=-1), Q, B


class LargeErrorProfile(Profile):
    """The same with many effects on the sparse route, where each value costs a factorisation."""

    furthest = _FURTHEST

    def __init__(self, likelihood: Likelihood, residual: Array) -> None:
        from exactsar.linalg.sparse.determinant import NOISE
        from exactsar.linalg.tiles import Tiles

        self.n, self._likelihood, self._residual = likelihood.n, likelihood, residual
        line = likelihood.sample.weights[0].one.determinant.line
        self._tiles = Tiles(self._at, line, NOISE * self.n, is_smooth=False, squares=True)

    def _at(self, z: float) -> float:
        model = self._likelihood
        delta = partial(model.filter.apply, np.array([z]))
        centre = model.centre.image(delta)
        rest = Span(centre.n, centre.levels + model.regressors.levels[len(centre.levels) :])
        e = rest.image(delta, kept=len(centre.levels)).project(delta(self._residual))
        return float(self._of_squares(e @ e)) - centre.log_volume

    def value(self, lam: Array) -> Array:
        return np.asarray(np.vectorize(self._at, otypes=[float])(lam[..., 0]))

    def slope(self, lam: Array) -> Array:
        return self._tiles.derivatives(lam)[1]

    def sketch(self, z: Array) -> tuple[Array, Array]:
        return self._tiles.sketch(z)

    def log_volume(self, lam: Array) -> float:
        model = self._likelihood
        return model.centre.image(partial(model.filter.apply, lam)).log_volume


ERROR = Model("error", "Spatial error model", (Parameter("lam", Role.ERROR),), ErrorLikelihood)
DURBIN_ERROR = replace(
    ERROR, name="durbin-error", title="Spatial Durbin error model", lags_regressors=True
)
