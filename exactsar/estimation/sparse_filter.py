"""The filter of one large sparse matrix, or of copies of one. Nothing of size n × n is formed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.estimation.filter import Filter
from exactsar.estimation.traces import Traces
from exactsar.linalg.operator import Operator
from exactsar.linalg.restricted import Restricted
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Columns, Span
from exactsar.linalg.sparse_centring import CentredDeterminant

# A central difference with step·trace below this has a relative error below a third of its square.
_SMALL_STEP = 1e-3
# The step of a five-point difference, over the size of G: truncation and rounding are both 1e-8.
_WIDE_STEP = 0.01


class SparseFilter(Filter):
    def __init__(self, W: Operator, effects: Span) -> None:
        self.W, self.n, self.effects = W, W.n, effects
        self.matrices = [W.one.matrix]
        self._whole = W.one.determinant

    def lags(self, values: Columns) -> list[Columns]:
        W = self.W.one
        return [
            by_copy(W.lag, values, W.n) if isinstance(values, np.ndarray) else W.matrix @ values
        ]

    def determinant(self, centre: Span) -> CentredDeterminant:
        return CentredDeterminant(self.W, centre)

    def spillovers(self, lam: Array, vector: Array) -> Array:
        return self.W.lag(self._whole.solve(float(lam[0]), vector))[:, None]

    def traces(self, lam: Array, centre: Span) -> Traces:
        """`slope` leaves out a sparse level: take it from the centred determinant."""
        z, one = float(lam[0]), self.W.one
        g, gg = (float(self._whole.trace_g(z, power)) for power in (1, 2))
        slope, first = gg, Span(one.n, centre.levels[:1] if centre.is_sparse else ())
        form = _Differences(Restricted(one, z, first), z, max(abs(gg), self._whole.radius**2))
        with self._whole.lock:
            gtg = form.trace_gtg()
            if first.rank:
                size = max(abs(1 / (end - z)) for end in self._whole.parameter_space)
                g, squares = form.traces_of_symmetric_part(size or self._whole.radius)
                gg = 2 * squares - gtg
        traces = Traces(np.array([g]), *(np.array([[part]]) for part in (gg, gtg, slope)))
        return traces.times(self.W.copies).outside(centre, _Multiplier(one, z))


class _Multiplier:
    def __init__(self, W: Operator, lam: float) -> None:
        self._W, self._lam = W, lam

    @cached_property
    def _solve(self) -> Callable[..., Array]:
        return self._W.inverse(self._lam)

    def __call__(self, values: Array, *, transposed: bool = False) -> list[Array]:
        def multiply(columns: Array) -> Array:
            return self._W.lag(self._solve(columns, transposed=transposed), transposed=transposed)

        return [by_copy(multiply, values, self._W.n)]


class _Differences:
    """Traces of H = F'GF as derivatives of log-determinants, for F that spans what M leaves."""

    def __init__(self, form: Restricted, lam: float, guess: float) -> None:
        self._form, self._lam, self._guess = form, lam, guess

    def _logdet(self, change: Array, weight: float = 0.0) -> float:
        factor = self._form.factor((self._form.identity + change).tolist(), weight)
        return np.nan if factor is None else float(factor.logdet.real)

    def trace_gtg(self) -> float:
        """tr H'H is the slope of log det(I + sH'H) at s = 0. No eigenvalue exceeds it."""
        guess = self._guess
        for _ in range(30):
            step = _SMALL_STEP / 10 / guess
            above, below = (self._logdet(np.array([0, 0, s]), -s) for s in (step, -step))
            slope = (above - below) / (2 * step)
            if step * slope < _SMALL_STEP:
                return slope
            guess = guess / _SMALL_STEP if np.isnan(slope) else slope
        raise self._failure()

    def traces_of_symmetric_part(self, size: float) -> tuple[float, float]:
        """tr H and tr (sym H)², from log det(I − s·sym H). `size` is about the norm of G."""
        change, step = np.array([0, -0.5, self._lam]), _WIDE_STEP / size
        for _ in range(8):
            a, b, c, d = (self._logdet(j * step * change) for j in (-2, -1, 1, 2))
            near, far = b + c, (a + d) / 4
            # They differ by the term in s⁴, and the next term is smaller by as much again.
            if abs(far - near) < _SMALL_STEP * abs(near):
                return (d - a - 8 * (c - b)) / (12 * step), (far - 4 * near) / (3 * step**2)
            step /= 4
        raise self._failure()

    def _failure(self) -> PrecisionError:
        return PrecisionError(
            f"λ = {self._lam:.10g} is too near an end of the space for standard errors."
        )
