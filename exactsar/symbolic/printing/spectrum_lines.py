"""What a report says of the spectrum, the likelihood and the coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.errors import InputError, NotSinglePeakedError
from exactsar.symbolic.algebra import coefficients_of, is_rational
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import (
    Line,
    Terms,
    equation,
    interval,
    labelled,
    sentence,
)
from exactsar.symbolic.results import Results
from exactsar.symbolic.waves import IndexedSpectrum

# With more eigenvalues than this, one general formula is shorter than a list of them.
_MOST_EXPLICIT = 4
_MOST_LISTED = 16
_SIGNS = {1: "+", 0: "0", -1: "−"}


class SpectrumLines:
    def __init__(self, results: Results, model: ExactModel, notation: Notation) -> None:
        self._d, self._model, self._notation = results, model, notation

    @property
    def is_small(self) -> bool:
        """Whether functions of the whole spectrum are short enough to write out."""
        most = _MOST_EXPLICIT - bool(self._model.symbols)
        return not self._d.indices and len(self._model.scored.multiplicities) <= most

    @property
    def total(self) -> Line:
        return equation(self._notation.total, self._d.n)

    def assumptions(self) -> Iterator[Line]:
        yield from (Line("%s", "%s", (r,), kind="equation") for r in self._d.assumptions)

    def _omega(self, value: Expr) -> Expr:
        return self._notation.symbol("omega", self.index(value))

    def index(self, omega: Expr) -> int | str:
        """The subscript of an eigenvalue: its place among all of W's."""
        return "".join(map(str, self._d.indices)) or self._places[omega]

    @cached_property
    def _places(self) -> dict[Expr, int]:
        return {omega: t for t, omega in enumerate(self._d.eigenvalues, 1)}

    def eigenvalue(self, omega: Expr) -> Iterator[Line]:
        name, count = self._omega(omega), self._d.eigenvalues[omega]
        if self._d.indices and count == 1:
            yield equation(name, omega, "eigenvalues")
        else:
            parts = name, omega, self._notation.symbol("n", self.index(omega)), count
            tex = r"%s = %s, \quad %s = %s"
            text = "%s = %s, multiplicity %.0s%s" + ("" if count.is_Atom else f" = {parts[2]}")
            yield Line(text, tex, parts, "eigenvalues", "equation")
        for index, ends in self._d.indices.items():
            yield Line("%s = %s, …, %s", r"%s = %s, \dots, %s", (index, *ends), kind="equation")

    def spectrum(self) -> Iterator[Line]:
        if str(self._d.n) != "n":
            yield self.total
        for omega in self._d.eigenvalues:
            yield from self.eigenvalue(omega)
        yield interval("parameter space", self._d.parameter_space, "parameter_space")

    def determinant(self) -> Iterator[Line]:
        yield from self._indexed_eigenvalue()
        value = self._with_omega(self._d.determinant)
        if len(self._d.eigenvalues) > 2 and self._model.symbols and not value.is_polynomial():
            for omega in self._d.eigenvalues:
                yield from self.eigenvalue(omega)
            omega, count = (self._notation.symbol(letter, "t") for letter in ("omega", "n"))
            every = sympy.Symbol("t"), 1, len(self._d.eigenvalues)
            value = sympy.Product((1 - self._d.lam * omega) ** count, every)
        yield labelled("det(I − λW)", r"\det(I - \lambda W)", value, "determinant")

    def _indexed_eigenvalue(self) -> Iterator[Line]:
        for omega in self._d.eigenvalues if self._d.indices else ():
            yield from self.eigenvalue(omega)

    def _with_omega(self, expression: Expr) -> Expr:
        """For a grid, the expression with ω in place of its cosines."""
        if not self._d.indices:
            return expression
        (omega,) = self._d.eigenvalues
        name = self._omega(omega)
        # The determinant is a product, and its logarithm a sum, of one function of ω.
        factor = self._model.spectrum.determinant.function.xreplace({self._d.z: self._d.lam})
        return expression.xreplace({factor.as_base_exp()[0]: 1 - self._d.lam * name})

    # The likelihood.

    def _statistics(self) -> Line:
        M = "" if self._model.X is None else "M"
        tex = rf"%s = \|{M}Wy\|^2, \quad %s = y'{M}Wy, \quad %s = \|{M}y\|^2"
        return Line(f"%s = ‖{M}Wy‖², %s = y′{M}Wy, %s = ‖{M}y‖²", tex, self._d.statistics)

    def profile_loglik(self) -> Iterator[Line]:
        yield self._statistics()
        yield from self._indexed_eigenvalue()
        value = self._with_omega(self._d.profile_loglik)
        yield labelled("l(λ)", r"\ell(\lambda)", value, "profile_loglik")

    def score(self) -> Iterator[Line]:
        polynomial = self._d.score_polynomial
        yield self._statistics()
        powers = range(len(coefficients_of(polynomial, self._d.lam)) - 1, -1, -1)
        values = {k: value for k in powers if (value := polynomial.coeff(self._d.lam, k)) != 0}
        names = {k: self._notation.symbol("s", k) for k in values}
        terms = Terms(name * self._d.lam**k for k, name in names.items())
        yield Line("score ∝ %s", r"\text{score} \propto %s", (terms,), "score_polynomial")
        yield from (equation(names[k], value, "score_polynomial") for k, value in values.items())

    def estimator(self) -> Iterator[Line]:
        root, cases = self._d.estimator, []
        if isinstance(root, sympy.Piecewise):
            *cases, (root, _) = root.args
        if len(self._model.scored.multiplicities) > 2:
            yield from self.score()
            yield sentence("λ̂ is the one root of the score in the parameter space.")
        else:
            yield self._statistics()
            yield labelled("λ̂", r"\hat\lambda", root, "estimator")
        for end, condition in cases:
            tex = r"\text{but } \hat\lambda = %s \text{ if } %s"
            yield Line("but λ̂ = %s if %s", tex, (end, condition), "estimator")

    def information(self) -> Iterator[Line]:
        yield labelled("information", r"\text{information}", self._d.information, "information")

    def trace_c2(self) -> Iterator[Line]:
        yield from self._indexed_eigenvalue()
        yield labelled("tr C²", r"\operatorname{tr} C_\lambda^2", self._d.trace_c2, "trace_c2")
        if self._d.is_single_peaked:
            yield sentence("It is nowhere negative, so the likelihood has one peak.")
        else:
            yield sentence("It is not known to be positive, so there may be several peaks.")

    def variance(self) -> Iterator[Line]:
        words = "large-sample variance"
        variance = self._d.variance
        if isinstance(variance, sympy.Piecewise):
            yield Line("if %s:", r"\text{If } %s\colon", (~variance.args[0].cond,), "variance")
            variance = variance.args[-1].expr
        yield labelled(words, rf"\text{{{words}}}", variance, "variance")

    # The coefficients.

    def d_name(self, omega: Expr) -> Expr:
        return self._notation.symbol("d", self.index(omega))

    def coefficients(self) -> Iterator[Line]:
        scored = self._model.scored
        omegas = list(scored.multiplicities)
        if self.is_small and all(map(is_rational, omegas)):
            for omega, value in self._d.coefficients.items():
                yield equation(self.d_name(omega), value, "coefficients")
            return
        for omega in omegas:
            yield from self.eigenvalue(omega)
        index = self.index(omegas[0]) if self._d.indices else "t"
        omega, mean, z = self._notation.symbol("omega", index), sympy.Symbol("gbar"), self._d.z
        general = replace(scored.functions, mean_g=mean).d(omega)
        yield equation(self._notation.symbol("d", index), general, "coefficients")
        value = scored.functions.mean_g
        if isinstance(scored, IndexedSpectrum):
            value = scored.total(omega / (1 - z * omega)) * scored.copies / scored.n
        elif not (self.is_small or self._model.is_adjusted):
            count, every = self._notation.symbol("n", index), (sympy.Symbol("t"), 1, len(omegas))
            value = sympy.Sum(count * omega / (1 - z * omega), every) / scored.n
        yield equation(mean, value, "gamma")

    @cached_property
    def turns(self) -> dict[Expr, tuple[Expr, Expr]]:
        """The name and the value of each zero of a γ_t, ascending."""
        spectrum = self._model.listed("The breakpoints")
        zeros = [(zero, e) for e in spectrum.real for zero in spectrum.zeros(e)]
        return {
            zero.exact: (self._notation.symbol("z", self.index(e.exact)), zero.value)
            for zero, e in sorted(zeros, key=lambda pair: pair[0].value)
        }

    def breakpoint(self, point: Expr) -> Line:
        return self._named_point(point, *self.turns[point])

    def _named_point(self, point: Expr, name: Expr, value: Expr) -> Line:
        if isinstance(point, sympy.CRootOf):
            polynomial = point.expr.xreplace({point.poly.gen: self._d.z})
            parts = (name, f"{float(value):.10f}", polynomial)
            return Line(
                "%s ≈ %s, a root of %s",
                r"%s \approx %s \text{, a root of } %s",
                parts,
                "breakpoints",
            )
        if point.is_number and not point.is_Rational:
            parts = (name, point, f"{float(value):.10f}")
            return Line("%s = %s ≈ %s", r"%s = %s \approx %s", parts, "breakpoints", "equation")
        return equation(name, point, "breakpoints")

    def breakpoints(self) -> Iterator[Line]:
        spectrum = self._model.listed("The breakpoints")
        if len(spectrum.eigenvalues) > _MOST_LISTED:
            yield sentence("Too many breakpoints to list: see d.breakpoints and d.sign_pattern.")
            return
        if not self._model.residual.is_symmetric:
            yield from self._breakpoints_of_cores()
        yield from map(self.breakpoint, self.turns)
        if len(spectrum.real) < len(spectrum.eigenvalues):
            yield sentence("Some coefficients are complex, so they have no sign.")
            return
        low, high = (end.exact for end in spectrum.ends)
        edges = [low, *(name for name, _ in self.turns.values()), high]
        tex = r"\text{signs on } (%s,\ %s)\colon\ %s"
        for left, right, signs in zip(
            edges, edges[1:], self._d.sign_pattern.values(), strict=False
        ):
            parts = (left, right, " ".join(_SIGNS[sign] for sign in signs))
            yield Line("signs on (%s, %s): %s", tex, parts, "sign_pattern", "equation")

    def _breakpoints_of_cores(self) -> Iterator[Line]:
        yield sentence("Not all of the law's coefficients are a d, so its breakpoints are others.")
        try:
            points = self._model.law("The breakpoints").breakpoints
        except (InputError, NotSinglePeakedError):
            return
        if points and self.is_small:
            yield sentence("The law breaks at each b, and a d changes sign at each z.")
            for k, point in enumerate(points, 1):
                yield self._named_point(point.exact, self._notation.symbol("b", k), point.value)
