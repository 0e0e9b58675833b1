"""Moments of λ̂ by the trapezoid rule, with a proved error, where real eigenvalues give the law.

Between neighbouring breakpoints l and u, put exp t = (z − l)/(u − z). Up to a common factor, each
coefficient of the form is then ±(α + β·exp t)·Σ n_s(ω − ω_s)/(α_s + β_s·exp t), with every α and
β at least zero. The zeros of that sum are real, none lies in (l, u), and all but one interlace
its poles, so the coefficient turns by at most |Im t|. A tail is an integral of gamma densities with
those scales, and is therefore analytic and at most (sec Im t)^(N/2) in the strip |Im t| < π/2.
Theorem 5.1 of Trefethen and Weideman, "The exponentially convergent trapezoidal rule", applies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from flint import arb, ctx

from exactsar.quadform.precise.balls import error, fraction, precision, target_bits, total

# A proof takes several times the tails that an estimate does, so it is tried up to this much work.
MOST_WORK = 2e8
# Higher powers magnify the tails' errors past what a rise in precision can make up.
MOST_ORDER = 12
# Each node is some arithmetic, even where no tail is needed.
_MOST_NODES = 100_000
# The fewest bits to which a tail is asked for, and the bits by which a node is placed more finely.
_LEAST_BITS, _NODE_BITS = 56, 64
# Of the bits at which integrals are cut off, a moment can spare these.
_SPARED_BITS = 20

Tail = Callable[[Fraction, bool, int], arb]


class Strip(NamedTuple):
    """The half-width and the step in t for one precision, and a bound on the tails there."""

    width: float
    step: float
    bound: arb
    dimension: int

    @classmethod
    def widest_step(cls, dimension: int) -> Strip:
        def step(width: float) -> float:
            return 2 * math.pi * width / (_depth() - dimension / 2 * math.log(math.cos(width)))

        width = max((1.55 * 0.95**k for k in range(300)), key=step)
        return cls(width, step(width), arb(width).cos() ** (-arb(dimension) / 2), dimension)

    @property
    def reach(self) -> int:
        """The last node on either side, beyond which the weights are negligible."""
        return math.ceil(_depth() / self.step)

    def is_affordable(self, cost: float, kinks: int) -> bool:
        """`cost` is that of one tail, and `kinks` the number of breakpoints."""
        nodes = 2 * self.reach * (kinks + 1)
        # Beside a breakpoint half the nodes need a tail, and a smooth bulk needs a few hundred.
        return nodes <= _MOST_NODES and cost * (kinks * self.reach + 5 * _depth()) <= MOST_WORK


def _depth() -> float:
    """Each error is at most e to minus this power."""
    return (target_bits() - _SPARED_BITS) * math.log(2) + 8


class ProvedIntegrals:
    """E (X − c)^k = (m − c)^k + ∫ k(z − c)^(k−1) [sf(z) above m, −cdf(z) below] dz.

    The edges are the `ends` of the support and the `kinks` between them, and m is the last edge
    below `middle`. An instance serves one precision, and keeps the tails for all orders.
    """

    def __init__(
        self, tail: Tail, ends: tuple[arb, arb], kinks: Sequence[arb], middle: float, strip: Strip
    ) -> None:
        start, stop = (reduce(arb.union, filter(end.overlaps, kinks), end) for end in ends)
        edges = self._edges = [start, *(z for z in kinks if start < z < stop), stop]
        first = max(0, sum(edge.mid() < middle for edge in edges[:-1]) - 1)
        self._pivot = edges[first].mid()
        self._stretches = [
            _Stretch(tail, low.upper(), high.lower(), index >= first, strip)
            for index, (low, high) in enumerate(pairwise(edges))
        ]

    def about(self, centre: arb, order: int) -> arb:
        def power(z: arb, exponent: int) -> arb:
            # flint's own power has no value for a ball around zero.
            return math.prod([z - centre] * exponent, start=arb(1))

        def factor(z: arb) -> arb:
            return order * power(z, order - 1)

        # No stretch covers the ball of an edge itself.
        slivers = total(error(4 * (z.upper() - z.lower()) * factor(z)) for z in self._edges)
        return power(self._pivot, order) + slivers + total(s.of(factor) for s in self._stretches)


class _Stretch:
    """The tail at each node between two neighbouring edges."""

    def __init__(self, tail: Tail, low: arb, high: arb, is_upper: bool, strip: Strip) -> None:
        self._tail, self._is_upper, self._strip = tail, is_upper, strip
        self._low, self._high = low, high
        self._tolerance = (high - low) * arb(-_depth()).exp()
        with precision(ctx.prec + _NODE_BITS):
            rises = [(arb(strip.step) * k).exp() for k in range(-strip.reach, strip.reach + 1)]
            self._points = [low + (high - low) * rise / (1 + rise) for rise in rises]
            self._weights = [(high - low) * strip.step * rise / (1 + rise) ** 2 for rise in rises]
        last = len(rises) - 1
        self._tails = [self._at(0), *[arb(0)] * (last - 1), self._at(last)]
        self._fill(0, last)

    def _at(self, k: int) -> arb:
        z, width = self._points[k], self._high - self._low
        # A node of little weight needs few bits.
        lost = -float((self._weights[k] / (width * self._strip.step)).log_base(2))
        bits = max(_LEAST_BITS, ctx.prec - _SPARED_BITS + 12 - int(lost))
        # The tail is taken at the middle of z. By Cauchy, its slope in t is at most 2√N.
        moved = (
            8 * arb(self._strip.dimension).sqrt() * z.rad() / (z - self._low).min(self._high - z)
        )
        return self._tail(fraction(z), self._is_upper, bits) + error(moved)

    def _fill(self, left: int, right: int) -> None:
        """A tail is monotone, so two of its values enclose all those between."""
        if right - left < 2:
            return
        between = self._tails[left].union(self._tails[right])
        if between.rad() * (self._points[right] - self._points[left]) < self._tolerance:
            self._tails[left + 1 : right] = [between] * (right - left - 1)
            return
        middle = (left + right) // 2
        self._tails[middle] = self._at(middle)
        self._fill(left, middle)
        self._fill(middle, right)

    def of(self, factor: Callable[[arb], arb]) -> arb:
        """The signed integral of the tail times a power k(z − c)^(k−1)."""
        strip, width = self._strip, self._high - self._low
        nodes = zip(self._points, self._weights, self._tails, strict=True)
        value = total(factor(z) * weight * tail for z, weight, tail in nodes)
        # The strip maps into the disc on (low, high), along arcs no longer than a half circle.
        largest = abs(factor(self._low)).max(abs(factor(self._high)))
        aliasing = arb.pi() * strip.bound / (2 * arb.pi() * strip.width / strip.step).expm1()
        beyond = self._points[0] - self._low + self._high - self._points[-1]
        return (value if self._is_upper else -value) + error(largest * (width * aliasing + beyond))
