"""Fisher's approximation: each side of the score is one χ² with the same mean and variance.

These are §4.5 and §4.6 of Hillier and Martellosio, *Exact likelihood inference in group
interaction network models*, for any number of terms.
"""

from __future__ import annotations

import itertools
from typing import TypeAlias

import sympy
from sympy import Expr

from exactsar.symbolic.algebra import is_rational, tidy
from exactsar.symbolic.functions import betainc_regularized
from exactsar.symbolic.representation import Representation

# (ν₁, ν₂, x) for Pr(F(ν₁, ν₂) ≤ x), by interval of z.
FForms: TypeAlias = dict[tuple[Expr, Expr], tuple[Expr, Expr, Expr]]


def f_forms(law: Representation, named: list[tuple[Expr, Expr, Expr]] | None = None) -> FForms:
    """`named` holds symbols to stand for the (d, df, δ) of each of `law.terms`."""
    deltas = {d: delta for (d, _), delta in zip(law.weights, law.noncentralities, strict=True)}
    terms = named or [(term.coefficient, term.df, deltas[term.coefficient]) for term in law.terms]
    found = {}
    for turned, (left, right) in enumerate(itertools.pairwise(law.terms), 1):
        if not left.turn.meets(right.turn.value):
            (below, negative), (above, positive) = map(_matched, (terms[:turned], terms[turned:]))
            ratio = -negative / positive
            if is_rational(ratio):
                ratio = tidy(ratio, law.spectrum.z, law.spectrum.lam)
            found[left.turn.exact, right.turn.exact] = above, below, ratio
    return found


def _matched(terms: list[tuple[Expr, Expr, Expr]]) -> tuple[Expr, Expr]:
    """The degrees of freedom and the mean of the one χ², from each (d, df, δ)."""
    mean = sympy.Add(*(d * (df + delta) for d, df, delta in terms))
    if len(terms) == 1 and terms[0][2] == 0:
        return terms[0][1], mean
    return mean**2 / sympy.Add(*(d**2 * (df + 2 * delta) for d, df, delta in terms)), mean


def f_probability(above: Expr, below: Expr, x: Expr) -> Expr:
    return betainc_regularized(above / 2, below / 2, 0, above * x / (above * x + below))


def out_of_order(law: Representation) -> sympy.Basic:
    """That a core's turns come in another order than at the witness. The others' cannot."""
    turns = [term.turn for term in law.terms if term.turn not in law.spectrum.ends]
    pairs = itertools.pairwise(turns) if law.cores and law.spectrum.domain.symbols else ()
    return sympy.Or(*(a.exact > b.exact for a, b in pairs if not a.meets(b.value)))
