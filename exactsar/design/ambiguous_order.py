"""Errors for rows that can meet the units in two ways, where nothing shows which is meant."""

from __future__ import annotations

import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.design.keys import Key, is_open, named_ids
from exactsar.weights.link_lists import hides_first_number, may_be_numbered
from exactsar.weights.links import Links


def how_to_give_ids(frame: pd.DataFrame) -> str:
    """Advice that suits the caller. Functions of arrays take no `id`, and have no columns."""
    if frame.columns.empty:
        return 'Pass y and X as pandas objects indexed by the ids, with .rename_axis("id").'
    return "Name the column that holds the units' ids with id= (--id)."


def lacks_first_number(weights: Links, n: int) -> bool:
    """Whether a list of links could number n rows from 0 or from 1."""
    fits = weights.n == n or (weights.n < n and is_open(weights))
    return fits and may_be_numbered(weights) and hides_first_number(named_ids(weights), n)


def require_first_number(frame: pd.DataFrame, weights: Links) -> None:
    if lacks_first_number(weights, n := len(frame)):
        raise InputError(
            f"The list of links names neither 0 nor {n}, and so does not show which rows are "
            f"islands. If it numbers the {n:,} rows from 0, the first is an island; if from 1, "
            f"the last is. {how_to_give_ids(frame)}"
        )


def labels_or_positions(frame: pd.DataFrame, key: Key) -> InputError:
    """The weights' ids count from 0, and `key` holds them in another order."""
    if key.column is None:
        by_label, by_position = '.rename_axis("id")', ".reset_index(drop=True)"
    else:
        by_label = f"id={key.column!r}"
        by_position = f".drop(columns={key.column!r}).reset_index(drop=True)"
    return InputError(
        f"The weights' ids count from 0, and {key} holds those numbers in another order "
        f"({listing(key.labels[:3])}, ...). They may be its labels, or the rows' positions. If "
        f"the weights were built before the rows were sorted, match by label: use {by_label}. If "
        f"they were built from the rows as they stand, match by position: use {by_position}."
    )


def before_or_after_sorting(frame: pd.DataFrame) -> InputError:
    return InputError(
        f"The weights' ids number the rows, but the data's index ({listing(frame.index[:3])}, "
        "...) shows that the rows were sorted or shuffled. If the weights were built before "
        "that, follow the index: use .sort_index(). If they were built from the rows as they "
        f"stand, match by position: use .reset_index(drop=True). {how_to_give_ids(frame)}"
    )


def numbers_or_node_order(frame: pd.DataFrame, weights: Links) -> InputError:
    return InputError(
        f"The graph lists its nodes in the order {listing(weights.ids[:5])}, ... The rows may "
        f"follow that order by position, or the nodes' numbers. {how_to_give_ids(frame)}"
    )
