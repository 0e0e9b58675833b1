"""The distribution of the estimator of λ."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from exactsar.base.errors import NotSinglePeakedError
from exactsar.base.types import Array, Exact
from exactsar.laws.bias import Estimator
from exactsar.laws.engines import Engine
from exactsar.laws.moments import TailIntegrals
from exactsar.laws.process import Model
from exactsar.quadform.distribution import normal_score


class EstimatorLaw(Estimator):
    """The law of λ̂ that `mle_distribution` returns.

    It has the methods of a frozen scipy.stats distribution, and `breakpoints`. `lam` is the true
    value, against which `underestimation`, `bias`, `median_bias` and `rmse` measure.

    >>> import exactsar as es
    >>> law = es.mle_distribution(es.families.groups([5, 10, 15, 20]), 0)
    >>> print(f"{law.underestimation():.10f}")
    0.5785301486
    """

    bounds: tuple[float, float] | None = None
    # The call that builds it again. A pickle of that outlives the law's internal form.
    _recipe: tuple[Any, ...] | None = None

    def __init__(self, model: Model, engine: Engine, method: str = "auto") -> None:
        self._model, self._engine, self.method = model, engine, method
        self.lam, self.parameter_space = model.lam, model.weights.operator.parameter_space
        self._lam: Exact = model.lam

    def __repr__(self) -> str:
        kind = "exact" if self.exact else f"approximate ({self.method})"
        n, k = self._model.X.shape
        return f"<Law of the estimator of λ, {kind}: λ = {self.lam}, n = {n:,}, k = {k}>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._recipe or super().__reduce_ex__(protocol)

    def support(self) -> tuple[Any, Any]:
        """The values that λ̂ can take. Regressors can make them fewer than the parameter space."""
        return self._engine.support()

    def breakpoints(self) -> Any:
        """The ascending points at which the cdf is not analytic and changes its form."""
        return tuple(self._engine.breakpoints().tolist())

    def point_masses(self) -> tuple[Any, Any]:
        """The probabilities that the estimate lies on the lower and on the upper of `bounds`."""
        return self.cdf(-math.inf), self.sf(math.inf)

    @property
    def _truth(self) -> Exact:
        return self._lam

    def _is_median_unbiased(self) -> bool:
        """With two eigenspaces that are alike, as for pairs, Pr(λ̂ ≤ λ) = Pr(F(v, v) ≤ 1)."""
        form = getattr(self._engine, "form", None)
        if not self.exact or form is None or len(form.core) or len(form.spare) != 2:
            return False
        return not (np.ptp(form.spare) or np.ptp(form.spectrum.counts))

    def _ends(self) -> tuple[float, float]:
        return self._engine.ends()

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        self._require_single_peak(x)
        return self._engine.log_tails(x)

    def _log_density(self, x: Array) -> Array:
        self._require_single_peak(x)
        return self._engine.log_density(x)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._engine.draw(count, rng)

    def _bulk(self) -> tuple[float, float]:
        return self._engine.bulk()

    def _require_single_peak(self, z: Array) -> None:
        start = self._engine.single_peak_from(z.min())
        if z.min() < start:
            raise _outside(f"z = {z.min():.6g} lies", start)

    @cached_property
    def _exact_range(self) -> tuple[float, float]:
        """The part of the support that Theorem 1 covers."""
        low, high = self._ends()
        centre, spread = self._bulk()
        return max(low, self._engine.single_peak_from(centre - 40 * spread)), high

    @cached_property
    def _edge_score(self) -> float:
        """The normal score of the probability left of that part."""
        return float(normal_score(*self._both_tails(self._exact_range[0])))

    def _search_range(self, scores: Array) -> tuple[float, float]:
        if self._exact_range[0] > self._ends()[0] and scores.min() < self._edge_score:
            raise _outside("This quantile lies", self._exact_range[0])
        return self._exact_range

    def _solve(self, targets: Array) -> Array:
        # On an unbounded space the likelihood may rise for ever, which puts mass at infinity.
        found = np.full(len(targets), np.nan)
        for sign, end in zip((-1, 1), self._exact_range, strict=True):
            if math.isinf(end):
                far = sign * 1e12 * math.hypot(*self._bulk())
                found[sign * (targets - normal_score(*self._both_tails(far))) > 0] = end
        finite = np.isnan(found)
        if finite.any():
            found[finite] = super()._solve(targets[finite])
        return found

    def _moment_about(self, centre: float, order: int) -> float:
        low, start = self._ends()[0], self._exact_range[0]
        if start > low:
            bound = order * math.log((abs(low - centre) + abs(start - centre)) / self._bulk()[1])
            if not math.isfinite(low) or self.logcdf(start) + bound > math.log(1e-12):
                raise _outside("This moment needs the law", start)
        return self._integrals.about(centre, order)

    @cached_property
    def _integrals(self) -> TailIntegrals:
        return TailIntegrals(
            self._both_tails, self._exact_range, self._bulk(), self._engine.kinks()
        )


def _outside(subject: str, start: float) -> NotSinglePeakedError:
    return NotSinglePeakedError(
        f"{subject} left of {start:.6g}, where the likelihood for these weights can have several "
        'peaks and no exact law holds. Use method="simulation".'
    )
