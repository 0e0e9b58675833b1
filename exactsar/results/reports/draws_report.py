"""Which confidence draws the summary and the JSON show, and what they say of λ."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from functools import cached_property

import pandas as pd

from exactsar.base.errors import (
    ConvergenceError,
    InputError,
    IntervalWarning,
    NotIdentifiedError,
    quietly,
)
from exactsar.inference.draws.engine import DRAW_METHODS, DrawMethod
from exactsar.io.tabular import pvalue_text
from exactsar.results.checks import tails
from exactsar.results.intervals import Intervals, Method

# A summary draws up to this many rows, unless it is asked for the method by name.
_QUICK_ROWS = 1000
# The same for a fit whose clusters, estimator or dynamics leave it no other sound interval.
_ROBUST_ROWS = 30_000


def usual_draws(found: Intervals) -> DrawMethod | None:
    """The fit's default method, if that is one that draws and is quick enough for a summary."""
    method = found.usual
    if method in DRAW_METHODS and method in found.methods and _is_quick(found, method):
        return method
    return None


def _is_quick(found: Intervals, method: DrawMethod) -> bool:
    return len(found.fit.design.y) <= _most_rows(found, method)


def _most_rows(found: Intervals, method: DrawMethod) -> int:
    is_needed = method == "robust" or found.fit.options.dynamic
    return _ROBUST_ROWS if is_needed and method == found.usual else _QUICK_ROWS


class DrawsReport:
    """The λs by the method `asked` for or the usual one, and by those that answer a doubt."""

    def __init__(
        self, found: Intervals, level: float, asked: Method | None, *, variances_differ: bool
    ) -> None:
        self._found, self._level, self._asked = found, level, asked
        wanted = {asked or found.usual, *(["robust"] if variances_differ else [])}
        # In a larger sample the caution itself names the call.
        if _is_quick(found, "shuffle") and any(tails.heavy_tails(found.fit)):
            wanted.add("shuffle")
        self._methods = [m for m in DRAW_METHODS if m in wanted and m in found.methods]

    @cached_property
    def _results(self) -> dict[DrawMethod, pd.DataFrame | str]:
        return {method: self._table(method) for method in self._methods}

    def _table(self, method: DrawMethod) -> pd.DataFrame | str:
        found = self._found
        if method != self._asked and not _is_quick(found, method):
            call = "lam_intervals" if found.fit.order else "intervals"
            return (
                f"The summary makes no confidence draws beyond {_most_rows(found, method):,} rows. "
                f'For their intervals, call {call}(method="{method}") (--intervals {method}).'
            )
        try:
            with quietly(IntervalWarning):
                return found.of_lams(self._level, method) if found.fit.order else ""
        except (InputError, NotIdentifiedError, ConvergenceError) as error:
            return f'There is no interval for λ by method="{method}". {error}'

    @property
    def tables(self) -> dict[DrawMethod, pd.DataFrame]:
        return {m: found for m, found in self._results.items() if not isinstance(found, str)}

    def notes(self) -> Iterator[str]:
        for method, found in self._results.items():
            if isinstance(found, str):
                yield from filter(None, [found])
                continue
            error = max(found.attrs["standard_error"].values())
            yield (
                f'For λ, "{method.capitalize()}" has the median of the confidence draws as its '
                f"estimate. Its ends have a simulation error near {error:.2g}."
            )
            yield from found.attrs["notes"]

    def records(self) -> dict[str, object]:
        rows = [
            {"parameter": name, "method": method, "level": self._level, **row}
            | simulation_record(frame, name)
            for method, frame in self.tables.items()
            for name, row in frame.to_dict("index").items()
        ]
        return {"lam_intervals": rows}


def simulation_record(frame: pd.DataFrame, row: Hashable) -> dict[str, object]:
    """What a table from draws says of one row besides its interval. Another says nothing."""
    if "median" not in frame:
        return {}
    facts = {name: frame.attrs[name] for name in ("draws", "seed", "no_root")}
    median, error = float(frame.at[row, "median"]), frame.attrs["standard_error"][row]
    return {"median": median, "standard_error": error, **facts}


def pvalue_of_draws(p: float, draws: int) -> str:
    """The least that the draws can give is only a bound."""
    if math.isnan(p):
        return ""
    return f"≤ {p:.2g}" if p < 3 / (draws + 1) else pvalue_text(p)
