"""W and X in exact arithmetic, cut into the smallest pieces that do not interact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from flint import fmpq, fmpq_mat
from scipy.sparse import csgraph

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.rationals import exact
from exactsar.base.types import Array, ArrayLike, Exact
from exactsar.quadform.precise.ball_law import elements
from exactsar.quadform.precise.balls import rational
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.links import Links
from exactsar.weights.patterns import Pattern

# The most rows in one piece. Its characteristic polynomial is found and factored exactly.
MOST_ROWS = 250
# A cycle with no regressors has known eigenvalues, and needs no piece.
MOST_IN_CYCLE = 2000


@dataclass(frozen=True, eq=False)
class Piece:
    """`copies` of a rational matrix W, in an orthogonal basis with squared lengths `metric`.

    X holds the regressors' coordinates. Unless they fill whole pieces, one piece with one copy
    has them all.
    """

    W: fmpq_mat
    metric: Sequence[fmpq]
    copies: int = 1
    # None if no regressor reaches the piece.
    X: fmpq_mat = None
    # Whether the errors are. If not, the piece is all of W, in the units' own coordinates.
    is_spherical: bool = True

    @property
    def size(self) -> int:
        return len(self.metric)

    def lowered(self, matrix: fmpq_mat) -> fmpq_mat:
        """The metric times a matrix, which is symmetric if the matrix is self-adjoint."""
        rows = zip(self.metric, matrix.tolist(), strict=True)
        return fmpq_mat([[length * entry for entry in row] for length, row in rows])

    def fitted(self, columns: fmpq_mat) -> fmpq_mat:
        """The coefficients of the columns' projections on X."""
        dual = self.adjoint(self.X)
        return (dual * self.X).solve(dual * columns)

    @cached_property
    def residual(self) -> fmpq_mat:
        """M, which projects on the complement of X."""
        unit = fmpq_mat(np.eye(self.size, dtype=int).tolist())
        return unit if self.X is None else unit - self.X * self.fitted(unit)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether MW is symmetric, so that eigenvalues alone give the law (Proposition 3)."""
        lowered = self.lowered(self.residual * self.W)
        return self.is_spherical and bool(lowered == lowered.transpose())

    @cached_property
    def nullity(self) -> int:
        """The dimension of the part of col(X) whose lag is in col(X). The form is zero on it."""
        if self.X is None:
            return 0
        return int(self.X.ncols() - (self.residual * (self.W * self.X)).rank())

    @property
    def nullity_without_trace(self) -> int:
        """The same where ḡ is zero for every z. The form then vanishes where MW and W'M both do."""
        lagged = self.residual * self.W
        stacked = lagged.tolist() + self.lowered(lagged).transpose().tolist()
        return int(self.size - fmpq_mat(stacked).rank())

    @property
    def is_invariant(self) -> bool:
        return self.X is None or self.nullity == self.X.ncols()

    def adjoint(self, matrix: fmpq_mat) -> fmpq_mat:
        """The rows that take inner products with these columns."""
        return self.lowered(matrix).transpose()

    @cached_property
    def held(self) -> Held:
        inside: Piece | None = None if self.X is None else self
        while inside and not inside.is_invariant:
            kept = _null_space(inside.residual * (self.W * inside.X))
            inside = replace(self, X=inside.X * kept) if kept.ncols() else None
        if inside is None:
            return Held(None, self.X, self.W)
        rest = _null_space(self.adjoint(inside.X) * self.X)
        columns = self.X * rest if rest.ncols() else None
        return Held(inside.fitted(self.W * inside.X), columns, inside.residual * self.W)

    def is_bipartite(self) -> bool:
        links = sp.csr_array(np.array(self.W.tolist(), dtype=object) != 0)
        cover = sp.block_array([[None, links], [links, None]])
        parts = [csgraph.connected_components(g, directed=False)[0] for g in (links, cover)]
        return bool(parts[1] == 2 * parts[0])


class Held(NamedTuple):
    """col(X), split into the largest subspace that W maps into itself, and the rest."""

    # W on that subspace, and columns that span the rest. None stands for no dimensions.
    invariant: fmpq_mat
    rest: fmpq_mat
    # W, followed by the projection off that subspace.
    W: fmpq_mat


def _null_space(matrix: fmpq_mat) -> fmpq_mat:
    basis, count = matrix.numer_denom()[0].nullspace()
    return fmpq_mat(basis.nrows(), count, [v for row in basis.tolist() for v in row[:count]])


class _Space(NamedTuple):
    """A piece with all its copies, and the inner products over the copies of X's coordinates."""

    piece: Piece
    gram: Array


def pieces_of(weights: Links, X: ArrayLike | None) -> list[Piece]:
    """The pieces, before division by the weights' divisor."""
    if _is_plain_cycle(weights, X):
        return []
    if isinstance(weights, BlockLinks):
        if isinstance(X, str):
            return [piece for pattern in weights.patterns for piece in _with_effects(pattern)]
        return _family_pieces(weights, *_whole_columns(X, weights.n))
    if np.size(X if X is not None else ()):
        return [replace(whole_piece(weights, X), is_spherical=True)]
    labels = csgraph.connected_components(weights.raw, directed=False)[1]
    _require_small(int(np.bincount(labels).max()))
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    places = {unit: place for units in members for place, unit in enumerate(units.tolist())}
    matrices = [fmpq_mat(len(units), len(units)) for units in members]
    for (i, j), value in weights.exact_entries().items():
        matrices[labels[i]][places[i], places[j]] = _entry("A weight", value)
    return [Piece(W, [fmpq(1)] * W.nrows()) for W in matrices]


def whole_piece(weights: Links, X: ArrayLike | None) -> Piece:
    """All of W in the units' own coordinates, for errors that cannot be rotated."""
    _require_small(weights.n)
    W = fmpq_mat(weights.n, weights.n)
    for (i, j), value in weights.exact_entries().items():
        W[i, j] = _entry("A weight", value)
    columns, scales = _whole_columns(X, weights.n)
    regressors = _matrix(columns * scales) if columns.size else None
    return Piece(W, [fmpq(1)] * weights.n, 1, regressors, is_spherical=False)


def require_tractable(weights: Links, X: ArrayLike | None) -> None:
    """Refuse a large matrix before anything is computed from it."""
    if isinstance(weights, BlockLinks) or weights.n <= MOST_ROWS or _is_plain_cycle(weights, X):
        return
    if X is not None or weights.n > 4 * MOST_ROWS:
        _require_small(weights.n)
    _require_small(np.bincount(csgraph.connected_components(weights.raw, False)[1]).max())


def _is_plain_cycle(weights: Links, X: ArrayLike | None) -> bool:
    is_cycle = isinstance(weights, LatticeLinks) and weights.family == "cycle"
    return is_cycle and X is None and weights.n <= MOST_IN_CYCLE


def _require_small(rows: int) -> None:
    if rows > MOST_ROWS:
        raise PrecisionError(
            f"This model needs exact algebra on a matrix of {rows:,} rows, over the limit of "
            f'{MOST_ROWS}. Use a block family such as groups(), or method="contour" without '
            "digits, which gives ten digits."
        )


def _entry(name: str, value: Exact) -> fmpq:
    number = exact(name, value)
    if not isinstance(number, Fraction):
        raise InputError(
            f"{name} is {value}, but digits need rational entries in W and X. Give a fraction or "
            "a decimal. For W over its spectral radius, use normalize()."
        )
    return rational(number)


def _matrix(rows: Array | Sequence[Sequence[Exact]]) -> fmpq_mat:
    return fmpq_mat([[_entry("A weight", entry) for entry in row] for row in rows])


def given_columns(X: object, n: int) -> list[Array]:
    """The columns of X with the caller's own numbers. Those of a frame each keep their type."""
    if hasattr(X, "columns") and hasattr(X, "items"):
        return [elements(column) for _, column in X.items()]
    return list(elements(X.toarray() if hasattr(X, "toarray") else X).reshape(n, -1).T)


def _whole_columns(X: ArrayLike | None, n: int) -> tuple[Array, Array]:
    """X as Python integers, and the fraction that one unit stands for in each column."""
    if X is None:
        return np.empty((n, 0), dtype=object), np.empty(0, dtype=object)
    given = given_columns(X, n)
    columns, scales = np.empty((n, len(given)), dtype=object), []
    for j, column in enumerate(given):
        places: slice | Array = slice(None)
        if column.dtype != object:
            column, places = np.unique(column, return_inverse=True)
        values = [_entry("A regressor", int(v) if isinstance(v, np.bool_) else v) for v in column]
        common = math.lcm(*{int(value.q) for value in values})
        columns[:, j] = np.array([int(value * common) for value in values], dtype=object)[places]
        scales.append(Fraction(1, common))
    return columns, np.array(scales, dtype=object)


def _with_effects(pattern: Pattern) -> Iterator[Piece]:
    """The contrasts within blocks, then the block means, which an effect for each block fills."""
    *within, means = (space.piece for space in _pattern_spaces(pattern, None))
    yield from within
    yield replace(means, X=fmpq_mat(np.eye(means.size, dtype=int).tolist()))


def _family_pieces(family: BlockLinks, columns: Array, scales: Array) -> list[Piece]:
    """Only as many copies of each pattern as the regressors reach go into the core."""
    pieces, core = [], []
    for piece, gram in _pooled(_spaces(family, columns)):
        used = list(_orthogonal_rows(gram))
        for length, row in used:
            metric = [rational(length) * value for value in piece.metric]
            core.append(Piece(piece.W, metric, 1, row.reshape(piece.size, -1) * scales))
        if piece.copies > len(used):
            pieces.append(Piece(piece.W, piece.metric, piece.copies - len(used)))
    _require_small(max(sum(p.size for p in core), *(p.size for p in pieces), 0))
    return [*pieces, _joined(core)] if core else pieces


def _spaces(family: BlockLinks, columns: Array) -> Iterator[_Space]:
    """For each pattern, the contrasts within each of its blocks, and then the block means."""
    width = columns.shape[1]
    if width:
        columns = columns[np.argsort(family.operator.blocks, kind="stable")]
    start = 0
    for pattern in family.patterns:
        stop = start + pattern.copies * sum(pattern.sizes)
        yield from _pattern_spaces(pattern, columns[start:stop] if width else None)
        start = stop


def _pattern_spaces(pattern: Pattern, columns: Array | None) -> Iterator[_Space]:
    copies, sizes = pattern.copies, pattern.sizes
    if columns is None:
        parts = [np.empty((0, 1, 0), dtype=object)] * len(sizes)
    else:
        parts = np.split(columns.reshape(copies, sum(sizes), -1), np.cumsum(sizes)[:-1], axis=1)
    totals = [part.sum(axis=1) for part in parts]
    for i, (size, part) in enumerate(zip(sizes, parts, strict=True)):
        # Inner products of the means over the block, over each of its cells, and over one member.
        spaces = pattern.contrasts(i)
        spans = (size, pattern.cell(i), 1) if len(spaces) == 2 else (size, 1)
        grams = [_gram_of_means(part, span) for span in spans]
        for (value, count), (coarse, fine) in zip(spaces, pairwise(grams), strict=True):
            if count:
                yield _Space(Piece(_matrix([[value]]), [fmpq(1)], count * copies), fine - coarse)
    stacked = np.hstack(totals)
    shares = np.repeat([Fraction(1, size) for size in sizes], totals[0].shape[1])
    piece = Piece(_matrix(pattern.quotient()), [fmpq(size) for size in sizes], copies)
    yield _Space(piece, stacked.T @ stacked * np.outer(shares, shares))


def _gram_of_means(block: Array, span: int) -> Array:
    """X'PX for a block's rows in each copy, where P averages over runs of `span` members."""
    copies, size, width = block.shape
    sums = block.reshape(copies * size // span, span, width).sum(axis=1)
    return np.asarray(sums.T @ sums * Fraction(1, span))


def _pooled(spaces: Iterator[_Space]) -> list[_Space]:
    """The spaces, with all those on which W is one and the same number joined."""
    scalars: dict[fmpq, _Space] = {}
    others = []
    for piece, gram in spaces:
        if piece.size > 1:
            others.append(_Space(piece, gram))
            continue
        copies, gram = piece.copies, gram * int(piece.metric[0])
        if before := scalars.get(piece.W[0, 0]):
            copies, gram = copies + before.piece.copies, gram + before.gram
        scalars[piece.W[0, 0]] = _Space(Piece(piece.W, [fmpq(1)], copies), gram)
    return [*scalars.values(), *others]


def _orthogonal_rows(gram: Array) -> Iterator[tuple[Fraction, Array]]:
    """Pairs with gram = Σ length·row'row, as few as its rank: an exact LDL' factorisation."""
    for i in range(len(gram)):
        if length := Fraction(gram[i, i]):
            row = gram[i] / length
            gram = gram - np.outer(row, gram[i])
            yield length, row


def _joined(blocks: list[Piece]) -> Piece:
    metric = [value for block in blocks for value in block.metric]
    W, start = fmpq_mat(len(metric), len(metric)), 0
    for block in blocks:
        for i, j in np.ndindex(block.size, block.size):
            W[start + i, start + j] = block.W[i, j]
        start += block.size
    return Piece(W, metric, 1, _matrix(np.vstack([block.X for block in blocks])))
