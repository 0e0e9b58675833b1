"""The score of λ less its diagonal, whose mean is zero whatever the errors' variances.

Liu and Yang, "Modified QML estimation of spatial autoregressive models with unknown
heteroskedasticity and nonnormality". All arrays are in the units' own coordinates, since only
there are the errors independent. Absorbed effects count as regressors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
import scipy.linalg
from scipy.optimize import brentq

from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.parallel import step
from exactsar.base.types import Array, Range
from exactsar.estimation.likelihood import Likelihood
from exactsar.linalg import routes
from exactsar.linalg.line import Line

# A unit with M_ii below this has no residual, and carries no information.
_NO_RESIDUAL = 1e-9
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
        self.inflation = np.where(self.own > _NO_RESIDUAL, self.own, np.inf) ** -0.5

    @cached_property
    def pairs(self) -> Array:
        """2·sym(D)∘sym(D). For variances v, that of ε'Dε is v'·pairs·v."""
        total = self.D + self.D.T
        total *= total
        total /= 2
        return np.asarray(total)


class RobustScore:
    """The form at any λ, for a lag, Durbin or error model with one weights matrix."""

    def __init__(self, likelihood: Likelihood) -> None:
        sample = likelihood.sample
        _require_covered(likelihood)
        self._W, self._y, self.n = sample.weights[0], sample.y, len(sample.y)
        self._lags_outcome = bool(likelihood.parameters.outcome.any())
        own = np.linalg.qr(sample.space.project(sample.space.project(sample.X)))[0]
        self.basis = np.hstack([sample.space.effects.basis(), own])
        self.space = self._W.parameter_space
        self.line = Line(self.space)
        self.first_step = min(0.5, 2 / math.sqrt(self.n))
        self._require_identified()

    def form(self, lam: float) -> Form:
        step()
        G, t = self._multiplier(lam), self._y - lam * self._W.lag(self._y)
        Q = self.basis
        if self._lags_outcome:
            D = _lag_form(G, Q)
        else:
            Q = np.linalg.qr(Q - lam * self._W.lag(Q))[0] if Q.size else Q
            D = _error_form(G, Q)
        return Form(D, Q, t)

    def _require_identified(self) -> None:
        """At λ = 0, where G is W and the form can be judged against its rounding."""
        size = np.linalg.norm(self._W.matrix.data)
        if np.linalg.norm(self.form(0.0).D) <= (_VANISHES + 2 * self._W.rounding) * size:
            raise NotIdentifiedError(
                "The robust score is zero for all data. In this design it cannot tell λ from the "
                "errors' variances, as when every group of group weights has its own effect. Use "
                'estimator="ml" and exact_interval(), with variances= if you can model them.'
            )

    def _multiplier(self, lam: float) -> Array:
        W = self._W
        if self.n <= routes.DENSE_UNITS:
            return np.asarray(np.linalg.solve(np.eye(self.n) - lam * W.dense, W.dense))
        return W.lag(W.inverse(lam).to_dense())

    def idle_level(self, form: Form) -> Array:
        """The mean of the fitted values, if the likelihood would not notice it, or else zero."""
        level = np.full(self.n, form.fitted.mean())
        both = np.column_stack([level, self._W.lag(level)])
        left = np.linalg.norm(both - form.basis @ (form.basis.T @ both))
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


def _require_covered(likelihood: Likelihood) -> None:
    rows = len(likelihood.sample.y)
    if likelihood.order != 1:
        raise InputError(
            "The robust estimator, interval and test cover the lag, Durbin and error models with "
            f"one weights matrix, and this model has {likelihood.order or 'no'} λs. If the "
            'variances are known up to a factor, fit with variances= and estimator="ml".'
        )
    if likelihood.sample.gaps and likelihood.parameters.outcome.any():
        raise InputError(
            "The robust estimator, interval and test of a lag or Durbin model need Wy at every "
            "row, which unobserved rows leave unknown.",
            advice='Fit with estimator="ml", and give variances= if you know them up to a factor.',
        )
    if rows > routes.ROBUST_ROWS:
        raise InputError(
            f"The robust estimator, interval and test are limited to {routes.ROBUST_ROWS:,} rows, "
            f"as they work on dense matrices, and there are {rows:,}. At this size "
            'estimator="ml" still works, with variance_test() to see whether the variances '
            "differ, and with variances= and exact_interval() if you can model them."
        )


def _lag_form(G: Array, Q: Array) -> Array:
    """MG − M·diag(d), with d_i = (MG)_ii/M_ii and M = I − QQ'. It overwrites G."""
    own = 1 - np.einsum("ij,ij->i", Q, Q)
    diagonal = G.diagonal() - np.einsum("ij,ji->i", Q, Q.T @ G)
    G[np.diag_indices_from(G)] -= diagonal / np.where(own > _NO_RESIDUAL, own, np.inf)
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
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(squares.T, _NO_RESIDUAL, overwrite_a=True)
    kept = order[:rank] - 1
    A[kept, kept] -= scipy.linalg.cho_solve((factor[:rank, :rank], False), A[kept, kept])
    return _between_projectors(A, Q)


def _between_projectors(A: Array, Q: Array) -> Array:
    A -= Q @ (Q.T @ A)
    A -= (A @ Q) @ Q.T
    return A
