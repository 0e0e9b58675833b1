"""What a derivation says about each result, in the notation of the papers.

Each section holds the definitions that its formulas need, so it can be printed alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.symbolic.algebra import coefficients_of, half, is_rational, tidy
from exactsar.symbolic.closed_forms import Branch, density_at_zero
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.f_quantile import FQuantile
from exactsar.symbolic.functions import AppellProbability, ChiSquare, ProbabilitySlope
from exactsar.symbolic.line import Line, Terms, equation, interval, labelled, sentence
from exactsar.symbolic.notation import Notation
from exactsar.symbolic.representation import Term
from exactsar.symbolic.results import Results
from exactsar.symbolic.waves import IndexedSpectrum

# With more eigenvalues than this, one general formula is shorter than a list of them.
_MOST_EXPLICIT = 4
_MOST_LISTED = 16
_SIGNS = {1: "+", 0: "0", -1: "−"}
_CDF = "cdf", r"\Pr(\hat\lambda \le z)"
_PDF = "pdf", r"\operatorname{pdf}(z)"


class Report:
    """The sections of one derivation. One that does not apply raises, as its attribute does."""

    def __init__(self, results: Results, model: ExactModel) -> None:
        self._d, self._model = results, model
        self.title, self.lam = model.title, model.lam
        self.notation = Notation(model.symbols)
        self.sections: dict[str, Callable[[], Iterator[Line]]] = {
            "assumptions": self._assumptions,
            "spectrum": self._spectrum,
            "determinant": self._determinant,
            "profile_loglik": self._profile_loglik,
            "score": self._score,
            "estimator": self._estimator,
            "information": self._information,
            "variance": self._variance,
            "coefficients": self._coefficients,
            "breakpoints": self._breakpoints,
            "representation": self._representation,
            "support": self._support,
            "cdf": self._cdf,
            "pdf": self._pdf,
            "quantile": self._quantile,
            "median": self._median,
            "interval": self._interval,
        }

    def outline(self) -> dict[str, list[str]]:
        """The sections of the whole report, under their headings."""
        model, count = self._model, len(self._model.scored.multiplicities)
        likelihood = ["profile_loglik"]
        if not self._d.indices:
            likelihood = ["score", *["estimator"] * (count <= 2)]
            likelihood += ["variance"] * (count <= _MOST_EXPLICIT)
        law = ["representation", "cdf", "pdf"] + ["support"] * (model.X is not None)
        inverts = len(model.branches) == 1 and model.residual.count == 2
        return {
            "Assumed": ["assumptions"],
            "Spectrum": ["spectrum", "determinant"],
            "Adjusted likelihood" if model.is_adjusted else "Likelihood": likelihood,
            "Coefficients": ["coefficients"] + ["breakpoints"] * (not self._d.indices),
            "Law, for Gaussian errors and their scale mixtures": law,
            "Inference": ["quantile", "interval"] if inverts and not model.residual.cores else [],
        }

    def limit(self, size: Expr | str) -> Iterator[Line]:
        limit = self._d.limit(size)
        if limit.point is not None:
            yield Line("λ̂ → %s", r"\hat\lambda \to %s", (limit.point,), "limit()")
            return
        yield interval("support", limit.support, "limit()")
        for label, value in ((_CDF, limit.cdf), (_PDF, limit.pdf)):
            if value is not None and not (inside := value.args[-2].expr).has(ProbabilitySlope):
                yield labelled(*label, inside, "limit()")

    def with_total(self, lines: list[Line]) -> Iterator[Line]:
        """The lines with n for the number of units where that is a sum, after its definition."""
        total, n = self._d.n, self.notation.symbol("n")
        for line in lines:
            if total.is_Add and line.attribute:
                parts = (p.subs(total, n) if isinstance(p, Expr) else p for p in line.parts)
                shorter = replace(line, parts=tuple(parts))
                yield from [self._total, shorter] if shorter != line else [line]
            else:
                yield line

    @property
    def _total(self) -> Line:
        return equation(self.notation.symbol("n"), self._d.n)

    def _assumptions(self) -> Iterator[Line]:
        yield from (Line("%s", "%s", (r,), kind="equation") for r in self._d.assumptions)

    # The spectrum.

    def _omega(self, value: Expr) -> Expr:
        return self.notation.symbol("omega", self._index(value))

    def _index(self, omega: Expr) -> int | str:
        """The subscript of an eigenvalue: its place among all of W's."""
        return "".join(map(str, self._d.indices)) or self._places[omega]

    @cached_property
    def _places(self) -> dict[Expr, int]:
        return {omega: t for t, omega in enumerate(self._d.eigenvalues, 1)}

    def _eigenvalue(self, omega: Expr) -> Iterator[Line]:
        name, count = self._omega(omega), self._d.eigenvalues[omega]
        if self._d.indices:
            yield equation(name, omega, "eigenvalues")
        else:
            parts = name, omega, self.notation.symbol("n", self._index(omega)), count
            tex = r"%s = %s, \quad %s = %s"
            text = "%s = %s, multiplicity %.0s%s" + ("" if count.is_Atom else f" = {parts[2]}")
            yield Line(text, tex, parts, "eigenvalues", "equation")
        for index, ends in self._d.indices.items():
            yield Line("%s = %s, …, %s", r"%s = %s, \dots, %s", (index, *ends), kind="equation")

    def _spectrum(self) -> Iterator[Line]:
        if str(self._d.n) != "n":
            yield self._total
        for omega in self._d.eigenvalues:
            yield from self._eigenvalue(omega)
        yield interval("parameter space", self._d.parameter_space, "parameter_space")

    def _determinant(self) -> Iterator[Line]:
        yield from self._indexed_eigenvalue()
        value = self._with_omega(self._d.determinant)
        if len(self._d.eigenvalues) > 2 and self._model.symbols and not value.is_polynomial():
            for omega in self._d.eigenvalues:
                yield from self._eigenvalue(omega)
            omega, count = (self.notation.symbol(letter, "t") for letter in ("omega", "n"))
            every = sympy.Symbol("t"), 1, len(self._d.eigenvalues)
            value = sympy.Product((1 - self.lam * omega) ** count, every)
        yield labelled("det(I − λW)", r"\det(I - \lambda W)", value, "determinant")

    def _indexed_eigenvalue(self) -> Iterator[Line]:
        for omega in self._d.eigenvalues if self._d.indices else ():
            yield from self._eigenvalue(omega)

    def _with_omega(self, expression: Expr) -> Expr:
        """For a grid, the expression with ω in place of its cosines."""
        if not self._d.indices:
            return expression
        (omega,) = self._d.eigenvalues
        name = self._omega(omega)
        # The determinant is a product, and its logarithm a sum, of one function of ω.
        factor = self._model.spectrum.determinant.function.xreplace({self._d.z: self.lam})
        return expression.xreplace({factor: 1 - self.lam * name})

    # The likelihood.

    def _statistics(self) -> Line:
        M = "" if self._model.X is None else "M"
        tex = rf"%s = \|{M}Wy\|^2, \quad %s = y'{M}Wy, \quad %s = \|{M}y\|^2"
        return Line(f"%s = ‖{M}Wy‖², %s = y′{M}Wy, %s = ‖{M}y‖²", tex, self._d.statistics)

    def _profile_loglik(self) -> Iterator[Line]:
        yield self._statistics()
        yield from self._indexed_eigenvalue()
        value = self._with_omega(self._d.profile_loglik)
        yield labelled("l(λ)", r"\ell(\lambda)", value, "profile_loglik")

    def _score(self) -> Iterator[Line]:
        polynomial = self._d.score_polynomial
        yield self._statistics()
        powers = range(len(coefficients_of(polynomial, self.lam)) - 1, -1, -1)
        values = {k: value for k in powers if (value := polynomial.coeff(self.lam, k)) != 0}
        names = {k: self.notation.symbol("s", k) for k in values}
        terms = Terms(name * self.lam**k for k, name in names.items())
        yield Line("score ∝ %s", r"\text{score} \propto %s", (terms,), "score_polynomial")
        yield from (equation(names[k], value, "score_polynomial") for k, value in values.items())

    def _estimator(self) -> Iterator[Line]:
        estimator = self._d.estimator
        yield self._statistics()
        yield labelled("λ̂", r"\hat\lambda", estimator, "estimator")

    def _information(self) -> Iterator[Line]:
        yield labelled("information", r"\text{information}", self._d.information, "information")

    def _variance(self) -> Iterator[Line]:
        words = "large-sample variance"
        yield labelled(words, rf"\text{{{words}}}", self._d.variance, "variance")

    # The coefficients.

    def _d_name(self, omega: Expr) -> Expr:
        return self.notation.symbol("d", self._index(omega))

    def _coefficients(self) -> Iterator[Line]:
        scored = self._model.scored
        omegas = list(scored.multiplicities)
        if len(omegas) <= _MOST_EXPLICIT and all(map(is_rational, omegas)) and not self._d.indices:
            for omega, value in self._d.coefficients.items():
                yield equation(self._d_name(omega), value, "coefficients")
            return
        for omega in omegas:
            yield from self._eigenvalue(omega)
        index = self._index(omegas[0]) if self._d.indices else "t"
        omega, mean, z = self.notation.symbol("omega", index), sympy.Symbol("gbar"), self._d.z
        general = replace(scored.functions, mean_g=mean).d(omega)
        yield equation(self.notation.symbol("d", index), general, "coefficients")
        value = scored.functions.mean_g
        if isinstance(scored, IndexedSpectrum):
            value = scored.total(omega / (1 - z * omega)) / scored.n
        yield equation(mean, value, "gamma")

    @cached_property
    def _turns(self) -> dict[Expr, tuple[Expr, Expr]]:
        """The name and the value of each breakpoint, ascending."""
        spectrum = self._model.listed("The breakpoints")
        zeros = [(zero, e) for e in spectrum.real for zero in spectrum.zeros(e)]
        return {
            zero.exact: (self.notation.symbol("z", self._index(e.exact)), zero.value)
            for zero, e in sorted(zeros, key=lambda pair: pair[0].value)
        }

    def _breakpoint(self, point: Expr) -> Line:
        name, value = self._turns[point]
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

    def _breakpoints(self) -> Iterator[Line]:
        spectrum = self._model.listed("The breakpoints")
        if len(spectrum.eigenvalues) > _MOST_LISTED:
            yield sentence("Too many breakpoints to list: see d.breakpoints and d.sign_pattern.")
            return
        yield from map(self._breakpoint, self._turns)
        if len(spectrum.real) < len(spectrum.eigenvalues):
            yield sentence("Some coefficients are complex, so they have no sign.")
            return
        low, high = (end.exact for end in spectrum.ends)
        edges = [low, *(name for name, _ in self._turns.values()), high]
        tex = r"\text{signs on } (%s,\ %s)\colon\ %s"
        for left, right, signs in zip(
            edges, edges[1:], self._d.sign_pattern.values(), strict=False
        ):
            parts = (left, right, " ".join(_SIGNS[sign] for sign in signs))
            yield Line("signs on (%s, %s): %s", tex, parts, "sign_pattern", "equation")

    # The law.

    @cached_property
    def _terms(self) -> list[tuple[Expr, Expr]]:
        """The names of each χ² variable's coefficient and degrees of freedom, as in `terms`."""
        law, symbol = self._model.law("The law"), self.notation.symbol
        named = []
        for eigenvalue, df in law.df.items():
            t, is_whole = self._index(eigenvalue.exact), df == self._d.eigenvalues[eigenvalue.exact]
            named.append(
                (symbol("d", t), df if df.is_Atom else symbol("n" if is_whole else "nu", t))
            )
        copies = [core.copies for core in law.cores for _ in range(core.size)]
        return named + [(symbol("mu", k), df) for k, df in enumerate(copies, 1)]

    def _term_definitions(self) -> Iterator[Line]:
        law = self._model.residual
        if law.df:
            left = {self._d_name(e.exact) for e in law.df}
            unused = {self._d_name(omega) for omega in law.spectrum.multiplicities} - left
            yield from (line for line in self._coefficients() if line.parts[0] not in unused)
        for (_, name), (eigenvalue, df) in zip(self._terms, law.df.items(), strict=False):
            if name != df and df == self._d.eigenvalues[eigenvalue.exact]:
                yield from self._eigenvalue(eigenvalue.exact)
            elif name != df:
                yield equation(name, df, "terms")
        if any(core.size > 2 for core in law.cores):
            yield sentence("W is not symmetric: each μ is an eigenvalue of the score's matrix.")
            return
        for k in range(len(law.df), law.count, 2):
            (first, _), (second, _) = self._terms[k : k + 2]
            (lower, _), (upper, _) = law.weights[k : k + 2]
            yield Line("%s", "%s", (sympy.Lt(first, second),), kind="equation")
            centre, radius = (upper + lower) / 2, (upper - lower) / 2
            yield equation(first + second, tidy(2 * centre, self._d.z, self.lam), "terms")
            product = tidy(centre**2 - radius**2, self._d.z, self.lam)
            yield equation(first * second, product, "terms")

    def _representation(self) -> Iterator[Line]:
        Q = self.notation.symbol("Q")
        tex = r"\Pr(\hat\lambda \le %s) = \Pr(%s \le 0)"
        if self._d.indices:
            form = self._d.representation
            (omega,) = self._d.eigenvalues
            definitions = list(self._coefficients())
            total = sympy.Sum(self._d_name(omega) * ChiSquare(1), *form.limits)
        else:
            total = Terms(d * ChiSquare(df) for d, df in self._terms)
            definitions = list(self._term_definitions())
        yield from definitions
        yield Line("Pr(λ̂ ≤ %s) = Pr(%s ≤ 0)", tex, (self._d.z, Q), kind="equation")
        yield equation(Q, total, "representation")

    def _support(self) -> Iterator[Line]:
        yield interval("support", self._d.support, "support")

    def _no_closed_form(self, call: str) -> Iterator[Line]:
        yield from self._representation()
        yield sentence(f"No closed form is known for the {call}: use d.law(lam).{call}(z).")

    def _cdf(self) -> Iterator[Line]:
        branches = self._model.branches
        if not branches:
            yield from self._no_closed_form("cdf")
            return
        if self._model.residual.count == 3 or not self._is_rational:
            yield from self._term_definitions()
        if self._model.residual.count == 3:
            dfs, ratios = self._arguments
            general = AppellProbability(1, *dfs, *ratios).shown()
            yield equation(self.notation.function("U")(*dfs), general, "cdf")
        for number, branch in enumerate(branches):
            yield from self._where(branch, number)
            if f_form := self._f_form(branch):
                tex = _CDF[1] + r" = \Pr\left(F_{%s,\,%s} \le %s\right)"
                yield Line("cdf = Pr(F(%s, %s) ≤ %s)", tex, f_form, "cdf", branch=number)
            elif branch.order:
                tail = self.notation.function("U")(*(df for _, df in self._named(branch.order)))
                yield labelled(*_CDF, tail if branch.is_left else 1 - tail, "cdf", number)
            else:
                yield labelled(*_CDF, branch.cdf, "cdf", number)

    @property
    def _is_rational(self) -> bool:
        return all(is_rational(coefficient) for coefficient, _ in self._d.terms)

    def _f_form(self, branch: Branch) -> tuple[Expr, ...]:
        """(ν₁, ν₂, x) for Pr(F ≤ x). Irrational coefficients are shorter under their names."""
        if self._is_rational or branch.order:
            return branch.f_form
        first, *_, last = self._model.residual.terms
        (negative, below), (positive, above) = self._named((first, last))
        return above, below, -below * negative / (above * positive)

    def _pdf(self) -> Iterator[Line]:
        branches = self._model.branches
        if not branches:
            yield from self._no_closed_form("pdf")
            return
        if self._model.residual.count == 3 or not self._is_rational:
            yield from self._term_definitions()
            words = "a prime is the derivative in"
            yield Line(f"{words} %s", rf"\text{{{words} }} %s", (self._d.z,), "pdf")
        if self._model.residual.count == 2:
            yield from self._where(branches[0], 0)
            yield from self._beta_density()
            return
        density = self.notation.function("h")
        (lone, first, second), (u, v) = self._arguments
        general = density_at_zero(lone, [(u, first), (v, second)])
        yield equation(density(lone, first, second), general, "pdf")
        for number, branch in enumerate(branches):
            if branch.order:
                yield from self._where(branch, number)
                lone, first, second = (df for _, df in self._named(branch.order))
                sign, (du, dv) = -1 if branch.is_left else 1, list(branch.where)[2:]
                terms = (
                    sign * first * du * density(lone, first + 2, second),
                    sign * second * dv * density(lone, first, second + 2),
                )
                yield labelled(*_PDF, Terms(terms), "pdf", number)

    @cached_property
    def _arguments(self) -> tuple[list[Expr], list[Expr]]:
        """The symbols in Pr(χ²_γ > uχ²_α + vχ²_β): the degrees of freedom, and u and v."""
        dfs = [self.notation.symbol(name) for name in ("gamma", "alpha", "beta")]
        return dfs, self._model.names("u v")

    def _named(self, terms: Sequence[Term]) -> list[tuple[Expr, Expr]]:
        """The names of each term's coefficient and degrees of freedom."""
        coefficients = [d for d, _ in self._model.residual.weights]
        return [self._terms[coefficients.index(term.coefficient)] for term in terms]

    @cached_property
    def _edges(self) -> dict[Expr, Expr]:
        """The ends of branches that go by a breakpoint's name."""
        ends = (end for branch in self._model.branches for end in (branch.low, branch.high))
        return {end: self._turns[end][0] for end in ends if not end.is_Atom and end in self._turns}

    def _where(self, branch: Branch, number: int) -> Iterator[Line]:
        """The values of z that a branch covers, and its u and v."""
        yield from map(self._breakpoint, self._edges)
        low, high = (self._edges.get(end, end) for end in (branch.low, branch.high))
        z = self._d.z
        if low == high:
            yield Line("at %s = %s:", r"\text{At } %s = %s\colon", (z, low), "cdf", branch=number)
        else:
            yield Line(
                "for %s < %s < %s:",
                r"\text{For } %s < %s < %s\colon",
                (low, z, high),
                "cdf",
                branch=number,
            )
        if branch.order:
            lone, *others = (d for d, _ in self._named(branch.order))
            for name, other in zip(branch.where, others, strict=False):
                yield equation(name, -other / lone, "cdf", number)

    def _beta_density(self) -> Iterator[Line]:
        """The density through ψ, the odds that one χ² variable is compared with."""
        negative, positive = self._model.residual.terms
        z, psi = self._d.z, self.notation.symbol("psi")
        p, q = half(positive.df), half(negative.df)
        if self._is_rational:
            odds = tidy(-negative.coefficient / positive.coefficient, z, self.lam)
            rate = tidy(odds.diff(z) / odds, z, self.lam)
        else:
            (first, _), (second, _) = self._named((negative, positive))
            odds, rate = -first / second, sympy.Symbol(f"{psi}prime") / psi
        beta = sympy.beta(p, q, evaluate=False)
        yield labelled(*_PDF, rate * psi**p * (1 + psi) ** -half(2 * (p + q)) / beta, "pdf", 0)
        yield equation(psi, odds, "pdf", 0)

    # The inverses of the cdf.

    def _quantile(self) -> Iterator[Line]:
        name = self.notation.function("q")(self._d.probability)
        yield from self._inverse("quantile", name, self._d.quantile, self._d.probability)

    def _median(self) -> Iterator[Line]:
        yield from self._inverse("median", "median", self._d.median, sympy.S.Half)

    def _inverse(self, attribute: str, name: Expr | str, value: Expr, at: Expr) -> Iterator[Line]:
        if len(self._model.scored.multiplicities) == 2:
            yield from self._cases(attribute, name, value, "m" if at.is_number else str(at))
            return
        # The equation is shorter, and says more, than the polynomial that it clears to.
        (branch,) = self._model.branches
        (first, below), (second, above) = self._d.terms
        ratio = tidy(-below * first / (above * second), self._d.z, self.lam)
        tex = r"%s \text{ is the } %s \text{ in } (%s,\ %s) \text{ at which}"
        parts = (name, self._d.z, branch.low, branch.high)
        yield Line("%s is the %s in (%s, %s) at which", tex, parts, attribute)
        yield equation(FQuantile(at, above, below, evaluate=False), ratio, attribute)

    def _interval(self) -> Iterator[Line]:
        ends = self._d.interval
        names = [self.notation.symbol("lambda", side) for side in "LU"]
        tex = r"\text{interval } (%s,\ %s) \text{ for the estimate } %s \text{ at level } %s\colon"
        parts = (*names, self._d.z, self._d.probability)
        yield Line("interval (%s, %s) for the estimate %s at level %s:", tex, parts)
        lines = [self._cases("interval", *end) for end in zip(names, ends, "LU", strict=True)]
        for pair in itertools.zip_longest(*lines):
            yield from filter(None, pair)

    def _cases(self, attribute: str, name: Expr | str, value: Expr, index: str) -> Iterator[Line]:
        """A formula in θ and a quantile f of F, then each case in which an end replaces it."""
        cases = []
        while isinstance(value, sympy.Piecewise):
            cases += [case for case in value.args[:-1] if case.expr is not sympy.nan]
            value = value.args[-1].expr
        names, definitions = {}, []
        for critical in value.atoms(FQuantile):
            f = self.notation.symbol("f", index)
            theta = self.notation.symbol("theta", self._d.z if attribute == "interval" else None)
            names[critical] = f
            definitions.append(equation(f, critical, attribute))
            whole = next(
                node
                for node in sympy.postorder_traversal(value)
                if node.is_Mul and node.has(critical)
            )
            factor, root = whole.as_independent(critical)
            names[whole] = theta * root.xreplace(names)
            definitions.append(equation(theta, factor, attribute))
        yield equation(name, value.xreplace(names), attribute)
        for end, condition in cases:
            tex = r"\text{but } %s = %s \text{ if } %s"
            yield Line("but %s = %s if %s", tex, (name, end, condition.xreplace(names)), attribute)
        yield from definitions
