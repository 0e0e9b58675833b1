"""Subspaces that are projected off, such as the span of thousands of dummies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.errors import PrecisionError
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.runs import by_copy
from exactsar.linalg.sparse.factor import Factor, Pencil

Columns: TypeAlias = Array | sp.csc_array
# Each row's group as a number from 0 up, which stands for its dummies; or any columns.
Effect: TypeAlias = Array | sp.csc_array

# A column adds nothing when the others leave less than this share of its length.
_DEPENDENT = 1e-9
# The same for a squared length that is found by subtraction.
_CANCELLED = 1e-13
# Columns within one group are made orthonormal for all groups at once, up to this many.
_MOST_PER_GROUP = 8


@dataclass(frozen=True, eq=False)
class Level(Stored, kind="level"):
    """Independent columns C. They are orthonormal, unless `gram` holds the factor of C'C."""

    columns: Columns
    gram: Factor | None = None

    @property
    def is_sparse(self) -> bool:
        return sp.issparse(self.columns)

    @property
    def sparse(self) -> sp.csc_array:
        return sp.csc_array(self.columns)

    @property
    def rows(self) -> int:
        return int(self.columns.shape[0])

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])

    @property
    def patterns(self) -> Columns:
        """What stands for the columns where a map A acts on them. A·patterns are their images."""
        return self.columns

    def inner(self, left: Columns, right: Array) -> Array:
        """(AC)'BC, from the images under A and B, for orthonormal C."""
        return np.asarray(left.T @ right)

    def dual(self, images: Columns) -> Array:
        """The array whose entrywise product with other images adds up to the trace of `inner`."""
        return dense(images)

    def coordinates(self, values: Array) -> Array:
        along = np.asarray(self.columns.T @ values)
        return along if self.gram is None else self.gram.solve(along)

    def project(self, values: Array) -> Array:
        return by_copy(lambda v: v - self.columns @ self.coordinates(v), values, self.rows)

    def to_dense(self) -> Array:
        """Orthonormal columns for one copy."""
        if isinstance(self.columns, np.ndarray):
            return self.columns
        columns = self.columns.toarray()
        return np.asarray(columns if self.gram is None else np.linalg.qr(columns)[0])

    def image(self, delta: Callable[[Columns], Columns], earlier: Span) -> tuple[Level, float]:
        """What ΔC adds to the images of the `earlier` levels, and the logarithm of its volume."""
        mapped = delta(self.columns)
        if isinstance(mapped, np.ndarray):
            Q, R = np.linalg.qr(earlier.outside(mapped))
            return Level(Q), float(np.log(np.abs(R.diagonal())).sum())
        gram = Pencil([mapped.T @ mapped]).factor([1.0])
        if gram is None:
            raise PrecisionError("This λ is too near an end of the parameter space.")
        return Level(sp.csc_array(mapped), gram), float(gram.logdet) / 2


@dataclass(frozen=True, eq=False)
class Span(Stored, kind="span"):
    """A subspace of vectors of length n, as levels that are orthogonal to each other.

    Only the first level can be sparse. A level with fewer than n rows stands once in each run of
    that many rows, as a period's effects do in a balanced panel.
    """

    n: int
    levels: tuple[Level, ...] = ()
    # For the `image` under Δ of a span with orthonormal basis C, log det(C'Δ'ΔC)/2.
    log_volume: float = 0.0

    @classmethod
    def of(cls, effects: Sequence[Effect], n: int) -> Span:
        """The span of all the effects. Those that lie within the groups of one stay sparse."""
        if not effects:
            return cls(n)
        columns = as_columns(effects)
        span = cls(n)
        if columns.shape[1] > routes.DENSE_EFFECTS:
            groups, slots = max(
                (_slots(columns, _groups(effect)) for effect in effects),
                key=lambda found: np.count_nonzero(found[1] >= 0),
            )
            first = _within_groups(columns, groups, slots)
            columns = columns[:, slots < 0]
            columns = columns[:, 1 - _squared_lengths(first.T @ columns) > _CANCELLED]
            span = cls(n, (Level(first),)) if first.shape[1] else span
        return span.extended(span.basis_beyond(columns))

    def basis_beyond(self, columns: sp.csc_array) -> Array:
        """An orthonormal basis of what these columns, each of length one, add to the span."""
        affordable(
            32.0 * self.n * columns.shape[1],
            f"{columns.shape[1]:,} effects that cross the others' groups, on {self.n:,} rows,",
            "Absorb fewer of them.",
        )
        vectors, lengths, _ = np.linalg.svd(self.outside(columns.toarray()), full_matrices=False)
        return np.asarray(vectors[:, lengths > _DEPENDENT])

    @cached_property
    def rank(self) -> int:
        return sum(level.width * (self.n // level.rows) for level in self.levels)

    @property
    def is_sparse(self) -> bool:
        return any(level.is_sparse for level in self.levels)

    def project(self, values: Array) -> Array:
        """M times a vector or a matrix: what the span leaves of it."""
        for level in self.levels:
            values = level.project(values)
        return values

    def outside(self, values: Array) -> Array:
        """`project` twice, which leaves even a small remainder orthogonal in full."""
        return self.project(self.project(values))

    def leverages(self) -> Array:
        """The diagonal of I − M, for orthonormal levels that stand once."""
        squares = (level.columns * level.columns for level in self.levels)
        return sum((np.asarray(part.sum(axis=1)) for part in squares), np.zeros(self.n))

    def extended(self, basis: Array) -> Span:
        """With further orthonormal columns, which are orthogonal to this span."""
        levels = (*self.levels, Level(basis)) if basis.shape[1] else self.levels
        return Span(self.n, levels, self.log_volume)

    def basis(self) -> Array:
        """Orthonormal columns, all dense."""
        affordable(
            24.0 * self.n * self.rank,
            f"Dense algebra on {self.rank:,} effects for {self.n:,} rows",
            "Absorb fewer effects, or use sparse weights.",
        )
        parts = [
            level.to_dense()
            if level.rows == self.n
            else np.kron(np.eye(self.n // level.rows), level.to_dense())
            for level in self.levels
        ]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((self.n, 0)), *parts])

    def image(self, delta: Callable[[Columns], Columns], *, kept: int = 0) -> Span:
        """The span of Δ times these columns. Δ is known to keep the first `kept` levels."""
        span = Span(self.n, self.levels[:kept])
        for level in self.levels[kept:]:
            new, volume = level.image(delta, span)
            total = span.log_volume + volume * (self.n // level.rows)
            span = Span(self.n, (*span.levels, new), total)
        return span


def dense(columns: Columns) -> Array:
    return columns if isinstance(columns, np.ndarray) else np.asarray(columns.toarray())


def dummies(groups: Array) -> sp.csc_array:
    n = len(groups)
    return sp.csc_array(sp.csr_array((np.ones(n), groups, np.arange(n + 1))))


def as_columns(effects: Sequence[Effect]) -> sp.csc_array:
    """All the effects' columns that are not zero, each of length one."""
    parts = [dummies(effect) if isinstance(effect, np.ndarray) else effect for effect in effects]
    columns = sp.csc_array(sp.hstack(parts))
    columns.eliminate_zeros()
    columns = columns[:, np.diff(columns.indptr) > 0]
    return sp.csc_array(columns @ sp.diags_array(_squared_lengths(columns) ** -0.5))


def is_constant_within(values: Array, groups: Array) -> bool:
    seen = np.empty(groups.max() + 1, dtype=values.dtype)
    seen[groups] = values
    return bool(np.array_equal(seen[groups], values))


def shared_label(columns: sp.csc_array, labels: Array) -> Array:
    """For each column, the label of all the rows in which it is not zero, or −1 if they differ."""
    own, starts = labels[columns.indices], columns.indptr[:-1]
    least, most = np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)
    return np.where(least == most, least, -1)


def _squared_lengths(columns: sp.sparray) -> Array:
    return np.asarray(columns.multiply(columns).sum(axis=0))


def _groups(effect: Effect) -> Array:
    """An effect's own groups, or the sets of rows that its narrower columns tie together."""
    if isinstance(effect, np.ndarray):
        return effect
    counts = np.diff(effect.indptr)
    overlap = np.bincount(effect.indices).max(initial=0) > 1
    narrow = effect[:, counts <= 2 * np.median(counts)] if overlap else effect
    graph = sp.block_array([[None, narrow], [narrow.T, None]])
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][: effect.shape[0]])


def _slots(columns: sp.csc_array, groups: Array) -> tuple[Array, Array]:
    """The groups, and each column's place among those within its group, or −1 if it has none."""
    homes = shared_label(columns, groups)
    order = np.argsort(homes, kind="stable")
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order)) - np.searchsorted(homes[order], homes[order])
    return groups, np.where((homes >= 0) & (slots < _MOST_PER_GROUP), slots, -1)


def _within_groups(columns: sp.csc_array, groups: Array, slots: Array) -> sp.csc_array:
    """Gram and Schmidt's process in all groups at once. One vector holds a column of each."""
    indicators, done = dummies(groups), list[Array]()
    for slot in range(slots.max() + 1):
        vector = columns @ (slots == slot).astype(float)
        for earlier in [*done, *done]:
            vector = vector - earlier * np.bincount(groups, earlier * vector)[groups]
        lengths = np.sqrt(np.bincount(groups, vector**2))
        done.append(vector / np.where(lengths > _DEPENDENT, lengths, np.inf)[groups])
    parts = [sp.diags_array(vector) @ indicators for vector in done]
    return as_columns(parts) if parts else columns[:, :0]
