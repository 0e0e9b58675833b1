"""The SARAR model, y = λWy + Xβ + u with u = ρMu + ε. M is W, or else a second matrix.

Its likelihood is the sum of squares of (I − ρM)(y − λWy − Xβ), with a determinant for each filter.
The columns of unobserved rows move with both filters. Each score is then centred on their image
under I − ρM, as in the lag and the error model, and the estimate is the root of the two.
"""

from __future__ import annotations

import copy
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
from exactsar.estimation.search.joint import Local, solve_score
from exactsar.estimation.search.pair import maximise_pair
from exactsar.estimation.search.single import Maximum
from exactsar.estimation.traces import Traces
from exactsar.linalg.eigen import dense_spectrum
from exactsar.linalg.span import Level, Span

# A span holds a vector that it leaves less than this share of, besides the rounding of W.
_HELD = 1e-9
# The step of the differences in Newton's method, as a share of the way to an end of the space.
_STEP = 1e-6


class SararLikelihood(SpatialLikelihood):
    profile: SararProfile

    def __init__(self, sample: Sample, parameters: Parameters) -> None:
        if sample.centres_on_X:
            raise InputError(
                'The SARAR model has no adjusted estimator. Use estimator="ml", or the lag or '
                "error model."
            )
        super().__init__(sample, parameters)
        self.profile = SararProfile(self, self._moved)

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        weights, space = self.sample.weights, self.sample.space
        if len(weights) == 2 and space.n == len(columns) and all(W.is_sparse for W in weights):
            return SparsePair(weights), columns
        return super()._working(columns)

    def _require_identified(self) -> None:
        self._require_each_identified()
        if not (self.sample.gaps or self._keeps(self.filter.effects)):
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
    def _moved(self) -> Array:
        """A basis of the effects, or no columns if the weights keep their span."""
        return self.basis[:, :0] if self._keeps(self.centre) else self.centre.basis()

    @cached_property
    def _determinants(self) -> tuple[Determinant, Determinant]:
        """Without the effects, if those do not move."""
        filter_, weights = self.filter, self.sample.weights
        centre = Span(self.centre.n) if self._moved.size else self.centre
        if (shared := filter_.determinant(centre)) is not None:
            return shared, shared
        if not isinstance(filter_, JointFilter):
            from exactsar.linalg.sparse_centring import CentredDeterminant

            first, last = (CentredDeterminant(W, centre) for W in weights)
            return first, last
        rows = filter_.matrices.shape[1]
        F = scipy.linalg.null_space(Span(rows, centre.levels).basis().T)
        spectra = (
            dense_spectrum(F.T @ matrix @ F, W.rounding)
            for matrix, W in zip(filter_.matrices, weights, strict=True)
        )
        of_y, of_e = (replace(part, counts=part.counts * filter_.copies) for part in spectra)
        return of_y, of_e

    def _search_jointly(self, limits: Array) -> Maximum:
        if not self._moved.size:
            return maximise_pair(self.profile, self.profile.on_grid, self._determinants, limits)
        # Roughly, the effects take their share of every eigenvalue.
        rough = copy.copy(self.profile)
        rough.n = self.filter.n
        start = maximise_pair(rough, rough.on_grid, self._determinants, limits)
        found = solve_score(self.profile, self._local, np.array(start.lam), limits)
        return replace(found, note=start.note)

    def _local(self, lam: Array) -> Local:
        def centring(point: Array) -> Array:
            whole = [d.trace_g(z) for d, z in zip(self._determinants, point, strict=True)]
            return np.array(whole) - self._held(point, self._image(point)[0])

        gaps = np.array([d.parameter_space for d in self._determinants]).T - lam
        steps, trace = _STEP * np.abs(gaps).min(axis=0).clip(max=1), centring(lam)
        slopes = np.column_stack([centring(lam + step) - trace for step in np.diag(steps)]) / steps
        return Local(trace, slopes, lambda step: float(np.abs(step / gaps).max()))

    def _image(self, lam: Array) -> tuple[Array, Array]:
        """Q and R of (I − ρM) times the moved columns."""
        return np.linalg.qr(self.filter.apply(self.parameters.errors @ lam, self._moved))

    def _held(self, lam: Array, Q: Array) -> Array:
        """Each tr Q'G_pQ."""
        return np.array([np.vdot(Q, image) for image in self.multipliers(lam)(Q)])

    def _joint_logdet(self, lam: Array) -> float:
        parts = zip(self.parameters.names, lam.tolist(), self._determinants, strict=True)
        whole = sum(
            float(d.logdet(checks.inside(name, z, d.parameter_space))) for name, z, d in parts
        )
        if not self._moved.size:
            return whole
        from scipy.integrate import quad

        # The restricted likelihood in ρ, and from there the integral of the score in λ.
        (Q, R), of_y = self._image(lam), self.parameters.having(Role.LAG)
        held = quad(lambda u: (lam * of_y) @ self._held(np.where(of_y, u, 1) * lam, Q), 0, 1)[0]
        return whole + float(held - np.log(np.abs(R.diagonal())).sum())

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
        slope = traces.gg.copy()
        if self._moved.size:
            # The score in λ also reads the errors' part along the effects. That in ρ does not.
            Q = self._image(lam)[0]
            (leaked, right), left = G(Q), G(Q, transposed=True)
            leaked = leaked - Q @ (Q.T @ leaked)
            slope[0] += np.vdot(leaked, left[0]), np.vdot(leaked, left[1] + right)
        return traces._replace(slope=slope).with_diagonal(*self.filter.spare_multipliers(lam))


class SararProfile(SmallProfile):
    """The sum of squares of (I − ρM)(y − λWy − Xβ), at its least over β and the `moved` effects."""

    def __init__(self, likelihood: Likelihood, moved: Array) -> None:
        filter_, y = likelihood.filter, likelihood.y
        pair = likelihood.regressors.outside(np.column_stack([filter_.lags(y)[0], y]))
        left = np.asarray(np.linalg.qr(pair, mode="r"))[1:, 1]
        require_residual(float(np.linalg.norm(left)), y, "the regressors and Wy")
        columns = np.hstack([moved, likelihood.basis, pair])
        lagged = filter_.lags(columns)[-1]
        lagged = lagged if moved.size else filter_.effects.project(lagged)
        small = np.asarray(np.linalg.qr(np.hstack([columns, lagged]), mode="r"))
        # Each has X, Wy and y for its columns.
        self.n, (self._plain, self._lagged) = likelihood.n, np.hsplit(small, 2)

    def _filtered(self, rho: Array) -> Array:
        return np.asarray(self._plain - rho[..., None, None] * self._lagged)

    def on_grid(self, lams: Array, rhos: Array) -> Array:
        """`value`, with a row for each ρ and a column for each λ."""
        triangles = (np.asarray(np.linalg.qr(self._filtered(rho), mode="r")) for rho in rhos)
        R = np.array([triangle[-2:, -2:].copy() for triangle in triangles])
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
