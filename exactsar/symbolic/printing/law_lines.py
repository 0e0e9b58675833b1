"""What a report says of the law: its χ² terms, its cdf and its density."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.symbolic import fisher
from exactsar.symbolic.algebra import half, is_rational, tidy
from exactsar.symbolic.closed_forms import Branch, density_at_zero
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.functions import AppellProbability, ChiSquare, NoncentralChiSquare
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import (
    Line,
    Terms,
    equation,
    interval,
    labelled,
    sentence,
)
from exactsar.symbolic.printing.spectrum_lines import SpectrumLines
from exactsar.symbolic.representation import Term
from exactsar.symbolic.results import Results

CDF = "cdf", r"\Pr(\hat\lambda \le z)"
PDF = "pdf", r"\operatorname{pdf}(z)"


class LawLines:
    def __init__(self, results: Results, model: ExactModel, notation: Notation) -> None:
        self._d, self._model, self._notation = results, model, notation
        self._spectrum = SpectrumLines(results, model, notation)

    @cached_property
    def _terms(self) -> list[tuple[Expr, Expr]]:
        """The names of each χ² variable's coefficient and degrees of freedom, as in `terms`."""
        law, symbol = self._model.law("The law"), self._notation.symbol
        named = []
        for eigenvalue, df in law.df.items():
            t, is_whole = (
                self._spectrum.index(eigenvalue.exact),
                df == self._d.eigenvalues[eigenvalue.exact],
            )
            named.append(
                (symbol("d", t), df if df.is_Atom else symbol("n" if is_whole else "nu", t))
            )
        copies = [core.copies for core in law.cores for _ in range(core.size)]
        return named + [(symbol("mu", k), df) for k, df in enumerate(copies, 1)]

    def _term_definitions(self) -> Iterator[Line]:
        law = self._model.residual
        if law.df:
            left = {self._spectrum.d_name(e.exact) for e in law.df}
            unused = {self._spectrum.d_name(omega) for omega in law.spectrum.multiplicities} - left
            yield from (
                line for line in self._spectrum.coefficients() if line.parts[0] not in unused
            )
        for (_, name), (eigenvalue, df) in zip(self._terms, law.df.items(), strict=False):
            if name != df and df == self._d.eigenvalues[eigenvalue.exact]:
                yield from self._spectrum.eigenvalue(eigenvalue.exact)
            elif name != df:
                yield equation(name, df, "terms")
        if any(core.size != 2 for core in law.cores):
            yield sentence("W is not symmetric: each μ is an eigenvalue of the score's matrix.")
            return
        for k in range(len(law.df), law.count, 2):
            (first, _), (second, _) = self._terms[k : k + 2]
            yield Line("%s", "%s", (sympy.Lt(first, second),), kind="equation")
            core = law.cores[(k - len(law.df)) // 2]
            total, product = law.sum_and_product(core)
            yield equation(first + second, total, "terms")
            yield equation(first * second, product, "terms")
            if core.has_intercept:
                length, score = law.signal
                low, high = (self._notation.symbol("delta", k - len(law.df) + j) for j in (1, 2))
                yield equation(low + high, length, "noncentralities")
                yield equation(first * low + second * high, score, "noncentralities")

    def representation(self) -> Iterator[Line]:
        Q = self._notation.symbol("Q")
        tex = r"\Pr(\hat\lambda \le %s) = \Pr(%s \le 0)"
        if self._d.indices:
            form = self._d.representation
            (omega,) = self._d.eigenvalues
            definitions = list(self._spectrum.coefficients())
            name = self._spectrum.d_name(omega)
            (waves,) = (part for part in sympy.Add.make_args(form) if isinstance(part, sympy.Sum))
            (variable,) = waves.atoms(ChiSquare)
            total = sympy.Sum(name * ChiSquare(variable.args[0]), *waves.limits)
            for first in (form - waves).atoms(ChiSquare):
                total += self._notation.symbol("d", 0) * first
        else:
            definitions = list(self._term_definitions())
            total = Terms(
                d * (ChiSquare(df) if delta == 0 else NoncentralChiSquare(df, delta, 0))
                for (d, df), delta in zip(self._terms, self._deltas, strict=True)
            )
        yield from definitions
        yield Line("Pr(λ̂ ≤ %s) = Pr(%s ≤ 0)", tex, (self._d.z, Q), kind="equation")
        yield equation(Q, total, "representation")

    def fisher(self) -> Iterator[Line]:
        """The approximation, in the names of the coefficients."""
        law = self._model.law("Fisher's approximation")
        yield from self.representation()
        yield sentence("Fisher's approximation, which is not exact:")
        terms = zip(self._named(law.terms), law.terms, strict=True)
        deltas = dict(zip((d for d, _ in law.weights), self._deltas, strict=True))
        named = [(d, df, deltas[term.coefficient]) for (d, df), term in terms]
        tex = CDF[1] + r" \approx \Pr\left(F_{%s,\,%s} \le %s\right)"
        names = [self._notation.symbol(*name) for name in (("v", 1), ("v", 2), ("x",))]
        for number, (ends, values) in enumerate(fisher.f_forms(law, named).items()):
            words = "for %s < %s < %s:", r"\text{For } %s < %s < %s\colon"
            yield Line(*words, (ends[0], self._d.z, ends[1]), "fisher_terms", branch=number)
            yield Line("cdf ≈ Pr(F(%s, %s) ≤ %s)", tex, tuple(names), "fisher_cdf", branch=number)
            for name, value in zip(names, values, strict=True):
                yield equation(name, value, "fisher_terms", number)

    @cached_property
    def _deltas(self) -> list[Expr]:
        """The name of each term's noncentrality, or zero."""
        return [
            delta and self._notation.symbol("delta", str(d).rpartition("_")[2])
            for (d, _), delta in zip(self._terms, self._d.noncentralities, strict=True)
        ]

    def support(self) -> Iterator[Line]:
        yield interval("support", self._d.support, "support")

    def _no_closed_form(self, call: str) -> Iterator[Line]:
        yield from self.representation()
        yield sentence(f"No closed form is known for the {call}: use d.law(lam).{call}(z).")

    def cdf(self) -> Iterator[Line]:
        branches = self._model.branches
        if not branches:
            yield from self._no_closed_form("cdf")
            return
        if self._model.residual.count == 3 or not self._is_rational:
            yield from self._term_definitions()
        if self._model.residual.count == 3:
            dfs, ratios = self._arguments
            general = AppellProbability(1, *dfs, *ratios).shown()
            yield equation(self._notation.function("U")(*dfs), general, "cdf")
        for number, branch in enumerate(branches):
            yield from self._where(branch, number)
            if f_form := self._f_form(branch):
                tex = CDF[1] + r" = \Pr\left(F_{%s,\,%s} \le %s\right)"
                yield Line("cdf = Pr(F(%s, %s) ≤ %s)", tex, f_form, "cdf", branch=number)
            elif branch.order:
                tail = self._notation.function("U")(*(df for _, df in self._named(branch.order)))
                yield labelled(*CDF, tail if branch.is_left else 1 - tail, "cdf", number)
            else:
                yield labelled(*CDF, branch.cdf, "cdf", number)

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

    def pdf(self) -> Iterator[Line]:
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
        density = self._notation.function("h")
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
                yield labelled(*PDF, Terms(terms), "pdf", number)

    @cached_property
    def _arguments(self) -> tuple[list[Expr], list[Expr]]:
        """The symbols in Pr(χ²_γ > uχ²_α + vχ²_β): the degrees of freedom, and u and v."""
        dfs = [self._notation.symbol(name) for name in ("gamma", "alpha", "beta")]
        return dfs, self._model.names("u v")

    def _named(self, terms: Sequence[Term]) -> list[tuple[Expr, Expr]]:
        """The names of each term's coefficient and degrees of freedom."""
        coefficients = [d for d, _ in self._model.residual.weights]
        return [self._terms[coefficients.index(term.coefficient)] for term in terms]

    @cached_property
    def _edges(self) -> dict[Expr, Expr]:
        """The ends of branches that go by a breakpoint's name."""
        ends = (end for branch in self._model.branches for end in (branch.low, branch.high))
        return {
            end: self._spectrum.turns[end][0]
            for end in ends
            if not end.is_Atom and end in self._spectrum.turns
        }

    def _where(self, branch: Branch, number: int) -> Iterator[Line]:
        """The values of z that a branch covers, and its u and v."""
        yield from map(self._spectrum.breakpoint, self._edges)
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
        z, psi = self._d.z, self._notation.symbol("psi")
        p, q = half(positive.df), half(negative.df)
        if self._is_rational:
            odds = tidy(-negative.coefficient / positive.coefficient, z, self._d.lam)
            rate = tidy(odds.diff(z) / odds, z, self._d.lam)
        else:
            (first, _), (second, _) = self._named((negative, positive))
            odds, rate = -first / second, sympy.Symbol(f"{psi}prime") / psi
        beta = sympy.beta(p, q, evaluate=False)
        yield labelled(*PDF, rate * psi**p * (1 + psi) ** -half(2 * (p + q)) / beta, "pdf", 0)
        yield equation(psi, odds, "pdf", 0)
