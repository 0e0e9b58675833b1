"""Heavy tails, in the designs where they matter.

The errors' kurtosis adds to the variance of a quadratic form through its diagonal. That of λ's
score is nearly constant on a map, and not with group weights beside the groups' effects.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from exactsar.base.cautions import Caution
from exactsar.base.errors import InputError
from exactsar.estimation.covariance.score_forms import ScoreForms, orthonormal_centre, removed_span
from exactsar.inference.tests.kurtosis import FEWEST, Kurtosis, kurtosis_statistic
from exactsar.io.tabular import pvalue_text
from exactsar.linalg.probing import crossed, probed
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest, chi_square_test

_SIZE = 0.05
# The design is sensitive if the tails would make a 5% test of λ reject this often.
_TOO_OFTEN = 0.075


def kurtosis_test(fit: Fitted) -> ChiSquareTest:
    fit.abilities.require(abilities.KURTOSIS_TEST)
    if (found := _statistic(fit)) is None:
        raise InputError(
            f"The test of kurtosis needs {FEWEST} residual degrees of freedom.",
            advice="Use more rows, or fewer regressors and effects.",
        )
    return _as_test(found)


def heavy_tails(fit: Fitted) -> Iterator[Caution]:
    if not (fit.order and fit.abilities.allow(abilities.EXACT_TEST)):
        return
    found = _statistic(fit)
    if found is None or found.excess <= 0 or (p := _as_test(found).pvalue) >= _SIZE:
        return
    widening = _widening(fit, found.excess)
    if (size := 2 * ndtr(ndtri(_SIZE / 2) / widening)) > _TOO_OFTEN:
        may_help = fit.options.cov == "normal" and not fit.numerical_error
        sandwich = ', or cov="sandwich" (--cov sandwich)' * may_help
        yield Caution(
            "BiasWarning",
            f"The errors have heavy tails (excess kurtosis {found.excess:.1f}, p-value "
            f"{pvalue_text(p)}), and this design is sensitive to them at any sample size. λ̂ "
            f"varies about {widening:.1f} times as much as normal errors imply, so the exact "
            f"{_SIZE:.0%} test would reject a true λ in about {size:.0%} of samples. Use "
            f'lam_intervals(method="shuffle"){sandwich}.',
        )


def _statistic(fit: Fitted) -> Kurtosis | None:
    return kurtosis_statistic(fit.estimate.residuals, removed_span(fit.estimate))


def _as_test(found: Kurtosis) -> ChiSquareTest:
    return chi_square_test("Anscombe-Glynn", found.z**2, 1)


def _widening(fit: Fitted, excess: float) -> float:
    """The largest factor by which that kurtosis multiplies a λ's standard error."""
    estimate, n = fit.by_likelihood, len(fit.design.y)
    of_sigma2 = (1 - orthonormal_centre(estimate).leverages()) / (2 * estimate.sigma2)
    first, second = (
        np.column_stack([of_lam, of_sigma2])
        for of_lam in probed(ScoreForms(estimate).symmetric, n, n, rough=True).diagonals
    )
    omega = np.pad(excess * crossed(first, second), (fit.k, 0))
    heavy, normal = (estimate.information.covariance(part).diagonal() for part in (omega, 0.0))
    return math.sqrt(max(fit.lams_of(heavy / normal).max(), 1))
