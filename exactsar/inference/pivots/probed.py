"""The pivots on the matrix-free route, each value with a bound on its numerical error.

Both statistics are (u + m)'A(u + m), for u uniform on the sphere that the regressors leave. Its
mean comes from the accurate trace of G. For the rest, a few steps of Lanczos's recurrence from
each probe give stand-ins for the eigenvalues of A there, and from MAm for the linear part.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.probed_filter import PROBE_SOLVED, ProbedFilter, multiplied
from exactsar.inference.pivots.dense import Outcome
from exactsar.linalg import probes, routes
from exactsar.linalg.matrix_free import Abridged, centred_determinant
from exactsar.linalg.operator import Operator
from exactsar.linalg.probed import ProbedDeterminant
from exactsar.linalg.probes import Probes
from exactsar.linalg.span import Span
from exactsar.linalg.sparse.krylov import FACTORISE, Recurrence, dots
from exactsar.quadform import sphere
from exactsar.quadform.distribution import normal_score

# Each step matches two more moments. The first of these numbers serves whose last moment moves
# the score by less than this, which beyond a score of `_MIDDLE` grows as its fourth power.
_STEPS, _SETTLED, _MIDDLE = (2, 4, 7, 12), 3e-3, 2.0
# The solves for the data themselves, whose errors no average shrinks.
_DATA_SOLVED = 1e-8
# Where the fewest steps serve, the last gives only a small skewness, of which two digits will do.
_ROUGHLY_SOLVED = 1e-2
# A stand-in for W keeps this many lags of the regressors, the first being themselves.
_DATA_LAGS = 3
# So many of the largest and of the least nodes count for one dimension each.
_WHOLE = 2
# Up to this far out on the line of the parameter space, those tolerances serve as they are.
_WELL_INSIDE = 3.0
# Hubs skew the probes' squares, so that a sample whose mean is low also understates its spread.
_SKEWED = 1.25
# The step of a central difference in λ, on the line of the parameter space.
_STEP = 1e-4
_DOMINATED = (
    "A few eigenvalues of W dominate the test of λ, so the matrix-free route cannot meet its "
    "tolerance."
)


class Errors(NamedTuple):
    """Bounds on a normal score's error: from the trace of G, the probes, and the steps."""

    trace: float
    shape: float
    steps: float

    @property
    def total(self) -> float:
        return math.hypot(self.trace, self.shape) + self.steps


class _Form(NamedTuple):
    """A = sym[(I − δG)'M(G − ḡ(I − δG))] at λ₀, for M that projects off `span`."""

    span: Span
    delta: float
    mean_g: float
    # tr MG, and m if there is one.
    trace: float
    fixed: Array | None
    statistic: float

    @property
    def coefficients(self) -> tuple[float, float]:
        """In A = direct·sym MG − ḡM − squared·G'MG."""
        grown = 1 + self.mean_g * self.delta
        return grown + self.mean_g * self.delta, grown * self.delta


class ProbedPivot(ABC):
    """`z` is the estimate. Its effort stays as it is until `refine`, so that p(λ₀) is smooth."""

    tolerance, scan = 1e-4, tuple[float, ...]()

    def __init__(self, likelihood: Likelihood, z: float) -> None:
        filter_, determinant = likelihood.filter, likelihood.determinant
        assert isinstance(filter_, ProbedFilter) and isinstance(determinant, ProbedDeterminant)
        self._filter, self._W, self._y, self.z = filter_, filter_.W, likelihood.y, z
        self._regressors, self.determinant = likelihood.regressors, determinant.with_own_effort()
        self._count = routes.first_rough_probes(self._W.n)
        self._probes = Probes(self._W, self._regressors, self._count)
        self._may_abridge = True
        self.errors: dict[float, Errors] = {}

    @abstractmethod
    def _form(self, lam0: float) -> _Form: ...

    def statistic(self, lam0: float) -> float:
        return self._form(lam0).statistic

    def refine(self, lam0: float, allowed: float) -> None:
        """Raise the effort, towards an error of `allowed` in the score at λ₀."""
        errors, what = self.errors[lam0], "the interval for λ"
        if errors.trace > 0.4 * allowed:
            goal = self.determinant.error(lam0) * 0.4 * allowed / errors.trace
            while self.determinant.refined(lam0, goal, what):
                pass
        if errors.shape > 0.63 * allowed:
            count = probes.wanted(self._count, errors.shape / (0.63 * allowed))
            self._count = probes.affordable_count(self._W, count, what)
            self._probes = Probes(self._W, self._regressors, self._count)
            vars(self).pop("_stand_in", None)
        self.errors = {}

    @cached_property
    def _stand_in(self) -> Operator:
        """W, or for a dense one what acts like it on the probes and the regressors."""
        W, span, columns = self._W, self._regressors, self._probes
        width = columns.fixed + columns.count + _DATA_LAGS * span.rank
        if span.is_sparse or not routes.abridges(W.n, probes.links_of(W), width):
            return W
        data = [span.basis()]
        while span.rank and len(data) < _DATA_LAGS:
            data.append(W.lag(data[-1]))
        return Abridged(W, np.hstack([*data, *columns.blocks()]))

    def abridging_error(self, lam0: float) -> float:
        """How far the score at λ₀ is from that which W itself gives, if a stand-in serves."""
        if not self._may_abridge or self._stand_in is self._W:
            return 0.0
        one, other = (self._evaluate(lam0, W) for W in (self._stand_in, self._W))
        return abs(score_of(one) - score_of(other))

    def stop_abridging(self) -> None:
        self._may_abridge, self.errors = False, {}

    def __call__(self, lam0: float) -> Outcome:
        return self._evaluate(lam0, self._stand_in if self._may_abridge else self._W)

    def _evaluate(self, lam0: float, W: Operator) -> Outcome:
        self.determinant.require_reach(lam0)
        form = self._form(lam0)
        # Solves lose digits as λ₀ nears an end.
        tightening = min(1, math.exp(_WELL_INSIDE - abs(self.determinant.line.to_t(lam0))))
        if self._W.n <= routes.FEW_UNITS:
            self.errors[lam0] = Errors(0.0, 0.0, 0.0)
            return _Matrix(self._W, lam0, form, 0, tightening).outcome()
        # A dense W has dominant eigenvalues, for which the fewest steps never serve.
        for steps in _STEPS[routes.is_dense(self._W.n, probes.links_of(self._W)) :]:
            outcome, errors = self._estimated(_Matrix(W, lam0, form, steps, tightening))
            if errors.steps <= _SETTLED * max(1, abs(score_of(outcome)) / _MIDDLE) ** 4:
                self.errors[lam0] = errors
                return outcome
        raise PrecisionError(_DOMINATED, advice=FACTORISE)

    def _estimated(self, matrix: _Matrix) -> tuple[Outcome, Errors]:
        form = matrix.form
        span, (direct, squared) = form.span, form.coefficients
        size = span.n - span.rank
        columns = self._probes.outside(span)
        parts = [matrix.walk(block) for block in columns.blocks()]
        walks = Recurrence(*np.concatenate([walk for walk, _ in parts], axis=-1))
        lengths, squares = np.hstack([values for _, values in parts])
        mean = direct * form.trace - form.mean_g * size - squared * float(columns.total(squares))
        constant, linear = matrix.of_fixed_part()
        shares = columns.weights * lengths
        shares *= size / shares.sum()
        laws = [
            _Law.of(walks, shares, mean / size + constant, linear, extended=extended)
            for extended in (False, True)
        ]
        outcomes = [Outcome(*law.log_tails(), form.statistic) for law in laws]
        rough, score = map(score_of, outcomes)
        # What each column adds to the mean in standard deviations, and to the score through its
        # Cornish and Fisher expansion.
        law, spread = laws[1], laws[1].spread * size
        second, third = (lengths * law.central(power) for power in (2, 3))
        shape = squared * squares / spread + score * second / spread**2
        shape -= 4 * (score**2 - 1) / 3 * third / spread**3
        trace = abs(direct) * self.determinant.error(matrix.lam0) / spread
        return outcomes[1], Errors(trace, _SKEWED * columns.bound(shape), abs(score - rough))


class _Matrix(NamedTuple):
    """The products with a form's A."""

    W: Operator
    lam0: float
    form: _Form
    steps: int
    # What the solves' tolerances are multiplied by.
    tightening: float

    def _image(self, columns: Array, tolerance: float) -> tuple[Array, Array]:
        """A times the columns, and the squared lengths of MG times them."""
        span, (direct, squared) = self.form.span, self.form.coefficients
        own, tolerance = span.project(columns), tolerance * self.tightening
        passed = span.project(multiplied(self.W, self.lam0, columns, tolerance))
        back = direct / 2 * own - squared * passed
        image = multiplied(self.W, self.lam0, back, tolerance, transposed=True)
        return image + direct / 2 * passed - self.form.mean_g * own, dots(passed, passed)

    def walk(self, block: Array) -> tuple[Recurrence, Array]:
        """The recurrence of MAM, and the squared lengths of the columns and of MG times them."""
        squares: list[Array] = []

        def apply(columns: Array) -> Array:
            is_rough = squares and self.steps == _STEPS[0]
            image, passed = self._image(columns, _ROUGHLY_SOLVED if is_rough else PROBE_SOLVED)
            squares.append(passed)
            return self.form.span.project(image)

        walk, lengths = Recurrence.of(apply, block, self.steps), dots(block, block)
        return walk, np.array([lengths, lengths * squares[0]])

    def outcome(self) -> Outcome:
        """From the whole of A."""
        form, basis = self.form, self.form.span.basis()
        F = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
        m = np.zeros(len(F)) if form.fixed is None else form.fixed
        image = self._image(np.column_stack([F, m]), _DATA_SOLVED)[0]
        a, turn = np.linalg.eigh(F.T @ image[:, :-1])
        b = 2 * turn.T @ (F.T @ image[:, -1])
        return Outcome(*sphere.log_tails(a + m @ image[:, -1], b, np.ones(len(a))), form.statistic)

    def of_fixed_part(self) -> tuple[float, _Linear | None]:
        """m'Am, and the linear part 2MAm."""
        if self.form.fixed is None:
            return 0.0, None
        fixed = self.form.fixed[:, None]
        image = self._image(fixed, _DATA_SOLVED)[0]
        walk, ((length,), _) = self.walk(2 * self.form.span.outside(image))
        return float(np.vdot(fixed, image)), _Linear(walk, float(length))


class _Linear(NamedTuple):
    walk: Recurrence
    squared_length: float


class _Law(NamedTuple):
    """Σ a·u² + b·u on the sphere. `a` and its `shares` have a row for each probe."""

    a: Array
    shares: Array
    df: Array
    # The linear part has nodes of its own, which count for no dimensions.
    linear_a: Array
    b: Array
    mean: float

    @classmethod
    def of(
        cls, walks: Recurrence, df: Array, mean: float, linear: _Linear | None, *, extended: bool
    ) -> _Law:
        """Moving every node alike changes the mean alone, which is known better."""
        a, shares = walks.gauss_rules(extended=extended)
        shift = mean - df @ np.sum(a * shares, axis=1) / df.sum()
        nodes, b = np.empty((2, 0))
        if linear:
            (nodes,), (squares,) = linear.walk.gauss_rules(extended=extended)
            b = np.sqrt(squares * linear.squared_length)
        return cls(a + shift, shares, df, nodes + shift, b, mean)

    def central(self, power: int) -> Array:
        return np.asarray(np.sum(self.shares * (self.a - self.mean) ** power, axis=1))

    @property
    def spread(self) -> float:
        size = float(self.df.sum())
        return math.sqrt((2 * self.df @ self.central(2) / (size + 2) + self.b @ self.b) / size)

    def log_tails(self) -> tuple[float, float]:
        a, df = _whole_at_the_ends(self.a.ravel(), (self.df[:, None] * self.shares).ravel())
        own = self.b > 1e-9 * self.spread
        a, b = np.r_[a, self.linear_a[own].clip(a[0], a[-1])], self.b[own]
        try:
            return sphere.log_tails(a, np.r_[0 * df, b], np.r_[df, 0 * b])
        except PrecisionError:
            raise PrecisionError(_DOMINATED, advice=FACTORISE) from None


def _whole_at_the_ends(a: Array, df: Array) -> tuple[Array, Array]:
    """The nodes in order, with the outermost pooled into whole dimensions of the same variance.

    A true eigenvalue counts at least once. An extreme node of less weight would pin the saddle.
    """
    order = np.argsort(a)
    mean, size = df @ a / df.sum(), round(df.sum())
    a, df = a[order] - mean, df[order] * size / df.sum()
    passed, ends = np.r_[0, np.cumsum(df)], np.arange(min(_WHOLE, size // 2) + 1)
    inner = passed[1:][(df > 1e-6) & (passed[1:] > ends[-1]) & (passed[1:] < size - ends[-1])]
    edges = np.unique(np.r_[ends, inner.round(5), size - ends])
    counts = np.diff(edges)
    pooled = np.diff(np.interp(edges, passed, np.r_[0, np.cumsum(df * a)])) / counts
    return mean + pooled * math.sqrt((df @ a**2) / (counts @ pooled**2)), counts


def score_of(outcome: Outcome) -> float:
    return float(normal_score(outcome.log_greater, outcome.log_less))


class ProbedLagPivot(ProbedPivot):
    def __init__(self, likelihood: Likelihood, z: float) -> None:
        super().__init__(likelihood, z)
        self._mean_g = float(self.determinant.trace_g(z)) / likelihood.n
        # The regressors on which the trace is not centred.
        self._beyond = likelihood.basis[:, : self._regressors.rank - likelihood.centre.rank]
        if self._beyond.size and not routes.is_huge(self._W.n, probes.links_of(self._W)):
            # Their share would cancel a pole of the trace, so its probes must keep clear of them.
            effort, self._beyond = self.determinant.effort, self._beyond[:, :0]
            self.determinant = centred_determinant(self._W, self._regressors, effort)

    def statistic(self, lam0: float) -> float:
        return self.z

    def _form(self, lam0: float) -> _Form:
        span, t = self._regressors, self._filter.apply(np.array([lam0]), self._y)
        e = span.project(t)
        fixed = (t - e) / np.linalg.norm(e) if span.rank else None
        trace = float(self.determinant.trace_g(lam0))
        if self._beyond.size:
            images = multiplied(self._W, lam0, self._beyond, PROBE_SOLVED)
            trace -= float(np.vdot(self._beyond, images))
        return _Form(span, self.z - lam0, self._mean_g, trace, fixed, self.z)


class ProbedErrorPivot(ProbedPivot):
    """The form is sym G less the observed ratio, outside the filtered regressors."""

    def _filtered(self, lam0: float) -> Span:
        return self._regressors.image(partial(self._filter.apply, np.array([lam0])))

    def _form(self, lam0: float) -> _Form:
        span = self._filtered(lam0)
        e = span.outside(self._filter.apply(np.array([lam0]), self._y))
        ratio = float(e @ multiplied(self._W, lam0, e, _DATA_SOLVED) / (e @ e))
        # On the filtered regressors, the trace of G is minus the slope of their log volume.
        step = _STEP / float(self.determinant.line.stretch(lam0)[0])
        above, below = (self._filtered(lam0 + side * step).log_volume for side in (1, -1))
        trace = float(self.determinant.trace_g(lam0)) + (above - below) / (2 * step)
        return _Form(span, 0.0, ratio, trace, None, ratio)
