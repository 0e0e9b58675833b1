"""`endogenous=` and `instruments=`, as columns of a design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.design import arrays, columns
from exactsar.design.design import Design
from exactsar.design.formula import Terms
from exactsar.design.lagged import columns_named
from exactsar.design.units import Units

Names: TypeAlias = str | Sequence[str] | None
_OWN_COLUMN = "Take that out of instruments=."


@dataclass(frozen=True)
class Instruments:
    """What was given, on the data's rows. With no `terms`, `frame` has just the instruments."""

    frame: pd.DataFrame | None = None
    terms: Terms | None = None
    # The columns that are instruments as they stand, which "." in the formula leaves out.
    plain: tuple[str, ...] = ()

    @classmethod
    def of_frame(
        cls,
        given: Names | ArrayLike,
        formula: str,
        frame: pd.DataFrame,
        index: pd.Index,
        kept: Array | None,
    ) -> Instruments:
        """`frame` has the rows that a panel's lags have `kept`, of all those in `index`."""
        if (parts := listed_names(given)) is None:
            return cls.of_arrays(given, index, kept)
        if not (parts and isinstance(formula, str) and "~" in formula):
            return cls()
        if any("~" in part for part in parts):
            raise InputError('Give instruments= as terms with no ~, as in "z1 + log(z2)".')
        quoted = (f"`{p}`" if p in frame.columns and not p.isidentifier() else p for p in parts)
        terms = Terms.read(f"{formula.partition('~')[0]}~ {' + '.join(quoted)}", frame)
        if own := terms.outcome_on_right:
            raise InputError(
                f"The instruments are made of the outcome, through {listing(own)}, so they depend "
                "on the errors.",
                advice=_OWN_COLUMN,
            )
        plain = tuple(term.strip(" `") for part in parts for term in (part, *part.split("+")))
        return cls(frame, terms, plain)

    @classmethod
    def of_arrays(cls, given: ArrayLike | None, index: pd.Index, kept: Array | None) -> Instruments:
        if given is None:
            return cls()
        if listed_names(given):
            raise InputError(
                "With arrays, instruments= takes their values, with a row for each of y's.",
                advice="To name columns, use fit().",
            )
        frame = arrays.columns_beside("instruments", given, index, "z")
        return cls(frame if kept is None else frame.iloc[kept])

    @property
    def columns(self) -> dict[str, pd.Series]:
        """Those in which a gap is a missing value."""
        if self.frame is None:
            return {}
        if self.terms:
            return {name: self.frame[name] for name in self.terms.right}
        return {f"{name} (in instruments)": values for name, values in self.frame.items()}

    def added_to(self, design: Design, units: Units, endogenous: Sequence[str]) -> Design:
        """`endogenous` names columns of X, or variables, which stand for all that they enter."""
        marked = _marked(design, endogenous)
        if self.frame is None:
            return replace(design, endogenous=marked) if marked else design
        rows = self.frame if units.kept is None else self.frame.loc[units.kept]
        if self.terms is None:
            Z, names = rows.to_numpy(float), tuple(rows.columns)
            columns.require_finite(names, Z, rows.index, "Correct them.")
        else:
            moved = [
                *_with_lags(design, endogenous),
                *_with_lags(design, self.terms.left)[len(self.terms.left) :],
            ]
            if shared := [name for name in self.terms.right if name in moved]:
                raise InputError(
                    f"The instruments are made of {listing(shared)}, which is endogenous, or the "
                    "past of what is.",
                    advice=_OWN_COLUMN,
                )
            _, Z, names = self.terms.evaluate(rows)
            if names[:1] == ("Intercept",):
                Z, names = Z[:, 1:], names[1:]
        Z = units.ordered(Z)
        return replace(design, endogenous=marked, instruments=Z, instrument_names=names)


def listed_names(given: object) -> list[str] | None:
    """None unless it is text, a list of texts, or nothing."""
    if given is None or isinstance(given, str):
        return [given] if given else []
    is_list = isinstance(given, list | tuple | pd.Index)
    return list(given) if is_list and all(isinstance(part, str) for part in given) else None  # type: ignore[call-overload,attr-defined]


def named(endogenous: Names) -> list[str]:
    if (names := listed_names(endogenous)) is None:
        raise InputError('endogenous= takes the names of regressors, as in ["price"].')
    return names


def among_arrays(
    endogenous: Names | ArrayLike, read: arrays.Arrays
) -> tuple[arrays.Arrays, list[str]]:
    """The names of the endogenous columns, and the arrays with any that X did not have."""
    if (names := listed_names(endogenous)) is not None:
        return read, names
    given = np.atleast_1d(endogenous)  # type: ignore[arg-type]
    if given.dtype.kind in "iu" and given.ndim == 1 and len(given) < len(read.y):
        if not all(0 <= j < len(read.names) for j in given):
            raise InputError(f"endogenous= counts X's {len(read.names)} columns from 0.")
        return read, [read.names[j] for j in given]
    names = []
    for name, values in arrays.columns_beside("endogenous", endogenous, read.index, "e").items():
        same = (np.array_equal(values, column, equal_nan=True) for column in read.X.T)
        if (place := next((j for j, is_same in enumerate(same) if is_same), None)) is None:
            if name in read.names:
                raise InputError(f"X and endogenous= have different columns named {name!r}.")
            X, place = np.column_stack([read.X, values]), -1
            read = replace(read, X=X, names=(*read.names, str(name)))
        names.append(read.names[place])
    return read, names


def _with_lags(design: Design, names: Sequence[str]) -> list[str]:
    """The variables, and then the columns of a panel that hold their earlier values."""
    lags = design.origin.history.lags if design.origin.history else {}
    return [*names, *(name for name, (source, _) in lags.items() if source in names)]


def _marked(design: Design, endogenous: Sequence[str]) -> tuple[int, ...]:
    if not endogenous:
        return ()
    terms, found = design.origin.terms, columns_named(endogenous, design.given_names)
    if terms and set(terms.right) & set(_with_lags(design, endogenous)):
        reading = terms.columns_reading(design.origin.fitted)
        for name, places in found.items():
            places += [j for each in _with_lags(design, [name]) for j in reading.get(each, [])]
    if unknown := [name for name, places in found.items() if not places]:
        raise InputError(
            f"endogenous= names {listing(unknown)}, but the regressors are "
            f"{listing(design.given_names, 20)}.",
            advice="Choose among those, or add it to them. Wy is endogenous without being named.",
        )
    return tuple(sorted({j for places in found.values() for j in places}))
