"""Draws of the estimator, found as the point where the score form changes sign."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from exactsar.base.types import Array
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg.sparse_centring import CentredDeterminant
from exactsar.linalg.spectrum import Spectrum

_BATCH_ELEMENTS = 1 << 20


class Statistics(NamedTuple):
    """The two numbers through which each draw reaches the estimator.

    With p and q the residuals of y and Wy on X, they are the least-squares slope of p on q, and
    the squared length of what that leaves, over q's.
    """

    slope: Array
    floor: Array

    @classmethod
    def of(cls, p: Array, q: Array) -> Statistics:
        """From one row of p and of q for each draw."""
        length = (q * q).sum(axis=1)
        slope = (p * q).sum(axis=1) / length
        return cls(slope, ((p - slope[:, None] * q) ** 2).sum(axis=1) / length)

    @classmethod
    def in_form(cls, form: ScoreForm, lam: float, core: Array, lengths: Array) -> Statistics:
        """From t on the core, and from the length of t in each spare eigenspace."""
        of_y, of_lag = form.residual_maps(lam)
        spare = lengths / (1 - lam * form.spare_values)
        p, q = [core @ of_y.T, spare], [core @ of_lag.T, spare * form.spare_values]
        return cls.of(np.hstack(p), np.hstack(q))

    def score(self, determinant: Spectrum | CentredDeterminant, z: Array) -> Array:
        fit = (self.slope - z) / ((z - self.slope) ** 2 + self.floor)
        return np.asarray(determinant.n * fit - determinant.trace_g(z))


def batches(count: int, width: int) -> Iterator[int]:
    """Sizes that add up to `count`, each small enough to hold `width` numbers per draw."""
    size = max(1, _BATCH_ELEMENTS // (width + 300))
    return (min(size, count - start) for start in range(0, count, size))


def estimates(spectrum: Spectrum, statistics: Statistics) -> Array:
    """T for each draw: the peak in J if there is one, and otherwise the highest peak.

    It is infinite where the likelihood rises all the way to an infinite end.
    """
    slope, floor = statistics
    grid = spectrum.peak_grid
    rising = Statistics(slope[:, None], floor[:, None]).score(spectrum, grid) > 0
    draw, cell = np.nonzero(rising[:, :-1] & ~rising[:, 1:])
    peaks = find_root(
        lambda z, *pair: Statistics(*pair).score(spectrum, z),
        (grid[cell], grid[cell + 1]),
        args=(slope[draw], floor[draw]),
    ).x
    # Where the score never turns, the likelihood is highest at an end.
    low, high = spectrum.parameter_space
    falls, climbs = np.flatnonzero(~rising[:, 0]), np.flatnonzero(rising[:, -1])
    places = np.concatenate([peaks, np.full(len(falls), grid[0]), np.full(len(climbs), grid[-1])])
    peaks = np.concatenate([peaks, np.full(len(falls), low), np.full(len(climbs), high)])
    draw = np.concatenate([draw, falls, climbs])
    rank = spectrum.logdet(places)
    rank -= spectrum.n / 2 * np.log((places - slope[draw]) ** 2 + floor[draw])
    rank[peaks > spectrum.single_peak_from] = np.inf
    order = np.lexsort((rank, draw))
    return np.asarray(peaks[order][np.diff(draw[order], append=len(slope)) > 0])
