"""New data for later periods of a panel, in the order of the fit's own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.design.design import Design
from exactsar.design.periods import as_text
from exactsar.design.timeline import Timeline, cells_of, timeline_of
from exactsar.weights.panel_links import PanelLinks


@dataclass(frozen=True, eq=False)
class Future:
    """`frame` has a row for each unit, period after period. They were the new data's `rows`."""

    frame: pd.DataFrame
    rows: Array
    # The fitted rows by period and unit, with −1 where a cell is absent.
    fitted: Array
    # The places in time of the fitted periods and then the new, or None if the order is unclear.
    times: Array | None

    @classmethod
    def of(cls, design: Design, new_data: DataLike | ArrayLike) -> Future:
        panel, old = design.weights[0], design.origin.cells
        if not isinstance(panel, PanelLinks) or old is None:
            raise InputError(
                "A forecast is for later periods of a panel, and this fit has none.",
                advice="Fit with id= and time= (--id and --time), or use predict().",
            )
        fitted = np.where(panel.present, panel.present.cumsum().reshape(-1, panel.units.n) - 1, -1)
        frame = design.frame_of(new_data)
        if not len(frame):
            raise InputError("The new data have no rows. Give each unit in each later period.")
        if (new := cells_of(frame, old.names)) is None:
            _require_plain_order(design, fitted, len(frame))
            count = len(fitted) + len(frame) // panel.units.n
            return cls(frame, np.arange(len(frame)), fitted, np.arange(count, dtype=float))
        periods = new.get_level_values(1).unique()
        if (is_old := periods.isin(old.get_level_values(1))).any():
            raise _not_later(list(periods[is_old]))
        line = timeline_of(old.append(new))
        if design.initial is not None:
            line.require_even("A dynamic forecast")
        rows = _rows(line, fitted, len(old))
        return cls(frame.take(rows), rows, fitted, line.times)

    @property
    def last(self) -> Array:
        """Each unit's last fitted row."""
        return np.asarray(self.fitted.max(axis=0))

    @property
    def periods(self) -> int:
        return len(self.rows) // len(self.last)

    def repeated(self, by_unit: Array) -> Array:
        return np.concatenate([by_unit] * self.periods)


def _rows(line: Timeline, fitted: Array, count: int) -> Array:
    """The first `count` rows of the timeline are the fitted ones."""
    units, later = line.unit[fitted.max(axis=0)], np.unique(line.period[count:])
    if line.times is not None and (is_early := later < line.period[:count].max()).any():
        raise _not_later([line.periods[place] for place in later[is_early]])
    if (strangers := np.setdiff1d(line.unit[count:], units)).size:
        raise InputError(
            f"The units {listing(line.ids[strangers])} are not among the fitted ones.",
            advice="Take their rows out of the new data.",
        )
    rows = line.rows[np.ix_(later, units)]
    if (rows < 0).any():
        period, unit = np.nonzero(rows < 0)
        raise InputError(
            f"The new data have no row for {line.name_cells(later[period], units[unit])}.",
            advice="Give every unit in each later period, since each moves its neighbours.",
        )
    return np.asarray(rows.ravel() - count)


def _not_later(periods: list[object]) -> InputError:
    return InputError(
        f"The periods {listing(map(as_text, periods))} do not come after the fitted ones.",
        advice="Take them out of the new data. For a fitted period use predict().",
    )


def _require_plain_order(design: Design, fitted: Array, count: int) -> None:
    """An array names no cells, so it and the fitted arrays must both follow the weights."""
    assert design.origin.cells is not None
    is_plain = design.origin.terms is None and bool(np.all(np.diff(design.rows) > 0))
    if not is_plain or count % fitted.shape[1]:
        arrays = f", or {fitted.shape[1]:,} rows for each period in turn" if is_plain else ""
        raise InputError(
            "The new data do not say which unit and period each row is.",
            advice=f"Give a frame with the columns {listing(design.origin.cells.names)}{arrays}.",
        )
