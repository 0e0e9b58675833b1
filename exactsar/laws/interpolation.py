"""A costly law at many points, from its values at a few.

With many terms, the normal score of the cdf and the logarithm of the density are smooth in z, even
at the breakpoints. Each is fitted by a rational function (Nakatsukasa, Sète and Trefethen, *The AAA
algorithm for rational approximation*). An error in the score is a relative one in both tails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import log_ndtr

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Range
from exactsar.laws.engine_base import EstimatorEngine, Wrapper
from exactsar.quadform.distribution import LogTails, normal_score

Curve: TypeAlias = Callable[[Array], Array]
# The estimated relative error that is accepted. The law's stated accuracy is 1e-10.
_TOLERANCE = 2e-11
# A fit stops at this error on its nodes, a little above the rounding in the far tails.
_FIT = 2e-12
# No value is known better than this.
_ROUNDING = 1e-15
# Nodes to start with, to add in each round, and at most. Fewer points than twice the first are
# all evaluated, since a fit would save little.
_FIRST_NODES, _NEW_NODES, _MOST_NODES = 15, 2, 120
# The bulk reaches this many spreads to each side, and its fit is checked at this many points.
_BULK_SPREADS, _BULK_POINTS = 9, 400
# Fewer quantiles than this cost less than the fit of the bulk.
_MANY_QUANTILES = 3
# A probability underflows beyond this logarithm, which then keeps its own relative accuracy.
_UNDERFLOW = 700


class Interpolant:
    """A function inside `ends`, fitted on the range of some ascending `points`.

    The error estimate is the geometric mean of the distances from the newest fit to those of the
    two rounds before. Each round evaluates the function where that is worst. A fit that passes at
    every point must then predict the function itself at the points where it is least sure.
    `sensitivity` is the relative error that a unit error in a value causes.
    """

    def __init__(self, function: Curve, sensitivity: Curve, ends: Range, points: Array) -> None:
        self._function, self._sensitivity, self._ends = function, sensitivity, ends
        self._range = points[0], points[-1]
        self._known: dict[float, float] = {}
        self._fits: list[Curve] = []
        if not self._refine(points):
            self._fits.clear()

    def __call__(self, z: Array) -> Array:
        """The fit where its error estimate holds, and the function itself elsewhere."""
        values, distances = self._estimate(z)
        direct = (_mean(distances) > _TOLERANCE) | np.isin(z, list(self._known))
        values[direct] = self._evaluated(z[direct])
        return values

    def _refine(self, points: Array) -> bool:
        """Add nodes until the fit passes, and say whether it did."""
        t, first = np.unique(self._stretched(points), return_index=True)
        if len(points := points[first]) < _FIRST_NODES:
            return False
        chebyshev = t[0] + np.ptp(t) * np.sin(np.linspace(0, np.pi / 2, _FIRST_NODES)) ** 2
        new = points[np.unique(np.abs(t - chebyshev[:, None]).argmin(axis=1))]
        # Points that crowd together can leave too few first nodes.
        if len(new) < _FIRST_NODES / 2:
            new = points[np.linspace(0, len(t) - 1, _FIRST_NODES).astype(int)]
        while np.isfinite(self._evaluated(new)).all() and len(self._known) < _MOST_NODES:
            points = np.setdiff1d(points, new)
            if not points.size:
                break
            self._fit()
            values, distances = self._estimate(points)
            passes = _mean(distances).max() <= _TOLERANCE
            worst = self._worst(points, distances.max(axis=0) if passes else _mean(distances))
            new = points[worst]
            if passes:
                misses = np.abs(self._evaluated(new) - values[worst])
                if np.all(misses * self._sensitivity(values[worst]) <= _TOLERANCE):
                    return True
        return False

    def _evaluated(self, z: Array) -> Array:
        if new := sorted(set(z.tolist()) - self._known.keys()):
            self._known.update(zip(new, self._function(np.array(new)).tolist(), strict=True))
        return np.array([self._known[point] for point in z.tolist()])

    def _stretched(self, z: Array) -> Array:
        """The law has a logarithmic singularity at each finite end. This sends those away."""
        sides = zip((1, -1), self._ends, strict=True)
        logs = [sign * np.log(np.abs(z - end)) for sign, end in sides if math.isfinite(end)]
        return np.sum(logs, axis=0) if logs else z

    def _fit(self) -> None:
        z, values = np.array(sorted(self._known.items())).T
        data = np.array([self._stretched(z), values, self._sensitivity(values)])
        # The first nodes have no round before them, so two parts of them stand in.
        with np.errstate(all="ignore"):
            earlier = self._fits[1:] or [_rational(*data[:, part]) for part in np.s_[::2, 1:-1]]
            self._fits = [*earlier, _rational(*data)]

    def _estimate(self, z: Array) -> tuple[Array, Array]:
        """The newest fit, and a row of relative distances from it for each earlier one."""
        values, distances = np.zeros(len(z)), np.full((2, len(z)), np.inf)
        inside = (z >= self._range[0]) & (z <= self._range[1])
        if self._fits and inside.any():
            with np.errstate(all="ignore"):
                *earlier, newest = (fit(self._stretched(z[inside])) for fit in self._fits)
                found = np.abs(earlier - newest) * self._sensitivity(newest)
            values[inside], distances[:, inside] = newest, np.where(np.isnan(found), np.inf, found)
        return values, distances

    def _worst(self, points: Array, errors: Array) -> Array:
        """The places of the worst point in each of the worst gaps between nodes."""
        order = np.argsort(-errors)
        gaps = np.searchsorted(sorted(self._known), points[order])
        return order[np.sort(np.unique(gaps, return_index=True)[1])[:_NEW_NODES]]


def _mean(distances: Array) -> Array:
    """A fit can have a false pole between its nodes, which would rule the arithmetic mean."""
    return np.asarray(np.sqrt(np.maximum(distances, _ROUNDING)).prod(axis=0))


def _rational(t: Array, values: Array, weights: Array) -> Curve:
    """The AAA fit with weights. scipy's has none, and so fits the rounding in the far tails."""
    is_support = np.zeros(len(t), dtype=bool)
    fitted, shares = np.full(len(t), values.mean()), np.ones(1)
    while 2 * is_support.sum() < len(t) - 1 or not is_support.any():
        errors = np.where(is_support, -1, np.abs(values - fitted) * weights)
        if is_support.any() and errors.max() < _FIT:
            break
        is_support[errors.argmax()] = True
        rest, held = ~is_support, values[is_support]
        cauchy = 1 / (t[rest, None] - t[is_support])
        loewner = (values[rest, None] - held) * cauchy * weights[rest, None]
        sizes = np.maximum(np.linalg.norm(loewner, axis=0), _ROUNDING)
        shares = np.linalg.svd(loewner / sizes)[2][-1] / sizes
        fitted[rest] = cauchy @ (shares * held) / (cauchy @ shares)

    def fit(x: Array) -> Array:
        terms = shares / (x[:, None] - t[is_support])
        return np.asarray(terms @ values[is_support] / terms.sum(axis=1))

    return fit


class Interpolated(Wrapper):
    """An engine that pays for few of the points of a grid, a moment or many quantiles.

    A result never depends on earlier calls.
    """

    def log_tails(self, z: Array) -> LogTails:
        if len(points := np.unique(z)) < 2 * _FIRST_NODES:
            return self.inner.log_tails(z)
        return _tails(_scores(self.inner, points)(z))

    def log_density(self, z: Array) -> Array:
        if len(points := np.unique(z)) < 2 * _FIRST_NODES:
            return self.inner.log_density(z)
        return Interpolant(self.inner.log_density, _of_logarithm, self.ends(), points)(z)

    def solve(self, targets: Array) -> Array:
        return (self.inner if len(targets) < _MANY_QUANTILES else self._in_bulk).solve(targets)

    def moment_within(self, bounds: Range, centre: float, order: int) -> float:
        return self._in_bulk.moment_within(bounds, centre, order)

    @cached_property
    def _in_bulk(self) -> EstimatorEngine:
        (low, high), (centre, spread) = self.exact_range, self.bulk()
        reach = _BULK_SPREADS * spread
        points = np.linspace(max(low, centre - reach), min(high, centre + reach), _BULK_POINTS)
        try:
            return _Fitted(self.inner, _scores(self.inner, points[1:-1]))
        except PrecisionError:
            return self.inner


class _Fitted(Wrapper):
    def __init__(self, inner: EstimatorEngine, scores: Interpolant) -> None:
        super().__init__(inner)
        self._scores = scores

    def log_tails(self, z: Array) -> LogTails:
        return _tails(self._scores(z))


def _scores(engine: EstimatorEngine, points: Array) -> Interpolant:
    def scores(z: Array) -> Array:
        lower, upper = engine.log_tails(z)
        is_sure = np.isinf(np.minimum(lower, upper))
        found = normal_score(lower, upper)
        return np.where(is_sure, np.copysign(np.inf, found), found)

    return Interpolant(scores, _of_score, engine.ends(), points)


def _tails(scores: Array) -> LogTails:
    return log_ndtr(scores), log_ndtr(-scores)


def _of_logarithm(logs: Array) -> Array:
    return np.asarray(1 / np.maximum(1, np.abs(logs) / _UNDERFLOW))


def _of_score(scores: Array) -> Array:
    """By Mills's ratio, a tail's logarithm has a slope below |score| + 1."""
    return np.asarray((np.abs(scores) + 1) * _of_logarithm(scores**2 / 2))
