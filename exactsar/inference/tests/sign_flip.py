"""The sign-flip test of λ under unknown unequal variances, and the interval that inverts it.

With t = S_λy and e = Mt, each draw is t* = t − e + s∘e/√M_ii for random signs s. The statistic is
q/√V, for the robust score q = t'Dt and V = 2Σ sym(D)_ij²v_iv_j + Σ b_i²v_i, where v_i = e_i²/M_ii
and b = D(t − e). Every λ₀ uses the same signs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from exactsar.base import checks
from exactsar.base.errors import IntervalWarning, warn
from exactsar.base.parallel import showing_progress
from exactsar.base.seeds import own_stream
from exactsar.base.stored import Stored
from exactsar.base.types import Array, Real
from exactsar.estimation.robust import Form, RobustScore
from exactsar.inference.draws import ends
from exactsar.inference.exact import Interval

# With the data as one more draw, the usual levels are then met with no rounding.
FLIPS = 2999
# Draws at a time: few enough to stay in the cache, and enough for fast matrix products.
_BATCH = 256
# Statistics this close are one, as when every sign is flipped.
_TIED = 1e-10
# The ends are placed to this share of a step on the line, far within their simulation error.
_TOLERANCE = 1e-4
_EXACT = (
    "With no regressors, the sign-flip test is exact for independent errors that are symmetric "
    "about zero, whatever their variances."
)
_APPROXIMATE = (
    "The sign-flip result is approximate. It allows independent errors of unequal variances."
)


@dataclass(frozen=True)
class RobustTest(Stored, kind="robust test"):
    """The sign-flip test of λ = lam0, whose statistic is the robust score over its standard error.

    Attributes
    ----------
    statistic : float
        That ratio, or where `method` is "draws" the median of the draws.
    pvalue : float
        The data count as one more draw, so a one-sided one is never below 1/(draws + 1).
    lam0 : float
        The value of λ under the null hypothesis.
    alternative : str
        "two-sided", "greater" or "less".
    exact : bool
        True only with no regressors or effects, and then it needs symmetric errors.
    standard_error : float
        The simulation error of the p-value.
    draws : int
        How many were made.
    note : str
        What the test assumes, in words.
    method : str
        "sign-flip", or "draws" where the test rests on confidence draws by reflection.

    Examples
    --------
    >>> import exactsar as es
    >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
    >>> test = result.robust_test(draws=199)
    >>> test.method, test.exact, test.draws
    ('sign-flip', False, 199)
    """

    statistic: float
    pvalue: float
    lam0: float
    alternative: str
    exact: bool
    standard_error: float
    draws: int
    note: str
    method: str = "sign-flip"


class SignFlips:
    """One set of random signs, and the inference on λ that it gives."""

    def __init__(self, score: RobustScore, draws: int, seed: int) -> None:
        self._score, self._draws = score, checks.whole_number("draws", draws, 19)
        checks.affordable(
            (score.n + 32.0) * self._draws, f"{self._draws:,} draws of signs", "Use fewer draws."
        )
        rng = own_stream(checks.whole_number("seed", seed, 0))
        self._signs = rng.integers(2, size=(self._draws, score.n), dtype=np.int8) * 2 - 1
        self._is_exact = not score.basis.size

    def _statistics(self, lam: float) -> tuple[float, Array]:
        """That of the data, and those of the draws in rising order."""
        form = self._score.form(lam)
        errors = form.residuals * form.inflation
        parts = [self._signs[at : at + _BATCH] for at in range(0, self._draws, _BATCH)]
        linear = np.vstack([form.D @ form.fitted, (form.D @ form.basis).T])
        drawn = [_studentised(form, linear, signs * errors) for signs in parts]
        observed = _studentised(form, linear, form.residuals[None].copy())
        return float(observed[0]), np.sort(np.concatenate(drawn))

    @showing_progress("Sign-flip test")
    def test(self, lam0: Real, alternative: str) -> RobustTest:
        lam0 = checks.inside("lam0", lam0, self._score.space)
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        observed, drawn = self._statistics(lam0)
        greater = (1 + int(np.sum(drawn >= observed - _TIED))) / (self._draws + 1)
        less = (1 + int(np.sum(drawn <= observed + _TIED))) / (self._draws + 1)
        pvalue, error = simulated_pvalue(greater, less, alternative, self._draws)
        return RobustTest(
            statistic=observed,
            pvalue=pvalue,
            lam0=lam0,
            alternative=alternative,
            exact=self._is_exact,
            standard_error=error,
            draws=self._draws,
            note=_EXACT if self._is_exact else _APPROXIMATE,
        )

    def beyond(self, level: float) -> int:
        """How many draws, the data among them, each tail of the test at this level holds."""
        return ends.beyond(level, self._draws, "robust_interval() with ")

    def interval(self, level: float, estimate: float) -> Interval:
        """The piece of the accepted values that lies around the estimate."""
        start, space = self._score.place(estimate), self._score.space
        (low, low_error), (high, high_error) = (
            self._end(start, side, self.beyond(level)) for side in (-1, 1)
        )
        piece = " The interval is the piece of its accepted values around the estimate."
        note = _EXACT + piece if self._is_exact else _APPROXIMATE
        if low >= high:
            low = high = min(low, high, key=lambda end: end not in space)
            note += " It rejects every λ from the estimate to an end of the parameter space."
            warn(note, IntervalWarning)
        elif low == space[0] or high == space[1]:
            note += " The interval reaches an end of the parameter space."
        return Interval(low, high, level, "sign-flip", note, max(low_error, high_error))

    def _end(self, start: float, side: int, beyond: int) -> tuple[float, float]:
        """The lower (−1) or upper (1) end, and its simulation error."""
        score, reach = self._score, round(math.sqrt(beyond))

        @cache
        def margins(place: float) -> Array:
            """By how much the data pass each draw, from the most extreme on this end's side."""
            observed, drawn = self._statistics(float(score.line.to_lam(place)))
            return np.asarray((side * (observed - drawn))[::side])

        def room(place: float) -> float:
            """Positive where this tail accepts. Unlike the p-value, it is continuous."""
            return float(margins(place)[beyond - 1]) + _TIED

        is_accepted, last = room(start) >= 0, start
        direction = side if is_accepted else -side
        for place in score.walk(start, direction):
            if (room(place) >= 0) != is_accepted:
                end = brentq(room, last, place, xtol=_TOLERANCE * score.first_step)
                # The rank of the true quantile among the draws has a deviation of √beyond.
                doubt = (margins(end)[beyond - 1 - reach] - margins(end)[beyond - 1 + reach]) / 2
                near = end - side * score.first_step / 4
                lams = score.line.to_lam(np.array([end, near]))
                slope = (room(near) - room(end)) / (lams[1] - lams[0])
                return float(lams[0]), abs(float(doubt * math.sqrt(beyond) / reach / slope))
            last = place
        return score.space[direction > 0], 0.0


def simulated_pvalue(
    greater: float, less: float, alternative: str, draws: int
) -> tuple[float, float]:
    """From the two tails' shares of the draws, the p-value and its simulation error."""
    tail = {"greater": greater, "less": less}.get(alternative, min(greater, less))
    sides = 2 if alternative == "two-sided" else 1
    # A tail that holds every draw is no surer than one that holds all but one.
    spread = tail * max(1 - tail, 1 / (draws + 1))
    return min(1.0, sides * tail), sides * math.sqrt(spread / draws)


def _studentised(form: Form, linear: Array, errors: Array) -> Array:
    """q/√V for t = fitted + each row of `errors`, which it overwrites.

    `linear` has D times the fitted values in its first row, and D times the basis in the others.
    """
    along = errors @ form.basis
    e, b = errors, along @ linear[1:]
    e -= along @ form.basis.T
    b += linear[0]
    q = np.einsum("ij,ij->i", e, e @ form.D + b)
    v = np.square(e * form.inflation, out=e)
    V = np.einsum("ij,ij->i", v, v @ form.pairs + np.square(b, out=b))
    return np.asarray(q / np.sqrt(np.where(V > 0, V, np.inf)))
