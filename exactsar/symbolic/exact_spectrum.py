"""The exact eigenvalues of a list of pieces, and all that follows from them alone."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from exactsar.linalg import coefficients
from exactsar.symbolic import algebra
from exactsar.symbolic.algebra import coefficients_of, is_rational, polynomial_of, tidy
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.exact_coefficients import Coefficients
from exactsar.symbolic.real_roots import (
    ONE,
    REAL_LINE,
    ZERO,
    ComplexRootOf,
    Point,
    X,
    all_roots,
    solve,
)
from exactsar.symbolic.structure import MOST_DEGREE, Piece, too_large

# Above this degree a breakpoint is named by its polynomial over the eigenvalue's own field.
_MOST_RATIONAL_DEGREE = 30
# Near the middle of an interval, but at no ratio that a breakpoint is likely to have.
_OFF_CENTRE = sympy.Rational(4999, 10007)


@dataclass(frozen=True)
class Eigenvalue:
    """A root of the irreducible `factor`. `point` is ω before scaling, and None if ω is complex."""

    exact: Expr
    count: Expr
    factor: Expr
    point: Point | None


@dataclass(frozen=True, eq=False)
class ExactSpectrum:
    """The spectrum of the pieces, divided by `scale`.

    The algebra is done before that division, where the polynomials are still rational. `forms`
    are exact expressions known to be the eigenvalues, such as the cosines of a cycle. `kept`
    narrows the spectrum to a part of it, given as `counts` is.
    """

    pieces: Sequence[Piece]
    domain: Domain
    z: Expr
    lam: Expr
    forms: Sequence[Expr] = ()
    scale: Point = ONE
    kept: dict[Expr, Expr] | None = None
    _zeros: dict[Eigenvalue, list[Point]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def n(self) -> Expr:
        return tidy(
            sum(count * (len(coefficients_of(f, X)) - 1) for f, count in self.counts.items())
        )

    @cached_property
    def counts(self) -> dict[Expr, Expr]:
        """Each irreducible factor of the characteristic polynomial, with its power."""
        return self.kept or self.factor_counts(self.pieces)

    def factor_counts(self, pieces: Sequence[Piece]) -> dict[Expr, Expr]:
        counts: dict[Expr, Expr] = defaultdict(int)
        for piece in pieces:
            for factor, power in self._irreducible(piece.characteristic):
                counts[factor] += power * piece.copies
        return {factor: tidy(count) for factor, count in counts.items()}

    @cached_property
    def _surds(self) -> list[Expr]:
        """The irrational numbers over which the polynomials must be split."""
        found = (p.characteristic.atoms(sympy.Pow, sympy.Function) for p in self.pieces)
        return [atom for atom in set().union(*found) if atom.is_number and atom.is_algebraic]

    def _irreducible(self, polynomial: Expr) -> list[tuple[Expr, int]]:
        if self._surds:
            top = sympy.fraction(sympy.together(polynomial))[0]
            found = sympy.factor_list(top, extension=self._surds)[1]
        else:
            found = algebra.factors(polynomial, X)[1]
        return [(factor, int(power)) for factor, power in found if factor.has(X)]

    @cached_property
    def eigenvalues(self) -> list[Eigenvalue]:
        """The real eigenvalues in ascending order, then the complex ones."""
        if not self.forms:
            degree = max(len(coefficients_of(factor, X)) - 1 for factor in self.counts)
            too_large("the algebraic degree of an eigenvalue", degree, MOST_DEGREE)
        real, others = [], []
        for factor, count in self.counts.items():
            points = self._real_roots(factor)
            real += [Eigenvalue(self._scaled(p), count, factor, p) for p in points]
            for root in _complex_roots(factor, len(points)):
                others.append(Eigenvalue(root / self.scale.exact, count, factor, None))
        real.sort(key=lambda eigenvalue: _point(eigenvalue).value)
        self._keep_apart([(e.factor, _point(e)) for e in real])
        return real + others

    def _real_roots(self, factor: Expr) -> list[Point]:
        terms = coefficients_of(factor, X)
        if not self.forms or len(terms) <= 3:
            return solve(factor, X, self.domain)
        values = [real for real, _ in all_roots(terms)]
        return [min(self._known, key=lambda point: abs(point.value - v)) for v in values]

    @cached_property
    def _known(self) -> list[Point]:
        return [Point.of(form, self.domain) for form in self.forms]

    def _scaled(self, point: Point) -> Expr:
        if self.scale is ONE:
            return point.exact
        if self.scale.meets(abs(point.value)):
            return sympy.sign(point.value)
        return _without_surds_below(point.exact / self.scale.exact)

    def _keep_apart(self, points: list[tuple[Expr, Point]]) -> None:
        """Make the order at the witness, and the signs of its extremes, hold for all sizes."""
        if not self.domain.symbols:
            return
        pairs = list(itertools.pairwise(points))
        if all(point.exact != 0 for _, point in points):
            for extreme in points[:1] + points[-1:]:
                pairs.append((extreme, (X, ZERO)) if extreme[1].value < 0 else ((X, ZERO), extreme))
        for (first, lesser), (second, greater) in pairs:
            if first != second and not self.domain.known_sign(algebra.resultant(first, second, X)):
                self.domain.order(lesser.exact, greater.exact)

    @cached_property
    def multiplicities(self) -> dict[Expr, Expr]:
        return {eigenvalue.exact: eigenvalue.count for eigenvalue in self.eigenvalues}

    @property
    def real(self) -> list[Eigenvalue]:
        return [eigenvalue for eigenvalue in self.eigenvalues if eigenvalue.point]

    @cached_property
    def ends(self) -> tuple[Point, Point]:
        """The parameter space."""
        ends = list(REAL_LINE)
        for side, sign in ((0, -1), (-1, 1)):
            if self.real and sign * _point(self.real[side]).value > 0:
                extreme = self.real[side]
                value = self.scale.value / _point(extreme).value
                ends[side] = Point(_without_surds_below(1 / extreme.exact), value)
        return ends[0], ends[1]

    @cached_property
    def raw_ends(self) -> tuple[Point, Point]:
        """The parameter space before scaling."""
        inverse = Point(1 / self.scale.exact, 1 / self.scale.value)
        low, high = (end.times(inverse) if end.value.is_finite else end for end in self.ends)
        return low, high

    def pole_factor(self, factor: Expr) -> Expr:
        """The product of 1 − zω over the roots ω of a factor, before scaling."""
        terms = coefficients_of(factor, X)
        return polynomial_of(terms[::-1], self.z) / terms[0]

    def rescaled(self, function: Expr, power: int = 0) -> Expr:
        """A function of z before scaling, as one after it. It has the units of ω to the power."""
        scale = self.scale.exact
        return tidy(function.xreplace({self.z: self.z / scale}) / scale**power, self.z)

    @cached_property
    def determinant(self) -> Expr:
        """det(I − zW)."""
        powers = [(self.rescaled(self.pole_factor(f)), count) for f, count in self.counts.items()]
        return algebra.product(powers)

    @cached_property
    def raw_mean_g(self) -> Expr:
        """ḡ(z) before scaling: minus the slope of log det(I − zW), over n."""
        poles = {self.pole_factor(factor): count for factor, count in self.counts.items()}
        slope = sum(count * pole.diff(self.z) / pole for pole, count in poles.items())
        return tidy(-slope / self.n, self.z)

    @cached_property
    def functions(self) -> Coefficients:
        return Coefficients(self.z, self.lam, self.rescaled(self.raw_mean_g, 1))

    @cached_property
    def trace_c2(self) -> Expr:
        """tr C_z² before scaling, since the slope of each g_t is its square."""
        return tidy(self.n * (self.raw_mean_g.diff(self.z) - self.raw_mean_g**2), self.z)

    @cached_property
    def is_single_peaked(self) -> bool:
        """Whether tr C_z² is nowhere negative in the parameter space, as Lemma 2 asks."""
        if len(self.real) == len(self.eigenvalues):
            return True
        if any(factor.free_symbols != {X} for factor in self.counts):
            return False
        share = tidy(self.trace_c2 / self.n)
        if share.free_symbols - {self.z}:
            return False
        zeros = [p.value for p in solve(share, self.z, self.domain, self.raw_ends)]
        probe = between(*(end.value for end in self.raw_ends))
        positive = self.domain.value(share, {self.z: probe}) > 0
        return bool(positive and all(zeros.count(zero) % 2 == 0 for zero in zeros))

    def zeros(self, eigenvalue: Eigenvalue) -> list[Point]:
        """The zeros of γ_t inside the parameter space."""
        if eigenvalue not in self._zeros:
            found = self._raw_zeros(_point(eigenvalue), eigenvalue.factor)
            self._zeros[eigenvalue] = [zero.times(self.scale) for zero in found]
            self._keep_side_at_infinity(eigenvalue)
        return self._zeros[eigenvalue]

    def _keep_side_at_infinity(self, eigenvalue: Eigenvalue) -> None:
        """Through an infinite end a zero of γ_t can leave, as 1/ω_t passes the mean of 1/ω."""
        is_bounded = all(end.value.is_finite for end in self.ends)
        if not self.domain.symbols or is_bounded or eigenvalue in (self.real[0], self.real[-1]):
            return
        last_two = [(coefficients_of(f, X)[-2:], count) for f, count in self.counts.items()]
        if all(constant != 0 for (_, constant), _ in last_two):
            total = sum(-count * linear / constant for (linear, constant), count in last_two)
            self.domain.keep_sign(self.n / _point(eigenvalue).exact - total)

    def _raw_zeros(self, point: Point, factor: Expr) -> list[Point]:
        raw = Coefficients(self.z, self.lam, self.raw_mean_g)
        if is_rational(point.exact):
            return solve(raw.gamma(point.exact), self.z, self.domain, self.raw_ends)
        top = algebra.numerator(raw.gamma(X), self.z)
        degree = len(coefficients_of(top, self.z)) - 1
        omega = sympy.Dummy()
        # The numerator holds the factor 1 − zω, which shows only once ω is known to be a root.
        lowered = _deflate(top, self.z, factor) if degree <= 3 and not self._surds else top
        in_omega = lowered.xreplace({X: omega})
        found = solve(in_omega, self.z, self.domain, self.raw_ends, stand_ins={omega: point})
        size = degree * (len(coefficients_of(factor, X)) - 1)
        if top.free_symbols - {X, self.z} or factor.free_symbols != {X}:
            return found
        if self._surds or not found or size > _MOST_RATIONAL_DEGREE:
            return found
        rational = algebra.resultant(top, factor, X)
        return [solve(rational, self.z, self.domain, near=zero.value)[0] for zero in found]

    def turn(self, eigenvalue: Eigenvalue) -> Point:
        """z_t: γ_t is positive to its left and negative to its right. It may be an end."""
        zeros = self.zeros(eigenvalue)
        if zeros:
            return zeros[0]
        at_zero = _point(eigenvalue).value - self.domain.value(self.raw_mean_g, {self.z: 0})
        return self.ends[1] if at_zero > 0 else self.ends[0]

    @cached_property
    def gamma_zeros(self) -> list[Point]:
        zeros = (zero for eigenvalue in self.real for zero in self.zeros(eigenvalue))
        return sorted(zeros, key=lambda zero: zero.value)

    def sign_pattern(self) -> dict[tuple[Expr, Expr], tuple[int, ...]]:
        """The signs of the γ_t, and so of the d_t, at a point of each interval."""
        pattern = {}
        for left, right in itertools.pairwise([self.ends[0], *self.gamma_zeros, self.ends[1]]):
            z = between(left.value, right.value) / self.scale.value
            mean = self.domain.value(self.raw_mean_g, {self.z: z})
            omegas = np.array([_point(eigenvalue).value for eigenvalue in self.real], dtype=object)
            g = coefficients.g(omegas, coefficients.factors(omegas, z))
            pattern[left.exact, right.exact] = tuple(int(sympy.sign(value - mean)) for value in g)
        return pattern


def between(low: Expr, high: Expr) -> Expr:
    """A value inside an interval, away from anything special."""
    if not low.is_finite:
        low = (high if high.is_finite else 0) - 1
    if not high.is_finite:
        high = low + 1
    return low + (high - low) * _OFF_CENTRE


def _point(eigenvalue: Eigenvalue) -> Point:
    if eigenvalue.point is None:
        raise ValueError(f"{eigenvalue.exact} is not real")
    return eigenvalue.point


def _complex_roots(factor: Expr, real_count: int) -> list[Expr]:
    terms = coefficients_of(factor, X)
    degree = len(terms) - 1
    if real_count == degree:
        return []
    if degree == 2:
        a, b, c = terms
        width = algebra.square_root(4 * a * c - b**2) / (2 * a)
        return [tidy(-b / (2 * a)) + sign * sympy.I * width for sign in (-1, 1)]
    if not all(term.is_Rational for term in terms):
        too_large("the degree of a complex eigenvalue with symbols or surds", degree, 2)
    return [ComplexRootOf(factor, k) for k in range(real_count, degree)]


def _deflate(polynomial: Expr, z: Expr, factor: Expr) -> Expr:
    """The polynomial in z over 1 − zx, where x is a root of `factor`."""
    quotient: list[Expr] = []
    for term in coefficients_of(polynomial, z)[:0:-1]:
        quotient.insert(0, sympy.rem(term + X * (quotient or [0])[0], factor, X))
    return polynomial_of(quotient, z)


def _without_surds_below(ratio: Expr) -> Expr:
    if ratio.is_number and not ratio.has(sympy.CRootOf, sympy.Function):
        return min(sympy.radsimp(ratio).expand(), ratio, key=sympy.count_ops)
    return tidy(ratio) if is_rational(ratio) else ratio
