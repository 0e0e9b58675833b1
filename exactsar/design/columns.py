"""Checks of a data frame's columns, with messages that name the rows."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.io import numerals
from exactsar.io.data_files import FILE_LINE
from exactsar.io.dbase import cut_names
from exactsar.io.decoding import excerpt
from exactsar.weights.map_links import is_geometry

# A frame, named columns, a structured array, or another library's table with `to_pandas`.
DataLike: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | np.ndarray

# "12 kg" and "1.5km" are quantities, but "5b" is a label.
_WITH_UNIT = re.compile(r"-?\d+([.,]\d+ ?| )[^\W\d]\S{0,7}")
_MOST_QUOTED = 100


class UndefinedLabelsError(InputError):
    """A formula's `term` gives no label in the rows that `mask` marks."""

    def __init__(self, term: str, mask: Array) -> None:
        super().__init__(f"{shortened(term)} has no label in some rows. Give each row one.")
        self.term, self.mask = term, mask


def shortened(formula: object) -> str:
    """The start of a formula or a term, for a message."""
    text = str(formula)
    return text if len(text) <= _MOST_QUOTED else f"{text[: _MOST_QUOTED - 3]}..."


def with_gaps(mask: Array, index: pd.Index) -> pd.Series:
    """A column that is missing in the rows that `mask` marks."""
    return pd.Series(np.where(mask, np.nan, 0), index)


def as_frame(data: DataLike) -> pd.DataFrame:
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


def column(frame: pd.DataFrame, name: object, role: str = "") -> pd.Series:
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
    elif cut := cut_names(name, frame.columns):
        choices = " or ".join(map(repr, cut))
        hint = f" A shapefile cuts names to ten letters. Did you mean {choices}?"
    elif close:
        label = known[close[0]]
        quoting = "formula" in role and not str(label).isidentifier()
        hint = f" Did you mean {f'`{label}`, in backticks' if quoting else repr(label)}?"
    shown = shortened(name) if isinstance(name, str) else name
    return InputError(
        f"There is no column {shown!r}{role}.{hint} The columns are {listing(frame.columns, 12)}."
    )


def name_rows(index: pd.Index, mask: Array) -> str:
    """Rows as the user knows them: "row 3, 8" of a frame, or "line 5, 10" of a file."""
    return f"{'line' if index.name == FILE_LINE else 'row'} {listing(index[mask].tolist())}"


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiub"


def holds_numbers(values: pd.Series) -> bool:
    """Whether a column has a numeric type, or holds numbers as objects."""
    kinds = ("integer", "floating", "mixed-integer-float", "decimal")
    return is_numeric(values) or (values.dtype == object and infer_dtype(values) in kinds)


def is_missing(values: pd.Series) -> Array:
    """Where a column has no value. Blank text is no value."""
    mask = np.asarray(values.isna())
    if values.dtype.kind in "OUS":
        blank = [v for v in distinct(values) if isinstance(v, str | bytes) and not v.strip()]
        if blank:
            mask = mask | np.asarray(values.isin(blank))
    return mask


def on_lost_codes(gappy: Iterable[pd.Series]) -> str:
    """A sentence to add, if one of these columns with gaps holds codes like Namibia's."""
    for values in gappy:
        labels = [] if is_numeric(values) else distinct(values)
        if labels and "NA" not in labels and all(re.fullmatch("[A-Z]{2}", str(v)) for v in labels):
            return ' If they held the code "NA", give pandas\' reader keep_default_na=False.'
    return ""


def distinct(values: pd.Series) -> list[Hashable]:
    try:
        return list(values.dropna().unique())
    except TypeError:
        raise InputError(
            f"Column {values.name!r} holds lists or other objects. Give one value per cell."
        ) from None


def as_variable(values: pd.Series, *, offer_labels: bool = False) -> pd.Series:
    """A column as a formula may use it without C(): as numbers, or as labels that are words.

    Numbers become doubles: in a narrower type, powers and products would overflow or lose digits
    in silence. With `offer_labels`, the caller can write C() in a formula.
    """
    if is_numeric(values):
        is_flag = values.dtype.kind == "b" and not values.hasnans
        return values.astype(bool if is_flag else float)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if is_geometry(values):
        raise InputError(f"Column {values.name!r} holds the map's geometry. Leave it out.")
    name, levels = values.name, distinct(values)
    otherwise = f" If the column holds labels, write C({name})." if offer_labels else ""
    if values.dtype.kind in "cmM":
        raise InputError(
            f"Column {name!r} has the type {values.dtype}. Convert it to real numbers.{otherwise}"
        )
    numeric = [level for level in levels if _is_number(level) or _spells_number(level)]
    if len(numeric) == len(levels) and all(map(_is_number, levels)):
        return values.astype(float)
    is_word = ~np.asarray(values.isin(numeric) | values.isna())
    if not is_word.any():
        raise InputError(
            f"Column {name!r} holds numbers written as text, such as {_example(levels)}. Convert "
            "them to plain numbers, or read the file with its decimal mark (--decimal)."
            f"{otherwise}"
        )
    if 2 * is_word.sum() <= len(values) or len(numeric) > 2 * (len(levels) - len(numeric)):
        words = [excerpt(word) for word in values[is_word].unique()[:3]]
        raise InputError(
            f"Column {name!r} holds numbers, but has {', '.join(words)} in "
            f"{name_rows(values.index, is_word)}. Correct it, or leave the cell empty if the value "
            f"is missing.{otherwise}"
        )
    return values


def like(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """New values in the type that their column had in the fit, which decides what they mean."""
    if fitted.dtype.kind in "mM":
        if values.dtype.kind != fitted.dtype.kind:
            raise _changed_type(values, fitted, "times")
        return values
    if is_numeric(fitted):
        numbers = values if is_numeric(values) else as_variable(values.astype(object))
        if not is_numeric(numbers):
            raise _changed_type(values, fitted, "numbers")
        numbers = as_variable(numbers) if fitted.dtype.kind == "f" else numbers
        with np.errstate(invalid="ignore"):
            same = numbers.to_numpy().astype(fitted.to_numpy().dtype)
        fits = (same == numbers.to_numpy()).all()
        return pd.Series(same, values.index, name=values.name) if fits else numbers.astype(float)
    # As keys, 1, 1.0 and True are one label.
    known = {label: label for label in distinct(fitted)}
    unseen = [label for label in distinct(values) if label not in known]
    if {isinstance(new, str) for new in unseen} - {isinstance(old, str) for old in known}:
        raise _changed_type(values, fitted, "labels")
    labels = pd.Series([known.get(v, v) for v in values], values.index, object, values.name)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        return labels.astype(fitted.cat.add_categories(unseen).dtype)
    return labels


def _changed_type(values: pd.Series, fitted: pd.Series, what: str) -> InputError:
    return InputError(
        f"Column {values.name!r} held {what} such as {listing(distinct(fitted)[:3])} in the fit, "
        f"but the new data have {listing(distinct(values)[:3])}. Convert it to the same type."
    )


def _example(levels: list[Hashable]) -> str:
    texts = [str(level) for level in levels if isinstance(level, str | bytes)]
    return excerpt(max(texts[:1000], key=lambda text: numerals.parse(text, ".") is None))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex)


def _spells_number(value: object) -> bool:
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if not isinstance(value, str):
        return False
    return numerals.looks_numeric(value.strip()) or _WITH_UNIT.fullmatch(value.strip()) is not None


def require_finite(names: tuple[str, ...], matrix: Array, index: pd.Index, advice: str) -> None:
    if np.isfinite(matrix).all():
        return
    bad = ~np.isfinite(matrix.reshape(len(matrix), -1))
    places = [
        f"{shortened(names[j])!r} in {name_rows(index, bad[:, j])}"
        for j in np.flatnonzero(bad.any(0))
    ]
    raise InputError(f"There are infinite or undefined values: {'; '.join(places[:5])}. {advice}")
