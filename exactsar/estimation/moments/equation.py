"""One linear equation with instruments: its two stages, and the tests of its instruments."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.types import Array

# The instruments miss a mix of the endogenous columns if they explain under this share of it.
_MISSED = 1e-10


class FirstStage(NamedTuple):
    """How much of one endogenous column the instruments explain, beyond the regressors."""

    F: float
    df: int
    df_residual: int
    partial_r2: float
    # Sanderson and Windmeijer's, for the part that the other endogenous columns do not share.
    conditional_F: float


class Equation:
    """y = Xβ + Yδ + ε, with the further instruments Z, in a space of `n` dimensions.

    `R` is the triangular factor of [X Z Y y]. Its rows `of_X`, `of_Z` and `left` hold what X
    explains, what Z adds and what neither does. The coefficients are in the order (β, δ).
    """

    def __init__(self, X: Array, Z: Array, Y: Array, y: Array, n: int) -> None:
        self.k, self.q, self.p, self.n = X.shape[1], Z.shape[1], Y.shape[1], n
        wide = self.k + self.q
        self.of_X, self.of_Z, self.left = slice(self.k), slice(self.k, wide), slice(wide, None)
        self.df = n - wide
        columns = np.vstack([X.T, Z.T, Y.T, y]).T
        self._Q, self.R = scipy.linalg.qr(
            columns, overwrite_a=True, mode="economic", check_finite=False
        )
        self._regressors = np.delete(self.R[:, :-1], self.of_Z, axis=1)

    @cached_property
    def _second(self) -> tuple[Array, Array]:
        """All of Q, and R, for the regressors as the first stage fits them."""
        Q, R = np.linalg.qr(self._regressors[: self.k + self.q], mode="complete")
        own = np.linalg.norm(self._regressors[self.k :, self.k :], axis=0)
        if (np.abs(R.diagonal()[self.k :]) <= _MISSED * own).any():
            raise NotIdentifiedError(
                "The instruments explain nothing of an endogenous column, or of a mix of them, so "
                "its coefficient is not identified.",
                advice="Give instruments= that move each of them separately.",
            )
        return Q, R[: self.k + self.p]

    @cached_property
    def _sensitivity(self) -> Array:
        Q, R = self._second
        return np.asarray(scipy.linalg.solve_triangular(R, Q[:, : len(R)].T, check_finite=False))

    @cached_property
    def coefficients(self) -> Array:
        return self._sensitivity @ self.R[: self.k + self.q, -1]

    @property
    def weights(self) -> Array:
        """The L for which the coefficients' error is L'ε."""
        return np.asarray(self._Q[:, : self.k + self.q] @ self._sensitivity.T)

    @cached_property
    def small_residuals(self) -> Array:
        """The residuals, in the coordinates of the rows of `R`."""
        return np.asarray(self.R[:, -1] - self._regressors @ self.coefficients)

    def first_stages(self, totals: Callable[[Array], Array] | None) -> list[FirstStage]:
        """`totals` adds up rows within independent clusters. Without it, variances are equal."""
        found, Y = [], self.R[self.k :, self.k + self.q : -1]
        for j, column in enumerate(Y.T):
            others = np.delete(Y, j, axis=1)
            unshared = column - others @ np.linalg.lstsq(others[: self.q], column[: self.q])[0]
            F, conditional = (self._explained(v, totals) for v in (column, unshared))
            share = column[: self.q] @ column[: self.q] / (column @ column)
            own_df = self.q - self.p + 1
            found.append(FirstStage(F / self.q, self.q, self.df, share, conditional / own_df))
        return found

    def _explained(self, column: Array, totals: Callable[[Array], Array] | None) -> float:
        """Wald's statistic for Z, in the regression of a column that X has been taken out of."""
        along, left = column[: self.q], column[self.q :]
        if totals is None:
            return float(along @ along / (left @ left) * self.df) if left.any() else np.inf
        errors = self._Q[:, self.left] @ left
        return _weighed(along, totals(self._Q[:, self.of_Z] * errors[:, None]))

    def overidentification(self, totals: Callable[[Array], Array] | None) -> float:
        """Sargan's statistic, or with `totals` Wooldridge's score form of Hansen's."""
        wide, e = self.k + self.q, self.small_residuals
        spare = self._second[0][:, self.k + self.p :]
        along = spare.T @ e[:wide]
        if totals is None:
            return float(self.n * (along @ along) / (e @ e))
        return _weighed(along, totals(self._Q[:, :wide] @ spare * (self._Q @ e)[:, None]))


def _weighed(scores: Array, shares: Array) -> float:
    """s'(S'S)⁻¹s, or NaN if there are too few clusters to estimate that covariance."""
    if np.count_nonzero(shares.any(axis=1)) <= len(scores):
        return np.nan
    root = np.asarray(np.linalg.qr(shares, mode="r"))
    return float(np.sum(np.linalg.lstsq(root.T, scores)[0] ** 2))
