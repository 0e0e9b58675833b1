"""Quasi-maximum likelihood for the lag, error, Durbin and SLX models of any order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from exactsar.base import checks
from exactsar.base.errors import BoundaryWarning, InputError, PeakWarning, listing, warn
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg.identification import require_identified
from exactsar.qml import covariance
from exactsar.qml.filter import Filter, JointFilter, SparseFilter, SpectralFilter, Spillovers
from exactsar.qml.joint_search import maximise_jointly
from exactsar.qml.profile import Profile, require_residual
from exactsar.qml.search import Maximum, maximise
from exactsar.qml.spaces import Space
from exactsar.weights.links import Weights

if TYPE_CHECKING:
    from exactsar.linalg.determinant import SparseDeterminant
    from exactsar.linalg.spectrum import Spectrum


class Likelihood:
    """One model for one data set. `kind` is "lag", "error", or "none" for a plain regression.

    Durbin and SLX models are "lag" and "none" with the lagged regressors among the columns of X.
    """

    def __init__(
        self,
        y: Array,
        X: Array,
        names: Sequence[str],
        weights: Sequence[Weights],
        space: Space,
        kind: str,
    ) -> None:
        checks.enough_units(space.n, X.shape[1])
        self.y, self.X, self.weights, self.space, self.kind = y, X, weights, space, kind
        self.n, self.order = space.n, 0 if kind == "none" else len(weights)
        columns = np.column_stack([X, y])
        self.filter: Filter | None = None
        if self.order:
            self.filter, columns = space.working(columns)
        else:
            columns = space.project(columns)
        # These are in the filter's coordinates.
        self.working_X, self.working_y = columns[:, :-1], columns[:, -1]
        self.basis, self._R = checks.column_basis(self.working_X, names)
        if self.filter is None:
            residuals = self.working_y - self.basis @ (self.basis.T @ self.working_y)
            require_residual(float(np.linalg.norm(residuals)), self.working_y, "the regressors")
            return
        self._require_identified(self.filter)
        self.profile = Profile(self.filter, self.working_y, self.basis, error_model=kind == "error")

    def _require_identified(self, filter_: Filter) -> None:
        spare = filter_.reduction.spare_spaces if isinstance(filter_, SpectralFilter) else ()
        if self.order > 1:
            _require_independent(filter_, len(self.basis), sum(W._rounding for W in self.weights))
        for r, W in enumerate(self.weights):
            require_identified(lambda v, r=r: filter_.lags(v)[r], self.basis, spare, W._rounding)  # type: ignore[misc]

    @property
    def determinant(self) -> Spectrum | SparseDeterminant | None:
        """For one matrix, the source of its log-determinant and of its own parameter space."""
        if isinstance(self.filter, SpectralFilter):
            return self.filter.spectrum
        return self.filter.determinant if isinstance(self.filter, SparseFilter) else None

    def maximise(self, bounds: Any) -> Maximum:
        if self.filter is None:
            if bounds is not None:
                raise InputError("The SLX model has no λ to bound. Leave out bounds=.")
            return Maximum(())
        limits = _read_bounds(bounds, self.order)
        if self.determinant is not None:
            inner = _within(limits[0], self.determinant.parameter_space)
            found = maximise(self.profile, self.determinant, inner)
            _warn_of_peaks([z for z in found.peaks if inner[0] < z < inner[1]])
        elif isinstance(self.filter, JointFilter):
            found = maximise_jointly(self.profile, self.filter, limits)
        if found.on_bound:
            warn(
                f"The estimate of λ, {listing(found.lam)}, lies on a bound, so its standard error "
                "and Wald's interval mean nothing. Widen or remove the bounds.",
                BoundaryWarning,
            )
        return found

    def filtered(self, lam: Array) -> tuple[Array, Array, Array]:
        """Δy, and the QR factors of the regressors that go with it."""
        y, Q, R = self.working_y, self.basis, self._R
        if self.filter is None:
            return y, Q, R
        if self.kind == "error":
            Q, shear = np.linalg.qr(Q - np.tensordot(lam, self.filter.lags(Q), 1))
            R = shear @ R
        return y - lam @ np.array(self.filter.lags(y)), Q, R


class Estimate:
    """Everything that follows from one value of λ."""

    def __init__(self, likelihood: Likelihood, lam: Sequence[float]) -> None:
        self.likelihood, self.lam = likelihood, np.array(lam, dtype=float)
        y, self._Q, self._R = likelihood.filtered(self.lam)
        along = self._Q.T @ y
        self._mean = self._Q @ along
        self.beta = scipy.linalg.solve_triangular(self._R, along, check_finite=False)
        self.sigma2 = float(np.sum((y - self._mean) ** 2) / likelihood.n)
        logdet = 0.0 if likelihood.filter is None else likelihood.filter.logdet(self.lam)
        self.loglik = float(logdet - likelihood.n / 2 * (1 + np.log(2 * np.pi * self.sigma2)))

    @cached_property
    def spillovers(self) -> Spillovers:
        filter_, mean = self.likelihood.filter, self._mean
        if filter_ is None:
            none = np.empty((0, 0))
            return Spillovers(np.empty(0), none, none, np.empty((len(mean), 0)))
        return filter_.spillovers(self.lam, mean * (self.likelihood.kind == "lag"))

    @cached_property
    def information(self) -> covariance.Information:
        parts = self._Q, self._R, self.spillovers, self.sigma2, self.likelihood.n
        return covariance.information(*parts)

    @cached_property
    def residuals(self) -> Array:
        """The estimated ε, in the units' own coordinates."""
        model = self.likelihood
        mean = model.X @ self.beta
        if model.kind == "error":
            return model.space.project(self._filter(model.y - mean))
        return model.space.project(self._filter(model.y) - mean)

    def sandwich(self) -> Array:
        model = self.likelihood
        X = model.space.project(self._filter(model.X) if model.kind == "error" else model.X)
        images = diagonals = np.empty((len(X), 0))
        if model.order:
            mean = X @ self.beta * (model.kind == "lag")
            images, diagonals = model.space.multiplied(self.lam, mean)
        parts = model.space, X, images, diagonals, self.residuals
        return covariance.sandwich(self.information, *parts)

    @property
    def floors_kurtosis(self) -> bool:
        """Whether the sandwich had to raise the estimate of the errors' fourth moment."""
        return covariance.error_moments(self.residuals, self.likelihood.space).is_floored

    def _filter(self, values: Array) -> Array:
        pairs = zip(self.lam, self.likelihood.weights, strict=False)
        return np.asarray(values - sum(lam * W._lag(values) for lam, W in pairs))


def _require_independent(filter_: Filter, rows: int, rounding: float) -> None:
    images = np.column_stack([image.ravel() for image in filter_.lags(probe(rows, 3))])
    left = np.abs(np.diag(np.linalg.qr(images, mode="r")))
    dependent = np.flatnonzero(left <= (1e-10 + rounding) * np.linalg.norm(images, axis=0))
    if dependent.size:
        raise InputError(
            f"Weights matrix {dependent[0] + 1} is proportional to an earlier one, or a "
            "combination of the earlier ones, so their λs cannot be told apart. Drop it."
        )


def _read_bounds(bounds: Any, order: int) -> Array:
    """A row (low, high) for each matrix, where None or infinity is no bound."""
    pairs = np.array((None, None) if bounds is None else bounds, dtype=object)
    if pairs.shape in ((2,), (order, 2)):
        pairs = np.where(np.equal(pairs, None), [-np.inf, np.inf], pairs)  # type: ignore[call-overload]
        limits = np.broadcast_to(checks.floats("bounds", pairs), (order, 2))
        if np.all(limits[:, 0] < limits[:, 1]):
            return limits
    each = ", or one such pair for each matrix" * (order > 1)
    raise InputError(f"bounds must be (low, high) with low < high{each}, not {bounds!r}.")


def _within(bounds: Array, space: tuple[float, float]) -> tuple[float, float]:
    """A bound within rounding of an end of the space is that end."""
    low, high = (
        end if (bound - end) * side > 0 or math.isclose(bound, end, rel_tol=1e-12) else bound
        for bound, end, side in zip(bounds.tolist(), space, (-1, 1), strict=True)
    )
    if not low < high:
        raise InputError(
            f"bounds=({bounds[0]:g}, {bounds[1]:g}) lies outside the parameter space "
            f"({space[0]:.10g}, {space[1]:.10g}) of these weights. Give bounds inside it."
        )
    return low, high


def _warn_of_peaks(peaks: list[float]) -> None:
    if len(peaks) > 1:
        warn(
            f"The likelihood has several peaks for these data, at λ = "
            f"{listing(round(z, 6) for z in peaks)}. The estimate is the highest.",
            PeakWarning,
        )
