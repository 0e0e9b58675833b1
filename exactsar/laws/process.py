"""The process that makes the data, with known parameters, checked and ready for its law."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler, sample
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.laws.sampling import Statistics, batches
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg import routes
from exactsar.linalg.identification import require_identified
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span
from exactsar.weights.links import Links

LawEstimator: TypeAlias = Literal["ml", "adjusted"]


@dataclass(frozen=True, eq=False)
class Process(Stored, kind="process"):
    """y = λWy + Xβ + σε. `signal` is β/σ, or None where the caller gave no β.

    The estimator centres its score on the `absorbed` effects, to which X is orthogonal, and on X
    too if it is `adjusted`.
    """

    weights: Links
    lam: float
    X: Array
    signal: Array | None
    adjusted: bool = False
    absorbed: Span | None = None

    @classmethod
    def of(
        cls,
        weights: Links,
        lam: Real,
        X: ArrayLike | None,
        beta: ArrayLike | None,
        sigma: Real,
        *,
        estimator: LawEstimator = "ml",
    ) -> Process:
        adjusted = checks.choice("estimator", estimator, get_args(LawEstimator)) == "adjusted"
        value = checks.inside("lam", lam, weights.operator.parameter_space)
        columns = checks.regressors(X, weights.n)
        checks.enough_units(weights.n, columns.shape[1])
        scale = checks.number("sigma", sigma)
        if scale <= 0:
            raise InputError(f"sigma must be positive, not {sigma!r}.")
        if beta is None:
            return cls(weights, value, columns, None, adjusted)
        signal = checks.coefficients("beta", beta, columns.shape[1]) / scale
        return cls(weights, value, columns, signal, adjusted)

    @property
    def W(self) -> Operator:
        return self.weights.operator

    @property
    def is_sparse(self) -> bool:
        """Whether its law takes the sparse route."""
        W = self.W
        is_spectral = W.is_sparse and not self.X.size and W.is_symmetric
        return routes.for_law(W.route, W.n, is_spectral=is_spectral) is routes.Route.SPARSE

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of col(X)."""
        return checks.column_basis(self.X)[0] if self.X.size else self.X

    @cached_property
    def regressors(self) -> Span:
        """The span of the absorbed effects and X."""
        return (self.absorbed or Span(self.W.n)).extended(self.basis)

    @property
    def centre(self) -> Span:
        return self.regressors if self.adjusted else self.absorbed or Span(self.W.n)

    @cached_property
    def reduced(self) -> tuple[ScoreForm, Array]:
        """The score form, and the mean of t/σ in the coordinates of its core."""
        effects = self.absorbed.basis() if self.absorbed else self.X[:, :0]
        reduction = self.W.reduce(np.hstack([effects, self.X]) if effects.size else self.X)
        columns = reduction.columns
        basis = checks.column_basis(columns)[0] if columns.size else columns
        require_identified(
            reduction.core.__matmul__, basis, reduction.spare_spaces, self.W.rounding
        )
        if self.centre.rank:
            from exactsar.linalg.centring import centred

            reduction = centred(reduction, basis[:, : self.centre.rank], self.W.rounding)
        form = ScoreForm.of(reduction, basis)
        if not form.is_invariant and self._is_free_of_signal:
            frame = form.frame[: form.free]
            form = replace(form, core=form.core[: form.free, : form.free], frame=frame)
        form = form.diagonalised()
        if form.is_invariant:
            return form, np.zeros(len(form.core))
        return form, form.frame @ (columns[:, effects.shape[1] :] @ self.require_signal())

    @cached_property
    def _is_free_of_signal(self) -> bool:
        """Whether no β was given, and only the rounding of W could make one matter."""
        return self.signal is None and self.W.rounding > 0 and self.W.keeps_span(self.basis)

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
        self,
        count: int,
        rng: np.random.Generator,
        errors: Sampler | None,
        mean: Array | float,
    ) -> Iterator[Statistics]:
        """Batches of draws, made in the units' own coordinates. `mean` is that of S_λy/σ."""
        W, solve = self.W, self.W.inverse(self.lam)
        for size in batches(count, W.n):
            y = solve((mean + sample(errors, rng, (size, W.n))).T)
            p, q = (self.regressors.project(v) for v in (y, W.lag(y)))
            yield Statistics.of(p.T, q.T)
