"""Cycles, paths and lattices, whose eigenvectors are waves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, cos, pi, sin

from exactsar.base.errors import InputError
from exactsar.linalg import coefficients
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.exact_coefficients import Coefficients
from exactsar.symbolic.real_roots import Point
from exactsar.weights.lattices import LatticeLinks


@dataclass(frozen=True)
class Axis:
    """Waves along one direction. Wave k has the eigenvalue `height`·cos(k·`step`).

    The sum of a wave at the two neighbours of a unit is 2cos(k·step) times the wave there. What
    happens at the ends of the line decides which waves fit.
    """

    size: Expr
    first: int
    step: Expr
    height: int
    lowest: Expr
    projector: Callable[[Expr, Expr, Expr], Expr]

    def value(self, k: Expr | int) -> Expr:
        return self.height * cos(k * self.step)

    @property
    def last(self) -> Expr:
        return self.first + self.size - 1


def _ring(n: Expr, height: int) -> Axis:
    """The waves of a cycle, which repeat after n steps."""
    step = 2 * pi / n

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        return (cos(k * (i - j) * step) + sin(k * (i + j) * step)) / n

    return Axis(n, 0, step, height, sympy.floor(n / 2), projector)


def _line(n: Expr) -> Axis:
    """The waves of a path, which vanish one step beyond each end."""
    step = pi / (n + 1)

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        return 2 * sin(k * (i + 1) * step) * sin(k * (j + 1) * step) / (n + 1)

    return Axis(n, 1, step, 2, n, projector)


def _reflecting_line(n: Expr) -> Axis:
    """The waves of a row-standardised path. They mirror at an end, whose neighbour counts twice."""
    step = pi / (n - 1)

    def inner(place: Expr) -> Expr:
        return 2 - sympy.KroneckerDelta(place, 0) - sympy.KroneckerDelta(place, n - 1)

    def projector(k: Expr, i: Expr, j: Expr) -> Expr:
        return inner(k) * inner(j) * cos(k * i * step) * cos(k * j * step) / (2 * (n - 1))

    return Axis(n, 0, step, 1, n - 1, projector)


def axes_of(weights: LatticeLinks) -> list[Axis]:
    """A grid's axes. A row-standardised lattice has none, as its sides break the waves."""
    shape = [sympy.sympify(size) for size in weights.shape if size != 1]
    if weights.family == "cycle":
        return [_ring(shape[0], 1 if weights.scaling.rows else 2)]
    if not weights.scaling.rows:
        return [_line(size) for size in shape]
    return [_reflecting_line(shape[0])] if len(shape) == 1 else []


def forms_of(weights: LatticeLinks) -> list[Expr]:
    """All the eigenvalues of a grid of known size, before division, simplest first."""
    axes = axes_of(weights)
    values = [[axis.value(k) for k in range(axis.first, axis.last + 1)] for axis in axes]
    forms = {sympy.Add(*parts) for parts in itertools.product(*values)} if axes else set()
    return sorted(forms, key=lambda form: (sympy.count_ops(form), str(form)))


class IndexedSpectrum:
    """The spectrum of a grid of symbolic size: one expression in an index for each axis."""

    def __init__(
        self, weights: LatticeLinks, domain: Domain, z: Expr, lam: Expr, names: list[Expr]
    ) -> None:
        self.axes, self.domain, self.z, self.lam = axes_of(weights), domain, z, lam
        if not self.axes:
            raise InputError(
                "A row-standardised lattice has no trigonometric spectrum. Give numbers for its "
                'sides, or use normalize="spectral", "minmax" or None.'
            )
        self.n = weights.n
        self.is_symmetric = weights.family == "cycle" or not weights.scaling.rows
        self.is_regular = weights.family == "cycle"
        self.ranges = [(k, a.first, a.last) for k, a in zip(names, self.axes, strict=False)]
        self._scale = self._divisor(weights.scaling.divisor)
        self.omega = self._at(names)
        self.multiplicities = {self.omega: sympy.S.One}

    def _at(self, places: Sequence[Expr | int]) -> Expr:
        total = sum(axis.value(k) for axis, k in zip(self.axes, places, strict=False))
        return sympy.factor_terms(total / self._scale)

    def _divisor(self, how: str | None) -> Expr:
        if how is None:
            return sympy.S.One
        if how == "minmax":
            for axis in self.axes:
                self.domain.bound(3, axis.size)
            return sum(axis.height if axis.size != 2 else 1 for axis in self.axes)
        if how == "norm" and not self.is_symmetric:
            raise InputError(
                "The norm of a row-standardised path has no closed form. Give its size as a number."
            )
        return sum(axis.value(axis.first) for axis in self.axes)

    @cached_property
    def ends(self) -> tuple[Point, Point]:
        highest = self._at([axis.first for axis in self.axes])
        # A path and a lattice are bipartite, so their spectra are symmetric.
        lowest = self._at([self.axes[0].lowest]) if self.is_regular else -highest
        return Point.of(1 / lowest, self.domain), Point.of(1 / highest, self.domain)

    def total(self, term: Expr) -> Expr:
        """The sum of a term over the spectrum."""
        return sympy.Sum(term, *self.ranges)

    @cached_property
    def determinant(self) -> Expr:
        return sympy.Product(1 - self.z * self.omega, *self.ranges)

    @cached_property
    def functions(self) -> Coefficients:
        # The mean has indices of its own, as it is used inside other sums.
        own = {k: sympy.Symbol(f"{k}_0", integer=True) for k, _, _ in self.ranges}
        omegas = np.array([self.omega], dtype=object)
        g = coefficients.g(omegas, coefficients.factors(omegas, self.z))[0]
        return Coefficients(self.z, self.lam, self.total(g).xreplace(own) / self.n)

    @cached_property
    def projector(self) -> sympy.MatrixExpr:
        i, j = sympy.symbols("i j", cls=sympy.Dummy, integer=True)
        parts = [
            sympy.FunctionMatrix(a.size, a.size, sympy.Lambda((i, j), a.projector(k, i, j)))
            for a, (k, _, _) in zip(self.axes, self.ranges, strict=True)
        ]
        return parts[0] if len(parts) == 1 else sympy.KroneckerProduct(*parts)
