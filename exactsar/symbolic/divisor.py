"""The exact number by which a normalisation divides W."""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, tidy
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.real_roots import Point, X, all_roots


def divisor(how: str, spectrum: ExactSpectrum) -> Point:
    """The spectral radius, the 2-norm or the minmax of weights not yet divided."""
    if how == "minmax":
        return Point.of(_minmax(spectrum), spectrum.domain)
    if how == "spectral" or all(piece.is_symmetric for piece in spectrum.pieces):
        return _radius(spectrum)
    squares = [replace(p, matrix=(p.adjoint * p.matrix).applyfunc(tidy)) for p in spectrum.pieces]
    square = _radius(replace(spectrum, pieces=squares, forms=()))
    return Point(sympy.sqrt(square.exact), sympy.sqrt(square.value))


def _radius(spectrum: ExactSpectrum) -> Point:
    domain = spectrum.domain
    points = [eigenvalue.point for eigenvalue in spectrum.eigenvalues if eigenvalue.point]
    moduli = [
        sympy.sqrt(real**2 + imaginary**2)
        for factor in spectrum.counts
        for real, imaginary in all_roots([domain.value(c) for c in coefficients_of(factor, X)])
    ]
    largest = Point(max(moduli), max(moduli))
    if not largest.value:
        raise InputError("All eigenvalues of W are zero, so there is no radius to divide by.")
    if not any(largest.meets(abs(point.value)) for point in points):
        raise InputError(
            "The spectral radius of these weights is that of a complex eigenvalue, which derive() "
            'cannot divide by. Use normalize="minmax" or None.'
        )
    top, bottom = points[-1], Point(-points[0].exact, -points[0].value)
    radius, other = (top, bottom) if largest.meets(top.value) else (bottom, top)
    # Without a negative link the largest eigenvalue is the radius, by Perron and Frobenius.
    links = (entry for piece in spectrum.pieces if not piece.within for entry in piece.matrix)
    if domain.symbols and any(link != 0 and domain.known_sign(link) < 1 for link in links):
        domain.order(other.exact, radius.exact)
    return radius


def _minmax(spectrum: ExactSpectrum) -> Expr:
    domain = spectrum.domain

    def row_sums(matrix: sympy.Matrix) -> list[Expr]:
        return [sum(domain.sign(entry) * entry for entry in row) for row in matrix.tolist()]

    whole = [piece for piece in spectrum.pieces if not piece.within]
    rows = domain.largest(
        total for piece in whole for total in row_sums(piece.on_dummies(piece.matrix))
    )
    columns = domain.largest(
        total for piece in whole for total in row_sums(piece.on_dummies(piece.adjoint))
    )
    return tidy(-domain.largest([-rows, -columns]))
