"""For each draw of a block, the θ at which its gap is zero, or else is least.

It is Newton's method with Broyden's updates, damped and kept inside the parameter space. Steps and
gaps are measured in standard errors, in which the slopes are near minus the identity.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from exactsar.base.types import Array
from exactsar.inference.draws.changes import Which
from exactsar.inference.draws.filters import Filters

# From θ, the draws that it is for, and the error allowed in standard errors, to their gaps.
Gaps: TypeAlias = Callable[[Array, Which, float], Array]

# Draws stop this share of the way short of the edge.
MARGIN = 1e-4
# A step this short is the last, and leaves a much smaller error. An interval's ends have a
# simulation error of 0.08 with 999 draws.
_LAST_STEP = 0.015
# Slopes are differences over this step, of gaps that err by much less.
_DIFFERENCE, _FINE = 0.01, 2e-4
# A gap this small at the start shows a change that moves nothing.
_IDLE = 1e-7
# The first step may be this long, and one with new slopes at least this long.
_FIRST_REACH, _TRUSTED = 6.0, 0.5
_MOST_STEPS = 60
# A step may go this share of the way that is left to the edge.
_APPROACH = 0.9
# The weight that holds a step to an edge.
_HELD = 1e6


class Roots(NamedTuple):
    theta: Array
    has_root: Array
    # Whether every θ is a root, so that the draw says nothing of it.
    is_idle: Array


class Search:
    """`spread` is L, for θ with a covariance near LL'. Each block starts from the last's slopes."""

    def __init__(self, filters: Filters, start: Array, spread: Array) -> None:
        self.filters, self.start, self.spread = filters, start, spread
        self.slopes: Array | None = None

    def roots(self, gaps: Gaps, count: int) -> Roots:
        block = _Block(self, gaps, count)
        for _ in range(_MOST_STEPS):
            if not block.advance():
                break
        if (is_usual := block.has_root & ~block.is_idle).any():
            self.slopes = np.median(block.slopes[is_usual], axis=0)
        is_near = _norms(block.gaps) < _LAST_STEP
        return Roots(block.theta, block.has_root | is_near, block.is_idle)


class _Block:
    def __init__(self, search: Search, gaps: Gaps, count: int) -> None:
        self._filters, self._spread, self._gaps_at = search.filters, search.spread, gaps
        self._to_steps = np.linalg.inv(search.spread)
        self.theta, order = np.tile(search.start, (count, 1)), len(search.start)
        self.gaps = gaps(self.theta, slice(None), _FINE)
        self.is_idle = _norms(self.gaps) < _IDLE
        self.has_root, self._left = self.is_idle.copy(), np.flatnonzero(~self.is_idle)
        self.slopes, self._reach = np.zeros((count, order, order)), np.full(count, _FIRST_REACH)
        # Whether the slopes were measured at the draw's present θ, or ever for this draw.
        self._is_fresh, self._is_own = np.zeros((2, count), bool)
        if search.slopes is None:
            self._measure_slopes(self._left)
        else:
            self.slopes[:] = search.slopes

    def advance(self) -> bool:
        """One step for each draw that is left. False if none is."""
        at = self._left
        if not at.size:
            return False
        theta, gaps, slopes = self.theta[at], self.gaps[at], self.slopes[at]
        trial, size = self._trial(theta, gaps, slopes, self._reach[at])
        steps = (trial - theta) @ self._to_steps.T
        expected = gaps + (slopes @ steps[..., None])[..., 0]
        is_short = size < _LAST_STEP
        is_root = is_short & (_norms(expected) <= 0.1 * _norms(gaps))
        is_root &= self._is_own[at] | (size < _LAST_STEP / 10)
        self.theta[at[is_root]], self.has_root[at[is_root]] = trial[is_root], True
        is_stuck = is_short & ~is_root & self._is_own[at]
        self._left = at[~(is_root | (is_stuck & self._is_fresh[at]))]
        doubted = at[is_stuck & ~self._is_fresh[at]]
        if (moves := ~(is_root | is_stuck)).any():
            doubted = np.r_[
                doubted, self._try(at[moves], trial[moves], steps[moves], expected[moves])
            ]
        if doubted.size:
            self.gaps[doubted] = self._gaps(self.theta[doubted], doubted, _FINE)
            self._measure_slopes(doubted)
        return True

    def _trial(self, theta: Array, gaps: Array, slopes: Array, reach: Array) -> tuple[Array, Array]:
        """The next θ, and the step's size beside a standard error and the way left to the edge."""
        normal, identity = slopes.swapaxes(1, 2) @ slopes, np.eye(theta.shape[1])
        normal += 1e-12 * (1 + np.trace(normal, axis1=1, axis2=2))[:, None, None] * identity
        pull = -np.einsum("bij,bi->bj", slopes, gaps)
        steps = _solved(normal, pull)
        if (is_long := _norms(steps) > reach).any():
            normal += (is_long * _norms(pull) / reach)[:, None, None] * identity
            steps = _solved(normal, pull)
        slack = 1 - self._filters.edges(theta)[0]
        most = 1 - np.maximum((1 - _APPROACH) * slack, MARGIN)
        trial = theta + steps @ self._spread.T
        shares, normals = self._filters.edges(trial)
        if (is_out := shares > most).any():
            # Along an edge the other parameters can still narrow the gap.
            rows = (normals @ self._spread) * is_out[..., None]
            room = most - np.einsum("bfp,bp->bf", normals, theta)
            held = (
                _HELD * np.trace(normal, axis1=1, axis2=2)[:, None] / (_norms(rows) ** 2 + ~is_out)
            )
            weighted = rows.swapaxes(1, 2) * held[:, None, :]
            steps = _solved(normal + weighted @ rows, pull + (weighted @ room[..., None])[..., 0])
            trial = self._filters.drawn_in(theta + steps @ self._spread.T, most)
            shares = self._filters.edges(trial)[0]
        nearer = np.abs(1 - shares - slack) / slack * (slack < 1 - _APPROACH)
        return trial, np.maximum(_norms((trial - theta) @ self._to_steps.T), nearer.max(axis=1))

    def _try(self, at: Array, trial: Array, steps: Array, expected: Array) -> Array:
        """Move the draws whose gaps narrow. Those whose slopes proved wrong are returned."""
        gaps, sizes = self._gaps(trial, at, _LAST_STEP / 2), _norms(steps)
        ratio = _norms(gaps) / _norms(self.gaps[at])
        is_better, was_fresh = ratio < 1, self._is_fresh[at]
        better, sizes = at[is_better], np.maximum(sizes, 1e-12)
        update = (gaps - expected)[:, :, None] * (steps / sizes[:, None] ** 2)[:, None, :]
        self.slopes[better] += update[is_better]
        self.theta[better], self.gaps[better] = trial[is_better], gaps[is_better]
        self._is_fresh[better], self._is_own[at] = False, True
        # Only slopes that were measured can show that even a short step fails.
        shorter = np.maximum(sizes / 2, np.minimum(self._reach[at], _TRUSTED) * ~was_fresh)
        self._reach[at] = np.where(is_better, np.maximum(self._reach[at], 2 * sizes), shorter)
        # With one parameter the update is the secant, which needs no second look.
        is_slow = is_better & (ratio > 0.5) & (steps.shape[1] > 1)
        return np.asarray(at[is_slow | ~(is_better | was_fresh)])

    def _measure_slopes(self, at: Array) -> None:
        if not at.size:
            return
        theta, errors = self.theta[at], _norms(self._spread)
        shares, normals = self._filters.edges(theta)
        # Each difference is taken away from the edge, and over less than the way to it.
        rates = normals.sum(axis=1)
        nearness = np.abs(normals / (1 - shares)[..., None]).sum(axis=1)
        steps = np.where(rates > 0, -1, 1) / np.maximum(1 / (_DIFFERENCE * errors), 10 * nearness)
        slopes = [
            (self._gaps(theta + step[:, None] * unit, at, _FINE) - self.gaps[at]) / step[:, None]
            for step, unit in zip(steps.T, np.eye(len(errors)), strict=True)
        ]
        self.slopes[at] = np.stack(slopes, axis=2) @ self._spread
        self._is_fresh[at] = self._is_own[at] = True

    def _gaps(self, theta: Array, at: Array, allowed: float) -> Array:
        # A slice saves copying the whole block.
        is_all = np.array_equal(at, np.arange(len(self.theta)))
        return self._gaps_at(theta, slice(None) if is_all else at, allowed)


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def _solved(matrices: Array, sides: Array) -> Array:
    if sides.shape[1] == 1:
        return np.asarray(sides / matrices[:, 0])
    return np.linalg.solve(matrices, sides[..., None])[..., 0]
