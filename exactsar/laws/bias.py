"""How far an estimator falls from the value that it estimates."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

from exactsar.base.types import Exact
from exactsar.quadform.distribution import Distribution


class Estimator(Distribution):
    """The law of an estimator, which knows the true value. With `digits`, all digits are right."""

    @property
    @abstractmethod
    def _truth(self) -> Exact: ...

    def underestimation(self) -> Any:
        """The probability that the estimate is at most the true value."""
        return self.cdf(self._truth)

    def bias(self) -> Any:
        """The mean less the true value."""
        if self._in_balls:
            return self._precisely("bias")
        return self._moment_about(float(self._truth), 1)

    def median_bias(self) -> Any:
        """The median less the true value."""
        if self._in_balls:
            return self._precisely("median bias")
        return 0.0 if self._is_median_unbiased() else float(self.median()) - float(self._truth)

    def rmse(self) -> Any:
        """The root of the mean squared distance from the true value."""
        if self._in_balls:
            return self._precisely("RMSE")
        return math.sqrt(self._moment_about(float(self._truth), 2))

    def _is_median_unbiased(self) -> bool:
        """Whether the median is known to be the true value, which no rounded number can show."""
        return False

    @property
    def _in_balls(self) -> bool:
        return hasattr(self, "enclosure")

    def _precisely(self, quantity: str) -> Any:
        from exactsar.laws.precise.ball_bias import error_measure

        return error_measure(self, quantity)
