"""Power with every digit proved, wherever no simulation is needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from flint import arb, arb_mat, ctx, fmpq
from mpmath import mpf

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Exact, Real
from exactsar.inference.pivots.balls import axes_on
from exactsar.inference.power.conditional import ConditionalTest
from exactsar.inference.power.of_estimate import EstimateTest
from exactsar.inference.power.of_residuals import Envelope, RatioTest, spherical
from exactsar.inference.power.study import Study
from exactsar.laws.precise.exact_sample import Block, in_balls
from exactsar.laws.precise.pieces import Piece, pieces_of, require_tractable
from exactsar.laws.score_form import score_matrix
from exactsar.quadform.distribution import Engine
from exactsar.quadform.precise import ball_eigen, balls
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.ball_matrix import tail_at_zero, terms_of
from exactsar.quadform.precise.balls import Found, ball, precision, total
from exactsar.quadform.precise.form import Term
from exactsar.quadform.precise.roots import root_near
from exactsar.weights.block_links import BlockLinks

# A form is set up with this many more bits than its integral, and a root with this many more.
_FORM_BITS, _ROOT_BITS = 48, 14
# Each try is several eigendecompositions, so the precision rises by at most this.
_SPARE_BITS = 512
# The terms of a χ² sum that is at most zero where the statistic is at most the argument.
Sum = Callable[[arb], list[Term]]


class ProvedPower:
    """`doubles` is the same test in floats, which says where to look for its critical values."""

    def __init__(
        self, study: Study, doubles: RatioTest | Envelope | EstimateTest | ConditionalTest
    ) -> None:
        if isinstance(doubles, ConditionalTest):
            raise _simulated()
        self._study, self._doubles = study, doubles
        self._lam0 = exact_number("lam0", study.given.lam0)
        self._size = exact_number("size", study.given.size)
        self._pieces = pieces_for(study)
        is_invariant = all(piece.is_invariant for piece in self._pieces)
        if study.null.lags_outcome and study.is_central and not is_invariant:
            raise _simulated()
        self._blocks_at: dict[int, list[Block]] = {}
        self._cuts_at: dict[int, list[arb]] = {}

    def found(self, lam: Exact, digits: int) -> Found:
        if lam == self._lam0:
            return balls.enclose(lambda: Found(ball(self._size)), digits, "The power")
        return balls.enclose(lambda: Found(self.at(ball(lam))), digits, "The power", _SPARE_BITS)

    def root(self, power: Real, guess: float, digits: int) -> mpf:
        """The λ beside `guess` at which the test has this power."""
        target, effect = exact_number("power", power), guess - self._study.null.lam

        def excess(lam: arb) -> arb:
            return (self.at(lam) - ball(target)) * (1 if effect > 0 else -1)

        def compute() -> Found:
            with precision(ctx.prec + _FORM_BITS):
                return Found(root_near(excess, guess, abs(effect), self._study.space))

        places = balls.check_digits(digits)
        return balls.to_mpf(balls.enclose(compute, places, "The detectable λ", _SPARE_BITS).ball)

    def reaches(self, lam: Real, power: Real, digits: int) -> bool:
        point, target = exact_number("lam", lam), exact_number("power", power)

        def compute() -> Found:
            return Found(arb(balls.sign(self.at(ball(point)) - ball(target), "the power's excess")))

        places = balls.check_digits(digits)
        return bool(balls.enclose(compute, places, "The power", _SPARE_BITS).ball >= 0)

    def at(self, lam: arb) -> arb:
        study, doubles = self._study, self._doubles
        cost = sum(ball_eigen.cost(piece.size) for piece in self._pieces)
        balls.afford(cost, "The eigenvalues of this test", "Ask for fewer digits.")
        if isinstance(doubles, Envelope):
            return self._envelope(lam)
        form = self._of_estimate if study.is_on_estimate else self._of_ratio
        if ctx.prec not in self._cuts_at:
            with precision(ctx.prec + _FORM_BITS):
                null = form(ball(self._lam0)) if study.is_on_estimate else self._null_ratio()
            tail = self._size / len(study.sides)
            self._cuts_at[ctx.prec] = [
                _quantile(null, doubles.null, guess, tail, side)
                for side, guess in zip(study.sides, doubles.cuts, strict=True)
            ]
        pairs = zip(self._cuts_at[ctx.prec], study.sides, strict=True)
        return total(_tail(form(lam), cut, side) for cut, side in pairs)

    @property
    def _blocks(self) -> list[Block]:
        if ctx.prec not in self._blocks_at:
            self._blocks_at[ctx.prec] = in_balls(self._study.null.weights, self._pieces)
        return self._blocks_at[ctx.prec]

    def _residuals(self) -> Iterator[tuple[Block, arb_mat, arb_mat]]:
        """Each block that has residuals, with the projection on those of S_λ₀y, and S_λ₀."""
        for block in self._blocks:
            if _width(block) < block.W.nrows():
                S = ball_eigen.identity(block.W.nrows()) - block.W * ball(self._lam0)
                yield block, block.residual_maker(None if block.X is None else S * block.X), S

    def _spectrum(self, matrix: Callable[[Block, arb_mat], arb_mat]) -> list[tuple[arb, int]]:
        """The eigenvalues on the residuals, with their counts, of a matrix made from S_λ₀."""
        with precision(ctx.prec + _FORM_BITS + _ROOT_BITS):
            found = (axes_on(b, matrix(b, S), M, None) for b, M, S in self._residuals())
            return [(value, count) for axes in found for value, count, _ in axes]

    def _null_ratio(self) -> Sum:
        values = self._spectrum(lambda block, _: block.W * block.inverse(ball(self._lam0)))
        return lambda cut: [Term(value - cut, fmpq(count, 2)) for value, count in values]

    def _of_ratio(self, lam: arb) -> Sum:
        def terms(cut: arb) -> Iterator[Term]:
            for block, M, S in self._residuals():
                to_e, G = M * S * block.inverse(lam), block.W * block.inverse(ball(self._lam0))
                yield from self._terms(block, to_e.transpose() * (G - M * cut) * to_e)

        return lambda cut: list(terms(cut))

    def _of_estimate(self, lam: arb) -> Sum:
        def terms(z: arb) -> Iterator[Term]:
            trace, size = arb(0), arb(0)
            for block in self._blocks:
                M = block.residual_maker(block.X if self._study.null.adjusted else None)
                trace += block.copies * (M * block.W * block.inverse(z)).trace()
                size += block.copies * M.trace()
            centring = 1 + z * trace / size, trace / size
            for block, M, _ in self._residuals():
                of_y = M * block.inverse(lam)
                yield from self._terms(block, score_matrix(of_y, of_y * block.W, z, centring))

        return lambda z: list(terms(z))

    def _terms(self, block: Block, A: arb_mat) -> list[Term]:
        spaces, vectors = ball_eigen.eigenspaces((A + A.transpose()) * 0.5)
        study, mean = self._study, []
        if block.X is not None and not study.is_central:
            beta = [[ball(exact_number("beta", b))] for b in elements(study.given.beta).flat]
            scale = arb(study.copies).sqrt() / ball(exact_number("sigma", study.given.sigma))
            mean = (vectors.transpose() * block.X * arb_mat(beta) * scale).entries()
        return terms_of(spaces, block.copies, mean, _width(block))

    def _envelope(self, lam: arb) -> arb:
        def covariance(block: Block, S: arb_mat) -> arb_mat:
            root = S * block.inverse(lam)
            return root * root.transpose()

        variances = self._spectrum(covariance)

        def null(cut: arb) -> list[Term]:
            return [Term(1 / value - cut, fmpq(count, 2)) for value, count in variances]

        def true(cut: arb) -> list[Term]:
            return [Term(1 - cut * value, fmpq(count, 2)) for value, count in variances]

        values, counts = np.array([(float(1 / v), count) for v, count in variances]).T
        rough = spherical(values, counts)
        guess = float(rough.at("ppf", self._study.size))
        return _tail(true, _quantile(null, rough, guess, self._size, -1), -1)


def _tail(terms: Sum, cut: arb, side: int) -> arb:
    """The probability of a statistic above the cut if `side` is 1, and else below it."""
    with precision(ctx.prec + _FORM_BITS):
        form = terms(cut)
    found, is_upper = tail_at_zero(form)
    return found.ball if is_upper == (side > 0) else 1 - found.ball


def _quantile(terms: Sum, rough: Engine, guess: float, tail: Exact, side: int) -> arb:
    def excess(cut: arb) -> arb:
        return side * (ball(tail).log() - _tail(terms, cut, side).log())

    with precision(ctx.prec + _ROOT_BITS):
        return root_near(excess, guess, rough.bulk()[1], rough.ends())


def pieces_for(study: Study) -> list[Piece]:
    weights, X = study.null.weights, study.given.X
    require_tractable(weights, X)
    # With no columns at all, a cycle would be left to its known eigenvalues.
    bare = None if isinstance(weights, BlockLinks) else np.empty((weights.n, 0))
    own = pieces_of(weights, bare if X is None else X)
    if study.copies == 1:
        return own
    others = own if X is None or isinstance(X, str) else pieces_of(weights, bare)
    return own + [replace(piece, copies=piece.copies * (study.copies - 1)) for piece in others]


def _width(block: Block) -> int:
    return 0 if block.X is None else int(block.X.ncols())


def _simulated() -> PrecisionError:
    return PrecisionError(
        "This power has no digits to prove. It needs a simulation, or rests on rounded weights "
        "that nearly map the span of X into itself.",
        advice="Leave out digits=.",
    )
