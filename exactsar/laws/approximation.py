"""Approximate laws, each of which can measure itself against the exact one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.stored import stored
from exactsar.base.types import Array, Range
from exactsar.laws.engine_base import Wrapper
from exactsar.laws.engines import FormEngine
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.tail_rules import CUMULANTS, RULES, matched
from exactsar.quadform.chisquare import ChiSquareSum, SumEngine
from exactsar.quadform.distribution import Engine, LogTails
from exactsar.quadform.frozen import Distribution

Rule: TypeAlias = Literal["fisher", "hall-buckley-eagleson", "saddlepoint"]
# The central difference of order four: steps, and their weights.
_STEPS, _WEIGHTS = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
# One step, as a share of the spread or of the distance to an end.
_STEP = 1e-3


def approximate(
    law: EstimatorLaw | ChiSquareSum, method: Rule = "fisher"
) -> EstimatorLaw | MatchedChiSquare:
    """An approximation to the law of λ̂, or to a `ChiSquareSum` with positive coefficients.

    Parameters
    ----------
    law : EstimatorLaw or ChiSquareSum
        An exact law, without bounds.
    method : {"fisher", "hall-buckley-eagleson", "saddlepoint"}
        "fisher" replaces each sum of positive terms by one χ² with the same mean and variance, and
        "hall-buckley-eagleson" by a shifted χ² with the same skewness too. Only the law of λ̂ takes
        "saddlepoint".

    Returns
    -------
    law
        It has `exact = False`, and its `error(x)` and `largest_error()` compare its cdf with the
        exact one.

    Examples
    --------
    >>> import exactsar as es
    >>> law = es.mle_distribution(es.families.groups([5, 10, 15, 20]), -3)
    >>> print(f"{approximate(law).underestimation():.6f} {law.underestimation():.6f}")
    0.440727 0.436627
    >>> print(f"{approximate(es.ChiSquareSum([1, 2, 4], df=[2, 3, 1])).largest_error():.3f}")
    0.016
    """
    if isinstance(law, ChiSquareSum):
        return _matched(law, choice("method", method, CUMULANTS))
    if not isinstance(law, EstimatorLaw) or not law.exact or law.bounds:
        raise InputError(
            "approximate() takes a ChiSquareSum, or an exact law from mle_distribution() without "
            f"bounds, not {law!r}."
        )
    return approximate_law(law, choice("method", method, RULES))


def approximate_law(law: EstimatorLaw, method: Rule) -> EstimatorLaw:
    exact = FormEngine.of(law.process)
    return replace(
        law,
        engine=_ByRule(exact, method),
        balls=None,
        reference=exact,
        truth=law.process.truth,
        method=method,
        exact=False,
        recipe=stored("approximation", law=law, method=method),
    )


class _ByRule(Wrapper):
    """The density is the slope of the approximate cdf. The draws are of the estimator itself."""

    inner: FormEngine

    def __init__(self, inner: FormEngine, method: Rule) -> None:
        super().__init__(inner)
        self.method = method

    def log_tails(self, x: Array) -> LogTails:
        lower, upper = np.hstack([self._by_rule(z) for z in self.inner.in_batches(x)])
        return lower, upper

    def _by_rule(self, z: Array) -> Array:
        d, means, _ = self.inner.terms(z)
        # Within rounding of an end of the support, one sign can be missing.
        signs = np.array([(d < 0).any(axis=1), (d > 0).any(axis=1)])
        tails, mixed = np.where(signs, 0.0, -np.inf), signs.all(axis=0)
        if mixed.any():
            tails[:, mixed] = RULES[self.method](d[mixed], self.inner.df, means[mixed] ** 2)
        return tails

    def log_density(self, x: Array) -> Array:
        low, high = self.exact_range
        step = _STEP * np.minimum(np.minimum(x - low, high - x), self.bulk()[1])
        lower, upper = self.both_tails(x[:, None] + step[:, None] * np.r_[0, _STEPS])
        is_lower = lower[:, 0] < upper[:, 0]
        small = np.where(is_lower[:, None], lower, upper)
        slope = (small[:, 1:] - small[:, :1]) @ _WEIGHTS * np.where(is_lower, 1, -1)
        if not np.all(slope > 0):
            raise PrecisionError(
                f'The "{self.method}" approximation to the cdf does not rise at '
                f"z = {x[~(slope > 0)][0]:.10g}, so it has no density there.",
                advice="Use the exact law.",
            )
        return np.asarray(small[:, 0] + np.log(slope / step))


@dataclass(eq=False, repr=False, kw_only=True)
class MatchedChiSquare(Distribution):
    """`scale`·χ²(`df`) + `shift`, in place of a sum of positive terms."""

    scale: float
    df: float
    shift: float
    exact: bool = False

    def __repr__(self) -> str:
        terms = f"{self.scale:.6g}·χ²({self.df:.6g}) + {self.shift:.6g}"
        return f"<Law of a χ² sum, approximate ({self.method}): {terms}>"


def _matched(law: ChiSquareSum, method: Rule) -> MatchedChiSquare:
    terms = law.engine
    if terms.d.min() < 0:
        raise InputError(
            f'The "{method}" approximation needs positive coefficients, but one is '
            f"{terms.d.min():g}. Use the ChiSquareSum itself, which is exact."
        )
    scale, df, shift = map(float, matched(terms.d, terms.df, terms.delta, CUMULANTS[method]))
    return MatchedChiSquare(
        scale=scale,
        df=df,
        shift=shift,
        engine=_Shifted(SumEngine(scale, df, 0), shift),
        reference=terms,
        method=method,
        recipe=stored("approximation", law=law, method=method),
    )


@dataclass(frozen=True)
class _Shifted(Engine):
    inner: SumEngine
    shift: float

    def ends(self) -> Range:
        return self.shift, np.inf

    def log_tails(self, x: Array) -> LogTails:
        return self.inner.log_tails(x - self.shift)

    def log_density(self, x: Array) -> Array:
        return self.inner.log_density(x - self.shift)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.inner.draw(count, rng) + self.shift

    def moment_about(self, centre: float, order: int) -> float:
        return self.inner.moment_about(centre - self.shift, order)

    def bulk(self) -> tuple[float, float]:
        centre, spread = self.inner.bulk()
        return centre + self.shift, spread
