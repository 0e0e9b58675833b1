"""log det(I − λW) and its derivatives for a large sparse W, from few factorisations.

On the line t of the parameter space the log-determinant is analytic in a strip, of half-width π if
the eigenvalues are real. So short Chebyshev series on fixed tiles of t reach rounding level, and
a spline through a few points is good enough to show where to look.
"""

from __future__ import annotations

import math
import threading
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev
from scipy.interpolate import make_interp_spline

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.extremes import symmetrised
from exactsar.linalg.factor import Factor, Pencil, refusing_without_memory
from exactsar.linalg.line import Line

_TILE = 0.5
_NODES = 10
_SKETCH = np.array([-6.0, -3.2, -1.4, 0.0, 1.4, 3.2, 6.0])
# Past this t the matrix is singular to working precision.
_FURTHEST = 28.0


class SparseDeterminant:
    """What `Spectrum` offers for real λ, and solves. Results are kept, so later fits reuse them."""

    @refusing_without_memory
    def __init__(
        self, matrix: sp.csr_array, scales: Array | None, parameter_space: tuple[float, float]
    ) -> None:
        self.n, self.parameter_space = matrix.shape[0], parameter_space
        self.matrix, self._scales = matrix, scales
        self.is_real = scales is not None
        # A nilpotent W has no ends, and any scale serves.
        self.radius = max(-1 / parameter_space[0], 1 / parameter_space[1]) or abs(matrix).max()
        self.line = Line(parameter_space, self.radius)
        # The factorisations are overwritten in place, and threads may share the weights.
        self.lock = threading.RLock()
        self._latest: tuple[float, Factor] | None = None
        similar = matrix if scales is None else symmetrised(matrix, scales)
        self._pencil = Pencil([sp.eye_array(self.n), similar], symmetric=self.is_real)
        self._tiles: dict[tuple[int, int], tuple[Chebyshev, ...] | None] = {}

    def factorised_logdet(self, lam: float) -> float:
        with self.lock:
            return float(self._factor(lam).logdet) if lam else 0.0

    @refusing_without_memory
    def solve(self, lam: float, values: Array) -> Array:
        """S_λ⁻¹ times a vector."""
        if not (lam and values.any()):
            return values
        scales = 1.0 if self._scales is None else self._scales
        with self.lock:
            return self._factor(lam).solve(scales * values) / scales

    def _factor(self, lam: float) -> Factor:
        if self._latest is None or self._latest[0] != lam:
            self._latest = None
            factor = self._pencil.factor([1.0, -lam])
            if factor is None:
                raise PrecisionError(f"λ = {lam!r} is too near an end of the parameter space.")
            self._latest = lam, factor
        return self._latest[1]

    @cached_property
    @refusing_without_memory
    def gram(self) -> Pencil:
        """c₀I + c₁(W + W') + c₂W'W, which holds S'S and the sparse part of every score form."""
        W = self.matrix
        return Pencil([sp.eye_array(self.n), W + W.T, W.T @ W])

    def logdet(self, z: Any) -> Array:
        return self._derivatives(z)[0]

    def trace_g(self, z: Any, power: int = 1) -> Array:
        """tr G_z or tr G_z²."""
        return -self._derivatives(z)[power]

    def sketch(self) -> tuple[Array, Array, Array]:
        """A grid over the parameter space, with rough values of `logdet` and `trace_g` on it."""
        t = np.linspace(-12, 12, 961)
        inner = np.clip(t, _SKETCH[0], _SKETCH[-1])
        # Towards an end, the log-determinant becomes linear in t.
        slope = self._spline(inner, 1)
        z = self.line.to_lam(t)
        return z, self._spline(inner) + slope * (t - inner), -slope * self.line.stretch(z)[0]

    @cached_property
    def _spline(self) -> Any:
        return make_interp_spline(_SKETCH, self._logdets(_SKETCH), k=5)

    def _logdets(self, t: Array) -> Array:
        return np.array([self.factorised_logdet(lam) for lam in self.line.to_lam(t)])

    def single_peak_from(self, down_to: float) -> float:
        """The left end of J if that lies right of `down_to`, or else a point of J left of it."""
        low, high = self.parameter_space
        if self.is_real or (math.isinf(low) and math.isinf(high)):
            return low
        # Lemma 3 covers (0, 1) for non-negative W.
        t = 0.0 if self.matrix.min() >= 0 and math.isfinite(high) else 7.0
        while t > max(self.line.to_t(down_to) if down_to > low else -7.0, -7.0):
            z = self.line.to_lam(t - _TILE * np.arange(1, 33) / 32)
            _, first, second = self._derivatives(z)
            failing = np.flatnonzero(-second <= first**2 / self.n)
            if failing.size:
                return float(self.line.to_lam(t - _TILE * failing[0] / 32))
            t -= _TILE
        return float(self.line.to_lam(t))

    def _derivatives(self, z: Any) -> Array:
        points = np.asarray(z, dtype=float)
        t = np.atleast_1d(self.line.to_t(points)).ravel()
        if not np.all(np.abs(t) < _FURTHEST):
            raise PrecisionError("This λ is too near an end of the parameter space.")
        values = np.zeros((3, len(t)))
        if not self.line.unbounded:
            self._fill(values, t, np.arange(len(t)), 0)
        first, second = self.line.stretch(points.ravel())
        values[2] = values[2] * first**2 + values[1] * second
        values[1] *= first
        return values.reshape(3, *points.shape)

    def _fill(self, values: Array, t: Array, which: Array, depth: int) -> None:
        if depth > 10:
            raise PrecisionError("A complex eigenvalue lies too near 1/λ for the sparse route.")
        numbers = np.floor(t[which] / _TILE * 2**depth).astype(int)
        for number in np.unique(numbers).tolist():
            chosen = which[numbers == number]
            series = self._tile(depth, number)
            if series is None:
                self._fill(values, t, chosen, depth + 1)
            else:
                values[:, chosen] = [part(t[chosen]) for part in series]

    def _tile(self, depth: int, number: int) -> tuple[Chebyshev, ...] | None:
        """The series and its two derivatives, or None if a complex pole calls for a split."""
        if (depth, number) not in self._tiles:
            ends = np.array([number, number + 1]) * _TILE / 2**depth
            series = Chebyshev.interpolate(self._logdets, _NODES - 1, ends)
            noise = 1e-13 * self.n + 1e-15 * math.exp(np.abs(ends).max())
            sound = self.is_real or np.abs(series.coef[-2:]).max() < 10 * noise
            self._tiles[depth, number] = (
                (series, series.deriv(), series.deriv(2)) if sound else None
            )
        return self._tiles[depth, number]
