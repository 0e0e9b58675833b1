"""The law of the estimator, beside its normal approximation."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from exactsar.base.docstrings import documented, documented_with
from exactsar.base.errors import InputError, NotSinglePeakedError
from exactsar.base.types import ArrayLike, Range
from exactsar.estimation.effects.spaces import Space
from exactsar.estimation.information import information
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Process
from exactsar.laws.simulated import SimulatedLaw
from exactsar.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 200
# The probability left out on each side of a picture.
_TAIL = 1e-3
# With more terms than this, the law is too smooth at its many breakpoints for them to show.
_MOST_TERMS = 100
# Fewer breakpoints than this each get points of their own.
_FEW_BREAKS = 12
_MARKS: canvas.Style = {
    "marker": 2,
    "color": "black",
    "linestyle": "",
    "markersize": 7,
    "zorder": 3,
}
_NORMAL = "Normal approximation"


@documented
def density(
    law: EstimatorLaw,
    *,
    z: ArrayLike | None = None,
    normal: bool = True,
    breakpoints: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The density of the estimator's law. A simulated law is drawn as a histogram.

    Parameters
    ----------
    law : EstimatorLaw
        From `mle_distribution`.
    z : array_like, optional
        The points, which by default span the bulk of the law.
    normal : bool
        Whether to add the large-sample approximation, which needs a true λ and one σ.
    breakpoints : bool
        Whether to mark them along the axis, if the law has up to 100 terms.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3)
    >>> density(law, z=[0.1, 0.2], ax=Figure().subplots()).lines[0].get_ydata()[0].round(10).item()
    1.0702879531
    """
    view = _View(law, z, normal, breakpoints, ax)
    law, points = view.law, view.points
    if isinstance(law, SimulatedLaw):
        edges = np.linspace(points[0], points[-1], 51)
        heights, ax = np.diff(law.cdf(edges)) / np.diff(edges), canvas.axes(ax)
        ax.stairs(heights, edges, fill=True, color=canvas.BLUE, alpha=0.4, label=view.name)
    else:
        heights, ax = law.pdf(points), canvas.axes(ax)
        ax.plot(points, heights, **canvas.EXACT, label=view.name)
        ax.fill_between(points, heights, color=canvas.BLUE, alpha=0.1, linewidth=0)
    # The density can be unbounded at a breakpoint or an end, and must not flatten the rest.
    finite = heights[np.isfinite(heights)]
    top = min(finite.max(), 3 * np.quantile(finite, 0.95)) if finite.any() else 1.0
    if view.sd is not None:
        bell = np.exp(-(((view.across - law.process.lam) / view.sd) ** 2) / 2)
        bell /= view.sd * math.sqrt(2 * math.pi)
        ax.plot(view.across, bell, **canvas.APPROXIMATE, label=_NORMAL)
        top = max(top, bell.max())
    # A law that was drawn here before keeps its room.
    ax.set_ylim(0, max(1.08 * top, 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]))
    return view.finish(ax, "Density")


@documented_with(density.__doc__)
def cdf(
    law: EstimatorLaw,
    *,
    z: ArrayLike | None = None,
    normal: bool = True,
    breakpoints: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The distribution function of the estimator's law.

    Parameters
    ----------
    law
    z
    normal
    breakpoints
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3)
    >>> cdf(law, z=[0.1, 0.2], ax=Figure().subplots()).lines[0].get_ydata()[0].round(10).item()
    0.2705985325
    """
    view = _View(law, z, normal, breakpoints, ax)
    heights, ax = view.law.cdf(view.points), canvas.axes(ax)
    ax.plot(view.points, heights, **canvas.EXACT, label=view.name)
    if view.sd is not None:
        approximate = ndtr((view.across - view.law.process.lam) / view.sd)
        ax.plot(view.across, approximate, **canvas.APPROXIMATE, label=_NORMAL)
    ax.set_ylim(0, 1.02)
    return view.finish(ax, "Cumulative probability")


def standard_error(model: Process) -> float:
    """The large-sample standard deviation of the estimator, at the model's true values."""
    filter_, X = Space([model.W]).working(model.X)
    mean = np.zeros(len(X)) if model.signal is None or not model.lags_outcome else X @ model.signal
    (Q, R), lam = np.linalg.qr(X), np.array([model.lam])
    centre = filter_.effects.extended(Q) if model.adjusted else filter_.effects
    images, traces = filter_.spillovers(lam, mean), filter_.traces(lam, centre)
    covariance = information(Q, R, images, traces, 1.0, model.W.n - centre.rank).covariance()
    return math.sqrt(covariance[-2, -2])


class _View:
    """The law in floats, the `points` to draw it at, and those `across` the whole picture."""

    def __init__(
        self, law: EstimatorLaw, z: ArrayLike | None, normal: bool, breakpoints: bool, ax: object
    ) -> None:
        if not isinstance(law, EstimatorLaw):
            raise InputError(f"This draws a law from mle_distribution(), not {type(law).__name__}.")
        canvas.check_axes(ax)
        self.law: EstimatorLaw = replace(law, balls=None)
        process = self.law.process
        self.sd = standard_error(process) if normal and process.root is None else None
        self._known = self.law.engine.exact_range if self.law.exact else self.law.engine.ends()
        if z is None:
            first, last = self._range()
            self.points = canvas.within(first, last, self._known, POINTS)
        else:
            self.points = canvas.read_points("z", z)
            first, last = self.points[[0, -1]]
        self.across = np.linspace(first, last, canvas.FINE_POINTS)
        breaks = np.array(_breakpoints(self.law) if breakpoints else ())
        self._breaks = breaks[(self.points[0] < breaks) & (breaks < self.points[-1])]
        if z is None and len(self._breaks) < _FEW_BREAKS:
            # A cusp or a pole needs points close on both sides of it.
            offsets = np.outer([-1, 1], [0.4, 0.1, 0.01]).ravel() * (last - first) / POINTS
            near = self._breaks[:, None] + offsets
            self.points = np.union1d(self.points, near[near > self.points[0]])

    def _range(self) -> Range:
        law, (first, last) = self.law, self._known
        centre, spread = law.engine.bulk()
        # For large weights each quantile would cost a tenth of the picture.
        reach = (4.5 if law.process.W.is_sparse else 8) * spread
        if not law.process.W.is_sparse:
            with suppress(NotSinglePeakedError):
                last = law.isf(_TAIL)
                first = law.ppf(_TAIL)
        first, last = max(first, centre - reach), min(last, centre + reach)
        if not first < last:
            raise NotSinglePeakedError(
                f"Nearly all of this law lies left of {first:.6g}, where the likelihood can have "
                'several peaks and no exact law holds. Draw the law from method="simulation".'
            )
        if self.sd is None:
            return first, last
        return min(first, law.process.lam - 3 * self.sd), max(last, law.process.lam + 3 * self.sd)

    @property
    def name(self) -> str:
        if isinstance(self.law, SimulatedLaw):
            return f"Simulated, {self.law.draws:,} draws"
        if self.law.exact and self.law.process.assumes_one_peak:
            return "Exact, given one peak"
        return "Exact" if self.law.exact else f"Approximate ({self.law.method})"

    def finish(self, ax: Axes, quantity: str) -> Axes:
        law, start = self.law, self._known[0]
        if law.lam is not None:
            ax.axvline(law.lam, **canvas.GUIDE, label="True λ")
        if self._breaks.size:
            ax.plot(self._breaks, 0 * self._breaks, **_MARKS, clip_on=False, label="Breakpoints")
        if start > max(self.across[0], law.engine.ends()[0]):
            ax.axvspan(self.across[0], start, color="0.92", zorder=0, label="Several peaks")
        ax.margins(x=0)
        truth = "" if law.lam is None else f" at λ = {law.lam:.4g}"
        whose = "adjusted estimator" if law.process.adjusted else "estimator"
        title = f"The {whose}'s law{truth}, n = {law.process.weights.n:,}"
        return canvas.finish(ax, canvas.ESTIMATE, quantity, title)


def _breakpoints(law: EstimatorLaw) -> tuple[float, ...]:
    form = law.engine.form
    if form is None or max(len(form.core), len(form.spare_df)) > _MOST_TERMS:
        return ()
    return tuple(law.breakpoints())
