"""Factors of a symmetric matrix P after a change of low rank, by Woodbury's identity.

P is positive definite, or complex with a positive definite real part. Then no eigenvalue below
crosses the negative axis, and principal logarithms give the branch that is continuous in P.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from exactsar.base.types import Array
from exactsar.linalg.runs import by_copy
from exactsar.linalg.sparse.factor import Factor

_BY_EIGENVALUES = 32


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
    if (logdet := small_logdet(capacitance)) is None:
        return None
    mix = np.linalg.inv(capacitance)

    def solve(right: Array) -> Array:
        x = factor.solve(right)
        return np.asarray(x - solved @ (mix @ (U.T @ x)))

    return Factor(factor.logdet + logdet, solve)


def small_logdet(matrix: Array) -> np.inexact | None:
    """Of a dense symmetric matrix, or None if it is real and not positive definite.

    A Schur complement stays in the half-plane of its matrix, and costs less than eigenvalues.
    """
    if len(matrix) <= _BY_EIGENVALUES:
        values = np.linalg.eigvals(matrix)
        if np.isrealobj(matrix) and (values := values.real).min() <= 0:
            return None
        return cast("np.inexact", np.log(values).sum())
    top, rest = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    if (first := small_logdet(matrix[top, top])) is None:
        return None
    through = matrix[rest, top] @ np.linalg.solve(matrix[top, top], matrix[top, rest])
    second = small_logdet(matrix[rest, rest] - through)
    return None if second is None else first + second
