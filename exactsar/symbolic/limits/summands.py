"""The χ² terms of a law in sets of conjugates, so that all a limit needs is rational."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, is_rational, resultant, tidy
from exactsar.symbolic.real_roots import X
from exactsar.symbolic.representation import Representation

AT_A_LARGE_SIZE = "Evaluate d.subs(...).cdf at a large size instead."


@dataclass(frozen=True)
class Summand:
    """Σ μ·χ²(df) over the roots μ of x^k + c₁x^(k−1) + … + c_k. `polynomial` lists the c."""

    polynomial: tuple[Expr, ...]
    df: Expr

    @property
    def mean(self) -> Expr:
        return -self.polynomial[0] * self.df

    @property
    def variance(self) -> Expr:
        first, second, *_ = (*self.polynomial, 0)
        return 2 * (first**2 - 2 * second) * self.df

    def at(self, values: dict[Expr, Expr]) -> Summand:
        return Summand(tuple(c.xreplace(values) for c in self.polynomial), self.df)


def summands_of(law: Representation) -> list[Summand]:
    x = sympy.Dummy()
    found = []
    for polynomial, df in _polynomials(law, x):
        if not is_rational(polynomial):
            raise InputError(
                "A limit needs a score whose mean and variance are rational in the sizes, and "
                f'these are not. Try normalize="row". {AT_A_LARGE_SIZE}'
            )
        lead, *rest = coefficients_of(polynomial, x)
        found.append(Summand(tuple(c / lead for c in rest), df))
    return found


def _polynomials(law: Representation, x: Expr) -> Iterator[tuple[Expr, Expr]]:
    spectrum = law.spectrum
    for factor in dict.fromkeys(eigenvalue.factor for eigenvalue in law.df):
        conjugates = {e.exact: df for e, df in law.df.items() if e.factor == factor}
        is_whole = len(conjugates) == len(coefficients_of(factor, X)) - 1
        is_even = all(a == b for a, b in itertools.pairwise(conjugates.values()))
        if all(map(is_rational, conjugates)) or not (is_whole and is_even):
            yield from ((x - spectrum.functions.d(omega), df) for omega, df in conjugates.items())
        else:
            d = tidy(spectrum.functions.d(X).xreplace({X: X / spectrum.scale.exact}), X)
            yield resultant(factor, x - d, X), next(iter(conjugates.values()))
    for core in law.cores:
        yield law.core_polynomial(core, x), core.copies
