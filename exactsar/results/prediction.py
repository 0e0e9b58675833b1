"""Predictions at units that the fit has not seen, from weights that cover the old and the new.

The predictors are BP and TC of Goulard, Laurent and Thomas-Agnan, *About predictions in spatial
autoregressive models: optimal and almost optimal strategies*.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.design.newcomers import Newcomers
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.linalg.solve import Inverse, factorised, slices
from exactsar.results.fitted import Fitted
from exactsar.weights.foreign import WeightsLike

Predictor: TypeAlias = Literal["best", "trend"]
# The step of the differences in λ, in standard errors.
_STEP = 1e-3


def at_new_units(
    fit: Fitted,
    new_data: DataLike | ArrayLike | None,
    weights: WeightsLike | Sequence[WeightsLike],
    predictor: Predictor,
    *,
    with_errors: bool,
) -> pd.Series | pd.DataFrame:
    """A standard error covers the new unit's own noise, and the estimates' by the delta method."""
    checks.choice("predictor", predictor, ("best", "trend"))
    units = Newcomers.match(fit.design, new_data, weights)
    operators = [W.operator for W in units.weights]
    X, lam = fit.regressors.matrix(units.X, operators), fit.estimate.lam

    def at(point: Array) -> _Trend:
        kind = _Best if predictor == "best" else _Trend
        return kind(operators, *fit.parameters.filters(point), units)

    found, mean = at(lam), X @ fit.estimate.beta
    values = found.predict(mean, fit.design.y)
    if not with_errors:
        return pd.Series(values, units.index, name=fit.design.outcome)
    slopes = [found.predict(column, 0 * fit.design.y) for column in X.T]
    for step in np.diag(_STEP * fit.errors[fit.k : -1]):
        above, below = (at(lam + side * step).predict(mean, fit.design.y) for side in (1, -1))
        slopes.append((above - below) / (2 * step.sum()))
    gradient = np.reshape(slopes, (-1, len(values)))
    estimation = np.einsum("ai,ab,bi->i", gradient, fit.covariance[:-1, :-1], gradient)
    errors = np.sqrt(fit.estimate.sigma2 * found.variances() + estimation)
    return pd.DataFrame({"prediction": values, "std_error": errors}, units.index)


class _Trend:
    """The mean Δ_y⁻¹Xβ at the new units, which ignores the outcomes that were seen."""

    def __init__(
        self, weights: Sequence[Operator], on_outcome: Array, on_errors: Array, units: Newcomers
    ) -> None:
        for lam in (on_outcome, on_errors):
            for share, W in zip(lam, weights, strict=True):
                if share and np.count_nonzero(lam) == 1:
                    _require_inside(share, W)
        self._weights, self._old, self._new = weights, units.old, units.new
        self._on_outcome, self._on_errors = on_outcome, on_errors

    def predict(self, mean: Array, outcomes: Array) -> Array:
        """`mean` is Xβ for all the units, and `outcomes` are those of the old."""
        return inverse_of(self._weights, self._on_outcome)(mean)[self._new]

    def variances(self) -> Array:
        """Of the prediction's error, over σ²."""
        outer, inner = (
            inverse_of(self._weights, lam) for lam in (self._on_outcome, self._on_errors)
        )
        units, found = sp.eye_array(outer.n, format="csc")[:, self._new], []
        for part in slices(outer.n):
            rows = inner(outer(units[:, part].toarray(), transposed=True), transposed=True)
            found.append((rows**2).sum(axis=0))
        return np.concatenate(found)


class _Best(_Trend):
    """The mean given the outcomes that were seen: the new ones that make the errors least."""

    def __init__(
        self, weights: Sequence[Operator], on_outcome: Array, on_errors: Array, units: Newcomers
    ) -> None:
        super().__init__(weights, on_outcome, on_errors, units)
        self._whiten = self._delta(on_errors)
        A = sp.csc_array(self._whiten @ self._delta(on_outcome))
        self._A_old, self._A_new = A[:, self._old], A[:, self._new]
        precision = sp.csr_array(self._A_new.T @ self._A_new)
        self._covariance: Inverse = factorised(precision, sparse=all(W.is_sparse for W in weights))

    def _delta(self, lam: Array) -> sp.sparray:
        lags = (share * W.matrix for share, W in zip(lam, self._weights, strict=True))
        return sp.eye_array(self._weights[0].n) - sum(lags)

    def predict(self, mean: Array, outcomes: Array) -> Array:
        return self._covariance(self._A_new.T @ (self._whiten @ mean - self._A_old @ outcomes))

    def variances(self) -> Array:
        return self._covariance.diagonal()


def _require_inside(lam: float, W: Operator) -> None:
    low, high = W.parameter_space
    if not low < lam < high:
        raise InputError(
            f"The estimate λ = {lam:.6g} is outside the parameter space ({low:.6g}, {high:.6g}) of "
            "the weights for prediction. Scale them as the fitted ones were, or fit with bounds=."
        )
