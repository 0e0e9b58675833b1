"""Families made of blocks whose members are alike. They never need their matrix."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.errors import InputError, listing
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Array, Exact
from exactsar.linalg import eigen
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum
from exactsar.weights.links import Weights


@dataclass(frozen=True)
class Pattern:
    """Unconnected `copies` of one arrangement of blocks.

    `links[i][j]` is the weight from a member of block i to each other member of block j. So W is
    −links[i][i] on the contrasts within block i, and the quotient matrix on the block means.
    Sizes are ints or sympy expressions; links are Fractions or sympy expressions.
    """

    sizes: tuple[Exact, ...]
    links: tuple[tuple[Exact, ...], ...]
    copies: Exact = 1

    def quotient(self) -> list[list[Exact]]:
        """The total weight from one member of block i to block j."""
        return [
            [link * (self.sizes[j] - int(i == j)) for j, link in enumerate(row)]
            for i, row in enumerate(self.links)
        ]

    def row_standardised(self) -> Pattern:
        links = []
        for row, totals in zip(self.links, self.quotient(), strict=True):
            total = sum(totals)
            if total == 0 and any(part != 0 for part in totals):
                raise InputError(
                    "A row of the pattern sums to zero, so it cannot be scaled to one. "
                    'Use normalize="spectral" or "minmax".'
                )
            links.append(tuple(link / total if total != 0 else Fraction(0) for link in row))
        return replace(self, links=tuple(links))

    def orthonormal_quotient(self) -> Array:
        """The quotient matrix in floats, acting on block indicators of unit length."""
        roots = np.sqrt(np.array(self.sizes, dtype=float))
        return roots[:, None] * np.array(self.quotient(), dtype=float) / roots

    def symbols(self) -> set[Any]:
        parts = [*self.sizes, self.copies, *(link for row in self.links for link in row)]
        return {symbol for part in parts if has_symbols(part) for symbol in part.free_symbols}


def refuse_symbols(symbols: set[Any]) -> None:
    if symbols:
        raise InputError(
            f"This family has the symbols {listing(sorted(symbols, key=str))}, but this needs "
            "numbers. Give whole numbers, or pass the family to derive()."
        )


class BlockFamily(Weights):
    """Weights stated as patterns of blocks.

    Blocks are numbered by pattern, then copy, then place in the pattern. `membership` gives each
    unit's block; without it, the units come block after block.
    """

    _STATE = ("_raw_patterns", "_membership", "_name", "_ids", "_scaling", "_id_column", "_notes")
    _raw_patterns: tuple[Pattern, ...]
    _membership: Array | None
    _name: str

    def __init__(self, name: str, patterns: list[Pattern], membership: Array | None = None) -> None:
        vars(self).update(_name=name, _raw_patterns=tuple(patterns), _membership=membership)

    @cached_property
    def n(self) -> int:
        return sum(pattern.copies * sum(pattern.sizes) for pattern in self._raw_patterns)

    def __repr__(self) -> str:
        return f"<Weights: {self._name}; {self.n} units; {self.scaling}>"

    @cached_property
    def _symbols(self) -> set[Any]:
        return set().union(*(pattern.symbols() for pattern in self._raw_patterns))

    @cached_property
    def _patterns(self) -> tuple[Pattern, ...]:
        """The exact structure, before division by `_scaling.divisor`."""
        if self._scaling.rows:
            return tuple(pattern.row_standardised() for pattern in self._raw_patterns)
        return self._raw_patterns

    @cached_property
    def _scaled(self) -> tuple[Pattern, ...]:
        """The structure in numbers, with all scaling done."""
        refuse_symbols(self._symbols)
        if not self._scaling.divisor:
            return self._patterns
        return tuple(
            replace(p, links=tuple(tuple(w / self._divisor for w in row) for row in p.links))
            for p in self._patterns
        )

    def _check_scaling(self) -> None:
        _ = self._patterns if self._symbols else self._scaled

    @property
    def _is_large_and_sparse(self) -> bool:
        return False

    @cached_property
    def _noise(self) -> sp.csr_array:
        """Empty, since a pattern's links are exact."""
        return sp.csr_array((self.n, self.n))

    @cached_property
    def _rounding(self) -> float:
        return 0.0

    def _size(self, how: str) -> float:
        if how == "spectral":
            return self._spectrum.radius
        if how == "norm":
            within = [abs(float(value)) for p in self._scaled for value, _ in _within(p)]
            between = [np.linalg.norm(p.orthonormal_quotient(), 2) for p in self._scaled]
            return float(max(within + between))
        rows = [p.quotient() for p in self._scaled]
        columns = [replace(p, links=tuple(zip(*p.links, strict=True))) for p in self._scaled]
        return min(
            max(float(sum(map(abs, row))) for quotient in quotients for row in quotient)
            for quotients in (rows, [p.quotient() for p in columns])
        )

    @cached_property
    def _spectrum(self) -> Spectrum:
        return _spectrum(self._scaled)

    @cached_property
    def _block_sizes(self) -> Array:
        return np.concatenate([np.tile(p.sizes, p.copies) for p in self._scaled])

    @cached_property
    def _blocks(self) -> Array:
        """Each unit's block."""
        if self._membership is not None:
            return self._membership
        return np.repeat(np.arange(len(self._block_sizes)), self._block_sizes)

    @cached_property
    def _indicators(self) -> sp.csr_array:
        """The n × blocks matrix of dummies."""
        parts = (np.ones(self.n), self._blocks, np.arange(self.n + 1))
        return sp.csr_array(parts, shape=(self.n, len(self._block_sizes)))

    @cached_property
    def _block_links(self) -> sp.csr_array:
        """The weight between members of any two blocks."""
        return self._repeated([np.array(p.links, dtype=float) for p in self._scaled])

    def _repeated(self, matrices: list[Array]) -> sp.csr_array:
        """The block-diagonal matrix with each pattern's matrix once for each of its copies."""
        rows, columns, values, start = [], [], [], 0
        for pattern, matrix in zip(self._raw_patterns, matrices, strict=True):
            i, j = matrix.nonzero()
            corners = start + len(matrix) * np.arange(pattern.copies)[:, None]
            rows.append((corners + i).ravel())
            columns.append((corners + j).ravel())
            values.append(np.tile(matrix[i, j], pattern.copies))
            start += len(matrix) * pattern.copies
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((np.concatenate(values), places), shape=(start, start))

    def _lag(self, values: Array, *, transposed: bool = False) -> Array:
        own = self._block_links.diagonal()[self._blocks]
        links = self._block_links.T if transposed else self._block_links
        totals = links @ (self._indicators.T @ values)
        return np.asarray(totals[self._blocks] - (own * values.T).T)

    @cached_property
    def _neighbour_counts(self) -> Array:
        linked = (self._block_links != 0).astype(np.int64)
        return np.asarray((linked @ self._block_sizes - linked.diagonal())[self._blocks])

    @cached_property
    def _components(self) -> Array:
        count, labels = csgraph.connected_components(self._block_links, directed=False)
        # The members of a block with no link at all are each a component.
        loose = (np.bincount(labels)[labels] == 1) & (self._block_links.diagonal() == 0)
        if not np.any(loose & (self._block_sizes > 1)):
            return np.asarray(labels[self._blocks])
        numbers = np.where(loose[self._blocks], count + np.arange(self.n), labels[self._blocks])
        return np.unique(numbers, return_inverse=True)[1]

    @cached_property
    def _connectivity(self) -> float:
        total = largest = 0.0
        for p in self._scaled:
            sums, links = (np.abs(np.array(m, dtype=float)) for m in (p.quotient(), p.links))
            total += p.copies * float(np.array(p.sizes) @ sums.sum(axis=1))
            largest = max(largest, links[sums > 0].max(initial=0))
        return total / largest / (self.n * (self.n - 1)) if largest else 0.0

    @cached_property
    def _raw(self) -> sp.csr_array:
        links = int(self._neighbour_counts.sum())
        affordable(
            36.0 * links,
            f"The matrix of this family, with {links:,} links,",
            "Pass the family itself: fits and laws do not need its matrix.",
        )
        between = self._repeated([np.array(p.links, dtype=float) for p in self._raw_patterns])
        matrix = sp.csr_array(self._indicators @ between @ self._indicators.T)
        matrix = sp.csr_array(matrix - sp.diags_array(matrix.diagonal()))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    @cached_property
    def _given(self) -> dict[tuple[int, int], Exact]:  # type: ignore[override]
        places = [
            (p, i) for p in self._raw_patterns for _ in range(p.copies) for i in range(len(p.sizes))
        ]
        entries = {}
        for row, column in zip(*(axis.tolist() for axis in self._raw.nonzero()), strict=True):
            (pattern, i), (_, j) = places[self._blocks[row]], places[self._blocks[column]]
            entries[row, column] = pattern.links[i][j]
        return entries

    @property
    def _is_groups(self) -> bool:
        return all(p.links == ((1,),) for p in self._raw_patterns)

    def _subset(self, keep: Array) -> Weights:
        if not self._is_groups:
            return super()._subset(keep)
        ids = tuple(self.ids[i] for i in keep)
        subset = groups_of(np.unique(self._blocks[keep], return_inverse=True)[1])
        return subset._replace(_ids=ids, _scaling=self._scaling, _notes=self._notes)

    def _reduce(self, columns: Array, *, within_only: bool = False) -> Reduction:
        """Project the columns on each eigenspace, in time linear in n.

        `within_only` leaves out the block means, which absorbs an effect for each block.
        """
        patterns, width = self._scaled, columns.shape[1]
        spaces = self._within_spaces(columns)
        if within_only:
            return Reduction.from_eigenspaces(_spectrum(patterns, True), spaces, columns)
        rest, start = [], 0
        means = self._block_totals(columns)
        for pattern in patterns:
            count, copies = len(pattern.sizes), pattern.copies
            quotient = pattern.orthonormal_quotient()
            rows: Array = np.empty((0, count, 0))
            if width:
                rows = means[start : start + count * copies].reshape(copies, count, width)
                rows = rows / np.sqrt(pattern.sizes)[:, None]
            start += count * copies
            if eigen.is_symmetric(quotient):
                values, vectors = np.linalg.eigh(quotient)
                rotated = vectors.T @ rows
                spaces += [(value, copies, rotated[:, i]) for i, value in enumerate(values)]
            else:
                affordable(80.0 * (count * copies) ** 2, "This pattern", "Use fewer copies.")
                rows = rows.reshape(copies * count, width)
                rest.append((np.kron(np.eye(copies), quotient), rows))
        return Reduction.from_eigenspaces(self._spectrum, spaces, columns, rest)

    def _block_totals(self, columns: Array) -> Array:
        return np.asarray(self._indicators.T @ columns) if columns.shape[1] else columns

    def _within_spaces(self, columns: Array) -> list[tuple[float, int, Array]]:
        dimensions: Counter[float] = Counter()
        for pattern in self._scaled:
            for value, count in _within(pattern):
                dimensions[float(value)] += count
        if columns.shape[1] == 0:
            return [(value, count, columns[:0]) for value, count in dimensions.items()]
        means = self._block_totals(columns) / self._block_sizes[:, None]
        values, kinds = np.unique(-self._block_links.diagonal(), return_inverse=True)
        # The narrowest integers get a radix sort.
        kinds = kinds.astype(np.min_scalar_type(len(values)))[self._blocks]
        members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        return [
            (value, dimensions[value], columns[units] - means[self._blocks[units]])
            for value, units in zip(values.tolist(), members, strict=True)
            if dimensions[value]
        ]


def groups_of(codes: Array) -> BlockFamily:
    """Unscaled groups, from each unit's group as a number from 0 up."""
    sizes = np.bincount(codes)
    blocks = np.empty_like(sizes)
    blocks[np.argsort(sizes, kind="stable")] = np.arange(len(sizes))
    distinct, counts = (part.tolist() for part in np.unique(sizes, return_counts=True))
    patterns = [
        Pattern((size,), ((Fraction(1),),), count)
        for size, count in zip(distinct, counts, strict=True)
    ]
    span = distinct[0] if len(distinct) == 1 else f"{distinct[0]} to {distinct[-1]}"
    return BlockFamily(f"{len(sizes):,} groups of {span}", patterns, blocks[codes])


def _within(pattern: Pattern) -> list[tuple[Exact, int]]:
    """The eigenvalues on the contrasts within blocks, with their multiplicities."""
    return [
        (-pattern.links[i][i], (size - 1) * pattern.copies)
        for i, size in enumerate(pattern.sizes)
        if size > 1
    ]


def _spectrum(patterns: tuple[Pattern, ...], within_only: bool = False) -> Spectrum:
    found = [pair for pattern in patterns for pair in _within(pattern)]
    for pattern in () if within_only else patterns:
        if len(pattern.sizes) == 1:
            found.append((pattern.quotient()[0][0], pattern.copies))
        else:
            small = eigen.dense_spectrum(pattern.orthonormal_quotient())
            counts = (small.counts * pattern.copies).tolist()
            found += zip(small.values.tolist(), counts, strict=True)
    # Exact values come first, so that a computed twin joins them.
    rational = Counter[Any]()
    for value, count in found:
        if isinstance(value, Fraction):
            rational[value] += count
    radius = max((abs(complex(value)) for value, _ in found), default=0.0)
    for value, count in found:
        if not isinstance(value, Fraction):
            near = (v for v in (*rational, 1, -1) if abs(v - complex(value)) <= 1e-14 * radius)
            rational[next(near, complex(value))] += count
    return Spectrum.of(rational)
