"""A smooth function at many points, from its values at a few of them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.linalg

from exactsar.base.types import Array

# The degree of the polynomials in one variable, in two, and in more.
_DEGREES = (8, 5, 3)
# A value is accepted if the polynomial of one degree less is within this share of it.
_AGREED = 1e-3
_FEW = 0.1
# Points that leave a term less than this share of its length cannot determine it.
_DETERMINED = 1e-8


def at_each(function: Callable[[Array], Array], points: Array) -> Array:
    """The function's values, with a row for each row of `points`."""
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    return _interpolated(function, distinct)[places.ravel()]


def _interpolated(function: Callable[[Array], Array], points: Array) -> Array:
    """A polynomial through some of the points. Those where it is in doubt are done again."""
    degree = _DEGREES[min(points.shape[1], len(_DEGREES)) - 1]
    each = product(range(degree + 1), repeat=points.shape[1])
    powers = np.array([power for power in each if sum(power) <= degree])
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]
    if len(points) <= 2 * len(powers):
        return np.array([function(point) for point in points])
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
    basis, R = np.linalg.qr(np.prod(scaled[:, None, :] ** powers, axis=2))
    if np.abs(R.diagonal()).min() > _DETERMINED:
        # Pivoting picks points at which interpolation is stable.
        nodes = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: len(powers)]
        values = np.array([function(point) for point in points[nodes]])
        if not values.size:
            return np.empty((len(points), 0))
        found = _rational(basis, nodes, values)
        doubt = np.abs(found - _rational(basis[:, powers.sum(axis=1) < degree], nodes, values))
        # A value near zero is judged beside its usual size.
        size = np.maximum(np.abs(found), np.quantile(np.abs(values), 0.25, axis=0))
        is_open = ~(doubt <= _AGREED * size + 1e-13 * np.abs(values).max()).all(axis=1)
        # Where it fails at many points, its agreement at the others is by chance.
        if np.mean(is_open) < _FEW:
            if is_open.any():
                found[is_open] = _interpolated(function, points[is_open])
            return found
    side = centred[:, np.abs(centred).max(axis=0).argmax()] > 0
    parts = [_interpolated(function, points[half]) for half in (side, ~side)]
    return np.vstack(parts)[np.argsort(np.r_[np.flatnonzero(side), np.flatnonzero(~side)])]


def _rational(basis: Array, nodes: Array, values: Array) -> Array:
    """The fit of the values over their largest, which cancels a pole that they share."""
    has_one_sign = np.abs(np.sign(values).sum(axis=0)) == len(values)
    largest = (np.abs(values).max(axis=0) * has_one_sign).argmax()
    weights = 1 / values[:, [largest]] if has_one_sign[largest] else np.ones((len(values), 1))
    fitted = basis @ np.linalg.lstsq(basis[nodes], np.hstack([weights, weights * values]))[0]
    return np.asarray(fitted[:, 1:] / fitted[:, :1])
