"""Draws of the estimator, found as the point where the score form changes sign.

The data reach the estimator through two numbers only. With p and q the residuals of y and Wy on X,
they are the least-squares slope of p on q, and the squared length of what that leaves over q's.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.optimize.elementwise import find_root

from exactsar._base.types import Array
from exactsar.laws.score_form import ScoreForm
from exactsar.weights.spectrum import Spectrum

_BATCH_ELEMENTS = 1 << 20


def batches(count: int, width: int) -> Iterator[int]:
    """Sizes that add up to `count`, each small enough to hold `width` numbers per draw."""
    size = max(1, _BATCH_ELEMENTS // max(width, 1))
    return (min(size, count - start) for start in range(0, count, size))


def draw_residuals(
    form: ScoreForm, lam: float, core: Array, spare_lengths: Array
) -> tuple[Array, Array]:
    """p and q by draw, from t on the core and from the length of t in each spare eigenspace."""
    of_y, of_lag = form.residual_maps(lam)
    spare = spare_lengths / (1 - lam * form.spare_values)
    return np.hstack([core @ of_y.T, spare]), np.hstack(
        [core @ of_lag.T, spare * form.spare_values]
    )


def gaussian_estimates(
    form: ScoreForm, lam: float, mean: Array, count: int, rng: np.random.Generator
) -> Array:
    found = [np.empty(0)]
    for size in batches(count, len(mean) + len(form.spare) + 300):
        core = mean + rng.standard_normal((size, len(mean)))
        lengths = np.sqrt(rng.chisquare(form.spare_df, (size, len(form.spare_df))))
        found.append(estimates(form.spectrum, *draw_residuals(form, lam, core, lengths)))
    return np.concatenate(found)


def estimates(spectrum: Spectrum, p: Array, q: Array) -> Array:
    """T for each row of p and q: the peak in J if there is one, and otherwise the highest peak.

    It is infinite where the likelihood rises all the way to an infinite end.
    """
    length = (q * q).sum(axis=1)
    slope = (p * q).sum(axis=1) / length
    floor = ((p - slope[:, None] * q) ** 2).sum(axis=1) / length

    def score(z: Array, slope: Array, floor: Array) -> Array:
        return spectrum.n * (slope - z) / ((z - slope) ** 2 + floor) - spectrum.trace_g(z)

    grid = _grid(spectrum)
    rising = score(grid, slope[:, None], floor[:, None]) > 0
    draw, cell = np.nonzero(rising[:, :-1] & ~rising[:, 1:])
    peaks = find_root(score, (grid[cell], grid[cell + 1]), args=(slope[draw], floor[draw])).x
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
    return np.asarray(peaks[order][np.diff(draw[order], append=len(p)) > 0])


def _grid(spectrum: Spectrum) -> Array:
    low, high = spectrum.parameter_space
    extra = np.array([np.nextafter(low, 0), spectrum.single_peak_from, np.nextafter(high, 0)])
    usable = (extra > low) & (extra < high) & (np.abs(extra) < 1e300)
    return np.union1d(spectrum.grid(40 if spectrum.is_single_peaked else 200), extra[usable])
