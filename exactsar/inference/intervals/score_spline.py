"""The whole curve of p-values for λ, from few of its values.

Its normal score z is nearly a polynomial in x = tanh((t − centre)/3), which like λ is finite at
the ends of the space. The nodes depend on the fit alone, so no result depends on earlier calls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import ndtri

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.inference.intervals.inversion import Curve

# On the line this is within about 1e-5 of an end, and stands for it. From `_NEARLY_END` on, so
# does the last place at which the test can be computed.
_END, _NEARLY_END, _PAST_ESTIMATE, _LAST = 11.0, 8.0, 6.0, 27.0
# Of the maps and degrees tried on Columbus and Eire, these needed the fewest nodes.
_SQUEEZE, _DEGREE = 3.0, 5
# The first nodes, in standard errors. The 95% interval starts here too, and lends its values.
_FIRST = 1.1 * -float(ndtri((1 - 0.95) / 2))
# The score out to which the curve is followed, and the doubt allowed in one near the middle.
# Both are worse for a pivot that counts draws.
_COMPUTED, _SIMULATED = (6.0, 4e-3), (3.0, 0.05)
# Beyond this score the doubt allowed grows as its fourth power.
_MIDDLE = 2.5
# The cells of the grid: at most this wide in z near the middle, and in t anywhere.
_CELL_Z, _CELL_T = 0.04, 0.15
_MOST_NODES = 400
# Below this a p-value can be mostly the mass beyond the curve's reach, and so an upper bound.
LEAST_PVALUE = 1e-6


def checked_spline(
    function: Callable[[float], Array | float],
    values: dict[float, Array | float],
    degree: int,
    allowed: Callable[[Array], Array],
) -> BSpline:
    """A spline through `values`, to which nodes are added until a lower degree agrees with it.

    They are compared midway between nodes. `allowed` gives the doubt allowed beside each value.
    """
    while len(values) < _MOST_NODES:
        x = np.array(sorted(values))
        y, middles = np.array([values[node] for node in x]), (x[1:] + x[:-1]) / 2
        order = min(degree, len(x) - 1)
        spline = make_interp_spline(x, y, order)
        found, rough = spline(middles), make_interp_spline(x, y, order - 1 - order % 2)(middles)
        room = allowed(y)
        shares = np.abs(found - rough) / np.minimum(room[1:], room[:-1])
        excess = shares.reshape(len(middles), -1).max(axis=1)
        if excess.max() <= 1:
            return spline
        # A node mends its neighbours too, so only the worst cells get one.
        for node in middles[excess > max(1, excess.max() / 2)].tolist():
            values[node] = function(node)
    raise too_abrupt()


def too_abrupt() -> PrecisionError:
    return PrecisionError(
        "The results change too abruptly with λ to be interpolated.", advice='Use method="wald".'
    )


class ScoreSpline:
    """z = Φ⁻¹(p(λ₀)) on a grid of the line, which runs at least until |z| is `needed`.

    `at_end` says for each side whether the grid stops at the end of the space. Otherwise it stops
    where the mass left over is negligible.
    """

    def __init__(self, curve: Curve, needed: float, *, simulated: bool) -> None:
        self._curve, self._needed = curve, needed
        self.line, self.centre, self._spread, self._scan = curve.layout
        reach, self._doubt = _SIMULATED if simulated else _COMPUTED
        self.reach = max(reach, self._needed)
        self._end = min(max(_END, abs(self.centre) + _PAST_ESTIMATE), _LAST)
        self._scores = {self.centre: curve.score(self.centre)}
        (low, at_low), (high, at_high) = self._follow(-1), self._follow(1)
        self.span, self.at_end = (low, high), (at_low, at_high)
        self.known = min(self._scores), max(self._scores)
        while len(self._scores) < _DEGREE:
            nodes = np.array(sorted(self._scores))
            self._add(float(np.mean(nodes[np.diff(nodes).argmax() :][:2])))
        self._spline = checked_spline(
            lambda x: curve.score(self.centre + _SQUEEZE * math.atanh(x)),
            {float(self._to_x(t)): z for t, z in self._scores.items()},
            _DEGREE,
            lambda z: self._doubt * np.maximum(1, np.abs(z) / _MIDDLE) ** 4,
        )

    def __call__(self, t: Array) -> Array:
        return np.asarray(self._spline(self._to_x(np.clip(t, *self.known))))

    def _to_x(self, t: Array | float) -> Array:
        return np.tanh((t - self.centre) / _SQUEEZE)

    def _add(self, t: float) -> float:
        self._scores[t] = self._curve.score(t)
        return self._scores[t]

    def _follow(self, side: int) -> tuple[float, bool]:
        """Step outward until the score is past `reach`: to where, and whether that is an end."""
        t, z = self.centre, self._scores[self.centre]
        step, limit = _FIRST * self._spread, self._end
        while side * t < limit and (side * z < self.reach or t == self.centre):
            further = side * min(side * t + step, limit)
            try:
                rise = side * (self._add(further) - z)
            except PrecisionError:
                limit = side * (t + further) / 2
                if limit - side * t > self._spread / 4:
                    continue
                if side * t < _NEARLY_END and side * z < self._needed:
                    raise
                return t, side * t >= _NEARLY_END
            if rise < 0 and side * z >= self._needed:
                # The p-value has turned back, as the error model's does beside an end.
                del self._scores[further]
                return side * self._end, True
            t, z = further, self._scores[further]
            lacking = (self.reach - side * z) / rise if rise > 0 else math.inf
            step *= min(max(1.3 * lacking, 0.5), 3)
        # The p-value need not rise with λ₀, so the places that the exact interval checks count too.
        for place in sorted((s for s in self._scan if side * (s - t) > 0), key=abs, reverse=True):
            with suppress(PrecisionError):
                if abs(found := self._curve.score(place)) < self._needed:
                    self._scores[place] = found
                    return place, False
        return t, side * t >= min(limit, _NEARLY_END) and side * z < self.reach

    @cached_property
    def grid(self) -> Array:
        """Places on the line between which z and t change little. Two lie just beside λ = 0."""
        fine = np.linspace(*self.span, 2000)
        z = self(fine)
        steps = np.abs(np.diff(z)) / np.maximum(1, np.abs(z[1:]) / _MIDDLE) ** 2
        length = np.r_[0, np.cumsum(np.hypot(steps / _CELL_Z, np.diff(fine) / _CELL_T))]
        even = np.interp(np.linspace(0, length[-1], math.ceil(length[-1]) + 2), length, fine)
        return np.union1d(even, np.clip([-1e-9, 1e-9], *self.span))
