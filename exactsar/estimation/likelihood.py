"""One model's Gaussian likelihood for one data set, and its maximum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import BoundaryWarning, InputError, PeakWarning, listing, warn
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.effects.gaps import Gaps
from exactsar.estimation.effects.spaces import Space
from exactsar.estimation.filter import Determinant, Filter, JointFilter, NoFilter
from exactsar.estimation.multipliers import Multipliers
from exactsar.estimation.parameters import Parameters
from exactsar.estimation.profile import Profile, require_residual
from exactsar.estimation.search.bounds import Bounds, read_bounds, within
from exactsar.estimation.search.joint import require_in_region
from exactsar.estimation.search.single import Maximum, maximise
from exactsar.estimation.traces import Traces
from exactsar.linalg.identification import require_identified
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span

# A matrix is a combination of others when they leave less than this share of it.
_DEPENDENT = 1e-10


class Sample(NamedTuple):
    """The data in the units' own coordinates, and the space with their absorbed effects."""

    y: Array
    X: Array
    names: Sequence[str]
    weights: Sequence[Operator]
    space: Space
    # Whether the score is centred on X, and not on the absorbed effects alone.
    centres_on_X: bool = False
    # The rows that were not observed. The space absorbs what stands in for their y and X.
    gaps: Gaps | None = None
    # In a dynamic panel, the outcomes of the period before the first.
    initial: Array | None = None


class Regression(NamedTuple):
    """The regression at one λ: Δ_eΔ_y·y on Δ_eX = QR and on the effects, which Q is outside of."""

    y: Array
    effects: Span
    Q: Array
    R: Array


class Likelihood:
    """The likelihood of a regression with no λ. Its arrays are in the filter's coordinates.

    `basis` spans what the effects leave of X, and `regressors` is the span of both. The score is
    centred on `centre`, which leaves `n` dimensions.
    """

    # For a model with one λ.
    determinant: Determinant | None = None

    def __init__(self, sample: Sample, parameters: Parameters) -> None:
        self.sample, self.parameters, self.order = sample, parameters, len(parameters)
        checks.enough_units(sample.space.n, sample.X.shape[1])
        self.filter, columns = self._working(np.column_stack([sample.X, sample.y]))
        self.y, effects = columns[:, -1], self.filter.effects
        self.basis, self._R = checks.column_basis(effects.outside(columns[:, :-1]), sample.names)
        self.regressors = effects.extended(self.basis)
        self.centre = self.regressors if sample.centres_on_X else effects
        self.n = self.filter.n - self.centre.rank
        self._require_identified()

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        return NoFilter(self.sample.space.n, len(columns)), self.sample.space.project(columns)

    def _require_identified(self) -> None:
        left = np.linalg.norm(self.regressors.project(self.y))
        require_residual(float(left), self.sample.y, "the regressors")

    def maximise(self, bounds: Bounds | None) -> Maximum:
        if bounds is not None:
            raise InputError("This model has no λ to bound. Leave out bounds=.")
        return Maximum(())

    def logdet(self, lam: Array) -> float:
        """What the log-likelihood holds besides the sum of squares."""
        return 0.0

    def profile_loglik(self, lam: Array) -> Array:
        raise InputError("This model has no λ, so its likelihood has no profile. Use loglik.")

    def traces(self, lam: Array, centre: Span) -> Traces:
        """`centre` is this likelihood's, after the errors' filter."""
        return self.filter.traces(lam, centre)

    def require_inside(self, lam: Array) -> None:
        """Refuse a null of several λs that lies outside their parameter space."""
        if isinstance(self.filter, JointFilter):
            require_in_region(self.filter, lam)

    def multipliers(self, lam: Array) -> Multipliers:
        return Multipliers(list(self.filter.matrices), self.parameters, lam)

    def spillovers(self, lam: Array, mean: Array) -> Array:
        """What each λ passes on of the fitted mean, by column: nothing unless it lags y."""
        return self.filter.spillovers(lam, mean * self.parameters.outcome.any())

    def regression(self, lam: Array) -> Regression:
        on_outcome, on_errors = self.parameters.filters(lam)
        delta = partial(self.filter.apply, on_errors)
        y, effects = delta(self.filter.apply(on_outcome, self.y)), self.filter.effects
        if not on_errors.any():
            return Regression(y, effects, self.basis, self._R)
        effects = effects.image(delta)
        Q, shear = np.linalg.qr(effects.outside(delta(self.basis)))
        return Regression(y, effects, Q, shear @ self._R)


class SpatialLikelihood(Likelihood, ABC):
    """The profile of the sum of squares, plus a log-determinant. A model supplies both."""

    profile: Profile

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        return self.sample.space.working(columns)

    def _require_identified(self) -> None:
        if self.order > 1:
            rounding = sum(W.rounding for W in self.sample.weights)
            _require_independent(self.filter, len(self.y), rounding)
        self._require_each_identified()

    def _require_each_identified(self) -> None:
        for r, W in enumerate(self.sample.weights):
            lag = partial(_one_lag, self.filter, r)
            require_identified(lag, self.regressors, self.filter.spare_values, W.rounding)

    @cached_property
    def joint(self) -> JointFilter:
        """The filter of a model with several matrices."""
        assert isinstance(self.filter, JointFilter)
        return self.filter

    @abstractmethod
    def _search_jointly(self, limits: Array) -> Maximum: ...

    @abstractmethod
    def _joint_logdet(self, lam: Array) -> float: ...

    def maximise(self, bounds: Bounds | None) -> Maximum:
        limits, determinant = read_bounds(bounds, self.order), self.determinant
        if determinant is None:
            found = self._search_jointly(limits)
        else:
            low, high = within(limits[0], determinant.parameter_space)
            found = maximise(self.profile, determinant, (low, high))
            _warn_of_peaks([z for z in found.peaks if low < z < high])
        if found.on_bound:
            warn(
                f"The estimate of λ, {listing(found.lam)}, lies on a bound, so its standard error "
                "and Wald's interval mean nothing. Widen or remove the bounds.",
                BoundaryWarning,
            )
        return found

    def logdet(self, lam: Array) -> float:
        if self.determinant is None:
            return self._joint_logdet(lam) - self.profile.log_volume(lam)
        return float(self.determinant.logdet(lam[0])) - self.profile.log_volume(lam)

    def profile_loglik(self, lam: Array) -> Array:
        if self.determinant is not None:
            for value in (lam.min(), lam.max()):
                checks.inside("lam", value, self.determinant.parameter_space)
            return self.profile.value(lam[..., None]) + self.determinant.logdet(lam)
        if lam.shape[-1:] != (self.order,):
            raise InputError(f"This model has {self.order} λs. Give that many for each point.")
        return self.profile.value(lam) + np.apply_along_axis(self._joint_logdet, -1, lam)


def _one_lag(filter_: Filter, r: int, values: Array) -> Array:
    return filter_.lags(values)[r]


def _warn_of_peaks(peaks: list[float]) -> None:
    if len(peaks) > 1:
        warn(
            f"The likelihood has several peaks for these data, at λ = "
            f"{listing(round(z, 6) for z in peaks)}. The estimate is the highest.",
            PeakWarning,
        )


def _require_independent(filter_: Filter, rows: int, rounding: float) -> None:
    images = np.column_stack([image.ravel() for image in filter_.lags(probe(rows, 3))])
    left = np.abs(np.diag(np.linalg.qr(images, mode="r")))
    dependent = np.flatnonzero(left <= (_DEPENDENT + rounding) * np.linalg.norm(images, axis=0))
    if dependent.size:
        raise InputError(
            f"Weights matrix {dependent[0] + 1} is proportional to an earlier one, or a "
            "combination of the earlier ones, so their λs cannot be told apart. Drop it."
        )
