"""The algebra of block patterns, in time linear in n. It never needs their matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.types import Array
from exactsar.linalg import eigen
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.routes import Route
from exactsar.linalg.solve import Inverse, Lagging
from exactsar.linalg.spectrum import Spectrum
from exactsar.weights.links import require_listable
from exactsar.weights.patterns import Pattern

# A computed eigenvalue this near an exact one, as a share of the spectral radius, is that one.
_SAME = 1e-14
_BYTES_PER_LINK, _BYTES_PER_CORE_ENTRY = 36.0, 80.0


class BlockOperator(Operator):
    """W from patterns in numbers, and each unit's block unless the units come block after block.

    Blocks are numbered by pattern, then copy, then place in the pattern.
    """

    route = Route.STRUCTURED
    rounding = 0.0

    def __init__(self, patterns: tuple[Pattern, ...], membership: Array | None) -> None:
        self.patterns, self._membership = patterns, membership
        self.n = sum(pattern.units for pattern in patterns)
        self.block_count: int = sum(p.copies * len(p.sizes) for p in patterns)

    @property
    def is_groups(self) -> bool:
        """Whether each block is linked within itself, and to no other."""
        return not self.has_parts and all(len(pattern.sizes) == 1 for pattern in self.patterns)

    @cached_property
    def has_parts(self) -> bool:
        """Whether some block is cut into parts of several members."""
        return any(cell > 1 for pattern in self.patterns for cell in pattern.cells)

    def inverse(self, lam: float) -> Inverse:
        return _BlockInverse(self, lam)

    @cached_property
    def link_count(self) -> int:
        return sum(
            p.copies * p.sizes[i] * (p.sizes[j] - p.cell(i) * (i == j))
            for p in self.patterns
            for i, j in np.ndindex(len(p.sizes), len(p.sizes))
            if p.links[i][j] != 0
        )

    @cached_property
    def matrix(self) -> sp.csr_array:
        links = self.link_count
        affordable(
            _BYTES_PER_LINK * links,
            f"The matrix of this family, with {links:,} links,",
            "Pass the family itself: fits and laws do not need its matrix.",
        )
        matrix = sp.csr_array(self.indicators @ self.block_links @ self.indicators.T)
        unlinked = sp.diags_array(matrix.diagonal() * (self.block_cells > 0)[self.blocks])
        if self.has_parts:
            unlinked = unlinked @ self._in_parts @ self._in_parts.T
        matrix = sp.csr_array(matrix - unlinked)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def size(self, how: str) -> float:
        if how == "spectral":
            return self.spectrum.radius
        if how == "norm":
            within = [abs(float(value)) for p in self.patterns for value, _ in p.within()]
            between = [np.linalg.norm(p.orthonormal_quotient(), 2) for p in self.patterns]
            return float(max(within + between))
        rows = [p.quotient() for p in self.patterns]
        columns = [replace(p, links=tuple(zip(*p.links, strict=True))) for p in self.patterns]
        return min(
            max(
                float(np.abs(np.array(row, dtype=object)).sum())
                for quotient in quotients
                for row in quotient
            )
            for quotients in (rows, [p.quotient() for p in columns])
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        return _spectrum_of(self.patterns)

    @cached_property
    def block_sizes(self) -> Array:
        return self._by_block(p.sizes for p in self.patterns)

    def _by_block(self, rows: Iterable[Sequence[float]]) -> Array:
        """A value for each block, from those of each pattern's blocks."""
        require_listable(self.block_count, "blocks")
        pairs = zip(rows, self.patterns, strict=True)
        return np.concatenate([np.tile(row, p.copies) for row, p in pairs])

    @cached_property
    def block_cells(self) -> Array:
        """`Pattern.cell` of each block."""
        return self._by_block(p.cells or [1] * len(p.sizes) for p in self.patterns)

    @cached_property
    def block_parts(self) -> Array:
        return np.asarray(self.block_sizes // np.maximum(self.block_cells, 1))

    @cached_property
    def _in_parts(self) -> sp.csr_array:
        """The n × parts matrix of dummies. Blocks with parts come one after another."""
        require_listable(self.n)
        sizes = np.repeat(np.maximum(self.block_cells, 1), self.block_parts)
        columns = np.repeat(np.arange(len(sizes)), sizes)
        return sp.csr_array((np.ones(self.n), columns, np.arange(self.n + 1)))

    def part_means(self, values: Array) -> Array:
        """The mean over each unit's part, which without parts is the unit itself."""
        if not self.has_parts:
            return values
        totals = self._in_parts @ (self._in_parts.T @ values)
        return np.asarray((totals.T / np.maximum(self.block_cells, 1)[self.blocks]).T)

    @cached_property
    def _between_parts(self) -> Array:
        """For each block, minus the weight that a member would give to its own cell."""
        values = ([float(p.contrasts(i)[0][0]) for i in range(len(p.sizes))] for p in self.patterns)
        return self._by_block(values)

    @cached_property
    def blocks(self) -> Array:
        """Each unit's block."""
        if self._membership is not None:
            return self._membership
        require_listable(self.n)
        return np.repeat(np.arange(len(self.block_sizes)), self.block_sizes)

    @cached_property
    def indicators(self) -> sp.csr_array:
        """The n × blocks matrix of dummies."""
        blocks = self.blocks
        parts = (np.ones(self.n), blocks, np.arange(self.n + 1))
        return sp.csr_array(parts, shape=(self.n, len(self.block_sizes)))

    @cached_property
    def block_links(self) -> sp.csr_array:
        """The weight between members of any two blocks."""
        return self.repeated([np.array(p.links, dtype=float) for p in self.patterns])

    @cached_property
    def within_values(self) -> Array:
        """For each block, the eigenvalue of W on the contrasts between its members or parts."""
        return np.where(self.block_parts > 1, self._between_parts, 0)

    def repeated(self, matrices: list[Array]) -> sp.csr_array:
        """The block-diagonal matrix with each pattern's matrix once for each of its copies."""
        require_listable(self.block_count, "blocks")
        rows, columns, values, start = [], [], [], 0
        for pattern, matrix in zip(self.patterns, matrices, strict=True):
            i, j = matrix.nonzero()
            corners = start + len(matrix) * np.arange(pattern.copies)[:, None]
            rows.append((corners + i).ravel())
            columns.append((corners + j).ravel())
            values.append(np.tile(matrix[i, j], pattern.copies))
            start += len(matrix) * pattern.copies
        places = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_array((np.concatenate(values), places), shape=(start, start))

    def lag(self, values: Array, *, transposed: bool = False) -> Array:
        own = self._between_parts[self.blocks]
        links = self.block_links.T if transposed else self.block_links
        totals = links @ (self.indicators.T @ values)
        return np.asarray(totals[self.blocks] + (own * self.part_means(values).T).T)

    @cached_property
    def neighbour_counts(self) -> Array:
        linked = (self.block_links != 0).astype(np.int64)
        counts = linked @ self.block_sizes - linked.diagonal() * self.block_cells
        return np.asarray(counts[self.blocks])

    @cached_property
    def components(self) -> Array:
        count, labels = csgraph.connected_components(self.block_links, directed=False)
        # The members of a block with no link at all are each a component.
        loose = (np.bincount(labels)[labels] == 1) & (self.block_links.diagonal() == 0)
        if not np.any(loose & (self.block_sizes > 1)):
            return np.asarray(labels[self.blocks])
        numbers = np.where(loose[self.blocks], count + np.arange(self.n), labels[self.blocks])
        return np.unique(numbers, return_inverse=True)[1]

    @cached_property
    def connectivity(self) -> float:
        total = largest = 0.0
        for p in self.patterns:
            sums, links = (np.abs(np.array(m, dtype=float)) for m in (p.quotient(), p.links))
            # A unit's link to itself connects nothing.
            sums -= np.diag(links.diagonal() * [p.cell(i) == 0 for i in range(len(links))])
            total += p.copies * float(np.array(p.sizes) @ sums.sum(axis=1))
            largest = max(largest, links[sums > 0].max(initial=0))
        return total / largest / (self.n * (self.n - 1)) if largest else 0.0

    @cached_property
    def noise(self) -> sp.csr_array:
        """Empty, since a pattern's links are exact."""
        return sp.csr_array((self.n, self.n))

    def reduce(self, columns: Array, *, within_only: bool = False) -> Reduction:
        """Project the columns on each eigenspace, in time linear in n.

        `within_only` leaves out the block means, which absorbs an effect for each block.
        """
        patterns, width = self.patterns, columns.shape[1]
        spaces = self._within_spaces(columns)
        if within_only:
            return Reduction.from_eigenspaces(_spectrum_of(patterns, True), spaces, columns)
        rest, start = [], 0
        means = self.block_totals(columns)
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
                size = _BYTES_PER_CORE_ENTRY * (count * copies) ** 2
                affordable(size, "This pattern", "Use fewer copies.")
                rows = rows.reshape(copies * count, width)
                rest.append((np.kron(np.eye(copies), quotient), rows))
        return Reduction.from_eigenspaces(self.spectrum, spaces, columns, rest)

    def block_totals(self, columns: Array) -> Array:
        return np.asarray(self.indicators.T @ columns) if columns.shape[1] else columns

    def _within_spaces(self, columns: Array) -> list[tuple[float, int, Array]]:
        dimensions: Counter[float] = Counter()
        for pattern in self.patterns:
            for i in range(len(pattern.sizes)):
                value, count = pattern.contrasts(i)[0]
                dimensions[float(value)] += count * pattern.copies
        inside = self.n - sum(
            p.copies * p.parts(i) for p in self.patterns for i in range(len(p.sizes))
        )
        if columns.shape[1] == 0:
            spaces = [*dimensions.items(), (0.0, inside)]
            return [(value, count, columns[:0]) for value, count in spaces if count]
        means = self.block_totals(columns) / self.block_sizes[:, None]
        coarse = self.part_means(columns)
        values, kinds = np.unique(self._between_parts, return_inverse=True)
        # The narrowest integers get a radix sort.
        kinds = kinds.astype(np.min_scalar_type(len(values)))[self.blocks]
        members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        between = [
            (value, dimensions[value], coarse[units] - means[self.blocks[units]])
            for value, units in zip(values.tolist(), members, strict=True)
            if dimensions[value]
        ]
        return [*between, (0.0, inside, columns - coarse)] if inside else between


def _spectrum_of(patterns: tuple[Pattern, ...], within_only: bool = False) -> Spectrum:
    found = [pair for pattern in patterns for pair in pattern.within()]
    for pattern in () if within_only else patterns:
        if len(pattern.sizes) == 1:
            found.append((pattern.quotient()[0][0], pattern.copies))
        else:
            small = eigen.dense_spectrum(pattern.orthonormal_quotient())
            counts = (small.counts * pattern.copies).tolist()
            found += zip(small.values.tolist(), counts, strict=True)
    # Exact values come first, so that a computed twin joins them.
    rational = Counter[Fraction | complex]()
    for value, count in found:
        if isinstance(value, Fraction):
            rational[value] += count
    radius = max((abs(complex(value)) for value, _ in found), default=0.0)
    for value, count in found:
        if not isinstance(value, Fraction):
            near = (v for v in (*rational, 1, -1) if abs(v - complex(value)) <= _SAME * radius)
            rational[next(near, complex(value))] += count
    return Spectrum.of(rational)


class _BlockInverse(Inverse):
    """Block means follow the quotient matrix, and deviations from them are merely rescaled."""

    def __init__(self, family: BlockOperator, lam: float) -> None:
        self.family, self.n = family, family.n
        self._sizes, self._own = family.block_sizes, family.within_values
        self._within = 1 / (1 - lam * self._own)
        quotients = [np.array(p.quotient(), dtype=float) for p in family.patterns]
        inverses = [np.linalg.inv(np.eye(len(q)) - lam * q) for q in quotients]
        self._between = family.repeated(inverses)
        self._lagged = family.repeated([q @ v for q, v in zip(quotients, inverses, strict=True)])

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        blocks, sizes = self.family.blocks, self._sizes[:, None]
        columns = values.reshape(len(values), -1)
        totals = self.family.block_totals(columns)
        means = self._between.T @ totals / sizes if transposed else self._between @ (totals / sizes)
        coarse = self.family.part_means(columns)
        deviations = (coarse - (totals / sizes)[blocks]) * self._within[blocks, None]
        if self.family.has_parts:
            deviations += columns - coarse
        return np.asarray(means[blocks] + deviations).reshape(values.shape)

    def diagonal(self, right: Lagging | None = None) -> Array:
        if right not in (None, self.family):
            return super().diagonal(right)
        lagged = right is not None
        between = (self._lagged if lagged else self._between).diagonal()
        within = self._within * (self._own if lagged else 1)
        parts = self.family.block_parts
        traces = between + (parts - 1) * within + (0 if lagged else self._sizes - parts)
        return np.asarray(traces / self._sizes)[self.family.blocks]
