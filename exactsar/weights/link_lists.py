"""Weights from files and other packages, whose ids may be only row numbers, or lack the islands."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.weights.links import Links, MatrixLinks


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ListedLinks(MatrixLinks, kind="list of links"):
    """Weights from a list of links, whose islands the data may have to name."""

    # Whether a header gave the number of units. If not, the data may add any number of islands.
    counted: bool = False
    # Stand-in ids for the units that the header counts and no link mentions.
    unnamed: frozenset[Hashable] = frozenset()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NumberedLinks(MatrixLinks, kind="numbered matrix"):
    """Weights whose ids another program may have made by counting the rows of a table."""

    in_file: bool = False


def rearranged(weights: Links, places: Array, ids: Sequence[Hashable]) -> Links:
    """The same links and scaling among the units `ids`, with old unit i at `places[i]`."""
    links, n = weights.raw.tocoo(), len(ids)
    matrix = sp.csr_array((links.data, (places[links.row], places[links.col])), shape=(n, n))
    given = weights.given and {
        (int(places[i]), int(places[j])): value for (i, j), value in weights.given.items()
    }
    return replace(
        MatrixLinks.read(matrix, ids),
        given=given,
        scaling=weights.scaling,
        id_column=weights.id_column,
        notes=weights.notes,
    )


def first_row_number(ids: Sequence[Hashable], n: int) -> int | None:
    """1 or 0 if the ids could number n rows from there, and otherwise None."""
    if not all(type(label) is int for label in ids):
        return None
    numbers = np.array(ids, dtype=object)
    low, high = numbers.min(initial=n), numbers.max(initial=0)
    return next((first for first in (1, 0) if first <= low and high < n + first), None)


def counts_from_zero(ids: Sequence[Hashable] | None) -> bool:
    """Whether these are 0, 1, 2, ..., as libpysal numbers units that it was given no ids for."""
    return ids is not None and list(ids) == list(range(len(ids)))


def may_be_numbered(weights: Links) -> bool:
    """Whether it is unknown if the user chose the ids. Those of `Weights(ids=...)` are chosen."""
    return isinstance(weights, NumberedLinks | ListedLinks)


def hides_first_number(ids: Sequence[Hashable], n: int) -> bool:
    """Whether these could number n rows from 0 or from 1, with an island first or last."""
    return all(type(label) is int and 0 < label < n for label in ids)
