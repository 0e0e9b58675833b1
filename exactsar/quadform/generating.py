"""The tails at zero of a law that is known only through a costly cumulant function K.

For a form in many variables K is nearly a polynomial. A few real values around its saddle then
give it on the whole vertical path. Where the series' own error estimate says that they do not,
K is evaluated on the path itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.quadform.paths import MOST_TURN, fastest_turn

# K at a real s or one in the upper half-plane, or None where it has no value. It is real where s
# is, which the checker cannot follow.
Cumulant = Callable[[Any], Any]

# Half the window of real nodes, in standard widths of the saddle.
_REACH = 2.5
# A series costs nothing to evaluate, so its path is fine and long: in nodes to a width, and in all.
_NODES_PER_WIDTH, _SERIES_NODES = 12, 200
# The sizes of the coefficients beyond the series are a guess, so their effect counts threefold.
_GUESS_MARGIN = 3
# On the complex path each node costs a factorisation: the first step in τ, and the budget.
_FIRST_STEP, _MOST_COMPLEX_NODES = 0.25, 700
# The path ends where the integrand is e⁵ below the tolerance, and fails at 5e12 widths out.
_TAIL_MARGIN, _LAST_TAU = 5, 30
# K comes from a factorisation, and has only two digits to spare for cancellation.
_MOST_CANCELLATION = 100
# The tangent of the path's angle from the vertical, where it leans.
_LEAN = 0.5


class Inversion:
    """The tails at zero of the law with cumulant function K, to a relative `tolerance`.

    Pr(Q > 0) = (1/2πi) ∫ exp K(s) ds/s up a line right of zero (Gil-Pelaez, "Note on the inversion
    theorem"). `guess` and `width` place K's saddle roughly. Its series has an odd count of `nodes`.
    """

    # Raise where the series fails, for a caller that has a cheaper way than the complex path.
    series_only = False
    # Whether K is known to be on its right branch throughout the upper half-plane.
    can_lean = True

    def __init__(
        self, K: Cumulant, guess: float, width: float, tolerance: float, nodes: int
    ) -> None:
        self._K, self._tolerance, self._nodes = cache(K), tolerance, nodes
        self._centre, self._radius, self._width, saddle = _locate(self._K, guess, width)
        self._side = 1 if saddle >= 0 else -1
        # The saddle of K(s) − log|s|, which is where the path crosses the axis.
        self._crossing = saddle / 2 + self._side * math.hypot(saddle / 2, self._width)

    def log_tails(self) -> tuple[float, float]:
        """log Pr(Q ≤ 0) and log Pr(Q > 0)."""
        direct = self._log_integral(lambda _: self._side)
        other = math.log1p(-math.exp(direct))
        return (other, direct) if self._side > 0 else (direct, other)

    def log_slope(self, change: Cumulant) -> float:
        """The log of the derivative of Pr(Q ≤ 0) in a parameter, from that of K."""
        return self._log_integral(cache(lambda s: -change(s)))

    def _log_integral(self, weight: Cumulant) -> float:
        """log (1/2πi) ∫ exp K(s)·weight(s) ds/s."""
        if self._radius > self._width:
            for count in (self._nodes, 2 * self._nodes - 1):
                value, error = self._by_series(weight, count)
                if error <= self._tolerance:
                    return value
        if self.series_only:
            raise _failure()
        return self._on_the_path(weight)

    def _by_series(self, weight: Cumulant, count: int) -> tuple[float, float]:
        """The logarithm of the integral, and an estimate of its error."""
        x = np.sin(np.pi * (np.arange(count) / (count - 1) - 0.5))
        nodes = (self._centre + self._radius * x).tolist()
        K = chebyshev.chebfit(x, [self._K(s) - self._K(self._centre) for s in nodes], count - 1)
        weights = chebyshev.chebfit(x, [weight(s) for s in nodes], count - 1)
        step = self._width / _NODES_PER_WIDTH
        path = self._crossing + 1j * step * np.arange(_SERIES_NODES)
        basis = chebyshev.chebvander((path - self._centre) / self._radius, count + 1)
        logs = basis[:, :count] @ K
        # Far out, a polynomial turns up again where K goes on falling.
        end = int(np.argmax(np.append(np.diff(logs.real) >= 0, True))) + 1
        basis, kernel = basis[:end], np.exp(logs[:end] - logs[0].real) / path[:end]
        kernel[0] /= 2
        terms = kernel * (basis[:, :count] @ weights)
        total = terms.real.sum()
        if not total > 0:
            return math.nan, math.inf
        # The terms beyond the series show at the nodes as their mirror images about its last.
        unseen = basis[:, count:] - basis[:, [count - 2, count - 3]]
        error = _next_terms(K) @ np.abs(terms @ unseen)
        error += _next_terms(weights) @ np.abs(kernel @ unseen)
        value = self._K(self._centre) + logs[0].real + math.log(total * step / math.pi)
        return value, float(_GUESS_MARGIN * error + _NODES_PER_WIDTH * abs(terms[-1])) / total

    def _on_the_path(self, weight: Cumulant) -> float:
        """Beside a singularity the vertical line oscillates, so the path then leans over it."""
        crossing = self._crossing
        while self._K(crossing) is None:
            crossing = (crossing + self._centre) / 2
        height, width = self._K(crossing), min(self._width, abs(crossing))
        is_cramped = self._radius < _REACH * self._width / 2
        lean = self._side * _LEAN if is_cramped and self.can_lean else 0.0
        step, spent = _FIRST_STEP, 0
        while spent < _MOST_COMPLEX_NODES:
            path: list[complex] = []
            logs: list[complex] = []
            while not logs or logs[-1].real > math.log(self._tolerance) - _TAIL_MARGIN:
                tau = step * len(logs)
                sinh, cosh = math.sinh(tau), math.cosh(tau)
                path.append(s := crossing + width * complex(lean * (cosh - 1), sinh))
                if tau > _LAST_TAU or self._K(s) is None:
                    raise _failure()
                # Two logarithms, as that of the ratio could jump by a turn at the first node.
                kernel = np.log(width * complex(cosh, -lean * sinh)) - np.log(s)
                logs.append(self._K(s) - height + kernel)
            terms = np.exp(logs) * [weight(s) for s in path]
            terms[0] /= 2
            fine, coarse = terms.real.sum(), 2 * terms.real[::2].sum()
            turn = fastest_turn(np.diff(np.imag(logs)), abs(terms), self._tolerance * fine * step)
            # Halving the step squares the error. A hundredth of the root leaves a margin.
            if turn < MOST_TURN and abs(fine - coarse) < math.sqrt(self._tolerance) / 100 * fine:
                if np.abs(terms).sum() > _MOST_CANCELLATION * fine:
                    break
                return float(height + math.log(fine * step / math.pi))
            step, spent = step / 2, 2 * len(logs)
        raise _failure()


def _next_terms(series: Array) -> Array:
    """The likely sizes of the two coefficients after the last, from the decay of the last four."""
    a, b, c, d = np.abs(series[-4:]) + 1e-300
    rate = min(1.0, math.sqrt(max(c / a, d / b)))
    return max(d, c * rate) * np.array([rate, rate**2])


def _locate(K: Cumulant, centre: float, width: float) -> tuple[float, float, float, float]:
    """The window of real nodes, as its centre and radius, then K's width and saddle.

    Newton's method on three values, which are nodes of the series too. From a fair guess it needs
    only those three, where scipy's Brent search took six that serve nothing else.
    """
    valid, radius = 0.0, _REACH * width
    # Each slope, and each point outside the domain, narrows the search.
    below, above = -math.inf, math.inf
    for _ in range(100):
        if K(centre) is None:
            below, above = (below, centre) if centre > valid else (centre, above)
            centre = (centre + valid) / 2
            continue
        valid, cramped = centre, False
        while K(centre - radius) is None or K(centre + radius) is None:
            radius, cramped = radius / 3, True
        left, middle, right = K(centre - radius), K(centre), K(centre + radius)
        bend = left - 2 * middle + right
        # With a strong signal K is concave far from its least point, and the steps just double.
        longest = 2 * abs(centre) + 4 * radius
        step = math.copysign(longest / 2, left - right)
        if bend > 0:
            width, newton = radius / math.sqrt(bend), (left - right) / (2 * bend) * radius
            # A window within a factor of 1.6 of the best is not worth three more values.
            fits = (cramped or radius > 0.6 * _REACH * width) and radius < 1.6 * _REACH * width
            if abs(newton) < width and fits:
                return centre, radius, width, centre + newton
            step, radius = max(-longest, min(longest, newton)), min(_REACH * width, 30 * radius)
        if middle > min(left, right):
            below, above = (centre, above) if right < left else (below, centre)
        centre = centre + step if below < centre + step < above else (below + above) / 2
    raise _failure()


def _failure() -> PrecisionError:
    return PrecisionError(
        "The sparse route cannot reach its accuracy here: the point lies too near an end of the "
        "parameter space or of the support, and the model is too large for the dense route."
    )
