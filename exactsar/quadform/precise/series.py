"""Top-order zonal polynomials, and the mixtures of χ² laws that they weight.

A positive sum Σ a_t χ²(n_t) is b·χ²(n + 2J) for a random count J, where b ≤ min a_t (Ruben 1962;
Hillier and Martellosio). The probabilities of J sum to one, so what a truncation leaves out is
known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, TypeAlias

from flint import arb, arb_poly, fmpq

from exactsar.quadform.precise import special
from exactsar.quadform.precise.balls import afford, error, target_bits, total, work
from exactsar.quadform.precise.form import Form, NotApplicable, Plan, Term, shape_of

if TYPE_CHECKING:
    from sympy.polys.rings import PolyElement

# Balls, rationals and sympy's polynomials: whatever adds, multiplies and divides by an integer.
Ring: TypeAlias = "arb | fmpq | PolyElement"


def coefficients(
    values: Sequence[Ring], shapes: Sequence[Ring], count: int, first: Ring
) -> list[Ring]:
    """The first `count` Taylor coefficients of first·Π (1 − values_t·v)^(−shapes_t).

    With first = 1 the j-th is (1/2)_j C_j/j!, for the matrix that has each value 2·shape times.
    Each step updates one running sum per distinct value (Hillier, Kan and Wang 2009).
    """
    result, sums = [first], [0 * first] * len(values)
    for j in range(1, count):
        last = result[-1]
        sums = [
            value * (shape * last + running)
            for value, shape, running in zip(values, shapes, sums, strict=True)
        ]
        result.append(sum(sums[1:], sums[0]) / j if sums else 0 * first)
    return result


def confluent(c: arb, values: Sequence[arb], shapes: Sequence[arb]) -> arb:
    """₁F₁(1/2; c; A). Its remainder is at most that for A = mI, with m the largest |value|.

    Negative values would make the terms alternate and cancel. Kummer's transformation moves the
    least value to zero, and zero to its opposite, with the shape that makes the sum of all c.
    """
    least = min(arb(0), *(value.mid() for value in values))
    if least < 0:
        values, shapes = [-least, *(v - least for v in values)], [c - total(shapes), *shapes]
    largest = max(value.abs_upper() for value in values)
    half_n = total(shape.abs_upper() for shape in shapes)
    what, way_out = "This ₁F₁", "Use smaller eigenvalues, or fewer digits."
    afford(work(float(largest) * 10 * (len(values) + 5)), what, way_out)
    count, bound, small = 0, arb(1), arb(2) ** -target_bits()
    while True:
        ratio = largest * ((half_n + count) / (c + count)).max(1) / (count + 1)
        if ratio < 0.5 and bound < small:
            break
        afford(work(count * 4 * (len(values) + 5)), what, way_out)
        bound *= largest * (half_n + count) / ((c + count) * (count + 1))
        count += 1
    terms = coefficients(values, shapes, count, arb(1))
    return (_dot(terms, _progression(arb(1), 1, c, count)) + error(2 * bound)) * least.exp()


class Mixture:
    """A sum of positive terms, as the mixture base·χ²(2·shape + 2J) over a random count J."""

    def __init__(self, terms: Sequence[Term], base: arb | None = None) -> None:
        self.base = min(term.d.lower() for term in terms) if base is None else base
        self.shape = shape_of(terms)
        self._shapes = [arb(term.shape) for term in terms]
        self._ratios = [self.base / term.d for term in terms]

    @cached_property
    def length(self) -> float:
        """How many weights leave out a negligible share, by Chernoff's bound on J."""
        logs = [(float(r.log()), float((-r.lower()).log1p())) for r in self._ratios if r != 1]
        shapes = [float(s) for s, r in zip(self._shapes, self._ratios, strict=True) if r != 1]
        slowest = max((rest for _, rest in logs), default=-math.inf)
        if slowest == -math.inf:
            return 1
        if not slowest < -1e-12:
            return math.inf

        def bound(share: float) -> float:
            growth = sum(
                shape * (ratio - math.log(-math.expm1(rest - share * slowest)))
                for shape, (ratio, rest) in zip(shapes, logs, strict=True)
            )
            return (growth + target_bits() * math.log(2)) / (-share * slowest)

        return math.ceil(min(map(bound, (0.003, 0.03, 0.1, 0.3, 0.6, 0.85, 0.97)))) + 1

    @property
    def cost(self) -> float:
        return work(self.length * (3 * len(self._ratios) + 25))

    def weights(self, count: float) -> list[arb]:
        """Pr(J = 0), Pr(J = 1) and so on: the p_j of (4.9)."""
        first = total(s * r.log() for s, r in zip(self._shapes, self._ratios, strict=True)).exp()
        return coefficients([1 - r for r in self._ratios], self._shapes, int(count), first)


def tail(form: Form, x: arb) -> Plan:
    """Pr(form > x)."""
    return _plan(form, x, _exceeds, _upper_tail if form.sides[0] else _lower_tail)


def density(form: Form, x: arb) -> Plan:
    return _plan(form, x, _density_at_zero, _density)


def _plan(
    form: Form,
    x: arb,
    two_signs: Callable[[Mixture, Mixture], arb],
    one_sign: Callable[[Mixture, arb], arb],
) -> Plan:
    form.require_central()
    if all(form.sides) and not x.is_zero():
        raise NotApplicable("covers a sum with coefficients of both signs only at zero")
    mixtures = [Mixture(terms) for terms in form.sides if terms]
    # The recursions, and the product of two polynomials whose coefficients span many scales.
    product = math.prod(mixture.length for mixture in mixtures) / 50
    cost = special.cost(form) + sum(mixture.cost for mixture in mixtures) + product
    if all(form.sides):
        return Plan(cost, lambda: two_signs(*mixtures))
    return Plan(cost, lambda: one_sign(mixtures[0], abs(x)))


def _progression(first: arb, factor: arb | int, start: arb | fmpq, count: int) -> list[arb]:
    """first, first·factor/start, first·factor²/(start·(start + 1)) and so on."""
    values, divisor = [first], arb(start)
    for _ in range(count - 1):
        values.append(values[-1] * factor / divisor)
        divisor += 1
    return values


def _dot(left: Sequence[arb], right: Sequence[arb]) -> arb:
    return total(_products(left, right))


def _up_to(bound: arb) -> arb:
    return arb(0).union(bound)


def _steps(mixture: Mixture, x: arb) -> tuple[list[arb], arb, list[arb]]:
    """The weights, x on the scale of a gamma variable, and how much each j adds to its tail."""
    p, y = mixture.weights(mixture.length), x / (2 * mixture.base)
    first = special.gamma_density(mixture.shape + 1, y)
    return p, y, _progression(first, y, mixture.shape + 1, len(p))


def _upper_tail(mixture: Mixture, x: arb) -> arb:
    p, y, steps = _steps(mixture, x)
    tails = list(accumulate(steps[:-1], initial=special.gamma_upper(mixture.shape, y)))
    return _dot(p, tails) + _up_to(1 - total(p))


def _lower_tail(mixture: Mixture, x: arb) -> arb:
    p, y, steps = _steps(mixture, x)
    masses = list(accumulate(p))
    last = special.gamma_lower(mixture.shape + len(p), y)
    return _dot(masses, steps) + last * (masses[-1] + _up_to(1 - masses[-1]))


def _density(mixture: Mixture, x: arb) -> arb:
    p, y, steps = _steps(mixture, x)
    densities = [special.gamma_density(mixture.shape, y), *steps[:-1]]
    # The gamma densities left out are at most one, and fall once their shape has passed y.
    highest = steps[-1] if y < mixture.shape + len(p) else 1
    return (_dot(p, densities) + _up_to((1 - total(p)) * highest)) / (2 * mixture.base)


def _double_sum(left: list[arb], right: list[arb], start: fmpq) -> arb:
    """Σ left_i·right_k·Γ(start + i + k), as one product of polynomials."""
    result, factor, rising = arb(0), arb(start).gamma(), arb(start)
    for coefficient in (arb_poly(left) * arb_poly(right)).coeffs():
        result += coefficient * factor
        factor *= rising
        rising += 1
    return result


def _exceeds(positive: Mixture, negative: Mixture) -> arb:
    """Σ p_j q_k I_x(a + j, b + k): Corollary 1, with the scaling by the least coefficients.

    Each I_x is written as a sum of its positive differences in j and k, so nothing cancels.
    """
    p, q = negative.weights(negative.length), positive.weights(positive.length)
    a, b, left, right = negative.shape, positive.shape, positive.base, negative.base
    x, y = left / (left + right), right / (left + right)
    masses = list(accumulate(p))
    rows = _progression(special.beta_kernel(a, b, left, right) / a, x, a + 1, len(p))
    columns = _progression(arb(1), y, b, len(q))
    inner = _double_sum(_products(masses, rows), _products(q, columns), a + b)
    # What remains is I_x(a + J, b + k), for the first j that is left out.
    end = a + len(p)
    edge, value = arb(0), special.beta_lower(end, b, left, right)
    step = special.beta_kernel(end, b, left, right) * arb(end + b).gamma() / b
    for k, weight in enumerate(q):
        edge += weight * value
        value += step
        step *= y * ((end + b + k) / (b + k + 1))
    return inner + masses[-1] * edge + _up_to(1 - masses[-1] * total(q))


def _density_at_zero(positive: Mixture, negative: Mixture) -> arb:
    p, q = negative.weights(negative.length), positive.weights(positive.length)
    a, b, left, right = negative.shape, positive.shape, positive.base, negative.base
    rows = _progression(special.beta_kernel(a, b, left, right), left / (left + right), a, len(p))
    columns = _progression(arb(1), right / (left + right), b, len(q))
    inner = _double_sum(_products(p, rows), _products(q, columns), a + b - 1)
    # In each term left out one χ² has two degrees of freedom or more, so its density is below ½.
    return (inner + _up_to(1 - total(p) * total(q))) * (1 / left + 1 / right) / 2


def _products(left: Sequence[arb], right: Sequence[arb]) -> list[arb]:
    return [a * b for a, b in zip(left, right, strict=True)]
