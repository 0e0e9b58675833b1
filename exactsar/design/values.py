"""y and X from a formula, on the rows that have all that it needs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.absorbed import ColumnsLike
from exactsar.design.formula import Terms
from exactsar.design.lagged import Lagged, columns_named
from exactsar.design.units import Units, incomplete


@dataclass(frozen=True)
class Values:
    """The numbers of the complete rows that stay, in the data's order."""

    y: Array
    X: Array
    outcome: str
    names: tuple[str, ...]
    # For the rows of unobserved units that have all their regressors: which they are, and their X.
    unobserved_X: tuple[Array, Array] | None = None
    absorbed: sp.csc_array | None = None
    lag_only: tuple[int, ...] = ()
    terms: Terms | None = None
    # The regressors' columns, where the formula has learnt levels or centres from them.
    fitted: pd.DataFrame | None = None


def listed_terms(absorb_columns: ColumnsLike | None) -> list[str]:
    """The terms of a formula, or names, that are to be absorbed. A matrix has none."""
    parts = [absorb_columns] if isinstance(absorb_columns, str) else absorb_columns
    are_terms = isinstance(parts, list | tuple) and all(isinstance(p, str) for p in parts)
    return list(parts) if are_terms else []  # type: ignore[arg-type]


def evaluate(
    formula: str,
    frame: pd.DataFrame,
    units_having: Callable[[Mapping[str, pd.Series]], Units],
    *,
    reserved: list[Hashable],
    absorb_columns: ColumnsLike | None,
    lagged: Lagged,
) -> tuple[Units, Values]:
    """`units_having` gives the units for the columns that must have values.

    Each pass may find more of those, in labels that the formula leaves undefined or in terms that
    only `lagged` names.
    """
    terms = stated = Terms.read(formula, frame, reserved)
    absorbed_terms = _terms_of(absorb_columns, frame, terms.left[0], reserved)
    if absorbed_terms and (made := replace(terms, right=absorbed_terms.right).outcome_on_right):
        raise InputError(
            f"absorb_columns is made of the outcome, through {listing(made)}. Remove it."
        )
    undefined: dict[str, pd.Series] = {}
    while True:
        read = terms.left + terms.right + (absorbed_terms.right if absorbed_terms else ())
        used = {name: frame[name] for name in read}
        units = units_having({**used, **undefined})
        complete = frame if units.kept is None else frame.loc[units.kept, list(used)]
        try:
            y, X, names = terms.evaluate(complete)
            matrix = absorbed_terms and absorbed_terms.sparse_regressors(complete)
            further = [t for t, found in columns_named(lagged, names).items() if not found]
            if terms is not stated or not further:
                break
            terms = _with_terms(formula, further, names, frame, reserved)
        except columns.UndefinedLabelsError as error:
            if error.term in used or error.term in undefined:
                raise
            gaps = np.zeros(len(frame), bool)
            gaps[slice(None) if units.kept is None else units.kept] = error.mask
            undefined[error.term] = columns.with_gaps(gaps, frame.index)
    lag_only = () if terms is stated else _added_columns(stated.evaluate(complete)[2], names)
    fitted = None if terms.plain is not None else complete[list(terms.right)]
    own = _unobserved_regressors(terms, frame, units.unobserved_rows, fitted, undefined)
    return units, Values(y, X, terms.outcome, names, own, matrix, lag_only, terms, fitted)


def _unobserved_regressors(
    terms: Terms,
    frame: pd.DataFrame,
    rows: Array,
    fitted: pd.DataFrame | None,
    undefined: Mapping[str, pd.Series],
) -> tuple[Array, Array] | None:
    """X for those of `rows` that have it. A level that no observed row has gives none."""
    if not len(rows):
        return None
    gaps = incomplete({**{name: frame[name] for name in terms.right}, **undefined}, None)
    rows = rows if gaps is None else rows[~gaps[rows]]

    def halving(part: Array) -> list[tuple[Array, Array]]:
        with suppress(InputError):
            return [(part, terms.regressors(frame.take(part), fitted))]
        halves = np.array_split(part, 2) if len(part) > 1 else []
        return [found for half in halves for found in halving(half)]

    if not (len(rows) and (found := halving(rows))):
        return None
    return np.concatenate([part for part, _ in found]), np.vstack([X for _, X in found])


def _terms_of(
    given: ColumnsLike | None, frame: pd.DataFrame, outcome: str, reserved: list[Hashable]
) -> Terms | None:
    if not (parts := listed_terms(given)):
        return None
    right = " + ".join(f"`{part}`" if part in frame.columns else str(part) for part in parts)
    return Terms.read(f"`{outcome}` ~ 0 + {right}", frame, reserved)


def _with_terms(
    formula: str,
    further: list[str],
    names: tuple[str, ...],
    frame: pd.DataFrame,
    reserved: list[Hashable],
) -> Terms:
    """The formula with the terms that enter only as lags."""
    quoted = (f"`{t}`" if t in frame.columns and not str(t).isidentifier() else t for t in further)
    try:
        return Terms.read(" + ".join([formula, *map(str, quoted)]), frame, reserved)
    except InputError as error:
        raise InputError(
            f"lagged= names {listing(further)}, but the regressors are {listing(names, 20)}. "
            f"Choose among those, or give a term in the data's columns. {error}"
        ) from None


def _added_columns(stated: tuple[str, ...], extended: tuple[str, ...]) -> tuple[int, ...]:
    if recoded := [name for name in stated if name not in extended]:
        raise InputError(
            f"The terms in lagged= would change the formula's own columns {listing(recoded)}. "
            "Make their dummies as columns of the data, and name those in lagged=."
        )
    return tuple(j for j, name in enumerate(extended) if name not in stated)
