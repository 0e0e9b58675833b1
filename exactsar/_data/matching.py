"""Which row of the data belongs to which unit of the weights."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from exactsar._base.errors import InputError, InputWarning, listing, warn
from exactsar._base.ids import by_value
from exactsar._base.types import Array
from exactsar._data import columns
from exactsar.weights.listed import ListedWeights, first_row_number, rearranged
from exactsar.weights.matrix import Weights

_ID_LIKE = re.compile(r"(?i:(^|[\W_])id($|[\W_])|fips|code|^(unit|node|geoid|fid))|I[Dd]$")
_GIVE_ID = "Name the column that holds the units' ids with id= (--id)."
_BY_POSITION = "Rows were matched to units by position."


@dataclass(frozen=True)
class Match:
    """`rows[i]` is the data's row for unit i of `weights`. None means row i, and −1 no row."""

    weights: Weights
    rows: Array | None
    note: str
    # The column that holds the ids, if one does.
    column: Hashable | None = None
    by_index: bool = False


@dataclass(frozen=True)
class _Key:
    """Values that may be the rows' ids: a column, or the index if `column` is None."""

    labels: list[Any]
    column: Hashable | None

    def __str__(self) -> str:
        return "the data's index" if self.column is None else f"the column {self.column!r}"


def match_rows(
    frame: pd.DataFrame, weights: Weights, id: Hashable | None, *, may_lack_rows: bool = False
) -> Match:
    """By `id`; else by the column that the weights name, or by the index; else by position."""
    if id is not None:
        return _by_id(frame, weights, id, may_lack_rows)
    if weights._ids is None:
        return by_position(len(frame), weights)
    named, index = _named_key(frame, weights), _index_key(frame)
    # An unnamed integer index may only count the rows, so any column of ids outranks it.
    counts_rows = index is None or (frame.index.name is None and frame.index.dtype.kind in "iu")
    strong = [key for key in (named, None if counts_rows else index) if key]
    if found := [match for key in strong if (match := _exactly(key, weights))]:
        return _agreed(found)
    for key in strong:
        _refuse_partly_shared(key, weights)
    fallback = _by_row_count(index, weights) if index and counts_rows else None
    others = [match for key in _other_keys(frame, weights) if (match := _exactly(key, weights))]
    return _without_clear_ids(frame, weights, fallback, others, strong)


def by_position(n: int, weights: Weights) -> Match:
    if n != weights.n and _is_open(weights) and n > weights.n:
        return _by_row_number(n, weights)
    if n != weights.n:
        raise InputError(
            f"The data have {n:,} rows, but the weights have {weights.n:,} units. Give one row "
            'per unit. To leave a unit out, blank its outcome and give missing="drop".'
        )
    return Match(weights, None, _BY_POSITION)


def locate(ids: list[Any], labels: list[Any]) -> tuple[Array, tuple[Any, Any] | None]:
    """Each id's place among distinct `labels`, or −1, and an example of two spellings if any."""
    place = dict(zip(labels, range(len(labels)), strict=True))
    rows = np.array([place.get(label, -1) for label in ids], dtype=np.intp)
    if (rows >= 0).all():
        return rows, None
    values, wanted = [by_value(label) for label in labels], [by_value(label) for label in ids]
    if len(set(values)) < len(values) or len(set(wanted)) < len(wanted):
        # "01" and "1" are two units here, so only the same spelling will do.
        values, wanted = [str(label) for label in labels], [str(label) for label in ids]
        if len(set(values)) < len(values) or len(set(wanted)) < len(wanted):
            return rows, None
    place = dict(zip(values, range(len(values)), strict=True))
    rows = np.array([place.get(value, -1) for value in wanted], dtype=np.intp)
    pairs = ((labels[row], label) for row, label in zip(rows, ids, strict=True) if row >= 0)
    return rows, next((pair for pair in pairs if str(pair[0]) != str(pair[1])), None)


def distinct_ids(values: pd.Series) -> list[Any]:
    """A column of ids, which must name each row once."""
    name = f"The id column {values.name!r}"
    if (missing := columns.is_missing(values)).any():
        raise InputError(
            f"{name} is empty in {columns.name_rows(values.index, missing)}. Fill it in."
        )
    if not values.is_unique:
        repeated = np.asarray(values.duplicated(keep=False))
        raise InputError(
            f"{name} has duplicates: {listing(values[repeated].unique().tolist())}, in "
            f"{columns.name_rows(values.index, repeated)}. Give each unit one row and its own id."
        )
    return list(values.tolist())


def _by_id(frame: pd.DataFrame, weights: Weights, id: Hashable, may_lack_rows: bool) -> Match:
    if isinstance(id, Hashable) and id in frame.index.names and id not in frame.columns:
        values = pd.Series(frame.index.get_level_values(id), index=frame.index)
    else:
        values = columns.column(frame, id, " (given as id)")
    key = _Key(distinct_ids(values), id)
    if weights._ids is None:
        return _id_without_ids(key, weights)
    match = _exactly(key, weights, may_lack_rows)
    if match is None:
        raise _mismatch(key, weights)
    return match


def _id_without_ids(key: _Key, weights: Weights) -> Match:
    n = len(key.labels)
    match = by_position(n, weights)
    numbers = [by_value(label) for label in key.labels]
    if numbers in (list(range(n)), list(range(1, n + 1))):
        return Match(weights, None, f"{_BY_POSITION[:-1]}, which {key} agrees with.", key.column)
    if getattr(weights, "_membership", None) is not None:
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


def _is_open(weights: Weights) -> bool:
    return isinstance(weights, ListedWeights) and not weights._counted


def _named_ids(weights: Weights) -> list[Any]:
    unnamed = getattr(weights, "_unnamed", None)
    return [label for label in weights.ids if label not in unnamed] if unnamed else [*weights.ids]


def _exactly(key: _Key, weights: Weights, may_lack_rows: bool = False) -> Match | None:
    """The match if `key` holds the weights' ids, and besides them only islands left unnamed."""
    ids, n = _named_ids(weights), len(key.labels)
    if len(set(key.labels)) < n:
        return None
    rows, respelt = locate(ids, key.labels)
    spare = np.ones(n, dtype=bool)
    spare[rows[rows >= 0]] = False
    extra = np.flatnonzero(spare)
    if (rows < 0).any() and (extra.size or not may_lack_rows):
        return None
    if extra.size != weights.n - len(ids) and not _is_open(weights):
        return None
    note = f"Rows were matched to units by {key}"
    note += ", reading {!r} as {!r}.".format(*respelt) if respelt else "."
    if extra.size:
        islands = [key.labels[row] for row in extra]
        if len({*map(by_value, islands), *map(by_value, ids)}) < len(islands) + len(
            set(map(by_value, ids))
        ):
            return None
        weights, rows = _with_islands(weights, ids, islands), np.r_[rows, extra]
        note += f" The weights file never mentions {extra.size:,} of them ({listing(islands)})."
    return Match(weights, rows, note, key.column, key.column is None)


def _with_islands(weights: Weights, ids: list[Any], islands: list[Any]) -> Weights:
    place = {label: i for i, label in enumerate(ids)}
    return rearranged(weights, np.array([place.get(u, -1) for u in weights.ids]), ids + islands)


def _mismatch(key: _Key, weights: Weights) -> InputError:
    ids = _named_ids(weights)
    labels = list(dict.fromkeys(key.labels))
    rows, _ = locate(ids, labels)
    only_weights = [label for label, row in zip(ids, rows, strict=True) if row < 0]
    only_data = [labels[row] for row in np.setdiff1d(np.arange(len(labels)), rows)]
    counts = pd.Series(key.labels, dtype=object).value_counts()
    faults = [
        f"{len(found):,} {where} ({listing(found)})"
        for found, where in (
            (only_data, "only in the data"),
            (only_weights, "only in the weights"),
            (counts.index[counts > 1].tolist(), "with duplicates in the data"),
        )
        if found
    ] or [f"{len(labels):,} in the data, but {weights.n:,} in the weights' header"]
    advice = "Correct them, or name the right column with id= (--id)."
    if only_weights and not only_data:
        advice = 'Add those rows, or give id= and missing="drop" to take the units out of W.'
    return InputError(f"The ids in {key} do not match the weights': {'; '.join(faults)}. {advice}")


def _named_key(frame: pd.DataFrame, weights: Weights) -> _Key | None:
    """The column that the weights file names. Shapefiles change the case of names."""
    if (name := weights._id_column) is None:
        return None
    alike = [c for c in frame.columns if c == name] or [
        c for c in frame.columns if str(c).strip().lower() == name.lower()
    ]
    return _Key(distinct_ids(columns.column(frame, alike[0])), alike[0]) if alike else None


def _index_key(frame: pd.DataFrame) -> _Key | None:
    return None if frame.index.name == columns.FILE_LINE else _Key(frame.index.tolist(), None)


def _other_keys(frame: pd.DataFrame, weights: Weights) -> Iterator[_Key]:
    """The columns that have a different value in each row, and start with one of the ids."""
    ids = {by_value(label) for label in weights.ids}
    for name, values in frame.items():
        start = values.iloc[:50].tolist()
        simple = all(isinstance(value, int | float | str) for value in start)
        if simple and any(by_value(value) in ids for value in start) and values.is_unique:
            yield _Key(values.tolist(), name)


def _shared(key: _Key, weights: Weights) -> int:
    return int((locate(_named_ids(weights), list(dict.fromkeys(key.labels)))[0] >= 0).sum())


def _refuse_partly_shared(key: _Key, weights: Weights) -> None:
    if _shared(key, weights):
        raise _mismatch(key, weights)


def _by_row_count(index: _Key, weights: Weights) -> Match | None:
    """Ids 1 to n − 1 fit an index from 0, but more likely count from 1 and lack the last unit."""
    ids = _named_ids(weights)
    if len(ids) < len(index.labels) and 0 in index.labels and 0 not in map(by_value, ids):
        return None
    return _exactly(index, weights)


def _by_row_number(n: int, weights: Weights) -> Match:
    """Row numbers with gaps, which are the islands."""
    first = first_row_number(weights.ids, n)
    if first is None or (first == 1 and n not in weights.ids):
        raise InputError(
            f"The data have {n:,} rows, but the list of links names {weights.n:,} units, and does "
            f"not show which rows are islands. {_GIVE_ID}"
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


def _agreed(matches: list[Match]) -> Match:
    for match in matches[1:]:
        if not _same(matches[0], match):
            one, other = (_Key([], m.column) for m in (matches[0], match))
            raise InputError(
                f"Both {one} and {other} hold the weights' ids, in different orders. {_GIVE_ID}"
            )
    return matches[0]


def _without_clear_ids(
    frame: pd.DataFrame,
    weights: Weights,
    by_index: Match | None,
    others: list[Match],
    unrelated: list[_Key],
) -> Match:
    """The index or the position decides, unless something in the data speaks against it."""
    # Any ranking holds the numbers 1 to n, so for those the column's name must vouch too.
    may_be_ranks = first_row_number([by_value(u) for u in weights.ids], len(frame)) is not None
    likely = [m for m in others if not may_be_ranks or _ID_LIKE.search(str(m.column))]
    if likely:
        match = _agreed(likely)
        usual = by_index or Match(weights, None, _BY_POSITION)
        if usual.weights.n == len(frame) and _same(usual, match):
            return usual
        if usual.weights.n == len(frame):
            warn(
                f"{match.note} It holds the weights' ids, in another order than the rows. Give "
                f"id={match.column!r} (--id) to confirm this.",
                InputWarning,
            )
        return match
    match = by_index or by_position(len(frame), weights)
    if others:
        odd = [m.column for m in others if not _same(match, m)]
        reason = f"the column {odd[0]!r} holds the weights' ids in another order" if odd else ""
    elif unrelated:
        reason = f"{unrelated[0]} holds other ids ({listing(unrelated[0].labels[:2])}, ...)"
    else:
        reason = "" if by_index else _doubt_in_position(frame, weights)
    if not reason:
        return match
    note = f"{match.note[:-1]}, although {reason}."
    warn(f"{note} If the orders differ, the results are wrong. {_GIVE_ID}", InputWarning)
    return Match(match.weights, match.rows, note, by_index=match.by_index)


def _follows_rows(values: pd.Series, shared: int) -> bool:
    """Whether a column looks like a second numbering of the rows, and so no sign of disorder."""
    if shared:
        return columns.is_numeric(values) and bool((np.diff(values.to_numpy(float)) == 1).all())
    return bool(values.is_monotonic_increasing)


def _doubt_in_position(frame: pd.DataFrame, weights: Weights) -> str:
    """Why the rows may not be in the units' order, or nothing."""
    ids = [by_value(label) for label in weights.ids]
    counting = first_row_number(ids, len(frame)) is not None
    for name, values in frame.items():
        if _ID_LIKE.search(str(name)) and len(columns.distinct(values)) > 0.9 * len(frame):
            key = _Key(values.tolist(), name)
            if not (counting and _follows_rows(values, _shared(key, weights))):
                return f"{key} holds ids that are not all the weights'"
    index = _index_key(frame)
    if index and not counting and set(index.labels) != set(range(len(frame))):
        return f"{index} holds ids that are not all the weights'"
    if not frame.index.is_monotonic_increasing:
        return "the data's index shows that its rows were sorted or shuffled"
    if counting and ids != sorted(ids):  # type: ignore[type-var]
        return f"the weights list their units in the order {listing(ids[:3])}, ..."
    if _is_open(weights) and not counting:
        return "a list of links gives its units no order"
    return ""
