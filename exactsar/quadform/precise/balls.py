"""From exact numbers to balls, and from balls to digits."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flint import arb, ctx, fmpq
from mpmath import libmp, mp, mpf

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.rationals import is_sympy
from exactsar.base.types import Exact

MOST_DIGITS = 10_000
# The work allowed for one value, in multiplications of short balls. See `work`.
WORK_LIMIT = 3e8
# The same for a result that takes many values: a moment, or all the breakpoints.
LONG_WORK_LIMIT = 1e9
# Enough for a result to round to the nearest float.
FLOAT_DIGITS = 17

# The first attempt carries this many bits beyond the digits, for rounding to eat into.
_GUARD_BITS = 48
# A ball is this much tighter than the last digit.
_SAFETY_BITS = 10
# Series and integrals are cut off this far above the rounding error, inside the guard.
_TRUNCATION_BITS = 26
# By default the precision rises by at most this, beyond doubling.
_SPARE_BITS = 8192
# flint has one precision for the whole process.
_LOCK = threading.RLock()


class Undecided(Exception):
    """A sign or an order cannot be told at this precision. `enclose` tries a higher one."""


class Found(NamedTuple):
    """A ball, the method that gave it, and whether its radius is a proof or an estimate."""

    ball: arb
    method: str = "closed-form"
    proved: bool = True


@dataclass(frozen=True)
class Enclosure:
    """A result with bounds on its error: `value`, `low` and `high`, all mpmath numbers.

    `method` is the method that was used. `proved` is False if the bounds rest on an estimate.
    """

    value: mpf
    low: mpf
    high: mpf
    method: str
    proved: bool


def check_digits(digits: object) -> int:
    count = whole_number("digits", digits, 1)
    if count > MOST_DIGITS:
        raise InputError(f"digits is limited to {MOST_DIGITS:,}, not {count:,}. Ask for fewer.")
    return count


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + _SAFETY_BITS


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at this precision, and leave flint's settings as they were found."""
    with _LOCK:
        before = ctx.prec, ctx.cap
        ctx.prec = bits
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def target_bits() -> int:
    """The relative accuracy at which to truncate a series or an integral."""
    return int(ctx.prec - _TRUNCATION_BITS)


def work(multiplications: float) -> float:
    """The cost of this many multiplications at the current precision, in short ones."""
    return float(multiplications * (1 + (ctx.prec / 1200) ** 1.6))


def afford(cost: float, what: str, way_out: str, limit: float = WORK_LIMIT) -> None:
    if cost > limit:
        amount = f"about {cost:.0e}" if math.isfinite(cost) else "too many"
        raise PrecisionError(
            f"{what} would take {amount} operations, over the limit of {limit:.0e}. {way_out}"
        )


def enclose(
    compute: Callable[[], Found], digits: int, what: str, spare: int = _SPARE_BITS
) -> Found:
    """Repeat `compute` at rising precision, until its ball rounds to one string of digits.

    The precision rises by at most `spare` bits more than it starts with.

    >>> decimal(enclose(lambda: Found(arb.pi().exp() - arb.pi()), 12, "e^π − π").ball, 12)
    '19.9990999792'
    """
    needed = bits_for(digits)
    bits = needed - _SAFETY_BITS + _GUARD_BITS
    most, tight = 2 * bits + spare, None
    while True:
        with precision(bits):
            try:
                found = compute()
            except Undecided as doubt:
                reached, state = 0, str(doubt)
            else:
                reached, state = _accuracy(found.ball), ""
                # A value that stays on a rounding boundary is a tie, and either side is right.
                if reached >= needed and (tight or _is_settled(found.ball, digits)):
                    return found
                tight = found if reached >= needed else tight
                state = f"it lies in {found.ball.str(5)}"
        if bits >= most:
            if tight:
                return tight
            raise PrecisionError(
                f"{what} could not be fixed to {digits:,} significant digits with {bits:,} bits: "
                f"{state}. It may be exactly zero, or the case degenerate. Move the inputs a "
                "little, or use double precision."
            )
        bits = min(most, bits + max(needed - reached + 24, 64) if reached > 0 else 2 * bits)


def _accuracy(value: arb) -> int:
    if value.is_nan() or not value.rad().is_finite():
        return 0
    return 2**62 if value.is_exact() else int(value.rel_accuracy_bits())


def _scaled(value: arb, digits: int) -> tuple[arb, int]:
    """|value| scaled to have `digits` places before the point, and the power of its first one."""
    size = abs(value)
    with precision(ctx.prec + 64 + int(size.mid().man_exp()[1]).bit_length()):
        power = int(size.mid().log_base(10).mid().floor().unique_fmpz())
        shift = digits - 1 - power
        return size * arb(10) ** shift if shift >= 0 else size / arb(10) ** -shift, power


def _is_settled(value: arb, digits: int) -> bool:
    """Whether the ball is tight, and all of it rounds to the same digits."""
    if _accuracy(value) < bits_for(digits):
        return False
    return bool(value.is_exact() or not (_scaled(value, digits)[0] + 0.5).contains_integer())


def decimal(value: arb, digits: int) -> str:
    """The midpoint rounded to `digits` significant digits, with its trailing zeros."""
    middle = value.mid()
    if middle.is_zero() or not middle.is_finite():
        return str(float(middle)).removesuffix(".0")
    with precision(max(bits_for(digits), middle.bits()) + 64):
        scaled, power = _scaled(middle, digits)
        figures = str((scaled + 0.5).mid().floor().unique_fmpz())
        sign = "-" if middle < 0 else ""
    power += len(figures) - digits
    figures = figures[:digits]
    if -5 <= power < 0:
        return f"{sign}0.{'0' * (-power - 1)}{figures}"
    whole, suffix = (power + 1, "") if 0 <= power < digits else (1, f"e{power:+d}")
    return f"{sign}{figures[:whole]}.{figures[whole:]}".removesuffix(".") + suffix


def rational(value: Exact) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def fraction(value: arb | fmpq) -> Fraction:
    """An fmpq, or the midpoint of a ball."""
    number = value.mid().fmpq() if isinstance(value, arb) else value
    return Fraction(int(number.p), int(number.q))


def ball(value: Exact | float | fmpq | arb) -> arb:
    """A ball around an exact number. Irrational sympy numbers are evaluated by sympy."""
    if isinstance(value, Fraction):
        return arb(rational(value))
    if not is_sympy(value):
        return arb(value)
    try:
        sign, mantissa, exponent, _ = value.evalf(ctx.dps + 10, strict=True)._mpf_
    except (ArithmeticError, AttributeError):
        raise InputError(f"{value} is not a real number that sympy can evaluate.") from None
    middle = arb((-1) ** sign * int(mantissa)) * arb(2) ** exponent
    return middle + error(middle * arb(2) ** -ctx.prec)


def error(bound: arb) -> arb:
    """The ball around zero that reaches as far as |bound| does."""
    return arb(0, bound.abs_upper())


def total(values: Iterable[arb]) -> arb:
    return sum(values, arb(0))


def sign(value: arb, what: str) -> int:
    if value > 0:
        return 1
    if value < 0:
        return -1
    if value.is_zero():
        return 0
    raise Undecided(f"the sign of {what} is not known")


def finite(value: arb) -> float:
    """The midpoint as a float, for planning work."""
    if not value.is_finite():
        raise Undecided("a bound has no accuracy")
    return float(value)


def to_mpf(value: arb) -> mpf:
    """The midpoint with all its bits, whatever mpmath's precision is."""
    middle = value.mid()
    if not middle.is_finite():
        return mpf(float(middle))
    mantissa, exponent = middle.man_exp()
    return mp.make_mpf(libmp.from_man_exp(int(mantissa), int(exponent)))


def to_result(value: arb, digits: int | None) -> mpf | float:
    """What a user gets: an mpmath number with `digits`, and a float without."""
    if digits is not None:
        return to_mpf(value)
    result = float(value.mid())
    if math.isinf(result) and value.is_finite():
        raise PrecisionError(f"{decimal(value, 3)} is too large for a float. Give digits=15.")
    return result


def results(
    compute: Callable[[], Sequence[arb]], digits: int | None, what: str, spare: int = _SPARE_BITS
) -> list[mpf | float]:
    """`to_result` for each of the balls that `compute` lists, all enclosed together."""
    values: Sequence[arb] = ()

    def loosest() -> Found:
        nonlocal values
        values = compute()
        unsettled = (v for v in values if not _is_settled(v, digits or FLOAT_DIGITS))
        return Found(min(unsettled, key=_accuracy, default=arb(0)))

    enclose(loosest, digits or FLOAT_DIGITS, what, spare)
    return [to_result(value, digits) for value in values]


def to_enclosure(found: Found) -> Enclosure:
    value = found.ball
    with precision(value.bits() + 64):
        ends = (value.lower(), value.upper()) if value.is_finite() else (value, value)
    return Enclosure(to_mpf(value), to_mpf(ends[0]), to_mpf(ends[1]), found.method, found.proved)
