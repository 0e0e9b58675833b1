"""The exact region for the coefficients δ of endogenous columns, however weak the instruments.

At the true δ, y − Yδ is a plain regression on X, so the F test that Z adds nothing to it is exact
(Anderson and Rubin, 1949). The δ that it accepts form a quadric, whose shadow on any combination
has a closed form (Dufour and Taamouti, 2005).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betainccinv, betaln, fdtrc

from exactsar.base.types import Array, Range
from exactsar.estimation.moments.equation import Equation

# How many values of λ are tried across its shadow, before the best is refined.
_GRID = 33
_UNDERFLOW = 1e-290


class Shadow(NamedTuple):
    """The values that the region holds: from `low` to `high`, less any `gap`. Empty is NaN."""

    low: float
    high: float
    gap: Range | None = None


_EMPTY, _LINE = Shadow(math.nan, math.nan), Shadow(-math.inf, math.inf)


class Quadric(NamedTuple):
    """The test whose F at θ is (‖Na‖²/q)/(‖Da‖²/df), for a = (θ, 1). `rows` has N above D."""

    rows: Array
    q: int
    df: int

    def statistic(self, theta: Array) -> float:
        squares = (self.rows @ np.r_[theta, 1]) ** 2
        return float(squares[: self.q].mean() / squares[self.q :].sum() * self.df)

    def at_last(self, value: float) -> Quadric:
        """The slice on which θ's last entry has this value."""
        rows = self.rows[:, :-1].copy()
        rows[:, -1] = value * rows[:, -1] + self.rows[:, -1]
        return Quadric(rows, self.q, self.df)

    def along(self, c: Array) -> Quadric:
        """The same test in coordinates whose last is c'θ. That replaces its weightiest entry."""
        rows = self.rows.copy()
        j = np.argmax(c**2 / np.einsum("ij,ij->j", rows, rows)[:-1])
        column = rows[:, j] / c[j]
        rows[:, :-1] -= column[:, None] * c
        rows[:, j] = rows[:, -2]
        rows[:, -2] = column
        return Quadric(rows, self.q, self.df)

    def greatest_pvalue(self) -> float:
        """Over all θ."""
        if self.q < self.rows.shape[1]:
            return 1.0
        # In orthonormal columns, N's share of each direction's squared length decides its F.
        above = np.linalg.qr(self.rows)[0][: self.q]
        share = float(np.linalg.svd(above, compute_uv=False)[-1]) ** 2
        if share >= 1:
            return 0.0
        return float(fdtrc(self.q, self.df, share / (1 - share) * self.df / self.q))

    def shadow(self, level: float) -> Shadow:
        """On θ's last entry."""
        Q, R = np.linalg.qr(self.rows)
        limit = betainccinv(self.q / 2, self.df / 2, 1 - level)
        form = Q[: self.q].T @ Q[: self.q] - limit * np.eye(len(R))
        # Its least over the other entries, one by one, is a·s² + 2b·s + c, with s linear in θ.
        while len(form) > 2:
            if form[0, 0] <= 0:
                return _LINE
            form = form[1:, 1:] - form[1:, :1] * form[0, 1:] / form[0, 0]
        (a, b), (_, c) = form.tolist()
        if b * b <= a * c:
            return _EMPTY if a > 0 else _LINE
        far = -b - math.copysign(math.sqrt(b * b - a * c), b)
        roots = far / a if a else math.copysign(math.inf, far), c / far
        low, high = sorted(float((s * R[-1, -1] - R[-2, -1]) / R[-2, -2]) for s in roots)
        return Shadow(low, high) if a >= 0 else _LINE._replace(gap=(low, high))


class Region:
    """`test` is that of δ. Combinations c are of the equation's coefficients (β, δ)."""

    def __init__(self, equation: Equation) -> None:
        k = self._k = equation.k
        # Times (δ, 1), these are the coordinates of y − Yδ.
        columns = equation.R[:, k + equation.q :].copy()
        columns[:, :-1] *= -1
        self.test, self._along_X = Quadric(columns[k:], equation.q, equation.df), columns[:k]
        self._R_inverse = np.linalg.inv(equation.R[:k, :k])

    def _with(self, c: Array) -> tuple[Quadric, Array]:
        """The test and c for θ = δ, or for θ = (c'β, δ) with one more degree of freedom."""
        of_X, of_Y, (inner, q, df) = c[: self._k], c[self._k :], self.test
        if not of_X.any():
            return self.test, of_Y
        u, rows = of_X @ self._R_inverse, np.zeros((len(inner) + 1, inner.shape[1] + 1))
        rows[0, 0], rows[0, 1:], rows[1:, 1:] = -1, u @ self._along_X, inner
        rows[0] /= math.sqrt(u @ u)
        return Quadric(rows, q + 1, df), np.append(1, of_Y)

    def _on(self, c: Array, last: float) -> Quadric:
        test, c = self._with(c)
        return test.at_last(last).along(c[:-1])

    def shadow(self, c: Array, level: float) -> tuple[Shadow, float]:
        """With the p-value for zero, which is one less the least level whose shadow holds it."""
        test, c = self._with(c)
        test = test.along(c)
        return test.shadow(level), test.at_last(0).greatest_pvalue()

    def curved_shadow(
        self, c: Callable[[float], Array], estimate: float, space: Range, level: float
    ) -> Shadow:
        """The hull of the shadow on c(λ)'(β, δ), for λ the last of δ, which must lie in `space`.

        It is unbounded if the region reaches an end of the space, where impacts have their poles.
        """
        low, high, gap = self._with(c(estimate))[0].shadow(level)
        if math.isnan(low) or high <= space[0] or low >= space[1]:
            return _EMPTY
        if gap and gap[0] <= space[0] and space[1] <= gap[1]:
            return _EMPTY
        if not space[0] < low <= high < space[1]:
            return _LINE

        def end(side: int, angle: float) -> float:
            # The slices shrink like a square root towards the ends, and smoothly in this angle.
            lam = (low + high) / 2 + (high - low) / 2 * math.cos(angle)
            if not (row := c(lam)).any():
                return 0.0
            found = self._on(row, lam).shadow(level)[(side + 1) // 2]
            return math.inf if math.isnan(found) else -side * float(found)  # type: ignore[arg-type]

        return Shadow(_least(partial(end, -1)), -_least(partial(end, 1)))


def log_f_tail(F: float, q: int, df: int) -> float:
    """log Pr(F(q, df) > F), which stays finite where the tail underflows."""
    if (tail := float(fdtrc(q, df, F))) > _UNDERFLOW:
        return math.log(tail)
    # The incomplete beta function's series, whose terms are all positive.
    a, b, x = df / 2, q / 2, df / (df + q * F)
    term, total, j = 1.0, 1.0, 0
    while term > 1e-17 * total:
        term *= x * (a + b + j) / (a + 1 + j)
        total, j = total + term, j + 1
    return float(a * math.log(x) + b * math.log1p(-x) + math.log(total / a) - betaln(a, b))


def _least(f: Callable[[float], float]) -> float:
    """On (0, π), from a grid whose best point is refined."""
    grid = np.linspace(0, math.pi, _GRID + 2)
    values = [f(angle) for angle in grid[1:-1]]
    best = int(np.argmin(values))
    found = minimize_scalar(f, bounds=grid[[best, best + 2]], options={"xatol": 1e-7})
    return float(min(values[best], found.fun))
