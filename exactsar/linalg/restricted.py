"""Quadratic forms in x = S_λ⁻¹t, for the t that are orthogonal to a span: the residuals' space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Level, Span
from exactsar.linalg.sparse.factor import Factor, Pencil
from exactsar.linalg.sparse.updates import constrained, repeated, updated


class Restricted:
    """c₀I + c₁(W + W') + c₂W'W + w·W'PW, on the x with PS_λx = 0, where P projects on `span`.

    Its log-determinant is that of the same form in t, so zero for S_λ'S_λ. Hold the lock of W's
    determinant from `factor` until the last solve.
    """

    def __init__(self, W: Operator, lam: float, span: Span) -> None:
        self._W, self._lam, self._span = W, lam, span
        self._determinant = W.one.determinant
        self._at_identity = 2 * self._determinant.factorised_logdet(lam)
        self._lagged = [
            (level.columns, by_copy(W.one.matrix.T.dot, level.columns, W.one.n))
            for level in span.levels
            if isinstance(level.columns, np.ndarray)
        ]
        self._saddle = _Saddle(W.one.matrix, lam, span.levels[0]) if span.is_sparse else None

    @property
    def dimension(self) -> int:
        return self._W.n - self._span.rank

    @property
    def identity(self) -> Array:
        """The coefficients of S_λ'S_λ, which is t't."""
        return np.array([1, -self._lam, self._lam**2])

    def factor(self, coefficients: Sequence[complex], weight: complex = 0) -> Factor | None:
        """None says that a real form is not positive definite, or that its sparse part is not."""
        if self._saddle is None:
            factor = self._determinant.gram.factor(coefficients)
        else:
            factor = self._saddle.factor(coefficients, weight)
        if factor is None:
            return None
        factor = factor._replace(logdet=factor.logdet - self._at_identity)
        rows = self._W.one.n
        for Q, lagged in self._lagged:
            factor, rows = repeated(factor, rows, len(Q) // rows), len(Q)
            factor = updated(constrained(factor, Q - self._lam * lagged), lagged, weight)
        return repeated(factor, rows, self._W.n // rows)


class _Saddle:
    """Many sparse columns C go into the sparse matrix itself, with an unknown each for C'S_λx = 0.

    The term w·W'PW takes as many unknowns again: it is the Schur complement of −C'C/w.
    """

    def __init__(self, W: sp.csr_array, lam: float, level: Level) -> None:
        self._W, self._C, self._lam = W, level.sparse, lam
        self._log_gram = 0.0 if level.gram is None else level.gram.logdet

    def factor(self, coefficients: Sequence[complex], weight: complex) -> Factor | None:
        n, r = self._C.shape
        factor: Factor | None
        if np.iscomplexobj(coefficients):
            factor = self._in_complex_numbers(coefficients, weight)
        elif weight:
            sign = math.copysign(1, weight.real)
            every = [*coefficients, 1, math.sqrt(abs(weight)), -sign]
            factor = self._with_update.factor(every, negative=2 * r if sign > 0 else r)
        else:
            factor = self._plain.factor([*coefficients, 1])
        if factor is None:
            return None
        blocks = 2 if weight else 1

        def solve(values: Array) -> Array:
            padding = np.zeros((blocks * r, *values.shape[1:]))
            return factor.solve(np.concatenate([values, padding]))[:n]

        return Factor(factor.logdet - blocks * self._log_gram, solve)

    @cached_property
    def _plain(self) -> Pencil:
        return Pencil(self._matrices(1), negative=self._C.shape[1])

    @cached_property
    def _with_update(self) -> Pencil:
        return Pencil(self._matrices(2), negative=self._C.shape[1])

    def _in_complex_numbers(self, coefficients: Sequence[complex], weight: complex) -> Factor:
        """With the border's rows negated, the real part is definite enough to need no pivoting.

        Each further unknown must wait for the rows of its column. The pivots then stay in the
        right half-plane, which fixes the branch of the logarithm.
        """
        C, (n, r), blocks = self._C, self._C.shape, 2 if weight else 1
        every = [*coefficients, 1, 1, -1 / weight] if weight else [*coefficients, 1]
        whole = sum(c * A for c, A in zip(every, self._matrices(blocks), strict=True))
        signs = np.r_[np.ones(n), -np.ones(blocks * r)]
        places = _elimination_order(whole).astype(float)
        last = np.maximum.reduceat(places[C.indices], C.indptr[:-1])
        places[n:] = np.maximum(places[n:], np.tile(last + 0.5, blocks))
        order = np.argsort(places, kind="stable")
        ordered = sp.csc_array(sp.diags_array(signs) @ whole)[order][:, order]
        lu = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        logdet = np.log(lu.U.diagonal()).sum() + (r * np.log(weight) if weight else 0)

        def solve(values: Array) -> Array:
            return np.asarray(lu.solve(values[order].astype(complex))[np.argsort(order)])

        return Factor(logdet, solve)

    def _matrices(self, blocks: int) -> list[sp.sparray]:
        W, C, (n, r) = self._W, self._C, self._C.shape
        size = n + blocks * r
        border = _placed(C - self._lam * (W.T @ C), 0, n, size)
        own = [_placed(A, 0, 0, size) for A in (sp.eye_array(n), W + W.T, W.T @ W)]
        if blocks == 1:
            return [*own, border + border.T]
        lagged = _placed(W.T @ C, 0, n + r, size)
        return [*own, border + border.T, lagged + lagged.T, _placed(C.T @ C, n + r, n + r, size)]


def _elimination_order(matrix: sp.sparray) -> Array:
    """Each row's place in a fill-reducing order, from an incomplete factor that keeps nothing."""
    n = matrix.shape[0]
    dominant = sp.csc_array(abs(matrix).sign() / (4 * n) + sp.eye_array(n))
    return np.asarray(spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A").perm_c)


def _placed(block: sp.sparray, row: int, column: int, size: int) -> sp.csc_array:
    entries = sp.coo_array(block)
    return sp.csc_array((entries.data, (entries.row + row, entries.col + column)), (size, size))
