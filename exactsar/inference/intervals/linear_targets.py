"""Intervals for targets ψ = c(λ)'β, such as coefficients and impacts, from one curve p(λ₀).

At a given λ₀ least squares gives an estimate m and its standard error s. At the true values
(m − ψ)/s is Student's t, and independent of p(λ₀). So their normal scores z₂ and z₁ are
independent standard normals. See docs/intervals.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline
from scipy.optimize import brentq
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from exactsar.base.errors import IntervalWarning, PrecisionError, warn
from exactsar.base.types import Array
from exactsar.estimation.likelihood import Likelihood
from exactsar.inference.intervals.score_spline import ScoreSpline, checked_spline, too_abrupt

# c(λ), with a row for each target.
Combination: TypeAlias = Callable[[float], Array]

# m and log s are interpolated from nodes this far apart on the line, to this share of s.
_NODE_GAP, _DEGREE, _DOUBT = 0.8, 7, 1e-3
# At a pole m and s are scaled by this much, and an end beyond its square root is unbounded.
_POLE = 1e100
# Over the last unit of the line s grows by e if there is a pole, and otherwise hardly at all.
_POLE_GROWTH = 1.6
# The guaranteed region's edge is sought in this many parts of each cell.
_PARTS = 16
# Newton's method stops after a step from this near, in normal scores. The rest is its square.
_CLOSE, _MOST_STEPS = 5e-3, 100
# A cell with less than this share of a tail does not move an end.
_SLIGHT = 1e-7
# Below this cosine, two values of a row of c are opposite but for rounding.
_OPPOSITE = 1e-12 - 1


class Ends(NamedTuple):
    """For each target, its interval and the two-sided p-value for ψ = 0."""

    low: Array
    high: Array
    pvalue: Array


def radius(level: float) -> float:
    """That of the circle which holds two standard normals with this probability."""
    return math.sqrt(-2 * math.log1p(-level))


def degrees_of_freedom(likelihood: Likelihood) -> int:
    return likelihood.filter.n - likelihood.regressors.rank


def least_squares(likelihood: Likelihood, lam: Array, c: Array) -> tuple[Array, Array]:
    """m and s for each row of c, with λ taken as known."""
    y, effects, Q, R = likelihood.regression(lam)
    within = effects.project(y)
    along = Q.T @ within
    sigma = np.linalg.norm(within - Q @ along) / math.sqrt(degrees_of_freedom(likelihood))
    u = scipy.linalg.solve_triangular(R, c.T, trans="T", check_finite=False)
    return along @ u, sigma * np.linalg.norm(u, axis=0)


def symmetric(estimate: Array, error: Array, level: float, df: float = math.inf) -> Ends:
    """Student's intervals, which with no `df` are Wald's."""
    reach = -stdtrit(df, (1 - level) / 2) * error
    return Ends(estimate - reach, estimate + reach, 2 * stdtr(df, -np.abs(estimate) / error))


class _NewZeroError(Exception):
    """A node showed one more zero of a target's c, so the nodes before it are out of date."""


class _Zeros:
    """The λ at which a row of c passes through zero. Unless they are divided out, log s has poles.

    An indirect impact has one at λ = 0. On a directed network, any impact can have others.
    """

    def __init__(self, c: Combination, vanish: Array) -> None:
        self._c, self._count = c, len(vanish)
        self.found = [(int(row), 0.0) for row in np.flatnonzero(vanish)]
        self._seen: dict[float, Array] = {}

    def factor(self, lam: Array) -> Array:
        factor = np.ones((len(lam), self._count))
        for row, zero in self.found:
            factor[:, row] *= lam - zero
        return factor

    def divided(self, lam: float) -> Array:
        if lam not in self._seen:
            self._seen[lam] = self._c(lam)
        return np.asarray(self._seen[lam] / self.factor(np.array([lam])).T)

    def find_beside(self, lam: float, nodes: Iterable[float]) -> bool:
        """Whether a row points the opposite way at the nearest node on either side."""
        known, ordered = len(self.found), sorted({*nodes, lam})
        for low, high in pairwise(ordered[max(0, ordered.index(lam) - 1) :][:3]):
            left, right = (_directions(self.divided(end)) for end in (low, high))
            for row in np.flatnonzero(np.sum(left * right, axis=1) < _OPPOSITE).tolist():
                self.found.append((row, self._zero(row, left[row], low, high)))
        return len(self.found) > known

    def _zero(self, row: int, direction: Array, low: float, high: float) -> float:
        return float(brentq(lambda lam: self.divided(lam)[row] @ direction, low, high, xtol=1e-15))


def _directions(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


class Targets:
    """m and s along the line. Arrays have a row for each place, and a column for each target.

    `vanish` marks the targets that are zero at λ = 0.
    """

    def __init__(
        self, likelihood: Likelihood, scores: ScoreSpline, c: Combination, vanish: Array
    ) -> None:
        self._scores, self._df = scores, degrees_of_freedom(likelihood)
        self._likelihood, self._zeros = likelihood, _Zeros(c, vanish)
        self._nodes: set[float] = set()
        for _ in range(_MOST_STEPS):
            with suppress(_NewZeroError):
                self._spline = self._interpolated()
                break
        else:
            raise too_abrupt()
        # A p-value takes the sign of m from each cell, so no cell may hold a zero.
        zeros = np.array([zero for _, zero in self._zeros.found if zero])
        beside = scores.line.to_t(zeros)[:, None] + [-1e-9, 1e-9]
        self._grid = np.union1d(scores.grid, np.clip(beside, *scores.span))

    def _interpolated(self) -> BSpline:
        def allowed(values: Array) -> Array:
            m, s = values[:, 0], np.exp(values[:, 1])
            width = s + np.abs(m - np.median(m, axis=0)) / 10
            return _DOUBT * np.stack([width, np.ones_like(s)], axis=1)

        low, high = self._scores.span
        nodes = np.linspace(low, high, max(_DEGREE, math.ceil((high - low) / _NODE_GAP)) + 1)
        values: dict[float, Array | float] = {t: self._node(t) for t in nodes.tolist()}
        return checked_spline(self._node, values, _DEGREE, allowed)

    def _node(self, t: float) -> Array:
        """m and log s, without the zeros."""
        lam = float(self._scores.line.to_lam(t)) or 1 / _POLE
        self._nodes.add(lam)
        if self._zeros.find_beside(lam, self._nodes):
            raise _NewZeroError
        m, s = least_squares(self._likelihood, np.array([lam]), self._zeros.divided(lam))
        return np.array([m, np.log(s)])

    def _at(self, t: Array) -> tuple[Array, Array]:
        values, factor = self._spline(t), self._zeros.factor(self._scores.line.to_lam(t))
        return factor * values[:, 0], np.abs(factor) * np.exp(values[:, 1])

    def _between_ends(self, t: Array) -> tuple[Array, Array]:
        """With the grid's two ends for first and last rows. Towards a pole, s grows as exp|t|."""
        ends = np.array(self._scores.span)
        m, s = self._at(np.r_[ends[0], t, ends[1]])
        inner = self._at(np.clip(ends + np.array([1, -1]), *ends))[1]
        is_pole = np.array(self._scores.at_end)[:, None] & (s[[0, -1]] > _POLE_GROWTH * inner)
        for part in (m, s):
            part[[0, -1]] *= np.where(is_pole, _POLE, 1)
        return m, s

    def calibrated(self, level: float) -> Ends:
        """From H(ψ) = ∫ F((ψ − m)/s) dp(λ₀), with the mass that p leaves over at the ends.

        Where p turns back, it is held at the furthest value that it has reached.
        """
        t = self._grid
        z, centre = self._scores(t), np.searchsorted(t, self._scores.centre)
        z[centre:] = np.maximum.accumulate(z[centre:])
        z[centre::-1] = np.minimum.accumulate(z[centre::-1])
        edges = np.r_[-np.inf, z, np.inf]
        mass = np.where(edges[1:] < 0, np.diff(ndtr(edges)), -np.diff(ndtr(-edges)))
        m, s = self._between_ends((t[1:] + t[:-1]) / 2)
        # m varies within a cell, and can do so by more than s.
        s[1:-1] = np.hypot(s[1:-1], np.diff(self._at(t)[0], axis=0) / math.sqrt(12))
        tail = (1 - level) / 2
        kept = mass >= min(_SLIGHT * tail, mass[1:-1].max())
        both = np.hstack([m, -m])[kept], np.hstack([s, s])[kept]
        low, high = np.split(_quantile(mass[kept], *both, self._df, tail), 2)
        # Mass beyond a grid that stops short could lie on either side of zero.
        unplaced = mass[[0, -1]] @ ~np.array(self._scores.at_end)
        lesser = stdtr(self._df, -np.abs(m) / s)
        below, above = (mass @ np.where(side * m > 0, lesser, 1 - lesser) for side in (1, -1))
        return Ends(low, -high, np.minimum(1, 2 * (np.minimum(below, above) + unplaced)))

    def guaranteed(self, level: float) -> Ends:
        """The shadow on ψ of the exact joint region z₁² + z₂² ≤ χ²₂(level)."""
        grid, bound = self._grid, radius(level)
        t = np.interp(np.arange(_PARTS * (len(grid) - 1) + 1) / _PARTS, range(len(grid)), grid)
        z = self._scores(t)
        if (shortfall := np.abs(z).min() - bound) >= 0:
            warn(
                "The exact test rejects every λ in the parameter space, so the guaranteed "
                "intervals are those at the λ that it rejects least. The model may not suit these "
                "data.",
                IntervalWarning,
            )
            z[np.abs(z).argmin()] = 0
        excess = np.abs(z) - bound
        cut = np.flatnonzero(excess[1:] * excess[:-1] < 0) if shortfall < 0 else np.arange(0)
        rim = t[cut] + np.diff(t)[cut] * excess[cut] / (excess[cut] - excess[cut + 1])
        inside = excess <= 0
        m, s = self._between_ends(np.r_[t[inside], rim])
        room = bound**2 - np.r_[z[0], z[inside], np.full(len(rim), bound), z[-1]] ** 2
        m, s, room = m[room >= 0], s[room >= 0], room[room >= 0]
        reach = s * -stdtrit(self._df, ndtr(-np.sqrt(room)))[:, None]
        low, high = _unbounded((m - reach).min(axis=0)), _unbounded((m + reach).max(axis=0))
        return Ends(low, high, np.exp(-self._least_distance() / 2))

    def _least_distance(self) -> Array:
        """The least z₁² + z₂² at ψ = 0, along straight lines between the places of the grid."""
        t = self._grid
        (m, s), first = self._at(t), self._scores(t)[:, None]
        tails = np.maximum(stdtr(self._df, -np.abs(m) / s), np.finfo(float).tiny)
        path = first - 1j * np.sign(m) * ndtri(tails)
        start, step = path[:-1], np.diff(path, axis=0)
        share = -(start * step.conj()).real / np.maximum(np.abs(step) ** 2, np.finfo(float).tiny)
        least = np.abs(start + np.clip(share, 0, 1) * step).min(axis=0)
        # Beyond a grid that stops short, only z₁ is known to be large.
        beyond = np.abs(first[[0, -1], 0])[~np.array(self._scores.at_end)].min(initial=np.inf)
        return np.asarray(np.minimum(least, max(beyond, self._scores.reach)) ** 2)


def _unbounded(ends: Array) -> Array:
    return np.where(np.abs(ends) > math.sqrt(_POLE), np.copysign(np.inf, ends), ends)


def _quantile(mass: Array, m: Array, s: Array, df: int, tail: float) -> Array:
    """For each column, where the mixture of Student's laws has this lower tail.

    It is Newton's method on the normal score, in y = asinh((ψ − middle)/scale), kept in a bracket.
    scipy's bracketing solvers need three times the evaluations, which are most of the cost.
    """
    goal, is_finite = float(ndtri(tail)), s < math.sqrt(_POLE)
    # The first guess is from the places that hold no pole.
    places = np.flatnonzero(is_finite.all(axis=1))
    shares = mass[places].sum() * np.array([tail, 0.5, 1 - tail])
    typical = places[np.searchsorted(np.cumsum(mass[places])[:-1], shares)]
    middle = m[typical[1]]
    scale = np.hypot(s[typical[1]] * stdtrit(df, min(tail, 0.25)), middle - m[typical].min(axis=0))
    at_pole = np.zeros_like(m)
    at_pole[~is_finite] = stdtr(df, -m[~is_finite] / s[~is_finite])
    found = np.where(mass @ at_pole >= tail, -np.inf, np.inf)
    active = np.flatnonzero((found > 0) & (mass @ (at_pole + is_finite) > tail))
    y = np.full(len(found), math.asinh(-1))
    low, high = np.full((2, len(found)), [[-50.0], [50.0]])
    for _ in range(_MOST_STEPS):
        if not active.size:
            return found
        here, width = y[active], s[:, active]
        u = (middle[active] + scale[active] * np.sinh(here) - m[:, active]) / width
        score = ndtri(np.clip(mass @ stdtr(df, u), 1e-300, 1 - 1e-16))
        density = np.exp(-(df + 1) / 2 * np.log1p(u**2 / df) - betaln(df / 2, 0.5)) / math.sqrt(df)
        slope = mass @ (density / width) * scale[active] * np.cosh(here)
        needed = (goal - score) * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        step = needed / np.maximum(slope, 1e-200)
        low[active] = np.where(score < goal, here, low[active])
        high[active] = np.where(score < goal, high[active], here)
        is_done = (np.abs(score - goal) < _CLOSE) & (np.abs(step) < _CLOSE)
        moved = here + np.clip(step, -2, 2)
        is_safe = is_done | ((low[active] < moved) & (moved < high[active]))
        y[active] = np.where(is_safe, moved, (low[active] + high[active]) / 2)
        found[active] = middle[active] + scale[active] * np.sinh(y[active])
        active = active[~is_done]
    raise PrecisionError(
        "The search for a calibrated end did not converge.", advice='Use method="wald".'
    )
