"""Exact arithmetic at an irrational point, such as a breakpoint that `derive` has found.

The companion matrix of a number's minimal polynomial obeys the same rational identities as the
number. So it proves that a coefficient is zero there, which balls never can.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import arb, fmpq, fmpq_mat

from exactsar.base.types import Exact
from exactsar.quadform.precise.balls import ball


def real_root(coefficients: Sequence[fmpq], size: arb) -> Exact:
    """The absolute value, known to lie in `size`, of a real root. Powers ascend."""
    import sympy

    terms = [sympy.Rational(int(c.p), int(c.q)) for c in reversed(coefficients)]
    roots = sympy.Poly(terms, sympy.Dummy()).real_roots()
    return next(abs(root) for root in roots if ball(abs(root)).overlaps(size))


@lru_cache(maxsize=64)
def minimal_polynomial(number: Exact, divisor: Exact) -> tuple[fmpq, ...] | None:
    """That of number/divisor, monic and from the constant up. None if sympy finds none."""
    import sympy

    try:
        found = sympy.minimal_polynomial(sympy.sympify(number) / divisor, polys=True)
    except (sympy.polys.polyerrors.NotAlgebraic, NotImplementedError):
        return None
    terms = (Fraction(c) for c in reversed(found.monic().all_coeffs()))
    return tuple(fmpq(int(c.numerator), int(c.denominator)) for c in terms)


def companion(monic: Sequence[fmpq]) -> fmpq_mat:
    shift = np.eye(len(monic) - 1, k=-1, dtype=int).tolist()
    return fmpq_mat([[*row[:-1], -c] for row, c in zip(shift, monic, strict=False)])


def evaluated(coefficients: Sequence[fmpq], point: fmpq_mat) -> fmpq_mat:
    """A polynomial, from the constant up, at a matrix."""
    total, one = 0 * point, point**0
    for coefficient in reversed(coefficients):
        total = total * point + coefficient * one
    return total


def rank(terms: Sequence[tuple[fmpq_mat, fmpq_mat]]) -> int:
    """The rank of Σ number·matrix, for pairs (number, matrix) with numbers of one field."""
    blocks = (np.kron(*(np.array(side.tolist(), dtype=object) for side in pair)) for pair in terms)
    total = sum(blocks, np.array(fmpq(0), dtype=object))
    return int(fmpq_mat(total.tolist()).rank() // terms[0][0].nrows())
