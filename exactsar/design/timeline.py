"""Which row of a long panel belongs to which unit and period, and which row came before it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.periods import as_text, in_time_order

# Steps in time that differ by less than this share are one step.
_EVEN = 1e-6


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's unit and period, as places among `ids` and `periods`."""

    unit: Array
    period: Array
    ids: pd.Index
    periods: list[Hashable]
    # The periods' places in time, or None if their order is unclear.
    times: Array | None
    # That of the column of periods.
    name: Hashable

    @classmethod
    def of(cls, units: pd.Series, periods: pd.Series) -> Timeline:
        for role, labels in (("unit", units), ("period", periods)):
            if (blank := columns.is_missing(labels)).any():
                raise InputError(
                    f"The {role} label {labels.name!r} is missing in "
                    f"{columns.name_rows(labels.index, blank)}. Fill it in, or remove those rows."
                    + columns.on_lost_codes([labels])
                )
        (unit, ids), (period, ordered, times) = _numbered(units), in_time_order(periods)
        _require_distinct(units, periods, period * len(ids) + unit)
        return cls(unit, period, ids, ordered, times, periods.name)

    @cached_property
    def rows(self) -> Array:
        """By period and unit, with −1 where there is none. A spare last column has only those."""
        rows = np.full((len(self.periods), len(self.ids) + 1), -1)
        rows[self.period, self.unit] = np.arange(len(self.unit))
        return rows

    def earlier(self, steps: int) -> Array:
        """For each row, that of the same unit so many periods before, or −1."""
        before = self.period - steps
        return np.where(before < 0, -1, self.rows[before.clip(min=0), self.unit])

    def name_cells(self, period: Array, unit: Array) -> str:
        cells = zip(self.ids[unit], period.tolist(), strict=True)
        return listing(f"{label} in {as_text(self.periods[place])}" for label, place in cells)

    def require_order(self, user: str) -> Array:
        if self.times is None:
            raise InputError(
                f"{user} needs the periods in order, but that of {listing(self.periods)} in "
                f"{self.name!r} is unclear.",
                advice="Give them as numbers, as dates, or as ordered categories.",
            )
        return self.times

    def require_even(self, user: str) -> None:
        """So that nothing is lagged across a gap."""
        steps = np.diff(self.require_order(user))
        if steps.size and (is_long := steps > (1 + _EVEN) * steps.min()).any():
            long, short = (
                " to ".join(map(as_text, self.periods[place : place + 2]))
                for place in (is_long.argmax(), steps.argmin())
            )
            raise InputError(
                f"{user} needs evenly spaced periods, but {self.name!r} has a gap from {long}, "
                f"beside the step from {short}.",
                advice="Add the periods between, or keep to one side of the gap. If each period "
                "does follow the last, number them 1, 2, 3 and so on.",
            )


@dataclass(frozen=True, eq=False)
class History(Stored, kind="history"):
    """The columns that a formula lags, in all the periods, by unit and period."""

    values: pd.DataFrame
    # By the name of each column of earlier values: its source, and the steps back.
    lags: Mapping[str, tuple[str, int]]

    def with_lags(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New data with their earlier values: their own where they have them, or else these."""
        if (cells := cells_of(frame, self.values.index.names)) is None:
            raise InputError(
                f"The formula has lag(), so the new data need {listing(self.values.index.names)}. "
                "Add those columns."
            )
        new = frame[[name for name in self.values if name in frame]].set_axis(cells)
        old = self.values[~self.values.index.isin(cells)]
        if unknown := [name for name in self.values if name not in frame]:
            new = new.assign(**self.values[unknown].reindex(cells))
        both = pd.concat([new, old]) if len(old) else new
        line = timeline_of(both.index)
        line.require_even("lag()")
        return frame.assign(**earlier_values(both, line, self.lags, np.arange(len(frame))))


def earlier_values(
    frame: pd.DataFrame, line: Timeline, lags: Mapping[str, tuple[str, int]], rows: Array
) -> dict[str, pd.api.extensions.ExtensionArray]:
    """For these rows. A value that has no earlier row is missing."""
    return {
        name: columns.column(frame, source).array.take(line.earlier(steps)[rows], allow_fill=True)
        for name, (source, steps) in lags.items()
    }


def cells_of(frame: pd.DataFrame, names: list[Hashable]) -> pd.MultiIndex | None:
    """Each row's unit and period, from columns or from levels of the index, if there are both."""
    if not set(names) <= {*frame.columns, *frame.index.names}:
        return None
    parts = [frame[n] if n in frame.columns else frame.index.get_level_values(n) for n in names]
    cells = pd.MultiIndex.from_arrays(parts, names=names)
    if not cells.is_unique:
        raise InputError("The new data repeat a pair of unit and period. Give each once.")
    return cells


def timeline_of(cells: pd.MultiIndex) -> Timeline:
    return Timeline.of(*(pd.Series(cells.get_level_values(level)) for level in (0, 1)))


def _numbered(labels: pd.Series) -> tuple[Array, pd.Index]:
    """Each row's label as a number from 0 up, in the labels' own order if they have one."""
    try:
        return pd.factorize(labels, sort=True)
    except TypeError:
        return pd.factorize(labels)


def _require_distinct(units: pd.Series, periods: pd.Series, cells: Array) -> None:
    repeated = np.bincount(cells)[cells] > 1
    if repeated.any():
        first = int(repeated.argmax())
        rows = columns.name_rows(units.index, cells == cells[first])
        raise InputError(
            f"Unit {listing([units.iloc[first]])} has duplicate rows for the period "
            f"{as_text(periods.iloc[first])}: {rows}. In all, {len(np.unique(cells[repeated])):,} "
            f"pair(s) of {units.name!r} and {periods.name!r} are repeated. Keep one row for each "
            "pair, or average them."
        )
