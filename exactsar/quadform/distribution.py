"""A law in double precision: all that follows from its two log tails and its density."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, ndtri, ndtri_exp

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, ArrayLike, Range
from exactsar.quadform import expectation
from exactsar.quadform.expectation import Function

Tail: TypeAlias = Literal["cdf", "sf", "logcdf", "logsf"]
Pointwise: TypeAlias = Literal[Tail, "pdf", "logpdf", "ppf", "isf"]
ErrorMeasure: TypeAlias = Literal["bias", "median bias", "RMSE"]
# A float, or with `digits` an mpmath number; an array of them where the argument is one.
Result: TypeAlias = Any
# logcdf and logsf.
LogTails: TypeAlias = tuple[Array, Array]

# Stands for an infinite normal score, which a root finder could not interpolate.
_LARGEST_SCORE = 1e9
# A step this long on a `_Line` has passed every float.
_LONGEST_STEP = 1e4
# In spreads from the centre, where an integral over the law is cut.
_CUTS = np.array([-30, -9, -3, 0, 3, 9, 30])
# The quantiles of a normal law at its mean, and one standard deviation to each side.
BULK_QUANTILES = (0.16, 0.5, 0.84)


def complement(log_p: Array) -> Array:
    """log(1 − p) from log p."""
    with np.errstate(divide="ignore"):
        return np.where(log_p < -math.log(2), np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def normal_score(log_lower: Array | float, log_upper: Array | float) -> Array:
    """Φ⁻¹ of the lower tail, from the smaller tail. It is nearly linear, so roots come fast."""
    score = np.where(log_lower < log_upper, ndtri_exp(log_lower), -ndtri_exp(log_upper))
    return np.nan_to_num(score, posinf=_LARGEST_SCORE, neginf=-_LARGEST_SCORE, nan=np.nan)


def tails_anywhere(x: ArrayLike, ends: Range, log_tails: Callable[[Array], LogTails]) -> LogTails:
    """Both log tails at any points, from a function for a vector strictly inside `ends`."""
    points, (low, high) = floats("x", x), ends
    lower = np.where(points >= high, 0.0, np.where(points <= low, -np.inf, np.nan))
    upper = np.where(points >= high, -np.inf, np.where(points <= low, 0.0, np.nan))
    inside = (points > low) & (points < high)
    if inside.any():
        lower[inside], upper[inside] = log_tails(points[inside])
    return lower, upper


def pick_tail(quantity: Tail, logs: LogTails) -> Result:
    log = logs[quantity.endswith("sf")]
    return log[()] if quantity.startswith("log") else np.exp(log)


def moment_from(cumulants: Sequence[Result]) -> Result:
    """The moment whose order is the number of cumulants, in their own arithmetic."""
    moments: list[Result] = [1]
    for k in range(len(cumulants)):
        moments.append(sum(math.comb(k, j) * cumulants[j] * moments[k - j] for j in range(k + 1)))
    return moments[-1]


class Engine(ABC):
    """What computes a law in doubles. `BallEngine` answers the same questions to any digits."""

    # Whether the median is known to be the true value, which no rounded number can show.
    is_median_unbiased = False

    @abstractmethod
    def ends(self) -> Range:
        """The support, or a wider interval if the support is costly to find."""

    @abstractmethod
    def log_tails(self, x: Array) -> LogTails:
        """At a vector of points strictly inside the ends."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """At a vector of points strictly inside the ends."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def moment_about(self, centre: float, order: int) -> float:
        """E (X − centre)^order."""

    @abstractmethod
    def bulk(self) -> tuple[float, float]:
        """A rough centre inside the support and a rough spread, for searches to start from."""

    def support(self) -> Range:
        return self.ends()

    def breakpoints(self) -> tuple[float, ...]:
        return ()

    def kinks(self) -> Array | None:
        """The breakpoints, or None if the law is too smooth at them for quadrature to notice."""
        return None

    def expect(self, f: Function) -> float:
        return self.expect_within(self.ends(), f)

    def expect_within(self, bounds: Range, f: Function) -> float:
        """The mean of f, for the variable clipped to the bounds."""
        (centre, spread), kinks = self.bulk(), self.kinks()
        low, high = np.clip(self.ends(), *bounds).tolist()
        masses = self._masses_beyond(low, high)
        on_ends = expectation.mean_over(f, np.array([low, high]), masses)
        if low == high:
            return float(f(low))
        centre = min(max(centre, low), high)
        cuts = np.append(centre + spread * _CUTS, [] if kinks is None else kinks)
        edges = np.unique([low, high, *cuts[(cuts > low) & (cuts < high)]])
        return on_ends + expectation.integral(f, self.log_pdf, edges, centre, 1 - masses.sum())

    def _masses_beyond(self, low: float, high: float) -> Array:
        """The probabilities that clipping moves to each of two points of the support."""
        lower, upper = self.both_tails([low, high])
        return np.exp([lower[0], upper[1]])

    def require_known(self, x: Array) -> None:  # noqa: B027
        """Raise if the law does not hold at all of these points."""

    def at(self, quantity: Pointwise, x: ArrayLike) -> Result:
        if quantity == "ppf" or quantity == "isf":
            return self._quantiles(ndtri(_probabilities(x)) * (1 if quantity == "ppf" else -1))[()]
        if quantity == "pdf" or quantity == "logpdf":
            return np.exp(self.log_pdf(x)) if quantity == "pdf" else self.log_pdf(x)[()]
        return pick_tail(quantity, self.both_tails(x))

    def moment(self, order: int) -> float:
        return self.moment_about(0.0, order) if order else 1.0

    def var(self) -> float:
        return self.moment_about(self.moment(1), 2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def error_measure(self, quantity: ErrorMeasure, truth: Result) -> float:
        if quantity == "bias":
            return self.moment_about(float(truth), 1)
        if quantity == "RMSE":
            return math.sqrt(self.moment_about(float(truth), 2))
        return 0.0 if self.is_median_unbiased else float(self.at("ppf", 0.5)) - float(truth)

    def both_tails(self, x: ArrayLike) -> LogTails:
        def log_tails(inside: Array) -> LogTails:
            self.require_known(inside)
            return self.log_tails(inside)

        return tails_anywhere(x, self.ends(), log_tails)

    def log_pdf(self, x: ArrayLike) -> Array:
        points, (low, high) = floats("x", x), self.ends()
        values = np.where(np.isnan(points), np.nan, -np.inf)
        inside = (points > low) & (points < high)
        if inside.any():
            self.require_known(points[inside])
            values[inside] = self.log_density(points[inside])
        return values

    def _search_range(self, scores: Array) -> Range:
        """An interval that holds the quantiles with these normal scores."""
        return self.ends()

    def _quantiles(self, scores: Array) -> Array:
        low, high = self.ends()
        result = np.where(scores > 0, high, np.where(np.isnan(scores), np.nan, low))
        inner = np.isfinite(scores)
        if inner.any():
            result[inner] = self.solve(scores[inner])
        return result

    def solve(self, targets: Array) -> Array:
        """The quantiles that have these finite normal scores."""
        line = _Line(*self._search_range(targets), *self.bulk())

        def excess(t: Array, target: Array) -> Array:
            return normal_score(*self.both_tails(line(t))) - target

        # Walk outward from the centre in doubling steps until each target is passed.
        near, far = np.zeros_like(targets), np.zeros_like(targets)
        direction = np.where(excess(np.zeros(1), targets) > 0, -1.0, 1.0)
        open_ = np.arange(len(targets))
        step = line.first_step
        while open_.size and step < _LONGEST_STEP:
            near[open_] = far[open_]
            far[open_] += direction[open_] * step
            open_ = open_[direction[open_] * excess(far[open_], targets[open_]) < 0]
            step *= 2
        bracket = np.minimum(near, far), np.maximum(near, far)
        tolerances = {"xatol": 1e-15 * line.first_step, "fatol": 1e-15}
        found = find_root(excess, bracket, args=(targets,), tolerances=tolerances)
        if not found.success.all():
            raise PrecisionError(
                "The search for a quantile did not converge.", advice="Try digits=20."
            )
        return line(found.x)


class _Line:
    """An increasing map from the real line onto (low, high), with zero at the centre."""

    def __init__(self, low: float, high: float, centre: float, spread: float) -> None:
        if not low < centre < high:
            reach = min(spread, (high - low) / 2)
            centre = low + reach if centre <= low else high - reach
        self.low, self.high, self.centre, self.spread = low, high, centre, spread
        room = min(centre - low, high - centre)
        self.first_step = min(1.0, spread / room) if math.isfinite(room) else 1.0

    def __call__(self, t: Array) -> Array:
        low, high, centre = self.low, self.high, self.centre
        with np.errstate(over="ignore"):
            if math.isinf(low) and math.isinf(high):
                return centre + self.spread * np.sinh(t)
            if math.isinf(high):
                return low + (centre - low) * np.exp(t)
            if math.isinf(low):
                return high - (high - centre) * np.exp(-t)
        t = t + math.log((centre - low) / (high - centre))
        return np.where(t < 0, low + (high - low) * expit(t), high - (high - low) * expit(-t))


def _probabilities(q: ArrayLike) -> Array:
    values = floats("q", q)
    outside = (values < 0) | (values > 1)
    if outside.any():
        raise InputError(f"q={values[outside].flat[0]:g} is not a probability. Give 0 ≤ q ≤ 1.")
    return values
