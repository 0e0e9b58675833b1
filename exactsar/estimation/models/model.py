"""What every model states of itself. With nothing overridden, it is a plain regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from exactsar.base.errors import InputError
from exactsar.estimation.likelihood import Likelihood, Placement, Sample


@dataclass(frozen=True)
class Model:
    """A model of the form Δ_e(Δ_y·y − Xβ) = ε, where each Δ is I less a weighted sum of the W_r.

    `placement` says which λ enters which filter. The residuals, the impacts, predictions and
    simulated draws all follow from it. With `lags_regressors`, WX joins the columns of X.
    """

    name: str
    title: str
    lags_regressors: bool = False

    method: ClassVar[str] = "least squares"
    # What the exact test of λ is built on. `inference/exact.py` has a pivot for each.
    pivot: ClassVar[Literal["estimate", "residuals"] | None] = None
    # Whether it takes one matrix for the outcome, and perhaps a second for the errors.
    takes_error_weights: ClassVar[bool] = False

    def placement(self, matrices: int) -> Placement:
        return Placement(np.zeros((matrices, 0)), np.zeros((matrices, 0)))

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(sample, self.placement(len(sample.weights)))

    def lam_names(self, count: int, *, numbered: bool) -> list[str]:
        return [f"lam{r + 1}" if numbered else "lam" for r in range(count)]

    def check_weights(self, *, several: bool, for_errors: bool) -> None:
        """Refuse a list of weights, or `error_weights`, that the model has no place for."""
        if for_errors and not self.takes_error_weights:
            raise InputError(
                'error_weights= (--error-weights) goes with model="sarar". Choose that model, or '
                "leave it out."
            )
        if several and self.takes_error_weights:
            raise InputError(
                f"The {self.title} takes one matrix as weights, and one as error_weights= "
                "(--error-weights), not a list."
            )

    @property
    def lags_errors(self) -> bool:
        return bool(self.placement(1).errors.any())

    @property
    def lags_outcome(self) -> bool:
        """Whether Wy is among the terms, so that a regressor's impact spreads through W."""
        return bool(self.placement(1).outcome.any())
