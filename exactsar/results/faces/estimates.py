"""The estimates, and what was fitted."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.types import Array, ArrayLike
from exactsar.results.checks import cautions_of
from exactsar.results.faces.face import Face
from exactsar.weights.panel_links import PanelLinks
from exactsar.weights.value import Weights, as_public


class Estimates(Face):
    @property
    def model(self) -> str:
        """The name of the model that was fitted, such as "lag"."""
        return self._fit.options.model

    @property
    def n(self) -> int:
        """The number of units, or in a panel of rows. Those that are unobserved do not count."""
        return int(self._fit.design.observed.sum())

    @property
    def weights(self) -> Weights | list[Weights]:
        """The weights as used, after any dropped units; a list if a list was given.

        In a panel they are those of a period in which no unit is absent.
        """
        design = self._fit.design
        used = [as_public(W.units if isinstance(W, PanelLinks) else W) for W in design.weights]
        return used if design.several else used[0]

    @property
    def lam(self) -> float | Array:
        """The estimate of λ: an array if the weights were a list, and zero if there is none."""
        return self._lam_part(self._fit.values, 0.0)

    @property
    def lam_se(self) -> float | Array:
        """The large-sample standard error of `lam`; NaN if the model has none."""
        return self._lam_part(self._fit.errors, math.nan)

    @property
    def lam_error(self) -> float:
        """In the SARAR and general models, the estimate of the errors' parameter."""
        return self._named("lam_error", self._fit.values)

    @property
    def lam_error_se(self) -> float:
        """The large-sample standard error of `lam_error`."""
        return self._named("lam_error", self._fit.errors)

    def _named(self, name: str, values: Array) -> float:
        fit = self._fit
        if name not in fit.places:
            raise AttributeError(f"The {fit.model.title} has no {name}. Use lam and lam_se.")
        return float(values[fit.places[name]])

    def _lam_part(self, values: Array, absent: float) -> float | Array:
        fit = self._fit
        if fit.design.several:
            return fit.lams_of(values) if fit.order else np.full(len(fit.weights), absent)
        return self._named("lam", values) if fit.order else absent

    @property
    def _further(self) -> list[str]:
        """The parameters that have an attribute of their own, besides `lam`."""
        return [] if self._fit.design.several else [n for n in self._fit.places if n != "lam"]

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """The reasons to doubt this fit, each with a way out. Its warnings are among them.

        Examples
        --------
        >>> import exactsar as es
        >>> es.fit("CRIME ~ INC", *es.datasets.columbus(), model="ols").cautions
        ()
        """
        return tuple(caution.message for caution in cautions_of(self._fit))

    @property
    def numerical_error(self) -> dict[str, float] | None:
        """For a matrix-free fit, bounds that each hold with a chance of 99.5%. Otherwise None.

        Returns
        -------
        dict or None
            "estimates" is in their standard errors, "std_errors" is a share of them, and "loglik"
            is absolute. "probes" counts the random vectors.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC", *es.datasets.columbus(), route="matrix-free")
        >>> result.numerical_error["estimates"] < 0.02
        True
        """
        error = self._fit.numerical_error
        return error._asdict() if error else None

    @property
    def on_bound(self) -> bool:
        """Whether `bounds` stopped the search, in which case standard errors mean nothing."""
        return self._fit.maximum.on_bound

    @property
    def params(self) -> pd.Series:
        """The coefficients of X's columns, then of the lagged ones."""
        fit = self._fit
        return pd.Series(fit.values[: fit.k], fit.labels[: fit.k], name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The large-sample standard errors of `params`."""
        fit = self._fit
        return pd.Series(fit.errors[: fit.k], fit.labels[: fit.k], name="std_error", copy=True)

    @property
    def sigma2(self) -> float:
        """The estimate of σ²: the sum of squares over n, less the dimension of absorbed effects."""
        return self._fit.estimate.sigma2

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood at the estimate."""
        return self._fit.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting β, λ and σ²."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with n less the dimension of absorbed effects."""
        return self._fit.bic

    @property
    def covariance(self) -> pd.DataFrame:
        """The large-sample covariance of (β, λ, σ²), of the kind that `cov` asked for."""
        fit = self._fit
        return pd.DataFrame(fit.covariance, fit.labels, fit.labels, copy=True)

    @property
    def information(self) -> pd.DataFrame:
        """The expected information for (β, λ, σ²) under normal errors, not divided by n."""
        fit = self._fit
        matrix = fit.by_likelihood.information.matrix
        return pd.DataFrame(matrix, fit.labels, fit.labels, copy=True)

    @property
    def residuals(self) -> pd.Series:
        """The estimated errors ε. An unobserved row has NaN."""
        fit = self._fit
        return fit.by_row(np.where(fit.design.observed, fit.residuals, np.nan), "residual")

    def profile_loglik(self, lam: ArrayLike) -> float | Array:
        """The log-likelihood at its greatest over β and σ², for each λ given.

        Parameters
        ----------
        lam : float or array_like
            The values. With several matrices, the last axis has one value for each.

        Returns
        -------
        float or ndarray
            The Gaussian log-likelihood at each.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.profile_loglik([0, result.lam]).round(2).tolist()
        [-187.38, -183.17]
        """
        return self._fit.profile_loglik(checks.finite("lam", lam))[()]
