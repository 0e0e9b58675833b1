"""Moran's test on regression residuals, with its exact p-value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

from exactsar.base import checks
from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.parallel import showing_progress
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.estimation.profile import require_residual
from exactsar.estimation.traces import Traces
from exactsar.inference.exact import log_pvalue
from exactsar.inference.pivots.dense import ErrorPivot, Outcome
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span
from exactsar.weights.links import Links, require_listable

# A spread of the eigenvalues of M·sym(W) below this share of their squares is rounding.
_DEGENERATE = 1e-12


@dataclass(frozen=True)
class MoranTest(Stored, kind="Moran's test"):
    """Moran's I, with its mean and variance under independence and its exact p-value.

    Attributes
    ----------
    statistic : float
        Moran's I of the residuals.
    mean, variance : float
        Its moments for independent Gaussian errors.
    pvalue : float
        The exact p-value.
    log_pvalue : float
        Its logarithm, which stays finite where `pvalue` underflows.
    alternative : str
        "greater", "less" or "two-sided".

    Examples
    --------
    >>> import exactsar as es
    >>> test = es.moran_test([2, 1, 3, 1, 5, 7], [1] * 6, es.families.groups([2], 3))
    >>> print(f"{test.statistic:.4f} {test.pvalue:.4f} {test.normal_pvalue:.4f}")
    0.6879 0.0617 0.0450
    """

    statistic: float
    mean: float
    variance: float
    pvalue: float
    log_pvalue: float
    alternative: str

    @property
    def z(self) -> float:
        """The statistic less its mean, over its standard deviation."""
        return float(self.statistic - self.mean) / math.sqrt(self.variance)

    @property
    def normal_pvalue(self) -> float:
        """The approximate p-value that others report, from the normal law of `z`."""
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
    require_varying(first, second, N, size)
    return float(first / N), float(2 * (second - first**2 / N) / (N * (N + 2)))


def require_varying(first: float, second: float, N: float, size: float) -> None:
    """From the traces of sym W and of its square, on the N dimensions of the residuals."""
    if second - first**2 / N <= _DEGENERATE * max(size, second):
        raise NotIdentifiedError(
            "Moran's statistic is degenerate for these weights and regressors: it takes the same "
            "value for every outcome, so it can detect nothing. This happens when everyone is "
            "linked to everyone, and for equal groups with group dummies. Use sparser weights, or "
            "drop the dummies."
        )
