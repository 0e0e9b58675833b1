"""What the moments of a ratio v'Av/v'Bv share in doubles and in balls.

From Magnus, "The exact moments of a ratio of quadratic forms in normal variables", the k-th is

    ∫ t^(k−1)/(k−1)! · det Δ · exp(−μ'(I − Δ²)μ/2) · E (w'ΔAΔw)^k dt,   Δ = (I + 2tB)^(−1/2),

for w normal about Δμ. In s = (1 + 2t)^(−1/2) the integrand is analytic on [0, 1], and has the
factor s^(rank B − 1 − k·growth). `growth` is the degree of v'Av along the null space of B.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from exactsar.base.errors import InputError
from exactsar.quadform.distribution import Result, moment_from


def require_moment(order: int, rank: int, growth: int) -> None:
    if order * growth >= rank:
        most = (rank - 1) // growth
        known = f"only those up to order {most} do" if most else "nor does any other"
        raise InputError(
            f"The moment of order {order} does not exist, {'and ' * bool(most)}{known}: B has "
            f"rank {rank}, and v'Av is not zero where v'Bv is.",
            advice="Use median() or ppf().",
        )


def cumulant_factor(order: int) -> int:
    """A cumulant of v'Av is this times tr Aʲ + j·μ'Aʲμ, for j its order."""
    return int(2 ** (order - 1) * math.factorial(order - 1))


def spherical_moment(cumulants: Sequence[Result], dimension: Result) -> Result:
    """For central v the ratio v'Av/v'v is independent of v'v. These are of v'Av/`dimension`."""
    shares = (dimension / (dimension + 2 * j) for j in range(len(cumulants)))
    return moment_from(cumulants) * math.prod(shares)
