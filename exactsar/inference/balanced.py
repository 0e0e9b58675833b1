"""Everything about balanced groups in closed form: estimates, laws, intervals and the best test."""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import deepcopy
from fractions import Fraction
from functools import cached_property
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from exactsar.base import checks
from exactsar.base.checks import Alternative
from exactsar.base.docstrings import documented_with
from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.stored import Call, stored
from exactsar.base.types import ArrayLike, Exact, Real
from exactsar.inference.exact import ExactTest, Interval
from exactsar.inference.power import search
from exactsar.laws.closed import recognition
from exactsar.laws.closed.arithmetic import (
    Arithmetic,
    Event,
    Number,
    constant,
    evaluate,
    exact_inside,
    exact_probability,
)
from exactsar.laws.closed.balanced_groups import (
    BiasCorrected,
    Design,
    EstimatorFormula,
    LargeGroupsFormula,
    ManyGroupsFormula,
    Scaled,
    ThetaFormula,
)
from exactsar.laws.closed.closed_law import law_of
from exactsar.laws.law import Estimator
from exactsar.quadform.distribution import Result
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import check_digits
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.patterns import Pattern

_Named: TypeAlias = Literal["ml", "median", "mean", "bias-corrected"]
# A name, or the positive number φ that divides θ̂.
Correction: TypeAlias = _Named | Real
_ESTIMATORS = get_args(_Named)
_ARGUMENTS = """
m : int
    The number of people in each group, from 2 up.
intercept : bool
    Whether the model has a constant mean.
lam : float
    The true λ.
lam_hat : float or array_like
    The maximum likelihood estimate, as from `estimate`.
estimator : {"ml", "median", "mean", "bias-corrected"} or float
    λ̂ itself, the median-unbiased estimator, θ̂ made unbiased, or λ̂ less its estimated bias. A
    positive number is the φ that divides θ̂.
"""


@documented_with(_ARGUMENTS)
class Balanced:
    """`r` groups of `m` people, with no regressors or only an `intercept`; see also `of`.

    Results are exact for Gaussian errors and their scale mixtures, unless they are named
    approximate or large. Methods take arrays of λ or λ̂ where they return one number for each.

    Parameters
    ----------
    m
    r : int
        The number of groups.
    intercept
    digits

    Examples
    --------
    >>> design = Balanced(m=6, r=5)
    >>> print("{:.10f} {:.10f}".format(*design.interval(0.3)))
    -0.1362508529 0.6993324832
    >>> print(f"{design.corrected(0.3):.10f} {design.power(0.3):.10f}")
    0.3338232131 0.3679316193
    """

    def __init__(
        self, m: int, r: int, *, intercept: bool = False, digits: int | None = None
    ) -> None:
        m, r = checks.whole_number("m", m, 2), checks.whole_number("r", r, 1)
        if intercept and r == 1:
            raise NotIdentifiedError(
                "λ is not identified in one group with an intercept: the likelihood for λ ignores "
                "the data. Use two groups or more."
            )
        self._design, self._r = Design(m, r - bool(intercept), r * (m - 1)), r
        self._digits = None if digits is None else check_digits(digits)

    @classmethod
    def of(
        cls, weights: WeightsLike, X: ArrayLike | None = None, *, digits: int | None = None
    ) -> Balanced:
        """Recognise balanced groups in any weights, and regressors that keep the closed forms.

        They are kept if W maps the span of X into itself: a constant mean, individual effects,
        group-level regressors, or group-specific regressions. Only `df` then changes.

        Parameters
        ----------
        weights
        X
        digits

        Returns
        -------
        Balanced
            Its `estimate` takes outcomes in the order of these units.

        Examples
        --------
        >>> import exactsar as es
        >>> Balanced.of(es.families.groups([4], 3), np.tile(np.eye(4), (3, 1))).df
        (2, 6)
        """
        family = recognition.as_balanced(as_links(weights))
        sizes = family.operator.block_sizes
        balanced = cls(int(sizes[0]), len(sizes), digits=digits)
        balanced._design = recognition.design_of(family, X, exactly=digits is not None)
        balanced._data = family, deepcopy(X)
        return balanced

    @property
    def m(self) -> int:
        """The number of people in each group."""
        return self._design.m

    @property
    def r(self) -> int:
        """The number of groups."""
        return self._r

    @property
    def df(self) -> tuple[int, int]:
        """The degrees of freedom between groups and within them."""
        return self._design.df

    @property
    def digits(self) -> int | None:
        """The number of proved digits in each result, or None for floats."""
        return self._digits

    @property
    def parameter_space(self) -> tuple[int, int]:
        """(1 − m, 1): the ends of the open interval in which λ lies."""
        return self._design.space

    def __repr__(self) -> str:
        digits = "" if self.digits is None else f", digits = {self.digits}"
        return f"<Balanced: {self.r:,} group(s) of {self.m:,}, df = {self.df}{digits}>"

    def estimate(self, y: ArrayLike) -> Result:
        """The maximum likelihood estimate of λ.

        Parameters
        ----------
        y : array_like
            The outcomes, in the order of the units; or a row of them for each sample.

        Returns
        -------
        float or ndarray
            λ̂ for each sample.

        Examples
        --------
        >>> print(f"{Balanced(m=2, r=3).estimate([2, 1, 3, 1, 5, 7]):.10f}")
        0.6250000000
        """
        family, X = self._data
        values = recognition.outcomes(y, family.n)
        if self.digits is None:
            return self._design.lam(recognition.theta_hat(family, X, values))[()]
        if values.ndim == 2:
            return np.array([self.estimate(row) for row in elements(y)], dtype=object)
        theta = recognition.exact_theta_hat(family, X, y)
        return constant(lambda ar: self._design.lam(theta()), self.digits)

    def theta(self, lam: ArrayLike | Real) -> Result:
        """θ = (λ + m − 1)/(1 − λ), which maps the parameter space onto (0, ∞).

        Parameters
        ----------
        lam : float or array_like
            Values of λ or of its estimate.

        Returns
        -------
        float or ndarray
            θ for each.

        Examples
        --------
        >>> Balanced(m=6, r=5).theta([0, 0.5]).tolist()
        [5.0, 11.0]
        """
        return self._each("lam", lam, lambda ar, z: self._design.theta(z))

    def corrected(self, lam_hat: ArrayLike | Real, estimator: Correction = "median") -> Result:
        """The value of another estimator, given λ̂.

        Parameters
        ----------
        lam_hat
        estimator

        Returns
        -------
        float or ndarray
            The estimate for each λ̂.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).corrected(0.3, 'mean'):.6f}")
        0.311576
        """
        rule, theta = self._rule(estimator), self._design.theta
        return self._each("lam_hat", lam_hat, lambda ar, z: rule.estimate(ar, theta(z)))

    def interval(self, lam_hat: ArrayLike | Real, level: Real = 0.95) -> Interval:
        """The exact interval with equal tails.

        Parameters
        ----------
        lam_hat
        level

        Returns
        -------
        Interval
            For λ. Its ends are arrays if `lam_hat` is one.

        Examples
        --------
        >>> print("{:.6f} {:.6f}".format(*Balanced(m=6, r=5).interval(0.3, level=0.9)))
        -0.053943 0.649096
        """
        design, tail = self._design, (1 - exact_probability("level", level)) / 2

        def end(ar: Arithmetic, z: Number, side: int) -> Number:
            quantile = ar.f_quantile(self.df, tail, is_upper=side < 0)
            return design.lam(design.theta(z) / ar.sqrt(quantile * ar.number(design.drift)))

        return Interval(*self._both_sides(lam_hat, end), float(1 - 2 * tail))

    def large_r_interval(self, lam_hat: ArrayLike | Real, level: Real = 0.95) -> Interval:
        """The approximate interval from the normal law for many groups.

        Parameters
        ----------
        lam_hat
        level

        Returns
        -------
        Interval
            For λ, with the `method` "wald". Its ends are arrays if `lam_hat` is one.

        Examples
        --------
        >>> print("{:.6f} {:.6f}".format(*Balanced(m=6, r=5).large_r_interval(0.3)))
        -0.119818 0.719818
        """
        design, share = self._design, exact_probability("level", level)

        def end(ar: Arithmetic, z: Number, side: int) -> Number:
            centre = design.lam(design.theta(z) / ar.sqrt(ar.number(design.drift)))
            return centre + side * ar.normal_critical_value(share) * design.large_r_sd(ar, centre)

        return Interval(*self._both_sides(lam_hat, end), float(share), "wald")

    def law(self, lam: Real, estimator: Correction = "ml") -> Estimator:
        """The exact law of an estimator, with its `bias()`, `median_bias()` and `rmse()`.

        Parameters
        ----------
        lam
        estimator

        Returns
        -------
        law
            It has the methods of a frozen scipy.stats distribution too, as `EstimatorLaw` has.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).law(0.3, 'median').median():.10f}")
        0.3000000000
        """
        rule = self._rule(estimator)
        if isinstance(rule, BiasCorrected):
            rule.require_increasing()
        name = f'"{estimator}"' if estimator in _ESTIMATORS else f"φ = {estimator}"
        truth = self._one("lam", lam)
        title = f"the {name} estimator of λ = {float(truth):.10g}"
        return law_of(EstimatorFormula(rule, truth, title), self.digits)

    def theta_law(self, lam: Real) -> Estimator:
        """The exact law of θ̂. Its moments exist only below the order `df[1]`.

        Parameters
        ----------
        lam

        Returns
        -------
        law
            With the methods of `law`. Its true value is θ.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).theta_law(0.5).cdf(11):.6f}")
        0.561929
        """
        theta = self._design.theta(self._one("lam", lam))
        return law_of(ThetaFormula(self._design, theta), self.digits)

    def large_r_law(self, lam: Real) -> Estimator:
        """The normal law that λ̂ approaches as the groups become many.

        Parameters
        ----------
        lam

        Returns
        -------
        law
            An approximation, with the methods of `law`.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).large_r_law(0.3).std():.6f}")
        0.214197
        """
        return law_of(ManyGroupsFormula(self._design, self._one("lam", lam)), self.digits)

    def large_m_law(self, lam: Real) -> Estimator:
        """The law that λ̂ approaches as the groups grow. It does not shrink to λ.

        Parameters
        ----------
        lam

        Returns
        -------
        law
            An approximation, with the methods of `law`.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).large_m_law(0.3).median():.6f}")
        0.249647
        """
        (between, within), truth = self.df, self._one("lam", lam)
        scale = (1 - truth) ** 2 * Fraction(within, self.m - 1)
        return law_of(LargeGroupsFormula(between, scale, truth), self.digits)

    def approximate_mean(
        self, lam: ArrayLike | Real, estimator: Correction = "ml", *, order: int = 3
    ) -> Result:
        """The mean of an estimator from its Taylor series in θ̂, up to order 2 or 3.

        Parameters
        ----------
        lam : float or array_like
            The true values of λ.
        estimator : {"ml", "median", "mean"} or float
            As for `corrected`. The series does not cover "bias-corrected".
        order : {2, 3}
            The last order that is kept.

        Returns
        -------
        float or ndarray
            The approximate mean at each λ.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).approximate_mean(0.3):.6f}")
        0.231627
        """
        checks.choice("order", order, (2, 3))

        def mean(alpha: Number, mu: Callable[[int], Number]) -> Number:
            return 1 - alpha * (1 + mu(2) - (mu(3) if order == 3 else 0))

        return self._expanded(lam, estimator, mean)

    def approximate_var(self, lam: ArrayLike | Real, estimator: Correction = "ml") -> Result:
        """The variance of an estimator from its Taylor series in θ̂, up to order 4.

        Parameters
        ----------
        lam : float or array_like
            The true values of λ.
        estimator : {"ml", "median", "mean"} or float
            As for `corrected`. The series does not cover "bias-corrected".

        Returns
        -------
        float or ndarray
            The approximate variance at each λ.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).approximate_var(0.3):.6f}")
        0.081497
        """
        return self._expanded(
            lam,
            estimator,
            lambda alpha, mu: alpha**2 * (mu(2) - 2 * mu(3) + 3 * mu(4) - mu(2) ** 2),
        )

    def worst_median_bias(self) -> tuple[Result, Result]:
        """The λ at which the median bias of λ̂ is largest in size, and that bias.

        Returns
        -------
        lam : float
            The true value at which it is reached.
        bias : float
            The median of λ̂ there, less that value.

        Examples
        --------
        >>> print("{:.6f} {:.6f}".format(*Balanced(m=6, r=5).worst_median_bias()))
        -1.958088 -0.083825
        """
        design, rule = self._design, Scaled(self._design, "median")

        def zeta(ar: Arithmetic) -> Number:
            return ar.sqrt(rule.divisor(ar))

        return (
            constant(lambda ar: design.lam(1 / zeta(ar)), self.digits),
            constant(lambda ar: self.m * (zeta(ar) - 1) / (zeta(ar) + 1), self.digits),
        )

    def test(
        self, lam_hat: Real, lam0: Real = 0, alternative: Alternative = "two-sided"
    ) -> ExactTest:
        """The F test of λ = lam0, which against one side is the most powerful invariant test.

        Its statistic has the F law with `df`. At lam0 = 0 it is the F of the analysis of variance
        between groups, and the test is Moran's.

        Parameters
        ----------
        lam_hat : float
            The maximum likelihood estimate, as from `estimate`.
        lam0
        alternative

        Returns
        -------
        ExactTest
            With the F ratio as its `statistic`.

        Examples
        --------
        >>> test = Balanced(m=6, r=5).test(0.3, alternative="greater")
        >>> print(f"{test.statistic:.6f} {test.pvalue:.6f} {test.umpi}")
        2.293061 0.076000 True
        """
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        design, null = self._design, self._one("lam0", lam0)
        ratio = (design.theta(self._one("lam_hat", lam_hat)) / design.theta(null)) ** 2

        def log_p(ar: Arithmetic) -> Number:
            less, greater = ar.log_probabilities(self._f_below(ar.number(ratio / design.drift)))
            if alternative != "two-sided":
                return greater if alternative == "greater" else less
            if ratio == design.drift and design.between == design.within:
                return ar.number(0)
            return ar.least(ar.least(less, greater) + ar.log(ar.number(2)), ar.number(0))

        formulas = (lambda ar: ar.number(ratio / design.drift), lambda ar: ar.exp(log_p(ar)), log_p)
        statistic, pvalue, log = (constant(formula, self.digits) for formula in formulas)
        umpi = alternative != "two-sided"
        return ExactTest(statistic, pvalue, log, float(null), alternative, umpi)

    def moran(self, lam_hat: ArrayLike | Real) -> Result:
        """Moran's I of the residuals, which is an increasing function of λ̂.

        Parameters
        ----------
        lam_hat

        Returns
        -------
        float or ndarray
            Moran's I for each λ̂.

        Examples
        --------
        >>> print(f"{Balanced(m=6, r=5).moran(0.3):.6f}")
        0.177300
        """
        m = self.m

        def statistic(ar: Arithmetic, z: Number) -> Number:
            rise = m * z * (2 * (m - 1) - (m - 2) * z)
            return rise / (rise + m * ((m - 1) * (1 - z)) ** 2)

        return self._each("lam_hat", lam_hat, statistic)

    def critical_values(
        self, size: Real = 0.05, alternative: Alternative = "greater"
    ) -> tuple[Result, Result]:
        """The values of the F statistic beyond which `test` rejects.

        Parameters
        ----------
        size
        alternative

        Returns
        -------
        low, high : float
            The test rejects when its statistic is below the first or above the second.

        Examples
        --------
        >>> print("{:.4f} {:.4f}".format(*Balanced(m=6, r=5).critical_values()))
        0.0000 2.6030
        """
        low, high = (
            constant(lambda ar, a=a, b=b: self._critical(ar, a, b), self.digits)  # type: ignore[misc]
            for a, b in _tail_sizes(size, alternative)
        )
        return low, high

    def power(
        self,
        lam: ArrayLike | Real,
        *,
        lam0: Real = 0,
        size: Real = 0.05,
        alternative: Alternative = "greater",
    ) -> Result:
        """The exact probability that the test rejects λ = lam0 when the truth is `lam`.

        Parameters
        ----------
        lam : float or array_like
            The true values of λ.
        lam0
        size
        alternative

        Returns
        -------
        float or ndarray
            The power at each λ.

        Examples
        --------
        >>> Balanced(m=6, r=5).power([0, 0.3]).round(6).tolist()
        [0.05, 0.367932]
        """
        null = self._design.theta(self._one("lam0", lam0))
        tails = [(share, side) for share, side in _tail_sizes(size, alternative) if share]

        def power(ar: Arithmetic, z: Number) -> Number:
            shrink = (ar.number(null) / self._design.theta(z)) ** 2
            events = [(self._f_below(self._critical(ar, *t) * shrink), t[1]) for t in tails]
            return sum(ar.exp(ar.log_probabilities(event)[side]) for event, side in events)

        return self._each("lam", lam, power)

    def __reduce__(self) -> Call:
        sizes = (self.m, self.r, *self.df, self.digits)
        return stored("balanced groups", sizes=sizes, data=vars(self).get("_data"))

    def __setstate__(self, old: tuple[int, dict[str, Result]]) -> None:
        """Version 1 pickles name this class, and hold the same inputs."""
        vars(self).update(vars(self.restored(**old[1])))

    @classmethod
    def restored(
        cls, sizes: tuple[int, int, int, int, int | None], data: tuple[BlockLinks, ArrayLike] | None
    ) -> Balanced:
        """Rebuild a design from what its pickle stores. `pickle` calls this.

        Parameters
        ----------
        sizes : tuple
            m, r, both degrees of freedom, and `digits`.
        data : tuple or None
            The weights and X, if `of` was given them.

        Returns
        -------
        Balanced
            The same design.

        Examples
        --------
        >>> Balanced.restored((6, 5, 5, 25, None), None)
        <Balanced: 5 group(s) of 6, df = (5, 25)>
        """
        m, r, between, within, digits = sizes
        balanced = cls(m, r, digits=digits)
        balanced._design = Design(m, between, within)
        if data is not None:
            balanced._data = cast("BlockLinks", as_links(data[0])), data[1]
        return balanced

    @cached_property
    def _data(self) -> tuple[BlockLinks, ArrayLike | None]:
        """The weights and X, unless `of` was given them."""
        pattern = Pattern((self.m,), ((Fraction(1),),), self.r)
        family = BlockLinks("balanced groups", (pattern,)).normalize("row")
        return family, np.ones(family.n, dtype=int) if self.df[0] < self.r else None

    def _one(self, name: str, value: Real) -> Exact:
        return exact_inside(name, value, self.parameter_space)

    def _each(
        self, name: str, values: ArrayLike | Real, formula: Callable[[Arithmetic, Number], Number]
    ) -> Number:
        return evaluate(formula, name, values, self.parameter_space, self.digits)

    def _both_sides(
        self, lam_hat: ArrayLike | Real, end: Callable[..., Number]
    ) -> tuple[Number, Number]:
        low = self._each("lam_hat", lam_hat, lambda ar, z: end(ar, z, -1))
        high = self._each("lam_hat", lam_hat, lambda ar, z: end(ar, z, 1))
        return (float(low), float(high)) if isinstance(low, float) else (low, high)

    def _rule(self, estimator: Correction) -> Scaled | BiasCorrected:
        if isinstance(estimator, str) and not estimator[:1].isdigit():
            if checks.choice("estimator", estimator, _ESTIMATORS) == "bias-corrected":
                self._design.ratio_moment(2)
                return BiasCorrected(self._design)
            self._design.ratio_moment(int(estimator == "mean"))
            return Scaled(self._design, Fraction(1) if estimator == "ml" else estimator)
        if checks.number("estimator", estimator) <= 0:
            raise InputError(
                f"A number as the estimator is φ, and must be positive: {estimator!r}."
            )
        return Scaled(self._design, exact_number("estimator", estimator))

    def _expanded(
        self, lam: ArrayLike | Real, estimator: Correction, combine: Callable[..., Number]
    ) -> Number:
        rule = self._rule(estimator)
        if isinstance(rule, BiasCorrected):
            raise InputError(
                'The series does not cover "bias-corrected". Use law(lam, "bias-corrected").'
            )

        def formula(ar: Arithmetic, z: Number) -> Number:
            alpha, share = rule.expansion(ar, z)
            return combine(alpha, lambda k: self._design.central_moment(ar, k) * share**k)

        return self._each("lam", lam, formula)

    def _f_below(self, value: Number) -> Event:
        return Event(self.df, (1, -value * self.df[0] / self.df[1]))

    def _critical(self, ar: Arithmetic, share: Fraction, is_upper: bool) -> Number:
        if not share:
            return ar.number(math.inf if is_upper else 0)
        return ar.f_quantile(self.df, share, is_upper=is_upper)


def _tail_sizes(size: Real, alternative: Alternative) -> list[tuple[Fraction, bool]]:
    """The probability of rejection in each tail, and whether that is the upper one."""
    share = exact_probability("size", size)
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    lower = {"greater": 0 * share, "less": share, "two-sided": share / 2}[alternative]
    return [(lower, False), (share - lower, True)]


@documented_with(_ARGUMENTS)
def groups_needed(
    m: int,
    lam: Real,
    power: Real = 0.8,
    *,
    lam0: Real = 0,
    size: Real = 0.05,
    alternative: Alternative = "greater",
    intercept: bool = False,
) -> int:
    """The fewest groups of m with which the exact test of λ = lam0 has this power at `lam`.

    Parameters
    ----------
    m
    lam
    power : float
        The least probability of rejecting that will do.
    lam0
    size
    alternative
    intercept

    Returns
    -------
    int
        The number of groups.

    Examples
    --------
    >>> groups_needed(6, 0.3)
    21
    """
    least, target = 1 + bool(intercept), checks.probability("power", power)
    first = Balanced(m, least, intercept=intercept)
    effect = first._one("lam", lam) - first._one("lam0", lam0)
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    search.require_on_its_side(lam, lam0, float(effect), alternative, "groups")

    def power_of(r: int) -> float:
        design = Balanced(m, r, intercept=intercept)
        return float(design.power(lam, lam0=lam0, size=size, alternative=alternative))

    return search.fewest(power_of, target, least, "groups", lam)
