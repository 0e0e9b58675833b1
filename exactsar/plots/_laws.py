"""The law of the estimator, beside its normal approximation."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import ndtr

from exactsar._base import checks
from exactsar._base.errors import InputError, NotSinglePeakedError
from exactsar._base.types import Array
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.model import Model
from exactsar.laws.simulation import SimulatedLaw
from exactsar.plots import _canvas as canvas
from exactsar.qml.covariance import information
from exactsar.qml.effects import Whole

POINTS = 200
# The probability left out on each side of a picture.
_TAIL = 1e-3
# With more units than this, the law is too smooth at its many breakpoints for them to show.
_MOST_BREAKPOINT_UNITS = 100
_NORMAL = "Normal approximation"


def density(law: EstimatorLaw, *, z: Any = None, normal: bool = True, ax: Any = None) -> Any:
    """The density of a law from `mle_distribution`, with its breakpoints along the axis.

    `z` gives the points, which by default hold all but a thousandth of each tail. `normal` adds
    the large-sample approximation. A simulated law is drawn as a histogram.

    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3)
    >>> density(law, z=[0.1, 0.2], ax=Figure().subplots()).lines[0].get_ydata()[0].round(10).item()
    1.0702879531
    """
    law, points, breaks = _prepare(law, z, ax)
    if isinstance(law, SimulatedLaw):
        edges = np.linspace(points[0], points[-1], 51)
        heights, ax = np.diff(law.cdf(edges)) / np.diff(edges), canvas.axes(ax)
        ax.stairs(heights, edges, fill=True, color=canvas.BLUE, alpha=0.4, label=_name(law))
    else:
        heights, ax = law.pdf(points), canvas.axes(ax)
        ax.plot(points, heights, **canvas.EXACT, label=_name(law))
        ax.fill_between(points, heights, color=canvas.BLUE, alpha=0.1, linewidth=0)
    # The density can be unbounded at a breakpoint or an end, and must not flatten the rest.
    finite = heights[np.isfinite(heights)]
    top = min(finite.max(), 3 * np.quantile(finite, 0.95)) if finite.any() else 1.0
    if normal:
        sd = standard_error(law._model)
        peak, across = 1 / (sd * math.sqrt(2 * math.pi)), _reaching(points, law.lam, sd, z)
        bell = peak * np.exp(-(((across - law.lam) / sd) ** 2) / 2)
        ax.plot(across, bell, **canvas.APPROXIMATE, label=_NORMAL)
        top = max(top, bell.max())
    # A law that was drawn here before keeps its room.
    ax.set_ylim(0, max(1.08 * top, 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]))
    return _finish(ax, law, breaks, "Density")


def cdf(law: EstimatorLaw, *, z: Any = None, normal: bool = True, ax: Any = None) -> Any:
    """The distribution function of a law from `mle_distribution`, with the options of `density`.

    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3)
    >>> cdf(law, z=[0.1, 0.2], ax=Figure().subplots()).lines[0].get_ydata()[0].round(10).item()
    0.2705985325
    """
    law, points, breaks = _prepare(law, z, ax)
    heights, ax = law.cdf(points), canvas.axes(ax)
    ax.plot(points, heights, **canvas.EXACT, label=_name(law))
    if normal:
        sd = standard_error(law._model)
        across = _reaching(points, law.lam, sd, z)
        ax.plot(across, ndtr((across - law.lam) / sd), **canvas.APPROXIMATE, label=_NORMAL)
    ax.set_ylim(0, 1.02)
    return _finish(ax, law, breaks, "Probability of at most this")


def standard_error(model: Model) -> float:
    """The large-sample standard deviation of the estimator, at the model's true values."""
    filter_, X = Whole([model.weights]).working(model.X)
    mean = np.zeros(len(X)) if model.signal is None else X @ model.signal
    spillovers, k = filter_.spillovers(np.array([model.lam]), mean), X.shape[1]
    Q, R = np.linalg.qr(X)
    return math.sqrt(information(Q, R, spillovers, 1.0, model.weights.n).covariance()[k, k])


def _prepare(law: Any, z: Any, ax: Any) -> tuple[EstimatorLaw, Array, Array]:
    """The law in floats, the points to draw it at, and the breakpoints among them."""
    if not isinstance(law, EstimatorLaw):
        raise InputError(f"This draws a law from mle_distribution(), not {type(law).__name__}.")
    canvas.check_axes(ax)
    law = law._in_floats() if hasattr(law, "_in_floats") else law
    points = _bulk(law) if z is None else read_points("z", z)
    breaks = np.array(_breakpoints(law))
    breaks = breaks[(points[0] < breaks) & (breaks < points[-1])]
    if z is None:
        # A cusp or a pole needs points close on both sides of it.
        offsets = np.outer([-1, 1], [0.4, 0.1, 0.01]).ravel() * (points[1] - points[0])
        points = np.union1d(points, (breaks[:, None] + offsets) if len(breaks) < 12 else [])
    return law, points, breaks


def read_points(name: str, values: Any) -> Array:
    points = np.unique(checks.finite(name, values))
    if len(points) < 2:
        raise InputError(f"{name} must hold at least two different values to draw a curve.")
    return points


def _bulk(law: EstimatorLaw) -> Array:
    centre, spread = law._bulk()
    low, high = law._exact_range if law.exact else law._ends()
    first, last = low, high
    if law._model.weights._is_large_and_sparse:
        # Each quantile would cost as much as a tenth of the picture.
        first, last = centre - 4.5 * spread, centre + 4.5 * spread
    else:
        with suppress(NotSinglePeakedError):
            last = law.isf(_TAIL)
            first = law.ppf(_TAIL)
    first, last = max(first, centre - 8 * spread), min(last, centre + 8 * spread)
    if not max(first, low) < min(last, high):
        raise NotSinglePeakedError(
            f"Nearly all of this law lies left of {low:.6g}, where the likelihood can have several "
            'peaks and no exact law holds. Draw the law from method="simulation".'
        )
    return canvas.within(first, last, (low, high), POINTS)


def _breakpoints(law: EstimatorLaw) -> tuple[float, ...]:
    form = getattr(law._engine, "form", None)
    if form is None or max(len(form.core), len(form.spare_df)) > _MOST_BREAKPOINT_UNITS:
        return ()
    return tuple(law.breakpoints())


def _reaching(points: Array, lam: float, sd: float, z: Any) -> Array:
    """Points for the normal curve, which the law's support does not confine."""
    if z is not None:
        return np.linspace(points[0], points[-1], 400)
    return np.linspace(min(points[0], lam - 3 * sd), max(points[-1], lam + 3 * sd), 400)


def _name(law: EstimatorLaw) -> str:
    if isinstance(law, SimulatedLaw):
        return f"Simulated, {law.draws:,} draws"
    return "Exact" if law.exact else f"Approximate ({law.method})"


def _finish(ax: Any, law: EstimatorLaw, breaks: Array, quantity: str) -> Any:
    ax.axvline(law.lam, **canvas.GUIDE, label="True λ")
    if breaks.size:
        marks = {"marker": 2, "color": "black", "linestyle": "", "markersize": 7, "zorder": 3}
        ax.plot(breaks, 0 * breaks, **marks, clip_on=False, label="Breakpoints")
    ax.margins(x=0)
    title = f"The estimator's law at λ = {law.lam:.4g}, n = {law._model.weights.n:,}"
    return canvas.finish(ax, canvas.ESTIMATE, quantity, title)
