"""Draws of the estimator, found as the point where the score form changes sign."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize.elementwise import find_root

from exactsar.base.types import Array
from exactsar.laws.error_form import ErrorForm
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg.sparse_centring import CentredDeterminant
from exactsar.linalg.spectrum import Spectrum

_BATCH_ELEMENTS = 1 << 20


@dataclass(frozen=True)
class Statistics:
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
        return cls.of(*_residuals(form, lam, core, lengths))

    def __getitem__(self, draws: Array) -> Statistics:
        return Statistics(self.slope[draws], self.floor[draws])

    def __len__(self) -> int:
        return len(self.slope)

    def grid(self, spectrum: Spectrum) -> Array:
        return spectrum.peak_grid

    def height(self, spectrum: Spectrum, z: Array) -> Array:
        squares = (z - self.slope) ** 2 + self.floor
        return np.asarray(spectrum.logdet(z) - spectrum.n / 2 * np.log(squares))

    def score(self, determinant: Spectrum | CentredDeterminant, z: Array) -> Array:
        fit = (self.slope - z) / ((z - self.slope) ** 2 + self.floor)
        return np.asarray(determinant.n * fit - determinant.trace_g(z))


@dataclass(frozen=True)
class ErrorStatistics:
    """The same for the error model: inner products of S_zC and S_zy, which are quadratic in z.

    The last axis of each holds the coefficients of 1, z and z².
    """

    form: ErrorForm
    gram: Array
    cross: Array
    squares: Array

    @classmethod
    def of(cls, form: ErrorForm, C: Array, lagged: Array, p: Array, q: Array) -> ErrorStatistics:
        """From C and WC, and from one row of My and of WMy for each draw."""
        gram = [C.T @ C, -C.T @ lagged - lagged.T @ C, lagged.T @ lagged]
        cross = [p @ C, -p @ lagged - q @ C, q @ lagged]
        squares = [(p * p).sum(axis=1), -2 * (p * q).sum(axis=1), (q * q).sum(axis=1)]
        return cls(form, *(np.stack(parts, axis=-1) for parts in (gram, cross, squares)))

    @classmethod
    def in_form(cls, form: ErrorForm, lam: float, core: Array, lengths: Array) -> ErrorStatistics:
        C, lagged = (np.pad(part, [(0, lengths.shape[1]), (0, 0)]) for part in form.regressors)
        return cls.of(form, C, lagged, *_residuals(form, lam, core, lengths))

    def __getitem__(self, draws: Array) -> ErrorStatistics:
        return replace(self, cross=self.cross[draws], squares=self.squares[draws])

    def __len__(self) -> int:
        return len(self.squares)

    def grid(self, spectrum: Spectrum) -> Array:
        return spectrum.grid()

    def height(self, spectrum: Spectrum, z: Array) -> Array:
        gram, cross, squares = self._at(np.stack([z**0, z, z**2], axis=-1))
        squares -= np.einsum("...i,...ij,...j->...", cross, np.linalg.inv(gram), cross)
        volume = np.linalg.slogdet(gram)[1] if self.form.adjusted else 0
        return np.asarray(spectrum.logdet(z) - (self._n * np.log(squares) + volume) / 2)

    def score(self, spectrum: Spectrum, z: Array) -> Array:
        gram, cross, squares = self._at(np.stack([z**0, z, z**2], axis=-1))
        d_gram, d_cross, d_squares = self._at(np.stack([0 * z, z**0, 2 * z], axis=-1))
        inverse = np.linalg.inv(gram)
        b = (inverse @ cross[..., None])[..., 0]
        squares -= (b * cross).sum(axis=-1)
        d_squares += (b * ((d_gram @ b[..., None])[..., 0] - 2 * d_cross)).sum(axis=-1)
        d_volume = (inverse * d_gram).sum(axis=(-1, -2)) if self.form.adjusted else 0
        return np.asarray(-spectrum.trace_g(z) - (self._n * d_squares / squares + d_volume) / 2)

    @property
    def _n(self) -> int:
        return self.form.residual_dimension if self.form.adjusted else self.form.spectrum.n

    def _at(self, powers: Array) -> tuple[Array, Array, Array]:
        return (
            np.einsum("ijp,...p->...ij", self.gram, powers),
            np.einsum("...ip,...p->...i", self.cross, powers),
            np.einsum("...p,...p->...", self.squares, powers),
        )


def _residuals(form: ScoreForm, lam: float, core: Array, lengths: Array) -> tuple[Array, Array]:
    of_y, of_lag = form.residual_maps(lam)
    spare = lengths / (1 - lam * form.spare_values)
    return np.hstack([core @ of_y.T, spare]), np.hstack(
        [core @ of_lag.T, spare * form.spare_values]
    )


def batches(count: int, width: int) -> Iterator[int]:
    """Sizes that add up to `count`, each small enough to hold `width` numbers per draw."""
    size = max(1, _BATCH_ELEMENTS // (width + 300))
    return (min(size, count - start) for start in range(0, count, size))


def estimates(spectrum: Spectrum, statistics: Statistics | ErrorStatistics) -> Array:
    """T for each draw: the peak in J if there is one, and otherwise the highest peak.

    It is an end of the space, which may be infinite, where the likelihood rises all the way to it.
    """
    grid, rising = _scan(spectrum, statistics)
    draw, cell = np.nonzero(rising[:, :-1] & ~rising[:, 1:])
    peaks = find_root(
        lambda z, rows: statistics[rows.astype(int)].score(spectrum, z),
        (grid[cell], grid[cell + 1]),
        args=(draw,),
    ).x
    # Where the score never turns, the likelihood is highest at an end.
    low, high = spectrum.parameter_space
    falls, climbs = np.flatnonzero(~rising[:, 0]), np.flatnonzero(rising[:, -1])
    places = np.concatenate([peaks, np.full(len(falls), grid[0]), np.full(len(climbs), grid[-1])])
    peaks = np.concatenate([peaks, np.full(len(falls), low), np.full(len(climbs), high)])
    draw = np.concatenate([draw, falls, climbs])
    rank = np.zeros(len(draw))
    if isinstance(statistics, Statistics):
        rank[peaks > spectrum.single_peak_from] = np.inf
    # A height can cost an integral, so it is found only where it decides.
    rivals = (np.bincount(draw)[draw] > 1) & ~np.isin(draw, draw[rank > 0])
    if rivals.any():
        rank[rivals] = statistics[draw[rivals]].height(spectrum, places[rivals])
    order = np.lexsort((rank, draw))
    return np.asarray(peaks[order][np.diff(draw[order], append=len(statistics)) > 0])


def count_above(spectrum: Spectrum, statistics: Statistics, z: float) -> int:
    """The number of draws with T ≥ z. Only those with peaks on both sides of z need a search."""
    grid, rising = _scan(spectrum, statistics)
    at_z = statistics.score(spectrum, np.array(z)) > 0
    above = at_z & rising[:, grid < z].all(axis=1)
    unsure = ~above & (at_z | rising[:, grid > z].any(axis=1))
    searched = estimates(spectrum, statistics[unsure]) >= z if unsure.any() else 0
    return int(above.sum() + np.sum(searched))


def with_several_peaks(spectrum: Spectrum, statistics: Statistics | ErrorStatistics) -> int:
    """The number of draws whose score rises through zero somewhere."""
    rising = _scan(spectrum, statistics)[1]
    return int((~rising[:, :-1] & rising[:, 1:]).any(axis=1).sum())


def _scan(spectrum: Spectrum, statistics: Statistics | ErrorStatistics) -> tuple[Array, Array]:
    """A grid, and for each draw where on it the likelihood rises."""
    grid = statistics.grid(spectrum)
    return grid, statistics[np.arange(len(statistics))[:, None]].score(spectrum, grid) > 0
