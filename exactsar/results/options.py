"""The choices of a fit that do not concern its data."""

from __future__ import annotations

from dataclasses import dataclass

from exactsar.base.checks import choice
from exactsar.base.errors import InputError
from exactsar.base.stored import Stored
from exactsar.design.lagged import Lagged
from exactsar.estimation.covariance.sandwich import COVARIANCES
from exactsar.estimation.effects.spaces import ELIMINATIONS, Elimination
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.models import model_named, with_lagged_regressors
from exactsar.estimation.search.bounds import Bounds


@dataclass(frozen=True)
class Options(Stored, kind="options"):
    """The arguments of `fit` by those names, checked."""

    model: str = "lag"
    cov: str = "normal"
    bounds: Bounds | None = None
    lagged: Lagged = None
    estimator: str = "ml"
    elimination: Elimination = "auto"

    def __post_init__(self) -> None:
        choice("cov", self.cov, COVARIANCES)
        choice("elimination", self.elimination, ELIMINATIONS)
        choice("estimator", self.estimator, ESTIMATORS)
        if ESTIMATORS[self.estimator].is_robust and self.cov != Options.cov:
            raise InputError(
                f'cov="{self.cov}" assumes equal variances, and estimator="robust" has standard '
                "errors of its own. Leave out cov= (--cov)."
            )
        if not model_named(self.model).lags_regressors and self.lagged is not None:
            raise InputError(f"lagged= goes with {with_lagged_regressors()}. Choose one of them.")
        if model_named(self.model).lags_regressors and self.lagged is None:
            object.__setattr__(self, "lagged", True)
