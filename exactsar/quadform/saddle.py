"""The saddle point of the inversion integral for the upper tail of a χ² sum.

For Q = Σ d_j χ²(ν_j, δ_j) with cumulant function K, Pr(Q > x) = (1/2πi) ∫ exp(K(s) − sx) ds/s along
a path that crosses the real axis at some c > 0. With c at the saddle and the value there factored
out, nothing cancels and the logarithm of the tail comes free.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array

# Terms of the exponent that add up to this size leave a rounding error of about 5e-11 in it.
_LARGEST_EXPONENT = 4e5
# exp overflows a little beyond this.
_LARGEST_LOG = 708
# About the depth of the smallest probability that a float holds, as −log.
_UNDERFLOW = 700


class CancellationError(PrecisionError):
    """Large terms of the exponent cancel, which more digits would cure."""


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
        """Some of the columns, in their order."""
        places = np.arange(len(self.place))[columns]
        if len(places) == len(self.place):
            return self
        # Plain indexing would give column order, in which sums over terms are slow.
        return Saddle(*(part.take(places, -1) for part in vars(self).values()))


def locate(d: Array, df: Array, delta: Array, x: Array, place: Array, *, strict: bool) -> Saddle:
    """Find each saddle. The upper tail must not be empty: some d_j > 0, or x < 0.

    Unless `strict`, a tail k standard deviations out may have k times the usual rounding error.
    It has that anyway if the d_j were rounded, and searches and moments must be able to go there.
    """
    top = d.max(axis=0)
    scale = np.where(top > 0, top, np.abs(d).max(axis=0))
    sums = _Sums(d / scale, df[:, None] / 2, delta / 2, x / (2 * scale), top > 0)
    t = _normal_guess(sums.ratios, df, delta, sums.threshold)
    _settle(sums, t)
    c, _, gap = sums.at(t)
    p, shift, drift = c * sums.ratios / gap, sums.half_delta / gap, c * sums.threshold
    width = _width(p, sums.half_df + 2 * shift)
    log_gap = np.where(gap > 0.5, np.log1p(-c * sums.ratios), np.log(gap))
    parts = sums.half_delta * p - sums.half_df * log_gap
    log_height = parts.sum(axis=0) - drift
    # Past underflow, it is the logarithm that keeps its digits.
    depth = np.abs(log_height)
    slack = np.maximum(depth / _UNDERFLOW, 0 if strict else np.sqrt(2 * depth))
    bearable = _LARGEST_EXPONENT * np.maximum(1, slack)
    if np.any(np.abs(parts).sum(axis=0) + np.abs(drift) > bearable):
        raise CancellationError(
            "The mean of this χ² sum is too large beside its spread for ten digits in double "
            "precision. A law with digits= can go further."
        )
    log_c = np.log(c) - np.log(2 * scale)
    return Saddle(p * width, shift, gap, drift * width, width, log_height, log_c, place)


class _Sums(NamedTuple):
    """A batch, scaled so that a `bounded` sum has the pole of K at c = 1."""

    ratios: Array
    half_df: Array
    half_delta: Array
    threshold: Array
    bounded: Array

    def at(self, t: Array) -> tuple[Array, Array, Array]:
        """c, its distance to the pole, and 1 − c·ratios. The logistic keeps the digits of all."""
        odds = np.exp(t)
        room = 1 / (1 + odds * self.bounded)
        c = odds * room
        gap = np.where(self.ratios > 0, (1 - self.ratios) + self.ratios * room, 1 - c * self.ratios)
        return c, room, gap

    def only(self, kept: Array) -> _Sums:
        ratios, half_delta = (part.compress(kept, 1) for part in (self.ratios, self.half_delta))
        return _Sums(ratios, self.half_df, half_delta, self.threshold[kept], self.bounded[kept])


def _settle(sums: _Sums, found: Array) -> None:
    """Move each guess to within a tenth of a width of its saddle.

    On 2,000 sums this took a quarter of the time of scipy's elementwise bracket_root and find_root.
    """
    t, open_, reach = found.copy(), np.arange(len(found)), 2.0
    below, above = np.full_like(t, -np.inf), np.full_like(t, np.inf)
    for _ in range(120):
        c, room, gap = sums.at(t)
        p, shift, drift = c * sums.ratios / gap, sums.half_delta / gap, c * sums.threshold
        shape, outward, inward = sums.half_df + shift, np.maximum(p, 0), np.maximum(-p, 0)
        pushed, pulled = np.maximum(-drift, 0), np.maximum(drift, 0)
        right = np.einsum("tb,tb->b", shape, outward) + pushed
        left = np.einsum("tb,tb->b", shape, inward) + pulled + 1
        found[open_] = t
        going = ~(np.abs(right - left) * _width(p, shape + shift) < 0.1)
        if not going.any():
            return
        below, above = np.where(right < left, t, below), np.where(right < left, above, t)
        # Newton's method on log(right/left), which is nearly linear in t far from the centre.
        growth = shape * (1 + p) + shift * p
        rate = np.einsum("tb,tb->b", outward / right - inward / left, growth)
        rate += pushed / right - pulled / left
        step = np.log(left / right) / (room * rate)
        step = np.where(
            rate > 0, np.fmin(np.fmax(step, -reach), reach), np.sign(left - right) * reach
        )
        trial = np.fmin(np.fmax(t + step, -_LARGEST_LOG), _LARGEST_LOG)
        t = np.where((trial > below) & (trial < above), trial, (below + above) / 2)
        reach = min(2 * reach, 200)
        if not going.all():
            t, below, above, open_ = t[going], below[going], above[going], open_[going]
            sums = sums.only(going)
    raise PrecisionError(
        "This tail is beyond double precision.", advice="A law with digits= can go further."
    )


def _width(p: Array, bends: Array) -> Array:
    """One over the root of the curvature 1 + Σ bends·p², whose squares could overflow."""
    size = np.maximum(np.abs(p).max(axis=0), 1)
    curvature = np.einsum("tb,tb->b", bends, np.square(p / size)) + 1 / (size * size)
    return np.asarray(1 / (size * np.sqrt(curvature)))


def _normal_guess(ratios: Array, df: Array, delta: Array, threshold: Array) -> Array:
    """The logarithm of the saddle that a normal law of the same mean and variance would have."""
    size = np.abs(ratios).max(axis=0)
    unit = ratios / size
    sd = np.sqrt(((df[:, None] / 2 + delta) * unit**2).sum(axis=0))
    score = (threshold / size - ((df[:, None] + delta) * unit).sum(axis=0) / 2) / sd
    return np.clip(np.arcsinh(score / 2) - np.log(sd * size), -700, 700)
