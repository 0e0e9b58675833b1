import mpmath
import numpy as np
import pytest
from designs import band, regressors
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar import families
from exactsar.groups import approximate
from exactsar.laws.tail_rules import saddlepoint_tails

METHODS = ["fisher", "hall-buckley-eagleson", "saddlepoint"]
W = families.groups([5, 10, 15, 20], 2)
LAWS = {
    "groups": lambda: es.mle_distribution(W, 0.3),
    "regressors": lambda: es.mle_distribution(band(20, 0.8), 0.3, X=regressors(20, 2), beta=[1, 1]),
}


@pytest.mark.parametrize("noncentrality", [0, [1, 0, 2]])
def test_a_matched_chi_square_shares_its_cumulants(noncentrality):
    law = es.ChiSquareSum([1, 2, 4], [2, 3, 1], noncentrality)
    fisher, hall = (approximate(law, method) for method in METHODS[:2])
    for near, orders in ((fisher, (1, 2)), (hall, (1, 2, 3))):
        assert_allclose([near.moment(k) for k in orders], [law.moment(k) for k in orders])
        chi2 = stats.chi2(near.df, near.shift, near.scale)
        assert_allclose(
            [near.sf(60), near.pdf(9), near.ppf(0.1)], [chi2.sf(60), chi2.pdf(9), chi2.ppf(0.1)]
        )
        assert_allclose(near.error([5, 40]), chi2.cdf([5, 40]) - law.cdf([5, 40]))
        assert stats.kstest(near.rvs(2000, 0), chi2.cdf).pvalue > 0.005
        assert not near.exact and "approximate" in repr(near)
    assert abs(hall.error(law.isf(0.01))) < abs(fisher.error(law.isf(0.01)))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:2])
def test_matching_is_exact_for_balanced_groups(method):
    law = es.mle_distribution(families.groups([6], 5), 0.3)
    near, z = approximate(law, method), np.array([-4.999, -1, 0.3, 0.999])
    assert near.largest_error() < 1e-12
    assert_allclose(near.pdf(z), law.pdf(z), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LAWS)
def test_an_approximation_says_so_and_measures_itself(name, method):
    law = LAWS[name]()
    near, z = approximate(law, method), law.rvs(100, 0)
    assert not near.exact and f"approximate ({method})" in repr(near)
    assert 1e-7 < np.abs(near.cdf(z) - law.cdf(z)).max() < 1.001 * near.largest_error() < 0.02
    assert_allclose(near.cdf(near.ppf([1e-6, 0.5])), [1e-6, 0.5], rtol=1e-8)
    mass = integrate.fixed_quad(near.pdf, 0.29, 0.3, n=8)[0]
    assert_allclose(mass, near.cdf(0.3) - near.cdf(0.29), rtol=1e-6)
    assert_allclose(near.pdf(0.3), law.pdf(0.3), rtol=0.03)


def test_the_lower_branch_of_section_4_6():
    # Groups of 3, 3 and 6, whose z_2 is −0.8.
    z, lam, omegas, n = -1.2, -0.5, np.array([-1 / 2, -1 / 5, 1]), np.array([4, 5, 3])
    g = omegas / (1 - z * omegas)
    psi = (g - g @ n / 12) * ((1 - z * omegas) / (1 - lam * omegas)) ** 2
    psi /= psi[2]
    plus = 5 * psi[1] + 3
    expected = stats.f.cdf(-4 * psi[0] / plus, plus**2 / (5 * psi[1] ** 2 + 3), 4)
    law = es.mle_distribution(families.groups([3, 6], [2, 1]), lam)
    assert_allclose(approximate(law).cdf(z), expected, rtol=1e-10)


@pytest.mark.parametrize("gap", [-3, -1e-3, -1e-9, 1e-15, 1e-6, 0.2, 5])
def test_the_saddlepoint_is_the_textbook_formula_even_beside_the_mean(gap):
    d, df, delta = [2 * np.exp(gap), -1, -0.25], [2, 3, 8], [1, 1, 0]
    with mpmath.workdps(90):
        terms = [(mpmath.mpf(a), nu, nc) for a, nu, nc in zip(d, df, delta, strict=True)]

        def K(s):
            return sum(
                nc * s * a / (1 - 2 * s * a) - nu * mpmath.log(1 - 2 * s * a) / 2
                for a, nu, nc in terms
            )

        def slope(s):
            return sum(a / (1 - 2 * s * a) * (nu + nc / (1 - 2 * s * a)) for a, nu, nc in terms)

        s = mpmath.findroot(slope, (-0.4999, 0.4999 / d[0]), solver="bisect", maxsteps=400)
        w, u = mpmath.sign(s) * mpmath.sqrt(-2 * K(s)), s * mpmath.sqrt(mpmath.diff(slope, s))
        upper = mpmath.ncdf(-w) + mpmath.npdf(w) * (1 / u - 1 / w)
    found = saddlepoint_tails(np.array([d]), np.array(df), np.array([delta]))
    assert_allclose(np.exp(found).ravel(), [float(1 - upper), float(upper)], rtol=1e-12)


def test_the_saddlepoint_keeps_its_relative_error_far_into_both_tails():
    law, near = LAWS["groups"](), es.mle_distribution(W, 0.3, method="saddlepoint")
    gaps = np.geomspace(1e-12, 1, 13)
    assert (near.method, near.exact) == ("saddlepoint", False)
    assert_allclose(near.logcdf(gaps - 4), law.logcdf(gaps - 4), atol=0.05)
    assert_allclose(near.logsf(1 - gaps), law.logsf(1 - gaps), atol=0.05)
    assert_allclose(near.logpdf(1 - gaps), law.logpdf(1 - gaps), atol=0.05)
    assert_allclose([near.mean(), near.std()], [law.mean(), law.std()], rtol=0.01)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: approximate(es.ChiSquareSum([1, -2])), "one is -2"),
        (lambda: approximate(es.ChiSquareSum([1, 2]), "saddlepoint"), "'fisher'"),
        (lambda: approximate(LAWS["groups"](), "hbe"), "'hall-buckley-eagleson'"),
        (lambda: approximate(W), "exact law"),
        (lambda: approximate(approximate(LAWS["groups"]())), "exact law"),
        (lambda: approximate(es.mle_distribution(W, 0, bounds=(0, 1))), "without bounds"),
        (lambda: es.mle_distribution(W, 0, method="saddlepoint", digits=20), "no digits"),
    ],
)
def test_bad_input_names_the_cause(ask, cause):
    with pytest.raises(es.InputError, match=cause):
        ask()
