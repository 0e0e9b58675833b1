"""The arrays that the fitter needs, in the order of the weights' units."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike
from exactsar.design import arrays, columns
from exactsar.design.formula import Terms
from exactsar.design.keys import distinct_ids, locate
from exactsar.design.map_rows import rows_by_geometry
from exactsar.design.own_past import past_columns
from exactsar.design.periods import as_text
from exactsar.design.timeline import History, cells_of
from exactsar.design.units import incomplete
from exactsar.linalg.span import Effect
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks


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
    # How many of X's last columns come from W, not the data: islands' intercepts and row sums.
    island_columns: int = 0
    # In a panel, each row's unit and period, under the names of their columns.
    cells: pd.MultiIndex | None = None
    # What lag() reads, if the formula has it.
    history: History | None = None
    # For each absorbed column of labels, those of its groups, in the order of their numbers.
    groups: dict[str, pd.Index] | None = None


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
    # For each unit, the position and the label of its row in the user's data. Unobserved units
    # that have no row are placed from `origin.row_count` on.
    rows: Array
    index: pd.Index
    # By name: the units' groups as numbers from 0 up, or columns that are absorbed as they stand.
    effects: dict[str, Effect]
    notes: tuple[str, ...]
    origin: Origin = field(repr=False)
    # The errors' variances, up to one factor.
    variances: Array | None = None
    # The columns of X, and y under −1, that were given as fractions or strings.
    unrounded: dict[int, Array] | None = None
    # The columns of X that enter only through their spatial lags.
    lag_only: tuple[int, ...] = ()
    # Which units exist but were not observed, or None if all were. Their y is a stand-in.
    unobserved: Array | None = None
    # Those of them whose X is a stand-in too. The others have their own.
    lacks_regressors: Array | None = None
    # Whether the variance of any of them is a stand-in too.
    lacks_variances: bool = False
    # How many units, or cells of a panel, were taken not to exist, and left W.
    absent: int = 0
    # Each unit's cluster as a number from 0 up, and the column that gave them.
    clusters: Array | None = None
    cluster_name: str | None = None
    # In a dynamic panel, each unit's outcome in the period before the first that is fitted.
    initial: Array | None = None
    # The columns of X that depend on the errors, and the instruments that the user gave for them.
    endogenous: tuple[int, ...] = ()
    instruments: Array | None = None
    instrument_names: tuple[str, ...] = ()
    # The notes on kept islands that the fit is to warn of, once it can say what they do to λ̂.
    island_warnings: tuple[str, ...] = ()

    @property
    def error_weights(self) -> Links | None:
        """The errors' own matrix. It is the second of `weights`, where those are not a list."""
        return self.weights[1] if len(self.weights) > 1 and not self.several else None

    @cached_property
    def outcome_on_right(self) -> tuple[str, ...]:
        """The columns through which the regressors are made of the outcome, so are not fixed."""
        return self.origin.terms.outcome_on_right if self.origin.terms else ()

    @cached_property
    def own_past(self) -> tuple[str, ...]:
        """In a panel, the regressors that are the outcome of an earlier period."""
        if not isinstance(panel := self.weights[0], PanelLinks):
            return ()
        return past_columns(self.y, self.X, self.names, panel, self.unobserved)

    @property
    def observed(self) -> Array:
        return np.ones(len(self.y), bool) if self.unobserved is None else ~self.unobserved

    @property
    def given_names(self) -> tuple[str, ...]:
        """The names of the columns that the user gave, which come first."""
        return self.names[: len(self.names) - self.origin.island_columns]

    def matrix_for(self, new_data: columns.DataLike | ArrayLike) -> Array:
        """X for new data on the same units. A period that they leave out keeps the fitted X."""
        frame, X, covered = self.frame_of(new_data), self.X.copy(), self.covered_by(new_data)
        rows = self._rows_in(frame, covered, labelled=not isinstance(new_data, np.ndarray))
        X[covered, : len(self.given_names)] = self.columns_of(frame.take(rows))
        return X

    def covered_by(self, new_data: columns.DataLike | ArrayLike | None) -> Array:
        """Which rows lie in the periods of some new data. All do, unless those name theirs."""
        cells = self.origin.cells
        if new_data is None or cells is None or isinstance(new_data, np.ndarray):
            return np.ones(len(self.y), bool)
        is_labelled = self.origin.terms is not None or isinstance(new_data, pd.DataFrame)
        new = cells_of(columns.as_frame(new_data), cells.names) if is_labelled else None
        if new is None:
            return np.ones(len(self.y), bool)
        periods = new.get_level_values(1).unique()
        if not (covered := np.asarray(cells.get_level_values(1).isin(periods))).any():
            raise InputError(
                f"The periods {listing(map(as_text, periods))} are not among the fitted ones.",
                advice="For later periods use forecast().",
            )
        return covered

    def frame_of(self, new_data: columns.DataLike | ArrayLike) -> pd.DataFrame:
        if self.origin.terms is None:
            return arrays.new_regressors(new_data, self.given_names)
        frame = columns.as_frame(new_data)
        return self.origin.history.with_lags(frame) if self.origin.history else frame

    def columns_of(self, frame: pd.DataFrame) -> Array:
        """The columns of X that the user gave, for any rows of new data."""
        terms, names = self.origin.terms, self.given_names
        used = names if terms is None else terms.right
        incomplete({name: columns.column(frame, name) for name in used}, "Fill them in.")
        if terms is None:
            return arrays.matrix(frame, names)
        try:
            return terms.regressors(frame, self.origin.fitted)
        except columns.UndefinedLabelsError as error:
            incomplete({error.term: columns.with_gaps(error.mask, frame.index)}, "Fill them in.")
            raise

    def _rows_in(self, frame: pd.DataFrame, covered: Array, *, labelled: bool) -> Array:
        origin, index, rows = self.origin, frame.index, None
        shuffled = not index.equals(pd.RangeIndex(len(frame)))
        if origin.cells is not None and (cells := cells_of(frame, origin.cells.names)) is not None:
            wanted, rows = origin.cells[covered].tolist(), cells.get_indexer(origin.cells[covered])
        elif origin.ids is not None and origin.id_column in frame.columns:
            wanted = origin.ids.tolist()
            labels = distinct_ids(columns.column(frame, origin.id_column))
            rows = locate(wanted, labels)[0]
        elif (rows := rows_by_geometry(frame, self.weights[0])) is not None:
            wanted = self.index.tolist()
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
        if len(frame) == origin.row_count > self.rows.max():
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
            + (
                f" For some periods only, add {listing(origin.cells.names)}."
                if origin.cells is not None
                else ""
            )
        )
