"""The zero of an increasing function, enclosed by a proved change of sign.

scipy's root finders stop at floats, and mpmath's prove nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from flint import arb, ctx

from exactsar.base.errors import PrecisionError
from exactsar.quadform.precise.balls import Undecided, precision, target_bits

# Above this precision the search starts from the root at half the precision.
_HALVE_ABOVE = 500
_MOST_STEPS = 200
# A root further than this share of a spread from its value in floats is another root.
_BESIDE = 0.25


class Axis(NamedTuple):
    """An increasing map from the real line onto (low, high), whose ends are balls or infinite.

    It is logarithmic towards each end, where the logarithm of a tail is then nearly straight.
    `scale` is a typical distance from an end, or from zero if both ends are infinite.
    """

    low: arb
    high: arb
    scale: arb = arb(1)

    def point(self, t: arb) -> arb:
        low, high = self.low.mid(), self.high.mid()
        if low.is_finite() and high.is_finite():
            gap = (high - low) / (1 + abs(t).exp())
            return (low + gap if t < 0 else high - gap).mid()
        if low.is_finite():
            return (low + self.scale * t.exp()).mid()
        return (high - self.scale / t.exp() if high.is_finite() else self.scale * t.sinh()).mid()

    def stretch(self, t: arb) -> arb:
        """The derivative of `point`, if an end is finite."""
        width = self.high.mid() - self.low.mid()
        if width.is_finite():
            return width / (2 + 2 * t.cosh())
        return self.scale * (t if self.low.is_finite() else -t).exp()

    def place(self, z: float) -> arb:
        """The t of a point, or zero if it is not inside."""
        below, above = (z - self.low) / self.scale, (self.high - z) / self.scale
        if self.low.is_finite():
            t = (below / above if self.high.is_finite() else below).log()
        else:
            t = -above.log() if self.high.is_finite() else (z / self.scale).asinh()
        return t.mid() if t.is_finite() else arb(0)

    def last(self, side: int) -> arb:
        """The t on one side past which the digits cannot tell a point from the end."""
        end = self.high if side > 0 else self.low
        if not end.is_finite() or end.is_zero():
            return side * arb(10) ** 7
        width = self.high - self.low
        span = width if width.is_finite() else self.scale
        return side * (span / abs(end) * arb(2) ** (target_bits() - 8)).log().mid()


def increasing_root(function: Callable[[arb], arb], axis: Axis, guess: float) -> arb:
    """A ball that holds the zero. `function` takes an exact ball, and returns a ball."""
    t, slope, value = _search(function, axis, axis.place(guess))
    for side, end in ((-1, axis.low), (1, axis.high)):
        if t == axis.last(side) and side * value < 0 and end.is_finite():
            return axis.point(t).union(end)
    step = (4 * value.abs_upper() / slope).max(arb(2) ** -(ctx.prec - 8) * (1 + abs(t)))
    for _ in range(5):
        left, right = axis.point(t - step), axis.point(t + step)
        if (left <= axis.low or function(left) < 0) and (right >= axis.high or function(right) > 0):
            return left.union(right)
        step *= 32
    raise Undecided("no change of sign was found")


def root_near(
    function: Callable[[arb], arb], guess: float, spread: float, space: tuple[float, float]
) -> arb:
    """The zero at which `function` rises, beside a `guess` in floats that lies inside `space`.

    `spread` is a distance over which the function is far from flat.
    """
    scale = min(spread, guess - space[0], space[1] - guess)

    def shifted(x: arb) -> arb:
        if not abs(x) < _BESIDE:
            raise PrecisionError(
                f"Exact arithmetic finds no root beside {guess:.10g}, where double precision has "
                "one, so the result depends on how the data were rounded. Leave out digits=."
            )
        with precision(2 * ctx.prec):
            point = guess + scale * x
        return function(point)

    return guess + scale * increasing_root(shifted, Axis(arb.neg_inf(), arb.pos_inf()), 0.0)


def _search(function: Callable[[arb], arb], axis: Axis, t: arb) -> tuple[arb, arb, arb]:
    """The secant method, kept inside a bracket. It returns t, the slope and the value there."""
    slope = None
    if ctx.prec > _HALVE_ABOVE:
        with precision(ctx.prec // 2 + 32):
            t, slope, _ = _search(function, axis, t)
    first, last = axis.last(-1), axis.last(1)
    t = t.max(first).min(last)
    bracket: dict[bool, arb] = {}
    value, reach = function(axis.point(t)), arb(1)
    for _ in range(_MOST_STEPS):
        if value.is_nan() or not value.rad().is_finite():
            break
        is_above = value.mid() > 0
        settled = value.contains(0) or abs(value) < arb(2) ** -(target_bits() + 2)
        if (settled and slope is not None) or t == (first if is_above else last):
            return t, slope or arb(1), value
        if not settled:
            bracket[is_above] = t
        # The first step only measures the slope.
        step = (-value / slope).mid() if slope is not None else arb(2) ** -20 * (1 - 2 * is_above)
        if not abs(step) < reach:
            step, reach = reach * (1 - 2 * is_above), 2 * reach
        ahead = (t + step).mid().max(first).min(last)
        if len(bracket) == 2 and not bracket[False] < ahead < bracket[True]:
            ahead = ((bracket[False] + bracket[True]) / 2).mid()
        if ahead == t:
            return t, slope or arb(1), value
        following = function(axis.point(ahead))
        secant = (following - value) / (ahead - t)
        if secant > 0 and secant.rel_accuracy_bits() > 4:
            slope = secant.mid()
        elif slope is None:
            slope = arb(2) ** -20
        t, value = ahead, following
    raise Undecided("the search for a root did not converge")
