"""A result as text, HTML, LaTeX and JSON. All four show the same content."""

from __future__ import annotations

import html
import json
import math
import textwrap
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.console import printed_width
from exactsar.base.errors import BiasWarning, ConvergenceError, PrecisionError, listing, warn
from exactsar.inference.connectivity import connectivity_warning
from exactsar.inference.exact import ExactTest, Interval
from exactsar.io.escape import csv_text, latex_prose

if TYPE_CHECKING:
    from exactsar.fitting.result import FitResult

_JSON_VERSION = 1
_ASSUMPTIONS = (
    "Exact results assume Gaussian errors of equal variance, or a scale mixture of them, and fixed "
    "W and X. Standard errors and Wald's results hold in large samples only."
)
Table = list[list[str]]


class _Exact(NamedTuple):
    interval: Interval
    median_unbiased: float
    two_sided: ExactTest
    greater: ExactTest


class Report:
    def __init__(self, result: FitResult, level: float) -> None:
        self.result, self.fit = result, result._fit
        self.level = checks.probability("level", level)

    @cached_property
    def exact(self) -> _Exact | str:
        """The exact results, or why there are none."""
        result = self.result
        if self.fit.order != 1:
            return "Exact inference covers models with one λ, so there is none here."
        try:
            interval, median = result.exact_interval(self.level), result.median_unbiased()
            return _Exact(interval, median, result.exact_test(), result.exact_test(0, "greater"))
        except (PrecisionError, ConvergenceError) as error:
            return f"There are no exact results. {error}"

    def heading(self) -> list[str]:
        r = self.result
        return [
            f"{self.fit.model.title} for {self.fit.design.outcome}, by {self.fit.model.method}",
            f"n = {r.n:,}   log-likelihood = {r.loglik:.4f}   σ² = {r.sigma2:.6g}   "
            f"AIC = {r.aic:.2f}   BIC = {r.bic:.2f}",
        ]

    def tables(self) -> list[Table]:
        frame = self.result.to_frame()
        k = self.fit.k
        names = [
            *frame.index[:k],
            *(name.rstrip("_").replace("lam", "λ") for name in frame.index[k:]),
        ]
        estimates = [["", "estimate", "std. error", "z", "p-value"]] + [
            [name, f"{value:#.7g}", f"{error:#.7g}", f"{z:.2f}", _pvalue(p)]
            for name, (value, error, z, p) in zip(names, frame.to_numpy(), strict=True)
        ]
        if self.fit.order != 1:
            return [estimates]
        lam = [["Inference on λ", "estimate", f"{100 * self.level:.6g}% interval", "p for λ = 0"]]
        if isinstance(self.exact, _Exact):
            interval, median, test, _ = self.exact
            label = "Exact" if interval.method == "exact" else "Simulated"
            lam.append(_lam_row(label, median, interval, _pvalue(test.pvalue, test.log_pvalue)))
        if not self.result.on_bound:
            value, _, _, p = frame.to_numpy()[-1]
            lam.append(_lam_row("Wald", value, self.result.wald_interval(self.level), _pvalue(p)))
        return [estimates, lam]

    def notes(self) -> list[str]:
        fit, notes = self.fit, self._exact_notes()
        if fit.maximum.on_bound:
            notes.insert(0, "λ lies on a bound that you set, so its standard error means nothing.")
        if len(fit.maximum.peaks) > 1:
            peaks = listing(round(z, 6) for z in fit.maximum.peaks)
            notes.append(f"The likelihood has several peaks, at λ = {peaks}.")
        for number, W in enumerate(fit.design.weights, 1):
            name = f"W{number}" if fit.design.several else "W"
            notes.append(f"{name} was {W.scaling}.")
            if fit.order == 1:
                notes[-1] += " The parameter space is ({:.7g}, {:.7g}).".format(
                    *W.operator.parameter_space
                )
            if fit.order and (caution := connectivity_warning(W)):
                warn(caution, BiasWarning)
                notes.append(caution)
        if fit.options.bounds is not None:
            notes.append(f"The search kept to bounds={fit.options.bounds}; exact results do not.")
        if fit.design.effects:
            notes.append(
                f"The effects of {listing(fit.design.effects)} were absorbed, which leaves "
                f"{fit.likelihood.n:,} of the {self.result.n:,} dimensions."
            )
        notes += fit.covariance_notes
        return [*notes, *fit.notes, *[_ASSUMPTIONS] * isinstance(self.exact, _Exact)]

    def _exact_notes(self) -> list[str]:
        if isinstance(self.exact, str):
            return [self.exact]
        interval, _, _, greater = self.exact
        p = _pvalue(greater.pvalue, greater.log_pvalue, 7)
        best = " No invariant test has more power (it is UMPI)." * greater.umpi
        if interval.method == "exact":
            first = f"The exact row's estimate is median-unbiased. Against λ > 0, p = {p}.{best}"
        else:
            first = (
                "The estimate lies where the likelihood can have several peaks, so the interval "
                "and the median-unbiased estimate are simulated, with a standard error near "
                f"{interval.standard_error:.2g}. Against λ > 0, p = {p}."
            )
        return [first, *filter(None, [interval.note])]

    def text(self) -> str:
        notes = [
            textwrap.fill(note, 80, initial_indent="- ", subsequent_indent="  ")
            for note in self.notes()
        ]
        blocks = ["\n".join(self.heading()), *map(_aligned, self.tables()), "\n".join(notes)]
        return "\n\n".join(blocks)

    def html(self) -> str:
        title, figures = map(html.escape, self.heading())
        parts = [f"<p><b>{title}</b><br>{figures}</p>"]
        for header, *rows in self.tables():
            lines = [_html_row("th", header), *(_html_row("td", row) for row in rows)]
            parts.append(f"<table>{''.join(lines)}</table>")
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes())
        return "\n".join([*parts, f"<ul>{notes}</ul>"])

    def latex(self) -> str:
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_prose(self.heading()[0])}}}"]
        for header, *rows in self.tables():
            lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline"]
            lines += [_latex_row(header), r"\hline", *map(_latex_row, rows), r"\hline"]
            lines += [r"\end{tabular}", r"\par\medskip"]
        notes = " ".join(
            map(latex_prose, [self.heading()[1].replace("   ", ", ") + ".", *self.notes()])
        )
        return "\n".join(
            [*lines, rf"\parbox{{\linewidth}}{{\footnotesize {notes}}}", r"\end{table}"]
        )

    def record(self) -> dict[str, Any]:
        r, exact = self.result, None
        if isinstance(self.exact, _Exact):
            interval, median, test, greater = self.exact
            exact = {
                "level": self.level,
                "low": interval.low,
                "high": interval.high,
                "median_unbiased": median,
                "pvalue": test.pvalue,
                "pvalue_greater": greater.pvalue,
                "method": interval.method,
            }
        return {
            "version": _JSON_VERSION,
            "n": r.n,
            "model": r.model,
            "lam": np.asarray(r.lam).tolist(),
            "lam_se": np.asarray(r.lam_se).tolist(),
            "on_bound": r.on_bound,
            "params": r.params.to_dict(),
            "std_errors": r.std_errors.to_dict(),
            "sigma2": r.sigma2,
            "loglik": r.loglik,
            "aic": r.aic,
            "bic": r.bic,
            "exact": exact,
            "notes": self.notes(),
        }

    def json(self) -> str:
        return json.dumps(_without_infinities(self.record()), indent=2, allow_nan=False)


def csv(frame: pd.DataFrame) -> str:
    return str(frame.rename(index=csv_text).to_csv(index_label="parameter", lineterminator="\n"))


def _without_infinities(value: Any) -> Any:
    """JSON has no infinity or NaN, so an unbounded end or an absent error is null."""
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _pvalue(p: float, log_p: float | None = None, digits: int = 3) -> str:
    if p > 1e-300:
        return f"{p:#.{digits}g}"
    if log_p is None or math.isinf(log_p):
        return "< 1e-300"
    exponent, fraction = divmod(log_p / math.log(10), 1)
    return f"{10**fraction:.2f}e{exponent:.0f}"


def _lam_row(label: str, estimate: float, interval: Interval, p: str) -> list[str]:
    return [label, f"{estimate:#.7g}", f"({interval.low:#.7g}, {interval.high:#.7g})", p]


def _aligned(table: Table) -> str:
    """The first column flush left, and the others flush right."""
    widths = [max(map(printed_width, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        gaps = [" " * (w - printed_width(cell)) for cell, w in zip(row, widths, strict=True)]
        figures = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        lines.append("   ".join([row[0] + gaps[0], *figures]))
    return "\n".join(lines)


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(map(latex_prose, cells)) + r" \\"
