import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar.quadform import contour, paths


def test_far_tail_of_a_difference_of_exponentials():
    law = es.ChiSquareSum([2, -1], df=2)
    assert_allclose(law.sf(200), 2 / 3 * math.exp(-50), rtol=1e-12)
    assert_allclose(law.cdf(-200), math.exp(-100) / 3, rtol=1e-12)
    x = np.array([1e4, 1e8, 1e15, 1e300])
    assert_allclose(law.logsf(x), math.log(2 / 3) - x / 4, rtol=1e-13)
    assert_allclose(law.logcdf(200), -2 / 3 * math.exp(-50), rtol=1e-12)


@pytest.mark.parametrize("small", [1e-6, 1e-30, 1e-200])
def test_widely_spread_coefficients(small):
    expected = 2 / math.pi * math.atan(math.sqrt(small))
    assert_allclose(es.ChiSquareSum([1, -small]).cdf(0), expected, rtol=1e-12)


@pytest.mark.parametrize("df", [0.01, 0.5, 1, 2, 7, 300, 1e6])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_term_is_the_gamma_law(df, sign):
    law = es.ChiSquareSum([3 * sign], df)
    x = np.append(stats.chi2.isf([0.6, 0.3, 1e-3, 1e-100], df), stats.chi2.ppf(0.1, df))
    with mpmath.workdps(40):
        upper = [mpmath.gammainc(df / 2, v / 2, mpmath.inf, regularized=True) for v in x]
        lower = [float(1 - p) for p in upper]
        half = mpmath.mpf(df) / 2
        density = [
            float(mpmath.exp((half - 1) * mpmath.log(v / 2) - v / 2 - mpmath.loggamma(half)) / 6)
            for v in x
        ]
    outer, inner = (law.sf, law.cdf)[::sign]
    assert_allclose(outer(3 * sign * x), np.array(upper, float), rtol=1e-10)
    assert_allclose(inner(3 * sign * x), lower, rtol=1e-10)
    assert_allclose(law.pdf(3 * sign * x), density, rtol=1e-10)


@pytest.mark.parametrize(("df", "delta"), [(1, 0.5), (3, 40), (10, 3000)])
def test_non_central_term_matches_scipy(df, delta):
    law, peer = es.ChiSquareSum(1, df, delta), stats.ncx2(df, delta)
    x = peer.ppf([1e-12, 1e-3, 0.5, 0.99, 1 - 1e-9])
    for method in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(law, method)(x), getattr(peer, method)(x), rtol=1e-10)
    assert_allclose([law.mean(), law.var(), law.moment(3)], [*peer.stats(), peer.moment(3)])


def test_a_term_that_is_nearly_constant_reverses_the_drift():
    # Bending towards the sign of x would climb here: the second term outweighs x.
    law = es.ChiSquareSum([-1, 1e-6], df=[2, 1e7])
    expected = math.exp(0.5 - 5e6 * math.log1p(1e-6))
    assert_allclose(law.cdf(1), expected, rtol=1e-10)


@given(
    st.lists(st.integers(-40, 40).filter(bool), min_size=2, max_size=6, unique=True),
    st.floats(-6, 6),
    st.floats(-300, 300).filter(lambda x: not 0 < abs(x) < 1e-250),
)
def test_partial_fractions_of_exponential_terms(powers, log_scale, x):
    d = [math.copysign(1.3 ** abs(k), k) * 10**log_scale for k in powers]
    x *= max(map(abs, d))
    with mpmath.workdps(200):
        side = [mpmath.mpf(a) for a in d if (a > 0) == (x >= 0)]
        far = sum(
            mpmath.exp(-x / (2 * a)) * mpmath.fprod(a / (a - b) for b in d if b != a) for a in side
        )
        expected = [float(mpmath.log(p)) if p > 1e-180 else None for p in (far, 1 - far)]
    law = es.ChiSquareSum(d, df=2)
    found = (law.logsf(x), law.logcdf(x))[:: 1 if x >= 0 else -1]
    assert any(value is not None for value in expected)
    for ours, theirs in zip(found, expected, strict=True):
        if theirs is not None:
            assert ours == pytest.approx(theirs, abs=1e-11, rel=1e-14)


@pytest.mark.slow
def test_mixed_non_central_sum_against_a_convolution():
    law = es.ChiSquareSum([1.5, -0.4], df=[3, 5], noncentrality=[2, 7])
    for x in (-30, -1, 0, 2, 90):
        expected = integrate.quad(
            lambda v, x=x: stats.ncx2.pdf(v, 5, 7) * stats.ncx2.sf((x + 0.4 * v) / 1.5, 3, 2),
            0,
            300,
            points=[max(-x / 0.4, 1)],
            epsabs=0,
            epsrel=1e-12,
        )[0]
        assert_allclose(law.sf(x), expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("coefficients", [[1, 2, 4], [-1, -3], [2, -1, 0.1]])
def test_quantiles_invert_both_tails(coefficients):
    law, q = es.ChiSquareSum(coefficients, 3), np.array([1e-100, 1e-9, 0.2, 0.5, 0.9])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-10)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-10)
    assert tuple(law.ppf([0, 1])) == law.support()


def test_draws_follow_the_law_and_the_seed():
    law = es.ChiSquareSum([2, -1], [1, 4], [1, 0])
    draws = law.rvs(2000, random_state=1)
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    assert np.array_equal(draws, pickle.loads(pickle.dumps(law)).rvs(2000, random_state=1))
    assert law.rvs((2, 3)).shape == (2, 3)


def test_shapes_ends_and_unbounded_densities():
    law = es.ChiSquareSum([1, -1])
    assert law.cdf(np.zeros((2, 3))).shape == (2, 3)
    assert isinstance(law.cdf(0), float)
    assert_allclose(law.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])
    assert law.pdf(0) == np.inf
    assert_allclose(es.ChiSquareSum([1, 2, 4], [2, 3, 1]).pdf(5), 0.0614013799, atol=1e-10)
    assert_allclose(es.ChiSquareSum(3, 2).pdf([-1, 0]), [0, 1 / 6])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([],), "list of numbers"),
        (([1, np.nan],), "position 1"),
        (([1, 2], [1, 2, 3]), "list of 2"),
        (([1], -1), "df must be positive"),
        (([1], 1, -2), "noncentrality"),
        (([0, 0],), "always zero"),
    ],
)
def test_bad_terms_are_named(arguments, cause):
    with pytest.raises(es.InputError, match=cause):
        es.ChiSquareSum(*arguments)


def test_a_quantile_needs_a_probability():
    with pytest.raises(es.InputError, match="q=95"):
        es.ChiSquareSum([1]).ppf(95)


@pytest.mark.parametrize("df", [30, 1e3, 1e6])
def test_a_faint_ripple_is_not_taken_for_convergence(df):
    for x in np.geomspace(0.01, 300, 40):
        law = es.ChiSquareSum([1, -x / df], [1, df])
        assert_allclose(law.sf(0), 2 * stats.t.sf(np.sqrt(x), df), rtol=1e-10)


@pytest.mark.parametrize("df", [(1, 1), (1, 30), (7, 2), (8, 38), (1, 1500), (999, 1000)])
def test_a_large_batch_at_zero_is_the_f_law_in_both_tails(df):
    ratio = np.exp(np.linspace(-1, 1, 400) * min(40, 300 / max(df) + 0.5)) * df[0] / df[1]
    d = np.column_stack([np.ones(400), -ratio])
    lower, upper = contour.log_tails(d, np.array(df))
    a, b = np.array(df) / 2
    is_upper = upper < lower
    expected = np.where(
        is_upper, stats.beta.cdf(1 / (1 + ratio), b, a), stats.beta.cdf(ratio / (1 + ratio), a, b)
    )
    assert_allclose(np.exp(np.minimum(lower, upper)), expected, rtol=1e-11)


@given(st.integers(0, 10**6))
def test_a_large_batch_agrees_with_its_sums_taken_one_by_one(seed):
    rng = np.random.default_rng(seed)
    df = rng.integers(1, rng.choice([3, 40, 300]), rng.integers(2, 8))
    d = rng.normal(size=(64, len(df))) * 10 ** rng.uniform(-rng.choice([1, 30]), 0, (64, len(df)))
    together = np.array(contour.log_tails(d, df))[:, :6]
    alone = np.hstack([contour.log_tails(row[None], df) for row in d[:6]])
    assert_allclose(together, alone, rtol=1e-14, atol=1e-11)


@pytest.mark.parametrize("power", [3, 400])
def test_the_turn_of_a_product_is_never_understated(power):
    tau, powers = 0.09 * np.arange(80), np.array([power, 2.5])
    p = np.array([[0, 1e-200, 0.05, 0.7, -1.4], [-1, 0.3, 0.2, 0.7, 1e-3]])
    phase = np.tensordot(powers, np.arctan(p[:, None] * np.sinh(tau)[:, None]), 1)
    turns = np.abs(np.diff(phase, axis=0))
    stated = np.abs(paths._turns(p, powers, tau))
    assert np.all(stated > turns - 1e-3)
    assert np.all((stated < paths.MOST_TURN) | (stated < 1.01 * turns))
