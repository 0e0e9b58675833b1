"""Cells that are probably not what they seem: codes for no data, and labels spelt in two ways."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import pandas as pd

from exactsar.base.errors import InputWarning, listing, warn
from exactsar.base.types import Array
from exactsar.design import columns

# Rasters and climate files fill with 1e20, 9.97e36 or the largest float.
_HUGE, _HUGE_GAP = 1e20, 1e6
# A code lies beyond the other values by more than this many times their range.
_GAP = 2.0
# So many values with none below zero show that the column has none.
_MANY = 20
# Surveys have a few codes side by side: refused, unknown, not asked.
_MOST_CODES = 8
# Labels this short, such as the genotypes "AA" and "Aa", may differ by case on purpose. They are
# doubted only if one has at most this share of the other's rows.
_SHORT, _RARE = 3, 0.1


def _codes() -> frozenset[float]:
    nines = [10**digits - 1 for digits in range(2, 13)]
    sizes: list[float] = [nine - less for nine in nines for less in (0, 1, 2)]
    sizes += [nine // 9 * digit for nine in nines[1:] for digit in (6, 7, 8)]
    sizes += [111_111_111 * digit for digit in (2, 3, 5)]
    sizes += [float(f"{nine}.{'9' * places}") for nine in nines[:5] for places in (1, 2, 3)]
    sizes += [2**bits - less for bits in (15, 16, 31, 32, 63) for less in (0, 1)]
    # Single precision turns the longest runs of nines into powers of ten, which are common.
    sizes += [single for size in sizes if (single := float(np.float32(size))) % 1e8]
    return frozenset(float(sign * size) for size in sizes for sign in (1, -1))


_CODES = _codes()


def no_data_codes(values: Array) -> list[float]:
    """The extreme values that are spelt like a code for no data, and lie far from the others.

    >>> no_data_codes(np.array([15, 12, -9999, 17])), no_data_codes(np.array([15, 999, 700]))
    ([-9999.0], [])
    """
    rest = values[np.isfinite(values)]
    suspects: list[float] = []
    while rest.size and len(suspects) < _MOST_CODES:
        ends = {float(rest.min()), float(rest.max())}
        if not (found := [end for end in ends if end in _CODES or abs(end) >= _HUGE]):
            break
        suspects += found
        rest = rest[~np.isin(rest, found)]
    if not suspects or not rest.size or (low := float(rest.min())) == (high := float(rest.max())):
        return []

    def is_far(code: float) -> bool:
        gap = max(low - code, code - high)
        if abs(code) >= _HUGE:
            return gap > _HUGE_GAP * (high - low)
        # Among amounts that are never negative, −999 is a code however large the amounts are.
        return gap > _GAP * (high - low) or (code < 0 <= low and len(rest) >= _MANY)

    return sorted(filter(is_far, suspects))


def warn_of_codes(name: Hashable, values: Array, index: pd.Index, formula: str = "") -> None:
    """A code that the `formula` spells out has been dealt with."""
    if not (codes := [c for c in no_data_codes(values) if f"{abs(c):.12g}" not in formula]):
        return
    is_code = np.isin(values, codes)
    rest = values[~is_code & np.isfinite(values)]
    warn(
        f"Column {name!r} has {', '.join(f'{code:.12g}' for code in codes)} in "
        f"{columns.name_rows(index, is_code)}, while its other values run from {rest.min():.6g} to "
        f"{rest.max():.6g}. That looks like a code for no data, but was used as a value. If it is "
        f"a code, make those cells missing, as with .replace({codes}, np.nan).",
        InputWarning,
    )


def warn_of_spellings(labels: pd.Series, periods: int = 0) -> None:
    """Labels that differ only in case, spaces, Unicode form, or as a number and as text.

    Among a panel's ids, two that together fill no more than the `periods` are always doubted.
    """
    if labels.dtype.kind not in "OUS":
        return
    alike: dict[str, list[Hashable]] = defaultdict(list)
    for label in columns.distinct(labels):
        alike[_folded(label)].append(label)
    if not (sets := {key: found for key, found in alike.items() if len(found) > 1}):
        return
    counts, pairs = labels.value_counts().to_dict(), {}
    for key, found in sets.items():
        usual, *others = sorted(found, key=counts.__getitem__, reverse=True)
        for other in others:
            by_case = str(other).strip() != str(usual).strip() and len(key) <= _SHORT
            is_rare = counts[other] <= _RARE * counts[usual]
            if not by_case or is_rare or counts[other] + counts[usual] <= periods:
                pairs[other] = usual
    if pairs:
        where = columns.name_rows(labels.index, np.asarray(labels.isin(list(pairs))))
        warn(
            f"Column {labels.name!r} has {listing(pairs)} in {where}, beside "
            f"{listing(pairs.values())} in other rows. Each spelling was taken as a label of its "
            "own. If they mean the same, correct them, as with .str.strip().str.casefold(). If "
            "not, give them names that differ by more than case and spaces.",
            InputWarning,
        )


def _folded(label: Hashable) -> str:
    text = label.decode("latin-1") if isinstance(label, bytes) else str(label)
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
