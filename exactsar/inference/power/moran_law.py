"""The law of Moran's I under independence."""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING

from exactsar.base.stored import stored
from exactsar.base.types import ArrayLike
from exactsar.inference.power.of_residuals import RatioTest, spherical
from exactsar.inference.power.study import Given, Study, by_unit
from exactsar.inference.tests.moran import moran_scale
from exactsar.quadform.ratio import QuadraticRatio
from exactsar.weights.foreign import WeightsLike

if TYPE_CHECKING:
    from exactsar.quadform.precise.exact_ratio import ExactRatio


def moran_distribution(
    weights: WeightsLike, X: ArrayLike | None = None, digits: int | None = None
) -> QuadraticRatio:
    """The exact law of Moran's I in the residuals on X, if the errors are independent.

    It holds for Gaussian errors of equal variance, and for their scale mixtures.

    Parameters
    ----------
    weights : Weights
        Or anything that converts to them.
    X : array_like, "intercept" or "fixed effects", optional
        The regressors, with no intercept added. The usual I of a variable has X="intercept".
    digits : int, optional
        Give mpmath numbers with this many proved digits.

    Returns
    -------
    QuadraticRatio
        Its `sf` at the observed I is the p-value of `moran_test`.

    Examples
    --------
    >>> import exactsar as es
    >>> law = moran_distribution(es.datasets.columbus()[1], "intercept")
    >>> print(f"{law.mean():.10f} {-1 / 48:.10f}")
    -0.0208333333 -0.0208333333
    """
    given = Given(by_unit(X, weights), None, 1, 0, 0.5)
    study = Study.of(weights, given, "error", "ml", "greater", "moran")
    null = RatioTest(study, critical_z=0).null
    engine, balls = spherical(moran_scale(study.null.W) * null.A, null.df), None
    if digits is not None:
        from exactsar.quadform.precise.ball_ratio import RatioBalls

        balls = RatioBalls(engine, _exact_parts(study), digits)
    recipe = stored("Moran's law", weights=study.null.weights, X=deepcopy(given.X), digits=digits)
    return QuadraticRatio._of(engine, balls, recipe)


def _exact_parts(study: Study) -> list[ExactRatio]:
    """All is rational, since no divisor of the weights moves I."""
    from flint import fmpq, fmpq_mat

    from exactsar.inference.power.proved import pieces_for
    from exactsar.inference.proved import moran_divisor
    from exactsar.quadform.precise.exact_ratio import ExactRatio, diagonal

    scale, parts = 1 / moran_divisor(study.null.weights), []
    for piece in pieces_for(study):
        M, variances = piece.residual, diagonal([1 / fmpq(length) for length in piece.metric])
        A = piece.lowered(M * piece.W * M) * (scale / 2)
        if any(M.entries()):
            forms = A + A.transpose(), piece.lowered(M)
            parts.append(ExactRatio.of(*forms, fmpq_mat(piece.size, 1), variances, piece.copies))
    return parts
