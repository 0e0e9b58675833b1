"""What the summary of a fit says. A new section is a function here, and its name in `_SECTIONS`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

from exactsar.base import checks
from exactsar.base.cautions import Caution
from exactsar.base.errors import BiasWarning, ConvergenceError, PrecisionError, listing, warn
from exactsar.base.parallel import showing_progress
from exactsar.inference.connectivity import connectivity_warning
from exactsar.inference.exact import ExactTest, Interval
from exactsar.io.tabular import Column, Document, Row, Tabular, pvalue_text
from exactsar.results import abilities, dependence_tests
from exactsar.results.checks import cautions_of, serial
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import Intervals
from exactsar.results.reports.digits import Digits, digits_of
from exactsar.results.reports.draws_report import DrawsReport, pvalue_of_draws
from exactsar.results.reports.instrument_report import InstrumentReport
from exactsar.results.reports.interval_report import IntervalReport
from exactsar.results.reports.time_report import TimeReport
from exactsar.results.reports.variance_report import VarianceReport

# A section gives tables and notes. The tables of all the sections are shown first.
Section: TypeAlias = Iterator[Tabular | str]
# That of `exact_interval` and its kin by default, so that the summary agrees with them.
_SEED = 0
# Where a far tail is dear, the summary says only that it is below this.
_TINY = 1e-16


class _Exact(NamedTuple):
    interval: Interval
    median_unbiased: float


class Report:
    """A fit and a confidence level, with the results that several sections need."""

    def __init__(self, fit: Fitted, level: float, intervals: IntervalReport | None = None) -> None:
        self.fit, self.level = fit, checks.probability("level", level)
        self.intervals = intervals or IntervalReport(Intervals(fit), level)

    @property
    def title(self) -> str:
        fit = self.fit
        method = fit.estimator.method(fit.model, fit.design)
        return f"{fit.model.title} for {fit.design.outcome}, by {method}"

    @property
    def size(self) -> str:
        design = self.fit.design
        whole = "" if design.unobserved is None else f" observed of {len(design.y):,}"
        return f"n = {design.observed.sum():,}{whole}"

    @cached_property
    def digits(self) -> Digits:
        return digits_of(self.fit, self.level)

    @property
    def interval(self) -> Interval | None:
        return None if isinstance(self.exact, str) else self.exact.interval

    @cached_property
    def cautions(self) -> tuple[Caution, ...]:
        return cautions_of(self.fit)

    @cached_property
    def variances(self) -> VarianceReport:
        return VarianceReport(self.intervals.found, self.level)

    @cached_property
    def draws(self) -> DrawsReport:
        found, asked = self.intervals.found, self.intervals.asked
        return DrawsReport(found, self.level, asked, variances_differ=self.variances.rejects)

    @cached_property
    def time(self) -> TimeReport:
        return TimeReport(self.fit)

    @cached_property
    def instruments(self) -> InstrumentReport:
        return InstrumentReport(self.fit, self.level)

    @cached_property
    def exact(self) -> _Exact | str:
        """The exact results, or why there are none."""
        if not (self.fit.order and self.fit.abilities.allow(abilities.LIKELIHOOD)):
            return ""
        if reason := self.fit.abilities.refusal(abilities.EXACT_INTERVAL):
            return f"There is no exact interval here. {reason}"
        try:
            exact = self.fit.exact
            return _Exact(exact.interval(self.level, _SEED), exact.median_unbiased(_SEED))
        except (PrecisionError, ConvergenceError) as error:
            return f"There are no exact results. {error}"

    @cached_property
    def tests(self) -> tuple[ExactTest, ExactTest] | str:
        """Of λ = 0, against both sides and against λ > 0, or why there are none."""
        test = self.fit.exact.test
        try:
            return test(0.0, "two-sided", _SEED), test(0.0, "greater", _SEED)
        except PrecisionError as error:
            return f"There is no exact test of λ = 0. {error}"

    @cached_property
    def test_texts(self) -> tuple[str, str]:
        """The two-sided p-value for the table, and the sentence on the test against λ > 0."""
        if self.fit.exact.is_below(0.0, _TINY):
            greater = f"< {_TINY}" if self.fit.exact.estimate > 0 else f"> 1 − {_TINY}"
            return f"< {_TINY}", f"Against λ > 0, p {greater}."
        if isinstance(self.tests, str):
            return "", self.tests
        both, one = self.tests
        best = " No invariant test has more power (it is UMPI)." if one.umpi else ""
        greater = self.digits.test(pvalue_text(one.pvalue, one.log_pvalue, 7), one)
        against = f"Against λ > 0, p = {greater}.{best}"
        return self.digits.test(pvalue_text(both.pvalue, both.log_pvalue), both), against

    @showing_progress("Summary")
    def document(self) -> Document:
        fit, parts = self.fit, [part for section in _SECTIONS for part in section(self)]
        notes = list(dict.fromkeys(part for part in parts if isinstance(part, str)))
        said = "\n".join(notes)
        notes += [f"Caution: {c.message}" for c in self.cautions if c.message not in said]
        figures = ["σ² = " + self.digits.variance(f"{fit.estimate.sigma2:.6g}")]
        if fit.abilities.allow(abilities.LIKELIHOOD):
            shown = self.digits.likelihood
            figures.insert(0, "log-likelihood = " + shown(f"{fit.loglik:.4f}", fit.loglik))
            for name, value in (("AIC", fit.aic), ("BIC", fit.bic)):
                figures.append(f"{name} = " + shown(f"{value:.2f}", value, 2))
        return Document(
            title=self.title,
            figures=[self.size, *figures],
            tables=[part for part in parts if isinstance(part, Tabular)],
            notes=notes,
        )

    @showing_progress("Exact results")
    def dependence_records(self) -> dict[str, dict[str, dict[str, float]]]:
        return dependence_tests.records(self.fit, _SEED)

    def exact_record(self) -> dict[str, float | str | None] | None:
        if isinstance(self.exact, str):
            return None
        interval, median = self.exact
        both, greater = (None, None) if isinstance(self.tests, str) else self.tests
        return {
            "level": self.level,
            "low": interval.low,
            "high": interval.high,
            "median_unbiased": median,
            "pvalue": both.pvalue if both else None,
            "pvalue_greater": greater.pvalue if greater else None,
            "method": interval.method,
        }


def unrounded_estimates(fit: Fitted) -> Tabular:
    frame = fit.z_tests()
    rows = [
        [name, *("" if math.isnan(value) else repr(value) for value in values)]
        for name, *values in frame.itertuples()
    ]
    return Tabular([Column("parameter"), *(Column(head, "number") for head in frame)], rows)


def _estimates(report: Report) -> Section:
    frame = report.fit.z_tests()
    names = [*report.fit.regressors.names, *(p.symbol for p in report.fit.parameters)]
    rows = []
    for name, (value, error, z, p) in zip(names, frame.to_numpy(), strict=True):
        usual = [f"{value:#.7g}", f"{error:#.7g}", f"{z:.2f}", pvalue_text(p)]
        rows.append([name, *report.digits.estimate(usual, value, error, p)])
    yield Tabular.labelled(["", "estimate", "std. error", "z", "p-value"], rows)
    if report.fit.maximum.on_bound:
        yield "λ lies on a bound that you set, so its standard error means nothing."


def _intervals_for_lam(report: Report) -> Section:
    fit, rows = report.fit, list[Row]()
    for parameter in fit.parameters:
        before = f"{parameter.symbol}: " if fit.order > 1 else ""
        rows += [
            [
                before + label,
                report.digits.middle(f"{estimate:#.7g}", estimate, low, high),
                report.digits.interval(_interval_text(low, high), estimate, low, high),
                p,
            ]
            for label, estimate, low, high, p in _inferences(report, parameter.name)
        ]
    if fit.order == 1 or len(rows) > fit.order:
        heads = ["Inference on λ", "estimate", f"{100 * report.level:.6g}% interval", "p for λ = 0"]
        yield Tabular.labelled(heads, rows)


def _interval_text(low: float, high: float) -> str:
    return "empty" if math.isnan(low) else f"({low:#.7g}, {high:#.7g})"


def _inferences(report: Report, name: str) -> Iterator[tuple[str, float, float, float, str]]:
    """For one parameter, each method's label, estimate, ends and p-value."""
    fit = report.fit
    if isinstance(report.exact, _Exact):
        interval, median = report.exact
        label = "Simulated" if interval.method == "simulation" else interval.method.capitalize()
        yield label, median, interval.low, interval.high, report.test_texts[0]
    if (shadows := report.instruments.shadows) is not None:
        estimate, low, high, p = shadows.loc[name]
        yield "Guaranteed", estimate, low, high, pvalue_text(p)
    if report.variances.sign_flip:
        interval, flipped = report.variances.sign_flip
        estimate = fit.values[fit.places[name]]
        yield "Sign-flip", estimate, interval.low, interval.high, pvalue_text(flipped.pvalue)
    for method, frame in report.draws.tables.items():
        _, low, high, p, median = frame.loc[name]
        yield method.capitalize(), median, low, high, pvalue_of_draws(p, frame.attrs["draws"])
    if not fit.maximum.on_bound:
        estimate, low, high, p = report.intervals.found.of_lams(report.level, "wald").loc[name]
        yield "Wald", estimate, low, high, report.digits.pvalue(pvalue_text(p), p)


def _draws(report: Report) -> Section:
    return report.draws.notes()


def _exactness(report: Report) -> Section:
    yield from report.digits.notes(report.interval)
    if isinstance(report.exact, str):
        yield from filter(None, [report.exact])
        return
    interval, against = report.exact.interval, report.test_texts[1]
    if interval.method == "exact":
        yield f"The exact row's estimate is median-unbiased. {against}"
    elif interval.method == "matrix-free":
        yield (
            "The matrix-free row is the exact interval and the median-unbiased estimate, but for "
            f"that error. {against}"
        )
    else:
        yield (
            "The estimate lies where the likelihood can have several peaks, so the interval "
            "and the median-unbiased estimate are simulated, with a standard error near "
            f"{interval.standard_error:.2g}. {against}"
        )
    if interval.note:
        yield interval.note


def _instruments(report: Report) -> Section:
    return report.instruments.section()


def _variances(report: Report) -> Section:
    return report.variances.notes()


def _coefficients_and_impacts(report: Report) -> Section:
    return report.intervals.section()


def _dependence(report: Report) -> Section:
    return dependence_tests.summary_section(report.fit, _SEED)


def _serial_correlation(report: Report) -> Section:
    return serial.notes(report.fit)


def _over_time(report: Report) -> Section:
    return report.time.notes()


def _peaks(report: Report) -> Section:
    yield from filter(None, [report.fit.maximum.note])
    if len(peaks := report.fit.maximum.peaks) > 1:
        yield f"The likelihood has several peaks, at λ = {listing(round(z, 6) for z in peaks)}."


def _weights(report: Report) -> Section:
    fit = report.fit
    for number, W in enumerate(fit.design.weights, 1):
        name = f"W{number}" if fit.design.several else "W" if number == 1 else "The errors' W"
        note = f"{name} was {W.scaling}."
        if fit.order == 1:
            note += f" {report.digits.space(number - 1)}"
        yield note
        if fit.order and fit.estimator.has_likelihood and (caution := connectivity_warning(W)):
            warn(caution, BiasWarning)
            yield caution


def _assumptions(report: Report) -> Section:
    fit = report.fit
    if fit.options.bounds is not None:
        others = "sign-flip" if report.variances.sign_flip else "exact"
        yield f"The search kept to bounds={fit.options.bounds}; {others} results do not."
    yield from fit.covariance_notes
    yield from fit.notes
    if isinstance(report.exact, _Exact):
        spread = "equal variance" if fit.design.variances is None else "those variances"
        yield (
            f"Exact results assume Gaussian errors of {spread}, or a scale mixture of them, "
            "and fixed W and X. Standard errors and Wald's results hold in large samples only."
        )


_SECTIONS = (
    _estimates,
    _intervals_for_lam,
    _exactness,
    _draws,
    _instruments,
    _dependence,
    _coefficients_and_impacts,
    _over_time,
    _peaks,
    _weights,
    _assumptions,
    _variances,
    _serial_correlation,
)
