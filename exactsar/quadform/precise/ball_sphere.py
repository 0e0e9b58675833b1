"""`SphereForm` to any number of digits."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb, ctx

from exactsar.base.types import Exact
from exactsar.quadform.precise import proved_sphere
from exactsar.quadform.precise.ball_law import BallTails, elements, exact_number
from exactsar.quadform.precise.balls import (
    Found,
    Undecided,
    ball,
    fraction,
    precision,
    target_bits,
    total,
)
from exactsar.quadform.precise.proved_sphere import Axes
from exactsar.quadform.precise.roots import Axis, increasing_root


class SphereBalls(BallTails):
    """A form on the sphere in balls. `columns` are its quadratic and linear coefficients, exact."""

    def __init__(self, columns: Sequence[object], digits: int | None) -> None:
        super().__init__(digits)
        self.columns = [
            [exact_number(name, value) for value in elements(values).flat]
            for name, values in zip(("quadratic", "linear"), columns, strict=True)
        ]
        # Each distinct a, with its number of coordinates and their Σ b²/4.
        self._terms: dict[Exact, tuple[int, Exact]] = {}
        for a, b in np.broadcast(*map(elements, self.columns)):
            df, c = self._terms.get(a, (0, 0))
            self._terms[a] = (df + 1, c + b * b / 4)

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        for side in (-1, 1):
            end = self._end(side)
            beyond = ball(x) - end if isinstance(end, arb) else ball(x - end)
            if side * beyond >= 0:
                return Found(arb(0)), side > 0
        try:
            return self._tail_at(x)
        except Undecided:
            # At a critical value of the form two singularities meet. The tails beside it enclose
            # its own, and they move at most as the square root of the distance.
            bits = target_bits()
            step = fraction((self.support_balls()[1] - self.support_balls()[0]) / 4**bits)
            with precision(4 * ctx.prec):
                (left, upper), (right, same) = (self._tail_at(x + s, bits) for s in (-step, step))
            other = right.ball if same == upper else 1 - right.ball
            return left._replace(ball=left.ball.union(other)), upper

    def _tail_at(self, x: Exact, bits: int | None = None) -> tuple[Found, bool]:
        form = [Axes(ball(a - x), df, ball(c)) for a, (df, c) in self._terms.items()]
        return proved_sphere.small_tail(form, bits)

    def support_balls(self) -> tuple[arb, arb]:
        return ball(self._end(-1)), ball(self._end(1))

    def _end(self, side: int) -> Exact | arb:
        """The least value of h beyond every a_j. It is exact if its place is a short fraction."""
        top = max(side * a for a in self._terms)
        poles = [(top - side * a, c) for a, (_, c) in self._terms.items() if c != 0]

        def pull(offset: Exact) -> Exact:
            return sum(c / (gap + offset) ** 2 for gap, c in poles)

        offset: Exact = Fraction(0)
        if not all(gap != 0 for gap, _ in poles) or pull(offset) > 1:
            near = [(ball(gap), ball(c)) for gap, c in poles]
            found = increasing_root(
                lambda v: -total(c / (gap + v) ** 2 for gap, c in near).log(),
                Axis(arb(0), arb.pos_inf(), total(c for _, c in near).sqrt().mid()),
                float("nan"),
            )
            offset = fraction(found).limit_denominator(2 ** (ctx.prec // 3))
            if not (offset and found.overlaps(ball(offset)) and pull(offset) == 1):
                return side * (ball(top) + found + total(c / (gap + found) for gap, c in near))
        return side * (top + offset + sum(c / (gap + offset) for gap, c in poles))
