"""`QuadraticRatio` to any number of digits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx, fmpq, fmpq_mat

from exactsar.base.types import Array, Exact
from exactsar.quadform.distribution import Engine, moment_from
from exactsar.quadform.precise import ball_eigen, balls, methods
from exactsar.quadform.precise.ball_eigen import Eigenspace
from exactsar.quadform.precise.ball_law import BallEngine, Quantity
from exactsar.quadform.precise.ball_matrix import slope_weights, tail_at_zero, terms_of
from exactsar.quadform.precise.balls import Found, Undecided, ball, precision, rational, total
from exactsar.quadform.precise.exact_ratio import ExactRatio
from exactsar.quadform.precise.form import Form, Term, Weight
from exactsar.quadform.precise.roots import Axis
from exactsar.quadform.ratio_moments import cumulant_factor, require_moment, spherical_moment

# The eigenvalues are found with this many more bits than the integral, since they lose some.
_FORM_BITS = 48
# About how many points Magnus's integral takes for each bit.
_POINTS_PER_BIT = 8


class RatioBalls(BallEngine):
    """Each form is a sum over independent `parts`. If there are several, they are spherical."""

    def __init__(self, doubles: Engine, parts: Sequence[ExactRatio], digits: int | None) -> None:
        super().__init__(doubles, digits)
        self._parts = parts
        self._spectra: dict[tuple[ExactRatio, int], tuple[list[Eigenspace], arb_mat]] = {}

    def in_floats(self, quantity: Quantity, x: Array) -> Array:
        """At the floats themselves, and not at the decimals that they print as."""
        return np.asarray(self.at(quantity, [Fraction(point) for point in x.tolist()]))

    def _eigenspaces(self, part: ExactRatio, x: arb) -> tuple[list[Eigenspace], arb_mat]:
        """Those of A − xB. If B is spherical, one decomposition serves every x."""
        balls.afford(ball_eigen.cost(part.size), "The eigenvalues", "Ask for fewer digits.")
        A, B, _ = part.whitened()
        if part.spherical_scale is None:
            return ball_eigen.eigenspaces(A - B * x)
        if (part, ctx.prec) not in self._spectra:
            self._spectra[part, ctx.prec] = ball_eigen.eigenspaces(A)
        spaces, vectors = self._spectra[part, ctx.prec]
        return [s._replace(value=s.value - x * part.spherical_scale) for s in spaces], vectors

    def _terms(self, x: Exact, *, weighted: bool) -> Iterator[tuple[Term, tuple[arb, arb]]]:
        """The terms of v'(A − xB)v, each with its share of the weight that gives the density."""
        for part in self._parts:
            spaces, vectors = self._eigenspaces(part, ball(x))
            _, B, centre = part.whitened()
            mean = (vectors.transpose() * centre).entries()
            may_vanish = isinstance(x, Fraction) and any(s.value.contains(0) for s in spaces)
            terms = terms_of(spaces, part.copies, mean, may_vanish and part.nullity(rational(x)))
            weights = [(arb(0), arb(0))] * len(terms)
            if weighted:
                weights = slope_weights(terms, spaces, vectors.transpose() * B * vectors, mean)
            yield from zip(terms, weights, strict=True)

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        with precision(ctx.prec + _FORM_BITS):
            terms = [term for term, _ in self._terms(x, weighted=False)]
        return tail_at_zero(terms)

    def density_ball(self, x: Exact) -> Found:
        with precision(ctx.prec + _FORM_BITS):
            pairs = list(self._terms(x, weighted=True))
        constant = total(first + second for term, (first, second) in pairs if term.d.is_zero())
        terms, weights = zip(*(pair for pair in pairs if not pair[0].d.is_zero()), strict=True)
        form, (first, second) = Form(terms), zip(*weights, strict=True)
        weight = Weight(constant, first, () if form.is_central else second)
        return methods.density(form, arb(0), "auto", weight)

    def support_balls(self) -> tuple[arb, arb]:
        if ctx.prec not in self._supports:
            lows, highs = zip(*(part.support() for part in self._parts), strict=True)
            self._supports[ctx.prec] = reduce(arb.min, lows), reduce(arb.max, highs)
        return self._supports[ctx.prec]

    @cached_property
    def _supports(self) -> dict[int, tuple[arb, arb]]:
        return {}

    def _axis(self) -> Axis:
        return Axis(*self.support_balls(), arb(self.doubles.bulk()[1]))

    @cached_property
    def _is_spherical(self) -> bool:
        return all(part.spherical_scale is not None for part in self._parts)

    def is_symmetric(self) -> bool:
        """A spherical ratio is, if its eigenvalues come in opposite pairs."""
        return self._is_spherical and all(
            not any((part.A * part.covariance).charpoly().coeffs()[-2::-2]) for part in self._parts
        )

    def moment_ball(self, order: int, *, central: bool) -> Found:
        moment = self._spherical_moment if self._is_spherical else self._magnus
        value = moment(order)
        if central:
            mean = moment(1)
            value -= mean * mean
        return Found(arb(value), "closed-form" if self._is_spherical else "contour")

    def _spherical_moment(self, order: int) -> fmpq:
        size, traces = sum(part.size * part.copies for part in self._parts), [fmpq(0)] * order
        for part in self._parts:
            cost = balls.work(order**2 * part.size**3)
            balls.afford(cost, "This moment", "Ask for a lower one.", balls.LONG_WORK_LIMIT)
            power = step = part.A * part.covariance / (size * fmpq(part.spherical_scale))
            for j in range(order):
                traces[j] += part.copies * sum(power[i, i] for i in range(part.size))
                power = power * step if j + 1 < order else fmpq_mat(0, 0)
        cumulants = [cumulant_factor(j) * trace for j, trace in enumerate(traces, 1)]
        return spherical_moment(cumulants, fmpq(size))

    def _magnus(self, order: int) -> arb:
        (part,) = self._parts
        require_moment(order, part.rank, part.growth)
        cost = _POINTS_PER_BIT * ctx.prec * balls.work(order * part.size**2 * (part.size + 30))
        balls.afford(cost, "This moment", "Ask for fewer digits.", balls.LONG_WORK_LIMIT)
        with precision(ctx.prec + _FORM_BITS):
            integrand = _Magnus(part, order)
        return acb.integral(integrand, 0, 1).real


class _Magnus:
    """The integrand of `ratio_moments`, in B's eigenvectors, with those of zero first."""

    def __init__(self, part: ExactRatio, order: int) -> None:
        A, B, mean = part.whitened()
        spaces, vectors = ball_eigen.eigenspaces(B)
        if len(spaces) != (part.B * part.covariance).minpoly().degree():
            raise Undecided("the eigenvalues of B cannot be told apart")
        self._order, self._null, self._growth = order, part.size - part.rank, part.growth
        largest = spaces[-1].value.upper()
        self._shares = [s.value / largest for s in spaces for _ in s.columns][self._null :]
        self._A = acb_mat(vectors.transpose() * A * vectors * (1 / (2 * largest)))
        self._mean = (vectors.transpose() * mean).entries()
        if self._growth == 1:
            for i, j in np.ndindex(self._null, self._null):
                self._A[i, j] = 0

    def __call__(self, s: acb, analytic: bool) -> acb:
        k, null, n, rest = self._order, self._null, len(self._mean), 1 - s * s
        roots = [(s * s + rest * share).rsqrt(analytic=analytic) for share in self._shares]
        deviations = [acb(1)] * null + [s * root for root in roots]
        mean = [m * deviation for m, deviation in zip(self._mean, deviations, strict=True)]
        sides = acb_mat(n, n)
        for i, side in enumerate(deviations if self._growth == 2 else [acb(1)] * null + roots):
            sides[i, i] = side
        H = sides * self._A * sides
        if self._growth == 1:
            for i, j in np.ndindex(n - null, n - null):
                H[null + i, null + j] *= s
        power, row, cumulants = H, acb_mat([mean]), []
        for j in range(1, k + 1):
            shift = (row * power * row.transpose())[0, 0]
            cumulants.append(cumulant_factor(j) * (power.trace() + j * shift))
            power = power * H if j < k else power
        exponent = sum(m * m for m in mean) - total(m * m for m in self._mean)
        factor = rest ** (k - 1) * s ** (n - null - 1 - self._growth * k) * (exponent / 2).exp()
        return 2 * factor * math.prod(roots) * moment_from(cumulants) / math.factorial(k - 1)
