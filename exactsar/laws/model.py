"""A lag model with known parameters, checked and ready for its law."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler, sample
from exactsar.base.types import Array
from exactsar.laws.sampling import Statistics, batches
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg.identification import require_identified
from exactsar.linalg.solve import Solver
from exactsar.weights.links import Weights


@dataclass(frozen=True, eq=False)
class Model:
    """y = λWy + Xβ + σε. `signal` is β/σ, or None where the caller gave no β."""

    weights: Weights
    lam: float
    X: Array
    signal: Array | None

    @classmethod
    def of(cls, weights: Weights, lam: Any, X: Any, beta: Any, sigma: Any) -> Model:
        lam = checks.inside("lam", lam, weights.parameter_space)
        X = checks.regressors(X, weights.n)
        checks.enough_units(weights.n, X.shape[1])
        scale = checks.number("sigma", sigma)
        if scale <= 0:
            raise InputError(f"sigma must be positive, not {sigma!r}.")
        if beta is None:
            return cls(weights, lam, X, None)
        return cls(weights, lam, X, checks.coefficients("beta", beta, X.shape[1]) / scale)

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of col(X)."""
        return checks.column_basis(self.X)[0] if self.X.size else self.X

    @cached_property
    def reduced(self) -> tuple[ScoreForm, Array]:
        """The score form, and the mean of t/σ in the coordinates of its core."""
        reduction = self.weights._reduce(self.X)
        basis = checks.column_basis(reduction.columns)[0] if self.X.size else reduction.columns
        rounding = self.weights._rounding
        require_identified(reduction.core.__matmul__, basis, reduction.spare_spaces, rounding)
        form = ScoreForm.of(reduction, basis)
        if not form.is_invariant and self._is_free_of_signal:
            frame = form.frame[: form.free]
            form = replace(form, core=form.core[: form.free, : form.free], frame=frame)
        form = form.diagonalised()
        if form.is_invariant:
            return form, np.zeros(len(form.core))
        return form, form.frame @ (reduction.columns @ self.require_signal())

    @cached_property
    def _is_free_of_signal(self) -> bool:
        """Whether no β was given, and only the rounding of W could make one matter."""
        W = self.weights
        return self.signal is None and W._rounding > 0 and W._keeps_span(self.basis)

    def require_signal(self) -> Array:
        if self._is_free_of_signal:
            return np.zeros(self.X.shape[1])
        if self.signal is None:
            raise InputError(
                "With these regressors the law depends on beta/sigma, because W does not map "
                "their span into itself. Give beta=, and sigma= if it is not 1."
            )
        return self.signal

    def simulated_statistics(
        self, count: int, rng: np.random.Generator, errors: Sampler | None, mean: Array | float
    ) -> Iterator[Statistics]:
        """Batches of draws, made in the units' own coordinates. `mean` is Xβ/σ."""
        W, Q, solve = self.weights, self.basis, Solver([self.weights], [self.lam])
        for size in batches(count, W.n):
            y = solve((mean + sample(errors, rng, (size, W.n))).T)
            p, q = (v - Q @ (Q.T @ v) for v in (y, W._lag(y)))
            yield Statistics.of(p.T, q.T)
