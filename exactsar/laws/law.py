"""What users get as the law of an estimator."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactsar.base.errors import InputError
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
    truth: Exact | float | None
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
        return self.cdf(self._true_value("underestimation"))

    def bias(self) -> Result:
        """The mean less the true value."""
        return self._arithmetic.error_measure("bias", self._true_value("bias"))

    def median_bias(self) -> Result:
        """The median less the true value."""
        return self._arithmetic.error_measure("median bias", self._true_value("median_bias"))

    def rmse(self) -> Result:
        """The root of the mean squared distance from the true value."""
        return self._arithmetic.error_measure("RMSE", self._true_value("rmse"))

    def _true_value(self, method: str) -> Exact | float:
        if self.truth is None:
            raise InputError(
                f"{method}() needs a true λ, but y was given by its mean and covariance. Compare "
                "mean(), median() or cdf() with a value of your own."
            )
        return self.truth


@dataclass(eq=False, repr=False, kw_only=True)
class EstimatorLaw(Estimator):
    """The law of λ̂ that `mle_distribution` returns.

    It has the methods of a frozen scipy.stats distribution, and `breakpoints`. `lam` is the true
    value, against which `underestimation`, `bias`, `median_bias` and `rmse` measure.
    It is None where y was given by its mean and covariance. Regressors can make `support` narrower
    than `parameter_space`, or for the adjusted estimator wider.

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
    def lam(self) -> float | None:
        return None if self.truth is None else float(self.truth)

    def point_masses(self) -> tuple[Result, Result]:
        """The probabilities that the estimate lies on the lower and on the upper of `bounds`.

        Without bounds they are those of the ends of `support`, which the adjusted score can reach.
        """
        if self.masses:
            return self.masses()
        if not any(masses := self.engine.end_masses()):
            return self.cdf(-math.inf), self.sf(math.inf)
        if self.digits:
            raise InputError("The mass at an end is a limit, found in doubles. Leave out digits.")
        return masses

    def _details(self) -> str:
        n, k = self.process.X.shape
        if self.process.has_block_effects:
            k = self.process.regressors.rank
        truth = "any normal y" if self.lam is None else f"λ = {self.lam}"
        text = f": {truth}, n = {n:,}, k = {k}"
        if self.process.adjusted:
            text += ", adjusted"
        if not self.process.lags_outcome:
            text += ", error model"
        if self.process.assumes_one_peak and self.method != "simulation":
            text += " (assumes one peak)"
        if self.balls:
            text += f", digits = {self.digits}, method = {self.method}"
        if self.bounds:
            text += ", bounds = ({:g}, {:g})".format(*self.bounds)
        return text
