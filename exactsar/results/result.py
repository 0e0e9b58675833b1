"""The result of a fit, as users see it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.cautions import Caution
from exactsar.base.errors import InputError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.design.columns import DataLike
from exactsar.design.design import Design
from exactsar.estimation.search.single import Maximum
from exactsar.inference.exact import ExactTest, Interval
from exactsar.inference.tests.sign_flip import FLIPS, RobustTest
from exactsar.io.records import json_text
from exactsar.io.render import Csv, Html, Latex, Text
from exactsar.results import abilities, dependence_tests, nested, variances
from exactsar.results.checks import cautions_of
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import By, Intervals, Method
from exactsar.results.nested import ChiSquareTest
from exactsar.results.options import Options
from exactsar.results.prediction import Predictor, at_new_units
from exactsar.results.reports.interval_report import IntervalReport
from exactsar.results.reports.summary import Report, unrounded_estimates
from exactsar.weights.foreign import WeightsLike
from exactsar.weights.panel_links import PanelLinks
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    from exactsar.inference.proved import ProvedInference

_JSON_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A fitted model, from `fit` or `fit_arrays`. It is immutable and can be pickled.

    Series and frames by unit are labelled and ordered as the data's rows were.
    """

    _fit: Fitted

    @property
    def model(self) -> str:
        """The name of the model that was fitted, such as "lag"."""
        return self._fit.options.model

    @property
    def n(self) -> int:
        """The number of units, or in a panel of rows."""
        return len(self._fit.design.y)

    @property
    def weights(self) -> Weights | list[Weights]:
        """The weights as used, after any dropped units; a list if a list was given.

        In a panel they are those of a period in which no unit is absent.
        """
        design = self._fit.design
        used = [as_public(W.units if isinstance(W, PanelLinks) else W) for W in design.weights]
        return used if design.several else used[0]

    @property
    def lam(self) -> float | Array:
        """The estimate of λ: an array if the weights were a list, and zero if there is none."""
        return self._lam_part(self._fit.values, 0.0)

    @property
    def lam_se(self) -> float | Array:
        """The large-sample standard error of `lam`; NaN if the model has none."""
        return self._lam_part(self._fit.errors, math.nan)

    @property
    def lam_error(self) -> float:
        """In the SARAR and general models, the estimate of the errors' parameter."""
        return self._named("lam_error", self._fit.values)

    @property
    def lam_error_se(self) -> float:
        """The large-sample standard error of `lam_error`."""
        return self._named("lam_error", self._fit.errors)

    def _named(self, name: str, values: Array) -> float:
        fit = self._fit
        if name not in fit.places:
            raise AttributeError(f"The {fit.model.title} has no {name}. Use lam and lam_se.")
        return float(values[fit.places[name]])

    def _lam_part(self, values: Array, absent: float) -> float | Array:
        fit = self._fit
        if fit.design.several:
            return fit.lams_of(values) if fit.order else np.full(len(fit.weights), absent)
        return self._named("lam", values) if fit.order else absent

    @property
    def _further(self) -> list[str]:
        """The parameters that have an attribute of their own, besides `lam`."""
        return [] if self._fit.design.several else [n for n in self._fit.places if n != "lam"]

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """The reasons to doubt this fit, each with a way out. Its warnings are among them.

        Examples
        --------
        >>> import exactsar as es
        >>> es.fit("CRIME ~ INC", *es.datasets.columbus(), model="ols").cautions
        ()
        """
        return tuple(caution.message for caution in cautions_of(self._fit))

    @property
    def on_bound(self) -> bool:
        """Whether `bounds` stopped the search, in which case standard errors mean nothing."""
        return self._fit.maximum.on_bound

    @property
    def params(self) -> pd.Series:
        """The coefficients of X's columns, then of the lagged ones."""
        fit = self._fit
        return pd.Series(fit.values[: fit.k], fit.labels[: fit.k], name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The large-sample standard errors of `params`."""
        fit = self._fit
        return pd.Series(fit.errors[: fit.k], fit.labels[: fit.k], name="std_error", copy=True)

    @property
    def sigma2(self) -> float:
        """The estimate of σ²: the sum of squares over n, less the dimension of absorbed effects."""
        return self._fit.estimate.sigma2

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood at the estimate."""
        return self._fit.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting β, λ and σ²."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with n less the dimension of absorbed effects."""
        return self._fit.bic

    @property
    def covariance(self) -> pd.DataFrame:
        """The large-sample covariance of (β, λ, σ²), of the kind that `cov` asked for."""
        fit = self._fit
        return pd.DataFrame(fit.covariance, fit.labels, fit.labels, copy=True)

    @property
    def information(self) -> pd.DataFrame:
        """The expected information for (β, λ, σ²) under normal errors, not divided by n."""
        fit = self._fit
        return pd.DataFrame(fit.estimate.information.matrix, fit.labels, fit.labels, copy=True)

    @property
    def residuals(self) -> pd.Series:
        """The estimated errors ε."""
        return self._fit.by_row(self._fit.residuals, "residual")

    def predict(
        self,
        new_data: DataLike | ArrayLike | None = None,
        weights: WeightsLike | Sequence[WeightsLike] | None = None,
        *,
        predictor: Predictor | None = None,
        std_errors: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The expected outcome from the reduced form, for these or for new regressors.

        With `weights` that cover the fitted units and those of `new_data`, it is the prediction at
        the new ones. The `predictor` "best", which is the default, uses the observed outcomes, and
        "trend" does not. `std_errors` gives a frame of "prediction" and "std_error".
        """
        fit = self._fit
        if weights is not None:
            return at_new_units(fit, new_data, weights, predictor or "best", with_errors=std_errors)
        if std_errors or predictor not in (None, "trend"):
            raise InputError(
                "predictor= and std_errors= are for new units. Give weights= that cover the old "
                "units and the new, or leave them out."
            )
        return fit.by_row(fit.prediction(new_data), fit.design.outcome)

    def profile_loglik(self, lam: ArrayLike) -> float | Array:
        """The log-likelihood at its greatest over β and σ², for each λ given.

        With several matrices, the last axis of `lam` has one value for each.
        """
        return self._fit.profile_loglik(checks.finite("lam", lam))[()]

    def exact_interval(
        self, level: Real = 0.95, *, seed: int = 0, digits: int | None = None
    ) -> Interval:
        """The equal-tailed interval for λ that holds at any sample size.

        It is exact for Gaussian errors and their scale mixtures, and ignores `bounds`. `seed`
        matters only in the rare case that the result's `method` is "simulation". With `digits`,
        the ends are mpmath numbers with every digit proved.
        """
        if digits is not None:
            return self._proved(digits).interval(level, digits)
        return self._fit.exact.interval(level, seed)

    def exact_test(
        self,
        lam0: float | Sequence[float] = 0.0,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        *,
        seed: int = 0,
        digits: int | None = None,
    ) -> ExactTest:
        """The exact test of λ = lam0 against "two-sided", "greater" or "less".

        For several matrices or "sarar", `lam0` has a value for each λ, and the test is simulated.
        """
        self._fit.abilities.require(abilities.EXACT_TEST)
        if digits is not None and self._fit.order > 1:
            raise InputError("The joint test of several λs is simulated. Leave out digits=.")
        if digits is not None:
            return self._proved(digits).test(lam0, alternative, digits)
        test = self._fit.exact_test(lam0, alternative, seed)
        if self._fit.order > 1 or not self._fit.exact.is_delicate(test.lam0):
            return test
        from exactsar.results.with_digits import guarded_test

        return guarded_test(self._fit, test)

    def median_unbiased(self, *, seed: int = 0, digits: int | None = None) -> float:
        """The estimate that falls above λ as often as below. It may be an end of the space."""
        if digits is not None:
            return cast("float", self._proved(digits).median_unbiased(digits))
        return self._fit.exact.median_unbiased(seed)

    def _proved(self, digits: int) -> ProvedInference:
        from exactsar.results.with_digits import inference_for

        return inference_for(self._fit, digits)

    def robust_interval(
        self, level: float = 0.95, seed: int = 0, *, draws: int = FLIPS
    ) -> Interval:
        """The sign-flip interval for λ, which allows independent errors of unequal variances.

        It is approximate, the same whatever the `estimator`, and ignores `bounds`. Its
        `standard_error` is the simulation error of its ends. It covers up to 5,000 rows.
        """
        self._fit.abilities.require(abilities.SIGN_FLIP)
        return variances.robust_interval(self._fit, level, draws, seed)

    def robust_test(
        self,
        lam0: float = 0.0,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        seed: int = 0,
        *,
        draws: int = FLIPS,
    ) -> RobustTest:
        """The sign-flip test of λ = lam0. It is `exact` only with no regressors or effects."""
        self._fit.abilities.require(abilities.SIGN_FLIP)
        return variances.robust_test(self._fit, lam0, alternative, draws, seed)

    def variance_test(self) -> ChiSquareTest:
        """Whether the errors' variances move with the regressors or the number of neighbours.

        It is Breusch and Pagan's test, studentised. With `variances`, it tests those given.
        """
        self._fit.abilities.require(abilities.VARIANCE_TEST)
        return variances.variance_test(self._fit)

    def lm_tests(
        self, *, exact: bool = True, draws: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """The five Lagrange multiplier tests for spatial dependence in a least-squares fit.

        `pvalue` is from the χ² law, and `exact_pvalue` holds at any size. Where it is `simulated`,
        it counts 9,999 `draws`, or 999 beyond 2,000 rows. exact=False leaves it NaN, to save time.
        """
        return dependence_tests.lm_tests(self._fit, exact=exact, draws=draws, seed=seed)

    def wald_interval(self, level: float = 0.95) -> Interval:
        """The usual large-sample interval for λ."""
        return self._fit.wald_interval(level)

    def lr_test(self, other: FitResult | None = None) -> ChiSquareTest:
        """The likelihood-ratio test between this fit and a nested one, or else of λ = 0."""
        if other is None:
            return nested.against_no_dependence(self._fit)
        if not isinstance(other, FitResult):
            raise InputError(f"lr_test compares two results of fit(), not {type(other).__name__}.")
        return nested.likelihood_ratio(self._fit, other._fit)

    def wald_test(
        self, restrictions: Sequence[str] | ArrayLike, value: ArrayLike = 0
    ) -> ChiSquareTest:
        """The Wald test that the named parameters equal `value`, or that R·(β, λ, σ²) does.

        The names are those of `covariance`, such as ["lag.INC", "lag.HOVAL"] or "lam".
        """
        return nested.wald(self._fit, restrictions, value)

    def common_factor_test(self, method: Literal["lr", "wald"] = "lr") -> ChiSquareTest:
        """Whether a Durbin model reduces to the error model, γ = −λβ, by "lr" or "wald"."""
        return nested.common_factor(self._fit, method)

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._fit)

    def intervals(self, level: float = 0.95, method: Method = "calibrated") -> pd.DataFrame:
        """Each coefficient's estimate, interval (low, high) and two-sided p-value for zero.

        "calibrated" averages Student's law over what the exact test says of λ. It is approximate,
        and close to its level in small samples. "guaranteed" covers at least the level, at any
        size. Both assume what `exact_interval` does, and with no λ both are Student's. "wald"
        holds in large samples. An unbounded end is infinite, and `attrs["notes"]` says why.
        """
        return self._intervals.of_coefficients(level, method)

    def impact_intervals(
        self, level: float = 0.95, method: Method = "calibrated", *, by: By = "column"
    ) -> pd.DataFrame:
        """`intervals` for `impacts`, in rows (regressor, "direct" | "indirect" | "total")."""
        return self._intervals.of_impacts(level, method, by)

    def impacts(self, *, by: By = "column") -> pd.DataFrame:
        """Each regressor's average direct, indirect and total impact, with standard errors.

        With by="variable" the rows are the formula's variables: average derivatives through
        squares, logarithms and interactions, and for a factor contrasts with its first level.
        """
        return self._intervals.impact_errors(by)

    def impact_matrix(self, regressor: str) -> pd.DataFrame:
        """The change in each row's expected outcome as the column's regressor rises by one."""
        return self._square(self._fit.network.matrix(self._fit.slopes(regressor)))

    def unit_impacts(self, regressor: str) -> pd.DataFrame:
        """For each unit, the impact matrix's diagonal, row sum and column sum.

        The columns are "direct", "feedback" (direct less β), "received" and "emitted".
        """
        slopes = self._fit.slopes(regressor)
        own, received, emitted = self._fit.network.by_unit(slopes)
        values = np.column_stack([own, own - slopes[0], received, emitted])
        return self._fit.by_row(values, ["direct", "feedback", "received", "emitted"])

    def diffusion(
        self, shock: ArrayLike | Mapping[Hashable, float] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The change in every outcome after a shock to the errors.

        `shock` has a value for each row, or is a dict or Series by row label with the others
        zero. Without it the result is a matrix, with a column for a unit shock to each row.
        """
        fit = self._fit
        if shock is None:
            return self._square(fit.spread_shocks())
        return fit.by_row(fit.spread_shocks(fit.by_unit("shock", shock)), "change")

    def _square(self, matrix: Array) -> pd.DataFrame:
        order = np.argsort(self._fit.design.rows, kind="stable")
        return self._fit.by_row(matrix[:, order], self._fit.design.index[order])

    def _report(self, level: float, method: Method | None, by: By) -> Report:
        return Report(self._fit, level, IntervalReport(self._intervals, level, method, by))

    def summary(
        self, level: float = 0.95, *, method: Method | None = None, by: By = "column"
    ) -> str:
        """The estimates, intervals for λ, the coefficients and the impacts, and what is assumed.

        `method` shows one of the methods of `intervals` and not all. `by` is as for `impacts`.
        """
        return Text.document(self._report(level, method, by).document())

    def to_frame(self) -> pd.DataFrame:
        """The estimates of β and λ, with large-sample standard errors, z and p-values."""
        return self._fit.z_tests()

    def to_dict(
        self, level: float = 0.95, *, method: Method | None = None, by: By = "column"
    ) -> dict[str, object]:
        """The results as plain numbers and text. "exact" is None unless there is one λ."""
        report = self._report(level, method, by)
        further = [name + suffix for name in self._further for suffix in ("", "_se")]
        return {
            "version": _JSON_VERSION,
            "n": self.n,
            "model": self.model,
            "lam": np.asarray(self.lam).tolist(),
            "lam_se": np.asarray(self.lam_se).tolist(),
            **{name: getattr(self, name) for name in further},
            "on_bound": self.on_bound,
            "params": self.params.to_dict(),
            "std_errors": self.std_errors.to_dict(),
            "sigma2": self.sigma2,
            "loglik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "exact": report.exact_record(),
            **report.variances.records(),
            **report.dependence_records(),
            **report.intervals.records(),
            "cautions": [vars(caution).copy() for caution in report.cautions],
            "notes": report.document().notes,
        }

    def to_json(
        self, level: float = 0.95, *, method: Method | None = None, by: By = "column"
    ) -> str:
        """`to_dict` as JSON, in which an unbounded end or an absent error is null."""
        return json_text(self.to_dict(level, method=method, by=by))

    def to_csv(
        self,
        level: float | None = None,
        *,
        method: Method | None = None,
        by: By | None = None,
    ) -> str:
        """`to_frame` as CSV text, in which no name can pass for a spreadsheet formula.

        Given a level or another argument of `summary`, it has a row for each of that summary's
        intervals for coefficients and impacts instead.
        """
        if (level, method, by) != (None, None, None):
            report = self._report(0.95 if level is None else level, method, by or "column")
            return str(Csv(report.intervals.unrounded()))
        return str(Csv(unrounded_estimates(self._fit)))

    def to_latex(
        self, level: float = 0.95, *, method: Method | None = None, by: By = "column"
    ) -> str:
        """`summary` as a LaTeX table that needs no packages."""
        return Latex.document(self._report(level, method, by).document())

    def _repr_html_(self) -> str:
        return Html.document(self._report(0.95, None, "column").document())

    def __repr__(self) -> str:
        lam = f", λ = {np.round(self.lam, 6)}" if self._fit.order else ""
        lam += "".join(f", {n.replace('lam', 'λ')} = {getattr(self, n):.6f}" for n in self._further)
        flag = " (on a bound)" if self.on_bound else ""
        return f"<FitResult: {self.model} model, n = {self.n:,}{lam}{flag}>"

    def __reduce__(self) -> Call:
        fit = self._fit
        inputs = {"design": fit.design, "options": fit.options, "maximum": fit.maximum}
        return stored("fit", **inputs, warned=list(map(astuple, fit.warned)))


def fitted_of(result: FitResult) -> Fitted:
    """The work behind a result, for the rest of the package."""
    return result._fit


def restore_fit(
    design: Design, options: Options, maximum: Maximum, warned: Sequence[tuple[str, str]] = ()
) -> FitResult:
    fit = Fitted(design, options, maximum)
    fit.warned = tuple(Caution(*pair) for pair in warned)
    return FitResult(fit)
