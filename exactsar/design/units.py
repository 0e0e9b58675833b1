"""The units that stay in the model, once incomplete rows and unwanted islands have left."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, IslandWarning, warn
from exactsar.base.types import Array
from exactsar.design import columns, islands
from exactsar.design.gaps import BOTH_READINGS
from exactsar.design.keys import Match
from exactsar.weights.block_links import is_from_labels
from exactsar.weights.link_lists import rearranged
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks

_Labels = TypeVar("_Labels", pd.Index, pd.Series)
# By the value of `missing`. With the others there is no error, and so no advice.
_ADVICE_ON_GAPS = {
    None: "Fill them in, or leave those units out of the data and the weights.",
    "raise": f"Fill them in, or give {BOTH_READINGS}.",
}


@dataclass(frozen=True)
class Units:
    """The weights, all in one order, and each unit's row in the data."""

    weights: tuple[Links, ...]
    # Only an unobserved unit can have none, which is −1.
    rows: Array
    row_count: int
    notes: tuple[str, ...]
    # Which units stay in W without being observed, or None.
    unobserved: Array | None = None
    # How many units, or cells, have left W for want of data.
    absent: int = 0

    @classmethod
    def of(
        cls,
        matches: list[Match],
        used: Mapping[str, pd.Series],
        missing: str | None,
        on_islands: str | None,
    ) -> Units:
        """`missing` and `on_islands` are None if the caller offers no such choice."""
        first = matches[0]
        rows = np.arange(first.weights.n) if first.rows is None else first.rows
        weights = (first.weights, *(_in_order(match, first, rows) for match in matches[1:]))
        notes = [match.note for match in matches] + [n for W in weights for n in W.notes]
        count = int((rows >= 0).sum())
        units = cls(weights, rows, count, tuple(dict.fromkeys(notes)), absent=first.absent)
        gaps = incomplete(used, _ADVICE_ON_GAPS.get(missing), first)
        if gaps is not None or (rows < 0).any():
            gone = (rows < 0) if gaps is None else (rows < 0) | gaps[rows]
            if gone.all():
                raise InputError(
                    "Every row has a missing value. Fill them in, or use other columns."
                )
            if missing == "unobserved":
                units = units._not_observing(gone)
            else:
                units = units._without(gone, "missing values")
                units = replace(units, absent=units.absent + int(gone.sum()))
        return units._without_islands() if on_islands == "drop" else units

    def _not_observing(self, gone: Array) -> Units:
        note = (
            f"{gone.sum():,} unit(s) with missing values ({self.weights[0].name_units(gone)}) are "
            "read as unobserved: they stay in W, and still move their neighbours. They must be "
            "missing independently of the errors."
        )
        return replace(self, notes=(*self.notes, note), unobserved=gone)

    def _without_islands(self) -> Units:
        units, cause = self, "no neighbours"
        # Where links run one way, an island can be another unit's only neighbour.
        while (gone := np.logical_or.reduce([islands.alone(W) for W in units.weights])).any():
            if gone.all():
                raise InputError(
                    "Dropping the islands, and the units that this leaves without neighbours, "
                    'leaves no unit. Give islands="keep" or islands="intercept" (--islands).'
                )
            units, cause = units._without(gone, cause), "no neighbours left"
        islands.warn_of_cut_links(self.weights)
        return units

    def _without(self, gone: Array, cause: str) -> Units:
        keep, first = np.flatnonzero(~gone), self.weights[0]
        weights = tuple(W.subset(keep) for W in self.weights)
        scalings = dict.fromkeys(str(W.scaling) for W in weights)
        for W in weights:
            W.check_scaling()
        rescaled = (
            "whose other values are as given"
            if list(scalings) == ["used as given"]
            else f"which was scaled again ({'; '.join(scalings)})"
        )
        note = (
            f"{gone.sum():,} unit(s) with {cause} ({first.name_units(gone)}) were dropped "
            f"from the data and from W, {rescaled}."
        )
        unobserved = None if self.unobserved is None else self.unobserved[keep]
        return replace(
            self,
            weights=weights,
            rows=self.rows[keep],
            notes=(*self.notes, note),
            unobserved=unobserved if np.any(unobserved) else None,
        )

    @cached_property
    def kept(self) -> Array | None:
        """Which of the data's rows are observed and stay, or None for all."""
        observed = self.rows if self.unobserved is None else self.rows[~self.unobserved]
        if len(observed) == self.row_count:
            return None
        kept = np.zeros(self.row_count, bool)
        kept[observed] = True
        return kept

    @property
    def unobserved_rows(self) -> Array:
        """The rows of the unobserved units that have one."""
        rows = self.rows[:0] if self.unobserved is None else self.rows[self.unobserved]
        return np.sort(rows[rows >= 0])

    @cached_property
    def sources(self) -> Array:
        """Each unit's row, or an observed one that stands in for it: in a panel, the unit's own."""
        if self.unobserved is None:
            return self.rows
        W, observed = self.weights[0], np.where(self.unobserved, -1, self.rows)
        grid = observed.reshape(len(W.periods) if isinstance(W, PanelLinks) else 1, -1)
        own = grid.max(axis=0)
        return np.where(grid < 0, np.where(own < 0, own.max(), own), grid).ravel()

    def island_notes(self, on_islands: str | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """What became of the islands that stay, and the notes among these that a fit warns of."""
        notes, for_fit = [], []
        for number, W in enumerate(self.weights, 1):
            if (alone := islands.alone(W)).any():
                which = f" in matrix {number}" if len(self.weights) > 1 else ""
                own = " and an intercept of their own" if on_islands == "intercept" else ""
                notes.append(
                    f"{alone.sum():,} unit(s) have no neighbours{which} ({W.name_units(alone)}). "
                    f"These islands stay in the data, with a spatial lag of zero{own}."
                )
                if on_islands == "keep":
                    notes[-1] += f" {islands.ADVICE}"
                # groups_from_labels has warned of its own.
                is_news = len(self.rows) < self.row_count or not is_from_labels(W)
                if is_news and on_islands == "keep":
                    for_fit.append(notes[-1])
                elif is_news and on_islands != "intercept":
                    warn(notes[-1], IslandWarning)
        return tuple(notes), tuple(for_fit)

    def ordered(self, values: Array) -> Array:
        """Values for the kept rows, moved from the data's order to the units'."""
        if self._in_data_order and self.unobserved is None:
            return values
        rows = self.sources
        return values[rows if self.kept is None else (np.cumsum(self.kept) - 1)[rows]]

    def pick(self, labels: _Labels) -> _Labels:
        """From an index or a series with all the data's rows, the entry of each unit's row."""
        return labels if self._in_data_order and self.kept is None else labels.take(self.rows)

    @property
    def _in_data_order(self) -> bool:
        return bool((self.rows[1:] > self.rows[:-1]).all())


def _in_order(match: Match, first: Match, rows: Array) -> Links:
    """A further matrix, with its units in the order of the first one's."""
    own = np.arange(match.weights.n) if match.rows is None else match.rows
    if np.array_equal(own, rows) and ((rows >= 0).all() or match.weights.ids == first.weights.ids):
        return match.weights
    by_position = match.rows is None or first.rows is None
    if by_position and (match.weights.labels is None) != (first.weights.labels is None):
        raise InputError(
            "Only some of the weights have ids, and the data's rows are in another order than "
            "those. Give ids to all, as in Weights(matrix, ids=...)."
        )
    if (rows < 0).any() or (own < 0).any():
        raise InputError(
            "Some units have no row in the data, and the weights list their units in different "
            "orders. Add those rows, with empty cells."
        )
    return rearranged(match.weights, np.argsort(rows)[own], first.weights.ids)


def incomplete(
    used: Mapping[str, pd.Series], advice: str | None, match: Match | None = None
) -> Array | None:
    """The rows with a missing value, or None. With `advice`, they are an error instead."""
    gaps = {name: mask for name, v in used.items() if (mask := columns.is_missing(v)).any()}
    if not gaps:
        return None
    if advice is None:
        return np.asarray(np.logical_or.reduce(list(gaps.values())))
    places = []
    for name, mask in gaps.items():
        places.append(f"{name!r} in {columns.name_rows(used[name].index, mask)}")
        if match is not None and match.column is not None and match.rows is not None:
            places[-1] += f" (id {match.weights.name_units(mask[match.rows])})"
    advice += columns.on_lost_codes(used[name] for name in gaps)
    raise InputError(f"There are missing values: {'; '.join(places[:8])}. {advice}")
