"""The steps of a diagnosis. Each leaves its numbers and one finding, whatever goes wrong in it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import (
    ConvergenceError,
    ExactSarError,
    InputError,
    NotIdentifiedError,
    NotSinglePeakedError,
    PrecisionError,
    WorkerError,
    quietly,
)
from exactsar.base.seeds import generator
from exactsar.fitting.data.design import Design
from exactsar.fitting.fitted import Fitted
from exactsar.fitting.options import Options
from exactsar.laws.factory import mle_distribution
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import Model
from exactsar.qml import regressors
from exactsar.qml.models import WITH_ONE_LAM, model_named
from exactsar.qml.spaces import Whole
from exactsar.studies.coverage import coverage_study, read_draws
from exactsar.studies.diagnosis import graph, wording
from exactsar.studies.diagnosis.costs import ALLOWANCE, MEAN_POINTS, MEDIAN_POINTS, Costs
from exactsar.studies.diagnosis.findings import Diagnosis, Finding
from exactsar.weights.block_links import BlockLinks

_DRAWS = (1000, 500, 200)
_TOO_SLOW = "would take more than a few seconds at this size. Ask with thorough=True (--thorough)."


@dataclass(frozen=True)
class Request:
    model: str
    lam: float | None
    beta: Any
    sigma: float | None
    level: float
    draws: int | None
    thorough: bool
    rng: np.random.Generator

    @classmethod
    def read(
        cls,
        model: str,
        lam: Any,
        beta: Any,
        sigma: Any,
        level: Any,
        draws: Any,
        thorough: bool,
        seed: Any,
    ) -> Request:
        if sigma is not None and checks.number("sigma", sigma) <= 0:
            raise InputError(f"sigma must be positive, not {sigma!r}.")
        if draws is not None:
            draws = checks.whole_number("draws", draws, 0) and read_draws(draws)
        return cls(
            checks.choice("model", model, WITH_ONE_LAM),
            None if lam is None else checks.number("lam", lam),
            beta,
            None if sigma is None else checks.number("sigma", sigma),
            checks.probability("level", level),
            draws,
            bool(thorough),
            generator(seed),
        )


class Examination:
    """After `run`, `truth` holds the values assumed and `law` the law at them, if there are any."""

    def __init__(self, design: Design, has_outcome: bool, request: Request) -> None:
        self.W, self._has_outcome, self._request = design.weights[0], has_outcome, request
        model, operators = model_named(request.model), [self.W.operator]
        lagged = Options(request.model).lagged
        chosen = regressors.choose(design.X, design.names, operators, lagged, Whole(operators))
        self._X = chosen.matrix(design.X, operators)
        # The Durbin model is the lag model with more regressors.
        self._design = replace(design, X=self._X, names=chosen.names)
        self._is_lag = model.lags_outcome
        self._kind = "lag" if self._is_lag else "error"
        k = self._X.shape[1]
        checks.enough_units(self.W.n, k)
        self._basis = checks.column_basis(self._X, chosen.names)[0] if k else self._X
        if request.beta is not None:
            checks.coefficients("beta", request.beta, k)
        self._costs = Costs(self.W, k)
        self._findings: list[Finding] = []
        self._values: dict[str, Any] = {}
        self.truth: dict[str, Any] = {}
        self.law: EstimatorLaw | None = None

    def run(self, executor: Executor | None, progress: bool | None) -> Diagnosis:
        W = self.W
        with quietly():
            steps = graph.links, graph.islands, graph.components, graph.connectivity
            self._findings += [step(W) for step in steps]
            self._findings.append(graph.existence(W, self._X, self._basis))
            identified = self._findings[-1].status != "problem"
            self._parameter_space()
            if "parameter_space" in self._values:
                self._single_peak()
            if identified and "parameter_space" in self._values:
                self._assume()
                self._support()
                self._exact_bias()
                self._wald_coverage(executor, progress)
            else:
                need = "the parameter space" if identified else "λ to be identified"
                self._skip("Bias", f"The support, the bias and Wald's coverage need {need}.")
        return Diagnosis(
            model=self._request.model,
            n=W.n,
            links=int(W.operator.neighbour_counts.sum()),
            islands=W.islands,
            components=W.operator.component_count,
            connectivity=W.operator.connectivity,
            findings=tuple(self._findings),
            identified=identified,
            **self._values,
        )

    def affords_law(self, points: int) -> bool:
        """Whether this many values of the exact cdf are within the allowance."""
        return self._affords(self._costs.law(points, sparse=self._law_is_sparse))

    def _affords(self, cost: float) -> bool:
        return self._request.thorough or cost <= ALLOWANCE

    @cached_property
    def _law_is_sparse(self) -> bool:
        return Model(self.W, 0.0, self._X, None).is_sparse

    @cached_property
    def _is_invariant(self) -> bool:
        return graph.maps_into_itself(self.W, self._basis)

    def _skip(self, topic: str, reason: str) -> None:
        self._findings.append(Finding(topic, "skipped", reason))

    @contextmanager
    def _step(self, topic: str) -> Iterator[None]:
        try:
            yield
        except WorkerError:
            raise
        except ExactSarError as error:
            self._skip(topic, str(error))

    def _parameter_space(self) -> None:
        if not self._affords(self._costs.parameter_space):
            reach = 1 / self.W.operator.size("minmax")
            inner = wording.interval((-reach, reach))
            self._skip("Parameter space", f"It holds {inner}. Finding its ends {_TOO_SLOW}")
            return
        with self._step("Parameter space"):
            self._values["parameter_space"] = self.W.operator.parameter_space
            self._findings.append(wording.parameter_space(self.W.operator.parameter_space))
        if self._request.lam is not None and "parameter_space" in self._values:
            checks.inside("lam", self._request.lam, self.W.operator.parameter_space)

    def _single_peak(self) -> None:
        W, space = self.W, self.W.operator.parameter_space
        if not self._is_lag:
            text = "No condition is known for the error model. The fit compares all its peaks."
            self._findings.append(Finding("Single peak", "note", text))
            return
        with self._step("Single peak"):
            if not isinstance(W, BlockLinks) and W.operator.symmetrizer is not None:
                start = space[0]
            elif not W.operator.is_sparse or self._affords(self._costs.spectrum):
                start = W.operator.spectrum.single_peak_from
            elif self._affords(self._costs.sparse_peak_search):
                start = W.operator.determinant.single_peak_from(-math.inf)
                # That search stops just short of the lower end, so it can only find a failure.
                if start == space[0] or W.operator.determinant.line.to_t(start) < -6.99:
                    self._findings.append(wording.single_peak_nearly(start))
                    return
            else:
                self._skip("Single peak", f"W may have complex eigenvalues. The check {_TOO_SLOW}")
                return
            self._values["single_peaked"] = bool(start == space[0])
            self._findings.append(wording.single_peak(start, space))

    def _assume(self) -> None:
        """Settle the true λ, β and σ at which the bias and the coverage are found."""
        asked, high = self._request, self.W.operator.parameter_space[1]
        lam = 0.5 * high if math.isfinite(high) else 0.0
        values: dict[str, Any] = {"lam": lam, "beta": np.zeros(self._X.shape[1]), "sigma": 1.0}
        given = {name: value for name in values if (value := getattr(asked, name)) is not None}
        estimates = self._estimates() if self._has_outcome and len(given) < 3 else {}
        self.truth = {"X": self._X} | values | estimates | given
        self._values["lam"] = self.truth["lam"]
        matters = self._is_lag and not self._is_invariant
        self._findings.append(wording.assumed(self.truth, set(given), bool(estimates), matters))

    def _estimates(self) -> dict[str, Any]:
        # Reading the data took as long as the passes over them that a fit of groups makes.
        if not (isinstance(self.W, BlockLinks) or self._affords(self._costs.first_fit)):
            self._skip("Estimate", f"Fitting the data {_TOO_SLOW}")
            return {}
        try:
            fit = Fitted(self._design, Options(self._kind)).estimate
        except (ConvergenceError, InputError, NotIdentifiedError, PrecisionError) as error:
            self._findings.append(Finding("Estimate", "problem", str(error)))
            return {}
        return {"lam": float(fit.lam[0]), "beta": fit.beta, "sigma": math.sqrt(fit.sigma2)}

    def _law(self) -> EstimatorLaw:
        unneeded: dict[str, Any] = (
            {"beta": None} if self._is_invariant and self.W.operator.rounding else {}
        )
        return mle_distribution(self.W, **(self.truth | unneeded))

    def _support(self) -> None:
        space = self.W.operator.parameter_space
        # The two models are one where W keeps the span of X.
        if not self._is_lag and not self._is_invariant:
            return
        with self._step("Support"):
            if not self._is_invariant:
                support = space
            elif self._affords(self._costs.law(2 * MEDIAN_POINTS, sparse=False)):
                support = self._law().support()
            else:
                self._skip("Support", f"Finding the values that the estimate can take {_TOO_SLOW}")
                return
            self._values["support"] = support
            self._findings.append(wording.support(support, space, self.truth["lam"]))

    def _exact_bias(self) -> None:
        if not self._is_lag and not self._is_invariant:
            self._skip("Exact bias", "The estimate has no exact law in the error model.")
            return
        if not self.affords_law(1):
            self._skip("Exact bias", f"The exact law {_TOO_SLOW}")
            return
        lam, found, lacking = self.truth["lam"], self._values, ""
        with self._step("Exact bias"):
            law = self._law()
            found["probability_below"], self.law = float(law.cdf(lam)), law
            if self.affords_law(MEDIAN_POINTS):
                with suppress(NotSinglePeakedError):
                    found["median_bias"] = float(law.median()) - lam
            if not self.affords_law(MEAN_POINTS):
                lacking = f"Its exact mean {_TOO_SLOW}"
            else:
                try:
                    found["bias"] = float(law.mean()) - lam
                except NotSinglePeakedError:
                    lacking = "Its mean has no exact value, as it can fall among several peaks."
                except (InputError, PrecisionError) as error:
                    lacking = str(error)
            self._findings.append(wording.exact_bias(found, lacking))

    def _wald_coverage(self, executor: Executor | None, progress: bool | None) -> None:
        asked, costs, draws = self._request, self._costs, self._request.draws
        if draws is None:
            affordable = (d for d in _DRAWS if self._affords(costs.first_fit + d * costs.fit))
            draws = next(affordable, None)
        if not draws:
            reason = f"A simulation {_TOO_SLOW}" if draws is None else "No draws were asked for."
            self._skip("Wald's interval", reason)
            return
        with self._step("Wald's interval"):
            study = coverage_study(
                self.W,
                **self.truth,
                model=self._kind,
                draws=draws,
                level=asked.level,
                exact=None,
                seed=asked.rng,
                executor=executor,
                progress=progress,
            )
            rate, error = study.wald.rate, study.wald.standard_error
            self._values.update(study=study, wald_coverage=rate, wald_coverage_se=error)
            self._findings.append(wording.wald(study, with_bias="bias" not in self._values))
