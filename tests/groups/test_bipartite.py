"""Propositions 8 and 9, written out as the paper has them, and their limits."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar import families
from exactsar.groups import bipartite_limit


@pytest.mark.parametrize(("p", "q"), [(1, 6), (3, 4), (40, 500)])
@pytest.mark.parametrize("z", [-0.8, -0.1, 0.4])
def test_proposition_8(p, q, z):
    n, lam = p + q, 0.3
    first = (1 - z) ** 2 * (n + (n - 2) * z) / (1 - lam) ** 2
    second = (1 + z) ** 2 * (n - (n - 2) * z) / (1 + lam) ** 2
    law = es.mle_distribution(families.complete_bipartite(p, q, "spectral"), lam)
    expected = es.ChiSquareSum([first, -second, -2 * z], [1, 1, n - 2]).cdf(0)
    assert_allclose(law.cdf(z), expected, rtol=1e-10)


@pytest.mark.parametrize(("p", "q"), [(1, 6), (3, 4), (40, 500)])
def test_proposition_9(p, q):
    n, lam, z = p + q, 0.3, np.array([-0.8, -0.4, -1e-3])
    g = 2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
    law = es.mle_distribution(families.complete_bipartite(p, q), lam, X=np.ones(n))
    assert_allclose(law.cdf(z), stats.f.sf(-(n - 2) * g, 1, n - 2), rtol=1e-10)
    assert (law.support(), law.underestimation()) == ((-1, 0), 1)


@pytest.mark.slow
@pytest.mark.parametrize("intercept", [False, True])
def test_a_large_star_is_near_the_limit(intercept):
    n, limit = 200_000, bipartite_limit(0.3, intercept=intercept)
    W = families.star(n, "row" if intercept else "spectral")
    law, z = (
        es.mle_distribution(W, 0.3, X=np.ones(n) if intercept else None),
        limit.ppf([0.05, 0.5, 0.9]),
    )
    assert not limit.exact
    assert_allclose(law.cdf(z), [0.05, 0.5, 0.9], rtol=1e-4)
    assert_allclose(law.pdf(z), limit.pdf(z), rtol=1e-4)
    assert_allclose([law.bias(), law.rmse()], [limit.bias(), limit.rmse()], rtol=1e-4)
    assert stats.kstest(limit.rvs(2000, 0), limit.cdf).pvalue > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("intercept", [False, True])
def test_the_limit_in_balls_is_the_limit_in_floats(intercept):
    floats, balls = (bipartite_limit(-0.5, intercept=intercept, digits=d) for d in (None, 12))
    z = np.array([-0.99, -0.5, -1e-6, 1e-6, 0.5, 0.99])
    for method in ("logcdf", "logsf", "logpdf"):
        assert_allclose(
            getattr(floats, method)(z), getattr(balls, method)(z).astype(float), rtol=1e-10
        )
    assert_allclose(floats.mean(), float(balls.mean()), rtol=1e-10)
    mass = integrate.tanhsinh(floats.pdf, -0.7, -0.1).integral
    assert_allclose(mass, floats.cdf(-0.1) - floats.cdf(-0.7), rtol=1e-10)


def test_the_limit_to_thirty_digits_is_the_integral_of_the_paper():
    with mpmath.workdps(40):
        lam, z = mpmath.mpf("0.3"), mpmath.mpf("0.4")
        first = (1 + z) / (1 - z) * ((1 - lam) / (1 + lam)) ** 2
        second = 2 * z * (1 - lam) ** 2 / ((1 + z) * (1 - z) ** 2)
        expected = mpmath.quad(
            lambda u: 2 * mpmath.npdf(u) * mpmath.erf(mpmath.sqrt((first * u * u + second) / 2)),
            [0, 2, 6, 14],
        )
        assert abs(bipartite_limit("0.3", digits=30).cdf("0.4") / expected - 1) < 1e-30


@pytest.mark.parametrize("digits", [None, 12])
def test_the_limiting_density_is_unbounded_at_zero(digits):
    law = bipartite_limit(0, digits=digits)
    assert (law.breakpoints(), law.pdf(0), law.median_bias()) == ((0,), np.inf, 0)


def test_lam_must_be_inside_the_space():
    with pytest.raises(es.InputError, match=r"outside the parameter space \(-1, 1\)"):
        bipartite_limit(1)


@pytest.mark.slow
def test_a_moment_keeps_ten_digits_beside_an_unbounded_density():
    expected = float(bipartite_limit(0.3, digits=14).rmse())
    assert_allclose(bipartite_limit(0.3).rmse(), expected, rtol=1e-10)
