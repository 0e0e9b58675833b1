"""Solutions of (I − Σ λ_r W_r)x = b in which each column b has a λ of its own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.matrix_free import SOLVED, iterated
from exactsar.linalg.operator import Operator, inverse_of

# A factorisation serves the λs for which each sweep leaves at most this share of the error.
_SLOWEST = 0.4
_MOST_SWEEPS, _MOST_ANCHORS, _POWER_STEPS = 25, 32, 5


class Shifted(ABC):
    @abstractmethod
    def __call__(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        """`lams` has a row for each column of `values`.

        A solver that iterates starts from `guess`, and may err by as much as a change of `allowed`
        in each λ would move the solution.
        """


def shifted(weights: Sequence[Operator], near: Array) -> Shifted:
    """The fastest solver for λs of which most lie `near` one."""
    alike = all(W.copies == weights[0].copies for W in weights)
    parts = [W.one for W in weights] if alike else weights
    first = parts[0]
    if len(parts) == 1 and first.route is routes.Route.MATRIX_FREE:
        return _Iterated(weights[0])
    if len(parts) == 1 and first.n <= routes.DENSE_UNITS and first.symmetrizer is not None:
        return _Diagonalised(first.dense, first.symmetrizer)
    if first.n <= routes.FACTORISED_PER_DRAW:
        return _OneByOne(np.array([W.dense for W in parts]))
    return Anchored(weights, near)


class _Diagonalised(Shifted):
    def __init__(self, matrix: Array, scales: Array) -> None:
        self._values, vectors = np.linalg.eigh(matrix * scales[:, None] / scales)
        self._forth, self._back = vectors.T * scales, vectors / scales[:, None]

    def __call__(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        rotated = self._forth @ values.reshape(-1, len(self._values), len(lams))
        rotated /= 1 - self._values[:, None] * lams.T
        return np.asarray(self._back @ rotated).reshape(values.shape)


class _Iterated(Shifted):
    """Products with W alone. Each column is a solve of its own, for what the guess leaves."""

    def __init__(self, W: Operator) -> None:
        self._W = W

    def __call__(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        W, lam, x = self._W, lams[:, 0], values if guess is None else guess
        lagged = W.lag(x)
        left = values - x + lam * lagged
        # A change in λ leaves that many times Wx as its residual.
        shares = allowed[0] * lengths(lagged) / np.maximum(lengths(left), np.finfo(float).tiny)
        return np.asarray(x + iterated(W, lam, left, shares.clip(SOLVED, 0.1)))


class _OneByOne(Shifted):
    def __init__(self, matrices: Array) -> None:
        self._matrices, self._units = matrices, matrices.shape[1]

    def __call__(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        deltas = np.tensordot(-lams, self._matrices, 1)
        deltas.reshape(len(lams), -1)[:, :: self._units + 1] += 1
        sides = values.reshape(-1, self._units, len(lams)).T
        return np.asarray(np.linalg.solve(deltas, sides).T.reshape(values.shape))


class Anchored(Shifted):
    """Sweeps of x ← Δ_a⁻¹(b + Σ (λ_r − a_r)W_r·x), from the nearest a at which Δ was factorised.

    In a large sample the first anchor serves every column. It needs only lags and solves.
    """

    def __init__(self, weights: Sequence[Operator], near: Array) -> None:
        self._weights, self._anchors = weights, [_Anchor(weights, near)]

    def __call__(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        if np.all(self._anchors[0].rate(lams) <= _SLOWEST):
            return self._anchors[0].solve(lams, values, guess, allowed)
        solved, left = np.empty_like(values), np.arange(len(lams))
        while left.size:
            anchor = min(self._anchors, key=lambda known: known.rate(lams[left[:1]])[0])
            if anchor.rate(lams[left[:1]])[0] > _SLOWEST:
                anchor = _Anchor(self._weights, lams[left[0]])
                self._anchors[1:] = [anchor, *self._anchors[1 : _MOST_ANCHORS - 1]]
            is_served = anchor.rate(lams[left]) <= _SLOWEST
            at, left = left[is_served], left[~is_served]
            start = None if guess is None else guess[:, at]
            solved[:, at] = anchor.solve(lams[at], values[:, at], start, allowed)
        return solved


class _Anchor:
    def __init__(self, weights: Sequence[Operator], lam: Array) -> None:
        self._weights, self._lam, self._inverse = weights, lam, inverse_of(weights, lam)
        self._sizes = np.array([self._size(W) for W in weights])

    def _size(self, W: Operator) -> float:
        """About the spectral radius of Δ⁻¹W, by the power method."""
        vector, size = probe(W.n) + 1, 0.0
        for _ in range(_POWER_STEPS):
            vector = self._inverse(W.lag(vector / (np.linalg.norm(vector) or 1)))
            size = max(size, float(np.linalg.norm(vector)))
        return size

    def rate(self, lams: Array) -> Array:
        return np.asarray(np.abs(lams - self._lam) @ self._sizes)

    def solve(self, lams: Array, values: Array, guess: Array | None, allowed: Array) -> Array:
        shifts = lams - self._lam
        if not shifts.any():
            return self._solved(values)
        x = self._solved(values) if guess is None else guess
        # A sweep is exact but for using the last x in its shifts, so this bounds its error in λ.
        reach = np.abs(shifts) @ (1 / allowed) / (1 - self.rate(lams))
        solved, left = None, np.arange(len(lams))
        for _ in range(_MOST_SWEEPS):
            last, right = x, values
            for W, shift in zip(self._weights, shifts[left].T, strict=True):
                right = right + W.lag(last) * shift
            x = self._solved(right)
            if solved is None:
                solved = x
            else:
                solved[:, left] = x
            is_open = reach[left] * lengths(x - last) > lengths(x)
            if not is_open.any():
                return solved
            left, x, values = left[is_open], x[:, is_open], values[:, is_open]
        assert solved is not None
        for column, side in zip(left, values.T, strict=True):
            solved[:, column] = inverse_of(self._weights, lams[column])(side)
        return solved

    def _solved(self, values: Array) -> Array:
        return np.ascontiguousarray(self._inverse(values))


def lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
