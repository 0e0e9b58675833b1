"""From a formula and a frame, or from arrays, to a `Design`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.design import absorbed, arrays, columns, matching, panel
from exactsar.design.absorbed import ColumnsLike
from exactsar.design.design import Design, Origin
from exactsar.design.formula import Terms
from exactsar.design.islands import Islands, island_dummies
from exactsar.design.keys import Match
from exactsar.design.lagged import Lagged, columns_named
from exactsar.design.map_rows import require_order_of_map
from exactsar.design.units import Units
from exactsar.linalg.span import Effect
from exactsar.weights.foreign import WeightsLike, all_links, is_several
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks

Missing: TypeAlias = Literal["raise", "drop"]
SeveralWeights: TypeAlias = WeightsLike | Sequence[WeightsLike]
# Beyond this ratio, the rows with the least variance leave the others too few digits.
_WIDEST_VARIANCES = 1e16
_COLUMNS = "absorb_columns"


def build_design(
    formula: str,
    data: columns.DataLike,
    weights: SeveralWeights,
    *,
    id: Hashable | None = None,
    time: Hashable | None = None,
    absorb: Hashable | Sequence[Hashable] | None = None,
    absorb_columns: ColumnsLike | None = None,
    variances: Hashable | ArrayLike | None = None,
    missing: Missing = "raise",
    islands: Islands | None = None,
    error_weights: WeightsLike | None = None,
    lagged: Lagged = None,
) -> Design:
    """The design for a formula on a data frame. Terms that only `lagged` names join its columns.

    `islands` is None if the function that the user called has neither that argument nor `time`.

    >>> from exactsar import datasets
    >>> design = build_design("CRIME ~ INC + log(HOVAL)", *datasets.columbus())
    >>> design.names, design.notes
    (('Intercept', 'INC', 'log(HOVAL)'), ("Rows were matched to units by the column 'id'.",))
    """
    frame, listed = columns.as_frame(data), _listed(weights, error_weights)
    names = [] if absorb is None else absorb if isinstance(absorb, list | tuple) else [absorb]
    extras = _Extras({str(name): _labels(frame, name, "absorb") for name in names})
    extras.variances = _variances(variances, frame)
    lacking = choice("missing", missing, ("raise", "drop")) == "drop"
    if time is not None:
        if id is None:
            raise InputError("time= needs id= (--id) too: the column that holds the units' ids.")
        extras.cells = _labels(frame, id, "id"), _labels(frame, time, "time")
        matches = panel.match_cells(*extras.cells, listed, may_lack_units=lacking)
    else:
        try:
            matches = [matching.match_rows(frame, W, id, may_lack_rows=lacking) for W in listed]
        except InputError as error:
            if islands is None or not panel.looks_like_panel(frame, id, listed[0]):
                raise
            raise InputError(f"{error} {panel.SUGGESTION}") from None
    reserved = [matches[0].column, id, time, *names, getattr(extras.variances, "name", None)]
    terms = stated = Terms.read(formula, frame, reserved)
    absorbed_terms = _terms_of(absorb_columns, frame, terms.left[0], reserved)
    if absorb_columns is not None and absorbed_terms is None:
        extras.matrix = absorbed.as_matrix(absorb_columns, frame.index)
    needed = {**extras.labels, **extras.others(frame.index)}
    while True:
        read = terms.left + terms.right + (absorbed_terms.right if absorbed_terms else ())
        used = {name: frame[name] for name in read}
        needed = {**used, **needed}
        units = Units.of(matches, needed, missing, islands)
        complete = frame if units.kept is None else frame.loc[units.kept, list(used)]
        try:
            y, X, regressors = terms.evaluate(complete)
            matrix = absorbed_terms and absorbed_terms.sparse_regressors(complete)
            further = [t for t, found in columns_named(lagged, regressors).items() if not found]
            if terms is not stated or not further:
                break
            terms = _with_terms(formula, further, regressors, frame, reserved)
        except columns.UndefinedLabelsError as error:
            # Labels that the formula leaves undefined are missing values like any other.
            if error.term in needed:
                raise
            gaps = np.zeros(len(frame), bool)
            gaps[slice(None) if units.kept is None else units.kept] = error.mask
            needed[error.term] = columns.with_gaps(gaps, frame.index)
    fitted = None if terms.plain is not None else complete[list(terms.right)]
    origin = _origin(frame, matches[0], units.rows, terms, fitted)
    given = _Given(y, X, terms.outcome, regressors, is_several(weights), matrix)
    design = _assembled(given, extras, units, frame.index, origin, islands)
    if terms is stated:
        return design
    return replace(design, lag_only=_added_columns(stated.evaluate(complete)[2], regressors))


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


def design_from_arrays(
    y: ArrayLike,
    X: ArrayLike | None,
    weights: SeveralWeights,
    *,
    id: ArrayLike | None = None,
    time: ArrayLike | None = None,
    absorb: arrays.Labels = None,
    absorb_columns: ColumnsLike | None = None,
    variances: ArrayLike | None = None,
    missing: Missing | None = None,
    islands: Islands | None = None,
    error_weights: WeightsLike | None = None,
) -> Design:
    """The design for y and X as given. Arrays follow the weights' order; pandas objects may
    carry ids in their index.

    `missing` and `islands` are None if the function that the user called has no such argument, so
    that no message advises it.
    """
    read, listed = arrays.Arrays.read(y, X, absorb), _listed(weights, error_weights)
    frame, extras = pd.DataFrame(index=read.index), _Extras(read.effects)
    if variances is not None:
        extras.variances = _variances(arrays.beside("variances", variances, read.index), frame)
    if absorb_columns is not None:
        extras.matrix = absorbed.as_matrix(absorb_columns, read.index)
    if time is not None:
        periods = arrays.beside("time", time, read.index)
        if id is None:
            cells = panel.in_order_of_rows(periods, listed)
        else:
            cells = arrays.beside("id", id, read.index)
        matches = panel.match_cells(cells, periods, listed, may_lack_units=missing == "drop")
    elif id is not None:
        frame["id"] = arrays.beside("id", id, read.index)
        matches = [
            matching.match_rows(frame, W, "id", may_lack_rows=missing == "drop") for W in listed
        ]
    else:
        match = matching.match_rows if read.labelled else matching.match_array
        matches = [match(frame, W) for W in listed]
        named = {read.outcome: read.y, **dict(zip(read.names, read.X.T, strict=True))}
        for found in matches:
            require_order_of_map(named, found)
    needed = {**read.columns_with_gaps(), **extras.others(read.index)}
    units = Units.of(matches, needed, missing, islands)
    given = _Given(*read.complete(units.kept), read.outcome, read.names, is_several(weights))
    origin = _origin(frame, matches[0], units.rows, None, None)
    return _assembled(given, extras, units, read.index, origin, islands)


@dataclass
class _Extras:
    """What the user gave besides y and X, with an entry for each of the data's rows."""

    labels: dict[str, pd.Series]
    matrix: sp.csc_array | None = None
    variances: pd.Series | None = None
    # In a panel, the units and the periods.
    cells: tuple[pd.Series, pd.Series] | None = None

    def others(self, index: pd.Index) -> dict[str, pd.Series]:
        """Besides the labels, the columns in which a gap is a missing value."""
        found = {} if self.variances is None else {f"{self.variances.name}": self.variances}
        if self.matrix is not None:
            gaps = np.zeros(len(index), bool)
            gaps[self.matrix.indices[np.isnan(self.matrix.data)]] = True
            found[_COLUMNS] = columns.with_gaps(gaps, index)
        return found


@dataclass(frozen=True)
class _Given:
    """The numbers of the rows that stay, in the data's order."""

    y: Array
    X: Array
    outcome: str
    names: tuple[str, ...]
    several: bool
    absorbed: sp.csc_array | None = None


def _assembled(
    given: _Given,
    extras: _Extras,
    units: Units,
    index: pd.Index,
    origin: Origin,
    islands: Islands | None,
) -> Design:
    absorbed.warn_of_numbers(extras.labels)
    groups = {name: pd.factorize(units.pick(part))[0] for name, part in extras.labels.items()}
    effects: dict[str, Effect] = dict(groups)
    if extras.matrix is not None:
        matrix = extras.matrix[units.rows]
    else:
        matrix = None if given.absorbed is None else units.ordered(given.absorbed)
    if matrix is not None:
        effects[_COLUMNS] = absorbed.checked(sp.csc_array(matrix), units.pick(index))
    notes, first = units.notes + units.island_notes(islands), units.weights[0]
    if isinstance(first, PanelLinks):
        panel.require_periods(first, groups)
        notes = (panel.describe(first), *notes)
    if extras.cells is not None:
        origin = replace(
            origin, cells=pd.MultiIndex.from_arrays(list(map(units.pick, extras.cells)))
        )
    design = Design(
        y=units.ordered(given.y),
        X=units.ordered(given.X),
        outcome=given.outcome,
        names=given.names,
        weights=units.weights,
        several=given.several,
        rows=units.rows,
        index=units.pick(index),
        effects=effects,
        notes=notes,
        origin=origin,
        variances=None
        if extras.variances is None
        else units.pick(extras.variances).to_numpy(float),
    )
    return (
        _with_island_intercepts(design, list(groups.values())) if islands == "intercept" else design
    )


def _labels(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """A column, or a level of the index."""
    if isinstance(name, Hashable) and name in frame.index.names and name not in frame.columns:
        return pd.Series(frame.index.get_level_values(name), frame.index)
    return columns.column(frame, name, f" (given as {role})")


def _terms_of(
    given: ColumnsLike | None, frame: pd.DataFrame, outcome: str, reserved: list[Hashable]
) -> Terms | None:
    """The terms to absorb, unless they come as a matrix."""
    parts = [given] if isinstance(given, str) else given
    if not (isinstance(parts, list | tuple) and parts and all(isinstance(p, str) for p in parts)):
        return None
    right = " + ".join(f"`{part}`" if part in frame.columns else str(part) for part in parts)
    return Terms.read(f"`{outcome}` ~ 0 + {right}", frame, reserved)


def _variances(given: Hashable | ArrayLike | None, frame: pd.DataFrame) -> pd.Series | None:
    if given is None:
        return None
    if np.ndim(given):  # type: ignore[arg-type]
        values = arrays.beside("variances", given, frame.index)
    else:
        values = columns.column(frame, given, " (given as variances)")
    values = columns.as_variable(values)
    if not columns.is_numeric(values):
        raise InputError(f"The variances in {values.name!r} are labels. Give positive numbers.")
    if (bad := np.asarray((values <= 0) | np.isinf(values))).any():
        raise InputError(
            f"The variances in {values.name!r} must be positive and finite, but are not in "
            f"{columns.name_rows(frame.index, bad)}. Correct them."
        )
    logs = np.log(values.astype(float))
    if logs.max() - logs.min() > np.log(_WIDEST_VARIANCES):
        gaps = (logs - logs.median()).abs()
        raise InputError(
            f"The variances in {values.name!r} differ by a factor of over {_WIDEST_VARIANCES:g}, "
            "which double precision cannot weigh. Correct the furthest from the rest, in "
            f"{columns.name_rows(frame.index, np.asarray(gaps == gaps.max()))}."
        )
    return values


def _with_island_intercepts(design: Design, absorbed_groups: list[Array]) -> Design:
    taken = {*design.names, *design.effects}
    dummies = island_dummies(design.weights, design.X, absorbed_groups, taken)
    if design.effects:
        # As a regressor the dummy could vanish, if the effects take their spatial lags along.
        groups = {name: pd.factorize(dummy)[0] for name, dummy in dummies.items()}
        return replace(design, effects={**design.effects, **groups})
    return replace(
        design,
        X=np.column_stack([design.X, *dummies.values()]),
        names=(*design.names, *dummies),
        origin=replace(design.origin, island_columns=len(dummies)),
    )


def _listed(weights: SeveralWeights, error_weights: WeightsLike | None) -> list[Links]:
    is_further = error_weights is not None and error_weights is not weights
    listed = all_links(weights) + (all_links(error_weights) if is_further else [])
    for W in listed:
        W.require_numbers()
    return listed


def _origin(
    frame: pd.DataFrame, match: Match, rows: Array, terms: Terms | None, fitted: pd.DataFrame | None
) -> Origin:
    in_column = match.column is not None and match.column in frame.columns
    ids = frame[match.column].to_numpy()[rows] if in_column else None
    by_index = match.by_index or (match.column is not None and not in_column)
    return Origin(len(frame), terms, fitted, match.column, ids, by_index)
