"""The exact test, its interval and Moran's test, with every digit proved in balls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from flint import arb, ctx, fmpq, fmpq_mat
from mpmath import mpf

from exactsar.base import checks
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, Exact, Real
from exactsar.inference.exact import ExactInference, ExactTest, Interval
from exactsar.inference.pivots.balls import BallPivot, ErrorBalls, Tails
from exactsar.inference.tests.moran import MoranTest
from exactsar.laws.precise.exact_roots import ExactSpectrum
from exactsar.laws.precise.exact_sample import WAY_OUT, ExactSample, beside
from exactsar.laws.precise.pieces import Piece
from exactsar.quadform.precise import balls
from exactsar.quadform.precise.ball_law import exact_number
from exactsar.quadform.precise.balls import Found, ball, enclose, precision, sign
from exactsar.quadform.precise.roots import root_near
from exactsar.weights.links import Links

_Found = TypeVar("_Found")
# Each try is an eigendecomposition or many, so the precision rises by at most this.
_SPARE_BITS = 1024
# A root is sought with this many more bits, so that the first try is usually the last.
_INNER_BITS = 14


class ProvedInference:
    """`doubles` says which root is meant, and where to start. Balls then prove its digits."""

    def __init__(self, doubles: ExactInference, pivot: BallPivot, spectrum: ExactSpectrum) -> None:
        if doubles.simulated:
            raise PrecisionError(
                f"The estimate, {doubles.estimate:.6g}, lies where the likelihood can have several "
                "peaks, so its test is simulated and has no digits to prove. Leave out digits=."
            )
        self._doubles, self._pivot, self._spectrum = doubles, pivot, spectrum
        with precision(128):
            low, high = (float(ball(end)) for end in spectrum.parameter_space())
        self._space = low, high

    def test(self, lam0: Real, alternative: str, digits: int) -> ExactTest:
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        value = exact_number("lam0", lam0)
        if not enclose(lambda: Found(arb(self._is_inside(value))), 1, "The place of lam0").ball > 0:
            raise InputError(
                f"lam0={lam0} is outside the parameter space ({self._space[0]:.10g}, "
                f"{self._space[1]:.10g}) of these weights. Choose a value strictly inside it."
            )

        def compute() -> list[arb]:
            tails = self._pivot.tails(partial(ball, value))
            return [tails.statistic, tails.p(alternative), tails.log_p(alternative)]

        statistic, p, log_p = balls.results(compute, digits, "The test", _SPARE_BITS)
        umpi = alternative != "two-sided" and self._doubles.test(0, alternative, 0).umpi
        return ExactTest(statistic, p, log_p, float(value), alternative, umpi)

    def interval(self, level: Real, digits: int) -> Interval:
        size = 1 - exact_number("level", level)
        rough = self._start(lambda doubles: doubles.interval(level, 0))
        is_empty = rough.low == rough.high

        def excess(side: int, tails: Tails) -> arb:
            """It rises through zero at the lower end if `side` is −1, and else at the upper."""
            return side * (ball(size).log() - tails.log_p("two-sided"))

        # An empty set is given as the end beyond which it lies, and the test rejects there.
        sides = [1 if rough.low < 0 else -1] if is_empty else [-1, 1]
        ends = [
            self._root(partial(excess, side), end, digits, "An end of the interval")
            for side, end in zip(sides, rough, strict=False)
        ]
        return replace(rough, low=ends[0], high=ends[-1])

    def median_unbiased(self, digits: int) -> mpf:
        rough = self._start(lambda doubles: doubles.median_unbiased(0))
        return self._root(lambda tails: tails.p("greater") - 0.5, rough, digits, "The estimate")

    def _start(self, search: Callable[[ExactInference], _Found]) -> _Found:
        """The search in floats, on p-values from balls where doubles lose their digits."""
        try:
            return search(self._doubles)
        except PrecisionError:
            return search(self._doubles.with_pivot(self._pivot))

    def _is_inside(self, lam: Exact) -> bool:
        ends = self._spectrum.parameter_space()
        gaps = (ball(lam) - end if isinstance(end, arb) else ball(lam - end) for end in ends)
        return [sign(gap, "the distance to an end of the space") for gap in gaps] == [1, -1]

    def _root(self, rising: Callable[[Tails], arb], rough: float, digits: int, what: str) -> mpf:
        def at(lam: arb) -> arb:
            return rising(self._pivot.tails(lambda: lam))

        def inside() -> Found:
            with precision(ctx.prec + _INNER_BITS):
                return Found(root_near(at, rough, self._doubles.spread, self._space))

        side = 1 if rough > 0 else -1

        def at_end() -> Found:
            """The sign has not changed within the last digit of the end."""
            end = ball(self._spectrum.parameter_space()[side > 0])
            if end.is_finite():
                gap = balls.bits_for(digits)
                with precision(ctx.prec + 2 * gap):
                    near = (end * (1 - arb(2) ** -gap)).mid()
                    if side * sign(at(near), "the test beside an end of the space") > 0:
                        raise PrecisionError(
                            f"{what} is too near {rough:.10g}, an end of the parameter space, to "
                            f"be found, but not within {digits} digits of it. {WAY_OUT}"
                        )
            return Found(end)

        is_end = rough in self._doubles.space
        return balls.to_mpf(enclose(at_end if is_end else inside, digits, what, _SPARE_BITS).ball)


def moran(columns: Array, weights: Links, alternative: str, digits: int) -> MoranTest:
    """Moran's test on exact X and then y. All but its p-value is rational: no divisor moves I."""
    k = columns.shape[1] - 1
    sample = ExactSample(weights, columns)
    outcome, regressors = sample.columns([k]), beside(sample.columns(range(k)))
    core = replace(sample.core, X=regressors if k else None)
    first, second = (
        sum(piece.copies * trace for piece, trace in zip([core, *sample.others], row, strict=True))
        for row in zip(*map(_traces, [core, *sample.others]), strict=True)
    )
    N, scale = weights.n - k, 1 / moran_divisor(weights)
    moments = [
        scale * _ratio(core, core.residual * outcome),
        scale * first / N,
        scale**2 * 2 * (second - first**2 / N) / (N * (N + 2)),
    ]
    pivot = ErrorBalls(partial(sample.blocks, outcome, regressors, sample.columns([])))

    def compute() -> list[arb]:
        tails = pivot.tails(partial(arb, 0))
        return [*map(arb, moments), tails.p(alternative), tails.log_p(alternative)]

    statistic, mean, variance, p, log_p = balls.results(
        compute, digits, "Moran's test", _SPARE_BITS
    )
    return MoranTest(statistic, mean, variance, p, log_p, alternative)


def moran_divisor(weights: Links) -> fmpq:
    """The sum of the weights over n, before any divisor of theirs."""
    sample = ExactSample(weights, np.ones((weights.n, 1), dtype=int))
    return _ratio(sample.core, sample.columns([0]))


def _ratio(piece: Piece, column: fmpq_mat) -> fmpq:
    """x'Wx/x'x."""
    row = piece.lowered(column).transpose()
    return (row * (piece.W * column))[0, 0] / (row * column)[0, 0]


def _traces(piece: Piece) -> tuple[fmpq, fmpq]:
    """The traces of M·sym(W) and of its square."""
    rows, metric = (piece.residual * piece.W * piece.residual).tolist(), piece.metric
    first = sum(row[i] for i, row in enumerate(rows))
    second = sum(
        entry * (rows[j][i] + entry * metric[i] / metric[j])
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
    )
    return first, second / 2
