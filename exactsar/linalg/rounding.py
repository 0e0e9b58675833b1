"""How far rounding may have moved weights that were stored as float32 or as short decimals.

W is always used as given. Its rounding only sets the tolerance of yes-or-no questions, such as
whether its rows have one sum, so that their answers are those for the unrounded weights.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from exactsar.base.seeds import probe
from exactsar.base.types import Array

_SINGLE = float(np.finfo(np.float32).eps)
_DOUBLE = float(np.finfo(float).eps)
# Values with fewer digits were chosen, not rounded. With more, they pass for doubles anyway.
_FEWEST_DIGITS, _MOST_DIGITS = 3, 13
# Multiples of this, such as 3/8, are exact in any format.
_DYADIC = 2.0**-10
# The errors' signs are unknown, so one draw of them can understate their effect.
_MARGIN = 3.0
# More than this share of W is never put down to rounding.
_MOST_NOISE = 0.1
# So many values are looked at first.
_SAMPLE = 4000


def noise(raw: sp.csr_array, scaled: sp.csr_array) -> sp.csr_array:
    """A matrix that moves a vector by more than the rounding of `raw` has moved its lag.

    Each entry is the largest error with an arbitrary sign. Equal values were rounded alike, so
    they share a sign, and their errors add up along a row.
    """
    # What holds of all the values holds of a sample, so most weights need no sorting.
    if _have_every_digit(np.unique(np.abs(raw.data[:: raw.nnz // _SAMPLE + 1]))):
        return sp.csr_array(raw.shape)
    if not _relative_errors(np.unique(np.abs(raw.data))).any():
        return sp.csr_array(raw.shape)
    values, places = np.unique(np.abs(raw.data), return_inverse=True)
    shares = _relative_errors(values)
    signed = _MARGIN * np.copysign(shares, probe(len(values)))
    errors = signed[places] * scaled.data
    errors *= min(1, _MOST_NOISE * np.linalg.norm(scaled.data) / np.linalg.norm(errors))
    return sp.csr_array((errors, scaled.indices, scaled.indptr), shape=raw.shape)


def _have_every_digit(values: Array) -> bool:
    """Whether they are many, and neither singles nor decimals of any length that is looked for."""
    with np.errstate(all="ignore"):
        if len(values) < _SAMPLE // 4 or np.all(values.astype(np.float32) == values):
            return False
        units = np.ones_like(values), 10 ** np.ceil(np.log10(values))
        return not any(_last_place(values, unit, 4 * _DOUBLE).any() for unit in units)


def _relative_errors(values: Array) -> Array:
    """For each positive value, half a unit in the last place that the format kept, over it."""
    with np.errstate(all="ignore"):
        is_single = bool(np.all(values.astype(np.float32) == values))
        if np.all((values % _DYADIC == 0) | _is_whole(1 / values, 4 * _DOUBLE)):
            return np.zeros_like(values)
        # Decimals may have been through float32 since, and float32 may have been printed.
        slack = _SINGLE if is_single else 4 * _DOUBLE
        leading = 10 ** np.ceil(np.log10(values))
        steps = [_last_place(values, unit, slack) for unit in (np.ones_like(values), leading)]
    if not (is_single or np.any(steps)) or np.all(_is_whole(100 * values, 4 * _DOUBLE)):
        return np.zeros_like(values)
    return np.asarray(np.maximum(np.max(steps, axis=0) / values / 2, _SINGLE))


def _last_place(values: Array, unit: Array, slack: float) -> Array:
    """The largest power of ten times `unit` of which all the values are multiples, or zero."""
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        step = unit / 10.0**digits
        # On a grid as fine as the floats themselves, every value would pass.
        if np.max(values / step) * slack > 0.2:
            break
        if np.all(_is_whole(values / step, slack)):
            return step
    return 0 * unit


def _is_whole(values: Array, slack: float) -> Array:
    return np.asarray(np.abs(values - np.rint(values)) <= slack * values)
