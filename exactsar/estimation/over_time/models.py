"""A static model with the parameters that tie a panel's periods together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from exactsar.base.checks import choice
from exactsar.base.errors import InputError
from exactsar.design.design import Design
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Likelihood, Sample
from exactsar.estimation.models.lag import LAG
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.dynamic import DynamicEstimate, DynamicLikelihood
from exactsar.estimation.over_time.random_effects import RandomEstimate, RandomLikelihood
from exactsar.estimation.parameters import Parameter, Role

Dynamic: TypeAlias = Literal["time", "both"]
_PAST = Parameter("lam_past", Role.PAST)
DYNAMICS = {
    "time": (_PAST,),
    "both": (_PAST, Parameter("lam_past_neighbours", Role.PAST_NEIGHBOURS)),
}
_RATIO = Parameter("variance_ratio", Role.UNIT_VARIANCE)


@dataclass(frozen=True)
class _Dynamic(Model):
    static: Model = LAG

    def likelihood(self, sample: Sample) -> Likelihood:
        return DynamicLikelihood(sample, self.parameters(1), self.static)

    def estimate(self, likelihood: Likelihood, lam: Sequence[float]) -> Estimate:
        return DynamicEstimate(likelihood, lam)

    @property
    def method(self) -> str:
        return "the centred score"


@dataclass(frozen=True)
class _Random(Model):
    static: Model = LAG

    def likelihood(self, sample: Sample) -> Likelihood:
        return RandomLikelihood(sample, self.parameters(len(sample.weights)), self.static)

    def estimate(self, likelihood: Likelihood, lam: Sequence[float]) -> Estimate:
        return RandomEstimate(likelihood, lam)


def over_time(model: Model, dynamic: str | None, *, random: bool) -> Model:
    """The model itself, unless it is made dynamic or given random effects."""
    if dynamic is not None and random:
        raise InputError(
            "A unit's past outcome holds its effect, so in a dynamic panel the effects cannot be "
            "random. Leave out random=, and give the units' column as absorb= (--absorb)."
        )
    if dynamic is not None:
        added = DYNAMICS[choice("dynamic", dynamic, DYNAMICS)]
        if model.stated != LAG.stated:
            raise InputError(
                'dynamic= (--dynamic) goes with model="lag" or model="durbin". Choose one of them.'
            )
        title = f"Dynamic {model.title[0].lower()}{model.title[1:]}"
        stated = (*model.stated, *added)
        return _Dynamic(
            model.name, title, stated, lags_regressors=model.lags_regressors, static=model
        )
    if not random:
        return model
    if not model.stated:
        raise InputError(
            f"random= (--random) needs a model with a λ, and the {model.title} has none. Choose "
            'another, such as model="lag" or model="error".'
        )
    title, stated = f"{model.title} with random effects", (*model.stated, _RATIO)
    return _Random(model.name, title, stated, lags_regressors=model.lags_regressors, static=model)


def require_suited(design: Design, *, random: bool) -> None:
    """Refuse what a design may have only in a static panel with no random effects."""
    name = "random= (--random)" if random else "dynamic= (--dynamic)"
    if design.several:
        raise InputError(f"{name} takes one weights matrix, not a list.", advice="Give one.")
    if random and (design.variances is not None or design.clusters is not None):
        raise InputError(
            f"{name} sets the errors' covariance itself, so it takes no variances= or cluster=.",
            advice='Leave those out. With method="robust", intervals allow each unit its own '
            "variance, and any dependence between its periods.",
        )
    if design.clusters is not None and design.initial is not None:
        by_period = design.clusters.reshape(-1, len(design.initial))
        if (by_period != by_period[0]).any():
            raise InputError(
                "In a dynamic panel a cluster must hold all the periods of its units, and those of "
                f"{design.cluster_name!r} do not.",
                advice="Cluster by unit, or by groups of whole units.",
            )
