"""A bound on what the orders beyond m add to pFq of a matrix argument.

The coefficient of C_κ/|κ|! is a product of r(u) = Π(a + u)/Π(b + u) over the cells of κ, where u
is the column less half the row. Against a series H with positive terms and a known sum, exp(tr X)
or det(I − X)^(−c), it is at most K·γ^|κ| times that series' own. So for any z > γ the remainder is
at most K·H(z|X|)·(γ/z)^(m + 1).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from exactsar.base.types import Array, Exact

# Beyond so many columns past the parameters, r is bounded and not computed.
_COLUMNS = 1000
_ROUNDING = 1e-15
# On the logarithm of the bound, for the rounding of its own arithmetic.
_MARGIN = 0.1


class Remainder:
    """For p ≤ q + 1, and a series that converges. No row i of κ is longer than `caps[i]`."""

    def __init__(
        self, a: Sequence[Exact], b: Sequence[Exact], x: Array, caps: Sequence[float]
    ) -> None:
        sizes, rows = np.abs(x) * (1 + _ROUNDING), len(caps)
        upper, lower = sorted(map(float, a)), sorted(map(float, b))
        columns = np.arange(_COLUMNS + rows + 2 * int(max(map(abs, [0, *upper, *lower]))))
        u = columns - np.arange(rows)[:, None] / 2
        logs = np.zeros_like(u)
        for top in upper:
            logs += np.log(np.abs(top + u) + _ROUNDING * (abs(top) + 1))
        for value in b:
            # No cell is nearer a pole than the parameter is to a multiple of a half.
            least = abs(float(2 * value - round(2 * float(value)))) / 2 or 0.5
            gap = np.abs(float(value) + u) - _ROUNDING * abs(float(value))
            logs -= np.log(np.maximum(gap, least * (1 - _ROUNDING)))
        power = max(len(x) / 2, sum(upper) - sum(lower)) if len(a) > len(b) else None
        if power is not None:
            logs, lower = logs - np.log(power + u), sorted([*lower, power])
        logs[columns >= np.array(caps)[:, None]] = -np.inf
        far, paired = u[-1, -1], zip(upper, lower, strict=False)
        beyond = sum(max(0.0, math.log((far + p) / (far + q))) for p, q in paired)
        beyond -= sum(math.log(far + q) for q in lower[len(upper) :])
        span = max(logs.max() - beyond, 0.0)
        gammas = beyond + span * np.linspace(0, 1, 41) ** 2
        log_k = np.array([np.cumsum(logs - g, axis=1).max(axis=1).clip(0).sum() for g in gammas])
        if power is None:
            z = np.geomspace(1e-2, 1e7, 300) / sizes.sum()
            log_h = z * sizes.sum()
        else:
            z = np.r_[np.geomspace(1e-12, 0.5, 60), 1 - np.geomspace(0.5, 1e-6, 100)] / sizes.max()
            log_h = -power * np.log1p(-np.outer(z, sizes)).sum(axis=1)
        rates = np.log(z) - gammas[:, None]
        self._rates, self._heights = rates[rates > 0], (log_k[:, None] + log_h + _MARGIN)[rates > 0]

    def log_beyond(self, order: int) -> float:
        return float((self._heights - (order + 1) * self._rates).min(initial=np.inf))

    def order_for(self, log_bound: float) -> float:
        """The least order with so small a remainder, which is infinite if none is known."""
        return max(
            1.0, np.ceil(((self._heights - log_bound) / self._rates).min(initial=np.inf)) - 1
        )
