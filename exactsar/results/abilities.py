"""What a fit can give. The methods, the reports and the command line all ask here.

A fit has traits, such as a robust estimator or clusters. A feature lists the traits that it holds
in spite of, so a new trait refuses every feature until someone allows it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from exactsar.base.errors import InputError, listing
from exactsar.design.design import Design
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.models import MODELS
from exactsar.results.options import Options


class Trait(Enum):
    """Each with its heading in the manual's table. A refusal names the first that is in the way."""

    DYNAMIC = "`dynamic=`"
    RANDOM = "`random=`"
    MOMENTS = '`estimator="moments"`'
    FILTERED_MOMENTS = "The same, with an error filter"
    NO_LAM = "No λ"
    SEVERAL_LAMS = "Several λs"
    ERRORS_ONLY = "Error models"
    ROBUST = '`estimator="robust"`'
    CLUSTERED = "`cluster=`"
    OUTCOME_ON_RIGHT = "y among the regressors"
    UNOBSERVED_LAG = "Wy with unobserved rows"
    MATRIX_FREE = "Matrix-free"


_USE_DRAWS = "Use lam_intervals() or intervals(), which rest on confidence draws, or wald_test()."
# What ends the sentence "The exact interval …", and what serves instead by default.
_REFUSALS = {
    Trait.MOMENTS: (
        'is for fits with a likelihood, and estimator="moments" has none',
        "Use lam_intervals(), intervals() or wald_test(), or with nothing endogenous but Wy, fit "
        'with estimator="ml".',
    ),
    Trait.FILTERED_MOMENTS: (
        "of a fit by moments covers no model with an error filter",
        'Use method="wald" (--intervals wald) or wald_test(), which hold in large samples.',
    ),
    Trait.DYNAMIC: ("does not cover a dynamic panel", _USE_DRAWS),
    Trait.RANDOM: ("does not cover random effects", _USE_DRAWS),
    Trait.NO_LAM: ("needs a λ, and the {title} has no λ", 'Fit model="{with_lam}" for one.'),
    Trait.SEVERAL_LAMS: (
        "covers models with one λ, so it covers one weights matrix. This one has {order} λs",
        "Use lam_intervals(), or exact_test({zeros}) (--exact-test) for a joint exact test, or "
        "std_errors, wald_test() or lr_test(), which hold in large samples.",
    ),
    Trait.ERRORS_ONLY: (
        "rests on the quadratic form of the lag and Durbin models",
        'For the error models, use exact_interval(), or fit with cov="sandwich".',
    ),
    Trait.ROBUST: (
        'assumes equal variances, which estimator="robust" does not',
        'Use robust_interval() and robust_test(), or fit with estimator="ml".',
    ),
    Trait.CLUSTERED: (
        "assumes independent errors, which cluster= does not",
        "Use lam_intervals(), intervals(), std_errors or wald_test(), which allow for the "
        "clusters, or fit without cluster=.",
    ),
    Trait.OUTCOME_ON_RIGHT: (
        "assumes fixed regressors, but these are made of the outcome, through {on_right}",
        "Take that out of the regressors.",
    ),
    Trait.MATRIX_FREE: (
        "does not cover a matrix-free fit",
        'If the weights can be factorised, fit with route="factorised" (--route factorised).',
    ),
    Trait.UNOBSERVED_LAG: (
        "needs Wy at every row, which unobserved rows leave unknown",
        'Use lam_intervals(method="robust"), or variances= if they are known up to a factor.',
    ),
}


@dataclass(frozen=True, eq=False)
class Feature:
    """Some results that hold together. `calls` are the methods of a fit that give them."""

    title: str
    calls: tuple[str, ...]
    despite: frozenset[Trait]
    instead: Mapping[Trait, str] = field(default_factory=dict)
    # Whether it is for fits by moments alone. There it replaces others that have the same calls.
    needs_moments: bool = False


FEATURES: list[Feature] = []


def _feature(
    title: str,
    calls: str,
    *despite: Trait,
    instead: Mapping[Trait, str] | None = None,
    needs_moments: bool = False,
) -> Feature:
    FEATURES.append(
        Feature(title, tuple(calls.split()), frozenset(despite), instead or {}, needs_moments)
    )
    return FEATURES[-1]


_ONE_LAM = (Trait.ERRORS_ONLY, Trait.UNOBSERVED_LAG)
_SOME_LAM = (*_ONE_LAM, Trait.SEVERAL_LAMS)
_ANY_MODEL = (*_SOME_LAM, Trait.NO_LAM)
# Those that leave an estimate and its large-sample standard error standing.
_ANY_ERRORS = (Trait.ROBUST, Trait.CLUSTERED, Trait.OUTCOME_ON_RIGHT)
_OVER_TIME = (Trait.DYNAMIC, Trait.RANDOM)
_BY_MOMENTS = (Trait.MOMENTS, Trait.FILTERED_MOMENTS)
_ANY_ROUTE = Trait.MATRIX_FREE
_ANY_FIT = (*_ANY_MODEL, *_OVER_TIME, *_ANY_ERRORS, *_BY_MOMENTS, _ANY_ROUTE)
_OR_WALD = 'or method="wald" (--intervals wald), which holds in large samples.'
_USE_REFLECTION = dict.fromkeys(
    (Trait.ROBUST, Trait.CLUSTERED), f'Use method="robust" (--intervals robust), {_OR_WALD}'
)
_USE_WALD_TEST = 'Use wald_test(), or common_factor_test("wald").'

EXACT_INTERVAL = _feature(
    "Exact inference", "exact_interval median_unbiased", *_ONE_LAM, _ANY_ROUTE
)
EXACT_TEST = _feature("The exact test", "exact_test", *_SOME_LAM, _ANY_ROUTE)
CALIBRATED = _feature(
    "A calibrated or guaranteed interval",
    'intervals(method="calibrated") intervals(method="guaranteed")',
    *_ONE_LAM,
    _ANY_ROUTE,
    Trait.NO_LAM,
    instead={
        Trait.MOMENTS: "Leave out method= for its own, which are guaranteed where they can be.",
        Trait.SEVERAL_LAMS: f"Use the default method, which draws, {_OR_WALD}",
        **_USE_REFLECTION,
    },
)
ROTATION = _feature(
    "A draw by rotation",
    'intervals(method="draws")',
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_OVER_TIME,
    instead=_USE_REFLECTION,
)
SHUFFLE = _feature(
    "A draw by shuffling",
    'intervals(method="shuffle")',
    *_ANY_MODEL,
    _ANY_ROUTE,
    Trait.DYNAMIC,
    instead={**_USE_REFLECTION, Trait.RANDOM: _USE_REFLECTION[Trait.ROBUST]},
)
REFLECTION = _feature(
    "A small-sample interval",
    "lam_intervals intervals impact_intervals confidence_draws",
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_OVER_TIME,
    Trait.ROBUST,
    Trait.CLUSTERED,
)
SIGN_FLIP = _feature(
    "The sign-flip test",
    "robust_interval robust_test",
    Trait.ERRORS_ONLY,
    Trait.ROBUST,
    instead={
        Trait.SEVERAL_LAMS: 'Use lam_intervals(method="robust"), or variances= if they are known '
        "up to a factor."
    },
)
WALD_INTERVAL = _feature(
    "Wald's interval for λ", "wald_interval", *_ONE_LAM, _ANY_ROUTE, *_ANY_ERRORS, *_BY_MOMENTS
)
WALD_TEST = _feature("Wald's test", "wald_test", *_ANY_FIT)
LIKELIHOOD = _feature(
    "This result",
    "loglik aic bic information profile_loglik",
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_OVER_TIME,
    *_ANY_ERRORS,
)
LIKELIHOOD_RATIO = _feature(
    "A likelihood ratio",
    "lr_test",
    *_ANY_MODEL,
    _ANY_ROUTE,
    Trait.OUTCOME_ON_RIGHT,
    instead={
        Trait.ROBUST: 'Use robust_test() for λ, wald_test(), or common_factor_test("wald").',
        Trait.CLUSTERED: _USE_WALD_TEST,
        Trait.RANDOM: _USE_WALD_TEST,
    },
)
VARIANCE_TEST = _feature(
    "The test for unequal variances",
    "variance_test",
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_OVER_TIME,
    Trait.ROBUST,
    Trait.OUTCOME_ON_RIGHT,
    instead={
        Trait.CLUSTERED: "Its results allow unequal variances already.",
        Trait.MOMENTS: 'Its standard errors allow them with cov="sandwich" or cluster=.',
    },
)
PROFILE = _feature(
    "The picture of the likelihood", "plots.profile_likelihood", *_ONE_LAM, *_ANY_ERRORS
)
KURTOSIS_TEST = _feature(
    "The test of kurtosis", "kurtosis_test", *_ANY_MODEL, _ANY_ROUTE, *_OVER_TIME, *_ANY_ERRORS
)
SERIAL_TEST = _feature(
    "The test for serial correlation",
    "serial_test",
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_ANY_ERRORS,
    instead={
        Trait.DYNAMIC: "Its results assume that there is none.",
        Trait.RANDOM: 'Intervals by method="robust" allow for it.',
    },
)
LM_TESTS = _feature(
    "An LM test",
    "lm_tests",
    *_ANY_MODEL,
    Trait.OUTCOME_ON_RIGHT,
    instead={
        Trait.ROBUST: 'Fit with estimator="ml".',
        Trait.CLUSTERED: "Fit the wider model, and use wald_test().",
    },
)
INFLUENCE = _feature(
    "A row's pull",
    "influence",
    *_SOME_LAM,
    _ANY_ROUTE,
    Trait.CLUSTERED,
    Trait.OUTCOME_ON_RIGHT,
    instead={Trait.ROBUST: 'Fit with estimator="ml".'},
)
IMPACTS = _feature("An impact", "impacts", *_ANY_FIT)
PREDICTION = _feature("A prediction", "predict", *_ANY_FIT)
SPREAD = _feature(
    "The spread from row to row",
    "impact_matrix diffusion",
    *_BY_MOMENTS,
    *_ANY_MODEL,
    _ANY_ROUTE,
    *_ANY_ERRORS,
    Trait.RANDOM,
    instead={Trait.DYNAMIC: 'Use unit_impacts(), impacts(horizon="long") or plots.response().'},
)
FIXED_EFFECTS = _feature("An effect", "fixed_effects", *_ANY_FIT)
FORECAST = _feature(
    "A forecast",
    "forecast",
    *_ANY_MODEL,
    *_OVER_TIME,
    instead={
        Trait.ROBUST: 'Fit with estimator="ml", and variances= if they are known up to a factor.',
        Trait.CLUSTERED: "Fit without cluster=.",
    },
)
HAUSMAN_TEST = _feature(
    "Hausman's test",
    "hausman_test",
    *_SOME_LAM,
    Trait.RANDOM,
    Trait.OUTCOME_ON_RIGHT,
    instead=dict.fromkeys(
        Trait, "It is for a static panel with random= (--random), and no clusters."
    ),
)
BOOTSTRAP = _feature(
    "The bootstrap",
    "bootstrap",
    Trait.UNOBSERVED_LAG,
    instead={Trait.ROBUST: "Use robust_interval(), or bootstrap a fit with another estimator."},
)
INSTRUMENT_TESTS = _feature(
    "A test of instruments",
    "first_stage overidentification_test",
    *_ANY_MODEL,
    *_ANY_ERRORS,
    *_BY_MOMENTS,
    needs_moments=True,
)
MOMENT_INTERVALS = _feature(
    "An interval by moments",
    "lam_intervals intervals impact_intervals",
    *_ANY_MODEL,
    *_ANY_ERRORS,
    *_BY_MOMENTS,
    needs_moments=True,
)
REGION = _feature(
    "The exact region",
    'exact_test intervals(method="guaranteed")',
    *_ANY_MODEL,
    Trait.MOMENTS,
    instead={Trait.CLUSTERED: 'Use method="wald" (--intervals wald), or fit without cluster=.'},
    needs_moments=True,
)
# It is a way to fit, and no call of a fit.
MATRIX_FREE_FIT = Feature(
    "The matrix-free route", (), frozenset({*_ONE_LAM, Trait.OUTCOME_ON_RIGHT})
)


@dataclass(frozen=True)
class Abilities:
    """Those of a fit with these options and so many `matrices`, as far as its `design` is known."""

    options: Options
    matrices: int = 1
    design: Design | None = None

    def allow(self, feature: Feature) -> bool:
        traits = self.traits
        return traits <= feature.despite and (Trait.MOMENTS in traits or not feature.needs_moments)

    def require(self, feature: Feature) -> None:
        if reason := self.refusal(feature):
            raise InputError(reason)

    def refusal(self, feature: Feature, *, advise: bool = True) -> str:
        """Why the fit cannot give it, and what serves instead; or nothing if it can."""
        if feature.needs_moments and Trait.MOMENTS not in self.traits:
            advice = ' Give estimator="moments" (--estimator moments).' if advise else ""
            return f"{feature.title} needs a fit by moments.{advice}"
        in_the_way = self.traits - feature.despite
        trait = next((trait for trait in Trait if trait in in_the_way), None)
        if trait is None:
            return ""
        clash, instead = _REFUSALS[trait]
        advice = f" {feature.instead.get(trait, instead)}" if advise else ""
        return f"{feature.title} {clash}.{advice}".format_map(self._facts)

    @cached_property
    def traits(self) -> frozenset[Trait]:
        model, design = MODELS[self.options.model], self.design
        has_gaps = design is not None and design.unobserved is not None
        by_moments = not ESTIMATORS[self.options.estimator].has_likelihood
        holds = {
            Trait.MOMENTS: by_moments,
            Trait.FILTERED_MOMENTS: by_moments and model.lags_errors,
            Trait.DYNAMIC: self.options.dynamic is not None,
            Trait.RANDOM: self.options.random,
            Trait.NO_LAM: self._order == 0,
            Trait.SEVERAL_LAMS: self._order > 1,
            Trait.ERRORS_ONLY: model.lags_errors and not model.lags_outcome,
            Trait.ROBUST: ESTIMATORS[self.options.estimator].is_robust,
            Trait.CLUSTERED: design is not None and design.clusters is not None,
            Trait.OUTCOME_ON_RIGHT: bool(self._made_of_outcome),
            Trait.MATRIX_FREE: self.options.route == "matrix-free",
            Trait.UNOBSERVED_LAG: model.lags_outcome and has_gaps,
        }
        return frozenset(trait for trait in Trait if holds[trait])

    @property
    def _made_of_outcome(self) -> tuple[str, ...]:
        return (*self.design.outcome_on_right, *self.design.own_past) if self.design else ()

    @property
    def _order(self) -> int:
        return len(MODELS[self.options.model].parameters(self.matrices))

    @property
    def _facts(self) -> dict[str, object]:
        model = MODELS[self.options.model]
        return {
            "title": model.title,
            "with_lam": "durbin" if model.lags_regressors else "lag",
            "order": self._order,
            "zeros": [0] * self._order,
            "on_right": listing(self._made_of_outcome),
        }
