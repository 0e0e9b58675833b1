"""The panels of `exactsar check --plot`: as many as the diagnosis could afford."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactsar.plots import canvas
from exactsar.plots.designs import BIAS_POINTS, bias
from exactsar.plots.distributions import POINTS, density
from exactsar.studies.coverage import CoverageStudy
from exactsar.studies.diagnosis.costs import MEAN_POINTS, MEDIAN_POINTS
from exactsar.studies.diagnosis.examination import Examination
from exactsar.weights.links import Links

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS: canvas.Style = {"color": canvas.BLUE, "alpha": 0.6, "rwidth": 0.9}
_TRUTH: canvas.Style = canvas.GUIDE | {"color": "black", "zorder": 3}


def panels(examination: Examination, study: CoverageStudy | None) -> list[Callable[..., object]]:
    W, law, affords = examination.W, examination.law, examination.affords_law
    found: list[Callable[..., object]] = [partial(_neighbours, W)]
    if law is not None and affords(POINTS):
        found.append(partial(density, law))
    elif study is not None:
        found.append(partial(_estimates, study))
    if law is not None and affords(BIAS_POINTS * MEDIAN_POINTS):
        truth, mean = examination.truth, affords(BIAS_POINTS * MEAN_POINTS)
        X, beta, sigma = truth["X"], truth["beta"], truth["sigma"]
        found.append(partial(bias, W, X=X, beta=beta, sigma=sigma, mean=mean, **examination.kind))
    return found


def _neighbours(W: Links, ax: Axes) -> None:
    counts = W.operator.neighbour_counts
    width = 1 + np.ptp(counts) // 50
    edges = np.arange(counts.min(), counts.max() + width + 1, width) - 0.5
    ax.hist(counts, edges.tolist(), **_BARS)
    ax.set_xlim(counts.min() - 1.5 * width, counts.max() + 1.5 * width)
    ax.locator_params(integer=True)
    canvas.finish(ax, "Neighbours", "Units", f"The links of {W.n:,} units")


def _estimates(study: CoverageStudy, ax: Axes) -> None:
    estimates = study.estimates["lam"]
    ax.hist(estimates, 30, range=tuple(estimates.quantile([0.002, 1])), **_BARS)
    ax.axvline(study.lam, **_TRUTH, label="True λ")
    title = f"{len(estimates):,} simulated estimates at λ = {study.lam:.4g}"
    canvas.finish(ax, canvas.ESTIMATE, "Draws", title)
