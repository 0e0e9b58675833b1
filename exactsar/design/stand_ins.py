"""Each unit's labels and numbers, with stand-ins where a unit was not observed.

No estimate depends on a stand-in, as the fit absorbs those units. Yet labels follow the panel's
pattern where they can, which keeps its cheap routes open.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from exactsar.base.types import Array
from exactsar.design import columns
from exactsar.design.design import Origin
from exactsar.design.units import Units
from exactsar.weights.panel_links import PanelLinks


def numbered(labels: pd.Series, units: Units) -> Array:
    """Each unit's label as a number from 0 up. A label that cannot be told is a new one."""
    if units.unobserved is None:
        return np.asarray(pd.factorize(units.pick(labels))[0])
    grid = _by_period(np.where(columns.is_missing(labels), -1, pd.factorize(labels)[0]), units)
    for axis in (0, 1):
        shared = grid.max(axis, keepdims=True)
        if ((grid == shared) | (grid < 0)).all():
            grid = np.broadcast_to(_with_new_labels(shared), grid.shape)
            break
    return np.asarray(pd.factorize(_with_new_labels(grid).ravel())[0])


def _by_period(by_row: Array, units: Units) -> Array:
    """Whole numbers by period and unit, with −1 where there is no row."""
    W = units.weights[0]
    periods = len(W.periods) if isinstance(W, PanelLinks) else 1
    return np.asarray(np.r_[by_row, -1][units.rows].reshape(periods, -1))


def _with_new_labels(codes: Array) -> Array:
    return np.where(codes < 0, codes.max() + 1 + np.arange(codes.size).reshape(codes.shape), codes)


def numbers(values: pd.Series, units: Units) -> Array:
    given = np.r_[values.to_numpy(float), np.nan]
    return np.where(np.isnan(given[units.rows]), given[units.sources], given[units.rows])


def lacks_numbers(values: pd.Series, units: Units) -> bool:
    """Whether any of `numbers` is a guess. It is none if each unit of a panel keeps one value."""
    if units.unobserved is None:
        return False
    given = np.r_[values.to_numpy(float), np.nan]
    rows = _by_period(np.arange(len(values)), units)
    grid, filled = given[rows], numbers(values, units).reshape(rows.shape)
    is_told = not (np.isnan(grid).all(axis=0).any() or np.ptp(filled, axis=0).any())
    return bool(np.isnan(grid).any() and not is_told)


def regressors(
    X: Array, known: tuple[Array, Array] | None, units: Units
) -> tuple[Array, Array | None]:
    """X with the unobserved units' own rows where they are `known`, and which are not."""
    if units.unobserved is None:
        return X, None
    X, lacking = X.copy(), units.unobserved.copy()
    if known is not None:
        places = pd.Index(positions(units)).get_indexer(known[0])
        X[places], lacking[places] = known[1], False
    return X, lacking if lacking.any() else None


def positions(units: Units) -> Array:
    """Each unit's row. Those with none are placed after the data's last."""
    rowless = units.rows < 0
    if not rowless.any():
        return units.rows
    return np.where(rowless, units.row_count + np.cumsum(rowless) - 1, units.rows)


def unit_ids(ids: pd.Series, units: Units) -> pd.Series:
    """As the data spell them, or else as the weights do."""
    if (units.rows >= 0).all():
        return units.pick(ids)
    W = units.weights[0]
    grid = _by_period(np.arange(len(ids)), units)
    listed = (W.units if isinstance(W, PanelLinks) else W).ids
    spelt = [ids.iloc[row] if row >= 0 else listed[j] for j, row in enumerate(grid.max(axis=0))]
    return pd.Series(spelt * len(grid), name=ids.name)


def cells(ids: pd.Series, periods: pd.Series, units: Units) -> pd.MultiIndex:
    """Each unit's id and period, in a panel."""
    if (units.rows >= 0).all():
        return pd.MultiIndex.from_arrays([units.pick(ids), units.pick(periods)])
    grid = _by_period(np.arange(len(ids)), units)
    times = periods.take(np.repeat(grid.max(axis=1), grid.shape[1]))
    return pd.MultiIndex.from_arrays([unit_ids(ids, units), times])


def index_of(units: Units, index: pd.Index, origin: Origin) -> pd.Index:
    """The label of each unit's row. One with no row is named by its id, in a panel by its cell."""
    rowless, W = np.flatnonzero(units.rows < 0), units.weights[0]
    if not rowless.size:
        return units.pick(index)
    if origin.cells is not None and set(index.names) == set(origin.cells.names):
        return origin.cells.reorder_levels(index.names)
    if origin.cells is not None or origin.by_index:
        added = [W.ids[unit] for unit in rowless]
    else:
        added = [f"{origin.id_column or 'unit'} {W.ids[unit]}" for unit in rowless]
    labels = pd.Index([*index, *added], name=index.name, tupleize_cols=False)
    return labels.take(positions(units))
