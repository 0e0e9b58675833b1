"""What the engines of all estimators share, and the base of those that wrap another."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from exactsar.base.checks import floats
from exactsar.base.errors import NotSinglePeakedError
from exactsar.base.types import Array, ArrayLike, Range
from exactsar.laws.moments import TailIntegrals
from exactsar.laws.score_form import ScoreForm
from exactsar.quadform.distribution import BULK_QUANTILES, Engine, LogTails, normal_score
from exactsar.quadform.expectation import Function

# No probability worth having lies more spreads than this from the centre.
REACH = 40
# This many times the size of the bulk stands for an infinite end.
FAR = 1e12
# The share of a moment that may come from where the law is not known.
_NEGLIGIBLE = 1e-12
# In spreads from a finite end. The second is a hundredth of the first.
_BESIDE_AN_END = np.array([1e-5, 1e-7])
# Enough to place the bulk for a search.
_BULK_DRAWS = 101


class EstimatorEngine(Engine):
    """The law of an estimator in doubles. It holds inside J, and its moments are integrals."""

    # The score form, where that is what gives the law.
    form: ScoreForm | None = None
    # Whether the likelihood may rise all the way to an end, as that of a centred score can.
    can_reach_an_end = False
    # Whether a point costs more than a round of interpolation. Such a law is smooth too.
    is_costly = False

    def end_masses(self) -> tuple[float, float]:
        """The probabilities of the two ends: the limits of the tails, where those level off."""
        return self._end_mass(0), self._end_mass(1)

    def _end_mass(self, side: int) -> float:
        if not self.can_reach_an_end:
            return 0.0
        end, (centre, spread) = self.ends()[side], self.bulk()
        if math.isinf(end):
            points = math.copysign(math.hypot(centre, spread), end) * FAR * np.array([1e-2, 1])
        else:
            points = end + (1 - 2 * side) * spread * _BESIDE_AN_END
        near, nearer = np.exp(self.both_tails(points)[side])
        # A tail that vanishes does so at least as fast as the root of the distance.
        return float(nearer - (near - nearer) / 99) if nearer > near / 2 else 0.0

    def both_tails(self, x: ArrayLike) -> LogTails:
        (lower, upper), low = super().both_tails(x), self.ends()[0]
        if self.can_reach_an_end and math.isfinite(low):
            at_end = floats("x", x) == low
            if at_end.any() and self.exact_range[0] == low and (mass := self._end_mass(0)):
                lower[at_end], upper[at_end] = math.log(mass), math.log1p(-mass)
        return lower, upper

    def bulk(self) -> tuple[float, float]:
        return self._drawn_bulk

    @cached_property
    def _drawn_bulk(self) -> tuple[float, float]:
        draws = self.draw(_BULK_DRAWS, np.random.default_rng(0))
        # What stands for an infinite draw. Without a form there is none, and draws can only tie.
        reach = 1e3 / (self.form.spectrum.radius or 1) if self.form else 1e-15
        draws = np.nan_to_num(draws, posinf=reach, neginf=-reach)
        first, centre, third = np.quantile(draws, BULK_QUANTILES)
        return float(centre), float(third - first) / 2 or reach

    def single_peak_from(self, down_to: float = -math.inf) -> float:
        """The left end of J if that lies right of `down_to`, or else a point of J left of it."""
        return -math.inf

    def require_known(self, z: Array) -> None:
        start = self.single_peak_from(z.min())
        if z.min() < start:
            raise _outside(f"z = {z.min():.6g} lies", start)

    @cached_property
    def exact_range(self) -> Range:
        """The part of the support that Theorem 1 covers."""
        low, high = self.ends()
        centre, spread = self.bulk()
        return max(low, self.single_peak_from(centre - REACH * spread)), high

    @cached_property
    def _edge_score(self) -> float:
        """The normal score of the probability left of that part."""
        return float(normal_score(*self.both_tails(self.exact_range[0])))

    def _search_range(self, scores: Array) -> Range:
        if self.exact_range[0] > self.ends()[0] and scores.min() < self._edge_score:
            raise _outside("This quantile lies", self.exact_range[0])
        return self.exact_range

    def solve(self, targets: Array) -> Array:
        # On an unbounded space the likelihood may rise for ever, which puts mass at infinity.
        found = np.full(len(targets), np.nan)
        for sign, end in zip((-1, 1), self.exact_range, strict=True):
            if math.isinf(end):
                far = sign * FAR * math.hypot(*self.bulk())
                found[sign * (targets - normal_score(*self.both_tails(far))) > 0] = end
        finite = np.isnan(found)
        if finite.any():
            found[finite] = super().solve(targets[finite])
        return found

    def moment_about(self, centre: float, order: int) -> float:
        low, start = self.ends()[0], self.exact_range[0]
        if start > low:
            bound = order * math.log((abs(low - centre) + abs(start - centre)) / self.bulk()[1])
            if not math.isfinite(low) or self.at("logcdf", start) + bound > math.log(_NEGLIGIBLE):
                raise _outside("This moment needs the law", start)
        return self.moment_within(self.exact_range, centre, order)

    def expect(self, f: Function) -> float:
        start = self.exact_range[0]
        if start > self.ends()[0] and self.at("cdf", start) > _NEGLIGIBLE:
            raise _outside("This mean needs the law", start)
        return self.expect_within(self.exact_range, f)

    def _masses_beyond(self, low: float, high: float) -> Array:
        at_ends = np.equal([low, high], self.ends())
        own = [self._end_mass(side) if at_ends[side] else 0.0 for side in (0, 1)]
        return np.where(at_ends, own, super()._masses_beyond(low, high))

    def moment_within(self, bounds: Range, centre: float, order: int) -> float:
        """`moment_about` for the estimate clipped to the bounds."""
        if bounds not in self._integrals:
            low, high = np.clip(self.ends(), *bounds).tolist()
            integrals = TailIntegrals(self.both_tails, (low, high), self.bulk(), self.kinks())
            self._integrals[bounds] = integrals
        return self._integrals[bounds].about(centre, order)

    @cached_property
    def _integrals(self) -> dict[Range, TailIntegrals]:
        return {}


class Wrapper(EstimatorEngine):
    """An engine that answers as `inner` does, except where a subclass says otherwise."""

    def __init__(self, inner: EstimatorEngine) -> None:
        self.inner, self.form = inner, inner.form
        self.can_reach_an_end = inner.can_reach_an_end

    def ends(self) -> Range:
        return self.inner.ends()

    def support(self) -> Range:
        return self.inner.support()

    def breakpoints(self) -> tuple[float, ...]:
        return self.inner.breakpoints()

    def log_tails(self, x: Array) -> LogTails:
        return self.inner.log_tails(x)

    def log_density(self, x: Array) -> Array:
        return self.inner.log_density(x)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.inner.draw(count, rng)

    def bulk(self) -> tuple[float, float]:
        return self.inner.bulk()

    def kinks(self) -> Array | None:
        return self.inner.kinks()

    def single_peak_from(self, down_to: float = -math.inf) -> float:
        return self.inner.single_peak_from(down_to)


def _outside(subject: str, start: float) -> NotSinglePeakedError:
    return NotSinglePeakedError(
        f"{subject} left of {start:.6g}, where the likelihood for these weights can have several "
        'peaks and no exact law holds. Use method="simulation".'
    )
