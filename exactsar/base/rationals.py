"""Numbers read exactly, without loading sympy."""

from __future__ import annotations

import numbers
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import TYPE_CHECKING, TypeGuard

from exactsar.base.errors import InputError
from exactsar.base.types import Real

if TYPE_CHECKING:
    import mpmath
    import sympy

# "1e999999999" would otherwise build an integer of a billion digits.
_LARGEST_EXPONENT = 100_000


def is_sympy(value: object) -> TypeGuard[sympy.Expr]:
    return hasattr(value, "free_symbols")


def has_symbols(value: object) -> TypeGuard[sympy.Expr]:
    return bool(getattr(value, "free_symbols", None))


def exact(name: str, value: Real) -> Fraction | sympy.Expr:
    """A Fraction, or the sympy expression itself if it is not rational.

    A float means the decimal it prints as.

    >>> exact("z", 0.1), exact("z", "2/6")
    (Fraction(1, 10), Fraction(1, 3))
    """
    if is_sympy(value) and not value.is_Number:
        return value
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    try:
        if isinstance(value, str) and "/" in value:
            return Fraction(value.replace(" ", ""))
        if hasattr(value, "man_exp"):
            return _from_binary(value)
        decimal = Decimal(str(value).strip())
        if abs(decimal.adjusted()) > _LARGEST_EXPONENT:
            raise ValueError
        return Fraction(decimal)
    except (InvalidOperation, ValueError, OverflowError, ZeroDivisionError):
        raise InputError(
            f'{name} must be a finite number such as 0.3, "0.3" or "1/3", not {value!r}.'
        ) from None


def _from_binary(value: mpmath.mpf) -> Fraction:
    """An mpmath number is a binary fraction, and stands for itself."""
    sign, mantissa, exponent, _ = value._mpf_
    if (not mantissa and exponent) or abs(exponent) > 4 * _LARGEST_EXPONENT:
        raise ValueError
    return Fraction((-1) ** sign * int(mantissa)) * Fraction(2) ** exponent
