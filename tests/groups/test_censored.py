import pickle
import warnings

import mpmath
import numpy as np
import pytest
from designs import band, regressors
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar import families

W, BOUNDS = families.groups([3, 6], [2, 1]), (-1, 0.25)


@pytest.mark.slow
def test_the_law_gives_the_frequencies_of_the_bounded_fitter():
    model = {"X": regressors(12, 2), "beta": [1, 1]}
    law = es.mle_distribution(W, -0.2, bounds=(-0.6, 0.1), **model)
    with pytest.warns(es.BoundaryWarning):
        fits = np.array(
            [
                es.fit_arrays(y, model["X"], W, bounds=law.bounds).lam
                for y in es.simulate(W, -0.2, size=600, seed=0, **model)
            ]
        )
    counts = [np.sum(fits == -0.6), np.sum(fits == 0.1), np.sum(fits <= -0.3)]
    for count, chance in zip(counts, [*law.point_masses(), law.cdf(-0.3)], strict=True):
        assert stats.binomtest(int(count), 600, chance).pvalue > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "saddlepoint"])
@pytest.mark.parametrize("bounds", [BOUNDS, (0.6, 0.9), (-1.9, -1.5)])
def test_the_masses_and_the_density_give_the_moments(bounds, method):
    law = es.mle_distribution(W, 0, bounds=bounds, method=method)
    edges, masses = np.unique([*bounds, *law.breakpoints()]), np.array(law.point_masses())

    def moment(order):
        inner = integrate.tanhsinh(
            lambda z: z**order * law.pdf(z), edges[:-1], edges[1:], rtol=1e-9
        )
        return inner.integral.sum() + masses @ np.array(bounds) ** order

    assert law.exact == (method == "auto")
    assert_allclose([moment(0), moment(1), moment(2)], [1, law.bias(), law.rmse() ** 2], rtol=1e-8)


def test_the_cdf_jumps_at_the_bounds_and_the_quantiles_rest_on_them():
    law, free = es.mle_distribution(W, 0, bounds=BOUNDS), es.mle_distribution(W, 0)
    low, high = law.point_masses()
    assert (low, high) == (free.cdf(-1), free.sf(0.25))
    assert_allclose(law.cdf([-1.001, -1, 0, 0.25, np.nan]), [0, low, free.cdf(0), 1, np.nan])
    assert_allclose(
        law.ppf([0, low / 2, 0.5, 1 - high / 2, 1]), [-1, -1, free.median(), 0.25, 0.25]
    )
    assert (law.support(), law.pdf(0.3), free.point_masses()) == (BOUNDS, 0, (0, 0))
    assert np.array_equal(law.rvs(50, 1), free.rvs(50, 1).clip(*BOUNDS))
    assert "bounds = (-1, 0.25)" in repr(law)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [None, 12])
def test_bounds_beyond_the_support_change_nothing(digits):
    law, free = (es.mle_distribution(W, 0.3, digits=digits, bounds=b) for b in ((None, 7), None))
    assert (law.support(), law.point_masses()) == ((-2, 1), (0, 0))
    assert_allclose(
        [float(law.mean()), float(law.ppf(0.1))], [float(free.mean()), float(free.ppf(0.1))]
    )


@pytest.mark.parametrize("digits", [None, 12])
def test_bounds_that_miss_the_support_leave_one_point(digits):
    law = es.mle_distribution(families.star(7), 0.5, X=[1] * 7, bounds=(0.25, 1), digits=digits)
    assert (law.support(), law.point_masses()) == ((0.25, 0.25), (1, 0))
    assert (law.mean(), law.var(), law.median(), law.bias()) == (0.25, 0, 0.25, -0.25)


def test_digits_agree_with_mpmath():
    law = es.mle_distribution(families.groups([6], 5), "0.3", bounds=("-1/3", "0.4"), digits=20)
    law = pickle.loads(pickle.dumps(law))
    with mpmath.workdps(30):
        low, high = -mpmath.mpf(1) / 3, mpmath.mpf("0.4")

        def cdf(z):
            ratio = ((z + 5) / (1 - z) * 7 / 53) ** 2
            return mpmath.betainc(2.5, 12.5, 0, ratio / (ratio + 5), regularized=True)

        pairs = [
            *zip(law.point_masses(), (cdf(low), 1 - cdf(high)), strict=True),
            (law.cdf("-1/3"), cdf(low)),
            (law.mean(), high - mpmath.quad(cdf, [low, high])),
            (law.ppf("0.01"), low),
            (law.isf("0.01"), high),
            (cdf(law.median()), 0.5),
        ]
        assert max(abs(ours / theirs - 1) for ours, theirs in pairs) < 1e-19
    assert law.cdf("-0.33333333333333333333334") == 0 == law.sf("0.4")


def test_a_simulation_is_censored_too():
    exact = es.mle_distribution(W, 0, bounds=BOUNDS)
    law = es.mle_distribution(W, 0, bounds=BOUNDS, method="simulation", draws=20000, seed=0)
    assert not law.exact
    assert abs(law.point_masses()[0] - exact.point_masses()[0]) < 4 * law.standard_error(-1)
    assert abs(law.mean() - exact.mean()) < 4 * law.mean_standard_error()
    assert law.interval(0.99) == BOUNDS


def test_bounds_can_keep_the_estimator_where_its_law_is_exact():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.PeakWarning)
        law = es.mle_distribution(band(), -0.3, bounds=(-0.5, 1))
    draws = law.rvs(20000, 0)
    assert law.ppf(1e-9) == -0.5
    assert abs(law.mean() - draws.mean()) < 4 * stats.sem(draws)


@pytest.mark.parametrize("digits", [None, 12])
@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        (1, r"must be \(low, high\)"),
        ((0, 0.5, 1), r"must be \(low, high\)"),
        ((0.5, 0.5), "low < high"),
        ((np.nan, 1), "low < high"),
        ((1, 2), r"overlap the parameter space \(-2, 1\)"),
        (("a", 1), "real numbers"),
    ],
)
def test_bad_bounds_name_the_cause(bounds, cause, digits):
    with pytest.raises(es.InputError, match=cause):
        es.mle_distribution(W, 0, bounds=bounds, digits=digits)
