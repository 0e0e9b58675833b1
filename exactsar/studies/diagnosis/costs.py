"""What each step of a diagnosis would cost, in rough seconds on one core.

The figures come from sizes and never from a clock, so every machine leaves out the same steps.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.linalg.sparse import extremes
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links

# What one step may cost.
ALLOWANCE = 4.0
# How many values of the cdf each summary of a law takes.
MEDIAN_POINTS, POWER_POINTS, MEAN_POINTS = 12, 25, 150
# For each cubed row of a dense matrix: its eigenvalues if it is symmetric and if it is not, its
# factors, and a value of the cdf.
_SYMMETRIC, _GENERAL, _FACTORS, _CDF = 1.5e-10, 1.5e-9, 3e-10, 7e-10
# For each number in a pass over the data.
_PASS = 1e-7


class Costs:
    """The seconds that each step takes, for these weights with k regressors."""

    def __init__(self, weights: Links, k: int) -> None:
        self._operator, self._n, self._k = weights.operator, weights.n, k
        self._in_blocks = isinstance(weights, BlockLinks)

    @cached_property
    def spectrum(self) -> float:
        if self._in_blocks:
            return 0.0
        sizes = np.bincount(self._operator.components).astype(float)
        rate = _GENERAL if self._operator.symmetrizer is None else _SYMMETRIC
        return float(np.sum(rate * sizes**3 + 5e-4 * (sizes > 1)))

    @cached_property
    def parameter_space(self) -> float:
        if not self._operator.is_sparse:
            return self.spectrum
        matrix, is_real = self._operator.matrix, self._operator.symmetrizer is not None
        if extremes.are_read_off(matrix, is_real=is_real):
            return 0.0
        return (2 if is_real else 10) * self._factorisation

    @property
    def sparse_peak_search(self) -> float:
        return 200 * self._factorisation

    @property
    def first_fit(self) -> float:
        if self._operator.is_sparse:
            return 30 * self._factorisation + self.fit
        return self.spectrum + self.fit

    @cached_property
    def fit(self) -> float:
        """One more fit, with what the first one left in the weights' caches."""
        passes = 1.5e-3 + _PASS * self._n * (self._k + 1)
        if self._operator.is_sparse:
            return passes + 8e-3 + self._gram_factorisation
        return passes + self._eigenspaces + _SYMMETRIC * self._core(self._k + 1) ** 3

    def law(self, points: int, *, sparse: bool) -> float:
        """The law of the estimator, and this many values of its cdf."""
        if sparse:
            return 10 * self._factorisation + points * (0.4 + 5 * self._gram_factorisation)
        core = self._core(self._k)
        terms = len(self._operator.spectrum.values) if self._in_blocks else self._n
        point = _CDF * core**3 + 1e-5 * terms
        return self.spectrum + _PASS * self._n * self._k + (points + 1) * point

    def _core(self, columns: int) -> int:
        """The size of the dense matrix that is left of W."""
        if self._in_blocks:
            return min(self._n, len(self._operator.spectrum.values) * columns)
        return 0 if self._operator.is_symmetric and not columns else self._n

    @property
    def _eigenspaces(self) -> float:
        if self._in_blocks:
            return 1e-4 * len(self._operator.spectrum.values)
        return 3e-5 * self._n if self._operator.is_symmetric else 0.0

    @cached_property
    def _factorisation(self) -> float:
        """Judged by the envelope of a banded ordering, which a real factorisation beats."""
        n, links = self._n, abs(self._operator.matrix)
        pattern = sp.csr_array(links + links.T + sp.eye_array(n))
        place = np.empty(n, dtype=np.int64)
        place[csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(n)
        first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        fronts = np.cumsum(np.bincount(first, minlength=n) - 1.0)
        triangles = 2 if self._operator.symmetrizer is None else 1
        return triangles * float(1e-6 * n + _FACTORS * fronts @ fronts)

    @cached_property
    def _gram_factorisation(self) -> float:
        """In W'W each unit's neighbours are all linked, so one hub can make it dense."""
        return (
            5 * self._factorisation + _FACTORS * float(self._operator.neighbour_counts.max()) ** 3
        )
