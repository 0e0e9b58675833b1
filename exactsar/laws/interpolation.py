"""A costly law at many points, from its values at a few.

With many terms, the normal score of the cdf and the logarithm of the density are smooth in z, even
at the breakpoints. Each is fitted by a rational function (Nakatsukasa, Sète and Trefethen, *The AAA
algorithm for rational approximation*). An error in the score is a relative one in both tails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Range
from exactsar.laws.engine_base import EstimatorEngine, Wrapper
from exactsar.quadform.distribution import LogTails, normal_score

# The estimated relative error that is accepted. The law's stated accuracy is 1e-10.
_TOLERANCE = 2e-11
# The fits aim below that, at the rounding in the values themselves.
_ROUNDING = 4e-15
# Nodes to start with, to add in each round, and at most. Fewer points than twice the first are
# all evaluated, since a fit would save little.
_FIRST_NODES, _NEW_NODES, _MOST_NODES = 15, 3, 96
# The bulk reaches this many spreads to each side, and its fit is checked at this many points.
_BULK_SPREADS, _BULK_POINTS = 9, 400
# Fewer quantiles than this cost less than the fit of the bulk.
_MANY_QUANTILES = 3
# A probability underflows beyond this logarithm, which then keeps its own relative accuracy.
_UNDERFLOW = 700


class Interpolant:
    """A function inside `ends`, fitted on the range of some ascending `points`.

    Its error estimate is the largest distance from the newest fit to those of the two rounds
    before, which had fewer nodes. Each round evaluates the function where that is worst.
    `sensitivity` is the relative error that a unit error in a value causes.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        sensitivity: Callable[[Array], Array],
        ends: Range,
        points: Array,
    ) -> None:
        self._function, self._sensitivity, self._ends = function, sensitivity, ends
        self._range = points[0], points[-1]
        self._known: dict[float, float] = {}
        self._fits: list[Callable[[Array], Array]] = []
        t = self._stretched(points)
        chebyshev = t[0] + np.ptp(t) * np.sin(np.linspace(0, np.pi / 2, _FIRST_NODES)) ** 2
        new = points[np.unique(np.abs(t - chebyshev[:, None]).argmin(axis=1))]
        while new.size and len(self._known) < _MOST_NODES:
            if not np.isfinite(self._evaluated(new)).all():
                self._fits.clear()
                break
            self._fit()
            new = self._worst(points)

    def __call__(self, z: Array) -> Array:
        """The fit where its error estimate holds, and the function itself elsewhere."""
        values, errors = self._estimate(z)
        direct = (errors > _TOLERANCE) | np.isin(z, list(self._known))
        values[direct] = self._evaluated(z[direct])
        return values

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
        from scipy.interpolate import AAA

        z, values = np.array(sorted(self._known.items())).T
        t = self._stretched(z)
        # The first nodes have no round before them, so two parts of them stand in.
        parts = [slice(None)] if self._fits else [slice(0, None, 2), slice(1, -1), slice(None)]
        fits = [AAA(t[part], values[part], rtol=_ROUNDING, clean_up=False) for part in parts]
        self._fits = [*self._fits, *fits][-3:]

    def _estimate(self, z: Array) -> tuple[Array, Array]:
        values, errors = np.zeros(len(z)), np.full(len(z), np.inf)
        inside = (z >= self._range[0]) & (z <= self._range[1])
        if self._fits and inside.any():
            with np.errstate(all="ignore"):
                *older, newest = (fit(self._stretched(z[inside])) for fit in self._fits)
                distances = np.abs(older - newest).max(axis=0) * self._sensitivity(newest)
            values[inside], errors[inside] = newest, np.nan_to_num(distances, nan=np.inf)
        return values, errors

    def _worst(self, points: Array) -> Array:
        """The next nodes: the worst point in each of the worst gaps between nodes."""
        errors = self._estimate(points)[1]
        errors[np.isin(points, list(self._known))] = 0
        order = np.argsort(-errors)[: np.count_nonzero(errors > _TOLERANCE)]
        gaps = np.searchsorted(sorted(self._known), points[order])
        return points[order[np.sort(np.unique(gaps, return_index=True)[1])[:_NEW_NODES]]]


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
