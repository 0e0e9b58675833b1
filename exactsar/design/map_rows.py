"""Rows set against the map from which the weights were built."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.gaps import BOTH_READINGS
from exactsar.design.keys import Key, Match, distinct_ids, match_exactly
from exactsar.io.shapes import geometry_of
from exactsar.weights.links import Links
from exactsar.weights.map_links import MapLinks, marks_of

# A column is recognised if it still has this share of its values.
_MOST = 0.75
_ADVICE = "Build the weights from these rows, or keep the map's geometry and index with them."


def one_row_each(frame: pd.DataFrame, id: Hashable) -> pd.DataFrame:
    """A map with its column `id` as the index. A long panel repeats each unit's shape."""
    shapes = geometry_of(frame).to_wkb().to_numpy()
    frame = frame if frame.ndim == 2 else frame.to_frame("geometry")
    in_index = id in frame.index.names and id not in frame.columns
    ids = columns.column(frame.index.to_frame() if in_index else frame, id, " (given as id)")
    repeated = ids.to_frame("id").assign(shape=shapes).duplicated().to_numpy()
    return frame[~repeated].set_axis(pd.Index(distinct_ids(ids[~repeated])))


def match_map(
    frame: pd.DataFrame,
    weights: MapLinks,
    id: Hashable | None,
    may_lack_rows: bool,
    usual: Callable[[], Match],
) -> Match:
    """By the map's own column `id`, or its geometry; else as `usual`, unless the data deny it."""
    if weights.id_column is not None and weights.id_column in ([id] if id else frame.columns):
        return usual()
    marks = marks_of(frame)
    rows = weights.rows_in(marks, id if isinstance(id, Hashable) else None)
    if rows is not None and (rows >= 0).sum() == len(frame):
        if (rows < 0).any() and not may_lack_rows:
            raise InputError(
                f"The data have {len(frame):,} of the map's {weights.n:,} rows, and lack the "
                f"unit(s) {weights.name_units(rows < 0)}. Build the weights from these rows, or "
                f"give {BOTH_READINGS}."
            )
        by = "their geometry" if id is None else Key([], id)
        return Match(weights, rows, f"Rows were matched to units by {by}.", id, id is None)
    by_index = match_exactly(Key(frame.index.tolist(), None), weights) if id is None else None
    if by_index is not None and _is_confirmed(marks, weights, by_index):
        return by_index
    match = usual()
    has_ids = match.column is not None or frame.index.name is not None
    if not _is_confirmed(marks, weights, match) and None in marks and not has_ids:
        warn(
            f"{match.note[:-1]}, although their geometry is not that of the weights' map. If the "
            f"orders differ, the results are wrong. {_ADVICE}",
            InputWarning,
        )
    return match


def require_order_of_map(named: Mapping[str, Array], match: Match) -> None:
    """For y and X given apart, whose names may still be those of the map's columns."""
    if isinstance(match.weights, MapLinks) and match.column is None:
        _is_confirmed(marks_of(pd.DataFrame(named)), match.weights, match)


def _is_confirmed(marks: dict[Hashable, Array], weights: MapLinks, match: Match) -> bool:
    """Whether some of the map's columns are in their places. More that have moved are an error.

    One column alone may have been shuffled on purpose, as in a permutation test.
    """
    rows = np.arange(weights.n) if match.rows is None else match.rows
    stayed, moved = [], []
    for name in (name for name in weights.marks if name in marks):
        own, theirs = weights.marks[name], marks[name][rows[rows >= 0]]
        in_place, distinct = np.count_nonzero(theirs == own[rows >= 0]), len(np.unique(own))
        shared = (Counter(own.tolist()) & Counter(theirs.tolist())).total()
        # A column with ties stays in place when the rows move within them, and a column of few
        # values can share most of them with any other.
        enough = _MOST * len(theirs) if distinct > _MOST * len(own) else len(own)
        if in_place == len(theirs) and distinct == len(own):
            stayed.append(name)
        elif in_place < shared and (shared >= enough or name is None):
            moved.append(name)
    if len(moved) > len(stayed) or None in moved:
        names = listing("geometry" if name is None else name for name in moved)
        raise InputError(
            "The rows are other ones, or in another order than in the map that the weights were "
            f"built from, as the column(s) {names} show. {_ADVICE}"
        )
    return bool(stayed)


def rows_by_geometry(frame: pd.DataFrame, weights: Links) -> Array | None:
    """Each unit's row, or −1, if the weights know some of the frame's shapes."""
    rows = weights.rows_in(marks_of(frame), None) if isinstance(weights, MapLinks) else None
    return rows if rows is not None and (rows >= 0).any() else None
