"""Intervals and tests for the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self, cast

import pandas as pd

from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.base.types import ArrayLike, Real
from exactsar.inference.draws.engine import DrawMethod
from exactsar.inference.exact import ExactTest, Interval
from exactsar.inference.tests.sign_flip import FLIPS, RobustTest
from exactsar.results import abilities, instrumented, nested, variances
from exactsar.results.faces.face import Face, falling_back
from exactsar.results.intervals import USUAL, LamMethod, Method
from exactsar.results.nested import ChiSquareTest

if TYPE_CHECKING:
    from exactsar.inference.proved import ProvedInference


@documented
class Inference(Face):
    @falling_back
    def exact_interval(
        self, level: Real = 0.95, *, seed: int = 0, digits: int | None = None
    ) -> Interval:
        """The equal-tailed interval for λ that holds at any sample size.

        It is exact for Gaussian errors and their scale mixtures, and ignores `bounds`.

        Parameters
        ----------
        level
        seed : int
            It matters only in the rare case that the result's `method` is "simulation".
        digits

        Returns
        -------
        Interval
            It unpacks as (low, high). Its `note` says if anything about it is unusual.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> [round(end, 4) for end in result.exact_interval(0.9)]
        [0.2303, 0.6664]
        """
        if digits is not None:
            return self._proved(digits).interval(level, digits)
        return self._fit.exact.interval(level, seed)

    @falling_back
    def exact_test(
        self,
        lam0: float | Sequence[float] | Mapping[str, float] = 0.0,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        *,
        seed: int = 0,
        digits: int | None = None,
    ) -> ExactTest:
        """The exact test of λ = lam0.

        Parameters
        ----------
        lam0 : float, sequence of float or dict
            The null value. For several matrices or "sarar" it has a value for each λ, and the test
            is simulated. In a fit by moments it has the λs and then the endogenous regressors'
            coefficients, or is a dict of them by name, and the test is Anderson and Rubin's.
        alternative
        seed : int
            It matters only if the result's `method` is "simulation".
        digits

        Returns
        -------
        ExactTest
            With the `statistic` and the `pvalue`.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> print(f"{result.exact_test(0.2, 'greater').pvalue:.4f}")
        0.0313
        """
        if self._fit.abilities.allow(abilities.INSTRUMENT_TESTS):
            return instrumented.exact_test(self._fit, lam0, alternative, digits)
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

    @falling_back
    def median_unbiased(self, *, seed: int = 0, digits: int | None = None) -> float:
        """The estimate that falls above λ as often as below.

        Parameters
        ----------
        seed : int
            It matters only in the rare case that `exact_interval` is simulated.
        digits

        Returns
        -------
        float
            It may be an end of the parameter space.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> print(f"{result.lam:.4f} {result.median_unbiased():.4f}")
        0.4039 0.4510
        """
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

        It is approximate, the same whatever the `estimator`, and ignores `bounds`. Past 5,000 rows
        it is the interval of `lam_intervals(method="robust")`, and its `method` is "draws".

        Parameters
        ----------
        level
        seed
        draws : int
            How many sets of random signs to use.

        Returns
        -------
        Interval
            Its `standard_error` is the simulation error of its ends.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> [round(end, 1) for end in result.robust_interval(draws=999)]
        [0.2, 0.7]
        """
        self._fit.abilities.require(abilities.SIGN_FLIP)
        return variances.robust_interval(self._intervals, level, draws, seed)

    def robust_test(
        self,
        lam0: float = 0.0,
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        seed: int = 0,
        *,
        draws: int = FLIPS,
    ) -> RobustTest:
        """The sign-flip test of λ = lam0. It is `exact` only with no regressors or effects.

        Past 5,000 rows it rests on confidence draws by reflection, and its `method` is "draws".

        Parameters
        ----------
        lam0
        alternative
        seed
        draws : int
            How many sets of random signs to use.

        Returns
        -------
        RobustTest
            With the `pvalue` and its simulation error.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.robust_test(0, "greater", draws=999).pvalue < 0.05
        True
        """
        self._fit.abilities.require(abilities.SIGN_FLIP)
        return variances.robust_test(self._intervals, lam0, alternative, draws, seed)

    def wald_interval(self, level: float = 0.95) -> Interval:
        """The usual large-sample interval for λ.

        Parameters
        ----------
        level

        Returns
        -------
        Interval
            `lam`, less and plus a normal quantile times `lam_se`.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> [round(end, 4) for end in result.wald_interval()]
        [0.1673, 0.6405]
        """
        return self._fit.wald_interval(level)

    @falling_back
    def lam_intervals(
        self,
        level: float = 0.95,
        method: LamMethod | None = None,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """An interval and a two-sided p-value for zero, for each parameter besides β and σ².

        Parameters
        ----------
        level : float
            The share of samples in which an interval should hold the true value.
        method : {"exact", "draws", "shuffle", "robust", "wald"}, optional
            As for `intervals`. The default is "exact" where there is one λ, "draws" where there
            are several, and "robust" with `cluster=` or `estimator="robust"`.
        draws : int, optional
            How many draws the methods that draw make. The default is 999, or more if the level
            needs more.
        seed : int
            Of the draws. One seed gives the same result every time.

        Returns
        -------
        DataFrame
            A row for each parameter, such as "lam" and "lam_error", laid out as in `intervals`.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.lam_intervals().round(3)
             estimate    low   high  pvalue
        lam     0.404  0.186  0.708   0.001
        >>> result.lam_intervals(method="robust").round(2)
             estimate   low  high  pvalue  median
        lam       0.4  0.24  0.71    0.01    0.48
        """
        return self._intervals.using(draws, seed).of_lams(level, method)

    @falling_back
    def intervals(
        self,
        level: float = 0.95,
        method: Method | None = USUAL,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each coefficient's estimate, interval (low, high) and two-sided p-value for zero.

        Parameters
        ----------
        level : float
            The share of samples in which an interval should hold the true value.
        method : {"calibrated", "guaranteed", "draws", "shuffle", "robust", "wald"}, optional
            "calibrated" averages Student's law over what the exact test says of λ. It is
            approximate, and close to its level in small samples. "guaranteed" covers at least the
            level, at any size. Both assume what `exact_interval` does, and with no λ both are
            Student's. The next three are approximate, and rest on `confidence_draws`. "wald" holds
            in large samples. If it is left out, the method is "calibrated" with at most one λ,
            "draws" with several, and "robust" with `cluster=` or `estimator="robust"`.
        draws : int, optional
            How many draws the methods that draw make. The default is 999, or more if the level
            needs more.
        seed : int
            Of the draws. One seed gives the same result every time.

        Returns
        -------
        DataFrame
            The columns estimate, low, high and pvalue. An unbounded end is infinite, and
            `attrs["notes"]` says why. A method that draws adds the column median, and puts in
            `attrs` each row's simulation error, as "standard_error", and the share of draws with
            "no_root".

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.intervals(method="robust").loc["INC"].round(1).tolist()
        [-1.1, -1.9, -0.1, 0.0, -1.0]
        """
        return self._intervals.using(draws, seed).of_coefficients(level, method)

    def confidence_draws(
        self, method: DrawMethod | None = None, *, draws: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Draws of the coefficients and the λs, whose quantiles are approximate intervals.

        So are the quantiles of any function of them, such as the ratio of two coefficients.

        Parameters
        ----------
        method : {"draws", "shuffle", "robust"}, optional
            "draws" rotates the residuals, and is for Gaussian errors of one variance. "shuffle"
            permutes them, and is for errors of one law. "robust" reflects them in half of the rows
            or clusters, and needs only that those are independent. The default is "draws", or
            "robust" with `cluster=` or `estimator="robust"`.
        draws : int, optional
            How many to make. The default is 999.
        seed : int
            One seed gives the same draws every time.

        Returns
        -------
        DataFrame
            A row for each draw, and a column for each coefficient and each λ. A value that a
            half-sample cannot estimate is NaN: count it in both tails. `attrs["no_root"]` is the
            share of draws that stay at their closest point, for want of a root.

        Examples
        --------
        >>> import exactsar as es
        >>> found = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus()).confidence_draws()
        >>> (found["HOVAL"] / found["INC"]).quantile([0.025, 0.975]).round(1).tolist()
        [0.1, 1.0]
        """
        return self._intervals.using(draws, seed).draws(method)

    def lr_test(self, other: Self | None = None) -> ChiSquareTest:
        """The likelihood-ratio test between this fit and a nested one, or else of λ = 0.

        Parameters
        ----------
        other : FitResult, optional
            A fit to the same data by the same estimator. It may be the smaller or the larger.

        Returns
        -------
        ChiSquareTest
            Its p-value holds in large samples.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> test = result.lr_test()
        >>> print(f"{test.statistic:.4f} {test.df} {test.pvalue:.4f}")
        8.4179 1 0.0037
        """
        if other is None:
            return nested.against_no_dependence(self._fit)
        if not isinstance(other, Face):
            raise InputError(f"lr_test compares two results of fit(), not {type(other).__name__}.")
        return nested.likelihood_ratio(self._fit, other._fit)

    def wald_test(
        self, restrictions: Sequence[str] | ArrayLike, value: ArrayLike = 0
    ) -> ChiSquareTest:
        """The Wald test that the named parameters equal `value`, or that R·(β, λ, σ²) does.

        Parameters
        ----------
        restrictions : str, list of str or array_like
            Names among those of `covariance`, such as ["lag.INC", "lag.HOVAL"] or "lam". Or the
            matrix R, with a column for each of those names.
        value : float or array_like
            One for all the restrictions, or one for each.

        Returns
        -------
        ChiSquareTest
            Its p-value holds in large samples.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> test = result.wald_test(["INC", "HOVAL"])
        >>> print(f"{test.statistic:.2f} {test.df}")
        37.20 2
        """
        return nested.wald(self._fit, restrictions, value)

    def common_factor_test(self, method: Literal["lr", "wald"] = "lr") -> ChiSquareTest:
        """Whether a Durbin model reduces to the error model, γ = −λβ.

        Parameters
        ----------
        method : {"lr", "wald"}
            The likelihood ratio test or Wald's.

        Returns
        -------
        ChiSquareTest
            Its p-value holds in large samples. A small one speaks against the error model.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus(), model="durbin")
        >>> print(f"{result.common_factor_test().pvalue:.4f}")
        0.1178
        """
        return nested.common_factor(self._fit, method)
