"""A normal law that is not spherical, from the caller's own numbers."""

from __future__ import annotations

import numpy as np
from flint import arb, arb_mat

from exactsar.base.types import Array, ArrayLike, Real
from exactsar.laws.precise.pieces import given_columns
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import Undecided, ball


class ExactNormal:
    """The arguments of `mle_distribution` by those names, which `Process` has checked."""

    def __init__(
        self, n: int, sigma: Real | ArrayLike, mean: ArrayLike | None, covariance: ArrayLike | None
    ) -> None:
        self._mean = None if mean is None else _exact("mean", elements(mean))
        self._scales = np.broadcast_to(_exact("sigma", elements(sigma)), n)
        self._covariance = None
        if covariance is not None:
            V = np.array([_exact("covariance", column) for column in given_columns(covariance, n)])
            self._covariance = (V + V.T) / 2

    def standardised(self, mean: arb_mat) -> tuple[arb_mat, arb_mat]:
        """(L, μ) with t = L(μ + ε). `mean` is that of t, unless the caller gave one."""
        if self._mean is not None:
            mean = arb_mat([[ball(value)] for value in self._mean])
        if self._covariance is None:
            root = np.diag(_balls(self._scales))
        else:
            root = _cholesky(_balls(self._covariance))
        matrix = arb_mat(root.tolist())
        try:
            return matrix, matrix.solve(mean)
        except ZeroDivisionError:
            raise Undecided("the covariance cannot be told from a singular one") from None


def _exact(name: str, values: Array) -> Array:
    return np.array([exact_number(name, value) for value in values.flat], dtype=object)


def _balls(values: Array) -> Array:
    return np.array([ball(value) for value in values.flat], dtype=object).reshape(values.shape)


def _cholesky(V: Array) -> Array:
    root = np.full(V.shape, arb(0), dtype=object)
    for j in range(len(V)):
        column = V[j:, j] - root[j:, :j] @ root[j, :j]
        if not column[0] > 0:
            raise Undecided("the covariance cannot be told from a singular one")
        root[j:, j] = column * column[0].rsqrt()
    return root
