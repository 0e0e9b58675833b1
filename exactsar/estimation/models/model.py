"""What a model states of itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from exactsar.base.errors import InputError
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Likelihood, Sample
from exactsar.estimation.parameters import Parameter, Parameters, Role

_Matrix = TypeVar("_Matrix")


@dataclass(frozen=True)
class Model:
    """A list of named parameters, and the likelihood that is searched over them.

    Residuals, impacts, predictions, simulation and reports follow from the list. With
    `lags_regressors`, WX joins the columns of X.
    """

    name: str
    title: str
    stated: tuple[Parameter, ...] = ()
    likelihood_type: type[Likelihood] = Likelihood
    lags_regressors: bool = False

    def parameters(self, matrices: int, *, numbered: bool = False) -> Parameters:
        """A lone parameter stands once for each matrix. A second matrix that is not given is W."""
        if len(self.stated) != 1:
            listed = [p._replace(matrix=min(p.matrix, matrices - 1)) for p in self.stated]
        elif numbered or matrices > 1:
            name, role, _ = self.stated[0]
            listed = [Parameter(f"{name}{r + 1}", role, r) for r in range(matrices)]
        else:
            listed = list(self.stated)
        return Parameters(tuple(listed), matrices)

    def likelihood(self, sample: Sample) -> Likelihood:
        return self.likelihood_type(sample, self.parameters(len(sample.weights)))

    def estimate(self, likelihood: Likelihood, lam: Sequence[float]) -> Estimate:
        return Estimate(likelihood, lam)

    def mean_weights(self, weights: Sequence[_Matrix]) -> Sequence[_Matrix]:
        """The matrices through which the regressors act: all but the errors' own."""
        return weights[:1] if self.takes_error_weights else weights

    def check_weights(self, *, several: bool, for_errors: bool) -> None:
        """Refuse a list of weights, or `error_weights`, that the model has no place for."""
        if for_errors and not self.takes_error_weights:
            raise InputError(
                'error_weights= (--error-weights) goes with model="sarar" or model="general". '
                "Choose one of them, or leave it out."
            )
        if several and self.takes_error_weights:
            raise InputError(
                f"The {self.title} takes one matrix as weights, and one as error_weights= "
                "(--error-weights), not a list."
            )

    @property
    def method(self) -> str:
        return "quasi-maximum likelihood" if self.stated else "least squares"

    @property
    def pivot(self) -> Literal["estimate", "residuals"] | None:
        """What the exact test of λ is built on, if there is one."""
        if len(self.stated) != 1:
            return None
        return "estimate" if self.lags_outcome else "residuals"

    @property
    def takes_error_weights(self) -> bool:
        """Whether it takes one matrix for the outcome, and perhaps a second for the errors."""
        return any(parameter.matrix for parameter in self.stated)

    @property
    def lags_errors(self) -> bool:
        return any(parameter.role is Role.ERROR for parameter in self.stated)

    @property
    def lags_data(self) -> bool:
        """Whether a unit's y or X enters the equations of its neighbours."""
        return self.lags_outcome or self.lags_regressors

    @property
    def lags_outcome(self) -> bool:
        """Whether Wy is among the terms, so that a regressor's impact spreads through W."""
        return any(parameter.role is Role.LAG for parameter in self.stated)
