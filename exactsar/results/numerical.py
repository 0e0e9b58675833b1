"""The numerical error of a matrix-free fit."""

from __future__ import annotations

from typing import NamedTuple

from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import SpatialLikelihood
from exactsar.estimation.probed_filter import ProbedFilter
from exactsar.estimation.search.single import bend
from exactsar.linalg.probed import ProbedDeterminant

# Solves and searches stop at about this, in standard errors.
_FLOOR = 1e-5


class NumericalError(NamedTuple):
    """Bounds that each hold with a chance of 99.5%.

    That of the `estimates` is in their standard errors, that of the `std_errors` a share of them,
    and that of the `loglik` is absolute.
    """

    estimates: float
    std_errors: float
    loglik: float
    probes: int


def numerical_error(estimate: Estimate, lam_se: float) -> NumericalError:
    likelihood, z = estimate.likelihood, float(estimate.lam[0])
    assert isinstance(likelihood, SpatialLikelihood)
    determinant, filter_ = likelihood.determinant, likelihood.filter
    assert isinstance(determinant, ProbedDeterminant) and isinstance(filter_, ProbedFilter)
    # The others move only through λ̂, and by fewer of their own standard errors.
    moved = determinant.error(z) / bend(likelihood.profile, determinant, z) / lam_se + _FLOOR
    # The variance of λ̂ is about one over that of the score. It changes with λ̂ too.
    relative = filter_.trace_errors[z] * lam_se**2 / 2
    relative += moved * lam_se * float(determinant.line.stretch(z)[0]) + _FLOOR
    logdet = determinant.logdet_error(z) + _FLOOR
    return NumericalError(moved, relative, logdet, determinant.effort.probes)
