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


@dataclass(frozen=True)
class Score:
    """The `fixed` summands, and the mean and variances of the parts that turn normal."""

    fixed: list[Summand]
    mean: Expr
    variances: list[Expr]


def score_of(law: Representation, size: Expr, values: dict[Expr, Expr]) -> Score:
    """The score as `size` grows, with `values` put in. These must leave no size under a root."""

    def rational(expression: Expr) -> Expr:
        found = expression.xreplace(values)
        moving = law.spectrum.z, law.spectrum.lam, *values[size].free_symbols
        irrational = [power for power in found.atoms(sympy.Pow) if not power.exp.is_Integer]
        if found.has(sympy.Function, sympy.CRootOf) or any(p.has(*moving) for p in irrational):
            raise InputError(
                "A limit needs a score whose mean and variance are rational in the sizes, and "
                f'these are not. Try normalize="row". {AT_A_LARGE_SIZE}'
            )
        return found

    x, fixed, moments = sympy.Dummy(), [], []
    for polynomial, df in _polynomials(law, x):
        lead, *rest = coefficients_of(rational(polynomial), x)
        part = Summand(tuple(c / lead for c in rest), rational(sympy.sympify(df)))
        if df.has(size):
            moments.append((part.mean, part.variance))
        else:
            fixed.append(part)
    if not law.is_central:
        # (m + ε)′A(m + ε) is m′Am, and the normal 2m′Aε, beside the central summand.
        moments.append((rational(law.signal[1]), rational(law.signal_variance)))
    return Score(fixed, sympy.Add(*(mean for mean, _ in moments)), [v for _, v in moments])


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
