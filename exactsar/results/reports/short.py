"""The short report: one interval to a row, and each doubt beside the call that answers it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import pandas as pd

from exactsar.base.errors import ConvergenceError, InputError, NotIdentifiedError, PrecisionError
from exactsar.base.parallel import showing_progress
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.io.tabular import Column, Document, Row, Tabular, decimals_for
from exactsar.results.drawn import row_name
from exactsar.results.intervals import By, Method
from exactsar.results.reports.draws_report import usual_draws
from exactsar.results.reports.summary import Report

# The table's rows, so that with its notes it fills no more than a screen.
_MOST_ROWS = 14
_LEAST_PVALUE = 0.001
# By a table's method: its label, and what that promises. Draws bring a note of their own.
_MEANINGS = {
    "exact": ("exact", "holds at any sample size for Gaussian errors"),
    "simulation": ("simulated", "is the exact interval, up to a simulation error"),
    "matrix-free": ("matrix-free", "is the exact interval, up to a numerical error"),
    "calibrated": ("calibrated", "is close to its level in small samples, for Gaussian errors"),
    "guaranteed": ("guaranteed", "covers at least its level, for Gaussian errors"),
    "wald": ("Wald", "holds in large samples only"),
}
_FAILURES = InputError, NotIdentifiedError, PrecisionError, ConvergenceError


class ShortReport:
    def __init__(self, report: Report, by: By) -> None:
        self._report, self._by = report, by
        self._fit, self._found = report.fit, report.intervals.found
        self._notes: list[str] = []
        # The methods of the rows that are shown.
        self._used: dict[str, None] = {}

    @showing_progress("Report")
    def document(self) -> Document:
        sections = [rows for rows in self._sections() if rows]
        starts = [sum(map(len, sections[:place])) for place in range(len(sections))]
        heads = "estimate", f"{100 * self._report.level:.6g}% interval", "p-value"
        columns = [Column(align="left"), *map(Column, heads), Column("method", align="left")]
        table = Tabular(columns, [row for rows in sections for row in rows], rules=starts)
        meanings = (_MEANINGS[method] for method in self._used if method in _MEANINGS)
        legend = " ".join(f"{label.capitalize()} {meaning}." for label, meaning in meanings)
        interval = self._report.interval if "matrix-free" in self._used else None
        self._notes += self._report.digits.notes(interval)
        notes = [legend, *self._notes, *(f"Doubt: {doubt}" for doubt in self._doubts())]
        notes = list(dict.fromkeys(filter(None, notes)))
        return Document(self._report.title, [self._report.size], [table], notes)

    @cached_property
    def _method(self) -> Method:
        """The one that was asked for, or else the fit's own unless its draws would be slow."""
        found, usual = self._found, self._found.usual
        if self._report.intervals.asked:
            return self._report.intervals.asked
        if usual not in found.methods:
            return "wald"
        if usual in DRAW_METHODS and not usual_draws(found):
            self._notes.append(f'For small-sample intervals, call report(method="{usual}").')
            return "wald"
        return usual

    def _sections(self) -> Iterator[list[Row]]:
        fit, found, level = self._fit, self._found, self._report.level
        lams = self._table(lambda method: found.of_lams(level, method)) if fit.order else None
        if lams is not None:
            yield self._rows(lams.set_axis([parameter.symbol for parameter in fit.parameters]))
        room = _MOST_ROWS - fit.order
        if (betas := self._table(lambda method: found.of_coefficients(level, method))) is not None:
            # The dummies of a factor are the first to go.
            ranked = sorted(range(len(betas)), key=lambda place: "[" in betas.index[place])
            yield self._rows(betas.iloc[sorted(ranked[:room])])
            if (room := room - len(betas)) < 0:
                self._notes.append(f"intervals() has {-room:,} more coefficients.")
        if fit.model.lags_outcome or fit.model.lags_regressors or self._by != "column":
            yield self._impacts(room)

    def _impacts(self, room: int) -> list[Row]:
        """All three kinds, or else the totals alone, or else none."""
        count = len(self._found.impacts(self._by).index)
        if self._fit.options.dynamic and count:
            self._notes.append(
                'Impacts are short-run. impact_intervals(horizon="long") has the rest.'
            )
        if count > room:
            rest = "the direct and indirect ones" if count <= 3 * room else "the impacts"
            self._notes.append(f"β is not the effect of x here. impact_intervals() has {rest}.")
        if not 0 < count <= 3 * room:
            return []
        level = self._report.level
        frame = self._table(lambda method: self._found.of_impacts(level, method, self._by))
        if frame is None:
            return []
        shown = frame if count <= room else frame[frame.index.get_level_values(1) == "total"]
        return self._rows(shown.set_axis([f"{row_name(label)} impact" for label in shown.index]))

    def _table(self, by_method: Callable[[Method], pd.DataFrame]) -> pd.DataFrame | None:
        """By the report's method, or failing that by Wald's, with the reason."""
        for method in dict[Method, None].fromkeys((self._method, "wald")):
            try:
                return by_method(method)
            except _FAILURES as error:
                self._notes.append(error.reason)
        return None

    def _rows(self, frame: pd.DataFrame) -> list[Row]:
        method, draws = frame.attrs["method"], frame.attrs.get("draws")
        # With no λ, both of these are Student's.
        method = (
            "exact" if method in ("calibrated", "guaranteed") and not self._fit.order else method
        )
        self._used[method] = None
        self._notes += frame.attrs["notes"]
        label, least = _MEANINGS.get(method, [method])[0], 3 / (draws + 1) if draws else 0
        return [
            [
                name,
                *figures(row.estimate, row.low, row.high),
                self._report.digits.pvalue(_pvalue(row.pvalue, least), row.pvalue),
                label,
            ]
            for name, row in frame.iterrows()
        ]

    def _doubts(self) -> Iterator[str]:
        report = self._report
        if report.variances.rejects and self._method != "robust" and self._found.usual != "robust":
            p = report.variances.pvalue
            yield f"The errors' variances differ (p = {p:.2g}). {self._answer}"
        yield from (caution.message for caution in report.cautions)

    @property
    def _answer(self) -> str:
        """To unequal variances."""
        if "robust" not in self._found.methods:
            return "summary() says what to do."
        call, lams = 'report(method="robust") allows for that', self._report.draws.tables
        if "robust" not in lams:
            return f"{call}."
        first = lams["robust"].iloc[0]
        symbol = next(iter(self._fit.parameters)).symbol
        return f"{call}, and puts {symbol} in {figures(first.estimate, first.low, first.high)[1]}."


def figures(estimate: float, low: float, high: float) -> tuple[str, str]:
    """An estimate and its interval, to the second digit of the interval's half-width.

    >>> figures(0.4038897, 0.1861414, 0.708027), figures(46.85, 28.05, math.inf)
    (('0.40', '(0.19, 0.71)'), ('47', '(28, unbounded)'))
    """
    scales = (high - low) / 2, abs(estimate - low), abs(high - estimate), abs(estimate), 1
    decimals = decimals_for(next(scale for scale in scales if 0 < scale < math.inf))
    shown, *ends = (
        "unbounded" if math.isinf(v) else f"{v:z.{decimals}f}" for v in (estimate, low, high)
    )
    if math.isnan(low):
        return shown, "empty"
    return shown, "unbounded" if math.isinf(low) and math.isinf(high) else f"({', '.join(ends)})"


def _pvalue(p: float, least: float) -> str:
    least = max(least, _LEAST_PVALUE)
    return "" if math.isnan(p) else f"< {least:.1g}" if p < least else f"{p:.3f}"
