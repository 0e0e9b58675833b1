"""Quadratic forms in x = S_λ⁻¹t, for the t that are orthogonal to a span: the residuals' space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import spilu, splu

from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.linalg.products import Products
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Columns, Level, Span, dense
from exactsar.linalg.sparse.factor import Factor, Pencil
from exactsar.linalg.sparse.updates import constrained, repeated, small_logdet, updated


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
            (level, by_copy(W.one.matrix.T.dot, level.patterns, W.one.n))
            for level in span.levels
            if not level.is_sparse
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
        for level, lagged in self._lagged:
            border = level.patterns - self._lam * lagged
            if isinstance(level, Products):
                factor = factor and _with_products(factor, level, border, lagged, weight)
            else:
                factor = repeated(factor, rows, level.rows // rows)
                factor = updated(constrained(factor, border), lagged, weight)
            rows = level.rows
        return repeated(factor, rows, self._W.n // rows)


def _with_products(
    one: Factor, level: Products, border: Columns, lagged: Columns, weight: complex
) -> Factor | None:
    """`constrained` and then `updated`, for copies of `one`, with no column of the whole length."""
    rows = border.shape[0]
    solved = one.solve(dense(border))
    corner = level.crossed(border, solved)
    if (logdet := small_logdet(corner)) is None:
        return None
    by_corner = partial(lu_solve, lu_factor(corner), check_finite=False)
    if weight:
        side = level.crossed(lagged, solved)
        through = by_corner(side.T)
        left = level.crossed(lagged, one.solve(dense(lagged))) - side @ through
        capacitance = level.own_products + weight * left
        if (further := small_logdet(capacitance)) is None:
            return None
        logdet += further - 2 * level.log_volume
        by_capacitance = partial(lu_solve, lu_factor(capacitance), check_finite=False)

    def solve(right: Array) -> Array:
        x = by_copy(one.solve, right, rows)
        shares, back = by_corner(level.along(border, x)), 0 * x
        if weight:
            others = by_capacitance(weight * (level.along(lagged, x) - side @ shares))
            shares, back = shares - through @ others, level.combined(lagged, others)
        return x - by_copy(one.solve, back + level.combined(border, shares), rows)

    return Factor(level.rows // rows * one.logdet + logdet - 2 * level.log_volume, solve)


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
