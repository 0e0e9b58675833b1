"""The intervals for coefficients and impacts, as the summary and the exports show them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import pandas as pd

from exactsar.base import checks
from exactsar.base.errors import ConvergenceError, InputError, NotIdentifiedError, PrecisionError
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.inference.intervals.score_spline import LEAST_PVALUE
from exactsar.io.tabular import Column, Row, Tabular, pvalue_text
from exactsar.results.drawn import row_name
from exactsar.results.intervals import By, Intervals, Method
from exactsar.results.reports import draws_report
from exactsar.results.reports.digits import digits_of

_STUDENT = "Student"
_MEANINGS: dict[str, str] = {
    "calibrated": "Calibrated intervals are approximate, and near their level in small samples.",
    "guaranteed": "Guaranteed intervals cover at least their level at any sample size.",
    "large-sample": "Large-sample intervals are Wald's.",
    **{f"{m}": f"Those headed {m} are approximate, from confidence draws." for m in DRAW_METHODS},
    _STUDENT: "With no λ the intervals are Student's, which are exact for Gaussian errors.",
}
_LONG_RUN = "long-run impacts"
_NAMES = ["regressor", "impact", "method", "label"]
_NUMBERS = ["level", "estimate", "low", "high", "pvalue"]
_ENDS = ["estimate", "low", "high"]


class IntervalReport:
    """One `method`, or else the fit's usual ones. What cannot be computed becomes a note."""

    def __init__(
        self, intervals: Intervals, level: float, method: Method | None = None, by: By = "column"
    ) -> None:
        self.found, self._fit, self._by, self.asked = intervals, intervals.fit, by, method
        self._level, self._failures = checks.probability("level", level), dict[str, None]()
        # What the user asked for by name is refused, and not left out.
        intervals.impacts(by)
        if method is not None:
            intervals.require(method)
        if method in DRAW_METHODS:
            intervals.of_lams(level, method)
        skipped: set[Method] = {m for m in DRAW_METHODS if m != draws_report.usual_draws(intervals)}
        if not (self._fit.order or intervals.casts_shadows("guaranteed")):
            skipped.add("guaranteed")
        if self._fit.maximum.on_bound:
            skipped.add("wald")
        self._methods = [method] if method else [m for m in intervals.methods if m not in skipped]
        if self._fit.design.clusters is not None or self._fit.options.spans_periods:
            # The first has its p-values shown, and Wald's are too small in a thin sample.
            self._methods.reverse()

    def _label(self, method: Method) -> str:
        if method in DRAW_METHODS or self.found.casts_shadows(method):
            return method
        return "large-sample" if method == "wald" else method if self._fit.order else _STUDENT

    @cached_property
    def _tables(self) -> dict[str, dict[Method, pd.DataFrame]]:
        found = self.found
        tables = {
            "coefficients": self._by_method("coefficients", found.of_coefficients),
            "impacts": self._by_method("impacts", partial(found.of_impacts, by=self._by)),
        }
        if self._fit.options.dynamic:
            long_run = partial(found.of_impacts, by=self._by, horizon="long")
            tables[_LONG_RUN] = self._by_method(_LONG_RUN, long_run)
        return tables

    def _by_method(
        self, what: str, table: Callable[[float, Method], pd.DataFrame]
    ) -> dict[Method, pd.DataFrame]:
        frames: dict[Method, pd.DataFrame] = {}
        for method in self._methods:
            try:
                frames[method] = table(self._level, method)
            except (InputError, NotIdentifiedError, PrecisionError, ConvergenceError) as error:
                self._failures[f"Intervals for the {what} are left out. {error}"] = None
        return {method: frame for method, frame in frames.items() if len(frame)}

    def section(self) -> Iterator[Tabular | str]:
        tables = {what: frames for what, frames in self._tables.items() if frames}
        notes = [note for t in tables.values() for f in t.values() for note in f.attrs["notes"]]
        used = [m for m in self._methods if any(m in frames for frames in tables.values())]
        spreads = self._fit.model.lags_outcome or self._fit.model.lags_regressors
        if self._by == "column" and not spreads and "impacts" in tables:
            del tables["impacts"]
            notes.append("Each coefficient is its direct and total impact, with none indirect.")
        for what, frames in tables.items():
            is_short = what == "impacts" and _LONG_RUN in tables
            yield self._tabular("short-run impacts" if is_short else what, frames)
        if used:
            yield " ".join([*(_MEANINGS[self._label(m)] for m in used), *self._caveats(used)])
        yield from dict.fromkeys([*notes, *self._failures])

    def _caveats(self, used: list[Method]) -> Iterator[str]:
        if used[0] in ("wald", *DRAW_METHODS) or not self._fit.order:
            return
        if self.found.casts_shadows(used[0]):
            yield "The p-values are guaranteed."
            return
        yield f"The p-values are {used[0]}. The assumptions are those of the exact results."
        if self._fit.exact.simulated:
            yield "They rest on the simulated test of λ, so p-values below 0.01 are upper bounds."

    def _tabular(self, what: str, frames: dict[Method, pd.DataFrame]) -> Tabular:
        """The first method has its p-values beside it."""
        method, first = next(iter(frames.items()))
        is_bounded = self._label(method) in (
            "calibrated",
            "guaranteed",
        ) and not self.found.casts_shadows(method)
        text = partial(_pvalue_text, is_bounded=is_bounded)
        if method in DRAW_METHODS:
            text = partial(draws_report.pvalue_of_draws, draws=first.attrs["draws"])
        digits = digits_of(self._fit, self._level)
        texts = [
            [row_name(label) for label in first.index],
            [digits.middle(f"{row[0]:#.4g}", *row) for row in first[_ENDS].to_numpy()],
            *(
                [digits.interval(_interval_text(*row[1:]), *row) for row in frame[_ENDS].to_numpy()]
                for frame in frames.values()
            ),
        ]
        texts.insert(3, [digits.pvalue(text(p), p) for p in first["pvalue"]])
        heads = [f"{100 * self._level:.6g}% for {what}", "estimate", *map(self._label, frames)]
        heads.insert(3, "p-value")
        return Tabular.labelled(heads, list(zip(*texts, strict=True)), gap=2)

    def _rows(self, what: str) -> Iterator[dict[str, object]]:
        for method, frame in self._tables[what].items():
            for label, *values in frame[_NUMBERS[1:]].itertuples():
                names = [label, None] if isinstance(label, str) else label
                if what == _LONG_RUN:
                    names = [label[0], f"long-run {label[1]}"]
                numbers = [None if math.isnan(value) else value for value in values]
                row = [*names, method, self._label(method), self._level, *numbers]
                is_unbounded = any(map(math.isinf, values))
                record = dict(zip([*_NAMES, *_NUMBERS], row, strict=True), unbounded=is_unbounded)
                yield record | draws_report.simulation_record(frame, label)

    def records(self) -> dict[str, object]:
        keys = {"coefficients": "intervals", "impacts": "impacts", _LONG_RUN: "long_run_impacts"}
        return {keys[what]: list(self._rows(what)) for what in self._tables} | {
            "impacts_by": self._by
        }

    def unrounded(self) -> Tabular:
        """One long table. It has no room for a note, so whatever fails is an error."""
        rows: list[Row] = [
            ["" if row[head] is None else str(row[head]) for head in (*_NAMES, *_NUMBERS)]
            for what in self._tables
            for row in self._rows(what)
        ]
        if self._failures:
            raise InputError(f"{next(iter(self._failures))} summary() gives what there is.")
        return Tabular([*map(Column, _NAMES), *(Column(h, "number") for h in _NUMBERS)], rows)


def _interval_text(low: float, high: float) -> str:
    if math.isnan(low):
        return "empty"
    if math.isinf(low) and math.isinf(high):
        return "unbounded"
    # Enough digits to tell the ends apart, as in a large sample four may not.
    size = max(abs(low), abs(high))
    share = (high - low) / size if 0 < size < math.inf else 1
    digits = max(4, 2 - math.floor(math.log10(share))) if 0 < share < 1 else 4
    ends = ("unbounded" if math.isinf(end) else f"{end:#.{digits}g}" for end in (low, high))
    return "({}, {})".format(*ends)


def _pvalue_text(p: float, *, is_bounded: bool) -> str:
    if math.isnan(p):
        return ""
    return f"< {LEAST_PVALUE:g}" if is_bounded and p < LEAST_PVALUE else pvalue_text(p)
