"""What the public functions share: reading eigenvalues, and giving results."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.rationals import has_symbols
from exactsar.base.types import ArrayLike, Exact, Real
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import Found

if TYPE_CHECKING:
    import mpmath
    import sympy

# A polynomial in the entries of a larger matrix is too long to wait for.
_MOST_SYMBOLIC_ROWS = 4


def numbers(name: str, values: ArrayLike, *, symbols: bool, empty: bool = False) -> list[Exact]:
    """One number or a list of them, each exact, or an expression if `symbols` are allowed."""
    given = np.atleast_1d(elements(values))
    if given.ndim != 1 or not (given.size or empty):
        more = " For a symmetric matrix, give its eigenvalues." * (not empty)
        raise InputError(f"{name} must be a list of numbers, but has shape {given.shape}.{more}")

    def read(value: Real) -> Exact:
        return value if symbols and has_symbols(value) else exact_number(name, value)

    return list(map(read, given))


def is_symbolic_matrix(values: object) -> bool:
    given = elements(values)
    return given.ndim == 2 and len(given) == given.shape[1] and any(map(has_symbols, given.flat))


def of_entries(function: Callable[[list[Exact]], sympy.Expr], matrix: ArrayLike) -> sympy.Expr:
    """A symmetric polynomial in eigenvalues, in the entries: through the characteristic one."""
    import sympy

    A = sympy.Matrix(elements(matrix).tolist())
    if A.rows > _MOST_SYMBOLIC_ROWS:
        raise InputError(
            f"A matrix of symbols is limited to {_MOST_SYMBOLIC_ROWS} rows.",
            advice="Give its eigenvalues.",
        )
    roots, names = ([sympy.Dummy() for _ in range(A.rows)] for _ in "ab")
    value = sympy.symmetrize(function(roots), *roots, formal=True, symbols=names)[0]
    signed = zip(names, (-A).charpoly(sympy.Dummy()).all_coeffs()[1:], strict=True)
    return sympy.expand(value.xreplace(dict(signed)))


def result(compute: Callable[[], Found], digits: int | None, what: str) -> float | mpmath.mpf:
    digits = None if digits is None else balls.check_digits(digits)
    return balls.to_result(balls.enclose(compute, digits or balls.FLOAT_DIGITS, what).ball, digits)
