"""What a design can tell about λ as its true value varies, from the estimator's exact law."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from exactsar.base import checks
from exactsar.base.docstrings import documented_with
from exactsar.base.errors import (
    InputError,
    NotIdentifiedError,
    NotSinglePeakedError,
    PrecisionError,
    quietly,
)
from exactsar.base.types import Array, ArrayLike, Range, Real
from exactsar.inference.power.of_estimate import Region
from exactsar.inference.power.planning import method_for
from exactsar.inference.power.study import Given, Study, TestName
from exactsar.inference.tests.moran import moran_scale
from exactsar.laws.factory import exact_law
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import LawEstimator, LawModel, Process
from exactsar.plots import canvas
from exactsar.plots.distributions import standard_error
from exactsar.studies.setting import one_matrix, read_sigma
from exactsar.weights.foreign import WeightsLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The costlier a point, the fewer of them: a mean, three quantiles, two probabilities.
BIAS_POINTS, _BAND_POINTS, _POWER_POINTS = 21, 41, 61
_TRUE = r"True $\lambda$"
_ARGUMENTS = """
lam : array_like, optional
    The true values to draw at. By default they run from −1 to 1 for row-standardised weights.
"""


@documented_with(_ARGUMENTS)
def bias(
    weights: WeightsLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real | ArrayLike = 1,
    model: LawModel = "lag",
    estimator: LawEstimator = "ml",
    lam: ArrayLike | None = None,
    mean: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The exact bias of the estimator, in the median and in the mean, against the true λ.

    A curve has a gap where it has no exact value.

    Parameters
    ----------
    weights
    X
    beta
    sigma : float or array_like
        The errors' true standard deviation, or one for each unit.
    model : {"lag", "error"}
        As for `mle_distribution`.
    estimator : {"ml", "adjusted"}
        As for `mle_distribution`.
    lam
    mean : bool
        Whether to draw the bias in the mean, which costs ten times that in the median.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> ax = bias(es.families.groups([6], 5), lam=[0.3, 0.6], ax=Figure().subplots())
    >>> [round(float(0.3 + line.get_ydata()[0]), 10) for line in ax.lines[:2]]
    [0.2091385376, 0.2646962486]
    """
    canvas.check_axes(ax)
    design = Process.of(one_matrix(weights), 0, X, beta, sigma, model=model, estimator=estimator)
    laws = _Laws(design, lam, BIAS_POINTS)
    curves = {"Median": (laws.each(EstimatorLaw.median), canvas.SECOND)}
    if mean:
        curves = {"Mean": (laws.each(EstimatorLaw.mean, InputError), canvas.EXACT)} | curves
    ax = canvas.axes(ax)
    for name, (values, style) in curves.items():
        ax.plot(laws.lam, values - laws.lam, **style, label=_noting_gaps(name, values))
    ax.axhline(0, **canvas.GUIDE)
    return canvas.finish(ax, _TRUE, r"Bias of $\hat\lambda$", laws.title("Exact bias"))


@documented_with(_ARGUMENTS)
def confidence_bands(
    weights: WeightsLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    level: float = 0.95,
    lam: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The interval for λ that goes with each estimate, exact and Wald's. Read it upward.

    If W maps the span of X into itself, as in the pure model, the band is that of
    `exact_interval`. Otherwise it takes β/σ as known, and is a guide to planning only.

    Parameters
    ----------
    weights
    X
    beta
    sigma
    level
    lam
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> ends = [-0.1362508529, 0.6993324832]
    >>> ax = confidence_bands(es.families.groups([6], 5), lam=ends, ax=Figure().subplots())
    >>> ax.lines[0].get_xdata()[1].round(8).item(), ax.lines[1].get_xdata()[0].round(8).item()
    (0.3, 0.3)
    """
    tail = (1 - checks.probability("level", level)) / 2
    canvas.check_axes(ax)
    laws = _Laws(_lag_model(weights, X, beta, sigma), lam, _BAND_POINTS)
    left, right = laws.each(lambda law: law.ppf(tail)), laws.each(lambda law: law.isf(tail))
    medians = laws.each(EstimatorLaw.median)
    reach = -ndtri(tail) * laws.each(lambda law: standard_error(law.process))
    ax, points = canvas.axes(ax), laws.lam
    name = "Exact" if laws.is_invariant else r"Exact, given $\beta/\sigma$"
    ax.plot(left, points, **canvas.EXACT, label=_noting_gaps(name, left + right))
    ax.plot(right, points, **canvas.EXACT)
    ax.fill_betweenx(points, left, right, color=canvas.BLUE, alpha=0.1, linewidth=0)
    ax.plot(medians, points, **canvas.SECOND, label="Median-unbiased estimate")
    ax.plot(points, points + reach, **canvas.APPROXIMATE, label="Wald")
    ax.plot(points, points - reach, **canvas.APPROXIMATE)
    ax.set(xlim=(points[0], points[-1]), ylim=(points[0], points[-1]))
    title = laws.title(f"{100 * (1 - 2 * tail):.6g}% confidence bands")
    return canvas.finish(ax, canvas.ESTIMATE, r"$\lambda$", title, legend="upper left")


@documented_with(_ARGUMENTS)
def power(
    weights: WeightsLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    size: float = 0.05,
    alternative: checks.Alternative = "two-sided",
    lam: ArrayLike | None = None,
    model: LawModel = "lag",
    envelope: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The exact power against λ = 0 of the test on the estimate, and of Moran's test.

    If W maps the span of X into itself, as in the pure model, the first is `exact_test`.
    Otherwise its critical values take β/σ as known, and it is a guide to planning only.

    Parameters
    ----------
    weights
    X
    beta
    sigma
    size
    alternative
    lam
    model : {"lag", "error"}
        The model that makes the data. In the error model, Moran's is the exact test.
    envelope : bool, optional
        Whether to draw the most power that a test of this size can have if it ignores β and σ. By
        default it is drawn for the error model.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import exactsar as es
    >>> from matplotlib.figure import Figure
    >>> W = es.families.groups([6], 5)
    >>> ax = power(W, alternative="greater", lam=[0, 0.3], ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round(10).tolist()
    [0.05, 0.3679316193]
    """
    size = checks.probability("size", size)
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    canvas.check_axes(ax)
    links = one_matrix(weights)
    given = Given(X, beta, read_sigma(sigma), 0, size)
    study = Study.of(links, given, model, "ml", alternative, "moran")
    points = _true_values(lam, study.space, _POWER_POINTS)

    def curve(test: TestName) -> Array:
        found = method_for(replace(study, test=test))
        return canvas.where_known(found.power, points.tolist(), PrecisionError)

    if study.null.lags_outcome:
        laws = _Laws(_lag_model(links, X, beta, sigma), points, _POWER_POINTS)
        region = Region(laws.null.engine, size, alternative)
        name = "Exact test" if laws.is_invariant else r"Test on $\hat\lambda$, given $\beta/\sigma$"
        curves = [(name, laws.each(lambda law: region.probability(law.engine)), canvas.EXACT)]
        moran = np.nan * points
        with suppress(InputError, NotIdentifiedError):
            moran_scale(links.operator)
            moran = curve("moran")
        curves.append(("Moran's test", moran, canvas.SECOND))
    else:
        curves = [("Exact test", curve("exact"), canvas.EXACT)]
    if envelope or (envelope is None and not study.null.lags_outcome):
        curves.append(("Envelope", curve("envelope"), canvas.APPROXIMATE))
    ax = canvas.axes(ax)
    for name, values, style in curves:
        ax.plot(points, values, **style, label=_noting_gaps(name, values))
    ax.axhline(size, **canvas.GUIDE)
    ax.set_ylim(0, 1.02)
    sides = {"two-sided": "≠", "greater": ">", "less": "<"}[alternative]
    title = f"Power for λ {sides} 0 at size {size:.6g}, n = {links.n:,}"
    return canvas.finish(ax, _TRUE, "Probability of rejecting λ = 0", title)


def _lag_model(
    weights: WeightsLike, X: ArrayLike | None, beta: ArrayLike | None, sigma: Real
) -> Process:
    """With one σ, as the tests that are drawn suppose."""
    return Process.of(one_matrix(weights), 0, X, beta, read_sigma(sigma))


def _true_values(lam: ArrayLike | None, space: Range, count: int) -> Array:
    if lam is not None:
        return np.array([checks.inside("lam", v, space) for v in canvas.read_points("lam", lam)])
    reach = next((abs(end) for end in space[::-1] if math.isfinite(end)), 1.0)
    low, high = canvas.within(-reach, reach, space, 2)
    # The curves bend most near the ends, so the points crowd there.
    even = np.linspace(-1, 1, count)
    return np.interp((even + np.sin(np.pi * even / 2)) / 2, [-1, 1], [low, high])


class _Laws:
    """One design's law at each of several true values."""

    def __init__(self, model: Process, lam: ArrayLike | None, count: int) -> None:
        self.model = model
        # This one gives the design's errors and warnings, once.
        self.null = exact_law(self.model)
        self.is_invariant = self.model.weights.operator.keeps_span(self.model.basis)
        self.lam = _true_values(lam, self.null.parameter_space, count)
        models = (replace(self.model, lam=value) for value in self.lam.tolist())
        with quietly():
            self._laws = [exact_law(model) for model in models]

    def each(self, function: Callable[[EstimatorLaw], float], *errors: type[Exception]) -> Array:
        gaps = NotSinglePeakedError, NotIdentifiedError, PrecisionError
        return canvas.where_known(function, self._laws, *gaps, *errors)

    def title(self, subject: str) -> str:
        return f"{subject}, n = {self.model.weights.n:,}"


def _noting_gaps(name: str, values: Array | float) -> str:
    gaps = np.isnan(values)
    if not gaps.any():
        return name
    return f"{name} ({'not' if gaps.all() else 'where'} available)"
