"""Checks of arguments that several entry points share."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Literal, TypeAlias, TypeVar, get_args

import numpy as np

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike, Range, Real

Option = TypeVar("Option")
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
ALTERNATIVES = get_args(Alternative)
MEMORY_LIMIT = 4 * 2**30
# A column is collinear when the others leave less than this share of its length.
_COLLINEAR = 1e-12
# The message names the columns that make up more than this share of the collinear one.
_INVOLVED = 1e-8


def choice(name: str, value: Option, allowed: Collection[object]) -> Option:
    """The value, if it is one of those allowed. True does not pass for 1."""
    if not any(type(value) is type(option) and value == option for option in allowed):
        raise InputError(f"{name}={value!r} is not known. Choose one of {listing(allowed, 12)}.")
    return value


def number(name: str, value: Real) -> float:
    """A finite float from a number, or from text such as "0.3" or "1/3"."""
    try:
        result = _text_to_float(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"{name} must be one real number, not {value!r}.") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {value!r}.")
    return result


def _text_to_float(text: str) -> float:
    return float(Fraction(text)) if "/" in text else float(text)


def whole_number(name: str, value: Real, least: int) -> int:
    if isinstance(value, bool) or not number(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    result = int(number(name, value))
    if result < least:
        raise InputError(f"{name} must be at least {least}, not {result}.")
    return result


def probability(name: str, value: Real) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, such as 0.95; got {value!r}.")
    return result


def inside(name: str, value: Real, space: Range) -> float:
    """A value of λ inside the open parameter space."""
    result = number(name, value)
    if not space[0] < result < space[1]:
        raise InputError(
            f"{name}={result:.10g} is outside the parameter space ({space[0]:.10g}, "
            f"{space[1]:.10g}) of these weights. Choose a value strictly inside it."
        )
    return result


def floats(name: str, values: ArrayLike) -> Array:
    """A float array from numbers of any type, which may be infinite or NaN."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("complex values")
        if array.dtype.kind in "OU":
            flat = [_text_to_float(v) if isinstance(v, str) else float(v) for v in array.flat]
            return np.array(flat, dtype=float).reshape(array.shape)
        return array.astype(float, copy=False)
    except (TypeError, ValueError, ZeroDivisionError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers only ({error}).") from None


def finite(name: str, values: ArrayLike) -> Array:
    array = floats(name, values)
    if not np.isfinite(array).all():
        found = np.argwhere(~np.isfinite(np.atleast_1d(array))).tolist()
        places = [p[0] if len(p) == 1 else tuple(p) for p in found]
        raise InputError(
            f"{name} has missing or infinite values at position {listing(places)} "
            "(counting from 0). Correct or remove them."
        )
    return array


def regressors(X: ArrayLike | None, n: int) -> Array:
    """X as an n × k float matrix. None is the pure model, with k = 0."""
    if X is None:
        return np.empty((n, 0))
    array = finite("X", X.toarray() if hasattr(X, "toarray") else X)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or len(array) != n:
        raise InputError(
            f"X has shape {array.shape}, but the weights have {n:,} units. Give one row per unit."
        )
    return array


def coefficients(name: str, values: ArrayLike, count: int) -> Array:
    array = np.atleast_1d(finite(name, values))
    if array.shape != (count,):
        raise InputError(
            f"{name} has {array.size} value(s), but {count} are needed. "
            "Give one coefficient for each column of X."
        )
    return array


def column_basis(X: Array, names: Sequence[str] | None = None) -> tuple[Array, Array]:
    """Q and R with X = QR, or an error that names the collinear columns."""
    Q, R = np.linalg.qr(X)
    lengths = np.linalg.norm(R, axis=0)
    left = np.zeros(X.shape[1])
    left[: len(R)] = np.abs(np.diag(R))
    dependent = np.flatnonzero(left <= _COLLINEAR * lengths)
    if dependent.size:
        first = int(dependent[0])
        labels = names if names is not None else range(X.shape[1])
        shares = np.linalg.solve(R[:first, :first], R[:first, first]) * lengths[:first]
        others = [
            labels[j] for j in np.flatnonzero(np.abs(shares) > _INVOLVED * lengths[first]).tolist()
        ]
        cause = f"a combination of {listing(others)}" if others else "all zeros"
        raise InputError(
            f"The regressors are collinear: column {listing([labels[first]])} is {cause}. "
            "Remove it."
        )
    return Q, R


def enough_units(n: int, k: int) -> None:
    if n <= k + 1:
        raise InputError(
            f"There are {n} units and {k} regressors, but the model needs n > k + 1. "
            "Use fewer regressors or more units."
        )


def affordable(size: float, what: str, alternative: str) -> None:
    """Refuse work that needs `size` bytes, before it allocates them."""
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{what} would need about {size / 2**30:,.1f} GB, over the limit of "
            f"{MEMORY_LIMIT / 2**30:.0f} GB. {alternative}"
        )
