"""Closed forms: the gamma and beta laws, ₁F₁ and ₂F₁ densities, and finite sums.

The numbers cited are those of Hillier and Martellosio's paper on the group interaction model.
"""

from __future__ import annotations

from functools import partial

from flint import acb, arb, ctx

from exactsar.quadform.precise import special
from exactsar.quadform.precise.balls import total, work
from exactsar.quadform.precise.form import Form, NotApplicable, Plan, Term, shape_of
from exactsar.quadform.precise.series import coefficients

# From this shape on, flint's ₂F₁ can fall back on a quadrature that takes minutes.
_LARGE_SHAPE = 200


def tail(form: Form, x: arb) -> Plan:
    """Pr(form > x)."""
    form.require_central()
    positive, negative = form.sides
    if len(form.terms) == 1:
        (term,) = form.terms
        law = special.gamma_upper if positive else special.gamma_lower
        return Plan(special.cost(form), lambda: law(term.shape, x / (2 * term.d)))
    if len(positive) == len(negative) == 1 and x.is_zero():
        (plus,), (minus,) = positive, negative
        return Plan(
            special.cost(form),
            lambda: special.beta_lower(minus.shape, plus.shape, plus.d, minus.d),
        )
    covered = "a probability only for one χ² variable, for two of opposite signs at zero"
    return _residues(form, x, covered, is_tail=True)


def density(form: Form, x: arb) -> Plan:
    form.require_central()
    many, few = sorted(form.sides, key=len, reverse=True)
    if len(many) <= 2 and not few:
        return Plan(special.cost(form), lambda: _one_sign_density(many, abs(x)))
    if len(many) <= 2 and len(few) == 1 and x.is_zero():
        return _density_at_zero(many, few[0], special.cost(form))
    covered = "a density only for two χ² variables of one sign, for three of both signs at zero"
    return _residues(form, x, covered, is_tail=False)


def _is_even(terms: list[Term]) -> bool:
    return bool(terms) and all(term.shape.q == 1 for term in terms)


def _by_size(terms: list[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: term.d.mid())


def _one_sign_density(terms: list[Term], x: arb) -> arb:
    """The gamma density, and for two terms the ₁F₁ density of Proposition 4.1."""
    least, *rest = _by_size(terms)
    shape, y = shape_of(terms), x / (2 * least.d)
    if not rest:
        return special.gamma_density(shape, y) / (2 * least.d)
    # After Kummer's transformation the exponentials do not cancel, however far out x is.
    ratio = least.d / rest[0].d
    confluent = (y * (ratio - 1)).hypgeom_1f1(least.shape, shape)
    gamma = special.gamma_density(shape, y * ratio) / (2 * rest[0].d)
    return gamma * confluent / ratio**least.shape


def _density_at_zero(terms: list[Term], other: Term, cost: float) -> Plan:
    """One term against one is the F density. Two against one is the ₂F₁ of Lemma A.3.

    Pfaff's transformation keeps the argument in [0, 1), so the lemma's restriction is not needed.
    """
    least, *rest = _by_size(terms)
    shape = shape_of(terms)
    plain = partial(special.difference_density, shape, other.shape, least.d, other.d)
    if not rest:
        return Plan(work(50), plain)
    ratio = least.d / rest[0].d
    gap = (least.d + ratio * other.d) / (least.d + other.d)
    a, b = rest[0].shape, shape + other.shape - 1
    if min(a, other.shape) < _LARGE_SHAPE:
        return Plan(cost, lambda: plain() * ratio**a * special.gauss(a, b, shape, gap))
    count = float((2 * (a + b) * (1 - gap) + 4 * ctx.prec) / gap)
    series = partial(acb(1 - gap).hypgeom, [a, b], [shape])
    return Plan(work(2 * count), lambda: plain() * ratio**a * series(n=int(count)).real)


def _residues(form: Form, x: arb, covered: str, *, is_tail: bool) -> Plan:
    """With even degrees of freedom the singularities are poles, and the integral a finite sum.

    For three terms these are the polynomials of Proposition 4.3. `covered` names the other
    closed forms, for the error where this one fails too.
    """
    positive, negative = form.sides
    if not (_is_even(positive) and x >= 0):
        if not (_is_even(negative) and x <= 0):
            raise NotApplicable(
                f"gives {covered}, or where those of one sign all have even degrees of freedom"
            )
        other = _residues(form.mirrored(), -x, covered, is_tail=is_tail)
        return Plan(other.cost, lambda: 1 - other.run()) if is_tail else other
    poles = [i for i, term in enumerate(form.terms) if term.d > 0]
    orders = [float(form.terms[i].shape) for i in poles]
    cost = sum((3 * order + 20) * (len(form.terms) + 1) for order in orders)
    return Plan(work(cost), lambda: total(_residue(form, i, x, is_tail) for i in poles))


def _residue(form: Form, index: int, x: arb, is_tail: bool) -> arb:
    pole, others = form.terms[index], form.terms[:index] + form.terms[index + 1 :]
    order, y = int(pole.shape), x / (2 * pole.d)
    gaps = [pole.d - term.d for term in others]
    first = (-y).exp() if is_tail else (-y).exp() / (2 * pole.d)
    for term, gap in zip(others, gaps, strict=True):
        first *= (pole.d / gap) ** term.shape
    values = [-term.d / gap for term, gap in zip(others, gaps, strict=True)]
    shapes = [arb(term.shape) for term in others]
    if is_tail:
        values.append(arb(1))
        shapes.append(arb(1))
    series = coefficients(values, shapes, order, first)
    if x.is_zero():
        return series[-1]
    result, power = arb(0), arb(1)
    for k, coefficient in enumerate(reversed(series), 1):
        result += coefficient * power
        power *= y / k
    return result
