"""The pivots for a large sparse W, with no eigenvalues."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.estimation.sparse_filter import SparseFilter
from exactsar.inference.pivots.dense import Outcome, Pivot
from exactsar.inference.pivots.surrogate import Surrogate
from exactsar.laws.sparse_form import ResidualForm, invert, require_conditioned
from exactsar.linalg.operator import Operator
from exactsar.linalg.routes import has_dense_fallback
from exactsar.linalg.span import Span
from exactsar.quadform.generating import Cumulant

# The relative error allowed in the smaller tail of a test.
TEST_ACCURACY = 1e-7
# The same for an end of an interval, which this moves by about 4e-7 standard errors.
ROOT_ACCURACY = 1e-6
# The search for that end adds this much, which keeps the sum well within the stated 1e-6.
_ROOT_TOLERANCE = 1e-7
# Nearer an end than this, on the line of the parameter space, S'S has lost too many digits.
_FURTHEST = 12.0
# A tail that need not keep its relative accuracy still keeps this much of it.
_ROUGHEST = 1e-2
# A bound aims this many times as far down as it must reach, and is tried this often.
_BOUND_MARGIN, _BOUND_ATTEMPTS = 3, 3


@dataclass
class SparsePivot(ABC):
    """`z` is the estimate and `spread` its standard error. `make_dense` builds the dense pivot.

    The `surrogate` is asked first. Tails below `least_tail` may have the absolute error that is
    allowed there.
    """

    W: Operator
    regressors: Span
    y: Array
    z: float
    spread: float
    accuracy: float
    make_dense: Callable[[], Pivot]
    surrogate: Surrogate | None = None
    least_tail: float = 0.0
    _can_lean = True

    def __post_init__(self) -> None:
        self.tolerance, self.scan = _ROOT_TOLERANCE, tuple[float, ...]()
        self._filter, self._determinant = (
            SparseFilter(self.W, self.regressors),
            self.W.one.determinant,
        )

    def __call__(self, lam0: float) -> Outcome:
        try:
            self._require_digits(lam0)
            shared = self.surrogate and self.surrogate.outcome(lam0, self._allowed)
            return shared or self._evaluate(lam0)
        except PrecisionError:
            if not has_dense_fallback(self.W.n):
                raise
            return self._dense(lam0)

    def is_below(self, lam0: float, tail: float) -> bool:
        """Whether Chernoff's bound proves that the tail on the estimate's side is below `tail`."""
        gap, depth = (self.z - lam0) / self.spread, -2 * math.log(tail)
        if gap**2 < depth:
            return False
        # For a normal law the log of the bound is x²/2 − x·gap, at s = 2x spreads. It falls more
        # slowly by the factor by which λ₀ raises the sum of squares.
        x = abs(gap) - math.sqrt(max(0, gap**2 - _BOUND_MARGIN * depth))
        at_lam0, at_z = (np.linalg.norm(self._residuals(lam)[1]) for lam in (lam0, self.z))
        x = min(abs(gap), x * max(1, float(at_lam0 / at_z)) ** 2)
        self._require_digits(lam0)
        form = self.form_at(lam0)[0]
        for _ in range(_BOUND_ATTEMPTS):
            bound = form.sphere_bound(math.copysign(2 * x * self.spread, gap))
            if bound is not None and bound < math.log(tail):
                return True
            x *= 0.4 if bound is None or bound >= 0 or 2 * x > abs(gap) else 2
        return False

    def _residuals(self, lam: float) -> tuple[Array, Array]:
        """S_λy, and what the regressors leave of it."""
        t = self._filter.apply(np.array([lam]), self.y)
        return t, self.regressors.project(t)

    def _require_digits(self, lam0: float) -> None:
        if lam0 and abs(self._determinant.line.to_t(lam0)) > _FURTHEST:
            raise PrecisionError(
                f"λ = {lam0:.10g} is too near an end of the parameter space for the sparse "
                "route, and the model is too large for the dense one.",
                advice="Lower the level.",
            )
        require_conditioned(self._determinant, lam0, self.accuracy)

    def _allowed(self, tail: float) -> float:
        if tail >= self.least_tail:
            return self.accuracy
        return (
            self.accuracy * self.least_tail / max(tail, self.accuracy * self.least_tail / _ROUGHEST)
        )

    @cached_property
    def _dense(self) -> Pivot:
        return self.make_dense()

    def _evaluate(self, lam0: float) -> Outcome:
        K, statistic = self._cumulant(lam0)
        # The tail is guessed as if λ₀ were a spread nearer, and found again if it is larger.
        accuracy = self._allowed(float(ndtr(1 - abs(self.z - lam0) / self.spread)))
        while True:
            inversion = invert(K, self.W, self.z - lam0, self.spread, accuracy)
            inversion.can_lean = self._can_lean
            tails = inversion.log_tails()
            if accuracy <= self._allowed(math.exp(min(tails))):
                return Outcome(*tails, statistic)
            accuracy = self.accuracy

    @abstractmethod
    def form_at(self, lam0: float) -> tuple[ResidualForm, float]:
        """The form whose sign decides the test, and the statistic."""

    @abstractmethod
    def _cumulant(self, lam0: float) -> tuple[Cumulant, float]:
        """The cumulant function of that form, and the statistic."""


@dataclass
class SparseLagPivot(SparsePivot):
    """`mean_g` is the score's centring at the estimate."""

    mean_g: float = field(kw_only=True)
    # The logarithm in K is on its principal branch only above the real domain.
    _can_lean = False

    def form_at(self, lam0: float) -> tuple[ResidualForm, float]:
        t, e = self._residuals(lam0)
        fixed = (t - e) / np.linalg.norm(e)
        return ResidualForm(self.W, self.z, self.mean_g, lam0, self.regressors, fixed), self.z

    def _cumulant(self, lam0: float) -> tuple[Cumulant, float]:
        return self.form_at(lam0)[0].sphere_cumulant, self.z


class SparseErrorPivot(SparsePivot):
    def form_at(self, lam0: float) -> tuple[ResidualForm, float]:
        delta = partial(self._filter.apply, np.array([lam0]))
        regressors = self.regressors.image(delta)
        e = regressors.outside(delta(self.y))
        ratio = float(e @ self.W.lag(self._determinant.solve(lam0, e)) / (e @ e))
        # sym G − ratio·I is the score's form at z = λ₀, with the ratio in place of ḡ.
        return ResidualForm(self.W, lam0, ratio, lam0, regressors), ratio

    def _cumulant(self, lam0: float) -> tuple[Cumulant, float]:
        form, ratio = self.form_at(lam0)
        return form.gaussian_cumulant, ratio
