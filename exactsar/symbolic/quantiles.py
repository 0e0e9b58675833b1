"""Quantiles of λ̂ and confidence limits for λ, where the law has two χ² variables.

The cdf is then an F probability. With ω₁ < ω₂ the two eigenvalues, and t(x) = (1 − xω₁)/(1 − xω₂),

    Pr(λ̂ ≤ z) = Pr(F(ν₂, ν₁) ≤ k(z)·(t(z)/t(λ))²),   k = −ν₁γ₁/(ν₂γ₂).

That always inverts in λ. It inverts in z as plainly if k is constant, and otherwise z is the root
of a polynomial. For balanced groups these are (3.9) and (3.13) of Hillier and Martellosio, *Exact
likelihood inference in group interaction network models*.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, is_rational, tidy
from exactsar.symbolic.f_quantile import FQuantile
from exactsar.symbolic.real_roots import Root
from exactsar.symbolic.representation import Representation


@dataclass(frozen=True)
class FPivot:
    """The F variable that λ̂ and λ determine."""

    law: Representation

    @classmethod
    def of(cls, law: Representation, what: str, numeric: str) -> FPivot:
        if law.count != 2 or law.cores:
            cause = f"the law has {law.count} χ² variables, and the cdf inverts only for two"
            if law.count == 2:
                cause = "W is not symmetric on what the regressors leave"
            raise InputError(f"{what} has no closed form: {cause}. Use {numeric}.")
        return cls(law)

    def critical(self, probability: Expr) -> Expr:
        below, above = self.law.df.values()
        return FQuantile(probability, above, below)

    def quantile(self, probability: Expr) -> Expr:
        """The z at which the cdf is `probability`. It is +∞ where λ̂ does not exist so often."""
        spectrum, critical = self.law.spectrum, self.critical(probability)
        low, high = (end.exact for end in self.law.support)
        if len(spectrum.eigenvalues) > 2:
            return Root(0, low, high, *self._polynomial(critical))
        ratio = self._ratio(spectrum.lam), 1 / self._balance()
        return self._where_ratio_is(*ratio, sympy.sqrt(critical), (low, high))

    def interval(self, level: Expr, space: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
        """The λ at which the cdf at z is (1 ± level)/2, each cut to the parameter space."""
        ratio, balance = self._ratio(self.law.spectrum.z), self._balance()
        low, high = (
            self._where_ratio_is(ratio, balance, 1 / sympy.sqrt(self.critical(share)), space)
            for share in ((1 + level) / 2, (1 - level) / 2)
        )
        return low, high

    @property
    def _omegas(self) -> list[Expr]:
        return [eigenvalue.exact for eigenvalue in self.law.df]

    def _ratio(self, x: Expr) -> Expr:
        """t(x), which rises throughout the parameter space."""
        first, second = self._omegas
        return (1 - x * first) / (1 - x * second)

    def _balance(self) -> Expr:
        """k(z)."""
        spectrum, (below, above) = self.law.spectrum, self.law.df.values()
        if len(spectrum.eigenvalues) == 2:
            first, second = (eigenvalue.count for eigenvalue in spectrum.eigenvalues)
            return tidy(below * second / (above * first))
        first, second = map(spectrum.functions.gamma, self._omegas)
        return tidy(-below * first / (above * second), spectrum.z)

    def _where_ratio_is(
        self, ratio: Expr, square: Expr, root: Expr, ends: tuple[Expr, Expr]
    ) -> Expr:
        """The x with t(x) = ratio·√square·root, or the end beyond which it would lie."""
        first, second = self._omegas
        # θ is t times a positive scale, chosen to leave the plainest formula.
        scale = -(second or 1) / (first or -1)
        self.law.spectrum.domain.keep_sign(scale)
        sign = sympy.sign(self.law.spectrum.domain.value(scale))
        theta = self._plain(sign * scale * ratio) * sympy.sqrt(square) * root
        if second == 0:
            inside = self._plain(1 / first) + theta
        elif first == 0:
            inside = self._plain(1 / second) - 1 / theta
        else:
            gap = self._plain(sign / second - sign / first)
            inside = self._plain(1 / second) - gap / (sign + theta)
        cases = []
        for end, pole, beyond in zip(ends, self._omegas, (sympy.Le, sympy.Ge), strict=True):
            if not self._is_pole(end, pole):
                at_end = first / second if end.is_infinite else self._ratio(end)
                cases.append(
                    (end, beyond(theta, self._plain(sign * scale * at_end), evaluate=False))
                )
        return sympy.Piecewise(*cases, (inside, True), evaluate=False) if cases else inside

    def _is_pole(self, end: Expr, omega: Expr) -> bool:
        """Whether t is 0 or ∞ at this end, so that no solution lies beyond it."""
        if end.is_infinite:
            return bool(omega == 0)
        return self.law.spectrum.domain.is_zero(1 - end * omega)

    def _plain(self, expression: Expr) -> Expr:
        spectrum = self.law.spectrum
        return tidy(expression, spectrum.z, spectrum.lam) if is_rational(expression) else expression

    def _polynomial(self, critical: Expr) -> list[Expr]:
        """The coefficients of a polynomial in z whose one root in the support is the quantile.

        d_t is (ω_t − ω̄)(1 − zω_t)/(1 − λω_t)² times a common factor, for the pivot ω̄ = ḡ/(1 + zḡ).
        """
        spectrum, (below, above) = self.law.spectrum, self.law.df.values()
        z, mean = spectrum.z, spectrum.functions.mean_g
        top, bottom = sympy.fraction(tidy(mean / (1 + z * mean), z))
        first, second = self._omegas
        sides = [
            weight * (omega * bottom - top) * (1 - z * omega) * (1 - spectrum.lam * other) ** 2
            for weight, omega, other in ((below, first, second), (above, second, first))
        ]
        # Coefficients are found with a stand-in, so that the critical value stays in one piece.
        unknown = sympy.Dummy()
        terms = coefficients_of(sides[0] + unknown * sides[1], z)
        return [term.xreplace({unknown: critical}) for term in terms]
