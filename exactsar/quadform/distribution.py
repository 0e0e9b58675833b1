"""The interface that every distribution shares, built on its two log tails and its density."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, ndtri, ndtri_exp

from exactsar.base.checks import floats, probability, whole_number
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.seeds import generator
from exactsar.base.types import Array, Seed


def complement(log_p: Array) -> Array:
    """log(1 − p) from log p."""
    with np.errstate(divide="ignore"):
        return np.where(log_p < -math.log(2), np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def normal_score(log_lower: Any, log_upper: Any) -> Array:
    """Φ⁻¹ of the lower tail, from the smaller tail. It is nearly linear, so roots come fast."""
    score = np.where(log_lower < log_upper, ndtri_exp(log_lower), -ndtri_exp(log_upper))
    return np.nan_to_num(score, posinf=1e9, neginf=-1e9, nan=np.nan)


class Tails(ABC):
    """Both tails of a continuous law and their logarithms, each with relative accuracy."""

    @abstractmethod
    def support(self) -> tuple[Any, Any]:
        """The ends of the interval that holds all the probability."""

    @abstractmethod
    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """(logcdf, logsf) at a vector of points strictly inside the support."""

    def cdf(self, x: Any) -> Any:
        """The probability of a value at most x."""
        return np.exp(self._both_tails(x)[0])

    def sf(self, x: Any) -> Any:
        """The probability of a value above x. Use it for small upper tails, not 1 − cdf."""
        return np.exp(self._both_tails(x)[1])

    def logcdf(self, x: Any) -> Any:
        """The logarithm of `cdf`, which stays finite where `cdf` underflows."""
        return self._both_tails(x)[0][()]

    def logsf(self, x: Any) -> Any:
        """The logarithm of `sf`, which stays finite where `sf` underflows."""
        return self._both_tails(x)[1][()]

    def _both_tails(self, x: Any) -> tuple[Array, Array]:
        points = floats("x", x)
        low, high = self._ends()
        lower = np.where(points >= high, 0.0, np.where(points <= low, -np.inf, np.nan))
        upper = np.where(points >= high, -np.inf, np.where(points <= low, 0.0, np.nan))
        inside = (points > low) & (points < high)
        if inside.any():
            lower[inside], upper[inside] = self._log_tails(points[inside])
        return lower, upper

    def _ends(self) -> tuple[float, float]:
        low, high = self.support()
        return float(low), float(high)


class Distribution(Tails):
    """A frozen distribution in the manner of scipy.stats. Every method broadcasts.

    `method` is the method asked for, `digits` the number of digits (None for floats), and `exact`
    is False for a simulation or an approximation.
    """

    method: str = "auto"
    digits: int | None = None
    exact: bool = True

    @abstractmethod
    def _log_density(self, x: Array) -> Array:
        """The log density at a vector of points strictly inside the support."""

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def _moment_about(self, centre: float, order: int) -> float:
        """E (X − centre)^order."""

    @abstractmethod
    def _bulk(self) -> tuple[float, float]:
        """A rough centre inside the support and a rough spread, for searches to start from."""

    def pdf(self, x: Any) -> Any:
        """The density, which is infinite where it is unbounded."""
        return np.exp(self._log_pdf(x))

    def logpdf(self, x: Any) -> Any:
        """The logarithm of `pdf`."""
        return self._log_pdf(x)[()]

    def ppf(self, q: Any) -> Any:
        """The inverse of `cdf`."""
        return self._quantiles(ndtri(_probabilities(q)))[()]

    def isf(self, q: Any) -> Any:
        """The inverse of `sf`."""
        return self._quantiles(-ndtri(_probabilities(q)))[()]

    def median(self) -> Any:
        return self.ppf(0.5)

    def interval(self, confidence: Any = 0.95) -> tuple[Any, Any]:
        """The interval with equal tails that holds this much probability."""
        tail = (1 - probability("confidence", confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def mean(self) -> Any:
        return self.moment(1)

    def var(self) -> Any:
        return self._moment_about(self._moment_about(0.0, 1), 2)

    def std(self) -> Any:
        return math.sqrt(self.var())

    def moment(self, order: int) -> Any:
        """The moment about zero of the given order."""
        order = whole_number("order", order, 0)
        return self._moment_about(0.0, order) if order else 1.0

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Any:
        """Random draws in floats. `random_state` is a seed or a numpy Generator."""
        sizes: Any = () if size is None else size if np.iterable(size) else (size,)
        shape = tuple(whole_number("size", length, 0) for length in sizes)
        return self._draw(math.prod(shape), generator(random_state)).reshape(shape)[()]

    def _log_pdf(self, x: Any) -> Array:
        points = floats("x", x)
        low, high = self._ends()
        values = np.where(np.isnan(points), np.nan, -np.inf)
        inside = (points > low) & (points < high)
        if inside.any():
            values[inside] = self._log_density(points[inside])
        return values

    def _search_range(self, scores: Array) -> tuple[float, float]:
        """An interval that holds the quantiles with these normal scores."""
        return self._ends()

    def _quantiles(self, scores: Array) -> Array:
        low, high = self._ends()
        result = np.where(scores > 0, high, np.where(np.isnan(scores), np.nan, low))
        inner = np.isfinite(scores)
        if inner.any():
            result[inner] = self._solve(scores[inner])
        return result

    def _solve(self, targets: Array) -> Array:
        line = _Line(*self._search_range(targets), *self._bulk())

        def excess(t: Array, target: Array) -> Array:
            return normal_score(*self._both_tails(line(t))) - target

        # Walk outward from the centre in doubling steps until each target is passed.
        near, far = np.zeros_like(targets), np.zeros_like(targets)
        direction = np.where(excess(np.zeros(1), targets) > 0, -1.0, 1.0)
        open_ = np.arange(len(targets))
        step = line.first_step
        while open_.size and step < 1e4:
            near[open_] = far[open_]
            far[open_] += direction[open_] * step
            open_ = open_[direction[open_] * excess(far[open_], targets[open_]) < 0]
            step *= 2
        bracket = np.minimum(near, far), np.maximum(near, far)
        tolerances = {"xatol": 1e-15 * line.first_step, "fatol": 1e-15}
        found = find_root(excess, bracket, args=(targets,), tolerances=tolerances)
        if not found.success.all():
            raise PrecisionError("The search for a quantile did not converge. Try digits=20.")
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


def _probabilities(q: Any) -> Array:
    values = floats("q", q)
    outside = (values < 0) | (values > 1)
    if outside.any():
        raise InputError(f"q={values[outside].flat[0]:g} is not a probability. Give 0 ≤ q ≤ 1.")
    return values
