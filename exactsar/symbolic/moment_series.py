"""The bias and variance of λ̂ in powers of one over the number of groups, r.

λ̂ = z₀ + δ is the root of Σ d_t(z)·χ²(ν_t)/r, where z₀ is its limit. That sum is δ·A(δ) − U(δ),
where δ·A is its limit and U is small. By Lagrange's inversion,

    E δ^p = Σ_k (p/k)·[δ^(k−p)] E(U^k)/A^k,

and U is a sum of χ² variables, whose cumulants are known. Its k-th moment is of order r^(−k/2).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import sympy
from flint import fmpq, fmpq_mpoly
from sympy import Expr

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError
from exactsar.symbolic.algebra import Ring, coefficients_of, is_rational, tidy
from exactsar.symbolic.limits import Limit
from exactsar.symbolic.representation import Representation

# The work grows steeply with the order, the symbols and the number of eigenvalues. This bounds the
# order times the eigenvalues beyond the first, by how many symbols there are besides r.
MOST_WORK = (16, 5, 4)
MOST_ORDER = 8
_WAY_OUT = "With numbers for all symbols, d.law(lam).mean() and d.law(lam).var() are exact."


class MomentSeries:
    """The series up to and including the term in size^(−order)."""

    def __init__(
        self, law: Representation, size: Expr, order: int, limit: Callable[[Expr], Limit]
    ) -> None:
        self._size, self._order = size, whole_number("order", order, 1)
        _require_series(law, size, self._order)
        self._lam, self._point = law.spectrum.lam, limit(size).point
        if self._point is None or any(self._point == end.exact for end in law.spectrum.ends):
            raise InputError(
                f"There is no series in 1/{size}: λ̂ does not settle inside the parameter space. "
                f"See d.limit(). {_WAY_OUT}"
            )
        # An inconsistent limit is an algebraic number, which stays in one piece until the end.
        self._centre = self._lam if self._point == self._lam else sympy.Dummy()
        delta, epsilon = sympy.Dummy(), sympy.Dummy()
        near = {law.spectrum.z: self._centre + delta, size: 1 / epsilon}
        coefficients = [d.xreplace(near) for d, _ in law.weights]
        shares = [(df / size).xreplace(near) for _, df in law.weights]
        self._ring = Ring(sympy.Tuple(*coefficients, *shares), (delta, epsilon))
        self._delta, self._epsilon = (self._ring.fraction(x)[0] for x in (delta, epsilon))
        scaled_shares = (self._ring.fraction(share) for share in shares)
        self._expand(self._cleared(coefficients), [top / bottom for top, bottom in scaled_shares])

    def bias(self) -> Expr:
        return self._point - self._lam + self._written(self._moment(1))

    def variance(self) -> Expr:
        mean, square = self._moment(1), self._moment(2)
        spread = (s - sum(mean[j] * mean[i - j] for j in range(i)) for i, s in enumerate(square))
        return self._written([tidy(term, self._lam) for term in spread])

    @property
    def _depth(self) -> int:
        """The power of A(0) over which every term is written."""
        return 4 * self._order - 1

    def _cleared(self, coefficients: Sequence[Expr]) -> list[fmpq_mpoly]:
        """The d_t as polynomials with no common factor. Their root is the same."""
        fractions = [self._ring.fraction(d) for d in coefficients]
        below = fractions[0][1]
        for _, bottom in fractions:
            below *= bottom / bottom.gcd(below)
        cleared = [top * (below / bottom) for top, bottom in fractions]
        shared = cleared[0]
        for polynomial in cleared:
            shared = shared.gcd(polynomial)
        return [polynomial / shared for polynomial in cleared]

    def _expand(self, coefficients: list[fmpq_mpoly], shares: list[fmpq_mpoly]) -> None:
        """Find A, and the moments of U from its cumulants."""
        cumulants, powers = [], shares
        for j in range(1, 2 * self._order + 1):
            powers = [self._cut(-power * d) for power, d in zip(powers, coefficients, strict=True)]
            scale = math.factorial(j - 1) * (2 * self._epsilon) ** (j - 1)
            cumulants.append(self._cut(scale * sum(powers)))
        mean = sum(share * d for share, d in zip(shares, coefficients, strict=True))
        settled = mean % self._epsilon
        cumulants[0] = self._cut(settled - mean)
        self._rate = settled // self._delta
        self._slope = self._rate % self._delta
        self._moments = [self._delta**0]
        for k in range(1, 2 * self._order + 1):
            parts = (math.comb(k - 1, j) * cumulants[j] * self._moments[-1 - j] for j in range(k))
            self._moments.append(self._cut(sum(parts)))

    def _moment(self, p: int) -> list[Expr]:
        """The coefficient of each power of 1/r in E δ^p."""
        total, slope = 0 * self._delta, self._slope
        for k in range(p, 2 * self._order + 1):
            # 1/A^k by the binomial series in A − A(0), as far as δ^(k−p).
            beyond, power = self._delta ** (k - p + 1), self._moments[k]
            for j in range(k - p + 1):
                term = (power % beyond) // self._delta ** (k - p)
                share = fmpq(p * math.comb(k + j - 1, j), k)
                total += share * term * slope ** (self._depth - k - j)
                power = (power % beyond) * (slope - self._rate)
        return [self._coefficient(total, k) for k in range(self._order + 1)]

    def _coefficient(self, total: fmpq_mpoly, k: int) -> Expr:
        top, depth = (total // self._epsilon**k) % self._epsilon, self._depth
        # Division is far cheaper than the common factor of two long polynomials.
        while depth and top % self._slope == 0:
            top, depth = top / self._slope, depth - 1
        return tidy(self._ring.factored(top) / self._ring.factored(self._slope) ** depth, self._lam)

    def _cut(self, polynomial: fmpq_mpoly) -> fmpq_mpoly:
        return polynomial % self._epsilon ** (self._order + 1) % self._delta ** (2 * self._order)

    def _written(self, coefficients: Sequence[Expr]) -> Expr:
        series = sympy.Add(*(term / self._size**k for k, term in enumerate(coefficients)))
        return series.xreplace({self._centre: self._point})


def _require_series(law: Representation, size: Expr, order: int) -> None:
    spectrum = law.spectrum
    degrees = [len(coefficients_of(df, size)) - 1 for _, df in law.weights]
    if any(omega.has(size) for omega in spectrum.multiplicities) or max(degrees) > 1:
        raise InputError(
            f"There is no series in 1/{size}: it must count the groups, or the copies of a "
            f"pattern, and leave their sizes alone. {_WAY_OUT}"
        )
    if degrees.count(1) < 2:
        raise InputError(
            f"There is no series in 1/{size}: fewer than two χ² variables grow with it, so λ̂ does "
            f"not settle inside its support. See d.limit(). {_WAY_OUT}"
        )
    if not all(is_rational(d) for d, _ in law.weights):
        raise InputError(
            "A series needs coefficients that are rational in the sizes, as they are for groups. "
            + _WAY_OUT
        )
    others = len(spectrum.domain.symbols) - 1
    work = MOST_WORK[others] if others < len(MOST_WORK) else 2
    most = min(MOST_ORDER, work // (len(spectrum.eigenvalues) - 1))
    if order > most:
        raise InputError(
            f"Too large for exact algebra: the order is {order}, and the limit is {most} for "
            f"{len(spectrum.eigenvalues)} eigenvalues and {others} other symbol(s). Ask for less, "
            f"or give more numbers with d.subs(). {_WAY_OUT}"
        )
