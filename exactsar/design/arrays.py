"""y, X and group labels given as arrays or pandas objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.design import columns, doubtful_values

# One label for each row, or several such arrays.
Labels: TypeAlias = Array | pd.Series | pd.DataFrame | Sequence[ArrayLike] | None
_ADVICE = "Correct them."


@dataclass(frozen=True)
class Arrays:
    """Copies of the user's arrays, with NaN where a value is missing."""

    y: Array
    X: Array
    outcome: str
    names: tuple[str, ...]
    effects: dict[str, pd.Series]
    index: pd.Index
    # Whether the index is the user's own.
    labelled: bool

    @classmethod
    def read(cls, y: ArrayLike, X: ArrayLike | None, absorb: Labels) -> Arrays:
        outcome, outcomes = _numbers("y", y)
        if outcome.shape[1] != 1 or len(outcome) == 0:
            raise InputError(f"y must hold one number per unit, but has shape {np.shape(y)}.")
        n = len(outcome)
        regressors, names = (np.empty((n, 0)), None) if X is None else _numbers("X", X)
        names = names or tuple(f"x{j}" for j in range(regressors.shape[1]))
        labels = _label_arrays(absorb)
        for what, values in (("X", regressors), *(("absorb", part) for part in labels)):
            if len(values) != n:
                raise InputError(
                    f"y has {n:,} rows, but {what} has {len(values):,}. Give one row per unit."
                )
        own = _common_index([y, X, *labels])
        index = pd.RangeIndex(n) if own is None else own
        effects: dict[str, pd.Series] = {}
        for number, part in enumerate(labels, 1):
            name = getattr(part, "name", None)
            if name is None or str(name) in effects:
                name = "group" if len(labels) == 1 else f"group {number}"
            effects[str(name)] = pd.Series(part).set_axis(index)
        name = outcomes[0] if outcomes else "y"
        return cls(outcome[:, 0], regressors, name, names, effects, index, own is not None)

    def take(self, rows: Array) -> Arrays:
        effects = {name: labels.take(rows) for name, labels in self.effects.items()}
        return replace(
            self, y=self.y[rows], X=self.X[rows], effects=effects, index=self.index[rows]
        )

    def columns_with_gaps(self) -> dict[str, pd.Series]:
        """The columns that may have missing values, by name."""
        found = {f"{name} (absorbed)": labels for name, labels in self.effects.items()}
        if np.isnan(self.y).any():
            found[self.outcome] = pd.Series(self.y, self.index)
        if np.isnan(self.X).any():
            for name, values in zip(self.names, self.X.T, strict=True):
                found[f"{name} (in X)" if name in found else name] = pd.Series(values, self.index)
        return found

    def complete(self, kept: Array | None) -> tuple[Array, Array]:
        y, X, index = self.y, self.X, self.index
        if kept is not None:
            y, X, index = y[kept], X[kept], index[kept]
        columns.require_finite((self.outcome,), y, index, _ADVICE)
        columns.require_finite(self.names, X, index, _ADVICE)
        for name, values in zip((self.outcome, *self.names), (y, *X.T), strict=True):
            doubtful_values.warn_of_codes(name, values, index)
        return y, X


def beside(name: str, values: ArrayLike, index: pd.Index) -> pd.Series:
    """One value for each of the data's rows, as a column of that name."""
    if np.shape(values) != (len(index),):
        raise InputError(
            f"{name} must hold one value for each of the {len(index):,} rows, but has shape "
            f"{np.shape(values)}."
        )
    own = values.index if isinstance(values, pd.Series) else index
    if not own.equals(index):
        raise InputError(
            f"{name} and the data have different indexes, so their rows may not be the same "
            "units. Align them, or pass a plain array."
        )
    return pd.Series(values).set_axis(index).rename(name)


def columns_beside(name: str, values: ArrayLike, index: pd.Index, stem: str) -> pd.DataFrame:
    """`beside` for columns of numbers. Those with no names are numbered after the `stem`."""
    array, names = _numbers(name, values)
    own = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    for column in array.T[:1]:
        beside(name, column if own is None else pd.Series(column, own), index)
    return pd.DataFrame(array, index, names or [f"{stem}{j}" for j in range(array.shape[1])])


def new_regressors(X: ArrayLike, names: tuple[str, ...]) -> pd.DataFrame:
    """New values of X under the fitted names: a frame's columns by name, others by position."""
    if isinstance(X, pd.DataFrame) and set(names) <= set(map(str, X.columns)):
        return X.rename(columns=str)
    values, own = _numbers("X", X)
    if values.shape[1] != len(names) or (own and names != tuple(f"x{j}" for j in range(len(own)))):
        raise InputError(
            f"The new X has the columns {listing(own or range(values.shape[1]))}, but the model "
            f"has {listing(names)}. Give the same columns."
        )
    return pd.DataFrame(values, _common_index([X]), list(names))


def matrix(frame: pd.DataFrame, names: tuple[str, ...]) -> Array:
    values = _numbers("X", frame[list(names)])[0]
    columns.require_finite(names, values, frame.index, _ADVICE)
    for name, column in zip(names, values.T, strict=True):
        doubtful_values.warn_of_codes(name, column, frame.index)
    return values


def _numbers(what: str, values: ArrayLike) -> tuple[Array, tuple[str, ...] | None]:
    """A new matrix, and the names of its columns if it has any."""
    if isinstance(values, pd.Series):
        named = values.name is not None
        array, names = _numbers(what, values.to_frame(values.name if named else what))
        return array, names if named else None
    if isinstance(values, pd.DataFrame):
        return _frame_numbers(what, values), tuple(map(str, values.columns))
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, floats(what, values.data))
    array = floats(what, values.toarray() if hasattr(values, "toarray") else values)
    if array.ndim not in (1, 2):
        raise InputError(f"{what} must have one row per unit, but has shape {array.shape}.")
    return np.array(array[:, None] if array.ndim == 1 else array), None


def _frame_numbers(what: str, frame: pd.DataFrame) -> Array:
    if repeated := [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]:
        raise InputError(f"{what} has several columns named {listing(repeated)}. Rename them.")
    array = np.empty(frame.shape, order="F")
    for j, (name, values) in enumerate(frame.items()):
        values = columns.as_variable(values)
        if not columns.is_numeric(values):
            raise InputError(
                f"Column {name!r} of {what} holds labels, not numbers. Make dummies of them, "
                "as with pandas.get_dummies."
            )
        array[:, j] = values.to_numpy(dtype=float)
    return array


def _label_arrays(absorb: Labels) -> list[pd.Series | Array]:
    if absorb is None:
        return []
    if isinstance(absorb, pd.DataFrame):
        return [values for _, values in absorb.items()]
    if isinstance(absorb, np.ndarray) and absorb.ndim == 2:
        return list(absorb.T)
    nested = isinstance(absorb, list | tuple) and all(np.ndim(part) for part in absorb[:1])
    labels: list[pd.Series | Array] = list(absorb) if nested else [absorb]
    if any(np.ndim(part) != 1 for part in labels):
        raise InputError(
            "With arrays, absorb takes one group label per unit, or a list of such arrays. "
            "To name a column, use fit()."
        )
    return labels


def _common_index(parts: list[object]) -> pd.Index | None:
    indexes = [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise InputError(
            "The pandas objects have different indexes, so their rows may not be the same units. "
            "Align them, as in X.loc[y.index], or pass plain arrays."
        )
    return indexes[0] if indexes else None
