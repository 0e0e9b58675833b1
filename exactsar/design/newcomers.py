"""New units beside those of a fit: where each stands in the wider weights, and its regressors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array, ArrayLike
from exactsar.design import columns, islands, matching
from exactsar.design.assembly import row_sums
from exactsar.design.design import Design
from exactsar.design.group_rows import match_groups
from exactsar.design.keys import distinct_ids, locate
from exactsar.design.map_rows import rows_by_geometry
from exactsar.weights.block_links import column_of
from exactsar.weights.foreign import WeightsLike, all_links
from exactsar.weights.link_lists import first_row_number, rearranged
from exactsar.weights.links import Links
from exactsar.weights.map_links import MapLinks
from exactsar.weights.panel_links import PanelLinks

# Rows that sum to one within this were standardised.
_ROUNDING = 1e-3
# A regressor is as in the fit within this share of its range, and this share of its value.
_OF_RANGE, _OF_VALUE = 1e-3, 1e-6
_SAME_UNITS = (
    "The weights must cover the fitted units, under the same ids, and the new ones. For another "
    "map altogether, simulate(weights, lam, X=..., beta=..., sigma=0) gives the mean of each unit."
)


@dataclass(frozen=True)
class Newcomers:
    """`old` and `new` are places among the units of `weights`, in whose order X has its rows."""

    weights: list[Links]
    old: Array
    new: Array
    X: Array
    # The labels of the new data's rows, one for each of `new`.
    index: pd.Index

    @classmethod
    def match(
        cls,
        design: Design,
        new_data: columns.DataLike | ArrayLike | None,
        weights: WeightsLike | Sequence[WeightsLike],
    ) -> Newcomers:
        _require_plain(design)
        if new_data is None:
            raise InputError("weights= is for new units. Give their regressors as new_data too.")
        listed = _in_one_order(design, all_links(weights))
        first, frame = listed[0], design.frame_of(new_data)
        old = _old_places(design, first)
        for fitted, wider in zip(design.weights, listed, strict=True):
            _require_alike(fitted, wider, old)
        new = np.setdiff1d(np.arange(first.n), old)
        rows = _rows_of(new, first, frame, design.origin.id_column or first.id_column)
        _require_fitted_values(design, frame, rows[old])
        rows = rows[new]
        new, frame = new[np.argsort(rows)], frame.take(np.sort(rows))
        X, given = np.zeros((first.n, design.X.shape[1])), len(design.given_names)
        X[old, :given], X[new, :given] = design.X[:, :given], design.columns_of(frame)
        for column in range(given, X.shape[1]):
            X[:, column] = next(
                supplied(wider)
                for supplied in (islands.alone, row_sums)
                for fitted, wider in zip(design.weights, listed, strict=True)
                if np.array_equal(supplied(fitted), design.X[:, column])
            )
        return cls(listed, old, new, X, frame.index)


def _require_plain(design: Design) -> None:
    if isinstance(design.weights[0], PanelLinks):
        cause = "a panel. Fit one period"
    elif design.unobserved is not None:
        cause = "unobserved rows. Fit with the new units as rows that lack y, and call predict()"
    elif design.effects:
        cause = "absorbed effects, which new units lack. Put C(column) in the formula instead"
    elif design.variances is not None:
        cause = "variances=, which new units lack. Fit without them"
    else:
        return
    raise InputError(f"Prediction at new units does not cover a fit with {cause}.")


def _in_one_order(design: Design, listed: list[Links]) -> list[Links]:
    count, first = len(design.weights), listed[0]
    if len(listed) == 1 and all(W is design.weights[0] for W in design.weights):
        return listed * count
    if len(listed) != count:
        order = "" if design.error_weights is None else ": W, and then the errors' own"
        raise InputError(
            f"The model has {count} weights matrices. Give a list of that many{order}."
        )
    places = [locate(list(W.ids), list(first.ids))[0] for W in listed]
    if any(W.n != first.n or (own < 0).any() for W, own in zip(listed, places, strict=True)):
        raise InputError("The weights cover different units. Give each the same ids.")
    return [
        W if W.ids == first.ids else rearranged(W, own, first.ids)
        for W, own in zip(listed, places, strict=True)
    ]


def _old_places(design: Design, wider: Links) -> Array:
    """By geometry or id. Weights with neither count their units from 0, so the old come first."""
    fitted, ids = design.weights[0], list(design.weights[0].ids)
    if isinstance(fitted, MapLinks) and isinstance(wider, MapLinks):
        by_shape = fitted.rows_in(wider.marks, None)
        if by_shape is not None and (by_shape >= 0).all():
            return by_shape
    if fitted.labels is None and wider.labels is not None:
        ids = (design.index if design.origin.ids is None else design.origin.ids).tolist()
    places = locate(ids, list(wider.ids))[0]
    if (places < 0).any():
        lacking = listing(ids[i] for i in np.flatnonzero(places < 0))
        raise InputError(
            f"The weights lack the fitted unit(s) {lacking}. Give weights that cover the old units "
            "and the new, with the same ids as in the fit."
        )
    if _is_other_map(fitted, wider, places):
        raise InputError(
            "These weights are of another map: it lacks the fitted units' shapes, and its ids only "
            "number the rows. If it holds those units redrawn, build both weights with their ids. "
            + _SAME_UNITS
        )
    return places


def _is_other_map(fitted: Links, wider: Links, places: Array) -> bool:
    """Whether both have shapes, and nothing but row numbers says that they share units."""
    if not (isinstance(fitted, MapLinks) and isinstance(wider, MapLinks)):
        return False
    shared = fitted.marks.keys() & wider.marks.keys()
    if None not in shared or fitted.id_column or first_row_number(wider.ids, wider.n) is None:
        return False
    # Shapes change with the projection, and then another column may still vouch for the units.
    kept = (fitted.marks[name][fitted.marks[name] == wider.marks[name][places]] for name in shared)
    return all(2 * len(np.unique(marks)) <= fitted.n for marks in kept)


def _require_alike(fitted: Links, wider: Links, old: Array) -> None:
    """New units change some links among the old, but a wrong order or scaling changes most."""
    before, after = fitted.operator.matrix, wider.operator.matrix
    among_old = after[old][:, old]
    if 2 * (among_old.multiply(before) != 0).nnz < min(among_old.nnz, before.nnz):
        raise InputError(
            "Most links among the fitted units differ in these weights, so the units are probably "
            "in another order. Give both weights the units' ids, as in Weights(matrix, ids=...)."
        )
    is_scaled = [
        np.allclose(A.sum(axis=1)[np.diff(A.indptr) > 0], 1, rtol=0, atol=_ROUNDING)
        for A in (before, after)
    ]
    recipes = [
        replace(W.scaling, rows=scaled and not W.scaling.symmetric)
        for W, scaled in zip((fitted, wider), is_scaled, strict=True)
    ]
    if recipes[0] != recipes[1]:
        raise InputError(
            f"The fitted weights were {recipes[0]}, "
            "and these are not, so λ would mean something else. Scale them alike with normalize()."
        )


def _rows_of(new: Array, wider: Links, frame: pd.DataFrame, id: Hashable | None) -> Array:
    """Each unit's row. The data may hold the old units too, and those that they lack have −1."""
    rows = rows_by_geometry(frame, wider)
    if rows is not None and len(new) and min(rows[new]) >= 0 and (rows >= 0).sum() == len(frame):
        return rows
    is_by_index = not frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.is_unique
    if wider.labels is not None and id in frame.columns:
        labels = distinct_ids(columns.column(frame, id))
    elif len(frame) == wider.n and len(new):
        rows = matching.match_rows(frame, wider).rows
        return np.arange(wider.n) if rows is None else rows
    elif len(frame) == len(new) and not (is_by_index and wider.labels is not None):
        rows = np.full(wider.n, -1)
        rows[new] = _among_new(new, wider, frame)
        return rows
    else:
        labels = frame.index.tolist()
    unknown = [labels[i] for i in np.flatnonzero(locate(labels, list(wider.ids))[0] < 0)]
    if unknown or not len(new):
        which = f"unit(s) {listing(unknown)} are" if unknown else "units are"
        raise InputError(
            f"The new {which} missing from the weights. Build weights on the old and the new "
            "units together."
        )
    rows = locate(list(wider.ids), labels)[0]
    if (lacking := new[rows[new] < 0]).size:
        raise InputError(
            f"The new data have no row for {listing(wider.ids[i] for i in lacking)}. "
            "Each unit of the weights needs its regressors: add those rows, or leave those units "
            "out of the weights."
        )
    return rows


def _among_new(new: Array, wider: Links, frame: pd.DataFrame) -> Array:
    """The new units' rows, in data that hold no others."""
    match = None
    if (groups := column_of(wider)) is not None:
        match = match_groups(frame, wider, groups.iloc[new], among_others=True)
    elif wider.labels:
        match = matching.match_rows(frame, wider.subset(new))
    return np.arange(len(new)) if match is None or match.rows is None else match.rows


def _require_fitted_values(design: Design, frame: pd.DataFrame, rows: Array) -> None:
    """Rows that meet the fitted units get no prediction, so they must be those units."""
    terms, names = design.origin.terms, design.given_names
    filled = np.ones(len(frame), bool)
    for name in names if terms is None else terms.right:
        filled &= ~columns.is_missing(columns.column(frame, name))
    units = np.flatnonzero((rows >= 0) & filled[rows])
    if not units.size:
        return
    fitted = design.X[units, : len(names)]
    allowed = _OF_RANGE * np.ptp(fitted, axis=0) + _OF_VALUE * np.abs(fitted)
    differs = (np.abs(design.columns_of(frame.take(rows[units])) - fitted) > allowed).any(axis=1)
    if not differs.any():
        return
    where = columns.name_rows(frame.index[rows[units]], differs)
    found = (
        f"{len(units):,} rows of the new data stand for fitted units, but {differs.sum():,} of "
        f"them have other regressors than in the fit ({where})."
    )
    if 2 * differs.sum() > len(units):
        raise InputError(f"{found} {_SAME_UNITS}")
    warn(f"{found} The fitted values are used. Leave out those rows, or fit again.", InputWarning)
