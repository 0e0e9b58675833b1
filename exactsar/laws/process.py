"""The process that makes the data, with known parameters, checked and ready for its law."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, TypedDict, get_args

import numpy as np
from scipy.linalg import solve_triangular

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.seeds import Sampler, sample
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.laws import outcomes
from exactsar.laws.error_form import ErrorForm
from exactsar.laws.sampling import ErrorStatistics, Statistics, batches
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg import routes
from exactsar.linalg.identification import require_identified
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.span import Span
from exactsar.weights.block_operator import BlockOperator
from exactsar.weights.links import Links

LawEstimator: TypeAlias = Literal["ml", "adjusted"]
LawModel: TypeAlias = Literal["lag", "error"]
LAGS_OUTCOME = {"lag": True, "error": False}
# The bytes that dense algebra on every unit takes, for each entry of W.
_BYTES_PER_ENTRY = 80.0
# The same for a column, which digits read as exact numbers.
_BYTES_PER_UNIT = 100.0
_NAMED = ("intercept", "fixed effects")


class LawKind(TypedDict, total=False):
    """The keywords of `mle_distribution` that name the estimator."""

    model: LawModel
    estimator: LawEstimator


class LawArguments(LawKind, total=False):
    """Those that say what the law is of."""

    X: ArrayLike | None
    beta: ArrayLike | None
    sigma: Real | ArrayLike
    mean: ArrayLike | None
    covariance: ArrayLike | None


@dataclass(frozen=True, eq=False)
class Process(Stored, kind="process"):
    """y = λWy + Xβ + σε. `signal` is β/σ, or None where the caller gave no β.

    The estimator centres its score on the `absorbed` effects, to which X is orthogonal, and on X
    too if it is `adjusted`. Unless it `lags_outcome`, the model is y = Xβ + u with u = λWu + σε.

    A `root` takes the place of σ, which is then 1: a matrix, or a vector for its diagonal. With a
    `mean`, y is mean + root·ε. There is then no true value, and `lam` is zero.

    With `has_block_effects`, the regressors are a dummy for each block of W, and X is empty.
    """

    weights: Links
    lam: float
    X: Array
    signal: Array | None
    adjusted: bool = False
    absorbed: Span | None = None
    lags_outcome: bool = True
    root: Array | None = None
    mean: Array | None = None
    has_block_effects: bool = False

    @classmethod
    def of(
        cls,
        weights: Links,
        lam: Real | None,
        X: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        sigma: Real | ArrayLike = 1,
        *,
        model: LawModel = "lag",
        estimator: LawEstimator = "ml",
        mean: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> Process:
        """From the arguments of `mle_distribution`."""
        adjusted = checks.choice("estimator", estimator, get_args(LawEstimator)) == "adjusted"
        lags_outcome = LAGS_OUTCOME[checks.choice("model", model, LAGS_OUTCOME)]
        outcomes.require_one_description(lam, beta, sigma, mean, covariance)
        value = 0.0 if lam is None else checks.inside("lam", lam, weights.operator.parameter_space)
        X = named_regressors(X, weights)
        if isinstance(X, str):
            is_plain = lam is not None and beta is None and not np.asarray(sigma, dtype=object).ndim
            _require_block_effects(weights, is_plain=is_plain)
            process = cls.of(weights, lam, sigma=sigma, model=model, estimator=estimator)
            return replace(process, has_block_effects=True)
        n, columns = weights.n, checks.regressors(X, weights.n)
        checks.enough_units(n, columns.shape[1])
        scale = outcomes.deviations(sigma, n)
        signal = None if beta is None else checks.coefficients("beta", beta, columns.shape[1])
        process = cls(weights, value, columns, signal, adjusted, None, lags_outcome)
        if lam is not None and isinstance(scale, float):
            return process if signal is None else replace(process, signal=signal / scale)
        checks.affordable(
            _BYTES_PER_ENTRY * n**2,
            f"Unequal variances, or a given mean or covariance, on {n:,} units",
            "Use fewer units, or lam with one sigma.",
        )
        root = scale * np.ones(n) if covariance is None else outcomes.covariance_root(covariance, n)
        if lam is not None:
            return replace(process, root=root)
        centre = np.zeros(n) if mean is None else outcomes.for_each_unit("mean", mean, n)
        return replace(process, root=root, mean=centre)

    @property
    def truth(self) -> float | None:
        return self.lam if self.mean is None else None

    @property
    def W(self) -> Operator:
        return self.weights.operator

    @property
    def is_sparse(self) -> bool:
        """Whether its law takes the sparse route."""
        W = self.W
        if self.root is not None or not self._is_lag_model:
            return False
        is_spectral = W.is_sparse and not self.X.size and W.is_symmetric
        return routes.for_law(W.route, W.n, is_spectral=is_spectral) is routes.Route.SPARSE

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of col(X)."""
        return checks.column_basis(self.X)[0] if self.X.size else self.X

    @cached_property
    def regressors(self) -> Span:
        """The span of the absorbed effects and X."""
        if self.has_block_effects and isinstance(self.W, BlockOperator):
            return Span.of([self.W.blocks], self.W.n)
        return (self.absorbed or Span(self.W.n)).extended(self.basis)

    @property
    def centre(self) -> Span:
        return self.regressors if self.adjusted else self.absorbed or Span(self.W.n)

    @property
    def reduced(self) -> tuple[ScoreForm, Array]:
        """The score form, and the mean of t/σ in the coordinates of its core."""
        return self.form, self.on_core[0]

    @cached_property
    def reduction(self) -> Reduction:
        W, effects = self.W, self.absorbed.basis() if self.absorbed else self.X[:, :0]
        columns = np.hstack([effects, self.X]) if effects.size else self.X
        if self.has_block_effects and isinstance(W, BlockOperator):
            within = W.reduce(columns, within_only=True)
            spaces = [(value, count, columns[:0]) for value, count in within.spare_spaces.items()]
            return (
                within if self.adjusted else Reduction.from_eigenspaces(W.spectrum, spaces, columns)
            )
        if self.root is None:
            return W.reduce(columns)
        # Only spherical errors can be rotated.
        return Reduction(W.dense, columns, W.spectrum, 0 * W.spectrum.counts)

    @cached_property
    def form(self) -> ScoreForm:
        reduction, rounding = self.reduction, self.W.rounding
        columns = reduction.columns
        basis = checks.column_basis(columns)[0] if columns.size else columns
        require_identified(reduction.core.__matmul__, basis, reduction.spare_spaces, rounding)
        if not self._is_lag_model:
            return self._error_form(basis)
        if basis.size and self.centre.rank:
            from exactsar.linalg.centring import centred

            reduction = centred(reduction, basis[:, : self.centre.rank], rounding)
        form = ScoreForm.of(reduction, basis)
        if not form.is_invariant and self._is_free_of_signal:
            frame = form.frame[: form.free]
            form = replace(form, core=form.core[: form.free, : form.free], frame=frame)
        return form.diagonalised() if self.root is None else form

    def _error_form(self, basis: Array) -> ErrorForm:
        if not self.adjusted:
            return ErrorForm.of(self.reduction, basis)
        from exactsar.linalg.centring import Held

        spectrum = Held.of(self.reduction, basis, self.W.rounding).spectrum
        form = ErrorForm.of(self.reduction, basis, self.W.rounding)
        return replace(form, spectrum=spectrum, adjusted=True)

    @cached_property
    def _is_lag_model(self) -> bool:
        """The error model is the lag model where W maps the span of X into itself."""
        return self.lags_outcome or self.W.keeps_span(self.basis)

    @property
    def assumes_one_peak(self) -> bool:
        return not self._is_lag_model

    @cached_property
    def on_core(self) -> tuple[Array, Array | None]:
        """(μ, L) with t = L(μ + ε) on the core of the form. None stands for L = I."""
        form, frame = self.form, self.form.frame
        mean = np.zeros(len(form.core))
        if self.mean is not None:
            mean = frame @ self.mean
        elif self.lags_outcome and not form.is_invariant:
            signal = self.require_signal()
            mean = frame @ (self.reduction.columns[:, -len(signal) :] @ signal)
        if self.root is None and self._is_lag_model:
            return mean, None
        root = np.eye(len(mean)) if self.root is None else self._coloured(frame, transposed=True)
        # Keep only as many normal variables as the form can see.
        seen = np.eye(len(mean))
        if not self._is_lag_model:
            seen = form.residual_maps(self.lam)[0][: form.free]
        turn, triangle = np.linalg.qr((seen @ root).T)
        return solve_triangular(triangle, seen @ mean, trans="T"), root @ turn

    def _coloured(self, rows: Array, *, transposed: bool = False) -> Array:
        """Each row multiplied by the root, or by its transpose."""
        if self.root is None or self.root.ndim == 1:
            return rows if self.root is None else rows * self.root
        return rows @ (self.root if transposed else self.root.T)

    @cached_property
    def _is_free_of_signal(self) -> bool:
        """Whether no β was given, and only the rounding of W could make one matter."""
        if not self.lags_outcome:
            return self._is_lag_model
        is_given = self.signal is not None or self.mean is not None
        return not is_given and self.W.rounding > 0 and self.W.keeps_span(self.basis)

    def require_signal(self) -> Array:
        if self._is_free_of_signal:
            return np.zeros(self.X.shape[1])
        if self.signal is None:
            raise InputError(
                "With these regressors the law depends on beta/sigma, because W does not map "
                "their span into itself. Give beta=, and sigma= if it is not 1."
            )
        return self.signal

    @property
    def filtered_mean(self) -> Array | float:
        """The mean of S_λy/σ, as far as it matters."""
        if self.mean is not None:
            return self.mean
        return self.X @ self.signal if self.lags_outcome and self.signal is not None else 0.0

    def simulated_statistics(
        self,
        count: int,
        rng: np.random.Generator,
        errors: Sampler | None,
        mean: Array | float,
    ) -> Iterator[Statistics | ErrorStatistics]:
        """Batches of draws, made in the units' own coordinates. `mean` is that of S_λy/σ."""
        W, solve, project = self.W, self.W.inverse(self.lam), self.regressors.project
        for size in batches(count, W.n):
            y = solve((mean + self._coloured(sample(errors, rng, (size, W.n)))).T)
            if self._is_lag_model:
                yield Statistics.of(project(y).T, project(W.lag(y)).T)
            else:
                yield self._error_statistics(project(y))

    def _error_statistics(self, residuals: Array) -> ErrorStatistics:
        form = self.form
        assert isinstance(form, ErrorForm)
        C = self.X @ np.linalg.lstsq(self.reduction.columns, form.frame[form.free :].T)[0]
        # The invariant part of X is removed from each lag.
        lags = self.W.lag(C), self.W.lag(residuals)
        lagged, q = (self.regressors.project(lag) + C @ (C.T @ lag) for lag in lags)
        return ErrorStatistics.of(form, C, lagged, residuals.T, q.T)


def named_regressors(X: ArrayLike | None, weights: Links) -> ArrayLike | None:
    """X with "intercept" spelled out. "fixed effects" stays a name, as it needs no columns."""
    if not isinstance(X, str) or checks.choice("X", X, _NAMED) == "fixed effects":
        return X
    what = f"An intercept for {weights.n:,} units"
    checks.affordable(_BYTES_PER_UNIT * weights.n, what, "Use fewer units, or derive().")
    return np.ones(weights.n, dtype=int)


def _require_block_effects(weights: Links, *, is_plain: bool) -> None:
    W = weights.operator
    is_blocks = isinstance(W, BlockOperator) and not W.has_parts and W.block_count < W.n
    if not (is_plain and is_blocks):
        raise InputError(
            'X="fixed effects" needs a family of groups or blocks, lam, one sigma and no beta. '
            "Otherwise give the dummies as a matrix."
        )
