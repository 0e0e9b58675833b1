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
        """The ascending points at which the cdf is not analytic and changes its form.

        Returns
        -------
        tuple of float
            It is empty if one formula holds throughout.

        Examples
        --------
        >>> import exactsar as es
        >>> law = es.mle_distribution(es.families.groups([2, 3, 4]), 0.3)
        >>> [round(float(z), 6) for z in law.breakpoints()]
        [-0.840732, -0.6535]
        """
        return self._arithmetic.breakpoints()

    def underestimation(self) -> Result:
        """The probability that the estimate is at most the true value.

        Returns
        -------
        float
            `cdf` at the true value.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.mle_distribution(es.families.groups([6], 5), 0.3).underestimation():.6f}")
        0.561929
        """
        return self.cdf(self._true_value("underestimation"))

    def bias(self) -> Result:
        """The mean less the true value.

        Returns
        -------
        float
            It is negative if the estimate is too low on average.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.mle_distribution(es.families.groups([6], 5), 0.3).bias():.6f}")
        -0.090861
        """
        return self._arithmetic.error_measure("bias", self._true_value("bias"))

    def median_bias(self) -> Result:
        """The median less the true value.

        Returns
        -------
        float
            It is negative if the estimate is too low more often than not.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.mle_distribution(es.families.groups([6], 5), 0.3).median_bias():.6f}")
        -0.035304
        """
        return self._arithmetic.error_measure("median bias", self._true_value("median_bias"))

    def rmse(self) -> Result:
        """The root of the mean squared distance from the true value.

        Returns
        -------
        float
            Its square is the variance plus the squared bias.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.mle_distribution(es.families.groups([6], 5), 0.3).rmse():.6f}")
        0.294115
        """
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

    It has the methods of a frozen scipy.stats distribution, and `breakpoints`. `underestimation`,
    `bias`, `median_bias` and `rmse` measure against the true value, `lam`.

    Attributes
    ----------
    parameter_space : tuple of float
        That of W. Regressors can make `support` narrower, or for the adjusted estimator wider.
    bounds : tuple of float or None
        The range that the estimator searches, if one was given.
    method : str
        The method that was asked for.
    exact : bool
        False for a simulation or an approximation.

    Examples
    --------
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
        """The true λ. It is None where y was given by its mean and covariance."""
        return None if self.truth is None else float(self.truth)

    def point_masses(self) -> tuple[Result, Result]:
        """The probabilities that the estimate lies on the lower and on the upper of `bounds`.

        Without bounds they are those of the ends of `support`, which the adjusted score can reach.

        Returns
        -------
        lower, upper : float
            The probability on each.

        Examples
        --------
        >>> import exactsar as es
        >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3, bounds=(0, 0.5))
        >>> print("{:.6f} {:.6f}".format(*law.point_masses()))
        0.180956 0.097490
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
