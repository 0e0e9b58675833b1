"""The extreme eigenvalues of W from products alone, as far as those can tell."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from exactsar.base.parallel import step
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.linalg.sparse.full import Multiplier, row_panels

# An eigenvalue is found once its vector's residual is this share of W's size. Its error is
# about the square of that.
_FOUND = 1e-6
# A search takes products with about this many entries in all, within these numbers of steps.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 5e7, 40, 400
# Row sums this close, as a share of the largest, are equal but for rounding.
_SAME_SUM = 1e-12


class Reach(NamedTuple):
    """Every real eigenvalue lies between `least` and `greatest`.

    Each is an eigenvalue itself if it `is_found`, and otherwise lies a little further out.
    """

    least: float
    greatest: float
    is_found: tuple[bool, bool]

    @property
    def radius(self) -> float:
        return max(-self.least, self.greatest)

    @property
    def space(self) -> Range:
        low = 1 / self.least if self.least < 0 else -math.inf
        return low, 1 / self.greatest if self.greatest > 0 else math.inf


def reach_of(matrix: sp.csr_array, scales: Array | None, *, thorough: bool = False) -> Reach:
    """`scales` is the symmetrizer. A `thorough` search takes many more steps if it needs them."""
    if not matrix.nnz:
        return Reach(0.0, 0.0, (True, True))
    lag, is_positive = Multiplier(matrix), matrix.data.min() >= 0
    steps = int(np.clip(_WORK / matrix.nnz, _FEWEST_STEPS, _MOST_STEPS)) * (25 if thorough else 1)
    top = _common_row_sum(lag, matrix) if is_positive else None
    if scales is None:
        # A real eigenvalue among complex ones is out of reach, so only the disc is known.
        radius, is_found = (top, True) if top else _perron_bound(matrix, steps)
        return Reach(-radius, radius, (False, is_found and is_positive))
    found = _by_lanczos(lag, scales, steps, top)
    if not is_positive:
        return found
    return found._replace(least=max(found.least, -found.greatest))


def _common_row_sum(lag: Multiplier, matrix: sp.csr_array) -> float | None:
    """The radius of a non-negative W for which the linked units' indicator is an eigenvector."""
    linked = np.diff(matrix.indptr) > 0
    sums, within = lag(np.column_stack([np.ones(len(linked)), linked]))[linked].T
    top = float(sums.max())
    if top - within.min() > _SAME_SUM * top:
        return None
    return 1.0 if abs(top - 1) < _SAME_SUM else top


def _perron_bound(matrix: sp.csr_array, steps: int) -> tuple[float, bool]:
    """Collatz and Wielandt's bound on the radius of |W|, and whether it is attained."""
    vector, bound = np.ones(matrix.shape[0]), math.inf
    for _ in range(steps):
        step()
        image = np.concatenate([abs(part) @ vector for _, part in row_panels(matrix)])
        bound = min(bound, float((image / vector).max()))
        if np.abs(image - bound * vector).max() < _FOUND**2 * bound:
            return bound, True
        # The shift breaks any period, and the floor keeps the vector positive.
        vector = np.maximum(image + bound / 4 * vector, 1e-250)
        vector /= vector.max()
    return bound, False


def _by_lanczos(lag: Multiplier, scales: Array, steps: int, top: float | None) -> Reach:
    vector, before = probe(len(scales)), np.zeros(len(scales))
    vector /= np.linalg.norm(vector)
    diagonal, beside = [], [0.0]
    while True:
        step()
        image = scales * lag(vector / scales) - beside[-1] * before
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        if len(diagonal) % 10 == 0 or beside[-1] <= _FOUND * max(*beside, abs(diagonal[0])):
            found = _ritz_ends(np.array(diagonal), np.array(beside[1:]))
            if top:
                found = Reach(found.least, top, (found.is_found[0], True))
            if all(found.is_found) or len(diagonal) >= steps:
                return found
        before, vector = vector, image / beside[-1]


def _ritz_ends(diagonal: Array, beside: Array) -> Reach:
    """An eigenvalue lies within its residual of each Ritz value."""
    pairs = [
        eigh_tridiagonal(diagonal, beside[:-1], select="i", select_range=(place, place))
        for place in (0, len(diagonal) - 1)
    ]
    values = np.array([value[0] for value, _ in pairs])
    residuals = np.array([abs(vector[-1, 0]) * beside[-1] for _, vector in pairs])
    is_found = residuals <= _FOUND * max(np.abs(values).max(), beside.max())
    least, greatest = (values + np.where(is_found, 0, residuals) * [-1, 1]).tolist()
    return Reach(least, greatest, (bool(is_found[0]), bool(is_found[1])))
