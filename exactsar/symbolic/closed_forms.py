"""The cdf and density in closed form, for sums of two or three χ² variables.

On each interval one variable stands alone against the others: χ²_γ against aχ²_α + cχ²_β, with a
and c positive. Everything here is a fact about that comparison, whatever the family.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from exactsar.symbolic.algebra import Powers, factors, half, is_rational, product, tidy
from exactsar.symbolic.exact_spectrum import ExactSpectrum, between
from exactsar.symbolic.functions import AppellProbability, betainc_regularized, hyper, power
from exactsar.symbolic.representation import Representation, Term

# With more degrees of freedom mpmath cannot sum ₂F₁, so the density is left as a derivative.
_MOST_FOR_HYPERGEOMETRIC = 20_000
# Above this exponent a density is written in the odds, as exact powers of its factors grow long.
_MOST_SEPARATE_POWER = 100


@dataclass(frozen=True)
class Branch:
    """The law for low < z < high, or at the one point low = high.

    `cdf` and `pdf` are short forms in the functions of z that `where` defines. If the cdf is
    Pr(F(ν₁, ν₂) ≤ x) and nothing plainer, `f_form` is (ν₁, ν₂, x). With three terms, `order`
    has the lone one and then those of a and c.
    """

    low: Expr
    high: Expr
    cdf: Expr
    pdf: Expr
    where: dict[Expr, Expr]
    f_form: tuple[Expr, ...] = ()
    order: tuple[Term, ...] = ()
    is_left: bool = False

    def filled(self, expression: Expr) -> Expr:
        return expression.xreplace(self.where)


def branches(representation: Representation, names: list[Expr]) -> list[Branch]:
    """The branches from left to right. `names` are free symbols for a, c, a′ and c′."""
    terms, spectrum = representation.terms, representation.spectrum
    if len(terms) == 2:
        return [_two_terms(terms[0], terms[1], spectrum)]
    first, middle, last = terms
    representation.keep_in_order(list(itertools.pairwise(terms)))
    found = []
    if not first.turn.meets(middle.turn.value):
        found.append(_three_terms(first, last, middle, 1, spectrum, names))
    if not middle.turn.meets(last.turn.value):
        if found:
            found.append(_at_the_turn(first, last, middle, spectrum))
        found.append(_three_terms(last, first, middle, 0, spectrum, names))
    return found


def _ratio(term: Term, lone: Term, spectrum: ExactSpectrum) -> Expr:
    """The term's coefficient once it stands opposite the lone variable."""
    return _tidy_if_rational(-term.coefficient / lone.coefficient, spectrum)


def _ratios_and_slopes(pair: tuple[Term, Term], lone: Term, spectrum: ExactSpectrum) -> list[Expr]:
    """a, c, a′ and c′. The slopes are not multiplied out, which would be longer and lose digits."""
    ratios = [_ratio(term, lone, spectrum) for term in pair]
    parts = (ratio.as_independent(spectrum.z, as_Add=False) for ratio in ratios)
    return ratios + [constant * moving.diff(spectrum.z) for constant, moving in parts]


def _tidy_if_rational(expression: Expr, spectrum: ExactSpectrum) -> Expr:
    """The expression in lowest terms, unless that would multiply out radicals in z or λ."""
    radicals = (p for p in expression.atoms(sympy.Pow) if not p.exp.is_Integer)
    if any(radical.has(spectrum.z, spectrum.lam) for radical in radicals):
        return expression
    return tidy(expression, spectrum.z, spectrum.lam)


def _positive_powers(expression: Expr, spectrum: ExactSpectrum, z: Expr) -> Powers | None:
    """A positive rational function as powers of factors that are each positive around z."""
    if not is_rational(expression):
        return None
    constant, powers = factors(expression, spectrum.z, spectrum.lam)
    found = [(sympy.Integer(abs(constant).p), 1), (sympy.Integer(constant.q), -1)]
    for factor, exponent in powers:
        if factor.has(spectrum.z, spectrum.lam):
            sign = sympy.sign(spectrum.domain.value(factor, {spectrum.z: z, spectrum.lam: 0}))
        else:
            sign = spectrum.domain.sign(factor)
        found.append((sign * factor, exponent))
    return found


def _beta_cdf(positive: Expr, negative: Expr, odds: Expr, spectrum: ExactSpectrum, z: Expr) -> Expr:
    """Pr(χ²_positive ≤ odds·χ²_negative)."""
    powers = _positive_powers(odds, spectrum, z)
    if positive == negative == 1:
        root = sympy.sqrt(odds) if powers is None else _raised(powers, sympy.S.Half)
        return 2 / sympy.pi * sympy.atan(root)
    share = odds / (1 + odds)
    if powers is not None:
        above, below = map(product, _sides(powers))
        share = above / (above + below)
    return betainc_regularized(half(positive), half(negative), 0, share)


def _f_form(above: Expr, below: Expr, odds: Expr, spectrum: ExactSpectrum) -> tuple[Expr, ...]:
    if above == below == 1:
        return ()
    return above, below, _tidy_if_rational(odds * below / above, spectrum)


def _sides(powers: Powers) -> tuple[Powers, Powers]:
    return [(f, k) for f, k in powers if k > 0], [(f, -k) for f, k in powers if k < 0]


def _raised(powers: Powers, exponent: Expr) -> Expr:
    return product([(f, k * exponent) for f, k in powers])


def _two_terms(negative: Term, positive: Term, spectrum: ExactSpectrum) -> Branch:
    """The whole law. The odds are monotone in λ̂, and are a ratio of two χ² variables."""
    odds = _ratio(negative, positive, spectrum)
    inside = between(negative.turn.value, positive.turn.value)
    p, q = half(positive.df), half(negative.df)
    rate = _tidy_if_rational(odds.diff(spectrum.z) / odds, spectrum) / sympy.beta(p, q)
    powers = _positive_powers(odds, spectrum, inside)
    if powers is None or ((p + q).is_number and p + q > _MOST_SEPARATE_POWER):
        pdf = rate * power(1 + 1 / odds, -p) * power(1 + odds, -q)
    else:
        above, below = _sides(powers)
        total = product(above) + product(below)
        pdf = _merged(rate, _raised(above, p), _raised(below, q), total ** half(-2 * (p + q)))
    cdf = _beta_cdf(positive.df, negative.df, odds, spectrum, inside)
    f_form = _f_form(positive.df, negative.df, odds, spectrum)
    return Branch(negative.turn.exact, positive.turn.exact, cdf, pdf, {}, f_form)


def _merged(*parts: Expr) -> Expr:
    """The product, with one power of each base."""
    exponents: dict[Expr, Expr] = {}
    for part in sympy.Mul.make_args(sympy.Mul(*parts)):
        base, exponent = part.as_base_exp()
        exponents[base] = exponents.get(base, 0) + exponent
    return product(list(exponents.items()))


def density_at_zero(lone: Expr, terms: list[tuple[Expr, Expr]]) -> Expr:
    """The density of χ²_lone − Σ a·χ²_α at zero, for one or two pairs (a, α).

    It is the mean of the χ²_lone density at the sum. The factor exp(−sum/2) rescales each χ²_α by
    1 + a. That leaves a power of φ₁B + φ₂(1 − B), with φ = a/(1 + a) and B a beta variable, whose
    mean is Euler's integral for ₂F₁. It is a polynomial if `lone` is even.
    """
    total = sum(df for _, df in terms)
    shares = [a / (1 + a) for a, _ in terms]
    mean = power(1 + 1 / terms[0][0], half(2 - lone))
    if len(terms) == 2 and lone != 2:
        mean *= hyper([half(2 - lone), half(terms[1][1])], [half(total)], 1 - shares[1] / shares[0])
    tilt = sympy.Mul(*(power(1 + a, half(-df)) for a, df in terms))
    return tilt * mean / (tidy(lone + total - 2) * sympy.beta(half(lone), half(total)))


def _slope(lone: Expr, terms: list[tuple[Expr, Expr]], slopes: list[Expr]) -> Expr:
    """The derivative of Pr(χ²_lone ≤ Σ a·χ²_α), as `ProbabilitySlope` explains it."""
    total = sympy.S.Zero
    for t, slope in enumerate(slopes):
        raised = [(a, df + 2 * (s == t)) for s, (a, df) in enumerate(terms) if a != 0]
        total += terms[t][1] * slope * density_at_zero(lone, raised)
    return total


def _three_terms(
    lone: Term, far: Term, middle: Term, side: int, spectrum: ExactSpectrum, names: list[Expr]
) -> Branch:
    """The law on one side of the middle turn. `side` is 1 on the left, where `lone` is negative."""
    a, c, *slopes = names
    ratios = _ratios_and_slopes((far, middle), lone, spectrum)
    pdf = (1 - 2 * side) * _slope(lone.df, [(a, far.df), (c, middle.df)], slopes)
    cdf = AppellProbability(side, lone.df, far.df, middle.df, a, c)
    low, high = (lone.turn, middle.turn) if side else (middle.turn, lone.turn)
    where = dict(zip(names, ratios, strict=True))
    total = lone.df + far.df + middle.df
    if total.is_number and total > _MOST_FOR_HYPERGEOMETRIC:
        pdf = cdf.xreplace(where).diff(spectrum.z)
    return Branch(low.exact, high.exact, cdf, pdf, where, (), (lone, far, middle), bool(side))


def _at_the_turn(first: Term, last: Term, middle: Term, spectrum: ExactSpectrum) -> Branch:
    """The law at the breakpoint, where the middle term leaves the cdf but not its slope."""
    turn = middle.turn
    ratios = _ratios_and_slopes((first, middle), last, spectrum)
    # An irrational breakpoint is shorter under the name z.
    if is_rational(turn.exact):
        ratios = [_tidy_if_rational(r.xreplace({spectrum.z: turn.exact}), spectrum) for r in ratios]
    odds, _, *slopes = ratios
    cdf = _beta_cdf(last.df, first.df, odds, spectrum, turn.value)
    pdf = sympy.oo
    if first.df + last.df != 2:
        pdf = _slope(last.df, [(odds, first.df), (sympy.S.Zero, middle.df)], slopes)
    return Branch(turn.exact, turn.exact, cdf, pdf, {}, _f_form(last.df, first.df, odds, spectrum))


def piecewise(
    z: Expr,
    parts: list[tuple[Expr, Expr, Expr]],
    beyond: int,
    first: Sequence[tuple[Expr, Boolean]] = (),
) -> Expr:
    """One expression for every z, from (low, high, value) on consecutive intervals.

    The cases of `first` come before them, so that sizes out of order give no wrong number.
    """
    pairs = list(first)
    if parts[0][0] != -sympy.oo:
        pairs.append((sympy.S.Zero, sympy.Le(z, parts[0][0])))
    for low, high, value in parts:
        # Equality is left to the order of the cases, which holds up under rounding.
        pairs.append((value, sympy.Le(z, high) if low == high else sympy.Lt(z, high)))
    return sympy.Piecewise(*pairs, (beyond, True), evaluate=False)
