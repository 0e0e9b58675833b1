"""The law of the estimator as one size grows.

A χ² variable whose degrees of freedom grow settles at its mean. So of the largest terms of the
representation, some become a constant and the others stay random. Smaller terms vanish.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr

from exactsar._base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, factors, is_rational, numerator, tidy
from exactsar.symbolic.closed import piecewise
from exactsar.symbolic.functions import Probability
from exactsar.symbolic.representation import Representation, Term, linear_form
from exactsar.symbolic.roots import Root


@dataclass(frozen=True)
class Limit:
    """A limiting law, with Pr(λ̂ ≤ z) → Pr(representation ≤ 0) inside the support.

    If the estimator converges to a number, that is `point`, and `pdf` is None. It is consistent
    exactly when `point` is λ. Otherwise `point` is None.
    """

    representation: Expr
    support: tuple[Expr, Expr]
    point: Expr | None
    cdf: Expr
    pdf: Expr | None


def limit(representation: Representation, size: Expr) -> Limit:
    z, lam = representation.spectrum.z, representation.spectrum.lam
    if not all(is_rational(d) for d, _ in representation.weights):
        raise InputError(
            "Limits need coefficients that are rational in the sizes, as they are for groups and "
            "the symmetric bipartite graph. Evaluate d.cdf at a large size instead."
        )
    terms = representation.terms
    means = {term: _leading(term.coefficient * term.df, size) for term in terms}
    order = max(power for _, power in means.values())
    largest = [term for term in terms if means[term][1] == order]
    constant = tidy(sum(means[term][0] for term in largest if term.df.has(size)), z, lam)
    random = [
        (tidy(means[term][0] / term.df, z, lam), term.df)
        for term in largest
        if not term.df.has(size)
    ]
    low, high = (_turn(term, size) for term in (largest[0], largest[-1]))
    form = constant + linear_form(random)
    if not random or len(largest) == 1:
        point = _point(constant, largest, z, lam, low, high)
        step = sympy.Piecewise((0, z < point), (1, True))
        return Limit(form, (point, point), point, step, None)
    cdf = Probability(form)
    if len(largest) == 2 and len(random) == 1:
        ((coefficient, df),) = random
        threshold = tidy(-constant / coefficient / 2, z, lam)
        tail = sympy.uppergamma if largest[1].df.has(size) else sympy.lowergamma
        cdf = tail(df / 2, threshold) / sympy.gamma(df / 2)
        pdf = threshold ** (df / 2) * sympy.exp(-threshold) / sympy.gamma(df / 2)
        pdf *= tidy(threshold.diff(z) / threshold, z, lam) * (-1 if tail is sympy.uppergamma else 1)
    else:
        pdf = cdf.diff(z)
    cdf, pdf = (piecewise(z, [(low, high, part)], end) for part, end in ((cdf, 1), (pdf, 0)))
    return Limit(form, (low, high), None, cdf, pdf)


def _leading(expression: Expr, size: Expr) -> tuple[Expr, int]:
    """c and k such that the expression behaves as c·size^k."""
    coefficient, powers = factors(expression, size)
    order = 0
    for factor, power in powers:
        terms = coefficients_of(factor, size)
        coefficient, order = coefficient * terms[0] ** power, order + (len(terms) - 1) * power
    return coefficient, order


def _turn(term: Term, size: Expr) -> Expr:
    """Where the term turns, in the limit."""
    turn = term.turn.exact
    if not turn.has(size):
        return turn
    if turn.has(Root):
        raise InputError(
            f"An end of the support is a root of high degree, whose limit as {size} grows has no "
            "closed form. Evaluate d.cdf at a large size instead."
        )
    if not is_rational(turn):
        positive = {symbol: sympy.Dummy(positive=True) for symbol in turn.free_symbols}
        found = sympy.limit(turn.xreplace(positive), positive[size], sympy.oo)
        return found.xreplace({dummy: symbol for symbol, dummy in positive.items()})
    coefficient, order = _leading(turn, size)
    if order > 0:
        return sympy.oo * sympy.sign(term.turn.value)
    return tidy(coefficient) if order == 0 else sympy.S.Zero


def _point(constant: Expr, largest: list[Term], z: Expr, lam: Expr, low: Expr, high: Expr) -> Expr:
    """Where the limit of the mean score changes sign."""
    if len(largest) == 1:
        return low
    if tidy(constant.xreplace({z: lam})) == 0:
        return lam
    inner = [f for f, k in factors(numerator(constant, z), z)[1] if f.has(lam)]
    return Root(0, low, high, *coefficients_of(sympy.Mul(*inner), z))
