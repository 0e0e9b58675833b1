"""The pivots of `pivots.py` in ball arithmetic, on a sample of exact numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from flint import arb, arb_mat, ctx

from exactsar.base.types import Range
from exactsar.inference.pivots.dense import Outcome
from exactsar.laws.precise.exact_sample import Block
from exactsar.laws.score_form import score_matrix
from exactsar.quadform.precise import ball_eigen, balls, proved_sphere
from exactsar.quadform.precise.balls import Undecided, precision, total
from exactsar.quadform.precise.proved_sphere import Axes
from exactsar.quadform.precise.roots import root_near

# The form is set up with this many more bits than its integral, since its eigenvectors lose some.
_FORM_BITS = 48
# Where a search in floats cannot use the test in doubles, it is given this many digits of it.
_SEARCH_DIGITS = 12


class Tails(NamedTuple):
    """A tail that is not close to one, whether it is that against λ > λ₀, and the statistic."""

    small: arb
    is_greater: bool
    statistic: arb

    def p(self, alternative: str) -> arb:
        if alternative == "two-sided":
            return 2 * self.small.min(1 - self.small)
        return self.small if self.is_greater == (alternative == "greater") else 1 - self.small

    def log_p(self, alternative: str) -> arb:
        if alternative == ("less" if self.is_greater else "greater"):
            return (-self.small).log1p()
        return self.p(alternative).log()


class BallPivot(ABC):
    """`blocks` gives the sample at the current precision. Called with a float, it is a `Pivot`."""

    tolerance = 1e-10
    scan: tuple[float, ...] = ()

    def __init__(self, blocks: Callable[[], list[Block]]) -> None:
        self._build = blocks
        self._known: dict[int, list[Block]] = {}

    @property
    def blocks(self) -> list[Block]:
        if ctx.prec not in self._known:
            self._known[ctx.prec] = self._build()
        return self._known[ctx.prec]

    @abstractmethod
    def _form(self, lam0: arb) -> tuple[list[Axes], arb]:
        """The form that is positive where the statistic passes its observed value, and that."""

    def tails(self, lam0: Callable[[], arb]) -> Tails:
        """`lam0` gives λ₀ at whatever precision is current."""
        bits = balls.target_bits()
        with precision(ctx.prec + _FORM_BITS):
            cost = sum(ball_eigen.cost(block.W.nrows()) for block in self.blocks)
            balls.afford(cost, "The eigenvalues of this test", "Ask for fewer digits.")
            form, statistic = self._form(lam0())
        found, is_upper = proved_sphere.small_tail(form, bits)
        return Tails(found.ball, is_upper, statistic)

    def __call__(self, lam0: float) -> Outcome:
        def compute() -> list[arb]:
            tails = self.tails(lambda: arb(lam0))
            return [tails.log_p("less"), tails.log_p("greater"), tails.statistic]

        less, greater, statistic = map(float, balls.results(compute, _SEARCH_DIGITS, "The p-value"))
        return Outcome(less, greater, statistic)


class LagBalls(BallPivot):
    """Pr(T ≥ z) given Q't and ‖F't‖. z is the zero of the score beside `estimate`.

    `spread` is the estimate's standard error, and `space` is where it was sought.
    """

    def __init__(
        self, blocks: Callable[[], list[Block]], estimate: float, spread: float, space: Range
    ) -> None:
        super().__init__(blocks)
        self._search = estimate, spread, space
        self._peaks: dict[int, tuple[arb, arb]] = {}

    def _peak(self) -> tuple[arb, arb]:
        """z and ḡ(z)."""
        if ctx.prec not in self._peaks:
            core = self.blocks[0]
            M, centring = core.residual_maker(core.X), core.residual_maker(core.centre)
            of_y, of_lag = M * core.y, M * (core.W * core.y)
            lags = [centring * core.W, *(block.W for block in self.blocks[1:])]
            size = centring.trace() + sum(b.copies * b.W.nrows() for b in self.blocks[1:])

            def mean_g(z: arb) -> arb:
                pairs = zip(self.blocks, lags, strict=True)
                return total(b.copies * (lag * b.inverse(z)).trace() for b, lag in pairs) / size

            def falling_score(z: arb) -> arb:
                e = of_y - of_lag * z
                return mean_g(z) - _dot(of_lag, e) / _dot(e, e)

            z = root_near(falling_score, *self._search)
            self._peaks[ctx.prec] = z, mean_g(z)
        return self._peaks[ctx.prec]

    def _form(self, lam0: arb) -> tuple[list[Axes], arb]:
        z, mean_g = self._peak()
        form, constant = [], arb(0)
        for block in self.blocks:
            M, pull = block.residual_maker(block.X), None
            of_y = M * block.inverse(lam0)
            A = score_matrix(of_y, of_y * block.W, z, (1 + z * mean_g, mean_g))
            if block.X is not None:
                t = block.y - block.W * block.y * lam0
                fixed = (t - M * t) * _dot(M * t, M * t).rsqrt()
                pull = A * fixed
                constant = _dot(fixed, pull)
            form += axes_on(block, A, M, pull)
        return [axes._replace(a=axes.a + constant) for axes in form], z


class ErrorBalls(BallPivot):
    """The ratio e'Ge/e'e in the residuals of the filtered model. At λ₀ = 0 it is Moran's."""

    def _form(self, lam0: arb) -> tuple[list[Axes], arb]:
        form, ratio = [], arb(0)
        for block in self.blocks:
            G = block.W * block.inverse(lam0)
            M = block.residual_maker(None if block.X is None else _filtered(block, block.X, lam0))
            if block.y is not None:
                e = M * _filtered(block, block.y, lam0)
                ratio = _dot(e, G * e) / _dot(e, e)
            form += axes_on(block, G, M, None)
        return [axes._replace(a=axes.a - ratio) for axes in form], ratio


def _filtered(block: Block, columns: arb_mat, lam: arb) -> arb_mat:
    return columns - block.W * columns * lam


def _dot(left: arb_mat, right: arb_mat) -> arb:
    return (left.transpose() * right)[0, 0]


def axes_on(block: Block, A: arb_mat, M: arb_mat, pull: arb_mat | None) -> list[Axes]:
    """u'Au + 2·pull'u diagonalised, for u in the range of the projection M."""
    if block.X is not None:
        # X's own directions get an eigenvalue below all the others, and so are told from them.
        floor = 2 * ball_eigen.norm(A) + 1
        A = M * A * M + (M - ball_eigen.identity(M.nrows())) * floor
    spaces, vectors = ball_eigen.eigenspaces((A + A.transpose()) * 0.5)
    if block.X is not None and len(spaces.pop(0).columns) != block.X.ncols():
        raise Undecided("the regressors cannot be told from the residuals")
    halves = [] if pull is None else (vectors.transpose() * pull).entries()
    return [
        Axes(
            value, block.copies * len(places), total(b * b for b in halves[places[0] : places.stop])
        )
        for value, places in spaces
    ]
