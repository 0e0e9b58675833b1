"""What a derivation says about each result, in the notation of the papers.

Each section holds the definitions that its formulas need, so it can be printed alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.functions import ProbabilitySlope
from exactsar.symbolic.limits import Limit
from exactsar.symbolic.printing.inverse_lines import InverseLines
from exactsar.symbolic.printing.law_lines import CDF, PDF, LawLines
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import Line, equation, interval, labelled, sentence
from exactsar.symbolic.printing.spectrum_lines import SpectrumLines
from exactsar.symbolic.results import Results


class Report:
    """The sections of one derivation. One that does not apply raises, as its attribute does."""

    def __init__(self, results: Results, model: ExactModel) -> None:
        self._d, self._model = results, model
        self.title, self.lam = model.title, model.lam
        self.notation = Notation(model.symbols)
        parts = results, model, self.notation
        spectrum, law, inverse = SpectrumLines(*parts), LawLines(*parts), InverseLines(*parts)
        self._spectrum = spectrum
        self.sections: dict[str, Callable[[], Iterator[Line]]] = {
            "assumptions": spectrum.assumptions,
            "spectrum": spectrum.spectrum,
            "determinant": spectrum.determinant,
            "profile_loglik": spectrum.profile_loglik,
            "score": spectrum.score,
            "estimator": spectrum.estimator,
            "information": spectrum.information,
            "variance": spectrum.variance,
            "trace_c2": spectrum.trace_c2,
            "coefficients": spectrum.coefficients,
            "breakpoints": spectrum.breakpoints,
            "representation": law.representation,
            "support": law.support,
            "cdf": law.cdf,
            "pdf": law.pdf,
            "fisher": law.fisher,
            "quantile": inverse.quantile,
            "median": inverse.median,
            "interval": inverse.interval,
        }

    def outline(self) -> dict[str, list[str]]:
        """The sections of the whole report, under their headings."""
        model, count = self._model, len(self._model.scored.multiplicities)
        likelihood = ["profile_loglik"]
        if not self._d.indices:
            likelihood = ["score", *["estimator"] * (count <= 2)]
            likelihood += ["variance"] * self._spectrum.is_small
        law = ["representation", "cdf", "pdf"] + ["support"] * (model.X is not None)
        inverts = len(model.branches) == 1 and model.residual.count == 2
        is_central = bool(self._d.indices) or model.residual.is_central
        return {
            "Assumed": ["assumptions"],
            "Spectrum": ["spectrum", "determinant"],
            "Adjusted likelihood" if model.is_adjusted else "Likelihood": likelihood,
            "Coefficients": ["coefficients"] + ["breakpoints"] * (not self._d.indices),
            "Law, for Gaussian errors" + " and their scale mixtures" * is_central: law,
            "Inference": ["quantile", "interval"] if inverts and not model.residual.cores else [],
        }

    def limit(self, size: Expr | str) -> Iterator[Line]:
        limit = self._d.limit(size)
        yield from (Line("%s", "%s", (r,), kind="equation") for r in limit.assumptions)
        if limit.point is not None:
            yield Line("λ̂ → %s", r"\hat\lambda \to %s", (limit.point,), "limit()")
        else:
            yield from _law_lines(limit, CDF)
        try:
            rate, centre, scaled = limit.rate, limit.centre, limit.scaled
        except InputError as error:
            yield sentence(str(error))
            return
        if (rate, centre) == (1, 0):
            return
        name, estimate = self.notation.symbol("t"), sympy.Symbol("lambdahat")
        yield equation(name, sympy.Mul(rate, estimate - centre, evaluate=False), "limit()")
        if scaled.normal:
            tex = r"%s \to N\left(%s,\ %s\right)"
            yield Line("%s → N(%s, %s)", tex, (name, *scaled.normal), "limit().scaled")
        else:
            yield Line("the limit of %s has", r"\text{The limit of } %s \text{ has}", (name,))
            yield from _law_lines(scaled, ("cdf", r"\operatorname{cdf}(z)"))

    def with_total(self, lines: list[Line]) -> Iterator[Line]:
        """The lines with n for the number of units where that is a sum, after its definition."""
        total, n = self._d.n, self.notation.total
        for line in lines:
            if total.is_Add and line.attribute:
                parts = (p.subs(total, n) if isinstance(p, Expr) else p for p in line.parts)
                shorter = replace(line, parts=tuple(parts))
                yield from [self._spectrum.total, shorter] if shorter != line else [line]
            else:
                yield line


def _law_lines(limit: Limit, cdf_label: tuple[str, str]) -> Iterator[Line]:
    yield interval("support", limit.support, "limit()")
    for label, value in ((cdf_label, limit.cdf), (PDF, limit.pdf)):
        inside = value.args[-2].expr if isinstance(value, sympy.Piecewise) else value
        if inside is not None and not inside.has(ProbabilitySlope):
            yield labelled(*label, inside, "limit()")
