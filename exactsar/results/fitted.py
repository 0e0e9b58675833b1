"""The work behind a result: from a design to its estimates, and on to what they imply."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import ndtr, ndtri

from exactsar.base.cautions import Caution
from exactsar.base.checks import finite, probability
from exactsar.base.errors import InputError, listing, quietly
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.design.design import Design
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.impacts import Network, is_stable
from exactsar.estimation.likelihood import Likelihood, Sample
from exactsar.estimation.problem import Problem
from exactsar.estimation.search.single import Maximum
from exactsar.inference.draws.centred_score import CentredScore
from exactsar.inference.exact import ExactInference, ExactTest, Interval
from exactsar.inference.matrix_free import MatrixFreeInference
from exactsar.inference.tests.joint import joint_test, read_null
from exactsar.linalg.matrix_free import free_part, matrix_free
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span
from exactsar.results import abilities
from exactsar.results.abilities import Abilities
from exactsar.results.filling import fitted_mean
from exactsar.results.numerical import NumericalError, numerical_error
from exactsar.results.options import Options
from exactsar.results.samples import sample_of


class Fitted:
    """A model fitted to a design. `values` is (β, λ, σ²). A stored `maximum` saves the search."""

    # The warnings that were given when the user asked for this fit.
    warned: tuple[Caution, ...] = ()

    @showing_progress("Fitting")
    def __init__(self, design: Design, options: Options, maximum: Maximum | None = None) -> None:
        self.design, self.options = design, options
        self.model = options.full_model
        self.estimator = CentredScore() if options.dynamic else ESTIMATORS[options.estimator]
        self.regressors, sample, notes = sample_of(design, options)
        # In the units' own scale. Those of `sample` are for y over its standard deviations.
        self.weights = [W.operator for W in design.weights]
        if free := free_part(sample.weights[0]):
            is_scaled = design.variances is not None
            self.weights = [
                matrix_free(self.weights[0], free.effort) if is_scaled else sample.weights[0]
            ]
        # Those through which the regressors act.
        self.mean_weights = self.model.mean_weights(self.weights)
        self.parameters = self.model.parameters(len(self.weights), numbered=design.several)
        self.abilities = Abilities(options, len(self.weights), design)
        given = design, self.model, self.regressors, sample, options.cov, options.bounds
        solution = self.estimator.solve(Problem(*given, maximum, self._dense_sample))
        self.maximum, self.estimate, (self.covariance, self.covariance_notes), _ = solution
        self.sample, self.notes = self.estimate.sample, [*design.notes, *notes, *solution.notes]
        self.k, self.order = self.sample.X.shape[1], len(self.parameters)
        self.values = np.r_[self.estimate.beta, self.estimate.lam, self.estimate.sigma2]
        self.errors = np.sqrt(self.covariance.diagonal())
        # Where each of `parameters` stands in `values`.
        self.places = {name: self.k + j for j, name in enumerate(self.parameters.names)}

    def lams_of(self, by_value: Array) -> Array:
        """The part for `parameters`, of something that has an entry for each of `values`."""
        return by_value[list(self.places.values())]

    @cached_property
    def factorised(self) -> Fitted:
        """The same fit, for what the matrix-free route cannot give."""
        with quietly():
            return Fitted(
                self.design, replace(self.options, route="factorised", may_factorise=False)
            )

    def _dense_sample(self) -> Sample:
        with quietly():
            return sample_of(self.design, self.options, dense=True)[1]

    @property
    def by_likelihood(self) -> Estimate:
        """`estimate`, for what needs its likelihood."""
        self.abilities.require(abilities.LIKELIHOOD)
        assert isinstance(self.estimate, Estimate)
        return self.estimate

    @property
    def likelihood(self) -> Likelihood:
        return self.by_likelihood.likelihood

    @staticmethod
    def _is_inside(lam: float, W: Operator) -> bool:
        low, high = W.parameter_space
        return low < lam < high

    @cached_property
    def scales(self) -> Array:
        """The errors' standard deviations, over σ."""
        variances = self.design.variances
        return np.ones(len(self.design.y)) if variances is None else np.sqrt(variances)

    @property
    def residuals(self) -> Array:
        return self.scales * self.estimate.residuals

    @property
    def loglik(self) -> float:
        return self.by_likelihood.loglik - self._log_jacobian

    def profile_loglik(self, lam: Array) -> Array:
        return self.likelihood.profile_loglik(lam) - self._log_jacobian

    @cached_property
    def _log_jacobian(self) -> float:
        """Of dividing y by `scales`, on the dimensions that are left."""
        if self.design.variances is None:
            return 0.0
        return float(np.log(self.scales).sum()) - self.removed.log_volume

    @cached_property
    def removed(self) -> Span:
        """The part of y that the likelihood leaves out, in the units' own scale."""
        space, removed = self.sample.space, self.sample.space.effects
        if self.sample.centres_on_X:
            removed = removed.extended(np.linalg.qr(space.project(self.sample.X))[0])
        if self.design.variances is None:
            return removed
        return removed.image(sp.diags_array(self.scales).dot)

    @cached_property
    def labels(self) -> list[str]:
        """The parameters' names, in the order (β, λ, σ²). A regressor keeps its own."""
        labels = list(self.regressors.names)
        for label in [*self.parameters.names, "sigma2"]:
            while label in labels:
                label += "_"
            labels.append(label)
        return labels

    @property
    def aic(self) -> float:
        return 2 * len(self.values) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.likelihood.n) * len(self.values) - 2 * self.loglik

    def z_tests(self) -> pd.DataFrame:
        values, errors = self.values[:-1], self.errors[:-1]
        z = values / errors
        columns = {"estimate": values, "std_error": errors, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
        return pd.DataFrame(columns, self.labels[:-1], copy=True)

    def wald_interval(self, level: float) -> Interval:
        self.abilities.require(abilities.WALD_INTERVAL)
        level = probability("level", level)
        [lam], [reach] = self.estimate.lam, ndtri((1 + level) / 2) * self.lams_of(self.errors)
        return Interval(float(lam - reach), float(lam + reach), level, "wald")

    @cached_property
    def exact(self) -> ExactInference:
        self.abilities.require(abilities.EXACT_INTERVAL)
        variances = self.by_likelihood.information.covariance().diagonal()
        spread = math.sqrt(self.lams_of(variances).item())
        kind = MatrixFreeInference if self.numerical_error else ExactInference
        return kind(self.model, self.likelihood, self.maximum, spread)

    @cached_property
    def numerical_error(self) -> NumericalError | None:
        """None unless the fit is matrix-free."""
        if self.options.route != "matrix-free":
            return None
        return numerical_error(self.by_likelihood, self.lams_of(self.errors).item())

    def exact_test(self, lam0: ArrayLike, alternative: str, seed: int) -> ExactTest:
        self.abilities.require(abilities.EXACT_TEST)
        if self.order == 1 and not np.ndim(lam0):
            return self.exact.test(lam0, alternative, seed)
        null = read_null(lam0, [self.labels[place] for place in self.places.values()])
        if self.order == 1:
            return self.exact.test(null[0], alternative, seed)
        return joint_test(self.likelihood, null, alternative, seed)

    def by_row(
        self, values: Array, names: str | Sequence[Hashable] | pd.Index
    ) -> pd.Series | pd.DataFrame:
        """Values by unit as a Series, or a frame if there are columns, in the data's own order."""
        order = np.argsort(self.design.rows, kind="stable")
        index = self.design.index[order]
        if values.ndim == 1:
            return pd.Series(values[order], index, name=names)
        return pd.DataFrame(values[order], index, names)

    def by_unit(self, name: str, values: ArrayLike | dict[Hashable, float]) -> Array:
        """The reverse of `by_row`. In a dict or Series, the rows left out are zero."""
        index = self.design.index
        if isinstance(values, dict | pd.Series):
            values = pd.Series(values)
            unknown = values.index.difference(index)
            if len(unknown) or not (index.is_unique and values.index.is_unique):
                raise InputError(
                    f"The labels of {name} must be distinct labels of the data's rows, unlike "
                    f"{listing(unknown) or 'these'}. Or give a list with a value for each row."
                )
            return finite(name, values.reindex(index, fill_value=0))
        array = finite(name, values)
        if array.shape != (len(index),):
            raise InputError(f"{name} must have one value for each of the {len(index):,} rows.")
        return array[np.argsort(np.argsort(self.design.rows))]

    def _network(self, weights: Sequence[Operator], lam: Array) -> Network:
        remedy = "Fit with bounds= inside that space."
        if not self.estimator.has_likelihood:
            remedy = 'Change the model or its instruments, or use estimator="ml".'
            if len(weights) > 1 and not is_stable(weights, lam):
                raise InputError(
                    f"The estimate λ = {listing(lam.round(6).tolist())} is outside the parameter "
                    "space of the weights, so it implies no impacts or predictions.",
                    advice=remedy,
                )
        if len(weights) == 1 and lam[0] and not self._is_inside(lam[0], weights[0]):
            low, high = weights[0].parameter_space
            raise InputError(
                f"The estimate λ = {lam[0]:.6g} is outside the parameter space ({low:.6g}, "
                f"{high:.6g}) of the weights, so it implies no impacts or predictions.",
                advice=remedy,
            )
        return Network(weights, lam)

    @cached_property
    def network(self) -> Network:
        """Δ_y⁻¹ at the estimate, through which the regressors reach the outcome."""
        self.abilities.require(abilities.IMPACTS)
        return self._network(self.mean_weights, self.estimate.on_outcome[: len(self.mean_weights)])

    @cached_property
    def error_network(self) -> Network:
        """Δ_e⁻¹ at the estimate."""
        last = slice(-len(self.mean_weights), None)
        return self._network(self.weights[last], self.estimate.on_errors[last])

    def spread_shocks(self, shocks: Array | None = None) -> Array:
        """Δ_y⁻¹Δ_e⁻¹ times the shocks, or without them that matrix."""
        if not self.estimate.on_errors.any():
            return self.network.solve.to_dense() if shocks is None else self.network.solve(shocks)
        solve = self.error_network.solve
        errors = solve.to_dense() if shocks is None else solve(shocks)
        return self.network.solve(errors) if self.estimate.on_outcome.any() else errors

    @cached_property
    def selectors(self) -> dict[str, Array]:
        """For each regressor that varies, the matrix that picks its (β, γ…) from all the β."""
        sources, selectors = self.regressors.sources, {}
        for column in sorted({j for j, _ in sources} - self.regressors.constants):
            pick = np.zeros((1 + len(self.mean_weights), self.k))
            for place, (j, r) in enumerate(sources):
                pick[0 if r is None else 1 + r, place] = j == column
            selectors[self.design.names[column]] = pick
        return selectors

    def slopes(self, regressor: str) -> Array:
        if regressor not in self.selectors:
            raise InputError(
                f"{regressor!r} is not a regressor with impacts. Choose one of "
                f"{listing(self.selectors, 20) or 'none: the model has no slopes'}."
            )
        return self.selectors[regressor] @ self.estimate.beta

    def prediction(self, new_data: DataLike | ArrayLike | None) -> Array:
        self.abilities.require(abilities.PREDICTION)
        design, beta = self.design, self.estimate.beta
        X = design.X if new_data is None else design.matrix_for(new_data)
        mean = self.regressors.matrix(X, self.weights) @ beta
        if design.unobserved is not None:
            own, effects = fitted_mean(design, self.regressors, self.estimate, self.weights)
            return self.network.solve((own if new_data is None else mean) + effects)
        if not design.effects and design.initial is None:
            return self.network.solve(mean)
        # The effects and the past are whatever the fit leaves between the outcome and its shocks.
        expected = design.y - self.spread_shocks(self.scales * self.estimate.errors_with_effects)
        return expected + self.network.solve(mean - self.scales * (self.sample.X @ beta))
