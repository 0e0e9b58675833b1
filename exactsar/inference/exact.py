"""The exact test of λ, and the interval and the median-unbiased estimate that invert it."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from scipy.special import ndtri

from exactsar.base import checks
from exactsar.base.errors import IntervalWarning, PrecisionError, warn
from exactsar.base.parallel import showing_progress
from exactsar.base.stored import Stored
from exactsar.base.types import Real
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.search.single import Maximum
from exactsar.inference.intervals.inversion import Curve
from exactsar.inference.pivots.dense import ErrorPivot, LagPivot, Outcome, Pivot, SimulatedPivot
from exactsar.inference.pivots.of_fit import pivots_of

DRAWS = 9999
# On the sparse route, the usual curve keeps its relative accuracy down to this tail, and beyond it
# the absolute accuracy that it has there. An interval with smaller tails gets a curve of its own.
_USUAL_TAIL = 0.02


@dataclass(frozen=True)
class Interval(Stored, kind="interval"):
    """A confidence interval for λ. It unpacks as (low, high), and `in` tests a value.

    Attributes
    ----------
    low, high : float
        The ends.
    level : float
        The confidence level.
    method : str
        "exact", "simulation", "matrix-free", "sign-flip", "draws" or "wald".
    note : str
        It says if the interval reaches an end of the parameter space, is the hull of several
        pieces, or leaves out values that could not be tested.
    standard_error : float or None
        The simulation error of the ends if they are simulated, or for "matrix-free" a bound on
        their numerical error.

    Examples
    --------
    >>> import exactsar as es
    >>> interval = es.groups.Balanced(m=6, r=5).interval(0.3)
    >>> [round(end, 4) for end in interval], interval.method, 0 in interval
    ([-0.1363, 0.6993], 'exact', True)
    """

    low: float
    high: float
    level: float
    method: str = "exact"
    note: str = ""
    standard_error: float | None = None

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __contains__(self, lam: float) -> bool:
        return self.low <= lam <= self.high


@dataclass(frozen=True)
class ExactTest(Stored, kind="exact test"):
    """A test of λ = lam0.

    Attributes
    ----------
    statistic : float
        The estimate for the lag and Durbin models, and a ratio of quadratic forms in the residuals
        for the error models. For several λs it is the score test's.
    pvalue : float
        Against `alternative`. A two-sided one for one λ is twice the smaller tail.
    log_pvalue : float
        Its logarithm, which stays finite where `pvalue` underflows.
    lam0 : float or tuple of float
        The value of each λ under the null hypothesis.
    alternative : str
        "two-sided", "greater" or "less".
    umpi : bool
        Whether no test that ignores β and σ has more power. Otherwise the test is only exact.
    method : str
        "exact", "simulation" or "matrix-free".
    standard_error : float or None
        The simulation error of the p-value if it is simulated, or for "matrix-free" a bound on its
        numerical error.

    Examples
    --------
    >>> import exactsar as es
    >>> test = es.groups.Balanced(m=6, r=5).test(0.3)
    >>> print(f"{test.pvalue:.6f} {test.method}")
    0.152001 exact
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    lam0: float | tuple[float, ...]
    alternative: str
    umpi: bool = False
    method: str = "exact"
    standard_error: float | None = None


def log_pvalue(outcome: Outcome, alternative: str) -> float:
    if alternative == "two-sided":
        return min(0.0, math.log(2) + float(min(outcome.log_less, outcome.log_greater)))
    return float(outcome.log_greater if alternative == "greater" else outcome.log_less)


class ExactInference:
    """For a model with one weights matrix. `spread` is the rough standard error of λ̂."""

    def __init__(
        self, model: Model, likelihood: Likelihood, maximum: Maximum, spread: float
    ) -> None:
        self.pivots = pivots = pivots_of(model, likelihood, maximum, spread)
        self.estimate, self.simulated, self.spread = pivots.estimate, pivots.simulated, spread
        # With effects absorbed the fit has a wider space of its own, but λ itself lies in W's.
        self.space = likelihood.sample.weights[0].parameter_space
        self._curves: dict[tuple[int | None, bool], Curve] = {}
        # A summary asks for both sides of one test.
        self._tested: tuple[float, int, Outcome] | None = None

    def with_pivot(self, pivot: Pivot) -> ExactInference:
        """The same inference, on p-values that come from elsewhere."""
        other = copy.copy(self)
        curve = Curve(pivot, self.space, self.estimate, self.spread)
        other._curves = {(None, is_far): curve for is_far in (False, True)}
        return other

    @showing_progress("Exact test")
    def test(self, lam0: Real, alternative: str, seed: int) -> ExactTest:
        lam0 = checks.inside("lam0", lam0, self.space)
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        tested = self._tested
        if tested is None or tested[:2] != (lam0, seed):
            tested = self._tested = lam0, seed, self._pivot(seed)(lam0).within(0, lam0)
        outcome = tested[2]
        log_p = log_pvalue(outcome, alternative)
        known = outcome.statistic, math.exp(log_p), log_p, lam0, alternative
        if not self.simulated:
            return ExactTest(*known, umpi=alternative != "two-sided" and self._has_two_eigenvalues)
        tail = math.exp(min(outcome.log_less, outcome.log_greater))
        error = math.sqrt(tail * (1 - tail) / DRAWS) * (2 if alternative == "two-sided" else 1)
        return ExactTest(*known, method="simulation", standard_error=error)

    @showing_progress("Exact test")
    def is_below(self, lam0: float, pvalue: float) -> bool:
        """Whether a cheap bound proves that the two-sided p-value is below `pvalue`.

        False says nothing. Only the sparse route, where a far tail is dear, has such a bound.
        """
        try:
            return not self.pivots.is_dense and self.pivots.unshared.is_below(lam0, pvalue / 2)
        except PrecisionError:
            return False

    def pvalue_of_zero(self, seed: int) -> tuple[float, list[str]]:
        """The two-sided p-value for a table, and any notes on it."""
        return self.test(0.0, "two-sided", seed).pvalue, []

    def is_delicate(self, lam0: float | tuple[float, ...]) -> bool:
        """Whether the test that was just made at λ₀ lies beside an end of its statistic's range."""
        tested = self._tested
        return tested is not None and tested[0] == lam0 and tested[2].is_delicate

    def loses_digits(self, lam0: float) -> bool:
        """Whether rounding moves the tenth digit of the test at λ₀."""
        pivot = self._exact_pivot
        return isinstance(pivot, LagPivot | ErrorPivot) and pivot.error(lam0, pivot(lam0)) > 0

    @showing_progress("Exact interval")
    def interval(self, level: Real, seed: int) -> Interval:
        level = checks.probability("level", level)
        tail = (1 - level) / 2
        if self.simulated and tail * DRAWS < 4:
            raise PrecisionError(
                f"This interval must be simulated, and {DRAWS:,} draws cannot place the ends of "
                f"one at level {level:g}.",
                advice="Use a level of at most 0.999.",
            )
        critical = -float(ndtri(tail))
        low, high, split, unchecked = self._curve(seed, tail).accepted(critical)
        note = self._describe(low, high, split)
        if unchecked:
            values = ", ".join(f"{lam:.6g}" for lam in unchecked)
            note = (
                f"{note} Double precision cannot test λ = {values}, so accepted values there, "
                "outside the interval, are not ruled out."
            ).lstrip()
        if split or low == high:
            warn(note, IntervalWarning)
        if not self.simulated:
            return Interval(low, high, level, note=note)
        # The error of a tail probability, carried to λ by the normal density and the mean slope.
        density = math.exp(-(critical**2) / 2) / math.sqrt(2 * math.pi)
        error = math.sqrt(tail * (1 - tail) / DRAWS) / density * (high - low) / (2 * critical)
        return Interval(low, high, level, "simulation", note, error)

    @showing_progress("Median-unbiased estimate")
    def median_unbiased(self, seed: int) -> float:
        return self._curve(seed).accepted(0.0).low

    def _describe(self, low: float, high: float, split: bool) -> str:
        if low == high:
            return (
                "The exact test rejects every λ in the parameter space, so the interval is given "
                "as the nearest end. The model may not suit these data."
            )
        notes = [
            "The accepted values of λ form several pieces; the interval spans them all."
        ] * split
        sides = zip(("lower", "upper"), (low, high), self.space, strict=True)
        reached = [side for side, value, end in sides if value == end]
        if reached:
            ends = "both ends" if len(reached) == 2 else f"the {reached[0]} end"
            notes.append(f"The exact interval reaches {ends} of the parameter space.")
        return " ".join(notes)

    @property
    def curve(self) -> Curve:
        """That of the default seed."""
        return self._curve(0)

    def _curve(self, seed: int, tail: float = 0.5) -> Curve:
        is_far = tail < _USUAL_TAIL and not self.pivots.is_dense
        key = seed if self.simulated else None, is_far
        if key not in self._curves:
            least = 0.0 if is_far else _USUAL_TAIL
            pivot = (
                self._pivot(seed)
                if self.pivots.is_dense
                else self.pivots.sparse(for_roots=True, least_tail=least)
            )
            self._curves[key] = Curve(pivot, self.space, self.estimate, self.spread)
        return self._curves[key]

    def _pivot(self, seed: int) -> Pivot:
        if self.simulated:
            return SimulatedPivot(
                self.pivots.reduction, self.estimate, DRAWS, checks.whole_number("seed", seed, 0)
            )
        return self._exact_pivot

    @cached_property
    def _exact_pivot(self) -> Pivot:
        return self.pivots.dense() if self.pivots.is_dense else self.pivots.sparse(for_roots=False)

    @cached_property
    def _has_two_eigenvalues(self) -> bool:
        """The maximal invariant is then one F ratio, with a monotone likelihood ratio in λ."""
        pivot = self._exact_pivot
        if not isinstance(pivot, LagPivot | ErrorPivot):
            return False
        form = pivot.form.diagonalised()
        return not len(form.core) and len(form.spare_df) == 2
