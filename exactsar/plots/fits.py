"""What one data set says about λ, and about spatial dependence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri_exp

from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, ArrayLike, Range
from exactsar.design.building import design_from_arrays
from exactsar.plots import canvas
from exactsar.results import abilities
from exactsar.results.result import FitResult, able_to, fitted_of
from exactsar.weights.foreign import WeightsLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Above this many units a p-value is costly, and its normal score is all but a straight line.
_FEW_POINTS_UNITS = 400


@documented
def pvalue_curve(result: FitResult, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The two-sided p-value of each λ₀, exact and Wald's, with both intervals below.

    Each curve peaks at its estimate, and crosses 1 − level at the ends of its interval.

    Parameters
    ----------
    result : FitResult
        A fit that has an `exact_interval`.
    level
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
    >>> lam0, p = pvalue_curve(result, ax=Figure().subplots()).lines[0].get_data()
    >>> lam0[p.argmax()].round(7).item()
    0.4510064
    """
    result = _checked(result, ax, abilities.EXACT_INTERVAL)
    exact, wald = result.exact_interval(level), result.wald_interval(level)
    label = "Simulated" if exact.method == "simulation" else exact.method.capitalize()
    median, space = result.median_unbiased(), fitted_of(result).weights[0].parameter_space
    estimate = _estimate(result)
    intervals = {label: (exact, median, canvas.EXACT)}
    if not result.on_bound:
        intervals["Wald"] = wald, estimate, canvas.APPROXIMATE
    low, high = _around([end for interval, *_ in intervals.values() for end in interval], result)
    few = result.n > _FEW_POINTS_UNITS or exact.method != "exact"
    lam0, pvalues = _exact_curve(result, canvas.within(low, high, space, 9 if few else 45), median)

    ax = canvas.axes(ax)
    ax.plot(lam0, pvalues, **canvas.EXACT, label=label)
    if not result.on_bound:
        across = np.union1d(np.linspace(low, high, canvas.FINE_POINTS), estimate)
        normal = 2 * ndtr(-np.abs(across - estimate) / _error(result))
        ax.plot(across, normal, **canvas.APPROXIMATE, label="Wald")
    ax.axhline(1 - exact.level, **canvas.GUIDE)
    for row, (interval, centre, style) in enumerate(intervals.values(), 1):
        height, bar = -0.055 * row, {"color": style["color"], "solid_capstyle": "butt"}
        ax.plot(np.clip(list(interval), low, high), [height] * 2, linewidth=3.5, **bar)
        ax.plot(np.clip(centre, low, high), height, "o", markerfacecolor="white", **bar)
    for end in (end for end in space if low < end < high):
        ax.axvline(end, color=canvas.GREY, linewidth=0.8, label="End of the space")
    ax.set(xlim=(low, high), ylim=(-0.17, 1.04), yticks=np.linspace(0, 1, 6))
    title = f"{fitted_of(result).design.outcome}: p-values and {100 * exact.level:.6g}% intervals"
    return canvas.finish(ax, r"Hypothesis $\lambda_0$", "Two-sided p-value", title)


@documented
def profile_likelihood(
    result: FitResult, *, lam: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """The log-likelihood at its greatest over β and σ², beside the parabola that Wald assumes.

    Parameters
    ----------
    result : FitResult
        A fit with one λ.
    lam : array_like, optional
        The points, which by default reach four standard errors beyond every peak.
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
    >>> curve = profile_likelihood(result, ax=Figure().subplots()).lines[0]
    >>> curve.get_ydata().max().round(4).item()
    -183.1683
    """
    result = _checked(result, ax, abilities.PROFILE)
    estimate, error, fit = _estimate(result), _error(result), fitted_of(result)
    space = fit.likelihood.determinant.parameter_space  # type: ignore[union-attr]
    peaks = np.array([z for z in (estimate, *fit.maximum.peaks) if space[0] < z < space[1]])
    if lam is None:
        reach = canvas.within(
            peaks.min() - 4 * error, peaks.max() + 4 * error, space, canvas.FINE_POINTS
        )
        points = np.union1d(reach, peaks)
    else:
        points = canvas.read_points("lam", lam)
    heights, ax = result.profile_loglik(points), canvas.axes(ax)
    ax.plot(points, heights, **canvas.EXACT, label="Profile likelihood")
    top = np.max(heights)
    # The likelihood plunges at the ends of the space, which must not flatten the peaks.
    drop = top - np.quantile(heights, 0.03)
    if not result.on_bound:
        parabola = result.loglik - ((points - estimate) / error) ** 2 / 2
        ax.plot(points, parabola, **canvas.APPROXIMATE, label="Wald's parabola")
    marker: canvas.Style = {"color": canvas.BLUE, "markerfacecolor": "white", "zorder": 3}
    label = "Estimate (on a bound)" if result.on_bound else "Estimate"
    ax.plot(estimate, result.loglik, "o", **marker, label=label)
    ax.set(xlim=(points[0], points[-1]), ylim=(top - 1.1 * drop, top + 0.08 * drop))
    ax.ticklabel_format(axis="y", useOffset=False)
    return canvas.finish(ax, r"$\lambda$", "Log-likelihood", f"{fit.design.outcome}: likelihood")


@documented
def moran_scatter(
    values: FitResult | ArrayLike, weights: WeightsLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Moran's scatter plot: a variable, or a fit's residuals, against its spatial lag.

    The values are centred. The line's slope is Moran's I if the rows of W sum to one. From
    Anselin (1996), The Moran scatterplot as an ESDA tool.

    Parameters
    ----------
    values : array_like or FitResult
        A value for each unit, or a fit.
    weights : Weights or array_like, optional
        The matrix W for a variable. A fit brings its own.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> data, W = es.datasets.columbus()
    >>> moran_scatter(data["CRIME"], W, ax=Figure().subplots()).lines[1].get_label()
    "Moran's I = 0.486"
    """
    canvas.check_axes(ax)
    if isinstance(values, FitResult) == (weights is not None):
        raise InputError("Give either a result of fit() alone, or a variable and its weights.")
    if isinstance(values, FitResult):
        design = fitted_of(values).design
        z, name = fitted_of(values).residuals, f"Residuals of {design.outcome}"
    else:
        design = design_from_arrays(values, None, weights)
        z, name = design.y, design.outcome
    if len(design.weights) > 1:
        raise InputError("This covers one weights matrix. Give the values with each in turn.")
    if not np.ptp(z):
        raise InputError(f"{name} is constant, so there is nothing to draw.")
    # An unobserved row is not drawn, and adds nothing to its neighbours' lags.
    W, seen = design.weights[0].operator, design.observed
    z = np.where(seen, z - z[seen].mean(), 0)
    z, lag = z[seen], W.lag(z)[seen]
    slope, ends = z @ lag / (z @ z), np.array([z.min(), z.max()])
    label = "Moran's I" if seen.all() and np.allclose(W.lag(np.ones(W.n)), 1) else "Slope"

    ax, size = canvas.axes(ax), np.clip(60 / np.sqrt(len(z)), 1, 4.5)
    ax.plot(z, lag, "o", color=canvas.BLUE, alpha=0.6, markersize=size, markeredgewidth=0)
    ax.plot(ends, lag.mean() + slope * ends, color="black", label=f"{label} = {slope:.3f}")
    ax.axhline(0, **canvas.GUIDE)
    ax.axvline(0, **canvas.GUIDE)
    return canvas.finish(ax, "Value, less the mean", "Its spatial lag", name)


def _checked(result: FitResult, ax: object, feature: abilities.Feature) -> FitResult:
    return able_to(canvas.check_result(result, ax), feature)


def _estimate(result: FitResult) -> float:
    return float(np.ravel(result.lam)[0])


def _error(result: FitResult) -> float:
    return float(np.ravel(result.lam_se)[0])


def _around(ends: list[float], result: FitResult) -> Range:
    """A range that holds these ends with room to spare, and is finite even if they are not."""
    estimate, reach = _estimate(result), 15 * _error(result)
    space = fitted_of(result).design.weights[0].operator.parameter_space
    centre = np.clip(estimate, *space)
    shown = np.clip(
        [*ends, centre - reach / 15, centre + reach / 15], centre - reach, centre + reach
    )
    room = 0.25 * np.ptp(shown)
    return (
        float(max(shown.min() - room, min(shown.min(), space[0]) - room / 5)),
        float(min(shown.max() + room, max(shown.max(), space[1]) + room / 5)),
    )


def _exact_curve(result: FitResult, nodes: Array, median: float) -> tuple[Array, Array]:
    """The p-value at the nodes, joined smoothly on the scale of its normal score."""

    def score(lam0: float) -> float:
        return float(ndtri_exp(result.exact_test(lam0, "greater").log_pvalue))

    nodes = np.union1d(nodes, [median] if nodes[0] < median < nodes[-1] else [])
    scores = canvas.where_known(score, nodes, PrecisionError).clip(-8, 8)
    nodes, scores = nodes[~np.isnan(scores)], scores[~np.isnan(scores)]
    if len(nodes) < 2:
        raise PrecisionError("Too few exact p-values could be computed to draw their curve.")
    points = np.union1d(np.linspace(nodes[0], nodes[-1], canvas.FINE_POINTS), nodes)
    return points, 2 * ndtr(-np.abs(PchipInterpolator(nodes, scores)(points)))
