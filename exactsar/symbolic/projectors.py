"""The projector on each eigenspace along the others, as a polynomial in W."""

from __future__ import annotations

import itertools

import sympy
from sympy import Expr, Matrix, MatrixExpr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, is_rational, polynomial_of, product, tidy
from exactsar.symbolic.exact_spectrum import Eigenvalue, ExactSpectrum
from exactsar.symbolic.real_roots import X
from exactsar.symbolic.structure import Piece, over_one_field, pieces_of, too_large
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links
from exactsar.weights.patterns import Pattern

# Each projector is a dense matrix of algebraic numbers.
MOST_PROJECTED_UNITS = 32


def projectors(spectrum: ExactSpectrum, weights: Links) -> dict[Expr, MatrixExpr]:
    if not isinstance(weights, BlockLinks):
        if weights.symbols:
            raise InputError(
                "The projectors of this product need numbers. Give them with d.subs()."
            )
        too_large("for projectors, the number of units", weights.n, MOST_PROJECTED_UNITS)
        (piece,) = pieces_of(weights)
        return {e.exact: _of_piece(spectrum, piece, e) for e in spectrum.eigenvalues}
    found, means = {}, [piece for piece in spectrum.pieces if not piece.within]
    for eigenvalue in spectrum.eigenvalues:
        parts = [
            _of_pattern(spectrum, pattern, piece, eigenvalue)
            for pattern, piece in zip(weights.patterns, means, strict=True)
        ]
        found[eigenvalue.exact] = parts[0] if len(parts) == 1 else sympy.BlockDiagMatrix(*parts)
    return found


def _of_piece(spectrum: ExactSpectrum, piece: Piece, eigenvalue: Eigenvalue) -> MatrixExpr:
    """The projector h(W)/h(ω), where h is the minimal polynomial without its root ω."""
    present = spectrum.factor_counts([piece])
    if eigenvalue.factor not in present:
        return sympy.ImmutableMatrix.zeros(piece.size)
    raw = eigenvalue.point.exact if eigenvalue.point else eigenvalue.exact * spectrum.scale.exact
    omega = raw if is_rational(raw) else sympy.Dummy()
    minimal = coefficients_of(product([(factor, 1) for factor in present]), X)
    (matrix,) = over_one_field(piece.matrix)
    powers = [(matrix**k).to_Matrix() for k in range(len(minimal) - 1, -1, -1)]
    if any(tidy(entry) != 0 for entry in _combination(minimal, powers)):
        raise InputError(
            "W is not diagonalisable, so its eigenspaces do not fill the space and have no "
            "projectors. The other results do not need them."
        )
    lowered = [polynomial_of(minimal[: k + 1], omega) for k in range(len(minimal) - 1)]
    result = _combination(lowered, powers[1:]) / polynomial_of(lowered, omega)
    return piece.on_dummies(sympy.ImmutableMatrix(result.applyfunc(tidy).xreplace({omega: raw})))


def _combination(shares: list[Expr], matrices: list[Matrix]) -> Matrix:
    parts = [share * matrix for share, matrix in zip(shares, matrices, strict=True)]
    return sum(parts[1:], parts[0])


def _of_pattern(
    spectrum: ExactSpectrum, pattern: Pattern, piece: Piece, eigenvalue: Eigenvalue
) -> MatrixExpr:
    """The small projector on the block means, spread over the members, plus the contrasts."""
    sizes, means = pattern.sizes, _of_piece(spectrum, piece, eigenvalue)
    rows = []
    for i, height in enumerate(sizes):
        row = [tidy(means[i, j] / w) * sympy.OneMatrix(height, w) for j, w in enumerate(sizes)]
        for contrast, projector in _contrasts(pattern, i):
            if eigenvalue.factor in spectrum.factor_counts([contrast]):
                row[i] += projector
        rows.append(row)
    one = rows[0][0] if len(sizes) == 1 else sympy.BlockMatrix(rows)
    return repeated(one, pattern.copies)


def repeated(one: MatrixExpr, copies: Expr) -> MatrixExpr:
    """The matrix, so many times down the diagonal."""
    if copies == 1:
        return one
    if one.is_ZeroMatrix:
        return sympy.ZeroMatrix(*(copies * side for side in one.shape))
    return sympy.KroneckerProduct(sympy.Identity(copies), one)


def _contrasts(pattern: Pattern, i: int) -> list[tuple[Piece, MatrixExpr]]:
    """Each space of contrasts within block i, with its projector."""
    size, spaces = pattern.sizes[i], pattern.contrasts(i)
    # Projectors on the vectors that are constant on the block, on its cells, and on each member.
    nested = [sympy.OneMatrix(size, size) / size, sympy.Identity(size)]
    if len(spaces) == 2:
        cell, parts = pattern.cell(i), tidy(pattern.parts(i))
        nested.insert(
            1, sympy.KroneckerProduct(sympy.Identity(parts), sympy.OneMatrix(cell, cell) / cell)
        )
    return [
        (Piece.scalar(tidy(value), sympy.S.One), fine - coarse)
        for (value, count), (coarse, fine) in zip(spaces, itertools.pairwise(nested), strict=True)
        if tidy(count) != 0
    ]
