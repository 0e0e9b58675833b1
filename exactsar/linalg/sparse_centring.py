"""The centred score's tr(M G_z) for a large sparse W, or for copies of one."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.types import Array
from exactsar.linalg.copies import holding
from exactsar.linalg.operator import Operator
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Span, dense
from exactsar.linalg.sparse.determinant import J_REACH, NOISE
from exactsar.linalg.tiles import Tiles

# A step along the imaginary axis takes no difference, so it can be far below rounding.
_STEP = 1e-30
# The condition for one peak is checked at this many points between zero and the estimate.
_CHECKS = 64
# tr G and tr PG share a pole. Past this t on the line, their difference has too few digits.
_FURTHEST = 12.0


class CentredDeterminant:
    """What `SparseDeterminant` offers, with n − r, tr(M G_z) and tr(M log S_z) for M = I − P.

    P projects on `centre`, whose levels are orthonormal. It may be empty.
    """

    def __init__(self, W: Operator, centre: Span) -> None:
        W = holding(W, centre)
        self._W, self._centre, self._whole = W, centre, W.one.determinant
        whole, self.n = self._whole, W.n - centre.rank
        self.parameter_space, self.line = whole.parameter_space, whole.line
        self.radius, self.is_real = whole.radius, whole.is_real
        self.furthest = _FURTHEST if centre.rank else whole.furthest
        # Over the slope of t, the trace stays bounded at the ends.
        self._tiles = Tiles(
            lambda z: self._held(z) / float(self.line.stretch(z)[0]),
            self.line,
            NOISE * W.n,
            is_smooth=whole.is_real,
        )

    def trace_g(self, z: float | Array, power: int = 1) -> Array:
        trace = self._W.copies * self._whole.trace_g(z, power)
        if not self._centre.rank:
            return trace
        (level, slope, _), (first, second) = self._tiles.derivatives(z), self.line.stretch(z)
        return np.asarray(trace - (level * first if power == 1 else slope * first + level * second))

    def logdet(self, z: float | Array) -> Array:
        held = np.vectorize(self._tiles.integral, otypes=[float])(z) if self._centre.rank else 0
        return np.asarray(self._W.copies * self._whole.logdet(z) + held)

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """Roughly, M takes its share of every eigenvalue."""
        value, slope = self._whole.sketch(z)
        return value * self.n / self._whole.n, slope * self.n / self._whole.n

    def factorised_logdet(self, lam: float) -> float:
        """As rough as the sketch, which it refines."""
        return self._whole.factorised_logdet(lam) * self.n / self._whole.n

    def single_peak_from(self, down_to: float) -> float:
        """A point of J at or left of `down_to`, or the top of the space if that is not in J.

        Here J is the interval around zero on which (n − r)·tr(MG²) > (tr MG)².
        """
        if not self._centre.rank:
            return self._whole.single_peak_from(down_to)
        lowest = self.line.to_lam(-J_REACH)
        reach = np.minimum(self.line.to_t(np.maximum(down_to, lowest)), self.furthest)
        z = self.line.to_lam(np.linspace(0, reach, _CHECKS))
        fails = self.n * self.trace_g(z, 2) <= self.trace_g(z) ** 2
        if not fails.any():
            return min(down_to, 0.0)
        first = int(fails.argmax())
        return float(z[first - 1]) if reach < 0 and first else self.parameter_space[1]

    def _held(self, z: float) -> float:
        """tr PG_z."""
        W, total = self._W, 0.0
        for level in self._centre.levels:
            if level.is_sparse:
                total += self._held_by_sparse(z) * (W.n // level.rows)
        for right, left, copies in self._sides:
            total += copies * float(np.einsum("ij,ij", left, self._whole.solve(z, right)))
        return total

    @cached_property
    def _sides(self) -> list[tuple[Array, Array, int]]:
        """For each dense level, C and W'C, or what stands for them, and its copies."""
        W, back = self._W, partial(self._W.one.lag, transposed=True)
        return [
            (
                dense(part.patterns),
                by_copy(back, part.dual(part.patterns), W.one.n),
                W.n // part.rows,
            )
            for part in self._centre.levels
            if not part.is_sparse
        ]

    def _held_by_sparse(self, z: float) -> float:
        """tr C'G_zC is the slope of log det(S_z + sCC'W) at s = 0, taken by a complex step."""
        W, C = self._whole.matrix, self._split_columns
        S, border = sp.eye_array(W.shape[0]) - z * W, -1j * _STEP * (C.T @ W)
        bordered = sp.block_array([[S, C], [border, sp.eye_array(C.shape[1])]], format="csc")
        pivots = splu(bordered, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1).U.diagonal()
        return float((pivots.imag / pivots.real).sum() / _STEP)

    @cached_property
    def _split_columns(self) -> sp.csc_array:
        """G links no two components of W, such as two periods, so each column can be cut there."""
        C, W = sp.coo_array(self._centre.levels[0].columns), self._W.one
        keys = C.col.astype(np.int64) * W.component_count + W.components[C.row]
        pieces = np.unique(keys, return_inverse=True)[1]
        return sp.csc_array((C.data, (C.row, pieces)), (W.n, pieces.max() + 1))
