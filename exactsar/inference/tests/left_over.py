"""Lagrange multiplier tests for the dependence that a spatial fit has left.

Each is the score of one more parameter at zero, less what the estimates' own scores explain of it.
After the lag model it is the test of Anselin, "Lagrange multiplier test diagnostics for spatial
dependence and spatial heterogeneity".
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc

from exactsar.base.types import Array
from exactsar.estimation.covariance.score_forms import ScoreForms, orthonormal_centre, removed_span
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.parameters import Parameter, Role
from exactsar.estimation.traces import Traces
from exactsar.inference.tests.lagrange import LmTest
from exactsar.linalg.probing import probed

# The model's own scores explain a further one if they leave under this share of its variance.
_EXPLAINED = 1e-9


def left_over_tests(estimate: Estimate) -> dict[str, LmTest]:
    """For a further filter of the errors, and for a lag of y if the model has none.

    Both use the last matrix. A test that the design leaves undefined has NaN for its values.
    """
    sample, parameters = estimate.likelihood.sample, estimate.likelihood.parameters
    added = [Parameter("error", Role.ERROR, len(sample.weights) - 1)]
    # The lag of y is not known beside an unobserved row, unless the fit has absorbed it.
    if not parameters.outcome.any() and (sample.gaps is None or sample.gaps.lagging):
        added.append(Parameter("lag", Role.LAG))
    forms, e, sigma2 = ScoreForms(estimate, added), estimate.residuals, estimate.sigma2
    order, W = len(parameters), sample.weights[-1]
    images = np.pad(removed_span(estimate).project(forms.images), ((0, 0), (0, 1)))

    def times(values: Array) -> list[Array]:
        return [*forms.symmetric(values), estimate.centre.project(values)]

    # The scores' covariance: those of the λs, the added ones, and last that of σ².
    J = 2 * probed(times, len(e), len(e)).products + images.T @ images / sigma2
    own = [*range(order), -1]
    H = J[np.ix_(own, own)] + np.pad(estimate.traces.slope - estimate.traces.gg, (0, 1))
    mean, tests = Traces.of_matrix(W.matrix, orthonormal_centre(estimate)).g.item(), {}
    for place, parameter in enumerate(added, order):
        score = e @ (W.lag(e) + images[:, place]) / sigma2 - mean
        mix = np.eye(len(J))[place]
        mix[own] = -np.linalg.solve(H.T, J[own, place])
        variance = mix @ J @ mix
        is_defined = variance > (_EXPLAINED + W.rounding) * J[place, place]
        statistic = float(score**2 / variance) if is_defined else math.nan
        tests[parameter.name] = LmTest(statistic, 1, float(chdtrc(1, statistic)))
    return tests
