"""What a derivation says about each result, in the notation of the papers.

Each section holds the definitions that its formulas need, so it can be printed alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from sympy import Expr

from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.functions import ProbabilitySlope
from exactsar.symbolic.printing.inverse_lines import InverseLines
from exactsar.symbolic.printing.law_lines import CDF, PDF, LawLines
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import Line, interval, labelled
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
            "coefficients": spectrum.coefficients,
            "breakpoints": spectrum.breakpoints,
            "representation": law.representation,
            "support": law.support,
            "cdf": law.cdf,
            "pdf": law.pdf,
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
        for label, value in ((CDF, limit.cdf), (PDF, limit.pdf)):
            if value is not None and not (inside := value.args[-2].expr).has(ProbabilitySlope):
                yield labelled(*label, inside, "limit()")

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
