"""`power`, and the two questions that invert it: which λ is detected, and with how much data."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.special import ndtri

from exactsar.base import checks
from exactsar.base.docstrings import documented, documented_with
from exactsar.base.errors import InputError, NotIdentifiedError, NotSinglePeakedError
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.inference.power import of_estimate, search
from exactsar.inference.power.conditional import ConditionalTest
from exactsar.inference.power.of_estimate import EstimateTest
from exactsar.inference.power.of_residuals import Envelope, RatioTest
from exactsar.inference.power.study import Given, Study, TestName, by_unit
from exactsar.inference.power.values import Figure, Figures
from exactsar.inference.tests.moran import moran_scale
from exactsar.laws.process import LawEstimator, LawModel
from exactsar.quadform.distribution import Result
from exactsar.weights.foreign import WeightsLike, warn_of_position

if TYPE_CHECKING:
    from exactsar.inference.power.proved import ProvedPower

DRAWS = 4000
# A draw is held with its estimate, its score and a few numbers for each unit.
_BYTES_PER_NUMBER = 32.0
Test: TypeAlias = RatioTest | Envelope | EstimateTest | ConditionalTest


class UnreachablePowerError(InputError):
    """No λ has the power asked for. The most is `power`, at `lam`."""

    lam: float
    power: float


def method_for(study: Study, draws: Real = DRAWS, seed: Real = 0) -> Test:
    """What computes the power: exactly wherever the critical value is a known number."""
    count, stream = checks.whole_number("draws", draws, 2), checks.whole_number("seed", seed, 0)
    if not study.is_on_estimate:
        return Envelope(study) if study.test == "envelope" else RatioTest(study)
    if of_estimate.is_sparse(study):
        return EstimateTest(study)
    if study.is_central:
        try:
            return EstimateTest(study)
        except NotSinglePeakedError:
            # The critical value lies left of J, where the test itself is simulated.
            pass
    size = _BYTES_PER_NUMBER * count * (len(study.parts[0].mean) + 4)
    checks.affordable(size, f"{count:,} draws", "Ask for fewer.")
    return ConditionalTest(study, count, stream)


def proved(study: Study, test: Test) -> ProvedPower:
    from exactsar.inference.power.proved import ProvedPower

    return ProvedPower(study, test)


@documented
@showing_progress("Power")
def power(
    weights: WeightsLike,
    lam: ArrayLike | Real,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    model: LawModel = "lag",
    lam0: Real = 0,
    size: Real = 0.05,
    alternative: checks.Alternative = "greater",
    test: TestName = "exact",
    digits: int | None = None,
    estimator: LawEstimator = "ml",
    draws: int = DRAWS,
    seed: int = 0,
) -> Result:
    """The probability that the exact test rejects λ = `lam0`, when the truth is `lam`.

    It is exact for Gaussian errors in the error model, and in the lag model if W maps the span of
    X into itself. Otherwise the test is conditional, and its power is simulated.

    Parameters
    ----------
    weights
    lam : float or array_like
        The true value, or several.
    X : array_like, "intercept" or "fixed effects", optional
        The regressors, with no intercept added. A frame's rows meet the units as in `fit_arrays`.
    beta : array_like, optional
        The true β. It matters only in the lag model, where the power is simulated.
    sigma : float
        The true σ, which matters only where β does.
    model : {"lag", "error"}
        The model that makes the data and is fitted to them.
    lam0
    size
    alternative
    test : {"exact", "envelope", "moran"}
        "envelope" is the most that any test of this size has, if it ignores β and σ. It does not
        depend on `alternative`. "moran" is Moran's exact test.
    digits : int, optional
        Give mpmath numbers with this many proved digits. A simulated power has none.
    estimator : {"ml", "adjusted"}
        The estimate on which the lag model's test rests. A fit with `absorb` uses the second.
    draws : int
        How many samples a simulated power counts.
    seed

    Returns
    -------
    float or ndarray
        Its attribute `standard_error` is None unless it was simulated.

    Examples
    --------
    >>> import exactsar as es
    >>> W = es.families.groups([2, 5, 12], 2)
    >>> for test in ("exact", "envelope"):
    ...     print(f"{power(W, 0.3, X='intercept', model='error', test=test):.10f}")
    0.3907414217
    0.3915159316
    """
    given = Given(by_unit(X, weights), beta, sigma, lam0, size)
    study = Study.of(weights, given, model, estimator, alternative, test)
    lams, found = _inside(lam, study), method_for(study, draws, seed)
    if digits is not None:
        from exactsar.quadform.precise.ball_law import elements, exact_number
        from exactsar.quadform.precise.balls import check_digits, to_mpf

        in_balls, places = proved(study, found), check_digits(digits)
        points = (exact_number("lam", value) for value in elements(lam).flat)
        results = [to_mpf(in_balls.found(point, places).ball) for point in points]
        return np.array(results, dtype=object).reshape(lams.shape)[()]
    values, errors = _powers(found, lams), None
    if isinstance(found, ConditionalTest):
        errors = np.vectorize(found.standard_error, otypes=[float])(values)
    if lams.ndim:
        return Figures.of(values, errors)
    return Figure(float(values), None if errors is None else float(errors))


def _inside(lam: ArrayLike | Real, study: Study) -> Array:
    lams = checks.finite("lam", lam)
    for value in lams.flat:
        checks.inside("lam", value, study.space)
    return lams


def _powers(test: Test, lams: Array) -> Array:
    return np.reshape([test.power(value) for value in lams.ravel().tolist()], lams.shape)


@documented_with(power.__doc__)
@showing_progress("Detectable λ")
def detectable(
    weights: WeightsLike,
    power: Real = 0.8,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    model: LawModel = "lag",
    lam0: Real = 0,
    size: Real = 0.05,
    alternative: checks.Alternative = "greater",
    test: TestName = "exact",
    digits: int | None = None,
    estimator: LawEstimator = "ml",
    draws: int = DRAWS,
    seed: int = 0,
) -> Result:
    """The λ nearest to `lam0` at which the test has this power.

    Power can fall again beyond it, even to zero. If no λ has enough, the `InputError` has the
    most as its `power`, and where that is as its `lam`.

    Parameters
    ----------
    weights
    power : float
        The probability of rejecting that is wanted, above `size`.
    X
    beta
    sigma
    model
    lam0
    size
    alternative : {"greater", "less", "two-sided"}
        The side on which λ is sought. "two-sided" gives the nearer of the two.
    test
    digits
    estimator
    draws
    seed

    Returns
    -------
    float
        Its attribute `standard_error` is None unless the power was simulated.

    Examples
    --------
    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> X = data[["INC", "HOVAL"]].assign(one=1)
    >>> print(f"{detectable(W, 0.8, X=X, model='error'):.10f}")
    0.5182430254
    """
    given = Given(by_unit(X, weights), beta, sigma, lam0, size)
    study = Study.of(weights, given, model, estimator, alternative, test)
    target, found = _target(power, study), method_for(study, draws, seed)
    in_balls = None if digits is None else proved(study, found)
    null, is_exact = study.null, not isinstance(found, ConditionalTest)
    # About a standard error, or less.
    step = 1 / (math.sqrt(null.W.n) * null.W.size("minmax"))
    start = search.Reached(null.lam, study.size)
    ends = [
        search.nearest(found.power, target, start, study.space, side * step, is_exact=is_exact)
        for side in study.sides[::-1]
    ]
    reached = [end for end in ends if end.bracket]
    if not reached:
        raise _unreachable(max(ends, key=lambda end: end.power), target)
    # Of two that are equally near but for rounding, the upper.
    lam, _, bracket = min(reached, key=lambda end: float(f"{abs(end.lam - null.lam):.10e}"))
    if in_balls is not None and digits is not None:
        return in_balls.root(power, lam, digits)
    if not (bracket and isinstance(found, ConditionalTest)):
        return Figure(lam)
    (inner, outer), least = np.transpose(bracket)[0], 0.5 / found.draws
    rise = np.ptp(ndtri(np.clip(np.transpose(bracket)[1], least, 1 - least)))
    slope = math.exp(-(ndtri(target) ** 2) / 2) / math.sqrt(2 * math.pi) * rise / abs(outer - inner)
    return Figure(lam, float(found.standard_error(target) / slope))


def _target(power: Real, study: Study) -> float:
    if (target := checks.probability("power", power)) <= study.size:
        raise InputError(
            f"power={target:g} is no more than the size, {study.size:g}, which the test has at "
            "lam0 itself.",
            advice="Ask for more power, such as 0.8.",
        )
    return target


def _unreachable(best: search.Reached, target: float) -> UnreachablePowerError:
    error = UnreachablePowerError(
        f"No λ reaches power {target:g} in this design. The most is {best.power:.4g}, at "
        f"λ = {best.lam:.6g}.",
        advice="Ask for less power, or see how much data it takes with copies_needed.",
    )
    error.lam, error.power = best.lam, best.power
    return error


@documented_with(power.__doc__)
@showing_progress("Copies needed")
def copies_needed(
    weights: WeightsLike,
    lam: Real,
    power: Real = 0.8,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    model: LawModel = "lag",
    lam0: Real = 0,
    size: Real = 0.05,
    alternative: checks.Alternative = "greater",
    test: TestName = "exact",
    digits: int | None = None,
    estimator: LawEstimator = "ml",
    draws: int = DRAWS,
    seed: int = 0,
) -> int:
    """The fewest independent copies of the design with which the test has this power at `lam`.

    The copies, such as villages or years, have the same W and X, and share β and σ. With
    X="fixed effects" each has its own effects. The work grows as the logarithm of the answer.

    Parameters
    ----------
    weights : Weights
        Those of one copy.
    lam : float
        The true value.
    power : float
        The probability of rejecting that is wanted, above `size`.
    X
    beta
    sigma
    model
    lam0
    size
    alternative
    test
    digits : int, optional
        Prove on which side of `power` the answer and the number before it lie.
    estimator
    draws
    seed

    Returns
    -------
    int
        The number of copies. Where the power is simulated, the answer shares its error.

    Examples
    --------
    >>> import exactsar as es
    >>> copies_needed(es.families.groups([2, 5, 12]), 0.3, X="intercept", model="error")
    7
    """
    given = Given(by_unit(X, weights), beta, sigma, lam0, size)
    study = Study.of(weights, given, model, estimator, alternative, test)
    value, target = checks.inside("lam", lam, study.space), _target(power, study)
    side = "two-sided" if test == "envelope" else alternative
    search.require_on_its_side(lam, lam0, value - study.null.lam, side, "copies")
    # Two copies show whatever no number of them can mend.
    method_for(replace(study, copies=2), draws, seed)

    def method_with(copies: int) -> Test | None:
        """None if so few copies do not identify λ."""
        if copies * study.null.W.n > study.null.X.shape[1] + 1:
            with suppress(NotIdentifiedError):
                return method_for(replace(study, copies=copies), draws, seed)
        return None

    def power_with(copies: int) -> float:
        found = method_with(copies)
        return found.power(value) if found else 0.0

    def is_proved_enough(copies: int, places: int) -> bool:
        found = method_with(copies)
        return bool(
            found and proved(replace(study, copies=copies), found).reaches(lam, power, places)
        )

    count = search.fewest(power_with, target, 1, "copies", lam)
    if digits is not None:
        while not is_proved_enough(count, digits):
            count += 1
        while count > 1 and is_proved_enough(count - 1, digits):
            count -= 1
    return count


@documented
@showing_progress("Power of Moran's test")
def moran_power(
    weights: WeightsLike,
    lam: ArrayLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    model: LawModel = "lag",
    size: Real = 0.05,
    alternative: checks.Alternative = "greater",
    critical_z: Real | None = None,
) -> float | Array:
    """The exact probability that Moran's test rejects, when the data follow `model` with `lam`.

    Parameters
    ----------
    weights
    lam : float or array_like
        The true value, or several.
    X
    beta : array_like, optional
        The true coefficients. The lag model needs them unless W maps the span of X into itself.
    sigma
    model : {"lag", "error"}
        The model that makes the data.
    size : float
        That of the test, which is the exact one.
    alternative
    critical_z : float, optional
        With it, the test is instead the usual one, which compares the standardised statistic with
        this value.

    Returns
    -------
    float or ndarray
        The power at each λ.

    Examples
    --------
    >>> import exactsar as es
    >>> moran_power(es.families.groups([6], 5), [0, 0.3]).round(10).tolist()
    [0.05, 0.3679316193]
    """
    study = Study.of(weights, Given(X, beta, sigma, 0, size), model, "ml", alternative, "moran")
    warn_of_position(X, study.null.weights)
    moran_scale(study.null.W)
    reach = None if critical_z is None else checks.number("critical_z", critical_z)
    return _powers(RatioTest(study, reach), _inside(lam, study))[()]
