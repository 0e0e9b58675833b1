"""Every sym(S_a'S_b) with a and b near z, real or complex, from a few factorisations.

With ℓ(λ) = log det S_λ, its log-determinant is ℓ(a) + ℓ(b) if W is symmetric, or if a = b. Any
other case adds y·r(x, y), where x is the mean of a and b on the line of the parameter space, and y
is the square of half their gap. And r is nearly a polynomial. Solutions for a few fixed columns lie
nearly in the span of those at its nodes, so small projected matrices give their part.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.line import Line
from exactsar.linalg.operator import Operator
from exactsar.linalg.runs import by_copy
from exactsar.linalg.sparse.factor import Factor
from exactsar.linalg.tiles import TILE

# The nodes for x in spreads, and for y in their squares. Both are wanted at complex values,
# for which the nearest nodes that rounding allows are the best.
_SHIFTS = (0.0, 1.2, -1.2, 0.6, -0.6, 1.8, -1.8, 2.4)
_SQUARES = (3.0, 7.0, 1.0, 11.0)
MOST_ORDER = len(_SHIFTS)
# A solution is new if the basis leaves this share of it. Far from the nodes, a little matters.
_NEW = 1e-13
# A series of ℓ that is made for the purpose has this degree. It spans a tile each way, or these
# spreads if they are more.
_OWN_REACH, _OWN_DEGREE = 6.0, 15
# The powers (i, j) of a term, which also number its node's x and y.
Node: TypeAlias = tuple[int, int]


class Projection(NamedTuple):
    """I, W + W' and W'W, and the columns, in an orthonormal basis of the solutions."""

    matrices: Array
    columns: Array


def roots_on_line(line: Line, coefficients: Array) -> Array:
    """The t of a and of b, for each column of complex coefficients of c₀·sym(S_a'S_b)."""
    middle, product = coefficients[1:] / coefficients[0]
    return line.to_t(np.outer([1, -1], np.sqrt(middle**2 - product)) - middle)


def nested_terms(system: Array, values: Array, degrees: Array) -> Array:
    """By row, what each degree adds to the coefficients of an interpolating polynomial.

    `system` has a row for each node and a column for its term, and `degrees` are those terms'.
    """
    polynomials = np.zeros((degrees.max() + 1, len(values)))
    for degree, polynomial in enumerate(polynomials):
        kept = degrees <= degree
        polynomial[kept] = np.linalg.solve(system[np.ix_(kept, kept)], values[kept])
    return np.diff(polynomials, axis=0, prepend=0)


def _solved(factor: Factor, columns: Array) -> Array:
    """A period's effect is zero in every other period, which then needs no solve."""
    if (used := columns.any(axis=0)).all():
        return factor.solve(columns)
    solved = np.zeros_like(columns)
    solved[:, used] = factor.solve(columns[:, used])
    return solved


class NearbyGrams:
    """c₀I + c₁(W + W') + c₂W'W near S_z'S_z, within a few `spread`s.

    Order D has a node for each xⁱyʲ in r with i + 2j < D, so each holds the nodes of those before
    it. The nodes' y have this `sign`. Hold the lock of W's determinant throughout.
    """

    def __init__(self, W: Operator, z: float, spread: float, columns: Array, sign: int) -> None:
        self._W, self._columns, self._sign = W, columns, sign
        self._determinant, self._line = W.one.determinant, W.one.determinant.line
        self._t, self._width = float(self._line.to_t(z)), spread * float(self._line.stretch(z)[0])
        self._series, self.has_own_series = self._determinant.series_at(z), False
        self._nodes: dict[Node, float] = {}
        self._polynomials, self._basis = np.empty((0, 0)), np.empty((W.n, 0))
        # One for each order at which the columns were solved for.
        self.projections: list[Projection] = []

    @property
    def order(self) -> int:
        return len(self._polynomials)

    def raise_order(self, *, solving: bool) -> None:
        """Factorise at the next order's nodes. If that is interrupted, nothing is kept."""
        nodes, solutions = dict(self._nodes), []
        for j in range(self.order // 2 + 1):
            node = self.order - 2 * j, j
            a, b = self._line.to_lam(self._place(node))
            factor = self._determinant.gram.factor([1.0, -(a + b).real / 2, (a * b).real])
            if factor is None:
                raise PrecisionError("The estimate is too near an end of the parameter space.")
            nodes[node] = float(factor.logdet.real)
            if solving and self._columns.size:
                solutions.append(by_copy(partial(_solved, factor), self._columns, self._W.one.n))
        projections = self.projections
        if solutions:
            projections = [*projections, self._extended(np.hstack(solutions))]
        polynomials = self._fitted(nodes, self._series)
        self._nodes, self._polynomials, self.projections = nodes, polynomials, projections

    def take_own_series(self) -> None:
        """Replace the fit's series of ℓ, whose tile is narrow or off centre, by one around z."""
        reach = max(_OWN_REACH * self._width, TILE)
        series = self._determinant.series_around(self._t, reach, _OWN_DEGREE)
        self._polynomials = self._fitted(self._nodes, series)
        self._series, self.has_own_series = series, True

    def logdets(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """The log-determinant for each column of complex coefficients, and its last terms.

        These are a row for what each order added, and the effect of the last term of ℓ's series.
        """
        scale, t = coefficients[0], roots_on_line(self._line, coefficients)
        terms = self._polynomials @ self._monomials(t, self._nodes)
        series, copies = self._series, self._W.copies
        offset, slope = series.mapparms()
        basis = chebvander(offset + slope * t, series.degree()).sum(axis=0)
        value = self._W.n * np.log(scale) + copies * (basis @ series.coef + terms.sum(axis=0))
        return value, copies * terms, copies * series.coef[-1] * basis[:, -1]

    def _place(self, node: Node) -> Array:
        """The t of a and of b."""
        half_gap = np.sqrt(complex(self._sign * _SQUARES[node[1]]))
        return np.asarray(self._t + self._width * (_SHIFTS[node[0]] + half_gap * np.array([1, -1])))

    def _monomials(self, t: Array, nodes: Iterable[Node]) -> Array:
        i, j = np.array(list(nodes)).T[:, :, None]
        a, b = (t - self._t) / self._width
        return np.asarray(((a + b) / 2) ** i * (((a - b) / 2) ** 2) ** (j + 1))

    def _fitted(self, nodes: dict[Node, float], series: Chebyshev) -> Array:
        """The coefficients that each order adds to y·r, by row."""
        t = np.array([self._place(node) for node in nodes]).T
        left = list(nodes.values()) - series(t).sum(axis=0).real
        degrees = np.array(list(nodes)) @ [1, 2]
        return nested_terms(self._monomials(t, nodes).real.T, left, degrees)

    def _extended(self, new: Array) -> Projection:
        W = self._W
        empty = Projection(np.empty((3, 0, 0)), self._columns[:0])
        old = self.projections[-1] if self.projections else empty
        start = len(old.columns)
        new /= np.sqrt(np.einsum("ij,ij->j", new, new)).clip(min=np.finfo(float).tiny)
        # The second pass restores the orthogonality that the first loses to rounding.
        for least in (_NEW**2, 0.25):
            new -= self._basis[:, :start] @ (self._basis[:, :start].T @ new)
            squares, turn = np.linalg.eigh(new.T @ new)
            kept = squares > max(least, 1e-15 * squares.max(initial=0))
            new = new @ (turn[:, kept] / np.sqrt(squares[kept]))
        self._basis = basis = np.hstack([self._basis[:, :start], new])
        matrices, lagged = np.array([np.eye(basis.shape[1])] * 3), W.lag(new)
        matrices[:, :start, :start] = old.matrices
        images = lagged + W.lag(new, transposed=True), W.lag(lagged, transposed=True)
        for matrix, image in zip(matrices[1:], images, strict=True):
            matrix[:, start:] = basis.T @ image
            matrix[start:, :start] = matrix[:start, start:].T
        return Projection(matrices, np.vstack([old.columns, new.T @ self._columns]))
