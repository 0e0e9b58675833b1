"""The F law in balls, as a χ² sum at zero, so that any degrees of freedom are within reach."""

from __future__ import annotations

from fractions import Fraction

from flint import arb, ctx, fmpq

from exactsar.quadform.precise import methods
from exactsar.quadform.precise.balls import ball, precision
from exactsar.quadform.precise.form import Form, Term
from exactsar.quadform.precise.roots import Axis, increasing_root


def f_tail(df1: int, df2: int, x: arb, *, is_upper: bool) -> arb:
    """One tail of F(df1, df2) at the positive ball x."""
    form = Form((Term(1 / arb(df1), fmpq(df1, 2)), Term(-x / df2, fmpq(df2, 2))))
    found, upper = methods.small_tail(form, arb(0), "auto")
    return found.ball if upper == is_upper else 1 - found.ball


def f_quantile(df1: int, df2: int, q: Fraction, *, is_upper: bool) -> arb:
    """The x with probability 0 < q < 1 in the given tail of F(df1, df2).

    >>> from exactsar.quadform.precise.balls import Found, decimal, enclose
    >>> critical = lambda: Found(f_quantile(5, 25, Fraction(1, 20), is_upper=True))
    >>> decimal(enclose(critical, 11, "The critical value").ball, 11)
    '2.6029874028'
    """
    if 2 * q > 1:
        q, is_upper = 1 - q, not is_upper

    def excess(x: arb) -> arb:
        return (f_tail(df1, df2, x, is_upper=is_upper) / ball(q)).log() * (-1 if is_upper else 1)

    with precision(ctx.prec + 16):
        return increasing_root(excess, Axis(arb(0), arb.pos_inf()), 1.0)
