"""Grids of exact numbers, from lists or from text such as "0.1,0.5" and "-1:1:0.25"."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

from flint import fmpz

from exactsar.base.errors import InputError
from exactsar.base.rationals import exact
from exactsar.base.types import ArrayLike, Real
from exactsar.quadform.precise.ball_law import elements

Grid: TypeAlias = Real | Sequence[Real] | ArrayLike
MOST_ROWS = 1_000_000


def grid(name: str, values: Grid) -> list[Fraction]:
    """The values in the order given. A range start:stop:step includes its stop.

    >>> [written(value) for value in grid("z", "-0.2:0.1:0.1, 1/3")]
    ['-0.2', '-0.1', '0', '0.1', '1/3']
    """
    if isinstance(values, range):
        require_few(len(values[: MOST_ROWS + 1]), f"The grid for {name}")
    items = values.split(",") if isinstance(values, str) else elements(values).ravel()
    require_few(len(items), f"The grid for {name}")
    points: list[Fraction] = []
    for item in items:
        is_range = isinstance(item, str) and ":" in item
        points += _range(name, item, len(points)) if is_range else [_number(name, item)]
    if not points:
        raise InputError(f"{name} is empty. Give at least one value.")
    return points


def require_few(count: int, what: str) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"{what} has more than {MOST_ROWS:,} entries, which is the limit. Use a coarser grid."
        )


def written(value: Fraction) -> str:
    """The number in full: as a decimal if it has one, and otherwise as a fraction."""
    top, bottom = fmpz(value.numerator), fmpz(value.denominator)
    places = bottom.bit_length()
    scaled, left = divmod(abs(top) * fmpz(10) ** places, bottom)
    if left:
        return f"{top}/{bottom}"
    figures = str(scaled).rjust(places + 1, "0")
    text = f"{figures[:-places]}.{figures[-places:]}".rstrip("0").removesuffix(".")
    if text.startswith("0.000000"):
        kept = text.lstrip("0.")
        text = f"{kept[0]}.{kept[1:]}".removesuffix(".") + f"e-{len(text) - len(kept) - 1}"
    return f"-{text}" if top < 0 else text


def _number(name: str, value: Real) -> Fraction:
    number = exact(name, value)
    if not isinstance(number, Fraction):
        raise InputError(f"{name} must be a decimal or a fraction in a table, not {value!r}.")
    return number


def _range(name: str, text: str, before: int) -> list[Fraction]:
    parts = [_number(name, part) for part in text.split(":")]
    start, stop, step = [*parts, Fraction(1)][:3]
    if len(parts) > 3 or step == 0 or (stop - start) * step < 0:
        raise InputError(
            f"{name}={text.strip()} is not a range. Write start:stop:step, such as -0.5:0.9:0.1, "
            "with a step that leads from the start to the stop."
        )
    count = (stop - start) // step + 1
    require_few(before + count, f"The grid for {name}")
    return [start + i * step for i in range(count)]
