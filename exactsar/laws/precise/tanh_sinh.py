"""Moments as integrals of the tails, by the tanh-sinh rule. Its error is estimated, not proved."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import count, pairwise

from flint import arb, ctx

from exactsar.quadform.precise.balls import LONG_WORK_LIMIT, afford, error, fraction, target_bits
from exactsar.quadform.precise.roots import Axis

_LEAST_BITS = 56
_WAY_OUT = "Ask for fewer digits, or use double precision."


class TailIntegrals:
    """E (X − c)^k = (m − c)^k + ∫ k(z − c)^(k−1) [sf(z) above m, −cdf(z) below] dz, for any m.

    `tail(z, is_upper, bits)` gives a tail to about that many bits, at a price of `cost`. An
    instance serves one precision, and keeps the tails for all orders. `kinks` is called only if
    the work is affordable.
    """

    def __init__(
        self,
        tail: Callable[[Fraction, bool, int], arb],
        cost: float,
        ends: tuple[arb, arb],
        bulk: tuple[float, float],
        kinks: Callable[[], Sequence[arb]],
        kink_count: int,
    ) -> None:
        self._tail, self._cost, self._ends = tail, cost, ends
        self.middle, self._spread = arb(bulk[0]), arb(bulk[1])
        # Among many terms each kink is too mild to be worth an interval of its own.
        self._is_analytic = 3 * kink_count < target_bits()
        self._known: dict[tuple[int, Fraction], tuple[arb, arb]] = {}
        self._afford((kink_count * self._is_analytic + 2) * 2 * target_bits())
        self._cuts = [self._cut(side) for side in (-1, 1)]
        low, high = self._cuts[0][0], self._cuts[1][0]
        inner = [z.mid() for z in (kinks() if self._is_analytic else ()) if low < z < high]
        # A sliver beside a kink would leave the next interval with a singularity just outside.
        beside = [z for z in inner if abs(z - self.middle) < self._spread / 4]
        self.middle = beside[0] if beside else self.middle
        edges = sorted([low, high, *inner, *([] if beside else [self.middle])])
        self._axes = [Axis(a, b, self._spread) for a, b in pairwise(edges)]
        self._heights = [self._height(axis) for axis in self._axes]

    def about(self, centre: arb, order: int) -> arb:
        def power(z: arb, exponent: int) -> arb:
            # flint's own power has no value for a ball around zero.
            return math.prod([z - centre] * exponent, start=arb(1))

        size = (abs(self.middle - centre) + self._spread) ** (order - 1) * self._spread
        tolerance = (size * arb(2) ** -(target_bits() - 4)).mid()
        result = power(self.middle, order)
        for index in range(len(self._axes)):
            result += self._integral(index, lambda z: order * power(z, order - 1), tolerance)
        for (cut, tail), end in zip(self._cuts, self._ends, strict=True):
            if not tail.is_zero():
                result += error(2 * tail * (abs(end - centre) + abs(cut - centre)) ** order)
        return result

    def _afford(self, nodes: float) -> None:
        afford(nodes * self._cost, "The integral for a moment", _WAY_OUT, LONG_WORK_LIMIT)

    def _cut(self, side: int) -> tuple[arb, arb]:
        """Where the integral stops on one side, and the probability that lies beyond."""
        end, distance = self._ends[side > 0], 8 * self._spread
        while end.is_finite() and 2 * distance < abs(end - self.middle):
            z = (self.middle + side * distance).mid()
            tail = self._tail(fraction(z), side > 0, _LEAST_BITS)
            if tail < arb(2) ** -(ctx.prec + 64):
                return z, tail
            distance *= 1.5
        return end.mid(), arb(0)

    def _height(self, axis: Axis) -> arb:
        """A bound on the tail within an interval: its value at the inner end."""
        is_upper = axis.low >= self.middle
        inner = axis.low if is_upper else axis.high
        return self._tail(fraction(inner), is_upper, _LEAST_BITS).upper()

    def _integral(self, index: int, factor: Callable[[arb], arb], tolerance: arb) -> arb:
        """Halve the step until the changes show that the error is within the tolerance."""
        running = factor(self._node(index, Fraction(0))[0]) * self._node(index, Fraction(0))[1]
        previous = change = None
        for level in count(1):
            step = Fraction(1, 2**level)
            for side in (-1, 1):
                for k in count(1, 1 if level == 1 else 2):
                    z, value = self._node(index, side * k * step)
                    term = factor(z) * value
                    running += term
                    if k * step > 2 and not abs(term.mid()) * 16 > tolerance:
                        break
            value = running / 2**level
            if previous is not None:
                before, change = change, (value.mid() - previous.mid()).abs_upper()
                # On an analytic integrand each halving gains at least as much as the last did.
                gain = (
                    (change / before).min(1)
                    if before is not None and before > 0 and self._is_analytic
                    else 1
                )
                if level > 2 and not change * gain > tolerance + value.rad():
                    return value + error(tolerance + value.rad())
            previous = value
        raise AssertionError

    def _node(self, index: int, tau: Fraction) -> tuple[arb, arb]:
        """z, and the signed tail there times dz/dτ."""
        if (index, tau) not in self._known:
            self._afford(len(self._known))
            axis, angle = self._axes[index], arb(tau.numerator) / tau.denominator
            t = arb.pi() * angle.sinh()
            z, weight = axis.point(t), axis.stretch(t) * arb.pi() * angle.cosh()
            # A node of little weight needs few bits, and one of none needs no tail.
            lost = max(0, -float((weight * self._heights[index] / self._spread).log_base(2)))
            value = arb(0)
            if lost < target_bits() + 8:
                is_upper = axis.low >= self.middle
                tail = self._tail(fraction(z), is_upper, max(_LEAST_BITS, ctx.prec - int(lost)))
                value = weight * (tail if is_upper else -tail)
            self._known[index, tau] = z, value
        return self._known[index, tau]
