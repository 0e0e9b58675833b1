"""A costly function of λ and its derivatives, from few of its values.

On the line t of the parameter space a log-determinant is analytic in a strip, of half-width π if
the eigenvalues are real. So short Chebyshev series on fixed tiles of t reach rounding level, and
a spline through a few points is good enough to show where to look.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.interpolate import BSpline, make_interp_spline

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.line import Line

# The width of a tile in t, and the values taken on it.
TILE, _NODES = 0.5, 10
# A tile is halved this often at most.
_DEEPEST = 10
_SKETCH = np.array([-6.0, -3.2, -1.4, 0.0, 1.4, 3.2, 6.0])
# Past this t the matrix is singular to working precision.
_FURTHEST = 28.0
_BESIDE_A_POLE = "A complex eigenvalue lies too near 1/λ for the sparse route."


class Tiles:
    """`function` takes one λ. Results are kept, so later calls reuse them.

    `noise` is its rounding error. A tile whose series ends above that is split, unless the
    function `is_smooth` for sure. Rounding grows towards the ends as the condition number of S_λ
    does, or as its square if the function `squares` that matrix.
    """

    def __init__(
        self,
        function: Callable[[float], float],
        line: Line,
        noise: float,
        *,
        is_smooth: bool,
        squares: bool = False,
    ) -> None:
        self._function, self._line = function, line
        self._noise, self._is_smooth, self._power = noise, is_smooth, 2 if squares else 1
        self._tiles: dict[tuple[int, int], tuple[Chebyshev, ...] | None] = {}

    def derivatives(self, z: float | Array) -> Array:
        """The function and its first two derivatives in λ, along a new first axis."""
        points = np.asarray(z, dtype=float)
        values = self._on_line(np.atleast_1d(self._line.to_t(points)).ravel())
        first, second = self._line.stretch(points.ravel())
        values[2] = values[2] * first**2 + values[1] * second
        values[1] *= first
        return values.reshape(3, *points.shape)

    def integral(self, z: float) -> float:
        """The integral of the function over t, from λ = 0 to z."""
        end = float(self._line.to_t(z))
        edges = np.append(np.arange(0, end, math.copysign(TILE, end)), end)
        nodes, weights = np.polynomial.legendre.leggauss(2 * _NODES)
        halves = np.diff(edges)[:, None] / 2
        t = edges[:-1, None] + halves * (1 + nodes)
        return float(self._on_line(t.ravel())[0] @ (halves * weights).ravel())

    def series_at(self, z: float) -> Chebyshev:
        """The series in t on the tile that holds z."""
        t = float(self._line.to_t(z))
        for depth in range(_DEEPEST + 1):
            if series := self._tile(depth, math.floor(t / TILE * 2**depth)):
                return series[0]
        raise PrecisionError(_BESIDE_A_POLE)

    def series_on(self, start: float, end: float, degree: int) -> Chebyshev:
        """A series in t on any range, from values of its own."""
        return Chebyshev.interpolate(self._values, degree, [start, end])

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """Rough values of the function and of its slope."""
        t = self._line.to_t(z)
        inner = np.clip(t, _SKETCH[0], _SKETCH[-1])
        # Towards an end, a log-determinant becomes linear in t.
        slope = self._spline(inner, 1)
        return self._spline(inner) + slope * (t - inner), slope * self._line.stretch(z)[0]

    @cached_property
    def _spline(self) -> BSpline:
        return make_interp_spline(_SKETCH, self._values(_SKETCH), k=5)

    def _values(self, t: Array) -> Array:
        return np.array([self._function(lam) for lam in self._line.to_lam(t).tolist()])

    def _on_line(self, t: Array) -> Array:
        if not np.all(np.abs(t) < _FURTHEST):
            raise PrecisionError("This λ is too near an end of the parameter space.")
        values = np.zeros((3, len(t)))
        self._fill(values, t, np.arange(len(t)), 0)
        return values

    def _fill(self, values: Array, t: Array, which: Array, depth: int) -> None:
        if depth > _DEEPEST:
            raise PrecisionError(_BESIDE_A_POLE)
        numbers = np.floor(t[which] / TILE * 2**depth).astype(int)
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
            ends = np.array([number, number + 1]) * TILE / 2**depth
            series = self.series_on(ends[0], ends[1], _NODES - 1)
            noise = self._noise + 1e-15 * math.exp(self._power * np.abs(ends).max())
            sound = self._is_smooth or np.abs(series.coef[-2:]).max() < 10 * noise
            self._tiles[depth, number] = (
                (series, series.deriv(), series.deriv(2)) if sound else None
            )
        return self._tiles[depth, number]
