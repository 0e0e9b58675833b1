"""Cycles, circulants, paths, lattices and their products, whose eigenvectors are waves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, cos, pi, sin
from sympy.printing.printer import Printer

from exactsar.base.errors import InputError
from exactsar.linalg import coefficients
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.exact_coefficients import Coefficients
from exactsar.symbolic.printed import Printed
from exactsar.symbolic.real_roots import Point
from exactsar.symbolic.structure import too_large
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.links import Links
from exactsar.weights.products import ProductLinks

# Each axis of a grid of symbolic size has an index of its own.
MOST_AXES = 4


class LeastWave(Printed):
    """LeastWave(f, n): the least of f(0), …, f(n/2). It is found once n is a whole number."""

    @classmethod
    def eval(cls, wave: sympy.Lambda, size: Expr) -> Expr | None:
        if not size.is_Integer:
            return None
        values = sympy.lambdify(wave.variables, wave.expr)(np.arange(int(size) // 2 + 1))
        return wave(int(values.argmin()))

    def shown(self) -> Expr:
        wave = self.args[0]
        return sympy.Function(f"min_{wave.variables[0]}")(wave.expr)

    def _pythoncode(self, printer: Printer) -> str:
        wave, size = self.args
        term, index, count = map(printer._print, (wave.expr, wave.variables[0], size))
        return f"sorted({term} for {index} in range(int({count}) // 2 + 1))[0]"

    _mpmathcode = _numpycode = _pythoncode

    def _latex_body(self, printer: Printer) -> str:
        wave = self.args[0]
        return (
            rf"\min_{{{printer._print(wave.variables[0])}}}\left({printer._print(wave.expr)}\right)"
        )


@dataclass(frozen=True)
class Axis:
    """Waves along one direction. Wave k has the eigenvalue Σ height·cos(k·offset·`step`).

    The sum of a wave at the two units `offset` away is 2cos(k·offset·step) times the wave between
    them. What happens at the ends of the line decides which waves fit.
    """

    size: Expr
    first: int
    step: Expr
    heights: dict[int, int]
    projector: Callable[[Expr, Expr, Expr], Expr]
    is_ring: bool = False

    def value(self, k: Expr | int) -> Expr:
        return sum(height * cos(k * offset * self.step) for offset, height in self.heights.items())

    @property
    def last(self) -> Expr:
        return self.first + self.size - 1

    def extremes(self, index: Expr) -> tuple[Expr, Expr]:
        """The lowest eigenvalue and the highest."""
        highest = self.value(self.first)
        if not self.is_ring:
            # A path is bipartite, so its spectrum is symmetric.
            return -highest, highest
        if list(self.heights) == [1]:
            return self.value(sympy.floor(self.size / 2)), highest
        return LeastWave(sympy.Lambda(index, self.value(index)), self.size), highest


def _ring(n: Expr, offsets: Sequence[int]) -> Axis:
    """The waves of a cycle, which repeat after n steps. The opposite unit is one neighbour."""
    step = 2 * pi / n

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        return (cos(k * (i - j) * step) + sin(k * (i + j) * step)) / n

    heights = {offset: 1 if 2 * offset == n else 2 for offset in offsets}
    return Axis(n, 0, step, heights, projector, is_ring=True)


def _line(n: Expr) -> Axis:
    """The waves of a path, which vanish one step beyond each end."""
    step = pi / (n + 1)

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        return 2 * sin(k * (i + 1) * step) * sin(k * (j + 1) * step) / (n + 1)

    return Axis(n, 1, step, {1: 2}, projector)


def _reflecting_line(n: Expr, is_symmetric: bool) -> Axis:
    """The waves of a row-standardised path. They mirror at an end, whose neighbour counts twice."""
    step = pi / (n - 1)

    def inner(place: Expr) -> Expr:
        return 2 - sympy.KroneckerDelta(place, 0) - sympy.KroneckerDelta(place, n - 1)

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        share = sympy.sqrt(inner(i) * inner(j)) if is_symmetric else inner(j)
        return inner(k) * share * cos(k * i * step) * cos(k * j * step) / (2 * (n - 1))

    return Axis(n, 0, step, {1: 1}, projector)


def is_grid(weights: Links) -> bool:
    if isinstance(weights, ProductLinks):
        return is_grid(weights.first) and is_grid(weights.second)
    return isinstance(weights, LatticeLinks)


def _raw_axes(weights: Links) -> list[Axis]:
    if isinstance(weights, ProductLinks):
        return _raw_axes(weights.first) + _raw_axes(weights.second)
    if not isinstance(weights, LatticeLinks):
        return []
    shape = [sympy.sympify(size) for size in weights.shape if size != 1]
    return [_ring(shape[0], weights.offsets)] if weights.is_ring else list(map(_line, shape))


def axes_of(weights: Links) -> list[Axis]:
    """A grid's axes. A row-standardised lattice has none, as its sides break the waves."""
    axes = _raw_axes(weights) if is_grid(weights) else []
    if not _is_by_sums(weights) or all(axis.is_ring for axis in axes):
        return axes
    return [_reflecting_line(axes[0].size, weights.scaling.symmetric)] if len(axes) == 1 else []


def _is_by_sums(weights: Links) -> bool:
    """Both scalings by the row sums give the same eigenvalues."""
    return weights.scaling.rows or weights.scaling.symmetric


def _combined(weights: Links, values: Iterator[Expr]) -> Expr:
    """An eigenvalue of the grid from one of each axis. A row sum combines in the same way."""
    if not isinstance(weights, ProductLinks):
        return sum(next(values) for _ in _raw_axes(weights))
    first, second = _combined(weights.first, values), _combined(weights.second, values)
    return first * second if weights.how == "kronecker" else first + second


def _has_kronecker(weights: Links) -> bool:
    if not isinstance(weights, ProductLinks):
        return False
    return weights.how == "kronecker" or any(map(_has_kronecker, (weights.first, weights.second)))


def _row_sum(weights: Links, axes: Sequence[Axis]) -> Expr:
    """What standardising the rows divides these waves' eigenvalues by."""
    if not _is_by_sums(weights):
        return sympy.S.One
    return _combined(weights, (axis.value(axis.first) for axis in axes))


def forms_of(weights: Links) -> list[Expr]:
    """All the eigenvalues of a grid of known size, before division, simplest first."""
    axes = axes_of(weights)
    if not axes:
        return []
    values = [[axis.value(k) for k in range(axis.first, axis.last + 1)] for axis in axes]
    row_sum = _row_sum(weights, axes)
    forms = {_combined(weights, iter(parts)) / row_sum for parts in itertools.product(*values)}
    return sorted(forms, key=lambda form: (sympy.count_ops(form), str(form)))


class IndexedSpectrum:
    """The spectrum of a grid of symbolic size: one expression in an index for each axis.

    Each eigenvalue occurs `copies` times, as in the periods of a panel.
    """

    def __init__(
        self, weights: Links, domain: Domain, z: Expr, lam: Expr, names: list[Expr], copies: Expr
    ) -> None:
        self.axes, self.domain, self.z, self.lam = axes_of(weights), domain, z, lam
        if not self.axes:
            raise InputError(
                "A lattice that is scaled by its row sums has no trigonometric spectrum. Give "
                'numbers for its sides, or use normalize="spectral", "minmax" or None.'
            )
        too_large("in a product, the number of axes", len(self.axes), MOST_AXES)
        self._weights, self.copies = weights, copies
        self.is_regular = all(axis.is_ring for axis in self.axes)
        self.is_symmetric = self.is_regular or not weights.scaling.rows
        self.ranges = [(k, a.first, a.last) for k, a in zip(names, self.axes, strict=False)]
        how = weights.scaling.divisor
        self._scale = self._divisor(how) if how else _row_sum(weights, self.axes)
        self.omega = self._at([axis.value(k) for axis, k in zip(self.axes, names, strict=False)])

    @property
    def n(self) -> Expr:
        return self._weights.n * self.copies

    @property
    def multiplicities(self) -> dict[Expr, Expr]:
        return {self.omega: self.copies}

    def with_copies(self, copies: Expr) -> IndexedSpectrum:
        names = [k for k, _, _ in self.ranges]
        return IndexedSpectrum(self._weights, self.domain, self.z, self.lam, names, copies)

    def _at(self, values: Sequence[Expr]) -> Expr:
        return sympy.factor_terms(_combined(self._weights, iter(values)) / self._scale)

    def _divisor(self, how: str) -> Expr:
        if how == "minmax" and self._weights.scaling.symmetric and not self.is_regular:
            raise InputError(
                "The minmax of a symmetrically scaled path needs its size as a number."
            )
        if how == "minmax":
            for axis in self.axes:
                self.domain.bound(3, axis.size)
            sums = (sum(axis.heights.values()) if axis.size != 2 else 1 for axis in self.axes)
            return _combined(self._weights, sums)
        if how == "norm" and not self.is_symmetric:
            raise InputError(
                "The norm of a row-standardised path has no closed form. Give its size as a number."
            )
        return _combined(self._weights, (axis.value(axis.first) for axis in self.axes))

    @cached_property
    def ends(self) -> tuple[Point, Point]:
        pairs = [axis.extremes(k) for axis, (k, _, _) in zip(self.axes, self.ranges, strict=True)]
        highest = self._at([high for _, high in pairs])
        lowest = self._at([low for low, _ in pairs])
        if _has_kronecker(self._weights):
            # ω is linear in each axis's eigenvalue, so it is least at a corner.
            corners = list(itertools.product(*pairs))[:-1]
            lowest = sympy.Min(*map(self._at, corners), evaluate=False)
        return Point.of(1 / lowest, self.domain), Point.of(1 / highest, self.domain)

    def total(self, term: Expr) -> Expr:
        """The sum of a term over the indices."""
        return sympy.Sum(term, *self.ranges)

    @cached_property
    def determinant(self) -> Expr:
        return sympy.Product((1 - self.z * self.omega) ** self.copies, *self.ranges)

    @cached_property
    def functions(self) -> Coefficients:
        # The mean has indices of its own, as it is used inside other sums.
        own = {k: sympy.Symbol(f"{k}_0", integer=True) for k, _, _ in self.ranges}
        omegas = np.array([self.omega], dtype=object)
        g = coefficients.g(omegas, coefficients.factors(omegas, self.z))[0]
        return Coefficients(self.z, self.lam, self.total(g).xreplace(own) / self._weights.n)

    @cached_property
    def projector(self) -> sympy.MatrixExpr:
        i, j = sympy.symbols("i j", cls=sympy.Dummy, integer=True)
        parts = [
            sympy.FunctionMatrix(a.size, a.size, sympy.Lambda((i, j), a.projector(k, i, j)))
            for a, (k, _, _) in zip(self.axes, self.ranges, strict=True)
        ]
        return parts[0] if len(parts) == 1 else sympy.KroneckerProduct(*parts)
