"""sympy functions for χ² sums. They print as a theorist writes them, and evaluate to any digits."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import sympy
from numpy.typing import ArrayLike
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.printer import Printer

from exactsar.base.errors import PrecisionError
from exactsar.quadform.chisquare import ChiSquareSum
from exactsar.symbolic.algebra import half
from exactsar.symbolic.printed import Printed, elementwise

# Digits beyond those asked for: for rounding, and in turn for terms that cancel.
_GUARD_DIGITS, _SPARE_DIGITS = 15, (3, 20, 100)
# Beyond such parameters, series converge too slowly and exact powers grow too long.
_MOST_FOR_SERIES = 1000


class ChiSquare(Printed):
    """ChiSquare(df, *labels): a χ² variable. Those with different labels are independent."""

    def shown(self) -> Expr:
        return sympy.Function("chi2")(self.args[0])

    def _latex_body(self, printer: Printer) -> str:
        return rf"\chi^2_{{{printer._print(self.args[0])}}}"


class NoncentralChiSquare(ChiSquare):
    """NoncentralChiSquare(df, δ, label): the squared length of a normal vector whose mean has δ."""

    def shown(self) -> Expr:
        return sympy.Function("chi2")(*self.args[:2])

    def _latex_body(self, printer: Printer) -> str:
        return rf"{super()._latex_body(printer)}\left({printer._print(self.args[1])}\right)"

    def _eval_derivative(self, variable: Expr) -> Expr:
        """`Probability` allows for a δ that moves, as no multiple of this variable could."""
        return sympy.S.Zero


class StandardNormal(Printed):
    """StandardNormal(label): a normal variable with mean 0 and variance 1."""

    def shown(self) -> Expr:
        return sympy.Function("N")(0, 1)


class Probability(Printed):
    """Pr(form ≤ 0), where the form is a constant plus multiples of χ² variables.

    >>> Probability(2 * ChiSquare(2, 1) - ChiSquare(2, 2)).evalf(20)
    0.33333333333333333333
    """

    def shown(self) -> Expr:
        return sympy.Function("Pr")(sympy.Le(self.args[0], 0, evaluate=False))

    def _latex_body(self, printer: Printer) -> str:
        return rf"\Pr\left({printer._print(self.args[0])} \le 0\right)"

    def _eval_derivative(self, variable: Expr) -> Expr:
        form = self.args[0]
        slope = ProbabilitySlope(form, form.diff(variable))
        # Raising δ moves half as much probability to two more degrees of freedom.
        for term in form.atoms(NoncentralChiSquare):
            df, delta, label = term.args
            raised = Probability(form.xreplace({term: term.func(df + 2, delta, label)}))
            slope += delta.diff(variable) * (raised - self) / 2
        return slope

    def value(self, digits: int) -> Expr:
        constant, terms = _numbers(self.args[0], digits)
        return _evaluate("cdf", -constant, [(d, *_shape(v)) for v, d in terms.items()], digits)


class ProbabilitySlope(Printed):
    """The derivative of Pr(form ≤ 0), given the form and its derivative.

    As q times the χ²(ν) density is ν times the χ²(ν + 2) density, raising a coefficient lowers the
    probability at the rate ν·f(0), where f is the form's density with that ν raised by two.
    A noncentrality δ adds δ·f(0), with ν raised by four.
    """

    def shown(self) -> Expr:
        return sympy.Function("dPr")(sympy.Le(self.args[0], 0, evaluate=False))

    def _latex_body(self, printer: Printer) -> str:
        return rf"\partial\Pr\left({printer._print(self.args[0])} \le 0\right)"

    def value(self, digits: int) -> Expr:
        for spare in _SPARE_DIGITS:
            parts = self._parts(digits + spare)
            total = sympy.Add(*parts)
            if not total.is_finite or all(abs(part) <= abs(total) * 10**spare for part in parts):
                return total
        raise PrecisionError(f"The terms of this density cancel beyond {spare} digits.")

    def _parts(self, digits: int) -> list[Expr]:
        (constant, terms), (drift, slopes) = (_numbers(part, digits) for part in self.args)
        parts = []
        moves = [(None, 0, drift)]
        for v, slope in slopes.items():
            moves += [(v, by, slope * size) for by, size in zip((2, 4), _shape(v), strict=True)]
        for raised, by, weight in moves:
            if weight != 0:
                rows = [(d, v.args[0] + by * (v == raised), _shape(v)[1]) for v, d in terms.items()]
                density = _evaluate("pdf", -constant, rows, digits)
                parts.append(-weight.evalf(digits + _GUARD_DIGITS) * density)
        return parts


class betainc_regularized(sympy.betainc_regularized):
    """sympy's function, under its name. It also evaluates for millions of degrees of freedom."""

    def _eval_evalf(self, precision: int) -> Expr | None:
        p, q, start, x = self.args
        if self.free_symbols or start != 0 or p + q <= _MOST_FOR_SERIES:
            return super()._eval_evalf(precision)
        form = (1 - x) * ChiSquare(2 * p, 1) - x * ChiSquare(2 * q, 2)
        return Probability(form)._eval_evalf(precision)

    def fdiff(self, argindex: int) -> Expr:
        p, q, _, x = self.args
        if argindex != 4:
            return super().fdiff(argindex)
        return power(x, p - 1) * power(1 - x, q - 1) / sympy.beta(p, q)

    def _mpmathcode(self, printer: Printer) -> str:
        # Left to itself, lambdify drops the regularisation.
        name = printer._module_format("mpmath.betainc")
        return f"{name}({', '.join(map(printer._print, self.args))}, regularized=True)"


class hyper(sympy.hyper):
    """sympy's function, under its name. It also evaluates through `lambdify` with numpy."""

    @classmethod
    def _imp_(
        cls, upper: Sequence[ArrayLike], lower: Sequence[ArrayLike], x: ArrayLike
    ) -> ArrayLike:
        def build(at: Expr, *parameters: Expr) -> Expr:
            return cls(parameters[: len(upper)], parameters[len(upper) :], at)

        return elementwise(build, x, *upper, *lower)


class LargePower(Printed):
    """A power that is never multiplied out, as it could have millions of digits."""

    precedence = PRECEDENCE["Pow"]

    def shown(self) -> Expr:
        return sympy.Pow(*self.args, evaluate=False)

    def value(self, digits: int) -> Expr:
        base, exponent = self.args
        return base.evalf(digits + _GUARD_DIGITS) ** exponent


def power(base: Expr, exponent: Expr) -> Expr:
    large = exponent.is_number and abs(exponent) > _MOST_FOR_SERIES
    return LargePower(base, exponent) if large else base**exponent


class AppellProbability(Printed):
    """AppellProbability(side, γ, α, β, a, c): Pr(χ²_γ > aχ²_α + cχ²_β) for side 1, or ≤ for 0.

    It prints as its closed form in Appell's F₁, which `doit()` returns. It evaluates as a χ² sum,
    since the series for F₁ fails near the ends of the support, and a small tail would cancel.

    >>> form = AppellProbability(1, 2, 2, 2, 1, 3)
    >>> form.evalf(5), form.doit().evalf(5)
    (0.12500, 0.12500)
    """

    precedence = PRECEDENCE["Add"]

    def shown(self) -> Expr:
        """F₁, as Euler's integral of the generating function round the cut of (1 + 2s)^(−γ/2)."""
        side, lone, first, second, a, c = self.args
        p, q, t = half(first), half(second), half(first + second)
        series = sympy.appellf1(half(2 - lone), p, q, t + 1, 1 / (1 + a), 1 / (1 + c))
        upper = power(1 + a, -p) * power(1 + c, -q) * series / (t * sympy.beta(half(lone), t))
        return upper if side else 1 - upper

    def doit(self, **hints: bool) -> Expr:
        return self.shown()

    def _latex_body(self, printer: Printer) -> str:
        return str(printer._print(self.shown().replace(sympy.appellf1, sympy.Function("F_1"))))

    def _as_probability(self) -> Expr:
        side, lone, first, second, a, c = self.args
        form = a * ChiSquare(first, 1) + c * ChiSquare(second, 2) - ChiSquare(lone, 0)
        return Probability(form if side else -form)

    def _eval_derivative(self, variable: Expr) -> Expr:
        return self._as_probability().diff(variable)

    def value(self, digits: int) -> Expr:
        return self._as_probability().value(digits)


def _shape(variable: Expr) -> tuple[Expr, Expr]:
    """The degrees of freedom and the noncentrality."""
    is_central = not isinstance(variable, NoncentralChiSquare)
    return variable.args[0], sympy.S.Zero if is_central else variable.args[1]


def _numbers(form: Expr, digits: int) -> tuple[Expr, dict[Expr, Expr]]:
    """The constant of a linear form, and the coefficient of each χ² variable."""
    digits += _GUARD_DIGITS
    terms = _coefficients(_written_out(form, digits))
    numbers = {variable: value.evalf(digits) for variable, value in terms.items()}
    return numbers.pop(None, sympy.S.Zero), numbers


def _coefficients(form: Expr) -> dict[ChiSquare | None, Expr]:
    """The coefficient of each χ² variable, and the constant under None."""
    if isinstance(form, ChiSquare):
        return {form: sympy.S.One}
    if not form.has(ChiSquare):
        return {None: form}
    if form.is_Mul:
        factor, rest = form.as_independent(ChiSquare)
        return {variable: factor * value for variable, value in _coefficients(rest).items()}
    total: dict[ChiSquare | None, Expr] = defaultdict(lambda: sympy.S.Zero)
    for part in form.args:
        for variable, value in _coefficients(part).items():
            total[variable] += value
    return total


def _written_out(expression: Expr, digits: int) -> Expr:
    """The expression with its finite sums added up term by term, in numbers."""

    def add_up(total: sympy.Sum) -> Expr:
        indices = [index for index, _, _ in total.limits]
        places = itertools.product(*(sympy.Range(a, b + 1) for _, a, b in total.limits))
        at = (dict(zip(indices, place, strict=True)) for place in places)
        return sympy.Add(*(numeric(total.function, values) for values in at))

    def numeric(term: Expr, values: dict[Expr, Expr]) -> Expr:
        waves = {wave: wave.evalf(2 * digits, subs=values) for wave in term.atoms(sympy.cos)}
        return term.xreplace(waves | values)

    # The inner sums are the same in every term, so they are added up first, and once.
    inner = {total for total in expression.atoms(sympy.Sum) if not total.has(ChiSquare)}
    expression = expression.xreplace({total: add_up(total) for total in inner})
    return expression.xreplace({total: add_up(total) for total in expression.atoms(sympy.Sum)})


def _evaluate(
    what: Literal["cdf", "pdf"], x: Expr, terms: list[tuple[Expr, Expr, Expr]], digits: int
) -> Expr:
    terms = [(d, df, delta.evalf(digits + _GUARD_DIGITS)) for d, df, delta in terms if d and df]
    if not all(value.is_real for value in (x, *itertools.chain(*terms))):
        return sympy.nan
    if not terms:
        return sympy.Integer(what == "cdf" and bool(x >= 0))
    d, df, delta = ([str(value) for value in column] for column in zip(*terms, strict=True))
    law = ChiSquareSum(d, df, delta, digits=digits)
    return sympy.Float(getattr(law, what)(str(x)), digits)
