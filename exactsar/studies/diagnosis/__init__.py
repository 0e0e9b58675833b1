"""What a design can and cannot tell about λ, before or after the data are in."""

from __future__ import annotations

from concurrent.futures import Executor

from exactsar.base.docstrings import documented
from exactsar.base.errors import IslandWarning, quietly
from exactsar.base.types import ArrayLike, Real, Seed
from exactsar.design.building import design_from_arrays
from exactsar.estimation.models import ModelName
from exactsar.laws.process import LawEstimator
from exactsar.studies.diagnosis.examination import Examination, Request
from exactsar.studies.diagnosis.findings import Diagnosis, Finding
from exactsar.studies.setting import design_without_outcome, one_matrix
from exactsar.weights.foreign import WeightsLike

__all__ = ["Diagnosis", "Finding", "diagnose"]


@documented
def diagnose(
    weights: WeightsLike,
    X: ArrayLike | None = None,
    *,
    y: ArrayLike | None = None,
    lam: Real | None = None,
    beta: ArrayLike | None = None,
    sigma: Real | None = None,
    model: ModelName = "lag",
    estimator: LawEstimator = "ml",
    level: float = 0.95,
    draws: int | None = None,
    thorough: bool = False,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Check weights, and regressors if given, for what makes an estimate of λ unreliable.

    A design that is not identified or not single-peaked is a finding, not an error. The bias and
    the coverage depend on the true values, and those not given are estimated from `y`.

    Parameters
    ----------
    weights
    X
    y : array_like, optional
        The outcome, if the data are in.
    lam : float, optional
        The true λ. Without it and `y`, it is half the upper end of its space.
    beta : array_like, optional
        The true coefficients. Without them and `y`, they are zero.
    sigma : float, optional
        The errors' true standard deviation. Without it and `y`, it is one.
    model : {"lag", "error", "durbin", "durbin-error"}
        For the last two, `beta` covers WX too.
    estimator : {"ml", "adjusted"}
        The one whose bias and coverage are found.
    level : float
        That of Wald's interval.
    draws : int, optional
        For the simulated coverage of Wald's interval: up to 1,000 by default, and 0 for none.
    thorough : bool
        A step that would take more than a few seconds is left out, and the report says so.
        True takes every step.
    seed
    executor
    progress

    Returns
    -------
    Diagnosis
        Print it to read the findings.

    Examples
    --------
    >>> import exactsar as es
    >>> found = diagnose(es.families.groups([6], 5), lam=0.3, draws=0)
    >>> found.components, found.parameter_space, round(found.bias, 10)
    (5, (-5.0, 1.0), -0.0908614624)

    The complete graph has an estimate in the pure model, but none with an intercept:

    >>> diagnose(es.families.complete(8), X=[1] * 8).identified
    False
    """
    request = Request(model, lam, beta, sigma, level, draws, thorough, seed, estimator)
    with quietly(IslandWarning):
        if y is None:
            design = design_without_outcome(weights, X)
        else:
            design = design_from_arrays(y, X, one_matrix(weights))
    return Examination(design, y is not None, request).run(executor, progress)
