"""The gamma and beta laws in balls. A gamma variable has scale one."""

from __future__ import annotations

import math

from flint import arb, ctx, fmpq

from exactsar.quadform.precise.balls import error, finite, precision, work
from exactsar.quadform.precise.form import Form, shape_of


def cost(form: Form) -> float:
    """Hypergeometric series are about as long as the precision, and longer for large shapes."""
    shape = float(shape_of(form.terms))
    return work(ctx.prec / 4 + 4 * math.sqrt(shape * ctx.prec) + shape * (len(form.terms) - 1) / 8)


def gamma_density(shape: fmpq, x: arb) -> arb:
    return ((shape - 1) * x.log() - x - arb(shape).lgamma()).exp()


def gamma_upper(shape: fmpq, x: arb) -> arb:
    if x < shape:
        return 1 - gamma_lower(shape, x)
    return x.gamma_upper(shape, regularized=True)


def gamma_lower(shape: fmpq, x: arb) -> arb:
    if not x < shape:
        return 1 - gamma_upper(shape, x)
    # flint's own routine gives up on shapes in the hundreds of thousands.
    term, series, k = arb(1), arb(0), arb(shape)
    small = arb(2) ** -ctx.prec
    while term > small:
        series += term
        k += 1
        term *= x / k
    return gamma_density(shape + 1, x) * (series + error(term / (1 - x / (k + 1))))


def beta_lower(a: fmpq, b: fmpq, left: arb, right: arb) -> arb:
    """I_x(a, b) at x = left/(left + right), which keeps the digits of both x and 1 − x."""
    if left * b > right * a:
        return 1 - (right / (left + right)).beta_lower(b, a, regularized=True)
    return (left / (left + right)).beta_lower(a, b, regularized=True)


def beta_kernel(a: fmpq, b: fmpq, left: arb, right: arb) -> arb:
    """x^a (1 − x)^b/(Γ(a)Γ(b)), with x as in `beta_lower`."""
    logs = a * (right / left).log1p() + b * (left / right).log1p()
    return (-logs - arb(a).lgamma() - arb(b).lgamma()).exp()


def gauss(a: fmpq, b: fmpq, c: fmpq, gap: arb) -> arb:
    """₂F₁(a, b; c; 1 − gap) for c > a > 0 and b > 0, with its digits however small the gap is.

    It is monotone, so two exact arguments enclose it. flint is very slow on a wide one.
    """
    with precision(ctx.prec + 32 + max(0, -int(finite(gap.log_base(2))))):
        low, high = ((1 - end).hypgeom_2f1(a, b, c) for end in (gap.upper(), gap.lower()))
    return low.union(high)


def difference_density(a: fmpq, b: fmpq, plus: arb, minus: arb) -> arb:
    """The density at zero of plus·χ²(2a) − minus·χ²(2b), for a + b > 1."""
    return (1 / plus + 1 / minus) / 2 * beta_kernel(a, b, minus, plus) * arb(a + b - 1).gamma()
