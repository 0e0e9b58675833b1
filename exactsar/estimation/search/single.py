"""The maximum of the profile likelihood for one weights matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.optimize import brentq

from exactsar.base.errors import ConvergenceError
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.estimation.filter import Determinant
from exactsar.estimation.profile import Profile
from exactsar.linalg.probed import ProbedDeterminant
from exactsar.linalg.spectrum import Spectrum

if TYPE_CHECKING:
    from exactsar.linalg.sparse_centring import CentredDeterminant


_SKETCH_GRID = np.linspace(-11.5, 11.5, 921)
# On the matrix-free route, the numerical error allowed in λ̂, in standard errors.
_NUMERICAL = 0.014
Sketched: TypeAlias = "CentredDeterminant | ProbedDeterminant"
Score: TypeAlias = Callable[[float | Array], Array]


@dataclass(frozen=True)
class Maximum(Stored, kind="maximum"):
    """The estimate, and for one matrix every peak of the whole parameter space, highest first.

    An end of the space counts as a peak if the likelihood rises all the way to it.
    """

    lam: tuple[float, ...]
    on_bound: bool = False
    peaks: tuple[float, ...] = ()
    # With several parameters, what is known of other peaks.
    note: str = ""


def maximise(profile: Profile, determinant: Determinant, bounds: tuple[float, float]) -> Maximum:
    """`bounds` lies within the closure of the parameter space."""
    while True:
        found = _highest(profile, determinant, bounds)
        if not isinstance(determinant, ProbedDeterminant):
            return found
        [z] = found.lam
        if not determinant.refined(z, _NUMERICAL * bend(profile, determinant, z) ** 0.5, "λ̂"):
            return found


def bend(profile: Profile, determinant: ProbedDeterminant, z: float) -> float:
    """The size of the score's slope, which is about one over the variance of λ̂."""
    step = 1e-5 / float(determinant.line.stretch(z)[0])
    below, above = profile.slope(np.array([[z - step], [z + step]]))[:, 0]
    return abs(float(determinant.trace_g(z, 2) - (above - below) / (2 * step)))


def _highest(profile: Profile, determinant: Determinant, bounds: tuple[float, float]) -> Maximum:
    def score(z: float | Array) -> Array:
        return profile.slope(np.asarray(z)[..., None])[..., 0] - determinant.trace_g(z)

    def height(z: float) -> float:
        return float(profile.value(np.array([z])) + determinant.logdet(z))

    low, high = determinant.parameter_space
    if isinstance(determinant, Spectrum):
        peaks, ends = _scan(score, determinant, profile.is_quadratic)
    else:
        peaks, ends = _refine_sketch(score, profile, determinant)
    if len(peaks) == 1 and not ends and bounds == (low, high):
        # With effects, a height costs more than the search did.
        return Maximum((peaks[0],), False, (peaks[0],))
    heights = {z: height(ends.get(z, z)) for z in [*peaks, *ends]}
    ranked = tuple(sorted(heights, key=heights.__getitem__, reverse=True))
    allowed = {z: value for z, value in heights.items() if bounds[0] <= z <= bounds[1]}
    for bound, outward in zip(bounds, (-1, 1), strict=True):
        if low < bound < high and (not allowed or outward * score(bound) >= 0):
            allowed[bound] = height(bound)
    best = max(allowed, key=allowed.__getitem__)
    if best in ends:
        raise no_peak(best)
    return Maximum((best,), best in bounds, ranked)


def no_peak(end: float) -> ConvergenceError:
    return ConvergenceError(
        f"The likelihood has no maximum for these data: it rises all the way to λ = {end:.6g}, an "
        "end of the parameter space.",
        advice="The data say very little about λ in this design. To stop the "
        "search earlier, give bounds=(low, high).",
    )


def _scan(
    score: Score, spectrum: Spectrum, is_quadratic: bool
) -> tuple[list[float], dict[float, float]]:
    """The peaks, and each end that the likelihood rises to, with a point that stands for it."""
    low, high = spectrum.parameter_space
    grid = spectrum.peak_grid if is_quadratic else spectrum.grid(200)
    rising = score(grid) > 0
    cells = np.flatnonzero(rising[:-1] & ~rising[1:])
    peaks = [_root(score, grid[i], grid[i + 1], spectrum.radius) for i in cells]
    ends = {low: grid[0]} if not rising[0] else {}
    return peaks, ends | ({high: grid[-1]} if rising[-1] else {})


def _refine_sketch(
    score: Score, profile: Profile, determinant: Sketched
) -> tuple[list[float], dict[float, float]]:
    """Find the peaks of a rough likelihood, and walk from each to the true one nearby."""
    grid = determinant.line.to_lam(_SKETCH_GRID)
    height, slope = np.add(determinant.sketch(grid), profile.sketch(grid))
    rising: Array = np.r_[True, slope > 0, False]
    cells = np.flatnonzero(rising[:-1] & ~rising[1:]).clip(max=len(grid) - 1)
    furthest = min(determinant.furthest, profile.furthest)
    inner = determinant.line.to_lam(np.array([-furthest, furthest]))
    starts = grid[cells[np.argsort(-height[cells])]].clip(*inner)
    has_one_peak = determinant.is_real and profile.is_quadratic
    peaks: list[float] = []
    ends: dict[float, float] = {}
    for z in starts[:1] if has_one_peak else starts:
        if peaks and _climbs_to_a_peak(z, peaks, profile, determinant):
            continue
        direction, step = (1 if score(z) > 0 else -1), 0.02
        while True:
            beyond = float(determinant.line.to_lam(determinant.line.to_t(z) + direction * step))
            if abs(determinant.line.to_t(beyond)) > furthest:
                ends[determinant.parameter_space[direction > 0]] = z
                break
            if direction * score(beyond) <= 0:
                peak = _root(score, z, beyond, determinant.radius)
                if all(abs(peak - other) * determinant.radius > 1e-8 for other in peaks):
                    peaks.append(peak)
                break
            z, step = beyond, min(1.5 * step, 0.5)
    return peaks, ends


def _climbs_to_a_peak(
    start: float, peaks: list[float], profile: Profile, determinant: Sketched
) -> bool:
    """Whether the likelihood rises all the way from `start` to the nearest of the known peaks.

    The sketch has false peaks near the ends. A height costs one factorisation, and a score ten.
    """

    def height(t: float) -> float:
        z = float(determinant.line.to_lam(t))
        return float(profile.value(np.array([z]))) + determinant.factorised_logdet(z)

    t = float(determinant.line.to_t(start))
    goal = min(determinant.line.to_t(np.array(peaks)).tolist(), key=lambda peak: abs(peak - t))
    last, step = height(t), math.copysign(0.25, goal - t)
    while abs(step) < abs(goal - t):
        t, step = t + step, 1.6 * step
        last, before = height(t), last
        if last <= before:
            return False
    return True


def _root(score: Score, a: float, b: float, radius: float) -> float:
    return float(brentq(score, a, b, xtol=1e-16 / (radius or 1), maxiter=200))
