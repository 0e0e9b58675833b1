"""The law of the estimator for a large sparse W."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import bracket_root, find_root

from exactsar.base.errors import PrecisionError
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.laws.engine_base import EstimatorEngine
from exactsar.laws.engines import FormEngine
from exactsar.laws.process import Process
from exactsar.laws.sampling import ErrorStatistics, Statistics
from exactsar.laws.score_form import INVARIANT
from exactsar.laws.sparse_form import (
    WholeForm,
    invert,
    require_conditioned,
)
from exactsar.linalg.identification import require_identified
from exactsar.linalg.routes import has_dense_fallback
from exactsar.linalg.sparse_centring import CentredDeterminant
from exactsar.quadform.distribution import LogTails
from exactsar.quadform.generating import Inversion

# The weights of the central difference of order six.
_STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
# Its step, along the line of the parameter space.
_STEP = 4e-3


class SparseEngine(EstimatorEngine):
    """Each z costs a few sparse factorisations. What needs every eigenvalue goes the dense way."""

    is_costly = True

    def __init__(self, process: Process) -> None:
        self._process, self._n, self._determinant = process, process.W.n, process.W.one.determinant
        self._centred = CentredDeterminant(process.W, process.centre)
        Q, lag = process.basis, process.W.lag
        require_identified(lag, process.regressors, rounding=process.W.rounding)
        leak = np.abs(lag(Q) - Q @ (Q.T @ lag(Q))).max(initial=0)
        self._invariant = leak <= INVARIANT * np.abs(lag(Q)).max(initial=0)
        self._mean = np.zeros(self._n) if self._invariant else process.X @ process.require_signal()
        self.can_reach_an_end = process.centre.rank > 0
        # Rounding in a determinant grows with n.
        self._tolerance = max(1e-10, 2e-14 * self._n)

    @cached_property
    def _dense(self) -> FormEngine:
        return FormEngine.of(self._process)

    def _form(self, z: float) -> WholeForm:
        process, mean_g = self._process, float(self._centred.trace_g(z)) / self._centred.n
        return WholeForm(process.W, z, mean_g, process.lam, process.regressors, self._mean)

    def _inversion(self, z: float) -> Inversion:
        K, (lam, spread) = self._form(z).gaussian_cumulant, self.bulk()
        return invert(K, self._process.W, z - lam, spread, self._tolerance)

    def _each(
        self, z: Array, sparse: Callable[[float], object], dense: Callable[[Array], object]
    ) -> Array:
        determinant, values = self._determinant, []
        for point in z.tolist():
            try:
                require_conditioned(determinant, self._process.lam, self._tolerance)
                values.append(np.array(sparse(point)).ravel())
            except PrecisionError:
                if not has_dense_fallback(self._n):
                    raise
                values.append(np.array(dense(np.array([point]))).ravel())
        return np.array(values).T

    def log_tails(self, z: Array) -> LogTails:
        lower, upper = self._each(
            z, lambda x: self._inversion(x).log_tails(), lambda x: self._dense.log_tails(x)
        )
        return lower, upper

    def log_density(self, z: Array) -> Array:
        return self._each(z, self._log_density, lambda x: self._dense.log_density(x))[0]

    def _log_density(self, z: float) -> float:
        """K, unlike the cdf, varies with z only on the scale of the whole parameter space."""
        step = _STEP / float(self._determinant.line.stretch(z)[0])
        forms = {j: self._form(z + j * step) for i in _STENCIL for j in (i, -i)}

        def change(s: complex) -> complex:
            found = {j: form.gaussian_cumulant(s) for j, form in forms.items()}
            values = {j: value for j, value in found.items() if value is not None}
            if len(values) < len(found):
                raise PrecisionError(f"z = {z:.10g} is too far out for the sparse density.")
            return sum(c * (values[i] - values[-i]) for i, c in _STENCIL.items()) / step

        return self._inversion(z).log_slope(change)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        batches = self._process.simulated_statistics(count, rng, None, self._mean)
        return np.concatenate([np.empty(0), *map(self.estimates, batches)])

    def estimates(self, statistics: Statistics | ErrorStatistics) -> Array:
        assert isinstance(statistics, Statistics)
        determinant, (lam, spread) = self._centred, self.bulk()
        line = determinant.line

        def score(t: Array, slope: Array, floor: Array) -> Array:
            return Statistics(slope, floor).score(determinant, line.to_lam(t))

        centre, reach = line.to_t(lam), min(2 * spread * line.stretch(lam)[0], 1)
        pair = statistics.slope, statistics.floor
        ends = bracket_root(score, centre - reach, centre + reach, xmin=-25, xmax=25, args=pair)
        found = find_root(score, ends.bracket, args=pair)
        peaks = line.to_lam(found.x)
        if found.success.all() and peaks.min() >= self.single_peak_from(peaks.min()):
            return peaks
        return self._dense.estimates(statistics)

    def ends(self) -> Range:
        return self._process.W.parameter_space

    def support(self) -> Range:
        return self._dense.support() if self._invariant and self._process.X.size else self.ends()

    def breakpoints(self) -> tuple[float, ...]:
        return self._dense.breakpoints()

    def bulk(self) -> tuple[float, float]:
        return self._process.lam, self._spread

    @cached_property
    def _spread(self) -> float:
        """The large-sample standard deviation, with one random probe for the traces."""
        process, Q = self._process, self._process.basis
        solve, lag = self._determinant.solve, process.W.lag
        noise, signal = (lag(solve(process.lam, v)) for v in (probe(self._n), self._mean))
        signal -= Q @ (Q.T @ signal)
        return 1 / math.sqrt(2 * noise @ noise + signal @ signal)

    def single_peak_from(self, down_to: float = -math.inf) -> float:
        return self._centred.single_peak_from(down_to)
