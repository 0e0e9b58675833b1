"""The filter of one matrix, or of copies of one, on the matrix-free route."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.filter import Filter
from exactsar.estimation.traces import Traces
from exactsar.linalg import probes, routes
from exactsar.linalg.matrix_free import centred_determinant, iterated
from exactsar.linalg.operator import Operator
from exactsar.linalg.probed import ProbedDeterminant
from exactsar.linalg.probes import Probes
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Columns, Span
from exactsar.linalg.sparse.krylov import dots

# The relative error allowed in the score's variance, which is twice that in a standard error.
_ALLOWED = 0.02
# That takes as many probes as the test of λ does on a network this many times smaller.
_HARDER = 8
# A probe's solve need only be far more accurate than that.
PROBE_SOLVED = 5e-4


class ProbedFilter(Filter):
    def __init__(self, W: Operator, effects: Span) -> None:
        self.W, self.n, self.effects = W, W.n, effects
        self.matrices = [W.one.matrix]
        # By λ, a bound on the error of tr MGMG + tr MG'MG as `traces` gave it.
        self.trace_errors: dict[float, float] = {}

    def lags(self, values: Columns) -> list[Columns]:
        W = self.W.one
        return [
            by_copy(W.lag, values, W.n) if isinstance(values, np.ndarray) else W.matrix @ values
        ]

    def determinant(self, centre: Span) -> ProbedDeterminant:
        self._determinant = centre, centred_determinant(self.W, centre)
        return self._determinant[1]

    def spillovers(self, lam: Array, vector: Array) -> Array:
        return self.W.lag(iterated(self.W, float(lam[0]), vector, 1e-9))[:, None]

    def traces(self, lam: Array, centre: Span) -> Traces:
        z, count = float(lam[0]), routes.first_rough_probes(self.n // _HARDER)
        # The error model's determinant is not centred, and its `centre` moves with λ.
        span, determinant = self._determinant
        is_shared = span.rank == centre.rank
        while True:
            columns = Probes(self.W, centre, count)
            values = np.hstack([self._forms(z, centre, block) for block in columns.blocks()])
            g, gg, gtg = columns.total(values).tolist()
            g = float(determinant.trace_g(z)) if is_shared else g
            # The variance of the score once σ² is concentrated out.
            mean = g / (self.n - centre.rank)
            error = columns.bound(
                values[1] + values[2] - (0 if is_shared else 4 * mean) * values[0]
            )
            if error <= (allowed := _ALLOWED * abs(gg + gtg - 2 * g * mean)):
                break
            count = probes.wanted(count, error / allowed)
            probes.affordable_count(self.W, count, "the standard errors")
        # A solve's relative error enters each square twice.
        self.trace_errors[z] = error + 4 * PROBE_SOLVED * gtg
        slope = gg if not (is_shared and centre.rank) else float(determinant.trace_g(z, 2))
        return Traces(np.array([g]), *(np.array([[part]]) for part in (gg, gtg, slope)))

    def _forms(self, z: float, centre: Span, block: Array) -> Array:
        """v'Gv, v'GMGv and v'G'MGv for each column."""
        right, left = (
            centre.project(multiplied(self.W, z, block, PROBE_SOLVED, transposed=transposed))
            for transposed in (False, True)
        )
        # Both sides estimate the last, and their mean varies less.
        squares = (dots(right, right) + dots(left, left)) / 2
        return np.array([dots(block, right), dots(left, right), squares])


def multiplied(
    W: Operator, lam: float, values: Array, tolerance: float | Array, *, transposed: bool = False
) -> Array:
    """G_λ or its transpose, times some columns."""
    return iterated(W, lam, W.lag(values, transposed=transposed), tolerance, transposed=transposed)
