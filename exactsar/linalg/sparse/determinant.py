"""log det(I − λW) and its derivatives for a large sparse W, from few factorisations."""

from __future__ import annotations

import math
import threading
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Chebyshev
from scipy.sparse.csgraph import connected_components

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Range
from exactsar.linalg import routes
from exactsar.linalg.line import Line
from exactsar.linalg.runs import by_copy
from exactsar.linalg.sparse.extremes import symmetrised
from exactsar.linalg.sparse.factor import Factor, Pencil
from exactsar.linalg.sparse.lanczos import GaussRule
from exactsar.linalg.tiles import TILE, Tiles

# The rounding error of a log-determinant, for each unit.
NOISE = 1e-13
# J is sought out to this t on the line of the parameter space, at this many points of each tile.
J_REACH, _J_POINTS = 7.0, 32
# With real eigenvalues, a tile's series can be carried this many tiles from its middle.
_CARRIED = 1.25


class SparseDeterminant:
    """What `Spectrum` offers for real λ, and solves. Results are kept, so later fits reuse them."""

    # Past this t on the line of the parameter space, the score is not worth following.
    furthest = 26.0

    def __init__(self, matrix: sp.csr_array, scales: Array | None, parameter_space: Range) -> None:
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
        self._tiles = Tiles(
            self.factorised_logdet, self.line, NOISE * self.n, is_smooth=self.is_real
        )

    def factorised_logdet(self, lam: float) -> float:
        with self.lock:
            return float(self._factor(lam).logdet.real) if lam else 0.0

    def solve(self, lam: float, values: Array) -> Array:
        """S_λ⁻¹ times a vector or a matrix, or times each copy in it."""
        if not (lam and values.any()):
            return values
        scales = 1.0 if self._scales is None else self._scales
        with self.lock:
            solve = self._factor(lam).solve
            return by_copy(lambda v: (solve((scales * v.T).T).T / scales).T, values, self.n)

    def _factor(self, lam: float) -> Factor:
        if self._latest is None or self._latest[0] != lam:
            self._latest = None
            factor = self._pencil.factor([1.0, -lam])
            if factor is None:
                raise PrecisionError(f"λ = {lam!r} is too near an end of the parameter space.")
            self._latest = lam, factor
        return self._latest[1]

    @cached_property
    def gram(self) -> Pencil:
        """c₀I + c₁(W + W') + c₂W'W, which holds S'S and the sparse part of every score form."""
        W = self.matrix
        factor = W.toarray() if routes.for_matrix(self.n, W.nnz) is routes.Route.DENSE else W
        return Pencil([sp.eye_array(self.n), W + W.T, sp.csr_array(factor.T @ factor)])

    def logdet(self, z: float | Array) -> Array:
        return self._derivatives(z)[0]

    def trace_g(self, z: float | Array, power: int = 1) -> Array:
        """tr G_z or tr G_z²."""
        return -self._derivatives(z)[power]

    def trace_g_beside(self, z: float, anchor: float) -> float:
        """tr G_z to about five digits. Beside the tile of `anchor` it takes no factorisation."""
        if self.is_real and not self.line.unbounded:
            series, t = self.series_at(anchor), float(self.line.to_t(z))
            if abs(t - series.domain.mean()) <= _CARRIED * TILE:
                return float(-series.deriv()(t) * self.line.stretch(z)[0])
        return float(self.trace_g(z))

    def series_at(self, z: float) -> Chebyshev:
        """The series that gives `logdet` at z, in the t of `line`."""
        return self._tiles.series_at(z)

    def series_around(self, t: float, reach: float, degree: int) -> Chebyshev:
        """The same from further factorisations, for `reach` on each side of t."""
        return self._tiles.series_on(t - reach, t + reach, degree)

    @cached_property
    def largest_row_sum(self) -> float:
        return float(abs(self.matrix).sum(axis=1).max())

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """Rough values of `logdet` and of its slope."""
        if self._is_acyclic:
            return np.zeros(np.shape(z)), np.zeros(np.shape(z))
        return self._sketcher.sketch(z)

    @cached_property
    def _sketcher(self) -> GaussRule | Tiles:
        if self._scales is None or self.n < routes.LANCZOS_UNITS:
            return self._tiles
        return GaussRule.of(symmetrised(self.matrix, self._scales))

    def single_peak_from(self, down_to: float) -> float:
        """The left end of J if that lies right of `down_to`, or else a point of J left of it."""
        low, high = self.parameter_space
        if self.is_real or self._is_acyclic:
            return low
        # Lemma 3 covers (0, 1) for non-negative W.
        t = 0.0 if self.matrix.min() >= 0 and math.isfinite(high) else J_REACH
        while t > max(self.line.to_t(down_to) if down_to > low else -J_REACH, -J_REACH):
            z = self.line.to_lam(t - TILE * np.arange(1, _J_POINTS + 1) / _J_POINTS)
            _, first, second = self._derivatives(z)
            failing = np.flatnonzero(-second <= first**2 / self.n)
            if failing.size:
                return float(self.line.to_lam(t - TILE * failing[0] / _J_POINTS))
            t -= TILE
        return float(self.line.to_lam(t))

    def _derivatives(self, z: float | Array) -> Array:
        return np.zeros((3, *np.shape(z))) if self._is_acyclic else self._tiles.derivatives(z)

    @cached_property
    def _is_acyclic(self) -> bool:
        """Whether some order makes W triangular with a zero diagonal, so that det S_λ is 1."""
        if not self.line.unbounded or self.matrix.diagonal().any():
            return False
        return bool(connected_components(self.matrix, connection="strong")[0] == self.n)
