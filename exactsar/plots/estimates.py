"""Estimates with their intervals, for one model or several."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Literal

import numpy as np

from exactsar.base.checks import choice
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.plots import canvas
from exactsar.results.intervals import BY, USUAL, By, Horizon, Method
from exactsar.results.result import FitResult

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLOURS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, "black", canvas.GREY)
_KINDS = {"wald": "Wald", "draws": "rotation"}
_MARKERS = "osD^vP"
# The share of a row that its models' bars take up, and of the width that is left at each side.
_BAND, _MARGIN = 0.7, 0.08


@documented
def intervals(
    results: FitResult | Mapping[str, FitResult],
    show: Literal["coefficients", "impacts"] = "coefficients",
    *,
    regressors: Collection[str] | None = None,
    level: float = 0.95,
    method: Method | None = USUAL,
    by: By = "column",
    horizon: Horizon = "short",
    draws: int | None = None,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The `intervals` or `impact_intervals` of a fit, or of several by name, as points and bars.

    A bar that ends in an arrow is unbounded.

    Parameters
    ----------
    results : FitResult or dict
        One fit, or several by name.
    show : {"coefficients", "impacts"}
        Which of the two tables to draw.
    regressors : list of str, optional
        All share one axis, so choose some of like scale. The default is all but the intercept.
    level
    method : str, optional
        As for `FitResult.intervals`, so by default each fit has its own.
    by
    horizon : {"short", "long"}
        As for `FitResult.impacts`.
    draws
    seed
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
    >>> [tick.get_text() for tick in intervals(result, ax=Figure().subplots()).get_yticklabels()]
    ['INC', 'HOVAL']
    """
    fits = dict(results) if isinstance(results, Mapping) and results else {"": results}
    of_impacts = choice("show", show, ("coefficients", "impacts")) == "impacts"
    tables = {}
    for name, fit in fits.items():
        fit = canvas.check_result(fit, ax)
        table = (
            partial(fit.impact_intervals, by=by, horizon=horizon) if of_impacts else fit.intervals
        )
        tables[name] = table(level, method, draws=draws, seed=seed)
        if of_impacts and choice("by", by, BY) == "column":
            for note in fit.impacts().attrs["notes"]:
                warn(note, InputWarning)
    methods = dict.fromkeys(table.attrs["method"] for table in tables.values())
    rows = _rows(list(tables.values()), regressors)
    tables = {name: table.reindex(rows) for name, table in tables.items()}
    ends = np.concatenate([t[["low", "estimate", "high"]].to_numpy() for t in tables.values()])
    finite = np.r_[0, ends[np.isfinite(ends)]]
    room = _MARGIN * (np.ptp(finite) or 1)
    left, right = finite.min() - room, finite.max() + room

    ax = canvas.axes(ax)
    looks = zip(tables.items(), cycle(_COLOURS), cycle(_MARKERS))
    for place, ((name, table), colour, marker) in enumerate(looks):
        heights = np.arange(len(rows)) + _BAND * ((place + 0.5) / len(tables) - 0.5)
        low, high = (table[end].clip(left, right) for end in ("low", "high"))
        ax.hlines(heights, low, high, color=colour, linewidth=1.8)
        ax.plot(table["estimate"], heights, marker, color=colour, markersize=4.5, label=name)
        for end, edge, arrow in (("low", left, "<"), ("high", right, ">")):
            if (cut := heights[np.isinf(table[end])]).size:
                ax.plot(np.full(len(cut), edge), cut, arrow, color=colour, clip_on=False)
    ax.axvline(0, **canvas.GUIDE)
    ax.locator_params("x", nbins=6)
    labels = [", ".join(row) if of_impacts else row for row in rows]
    ax.set_yticks(range(len(rows)), labels, parse_math=False)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5))
    kind = " and ".join(_KINDS.get(method, method) for method in methods)
    shown = "Long-run impacts" if of_impacts and horizon == "long" else show.capitalize()
    title = f"{shown}, with {kind} {100 * float(level):.6g}% intervals"
    return canvas.finish(ax, "Estimate", "", title, legend="beside")


def _rows(tables: list[pd.DataFrame], regressors: Collection[str] | None) -> pd.Index:
    """The rows that any of the models has, for these regressors."""
    rows = tables[0].index.append([table.index for table in tables[1:]]).unique()
    names = rows.get_level_values(0)
    if regressors is None:
        regressors = [name for name in names if name != "Intercept"]
    wanted = [regressors] if isinstance(regressors, str) else list(regressors)
    if not wanted or not set(wanted) <= set(names):
        raise InputError(f"Give as regressors some of {listing(names.unique(), 20) or 'none'}.")
    return rows[names.isin(wanted)]
