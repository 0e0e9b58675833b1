"""One column of ids, or the index, set against the ids of the weights."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.ids import by_value
from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.gaps import BOTH_READINGS
from exactsar.weights.link_lists import ListedLinks, rearranged
from exactsar.weights.links import Links


@dataclass(frozen=True)
class Match:
    """How the data's rows meet the units: unit i has `rows[i]`, −1 for none. None means row i."""

    weights: Links
    rows: Array | None
    note: str
    # The column that holds the ids, if one does.
    column: Hashable | None = None
    by_index: bool = False
    # How many cells of a panel have no row, and have left `weights`.
    absent: int = 0


@dataclass(frozen=True)
class Key:
    """Values that may be the rows' ids: a column, or the index if `column` is None."""

    labels: list[Hashable]
    column: Hashable | None

    def __str__(self) -> str:
        return "the data's index" if self.column is None else f"the column {self.column!r}"


def locate(
    ids: list[Hashable], labels: list[Hashable]
) -> tuple[Array, tuple[Hashable, Hashable] | None]:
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


def distinct_ids(values: pd.Series) -> list[Hashable]:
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


def is_open(weights: Links) -> bool:
    return isinstance(weights, ListedLinks) and not weights.counted


def named_ids(weights: Links) -> list[Hashable]:
    unnamed = getattr(weights, "unnamed", None)
    return [label for label in weights.ids if label not in unnamed] if unnamed else [*weights.ids]


def match_exactly(key: Key, weights: Links, may_lack_rows: bool = False) -> Match | None:
    """The match if `key` holds the weights' ids, and besides them only islands left unnamed."""
    ids, n = named_ids(weights), len(key.labels)
    if len(set(key.labels)) < n:
        return None
    rows, respelt = locate(ids, key.labels)
    spare = np.ones(n, dtype=bool)
    spare[rows[rows >= 0]] = False
    extra = np.flatnonzero(spare)
    if (rows < 0).any() and (extra.size or not may_lack_rows):
        return None
    if extra.size != weights.n - len(ids) and not is_open(weights):
        return None
    note = f"Rows were matched to units by {key}"
    note += ", reading {!r} as {!r}.".format(*respelt) if respelt else "."
    if extra.size:
        islands = [key.labels[row] for row in extra]
        # Another spelling of a linked unit's id is a duplicate, not an island.
        if not set(map(by_value, ids)).isdisjoint(map(by_value, islands)):
            return None
        weights, rows = _with_islands(weights, ids, islands), np.r_[rows, extra]
        note += f" The weights file never mentions {extra.size:,} of them ({listing(islands)})."
    return Match(weights, rows, note, key.column, key.column is None)


def _with_islands(weights: Links, ids: list[Hashable], islands: list[Hashable]) -> Links:
    place = {label: i for i, label in enumerate(ids)}
    return rearranged(weights, np.array([place.get(u, -1) for u in weights.ids]), ids + islands)


def mismatch(key: Key, weights: Links, advice: str | None = None) -> InputError:
    ids = named_ids(weights)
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
    if advice is None and only_weights and not only_data:
        advice = f"Add those rows, or give id= and {BOTH_READINGS}."
    advice = advice or "Correct them, or name the right column with id= (--id)."
    return InputError(f"The ids in {key} do not match the weights': {'; '.join(faults)}. {advice}")


def count_shared(key: Key, weights: Links) -> int:
    return int((locate(named_ids(weights), list(dict.fromkeys(key.labels)))[0] >= 0).sum())
