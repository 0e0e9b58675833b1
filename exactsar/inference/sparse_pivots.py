"""The pivots for a large sparse W, with no eigenvalues."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.inference.pivots import Outcome, Pivot
from exactsar.laws.sparse_form import ResidualForm, invert, require_conditioned
from exactsar.linalg.operator import Operator
from exactsar.linalg.routes import has_dense_fallback
from exactsar.linalg.span import Span
from exactsar.qml.sparse_filter import SparseFilter
from exactsar.quadform.generating import Cumulant

# The relative error allowed in the smaller tail of a test.
TEST_ACCURACY = 1e-7
# The same for an end of an interval, which this moves by about 1e-6 standard errors.
ROOT_ACCURACY = 2e-6
# Nearer an end than this, on the line of the parameter space, S'S has lost too many digits.
_FURTHEST = 12.0


@dataclass
class SparsePivot(ABC):
    """`z` is the estimate and `spread` its standard error. `make_dense` builds the dense pivot."""

    W: Operator
    regressors: Span
    y: Array
    z: float
    spread: float
    accuracy: float
    make_dense: Callable[[], Pivot]

    def __post_init__(self) -> None:
        self.tolerance, self.scan = 1e-6, tuple[float, ...]()
        self._filter, self._determinant = (
            SparseFilter(self.W, self.regressors),
            self.W.one.determinant,
        )

    def __call__(self, lam0: float) -> Outcome:
        try:
            if lam0 and abs(self._determinant.line.to_t(lam0)) > _FURTHEST:
                raise PrecisionError(
                    f"λ = {lam0:.10g} is too near an end of the parameter space for the sparse "
                    "route, and the model is too large for the dense one. Lower the level."
                )
            require_conditioned(self._determinant, lam0, self.accuracy)
            return self._evaluate(lam0)
        except PrecisionError:
            if not has_dense_fallback(self.W.n):
                raise
            return self._dense(lam0)

    @cached_property
    def _dense(self) -> Pivot:
        return self.make_dense()

    def _tails(self, K: Cumulant, lam0: float, *, can_lean: bool = True) -> tuple[float, float]:
        inversion = invert(K, self.W, self.z - lam0, self.spread, self.accuracy)
        inversion.can_lean = can_lean
        return inversion.log_tails()

    @abstractmethod
    def _evaluate(self, lam0: float) -> Outcome: ...


@dataclass
class SparseLagPivot(SparsePivot):
    """`mean_g` is the score's centring at the estimate."""

    mean_g: float

    def _evaluate(self, lam0: float) -> Outcome:
        z = self.z
        t = self._filter.apply(np.array([lam0]), self.y)
        e, free = self.regressors.project(t), self.W.n - self.regressors.rank
        form = ResidualForm(
            self.W, z, self.mean_g, lam0, self.regressors, (t - e) / np.linalg.norm(e)
        )

        def K(s: complex) -> complex | None:
            parts = form.parts(s)
            if parts is None or parts[1].real <= -1:
                return None
            return (free / 2 - 1) * np.log(1 + parts[1]) - parts[0] / 2

        # The logarithm in K is on its principal branch only above the real domain.
        return Outcome(*self._tails(K, lam0, can_lean=False), z)


class SparseErrorPivot(SparsePivot):
    def _evaluate(self, lam0: float) -> Outcome:
        delta = partial(self._filter.apply, np.array([lam0]))
        regressors = self.regressors.image(delta)
        e = regressors.outside(delta(self.y))
        ratio = float(e @ self.W.lag(self._determinant.solve(lam0, e)) / (e @ e))
        # sym G − ratio·I is the score's form at z = λ₀, with the ratio in place of ḡ.
        form = ResidualForm(self.W, lam0, ratio, lam0, regressors)
        return Outcome(*self._tails(form.gaussian_cumulant, lam0), ratio)
