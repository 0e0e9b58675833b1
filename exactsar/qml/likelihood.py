"""One model's Gaussian likelihood for one data set, and its maximum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import BoundaryWarning, InputError, PeakWarning, listing, warn
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg.identification import require_identified
from exactsar.linalg.operator import Operator
from exactsar.qml.bounds import Bounds, read_bounds, within
from exactsar.qml.filter import Filter, JointFilter, NoFilter
from exactsar.qml.joint_search import maximise_jointly
from exactsar.qml.profile import Profile, require_residual
from exactsar.qml.search import Maximum, maximise
from exactsar.qml.spaces import Space

# A matrix is a combination of others when they leave less than this share of it.
_DEPENDENT = 1e-10


class Sample(NamedTuple):
    """The data in the units' own coordinates, and the space that absorbed effects leave of them."""

    y: Array
    X: Array
    names: Sequence[str]
    weights: Sequence[Operator]
    space: Space


class Placement(NamedTuple):
    """Two matrices that take λ to the coefficients of the W_r, in Δ_y and in Δ_e."""

    outcome: Array
    errors: Array


class Likelihood:
    """The likelihood of a regression with no λ. `y` and `basis` are in the filter's coordinates."""

    def __init__(self, sample: Sample, placement: Placement) -> None:
        self.sample, self.placement = sample, placement
        self.n, self.order = sample.space.n, placement.outcome.shape[1]
        checks.enough_units(self.n, sample.X.shape[1])
        self.filter, columns = self._working(np.column_stack([sample.X, sample.y]))
        self.y = columns[:, -1]
        self.basis, self._R = checks.column_basis(columns[:, :-1], sample.names)
        self._require_identified()

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        return NoFilter(self.n), self.sample.space.project(columns)

    def _require_identified(self) -> None:
        residuals = self.y - self.basis @ (self.basis.T @ self.y)
        require_residual(float(np.linalg.norm(residuals)), self.y, "the regressors")

    def maximise(self, bounds: Bounds | None) -> Maximum:
        if bounds is not None:
            raise InputError("This model has no λ to bound. Leave out bounds=.")
        return Maximum(())

    def profile_loglik(self, lam: Array) -> Array:
        raise InputError("This model has no λ, so its likelihood has no profile. Use loglik.")

    def filtered(self, lam: Array) -> tuple[Array, Array, Array]:
        """Δ_eΔ_y·y, and the QR factors of Δ_eX."""
        on_outcome, on_errors = (part @ lam for part in self.placement)
        y = self._filtered(on_errors, self._filtered(on_outcome, self.y))
        if not on_errors.any():
            return y, self.basis, self._R
        Q, shear = np.linalg.qr(self._filtered(on_errors, self.basis))
        return y, Q, shear @ self._R

    def _filtered(self, lam: Array, values: Array) -> Array:
        return values - np.tensordot(lam, self.filter.lags(values), 1) if lam.any() else values


class SpatialLikelihood(Likelihood):
    """The profile of the sum of squares, plus the filter's log-determinant."""

    def __init__(
        self,
        sample: Sample,
        placement: Placement,
        profile: Callable[[Filter, Array, Array], Profile],
    ) -> None:
        super().__init__(sample, placement)
        self.profile = profile(self.filter, self.y, self.basis)

    def _working(self, columns: Array) -> tuple[Filter, Array]:
        return self.sample.space.working(columns)

    def _require_identified(self) -> None:
        weights = self.sample.weights
        if self.order > 1:
            _require_independent(self.filter, len(self.y), sum(W.rounding for W in weights))
        for r, W in enumerate(weights):
            lag = partial(_one_lag, self.filter, r)
            require_identified(lag, self.basis, self.filter.spare_values, W.rounding)

    def maximise(self, bounds: Bounds | None) -> Maximum:
        found = self._search(read_bounds(bounds, self.order))
        if found.on_bound:
            warn(
                f"The estimate of λ, {listing(found.lam)}, lies on a bound, so its standard error "
                "and Wald's interval mean nothing. Widen or remove the bounds.",
                BoundaryWarning,
            )
        return found

    def _search(self, limits: Array) -> Maximum:
        determinant = self.filter.determinant
        if determinant is None:
            assert isinstance(self.filter, JointFilter)
            return maximise_jointly(self.profile, self.filter, limits)
        low, high = within(limits[0], determinant.parameter_space)
        found = maximise(self.profile, determinant, (low, high))
        peaks = [round(z, 6) for z in found.peaks if low < z < high]
        if len(peaks) > 1:
            warn(
                f"The likelihood has several peaks for these data, at λ = {listing(peaks)}. The "
                "estimate is the highest.",
                PeakWarning,
            )
        return found

    def profile_loglik(self, lam: Array) -> Array:
        determinant = self.filter.determinant
        if determinant is not None:
            for value in (lam.min(), lam.max()):
                checks.inside("lam", value, determinant.parameter_space)
            return self.profile.value(lam[..., None]) + determinant.logdet(lam)
        if lam.shape[-1:] != (self.order,):
            raise InputError(f"This model has {self.order} λs. Give that many for each point.")
        return self.profile.value(lam) + np.apply_along_axis(self.filter.logdet, -1, lam)


def _one_lag(filter_: Filter, r: int, values: Array) -> Array:
    return filter_.lags(values)[r]


def _require_independent(filter_: Filter, rows: int, rounding: float) -> None:
    images = np.column_stack([image.ravel() for image in filter_.lags(probe(rows, 3))])
    left = np.abs(np.diag(np.linalg.qr(images, mode="r")))
    dependent = np.flatnonzero(left <= (_DEPENDENT + rounding) * np.linalg.norm(images, axis=0))
    if dependent.size:
        raise InputError(
            f"Weights matrix {dependent[0] + 1} is proportional to an earlier one, or a "
            "combination of the earlier ones, so their λs cannot be told apart. Drop it."
        )
