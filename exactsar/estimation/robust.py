"""The score of λ less its diagonal, whose mean is zero whatever the errors' variances.

Liu and Yang, "Modified QML estimation of spatial autoregressive models with unknown
heteroskedasticity and nonnormality". All arrays are in the units' own coordinates, since only
there are the errors independent. Absorbed effects count as regressors.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.parallel import step
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.robust_sparse import NO_RESIDUAL, SparseForm
from exactsar.linalg import routes
from exactsar.linalg.line import Line

# On the line, this is within about 1e-5 of an end, where G has lost that many digits.
_END = 12.0
# Steps on the line start near one standard error, and grow by this factor up to this length.
_GROWTH, _LONGEST = 1.3, 1.0
# The form vanishes if removing the diagonal leaves less than this share of it.
_VANISHES = 1e-8


class Form:
    """q = t'Dt at one λ. D has a zero diagonal, and its columns are orthogonal to `basis`."""

    def __init__(self, D: Array, basis: Array, t: Array) -> None:
        self.D, self.basis = D, basis
        self.fitted = basis @ (basis.T @ t)
        self.residuals = t - self.fitted
        self.value = float(self.residuals @ (D @ t))
        # M_ii, and 1/√M_ii, which gives each residual its error's variance back.
        self.own = 1 - np.einsum("ij,ij->i", basis, basis)
        self.inflation = np.where(self.own > NO_RESIDUAL, self.own, np.inf) ** -0.5

    def project(self, values: Array) -> Array:
        return np.asarray(values - self.basis @ (self.basis.T @ values))

    def times(self, values: Array) -> tuple[Array, Array]:
        """D times a vector, twice, as `SparseForm` gives it."""
        return self.D @ values, self.D @ values

    def symmetric(self, values: Array) -> list[Array]:
        return 2 * [(self.D + self.D.T) @ values / 2]

    @cached_property
    def pairs(self) -> Array:
        """2·sym(D)∘sym(D). For variances v, that of ε'Dε is v'·pairs·v."""
        total = self.D + self.D.T
        total *= total
        total /= 2
        return np.asarray(total)


class Score(ABC):
    """The form at any λ, for a lag, Durbin or error model with one weights matrix."""

    def __init__(self, likelihood: Likelihood) -> None:
        if likelihood.order != 1:
            raise InputError(
                "The robust score covers the lag, Durbin and error models with one weights "
                f"matrix, and this model has {likelihood.order or 'no'} λs. Fit with "
                'estimator="ml", and use intervals(method="robust"), or variances= if you know '
                "them up to a factor."
            )
        sample = likelihood.sample
        if sample.gaps and likelihood.parameters.outcome.any():
            raise InputError(
                "The robust estimator, interval and test of a lag or Durbin model need Wy at every "
                "row, which unobserved rows leave unknown.",
                advice='Fit with estimator="ml", and give variances= if you know them up to a '
                "factor.",
            )
        self._likelihood, self._W, self.n = likelihood, sample.weights[0], len(sample.y)
        self._lags_outcome = bool(likelihood.parameters.outcome.any())
        self.space = self._W.parameter_space
        self.line = Line(self.space)
        self.first_step = min(0.5, 2 / math.sqrt(self.n))
        if self._share_left() <= _VANISHES + 2 * self._W.rounding:
            raise NotIdentifiedError(
                "The robust score is zero for all data. In this design it cannot tell λ from the "
                "errors' variances, as when every group of group weights has its own effect. Use "
                'estimator="ml" and exact_interval(), with variances= if you can model them.'
            )

    @abstractmethod
    def form(self, lam: float) -> Form | SparseForm: ...

    @abstractmethod
    def _share_left(self) -> float:
        """The size of D over that of W at λ = 0, where it can be judged against W's rounding."""

    def idle_level(self, form: Form | SparseForm) -> Array:
        """The mean of the fitted values, if the likelihood would not notice it, or else zero."""
        level = np.full(self.n, form.fitted.mean())
        both = np.column_stack([level, self._W.lag(level)])
        left = np.linalg.norm(form.project(both))
        return level * (left <= (_VANISHES + 2 * self._W.rounding) * np.linalg.norm(both))

    def place(self, lam: float) -> float:
        """λ on the line, or for a λ at or beyond an end, a place well within reach of that end."""
        if self.space[0] < lam < self.space[1]:
            return float(np.clip(self.line.to_t(lam), -_END, _END))
        return math.copysign(_END / 4, lam)

    def walk(self, start: float, side: int, limit: float = _END) -> Iterator[float]:
        """Places on the line, ever further from `start`, until side × place reaches the limit."""
        place, length = start, self.first_step
        while side * place < limit:
            place = side * min(side * place + length, limit)
            length = min(_GROWTH * length, _LONGEST)
            yield place

    def root(self, near: float, bounds: Range) -> float | None:
        """The λ within the bounds at which q falls through zero that is nearest `near`, if any."""

        @cache
        def q(place: float) -> float:
            return self.form(float(self.line.to_lam(place))).value

        def distance(place: float) -> float:
            return abs(float(self.line.to_lam(place)) - near)

        low, high = (
            math.copysign(_END, side) if bound == end else self.place(bound)
            for bound, end, side in zip(bounds, self.space, (-1, 1), strict=True)
        )
        start, best = min(max(self.place(near), low), high), None
        # The side to which q points goes first. The other is searched only as far as its root.
        for side in (1, -1) if q(start) >= 0 else (-1, 1):
            last = start
            for place in self.walk(start, side, high if side > 0 else -low):
                if best is not None and distance(last) >= distance(best):
                    break
                left, right = sorted((last, place))
                if q(left) >= 0 > q(right):
                    found = brentq(q, left, right, xtol=1e-12)
                    best = found if best is None else min(best, found, key=distance)
                    break
                last = place
        return None if best is None else float(self.line.to_lam(best))


class RobustScore(Score):
    """With D as a dense matrix, which the sign flips need."""

    def __init__(self, likelihood: Likelihood) -> None:
        if (rows := len(likelihood.sample.y)) > routes.ROBUST_ROWS:
            raise InputError(
                f"The robust score on dense matrices is limited to {routes.ROBUST_ROWS:,} rows, "
                f'and there are {rows:,}. Use sparse weights, or estimator="ml" with '
                'lam_intervals(method="robust").'
            )
        super().__init__(likelihood)

    @cached_property
    def basis(self) -> Array:
        sample = self._likelihood.sample
        own = np.linalg.qr(sample.space.project(sample.space.project(sample.X)))[0]
        return np.hstack([sample.space.effects.basis(), own])

    def form(self, lam: float) -> Form:
        step()
        y, Q = self._likelihood.sample.y, self.basis
        G, t = self._multiplier(lam), y - lam * self._W.lag(y)
        if self._lags_outcome:
            D = _lag_form(G, Q)
        else:
            Q = np.linalg.qr(Q - lam * self._W.lag(Q))[0] if Q.size else Q
            D = _error_form(G, Q)
        return Form(D, Q, t)

    def _share_left(self) -> float:
        return float(np.linalg.norm(self.form(0.0).D) / np.linalg.norm(self._W.matrix.data))

    def _multiplier(self, lam: float) -> Array:
        W = self._W
        if self.n <= routes.DENSE_UNITS:
            return np.asarray(np.linalg.solve(np.eye(self.n) - lam * W.dense, W.dense))
        return W.lag(W.inverse(lam).to_dense())


class SparseScore(Score):
    def form(self, lam: float, y: Array | None = None) -> SparseForm:
        step()
        sample, estimate = self._likelihood.sample, Estimate(self._likelihood, [lam])
        y = sample.y if y is None else y
        X = estimate.effects.outside(estimate.whitened(sample.X))
        removed, t = estimate.effects.extended(np.linalg.qr(X)[0]), y - lam * self._W.lag(y)
        return SparseForm(self._W, lam, removed, t, lags_outcome=self._lags_outcome)

    def _share_left(self) -> float:
        """For standard normal t, the size of t'Dt is that of D."""
        t = probe(self.n, 2)
        sizes = [abs(self.form(0.0, column).value) for column in t.T]
        return float(max(sizes) / np.linalg.norm(self._W.lag(t)))


def cheapest_score(likelihood: Likelihood) -> Score:
    sample = likelihood.sample
    space, route = sample.space, sample.weights[0].route
    if len(sample.y) > routes.ROBUST_ROWS:
        is_sparse = route is not routes.Route.DENSE
    else:
        # Effects that the errors' filter moves would be dense columns on either route.
        moves = likelihood.parameters.errors.any() and space.effects.is_sparse
        is_sparse = route is routes.Route.SPARSE and (not moves or space.keeps_first_level)
    return SparseScore(likelihood) if is_sparse else RobustScore(likelihood)


def _lag_form(G: Array, Q: Array) -> Array:
    """MG − M·diag(d), with d_i = (MG)_ii/M_ii and M = I − QQ'. It overwrites G."""
    own = 1 - np.einsum("ij,ij->i", Q, Q)
    diagonal = G.diagonal() - np.einsum("ij,ji->i", Q, Q.T @ G)
    G[np.diag_indices_from(G)] -= diagonal / np.where(own > NO_RESIDUAL, own, np.inf)
    G -= Q @ (Q.T @ G)
    return G


def _error_form(G: Array, Q: Array) -> Array:
    """A − M·diag(d)·M, with A = M·sym(G)·M and (M∘M)d = diag A. It overwrites G."""
    G += G.T
    G /= 2
    A = _between_projectors(G, Q)
    squares = -Q @ Q.T
    squares[np.diag_indices_from(A)] += 1
    squares *= squares
    # M∘M is singular with two periods, say. Every solution d then gives the same form.
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(squares.T, NO_RESIDUAL, overwrite_a=True)
    kept = order[:rank] - 1
    A[kept, kept] -= scipy.linalg.cho_solve((factor[:rank, :rank], False), A[kept, kept])
    return _between_projectors(A, Q)


def _between_projectors(A: Array, Q: Array) -> Array:
    A -= Q @ (Q.T @ A)
    A -= (A @ Q) @ Q.T
    return A
