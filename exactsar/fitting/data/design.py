"""The arrays that the fitter needs, in the order of the weights' units."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, listing
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.fitting.data import arrays, columns, matching
from exactsar.fitting.data.formula import Terms
from exactsar.fitting.data.islands import island_dummies
from exactsar.fitting.data.keys import Match, distinct_ids, locate
from exactsar.fitting.data.units import Units, incomplete
from exactsar.weights.foreign import as_links, is_several
from exactsar.weights.links import Links


@dataclass(frozen=True)
class Origin(Stored, kind="origin"):
    """What it takes to build X again from new data."""

    row_count: int
    terms: Terms | None
    # The regressors' columns, where a formula has learnt levels or centres from them.
    fitted: pd.DataFrame | None
    id_column: Hashable | None
    # That column's value for each unit.
    ids: Array | None
    by_index: bool
    # How many of X's last columns are the islands' intercepts, which no data hold.
    island_columns: int = 0


@dataclass(frozen=True, eq=False)
class Design(Stored, kind="design"):
    """Row i of `y`, `X` and each of `effects` belongs to unit i of each of `weights`."""

    y: Array
    X: Array
    outcome: str
    names: tuple[str, ...]
    weights: tuple[Links, ...]
    # Whether the weights came as a list, even of one.
    several: bool
    # For each unit, the position and the label of its row in the user's data.
    rows: Array
    index: pd.Index
    # For each absorbed column, the units' groups as numbers from 0 up.
    effects: dict[str, Array]
    notes: tuple[str, ...]
    origin: Origin = field(repr=False)

    @property
    def given_names(self) -> tuple[str, ...]:
        """The names of the columns that the user gave, which come first."""
        return self.names[: len(self.names) - self.origin.island_columns]

    def matrix_for(self, new_data: Any) -> Array:
        """X for new data on the same units, given as the first data were."""
        given = self._given_columns(new_data)
        return np.column_stack([given, self.X[:, len(self.given_names) :]])

    def _given_columns(self, new_data: Any) -> Array:
        terms, names = self.origin.terms, self.given_names
        if terms is None:
            frame = arrays.new_regressors(new_data, names)
            used: Sequence[Hashable] = names
        else:
            frame, used = columns.as_frame(new_data), terms.right
        frame = frame.take(self._rows_in(frame, labelled=not isinstance(new_data, np.ndarray)))
        incomplete({name: columns.column(frame, name) for name in used}, "Fill them in.")
        if terms is None:
            return arrays.matrix(frame, names)
        try:
            return terms.regressors(frame, self.origin.fitted)
        except columns.UndefinedLabelsError as error:
            incomplete({error.term: columns.with_gaps(error.mask, frame.index)}, "Fill them in.")
            raise

    def _rows_in(self, frame: pd.DataFrame, *, labelled: bool) -> Array:
        origin, index, rows = self.origin, frame.index, None
        shuffled = not index.equals(pd.RangeIndex(len(frame)))
        if origin.ids is not None and origin.id_column in frame.columns:
            wanted = origin.ids.tolist()
            labels = distinct_ids(columns.column(frame, origin.id_column))
            rows = locate(wanted, labels)[0]
        elif (
            labelled and (origin.by_index or shuffled) and index.is_unique and self.index.is_unique
        ):
            wanted, rows = self.index.tolist(), index.get_indexer(self.index)
        if rows is not None and (rows < 0).any():
            lacking = [wanted[i] for i in np.flatnonzero(rows < 0)]
            raise InputError(
                f"The new data have no row for {listing(lacking)}. Give a row for each unit, "
                "labelled as in the fitted data."
            )
        if rows is not None:
            return np.asarray(rows)
        if len(frame) == origin.row_count:
            by_label = index.get_indexer(self.index) if labelled and index.is_unique else self.rows
            if self.index.is_unique and (by_label >= 0).all() and (by_label != self.rows).any():
                raise InputError(
                    "The model was fitted by position on reordered rows, so the new data's rows "
                    "can meet its units by position or by label, and the two differ. Give the new "
                    "data the fitted data's index, in any order, or fit with id=."
                )
            return self.rows
        if len(frame) == len(self.rows):
            return np.argsort(np.argsort(self.rows))
        raise InputError(
            f"The new data have {len(frame):,} rows, but the model has {len(self.rows):,} units. "
            "Give one row per unit."
        )


def build_design(
    formula: str,
    data: Any,
    weights: Any,
    *,
    id: Hashable | None = None,
    absorb: Any = None,
    missing: str = "raise",
    islands: str | None = None,
) -> Design:
    """The design for a formula on a data frame.

    `islands` is None if the function that the user called has no such argument.

    >>> from exactsar import datasets
    >>> design = build_design("CRIME ~ INC + log(HOVAL)", *datasets.columbus())
    >>> design.names, design.notes
    (('Intercept', 'INC', 'log(HOVAL)'), ("Rows were matched to units by the column 'id'.",))
    """
    frame = columns.as_frame(data)
    absorbed = [] if absorb is None else absorb if isinstance(absorb, list | tuple) else [absorb]
    effects = {str(name): columns.column(frame, name, " (given as absorb)") for name in absorbed}
    lacking = choice("missing", missing, ("raise", "drop")) == "drop"
    matches = [matching.match_rows(frame, W, id, may_lack_rows=lacking) for W in _listed(weights)]
    terms = Terms.read(formula, frame, [matches[0].column, *absorbed])
    used = {name: frame[name] for name in terms.left + terms.right}
    needed = {**used, **effects}
    while True:
        units = Units.of(matches, needed, missing, islands)
        complete = frame if units.kept is None else frame.loc[units.kept, list(used)]
        try:
            y, X, names = terms.evaluate(complete)
            break
        except columns.UndefinedLabelsError as error:
            # Labels that the formula leaves undefined are missing values like any other.
            if error.term in needed:
                raise
            gaps = np.zeros(len(frame), bool)
            gaps[slice(None) if units.kept is None else units.kept] = error.mask
            needed[error.term] = columns.with_gaps(gaps, frame.index)
    fitted = None if terms.plain is not None else complete[list(terms.right)]
    design = Design(
        y=units.ordered(y),
        X=units.ordered(X),
        outcome=terms.outcome,
        names=names,
        several=is_several(weights),
        origin=_origin(frame, matches[0], units.rows, terms, fitted),
        **_on_units(units, frame.index, effects, islands),
    )
    return _with_island_intercepts(design) if islands == "intercept" else design


def design_from_arrays(
    y: Any,
    X: Any,
    weights: Any,
    *,
    absorb: Any = None,
    missing: str | None = None,
    islands: str | None = None,
) -> Design:
    """The design for y and X as given. Arrays follow the weights' order; pandas objects may
    carry ids in their index.

    `missing` and `islands` are None if the function that the user called has no such argument, so
    that no message advises it.
    """
    given = arrays.Arrays.read(y, X, absorb)
    frame = pd.DataFrame(index=given.index)
    match = matching.match_rows if given.labelled else matching.match_array
    matches = [match(frame, W) for W in _listed(weights)]
    units = Units.of(matches, given.columns_with_gaps(), missing, islands)
    y, X = given.complete(units.kept)
    design = Design(
        y=units.ordered(y),
        X=units.ordered(X),
        outcome=given.outcome,
        names=given.names,
        several=is_several(weights),
        origin=_origin(frame, matches[0], units.rows, None, None),
        **_on_units(units, frame.index, given.effects, islands),
    )
    return _with_island_intercepts(design) if islands == "intercept" else design


def _with_island_intercepts(design: Design) -> Design:
    taken = {*design.names, *design.effects}
    dummies = island_dummies(design.weights, design.X, design.effects.values(), taken)
    if design.effects:
        # As a regressor the dummy could vanish, since the effects take their spatial lags along.
        groups = {name: pd.factorize(dummy)[0] for name, dummy in dummies.items()}
        return replace(design, effects={**design.effects, **groups})
    return replace(
        design,
        X=np.column_stack([design.X, *dummies.values()]),
        names=(*design.names, *dummies),
        origin=replace(design.origin, island_columns=len(dummies)),
    )


def _on_units(
    units: Units, index: pd.Index, effects: dict[str, pd.Series], islands: str | None
) -> dict[str, Any]:
    return {
        "weights": units.weights,
        "rows": units.rows,
        "index": units.pick(index),
        "effects": {name: pd.factorize(units.pick(e))[0] for name, e in effects.items()},
        "notes": units.notes + units.island_notes(islands),
    }


def _listed(weights: Any) -> list[Links]:
    listed = [as_links(W) for W in (weights if is_several(weights) else [weights])]
    for W in listed:
        W.require_numbers()
    return listed


def _origin(
    frame: pd.DataFrame, match: Match, rows: Array, terms: Terms | None, fitted: Any
) -> Origin:
    in_column = match.column is not None and match.column in frame.columns
    ids = frame[match.column].to_numpy()[rows] if in_column else None
    by_index = match.by_index or (match.column is not None and not in_column)
    return Origin(len(frame), terms, fitted, match.column, ids, by_index)
