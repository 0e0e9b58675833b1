"""Rational functions cancelled and factored by FLINT, then laid out as a person would write them.

Whatever is not a polynomial in the symbols, such as a square root or a cosine, is carried along
as one more variable.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import TypeAlias

import sympy
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from sympy import Expr

# Each base with its exponent.
Powers: TypeAlias = Sequence[tuple[Expr, Expr | int]]
Factors: TypeAlias = tuple[Expr, list[tuple[Expr, int]]]
# A numerator and a denominator.
_Ratio: TypeAlias = tuple[fmpq_mpoly, fmpq_mpoly]
# A polynomial of more terms than this is past reading, however it is grouped.
_MOST_GROUPED = 40


def tidy(expression: Expr | int, *variables: Expr) -> Expr:
    """The expression in lowest terms, with each factor arranged in powers of the variables.

    >>> z, m = sympy.symbols("z m")
    >>> tidy(1 / (1 - z) + 1 / (z + m - 1), z)
    m/((1 - z)*(m + z - 1))
    """
    constant, powers = factors(expression, *variables)
    return product(powers, constant)


def product(powers: Powers, constant: Expr = sympy.S.One) -> Expr:
    return sympy.Mul(constant, *(base**power for base, power in powers))


def factors(expression: Expr | int, *variables: Expr) -> Factors:
    """A rational number and the irreducible factors. Those below the line have negative powers."""
    ring = Ring(sympy.sympify(expression), variables)
    constant, powers = ring.factors()
    if ring.has_radicals:
        # Even powers of a square root have just turned into its radicand, so more may cancel.
        return Ring(product(powers, constant), variables).factors()
    return constant, powers


def coefficients_of(polynomial: Expr, variable: Expr) -> list[Expr]:
    """The factored coefficients of a polynomial, from the highest power down."""
    ring = Ring(polynomial, (variable,))
    top, bottom = ring.fraction(polynomial)
    parts = ring.by_powers(top)
    degree = max((powers[0] for powers in parts), default=0)
    below = ring.factored(bottom)
    return [ring.factored(parts.get((k,), 0 * top)) / below for k in range(degree, -1, -1)]


def polynomial_of(coefficients: Sequence[Expr], variable: Expr) -> Expr:
    return sympy.Add(*(c * variable**k for k, c in enumerate(reversed(coefficients))))


def numerator(expression: Expr, variable: Expr) -> Expr:
    """The factors above the line that hold the variable."""
    found = factors(expression, variable)[1]
    return product([(f, k) for f, k in found if k > 0 and f.has(variable)])


def resultant(first: Expr, second: Expr, variable: Expr) -> Expr:
    """A polynomial that is zero exactly where two polynomials have a root in common."""
    ring = Ring(sympy.Tuple(first, second), (variable,))
    return ring.expanded(ring.fraction(first)[0].resultant(ring.fraction(second)[0], 0))


def determinant(matrix: sympy.MatrixBase) -> Expr:
    """The determinant of a matrix of rational functions, by Bareiss's elimination."""
    ring = Ring(sympy.Tuple(*matrix), ())
    rows = [[ring.fraction(entry) for entry in row] for row in matrix.tolist()]
    one, _ = ring.fraction(sympy.S.One)
    scales = [reduce(lambda a, b: a * (b / a.gcd(b)), (b for _, b in row)) for row in rows]
    left = [[a * (scale / b) for a, b in row] for row, scale in zip(rows, scales, strict=True)]
    sign, pivot = 1, one
    while left:
        place = next((i for i, row in enumerate(left) if row[0] != 0), None)
        if place is None:
            return sympy.S.Zero
        first = left.pop(place)
        left = [
            [(first[0] * b - row[0] * a) / pivot for a, b in zip(first[1:], row[1:], strict=True)]
            for row in left
        ]
        sign, pivot = sign * (-1) ** place, first[0]
    return sign * ring.factored(pivot) / ring.factored(math.prod(scales))


def is_rational(expression: Expr) -> bool:
    """Whether it is a ratio of polynomials in its symbols, with rational coefficients."""
    irrational = expression.atoms(sympy.Function, sympy.CRootOf, sympy.NumberSymbol)
    return not irrational and all(power.exp.is_Integer for power in expression.atoms(sympy.Pow))


def half(count: Expr) -> Expr:
    """(p + q)/2 rather than p/2 + q/2."""
    return sympy.factor_terms(tidy(count) / 2)


def square_root(expression: Expr, *variables: Expr) -> Expr:
    """The square root, with its radicand factored if that is shorter."""
    constant, powers = factors(expression, *variables)
    radicand = product(powers, sympy.sign(constant))
    if sympy.count_ops(radicand) > sympy.count_ops(expression):
        return sympy.sqrt(expression)
    return sympy.sqrt(abs(constant)) * sympy.sqrt(radicand)


class Ring:
    """The polynomials in all that an expression holds. The variables come first."""

    def __init__(self, expression: sympy.Basic, variables: Sequence[Expr]) -> None:
        self._expression, self._count = expression, len(variables)
        others: set[Expr] = set()
        _gather(expression, others, set())
        self._atoms = [*variables, *sorted(others - set(variables), key=sympy.default_sort_key)]
        self._context = fmpq_mpoly_ctx.get(("x", max(len(self._atoms), 1)), "lex")
        self._one = self._context.constant(1)
        generators = zip(self._atoms, self._context.gens(), strict=False)
        self._known = {atom: (generator, self._one) for atom, generator in generators}
        self.has_radicals = any(atom.is_Pow for atom in self._atoms)

    def fraction(self, expression: Expr) -> _Ratio:
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def _convert(self, expression: Expr) -> _Ratio:
        if expression.is_Rational:
            return self._one * fmpq(expression.p, expression.q), self._one
        if expression.is_Pow:
            top, bottom = self.fraction(_root_of(expression))
            power = expression.exp.p
            return (top**power, bottom**power) if power > 0 else (bottom**-power, top**-power)
        return reduce(_add if expression.is_Add else _multiply, map(self.fraction, expression.args))

    def factors(self) -> Factors:
        top, bottom = self.fraction(self._expression)
        constant, powers = fmpq(1), []
        for polynomial, side in ((top, 1), (bottom, -1)):
            content, found = polynomial.factor()
            constant *= content**side
            for factor, power in found:
                parts = self.by_powers(factor)
                # 1 − z rather than z − 1.
                sign = _usual_sign(parts[min(parts)])
                constant *= sign ** int(power)
                powers.append((self._arranged(sign * factor), side * int(power)))
        return _rational(constant), powers

    def by_powers(
        self, polynomial: fmpq_mpoly, places: range | None = None
    ) -> dict[tuple[int, ...], fmpq_mpoly]:
        """The coefficient of each product of powers of the variables, or of other atoms."""
        places = range(self._count) if places is None else places
        parts: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = defaultdict(dict)
        for powers, value in polynomial.terms():
            rest = tuple(0 if place in places else power for place, power in enumerate(powers))
            parts[tuple(int(powers[place]) for place in places)][rest] = value
        return {powers: self._context.from_dict(terms) for powers, terms in parts.items()}

    def _arranged(self, polynomial: fmpq_mpoly) -> Expr:
        if not any(polynomial.degrees()[: self._count]):
            return self._grouped(polynomial)
        terms = self.by_powers(polynomial).items()
        return sympy.Add(*(self.factored(part) * self._monomial(powers) for powers, part in terms))

    def factored(self, polynomial: fmpq_mpoly) -> Expr:
        content, found = polynomial.factor()
        signs = [(_usual_sign(factor), factor, int(power)) for factor, power in found]
        constant = _rational(content) * math.prod(sign**power for sign, _, power in signs)
        return product([(self._grouped(sign * f), power) for sign, f, power in signs], constant)

    def _grouped(self, polynomial: fmpq_mpoly) -> Expr:
        """An irreducible polynomial, in powers of whichever symbol makes it shortest."""
        options = []
        for place, degree in enumerate(polynomial.degrees()):
            if degree > 0 and 3 < len(polynomial) <= _MOST_GROUPED:
                parts = self.by_powers(polynomial, range(place, place + 1))
                length = sum(_length(f) for p in parts.values() for f, _ in p.factor()[1])
                options.append((length + len(parts), place, parts))
        if not options or min(options)[0] > _length(polynomial):
            return self.expanded(polynomial)
        _, place, parts = min(options)
        return sympy.Add(*(self.factored(p) * self._atoms[place] ** k for (k,), p in parts.items()))

    def expanded(self, polynomial: fmpq_mpoly) -> Expr:
        terms = polynomial.terms()
        return sympy.Add(*(_rational(value) * self._monomial(powers) for powers, value in terms))

    def _monomial(self, powers: Sequence[int]) -> Expr:
        return sympy.Mul(*(a ** int(k) for a, k in zip(self._atoms, powers, strict=False) if k))


def _length(polynomial: fmpq_mpoly) -> int:
    """Roughly how many symbols and numbers it takes to write."""
    return sum(max(1, sum(power > 0 for power in powers)) for powers in polynomial.monoms())


def _usual_sign(polynomial: fmpq_mpoly) -> int:
    """The sign where the symbols ascend by name, so that m2 − m1 is written, not m1 − m2."""
    ranks = itertools.accumulate(degree > 0 for degree in polynomial.degrees())
    value = polynomial(*(fmpq(10 + rank) for rank in ranks))
    return 1 if (value or polynomial.leading_coefficient()) > 0 else -1


def _gather(expression: sympy.Basic, atoms: set[Expr], seen: set[Expr]) -> None:
    if expression in seen or expression.is_Rational:
        return
    seen.add(expression)
    if expression.is_Add or expression.is_Mul or isinstance(expression, sympy.Tuple):
        for part in expression.args:
            _gather(part, atoms, seen)
    elif expression.is_Pow and expression.exp.is_Integer:
        _gather(expression.base, atoms, seen)
    else:
        atoms.add(_root_of(expression) if _is_radical(expression) else expression)


def _is_radical(expression: Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Rational)


def _root_of(power: Expr) -> Expr:
    """What the power is a whole power of."""
    if power.exp.q == 1:
        return power.base
    return sympy.Pow(power.base, sympy.Rational(1, power.exp.q), evaluate=False)


def _add(left: _Ratio, right: _Ratio) -> _Ratio:
    shared = left[1].gcd(right[1])
    return _cancel(
        left[0] * (right[1] / shared) + right[0] * (left[1] / shared), left[1] / shared * right[1]
    )


def _multiply(left: _Ratio, right: _Ratio) -> _Ratio:
    return _cancel(left[0] * right[0], left[1] * right[1])


def _cancel(top: fmpq_mpoly, bottom: fmpq_mpoly) -> _Ratio:
    shared = top.gcd(bottom)
    return top / shared, bottom / shared


def _rational(value: fmpq) -> Expr:
    return sympy.Rational(int(value.p), int(value.q))
