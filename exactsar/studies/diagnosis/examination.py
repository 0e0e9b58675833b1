"""The steps of a diagnosis. Each leaves its numbers and one finding, whatever goes wrong in it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import cast, get_args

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
from exactsar.base.types import ArrayLike, Real, Seed
from exactsar.design.design import Design
from exactsar.estimation import regressors
from exactsar.estimation.effects.spaces import Space
from exactsar.estimation.models import WITH_ONE_LAM, ModelName, model_named, on_given_regressors
from exactsar.inference.power.planning import UnreachablePowerError, detectable
from exactsar.laws.exact_engine import PEAK_DRAWS, draws_with_several_peaks
from exactsar.laws.factory import mle_distribution
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.process import LawArguments, LawEstimator, LawKind, Process
from exactsar.results.fitted import Fitted
from exactsar.results.options import Options
from exactsar.studies.coverage import coverage_study
from exactsar.studies.diagnosis import graph, wording
from exactsar.studies.diagnosis.costs import (
    ALLOWANCE,
    MEAN_POINTS,
    MEDIAN_POINTS,
    POWER_POINTS,
    Costs,
)
from exactsar.studies.diagnosis.findings import Diagnosis, Finding
from exactsar.studies.diagnosis.wording import Truth
from exactsar.studies.setting import read_draws, read_sigma
from exactsar.weights.block_links import BlockLinks

# The most of these that the allowance covers are drawn.
_DRAWS = (1000, 500, 200)
# Those of a simulated power, of which about a tenth are tested exactly.
_POWER_DRAWS = 400
# On the determinant's line, the sparse search for several peaks goes no further left than this.
_END_OF_SEARCH = -6.99
_TOO_SLOW = "would take more than a few seconds at this size. Ask with thorough=True (--thorough)."


class Request:
    """The arguments of `diagnose` by those names, checked."""

    def __init__(
        self,
        model: ModelName,
        lam: Real | None,
        beta: ArrayLike | None,
        sigma: Real | None,
        level: Real,
        draws: Real | None,
        thorough: bool,
        seed: Seed,
        estimator: LawEstimator = "ml",
    ) -> None:
        self.estimator = checks.choice("estimator", estimator, get_args(LawEstimator))
        self.model, self.beta, self.thorough = model_named(model, WITH_ONE_LAM), beta, thorough
        self.lam = None if lam is None else checks.number("lam", lam)
        self.sigma = None if sigma is None else read_sigma(sigma)
        self.level, self.rng = checks.probability("level", level), generator(seed)
        self.draws = None
        if draws is not None:
            self.draws = checks.whole_number("draws", draws, 0) and read_draws(draws)


class Examination:
    """One diagnosis. After `run`, `truth` has the values assumed, and `law` any law at them."""

    def __init__(self, design: Design, has_outcome: bool, request: Request) -> None:
        self.W, self._has_outcome, self._request = design.weights[0], has_outcome, request
        operators, lagged = [self.W.operator], Options(request.model.name).lagged
        chosen = regressors.choose(design.X, design.names, lagged, Space(operators))
        self._X = chosen.matrix(design.X, operators)
        # The Durbin model is the lag model with more regressors.
        self._design = replace(design, X=self._X, names=chosen.names)
        self._model = on_given_regressors(request.model)
        self._is_lag = self._model.lags_outcome
        # The keywords that say whose law it is.
        self.kind = LawKind(model="lag" if self._is_lag else "error", estimator=request.estimator)
        k = self._X.shape[1]
        checks.enough_units(self.W.n, k)
        self._basis = checks.column_basis(self._X, chosen.names)[0] if k else self._X
        if request.beta is not None:
            checks.coefficients("beta", request.beta, k)
        self._costs = Costs(self.W, k)
        self._findings: list[Finding] = []
        self.truth: Truth = {"X": self._X, "lam": 0.0, "beta": np.zeros(k), "sigma": 1.0}
        self.law: EstimatorLaw | None = None

    def run(self, executor: Executor | None, progress: bool | None) -> Diagnosis:
        W = self.W
        with quietly():
            steps = graph.links, graph.islands, graph.components, graph.connectivity
            self._findings += [step(W) for step in steps]
            self._findings.append(graph.existence(W, self._X, self._basis))
            identified = self._findings[-1].status != "problem"
            self._found = Diagnosis(
                model=self._request.model.name,
                n=W.n,
                links=int(W.operator.neighbour_counts.sum()),
                islands=W.islands,
                components=W.operator.component_count,
                connectivity=W.operator.connectivity,
                findings=(),
                identified=identified,
                estimator=self._request.estimator,
            )
            self._parameter_space()
            if self._found.parameter_space:
                self._single_peak()
            if identified and self._found.parameter_space:
                self._assume()
                self._support()
                self._detectable()
                self._exact_bias()
                self._wald_coverage(executor, progress)
            else:
                need = "the parameter space" if identified else "λ to be identified"
                self._skip("Bias", f"The support, the bias and Wald's coverage need {need}.")
        return replace(self._found, findings=tuple(self._findings))

    def affords_law(self, points: int) -> bool:
        """Whether this many values of the exact cdf are within the allowance."""
        return self._affords(self._costs.law(points, sparse=self._law_is_sparse))

    def _affords(self, cost: float) -> bool:
        return self._request.thorough or cost <= ALLOWANCE

    @cached_property
    def _law_is_sparse(self) -> bool:
        return self._process.is_sparse

    @cached_property
    def _process(self) -> Process:
        """The design at λ = 0 and β = 0."""
        return Process.of(self.W, 0, self._X, np.zeros(self._X.shape[1]), **self.kind)

    @cached_property
    def _is_invariant(self) -> bool:
        return self.W.operator.keeps_span(self._basis)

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
            self._found = replace(self._found, parameter_space=self.W.operator.parameter_space)
            self._findings.append(wording.parameter_space(self.W.operator.parameter_space))
        if self._request.lam is not None and self._found.parameter_space:
            checks.inside("lam", self._request.lam, self.W.operator.parameter_space)

    def _single_peak(self) -> None:
        W, space = self.W, self.W.operator.parameter_space
        if not self._is_lag:
            text = "No condition is known for the error model. The fit compares all its peaks."
            self._findings.append(Finding("Single peak", "note", text))
            return
        with self._step("Single peak"):
            if self._process.centre.rank:
                if not self._affords(self._costs.law(MEDIAN_POINTS, sparse=False)):
                    self._skip("Single peak", f"For the centred score, the check {_TOO_SLOW}")
                    return
                centred = self._process.form.spectrum
                start, space = centred.single_peak_from, centred.parameter_space
            elif not isinstance(W, BlockLinks) and W.operator.symmetrizer is not None:
                start = space[0]
            elif not W.operator.is_sparse or self._affords(self._costs.spectrum):
                start = W.operator.spectrum.single_peak_from
            elif self._affords(self._costs.sparse_peak_search):
                start = W.operator.determinant.single_peak_from(-math.inf)
                # That search stops just short of the lower end, so it can only find a failure.
                if start == space[0] or W.operator.determinant.line.to_t(start) < _END_OF_SEARCH:
                    self._findings.append(wording.single_peak_nearly(start))
                    return
            else:
                self._skip("Single peak", f"W may have complex eigenvalues. The check {_TOO_SLOW}")
                return
            self._found = replace(self._found, single_peaked=bool(start == space[0]))
            self._findings.append(wording.single_peak(start, space))

    def _assume(self) -> None:
        """Settle the true λ, β and σ at which the bias and the coverage are found."""
        asked, high = self._request, self.W.operator.parameter_space[1]
        self.truth["lam"] = 0.5 * high if math.isfinite(high) else 0.0
        values = {"lam": asked.lam, "beta": asked.beta, "sigma": asked.sigma}
        given = cast(Truth, {name: value for name, value in values.items() if value is not None})
        estimates = self._estimates() if self._has_outcome and len(given) < len(values) else {}
        self.truth |= estimates | given
        self._found = replace(self._found, lam=self.truth["lam"])
        matters = self._is_lag and not self._is_invariant
        self._findings.append(wording.assumed(self.truth, set(given), bool(estimates), matters))

    def _estimates(self) -> Truth:
        # Reading the data took as long as the passes over them that a fit of groups makes.
        if not (isinstance(self.W, BlockLinks) or self._affords(self._costs.first_fit)):
            self._skip("Estimate", f"Fitting the data {_TOO_SLOW}")
            return {}
        options = Options(self._model.name, estimator=self._request.estimator)
        try:
            fit = Fitted(self._design, options).estimate
        except (ConvergenceError, InputError, NotIdentifiedError, PrecisionError) as error:
            self._findings.append(Finding("Estimate", "problem", str(error)))
            return {}
        estimates: Truth = {"beta": fit.beta, "sigma": math.sqrt(fit.sigma2)}
        lam, (low, high) = float(fit.lam[0]), self.W.operator.parameter_space
        if low < lam < high:
            return estimates | {"lam": lam}
        text = (
            f"The estimate {lam:.6g} is outside the parameter space, so cannot be the true value."
        )
        self._findings.append(Finding("Estimate", "caution", f"{text} Give lam (--lam)."))
        return {}

    @cached_property
    def _law(self) -> EstimatorLaw:
        arguments = LawArguments(X=self._X, sigma=self.truth["sigma"], **self.kind)
        # Rounded weights keep the span only nearly, and β would make the law feel that.
        if not (self._is_invariant and self.W.operator.rounding):
            arguments["beta"] = self.truth["beta"]
        return mle_distribution(self.W, self.truth["lam"], **arguments)

    def _support(self) -> None:
        space = self.W.operator.parameter_space
        with self._step("Support"):
            if self._is_lag and not (self._is_invariant or self._process.adjusted):
                support = space
            elif self._affords(self._costs.law(2 * MEDIAN_POINTS, sparse=False)):
                support = self._law.support()
            else:
                self._skip("Support", f"Finding the values that the estimate can take {_TOO_SLOW}")
                return
            self._found = replace(self._found, support=support)
            self._findings.append(wording.support(support, space, self.truth["lam"]))

    def _exact_bias(self) -> None:
        # The error model's law starts from a search for its support.
        if not self.affords_law(2 * MEDIAN_POINTS if self._process.assumes_one_peak else 1):
            self._skip("Exact bias", f"The exact law {_TOO_SLOW}")
            return
        lam, lacking = self.truth["lam"], ""
        with self._step("Exact bias"):
            law = self._law
            below, self.law = float(law.cdf(lam)), law
            self._found = replace(self._found, probability_below=below)
            if self.affords_law(MEDIAN_POINTS):
                with suppress(NotSinglePeakedError):
                    self._found = replace(self._found, median_bias=float(law.median()) - lam)
            if not self.affords_law(MEAN_POINTS):
                lacking = f"Its exact mean {_TOO_SLOW}"
            else:
                try:
                    self._found = replace(self._found, bias=float(law.mean()) - lam)
                except NotSinglePeakedError:
                    lacking = "Its mean has no exact value, as it can fall among several peaks."
                except (InputError, PrecisionError) as error:
                    lacking = str(error)
            found = wording.exact_bias(below, self._found, lacking)
            if law.process.assumes_one_peak:
                found = wording.assuming_one_peak(
                    found, draws_with_several_peaks(law.process), PEAK_DRAWS
                )
            self._findings.append(found)

    def _detectable(self) -> None:
        is_simulated = self._is_lag and not self._is_invariant
        points = POWER_POINTS * (_POWER_DRAWS // 10 if is_simulated else 1)
        is_sparse = self._is_lag and self._is_invariant and self._law_is_sparse
        if not self._affords(self._costs.law(points, sparse=is_sparse)):
            self._skip("Power", f"Finding the least λ that the exact test detects {_TOO_SLOW}")
            return
        truth = self.truth
        beta = truth["beta"] if is_simulated else None
        with self._step("Power"):
            try:
                lam = detectable(
                    self.W,
                    X=self._X,
                    beta=beta,
                    sigma=truth["sigma"],
                    draws=_POWER_DRAWS,
                    **self.kind,
                )
            except UnreachablePowerError as error:
                self._findings.append(wording.undetectable(error.lam, error.power))
                return
            found = replace(self._found, detectable=float(lam), detectable_se=lam.standard_error)
            self._found = found
            self._findings.append(wording.detectable(float(lam), lam.standard_error))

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
                model=cast(ModelName, self._model.name),
                estimator=asked.estimator,
                draws=draws,
                level=asked.level,
                exact=None,
                seed=asked.rng,
                executor=executor,
                progress=progress,
            )
            rate, error = study.wald.rate, study.wald.standard_error
            self._found = replace(
                self._found, study=study, wald_coverage=rate, wald_coverage_se=error
            )
            self._findings.append(wording.wald(study, with_bias=self._found.bias is None))
