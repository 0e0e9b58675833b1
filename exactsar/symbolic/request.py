"""From what a user passes to an exact spectrum."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.base.rationals import exact, has_symbols
from exactsar.symbolic import divisor, product_pieces, structure, waves
from exactsar.symbolic.algebra import resultant
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.real_roots import X
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.links import Links
from exactsar.weights.patterns import Pattern
from exactsar.weights.products import ProductLinks


def exact_weights(family: WeightsLike) -> Links:
    """Weights whose entries are known exactly."""
    if has_symbols(family) and hasattr(family, "tolist"):
        return _with_symbols(family.tolist())
    weights = as_links(family)
    if isinstance(family, list | tuple | np.ndarray | sympy.MatrixBase):
        # Among exact entries, a float would otherwise pass as the decimal it prints as.
        structure.too_large("the number of units", weights.n, structure.MOST_UNITS)
        structure.require_exact("weights", family.tolist() if hasattr(family, "tolist") else family)
    return weights


def _with_symbols(rows: list[list[Expr]]) -> Links:
    """A matrix with symbols, as a pattern whose blocks have one member each."""
    if any(len(row) != len(rows) or row[i] != 0 for i, row in enumerate(rows)):
        raise InputError("A matrix with symbols must be square, with zeros on its diagonal.")
    links = tuple(tuple(exact("A weight", entry) for entry in row) for row in rows)
    structure.require_exact("weights", rows)
    return BlockLinks("a matrix with symbols", (Pattern((1,) * len(rows), links),))


def free_names(names: str, taken: Collection[Expr], **assumptions: bool) -> list[Expr]:
    """Symbols with these names, or with a suffix where the user has taken a name."""
    used, symbols = {str(symbol) for symbol in taken}, []
    for name in names.split():
        while name in used:
            name += "_0"
        symbols.append(sympy.Symbol(name, **assumptions))
    return symbols


def spectrum_of(
    weights: Links, symbols: set[Expr], z: Expr, lam: Expr, periods: Expr | None
) -> ExactSpectrum | waves.IndexedSpectrum:
    domain, copies = structure.domain_of(weights, symbols, periods), periods or sympy.S.One
    if waves.is_grid(weights) and weights.symbols:
        names = free_names("k l i j", symbols, integer=True)
        return waves.IndexedSpectrum(weights, domain, z, lam, names, copies)
    pieces = [piece.times(copies) for piece in pieces_of(weights)]
    spectrum = ExactSpectrum(pieces, domain, z, lam, waves.forms_of(weights))
    if weights.symbols and not _is_undirected(weights, domain):
        # Eigenvalues could turn complex, which they do only where a discriminant changes sign.
        for factor in spectrum.counts:
            domain.sign(resultant(factor, factor.diff(X), X))
    how = weights.scaling.divisor
    return replace(spectrum, scale=divisor.divisor(how, spectrum)) if how else spectrum


def pieces_of(weights: Links) -> list[structure.Piece]:
    if isinstance(weights, ProductLinks):
        return product_pieces.pieces_of(weights)
    return structure.pieces_of(weights)


def _is_undirected(weights: Links, domain: Domain) -> bool:
    """Whether W is similar to a symmetric matrix, by its construction."""
    is_by_sums = weights.scaling.rows or weights.scaling.symmetric
    if not isinstance(weights, BlockLinks):
        parts = product_pieces.unscaled(weights)
        positive = all(domain.known_sign(total) > 0 for part in parts for total in part.row_sums)
        return all(p.piece.is_symmetric for p in parts) and (positive or not is_by_sums)
    tables = [sympy.Matrix(pattern.links) for pattern in weights.raw_patterns]
    positive = all(link == 0 or domain.known_sign(link) > 0 for table in tables for link in table)
    if positive and all(table.rows <= 2 for table in tables):
        return True
    return all(table == table.T for table in tables) and (positive or not is_by_sums)
