"""A dynamic panel's response over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from exactsar.base import checks
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.inference.draws import ends
from exactsar.inference.draws.engine import DRAW_METHODS, DrawMethod
from exactsar.plots import canvas
from exactsar.results.over_time.long_run import persistence
from exactsar.results.over_time.response import responses, rising_with
from exactsar.results.result import FitResult, fitted_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
def response(
    result: FitResult,
    regressor: str | None = None,
    periods: int = 20,
    *,
    level: float = 0.95,
    method: DrawMethod | None = None,
    draws: int | None = None,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The total impact of a lasting rise by one in a regressor, from the short run to the long.

    Parameters
    ----------
    result : FitResult
        Of a fit with `dynamic=`.
    regressor : str, optional
        A row of `impacts`, by default the first. The terms `lag(regressor)` and
        `lag(regressor, k)` rise with it, each in its turn.
    periods : int
        How many periods to follow after the rise.
    level : float
        Of the band, which is an approximate interval for each period by itself.
    method : {"draws", "shuffle", "robust"}, optional
        As for `FitResult.confidence_draws`.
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
    >>> W, x = es.families.cycle(20), np.random.default_rng(0).normal(size=120)
    >>> y = es.simulate(W, 0.2, X=x, beta=[1], periods=6, lam_past=0.5, seed=1)
    >>> time, unit = np.divmod(np.arange(120), 20)
    >>> result = es.fit_arrays(y, x, W, time=time, absorb=unit, dynamic="time")
    >>> response(result, ax=Figure().subplots()).get_xlabel()
    'Periods after the rise'
    """
    fit, level = fitted_of(canvas.check_result(result, ax)), checks.probability("level", level)
    if not fit.options.dynamic:
        raise InputError(
            "Only a dynamic panel responds over time.",
            advice='Fit with dynamic= (--dynamic), or use plots.intervals(result, "impacts").',
        )
    if not fit.selectors:
        raise InputError("This model has no regressor to respond to.", advice="Add one.")
    name = next(iter(fit.selectors)) if regressor is None else regressor
    steps, estimate = np.arange(checks.whole_number("periods", periods, 1) + 1), fit.estimate
    [path] = responses(fit, name, steps[-1], estimate.lam[None], estimate.beta[None])
    found = result._intervals.using(draws, seed)
    method = None if method is None else checks.choice("method", method, DRAW_METHODS)
    drawn = found.drawn(found.require(method), level)
    assert drawn is not None
    low, high, _ = ends.ends(responses(fit, name, steps[-1], *drawn.off_the_edge), level)

    ax = canvas.axes(ax)
    ax.plot(steps, path, **canvas.EXACT, marker="o", markersize=3, label="Estimate")
    band = f"{100 * level:.6g}% interval"
    ax.fill_between(steps, low, high, color=canvas.BLUE, alpha=0.15, linewidth=0, label=band)
    if persistence(fit, estimate.lam) < 1:
        totals = result.impacts(horizon="long")["total"]
        ax.axhline(
            totals[list(rising_with(fit, name).values())].sum(), **canvas.SECOND, label="Long run"
        )
    ax.axhline(0, **canvas.GUIDE)
    ax.locator_params("x", integer=True)
    return canvas.finish(ax, "Periods after the rise", "Total impact", f"A lasting rise in {name}")
