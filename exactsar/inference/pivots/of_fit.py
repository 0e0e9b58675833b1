"""Which pivot a fit's exact test uses: one class for each statistic, with every route's version."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from exactsar.base.errors import PeakWarning, PrecisionError, warn
from exactsar.estimation.filter import SpectralFilter
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.probed_filter import ProbedFilter
from exactsar.estimation.search.single import Maximum, no_peak
from exactsar.inference.pivots.dense import ErrorPivot, LagPivot, Pivot
from exactsar.linalg import routes
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum

if TYPE_CHECKING:
    from exactsar.base.types import Array
    from exactsar.inference.pivots.balls import BallPivot
    from exactsar.inference.pivots.probed import ProbedPivot
    from exactsar.inference.pivots.sparse import SparsePivot
    from exactsar.inference.pivots.surrogate import Surrogate
    from exactsar.laws.precise.exact_sample import Block
    from exactsar.linalg.operator import Operator
    from exactsar.linalg.span import Span


def pivots_of(model: Model, likelihood: Likelihood, maximum: Maximum, spread: float) -> Pivots:
    assert model.pivot is not None
    kinds: dict[str, type[Pivots]] = {"estimate": _OfEstimate, "residuals": _OfResiduals}
    return kinds[model.pivot](likelihood, maximum.peaks, spread)


def dense_reduction(likelihood: Likelihood, *, centred: bool) -> Reduction:
    """W with the effects, X and y for columns, and if `centred` with the score's own spectrum."""
    filter_ = likelihood.filter
    if isinstance(filter_, SpectralFilter):
        spectrum = likelihood.determinant if centred else filter_.reduction.spectrum
        assert isinstance(spectrum, Spectrum)
        return replace(filter_.reduction, spectrum=spectrum)
    from exactsar.estimation.sparse_filter import SparseFilter
    from exactsar.linalg import centring

    assert isinstance(filter_, SparseFilter)
    reduction = filter_.W.reduce(np.column_stack([likelihood.regressors.basis(), likelihood.y]))
    centre = reduction.columns[:, : likelihood.centre.rank if centred else 0]
    return centring.centred(reduction, centre, filter_.W.rounding)


class Pivots(ABC):
    """`estimate` is the peak on which the test rests, and `spread` its rough standard error.

    A test is `simulated` if that peak lies where there can be several.
    """

    _is_centred: ClassVar[bool]

    def __init__(self, likelihood: Likelihood, peaks: tuple[float, ...], spread: float) -> None:
        self._likelihood, self.spread = likelihood, spread
        self.estimate, self.simulated = peaks[0], False

    @abstractmethod
    def dense(self) -> Pivot: ...

    @abstractmethod
    def in_balls(self, blocks: Callable[[], list[Block]]) -> BallPivot: ...

    @property
    @abstractmethod
    def unshared(self) -> SparsePivot:
        """The sparse pivot that factorises anew for each s and λ₀."""

    @abstractmethod
    def _projected_surrogate(self) -> Surrogate: ...

    @property
    def is_dense(self) -> bool:
        return self.simulated or isinstance(self._likelihood.filter, SpectralFilter)

    @abstractmethod
    def probed(self) -> ProbedPivot:
        """The pivot of the matrix-free route."""

    @cached_property
    def reduction(self) -> Reduction:
        return dense_reduction(self._likelihood, centred=self._is_centred)

    def sparse(self, *, for_roots: bool, least_tail: float = 0.0) -> SparsePivot:
        from exactsar.inference.pivots.sparse import ROOT_ACCURACY, TEST_ACCURACY

        accuracy = ROOT_ACCURACY if for_roots else TEST_ACCURACY
        return replace(
            self.unshared, accuracy=accuracy, surrogate=self.surrogate, least_tail=least_tail
        )

    @cached_property
    def surrogate(self) -> Surrogate:
        """The factorisations that the interval, the estimate and the tests share."""
        from exactsar.inference.pivots.surrogate import SampledSurrogate

        W, span = self._sparse_parts[:2]
        repeated = span.rank - sum(level.width for level in span.levels)
        if span.is_sparse or not routes.projects_regressors(span.n, span.rank, repeated):
            return SampledSurrogate(W, self.estimate, self.spread, self.unshared.form_at)
        return self._projected_surrogate()

    @property
    def _sparse_parts(self) -> tuple[Operator, Span, Array, float, float]:
        from exactsar.estimation.sparse_filter import SparseFilter

        model = self._likelihood
        assert isinstance(model.filter, SparseFilter)
        return model.filter.W, model.regressors, model.y, self.estimate, self.spread


class _OfEstimate(Pivots):
    """The statistic is T: the peak in J if there is one, and otherwise the highest."""

    _is_centred = True

    def __init__(self, likelihood: Likelihood, peaks: tuple[float, ...], spread: float) -> None:
        super().__init__(likelihood, peaks, spread)
        assert likelihood.determinant is not None
        self._determinant = determinant = likelihood.determinant
        if isinstance(determinant, Spectrum):
            start = determinant.single_peak_from
        else:
            start = determinant.single_peak_from(max(peaks))
        self.simulated = max(peaks) < start
        if self.simulated and isinstance(likelihood.filter, ProbedFilter):
            raise PrecisionError(
                "The estimate lies where the likelihood can have several peaks, and the "
                "matrix-free route has no test for λ there.",
                advice="Use wald_interval() and wald_test().",
            )
        if not self.simulated:
            self.estimate = max(peaks)
        if self.estimate in determinant.parameter_space:
            raise no_peak(self.estimate)
        if self.estimate != peaks[0]:
            warn(
                f"The highest peak of the likelihood, at λ = {peaks[0]:.6g}, lies where there can "
                f"be several. Exact inference rests on the peak at {self.estimate:.6g} instead, "
                "and is still exact.",
                PeakWarning,
            )

    def dense(self) -> Pivot:
        return LagPivot(self.reduction, self.estimate)

    def in_balls(self, blocks: Callable[[], list[Block]]) -> BallPivot:
        from exactsar.inference.pivots.balls import LagBalls

        return LagBalls(blocks, self.estimate, self.spread, self._determinant.parameter_space)

    @cached_property
    def unshared(self) -> SparsePivot:
        from exactsar.inference.pivots.sparse import TEST_ACCURACY, SparseLagPivot

        return SparseLagPivot(*self._sparse_parts, TEST_ACCURACY, self.dense, mean_g=self._mean_g)

    def probed(self) -> ProbedPivot:
        from exactsar.inference.pivots.probed import ProbedLagPivot

        return ProbedLagPivot(self._likelihood, self.estimate)

    def _projected_surrogate(self) -> Surrogate:
        from exactsar.inference.pivots.surrogate import LagSurrogate

        return LagSurrogate(*self._sparse_parts, self._mean_g)

    @cached_property
    def _mean_g(self) -> float:
        return float(self._determinant.trace_g(self.estimate)) / self._likelihood.n


class _OfResiduals(Pivots):
    """The statistic is a ratio of quadratic forms in the filtered model's residuals."""

    _is_centred = False

    def dense(self) -> Pivot:
        return ErrorPivot(self.reduction)

    def in_balls(self, blocks: Callable[[], list[Block]]) -> BallPivot:
        from exactsar.inference.pivots.balls import ErrorBalls

        return ErrorBalls(blocks)

    @cached_property
    def unshared(self) -> SparsePivot:
        from exactsar.inference.pivots.sparse import TEST_ACCURACY, SparseErrorPivot

        return SparseErrorPivot(*self._sparse_parts, TEST_ACCURACY, self.dense)

    def probed(self) -> ProbedPivot:
        from exactsar.inference.pivots.probed import ProbedErrorPivot

        return ProbedErrorPivot(self._likelihood, self.estimate)

    def _projected_surrogate(self) -> Surrogate:
        from exactsar.inference.pivots.surrogate import ErrorSurrogate

        return ErrorSurrogate(*self._sparse_parts)
