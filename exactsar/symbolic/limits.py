"""The law of the estimator as one size grows.

A χ² variable whose degrees of freedom grow settles at its mean. So of the largest terms of the
representation, some become a constant and the others stay random. Smaller terms vanish.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, factors, half, is_rational, numerator, tidy
from exactsar.symbolic.closed_forms import piecewise
from exactsar.symbolic.functions import Probability
from exactsar.symbolic.real_roots import Point, Root, solve
from exactsar.symbolic.representation import Representation, Term, linear_form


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
    unsettled = [term for term in largest if not term.df.has(size)]
    random = [(tidy(means[term][0] / term.df, z, lam), term.df) for term in unsettled]
    turns = [_turn(term, size) for term in largest]
    support, form = (turns[0], turns[-1]), constant + linear_form(random)
    if not random or len(largest) == 1:
        point = turns[0] if len(largest) == 1 else _point(constant, representation, support)
        return Limit(form, (point, point), point, sympy.Piecewise((0, z < point), (1, True)), None)
    cdf = Probability(form)
    pdf = cdf.diff(z)
    # One variable against a constant, if that keeps its sign inside the support.
    for end, others, side in ((-1, turns[:-1], 1), (0, turns[1:], -1)):
        one_sign = len(set(others)) == 1 or not numerator(constant, z).has(z)
        if len(random) == 1 and not largest[end].df.has(size) and one_sign:
            ((coefficient, df),) = random
            cdf, pdf = _gamma_law(df, tidy(-constant / coefficient / 2, z, lam), z, side)
    cdf, pdf = (piecewise(z, [(*support, part)], beyond) for part, beyond in ((cdf, 1), (pdf, 0)))
    return Limit(form, support, None, cdf, pdf)


def _gamma_law(df: Expr, x: Expr, z: Expr, side: int) -> tuple[Expr, Expr]:
    """Pr(χ²/2 ≤ x) for side 1, or > for −1, and its derivative in z."""
    tail, shape = sympy.lowergamma if side == 1 else sympy.uppergamma, half(df)
    density = x**shape * sympy.exp(-x) * tidy(side * x.diff(z) / x, z)
    return tail(shape, x) / sympy.gamma(shape), density / sympy.gamma(shape)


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


def _point(constant: Expr, representation: Representation, support: tuple[Expr, Expr]) -> Expr:
    """Where the limit of the mean score changes sign."""
    spectrum = representation.spectrum
    z, lam, domain = spectrum.z, spectrum.lam, spectrum.domain
    if tidy(constant.xreplace({z: lam})) == 0:
        return lam
    inner = sympy.Mul(*(f for f, k in factors(constant, z)[1] if k > 0 and f.has(z) and f.has(lam)))
    low, high = (Point.of(end, domain) for end in support)
    # λ stays a symbol. The roots are told apart at λ = 0.
    found = solve(inner, z, domain, (low, high), stand_ins={lam: Point(lam, sympy.S.Zero)})
    return found[0].exact if len(found) == 1 else Root(0, *support, *coefficients_of(inner, z))
