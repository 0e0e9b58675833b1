"""Two ways to integrate away from a saddle: a fast vertical line, and a path that walks downhill.

Each returns (1/π) Im ∫ of the scaled integrand over the upper half of the path, and NaN where it
cannot vouch for twelve digits. For a density, a `Weight` takes the place of 1/s.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from exactsar.base.types import Array
from exactsar.quadform.saddle import Saddle

# From the sums' places in the batch and 1/(1 − 2s·d_j) by term, sum and node, to the weight by
# sum and node.
Weight = Callable[[Array, Array], Array]

# The relative error of an integral, and the share of it below which a path ends.
TOLERANCE = 1e-12
NEGLIGIBLE = 1e-15
# A tail above this is not integrated, since its complement would lose a digit.
LARGEST_DIRECT = 0.9
# A product gathers one rounding error for each degree of freedom, so this many keep 13 digits.
_MOST_MULTIPLIED_DF = 2000
# Products loop over the terms in Python, which fewer sums than this do not repay.
_FEWEST_MULTIPLIED_SUMS = 32
# Halving the step squares the error, so the rule at twice the step need only agree this well.
COARSE_AGREEMENT = 2e-8
# That fails for a faint ripple of a whole turn between nodes, which fools both rules alike.
MOST_TURN = 5.0
# Twelve of sixteen digits survive this much.
MOST_CANCELLATION = 1e4
# Arrays of this size stay in the processor's cache.
_CACHE_ELEMENTS = 1 << 14
# The first step in τ and the stretch of τ taken at once, both tuned on groups of several sizes.
_STEP, _FIRST_STRETCH = 0.09, 3.6
# Beyond this, the square of sinh τ nears overflow.
_LAST_TAU = 330
# `reach` is this multiple of the distance to the nearest singularity, up to a limit.
_CLEARANCE, _REACH = 1.4, 2.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def log1p_complex(w: Array, whole: Array | None = None) -> Array:
    """log(1 + w), given `whole` = 1 + w if that is known better. numpy's loses a small w."""
    whole = 1 + w if whole is None else whole
    growth = w.real * (2 + w.real) + w.imag * w.imag
    result = np.empty_like(whole)
    result.real, result.imag = np.log1p(growth) / 2, np.arctan2(whole.imag, whole.real)
    far = (growth < -0.5) | (growth == np.inf)
    result.real[far] = np.log(np.abs(whole[far]))
    return result


def fastest_turn(turns: Array, modulus: Array, unseen: Array | float) -> Array:
    """The largest change of phase from row to row, among rows with a modulus above `unseen`."""
    return np.asarray(np.fmax.reduce(np.abs(turns) * (modulus[1:] > np.abs(unseen)), axis=0))


def vertical(saddle: Saddle, df: Array, weight: Weight | None) -> Array:
    """The trapezoid rule on Δ = i·reach·sinh τ. It suits a threshold of zero: nothing drifts."""
    result = np.full(len(saddle.width), np.nan)
    # The further the nearest singularity, the fewer nodes the peak itself needs.
    reach = np.clip(_CLEARANCE / np.maximum(np.abs(saddle.p).max(axis=0), saddle.width), 1, _REACH)
    # Only the central tail needs no array over all terms at once.
    depth = len(df) if weight is not None or saddle.shift.any() else 1
    for step in (_STEP, _STEP / 2, _STEP / 4):
        open_ = np.flatnonzero(np.isnan(result))
        chunk = max(1, int(_CACHE_ELEMENTS * step / (_FIRST_STRETCH * depth)))
        for start in range(0, len(open_), chunk):
            columns = open_[start : start + chunk]
            result[columns] = _trapezoid(saddle[columns], df, weight, step, reach[columns])
    return result


def _trapezoid(
    saddle: Saddle, df: Array, weight: Weight | None, step: float, reach: Array
) -> Array:
    fine, coarse, bulk, turn = np.zeros((4, len(reach)))
    open_, scale = np.arange(len(fine)), reach * step / np.pi
    first, count = 0, 2 * round(_FIRST_STRETCH / 2 / step)
    while first * step < _LAST_TAU:
        tau = step * np.arange(first, first + count)
        terms, modulus, turns = _vertical_terms(saddle, df, weight, tau, reach)
        if first == 0:
            terms[0] /= 2
        fine[open_] += terms.sum(axis=0)
        coarse[open_] += 2 * terms[::2].sum(axis=0)
        bulk[open_] += np.abs(terms, out=terms).sum(axis=0)
        fastest = fastest_turn(turns, modulus, TOLERANCE * step * fine[open_])
        turn[open_] = np.maximum(turn[open_], fastest)
        going = modulus[-1] > NEGLIGIBLE * np.abs(fine[open_])
        open_ = open_[going]
        if not open_.size:
            break
        saddle, reach = saddle[going], reach[going]
        first += count
        count = 2 * min(first // 4, 200)
    sound = np.abs(fine - coarse) <= COARSE_AGREEMENT * np.abs(fine)
    sound &= (bulk <= MOST_CANCELLATION * np.abs(fine)) & (turn < MOST_TURN)
    sound[open_] = False
    return np.where(sound, fine * scale, np.nan)


def _vertical_terms(
    saddle: Saddle, df: Array, weight: Weight | None, tau: Array, reach: Array
) -> tuple[Array, Array, Array]:
    """By node and sum: the integrand's real part, its modulus, and its turn since the last node."""
    y, p, powers = np.sinh(tau)[:, None], saddle.p * reach, df / 2
    if weight is None:
        # The pole of 1/s is one more factor of the same form.
        p, powers = np.vstack([p, -saddle.width * reach]), np.append(powers, 1)
        is_whole = df.sum() <= _MOST_MULTIPLIED_DF and not (df % 1).any()
        if is_whole and len(reach) >= _FEWEST_MULTIPLIED_SUMS and not saddle.shift.any():
            return _by_products(p, powers, tau)
    phase, log_modulus = _factors(p, powers, y)
    if saddle.shift.any():
        q = p[: len(df), None] * y
        damped = saddle.shift[:, None] * q / (1 + q * q)
        log_modulus -= (damped * q).sum(axis=0)
        phase += damped.sum(axis=0)
    modulus = np.exp(log_modulus, out=log_modulus)
    modulus *= np.cosh(tau)[:, None]
    turns = np.diff(phase, axis=0)
    if weight is None:
        # With AVX-512 numpy vectorises the tangent but not the cosine, seven times as costly.
        cosine = 2 / (1 + np.tan(phase / 2) ** 2) - 1
        return modulus * cosine, modulus, turns
    q = p[:, :, None] * y.T
    weights = weight(saddle.place, (1 + 1j * q) / ((1 + q * q) * saddle.gap[:, :, None])).T
    terms = modulus * (np.cos(phase) * weights.real - np.sin(phase) * weights.imag)
    return terms, modulus * np.abs(weights), turns


def _by_products(p: Array, powers: Array, tau: Array) -> tuple[Array, Array, Array]:
    """The same for Π (1 − i·p·y)^(−powers) with whole or half-whole powers, by multiplication.

    Whole powers have no branch, and those of all the factors share their squarings.
    """
    y, wholes = np.sinh(tau)[:, None], powers.astype(int)
    # Each of `digits` gathers the factors whose power has that binary digit.
    shape = int(wholes.max()).bit_length() + 2, len(y), p.shape[1]
    factor, root, *digits = np.ones(shape, dtype=complex)
    for rate, power, whole in zip(p, powers, wholes.tolist(), strict=True):
        np.multiply(rate, y, out=factor.imag)
        for place in range(whole.bit_length()):
            if whole >> place & 1:
                digits[place] *= factor
        if power > whole:
            # The principal root, in which nothing cancels since the real part is 1.
            root.real = real = np.sqrt(0.5 * np.abs(factor) + 0.5)
            np.divide(rate / 2 * y, real, out=root.imag)
            digits[0] *= root
    product = digits.pop()
    while digits:
        product *= product
        product *= digits.pop()
    size = np.abs(product)
    # No factor is smaller than 1, so a product that overflows leaves nothing of the integrand.
    overflown = ~(size < np.inf)
    size[overflown], product[overflown] = np.inf, 0
    modulus = np.cosh(tau)[:, None] / size
    return product.real / size * modulus, modulus, _turns(p, powers, tau)


def _turns(p: Array, powers: Array, tau: Array) -> Array:
    """The changes in Σ powers·arctan(p·sinh τ) from node to node, or a harmless bound on them."""
    # No arctangent rises faster in τ than max(|p|, √½).
    bound = powers @ np.maximum(np.abs(p), np.sqrt(0.5)) * (tau[1] - tau[0])
    if bound.max() < MOST_TURN:
        return np.asarray(bound)
    # Each change is small, so its tangent serves.
    y, inverse_squares = np.sinh(tau)[:, None], 1 / np.maximum(p * p, 1e-300)
    slope = np.zeros((len(y) - 1, p.shape[1]))
    for top, bottom in zip(powers[:, None] * p * inverse_squares, inverse_squares, strict=True):
        slope += top / (bottom + y[1:] * y[:-1])
    return slope * np.diff(y, axis=0)


def _factors(p: Array, powers: Array, y: Array) -> tuple[Array, Array]:
    """The phase and the log modulus of Π (1 − i·p·y)^(−powers), by node and sum.

    Terms go a few at a time, so that the arrays stay in the cache.
    """
    shape = len(y), p.shape[1]
    phase, log_modulus = np.zeros((2, shape[0] * shape[1]))
    count = max(1, _CACHE_ELEMENTS // len(phase))
    for start in range(0, len(p), count):
        few = slice(start, start + count)
        q = np.multiply(p[few, None], y, order="C").reshape(-1, len(phase))
        phase += np.dot(powers[few], np.arctan(q))
        log_modulus -= np.dot(powers[few] / 2, np.log1p(np.square(q, out=q), out=q))
    return phase.reshape(shape), log_modulus.reshape(shape)


def downhill(saddle: Saddle, df: Array, weight: Weight | None) -> Array:
    """Gauss's rule on straight pieces that follow the steepest descent.

    No fixed bend serves every sum: the side on which the integrand decays can change along the
    way. Each piece is short beside the nearest singularity and the integrand's own scale.
    """
    chunk = max(1, 8 * _CACHE_ELEMENTS // (len(_NODES) * len(df)))
    starts = range(0, len(saddle.width), chunk)
    return np.concatenate([_walk(saddle[i : i + chunk], df, weight) for i in starts])


def _walk(saddle: Saddle, df: Array, weight: Weight | None) -> Array:
    total, bulk = np.zeros((2, len(saddle.width)))
    open_ = np.arange(len(total))
    here = np.zeros(len(total), dtype=complex)
    for _ in range(2500):
        stride = _stride(saddle, df, here)
        values = _integrand(saddle, df, weight, here[:, None] + stride[:, None] * (_NODES + 1) / 2)
        piece = (stride * (values @ _WEIGHTS)).imag / 2
        total[open_] += piece
        bulk[open_] += np.abs(piece)
        here = here + stride
        going = np.abs(values[:, -1] * here) > NEGLIGIBLE * np.abs(total[open_])
        if not going.all():
            saddle, open_, here = saddle[going], open_[going], here[going]
        if not open_.size:
            break
    total[open_] = np.nan
    return np.where(bulk <= MOST_CANCELLATION * np.abs(total), total / np.pi, np.nan)


def _stride(saddle: Saddle, df: Array, here: Array) -> Array:
    gaps = 1 - saddle.p * here
    pull, shift = saddle.p / gaps, saddle.shift / gaps
    pole = saddle.width / (1 + saddle.width * here)
    slope = ((df[:, None] / 2 + shift) * pull).sum(axis=0) - saddle.drift - pole
    nearest = np.maximum(np.abs(pull).max(axis=0), np.abs(pole))
    bends = (df[:, None] / 2 + 2 * np.abs(shift)) * (np.abs(pull) / nearest) ** 2
    curvature = nearest * np.sqrt(bends.sum(axis=0))
    length = 1 / np.maximum(np.maximum(nearest / 0.7, curvature / 2), np.abs(slope) / 8)
    # Always climb, so as to keep clear of the singularities on the real axis.
    angle = np.clip(np.arctan2(np.maximum(slope.imag, 0), -slope.real), 0.4, np.pi - 0.4)
    return np.asarray(length * np.where(here == 0, 1j, np.exp(1j * angle)))


def _integrand(saddle: Saddle, df: Array, weight: Weight | None, nodes: Array) -> Array:
    moves = saddle.p[:, :, None] * nodes
    exponent = -np.tensordot(df / 2, log1p_complex(-moves), 1) - saddle.drift[:, None] * nodes
    if saddle.shift.any():
        exponent += (saddle.shift[:, :, None] * moves / (1 - moves)).sum(axis=0)
    if weight is None:
        return np.asarray(np.exp(exponent) / (1 + saddle.width[:, None] * nodes))
    return np.exp(exponent) * weight(saddle.place, 1 / ((1 - moves) * saddle.gap[:, :, None]))
