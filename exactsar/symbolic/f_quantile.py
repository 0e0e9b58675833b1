"""The quantile of the F distribution, as a sympy function."""

from __future__ import annotations

import mpmath
import scipy.special
import sympy
from sympy import Expr
from sympy.printing.printer import Printer

from exactsar.base.errors import PrecisionError
from exactsar.symbolic.functions import betainc_regularized
from exactsar.symbolic.printed import Printed

# Digits beyond those asked for. They cover the logarithms of large beta functions.
_GUARD_DIGITS = 25
# Newton's method starts from doubles and doubles its digits, so this is far more than it needs.
_MOST_STEPS = 40


class FQuantile(Printed):
    """FQuantile(p, ν₁, ν₂): the x with Pr(F(ν₁, ν₂) ≤ x) = p. It is nan unless 0 ≤ p ≤ 1.

    >>> FQuantile(sympy.Rational(3, 4), 2, 2).evalf(20)
    3.0000000000000000000
    """

    @classmethod
    def eval(cls, probability: Expr, above: Expr, below: Expr) -> Expr | None:
        if probability.is_Number and not 0 < probability < 1:
            is_one = (probability - 1).is_zero
            return sympy.S.Zero if probability.is_zero else sympy.oo if is_one else sympy.nan
        return sympy.S.One if probability == sympy.S.Half and above == below else None

    def shown(self) -> Expr:
        return sympy.Function("F_quantile")(*self.args)

    def _latex_body(self, printer: Printer) -> str:
        probability, above, below = map(printer._print, self.args)
        return rf"F^{{-1}}_{{{above},\,{below}}}\left({probability}\right)"

    def value(self, digits: int) -> Expr:
        probability, above, below = self.args
        working = digits + _GUARD_DIGITS
        if not (0 < probability < 1 and above > 0 and below > 0):
            return sympy.nan
        # The small tail keeps its digits, and 1/F has the degrees of freedom exchanged.
        if probability > sympy.S.Half:
            odds = 1 / _beta_odds((1 - probability).evalf(working), below / 2, above / 2, digits)
        else:
            odds = _beta_odds(probability.evalf(working), above / 2, below / 2, digits)
        return (odds * below / above).evalf(digits)


def _beta_odds(probability: Expr, p: Expr, q: Expr, digits: int) -> Expr:
    """x/(1 − x) at the quantile x of Beta(p, q), by Newton's method on the log odds.

    Their density is log-concave, so the logarithm of their cdf is concave and the method converges.
    """
    working = digits + _GUARD_DIGITS
    with mpmath.workdps(working):
        a, b, target = (mpmath.mpf(value.evalf(working)) for value in (p, q, probability))
        log_beta = mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b)
        start = scipy.special.betaincinv(float(a), float(b), float(target))
        # Below the range of doubles, the cdf is x^p/(p·B(p, q)).
        far = (mpmath.log(target * a) + log_beta) / a
        logit = mpmath.log(start / (1 - start)) if 0 < start < 1 else far
        for _ in range(_MOST_STEPS):
            x = 1 / (1 + mpmath.exp(-logit))
            cdf = mpmath.mpf(betainc_regularized(p, q, 0, sympy.Float(x, working)).evalf(working))
            density = mpmath.exp(a * mpmath.log(x) + b * mpmath.log1p(-x) - log_beta)
            step = mpmath.log(cdf / target) * cdf / density
            logit -= step
            if abs(step) < mpmath.mpf(10) ** -digits:
                return sympy.Float(mpmath.exp(logit), working)
    raise PrecisionError(f"The quantile of F({2 * p}, {2 * q}) did not settle to {digits} digits.")
