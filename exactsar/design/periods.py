"""The order of a panel's periods: by value, or for text such as "2001Q1" as people mean it."""

from __future__ import annotations

import datetime
import numbers
import re
import warnings
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from exactsar.base.ids import by_value
from exactsar.base.types import Array

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS, 1) for end in (3, 4, None)}
# A minus sign counts where no digit or letter stands right before it, as in "year -2".
_TOKEN = re.compile(r"(?:(?<!\w)-)?\d+|[^\W\d_]+")
# How many parts a year has, by the word beside the part's number.
_PARTS = {"q": 4, "qtr": 4, "quarter": 4, "h": 2, "s": 2, "m": 12, "month": 12, "#month": 12}
_MOST_PARTS = 53
_YEARS = range(1000, 3000)


def as_text(period: Hashable) -> str:
    is_day = isinstance(period, pd.Timestamp) and period == period.normalize()
    return str(period.date() if is_day else period)  # type: ignore[attr-defined]


def in_time_order(labels: pd.Series) -> tuple[Array, list[Hashable], Array | None]:
    """Each row's period as a number from 0 up, the periods in order, and their places in time.

    Evenly spaced periods have evenly spaced places. There are none if the order is unclear, and
    the periods are then sorted as text.

    >>> in_time_order(pd.Series(["Q1 2002", "Q4 2001", "Q3 2002"]))[1:]
    (['Q4 2001', 'Q1 2002', 'Q3 2002'], array([0., 1., 3.]))
    """
    codes, distinct = pd.factorize(labels)
    periods = list(distinct)
    if isinstance(labels.dtype, pd.CategoricalDtype) and labels.dtype.ordered:
        places = labels.dtype.categories.get_indexer(periods)
    else:
        places = _places(periods)
    if places is None or len(set(places)) < len(periods):
        order = np.argsort([as_text(period) for period in periods])
        return np.argsort(order)[codes], [periods[j] for j in order], None
    order = np.argsort(places)
    line = np.asarray(places[order] - places.min(), float)
    return np.argsort(order)[codes], [periods[j] for j in order], line


def _places(periods: list[Hashable]) -> Array | None:
    if all(isinstance(period, pd.Period) for period in periods):
        return np.array([period.ordinal for period in periods])  # type: ignore[attr-defined]
    if all(isinstance(period, datetime.date) for period in periods):
        return _of_dates(pd.DatetimeIndex(periods))
    if all(isinstance(period, datetime.timedelta) for period in periods):
        return np.asarray(pd.TimedeltaIndex(periods).total_seconds())
    if all(isinstance(period, numbers.Real | np.bool_) for period in periods):
        return np.array(periods, float)
    texts = [as_text(period) for period in periods]
    values = [by_value(text) for text in texts]
    # "2001.1" and "2001.10" are one number, but two months.
    if len(set(values)) == len(values) and not any(isinstance(v, str) for v in values):
        return np.array(values, float)
    return _of_text(texts)


def _of_dates(dates: pd.DatetimeIndex) -> Array:
    """In months if they keep one day of the month, since months differ in length."""
    dates = dates.tz_localize(None) if dates.tz and len(set(dates.time)) == 1 else dates
    if len(set(dates.time)) == 1 and (len(set(dates.day)) == 1 or dates.is_month_end.all()):
        return np.asarray(12 * dates.year + dates.month)
    return np.asarray((dates - dates.min()).total_seconds())


def _of_text(texts: list[str]) -> Array | None:
    """The labels must differ in their numbers alone, a month's name being a number."""
    tokens = [_TOKEN.findall(text.lower()) for text in texts]
    shapes = {tuple(map(_shape, found)) for found in tokens}
    if len(shapes) > 1:
        return None
    shape = shapes.pop()
    rows = [[_MONTH_NUMBERS.get(t) or int(t) for t in found if _is_number(t)] for found in tokens]
    fields = list(np.array(rows).T)
    has_year = [all(value in _YEARS for value in field.tolist()) for field in fields]
    if len(fields) >= 3 and any(has_year):
        return _of_written_dates(texts, may_start_with_day=not has_year[0])
    varying = [j for j, field in enumerate(fields) if np.ptp(field)]
    if len(varying) <= 1:
        return fields[varying[0]] if varying else np.zeros(len(texts))
    if len(fields) != 2 or not any(has_year):
        return None
    year, part = fields if has_year[0] else fields[::-1]
    if ((part - year) % 100 == 1).all() or part.max() > _MOST_PARTS:
        return year  # Spans such as "2001/02" or "1974-78".
    is_padded = any(t.startswith("0") for found in tokens for t in found)
    named = [_PARTS[word] for word in shape if word in _PARTS]
    parts = named[0] if named else 12 if is_padded or part.max() > 4 else 0
    return year * max(parts, part.max() + (part.min() == 0)) + part


def _is_number(token: str) -> bool:
    return token in _MONTH_NUMBERS or token[-1].isdigit()


def _shape(token: str) -> str:
    return "#month" if token in _MONTH_NUMBERS else "#" if _is_number(token) else token


def _of_written_dates(texts: list[str], *, may_start_with_day: bool) -> Array | None:
    """If both "day/month" and "month/day" fit every label, they must give one order."""
    found = []
    for day_first in (False, True)[: 1 + may_start_with_day]:
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            found.append(_of_dates(pd.to_datetime(texts, dayfirst=day_first)))
    if len({tuple(np.argsort(places)) for places in found}) != 1:
        return None
    return min(found, key=lambda places: len(set(np.diff(np.sort(places)))))
