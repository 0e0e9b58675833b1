"""Moran's test on regression residuals, with its exact size and power."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.special import ndtr

from exactsar.base import checks
from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.parallel import showing_progress
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.estimation.models import model_named
from exactsar.estimation.profile import require_residual
from exactsar.estimation.traces import Traces
from exactsar.inference.exact import log_pvalue
from exactsar.inference.pivots.dense import ErrorPivot, Outcome
from exactsar.laws import conditioning
from exactsar.laws.process import Process
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span
from exactsar.quadform import contour
from exactsar.quadform.distribution import normal_score
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.links import Links, require_listable

# A spread of the eigenvalues of M·sym(W) below this share of their squares is rounding.
_DEGENERATE = 1e-12


@dataclass(frozen=True)
class MoranTest(Stored, kind="Moran's test"):
    """Moran's I, with its mean and variance under independence and its exact p-value.

    `z` is the standardised statistic, and `normal_pvalue` the approximation that others report.
    """

    statistic: float
    mean: float
    variance: float
    pvalue: float
    log_pvalue: float
    alternative: str

    @property
    def z(self) -> float:
        return float(self.statistic - self.mean) / math.sqrt(self.variance)

    @property
    def normal_pvalue(self) -> float:
        tails = {"greater": ndtr(-self.z), "less": ndtr(self.z)}
        return float(tails.get(self.alternative, 2 * min(tails.values())))


@showing_progress("Moran's test")
def moran(
    y: Array, X: Array, names: tuple[str, ...], weights: Links, alternative: str
) -> MoranTest:
    """Moran's test on the residuals e of y on X: I = (n/Σw)·e'We/e'e."""
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    checks.enough_units(weights.n, X.shape[1])
    scale = moran_scale(weights.operator)
    if weights.operator.is_sparse:
        from exactsar.inference.pivots.sparse import TEST_ACCURACY, SparseErrorPivot

        W, Q = weights.operator.matrix, checks.column_basis(X, names)[0]
        e = _residuals(y, Q)
        mean, variance = _moments(W, Q, {})
        # The estimate of λ and its standard error, to first order, tell the pivot where to look.
        z = (e @ (W @ e) / (e @ e) - mean) / (weights.n * variance)
        spread = 1 / (weights.n * math.sqrt(variance))
        data = weights.operator, Span(weights.n).extended(Q), e

        def dense() -> ErrorPivot:
            return ErrorPivot(weights.operator.reduce(np.column_stack([Q, e])))

        outcome = SparseErrorPivot(*data, z, spread, TEST_ACCURACY, dense)(0.0)
    else:
        reduction = weights.operator.reduce(np.column_stack([X, y]))
        Q = checks.column_basis(reduction.columns[:, :-1], names)[0]
        _residuals(reduction.columns[:, -1], Q)
        mean, variance = _moments(reduction.core, Q, dict(reduction.spare_spaces))
        outcome = ErrorPivot(reduction)(0.0)
    return moran_test_of(outcome, (mean, variance), scale, alternative)


def moran_test_of(
    outcome: Outcome, moments: tuple[float, float], scale: float, alternative: str
) -> MoranTest:
    """From e'We/e'e with its tails, and its mean and variance."""
    log_p = log_pvalue(outcome, alternative)
    scaled = scale * outcome.statistic, scale * moments[0], scale**2 * moments[1]
    return MoranTest(*scaled, math.exp(log_p), log_p, alternative)


@showing_progress("Power of Moran's test")
def moran_power(
    weights: WeightsLike,
    lam: ArrayLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    sigma: Real = 1,
    model: Literal["lag", "error"] = "lag",
    size: Real = 0.05,
    alternative: checks.Alternative = "greater",
    critical_z: Real | None = None,
) -> float | Array:
    """The exact probability that Moran's test rejects, when the data follow `model` with `lam`.

    The test is the exact one of the given `size`. With `critical_z`, it is instead the usual one
    that compares the standardised statistic with that value. `lam` may be an array. The lag model
    needs `beta` unless W maps the span of X into itself.

    >>> import exactsar as es
    >>> moran_power(es.families.groups([6], 5), [0, 0.3]).round(10).tolist()
    [0.05, 0.3679316193]
    """
    lags_outcome = model_named(model, ("lag", "error")).lags_outcome
    checks.choice("alternative", alternative, checks.ALTERNATIVES)
    weights = as_links(weights)
    moran_scale(weights.operator)
    lams = checks.finite("lam", lam)
    null = Process.of(weights, 0, X, beta, checks.number("sigma", sigma))
    reduction = weights.operator.reduce(null.X)
    Q = checks.column_basis(reduction.columns)[0] if null.X.size else reduction.columns
    mean, variance = _moments(reduction.core, Q, dict(reduction.spare_spaces))
    form = ScoreForm.of(reduction, Q)
    signal = np.zeros(len(form.core))
    if lags_outcome and not form.is_invariant:
        signal = form.frame @ reduction.columns @ null.require_signal()
    sides = {"less": [-1], "greater": [1], "two-sided": [-1, 1]}[alternative]
    if critical_z is None:
        tail = checks.probability("size", size) / len(sides)
        cuts = [_critical_ratio(form, side, tail) for side in sides]
    else:
        reach = abs(checks.number("critical_z", critical_z)) * math.sqrt(variance)
        cuts = [mean + side * reach for side in sides]
    powers = []
    for value in lams.flat:
        checks.inside("lam", value, weights.operator.parameter_space)
        tails = [_ratio_tails(form, value, signal, cut) for cut in cuts]
        powers.append(
            sum(math.exp(pair[side > 0]) for pair, side in zip(tails, sides, strict=True))
        )
    return np.reshape(powers, lams.shape)[()]


def _ratio_tails(form: ScoreForm, lam: float, signal: Array, cut: float) -> tuple[float, float]:
    """The log tails of e'We/e'e at `cut`, for e the residuals of S_λ⁻¹(signal + ε)."""

    def trial(form: ScoreForm) -> Array:
        return np.array(_unguarded_tails(form, lam, signal, cut))

    tails = trial(form)
    is_fragile = conditioning.is_fragile(form, lam, form.residual_maps(lam)[0])
    if is_fragile and conditioning.excess_error(form, (lam,), tails, trial):
        raise conditioning.lost_digits(lam, "Use a λ nearer zero.")
    return float(tails[0]), float(tails[1])


def _unguarded_tails(form: ScoreForm, lam: float, signal: Array, cut: float) -> tuple[float, float]:
    of_y, inner = form.residual_maps(lam)[0], form.core[: form.free, : form.free]
    values, vectors = np.linalg.eigh(
        of_y.T @ ((inner + inner.T) / 2 - cut * np.eye(form.free)) @ of_y
    )
    spare = (form.spare_values - cut) / (1 - lam * form.spare_values) ** 2
    df, delta = np.r_[np.ones(len(values)), form.spare_df], np.r_[signal @ vectors, 0 * spare] ** 2
    lower, upper = contour.log_tails(np.r_[values, spare][None], df, delta)
    return float(lower[0]), float(upper[0])


def _critical_ratio(form: ScoreForm, side: int, tail: float) -> float:
    inner = form.core[: form.free, : form.free]
    values = np.r_[np.linalg.eigvalsh(inner + inner.T) / 2, form.spare_values]
    df = np.r_[np.ones(form.free), form.spare_df]
    target = -side * float(normal_score(math.log(tail), math.log1p(-tail)))

    def excess(cut: float) -> float:
        return float(normal_score(*contour.log_tails((values - cut)[None], df))[0]) - target

    return float(
        brentq(excess, values.min(), values.max(), xtol=1e-15 * np.ptp(values), maxiter=300)
    )


def moran_scale(W: Operator) -> float:
    """n over the sum of the weights, the factor that takes e'We/e'e to Moran's I."""
    require_listable(W.n)
    total = float(W.lag(np.ones(W.n)).sum())
    if not total > 0:
        raise InputError(
            f"Moran's I divides by the sum of the weights, which is {total:g}. Give weights with "
            "a positive sum."
        )
    return W.n / total


def _residuals(y: Array, Q: Array) -> Array:
    e = y - Q @ (Q.T @ y)
    require_residual(float(np.linalg.norm(e)), y, "the regressors")
    return np.asarray(e)


def _moments(W: Array | sp.csr_array, Q: Array, spare: dict[float, int]) -> tuple[float, float]:
    values, counts = np.array([list(spare)], float), np.array(list(spare.values()), int)
    traces = Traces.of_matrix(W, Span(len(Q)).extended(Q)).with_diagonal(values, counts)
    return ratio_moments(traces, len(Q) - Q.shape[1] + counts.sum(), (W * W).sum())


def ratio_moments(traces: Traces, N: int, size: float) -> tuple[float, float]:
    """The mean and variance of e'We/e'e, from W's traces on the N dimensions of the residuals.

    `size` is tr W'W, against which rounding is judged.
    """
    first, second = traces.g.item(), (traces.gg + traces.gtg).item() / 2
    if second - first**2 / N <= _DEGENERATE * max(size, second):
        raise NotIdentifiedError(
            "Moran's statistic is degenerate for these weights and regressors: it takes the same "
            "value for every outcome, so it can detect nothing. This happens when everyone is "
            "linked to everyone, and for equal groups with group dummies. Use sparser weights, or "
            "drop the dummies."
        )
    return float(first / N), float(2 * (second - first**2 / N) / (N * (N + 2)))
