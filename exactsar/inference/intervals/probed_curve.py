"""The matrix-free test at every λ₀, from a few values whose numerical error is held in bounds."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Range
from exactsar.inference.intervals.inversion import Curve
from exactsar.inference.intervals.score_spline import ScoreSpline
from exactsar.inference.pivots.dense import Outcome
from exactsar.inference.pivots.probed import Errors, ProbedPivot, score_of

# The ends of the 95% interval are refined until their error is this many standard errors.
END_ERROR = 0.05
_CRITICAL = -float(ndtri(0.025))
# The doubt that the spline allows itself in a score.
_INTERPOLATED = 4e-3
# A p-value is refused where its error could be this share of it.
_ROUGHEST = 0.5
# A score's error may be this many times its bound without harm to a claim that it is large.
_SAFETY = 5
# A node this far out on the line stands for the end of the space.
_NEARLY_END = 8.0
# With a standard error on the line and a bend below this, the score is a parabola.
_NARROW, _PLACES = 0.015, np.array([-2.2, 0, 2.2])
_MOST_ROUNDS, _MOST_NODES = 12, 60
_ADVICE = 'Use Wald\'s results, or if the weights can be factorised fit with route="factorised".'


class ProbedCurve:
    """A pivot for λ₀ in `space`. `spread` is the estimate's standard error."""

    tolerance, scan = 1e-6, tuple[float, ...]()

    def __init__(self, pivot: ProbedPivot, space: Range, spread: float) -> None:
        self._pivot, self._space, self._spread = pivot, space, spread

    @property
    def _scores(self) -> _Scores:
        if isinstance(self._tried, PrecisionError):
            raise self._tried
        return self._tried

    @cached_property
    def _tried(self) -> _Scores | PrecisionError:
        """A failure is kept too, as a summary asks several times."""
        try:
            return self._refined()
        except PrecisionError as error:
            return error

    def _refined(self) -> _Scores:
        pivot = self._pivot
        for _ in range(_MOST_ROUNDS):
            scores = _Scores(pivot, self._space, self._spread)
            # A score's error moves an end by more where the curve is flat.
            ends = [end for end in scores.ends if end not in self._space] or [pivot.z]
            worst = max(ends, key=scores.error_of_root)
            if (excess := scores.error_of_root(worst) / (0.95 * END_ERROR)) > 1:
                node = scores.node_beside(worst)
                pivot.refine(node, 0.85 * pivot.errors[node].total / excess)
                continue
            scores.further_error += 2 * pivot.abridging_error(max(ends, key=abs))
            if max(map(scores.error_of_root, ends)) <= END_ERROR:
                return scores
            pivot.stop_abridging()
        raise PrecisionError(
            "The test of λ changes too little with λ₀ for the matrix-free route to place the "
            "interval's ends.",
            advice=_ADVICE,
        )

    def __call__(self, lam0: float) -> Outcome:
        return self._scores(lam0)

    def error_of_root(self, lam0: float) -> float:
        """A bound on the error of a λ₀ that was found from its p-value."""
        return 0.0 if lam0 in self._space else self._scores.error_of_root(lam0) * self._spread

    def tested(self, lam0: float) -> tuple[Outcome, float]:
        """The outcome with its statistic, and a bound on the relative error of its smaller tail."""
        scores = self._scores
        if scores.covers(lam0):
            outcome = scores(lam0)
            share = math.expm1(scores.error(lam0) * (abs(score_of(outcome)) + 0.8))
            if share <= _ROUGHEST:
                return outcome._replace(statistic=self._pivot.statistic(lam0)), share
        bound = self.bound_on_pvalue(lam0)
        raise PrecisionError(
            f"λ = {lam0:.6g} lies too far in the tail for the matrix-free route to give a p-value."
            + f" The two-sided one is below {bound:g}." * (bound < 1),
            advice=_ADVICE,
        )

    def bound_on_pvalue(self, lam0: float) -> float:
        return next((p for p in (1e-16, 1e-6, 1e-3, 0.01) if self.is_below(lam0, p / 2)), 1.0)

    def is_below(self, lam0: float, tail: float) -> bool:
        """Whether the smaller tail is below `tail` by far more than its error."""
        scores, needed = self._scores, -float(ndtri(tail))
        if scores.covers(lam0):
            return abs(score_of(scores(lam0))) - _SAFETY * scores.error(lam0) > needed
        if lam0 not in self._far:
            try:
                size, errors = abs(score_of(self._pivot(lam0))), self._pivot.errors[lam0]
            except PrecisionError:
                self._far[lam0] = 0.0
                return False
            self._far[lam0] = size - min(_SAFETY * errors.total, max(errors.total, size / 2))
        return self._far[lam0] > needed

    @cached_property
    def _far(self) -> dict[float, float]:
        return {}


class _Bent:
    """The pivot, or in a huge sample the parabola through three of its scores.

    The bend is of the order of a standard error on the line, and the next term of its square.
    """

    tolerance, scan = ProbedCurve.tolerance, ProbedCurve.scan

    def __init__(self, pivot: ProbedPivot, space: Range, spread: float) -> None:
        self._pivot, self._layout = pivot, Curve(pivot, space, pivot.z, spread).layout

    @cached_property
    def _parabola(self) -> tuple[Array, Errors] | None:
        line, centre, width, _ = self._layout
        if width > _NARROW:
            return None
        lams = line.to_lam(centre + width * _PLACES).tolist()
        parabola = np.polyfit(_PLACES, [score_of(self._pivot(lam)) for lam in lams], 2)
        errors = Errors(*np.max([self._pivot.errors[lam] for lam in lams], axis=0).tolist())
        return (parabola, errors) if abs(parabola[0]) < _NARROW else None

    def __call__(self, lam0: float) -> Outcome:
        if len(self._pivot.errors) > _MOST_NODES:
            raise PrecisionError(
                "The test of λ changes too abruptly for the matrix-free route.", advice=_ADVICE
            )
        if self._parabola is None:
            return self._pivot(lam0)
        (line, centre, width, _), (parabola, errors) = self._layout, self._parabola
        x = (float(line.to_t(lam0)) - centre) / width
        growth = max(1, abs(x) / _PLACES[-1])
        left = (parabola[0] ** 2 + width**2) * abs(np.prod(x - _PLACES))
        shape, steps = float(growth * errors.shape), float(growth**2 * errors.steps + left)
        self._pivot.errors[lam0] = Errors(errors.trace, shape, steps)
        return _outcome(float(np.polyval(parabola, x)), self._pivot.z)


def _outcome(score: float, statistic: float) -> Outcome:
    return Outcome(float(log_ndtr(-score)), float(log_ndtr(score)), statistic)


class _Scores:
    """The spline through the pivot's normal scores at its present effort, and their errors."""

    tolerance, scan = ProbedCurve.tolerance, ProbedCurve.scan

    def __init__(self, pivot: ProbedPivot, space: Range, spread: float) -> None:
        self._z, self._space, self._spread = pivot.z, space, spread
        curve = Curve(_Bent(pivot, space, spread), space, pivot.z, spread)
        self._spline = spline = ScoreSpline(curve, _CRITICAL + 0.2, simulated=False)
        self._line, self._width = spline.line, curve.layout.spread
        self.further_error = _INTERPOLATED
        self._nodes = np.array(sorted(pivot.errors))
        self._errors = np.array([pivot.errors[lam].total for lam in self._nodes])

    @cached_property
    def ends(self) -> tuple[float, ...]:
        return Curve(self, self._space, self._z, self._spread).accepted(_CRITICAL)[:2]

    def covers(self, lam0: float) -> bool:
        t, (low, high) = float(self._line.to_t(lam0)), self._spline.known
        return (low <= -_NEARLY_END or t >= low - 1e-9) and (
            high >= _NEARLY_END or t <= high + 1e-9
        )

    def __call__(self, lam0: float) -> Outcome:
        if not self.covers(lam0):
            raise PrecisionError(
                f"The matrix-free route cannot follow the test as far as λ = {lam0:.6g}.",
                advice="Lower the level.",
            )
        return _outcome(float(self._spline(self._line.to_t(lam0))), self._z)

    def node_beside(self, lam0: float) -> float:
        """The one whose error makes most of the error at λ₀."""
        shares = [np.interp(lam0, self._nodes, row) for row in np.diag(self._errors)]
        return float(self._nodes[np.argmax(shares)])

    def error(self, lam0: float) -> float:
        return float(np.interp(lam0, self._nodes, self._errors)) + self.further_error

    def error_of_root(self, lam0: float) -> float:
        """In standard errors of the estimate."""
        t = self._line.to_t(lam0) + 0.01 * self._width * np.array([-1, 1])
        t = np.clip(t, *self._spline.known)
        rise, run = np.ptp(self._spline(t)), np.ptp(self._line.to_lam(t))
        return self.error(lam0) * float(run / max(rise, 1e-300)) / self._spread
