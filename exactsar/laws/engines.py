"""The tails and the density of the estimator from the eigenvalues of its quadratic form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from exactsar.base.errors import NotSinglePeakedError, PrecisionError
from exactsar.base.types import Array, Range
from exactsar.laws import conditioning
from exactsar.laws.engine_base import EstimatorEngine
from exactsar.laws.error_form import ErrorForm
from exactsar.laws.process import Process
from exactsar.laws.sampling import ErrorStatistics, Statistics, batches, estimates
from exactsar.laws.score_form import ScoreForm
from exactsar.quadform import contour
from exactsar.quadform.distribution import LogTails, normal_score

_BATCH_ELEMENTS = 1 << 21
# With a larger core or more terms than these, quadrature does not notice the breakpoints.
_KINKED_CORE, _KINKED_TERMS = 16, 40
# From this size, the eigenvectors at one z take about a millisecond.
_COSTLY_CORE = 80
# In spreads, the step that shows whether the cdf rises.
_STEP = 1e-6


class FormEngine(EstimatorEngine):
    """The law of t'A(z, λ)t as a χ² sum: in closed terms beside the core, numerically on it.

    On the core, t is `root` times a normal vector with this `mean` and unit variances.
    A `rough` one gives starting values, and does not check what rounding has done to the form.
    """

    form: ScoreForm

    def __init__(
        self,
        form: ScoreForm,
        lam: float,
        mean: Array,
        root: Array | None = None,
        *,
        rough: bool = False,
    ) -> None:
        self.form, self.lam, self.mean, self._root = form, lam, mean, root
        self.df = np.concatenate([np.ones(len(mean)), form.spare_df])
        self._rough, self.is_costly = rough, len(mean) >= _COSTLY_CORE
        # With two eigenspaces that are alike, as for pairs, Pr(λ̂ ≤ λ) = Pr(F(v, v) ≤ 1).
        are_alike = len(form.spare) == 2 and not np.ptp(form.spare)
        is_plain = form.spectrum.is_plain and not np.ptp(form.spectrum.counts)
        self.is_median_unbiased = are_alike and is_plain and not len(form.core)

    @classmethod
    def of(cls, process: Process, *, rough: bool = False) -> FormEngine:
        engine = cls(process.form, process.lam, *process.on_core, rough=rough)
        engine.can_reach_an_end = process.centre.rank > 0
        return engine

    @cached_property
    def _residual_maps(self) -> tuple[Array, Array]:
        return self.form.residual_maps(self.lam)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        (of_y, of_lag), root = self._residual_maps, self._root
        return (of_y, of_lag) if root is None else (of_y @ root, of_lag @ root)

    @cached_property
    def is_fragile(self) -> bool:
        solved = self._residual_maps[0]
        return not self._rough and conditioning.is_fragile(self.form, self.lam, solved)

    def terms(self, z: Array) -> tuple[Array, Array, list[Array]]:
        """The coefficients and the means of the normal variables by z, and A's eigenvectors."""
        spare = self.form.spare_terms(z, self.lam)
        if not len(self.mean):
            return spare, np.zeros_like(spare), []
        values, vectors = zip(*(self.form.eigensystem(x, *self._maps) for x in z), strict=True)
        means = np.array([self.mean @ V for V in vectors])
        return np.hstack([values, spare]), np.hstack([means, np.zeros_like(spare)]), list(vectors)

    def log_tails(self, z: Array) -> LogTails:
        lower, upper = self._checked(FormEngine._log_tails, z)
        return lower, upper

    def log_density(self, z: Array) -> Array:
        try:
            return self._checked(FormEngine._log_density, z)
        except PrecisionError:
            if isinstance(self.form, ErrorForm):
                self._require_rising(z)
            raise

    def _require_rising(self, z: Array) -> None:
        step = _STEP * self.bulk()[1]
        before, after = (normal_score(*self.both_tails(z + h)) for h in (-step, step))
        if (falls := z[after < before]).size:
            raise NotSinglePeakedError(
                f"At z = {falls[0]:.6g} the likelihood has a trough more often than a peak, so the "
                'law that assumes one peak has no density there. Use method="simulation".'
            ) from None

    def _checked(self, compute: Callable[[FormEngine, Array], Array], z: Array) -> Array:
        """The logarithms that `compute` gives, unless rounding in the form shows in them."""
        if not self.is_fragile:
            return np.hstack([compute(self, points) for points in self.in_batches(z)])
        return np.hstack([self._confirmed(compute, point) for point in z[:, None]])

    def _confirmed(self, compute: Callable[[FormEngine, Array], Array], z: Array) -> Array:
        def trial(form: ScoreForm) -> Array:
            return compute(FormEngine(form, self.lam, self.mean, self._root), z)

        logs = compute(self, z)
        if conditioning.excess_error(self.form, (self.lam, *z), logs, trial):
            raise conditioning.lost_digits(
                self.lam, "Use digits=15, which takes up to 250 linked units, or a λ nearer zero."
            )
        return logs

    def _log_tails(self, z: Array) -> Array:
        d, means, _ = self.terms(z)
        return np.array(contour.log_tails(d, self.df, means**2))

    def _log_density(self, z: Array) -> Array:
        d, means, vectors = self.terms(z)
        size = len(self.mean)
        slopes = self.form.spare_terms(z, self.lam, slope=True) * self.form.spare_df
        if size:
            of_y, of_lag = self._maps
            turned = zip(z, vectors, strict=True)
            matrices = np.array(
                [self.form.matrix_slope(x, of_y @ V, of_lag @ V) for x, V in turned]
            )
            slopes = np.hstack([matrices.diagonal(axis1=1, axis2=2), slopes])
        # At a breakpoint that leaves two degrees of freedom, the density is unbounded.
        vanishes = (d == 0) & (slopes != 0)
        bounded = np.flatnonzero(~vanishes.any(axis=1) | ((d != 0) @ self.df > 2))

        def weight(place: Array, resolvent: Array) -> Array:
            rows = bounded[place]
            total = np.einsum("bt,tbn->bn", slopes[rows], resolvent)
            if self.mean.any():
                moved = resolvent[:size].transpose(1, 0, 2) * means[rows, :size, None]
                total += (moved * (matrices[rows] @ moved)).sum(axis=1)
            return np.asarray(-total)

        values = np.full(len(z), np.inf)
        values[bounded] = contour.log_density(d[bounded], self.df, means[bounded] ** 2, 0, weight)
        return values

    def in_batches(self, z: Array) -> list[Array]:
        width = len(self.mean) ** 2 + len(self.form.spare)
        return np.array_split(z, min(len(z), 1 + len(z) * width // _BATCH_ELEMENTS))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.concatenate([np.empty(0), *map(self.estimates, self.statistics(count, rng))])

    def statistics(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[Statistics | ErrorStatistics]:
        form = self.form
        for size in batches(count, len(self.mean) + len(form.spare)):
            core = self.mean + rng.standard_normal((size, len(self.mean)))
            lengths = np.sqrt(rng.chisquare(form.spare_df, (size, len(form.spare_df))))
            core = core if self._root is None else core @ self._root.T
            if isinstance(form, ErrorForm):
                yield ErrorStatistics.in_form(form, self.lam, core, lengths)
            else:
                yield Statistics.in_form(form, self.lam, core, lengths)

    def estimates(self, statistics: Statistics | ErrorStatistics) -> Array:
        return estimates(self.form.spectrum, statistics)

    def ends(self) -> Range:
        return self.form.support

    def breakpoints(self) -> tuple[float, ...]:
        return tuple(self.form.breakpoints.tolist())

    def kinks(self) -> Array | None:
        is_kinked = len(self.mean) <= _KINKED_CORE and len(self.df) <= _KINKED_TERMS
        return self.form.breakpoints if is_kinked else None

    def single_peak_from(self, down_to: float = -math.inf) -> float:
        return self.form.single_peak_from
