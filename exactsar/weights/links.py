"""What weights are made of: raw values, the units' ids and a recipe for scaling."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import affordable, floats
from exactsar.base.errors import InputError, listing
from exactsar.base.rationals import exact, is_sympy
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike
from exactsar.linalg.operator import Operator
from exactsar.linalg.sparse.full import from_dense
from exactsar.weights.scaling import (
    Normalization,
    Scaling,
    geometric_mean,
    nonzero_divisor,
    scale_symmetrically,
    standardise_rows,
)

if TYPE_CHECKING:
    from sympy import Expr, Symbol

# Non-zero entries by row and column.
Entries: TypeAlias = dict[tuple[int, int], "Fraction | Expr"]
# Rows of a text file that sum to one within this were standardised before they were written.
WRITTEN_ROUNDING = 1e-3
# An id as a Python integer in a tuple, or a few arrays of doubles.
_BYTES_PER_ITEM = 48.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Links(Stored):
    """Weights as the package sees them: a plain value, whose algebra is that of `operator`.

    A subclass supplies `raw`, the matrix before scaling, and `given`, its entries as exact numbers
    where floats would have lost them.
    """

    # The ids, if any were given.
    labels: tuple[Hashable, ...] | None = None
    scaling: Scaling = field(default_factory=Scaling)
    # The data column that a weights file names as the source of its ids.
    id_column: str | None = None
    # Whether data may lack that column without a warning, as for the bundled examples.
    key_is_optional: bool = False
    # Sentences for the summary on how the weights were read.
    notes: tuple[str, ...] = ()

    if TYPE_CHECKING:

        @property
        def raw(self) -> sp.csr_array: ...

        @property
        def given(self) -> Entries | None: ...

    @property
    def n(self) -> int:
        return int(self.raw.shape[0])

    @property
    def symbols(self) -> set[Symbol]:
        """The sizes and weights that a family leaves open."""
        return set()

    def require_numbers(self) -> None:
        refuse_symbols(self.symbols)

    @cached_property
    def ids(self) -> tuple[Hashable, ...]:
        self.require_numbers()
        require_listable(self.n)
        return self.labels or tuple(range(self.n))

    @cached_property
    def islands(self) -> tuple[Hashable, ...]:
        alone = np.flatnonzero(self.operator.neighbour_counts == 0).tolist()
        return tuple(alone if self.labels is None else (self.labels[i] for i in alone))

    def name_units(self, mask: Array) -> str:
        """Some of the units, for a message."""
        places = np.flatnonzero(mask).tolist()
        if self.labels is None:
            return f"at position {listing(places)}, counting from 0"
        return listing(self.labels[i] for i in places)

    def describe(self) -> str:
        W = self.operator
        return (
            f"{self.n:,} units, {int(W.neighbour_counts.sum()):,} links, "
            f"{W.component_count:,} component(s), {len(self.islands):,} island(s)"
        )

    def normalize(self, how: Normalization | None) -> Self:
        scaled = replace(self, scaling=self.scaling.then(how))
        scaled.check_scaling()
        return scaled

    def check_scaling(self) -> None:
        """Scale now, so that an impossible request fails where it was made."""
        _ = self.operator

    @cached_property
    def operator(self) -> Operator:
        if self.scaling.divisor:
            return Operator(sp.csr_array(self._undivided.matrix / self.divisor), self.raw)
        if self.scaling.symmetric:
            return Operator(scale_symmetrically(self.raw, self.labels), self.raw)
        rows = standardise_rows(self.raw, self.labels) if self.scaling.rows else self.raw
        return Operator(rows, self.raw)

    @cached_property
    def divisor(self) -> float:
        how = self.scaling.divisor
        return 1.0 if how is None else nonzero_divisor(self._undivided.size(how), how)

    @cached_property
    def _undivided(self) -> Operator:
        return replace(self, scaling=replace(self.scaling, divisor=None)).operator

    def exact_entries(self) -> Entries:
        """The non-zero entries as exact numbers, before division by `divisor`."""
        entries = self.given
        if entries is None:
            raw = self.raw.tocoo()
            places = zip(raw.row.tolist(), raw.col.tolist(), strict=True)
            entries = {p: exact("W", v) for p, v in zip(places, raw.data.tolist(), strict=True)}
        if not (self.scaling.rows or self.scaling.symmetric):
            return dict(entries)
        sums: dict[int, Fraction | Expr] = {}
        for (i, _), value in entries.items():
            sums[i] = sums.get(i, Fraction(0)) + value
        if self.scaling.symmetric:
            return {(i, j): w / geometric_mean(sums[i], sums[j]) for (i, j), w in entries.items()}
        return {(i, j): value / sums[i] for (i, j), value in entries.items()}

    def subset(self, keep: Array) -> Links:
        """The units at the positions `keep`, scaled again as these weights were."""
        subset = MatrixLinks.read(self.raw[keep][:, keep], [self.ids[i] for i in keep])
        recipe = self.scaling
        sums = self.raw.sum(axis=1)[self.operator.neighbour_counts > 0]
        tolerance = max(WRITTEN_ROUNDING, self.operator.rounding)
        if recipe == Scaling() and np.allclose(sums, 1, rtol=0, atol=tolerance):
            recipe = Scaling(rows=True)
        return replace(subset, scaling=recipe, id_column=self.id_column, notes=self.notes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatrixLinks(Links, kind="matrix"):
    """Weights that were given entry by entry."""

    raw: sp.csr_array
    given: Entries | None = None

    @classmethod
    def read(cls, matrix: ArrayLike | sp.sparray, ids: Iterable[Hashable] | None = None) -> Self:
        """From a user's matrix and ids, which are checked and copied."""
        raw, given = _read_matrix(matrix)
        labels = None if ids is None else read_ids(ids, raw.shape[0])
        _require_finite(raw, labels)
        return cls(raw=raw, given=given, labels=labels)


def require_listable(count: int, what: str = "units", each: float = _BYTES_PER_ITEM) -> None:
    """Refuse to spell out a family that is too large for anything but its patterns."""
    affordable(
        each * count,
        f"Listing this family's {count:,} {what}",
        "Use a smaller one. derive() and mle_distribution(digits=15) work on blocks as they stand.",
    )


def refuse_symbols(symbols: Collection[Symbol]) -> None:
    if symbols:
        raise InputError(
            f"This family has the symbols {listing(sorted(symbols, key=str))}, but this needs "
            "numbers. Give whole numbers, or pass the family to derive()."
        )


def _read_matrix(matrix: ArrayLike | sp.sparray) -> tuple[sp.csr_array, Entries | None]:
    entries = matrix if isinstance(matrix, sp.sparray | sp.spmatrix) else _as_array(matrix)
    if len(entries.shape) != 2 or entries.shape[0] != entries.shape[1] or entries.shape[0] == 0:
        raise InputError(
            f"The weights must be a square matrix, but have shape {entries.shape}. "
            "To read a file, use read_weights(path)."
        )
    given = None
    if isinstance(entries, np.ndarray):
        raw = from_dense(entries, partial(floats, "The weights"))
        if entries.dtype.kind in "OU" and np.isfinite(raw.data).all():
            places = zip(*(axis.tolist() for axis in raw.nonzero()), strict=True)
            given = {place: exact("A weight", entries[place]) for place in places}
    else:
        raw = sp.csr_array(entries, copy=True)
        raw.data = floats("The weights", raw.data)
    raw.sum_duplicates()
    raw.eliminate_zeros()
    return raw, given


def _as_array(rows: object) -> Array:
    try:
        return np.asarray(rows.tolist() if is_sympy(rows) and hasattr(rows, "tolist") else rows)
    except ValueError:
        raise InputError("The rows of the weights differ in length. Give n rows of n.") from None


def read_ids(ids: Iterable[Hashable], n: int) -> tuple[Hashable, ...]:
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in ids)
    if len(labels) != n:
        raise InputError(f"There are {len(labels):,} ids for {n:,} units. Give one id per row.")
    if len(set(labels)) != n:
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise InputError(f"The ids have duplicates: {listing(repeated)}. Give each unit its own.")
    return labels


def _require_finite(raw: sp.csr_array, ids: tuple[Hashable, ...] | None) -> None:
    if not np.isfinite([raw.data.min(initial=0), raw.data.max(initial=0)]).all():
        links, names = raw.tocoo(), ids or range(raw.shape[0])
        bad = ~np.isfinite(links.data)
        pairs = [(names[i], names[j]) for i, j in zip(links.row[bad], links.col[bad], strict=True)]
        raise InputError(
            f"The weights have missing or infinite values at {listing(pairs)}. "
            "Write 0 where there is no link."
        )
