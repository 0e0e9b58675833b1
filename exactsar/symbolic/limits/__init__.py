"""The law of the estimator as one size grows, and the rate at which it is reached."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import coefficients_of, half, is_rational, tidy
from exactsar.symbolic.closed_forms import piecewise
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.functions import Probability, StandardNormal, betainc_regularized
from exactsar.symbolic.limits.scales import ROOT, Scale, Settled, placed
from exactsar.symbolic.limits.signs import Signs, Window
from exactsar.symbolic.limits.summands import AT_A_LARGE_SIZE, score_of
from exactsar.symbolic.real_roots import REAL_LINE, Point
from exactsar.symbolic.representation import Representation, linear_form


@dataclass(frozen=True)
class Limit:
    """The law of λ̂ as one size grows, from `Derivation.limit`.

    Attributes
    ----------
    representation : Expr
        Pr(λ̂ ≤ z) tends to Pr(representation ≤ 0) inside the support.
    support : tuple of Expr
        The least interval that holds the limit.
    point : Expr or None
        What λ̂ converges to, which may be infinite, or None if it stays random. It is consistent
        exactly when this is λ.
    cdf, pdf : Expr
        In `z`. With a `point`, `pdf` is None. Where probability leaves for infinity, the cdf does
        not reach 0 or 1.
    normal : tuple of Expr, or None
        The mean and the variance, if the law is normal.
    assumptions : tuple
        What the true λ must satisfy, where the parameter space shrinks as the size grows, and
        that `beta` is not zero, where the law depends on it.
    rate, centre : Expr
        rate·(λ̂ − centre) has a limit that is random and finite.
    scaled : Limit
        That limit, in the same symbol `z`. If none can be found, these three raise `InputError`.

    Examples
    --------
    >>> from exactsar import derive, families
    >>> limit = derive(families.groups(2, sympy.Symbol("r"))).limit("r")
    >>> limit.point, limit.rate, limit.scaled.normal
    (lambda, sqrt(r), (0, (1 - lambda)**2*(lambda + 1)**2/4))
    """

    representation: Expr
    support: tuple[Expr, Expr]
    point: Expr | None
    cdf: Expr
    pdf: Expr | None
    normal: tuple[Expr, Expr] | None = None
    assumptions: tuple[sympy.Rel, ...] = ()
    _scale: Scale | None = field(default=None, repr=False, compare=False)

    @property
    def rate(self) -> Expr:
        """The power of the size by which λ̂ − `centre` is multiplied to give `scaled`."""
        return self._normalising.rate

    @property
    def centre(self) -> Expr:
        """What is taken from λ̂ to give `scaled`. It holds the size if λ̂ drifts with it."""
        return self._normalising.centre

    @cached_property
    def scaled(self) -> Limit:
        """The limit of `rate`·(λ̂ − `centre`)."""
        return replace(_written(self._normalising), assumptions=self.assumptions)

    @cached_property
    def _normalising(self) -> Scale:
        if self._scale is None:
            raise InputError("This limit has no rate of its own. Ask d.limit(size) for the rate.")
        return self._scale.showing_a_law()


def limit(
    law: Representation, size: Expr, space: Window, domain: Domain, truth: Expr | None
) -> Limit:
    """`space` is the parameter space of the true λ, which is a symbol unless `truth` gives it."""
    spectrum = law.spectrum
    lam, (low, high) = spectrum.lam, spectrum.ends
    # The law is even in β.
    signs = Signs(domain.with_positive(law.beta), lam, REAL_LINE)
    score = score_of(law, size, {size: ROOT**2} | ({} if truth is None else {lam: truth}))
    scale = Scale(score, size, spectrum.z, (low.exact, high.exact), signs)
    least, most = (scale.limit_of(end.exact) for end in space)
    stays = f"As {size} grows the parameter space tends to ({least.exact}, {most.exact})"
    assumptions: tuple[sympy.Rel, ...] = ()
    if truth is not None:
        gaps = [truth - least.exact, most.exact - truth]
        if truth != 0 and any(gap != sympy.oo and signs.of(gap) <= 0 for gap in gaps):
            raise InputError(f"{stays}, which does not hold λ = {truth}. Give a λ inside, or 0.")
    elif least == most:
        raise InputError(
            f"{stays}, so no λ but zero stays in it. Give lam=0, or scale the weights with "
            'normalize="row".'
        )
    else:
        scale = replace(scale, signs=replace(signs, space=(least, most)))
        if any(
            end.exact.has(size) and to.value.is_finite
            for end, to in zip(space, (least, most), strict=True)
        ):
            bounds = (sympy.Gt, least), (sympy.Lt, most)
            assumptions = tuple(by(lam, end.exact) for by, end in bounds if end.value.is_finite)
    assumptions += () if law.is_central else (sympy.Ne(law.beta, 0),)
    return replace(_written(scale), assumptions=assumptions, _scale=scale)


def is_standardised(found: Limit, information: Expr) -> bool:
    """Whether (λ̂ − λ)·√information tends to the standard normal law."""
    scale, normal = found._normalising, found.scaled.normal
    if normal is None or scale.signs.named:
        return False
    mean, variance = normal
    bias = scale.limit_of((scale.shift - scale.signs.lam) * scale.rate, signed=False).exact + mean
    spread = scale.limit_of(scale.rate**2 / information, signed=False).exact
    return all(gap.is_finite is not False and tidy(gap) == 0 for gap in (bias, spread - variance))


def _written(scale: Scale) -> Limit:
    found, z = scale.settled, scale.z
    form = found.constant + linear_form([(term.coefficient, term.df) for term in found.terms])
    if found.variance != 0:
        spread = sympy.Dummy(positive=True)
        form = placed(form + sympy.sqrt(spread) * StandardNormal(0), {spread: found.variance})
    form = scale.written(form)
    if found.point is not None:
        point = found.point.exact
        step = sympy.Integer(bool(point < 0)) if point.is_infinite else None
        cdf = sympy.Piecewise((0, z < point), (1, True)) if step is None else step
        return Limit(form, (point, point), point, cdf, None)
    if found.variance != 0 and found.terms:
        raise InputError(
            "The limit mixes a normal variable with χ² variables, and has no closed form. "
            + AT_A_LARGE_SIZE
        )
    if normal := _normal(found, scale):
        return Limit(form, (-sympy.oo, sympy.oo), None, *_normal_law(*normal, z), normal)
    support = _extreme(found.turns, scale, sympy.Min), _extreme(found.turns[::-1], scale, sympy.Max)
    is_ordered = not any(isinstance(end, sympy.Min | sympy.Max) for end in support)
    parts = _closed_form(found, scale) if is_ordered else None
    cdf, pdf = map(scale.written, parts or (Probability(form), Probability(form).diff(z)))
    if support != (-sympy.oo, sympy.oo):
        cdf, pdf = (piecewise(z, [(*support, f)], beyond) for f, beyond in ((cdf, 1), (pdf, 0)))
    return Limit(form, support, None, cdf, pdf)


def _extreme(turns: list[Point], scale: Scale, pick: type[Expr]) -> Expr:
    """The first of the turns, or the pick of those that could take its place at another λ."""
    first, window = turns[0], scale.settled.window

    def could_pass(turn: Point) -> bool:
        if first in window or turn in window or turn.meets(first.value):
            return False
        return not scale.signs.is_known(turn.exact - first.exact)

    rivals = [turn.exact for turn in turns if could_pass(turn)]
    return pick(first.exact, *rivals, evaluate=False) if rivals else first.exact


def _normal(found: Settled, scale: Scale) -> tuple[Expr, Expr] | None:
    z, lam = scale.z, scale.signs.lam
    if found.variance == 0 or found.variance.has(z) or found.window != REAL_LINE:
        return None
    if not found.constant.is_polynomial(z) or len(line := coefficients_of(found.constant, z)) != 2:
        return None
    slope, height = line
    mean, variance = tidy(-height / slope, lam), tidy(found.variance / slope**2, lam)
    return scale.written(mean), scale.written(variance)


def _normal_law(mean: Expr, variance: Expr, z: Expr) -> tuple[Expr, Expr]:
    names = {sympy.Dummy(): mean, sympy.Dummy(positive=True): variance}
    centre, square = names
    x = (z - (centre if mean != 0 else 0)) / sympy.sqrt(square)
    cdf, pdf = _below(x, x.diff(z))
    return placed(cdf, names), placed(pdf, names)


def _below(x: Expr, slope: Expr) -> tuple[Expr, Expr]:
    """Pr(N(0, 1) ≤ x), and its derivative from that of x."""
    density = sympy.exp(-(x**2) / 2) / sympy.sqrt(2 * sympy.pi)
    return sympy.erfc(-x / sympy.sqrt(2)) / 2, slope * density


def _closed_form(found: Settled, scale: Scale) -> tuple[Expr, Expr] | None:
    """The cdf and the density, where the score has two parts."""
    z, lam = scale.z, scale.signs.lam
    if found.variance != 0:
        x = -found.constant / sympy.sqrt(found.variance)
        return _below(x, tidy(x.diff(z), z))
    if len(found.turns) != 2:
        return None
    if found.constant == 0:
        negative, positive = sorted(found.terms, key=lambda term: term.turn.value)
        a, b = negative.coefficient, positive.coefficient
        share = (
            tidy(a / (a - b), z, lam) if is_rational(a) else (1 + tidy((a + b) / (a - b), z)) / 2
        )
        p, q = half(positive.df), half(negative.df)
        density = share ** (p - 1) * (1 - share) ** (q - 1) / sympy.beta(p, q)
        return betainc_regularized(p, q, 0, share), tidy(share.diff(z), z, lam) * density
    (term,) = found.terms
    x = tidy(-found.constant / term.coefficient / 2, z, lam)
    return _gamma_law(term.df, x, z, 1 if term.turn == found.turns[-1] else -1)


def _gamma_law(df: Expr, x: Expr, z: Expr, side: int) -> tuple[Expr, Expr]:
    """Pr(χ²/2 ≤ x) for side 1, or > for −1, and its derivative in z."""
    tail, shape = sympy.lowergamma if side == 1 else sympy.uppergamma, half(df)
    density = x**shape * sympy.exp(-x) * tidy(side * x.diff(z) / x, z)
    return tail(shape, x) / sympy.gamma(shape), density / sympy.gamma(shape)
