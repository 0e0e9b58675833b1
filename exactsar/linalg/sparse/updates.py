"""Factors of a symmetric matrix P after a change of low rank, by Woodbury's identity.

P is positive definite, or complex with a positive definite real part. Then no eigenvalue below
crosses the negative axis, and principal logarithms give the branch that is continuous in P.
"""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.linalg.runs import by_copy
from exactsar.linalg.sparse.factor import Factor


def updated(factor: Factor | None, U: Array, weight: complex) -> Factor | None:
    """P + weight·UU', or None if that is real and not positive definite."""
    if factor is None or not (weight and U.size):
        return factor
    solved = weight * factor.solve(U)
    return _corrected(factor, U, solved, np.eye(U.shape[1]) + U.T @ solved)


def constrained(factor: Factor | None, V: Array) -> Factor | None:
    """P on the x with V'x = 0. The determinant is taken in an orthonormal basis, times det V'V."""
    if factor is None or not V.size:
        return factor
    solved = factor.solve(V)
    return _corrected(factor, V, solved, V.T @ solved)


def repeated(factor: Factor | None, rows: int, copies: int) -> Factor | None:
    """I ⊗ P, for P with that many rows."""
    if factor is None or copies == 1:
        return factor
    return Factor(copies * factor.logdet, lambda values: by_copy(factor.solve, values, rows))


def _corrected(factor: Factor, U: Array, solved: Array, capacitance: Array) -> Factor | None:
    values = np.linalg.eigvals(capacitance)
    if np.isrealobj(capacitance):
        values = values.real
        if values.min() <= 0:
            return None
    mix = np.linalg.inv(capacitance)

    def solve(right: Array) -> Array:
        x = factor.solve(right)
        return np.asarray(x - solved @ (mix @ (U.T @ x)))

    return Factor(factor.logdet + np.log(values).sum(), solve)
