"""Which row of the data belongs to which unit of the weights."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.ids import by_value
from exactsar.design import ambiguous_order, columns
from exactsar.design.group_rows import match_groups
from exactsar.design.keys import (
    Key,
    Match,
    count_shared,
    distinct_ids,
    is_open,
    match_exactly,
    mismatch,
    named_ids,
)
from exactsar.design.map_rows import match_map
from exactsar.io.data_files import FILE_LINE
from exactsar.io.dbase import cut_names
from exactsar.weights.block_links import column_of, is_from_labels
from exactsar.weights.foreign import noting_self_links
from exactsar.weights.link_lists import NumberedLinks, first_row_number, may_be_numbered, rearranged
from exactsar.weights.links import Links
from exactsar.weights.map_links import MapLinks

_ID_LIKE = re.compile(r"(?i:(^|[\W_])id($|[\W_])|fips|code|^(unit|node|geoid|fid))|I[Dd]$")
_BY_POSITION = "Rows were matched to units by position."


def match_rows(
    frame: pd.DataFrame,
    weights: Links,
    id: Hashable | None = None,
    *,
    may_lack_rows: bool = False,
) -> Match:
    """By `id`; else by the column that the weights name, or by the index; else by position."""
    usual = partial(_by_ids_or_position, frame, noting_self_links(weights), id, may_lack_rows)
    if isinstance(weights, MapLinks):
        return match_map(frame, weights, id, may_lack_rows, usual)
    labels = column_of(weights)
    if labels is not None and len(labels) == len(frame):
        if match := match_groups(frame, weights, labels):
            return match if id is None else _with_id(frame, match, id)
        if id is not None and id == labels.index.name:
            return _with_id(frame, _by_position(len(frame), weights), id)
    return usual()


def _with_id(frame: pd.DataFrame, match: Match, id: Hashable) -> Match:
    """A match that did not need `id`, which new data may still be matched by."""
    return replace(match, column=_id_key(frame, id).column, by_index=False)


def _by_ids_or_position(
    frame: pd.DataFrame, weights: Links, id: Hashable | None, may_lack_rows: bool
) -> Match:
    if id is not None:
        return _by_id(frame, weights, id, may_lack_rows)
    if weights.labels is None:
        return _by_position(len(frame), weights)
    named, index = _named_key(frame, weights), _index_key(frame)
    # An unnamed integer index may only count the rows, so any column of ids outranks it.
    counts_rows = index is None or (frame.index.name is None and frame.index.dtype.kind in "iu")
    strong = [key for key in (named, None if counts_rows else index) if key]
    if found := [match for key in strong if (match := match_exactly(key, weights))]:
        return _agreed(frame, found)
    for key in strong:
        _refuse_partly_shared(frame, key, weights)
    fallback = _by_row_count(index, weights) if index and counts_rows else None
    others = [
        match for key in _other_keys(frame, weights) if (match := match_exactly(key, weights))
    ]
    match = _without_clear_ids(frame, weights, fallback, others, strong)
    if named is None and not weights.key_is_optional:
        _warn_of_absent_key(frame, weights, match)
    return match


def _warn_of_absent_key(frame: pd.DataFrame, weights: Links, match: Match) -> None:
    """Only ids that are more than row numbers can stand in for the column that a file names."""
    # Arrays have no columns to lack, and a map's rows are recognised by their cells.
    if weights.id_column is None or frame.columns.empty or isinstance(weights, MapLinks):
        return
    has_ids = match.rows is not None or match.column is not None
    if not has_ids or _could_number_rows(weights, len(frame)):
        warn(
            f"The weights name {weights.id_column!r} as their key, but the data have no such "
            f"column. {match.note} If the orders differ, the results are wrong. Add that column, "
            "or name the one that holds its ids with id= (--id).",
            InputWarning,
        )


def match_array(frame: pd.DataFrame, weights: Links) -> Match:
    """Plain arrays follow the weights' order, which may not be the one that the user expects."""
    if len(frame) != weights.n:
        ambiguous_order.require_first_number(frame, weights)
    match = _by_position(len(frame), noting_self_links(weights))
    reason = "" if weights.labels is None else _doubt_in_order(match.weights)
    return _despite(match, reason, "To match by id, pass y as a Series with the ids as its index.")


def _by_position(n: int, weights: Links) -> Match:
    if n != weights.n and is_open(weights) and n > weights.n:
        return _by_row_number(n, weights)
    if n != weights.n:
        raise InputError(
            f"The data have {n:,} rows, but the weights have {weights.n:,} units. Give one row "
            "per unit: a unit that is left out of the data must leave the weights too."
        )
    return Match(weights, None, _BY_POSITION)


def _id_key(frame: pd.DataFrame, id: Hashable) -> Key:
    if isinstance(id, Hashable) and id in frame.index.names and id not in frame.columns:
        values = pd.Series(frame.index.get_level_values(id), index=frame.index)
    else:
        values = columns.column(frame, id, " (given as id)")
    return Key(distinct_ids(values), id)


def _by_id(frame: pd.DataFrame, weights: Links, id: Hashable, may_lack_rows: bool) -> Match:
    key = _id_key(frame, id)
    if weights.labels is None:
        return _id_without_ids(key, weights)
    match = match_exactly(key, weights, may_lack_rows)
    if match is None:
        raise mismatch(key, weights)
    return match


def _id_without_ids(key: Key, weights: Links) -> Match:
    n = len(key.labels)
    match = _by_position(n, weights)
    numbers = [by_value(label) for label in key.labels]
    if numbers in (list(range(n)), list(range(1, n + 1))):
        return Match(weights, None, f"{_BY_POSITION[:-1]}, which {key} agrees with.", key.column)
    if is_from_labels(weights):
        note = f"{_BY_POSITION} Groups from labels follow the rows, so {key} was not needed."
        warn(note, InputWarning)
        return Match(match.weights, None, note, key.column)
    if set(numbers) == set(range(n)):
        note = f"Rows were matched to the weights' rows 0 to {n - 1:,} by {key}."
        return Match(weights, np.argsort(np.array(numbers)), note, key.column)
    raise InputError(
        f"id={key.column!r} was given, but the weights have no ids to match it with. Give them "
        "ids, as in Weights(matrix, ids=...) or a first column in the file. If the rows are "
        "already in the order of the matrix, leave id out."
    )


def _named_key(frame: pd.DataFrame, weights: Links) -> Key | None:
    """The column that the weights file names. Shapefiles change the case of names, and cut them."""
    if (name := weights.id_column) is None:
        return None
    alike = [c for c in frame.columns if c == name] or [
        c for c in frame.columns if str(c).strip().lower() == name.lower()
    ]
    if not alike and len(cut := cut_names(name, frame.columns)) == 1:
        alike = cut
    return Key(distinct_ids(columns.column(frame, alike[0])), alike[0]) if alike else None


def _index_key(frame: pd.DataFrame) -> Key | None:
    return None if frame.index.name == FILE_LINE else Key(frame.index.tolist(), None)


def _other_keys(frame: pd.DataFrame, weights: Links) -> Iterator[Key]:
    """The columns that have a different value in each row, and start with one of the ids."""
    ids = {by_value(label) for label in weights.ids}
    for name, values in frame.items():
        start = values.iloc[:50].tolist()
        simple = all(isinstance(value, int | float | str) for value in start)
        if simple and any(by_value(value) in ids for value in start) and values.is_unique:
            yield Key(values.tolist(), name)


def _refuse_partly_shared(frame: pd.DataFrame, key: Key, weights: Links) -> None:
    if count_shared(key, weights):
        for_arrays = "Give the index one row for each id. To match by position, pass plain arrays."
        raise mismatch(key, weights, for_arrays if frame.columns.empty else None)


def _by_row_count(index: Key, weights: Links) -> Match | None:
    """Ids 1 to n − 1 fit an index from 0, but more likely count from 1 and lack the last unit."""
    ids = named_ids(weights)
    if len(ids) < len(index.labels) and 0 in index.labels and 0 not in map(by_value, ids):
        return None
    return match_exactly(index, weights)


def _by_row_number(n: int, weights: Links) -> Match:
    """Row numbers with gaps, which are the islands."""
    first = first_row_number(weights.ids, n)
    if first is None:
        raise InputError(
            f"The data have {n:,} rows, but the list of links names {weights.n:,} units, and does "
            "not show which rows are islands. Give the rows their ids, in an index or a column."
        )
    numbered = rearranged(weights, np.array(weights.ids) - first, range(first, first + n))
    return Match(numbered, None, f"{_BY_POSITION[:-1]}, with ids as row numbers from {first}.")


def _same(one: Match, other: Match) -> bool:
    """Whether two matches give the same row to each unit that both have."""
    pairs = []
    for match in (one, other):
        rows = range(match.weights.n) if match.rows is None else match.rows.tolist()
        pairs.append(dict(zip(match.weights.ids, rows, strict=True)))
    return all(pairs[1].get(unit, row) == row for unit, row in pairs[0].items())


def _agreed(frame: pd.DataFrame, matches: list[Match]) -> Match:
    for match in matches[1:]:
        if not _same(matches[0], match):
            one, other = (Key([], m.column) for m in (matches[0], match))
            raise InputError(
                f"Both {one} and {other} hold the weights' ids, in different orders. "
                + ambiguous_order.how_to_give_ids(frame)
            )
    return matches[0]


def _without_clear_ids(
    frame: pd.DataFrame,
    weights: Links,
    by_index: Match | None,
    others: list[Match],
    unrelated: list[Key],
) -> Match:
    """The index or the position decides, unless something in the data speaks against it."""
    # Any ranking holds the numbers 1 to n, so for those the column's name must vouch too.
    may_be_ranks = _could_number_rows(weights, len(frame))
    likely = [m for m in others if not may_be_ranks or _ID_LIKE.search(str(m.column))]
    index_has_ids = by_index is not None and frame.index.max() >= len(frame)
    if not index_has_ids:
        ambiguous_order.require_first_number(frame, weights)
        if likely:
            return _by_likely_column(frame, weights, _agreed(frame, likely), by_index)
        _refuse_unrelated(frame, weights, unrelated)
    if by_index and _differs_from_row_numbers(frame, weights, by_index):
        raise ambiguous_order.labels_or_positions(frame, Key(frame.index.tolist(), None))
    match = by_index or _by_position(len(frame), weights)
    if not by_index and not any(_same(match, other) for other in others):
        _require_one_order(frame, weights)
    if others:
        odd = [m.column for m in others if not _same(match, m)]
        reason = f"the column {odd[0]!r} holds the weights' ids in another order" if odd else ""
    elif unrelated:
        reason = f"{unrelated[0]} holds other ids ({listing(unrelated[0].labels[:2])}, ...)"
    elif by_index:
        reason = "" if index_has_ids else _doubt_in_columns(frame.sort_index(), weights, least=1)
    else:
        reason = _doubt_in_position(frame, weights)
    return _despite(match, reason, ambiguous_order.how_to_give_ids(frame))


def _by_likely_column(
    frame: pd.DataFrame, weights: Links, match: Match, by_index: Match | None
) -> Match:
    """A column that nobody named holds the ids. They may still be only the rows' numbers."""
    usual = by_index or Match(weights, None, _BY_POSITION)
    in_doubt = _differs_from_row_numbers(frame, weights, match)
    if in_doubt and isinstance(weights, NumberedLinks) and not weights.in_file:
        raise ambiguous_order.labels_or_positions(
            frame, Key(frame[match.column].tolist(), match.column)
        )
    if not in_doubt and usual.weights.n == len(frame) and _same(usual, match):
        # New data may come in another order, which only the column will show.
        return replace(usual, column=match.column)
    if in_doubt or usual.weights.n == len(frame):
        warn(
            f"{match.note} It holds the weights' ids, in another order than the rows. Give "
            f"id={match.column!r} (--id) to confirm this. If the ids are only the rows' "
            "positions, remove that column.",
            InputWarning,
        )
    return match


def _differs_from_row_numbers(frame: pd.DataFrame, weights: Links, match: Match) -> bool:
    """Whether the ids could be positions from 0, and would then meet other rows than in `match`."""
    ids = named_ids(weights)
    if not may_be_numbered(weights) or first_row_number(ids, len(frame)) != 0:
        return False
    # Nodes that come in the rows' own order were taken from those rows.
    if isinstance(weights, NumberedLinks) and _same(Match(weights, None, ""), match):
        return False
    rows = dict(zip(match.weights.ids, np.asarray(match.rows).tolist(), strict=True))
    return any(rows[unit] != unit for unit in ids)


def _require_one_order(frame: pd.DataFrame, weights: Links) -> None:
    """Row numbers can meet rows by position only if neither side is out of order."""
    if not _could_number_rows(weights, len(frame)):
        return
    index = frame.index
    counts_rows = index.name is None and index.dtype.kind in "iu" and index.is_unique
    if counts_rows and not index.is_monotonic_increasing:
        raise ambiguous_order.before_or_after_sorting(frame)
    if isinstance(weights, NumberedLinks) and _doubt_in_order(weights):
        raise ambiguous_order.numbers_or_node_order(frame, weights)


def _refuse_unrelated(frame: pd.DataFrame, weights: Links, keys: list[Key]) -> None:
    """Only beside mere row numbers can an index hold other ids and the order still be right."""
    for key in keys:
        if key.column is not None or not _could_number_rows(weights, len(frame)):
            way = "reset the index" if key.column is None else "remove or rename that column"
            raise mismatch(key, weights, f"Correct them. To match by position, {way}.")


def _despite(match: Match, reason: str, advice: str) -> Match:
    if not reason:
        return match
    note = f"{match.note[:-1]}, although {reason}."
    warn(f"{note} If the orders differ, the results are wrong. {advice}", InputWarning)
    return replace(match, note=note)


def _follows_rows(values: pd.Series, shared: int) -> bool:
    """Whether a column looks like a second numbering of the rows, and so no sign of disorder."""
    if shared:
        return columns.is_numeric(values) and bool((np.diff(values.to_numpy(float)) == 1).all())
    return bool(values.is_monotonic_increasing)


def _doubt_in_columns(frame: pd.DataFrame, weights: Links, least: int) -> str:
    """Look for a column that seems to hold ids, at least `least` of them the weights'."""
    counting = _could_number_rows(weights, len(frame))
    for name, values in frame.items():
        if _ID_LIKE.search(str(name)) and len(columns.distinct(values)) > 0.9 * len(frame):
            key = Key(values.tolist(), name)
            shared = count_shared(key, weights)
            if shared >= least and not (counting and _follows_rows(values, shared)):
                return f"{key} holds ids that are not all the weights'"
    return ""


def _doubt_in_position(frame: pd.DataFrame, weights: Links) -> str:
    """Why the rows may not be in the units' order, or nothing."""
    if reason := _doubt_in_columns(frame, weights, least=0):
        return reason
    counting = _could_number_rows(weights, len(frame))
    index = _index_key(frame)
    if index and not counting and set(index.labels) != set(range(len(frame))):
        return f"{index} holds ids that are not all the weights'"
    if not frame.index.is_monotonic_increasing:
        return "the data's index shows that its rows were sorted or shuffled"
    return _doubt_in_order(weights) if weights.n == len(frame) else ""


def _doubt_in_order(weights: Links) -> str:
    if ambiguous_order.lacks_first_number(weights, weights.n):
        return "the file may number them from 0, with an island first, and was read as from 1"
    if _could_number_rows(weights, weights.n):
        numbers = np.array([by_value(label) for label in weights.ids])
        if (np.diff(numbers) < 0).any():
            return f"the weights list their units in the order {listing(weights.ids[:5])}, ..."
    elif is_open(weights) or getattr(weights, "unnamed", None):
        return "a list of links gives its units no order"
    return ""


def _could_number_rows(weights: Links, n: int) -> bool:
    return first_row_number([by_value(label) for label in weights.ids], n) is not None
