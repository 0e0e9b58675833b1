"""The choices of a fit that do not concern its data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

from exactsar.base.checks import choice
from exactsar.base.errors import InputError
from exactsar.base.stored import Stored
from exactsar.design.lagged import Lagged
from exactsar.estimation.covariance.sandwich import COVARIANCES
from exactsar.estimation.effects.spaces import ELIMINATIONS, Elimination
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.models import model_named, with_lagged_regressors
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.models import over_time
from exactsar.estimation.search.bounds import Bounds
from exactsar.linalg.routes import RouteName


@dataclass(frozen=True)
class Options(Stored, kind="options"):
    """The arguments of `fit` by those names, checked."""

    model: str = "lag"
    cov: str = "normal"
    bounds: Bounds | None = None
    lagged: Lagged = None
    estimator: str = "ml"
    elimination: Elimination = "auto"
    dynamic: str | None = None
    # Whether the units have random effects.
    random: bool = False
    # A fit settles "auto". Those that were stored with no route were factorised.
    route: RouteName = "factorised"
    # Whether "auto" chose the matrix-free route only to save time, so that factors are in reach.
    may_factorise: bool = False

    def __post_init__(self) -> None:
        choice("cov", self.cov, COVARIANCES)
        choice("elimination", self.elimination, ELIMINATIONS)
        choice("route", self.route, get_args(RouteName))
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
        if self.full_model is not model_named(self.model):
            self._require_plain()

    @property
    def full_model(self) -> Model:
        """With the parameters that `dynamic` or `random` add."""
        return over_time(model_named(self.model), self.dynamic, random=self.random)

    @property
    def spans_periods(self) -> bool:
        """Whether the model ties a panel's periods together."""
        return self.dynamic is not None or self.random

    def _require_plain(self) -> None:
        for name in ("estimator", "cov", "elimination", *(["bounds"] if self.dynamic else [])):
            value, default = getattr(self, name), getattr(Options, name)
            if value is not default and not (isinstance(value, str) and value == default):
                robust = ' For unequal variances or heavy tails, intervals take method="robust".'
                raise InputError(
                    f"{'dynamic' if self.dynamic else 'random'}= cannot go with {name}={value!r}.",
                    advice=f"Leave out {name}=.{robust * (name in ('estimator', 'cov'))}",
                )
