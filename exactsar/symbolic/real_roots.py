"""Real roots of polynomials, each in the plainest exact form it has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import sympy
from numpy.typing import ArrayLike
from sympy import Expr
from sympy.printing.printer import Printer

from exactsar.symbolic.algebra import coefficients_of, factors, polynomial_of, square_root, tidy
from exactsar.symbolic.domain import DIGITS, SAME, Domain
from exactsar.symbolic.printed import Printed, elementwise

# The variable of every polynomial that names a root. The mark keeps it apart from a user's x.
X = sympy.Symbol("x", indeterminate=True)


@dataclass(frozen=True)
class Point:
    """An exact number or expression, with its value at the domain's witness."""

    exact: Expr
    value: Expr

    @classmethod
    def of(cls, exact: Expr, domain: Domain) -> Point:
        return cls(exact, domain.value(exact))

    def meets(self, value: Expr) -> bool:
        if not (self.value.is_finite and value.is_finite):
            return bool(self.value == value)
        return bool(abs(self.value - value) <= SAME * abs(value))

    def times(self, scale: Point) -> Point:
        return Point(self.exact * scale.exact, self.value * scale.value)


ZERO, ONE = Point(sympy.S.Zero, sympy.S.Zero), Point(sympy.S.One, sympy.S.One)
REAL_LINE = Point(-sympy.oo, -sympy.oo), Point(sympy.oo, sympy.oo)


class ComplexRootOf(sympy.CRootOf):
    """sympy's root, under its name and equal to it. It also evaluates through `lambdify`."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, sympy.CRootOf) and self.args == other.args

    __hash__ = sympy.CRootOf.__hash__

    def _pythoncode(self, printer: Printer) -> str:
        call = printer._module_format(f"{__name__}.root_at_working_precision")
        return f"{call}({self.poly.all_coeffs()}, {self.index})"

    _mpmathcode = _numpycode = _pythoncode


def root_at_working_precision(coefficients: list[int], index: int) -> ArrayLike:
    """What `lambdify` calls for a `ComplexRootOf`."""
    return elementwise(lambda k: sympy.CRootOf(sympy.Poly(coefficients, X), k), index)


class Root(Printed):
    """Root(k, low, high, *coefficients): the k-th real root in [low, high], counting from 0.

    Unlike sympy's CRootOf, it takes symbols and irrational coefficients. It turns into a number
    when rational numbers replace the symbols.

    >>> a = sympy.Symbol("a")
    >>> root = Root(0, 0, 2, 1, 0, 0, -a)
    >>> root, root.subs(a, 1), root.subs(a, sympy.pi).evalf(12)
    (Root(-a + x**3, 0, 2, 0), 1, 1.46459188756)
    """

    @classmethod
    def eval(cls, index: Expr, low: Expr, high: Expr, *coefficients: Expr) -> Expr | None:
        if not (low.is_number and high.is_number and all(c.is_Rational for c in coefficients)):
            return None
        found = _within(real_roots(coefficients), low, high)
        if index >= len(found):
            return sympy.nan
        return solve(polynomial_of(coefficients, X), X, Domain(()), near=found[int(index)])[0].exact

    def value(self, digits: int) -> Expr:
        index, low, high, *coefficients = self.args
        found = _within(real_roots(coefficients, digits + 30 + 2 * len(coefficients)), low, high)
        return found[int(index)].evalf(digits) if index < len(found) else sympy.nan

    def shown(self) -> Expr:
        index, low, high, *coefficients = self.args
        return sympy.Function("Root")(polynomial_of(coefficients, X), low, high, index)


def _within(roots: list[Expr], low: Expr, high: Expr) -> list[Expr]:
    low, high = low.evalf(DIGITS), high.evalf(DIGITS)
    return [root for root in roots if low - SAME <= root <= high + SAME]


def all_roots(coefficients: Sequence[Expr], digits: int = DIGITS) -> list[tuple[Expr, Expr]]:
    """The real and imaginary part of each root of a polynomial whose coefficients are numbers."""
    ratios = [sympy.Rational(c if c.is_Number else c.evalf(digits)) for c in coefficients]
    polynomial = flint.fmpq_poly([flint.fmpq(c.p, c.q) for c in reversed(ratios)])
    with flint.ctx.workdps(digits):
        found = [root for root, count in polynomial.complex_roots() for _ in range(count)]
        return [(sympy.Float(_binary(r.real), digits), _binary(r.imag)) for r in found]


def _binary(ball: flint.arb) -> Expr:
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa) * sympy.Integer(2) ** int(exponent)


def real_roots(coefficients: Sequence[Expr], digits: int = DIGITS) -> list[Expr]:
    return sorted(real for real, imaginary in all_roots(coefficients, digits) if imaginary == 0)


def solve(
    polynomial: Expr,
    variable: Expr,
    domain: Domain,
    ends: tuple[Point, Point] = REAL_LINE,
    *,
    stand_ins: dict[Expr, Point] | None = None,
    near: Expr | None = None,
) -> list[Point]:
    """The real roots strictly between the ends, ascending and repeated by multiplicity.

    Each keeps the form that it has at the witness, which is right throughout the domain if roots
    neither enter nor leave the interval. `stand_ins` are symbols that stand for algebraic numbers.
    `near` asks for the one root with that value.
    """
    points = []
    for factor, power in factors(polynomial, variable)[1]:
        if power > 0 and factor.has(variable):
            coefficients = coefficients_of(factor, variable)
            points += power * list(_roots(coefficients, domain, ends, stand_ins or {}, near))
    return sorted(points, key=lambda point: point.value)


def _roots(
    coefficients: list[Expr],
    domain: Domain,
    ends: tuple[Point, Point],
    stand_ins: dict[Expr, Point],
    near: Expr | None,
) -> Iterator[Point]:
    values = {symbol: point.value for symbol, point in stand_ins.items()}
    numbers = [c if c.is_Rational else domain.value(c, values) for c in coefficients]
    forms = {symbol: point.exact for symbol, point in stand_ins.items()}
    low, high = ends
    roots = real_roots(numbers)
    inside = [
        (place, root)
        for place, root in enumerate(roots)
        if low.value < root < high.value and not (low.meets(root) or high.meets(root))
    ]
    for index, (place, root) in enumerate(inside):
        if near is not None and not Point(root, root).meets(near):
            continue
        if len(coefficients) == 2:
            exact = tidy(-coefficients[1] / coefficients[0])
        elif len(coefficients) == 3:
            rising = bool(2 * numbers[0] * root + numbers[1] > 0)
            exact = quadratic_root(coefficients, rising, domain.known_sign(coefficients[0]))
        elif all(c.is_Rational for c in coefficients):
            exact = ComplexRootOf(polynomial_of(coefficients, X), place)
        else:
            exact = Root(index, low.exact, high.exact, *coefficients)
        yield Point(exact.xreplace(forms), root)


def quadratic_root(coefficients: Sequence[Expr], rising: bool, leading_sign: int) -> Expr:
    """The root at which the quadratic rises or falls, in the shortest form that is safe.

    `leading_sign` is zero if the first coefficient could vanish, and so must not divide.
    """
    a, b, c = coefficients
    side = 1 if rising else -1
    radical = side * square_root(b**2 + sympy.Mul(-4, a, c))
    if not leading_sign:
        return 2 * c / (-b - radical)
    centre = tidy(-b / (2 * a))
    if a.is_number or b == 0:
        return centre + tidy(1 / (2 * a)) * radical
    monic = centre + side * leading_sign * square_root(centre**2 - tidy(c / a))
    return min(monic, (radical - b) / (2 * a), key=sympy.count_ops)
