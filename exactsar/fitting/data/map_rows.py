"""Rows set against the map from which the weights were built."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array
from exactsar.fitting.data import columns
from exactsar.fitting.data.keys import Key, Match, distinct_ids, match_exactly
from exactsar.io.shapes import geometry_of
from exactsar.weights.map_links import MapLinks, marks_of

_ADVICE = "Build the weights from these rows, or keep the map's geometry or index with them."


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
                'give missing="drop" to take those units out of W.'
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
        is_distinct = len(np.unique(own)) == len(own)
        if np.array_equal(theirs, own[rows >= 0]):
            # A column with ties stays in place when the rows move within them.
            stayed += [name] if is_distinct else []
        elif np.isin(theirs, own).all() if is_distinct else _is_shuffled(theirs, own):
            moved.append("geometry" if name is None else name)
    if len(moved) > len(stayed):
        raise InputError(
            f"The rows are in another order than in the map that the weights were built from, as "
            f"the column(s) {listing(moved)} show, and have no ids that follow them. {_ADVICE}"
        )
    return bool(stayed)


def _is_shuffled(values: Array, others: Array) -> bool:
    return np.array_equal(np.sort(values), np.sort(others))
