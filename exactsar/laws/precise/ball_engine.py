"""`mle_distribution` with `digits`, or with a method that only runs in balls."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import pairwise
from typing import Unpack

import numpy as np
from flint import acb, arb, ctx

from exactsar.base import checks
from exactsar.base.errors import InputError, NotSinglePeakedError
from exactsar.base.types import Exact, Range, Real
from exactsar.laws.engine_base import FAR
from exactsar.laws.exact_engine import engine_for
from exactsar.laws.precise.ball_estimator import EstimatorBalls
from exactsar.laws.precise.exact_normal import ExactNormal
from exactsar.laws.precise.exact_roots import CentredSpectrum, ExactSpectrum, Value, spectrum_of
from exactsar.laws.precise.forms import Forms
from exactsar.laws.precise.pieces import pieces_of, require_tractable, whole_piece
from exactsar.laws.process import LawArguments, Process
from exactsar.quadform.distribution import BULK_QUANTILES, Result
from exactsar.quadform.precise import balls, methods
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import Found, ball, fraction, precision, sign
from exactsar.quadform.precise.roots import Axis, increasing_root
from exactsar.weights.links import Links

# Floats cannot tell on which side of an end of the parameter space a value this near lies.
_NEAR = 1e-13
# An end in floats is the exact one if it is this near. A repeated eigenvalue has half its digits.
_SAME_END = 1e-8


class FormBalls(EstimatorBalls):
    """The law of λ̂ with every digit right, from the score form in exact arithmetic."""

    def __init__(
        self,
        weights: Links,
        lam: Real | None,
        *,
        digits: int | None = None,
        method: str = "auto",
        **design: Unpack[LawArguments],
    ) -> None:
        X, sigma = design.get("X"), design.get("sigma", 1)
        require_tractable(weights, X)
        low, high = weights.operator.parameter_space
        rounded = None if lam is None else _clear_of_ends(lam, (low, high))
        self.process = process = Process.of(weights, rounded, **design)
        self._is_spherical = lam is not None and not elements(sigma).ndim
        self._pieces = pieces_of(weights, X) if self._is_spherical else [whole_piece(weights, X)]
        super().__init__(engine_for(process, rough=True), digits)
        self.method = checks.choice("method", method, methods.METHODS)
        start = self.doubles.single_peak_from()
        # Left of this point, if there is one, the likelihood can have several peaks.
        self._start = start if start > self._searched_in_doubles[0] else None
        self.lam = Fraction(0) if lam is None else exact_number("lam", lam)
        # The arguments of `mle_distribution` that give this law.
        self.inputs = {"weights": weights, "lam": None if lam is None else self.lam, **design}
        self.inputs.update(digits=self.digits, method=method)
        self.spectrum = self._spectrum()
        self._is_invariant = all(piece.is_invariant for piece in self._pieces)
        signal, normal = [], None
        if not self._is_spherical:
            normal = ExactNormal(weights.n, sigma, design.get("mean"), design.get("covariance"))
        if lam is not None and process.lags_outcome and not self._is_invariant:
            process.require_signal()
            scale = 1 if normal else exact_number("sigma", sigma)
            signal = [exact_number("beta", b) / scale for b in elements(design.get("beta")).flat]
        self._forms = Forms(
            self.spectrum, self._pieces, self.lam, signal, normal, lags_outcome=process.lags_outcome
        )
        self._crossings: dict[tuple[int, int], list[arb]] = {}
        side = balls.enclose(
            lambda: Found(arb(_side(self.lam, self.spectrum.parameter_space()))),
            1,
            "The place of lam",
        )
        if not side.ball.is_zero():
            raise InputError(
                f"lam={lam} is outside the parameter space ({low:.10g}, {high:.10g}) of these "
                "weights. Choose a value strictly inside it."
            )

    @property
    def _searched_in_doubles(self) -> Range:
        form = self.doubles.form
        return (form.spectrum if form else self.process.W.spectrum).parameter_space

    def _spectrum(self) -> ExactSpectrum:
        process, pieces = self.process, self._pieces
        if not (process.adjusted and process.X.size):
            plain = spectrum_of(process.weights, pieces)
            if process.adjusted and process.has_block_effects:
                plain.centre_on_spare()
            return plain
        piece = next(piece for piece in pieces if piece.X is not None)
        found = CentredSpectrum(process.weights, pieces, piece, lags_outcome=process.lags_outcome)
        ends = [float(ball(end)) for end in found.search_space()]
        if not np.allclose(ends, self._searched_in_doubles, rtol=_SAME_END, atol=0):
            raise InputError(
                "For these weights and regressors, rounding decides where the search for the "
                "adjusted estimate ends, so its law has no further digits. Leave out digits. If "
                "the weights are rounded, give the links and scale them with normalize()."
            )
        return found

    def breakpoints(self) -> tuple[Result, ...]:
        return tuple(balls.results(self.breakpoint_balls, self.digits, "A breakpoint"))

    def is_symmetric(self) -> bool:
        """If changing the signs of some units negates W, it negates λ̂ too (Corollary 2)."""
        others = [piece for piece in self._pieces if not piece.is_diagonal]
        return bool(
            self.lam == 0
            and self._is_spherical
            and self.spectrum.is_symmetric()
            and all(piece.X is None and piece.is_bipartite() for piece in others)
        )

    def _side(self, z: Exact) -> int:
        try:
            return _side(z, self.spectrum.search_space())
        except balls.Undecided:
            if self.spectrum.is_pole(z):
                return sign(ball(z), "an end of the parameter space")
            raise

    def require_known(self, z: Exact) -> None:
        if self._start is not None:
            self.doubles.require_known(np.array([float(ball(z))]))

    def small_tail(self, x: Exact) -> tuple[Found, bool]:
        if side := self._side(x):
            return Found(arb(0)), side > 0
        self.require_known(x)
        try:
            form = self._forms.at(x)
        except balls.Undecided:
            if isinstance(x, Fraction):
                raise
            # x may be a breakpoint. A tail is monotone, so those at two fractions enclose it.
            (left, is_upper), (right, same) = (
                self.small_tail(fraction(end)) for end in (ball(x).lower(), ball(x).upper())
            )
            other = right.ball if is_upper == same else 1 - right.ball
            enclosure = left._replace(ball=left.ball.union(other))
            return enclosure._replace(proved=left.proved and right.proved), is_upper
        return methods.small_tail(form, arb(0), self.method)

    def density_ball(self, x: Exact) -> Found:
        if self._side(x):
            return Found(arb(0))
        self.require_known(x)
        form, weight = self._forms.with_weight(x)
        return methods.density(form, arb(0), self.method, weight)

    def support_balls(self) -> tuple[arb, arb]:
        """An end of the support is an end of the space, or else the outermost breakpoint."""
        low, high = map(ball, self.spectrum.search_space())
        if not self.spectrum.is_centred and (self._is_invariant or not self.process.lags_outcome):
            cuts = self._cuts()
            if self._start is None and all(level > 0 for level in self._forms.levels(cuts[0])):
                low = self._crossings_between(0)[0]
            if all(level < 0 for level in self._forms.levels(cuts[-1])):
                high = self._crossings_between(len(cuts) - 2)[-1]
        return low, high

    def _cuts(self) -> list[Fraction]:
        """Points that separate the breakpoints that floats find, with one at each end."""
        low, high = map(ball, self.spectrum.search_space())
        found = self.doubles.breakpoints()
        far = FAR * math.hypot(*self.doubles.bulk())
        ends = [
            fraction(end * (1 - arb(2) ** -50)) if end.is_finite() else Fraction(side * far)
            for side, end in ((-1, low), (1, high))
        ]
        first = ends[0] if self._start is None else Fraction(self._start)
        return [first, *(Fraction((a + b) / 2) for a, b in pairwise(found)), ends[1]]

    def breakpoint_balls(self) -> list[arb]:
        count = len(self._cuts()) - 1
        cost = 12 * count * self._forms.cost()
        balls.afford(cost, "The breakpoints", "Leave out digits.", balls.LONG_WORK_LIMIT)
        return [z for index in range(count) for z in self._crossings_between(index)]

    def _crossings_between(self, index: int) -> list[arb]:
        """The breakpoints between one cut and the next."""
        if (ctx.prec, index) not in self._crossings:
            left, right = self._cuts()[index : index + 2]
            guess = [*self.doubles.breakpoints()[index:], math.nan][0]
            signs = [[sign(v, "a level") for v in self._forms.levels(z)] for z in (left, right)]
            roots: list[arb] = []
            for j, (before, after) in enumerate(zip(*signs, strict=True)):
                if before and before * after <= 0:
                    root = self._crossing(j, before, left, right, float(guess))
                    roots = [z for z in roots if not z.overlaps(root)] + [root]
            self._crossings[ctx.prec, index] = sorted(roots, key=arb.mid)
        return self._crossings[ctx.prec, index]

    def _crossing(self, j: int, before: int, left: Fraction, right: Fraction, guess: float) -> arb:
        """The zero of the j-th level, which has the sign `before` on its left."""
        if left < 0 <= right and self._forms.levels(Fraction(0))[j].is_zero():
            return arb(0)
        axis = Axis(ball(left), ball(right))
        scale = before * abs(self._forms.levels((left + right) / 2)[j]).max(arb(2) ** -20).mid()
        return increasing_root(lambda z: -self._forms.levels(fraction(z))[j] / scale, axis, guess)

    def moment_ball(self, order: int, *, central: bool) -> Found:
        if self._start is not None:
            raise NotSinglePeakedError(
                f"A moment to all its digits needs the law left of {self._start:.6g}, where the "
                "likelihood for these weights can have several peaks and no exact law holds. "
                'Leave out digits, or use method="simulation".'
            )
        return super().moment_ball(order, central=central)

    def _bulk(self) -> tuple[float, float]:
        low, middle, high = self.doubles.at("ppf", BULK_QUANTILES)
        return float(middle), float(high - low) / 2

    def spectral_dimension(self) -> int | None:
        is_real = not any(isinstance(root.value, acb) for root in self.spectrum.eigenvalues().roots)
        return self.process.W.n if is_real and self._forms.is_diagonal else None

    def tail_cost(self, middle: float, spread: float) -> float:
        # The middle itself can be a breakpoint, where the form is simpler.
        form = self._forms.at(fraction(arb(middle + 2 * spread / 7)))
        return self._forms.cost() + methods.least_cost(form)

    def rough_tail(self, z: Fraction, is_upper: bool, bits: int) -> arb:
        with precision(2 * ctx.prec):
            if side := self._side(z):
                return arb(int((side < 0) == is_upper))
        form = self._forms.at(z)
        with precision(bits):
            found, upper = methods.small_tail(form, arb(0), "auto")
            if found.ball.rel_accuracy_bits() < balls.target_bits() - 4:
                found, upper = methods.small_tail(form, arb(0), "contour")
        return found.ball if upper == is_upper else 1 - found.ball


def _side(z: Exact, space: tuple[Value, Value]) -> int:
    """−1 at or below the space, 1 at or above it, and 0 inside."""
    for side, end in zip((-1, 1), space, strict=True):
        are_rational = isinstance(z, Fraction) and isinstance(end, Fraction)
        beyond = ball(z - end) if are_rational else ball(z) - ball(end)
        if side * sign(beyond, "the distance to an end of the parameter space") >= 0:
            return side
    return 0


def _clear_of_ends(lam: Real, space: Range) -> Real:
    """λ for the law in floats, moved inside if only exact arithmetic can say where it lies."""
    value = checks.number("lam", lam)
    near = [end for end in space if math.isfinite(end) and abs(value - end) < _NEAR * abs(end)]
    return near[0] * (1 - _NEAR) if near else lam
