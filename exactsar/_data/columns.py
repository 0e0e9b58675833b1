"""Checks of a data frame's columns, with messages that name the rows."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from exactsar._base import numerals
from exactsar._base.errors import InputError, listing
from exactsar._base.text import excerpt
from exactsar._base.types import Array

# The name of an index that holds each row's line in a file. Those are places, never ids.
FILE_LINE = "line of the file"
# "12 kg" and "1.5km" are quantities, but "5b" is a label.
_WITH_UNIT = re.compile(r"-?\d+([.,]\d+ ?| )[^\W\d]\S{0,7}")


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    elif isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            frame = pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"The data do not form a table: {error}.") from None
    else:
        raise InputError(
            f"The data must be a pandas DataFrame or a dict of columns, not {type(data).__name__}. "
            "To read a file, use read_data(path)."
        )
    if len(frame) == 0:
        raise InputError("The data have no rows. Give one row per unit.")
    return frame


def column(frame: pd.DataFrame, name: Any, role: str = "") -> pd.Series:
    """One column by name. `role` says where the name came from, as in " (given as id)"."""
    if not isinstance(name, Hashable):
        raise InputError(f"Expected the name of a column{role}, not a {type(name).__name__}.")
    if name not in frame.columns:
        raise unknown_column(frame, name, role)
    values = frame[name]
    if values.ndim != 1:
        raise InputError(f"The data have several columns named {name!r}. Rename all but one.")
    return values


def unknown_column(frame: pd.DataFrame, name: Hashable, role: str) -> InputError:
    known = {str(label).strip().lower(): label for label in frame.columns}
    close = difflib.get_close_matches(str(name).lower(), known, 1, 0.7)
    close = close or [key for key in known if key.startswith(f"{name}.".lower())]
    hint = ""
    if name in frame.index.names:
        hint = " It is in the index: use data.reset_index()."
    elif close:
        label = known[close[0]]
        quoting = "formula" in role and not str(label).isidentifier()
        hint = f" Did you mean {f'`{label}`, in backticks' if quoting else repr(label)}?"
    return InputError(
        f"There is no column {name!r}{role}.{hint} The columns are {listing(frame.columns, 12)}."
    )


def name_rows(index: pd.Index, mask: Array) -> str:
    """Rows as the user knows them: "row 3, 8" of a frame, or "line 5, 10" of a file."""
    return f"{'line' if index.name == FILE_LINE else 'row'} {listing(index[mask].tolist())}"


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiub"


def is_missing(values: pd.Series) -> Array:
    """Where a column has no value. Blank text is no value."""
    mask = np.asarray(values.isna())
    if values.dtype.kind in "OU":
        blank = [v for v in distinct(values) if isinstance(v, str) and not v.strip()]
        if blank:
            mask = mask | np.asarray(values.isin(blank))
    return mask


def distinct(values: pd.Series) -> list[Any]:
    try:
        return list(values.dropna().unique())
    except TypeError:
        raise InputError(
            f"Column {values.name!r} holds lists or other objects. Give one value per cell."
        ) from None


def as_variable(values: pd.Series) -> pd.Series:
    """A column as a formula may use it without C(): as numbers, or as labels that are words."""
    if is_numeric(values):
        return values if isinstance(values.dtype, np.dtype) else values.astype(float)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    name, levels = values.name, distinct(values)
    if values.dtype.kind in "cmM":
        raise InputError(
            f"Column {name!r} has the type {values.dtype}. Convert it to real numbers, or write "
            f"C({name}) for a dummy per value."
        )
    numeric = [level for level in levels if _is_number(level) or _spells_number(level)]
    if len(numeric) == len(levels) and all(map(_is_number, levels)):
        return values.astype(float)
    is_word = ~np.asarray(values.isin(numeric) | values.isna())
    if not is_word.any():
        raise InputError(
            f"Column {name!r} holds numbers written as text, such as {_example(levels)}. Convert "
            "them to plain numbers; for a file, give its decimal mark (--decimal). If they are "
            f"labels, write C({name})."
        )
    if 2 * is_word.sum() <= len(values) or len(numeric) > 2 * (len(levels) - len(numeric)):
        words = [excerpt(word) for word in values[is_word].unique()[:3]]
        raise InputError(
            f"Column {name!r} holds numbers, but has {', '.join(words)} in "
            f"{name_rows(values.index, is_word)}. Correct it, or leave the cell empty if the value "
            f"is missing. If the column holds labels, write C({name})."
        )
    return values


def _example(levels: list[Any]) -> str:
    texts = [level for level in levels if isinstance(level, str)]
    return excerpt(max(texts[:1000], key=lambda text: numerals.parse(text, ".") is None))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex)


def _spells_number(value: object) -> bool:
    if not isinstance(value, str):
        return False
    return numerals.looks_numeric(value.strip()) or _WITH_UNIT.fullmatch(value.strip()) is not None


def require_finite(names: tuple[str, ...], matrix: Array, index: pd.Index, advice: str) -> None:
    if np.isfinite(matrix).all():
        return
    bad = ~np.isfinite(matrix.reshape(len(matrix), -1))
    places = [f"{names[j]!r} in {name_rows(index, bad[:, j])}" for j in np.flatnonzero(bad.any(0))]
    raise InputError(f"There are infinite or undefined values: {'; '.join(places[:5])}. {advice}")
