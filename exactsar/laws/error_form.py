"""The error model's score as a quadratic form in y.

With u = y − Xb for the b that least squares gives on S_zy and S_zX, the score at z has the sign
of (S_zu)'(W − ḡS_z)u. That is the lag model's form with u for the residuals. The adjusted
estimator, which maximises the restricted likelihood, has ḡ = tr(M_z G_z)/(n − k), where M_z
projects off S_zX.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from exactsar.base.types import Array
from exactsar.laws.score_form import (
    Centring,
    Matrix,
    Scalar,
    ScoreForm,
    score_matrix,
    score_slope,
    sides,
    symmetric_product,
    times,
)


class Filtered:
    """The regression on S_zC, from C and WC in floats, fractions or balls.

    `adjoint` is the transpose, unless the coordinates are not orthonormal.
    """

    def __init__(
        self,
        columns: Matrix,
        lagged: Matrix,
        z: Scalar,
        adjoint: Callable[[Matrix], Matrix] = lambda matrix: matrix.transpose(),
    ) -> None:
        self._columns, self._lagged, self._z = columns, lagged, z
        filtered = columns - lagged * z
        gram = times(adjoint(filtered), filtered)
        self._fit, self._lagged_fit = (_solve(gram, adjoint(C)) for C in (filtered, lagged))

    def residuals(self, y: Matrix, lag: Matrix) -> tuple[Matrix, Matrix]:
        """u and Wu, from y and Wy."""
        b = times(self._fit, y - lag * self._z)
        return y - times(self._columns, b), lag - times(self._lagged, b)

    def matrix(self, y: Matrix, lag: Matrix, centring: Centring) -> Matrix:
        return score_matrix(*self.residuals(y, lag), self._z, centring)

    def slope(self, y: Matrix, lag: Matrix, centring: Centring, slopes: Centring) -> Matrix:
        """The derivative of `matrix` in z. As b moves, S_zu stays orthogonal to S_zC."""
        z, (u, lagged_u) = self._z, self.residuals(y, lag)
        left, right = sides(u, lagged_u, z, centring)
        fall = times(self._lagged_fit, left) + times(self._fit, lagged_u)
        moved = sides(times(self._columns, fall), times(self._lagged, fall), z, centring)
        through_b = symmetric_product(moved[0], right) + symmetric_product(left, moved[1])
        return score_slope(u, lagged_u, z, centring, slopes) + through_b

    def held(self) -> tuple[Scalar, Scalar]:
        """tr P_zG_z, for P_z that projects on S_zC, and its derivative in z."""
        along = times(self._fit, self._lagged)
        across = times(self._lagged_fit, self._lagged)
        turned = times(self._lagged_fit, self._columns) - across * self._z
        return trace_of(along), trace_of(times(along + turned, along) - across)


def trace_of(matrix: Matrix) -> Scalar:
    return sum(row[i] for i, row in enumerate(matrix.tolist()))


def _solve(matrix: Matrix, values: Matrix) -> Matrix:
    is_float = isinstance(matrix, np.ndarray)
    return np.linalg.solve(matrix, values) if is_float else matrix.solve(values)


@dataclass(frozen=True, eq=False)
class ErrorForm(ScoreForm):
    """The form where W does not map col(X) into itself. Where it does, the two models are one.

    For the `adjusted` estimator, the spectrum lacks the eigenvalues that col(X) holds.
    """

    adjusted: bool = False

    @property
    def single_peak_from(self) -> float:
        """One peak is assumed."""
        return self.spectrum.parameter_space[0]

    @property
    def is_always_indefinite(self) -> bool:
        return self.adjusted

    @cached_property
    def regressors(self) -> tuple[Array, Array]:
        """C, which spans what is left of X, and WC."""
        return np.eye(len(self.core))[:, self.free :], self.core[:, self.free :]

    def residual_maps(self, lam: float) -> tuple[Array, Array]:
        """The matrices that take t to My and to WMy, on the whole core."""
        of_y = super().residual_maps(lam)[0]
        return np.pad(of_y, [(0, len(self.core) - self.free), (0, 0)]), self._lag(of_y)

    def _lag(self, free: Array) -> Array:
        return self.core[:, : self.free] @ free

    def _centring(self, z: float) -> tuple[Centring, Centring]:
        """(α, ḡ), and their derivatives."""
        s = self.spectrum
        if not self.adjusted:
            return s.centring(z), s.centring(z, slope=True)
        traces = np.array([s.trace_g(z), s.trace_g(z, 2)]) - Filtered(*self.regressors, z).held()
        mean_g, rate = traces / self.residual_dimension
        return (1 + z * mean_g, mean_g), (mean_g + z * rate, rate)

    def matrix(self, z: float, of_y: Array, of_lag: Array) -> Array:
        return np.asarray(Filtered(*self.regressors, z).matrix(of_y, of_lag, self._centring(z)[0]))

    def matrix_slope(self, z: float, of_y: Array, of_lag: Array) -> Array:
        return np.asarray(Filtered(*self.regressors, z).slope(of_y, of_lag, *self._centring(z)))

    def spare_terms(self, z: Array | float, lam: float, *, slope: bool = False) -> Array:
        if not (self.adjusted and self.spare_df.size):
            return super().spare_terms(z, lam, slope=slope)
        if np.ndim(z):
            return np.array([self.spare_terms(x, lam, slope=slope) for x in np.asarray(z)])
        omegas, (centring, slopes) = self.spare_values, self._centring(float(z))
        left, right = sides(1, omegas, z, centring)
        product = left * sides(1, omegas, z, slopes)[1] - omegas * right if slope else left * right
        return np.asarray(2 * product / (1 - lam * omegas) ** 2)

    def around_an_end(self, pick: Callable[[Array], float], inward: int) -> tuple[float, float]:
        """A level can change sign more than once, and the outermost change is the end."""
        grid = self.spectrum.grid(12)[::inward].tolist()
        changes = ((a, b) for a, b in pairwise(grid) if inward * pick(self.levels(b)) <= 0)
        return next(changes, (grid[0], grid[-1]))

    def levels(self, z: float) -> Array:
        of_y = np.eye(len(self.core), self.free)
        core = np.linalg.eigvalsh(self.matrix(z, of_y, self.core[:, : self.free]))
        return np.concatenate([core, self.spare_terms(z, 0.0)])
