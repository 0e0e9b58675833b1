"""The maximum of the profile likelihood for several weights matrices, by Newton's method.

The parameter space is the connected region around zero in which Δ is not singular. A step δ stays
in it if Σ δ_r G_r has no real eigenvalue of one or more, which a bound on its norm assures.
"""

from __future__ import annotations

import math

import numpy as np

from exactsar.base.errors import ConvergenceError, PeakWarning, warn
from exactsar.base.types import Array
from exactsar.qml.filter import JointFilter, first_traces
from exactsar.qml.profile import Profile
from exactsar.qml.search import Maximum

_MOST_STEPS = 200
# Further starts are worth their cost only in small samples, where second peaks occur.
_SEVERAL_STARTS_UP_TO = 300


def maximise_jointly(profile: Profile, filter_: JointFilter, bounds: Array) -> Maximum:
    """`bounds` has a row (low, high) for each matrix."""
    sizes = np.abs(filter_.matrices).sum(axis=2).max(axis=1)
    first = np.clip(0, bounds[:, 0], bounds[:, 1])
    if not in_region(filter_, first):
        raise ConvergenceError(
            f"The corner {first.tolist()} of the bounds, the nearest to zero, lies outside the "
            "region in which the model is not singular. Give bounds that reach into it."
        )
    found = [_climb(profile, filter_, first, bounds)]
    if filter_.n <= _SEVERAL_STARTS_UP_TO:
        for start in 0.8 * np.vstack([np.diag(1 / sizes), np.diag(-1 / sizes)]):
            start = np.clip(start, bounds[:, 0], bounds[:, 1])
            if np.abs(start) @ sizes < 1:
                found.append(_climb(profile, filter_, start, bounds))
    found.sort(key=lambda end: -end[0])
    _, best, converged = found[0]
    if not converged:
        raise ConvergenceError(
            f"The search for λ did not converge in {_MOST_STEPS} steps; it stopped at "
            f"{np.round(best, 6).tolist()}. The matrices may be too alike, or the likelihood may "
            "have no maximum. Drop a matrix, or give bounds=."
        )
    others = [lam for _, lam, done in found if done and np.abs(lam - best) @ sizes > 1e-6]
    if others:
        warn(
            f"The likelihood has several peaks for these data. The estimate is the highest found; "
            f"another lies at λ = {np.round(others[0], 6).tolist()}.",
            PeakWarning,
        )
    return Maximum(tuple(best.tolist()), bool(np.any(best[:, None] == bounds)))


def in_region(filter_: JointFilter, lam: Array) -> bool:
    """Whether Δ stays non-singular on the way from zero to `lam`."""
    combined = np.tensordot(lam, filter_.matrices, 1)
    if _norm_bound(combined) < 1:
        return True
    values = np.linalg.eigvals(combined)
    return bool(values.real[np.abs(values.imag) < 1e-7].max(initial=0) < 1 - 1e-13)


def _climb(
    profile: Profile, filter_: JointFilter, lam: Array, bounds: Array
) -> tuple[float, Array, bool]:
    """The height reached, its place, and whether that is a peak."""

    def height(point: Array) -> float:
        return float(profile.value(point)) + filter_.logdet(point)

    level = height(lam)
    for _ in range(_MOST_STEPS):
        G = filter_.multipliers(lam)
        trace, products = first_traces(G)
        score, hessian = profile.slope(lam) - trace, profile.curvature(lam) - products
        free = ~((lam <= bounds[:, 0]) & (score < 0) | (lam >= bounds[:, 1]) & (score > 0))
        if not free.any():
            return level, lam, True
        step, concave = np.zeros_like(lam), False
        step[free], concave = _newton_step(score[free], hessian[np.ix_(free, free)])
        if concave and score @ step < 1e-11:
            lam = np.clip(lam + step, bounds[:, 0], bounds[:, 1])
            return height(lam), lam, True
        for _ in range(60):
            trial = np.clip(lam + step, bounds[:, 0], bounds[:, 1])
            reach = _norm_bound(np.tensordot(trial - lam, G, 1))
            # Near the peak a gain is lost in rounding, so a step need only lose nothing.
            if reach < 0.95 and (reached := height(trial)) >= level - 1e-13 * (
                abs(level) + profile.n
            ):
                break
            step *= 0.5 if reach < 0.95 else 0.9 / reach
        else:
            break
        lam, level = trial, reached
    return level, lam, False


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
