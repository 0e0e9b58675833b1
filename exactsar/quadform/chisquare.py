"""The law of a weighted sum of independent χ² variables."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from exactsar.base.checks import choice, finite
from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.quadform import contour
from exactsar.quadform.distribution import Distribution
from exactsar.quadform.saddle import CancellationError

_METHODS = ("auto", "contour", "zonal", "closed-form")


class ChiSquareSum(Distribution):
    """The law of Σ coefficients_j · χ²(df_j, noncentrality_j), with coefficients of any sign.

    `df` and `noncentrality` are one number, or one per coefficient. Both tails have a relative
    error of at most 1e-10. With `digits`, results are mpmath numbers with all digits right.

    >>> law = ChiSquareSum([2, -1], df=2)
    >>> print(f"{law.sf(200):.10e}  {2 / 3 * math.exp(-50):.10e}")
    1.2858332320e-22  1.2858332320e-22

    Past 1e-308 a tail underflows to zero. Its logarithm does not:

    >>> print(law.sf(4000), f"{law.logsf(4000):.7f}")
    0.0 -1000.4054651
    """

    # The terms before those with equal coefficients are added up, which rounds.
    _given: tuple[Array, Array, Array] | None = None

    def __new__(
        cls,
        coefficients: Any = (),
        df: Any = 1,
        noncentrality: Any = 0,
        *,
        digits: int | None = None,
        method: str = "auto",
    ) -> ChiSquareSum:
        if cls is ChiSquareSum and (digits is not None or method in ("zonal", "closed-form")):
            from exactsar.quadform.precise.ball_sum import PreciseChiSquareSum

            return super().__new__(PreciseChiSquareSum)
        return super().__new__(cls)

    def __init__(
        self,
        coefficients: Any,
        df: Any = 1,
        noncentrality: Any = 0,
        *,
        digits: int | None = None,
        method: str = "auto",
    ) -> None:
        self.method, self.digits = choice("method", method, _METHODS), digits
        d = term_values("coefficients", coefficients, None)
        nu, delta = (
            term_values("df", df, len(d)),
            term_values("noncentrality", noncentrality, len(d)),
        )
        if np.any(nu < 0) or np.any(delta < 0) or np.any((nu == 0) & (delta > 0)):
            raise InputError(
                "df must be positive and noncentrality must not be negative, but "
                f"df={df!r} and noncentrality={noncentrality!r}."
            )
        present = (d != 0) & (nu > 0)
        if not present.any():
            raise InputError(
                "The sum is always zero. Give a non-zero coefficient with positive df."
            )
        self._given = d[present], nu[present], delta[present]
        self._d, which = np.unique(d[present], return_inverse=True)
        self._df, self._delta = np.bincount(which, nu[present]), np.bincount(which, delta[present])

    def __repr__(self) -> str:
        return (
            f"ChiSquareSum({self._d.tolist()}, df={self._df.tolist()}, "
            f"noncentrality={self._delta.tolist()})"
        )

    def support(self) -> tuple[Any, Any]:
        return (-math.inf if self._d[0] < 0 else 0.0, math.inf if self._d[-1] > 0 else 0.0)

    def _batch(self, x: Array) -> tuple[Array, Array, Array, Array]:
        return np.broadcast_to(self._d, (len(x), len(self._d))), self._df, self._delta, x

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        try:
            return contour.log_tails(*self._batch(x), strict=True)
        except CancellationError:
            law, points = self._in_balls(), _fractions(x)
            return law.logcdf(points), law.logsf(points)

    def _log_density(self, x: Array) -> Array:
        bounded = (x != 0) | (self._df.sum() > 2)
        values = np.full(len(x), np.inf)
        try:
            values[bounded] = contour.log_density(*self._batch(x[bounded]), strict=True)
        except CancellationError:
            values[bounded] = self._in_balls().logpdf(_fractions(x[bounded]))
        return values

    def _in_balls(self) -> ChiSquareSum:
        """The same law, with results rounded to floats from as many digits as they need."""
        from exactsar.quadform.precise.ball_sum import PreciseChiSquareSum

        return PreciseChiSquareSum(
            *map(_fractions, self._given or (self._d, self._df, self._delta))
        )

    def _log_pdf(self, x: Any) -> Array:
        values = super()._log_pdf(x)
        total = self._df.sum()
        if 0 in self._ends() and total <= 2:
            # At the end of its support a one-sided sum has the density's limit, as scipy's χ² has.
            limit = -(self._df @ np.log(2 * np.abs(self._d)) + self._delta.sum()) / 2
            values[np.asarray(x) == 0] = limit if total == 2 else np.inf
        return values

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        terms = zip(self._d, self._df, self._delta, strict=True)
        return np.asarray(sum(d * rng.noncentral_chisquare(nu, nc, count) for d, nu, nc in terms))

    def _cumulant(self, order: int) -> float:
        powers = self._d**order @ (self._df + order * self._delta)
        return float(2 ** (order - 1) * math.factorial(order - 1) * powers)

    def _moment_about(self, centre: float, order: int) -> float:
        cumulants = [self._cumulant(1) - centre, *map(self._cumulant, range(2, order + 1))]
        moments = [1.0]
        for k in range(order):
            moments.append(
                sum(math.comb(k, j) * cumulants[j] * moments[k - j] for j in range(k + 1))
            )
        return moments[-1]

    def _bulk(self) -> tuple[float, float]:
        size = float(np.abs(self._d).max())
        variance = 2 * (self._d / size) ** 2 @ (self._df + 2 * self._delta)
        return self._cumulant(1), size * math.sqrt(variance)


def _fractions(values: Array) -> list[Fraction]:
    """The floats themselves. Balls would read each as the decimal that it prints as."""
    return [Fraction(value) for value in values.tolist()]


def term_values(name: str, values: Any, count: int | None) -> Array:
    """One finite number for each of `count` terms, or any number of them if `count` is None."""
    array = np.atleast_1d(finite(name, values))
    if array.ndim != 1 or not array.size or (count and len(array) not in (1, count)):
        wanted = f"one number or a list of {count}" if count else "a list of numbers"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    return np.broadcast_to(array, count or len(array))
