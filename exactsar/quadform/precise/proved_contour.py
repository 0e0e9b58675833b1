"""The inversion integral in ball arithmetic, with a proved bound on every truncation.

The path is a chain of segments from the saddle that follows the steepest descent, but never more
than 45° from the vertical. Each segment gets the shortest Gauss–Legendre rule whose error bound
meets the tolerance.
"""

from __future__ import annotations

import math
from functools import partial

from flint import acb, arb, ctx

from exactsar.quadform.precise.balls import (
    WORK_LIMIT,
    Undecided,
    error,
    finite,
    target_bits,
    total,
    work,
)
from exactsar.quadform.precise.form import Form, Plan, Weight
from exactsar.quadform.precise.gauss import Rule
from exactsar.quadform.precise.integrand import Integrand, Point

# A segment's half-length, and the radius of its bounding disc, as shares of the clearance.
_STRIDE = 1.1
_DISC = 0.92
# On a disc, log |f| may grow by this share of the accuracy wanted, within so many half-lengths.
_ALLOWANCE = 1.3
_COMFORT = 2
# This many times further out than the last singularity, the series in 1/s takes over.
_FAR = 6
_MOST_SEGMENTS = 5000


def tail(form: Form, x: arb) -> Plan:
    """Pr(form > x). It has relative accuracy if x is not far below the mean."""
    integrand = Integrand(form, x, None)
    return _along_path(integrand, _saddle(integrand))


def density(form: Form, x: arb, weight: Weight) -> Plan:
    return _along_path(Integrand(form, x, weight), _saddle(Integrand(form, x, None)))


def least_cost(form: Form) -> float:
    """About what the easiest integral costs. A method that beats this needs no comparison."""
    return work(ctx.prec * 15 * (len(form.terms) + 2))


def _saddle(integrand: Integrand) -> arb:
    """A point near the minimum of the tail's integrand, between zero and the next singularity."""
    *factors, _ = integrand.factors
    top = max(f.rate.upper() for f in factors).max(0)
    spread = total(f.rate * f.rate * (f.shape + 2 * f.shift) for f in factors).sqrt()
    # s = 1/(top + spread·exp(−t)) covers that interval, and resolves both of its ends.
    t, step, ends = arb(0), 1, {}
    for _ in range(ctx.prec + 100):
        s = (1 / (top + spread * (-t).exp())).mid()
        point = Point(integrand, s)
        if 4 * point.slope * point.slope < point.curvature:
            return s
        if point.slope.contains(0):
            break
        rising = point.slope > 0
        ends[rising] = t
        t = (
            ((ends[True] + ends[False]) / 2).mid()
            if len(ends) == 2
            else t + step * (1 - 2 * rising)
        )
        step *= 2
    raise Undecided("the saddle point was not found")


def _along_path(integrand: Integrand, saddle: arb) -> Plan:
    """(1/π) Im ∫ f(s) ds, from the saddle up to infinity."""
    point = Point(integrand, acb(saddle))
    tolerance = (point.size / point.curvature.sqrt() * arb(2) ** -(target_bits() + 2)).lower()
    if not tolerance > 0:
        raise Undecided("the integrand has no accuracy")
    pieces: list[Plan] = []
    cost = 0.0
    while cost <= WORK_LIMIT and len(pieces) < _MOST_SEGMENTS:
        piece, point = _segment(point, tolerance, is_first=not pieces)
        pieces.append(piece)
        cost += piece.cost
        rest = point.ray_bound()
        if rest < tolerance:
            pieces.append(Plan(0, partial(error, rest)))
        elif integrand.x.is_zero() and abs(point.s) > _FAR * integrand.reach:
            pieces.append(integrand.beyond(point.s, tolerance))
        else:
            continue
        return Plan(cost + pieces[-1].cost, lambda: total(p.run() for p in pieces) / arb.pi())
    return Plan(math.inf, arb.nan)


def _comfortable_radius(point: Point, allowance: float) -> arb:
    """The distance over which log |f| can change by about `allowance`."""
    slope = abs(point.slope).mid()
    return (
        2 * allowance / (slope + (slope * slope + 2 * allowance * point.curvature).sqrt())
    ).mid()


def _segment(start: Point, tolerance: arb, *, is_first: bool) -> tuple[Plan, Point]:
    """The next segment, and the point at which it ends."""
    integrand = start.integrand
    wanted = finite((start.size / (start.curvature.sqrt() * tolerance)).log())
    allowance = _ALLOWANCE * max(wanted, 20.0)
    half = (_STRIDE * start.clearance).min(_comfortable_radius(start, allowance) / _COMFORT).mid()
    descent = float((-start.slope.mid().conjugate() * acb(0, -1)).arg().mid())
    tilt = 0 if is_first else max(-math.pi / 4, min(math.pi / 4, descent))
    direction = acb(-math.sin(tilt), math.cos(tilt))
    for _ in range(8):
        end = (start.s + 2 * half * direction).mid()
        centre = Point(integrand, (start.s + end) / 2)
        comfortable = _comfortable_radius(centre, allowance).max(2 * half)
        radius = (_DISC * centre.clearance).min(comfortable).mid()
        if radius > 1.5 * half:
            arm = (end - start.s) / 2
            return _gauss(centre, arm, radius, tolerance), Point(integrand, end)
        half *= 0.7
    raise Undecided("the path cannot clear a singularity")


def _gauss(centre: Point, arm: acb, radius: arb, tolerance: arb) -> Plan:
    """Im ∫ f(s) ds over centre ± arm."""
    integrand = centre.integrand
    rule = Rule.shortest(centre.s, arm, radius, centre.disc_bound(radius), tolerance)
    return Plan((rule.size + 6) * integrand.cost, partial(rule.imaginary_part, integrand.values))
