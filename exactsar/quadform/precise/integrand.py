"""The integrand of the inversion formula, with bounds on discs, along rays and at infinity.

It is f(s) = M(s)·exp(−sx)·w(s), where M is the moment generating function. The factor w is 1/s
for a tail and a `Weight` for a density. All its singularities lie on the real line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from flint import acb, acb_poly, arb, arb_series, ctx

from exactsar.quadform.precise.balls import error, finite, total, work
from exactsar.quadform.precise.form import Form, Plan, Weight, shape_of

# The series in 1/s is bounded on this share of its radius of convergence.
_CAUCHY_RADIUS = 0.75


class Factor(NamedTuple):
    """One term's share of f: r^shape·exp(shift·(r − 1)), where r = 1/(offset − rate·s)."""

    offset: arb
    rate: arb
    shape: arb
    shift: arb


class Integrand:
    """f(s) for a form at x: that of the upper tail, or with a `weight` that of a density."""

    def __init__(self, form: Form, x: arb, weight: Weight | None) -> None:
        self.x, self.weight = x, weight or Weight()
        self.factors = [
            Factor(arb(1), 2 * term.d, arb(term.shape), term.noncentrality / 2)
            for term in form.terms
        ]
        # |f| falls like |s| to this power.
        self.decay = shape_of(form.terms)
        if weight is None:
            self.factors.append(Factor(arb(0), arb(-1), arb(1), arb(0)))
            self.decay += 1
        self._needs_inverses = bool(self.weight.first) or not form.is_central
        self._has_exponential = not (form.is_central and x.is_zero())

    @cached_property
    def cost(self) -> float:
        """The work for one value."""
        powers = sum(10 + 2 * math.log2(1 + float(factor.shape)) for factor in self.factors)
        extras = 12 * len(self.factors) * self._needs_inverses + 30 * self._has_exponential
        return work(powers + extras + 15)

    @cached_property
    def reach(self) -> arb:
        """A bound on the modulus of every singularity."""
        return max((f.offset / f.rate).abs_upper() for f in self.factors)

    def values(self, points: Sequence[acb]) -> list[acb]:
        """f at each point. The loops run over the points innermost, which is fastest in Python."""
        first, second = self.weight.first, self.weight.second
        weights = [acb(self.weight.constant)] * len(points)
        exponents = [s * -self.x for s in points] if self._has_exponential else []
        divisors: list[acb] = []
        for j, factor in enumerate(self.factors):
            offset, rate, shape, shift = map(acb, factor)
            bases = [offset - rate * s for s in points]
            powers = bases if shape == 1 else [base**shape for base in bases]
            divisors = [a * b for a, b in zip(divisors, powers, strict=True)] if j else powers
            if not shift.is_zero():
                exponents = [e + shift / b - shift for e, b in zip(exponents, bases, strict=True)]
            if j < len(second):
                linear, square = acb(first[j]), acb(second[j])
                weights = [
                    w + (linear + square / b) / b for w, b in zip(weights, bases, strict=True)
                ]
            elif j < len(first):
                linear = acb(first[j])
                weights = [w + linear / b for w, b in zip(weights, bases, strict=True)]
        if self._has_exponential:
            weights = [w * e.exp() for w, e in zip(weights, exponents, strict=True)]
        return [w / divisor for w, divisor in zip(weights, divisors, strict=True)]

    def weight_bound(self, sizes: Sequence[arb]) -> arb:
        """A bound on |w| where each |r_j| is at most sizes_j."""
        constant, first, second = self.weight
        linear = total(abs(a) * r for a, r in zip(first, sizes, strict=False))
        square = total(abs(b) * r * r for b, r in zip(second, sizes, strict=False))
        return abs(constant) + linear + square

    def beyond(self, start: acb, tolerance: arb) -> Plan:
        """The integral from far out to infinity for x = 0, term by term in a series in 1/s."""
        leading, growth, sizes = acb(start), arb(0), []
        ratios = [f.offset / (f.rate * self.reach) for f in self.factors]
        for factor, ratio in zip(self.factors, ratios, strict=True):
            leading *= (-factor.rate * start) ** -factor.shape * (-factor.shift).exp()
            t = abs(ratio) * _CAUCHY_RADIUS
            sizes.append(t / (1 - t))
            growth += factor.shift * sizes[-1] - factor.shape * (-t).log1p()
        place = self.reach / start
        fall = abs(place) / _CAUCHY_RADIUS
        bound = abs(leading) * growth.exp() * self.weight_bound(sizes) / (1 - fall)
        count = max(2, math.ceil(finite((bound.upper() / tolerance).log() / -fall.log())))

        def run() -> arb:
            series = self._series_at_infinity(ratios, count)
            # A density that gets here with `decay` ≤ 1 has no constant term.
            terms = [c if c.is_zero() else c / (self.decay + k - 1) for k, c in enumerate(series)]
            return (leading * acb_poly(terms)(place)).imag + error(bound * fall**count)

        return Plan(work(count * (8 * len(ratios) + 100)), run)

    def _series_at_infinity(self, ratios: Sequence[arb], count: int) -> list[arb]:
        ctx.cap = count
        constant, first, second = self.weight
        logarithm, weight = arb_series([0], prec=count), arb_series([constant], prec=count)
        for j, (factor, ratio) in enumerate(zip(self.factors, ratios, strict=True)):
            base = arb_series([1, -ratio], prec=count)
            logarithm -= base.log() * factor.shape
            if self._needs_inverses:
                r = arb_series([0, -ratio], prec=count) / base
                logarithm += r * factor.shift
                if j < len(first):
                    weight += r * (r * second[j] + first[j] if second else first[j])
        return list((logarithm.exp() * weight).coeffs())


class Point:
    """What is known of the integrand at and around one point s."""

    def __init__(self, integrand: Integrand, s: arb | acb) -> None:
        self.integrand, self.s = integrand, s
        self.inverses = [1 / (f.offset - f.rate * s) for f in integrand.factors]
        self.sizes = [abs(r) for r in self.inverses]
        self.nearness = []
        # The first derivative of log(f/w), and a bound on the second.
        self.slope, self.curvature = -integrand.x, arb(0)
        for f, r, size in zip(integrand.factors, self.inverses, self.sizes, strict=True):
            near = abs(f.rate) * size
            self.nearness.append(near)
            self.slope += f.rate * r * (f.shape + f.shift * r)
            self.curvature += near * near * (f.shape + 2 * f.shift * size)

    @cached_property
    def clearance(self) -> arb:
        """About the distance to the nearest singularity."""
        return (1 / max(near.upper() for near in self.nearness)).mid()

    @cached_property
    def log_size(self) -> arb:
        """log |f/w|."""
        parts = zip(self.integrand.factors, self.inverses, self.sizes, strict=True)
        logs = total(f.shape * size.log() + f.shift * (r.real - 1) for f, r, size in parts)
        return logs - self.s.real * self.integrand.x

    @cached_property
    def size(self) -> arb:
        """A bound on |f|."""
        return self.log_size.exp() * self.integrand.weight_bound(self.sizes)

    def disc_bound(self, radius: arb) -> arb:
        """A bound on |f| within `radius` < `clearance`, by Taylor's theorem for log(f/w)."""
        growth, sizes = abs(self.slope) * radius, []
        for f, near, size in zip(self.integrand.factors, self.nearness, self.sizes, strict=True):
            t = near * radius
            sizes.append(size / (1 - t))
            growth += f.shift * sizes[-1] * t * t - f.shape * ((-t).log1p() + t)
        return (self.log_size + growth).exp() * self.integrand.weight_bound(sizes)

    def ray_bound(self) -> arb:
        """A bound on the integral from here to infinity, which may be infinite."""
        if self.integrand.decay < arb(1.5) and not self.integrand.x.is_zero():
            return self._slanted_ray_bound()
        # Straight up, no |r_j| grows, and each is at most 1/(|rate|·height).
        factors = self.integrand.factors
        rise = total(
            f.shift * (-r.real).max(0) for f, r in zip(factors, self.inverses, strict=True)
        )
        nearest = [near.lower() for near in self.nearness]
        power = arb(0)
        for j in sorted(range(len(factors)), key=nearest.__getitem__, reverse=True):
            power += factors[j].shape
            if power > 1:
                return self.size * rise.exp() * power / ((power - 1) * nearest[j])
        return arb.pos_inf()

    def _slanted_ray_bound(self) -> arb:
        """At 45° towards the side where exp(−sx) decays, no |r_j| grows by more than √2."""
        factors, sizes = self.integrand.factors, [1.5 * size for size in self.sizes]
        rise = total(f.shape / 2 + 2 * f.shift * r for f, r in zip(factors, sizes, strict=True))
        weight = self.integrand.weight_bound(sizes)
        return (self.log_size + rise).exp() * weight * 1.5 / abs(self.integrand.x)
