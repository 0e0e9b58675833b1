"""What users get as the law of an estimator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactsar.base.types import Exact, Range
from exactsar.laws.engine_base import EstimatorEngine
from exactsar.laws.process import Process
from exactsar.quadform.distribution import Result
from exactsar.quadform.frozen import Distribution

if TYPE_CHECKING:
    from exactsar.laws.precise.ball_estimator import EstimatorBalls


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(Distribution):
    """The law of an estimator, which knows the true value. With `digits`, all digits are right."""

    engine: EstimatorEngine
    balls: EstimatorBalls | None = None
    reference: EstimatorEngine | None = None
    truth: Exact | float
    # What it is the law of, in words.
    title: str = "the estimator of λ"

    def __repr__(self) -> str:
        kind = "exact" if self.exact else f"approximate ({self.method})"
        return f"<Law of {self.title}, {kind}{self._details()}>"

    def _details(self) -> str:
        return f", digits = {self.digits}" if self.balls else ""

    def breakpoints(self) -> tuple[Result, ...]:
        """The ascending points at which the cdf is not analytic and changes its form."""
        return self._arithmetic.breakpoints()

    def underestimation(self) -> Result:
        """The probability that the estimate is at most the true value."""
        return self.cdf(self.truth)

    def bias(self) -> Result:
        """The mean less the true value."""
        return self._arithmetic.error_measure("bias", self.truth)

    def median_bias(self) -> Result:
        """The median less the true value."""
        return self._arithmetic.error_measure("median bias", self.truth)

    def rmse(self) -> Result:
        """The root of the mean squared distance from the true value."""
        return self._arithmetic.error_measure("RMSE", self.truth)


@dataclass(eq=False, repr=False, kw_only=True)
class EstimatorLaw(Estimator):
    """The law of λ̂ that `mle_distribution` returns.

    It has the methods of a frozen scipy.stats distribution, and `breakpoints`. `lam` is the true
    value, against which `underestimation`, `bias`, `median_bias` and `rmse` measure.
    Regressors can make `support` narrower than `parameter_space`.

    >>> import exactsar as es
    >>> law = es.mle_distribution(es.families.groups([5, 10, 15, 20]), 0)
    >>> print(f"{law.underestimation():.10f}")
    0.5785301486
    """

    process: Process
    parameter_space: Range
    bounds: Range | None = None
    # The probabilities on the bounds, which only the law without them can give.
    masses: Callable[[], tuple[Result, Result]] | None = None

    @property
    def lam(self) -> float:
        return float(self.truth)

    def point_masses(self) -> tuple[Result, Result]:
        """The probabilities that the estimate lies on the lower and on the upper of `bounds`."""
        return self.masses() if self.masses else (self.cdf(-math.inf), self.sf(math.inf))

    def _details(self) -> str:
        n, k = self.process.X.shape
        text = f": λ = {self.lam}, n = {n:,}, k = {k}"
        if self.balls:
            text += f", digits = {self.digits}, method = {self.method}"
        if self.bounds:
            text += ", bounds = ({:g}, {:g})".format(*self.bounds)
        return text
