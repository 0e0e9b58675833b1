"""The zonal polynomials of one-part partitions, and the series that hold no others."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb

from exactsar.base.checks import whole_number
from exactsar.base.docstrings import documented, documented_with
from exactsar.base.errors import InputError
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Array, ArrayLike, Exact, Real
from exactsar.quadform.precise import balls, series
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import Found, afford, ball, rational, work
from exactsar.quadform.precise.form import Term
from exactsar.zonal.arguments import is_symbolic_matrix, numbers, of_entries, result

if TYPE_CHECKING:
    import mpmath
    import sympy

# Beyond these, sympy's polynomials and exact fractions grow too long to wait for.
_MOST_SYMBOLIC_ORDER, _MOST_SYMBOLIC_TERMS, _MOST_EXACT_ORDER = 30, 20_000, 2000
_FEWER = "Ask for fewer terms or fewer digits."


@documented
def polynomial(
    order: int, eigenvalues: ArrayLike, multiplicities: ArrayLike = 1, *, digits: int | None = None
) -> float | mpmath.mpf | sympy.Expr:
    """C_k(A), the zonal polynomial of the one-part partition (k), scaled so that C_1 = tr A.

    The cost is the order times the number of eigenvalues given, whatever their multiplicities.

    Parameters
    ----------
    order : int
        The degree k, from 0 up.
    eigenvalues : array_like
        Those of the symmetric matrix A.
    multiplicities : int or array_like
        How often each occurs: one number, or one for each.
    digits

    Returns
    -------
    float or sympy expression
        C_k(A).

    Examples
    --------
    C_2 is ((tr A)² + 2 tr A²)/3:

    >>> polynomial(2, [1, 2], [3, 1])
    13.0

    Eigenvalues that hold sympy symbols, or a square matrix that does, give a sympy polynomial:

    >>> import sympy
    >>> polynomial(2, sympy.symbols("a b"))
    a**2 + 2*a*b/3 + b**2
    """
    if is_symbolic_matrix(eigenvalues):
        return of_entries(lambda roots: polynomial(order, roots, multiplicities), eigenvalues)
    k = whole_number("order", order, 0)
    values, shapes = _spectrum("eigenvalues", eigenvalues, "multiplicities", multiplicities, True)
    if any(map(has_symbols, values + shapes)):
        return _symbolic_polynomial(k, values, shapes)

    def compute() -> Found:
        afford(work(3 * k * (len(values) + 1)), f"A zonal polynomial of order {k:,}", _FEWER)
        value = series.coefficients(_balls(values), _balls(shapes), k + 1, arb(1))[k]
        if (
            value.contains(0)
            and k <= _MOST_EXACT_ORDER
            and all(isinstance(v, Fraction) for v in values)
        ):
            # Only exact arithmetic can show that terms of both signs cancel completely.
            exactly = [[rational(v) for v in column] for column in (values, shapes, [Fraction(1)])]
            value = arb(series.coefficients(exactly[0], exactly[1], k + 1, exactly[2][0])[k])
        return Found(value * arb.fac_ui(k) / arb(0.5).rising(k))

    return result(compute, digits, "The zonal polynomial")


@documented
def mixture_weights(
    coefficients: ArrayLike,
    df: ArrayLike = 1,
    *,
    count: int,
    phi: Real | None = None,
    digits: int | None = None,
) -> Array:
    """The first `count` weights p_j with which φ·Σ a_t χ²(df_t) is a mixture of χ²(Σ df_t + 2j).

    p_j = det(φA)^(−1/2) (1/2)_j C_j(I − (φA)⁻¹)/j!. All the weights sum to one, so one minus the
    sum of these bounds the error of any probability that is built on them.

    Parameters
    ----------
    coefficients : array_like
        The a_t, which are positive.
    df : float or array_like
        The degrees of freedom: one number, or one for each coefficient.
    count : int
        How many weights to give.
    phi : float, optional
        At least 1/min a_t, which is the default and converges fastest.
    digits

    Returns
    -------
    ndarray
        The weights, from j = 0. Symbols give sympy expressions.

    Examples
    --------
    >>> mixture_weights([1, 2], df=2, count=4).tolist()
    [0.5, 0.25, 0.125, 0.0625]

    Symbols give sympy expressions:

    >>> import sympy
    >>> mixture_weights([1, sympy.Symbol("a", positive=True)], df=2, count=2, phi=1).tolist()
    [1/a, (a - 1)/a**2]
    """
    count = whole_number("count", count, 1)
    values, shapes = _spectrum("coefficients", coefficients, "df", df, True)
    if any(map(has_symbols, [*values, *shapes, phi])):
        return _symbolic_weights(values, shapes, phi, count)
    least = min(values)
    if least <= 0:
        raise InputError(f"The coefficients must be positive, but one is {least}.")
    scale = 1 / least if phi is None else exact_number("phi", phi)
    if scale * least < 1:
        raise InputError(f"phi must be at least 1/min(coefficients) = {1 / least}, not {phi}.")

    def compute() -> list[arb]:
        afford(work(3 * count * (len(values) + 100)), f"{count:,} weights", _FEWER)
        terms = [Term(ball(v * scale), rational(s)) for v, s in zip(values, shapes, strict=True)]
        return series.Mixture(terms, arb(1)).weights(count)

    digits = None if digits is None else balls.check_digits(digits)
    weights = balls.results(compute, digits, "A weight")
    return np.array(weights, dtype=object if digits else float)


@documented_with(polynomial.__doc__)
def hyp1f1(
    c: Real, eigenvalues: ArrayLike, multiplicities: ArrayLike = 1, *, digits: int | None = None
) -> float | mpmath.mpf:
    """₁F₁(1/2; c; A) of a matrix argument, for c > 0.

    With 1/2 as its first parameter the series holds top-order polynomials only.

    Parameters
    ----------
    c : float
        The second parameter.
    eigenvalues
    multiplicities
    digits

    Returns
    -------
    float
        The sum of the series.

    Examples
    --------
    With c = n/2 it is the mean of exp(u'Au) over the unit sphere, so for A = I it is e:

    >>> hyp1f1("3/2", [1], 3)
    2.718281828459045
    """
    values, shapes = _spectrum("eigenvalues", eigenvalues, "multiplicities", multiplicities, False)
    lower = exact_number("c", c)
    if lower <= 0:
        raise InputError(f"c must be positive, not {c!r}.")

    def compute() -> Found:
        return Found(series.confluent(ball(lower), _balls(values), _balls(shapes)))

    return result(compute, digits, "₁F₁")


def _spectrum(
    name: str, values: ArrayLike, count_name: str, counts: ArrayLike, allow_symbols: bool
) -> tuple[list[Exact], list[Exact]]:
    """The values, and half of each one's multiplicity."""
    given, repeats = numbers(name, values, symbols=allow_symbols), np.atleast_1d(elements(counts))
    if repeats.shape not in ((1,), (len(given),)):
        raise InputError(f"{count_name} must be one number or a list of {len(given)}.")
    each = numbers(count_name, np.broadcast_to(repeats, len(given)), symbols=allow_symbols)
    if not all(has_symbols(m) or (isinstance(m, Fraction) and m > 0) for m in each):
        raise InputError(f"{count_name} must be positive and rational, not {counts!r}.")
    return given, [count / 2 for count in each]


def _balls(values: list[Exact]) -> list[arb]:
    return [ball(value) for value in values]


def _symbolic_polynomial(k: int, values: list[Exact], shapes: list[Exact]) -> sympy.Expr:
    return (_symbolic_coefficients(k, values, shapes)[k] * 4**k / math.comb(2 * k, k)).as_expr()


def _symbolic_coefficients(k: int, values: list[Exact], shapes: list[Exact]) -> list[Any]:
    """(1/2)_j C_j/j! up to order k, in a ring of polynomials."""
    import sympy

    ring, parts = sympy.sring([sympy.sympify(v) for v in values + shapes], field=True)
    if k > _MOST_SYMBOLIC_ORDER or math.comb(k + max(ring.ngens, 1) - 1, k) > _MOST_SYMBOLIC_TERMS:
        raise InputError(
            f"With symbols the order is limited to {_MOST_SYMBOLIC_ORDER} and the polynomial to "
            f"{_MOST_SYMBOLIC_TERMS:,} terms. Give numbers, or a lower order."
        )
    return series.coefficients(parts[: len(values)], parts[len(values) :], k + 1, ring.one)


def _symbolic_weights(
    values: list[Exact], shapes: list[Exact], phi: Real | None, count: int
) -> Array:
    """They are polynomials in 1 − 1/(φa_t), which are kept whole."""
    import sympy

    a = [sympy.sympify(value) for value in values]
    if refused := [value for value in a if value.is_positive is False]:
        raise InputError(f"The coefficients must be positive, but one is {refused[0]}.")
    scale = 1 / sympy.Min(*a) if phi is None else numbers("phi", [phi], symbols=True)[0]
    if any((scale * value - 1).is_negative for value in a):
        raise InputError(f"phi must be at least 1/min(coefficients), not {phi}.")
    gaps = [sympy.together(1 - 1 / (scale * value)) for value in a]
    names = [sympy.Dummy() if gap.free_symbols else gap for gap in gaps]
    first = sympy.Mul(
        *((scale * value) ** -sympy.sympify(s) for value, s in zip(a, shapes, strict=True))
    )
    known = {name: gap for name, gap in zip(names, gaps, strict=True) if name.is_Dummy}
    found = _symbolic_coefficients(count - 1, names, shapes)
    return np.array([first * value.as_expr().xreplace(known) for value in found], dtype=object)
