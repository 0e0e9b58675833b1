"""Tails and densities of batches of χ² sums in double precision, by contour integration.

A sum is Q = Σ d_j χ²(df_j, delta_j).
`d` and `delta` hold one row per sum and one column per term; `df` is shared by the batch.
`strict` is for terms that are exact as given: see `locate`.
"""

from __future__ import annotations

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.quadform.distribution import complement
from exactsar.quadform.paths import LARGEST_DIRECT, Weight, downhill, vertical
from exactsar.quadform.saddle import locate


def log_tails(
    d: Array, df: Array, delta: Array | float = 0.0, x: Array | float = 0.0, *, strict: bool = False
) -> tuple[Array, Array]:
    """log Pr(Q ≤ x) and log Pr(Q > x). The smaller tail is the one integrated."""
    d, df, delta, x = _by_term(d, df, delta, x)
    side = _smaller_side(d, df, delta, x)
    direct = _log_integral(side * d, df, delta, side * x, None, strict=strict)
    # With very few degrees of freedom, the mean is a poor guide to the smaller tail.
    wrong = direct > np.log(LARGEST_DIRECT)
    if wrong.any():
        side[wrong] *= -1
        mirrored = (side * d)[:, wrong], df, delta[:, wrong], (side * x)[wrong]
        direct[wrong] = _log_integral(*mirrored, None, strict=strict)
    other = complement(direct)
    return np.where(side > 0, other, direct), np.where(side > 0, direct, other)


def log_density(
    d: Array,
    df: Array,
    delta: Array | float = 0.0,
    x: Array | float = 0.0,
    weight: Weight | None = None,
    *,
    strict: bool = False,
) -> Array:
    """The logarithm of (1/2πi) ∫ exp(K(s) − sx)·weight ds; with no weight, Q's density at x.

    If the terms depend on a parameter and the weight is −(∂K/∂parameter)/s, this is the
    derivative of Pr(Q ≤ x) in that parameter.
    """
    d, df, delta, x = _by_term(d, df, delta, x)
    side = _smaller_side(d, df, delta, x)
    weight = weight or (lambda _, resolvent: np.ones(resolvent.shape[1:]))
    return _log_integral(side * d, df, delta, side * x, weight, strict=strict)


def _by_term(
    d: Array, df: Array, delta: Array | float, x: Array | float
) -> tuple[Array, Array, Array, Array]:
    """The batch with terms down the rows, which makes the sums over terms fast."""
    delta = np.broadcast_to(delta, d.shape).T.astype(float, order="C")
    return np.ascontiguousarray(d.T), df.astype(float), delta, np.broadcast_to(x, len(d))


def _smaller_side(d: Array, df: Array, delta: Array, x: Array) -> Array:
    return np.where(x >= ((df[:, None] + delta) * d).sum(axis=0), 1.0, -1.0)


def _log_integral(
    d: Array, df: Array, delta: Array, x: Array, weight: Weight | None, *, strict: bool
) -> Array:
    result = np.full(len(x), -np.inf)
    live = np.flatnonzero((d.max(axis=0) > 0) | (x < 0))
    if not live.size:
        return result
    # Branches of np.where that are not taken may overflow. The outcome is checked below.
    with np.errstate(all="ignore"):
        saddle = locate(d.take(live, 1), df, delta.take(live, 1), x[live], live, strict=strict)
        value = np.full(len(live), np.nan)
        still = saddle.drift == 0
        value[still] = vertical(saddle[still], df, weight)
        rest = np.isnan(value)
        if rest.any():
            value[rest] = downhill(saddle[rest], df, weight)
    if not np.all(value > 0):
        raise PrecisionError(
            "The contour integral did not reach ten digits in double precision.",
            advice="Try a less extreme value. A law with digits= can go further.",
        )
    result[live] = saddle.log_height + np.log(value * saddle.width)
    if weight is not None:
        result[live] += saddle.log_c
    return result
