"""A long panel: which row belongs to which unit in which period."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.ids import by_value
from exactsar.base.types import Array
from exactsar.design import doubtful_values, matching
from exactsar.design.gaps import Missing, may_lack_rows
from exactsar.design.keys import Match
from exactsar.design.periods import as_text
from exactsar.design.timeline import Timeline
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.link_lists import rearranged
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks

SUGGESTION = "If the rows are a panel, name its columns with id= and time= (--id and --time)."


def match_cells(
    units: pd.Series, periods: pd.Series, weights: Sequence[Links], missing: Missing | None
) -> list[Match]:
    """For each matrix, its weights over the panel and each cell's row.

    A cell with no row leaves the weights, unless it is read as unobserved.
    """
    line = Timeline.of(units, periods)
    rows, ids = line.rows, line.ids
    doubtful_values.warn_of_spellings(units, len(line.periods))
    doubtful_values.warn_of_spellings(periods)
    frame = pd.DataFrame({units.name: ids})
    matches = [_match_units(frame, units.name, W, may_lack_rows(missing)) for W in weights]
    # A unit with no row has the place −1, which is the spare column of `rows`.
    places = [np.arange(len(ids)) if match.rows is None else match.rows for match in matches]
    cells = rows[:, places[0]]
    present = (cells >= 0) | (missing == "unobserved")
    found = []
    for match, own in zip(matches, places, strict=True):
        W = _in_order(match.weights, own, matches[0].weights, places[0])
        note = match.note + _never_seen(W, present.sum(axis=0) == 0)
        panel = PanelLinks.of(W, tuple(map(as_text, line.periods)), present, line.times)
        found.append(Match(panel, cells[present], note, absent=int((~present).sum())))
    return found


def in_order_of_rows(periods: pd.Series, weights: Sequence[Links]) -> pd.Series:
    """Each row's unit, where each period lists all the units in the weights' order."""
    counts, first = periods.value_counts(), weights[0]
    if (counts != first.n).any():
        period = counts.index[counts != first.n][0]
        raise InputError(
            f"The period {as_text(period)} has {counts[period]:,} rows, but the weights have "
            f"{first.n:,} units. Give each row's unit as id=."
        )
    places = periods.groupby(periods.to_numpy(), dropna=False).cumcount()
    return pd.Series([first.ids[place] for place in places], periods.index, name="id")


def _match_units(frame: pd.DataFrame, name: Hashable, weights: Links, may_lack: bool) -> Match:
    if isinstance(weights, BlockLinks):
        weights = weights.with_ids_from(name)
    if weights.labels is not None:
        return matching.match_rows(frame, weights, name, may_lack_rows=may_lack)
    numbers = [by_value(label) for label in frame[name]]
    for first in (0, 1):
        if len(numbers) == weights.n and set(numbers) == set(range(first, first + weights.n)):
            note = f"Units were matched to the weights' rows by {name!r}, counting from {first}."
            return Match(weights, np.argsort(np.array(numbers)), note)
    raise InputError(
        f"The weights have no ids, so the units in {name!r} must number their {weights.n:,} rows "
        f"from 0 or from 1, but they are these {len(frame):,}: {listing(frame[name])}. Give one "
        "period's weights with the units' ids, as in Weights(matrix, ids=...)."
    )


def _in_order(weights: Links, own: Array, first: Links, places: Array) -> Links:
    """A further matrix, with its units in the order of the first one's."""
    if np.array_equal(own, places) and ((own >= 0).all() or weights.ids == first.ids):
        return weights
    if (own < 0).any() or (places < 0).any():
        raise InputError(
            "Some units have no row in the data, and the weights list their units in different "
            "orders. Add a row for each, with empty cells."
        )
    return rearranged(weights, np.argsort(places)[own], first.ids)


def _never_seen(weights: Links, mask: Array) -> str:
    if not mask.any():
        return ""
    return f" {mask.sum():,} unit(s) have no row ({weights.name_units(mask)}), and left W."


def describe(panel: PanelLinks, unobserved: Array | None) -> str:
    """N, T and the absent cells, for the summary."""
    periods, units = panel.present.shape
    size = f"The panel has N = {units:,} units and T = {periods:,} periods"
    absent = panel.present.size - panel.n
    if unobserved is not None:
        return f"{size}, with {unobserved.sum():,} of the {panel.n:,} cells unobserved."
    if not absent:
        return f"{size}, with no cell absent."
    once = np.count_nonzero(panel.present.sum(axis=0) == 1)
    return (
        f"{size}, with {absent:,} of the {panel.present.size:,} cells absent. An absent unit "
        f"leaves that period's W, which is scaled again as W was. {once:,} unit(s) are seen only "
        "once."
    )


def require_periods(panel: PanelLinks, effects: dict[str, Array]) -> None:
    """Refuse an effect for each unit where each unit has one row."""
    if len(panel.periods) > 1:
        return
    for name, groups in effects.items():
        if groups.max() + 1 == panel.n:
            raise InputError(
                f"The panel has a single period ({panel.periods[0]}), so the effects of {name!r} "
                "leave no data. Add periods, or do not absorb that column."
            )


def looks_like_panel(frame: pd.DataFrame, id: Hashable | None, weights: Links) -> bool:
    """Whether ids repeat as they would over several periods."""
    if isinstance(id, Hashable) and id in frame.columns and frame[id].ndim == 1:
        return bool(frame[id].duplicated().any())
    return len(frame) > weights.n
