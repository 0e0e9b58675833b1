"""The maximum of the profile likelihood for several weights matrices, by Newton's method.

The parameter space is the connected region around zero in which Δ is not singular. A step δ stays
in it if Σ δ_r G_r has no real eigenvalue of one or more, which a bound on its norm assures.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exactsar.base.errors import ConvergenceError, InputError, PeakWarning, warn
from exactsar.base.types import Array
from exactsar.estimation.filter import JointFilter
from exactsar.estimation.profile import SmallProfile
from exactsar.estimation.search.single import Maximum
from exactsar.estimation.traces import Traces
from exactsar.linalg.span import Span

_MOST_STEPS = 200
# After a step this small, Newton's method has reached rounding level.
_CONVERGED = 1e-9
# Further starts are worth their cost only in small samples, where second peaks occur.
_SEVERAL_STARTS_UP_TO = 300


class Local(NamedTuple):
    """At one λ: tr G_r, tr G_rG_s, and at most how much of the way to a pole a step goes."""

    trace: Array
    products: Array
    reach: Callable[[Array], float]


class End(NamedTuple):
    """Where a climb stopped."""

    height: float
    lam: Array
    is_peak: bool


def maximise_jointly(
    profile: SmallProfile, filter_: JointFilter, bounds: Array, copies: float
) -> Maximum:
    """`bounds` has a row (low, high) for each matrix. The determinant counts `copies` times."""
    sizes = np.abs(filter_.matrices).sum(axis=2).max(axis=1)
    first = np.clip(0, bounds[:, 0], bounds[:, 1])
    if not in_region(filter_, first):
        raise ConvergenceError(
            f"The corner {first.tolist()} of the bounds, the nearest to zero, lies outside the "
            "region in which the model is not singular.",
            advice="Give bounds that reach into it.",
        )

    def local(lam: Array) -> Local:
        G = filter_.multipliers(lam)
        g, gg = Traces.of(G).times(copies)[:2]
        return Local(g, gg, lambda step: _norm_bound(np.tensordot(step, G, 1)))

    starts = [first]
    if filter_.n <= _SEVERAL_STARTS_UP_TO:
        further = 0.8 * np.vstack([np.diag(1 / sizes), np.diag(-1 / sizes)])
        starts += [z for z in further.clip(bounds[:, 0], bounds[:, 1]) if np.abs(z) @ sizes < 1]
    ends = [climb(profile, lambda z: copies * filter_.logdet(z), local, z, bounds) for z in starts]
    return highest(ends, sizes, bounds)


def highest(ends: list[End], sizes: Array, bounds: Array) -> Maximum:
    """The best of some climbs, with a warning of other peaks. `sizes` has the matrices' norms."""
    (_, best, converged), *rest = sorted(ends, key=lambda end: -end.height)
    if not converged:
        raise ConvergenceError(
            f"The search for λ did not converge in {_MOST_STEPS} steps; it stopped at "
            f"{np.round(best, 6).tolist()}.",
            advice="The matrices may be too alike, or the likelihood may "
            "have no maximum. Drop a matrix, or give bounds=.",
        )
    others = [lam for _, lam, done in rest if done and np.abs(lam - best) @ sizes > 1e-6]
    found = Maximum(tuple(best.tolist()), bool(np.any(best[:, None] == bounds)))
    if not others:
        return found
    note = (
        f"The likelihood has several peaks for these data. The estimate is the highest found; "
        f"another lies at λ = {np.round(others[0], 6).tolist()}."
    )
    warn(note, PeakWarning)
    return replace(found, note=note)


def solve_score(
    profile: SmallProfile, local: Callable[[Array], Local], lam: Array, bounds: Array
) -> Maximum:
    """The root of a centred score that is no gradient, by Newton's method from a point near it."""
    for _ in range(_MOST_STEPS):
        trace, slopes, reach_of = local(lam)
        score, jacobian = profile.slope(lam) - trace, profile.curvature(lam) - slopes
        free, step = _is_free(lam, score, bounds), np.zeros_like(lam)
        step[free] = np.linalg.solve(-jacobian[np.ix_(free, free)], score[free])
        reach = reach_of(step)
        lam = np.clip(lam + step / max(1, 2 * reach), bounds[:, 0], bounds[:, 1])
        if reach < _CONVERGED:
            return Maximum(tuple(lam.tolist()), bool(np.any(lam[:, None] == bounds)))
    raise ConvergenceError(
        f"The search for a root of the centred score did not converge in {_MOST_STEPS} steps; it "
        f"stopped at {np.round(lam, 6).tolist()}.",
        advice="Drop a matrix, or give bounds=.",
    )


def centred_local(filter_: JointFilter, centre: Span, lam: Array) -> Local:
    """For the lag model's score with several matrices."""
    traces, G = filter_.traces(lam, centre), filter_.multipliers(lam)
    return Local(traces.g, traces.slope, lambda step: _norm_bound(np.tensordot(step, G, 1)))


def _is_free(lam: Array, score: Array, bounds: Array) -> Array:
    """For each λ, whether no bound holds it."""
    return ~((lam <= bounds[:, 0]) & (score < 0) | (lam >= bounds[:, 1]) & (score > 0))


def in_region(filter_: JointFilter, lam: Array) -> bool:
    """Whether Δ stays non-singular on the way from zero to `lam`."""
    combined = np.tensordot(lam, filter_.matrices, 1)
    if _norm_bound(combined) < 1:
        return True
    values = np.linalg.eigvals(combined)
    return bool(values.real[np.abs(values.imag) < 1e-7].max(initial=0) < 1 - 1e-13)


def require_in_region(filter_: JointFilter, lam: Array) -> None:
    if not in_region(filter_, lam):
        raise InputError(
            f"lam={lam.tolist()} is outside the parameter space: the model turns singular on the "
            "way there from zero. Choose smaller values."
        )


def climb(
    profile: SmallProfile,
    logdet: Callable[[Array], float],
    local: Callable[[Array], Local],
    lam: Array,
    bounds: Array,
) -> End:
    """Newton's method from `lam`, with steps that stop short of every pole."""

    def height(point: Array) -> float:
        return float(profile.value(point)) + logdet(point)

    level = height(lam)
    for _ in range(_MOST_STEPS):
        trace, products, reach_of = local(lam)
        score, hessian = profile.slope(lam) - trace, profile.curvature(lam) - products
        free = _is_free(lam, score, bounds)
        if not free.any():
            return End(level, lam, True)
        step, concave = np.zeros_like(lam), False
        step[free], concave = _newton_step(score[free], hessian[np.ix_(free, free)])
        if concave and score @ step < 1e-11:
            lam = np.clip(lam + step, bounds[:, 0], bounds[:, 1])
            return End(height(lam), lam, True)
        for _ in range(60):
            trial = np.clip(lam + step, bounds[:, 0], bounds[:, 1])
            reach = reach_of(trial - lam)
            # Near the peak a gain is lost in rounding, so a step need only lose nothing.
            if reach < 0.95 and (reached := height(trial)) >= level - 1e-13 * (
                abs(level) + profile.n
            ):
                break
            step *= 0.5 if reach < 0.95 else 0.9 / reach
        else:
            break
        lam, level = trial, reached
    return End(level, lam, False)


def _newton_step(score: Array, hessian: Array) -> tuple[Array, bool]:
    """Newton's step with the curvatures made negative, and whether they were so already."""
    scales = 1 / np.sqrt(np.abs(np.diag(hessian)))
    values, vectors = np.linalg.eigh(-hessian * np.outer(scales, scales))
    step = scales * (vectors @ (vectors.T @ (scales * score) / np.maximum(np.abs(values), 1e-12)))
    return step, bool(values.min() > 0)


def _norm_bound(matrix: Array) -> float:
    """A cheap upper bound on the spectral radius."""
    sizes = np.abs(matrix)
    return min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max(), math.sqrt(np.vdot(sizes, sizes)))
