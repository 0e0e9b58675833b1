"""Gauss–Legendre rules in balls, each with a proved bound on its error.

The bound is Theorem 4.5 of Trefethen, "Is Gauss quadrature better than Clenshaw–Curtis?".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from flint import acb, arb, ctx

from exactsar.quadform.precise.balls import error, finite, precision


class Rule(NamedTuple):
    """A rule of `size` nodes on centre ± arm, and a bound on its error."""

    centre: arb | acb
    arm: arb | acb
    size: int
    slack: arb

    @classmethod
    def shortest(
        cls, centre: arb | acb, arm: arb | acb, radius: arb, bound: arb, tolerance: arb
    ) -> Rule:
        """For a function that is analytic, and at most `bound`, within `radius` of the centre.

        The theorem is used on the largest Bernstein ellipse in that disc.
        """
        ratio = radius / abs(arm)
        rho = ratio + (ratio * ratio - 1).sqrt()
        constant = abs(arm) * bound * 64 / (15 * (rho * rho - 1))
        needed = 1 + finite((constant.upper() / tolerance).log() / (2 * rho.log()))
        # Few lengths occur, so that the rules can be kept.
        grain = 2 ** max(1, int(math.log2(max(needed, 2))) - 3)
        size = grain * math.ceil(max(needed, 2) / grain)
        return cls(centre, arm, size, constant / rho ** (2 * size - 2))

    def apply(self, values: Callable[[list[arb | acb]], Sequence[arb | acb]]) -> arb | acb:
        """The rule's sum, without its error. `values` takes all the nodes at once."""
        nodes, weights = _standard(self.size, -(-ctx.prec // 64) * 64)
        found = values([self.centre + self.arm * node for node in nodes])
        return self.arm * sum(w * value for w, value in zip(weights, found, strict=True))

    def imaginary_part(self, values: Callable[[list[acb]], Sequence[acb]]) -> arb:
        """A ball that holds Im ∫ f."""
        return self.apply(values).imag + error(self.slack)


@lru_cache(maxsize=256)
def _standard(size: int, bits: int) -> tuple[list[arb], list[arb]]:
    """The nodes and weights on (−1, 1), for an even number of points."""
    with precision(bits):
        half = [arb.legendre_p_root(size, k, weight=True) for k in range(size // 2)]
        return [side * node for side in (1, -1) for node, _ in half], [w for _, w in half] * 2
