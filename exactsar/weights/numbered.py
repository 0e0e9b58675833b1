"""Weights whose ids another program may have made by counting the rows of a table."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from exactsar.weights.link_lists import ListedWeights
from exactsar.weights.links import Weights


class NumberedWeights(Weights):
    """Weights from a file or another package, whose ids may be labels or only row numbers."""

    _STATE = (*Weights._STATE, "_in_file")
    _in_file: bool = False


def counts_from_zero(ids: Sequence[Hashable] | None) -> bool:
    """Whether these are 0, 1, 2, ..., as libpysal numbers units that it was given no ids for."""
    return ids is not None and list(ids) == list(range(len(ids)))


def may_be_numbered(weights: Weights) -> bool:
    """Whether it is unknown if the user chose the ids. Those of `Weights(ids=...)` are chosen."""
    return isinstance(weights, NumberedWeights | ListedWeights)


def hides_first_number(ids: Sequence[Hashable], n: int) -> bool:
    """Whether these could number n rows from 0 or from 1, with an island first or last."""
    return all(type(label) is int and 0 < label < n for label in ids)
