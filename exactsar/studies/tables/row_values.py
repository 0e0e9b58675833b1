"""One row of a table. This is what a worker runs."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias, cast

from exactsar.base.checks import Alternative
from exactsar.base.errors import ExactSarError, InputError, PeakWarning, PrecisionError
from exactsar.base.types import ArrayLike, Real
from exactsar.inference.power.planning import method_for
from exactsar.inference.power.proved import ProvedPower
from exactsar.inference.power.study import Given, Study
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.precise.ball_engine import FormBalls
from exactsar.laws.process import LawEstimator, LawModel, named_regressors
from exactsar.quadform.distribution import ErrorMeasure
from exactsar.quadform.precise.ball_law import Quantity, elements
from exactsar.quadform.precise.balls import Found, ball, decimal, enclose, precision
from exactsar.quadform.precise.fisher import f_quantile
from exactsar.studies.tables import confidence
from exactsar.studies.tables.points import written
from exactsar.weights.links import Links
from exactsar.weights.value import Weights, as_public

Method: TypeAlias = Literal["auto", "contour", "zonal", "closed-form"]
_CRITICAL = {"lower": "ppf", "upper": "isf"}
_ERROR_MEASURES: dict[str, ErrorMeasure] = {"bias": "bias", "rmse": "RMSE"}
_USUAL_SIZE = Fraction(1, 20)


class LawOptions(NamedTuple):
    """What `table` passes to each law. X may be a function, as the weights can differ in size."""

    digits: int
    method: Method
    X: ArrayLike | Callable[[Weights], ArrayLike] | None = None
    beta: ArrayLike | None = None
    sigma: Real | ArrayLike = 1
    model: LawModel = "lag"
    estimator: LawEstimator = "ml"
    # That of the test whose power is tabulated.
    alternative: Alternative = "greater"


@dataclass(frozen=True)
class Case:
    """One law. The first three fields identify it, so that a worker sets it up only once."""

    run: str
    name: str | None
    lam: Fraction
    weights: Links = field(compare=False)
    model: LawOptions = field(compare=False)


class Task(NamedTuple):
    case: Case
    point: Fraction | None
    columns: tuple[str, ...]


def row(task: Task) -> tuple[str, ...]:
    case, point, columns = task
    keys = [] if case.name is None else [case.name]
    keys += [written(value) for value in (case.lam, point) if value is not None]
    try:
        law = _law(case)
        return (*keys, *(decimal(_cell(case, c, point).ball, law.places) for c in columns))
    except ExactSarError as error:
        raise error.amended(before=f"In the row ({', '.join(keys)}):") from None


def arguments(weights: Links, model: LawOptions) -> dict[str, Any]:
    """The keywords of the law for these weights."""
    X = named_regressors(model.X(as_public(weights)) if callable(model.X) else model.X, weights)
    return {key: v for key, v in model._asdict().items() if key != "alternative"} | {"X": X}


def power_in(weights: Links, model: LawOptions, size: Fraction | None) -> ProvedPower:
    """That of the exact test of λ = 0."""
    if elements(model.sigma).ndim:
        raise InputError("The exact test assumes equal variances.", advice="Give one sigma.")
    given = Given(arguments(weights, model)["X"], model.beta, model.sigma, 0, size or _USUAL_SIZE)
    study = Study.of(weights, given, model.model, model.estimator, model.alternative, "exact")
    try:
        return ProvedPower(study, method_for(study))
    except PrecisionError as error:
        raise InputError(error.reason, advice="Leave out that column, and call power().") from None


@lru_cache(maxsize=16)
def _power(case: Case, size: Fraction | None) -> ProvedPower:
    return power_in(case.weights, case.model, size)


def is_balanced(law: EstimatorLaw) -> bool:
    """Whether W is symmetric with two rational eigenvalues, as for groups of one size."""
    spectrum = cast("FormBalls", law.balls).spectrum
    spare = spectrum.spare
    return bool(spare == spectrum.counts and [len(factor) for factor in spare] == [2, 2])


@lru_cache(maxsize=4)
def _law(case: Case) -> FormBalls:
    with ExitStack() as stack:
        if case.model.estimator != "ml" or not case.weights.operator.spectrum.is_single_peaked:
            # The plan has given this warning already, once.
            stack.enter_context(warnings.catch_warnings(action="ignore", category=PeakWarning))
        return FormBalls(case.weights, case.lam, **arguments(case.weights, case.model))


def _cell(case: Case, column: str, point: Any) -> Found:
    law = _law(case)
    if column == "power":
        return _power(replace(case, lam=Fraction(0)), point).found(case.lam, law.places)
    if column in _ERROR_MEASURES:
        return law.found_error_measure(_ERROR_MEASURES[column], case.lam)
    if column in confidence.COLUMNS:
        return confidence.confidence_limit(
            lambda lam: _law(replace(case, lam=lam)), case.lam, point, is_upper="upper" in column
        )
    if column.startswith("umpi"):
        return _umpi(law, point, is_upper=column == "umpi_upper")
    return law.found(cast("Quantity", _CRITICAL.get(column, column)), point)


def _umpi(law: FormBalls, alpha: Fraction, *, is_upper: bool) -> Found:
    """The between-group mean square over the within-group one is a multiple of an F variable."""
    with precision(64):
        roots = sorted(law.spectrum.eigenvalues().roots, key=lambda root: root.value)
    within, between = (law.spectrum.counts[root.factor] for root in roots)
    scale = ((1 - law.lam * roots[0].value) / (1 - law.lam * roots[1].value)) ** 2

    def compute() -> Found:
        return Found(ball(scale) * f_quantile(between, within, alpha, is_upper=is_upper))

    return enclose(compute, law.places, "The critical value")
