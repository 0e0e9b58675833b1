"""The zonal polynomial of any partition, and the hypergeometric functions of a matrix."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Array, ArrayLike, Exact
from exactsar.quadform.precise.ball_law import elements
from exactsar.quadform.precise.balls import Found, ball, total
from exactsar.zonal.arguments import is_symbolic_matrix, numbers, of_entries, result
from exactsar.zonal.jack import Number, Partitions
from exactsar.zonal.series import Series, or_exactly, tables

if TYPE_CHECKING:
    import mpmath
    import sympy

# With more monomials than this, sympy's polynomials grow too long to wait for.
_MOST_MONOMIALS = 20_000


def partition(
    kappa: Sequence[int], eigenvalues: ArrayLike, digits: int | None = None
) -> float | mpmath.mpf | sympy.Expr:
    """The zonal polynomial C_κ(A), scaled so that those of all partitions of k sum to (tr A)^k.

    Parameters
    ----------
    kappa : sequence of int
        The parts, from the largest down.
    eigenvalues : array_like
        All those of A, with repeats. They may hold symbols, or be a square matrix that does.
    digits : int, optional
        Give an mpmath number with this many proved digits.

    Returns
    -------
    float, mpmath number or sympy expression
        Zero if κ has more parts than A has rows.

    Examples
    --------
    >>> partition([2, 1], [1, 2, 3])
    136.8
    >>> import sympy
    >>> partition([1, 1], sympy.symbols("a b"))
    4*a*b/3
    """
    if is_symbolic_matrix(eigenvalues):
        return of_entries(lambda roots: partition(kappa, roots), eigenvalues)
    given = [whole_number("kappa", part, 0) for part in np.atleast_1d(elements(kappa))]
    if given != sorted(given, reverse=True):
        raise InputError(
            f"kappa={given} is not a partition, as its parts rise.",
            advice=f"Give {sorted(given, reverse=True)}.",
        )
    parts, x = [part for part in given if part], numbers("eigenvalues", eigenvalues, symbols=True)
    k, is_symbolic, x = sum(parts), any(map(has_symbols, x)), [value for value in x if value != 0]
    if not parts or len(parts) > len(x):
        if is_symbolic:
            import sympy

            return sympy.Integer(not parts)
        return result(lambda: Found(arb(not parts)), digits, "The zonal polynomial")
    # Of all that fit inside κ, it is the longest and the last.
    if is_symbolic:
        return (_in_symbols(parts, k, x)[1][-1] * math.factorial(k)).as_expr()

    def value(number: Number) -> Any:
        zonal = tables(parts, k, len(x), number)[1]
        return zonal.over_factorials(list(map(number, x)))[-1] * math.factorial(k)

    return result(lambda: Found(or_exactly(value(ball), x, value)), digits, "The zonal polynomial")


def hyper(
    a: ArrayLike,
    b: ArrayLike,
    eigenvalues: ArrayLike,
    digits: int | None = None,
    *,
    order: int | None = None,
) -> float | mpmath.mpf | sympy.Expr:
    """pFq(a; b; A) = Σ (a₁)_κ ⋯ (a_p)_κ / ((b₁)_κ ⋯ (b_q)_κ) · C_κ(A)/k!, over all partitions κ.

    k is the sum of κ's parts. The series is summed until a bound on the rest is small enough. One
    that diverges is an `InputError`, and one that is too long a `PrecisionError` with its size.

    Parameters
    ----------
    a, b : sequence of numbers
        The upper and the lower parameters. Either may be empty.
    eigenvalues : array_like
        All those of the real symmetric matrix A, with repeats.
    digits : int, optional
        Give an mpmath number with this many proved digits. A float has a relative error of 1e-11.
    order : int, optional
        Sum only the partitions of at most this number. Symbols need it, unless the series ends.

    Returns
    -------
    float, mpmath number or sympy expression
        The sum, or with `order` the partial sum.

    Examples
    --------
    >>> print(f"{hyper([2], [3], [0.5, -1, 2]):.9f}")
    3.169462160
    >>> import sympy
    >>> c, x, y = sympy.symbols("c x y")
    >>> hyper([], [c], [x, y], order=1)
    1 + (x + y)/c
    """
    if is_symbolic_matrix(eigenvalues):
        return of_entries(lambda roots: hyper(a, b, roots, order=order), eigenvalues)
    upper, lower = (numbers(*named, symbols=True, empty=True) for named in (("a", a), ("b", b)))
    x = numbers("eigenvalues", eigenvalues, symbols=True)
    most = None if order is None else whole_number("order", order, 0)
    is_symbolic = any(map(has_symbols, upper + lower + x))
    series = Series(upper, lower, [value for value in x if value != 0], most)
    if is_symbolic:
        return _symbolic_sum(series)
    if not series.order:
        return result(lambda: Found(arb(1)), digits, "The series")
    series.require_convergent()
    exponent: Exact = Fraction(0)
    x = list(series.x)
    if math.isinf(series.order) and len(series.caps) == len(x):
        above, below = Counter(upper), Counter(lower)
        upper, lower = [*(above - below).elements()], [*(below - above).elements()]
        if not lower:
            return result(lambda: Found(_closed_form(upper, x)), digits, "The series")
        if len(upper) == len(lower) == 1 and sum(x) < 0 and lower[0] > (len(x) - 1) / 2:
            # Kummer's transformation, after which the terms cancel less.
            upper, x, exponent = [lower[0] - upper[0]], [-value for value in x], sum(x, exponent)
        series = Series(upper, lower, x, None)
    value = None if digits is not None or not series.order else series.in_floats()

    def compute() -> Found:
        found = series.in_balls() if value is None and series.order else arb(value or 1)
        return Found(found * ball(exponent).exp())

    return result(compute, digits, "The series")


def _closed_form(upper: list[Exact], x: list[Exact]) -> arb:
    """₀F₀ is exp(tr A), and ₁F₀ is det(I − A)^(−a)."""
    if not upper:
        return ball(sum(x)).exp()
    return (-ball(upper[0]) * total(ball(1 - value).log() for value in x)).exp()


def _in_symbols(
    caps: Sequence[float], order: float, x: Sequence[Exact]
) -> tuple[Partitions, Array]:
    """Each C_κ/|κ|! as a polynomial in whatever the eigenvalues are made of."""
    import sympy

    ring, values = sympy.sring([sympy.sympify(value) for value in x], field=True)
    if math.comb(int(order) + max(ring.ngens, 1) - 1, int(order)) > _MOST_MONOMIALS:
        raise InputError(
            f"With symbols a polynomial is limited to {_MOST_MONOMIALS:,} terms.",
            advice="Give numbers, or a lower order.",
        )

    def number(value: Exact) -> Any:
        return ring.domain.from_sympy(sympy.sympify(value))

    partitions, zonal = tables(caps, order, len(x), number, symbolic=True)
    return partitions, zonal.over_factorials(values)


def _symbolic_sum(series: Series) -> sympy.Expr:
    import sympy

    if math.isinf(series.order):
        raise InputError(
            "With symbols the series has no end.", advice="Say where to stop, as in order=3."
        )
    if not series.order:
        return sympy.Integer(1)
    partitions, values = _in_symbols(series.caps, series.order, series.x)
    terms = []
    for kappa, value in zip(partitions.parts.tolist(), values, strict=True):
        cells = ((row, column) for row, part in enumerate(kappa) for column in range(part))
        factors = (sympy.sympify(series.factor(*cell)) for cell in cells)
        terms.append(sympy.Mul(*factors, value.as_expr()))
    return sympy.Add(*terms)
