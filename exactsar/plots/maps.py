"""A fit or its weights, drawn on the map."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import choice
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.design.keys import locate
from exactsar.design.map_rows import one_row_each
from exactsar.design.matching import match_rows
from exactsar.io.shapes import Shapes, geometry_of
from exactsar.plots import canvas
from exactsar.results.result import FitResult, fitted_of
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.links import Links
from exactsar.weights.map_links import MapLinks, marks_of
from exactsar.weights.panel_links import PanelLinks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Shown: TypeAlias = Literal["residuals", "fitted", "direct", "feedback", "received", "emitted"]
_OF_OUTCOME = {"residuals": "residuals", "fitted": "fitted values"}
# Values that differ by less than this share get one colour, lest rounding pass for a pattern.
_ROUNDING = 1e-8
_ASK_FOR_ID = "Name the map's column that holds the weights' ids with id=."


@documented
def unit_map(
    result: FitResult,
    frame: pd.DataFrame,
    show: Shown = "residuals",
    regressor: str | None = None,
    *,
    id: Hashable | None = None,
    period: Hashable | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A map coloured by the residuals, the fitted values, or a regressor's `unit_impacts`.

    Parameters
    ----------
    result : FitResult
        The fit to draw.
    frame : GeoDataFrame
        The map. Its rows may come in any order, and those that are not in the fit are hatched.
    show : {"residuals", "fitted", "direct", "feedback", "received", "emitted"}
        Fitted values are those of `predict()`. The last four are the columns of `unit_impacts`.
    regressor : str, optional
        The one whose impacts are shown.
    id : str, optional
        The map's column of the weights' ids, if the fit does not know it.
    period : label, optional
        The one to show, which a panel needs.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> frame = es.read_data(es.datasets.columbus_shapefile())
    >>> result = es.fit("CRIME ~ INC", frame, es.coordinates.contiguity(frame))
    >>> unit_map(result, frame, ax=Figure().subplots()).get_title("left")
    'CRIME: residuals'
    """
    canvas.check_result(result, ax)
    design = fitted_of(result).design
    values = _values(result, choice("show", show, get_args(Shown)), regressor)
    # From the order of the data's rows to that of the units.
    values = values.to_numpy()[np.argsort(np.argsort(design.rows))]
    units, places, chosen = _in_period(design.weights[0], period)
    geometry_of(frame)
    frame, rows = _rows_of(design, units, frame, id)
    if (lacking := np.isin(np.arange(units.n), places) & (rows < 0)).any():
        raise InputError(f"The map lacks the unit(s) {units.name_units(lacking)}. {_ASK_FOR_ID}")
    shapes, values = geometry_of(frame), values[chosen]
    # An unobserved row has no residual, and is hatched too.
    places, values = places[~np.isnan(values)], values[~np.isnan(values)]
    drawn, rest = Shapes(shapes.take(rows[places])), np.setdiff1d(range(len(frame)), rows[places])

    ax, reach = canvas.axes(ax), np.abs(values).max()
    scale: canvas.Style = {"cmap": "viridis"}
    if show == "residuals" or (show != "fitted" and values.min() < 0 < values.max()):
        scale = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    elif np.ptp(values) <= _ROUNDING * reach:
        scale |= {"vmin": values[0] - reach / 2, "vmax": values[0] + reach / 2}
    table = drawn.geometry.to_frame("geometry").assign(value=values)
    table.plot("value", ax=ax, legend=True, **scale, **_outline(len(frame)))
    if rest.size:
        shapes.take(rest).plot(ax=ax, facecolor="none", hatch="////", **_outline(len(frame)))
    ax.set_axis_off()
    what = _OF_OUTCOME.get(show, f"{show} impact of {regressor}")
    when = "" if period is None else f" in {period}"
    return canvas.finish(ax, "", "", f"{design.outcome}{when}: {what}")


@documented
def link_map(
    weights: WeightsLike, frame: pd.DataFrame, *, id: Hashable | None = None, ax: Axes | None = None
) -> Axes:
    """The links as lines between the units' centroids, with one-way links and islands marked.

    Parameters
    ----------
    weights
    frame : GeoDataFrame
        The map. Its rows meet the units as they do in `fit`.
    id : str, optional
        The map's column of the weights' ids.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> frame = es.read_data(es.datasets.columbus_shapefile())
    >>> ax = link_map(es.coordinates.contiguity(frame), frame, ax=Figure().subplots())
    >>> len(ax.collections[-1].get_segments())
    118
    """
    canvas.check_axes(ax)
    geometry_of(frame)
    table = frame if frame.ndim == 2 else frame.to_frame("geometry")
    match = match_rows(table, as_links(weights), id)
    W, geometry = match.weights, geometry_of(frame)
    shapes = Shapes(geometry if match.rows is None else geometry.take(match.rows))
    points, linked = shapes.centres(), sp.csr_array(W.raw != 0, dtype=int)
    mutual, size = linked.multiply(linked.T), min(1.0, 12 / np.sqrt(W.n))

    ax = canvas.axes(ax)
    geometry.plot(ax=ax, color="#f2f2f2", markersize=0, **_outline(W.n))
    for pairs, style in (
        (sp.triu(mutual, 1), {"color": canvas.BLUE}),
        (linked - mutual, {"color": canvas.ORANGE, "linestyle": "--", "label": "One way"}),
    ):
        if (ends := np.column_stack(pairs.nonzero())).size:
            lines = canvas.matplotlib("collections").LineCollection
            ax.add_collection(lines(points[ends], linewidth=0.9 * size, zorder=2, **style))
    ax.plot(*points.T, "o", color=canvas.BLUE, markersize=3 * size)
    if (alone := W.operator.neighbour_counts == 0).any():
        ax.plot(*points[alone].T, "X", color="black", label="Island")
    ax.set_axis_off()
    return canvas.finish(ax, "", "", W.describe(), legend="beside")


def _outline(n: int) -> canvas.Style:
    """Borders thin out as the units grow many, lest they hide the colours."""
    return {"edgecolor": canvas.GREY, "linewidth": min(0.5, 5 / np.sqrt(n))}


def _values(result: FitResult, show: str, regressor: str | None) -> pd.Series:
    if (show in _OF_OUTCOME) != (regressor is None):
        raise InputError(
            'A regressor goes with the impacts, show="direct", "feedback", "received" or '
            '"emitted". Give both or neither.'
        )
    if regressor is not None:
        return result.unit_impacts(regressor)[show]
    return result.residuals if show == "residuals" else result.predict()


def _in_period(weights: Links, period: Hashable | None) -> tuple[Links, Array, Array]:
    """The units, the places of those that are drawn, and their rows in the design."""
    if not isinstance(weights, PanelLinks):
        if period is not None:
            raise InputError("This fit is not a panel, so it has no periods. Leave out period=.")
        return weights, np.arange(weights.n), np.arange(weights.n)
    if str(period) not in weights.periods:
        raise InputError(
            f"A map shows one period. Give period=, one of {listing(weights.periods)}."
        )
    periods, places = np.nonzero(weights.present)
    chosen = np.flatnonzero(periods == weights.periods.index(str(period)))
    return weights.units, places[chosen], chosen


def _rows_of(
    design: Design, units: Links, frame: pd.DataFrame, id: Hashable | None
) -> tuple[pd.DataFrame, Array]:
    """The map with one row for each unit, and each unit's row in it, or −1."""
    origin, table = design.origin, frame if frame.ndim == 2 else frame.to_frame("geometry")
    if isinstance(units, MapLinks):
        repeated = geometry_of(table).to_wkb().duplicated().to_numpy()
        single = table[~repeated] if id is None else one_row_each(table, id)
        rows = units.rows_in(marks_of(single), id)
        if rows is not None and (rows >= 0).any():
            return single, rows
    known = origin.id_column if origin.cells is None else origin.cells.names[0]
    if id is not None or known in table.columns or origin.cells is not None:
        table = one_row_each(table, known if id is None else id)
        ids = units.ids if id is not None or origin.ids is None else origin.ids
        return table, locate(list(ids), table.index.tolist())[0]
    if design.index.is_unique and table.index.is_unique and design.weights[0] is units:
        rows = table.index.get_indexer(design.index)
        fitted = {design.outcome: design.y, **dict(zip(design.names, design.X.T, strict=True))}
        seen, shared = design.observed, [c for c in fitted if c in table]
        if all(np.array_equal(table[c].take(rows[seen]), fitted[c][seen]) for c in shared):
            return table, rows
    raise InputError(f"The map's index does not lead to the rows that were fitted. {_ASK_FOR_ID}")
