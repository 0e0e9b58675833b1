"""A law at many points costs few evaluations, and keeps the accuracy of each point alone."""

import numpy as np
import pytest

import exactsar as es
from exactsar.laws.engines import FormEngine
from exactsar.laws.interpolation import Interpolant

N = 90
RNG = np.random.default_rng(3)
W = es.coordinates.distance_band(RNG.random((N, 2)), 0.25)
X = np.column_stack([np.ones(N), RNG.standard_normal(N)])


@pytest.fixture
def evaluations(monkeypatch):
    points, terms = [], FormEngine.terms
    monkeypatch.setattr(FormEngine, "terms", lambda self, z: points.extend(z) or terms(self, z))
    return points


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"model": "error", "estimator": "adjusted"}])
def test_both_tails_and_the_density_keep_their_accuracy(kind, evaluations):
    law, z = es.mle_distribution(W, 0.3, X=X, beta=[1, 2], **kind), np.linspace(-1.2, 0.9, 500)
    for method in (law.logcdf, law.logsf, law.logpdf):
        evaluations.clear()
        on_grid = method(z[::-1])[::-1]
        assert len(evaluations) < 75
        assert on_grid[3::20] == pytest.approx(method(z[3::20]), abs=1e-10, rel=0)
    assert min(law.cdf(z[0]), law.sf(z[-1])) < 1e-4


@pytest.mark.slow
def test_moments_and_quantiles_share_one_fit(evaluations):
    law, q = es.mle_distribution(W, 0.3, X=X, beta=[1, 2]), np.linspace(0.001, 0.999, 40)
    quantiles, mean, variance = law.ppf(q), law.mean(), law.var()
    assert len(evaluations) < 120
    direct = law.engine.inner
    assert direct.at("cdf", quantiles) == pytest.approx(q, rel=1e-10)
    assert (mean, variance) == pytest.approx((direct.moment(1), direct.var()), rel=1e-10)


@pytest.mark.parametrize(
    "function",
    [
        lambda z: np.abs(z - 0.123) ** 1.5,
        lambda z: z + 1e-8 * np.sin(1e6 * z),
        lambda z: np.where(z > 0.5, np.inf, z),
        np.zeros_like,
    ],
    ids=["kink", "noise", "infinite", "constant"],
)
def test_what_cannot_be_fitted_is_evaluated(function):
    z = np.linspace(-0.9, 0.9, 400)
    assert Interpolant(function, np.ones_like, (-1, 1), z)(z) == pytest.approx(
        function(z), abs=1e-10
    )
