"""Lagrange multiplier tests for spatial dependence in a least-squares fit, with exact p-values.

They are those of Anselin, Bera, Florax and Yoon, "Simple diagnostic tests for spatial dependence".
Given the fitted values ŷ and the length of the residuals e, u = e/‖e‖ is uniform on its sphere.
With b = MWŷ/‖e‖, each test of one parameter squares a mix of u'Wu and b'u, whose law is known.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array
from exactsar.estimation.filter import SpectralFilter
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.traces import Traces
from exactsar.inference.pivots.dense import Outcome
from exactsar.inference.tests.joint import Scores, counted_pvalue
from exactsar.inference.tests.moran import MoranTest, moran_scale, moran_test_of, ratio_moments
from exactsar.linalg.routes import has_dense_fallback
from exactsar.linalg.span import Span
from exactsar.quadform import sphere

# b is zero if it is less than this share of Wŷ, besides the rounding of W.
_VANISHES = 1e-10


class LmTest(NamedTuple):
    statistic: float
    df: int
    pvalue: float
    exact_pvalue: float = math.nan
    simulated: bool = False


class LmTests:
    """The tests on a sample with one weights matrix. Its scores are the error's, then the lag's."""

    def __init__(self, sample: Sample) -> None:
        if len(sample.weights) > 1:
            raise InputError("The LM tests cover one weights matrix. Fit with each in turn.")
        self._filter, columns = sample.space.working(np.column_stack([sample.X, sample.y]))
        effects, y = self._filter.effects, columns[:, -1]
        self._regressors = effects.extended(np.linalg.qr(effects.outside(columns[:, :-1]))[0])
        e = self._regressors.outside(y)
        self._free, length = self._filter.n - self._regressors.rank, np.linalg.norm(e)
        self._u, self._fitted = e / length, (y - e) / length
        self._W, self._n = sample.weights[0], self._filter.n - effects.rank
        image = self._lag(self._fitted)
        self._b = self._regressors.outside(image)
        doubt = _VANISHES + self._W.rounding
        self.can_tell_apart = bool(np.linalg.norm(self._b) > doubt * np.linalg.norm(image))
        self._b *= self.can_tell_apart
        self._ratio = float(self._u @ self._lag(self._u))
        size = self._traces(Span(len(y))).gtg.item()
        self._moments = ratio_moments(self._traces(self._regressors), self._free, size)
        g, gg, gtg, slope = self._traces(effects)
        twice = Traces(np.repeat(g, 2), *(np.tile(part, (2, 2)) for part in (gg, gtg, slope)))
        linear = np.column_stack([0 * self._b, self._b])
        spare = self._filter.spare_multipliers(np.zeros(2))
        parts = self._u, self._regressors, lambda v: 2 * self._filter.lags(v), linear, spare
        self._scores = Scores(*parts, twice, self._n)

    def _lag(self, values: Array) -> Array:
        return self._filter.lags(values)[0]

    def _traces(self, span: Span) -> Traces:
        traces = Traces.of_matrix(self._filter.matrices[0], span)
        return traces.with_diagonal(*self._filter.spare_multipliers(np.zeros(1)))

    @cached_property
    def _mixes(self) -> dict[str, Array]:
        """Each test of one parameter, as weights on the two scores."""
        mixes = {"error": np.array([1.0, 0.0]), "lag": np.array([0.0, 1.0])}
        if not self.can_tell_apart:
            return mixes
        share = self._scores.variance[0, 0] / (self._n * self._b @ self._b)
        return mixes | {
            "robust error": np.array([1 + share, -share]),
            "robust lag": np.array([-1.0, 1.0]),
        }

    def _statistics(self, scores: Array) -> dict[str, Array]:
        """Each mix is the errors' score, if that is in it, plus a multiple of n·b'u."""
        own, further = self._scores.variance[0, 0], self._n * self._b @ self._b
        found = {
            name: (mix @ scores) ** 2 / (mix.sum() ** 2 * own + mix[1] ** 2 * further)
            for name, mix in self._mixes.items()
        }
        if self.can_tell_apart:
            found["both"] = found["error"] + found["robust lag"]
        return found

    def table(self, *, exact: bool, draws: int | None = None, seed: int = 0) -> dict[str, LmTest]:
        """A test that the design leaves undefined has NaN for its values."""
        observed, rows = self._statistics(self._scores.observed), {}
        drawn = self._statistics(self._scores.drawn(draws, seed)) if exact else {}
        for name in ("error", "lag", "robust error", "robust lag", "both"):
            statistic, df = float(observed.get(name, math.nan)), 2 if name == "both" else 1
            rows[name] = LmTest(statistic, df, float(chdtrc(df, statistic)))
            if name in drawn:
                p = self._exact_pvalue(name)
                counted = counted_pvalue(statistic, drawn[name]) if p is None else p
                rows[name] = rows[name]._replace(exact_pvalue=counted, simulated=p is None)
        return rows

    def moran(self, *, exact: bool) -> MoranTest:
        """Against positive dependence. An exact p-value that is not computed is NaN."""
        scale, tails = moran_scale(self._W), (math.nan, math.nan)
        if exact:
            with suppress(PrecisionError):
                tails = self._log_tails(0.0, self._ratio)
        return moran_test_of(Outcome(*tails, self._ratio), self._moments, scale, "greater")

    def _exact_pvalue(self, name: str) -> float | None:
        """None where it must be simulated."""
        if name not in self._mixes:
            return None
        mix = self._mixes[name]
        if name == "robust lag":
            # This is Student's test of Wŷ as a further regressor.
            left = self._u - self._b * (self._b @ self._u) / (self._b @ self._b)
            return float(betainc((self._free - 1) / 2, 0.5, left @ left))
        centre = self._scores.traces.g[0] / self._n
        reach = abs(mix @ self._scores.observed) / self._n
        try:
            below = self._log_tails(mix[1], centre - reach)[0]
            above = self._log_tails(mix[1], centre + reach)[1]
        except PrecisionError:
            return None
        return min(1.0, math.exp(below) + math.exp(above))

    def _log_tails(self, weight: float, cut: float) -> tuple[float, float]:
        """Of u'Wu + weight·b'u at `cut`."""
        if not isinstance(self._filter, SpectralFilter):
            try:
                return self._sparse_log_tails(weight, cut)
            except PrecisionError:
                if not has_dense_fallback(self._filter.n):
                    raise
        a, b, df = self._diagonal
        return sphere.log_tails(a - cut, weight * b, df)

    def _sparse_log_tails(self, weight: float, cut: float) -> tuple[float, float]:
        from exactsar.estimation.sparse_filter import SparseFilter
        from exactsar.inference.pivots.sparse import TEST_ACCURACY
        from exactsar.laws.sparse_form import ResidualForm, invert

        assert isinstance(self._filter, SparseFilter)
        W, weight, (mean, variance) = self._filter.W, weight * self.can_tell_apart, self._moments
        form = ResidualForm(W, 0.0, cut, 0.0, self._regressors, weight * self._fitted)
        variance += weight**2 * (self._b @ self._b) / self._free
        guess, width = (cut - mean) / (self._free * variance), 1 / (self._free * variance**0.5)
        K = form.sphere_cumulant if weight else form.gaussian_cumulant
        inversion = invert(K, W, guess, width, TEST_ACCURACY)
        inversion.can_lean = not weight
        return inversion.log_tails()

    @cached_property
    def _diagonal(self) -> tuple[Array, Array, Array]:
        """The eigenvalues of sym W on the residuals' space, b along them, and their counts."""
        F = np.linalg.qr(self._regressors.basis(), mode="complete")[0][:, self._regressors.rank :]
        inner, (spare, df) = F.T @ self._lag(F), self._scores.spare
        values, vectors = np.linalg.eigh((inner + inner.T) / 2)
        b = np.r_[self._b @ F @ vectors, np.zeros(len(df))]
        return np.r_[values, spare[0]], b, np.r_[np.ones(len(values)), df]
