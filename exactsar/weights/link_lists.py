"""Weights from a list of links, which cannot name the units that have none."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.weights.links import Weights


class ListedWeights(Weights):
    """Weights whose islands the data may have to name."""

    _STATE = (*Weights._STATE, "_counted", "_unnamed")
    # Whether a header gave the number of units. If not, the data may add any number of islands.
    _counted: bool = False
    # Stand-in ids for the units that the header counts and no link mentions.
    _unnamed: frozenset[Hashable] = frozenset()


def rearranged(weights: Weights, places: Array, ids: Sequence[Hashable]) -> Weights:
    """The same links and scaling among the units `ids`, with old unit i at `places[i]`."""
    links, n = weights._raw.tocoo(), len(ids)
    matrix = sp.csr_array((links.data, (places[links.row], places[links.col])), shape=(n, n))
    given = weights._given and {
        (int(places[i]), int(places[j])): value for (i, j), value in weights._given.items()
    }
    return Weights(matrix, ids)._replace(
        _given=given,
        _scaling=weights._scaling,
        _id_column=weights._id_column,
        _notes=weights._notes,
    )


def first_row_number(ids: Sequence[Hashable], n: int) -> int | None:
    """1 or 0 if the ids could number n rows from there, and otherwise None."""
    if not all(type(label) is int for label in ids):
        return None
    numbers = np.array(ids, dtype=object)
    low, high = numbers.min(initial=n), numbers.max(initial=0)
    return next((first for first in (1, 0) if first <= low and high < n + first), None)
