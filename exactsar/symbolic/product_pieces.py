"""The pieces of a product of two graphs: one for each pair of the factors' pieces."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import sympy
from sympy import Expr, ImmutableMatrix

from exactsar.base.errors import InputError
from exactsar.symbolic import structure
from exactsar.symbolic.algebra import tidy
from exactsar.symbolic.structure import Piece, row_sums, too_large
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links
from exactsar.weights.products import ProductLinks

MOST_PIECES = 100
MOST_SYMBOLIC_ROWS = 12


class Unscaled(NamedTuple):
    """A piece of the raw links. Each vector of its basis lies on units with one row sum."""

    piece: Piece
    row_sums: tuple[Expr, ...]


def pieces_of(weights: ProductLinks) -> list[Piece]:
    """The pieces of W before division by its divisor."""
    parts = unscaled(weights)
    if weights.scaling.symmetric:
        return [_row_standardised(part).made_symmetric(part.row_sums) for part in parts]
    return [_row_standardised(part) if weights.scaling.rows else part.piece for part in parts]


def unscaled(weights: Links) -> list[Unscaled]:
    if isinstance(weights, ProductLinks):
        first, second = unscaled(weights.first), unscaled(weights.second)
        too_large("in a product, the number of pieces", len(first) * len(second), MOST_PIECES)
        rows = max(a.piece.size for a in first) * max(b.piece.size for b in second)
        most = MOST_SYMBOLIC_ROWS if weights.symbols else structure.MOST_UNITS
        too_large("in a product, the number of rows of a piece", rows, most)
        return [_paired(a, b, weights.how) for a, b in itertools.product(first, second)]
    if not isinstance(weights, BlockLinks):
        if weights.symbols:
            raise InputError(
                f"A product with a {weights.describe()} can be derived only if its other factor "
                "is a cycle, circulant, path or lattice too. Give that size as a number."
            )
        piece = structure.whole(weights)
        return [Unscaled(piece, row_sums(piece.matrix))]
    structure.require_few_blocks(weights)
    found = []
    for pattern in weights.patterns:
        means = structure.pattern_pieces(pattern)[0]
        sums = row_sums(means.matrix)
        found.append(Unscaled(means, sums))
        for i, total in enumerate(sums):
            found += [Unscaled(piece, (total,)) for piece in structure.contrasts(pattern, i)]
    return found


def _paired(first: Unscaled, second: Unscaled, how: str) -> Unscaled:
    a, b, kron = first.piece, second.piece, sympy.kronecker_product
    pairs = list(itertools.product(first.row_sums, second.row_sums))
    if how == "kronecker":
        matrix, sums = kron(a.matrix, b.matrix), [s * t for s, t in pairs]
    else:
        matrix = kron(a.matrix, sympy.eye(b.size)) + kron(sympy.eye(a.size), b.matrix)
        sums = [s + t for s, t in pairs]
    gram = ImmutableMatrix(kron(a.gram, b.gram))
    piece = Piece(ImmutableMatrix(matrix), gram, a.copies * b.copies, a.within or b.within)
    return Unscaled(piece, tuple(sums))


def _row_standardised(part: Unscaled) -> Piece:
    rows = []
    for row, total in zip(part.piece.matrix.tolist(), part.row_sums, strict=True):
        if total == 0 and any(row):
            raise InputError(
                "A row of the product sums to zero, so it cannot be scaled to one. "
                'Use normalize="spectral" or "minmax".'
            )
        rows.append([entry and tidy(entry / total) for entry in row])
    return replace(part.piece, matrix=ImmutableMatrix(rows))
