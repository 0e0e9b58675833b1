"""The law of a weighted sum of independent χ² variables."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from exactsar.base.checks import choice, finite
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.base.stored import stored
from exactsar.base.types import Array, ArrayLike, Range, Real
from exactsar.quadform import contour
from exactsar.quadform.distribution import Engine, LogTails, Result, moment_from
from exactsar.quadform.frozen import Distribution
from exactsar.quadform.saddle import CancellationError

if TYPE_CHECKING:
    from exactsar.quadform.precise.ball_sum import SumBalls

ExactMethod: TypeAlias = Literal["auto", "contour", "zonal", "closed-form"]
# These methods run in balls even without `digits`.
ONLY_IN_BALLS = ("zonal", "closed-form")


@documented
class ChiSquareSum(Distribution):
    """The law of Σ coefficients_j · χ²(df_j, noncentrality_j), with coefficients of any sign.

    It has the methods of a frozen scipy.stats distribution. Both tails have a relative error of at
    most 1e-10.

    Parameters
    ----------
    coefficients : array_like
        One for each independent term.
    df : float or array_like
        The degrees of freedom: one number, or one per coefficient.
    noncentrality : float or array_like
        As in `scipy.stats.ncx2`: one number, or one per coefficient.
    digits
    method : {"auto", "contour", "zonal", "closed-form"}
        The route to the result. All are exact.

    Examples
    --------
    >>> law = ChiSquareSum([2, -1], df=2)
    >>> print(f"{law.sf(200):.10e}  {2 / 3 * math.exp(-50):.10e}")
    1.2858332320e-22  1.2858332320e-22

    Past 1e-308 a tail underflows to zero. Its logarithm does not:

    >>> print(law.sf(4000), f"{law.logsf(4000):.7f}")
    0.0 -1000.4054651

    >>> import mpmath
    >>> mpmath.nstr(ChiSquareSum([2, -1], df=2, digits=30).sf(0), 30)
    '0.666666666666666666666666666667'
    """

    engine: SumEngine

    def __init__(
        self,
        coefficients: ArrayLike | Real = (),
        df: ArrayLike | Real = 1,
        noncentrality: ArrayLike | Real = 0,
        *,
        digits: int | None = None,
        method: ExactMethod = "auto",
    ) -> None:
        choice("method", method, get_args(ExactMethod))
        engine, balls = SumEngine(coefficients, df, noncentrality), None
        columns: Result = [column.tolist() for column in engine.given]
        if digits is not None or method in ONLY_IN_BALLS:
            from exactsar.quadform.precise.ball_sum import SumBalls

            balls = SumBalls(engine, [coefficients, df, noncentrality], digits, method)
            columns = balls.columns
        terms = dict(zip(("coefficients", "df", "noncentrality"), columns, strict=True))
        recipe = stored("chi-square sum", **terms, digits=digits, method=method)
        super().__init__(engine=engine, balls=balls, recipe=recipe, method=method)

    def __repr__(self) -> str:
        terms = self.engine
        text = f"{terms.d.tolist()}, df={terms.df.tolist()}, noncentrality={terms.delta.tolist()}"
        if self.balls:
            text += f", digits={self.digits}, method={self.method!r}"
        return f"ChiSquareSum({text})"

    def __setstate__(self, old: dict[str, Result]) -> None:
        """Version 1 pickles name this class, and hold its attributes."""
        terms = old.get("_given") or (old["_d"], old["_df"], old["_delta"])
        vars(self).update(vars(ChiSquareSum(*terms, method=old["method"])))


class SumEngine(Engine):
    """Σ d_j χ²(df_j, delta_j) in doubles, with each d_j distinct and in ascending order."""

    def __init__(
        self, coefficients: ArrayLike | Real, df: ArrayLike | Real, noncentrality: ArrayLike | Real
    ) -> None:
        d = term_values("coefficients", coefficients, None)
        nu = term_values("df", df, len(d))
        delta = term_values("noncentrality", noncentrality, len(d))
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
        # The terms before those with equal coefficients are added up, which rounds.
        self.given = d[present], nu[present], delta[present]
        self.d, which = np.unique(d[present], return_inverse=True)
        self.df, self.delta = np.bincount(which, nu[present]), np.bincount(which, delta[present])

    def ends(self) -> Range:
        return (-math.inf if self.d[0] < 0 else 0.0, math.inf if self.d[-1] > 0 else 0.0)

    def kinks(self) -> Array:
        return np.zeros(1)

    def _batch(self, x: Array) -> tuple[Array, Array, Array, Array]:
        return np.broadcast_to(self.d, (len(x), len(self.d))), self.df, self.delta, x

    def log_tails(self, x: Array) -> LogTails:
        try:
            return contour.log_tails(*self._batch(x), strict=True)
        except CancellationError:
            law, points = self._in_balls(), _fractions(x)
            return law.at("logcdf", points), law.at("logsf", points)

    def log_density(self, x: Array) -> Array:
        bounded = (x != 0) | (self.df.sum() > 2)
        values = np.full(len(x), np.inf)
        try:
            values[bounded] = contour.log_density(*self._batch(x[bounded]), strict=True)
        except CancellationError:
            values[bounded] = self._in_balls().at("logpdf", _fractions(x[bounded]))
        return values

    def _in_balls(self) -> SumBalls:
        """The same law, with results rounded to floats from as many digits as they need."""
        from exactsar.quadform.precise.ball_sum import SumBalls

        return SumBalls(self, [_fractions(column) for column in self.given], None, "auto")

    def log_pdf(self, x: ArrayLike) -> Array:
        values = super().log_pdf(x)
        total = self.df.sum()
        if 0 in self.ends() and total <= 2:
            # At the end of its support a one-sided sum has the density's limit, as scipy's χ² has.
            limit = -(self.df @ np.log(2 * np.abs(self.d)) + self.delta.sum()) / 2
            values[np.asarray(x) == 0] = limit if total == 2 else np.inf
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        terms = zip(self.d, self.df, self.delta, strict=True)
        return np.asarray(sum(d * rng.noncentral_chisquare(nu, nc, count) for d, nu, nc in terms))

    def _cumulant(self, order: int) -> float:
        powers = self.d**order @ (self.df + order * self.delta)
        return float(2 ** (order - 1) * math.factorial(order - 1) * powers)

    def moment_about(self, centre: float, order: int) -> float:
        cumulants = [self._cumulant(1) - centre, *map(self._cumulant, range(2, order + 1))]
        return float(moment_from(cumulants))

    def bulk(self) -> tuple[float, float]:
        size = float(np.abs(self.d).max())
        variance = 2 * (self.d / size) ** 2 @ (self.df + 2 * self.delta)
        return self._cumulant(1), size * math.sqrt(variance)


def _fractions(values: Array) -> list[Fraction]:
    """The floats themselves. Balls would read each as the decimal that it prints as."""
    return [Fraction(value) for value in values.tolist()]


def term_values(name: str, values: ArrayLike | Real, count: int | None) -> Array:
    """One finite number for each of `count` terms, or any number of them if `count` is None."""
    array = np.atleast_1d(finite(name, values))
    if array.ndim != 1 or not array.size or (count and len(array) not in (1, count)):
        wanted = f"one number or a list of {count}" if count else "a list of numbers"
        raise InputError(f"{name} must be {wanted}, but has shape {array.shape}.")
    return np.broadcast_to(array, count or len(array))
