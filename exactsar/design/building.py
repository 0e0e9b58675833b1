"""From a formula and a frame, or from arrays, to a `Design`, in four stages.

1. `extras` reads what was given besides y and X.
2. `matching`, or `panel`, finds each unit's row.
3. `values` gives y and X, on the rows that `units` keeps.
4. `assembly` puts it all in the units' order.

If a panel reads its own past, `past` sets its first periods aside after the first stage.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError
from exactsar.base.types import ArrayLike
from exactsar.design import arrays, columns, matching, panel, values
from exactsar.design.absorbed import ColumnsLike
from exactsar.design.assembly import assemble
from exactsar.design.design import Design
from exactsar.design.extras import Extras
from exactsar.design.gaps import Missing, may_lack_rows
from exactsar.design.instruments import Instruments, Names, among_arrays, listed_names, named
from exactsar.design.islands import Islands
from exactsar.design.keys import Match
from exactsar.design.lagged import Lagged, columns_named
from exactsar.design.lags import lags_in
from exactsar.design.map_rows import require_order_of_map
from exactsar.design.past import Past
from exactsar.design.units import Units
from exactsar.weights.foreign import WeightsLike, all_links, is_several
from exactsar.weights.links import Links

SeveralWeights: TypeAlias = WeightsLike | Sequence[WeightsLike]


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
    cluster: Hashable | ArrayLike | None = None,
    missing: Missing = "raise",
    islands: Islands | None = None,
    row_sums: bool = False,
    error_weights: WeightsLike | None = None,
    lagged: Lagged = None,
    dynamic: bool = False,
    random: Hashable | None = None,
    endogenous: Names = None,
    instruments: Names | ArrayLike = None,
) -> Design:
    """The design for a formula on a data frame. Terms that only `lagged` names join its columns.

    `islands` is None if the function that the user called has neither that argument nor `time`.

    >>> from exactsar import datasets
    >>> design = build_design("CRIME ~ INC + log(HOVAL)", *datasets.columbus())
    >>> design.names, design.notes
    (('Intercept', 'INC', 'log(HOVAL)'), ("Rows were matched to units by the column 'id'.",))
    """
    frame, listed = columns.as_frame(data), _listed(weights, error_weights)
    extras = Extras.of_frame(
        frame,
        id=id,
        time=time,
        absorb=absorb,
        matrix=None if values.listed_terms(absorb_columns) else absorb_columns,
        variances=variances,
        cluster=cluster,
    )
    texts = [formula, *columns_named(lagged, ()), *values.listed_terms(absorb_columns)]
    texts += listed_names(instruments) or []
    whole, lags = frame, {} if extras.cells is None else lags_in(texts, frame.columns)
    if past := Past.of(extras.cells, lags, dynamic=dynamic, random=random):
        frame, extras = past.later(whole), extras.take(past.kept)
    if extras.cells is not None:
        matches = panel.match_cells(*extras.cells, listed, missing)
    else:
        matches = _match_rows(frame, listed, id, missing, offers_panels=islands is not None)
    further = Instruments.of_frame(
        instruments, formula, frame, whole.index, past.kept if past else None
    )

    def units_having(used: Mapping[str, pd.Series]) -> Units:
        used = {**used, **further.columns, **extras.labels, **extras.others()}
        if past:
            past.require_values(used)
        return Units.of(matches, used, missing, islands)

    units, found = values.evaluate(
        formula,
        frame,
        units_having,
        reserved=[matches[0].column, id, *extras.columns, *lags, *further.plain],
        absorb_columns=absorb_columns,
        lagged=lagged,
    )
    if past:
        past.require_fixed_regressors(found.terms)
    several = is_several(weights)
    design = assemble(
        found, extras, units, frame, matches[0], several=several, islands=islands, row_sums=row_sums
    )
    if past:
        design = past.finished(design, whole, partial(past.outcome_of, found.terms, whole))
    return further.added_to(design, units, named(endogenous))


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
    cluster: ArrayLike | None = None,
    missing: Missing | None = None,
    islands: Islands | None = None,
    row_sums: bool = False,
    error_weights: WeightsLike | None = None,
    dynamic: bool = False,
    random: ArrayLike | None = None,
    endogenous: Names | ArrayLike = None,
    instruments: ArrayLike | None = None,
) -> Design:
    """The design for y and X as given. Arrays follow the weights' order; pandas objects may
    carry ids in their index.

    `missing` and `islands` are None if the function that the user called has no such argument, so
    that no message advises it.
    """
    read, listed = arrays.Arrays.read(y, X, absorb), _listed(weights, error_weights)
    read, marked = among_arrays(endogenous, read)
    extras = Extras.of_arrays(
        read, listed, id=id, time=time, matrix=absorb_columns, variances=variances, cluster=cluster
    )
    whole = read
    if past := Past.of(extras.cells, {}, dynamic=dynamic, random=random):
        read, extras = read.take(past.kept), extras.take(past.kept)
        past.require_values({**read.columns_with_gaps(), **extras.others()})
    frame = pd.DataFrame(index=read.index)
    further = Instruments.of_arrays(instruments, whole.index, past.kept if past else None)
    if extras.cells is not None:
        matches = panel.match_cells(*extras.cells, listed, missing)
    elif id is not None:
        frame["id"] = arrays.beside("id", id, read.index)
        matches = _match_rows(frame, listed, "id", missing, offers_panels=False)
    else:
        matches = _match_arrays(read, frame, listed)
    needed = {**read.columns_with_gaps(), **further.columns, **extras.others()}
    units = Units.of(matches, needed, missing, islands)
    rows = units.unobserved_rows[np.isfinite(read.X[units.unobserved_rows]).all(axis=1)]
    found = values.Values(
        *read.complete(units.kept), read.outcome, read.names, (rows, read.X[rows])
    )
    several = is_several(weights)
    design = assemble(
        found, extras, units, frame, matches[0], several=several, islands=islands, row_sums=row_sums
    )
    if past:
        given = pd.DataFrame(index=whole.index)
        design = past.finished(design, given, partial(past.outcome_in, whole))
    return further.added_to(design, units, marked)


def _listed(weights: SeveralWeights, error_weights: WeightsLike | None) -> list[Links]:
    is_further = error_weights is not None and error_weights is not weights
    listed = all_links(weights) + (all_links(error_weights) if is_further else [])
    for W in listed:
        W.require_numbers()
    return listed


def _match_rows(
    frame: pd.DataFrame,
    weights: list[Links],
    id: Hashable | None,
    missing: Missing | None,
    *,
    offers_panels: bool,
) -> list[Match]:
    may_lack = may_lack_rows(missing)
    try:
        return [matching.match_rows(frame, W, id, may_lack_rows=may_lack) for W in weights]
    except InputError as error:
        if not (offers_panels and panel.looks_like_panel(frame, id, weights[0])):
            raise
        raise InputError(f"{error} {panel.SUGGESTION}") from None


def _match_arrays(read: arrays.Arrays, frame: pd.DataFrame, weights: list[Links]) -> list[Match]:
    match = matching.match_rows if read.labelled else matching.match_array
    matches = [match(frame, W) for W in weights]
    named = {read.outcome: read.y, **dict(zip(read.names, read.X.T, strict=True))}
    for found in matches:
        require_order_of_map(named, found)
    return matches
