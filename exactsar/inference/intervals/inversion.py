"""The values of λ₀ at which a pivot's p-value takes given values.

The normal score of the p-value is nearly linear in λ₀, and more so on the line of the parameter
space. A search interpolates each root through the nearest of the values that it has asked for.
"""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from exactsar.base.errors import PrecisionError
from exactsar.inference.pivots.dense import Outcome, Pivot
from exactsar.linalg.line import Line
from exactsar.quadform.distribution import normal_score

# On the line, this is within about 1e-7 of an end.
_END = 16.0
# The search goes this much further than an estimate near an end, but floats stop at _LAST.
_PAST_ESTIMATE, _LAST = 6, 33.0
# Within about 1e-4 of an end, a test that fails in floats does not stop the interval.
_NEARLY_END = 10.0
# A step outward aims to raise the score by at most this, as a far score says little of the slope.
_MOST_RISE = 20
# The scan skips places this near to those that the search has covered.
_COVERED = 0.3
# A root is interpolated through this many values, within this many spreads of its bracket.
_NEIGHBOURS, _NEIGHBOURHOOD = 5, 4
# After this many attempts every other one bisects, so the search ends long before the last.
_PATIENCE, _MOST_ATTEMPTS = 6, 200
# A p-value with this relative error can still say on which side of an end of the interval λ₀ lies.
_ROUGH = 1e-3


class Accepted(NamedTuple):
    """The hull of the accepted set. An empty set is given as the end that it lies beyond."""

    low: float
    high: float
    split: bool = False
    # The values outside the hull at which the scan could not compute the test.
    unchecked: tuple[float, ...] = ()


class Layout(NamedTuple):
    """A curve's line, the estimate and its standard error on it, and the pivot's `scan`."""

    line: Line
    centre: float
    spread: float
    scan: tuple[float, ...]


class Curve:
    """The normal score Φ⁻¹(p(λ₀)) of the p-value against λ > λ₀, for λ₀ in `space`.

    `centre` and `spread` are the estimate and its standard error. t is a place on the `Line`.
    """

    def __init__(
        self, pivot: Pivot, space: tuple[float, float], centre: float, spread: float
    ) -> None:
        self.pivot, self.space, line = pivot, space, Line(space, 1 / spread)
        if space[0] < centre < space[1]:
            place = float(line.to_t(centre)), min(1.0, spread * float(line.stretch(centre)[0]))
        else:
            place = math.copysign(2, centre), 1.0
        self.layout = Layout(line, *place, pivot.scan)
        self._outcomes: dict[float, Outcome] = {}
        self._accepted: dict[float, Accepted] = {}

    def accepted(self, critical: float) -> Accepted:
        """The λ₀ whose score lies within ±critical. Zero gives the median-unbiased estimate."""
        if critical not in self._accepted:
            self._accepted[critical] = _Search(self).accepted(critical)
        return self._accepted[critical]

    def outcome(self, t: float) -> Outcome:
        if t not in self._outcomes:
            lam0 = float(self.layout.line.to_lam(t))
            self._outcomes[t] = self.pivot(lam0).within(_ROUGH, lam0)
        return self._outcomes[t]

    def score(self, t: float) -> float:
        outcome = self.outcome(t)
        return float(normal_score(outcome.log_greater, outcome.log_less))


class _Search:
    """One search along a curve. It sees only its own scores, so no earlier one can steer it."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self._pivot, self._space = curve, curve.pivot, curve.space
        self._line, self._centre, self._spread, _ = curve.layout
        self._end = min(max(_END, abs(self._centre) + _PAST_ESTIMATE), _LAST)
        self._scores: dict[float, float] = {}

    def accepted(self, critical: float) -> Accepted:
        # Start a tenth outside Wald's interval, which mostly brackets both ends at once.
        for side in (-1, 1):
            self._score(self._centre + side * max(1.1 * critical, 0.5) * self._spread)
        self._reach(critical)
        if not (critical and self._pivot.scan):
            return self._hull(critical)
        near, failed = dict(self._scores), self._scan()
        # The outermost place of the scan may be accepted, and is then no end yet.
        self._reach(critical, after_scan=True)
        far = {t: self._state(t, critical) for t in self._scores if t not in near}
        try:
            hull = self._hull(critical)
        except PrecisionError:
            # Far along a chain, p can leap across the accepted range where floats cannot follow.
            leaps = [t for t, state in far.items() if state * (t - self._centre) < 0]
            if not (leaps and all(far.values())):
                raise
            self._scores = near
            hull, failed = self._hull(critical), sorted(failed + leaps)
        lams = (float(self._line.to_lam(t)) for t in failed)
        return hull._replace(unchecked=tuple(x for x in lams if not hull.low <= x <= hull.high))

    def _hull(self, critical: float) -> Accepted:
        points = sorted(self._scores)
        states = [self._state(t, critical) for t in points]
        changes = [i for i in range(len(points) - 1) if states[i] != states[i + 1]]
        if not changes:
            end = self._space[states[0] < 0]
            return Accepted(end, end) if states[0] else Accepted(*self._space)
        if not critical:
            nearest = min(changes, key=lambda i: abs(points[i] - self._centre))
            root = self._root(0.0, *points[nearest : nearest + 2])
            return Accepted(root, root)
        low, high = self._space
        if states[0]:
            low = self._root(states[0] * critical, *points[changes[0] : changes[0] + 2])
        if states[-1]:
            high = self._root(states[-1] * critical, *points[changes[-1] : changes[-1] + 2])
        steps = [b - a for a, b in pairwise(states) if a != b]
        return Accepted(low, high, min(steps) < 0 < max(steps))

    def _score(self, t: float) -> float:
        t = max(-self._end, min(self._end, t))
        self._scores[t] = self._curve.score(t)
        return self._scores[t]

    def _state(self, t: float, critical: float) -> int:
        """Whether the score is below (−1), within (0) or above (1) the accepted range."""
        score = self._scores[t]
        return 1 if score >= critical else -1 if score < -critical else 0

    def _reach(self, critical: float, *, after_scan: bool = False) -> None:
        """Step outward on each side until the score is past the range, or the space ends.

        After the scan, a score past the range on the other side will do too.
        """
        for side, outermost in ((-1, min), (1, max)):
            growth, room = 1.05, math.inf
            while side * (t := outermost(self._scores)) < self._end:
                state = self._state(t, critical)
                if state == side or (state and after_scan):
                    break
                lacking = min(critical - side * self._scores[t], _MOST_RISE) + 0.01
                step = min(lacking * self._spread * growth, room / 2, self._end - side * t + 1e-9)
                try:
                    self._score(t + side * step)
                    growth, room = 3 * growth, max(room - step, 1)
                except PrecisionError:
                    room = step
                    if room > 1:
                        continue
                    if not after_scan and (state or side * t < _NEARLY_END):
                        raise
                    # Accepted as far as floats can follow, so the interval runs to the end.
                    break

    def _scan(self) -> list[float]:
        """Look for accepted values further out, and return the places that could not be tested.

        The p-value need not rise with λ₀.
        """
        failed: list[float] = []
        first, last, places = min(self._scores), max(self._scores), self._pivot.scan
        beside = [self._centre + side * max(8 * self._spread, 1) for side in (-1, 1)]
        for t in sorted((*places, *(t for t in beside if places[0] < t < places[-1])), key=abs):
            if first - _COVERED <= t <= last + _COVERED:
                continue
            # With no ends, as for triangular W, S_λ⁻¹ only grows past a failure, which is slow.
            if not (self._line.unbounded and any(t * other > 0 for other in failed)):
                with suppress(PrecisionError):
                    self._score(t)
                    continue
            failed.append(t)
        return sorted(failed)

    def _root(self, target: float, left: float, right: float) -> float:
        """The λ₀ with this score. The p-value that places it must have its full accuracy."""
        root = self._search(target, left, right)
        lam0 = float(self._line.to_lam(root))
        self._curve.outcome(min(self._scores, key=lambda t: abs(t - root))).within(0, lam0)
        return lam0

    def _search(self, target: float, left: float, right: float) -> float:
        """The t with this score.

        Values found for one end serve the other, and the search needs fewer than scipy's brentq.
        """
        tolerance = self._pivot.tolerance * self._spread
        rising = self._scores[left] < self._scores[right]
        for attempt in range(_MOST_ATTEMPTS):
            for t in sorted(self._scores):
                if left < t < right:
                    left, right = (t, right) if (self._scores[t] < target) == rising else (left, t)
            guess, doubt = self._interpolate(target, left, right)
            if left <= guess <= right and doubt < tolerance:
                return guess
            if right - left < tolerance + 4e-16 * abs(right):
                return (left + right) / 2
            stalled = attempt > _PATIENCE and attempt % 2
            self._score(guess if left < guess < right and not stalled else (left + right) / 2)
        raise PrecisionError("The search for an end of the interval did not converge.")

    def _interpolate(self, target: float, left: float, right: float) -> tuple[float, float]:
        """Neville's scheme for t as a function of the score, and the size of its last step."""
        width = _NEIGHBOURHOOD * max(self._spread, right - left)
        nearby = {
            s - target: t for t, s in self._scores.items() if left - width < t < right + width
        }
        gaps = sorted(nearby, key=abs)[:_NEIGHBOURS]
        values, corrections = [nearby[gap] for gap in gaps], [math.inf]
        for order in range(1, len(gaps)):
            before = values[0]
            values = [
                (gaps[i + order] * values[i] - gaps[i] * values[i + 1])
                / (gaps[i + order] - gaps[i])
                for i in range(len(values) - 1)
            ]
            corrections.append(abs(values[0] - before))
        # A correction can be small by chance, but not far below the trend of those before it.
        return values[0], max(corrections[-1], 1e-3 * corrections[-2] if len(gaps) > 1 else 0)
