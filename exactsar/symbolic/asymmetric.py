"""The coefficients of the χ² variables where W is not symmetric."""

from __future__ import annotations

import functools
from typing import TypeAlias

import mpmath
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from exactsar.symbolic.printed import Printed, elementwise

_Matrix: TypeAlias = sympy.MatrixBase | mpmath.matrix
_Number: TypeAlias = Expr | mpmath.mpf


def pencil(
    matrix: _Matrix,
    gram: _Matrix,
    identity: _Matrix,
    z: _Number,
    lam: _Number,
    mean_g: _Number,
    residual_gram: _Matrix | None = None,
) -> tuple[_Matrix, _Matrix]:
    """B and G such that the score at z has the sign of y′By, and y has the precision matrix G.

    The eigenvalues of G⁻¹B are the coefficients of the χ² variables. If W is symmetric they are
    the d_t. With regressors, the score takes its inner products from `residual_gram`.
    """
    at_z, at_lam = identity - z * matrix, identity - lam * matrix
    half = at_z.T * (gram if residual_gram is None else residual_gram) * (matrix - mean_g * at_z)
    return half + half.T, at_lam.T * gram * at_lam


def solved(matrix: sympy.MatrixBase, lam: Expr, column: sympy.MatrixBase) -> sympy.MatrixBase:
    """(I − λW)⁻¹ times the column, for a W of two rows."""
    (a, b), (c, d) = (sympy.eye(2) - lam * matrix).tolist()
    return sympy.Matrix([[d, -b], [-c, a]]) * column / (a * d - b * c)


class PencilEigenvalue(Printed):
    """PencilEigenvalue(k, z, λ, ḡ, W, gram, by): the k-th eigenvalue of `pencil`, from below.

    `by` is 0 for the eigenvalue itself, or 1, 2 or 3 for its partial derivative in z, λ or ḡ.
    """

    def shown(self) -> Expr:
        index, z, lam, *_, by = self.args
        return sympy.Function(f"mu_{index + 1}" + "'" * bool(by))(z, lam)

    def _eval_derivative(self, variable: Expr) -> Expr | None:
        if self.args[-1] or any(matrix.has(variable) for matrix in self.args[4:6]):
            return None
        partials = (self.func(*self.args[:-1], by) for by in (1, 2, 3))
        return sum(p * arg.diff(variable) for p, arg in zip(partials, self.args[1:4], strict=True))

    @classmethod
    def _imp_(cls, *args: mpmath.matrix) -> ArrayLike:
        *point, matrix, gram, by = args
        whole = [sympy.ImmutableMatrix(part.tolist()) for part in (matrix, gram)]
        return elementwise(lambda *at: cls(*at, *whole, by), *point)

    def value(self, digits: int) -> Expr:
        index, *parts, by = self.args
        if not all(part.is_finite for part in parts[:3]):
            return sympy.nan
        return _pencil_eigenvalues(tuple(parts), digits)[int(by)][int(index)]


@functools.lru_cache(maxsize=8)
def _pencil_eigenvalues(parts: tuple[sympy.Basic, ...], digits: int) -> list[list[Expr]]:
    """The eigenvalues, then their derivatives in each of z, λ and ḡ."""
    # The extra digits cover the conditioning of G, and an eigenvalue small beside the others.
    working = 2 * digits + 30
    with mpmath.workdps(working):
        point = [mpmath.mpf(part.evalf(working)) for part in parts[:3]]
        fixed = [mpmath.matrix(part.evalf(working).tolist()) for part in parts[3:]]
        fixed.append(mpmath.eye(parts[3].rows))
        form, precision = pencil(*fixed, *point)
        root = mpmath.cholesky(precision) ** -1
        values, vectors = mpmath.eigsy(root * form * root.T)
        vectors = root.T * vectors
        rows = [list(values)]
        for by in range(3):
            # Both matrices are quadratic in each argument, so a central difference is exact.
            up, down = (
                pencil(*fixed, *(v + step * (i == by) for i, v in enumerate(point)))
                for step in (1, -1)
            )
            slopes = [vectors.T * (a - b) * vectors / 2 for a, b in zip(up, down, strict=True)]
            rows.append([slopes[0][k, k] - v * slopes[1][k, k] for k, v in enumerate(values)])
        return [[sympy.Float(value, digits) for value in row] for row in rows]
