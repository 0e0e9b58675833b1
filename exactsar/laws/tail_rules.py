"""Approximate log tails of batches of χ² sums at zero.

Each rule takes the coefficients `d` and the noncentralities `delta`, with a row for each sum, and
the degrees of freedom that the rows share. Every row has coefficients of both signs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import erfcx

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.quadform import contour
from exactsar.quadform.distribution import complement

Rule = Callable[[Array, Array, Array], tuple[Array, Array]]
# The series of (log(1 + p) − p + p²/2)/p³, highest power first.
_CUBIC = [(-1) ** k / (k + 3) for k in reversed(range(17))]


class Match(NamedTuple):
    """scale·χ²(df) + shift."""

    scale: Array
    df: Array
    shift: Array


def matched(d: Array, df: Array, delta: Array, cumulants: int) -> Match:
    """The one χ² that shares its first two or three cumulants with a sum of positive terms.

    Two is Fisher's approximation, and three is that of Hall, and of Buckley and Eagleson.
    """
    size = d.max(axis=-1)
    unit = d / size[..., None]
    first, second, third = ((unit**k * (df + k * delta)).sum(axis=-1) for k in (1, 2, 3))
    if cumulants == 2:
        return Match(size * second / first, first**2 / second, 0 * size)
    shift = first - second**2 / third
    # The match is exact for equal coefficients, and rounding must not shift it.
    shift = np.where(np.abs(shift) < 1e-14 * first, 0, shift)
    return Match(size * third / second, second**3 / third**2, size * shift)


def matched_tails(d: Array, df: Array, delta: Array, cumulants: int) -> tuple[Array, Array]:
    """Replace the positive terms by one χ², and the negative terms by another."""
    plus, minus = (matched(np.maximum(side * d, 0), df, delta, cumulants) for side in (1, -1))
    scales, dfs = np.column_stack([plus.scale, -minus.scale]), np.column_stack([plus.df, minus.df])
    rows = zip(scales, dfs, minus.shift - plus.shift, strict=True)
    lower, upper = np.hstack([contour.log_tails(pair[None], nu, 0.0, x) for pair, nu, x in rows])
    return lower, upper


def saddlepoint_tails(d: Array, df: Array, delta: Array) -> tuple[Array, Array]:
    """The formula of Lugannani and Rice: the tail beyond the mean is Φ(−w) + φ(w)(1/u − 1/w).

    With s the saddle, u and w are both 2s times a sum that does not vanish. Cancelling that factor
    by hand leaves a formula that is smooth through the mean, where s = 0.
    """
    side = np.where((d * (df + delta)).sum(axis=1) <= 0, 1.0, -1.0)
    d = side[:, None] * d
    d = d / d.max(axis=1, keepdims=True)
    c = _saddle(d, df, delta)[:, None]
    q = d / (1 - c * d)
    p = c * q
    quadratic, cubic = _remainders(p, -np.log1p(-c * d))
    u = np.sqrt((q**2 * (df / 2 + delta * (1 + p))).sum(axis=1))
    w = np.sqrt((q**2 * (df * quadratic + delta)).sum(axis=1))
    correction = -(q**3 * (df * cubic + delta)).sum(axis=1) / (u * w * (u + w))
    score = c[:, 0] * w
    share = erfcx(score / math.sqrt(2)) / 2 + correction / math.sqrt(2 * math.pi)
    if not np.all(share > 0):
        raise PrecisionError(
            "The saddlepoint formula gives no probability here.", advice='Use method="auto".'
        )
    direct = np.log(share) - score**2 / 2
    other = complement(direct)
    return np.where(side > 0, other, direct), np.where(side > 0, direct, other)


def _saddle(d: Array, df: Array, delta: Array) -> Array:
    """Twice the s at which K′(s) = 0, for rows with a negative mean and a largest term of one."""

    def slope(c: Array, row: Array) -> Array:
        rows = row.astype(int)
        gap = 1 - c[..., None] * d[rows]
        return np.asarray((d[rows] / gap * (df + delta[rows] / gap)).sum(axis=-1))

    rows = np.arange(len(d))
    found = find_root(slope, (0.0, 1 - 1e-15), args=(rows,), tolerances={"xatol": 1e-17})
    at_mean = slope(np.zeros(len(d)), rows) >= 0
    if not np.all(found.success | at_mean):
        raise PrecisionError("The saddle point was not found.", advice='Use method="auto".')
    return np.where(at_mean, 0.0, found.x)


def _remainders(p: Array, log: Array) -> tuple[Array, Array]:
    """(p − log)/p² and (log − p + p²/2)/p³, where log is log(1 + p)."""
    is_small = np.abs(p) < 0.1
    series, safe = np.polyval(_CUBIC, p * is_small), np.where(is_small, 1, p)
    quadratic = np.where(is_small, 0.5 - p * series, (p - log) / safe**2)
    return quadratic, np.where(is_small, series, (0.5 - quadratic) / safe)


CUMULANTS = {"fisher": 2, "hall-buckley-eagleson": 3}
RULES: dict[str, Rule] = {
    **{name: partial(matched_tails, cumulants=count) for name, count in CUMULANTS.items()},
    "saddlepoint": saddlepoint_tails,
}
