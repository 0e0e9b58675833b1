"""The sphere integral in ball arithmetic, with a proved bound on every truncation.

The notation and the arc are those of `quadform/sphere.py`. Here h(v) = (v − v₀)·k(v), with
k(v) = 1 − Σ c_j/((v − a_j)(v₀ − a_j)). The zeros of k, but for one, interlace the a_j, so that
|arg k| < π on the upper half-plane, and principal logarithms serve along any path there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import acb, arb, ctx, fmpq

from exactsar.quadform.precise import methods
from exactsar.quadform.precise.balls import (
    Found,
    Undecided,
    afford,
    error,
    precision,
    sign,
    target_bits,
    total,
    work,
)
from exactsar.quadform.precise.form import Form, Plan, Term
from exactsar.quadform.precise.gauss import Rule
from exactsar.quadform.sphere_zero import zero_of

# The path's own rounding is kept this far below that of the coefficients.
_INNER_BITS = 32
# A bounding disc starts at this share of the clearance, and shrinks by the second until it serves.
_DISC, _SHRINK = 0.9, 0.75
# Its radius is at least this many half-lengths of its segment.
_COMFORT = 1.7
# On the last segment v = v₀ + gap·s² for s in (0, 1), and the disc has this radius about s = ½.
_LAST_RADIUS = 1.5
_MOST_STEPS, _MOST_SEGMENTS = 200, 20_000
# A c_j below this share of the form's size is left out of the start in floats.
_UNSEEN = 1e-40


class Axes(NamedTuple):
    """`df` coordinates that share the coefficient a. Their linear ones have Σ b²/4 = c."""

    a: arb
    df: int
    c: arb = arb(0)


def small_tail(form: Sequence[Axes], bits: int | None = None) -> tuple[Found, bool]:
    """The tail on the far side of zero from the mean, and whether it is the upper one.

    The integral is cut off at a relative error of `bits`, by default all that the precision allows.
    """
    if all(axes.c.is_zero() for axes in form):
        terms = (Term(a, fmpq(df, 2)) for a, df, _ in form if not a.is_zero())
        return methods.small_tail(Form(tuple(terms)), arb(0), "auto")
    is_upper = bool(total(a * df for a, df, _ in form).mid() <= 0)
    bits = bits or target_bits()
    with precision(ctx.prec + _INNER_BITS):
        oriented = form if is_upper else [axes._replace(a=-axes.a) for axes in form]
        return Found(_upper_tail(oriented, bits), "contour"), is_upper


def _upper_tail(form: Sequence[Axes], bits: int) -> arb:
    zero = _zero([axes for axes in form if not axes.c.is_zero()])
    if zero.imag.is_zero() and all(sign(zero.real - a, "v₀ − a") > 0 for a, _, _ in form):
        return arb(0)
    plans, cost = [], 0.0
    for plan in _Integrand(form, zero).segments(bits):
        plans.append(plan)
        cost += plan.cost
        afford(cost, "The integral on the sphere", "Ask for fewer digits.")
    return total(plan.run() for plan in plans) / arb.pi()


def _h(poles: Sequence[Axes], v: acb) -> tuple[acb, acb, acb]:
    """h, h′ and h″/2."""
    value, slope, bend = v, acb(1), acb(0)
    for a, _, c in poles:
        r = 1 / (v - a)
        value, slope, bend = value + c * r, slope - c * r * r, bend + c * r * r * r
    return value, slope, bend


def _zero(poles: Sequence[Axes]) -> acb:
    """v₀, proved by the interval Newton test. Its imaginary part is exactly zero if it is real."""
    v = _rough_zero(poles)
    for _ in range(_MOST_STEPS):
        # A parabola's zeros, unlike a tangent's, can leave the axis beside a double zero.
        value, slope, bend = (part.mid() for part in _h(poles, v))
        root = (slope * slope - 4 * value * bend).mid().sqrt()
        is_real = abs(v.imag) <= abs(value / slope) * 4 or v.imag.is_zero()
        if not is_real and (root * slope.conjugate()).real < 0:
            root = -root
        # On the axis this is the zero at which h rises.
        step = -2 * value / (slope + root) if abs(slope + root) > abs(slope) else None
        v = (v + ((root - slope) / (2 * bend) if step is None else step)).mid()
        v = acb(v.real, abs(v.imag))
        value, slope, _ = _h(poles, v)
        if value.contains(0):
            break
    reach = 4 * abs(value / slope).upper() + abs(v) * arb(2) ** -ctx.prec
    is_real = not v.imag > 2 * reach
    centre = acb(v.real) if is_real else v
    box = centre + acb(error(reach), 0 if is_real else error(reach))
    slope = _h(poles, box)[1]
    found = centre - _h(poles, centre)[0] / slope
    if box.is_finite() and box.contains(found) and (slope.real > 0 or not is_real):
        return acb(found.real) if is_real else found
    raise Undecided("the end of the path cannot be told from another singularity")


def _rough_zero(poles: Sequence[Axes]) -> acb:
    size = max((abs(a).upper() + abs(c).upper().sqrt()).mid() for a, _, c in poles)
    if not size.is_finite():
        raise Undecided("the form has no accuracy")
    a, c = np.array([(float(a / size), float(c / size / size)) for a, _, c in poles]).T
    seen = c > _UNSEEN
    with np.errstate(all="ignore"):
        return (acb(zero_of(a[seen], c[seen]) if seen.any() else 0) * size).mid()


class _Integrand:
    """f = (v − v₀)^p·g, with g = k^p·Π (v − a_j)^(−df_j/2) and p = N/2 − 1."""

    def __init__(self, form: Sequence[Axes], zero: acb) -> None:
        self.zero, self.dimension = zero, sum(axes.df for axes in form)
        self.power = arb(self.dimension) / 2 - 1
        # For each a_j: itself, df_j/2, and the residue of −k there.
        self.terms = [
            (a, arb(df) / 2, acb(0) if c.is_zero() else c / (zero - a)) for a, df, c in form
        ]
        self.cost = work(60 * len(form) + 100)
        self.start, self.width = self._saddle()
        self.span = self.start - zero

    def _saddle(self) -> tuple[acb, arb]:
        """A point near the least of f·|v − v₀|² right of the a_j, and the room around it."""
        top = max(a.upper() for a, _, _ in self.terms)
        scale = (abs(self.zero - top) + top - min(a.lower() for a, _, _ in self.terms)).mid()
        t, step, ends = arb(0), 1, {}
        for _ in range(2 * ctx.prec):
            v = acb((top + scale * t.exp()).mid())
            slope = (_Point(self, v).slope + (self.power + 2) / (v - self.zero)).real
            room = (v.real - top).min(abs(v - self.zero)).mid()
            if 4 * abs(slope) * room < 1:
                return v, room
            if not slope.is_finite() or slope.contains(0):
                break
            ends[slope > 0] = t
            outward = t - step if slope > 0 else t + step
            t, step = (
                ((ends[True] + ends[False]) / 2).mid() if len(ends) == 2 else outward,
                2 * step,
            )
        raise Undecided("the saddle point was not found")

    def log_g(self, points: Sequence[acb]) -> list[acb]:
        logs, ks = [acb(0)] * len(points), [acb(1)] * len(points)
        for a, shape, residue in self.terms:
            gaps = [v - a for v in points]
            logs = [log - shape * gap.log() for log, gap in zip(logs, gaps, strict=True)]
            if not residue.is_zero():
                ks = [k - residue / gap for k, gap in zip(ks, gaps, strict=True)]
        return [log + self.power * k.log() for log, k in zip(logs, ks, strict=True)]

    def _log_gap(self, v: acb) -> acb:
        """log(v − v₀), which turns by at most a right angle along the path."""
        return self.span.log() + ((v - self.zero) / self.span).log()

    def values(self, points: Sequence[acb]) -> list[acb]:
        pairs = zip(points, self.log_g(points), strict=True)
        return [(self.power * self._log_gap(v) + log).exp() for v, log in pairs]

    def segments(self, bits: int) -> Iterator[Plan]:
        """Chords of the arc v₀ + D²/(D − iy), for D = start − v₀ and y from zero to infinity."""
        peak = abs(self.values([self.start])[0])
        tolerance = (peak * self.width / (4 * self.dimension) * arb(2) ** -bits).lower()
        if not tolerance > 0:
            raise Undecided("the integrand has no accuracy")
        # A disc on which |f| passes this would need too long a rule.
        cap = (peak * arb(2) ** bits).mid()
        tip, span = _Point(self, self.zero), self.span.mid()
        v, y, stride = self.start, arb(0), self.width
        for _ in range(_MOST_SEGMENTS):
            if last := self._last_segment(tip, v, cap, tolerance):
                yield last
                return
            ahead = (y + stride * abs(1 - acb(0, y) / span) ** 2).mid()
            end = (self.zero.mid() + span * span / (span - acb(0, ahead))).mid()
            arm = (end - v) / 2
            radius, bound = _Point(self, v + arm).disc(_COMFORT * abs(arm), cap)
            if not bound.is_finite():
                stride *= 0.6
                if stride < abs(v) * arb(2) ** -ctx.prec:
                    break
                continue
            rule = Rule.shortest(v + arm, arm, radius, bound, tolerance)
            yield Plan((rule.size + 6) * self.cost, partial(rule.imaginary_part, self.values))
            v, y, stride = end, ahead, (2 * radius / _COMFORT).mid()
        raise Undecided("the path cannot clear a singularity")

    def _last_segment(self, tip: _Point, v: acb, cap: arb, tolerance: arb) -> Plan | None:
        """From v to v₀, if that is near enough. In s the branch point at v₀ is gone."""
        gap, reach = v - self.zero, arb(_LAST_RADIUS + 0.5)
        factor = -2 * ((self.power + 1) * self._log_gap(v)).exp()
        bound = abs(factor) * reach ** (self.dimension - 1) * tip.bound(abs(gap) * reach**2)
        if not bound < cap * self.width:
            return None

        def values(points: Sequence[arb]) -> list[acb]:
            logs = self.log_g([self.zero + gap * s * s for s in points])
            pairs = zip(points, logs, strict=True)
            return [factor * s ** (self.dimension - 1) * log.exp() for s, log in pairs]

        rule = Rule.shortest(arb(0.5), arb(0.5), arb(_LAST_RADIUS), bound, tolerance)
        return Plan(rule.size * self.cost, partial(rule.imaginary_part, values))


class _Point:
    """What is known of the integrand at and around one point v."""

    def __init__(self, integrand: _Integrand, v: acb) -> None:
        self._integrand, self._v = integrand, v
        k, k_slope, slope, self._log_size = acb(1), acb(0), acb(0), arb(0)
        self._terms = []
        for a, shape, residue in integrand.terms:
            r = 1 / (v - a)
            k, k_slope, slope = k - residue * r, k_slope + residue * r * r, slope - shape * r
            self._log_size += shape * abs(r).log()
            self._terms.append((abs(r), shape, abs(residue * r)))
        self._k, self._k_slope = abs(k), abs(k_slope)
        self._log_size += integrand.power * self._k.log()
        # The derivative of log g.
        self.slope = slope + integrand.power * k_slope / k

    def bound(self, radius: arb, pull: acb | int = 0) -> arb:
        """A bound on |g| within `radius`, by Taylor's theorem for log g. `pull` adds to its slope.

        It is infinite unless g is shown to be analytic there.
        """
        growth, rest = abs(self.slope + pull) * radius, arb(0)
        for nearness, shape, share in self._terms:
            t = nearness * radius
            if not t < 1:
                return arb.pos_inf()
            growth -= shape * ((-t).log1p() + t)
            rest += share * t * t / (1 - t)
        # k moves by at most this share of itself, and Re log(1 + w) ≤ Re w + |w|²/2.
        change = (self._k_slope * radius + rest) / self._k
        if not change < 1:
            return arb.pos_inf()
        growth += self._integrand.power * (rest / self._k + change * change / 2)
        return (self._log_size + growth).exp().upper()

    def disc(self, least: arb, cap: arb) -> tuple[arb, arb]:
        """A radius of at least `least` within which |f| < `cap`, and the bound, or infinity."""
        gap, power = self._v - self._integrand.zero, self._integrand.power
        nearness = max((1 / abs(gap)).upper(), *(near.upper() for near, _, _ in self._terms))
        radius = (_DISC / nearness).mid()
        while radius > least:
            t = radius / abs(gap)
            own = (power * (abs(gap).log() + t * t / 2)).exp()
            if (bound := own * self.bound(radius, power / gap)) < cap:
                return radius, bound
            radius = (radius * _SHRINK).mid()
        return radius, arb(math.inf)
