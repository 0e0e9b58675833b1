"""The laws of the balanced group model (Hillier and Martellosio, section 3).

With θ = (λ + m − 1)/(1 − λ) and τ = θ√(m − 1), the estimate of θ is τR, where R² is a χ² from
between the groups over an independent χ² from within them. Everything else is a function of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np
from flint import arb, ctx

from exactsar.base.errors import InputError
from exactsar.base.stored import Stored
from exactsar.base.types import Array, Exact
from exactsar.laws.closed.arithmetic import Arithmetic, Balls, Event, Floats, Number
from exactsar.laws.closed.closed_law import Formula
from exactsar.quadform.precise.balls import ball, total


@dataclass(frozen=True)
class Design(Stored, kind="balanced design"):
    """The size of the groups, and the degrees of freedom that X leaves between and within them."""

    m: int
    between: int
    within: int

    @property
    def df(self) -> tuple[int, int]:
        return self.between, self.within

    @property
    def space(self) -> tuple[int, int]:
        return 1 - self.m, 1

    @property
    def drift(self) -> Fraction:
        """The limit of (θ̂/θ)² as both degrees of freedom grow in proportion. It is 1 without X."""
        return Fraction((self.m - 1) * self.between, self.within)

    def theta(self, lam: Number) -> Number:
        return (lam + (self.m - 1)) / (1 - lam)

    def lam(self, theta: Number) -> Number:
        return (theta - (self.m - 1)) / (theta + 1)

    def large_r_sd(self, ar: Arithmetic, lam: Number) -> Number:
        """The root of (3.6), by the delta method from the variance of log R."""
        of_log = ar.sqrt(ar.number(Fraction(sum(self.df), 2 * self.between * self.within)))
        return of_log * (1 - lam) * (lam + (self.m - 1)) / self.m

    def ratio_moment(self, order: int) -> arb:
        """E (θ̂/θ)^order as a ball: k_s of Proposition 3.6, times a power of √(m − 1)."""
        if order >= self.within:
            raise InputError(
                f"This needs the moment of order {order} of θ̂, which does not exist: there are "
                f"only {self.within} degree(s) of freedom within groups. Use the exact law of "
                'λ̂, or the estimator "median".'
            )
        halves = _gamma_ratio(self.between, order) * _gamma_ratio(self.within, -order)
        return halves * arb(self.m - 1).sqrt() ** order

    def central_moment(self, ar: Arithmetic, order: int) -> Number:
        """The moment of θ̂/E θ̂ about one."""

        def compute() -> Number:
            mean = self.ratio_moment(1)
            return _binomial(arb(-1), lambda j: self.ratio_moment(j) / mean**j, order)

        return ar.constant(compute)


@dataclass(frozen=True)
class Scaled(Stored, kind="scaled estimator"):
    """λ_φ of (3.16), which divides θ̂ by φ. `phi` is a number, "median" or "mean"."""

    design: Design
    phi: Exact | Literal["median", "mean"]

    def divisor(self, ar: Arithmetic) -> Number:
        # A quantile in balls is costly, and every node of an integral asks for it.
        key = (ar, ctx.prec if ar is Balls else 0)
        if key not in self._divisors:
            self._divisors[key] = self._divisor(ar)
        return self._divisors[key]

    @cached_property
    def _divisors(self) -> dict[tuple[Arithmetic, int], Number]:
        return {}

    def _divisor(self, ar: Arithmetic) -> Number:
        design = self.design
        if self.phi == "median":
            return ar.sqrt(ar.f_quantile(design.df, Fraction(1, 2)) * ar.number(design.drift))
        if self.phi == "mean":
            return ar.constant(lambda: design.ratio_moment(1))
        return ar.number(self.phi)

    def estimate(self, ar: Arithmetic, theta_hat: Number) -> Number:
        return self.design.lam(theta_hat / self.divisor(ar))

    def inverse(self, ar: Arithmetic, z: Number) -> tuple[Number, Number]:
        """The θ̂ that gives the estimate z, and its derivative in z."""
        phi = self.divisor(ar)
        return phi * self.design.theta(z), phi * self.design.m / (1 - z) ** 2

    def expansion(self, ar: Arithmetic, lam: Number) -> tuple[Number, Number]:
        """α of (3.17), and the factor that takes `central_moment` to μ when raised to its order."""
        mean = self.design.theta(lam) * ar.constant(lambda: self.design.ratio_moment(1))
        phi = self.divisor(ar)
        return self.design.m * phi / (phi + mean), mean / (phi + mean)


@dataclass(frozen=True)
class BiasCorrected(Stored, kind="bias-corrected estimator"):
    """λ_BC: λ̂ less its second-order bias. (3.19) as printed counts α twice; footnote 10 is used."""

    design: Design

    def _shares(self, ar: Arithmetic) -> Callable[[Number], tuple[Number, Number, Number]]:
        """From θ̂ to the shares of the space below and above λ_BC, and the slope of the first."""
        mean = ar.constant(lambda: self.design.ratio_moment(1))
        variance = self.design.central_moment(ar, 2)

        def shares(theta: Number) -> tuple[Number, Number, Number]:
            plain, rest = 1 / (1 + theta), 1 / (1 + mean * theta)
            w = mean * theta * rest
            below = 2 * theta * plain - w + variance * w * w * rest
            above = 2 * plain - (1 + variance * w * w) * rest
            slope = 2 * plain * plain - mean * rest * rest * (1 - variance * w * (2 - 3 * w))
            return below, above, slope

        return shares

    def estimate(self, ar: Arithmetic, theta_hat: Number) -> Number:
        return 1 - self.design.m * self._shares(ar)(theta_hat)[1]

    def inverse(self, ar: Arithmetic, z: Number) -> tuple[Number, Number]:
        shares = self._shares(ar)

        def odds(theta: Number) -> Number:
            below, above, _ = shares(theta)
            return below / above

        theta = ar.positive_root(odds, self.design.theta(z))
        return theta, 1 / (self.design.m * shares(theta)[2])

    def require_increasing(self) -> None:
        if self._shares(Floats)(np.logspace(-8, 8, 4001))[2].min() <= 0:
            raise InputError(
                "In so small a design the bias-corrected estimate does not rise with λ̂, and can "
                "leave the parameter space, so its law has no closed form. Apply corrected() to "
                'draws from law(lam), or use the estimator "median".'
            )


class _RatioFormula(Formula):
    """The law of an increasing function of θ̂."""

    def __init__(self, design: Design, theta: Exact) -> None:
        self.design, self.theta = design, theta

    def below(self, ar: Arithmetic, point: Number, slope: Number) -> Event:
        """θ̂ ≤ point."""
        scale = ar.number(self.theta**2 * (self.design.m - 1))
        return Event(
            self.design.df, (1, -point * point / scale), 0, (0, -2 * point * slope / scale)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        between, within = (rng.chisquare(df, count) for df in self.design.df)
        return float(self.theta) * np.sqrt((self.design.m - 1) * between / within)


class ThetaFormula(_RatioFormula):
    """Propositions 3.1 and 3.6."""

    kind, limits = "law of θ", (0, math.inf)

    def __init__(self, design: Design, theta: Exact) -> None:
        super().__init__(design, theta)
        self.truth, self.moments_below = self.theta, design.within
        self.title = f"the estimator of θ = {float(self.theta):.10g}"
        self.is_median_unbiased = design.m == 2 and design.between == design.within

    def event(self, ar: Arithmetic, z: Number) -> Event:
        return self.below(ar, z, 1)

    def _formula_moment(self, centre: arb, order: int) -> arb:
        theta = ball(self.theta)
        return _binomial(-centre, lambda j: theta**j * self.design.ratio_moment(j), order)


class EstimatorFormula(_RatioFormula):
    """(3.2) and Proposition 3.8, for λ̂ and for its corrections."""

    kind = "law in balanced groups"

    def __init__(self, rule: Scaled | BiasCorrected, truth: Exact, title: str) -> None:
        design = rule.design
        super().__init__(design, design.theta(truth))
        self.rule, self.truth, self.title, self.limits = rule, truth, title, design.space
        phi = rule.phi if isinstance(rule, Scaled) else None
        self.spectral_dimension = None if phi is None else design.between + design.within
        are_pairs = design.m == 2 and design.between == design.within
        self.is_median_unbiased = phi == "median" or (are_pairs and phi == 1)
        self.is_symmetric = are_pairs and self.is_median_unbiased and truth == 0

    def event(self, ar: Arithmetic, z: Number) -> Event:
        return self.below(ar, *self.rule.inverse(ar, z))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.rule.estimate(Floats, super().draw(count, rng)))


class LargeGroupsFormula(Formula):
    """Property 3: as m grows, 1 − λ̂ tends in law to (1 − λ)√(r/χ²(r))."""

    kind, limits, is_limit = "law in large groups", (-math.inf, 1), True

    def __init__(self, df: int, scale: Exact, truth: Exact) -> None:
        """1 − λ̂ has the law of √(scale/χ²(df))."""
        self.df, self.scale, self.truth, self.moments_below = df, scale, truth, df
        self.title = f"the estimator of λ = {float(truth):.10g} in large groups"

    def event(self, ar: Arithmetic, z: Number) -> Event:
        x = ar.number(self.scale) / (1 - z) ** 2
        return Event((self.df,), (1,), x, (0,), 2 * x / (1 - z))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return 1 - np.sqrt(float(self.scale) / rng.chisquare(self.df, count))

    def _formula_moment(self, centre: arb, order: int) -> arb:
        root = -(ball(self.scale) / 2).sqrt()
        return _binomial(1 - centre, lambda j: root**j * _gamma_ratio(self.df, -j), order)


class ManyGroupsFormula(Formula):
    """The normal law of (3.6). Regressors that grow in number with r move its centre off λ."""

    kind, limits, is_limit = "law in many groups", (-math.inf, math.inf), True

    def __init__(self, design: Design, truth: Exact) -> None:
        self.design, self.truth = design, truth
        self.is_median_unbiased = design.drift == 1
        self.is_symmetric = self.is_median_unbiased and truth == 0
        self.title = f"the estimator of λ = {float(truth):.10g} in many groups"

    def _place(self, ar: Arithmetic) -> tuple[Number, Number]:
        design, centre = self.design, ar.number(self.truth)
        if design.drift != 1:
            centre = design.lam(design.theta(centre) * ar.sqrt(ar.number(design.drift)))
        return centre, design.large_r_sd(ar, centre)

    def tails(self, ar: Arithmetic, z: Number) -> Number:
        centre, sd = self._place(ar)
        return ar.normal_tails((z - centre) / sd)

    def density(self, ar: Arithmetic, z: Number) -> Number:
        centre, sd = self._place(ar)
        return ar.normal_density((z - centre) / sd, sd)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.normal(*self._place(Floats), count)

    def _formula_moment(self, centre: arb, order: int) -> arb:
        mean, sd = self._place(Balls)
        return _binomial(
            mean - centre, lambda j: sd**j * math.prod(range(j - 1, 0, -2)) * (1 - j % 2), order
        )


def _gamma_ratio(df: int, order: int) -> arb:
    """Γ((df + order)/2)/Γ(df/2)."""
    return ((arb(df + order) / 2).lgamma() - (arb(df) / 2).lgamma()).exp()


def _binomial(shift: arb, moment: Callable[[int], arb], order: int) -> arb:
    """E (Y + shift)^order, from the moments of Y."""
    # flint's own power has no value for a ball around zero.
    return total(
        math.comb(order, j) * moment(j) * math.prod([shift] * (order - j))
        for j in range(order, -1, -1)
    )
