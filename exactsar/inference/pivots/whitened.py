"""The score's form on the sphere for a large dense W, with no inverse of S_λ.

In x = S_λ⁻¹t the form is x'Bx, with B free of λ, and t't = x'S_λ'S_λx. A Cholesky factor of S_λ'S_λ
gives orthonormal coordinates, in which the form is made tridiagonal from its linear term onward.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve, eigh_tridiagonal, lapack, qr, solve_triangular

from exactsar.base.types import Array
from exactsar.laws.score_form import ScoreForm, is_lopsided, sides, symmetric_product

# S'S has the square of S's condition number. Up to this, its rounding stays below 1e-12.
_MOST_CONDITION = 3e3


class WhitenedForm:
    """`ScoreForm.on_sphere` at the estimate z, for many values of λ."""

    def __init__(self, form: ScoreForm, z: float) -> None:
        W, free, identity = form.core, form.free, np.eye(len(form.core))
        self._form, self._z = form, z
        self._sides = sides(identity[:free], W[:free], z, form.spectrum.centring(z))
        # The transpose of a symmetric array is the same matrix in LAPACK's order.
        self._B, self._sum, self._gram = symmetric_product(*self._sides).T, (W + W.T).T, (W.T @ W).T

    def on_sphere(self, lam: float, fixed: Array) -> tuple[Array, Array] | None:
        """None where it could lose digits that `ScoreForm.on_sphere` keeps."""
        if (root := self._root(lam)) is None:
            return None
        form, (left, right) = self._form, self._sides
        x = self._solve(root, lam, np.r_[np.zeros(form.free), fixed])
        left_x, right_x = left @ x, right @ x
        rows_of_X = np.eye(len(fixed), len(x), form.free) - lam * form.core[form.free :]
        columns = np.column_stack([rows_of_X.T, 2 * (right_x @ left + left_x @ right)])
        A = lapack.dsygst(self._B, root, lower=True)[0]
        a, b = _diagonalised(A, solve_triangular(root, columns, lower=True, check_finite=False))
        if is_lopsided(a):
            return None
        spare = form.spare_terms(self._z, lam)
        return np.r_[a, spare] + 2 * left_x @ right_x, np.r_[b, 0 * spare]

    def _root(self, lam: float) -> Array | None:
        """The lower Cholesky factor of S'S, if that is well conditioned."""
        gram = lam**2 * self._gram
        gram -= lam * self._sum
        gram[np.diag_indices_from(gram)] += 1
        norm = lapack.dlange("1", gram)
        root, failed = lapack.dpotrf(gram, lower=True, clean=False, overwrite_a=True)
        if failed or not lapack.dpocon(root, norm, uplo="L")[0] * _MOST_CONDITION > 1:
            return None
        return np.asarray(root)

    def _solve(self, root: Array, lam: float, t: Array) -> Array:
        """S⁻¹t. The second pass gives back the digits that S'S costs."""
        W, x = self._form.core, np.zeros_like(t)
        for _ in range(2):
            left = t - x + lam * (W @ x)
            x += cho_solve((root, True), left - lam * (left @ W), check_finite=False)
        return x


def _diagonalised(lower: Array, columns: Array) -> tuple[Array, Array]:
    """Outside all columns but the last: a matrix's eigenvalues, and that column in its eigenbasis.

    The matrix is given by its `lower` triangle.
    """
    (reflectors, scales), triangle = qr(columns, mode="raw", check_finite=False)
    A, k = np.where(np.tri(len(lower), dtype=bool).T, lower.T, lower).T, columns.shape[1] - 1
    for side, turn in ("LT", "RN"):
        A = lapack.dormqr(side, turn, reflectors, scales, A, len(A), overwrite_c=True)[0]
    # The reduction keeps the first coordinate, along which the last column now lies.
    work = int(lapack.dsytrd_lwork(len(A) - k, lower=True)[0])
    _, diagonal, beside, *_ = lapack.dsytrd(A[k:, k:], lower=True, lwork=work)
    values, vectors = eigh_tridiagonal(diagonal, beside)
    return values, triangle[k, k] * vectors[0]
