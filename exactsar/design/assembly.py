"""The last stage: everything in the units' order, as a `Design`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.design import absorbed, panel, stand_ins
from exactsar.design.design import Design, Origin
from exactsar.design.extras import ABSORBED_COLUMNS, Extras
from exactsar.design.islands import Islands, island_dummies, spans
from exactsar.design.keys import Match
from exactsar.design.units import Units
from exactsar.design.values import Values
from exactsar.linalg.span import Effect, is_constant_within
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks

# Row sums that differ by less than this share are one number.
_ROUNDING = 1e-12


def assemble(
    values: Values,
    extras: Extras,
    units: Units,
    frame: pd.DataFrame,
    match: Match,
    *,
    several: bool,
    islands: Islands | None,
    row_sums: bool,
) -> Design:
    absorbed.warn_of_labels(extras.labels)
    groups = {name: stand_ins.numbered(labels, units) for name, labels in extras.labels.items()}
    on_islands, island_warnings = units.island_notes(islands)
    notes, first = units.notes + on_islands, units.weights[0]
    if isinstance(first, PanelLinks):
        panel.require_periods(first, groups)
        notes = (panel.describe(first, units.unobserved), *notes)
    named = {name: _group_labels(extras.labels[name], groups[name], units) for name in groups}
    origin = replace(_origin(values, extras, units, frame, match), groups=named)
    index = stand_ins.index_of(units, frame.index, origin)
    effects: dict[str, Effect] = dict(groups)
    if extras.matrix is not None:
        effects[ABSORBED_COLUMNS] = absorbed.checked(extras.matrix[units.sources], index)
    elif values.absorbed is not None:
        matrix = sp.csc_array(units.ordered(values.absorbed))
        effects[ABSORBED_COLUMNS] = absorbed.checked(matrix, index)
    X, lacking = stand_ins.regressors(units.ordered(values.X), values.unobserved_X, units)
    design = Design(
        y=units.ordered(values.y),
        X=X,
        outcome=values.outcome,
        names=values.names,
        weights=units.weights,
        several=several,
        rows=stand_ins.positions(units),
        index=index,
        effects=effects,
        notes=notes,
        origin=origin,
        variances=None if extras.variances is None else stand_ins.numbers(extras.variances, units),
        lag_only=values.lag_only,
        unobserved=units.unobserved,
        lacks_regressors=units.unobserved if ABSORBED_COLUMNS in effects else lacking,
        lacks_variances=extras.variances is not None
        and stand_ins.lacks_numbers(extras.variances, units),
        absent=units.absent,
        island_warnings=island_warnings,
        clusters=None if extras.clusters is None else _clusters(extras.clusters, units),
        cluster_name=None if extras.clusters is None else str(extras.clusters.name),
    )
    design = with_island_intercepts(design) if islands == "intercept" else design
    return with_row_sums(design) if row_sums else design


def _origin(
    values: Values, extras: Extras, units: Units, frame: pd.DataFrame, match: Match
) -> Origin:
    in_column = match.column is not None and match.column in frame.columns
    ids = stand_ins.unit_ids(frame[match.column], units).to_numpy() if in_column else None
    by_index = match.by_index or (match.column is not None and not in_column)
    cells = None if extras.cells is None else stand_ins.cells(*extras.cells, units)
    return Origin(len(frame), values.terms, values.fitted, match.column, ids, by_index, cells=cells)


def _group_labels(labels: pd.Series, groups: Array, units: Units) -> pd.Index:
    """A group has none if none of its members was observed."""
    rows = np.full(groups.max() + 1, -1)
    seen = slice(None) if units.unobserved is None else ~units.unobserved
    rows[groups[seen]] = units.rows[seen]
    return pd.Index(labels.array.take(rows, allow_fill=True), name=labels.name)


def _clusters(labels: pd.Series, units: Units) -> Array:
    clusters = stand_ins.numbered(labels, units)
    observed = clusters if units.unobserved is None else clusters[~units.unobserved]
    if not np.ptp(observed):
        raise InputError(
            f"All the rows are in one cluster of {labels.name!r}, and at least 2 are needed, or "
            "better 10 or more. Name another column as cluster=, or leave it out."
        )
    return clusters


def with_island_intercepts(design: Design) -> Design:
    taken = {*design.names, *design.effects}
    dummies = island_dummies(design.weights, design.X, _groups(design), taken)
    dummies = {name: dummy for name, dummy in dummies.items() if dummy[design.observed].any()}
    if design.effects:
        # As a regressor the dummy could vanish, if the effects take their spatial lags along.
        groups = {name: pd.factorize(dummy)[0] for name, dummy in dummies.items()}
        return replace(design, effects={**design.effects, **groups})
    return _with_columns(design, dummies)


def row_sums(weights: Links) -> Array:
    return weights.operator.lag(np.ones(weights.n))


def with_row_sums(design: Design) -> Design:
    """With each W's row sums as a regressor, unless the model has them already."""
    matrices = design.weights if design.several else design.weights[:1]
    for number, W in enumerate(matrices, 1):
        sums = row_sums(W)
        levels = np.round(sums / (_ROUNDING * (np.abs(sums).max() or 1)))
        is_absorbed = any(is_constant_within(levels, groups) for groups in _groups(design))
        if not (is_absorbed or spans(design.X, sums)):
            name = f"row_sum{number if len(matrices) > 1 else ''}"
            while name in design.names:
                name += "_"
            design = _with_columns(design, {name: sums})
    return design


def _groups(design: Design) -> list[Array]:
    return [effect for effect in design.effects.values() if isinstance(effect, np.ndarray)]


def _with_columns(design: Design, added: dict[str, Array]) -> Design:
    return replace(
        design,
        X=np.column_stack([design.X, *added.values()]),
        names=(*design.names, *added),
        origin=replace(design.origin, island_columns=design.origin.island_columns + len(added)),
    )
