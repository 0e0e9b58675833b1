"""Approximate laws, each of which can measure itself against the exact one."""

from __future__ import annotations

from typing import Any

import numpy as np

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array
from exactsar.laws.censored import CensoredLaw
from exactsar.laws.engines import FormEngine
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Model
from exactsar.laws.tail_rules import CUMULANTS, RULES, matched
from exactsar.quadform.chisquare import ChiSquareSum
from exactsar.quadform.distribution import Distribution

# The central difference of order four: steps, and their weights.
_STEPS, _WEIGHTS = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


def approximate(law: Distribution, method: str = "fisher") -> Any:
    """An approximation to the law of λ̂, or to a `ChiSquareSum` with positive coefficients.

    "fisher" replaces each sum of positive terms by one χ² with the same mean and variance, and
    "hall-buckley-eagleson" by a shifted χ² with the same skewness too. The law of λ̂ also takes
    "saddlepoint". The result has `exact = False`, and its `error(x)` and `largest_error()` compare
    its cdf with the exact one.

    >>> import exactsar as es
    >>> law = es.mle_distribution(es.families.groups([5, 10, 15, 20]), -3)
    >>> print(f"{approximate(law).underestimation():.6f} {law.underestimation():.6f}")
    0.440727 0.436627
    >>> print(f"{approximate(es.ChiSquareSum([1, 2, 4], df=[2, 3, 1])).largest_error():.3f}")
    0.016
    """
    if isinstance(law, ChiSquareSum):
        return MatchedChiSquare(law, choice("method", method, CUMULANTS))
    if not isinstance(law, EstimatorLaw) or not law.exact or isinstance(law, CensoredLaw):
        raise InputError(
            "approximate() takes a ChiSquareSum, or an exact law from mle_distribution() without "
            f"bounds, not {law!r}."
        )
    return ApproximateLaw(law._model, choice("method", method, RULES))


class Approximation(Distribution):
    """A law that stands in for `_reference`."""

    exact = False
    _reference: Distribution

    def error(self, x: Any) -> Any:
        """The approximate cdf less the exact one."""
        (lower, upper), (true_lower, true_upper) = (
            np.exp(law._both_tails(x)) for law in (self, self._reference)
        )
        return np.where(true_lower < 0.5, lower - true_lower, true_upper - upper)[()]

    def largest_error(self) -> float:
        """The largest size of `error` on a fine grid that spans 99.98% of the exact law."""
        knots = self._reference.ppf([1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-4])
        return float(np.abs(self.error(np.linspace(knots[:-1], knots[1:], 50))).max())


class ApproximateLaw(Approximation, EstimatorLaw):
    """The density is the slope of the approximate cdf. `rvs` draws the estimator itself."""

    def __init__(self, model: Model, method: str) -> None:
        form, mean = model.reduced
        self._form_engine = FormEngine(form, model.lam, mean)
        super().__init__(model, self._form_engine, method)
        self._reference = EstimatorLaw(model, self._form_engine)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        self._require_single_peak(x)
        lower, upper = np.hstack([self._by_rule(z) for z in self._form_engine._batches(x)])
        return lower, upper

    def _by_rule(self, z: Array) -> Array:
        d, means, _ = self._form_engine.terms(z)
        # Within rounding of an end of the support, one sign can be missing.
        signs = np.array([(d < 0).any(axis=1), (d > 0).any(axis=1)])
        tails, mixed = np.where(signs, 0.0, -np.inf), signs.all(axis=0)
        if mixed.any():
            tails[:, mixed] = RULES[self.method](d[mixed], self._form_engine.df, means[mixed] ** 2)
        return tails

    def _log_density(self, x: Array) -> Array:
        self._require_single_peak(x)
        low, high = self._exact_range
        step = 1e-3 * np.minimum(np.minimum(x - low, high - x), self._bulk()[1])
        lower, upper = self._both_tails(x[:, None] + step[:, None] * np.r_[0, _STEPS])
        is_lower = lower[:, 0] < upper[:, 0]
        small = np.where(is_lower[:, None], lower, upper)
        slope = (small[:, 1:] - small[:, :1]) @ _WEIGHTS * np.where(is_lower, 1, -1)
        if not np.all(slope > 0):
            raise PrecisionError(
                f'The "{self.method}" approximation to the cdf does not rise at '
                f"z = {x[~(slope > 0)][0]:.10g}, so it has no density there. Use the exact law."
            )
        return np.asarray(small[:, 0] + np.log(slope / step))


class MatchedChiSquare(Approximation):
    """`scale`·χ²(`df`) + `shift`, in place of a sum of positive terms."""

    def __init__(self, law: ChiSquareSum, method: str) -> None:
        if law._d.min() < 0:
            raise InputError(
                f'The "{method}" approximation needs positive coefficients, but one is '
                f"{law._d.min():g}. Use the ChiSquareSum itself, which is exact."
            )
        match = matched(law._d, law._df, law._delta, CUMULANTS[method])
        self.scale, self.df, self.shift = map(float, match)
        self.method, self._unshifted = method, ChiSquareSum(self.scale, self.df)
        self._reference = ChiSquareSum(law._d, law._df, law._delta)

    def __repr__(self) -> str:
        terms = f"{self.scale:.6g}·χ²({self.df:.6g}) + {self.shift:.6g}"
        return f"<Law of a χ² sum, approximate ({self.method}): {terms}>"

    def support(self) -> tuple[Any, Any]:
        return self.shift, np.inf

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return self._unshifted._log_tails(x - self.shift)

    def _log_density(self, x: Array) -> Array:
        return self._unshifted._log_density(x - self.shift)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._unshifted._draw(count, rng) + self.shift

    def _moment_about(self, centre: float, order: int) -> float:
        return self._unshifted._moment_about(centre - self.shift, order)

    def _bulk(self) -> tuple[float, float]:
        centre, spread = self._unshifted._bulk()
        return centre + self.shift, spread
