"""The spatial lag model, y = λWy + Xβ + ε.

Its score is n·e'Wy/e'e − tr MG, where M projects off the columns on which it is centred.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.likelihood import Likelihood, Sample, SpatialLikelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.parameters import Parameter, Parameters, Role
from exactsar.estimation.profile import SmallProfile, require_residual
from exactsar.estimation.search.joint import centred_local, maximise_jointly, solve_score
from exactsar.estimation.search.single import Maximum
from exactsar.estimation.traces import Traces
from exactsar.linalg.span import Span


class LagLikelihood(SpatialLikelihood):
    """The centred score is the slope of a likelihood with tr(M log Δ) for its log-determinant."""

    profile: LagProfile

    def __init__(self, sample: Sample, parameters: Parameters) -> None:
        super().__init__(sample, parameters)
        self.profile = LagProfile(self)
        self.determinant = self.filter.determinant(self.centre)

    def traces(self, lam: Array, centre: Span) -> Traces:
        traces = super().traces(lam, centre)
        if self.determinant is None or not centre.is_sparse:
            return traces
        return traces._replace(slope=self.determinant.trace_g(lam, 2)[None])

    def _search_jointly(self, limits: Array) -> Maximum:
        """With several matrices the centred score is no gradient, so a like one finds its root."""
        share = self.n / self.joint.matrices.shape[1]
        found = maximise_jointly(self.profile, self.joint, limits, share)
        if not self.centre.rank:
            return found
        local = partial(centred_local, self.joint, self.centre)
        return solve_score(self.profile, local, np.array(found.lam), limits)

    def _joint_logdet(self, lam: Array) -> float:
        if not self.centre.rank:
            return self.joint.copies * self.joint.logdet(lam)
        from scipy.integrate import quad

        return -float(quad(lambda u: lam @ self.joint.traces(u * lam, self.centre).g, 0, 1)[0])


class LagProfile(SmallProfile):
    """The sum of squares of M(y − Σ λ_r W_r y), which is quadratic in λ."""

    is_quadratic = True

    def __init__(self, likelihood: Likelihood) -> None:
        y = likelihood.y
        columns = likelihood.regressors.project(np.column_stack([*likelihood.filter.lags(y), y]))
        small = np.asarray(np.linalg.qr(columns, mode="r"))
        self.n, self._lags, self._y = likelihood.n, small[:, :-1], small[:, -1]
        left = np.linalg.norm(self._y[likelihood.order :])
        require_residual(float(left), y, "the regressors and Wy")

    def parts(self, lam: Array) -> tuple[Array, Array]:
        return self._y - lam @ self._lags.T, self._lags


LAG = Model("lag", "Spatial lag model", (Parameter("lam", Role.LAG),), LagLikelihood)
DURBIN = replace(LAG, name="durbin", title="Spatial Durbin model", lags_regressors=True)
