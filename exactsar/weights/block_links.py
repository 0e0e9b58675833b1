"""Families made of blocks whose members are alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.weights.block_operator import BlockOperator
from exactsar.weights.links import Entries, Links, read_ids
from exactsar.weights.patterns import GROUP, Pattern

if TYPE_CHECKING:
    import pandas as pd
    from sympy import Symbol


@dataclass(frozen=True, eq=False, repr=False)
class BlockLinks(Links, kind="blocks"):
    """Weights stated as patterns of blocks. `membership` is as `BlockOperator` takes it."""

    name: str
    raw_patterns: tuple[Pattern, ...]
    membership: Array | None = None
    # The groups' labels, if they came as a Series, whose name and index can recognise the rows.
    column: pd.Series | None = None

    @cached_property
    def n(self) -> int:
        return sum(pattern.units for pattern in self.raw_patterns)

    def describe(self) -> str:
        return f"{self.name}; {self.n} units"

    @cached_property
    def symbols(self) -> set[Symbol]:
        return set().union(*(pattern.symbols() for pattern in self.raw_patterns))

    @cached_property
    def patterns(self) -> tuple[Pattern, ...]:
        """The exact structure, before division by `divisor`."""
        if self.scaling.rows:
            return tuple(pattern.row_standardised() for pattern in self.raw_patterns)
        if self.scaling.symmetric:
            return tuple(pattern.symmetrically_scaled() for pattern in self.raw_patterns)
        return self.raw_patterns

    def check_scaling(self) -> None:
        _ = self.patterns if self.symbols else self.operator

    @cached_property
    def operator(self) -> BlockOperator:
        self.require_numbers()
        patterns = self.patterns
        if self.scaling.divisor:
            patterns = tuple(
                replace(p, links=tuple(tuple(w / self.divisor for w in row) for row in p.links))
                for p in patterns
            )
        return BlockOperator(patterns, self.membership)

    @cached_property
    def raw(self) -> sp.csr_array:
        self.require_numbers()
        return BlockOperator(self.raw_patterns, self.membership).matrix

    @cached_property
    def given(self) -> Entries:
        places = [
            (p, i) for p in self.raw_patterns for _ in range(p.copies) for i in range(len(p.sizes))
        ]
        entries, blocks = {}, self.operator.blocks
        for row, column in zip(*(axis.tolist() for axis in self.raw.nonzero()), strict=True):
            (pattern, i), (_, j) = places[blocks[row]], places[blocks[column]]
            entries[row, column] = pattern.links[i][j]
        return entries

    @property
    def is_groups(self) -> bool:
        return all(p.links == GROUP and not p.cells for p in self.raw_patterns)

    def with_ids_from(self, name: Hashable) -> BlockLinks:
        """With the index of `column` as the ids, if it has that name."""
        if self.column is None or name is None or self.column.index.name != name:
            return self
        return replace(self, labels=read_ids(self.column.index, self.n), column=None)

    def subset(self, keep: Array) -> Links:
        if not self.is_groups:
            return super().subset(keep)
        labels = tuple(self.ids[i] for i in keep)
        subset = groups_of(np.unique(self.operator.blocks[keep], return_inverse=True)[1])
        return replace(subset, labels=labels, scaling=self.scaling, notes=self.notes)


def is_from_labels(weights: Links) -> bool:
    """Whether these are groups that follow the rows of a column of labels."""
    return isinstance(weights, BlockLinks) and weights.membership is not None


def column_of(weights: Links) -> pd.Series | None:
    return weights.column if isinstance(weights, BlockLinks) else None


def groups_of(codes: Array) -> BlockLinks:
    """Unscaled groups, from each unit's group as a number from 0 up."""
    sizes = np.bincount(codes)
    blocks = np.empty_like(sizes)
    blocks[np.argsort(sizes, kind="stable")] = np.arange(len(sizes))
    distinct, counts = (part.tolist() for part in np.unique(sizes, return_counts=True))
    patterns = [Pattern((m,), GROUP, r) for m, r in zip(distinct, counts, strict=True)]
    span = distinct[0] if len(distinct) == 1 else f"{distinct[0]} to {distinct[-1]}"
    return BlockLinks(f"{len(sizes):,} groups of {span}", tuple(patterns), blocks[codes])
