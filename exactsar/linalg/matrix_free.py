"""Weights that are only ever multiplied by, for networks and dense matrices of any size."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import InputError
from exactsar.base.types import Array, Range
from exactsar.linalg import routes
from exactsar.linalg.copies import Copies
from exactsar.linalg.operator import Operator
from exactsar.linalg.probed import Effort, ProbedDeterminant
from exactsar.linalg.probes import links_of
from exactsar.linalg.routes import Route
from exactsar.linalg.solve import Inverse, Lagging
from exactsar.linalg.span import Span
from exactsar.linalg.sparse import krylov
from exactsar.linalg.sparse.reach import Reach

# The relative residual of a solve that stands for a factorisation's.
SOLVED = 1e-13


class MatrixFree(Operator):
    """The `original`'s W. Its traces are estimates, whose `effort` a fit raises until they serve.

    Where products cannot find an end of the parameter space, it stops at a bound on that end.
    """

    route = Route.MATRIX_FREE

    def __init__(self, original: Operator, effort: Effort | None = None) -> None:
        self._original, self.matrix, self.n = original, original.matrix, original.n
        is_dense = routes.is_dense(self.n, self.matrix.nnz)
        powers = 1 if is_dense and self.symmetrizer is None else 2
        self.effort = effort or Effort(routes.FIRST_PROBES, powers)
        self._weighted: dict[bytes, ProbedDeterminant] = {}

    def lag(self, values: Array, *, transposed: bool = False) -> Array:
        return self._original.multiplier(values, transposed=transposed)

    def inverse(self, lam: float) -> Inverse:
        return Iterated(self, lam)

    @cached_property
    def noise(self) -> sp.csr_array:
        return self._original.noise

    @cached_property
    def symmetrizer(self) -> Array | None:
        return self._original.quick_symmetrizer

    @cached_property
    def reach(self) -> Reach:
        return self._original.reach

    @cached_property
    def parameter_space(self) -> Range:
        return self.reach.space

    def size(self, how: str) -> float:
        """The "spectral" radius may be a bound on it."""
        return self.reach.radius if how == "spectral" else self._original.size(how)

    @cached_property
    def determinant(self) -> ProbedDeterminant:  # type: ignore[override]
        return ProbedDeterminant(self, Span(self.n), self.effort, self.reach.is_found)

    def weighted_trace(self, lam: float, rows: Array) -> float:
        """tr diag(rows)·G."""
        if (key := rows.tobytes()) not in self._weighted:
            parts = self, Span(self.n), self.effort, self.reach.is_found, rows
            self._weighted[key] = ProbedDeterminant(*parts)
        return float(self._weighted[key].trace_g(lam))


class Abridged(Operator):
    """A matrix of low rank that acts as W does, from either side, on some columns and their lags.

    A dense W is a few smooth directions and a small rest, so this nearly gives their solves too.
    """

    def __init__(self, W: Operator, columns: Array) -> None:
        self.n = W.n
        start = np.linalg.qr(columns)[0]
        U = np.linalg.qr(np.hstack([start, W.lag(start), W.lag(start, transposed=True)]))[0]
        right, left = W.lag(U), W.lag(U, transposed=True)
        # With P = UU', it is WP + PW(I − P).
        self._sides = np.hstack([right, U]), np.hstack([U, left - U @ (U.T @ left)])

    def lag(self, values: Array, *, transposed: bool = False) -> Array:
        outer, inner = self._sides[::-1] if transposed else self._sides
        return np.asarray(outer @ (inner.T @ values))


def matrix_free(W: Operator, effort: Effort | None = None) -> Operator:
    """The same weights, or copies of them, on the matrix-free route."""
    one = MatrixFree(W.one, effort)
    return one if W.one is W else Copies(one, W.copies)


def free_part(W: Operator) -> MatrixFree | None:
    """One copy of W, if it is on the matrix-free route."""
    return W.one if isinstance(W.one, MatrixFree) else None


def centred_determinant(
    W: Operator, centre: Span, effort: Effort | None = None
) -> ProbedDeterminant:
    one = free_part(W)
    assert one is not None
    if W is one and not centre.rank and effort is None:
        return one.determinant
    return ProbedDeterminant(W, centre, effort or one.effort, one.reach.is_found)


def iterated(
    W: Operator,
    lam: float | Array,
    values: Array,
    tolerance: float | Array = SOLVED,
    *,
    transposed: bool = False,
) -> Array:
    """S_λ⁻¹ times a vector or a matrix, whose columns may each have a λ and a tolerance."""
    columns, lag = values.reshape(len(values), -1), partial(W.lag, transposed=transposed)
    links = W.n**2 if isinstance(W, Abridged) else links_of(W)
    lams, tolerances = (np.broadcast_to(part, columns.shape[1]) for part in (lam, tolerance))
    found, width = np.empty(columns.shape), routes.probes_at_once(W.n, links)
    for first in range(0, columns.shape[1], width):
        part = slice(first, first + width)
        found[:, part] = krylov.solve(lag, lams[part], columns[:, part], tolerances[part])
    return found.reshape(values.shape)


class Iterated(Inverse):
    def __init__(self, W: MatrixFree, lam: float) -> None:
        self._W, self._lam, self.n = W, lam, W.n

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        return iterated(self._W, self._lam, np.asarray(values, float), transposed=transposed)

    def diagonal(self, right: Lagging | None = None) -> Array:
        if self._lam and self.n > routes.most_probes(self.n, self._W.matrix.nnz):
            raise InputError(
                f"A direct impact for each unit takes {self.n:,} solves on the matrix-free route, "
                "which is too many.",
                advice="impacts() gives the averages, and diffusion(shock) the reach of any units.",
            )
        if not self._lam:
            return np.ones(self.n) if right is None else np.asarray(right.matrix.diagonal())
        return super().diagonal(right)
