"""The SARAR model, y = λWy + Xβ + u with u = ρMu + ε. M is W, or else a second matrix.

Its likelihood is the sum of squares of (I − ρM)(y − λWy − Xβ), with a determinant for each filter.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from exactsar.base import checks
from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.filter import Determinant, Filter, JointFilter, SparsePair
from exactsar.estimation.likelihood import Likelihood, Sample, SpatialLikelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.parameters import Parameter, Parameters, Role
from exactsar.estimation.profile import SmallProfile, require_residual
from exactsar.estimation.search.pair import maximise_pair
from exactsar.estimation.search.single import Maximum
from exactsar.estimation.traces import Traces
from exactsar.linalg.eigen import dense_spectrum
from exactsar.linalg.span import Level, Span

# A span holds a vector that it leaves less than this share of, besides the rounding of W.
_HELD = 1e-9


class SararLikelihood(SpatialLikelihood):
    profile: SararProfile

    def __init__(self, sample: Sample, parameters: Parameters) -> None:
        if sample.centres_on_X:
            raise InputError(
                'The SARAR model has no adjusted estimator. Use estimator="ml", or the lag or '
                "error model."
            )
        super().__init__(sample, parameters)
        self.profile = SararProfile(self)

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        weights, space = self.sample.weights, self.sample.space
        if len(weights) == 2 and space.n == len(columns) and all(W.is_sparse for W in weights):
            return SparsePair(weights), columns
        return super()._working(columns)

    def _require_identified(self) -> None:
        self._require_each_identified()
        if not self._keeps(self.filter.effects):
            raise InputError(
                "The SARAR model absorbs only effects whose span the weights map into itself, such "
                "as those of a balanced panel or of W's own groups. Give the effects as terms of "
                'the formula, or elimination="invariant" (--elimination).'
            )
        lags = self.filter.lags(probe(len(self.y)))
        first, last = (lags[r] / np.linalg.norm(lags[r]) for r in (0, -1))
        is_one_matrix = np.linalg.norm(first - (first @ last) * last) <= self._doubt
        if is_one_matrix and self._keeps(self.regressors):
            raise NotIdentifiedError(
                "lam and lam_error can be swapped with no change in the likelihood, since W maps "
                "the regressors into their own span, as it does an intercept alone. Add a "
                "regressor, or give other error_weights=."
            )

    @property
    def _doubt(self) -> float:
        return _HELD + sum(W.rounding for W in self.sample.weights)

    def _keeps(self, span: Span) -> bool:
        """Whether every matrix maps the span into itself."""
        if not span.rank:
            return True
        vector = probe(span.n)
        inside = vector - span.project(vector)
        leak = max(np.linalg.norm(span.project(lag)) for lag in self.filter.lags(inside))
        size = max(np.linalg.norm(lag) for lag in self.filter.lags(vector))
        return bool(leak <= self._doubt * size * np.linalg.norm(inside) / np.linalg.norm(vector))

    @cached_property
    def _determinants(self) -> tuple[Determinant, Determinant]:
        filter_, weights = self.filter, self.sample.weights
        if (shared := filter_.determinant(self.centre)) is not None:
            return shared, shared
        if not isinstance(filter_, JointFilter):
            from exactsar.linalg.sparse_centring import CentredDeterminant

            first, last = (CentredDeterminant(W, self.centre) for W in weights)
            return first, last
        rows = filter_.matrices.shape[1]
        F = scipy.linalg.null_space(Span(rows, self.centre.levels).basis().T)
        spectra = (
            dense_spectrum(F.T @ matrix @ F, W.rounding)
            for matrix, W in zip(filter_.matrices, weights, strict=True)
        )
        of_y, of_e = (replace(part, counts=part.counts * filter_.copies) for part in spectra)
        return of_y, of_e

    def _search_jointly(self, limits: Array) -> Maximum:
        return maximise_pair(self.profile, self.profile.on_grid, self._determinants, limits)

    def _joint_logdet(self, lam: Array) -> float:
        parts = zip(self.parameters.names, lam.tolist(), self._determinants, strict=True)
        return sum(
            float(d.logdet(checks.inside(name, z, d.parameter_space))) for name, z, d in parts
        )

    def require_inside(self, lam: Array) -> None:
        self.parameters.require_each_inside(lam, self.sample.weights)

    def spillovers(self, lam: Array, mean: Array) -> Array:
        return np.column_stack([self.multipliers(lam)(mean)[0], np.zeros_like(mean)])

    def traces(self, lam: Array, centre: Span) -> Traces:
        G, weights = self.multipliers(lam), self.sample.weights
        if G.is_sparse:
            (A, B), W, M = G.A, self.filter.matrices[0], self.filter.matrices[-1]
            aa, ab, bb, crossed = G.sparse_products([(A, A), (A, B), (B, B), (G.B, M @ W)])
            wholes = list(zip(lam.tolist(), (weights[0].one, weights[-1].one), strict=True))
            g, own = (np.array([V.determinant.trace_g(z, p) for z, V in wholes]) for p in (1, 2))
            gg = np.diag(own) + crossed * (1 - np.eye(2))
            traces = Traces(g, gg, np.array([[aa, ab], [ab, bb]]), gg)
        else:
            traces = G.dense_traces()
        dense = tuple(Level(Span(level.rows, (level,)).basis()) for level in centre.levels)
        traces = traces.times(len(self.y) // G.rows).outside(Span(centre.n, dense), G)
        return traces._replace(slope=traces.gg).with_diagonal(*self.filter.spare_multipliers(lam))


class SararProfile(SmallProfile):
    """The sum of squares of (I − ρM)(y − λWy − Xβ), at its least over β."""

    def __init__(self, likelihood: Likelihood) -> None:
        filter_, y = likelihood.filter, likelihood.y
        pair = likelihood.regressors.outside(np.column_stack([filter_.lags(y)[0], y]))
        left = np.asarray(np.linalg.qr(pair, mode="r"))[1:, 1]
        require_residual(float(np.linalg.norm(left)), y, "the regressors and Wy")
        columns = np.hstack([likelihood.basis, pair])
        lagged = filter_.effects.project(filter_.lags(columns)[-1])
        small = np.asarray(np.linalg.qr(np.hstack([columns, lagged]), mode="r"))
        # Each has X, Wy and y for its columns.
        self.n, (self._plain, self._lagged) = likelihood.n, np.hsplit(small, 2)

    def _filtered(self, rho: Array) -> Array:
        return np.asarray(self._plain - rho[..., None, None] * self._lagged)

    def on_grid(self, lams: Array, rhos: Array) -> Array:
        """`value`, with a row for each ρ and a column for each λ."""
        R = np.asarray(np.linalg.qr(self._filtered(rhos), mode="r"))
        return self._of_squares((R[:, -2, -1:] - lams * R[:, -2, -2:-1]) ** 2 + R[:, -1, -1:] ** 2)

    def parts(self, lam: Array) -> tuple[Array, Array]:
        filtered = self._filtered(lam[..., 1])
        outcome = np.stack([-lam[..., 0], np.ones(lam.shape[:-1])], axis=-1)[..., None]
        Q, R = np.linalg.qr(filtered[..., :-2])
        beta = np.linalg.solve(R, Q.swapaxes(-1, -2) @ filtered[..., -2:] @ outcome)
        mix = np.concatenate([-beta, outcome], axis=-2)
        return (filtered @ mix)[..., 0], np.concatenate(
            [filtered[..., -2:-1], self._lagged @ mix], axis=-1
        )

    def half_hessian(self, lam: Array, residuals: Array, lags: Array) -> Array:
        X, moved = self._filtered(lam[1])[:, :-2], residuals @ self._lagged
        cross = np.linalg.lstsq(X.T, X.T @ lags + np.outer(moved[:-2], [0, 1]))[0]
        return np.asarray(lags.T @ lags + moved[-2] * (1 - np.eye(2)) - cross.T @ cross)


SARAR = Model(
    "sarar",
    "SARAR model",
    (Parameter("lam", Role.LAG), Parameter("lam_error", Role.ERROR, matrix=1)),
    SararLikelihood,
)
