"""The arrays that the fitter needs, in the order of the weights' units."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from exactsar._base.checks import choice
from exactsar._base.errors import InputError, IslandWarning, listing, warn
from exactsar._base.types import Array
from exactsar._data import arrays, columns, matching
from exactsar._data.formula import Terms
from exactsar._data.matching import Match
from exactsar.weights.blocks import refuse_symbols
from exactsar.weights.convert import as_weights, is_several
from exactsar.weights.listed import rearranged
from exactsar.weights.matrix import Weights


@dataclass(frozen=True)
class _Origin:
    """What it takes to build X again from new data."""

    row_count: int
    terms: Terms | None
    # The regressors' columns, where a formula has learnt levels or centres from them.
    fitted: pd.DataFrame | None
    id_column: Hashable | None
    # That column's value for each unit.
    ids: Array | None
    by_index: bool


@dataclass(frozen=True, eq=False)
class Design:
    """Row i of `y`, `X` and each of `effects` belongs to unit i of each of `weights`."""

    y: Array
    X: Array
    outcome: str
    names: tuple[str, ...]
    weights: tuple[Weights, ...]
    # Whether the weights came as a list, even of one.
    several: bool
    # For each unit, the position and the label of its row in the user's data.
    rows: Array
    index: pd.Index
    # For each absorbed column, the units' groups as numbers from 0 up.
    effects: dict[str, Array]
    notes: tuple[str, ...]
    _origin: _Origin = field(repr=False)

    def matrix_for(self, new_data: Any) -> Array:
        """X for new data on the same units, given as the first data were."""
        terms = self._origin.terms
        if terms is None:
            frame = arrays.new_regressors(new_data, self.names)
            used: Sequence[Hashable] = self.names
        else:
            frame, used = columns.as_frame(new_data), terms.right
        frame = frame.take(self._rows_in(frame, labelled=not isinstance(new_data, np.ndarray)))
        _incomplete({name: columns.column(frame, name) for name in used}, "Fill them in.")
        if terms is None:
            return arrays.matrix(frame, self.names)
        return terms.regressors(frame, self._origin.fitted)

    def _rows_in(self, frame: pd.DataFrame, *, labelled: bool) -> Array:
        origin, index, rows = self._origin, frame.index, None
        shuffled = not index.equals(pd.RangeIndex(len(frame)))
        if origin.ids is not None and origin.id_column in frame.columns:
            wanted = origin.ids.tolist()
            labels = matching.distinct_ids(columns.column(frame, origin.id_column))
            rows = matching.locate(wanted, labels)[0]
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
) -> Design:
    """The design for a formula on a data frame.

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
    units = _Units.of(matches, {**used, **effects}, missing)
    complete = units.complete(frame, list(used))
    y, X, names = terms.evaluate(complete)
    fitted = None if terms.plain is not None else complete[list(terms.right)]
    origin = _origin(frame, matches[0], units.rows, terms, fitted)
    return units.design(y, X, terms.outcome, names, frame, effects, is_several(weights), origin)


def design_from_arrays(
    y: Any, X: Any, weights: Any, *, absorb: Any = None, missing: str = "raise"
) -> Design:
    """The design for y and X as given. Arrays follow the weights' order; pandas objects may
    carry ids in their index."""
    choice("missing", missing, ("raise", "drop"))
    given = arrays.Arrays.read(y, X, absorb)
    frame = pd.DataFrame(index=given.index)
    matches = [
        matching.match_rows(frame, W, None)
        if given.labelled
        else matching.by_position(len(frame), W)
        for W in _listed(weights)
    ]
    units = _Units.of(matches, given.columns_with_gaps(), missing)
    y, X = given.complete(units.kept)
    origin = _origin(frame, matches[0], units.rows, None, None)
    several = is_several(weights)
    return units.design(y, X, given.outcome, given.names, frame, given.effects, several, origin)


def _listed(weights: Any) -> list[Weights]:
    listed = [as_weights(W) for W in (weights if is_several(weights) else [weights])]
    for W in listed:
        refuse_symbols(getattr(W, "_symbols", set()))
    return listed


def _origin(
    frame: pd.DataFrame, match: Match, rows: Array, terms: Terms | None, fitted: Any
) -> _Origin:
    in_column = match.column is not None and match.column in frame.columns
    ids = frame[match.column].to_numpy()[rows] if in_column else None
    by_index = match.by_index or (match.column is not None and not in_column)
    return _Origin(len(frame), terms, fitted, match.column, ids, by_index)


@dataclass(frozen=True)
class _Units:
    """The units that stay in the model, with their weights and rows."""

    weights: tuple[Weights, ...]
    rows: Array
    # Which of the data's rows stay, or None for all.
    kept: Array | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, matches: list[Match], used: dict[Any, pd.Series], missing: str) -> _Units:
        first = matches[0]
        rows = np.arange(first.weights.n) if first.rows is None else first.rows
        weights = (first.weights, *(_in_order(match, first, rows) for match in matches[1:]))
        notes = [match.note for match in matches] + [n for W in weights for n in W._notes]
        units = cls(weights, rows, None, tuple(dict.fromkeys(notes)))
        advice = 'Fill them in, or give missing="drop" to take those units out of the data and W.'
        gaps = _incomplete(used, advice if missing == "raise" else None, first)
        if gaps is not None or (rows < 0).any():
            units = units._without(np.zeros((rows >= 0).sum(), bool) if gaps is None else gaps)
        return units._noting_islands()

    def _without(self, gaps: Array) -> _Units:
        gone = (self.rows < 0) | gaps[self.rows]
        if gone.all():
            raise InputError("Every row has a missing value. Fill them in, or use other columns.")
        keep, first = np.flatnonzero(~gone), self.weights[0]
        weights = tuple(W._subset(keep) for W in self.weights)
        scalings = dict.fromkeys(W.scaling for W in weights)
        for W in weights:
            W._check_scaling()
        rescaled = (
            "whose other values are as given"
            if list(scalings) == ["used as given"]
            else f"which was scaled again ({'; '.join(scalings)})"
        )
        note = (
            f"{gone.sum():,} unit(s) with missing values ({_name_units(first, gone)}) were dropped "
            f"from the data and from W, {rescaled}."
        )
        return _Units(weights, self.rows[keep], ~gaps, (*self.notes, note))

    def _noting_islands(self) -> _Units:
        notes = []
        for number, W in enumerate(self.weights, 1):
            if (alone := W._neighbour_counts == 0).any():
                which = f" in matrix {number}" * (len(self.weights) > 1)
                notes.append(
                    f"{alone.sum():,} unit(s) have no neighbours{which} ({_name_units(W, alone)}). "
                    "These islands stay in the data, with a spatial lag of zero."
                )
                # groups_from_labels has warned of its own.
                if self.kept is not None or getattr(W, "_membership", None) is None:
                    warn(notes[-1], IslandWarning)
        return replace(self, notes=(*self.notes, *notes))

    def complete(self, frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        return frame if self.kept is None else frame.loc[self.kept, names]

    def design(
        self,
        y: Array,
        X: Array,
        outcome: str,
        names: tuple[str, ...],
        frame: pd.DataFrame,
        effects: dict[str, pd.Series],
        several: bool,
        origin: _Origin,
    ) -> Design:
        """`y` and `X` hold the kept rows, in the data's order."""
        rows, index = self.rows, frame.index
        places = rows if self.kept is None else (np.cumsum(self.kept) - 1)[rows]
        if (places[1:] < places[:-1]).any():
            y, X = y[places], X[places]
        if self.kept is not None or (rows[1:] < rows[:-1]).any():
            index, effects = index[rows], {name: e.iloc[rows] for name, e in effects.items()}
        codes = {name: pd.factorize(labels)[0] for name, labels in effects.items()}
        parts = (y, X, outcome, names, self.weights, several, rows, index, codes, self.notes)
        return Design(*parts, origin)


def _in_order(match: Match, first: Match, rows: Array) -> Weights:
    """A further matrix, with its units in the order of the first one's."""
    own = np.arange(match.weights.n) if match.rows is None else match.rows
    if np.array_equal(own, rows) and ((rows >= 0).all() or match.weights.ids == first.weights.ids):
        return match.weights
    if (match.weights._ids is None) != (first.weights._ids is None):
        raise InputError(
            "Only some of the weights have ids, and the data's rows are in another order than "
            "those. Give ids to all, as in Weights(matrix, ids=...)."
        )
    if (rows < 0).any() or (own < 0).any():
        raise InputError(
            "Some units have no row in the data, and the weights list their units in different "
            "orders. Add those rows, with empty cells."
        )
    return rearranged(match.weights, np.argsort(rows)[own], first.weights.ids)


def _name_units(weights: Weights, mask: Array) -> str:
    places = np.flatnonzero(mask).tolist()
    if weights._ids is None:
        return f"at position {listing(places)}, counting from 0"
    return listing(weights._ids[i] for i in places)


def _incomplete(
    used: dict[Any, pd.Series], advice: str | None, match: Match | None = None
) -> Array | None:
    """The rows with a missing value, or None. With `advice`, they are an error instead."""
    gaps = {name: mask for name, v in used.items() if (mask := columns.is_missing(v)).any()}
    if not gaps:
        return None
    if advice is None:
        return np.asarray(np.logical_or.reduce(list(gaps.values())))
    places = []
    for name, mask in gaps.items():
        places.append(f"{name!r} in {columns.name_rows(used[name].index, mask)}")
        if match is not None and match.column is not None and match.rows is not None:
            places[-1] += f" (id {_name_units(match.weights, mask[match.rows])})"
    raise InputError(f"There are missing values: {'; '.join(places[:8])}. {advice}")
