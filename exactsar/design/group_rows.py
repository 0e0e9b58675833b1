"""Rows set against the column of labels from which groups were built."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, InputWarning, warn
from exactsar.base.types import Array
from exactsar.design.keys import Key, Match
from exactsar.weights.links import Links

_ADVICE = (
    "Build the groups from these rows. To match by position whatever the order, give "
    "groups_from_labels() a plain array, as with .to_numpy()."
)


def match_groups(
    frame: pd.DataFrame, weights: Links, labels: pd.Series, *, among_others: bool = False
) -> Match | None:
    """By the index of the `labels`, if the rows have moved. None if they are in their places.

    Groups may trade their labels, unless they are `among_others`: members that the frame lacks.
    """
    column = _column_like(frame, labels)
    if column is not None and _is_same(column, labels):
        return None
    groups, match = pd.factorize(labels)[0], _by_index(frame, weights, labels.index)
    if match is not None:
        rows = np.asarray(match.rows)
        if column is not None and _is_same(column.iloc[rows], labels):
            return match
        # The groups may have been made from the column, as schools from classes.
        in_place, by_index = (
            column is not None and _determines(column.iloc[order], groups)
            for order in (slice(None), rows)
        )
        if in_place != by_index:
            return match if by_index else None
        if np.array_equal(groups[rows], groups):
            return None
        if labels.index.name is not None or labels.index.dtype.kind not in "iu":
            return match
        # Either index may only count the rows as they stood at some time.
        doubt = "The data's index is in another order than that of the groups' labels"
        if labels.name is not None and not frame.index.is_monotonic_increasing:
            raise InputError(f"{doubt} ({labels.name!r}). {_ADVICE}")
        warn(f"{doubt}, but rows met them by position, which may be wrong. {_ADVICE}", InputWarning)
    elif column is not None and (among_others or not _determines(column, groups)):
        if set(column) == set(labels):
            raise InputError(
                f"The column {labels.name!r} holds the groups' labels in other rows than when the "
                f"weights were built, and the index does not show how they moved. {_ADVICE}"
            )
        if not (_determines(column, groups) or _determines(labels, pd.factorize(column)[0])):
            warn(
                f"The groups were built from a column {labels.name!r}, but the data's column of "
                f"that name cuts across them. Rows met them by position. {_ADVICE}",
                InputWarning,
            )
    return None


def _column_like(frame: pd.DataFrame, labels: pd.Series) -> pd.Series | None:
    """The one column, or level of the index, that has the labels' name."""
    if labels.name is None:
        return None
    if list(frame.columns).count(labels.name) == 1:
        return frame[labels.name]
    if frame.index.names.count(labels.name) == 1:
        return frame.index.get_level_values(labels.name).to_series()
    return None


def _by_index(frame: pd.DataFrame, weights: Links, index: pd.Index) -> Match | None:
    """The match if the frame has the same ids: in a column of the index's name, or its index."""
    name: Hashable = index.name if list(frame.columns).count(index.name) == 1 else None
    ids = frame.index if name is None else pd.Index(frame[name])
    if not (ids.is_unique and index.is_unique and ids.nlevels == index.nlevels):
        return None
    rows = ids.get_indexer(index)
    has_moved = (rows >= 0).all() and (rows != np.arange(len(rows))).any()
    note = f"Rows were matched to the groups' labels by {Key([], name)}."
    return Match(weights, rows, note, name, name is None) if has_moved else None


def _is_same(column: pd.Series, labels: pd.Series) -> bool:
    return column.array.equals(labels.array) or bool(
        column.notna().all() and column.tolist() == labels.tolist()
    )


def _determines(column: pd.Series, groups: Array) -> bool:
    """Whether rows with one value of the column are always in one group."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    group_of = np.empty(codes.max() + 1, groups.dtype)
    group_of[codes] = groups
    return np.array_equal(group_of[codes], groups)
