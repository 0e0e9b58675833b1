"""How the columns of X move when one of the data's variables does.

A number gives their derivatives at each row. A factor, or a dummy, gives the change from its first
level to each of the others, with every row set to that level.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.design import Design

# By column of X, its change at each unit, or one number if that is the same at all.
Changes: TypeAlias = dict[int, Array | float]

# A central difference over this share of the variable's size is good to about 1e-10.
_STEP = 1e-5
# A column has no derivative if doubling the step changes the slope by more than this share.
_ROUGH = 1e-3
# Changes that differ by less than this share are one number, up to the differences' rounding.
_ALIKE = 1e-8
_WAY_OUT = 'Use by="column" (--by column)'


def shared_columns(design: Design) -> dict[str, list[str]]:
    """The numeric variables that enter several columns, and the factors that enter products."""
    terms = design.origin.terms
    entered = terms.columns_reading(design.origin.fitted) if terms else {}
    names = {name: [design.names[j] for j in found] for name, found in entered.items()}
    return {
        name: found
        for name, found in names.items()
        if len(found) > 1 and not (_is_factor(design, name) and ":" not in "".join(found))
    }


def changes_by_variable(design: Design, *, relative: bool = False) -> dict[str, Changes]:
    """`relative` ones are for a rise in proportion, over the outcome's size: elasticities."""
    terms = design.origin.terms
    if terms is None:
        raise InputError(
            f'by="variable" reads the formula, and fit_arrays has none. {_WAY_OUT}, or use fit().'
        )
    found, size = {}, _size_of_outcome(design) if relative else 1.0
    for name, entered in terms.columns_reading(design.origin.fitted).items():
        for label, change in _Variable(design, name, entered).changes(relative):
            # Unobserved units change as the observed do on average.
            whole = np.tile(change.mean(axis=0), (len(design.y), 1))
            whole[design.observed] = change
            found[label] = dict(zip(entered, map(_simplified, whole.T / size), strict=True))
    return found


def _size_of_outcome(design: Design) -> float:
    """What turns a change in the outcome into a proportion. In a logarithm it is one already."""
    outcome, y = design.outcome.removeprefix("np."), design.y[design.observed]
    inner = outcome.removeprefix("log(")
    depths = accumulate((letter == "(") - (letter == ")") for letter in inner[:-1])
    if inner != outcome and min(depths, default=0) >= 0:
        return 1.0
    if y.min() < 0 or re.search(r"\blog(2|10|1p)?\(", outcome):
        raise InputError(
            f"An elasticity needs an outcome that is not negative, or its log(), and "
            f"{design.outcome!r} is neither.",
            advice='Use by="variable" (--by variable).',
        )
    return float(y.mean())


def _is_factor(design: Design, name: str) -> bool:
    terms, frame = design.origin.terms, design.origin.fitted
    if terms is None or frame is None:
        return False
    return name in terms.labels or not columns.is_numeric(columns.as_variable(frame[name]))


def _simplified(change: Array) -> Array | float:
    mean = float(change.mean())
    return mean if np.ptp(change) <= _ALIKE * abs(mean) else change


class _Variable:
    """One variable, and the columns of X that it `entered`. Changes are by observed unit."""

    def __init__(self, design: Design, name: str, entered: list[int]) -> None:
        self._design, self._name, self._entered = design, name, entered
        self._X = design.X[:, entered][design.observed]
        self._to_units = np.argsort(np.argsort(design.rows[design.observed]))

    def changes(self, relative: bool) -> Iterator[tuple[str, Array]]:
        design, name = self._design, self._name
        if design.origin.fitted is None:
            # A plain formula has only the variable itself and its logarithm.
            is_log = np.array([design.names[j] != name for j in self._entered])
            yield name, np.where(is_log, 1, self._X) if relative else np.exp(-self._X * is_log)
            return
        given = design.origin.fitted[name]
        if _is_factor(design, name):
            first, *others = pd.Categorical(given).remove_unused_categories().categories
            for level in others:
                yield f"{name}[{level} vs {first}]", self._contrast(given, first, level)
            return
        values = np.asarray(columns.as_variable(given), dtype=float)
        if set(np.unique(values).tolist()) == {0, 1}:
            yield name, self._contrast(given, *given.iloc[[values.argmin(), values.argmax()]])
        else:
            yield name, self._derivative(values) * (values[self._to_units, None] if relative else 1)

    def _columns(self, values: Array | pd.Series) -> Array:
        terms, frame = self._design.origin.terms, self._design.origin.fitted
        assert terms is not None and frame is not None
        X = terms.regressors(frame.assign(**{self._name: values}), frame)
        return np.asarray(X[:, self._entered][self._to_units])

    def _contrast(self, given: pd.Series, first: Hashable, level: Hashable) -> Array:
        base, other = (pd.Series(value, given.index, given.dtype) for value in (first, level))
        after = self._columns(other)
        self._require_own_row(given, other, after)
        return after - self._columns(base)

    def _derivative(self, values: Array) -> Array:
        # A logarithm needs a step in proportion, and a spline one that stays within the data.
        low, high = values.min(), values.max()
        step = _STEP * np.minimum(values.std(), values if low > 0 else np.inf)
        slopes = []
        for size in (2 * step, step):
            up, down = np.minimum(values + size, high), np.maximum(values - size, low)
            try:
                above, below = self._columns(up), self._columns(down)
            except InputError:
                raise self._refusal("is used both as a number and as a label") from None
            slopes.append((above - below) / np.maximum(up - down, 1e-300)[self._to_units, None])
        self._require_own_row(values, up, above)
        sizes = np.abs(slopes[1]).sum(axis=0)
        if (np.abs(slopes[0] - slopes[1]).sum(axis=0) >= _ROUGH * sizes).any():
            raise self._refusal("enters through a step or a cusp, which has no useful derivative")
        return slopes[1]

    def _require_own_row(
        self, given: Array | pd.Series, moved: Array | pd.Series, after: Array
    ) -> None:
        """Moving every row at once gives each row's own change only if no row reads another."""
        is_moved = np.arange(len(given)) % 2 == 0
        mixed = self._columns(pd.Series(moved).where(is_moved, given).array)
        before = self._X
        expected = np.where(is_moved[self._to_units, None], after, before)
        rounding = 1e-12 * np.abs(before).max(axis=0)
        if (np.abs(mixed - expected) > rounding).any():
            raise self._refusal("enters a term that reads other rows, as x.mean() does")

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self._name!r} {reason}, so it has no impact as a variable. {_WAY_OUT}, or make "
            "that term a column of the data."
        )
