"""The pivots for a large sparse W, with no eigenvalues."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.inference.pivots import ErrorPivot, LagPivot, Outcome, Pivot
from exactsar.laws.sparse_form import (
    SparseForm,
    invert,
    regressor_span,
    require_conditioned,
)
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.routes import has_dense_fallback

# The relative error allowed in the smaller tail of a test.
TEST_ACCURACY = 1e-7
# The same for an end of an interval, which this moves by about 1e-6 standard errors.
ROOT_ACCURACY = 2e-6
# Nearer an end than this, on the line of the parameter space, S'S has lost too many digits.
_FURTHEST = 12.0


class _Sparse(ABC):
    """`Q` is an orthonormal basis of X; `z` is the estimate, and `spread` its standard error."""

    tolerance = 1e-6
    scan: tuple[float, ...] = ()

    def __init__(
        self, weights: Operator, Q: Array, y: Array, z: float, spread: float, accuracy: float
    ) -> None:
        self._weights, self._determinant = weights, weights.determinant
        self._Q, self._y, self._lagged_y = Q, y, weights.lag(y)
        self._z, self._spread, self._accuracy = z, spread, accuracy

    def __call__(self, lam0: float) -> Outcome:
        try:
            if lam0 and abs(self._determinant.line.to_t(lam0)) > _FURTHEST:
                raise PrecisionError(
                    f"λ = {lam0:.10g} is too near an end of the parameter space for the sparse "
                    "route, and the model is too large for the dense one. Lower the level."
                )
            require_conditioned(self._determinant, lam0, self._accuracy)
            return self._evaluate(lam0)
        except PrecisionError:
            if not has_dense_fallback(self._weights.n):
                raise
            return self._dense(lam0)

    @cached_property
    def _dense(self) -> Pivot:
        return self._dense_twin(self._weights.reduce(np.column_stack([self._Q, self._y])))

    def _tails(self, K: Any, lam0: float, *, can_lean: bool = True) -> tuple[float, float]:
        inversion = invert(K, self._determinant, self._z - lam0, self._spread, self._accuracy)
        inversion.can_lean = can_lean
        return inversion.log_tails()

    @abstractmethod
    def _evaluate(self, lam0: float) -> Outcome: ...

    @abstractmethod
    def _dense_twin(self, reduction: Reduction) -> Pivot: ...


class SparseLagPivot(_Sparse):
    @cached_property
    def _span(self) -> Array:
        return regressor_span(self._determinant, self._Q)

    def _evaluate(self, lam0: float) -> Outcome:
        Q, z, (n, k) = self._Q, self._z, self._Q.shape
        t = self._y - lam0 * self._lagged_y
        fixed = Q @ (Q.T @ t)
        mean_g = float(self._determinant.trace_g(z)) / n
        mean = fixed / np.linalg.norm(t - fixed)
        form = SparseForm(self._determinant, z, mean_g, lam0, Q, self._span, mean, Q)

        def K(s: Any) -> Any:
            parts = form.parts(s)
            if parts is None or parts[1].real <= -1:
                return None
            return ((n - k) / 2 - 1) * np.log(1 + parts[1]) - parts[0] / 2

        # The logarithm in K is on its principal branch only above the real domain.
        return Outcome(*self._tails(K, lam0, can_lean=False), z)

    def _dense_twin(self, reduction: Reduction) -> Pivot:
        return LagPivot(reduction, self._z)


class SparseErrorPivot(_Sparse):
    def _evaluate(self, lam0: float) -> Outcome:
        determinant, W = self._determinant, self._determinant.matrix
        Q = np.linalg.qr(self._Q - lam0 * (W @ self._Q))[0]
        e = self._y - lam0 * self._lagged_y
        e -= Q @ (Q.T @ e)
        ratio = float(e @ (W @ determinant.solve(lam0, e)) / (e @ e))
        span = np.linalg.qr(Q - lam0 * (W.T @ Q))[0]
        # sym G − ratio·I is the pure model's score form at z = λ₀, with the ratio in place of ḡ.
        form = SparseForm(determinant, lam0, ratio, lam0, Q[:, :0], span, constraint=Q)
        return Outcome(*self._tails(form.gaussian_cumulant, lam0), ratio)

    def _dense_twin(self, reduction: Reduction) -> Pivot:
        return ErrorPivot(reduction)
