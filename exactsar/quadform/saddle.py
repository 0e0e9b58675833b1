"""The saddle point of the inversion integral for the upper tail of a χ² sum.

For Q = Σ d_j χ²(ν_j, δ_j) with cumulant function K, Pr(Q > x) = (1/2πi) ∫ exp(K(s) − sx) ds/s along
a path that crosses the real axis at some c > 0. With c at the saddle and the value there factored
out, nothing cancels and the logarithm of the tail comes free.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import expit

from exactsar._base.errors import PrecisionError
from exactsar._base.types import Array


@dataclass(frozen=True)
class Saddle:
    """A batch of integrals: one column per sum, and in the matrices one row per term.

    With s = c(1 + width·Δ), the integrand over its height at the saddle is
    Π (1 − pΔ)^(−ν/2) · exp(Σ shift·pΔ/(1 − pΔ) − drift·Δ) / (1 + width·Δ).
    """

    p: Array
    shift: Array
    # 1 − 2c·d_j
    gap: Array
    drift: Array
    width: Array
    log_height: Array
    log_c: Array
    # Each column's place in the caller's batch.
    place: Array

    def __getitem__(self, columns: Array | slice) -> Saddle:
        return Saddle(*(getattr(self, field.name)[..., columns] for field in fields(self)))


def locate(d: Array, df: Array, delta: Array, x: Array, place: Array) -> Saddle:
    """Find each saddle. The upper tail must not be empty: some d_j > 0, or x < 0."""
    top = d.max(axis=0)
    bounded = top > 0
    scale = np.where(bounded, top, np.abs(d).max(axis=0))
    ratios, threshold = d / scale, x / (2 * scale)
    t = _normal_guess(ratios, df, delta, threshold)
    below, above = np.full_like(t, -np.inf), np.full_like(t, np.inf)
    half_df, reach = df[:, None] / 2, 2.0
    for _ in range(120):
        # The logistic keeps the digits of both c and its distance to the pole.
        c = np.where(bounded, expit(t), np.exp(t))
        room = np.where(bounded, expit(-t), 1.0)
        gap = np.where(ratios > 0, (1 - ratios) + ratios * room, 1 - c * ratios)
        p, shift, drift = c * ratios / gap, delta / (2 * gap), c * threshold
        pulls = (half_df + shift) * p
        right = np.maximum(pulls, 0).sum(axis=0) + np.maximum(-drift, 0)
        left = np.maximum(-pulls, 0).sum(axis=0) + np.maximum(drift, 0) + 1
        size = np.maximum(np.abs(p).max(axis=0), 1)
        curvature = ((half_df + 2 * shift) * (p / size) ** 2).sum(axis=0) + size**-2
        width = 1 / (size * np.sqrt(curvature))
        settled = np.abs(right - left) * width < 0.1
        if settled.all():
            break
        below, above = np.where(right < left, t, below), np.where(right < left, above, t)
        # Newton's method on log(right/left), which is nearly linear in t far from the centre.
        growth = (half_df + shift) * (1 + p) + shift * p
        rate = (np.maximum(p, 0) / right * growth).sum(axis=0) + np.maximum(-drift, 0) / right
        rate -= (np.maximum(-p, 0) / left * growth).sum(axis=0) + np.maximum(drift, 0) / left
        step = np.log(left / right) / (room * rate)
        step = np.where(rate > 0, np.clip(step, -reach, reach), np.sign(left - right) * reach)
        trial = np.clip(t + np.nan_to_num(step, nan=-reach), -708, 708)
        trial = np.where((trial > below) & (trial < above), trial, (below + above) / 2)
        t, reach = np.where(settled, t, trial), min(2 * reach, 200)
    else:
        raise PrecisionError("This tail lies beyond the range of double precision. Use digits=.")
    log_gap = np.where(gap > 0.5, np.log1p(-c * ratios), np.log(gap))
    log_height = (delta * p / 2 - half_df * log_gap).sum(axis=0) - drift
    log_c = np.log(c) - np.log(2 * scale)
    return Saddle(p * width, shift, gap, drift * width, width, log_height, log_c, place)


def _normal_guess(ratios: Array, df: Array, delta: Array, threshold: Array) -> Array:
    """The logarithm of the saddle that a normal law of the same mean and variance would have."""
    size = np.abs(ratios).max(axis=0)
    unit = ratios / size
    sd = np.sqrt(((df[:, None] / 2 + delta) * unit**2).sum(axis=0))
    score = (threshold / size - ((df[:, None] + delta) * unit).sum(axis=0) / 2) / sd
    return np.clip(np.arcsinh(score / 2) - np.log(sd * size), -700, 700)
