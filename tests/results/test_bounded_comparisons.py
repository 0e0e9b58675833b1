"""Large-sample tests on fits whose search kept to bounds."""

import warnings

import pytest
from designs import neighbours

import exactsar as es

DATA, W = es.datasets.columbus()


def fit(weights=W, formula="CRIME ~ INC + HOVAL", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.BoundaryWarning)
        return es.fit(formula, DATA, weights, **options)


@pytest.mark.parametrize("model", ["lag", "error", "durbin"])
@pytest.mark.parametrize("bounds", [(0.8, 0.9), (0.1, 0.9), (None, -0.1)])
def test_no_dependence_outside_the_bounds_is_refused(model, bounds):
    with pytest.raises(es.InputError, match="λ = 0.0, outside bounds="):
        fit(model=model, bounds=bounds).lr_test()


def test_a_smaller_fit_outside_the_larger_ones_bounds_is_refused():
    large = fit(model="durbin", bounds=(0.1, 0.39))
    assert not large.on_bound
    for model in ("slx", "lag", "error"):
        with pytest.raises(es.InputError, match="outside bounds="):
            fit(model=model).lr_test(large)


def test_each_matrix_is_held_to_its_own_bounds():
    other = es.Weights(neighbours(49, 3).to_dense(), ids=W.ids)
    small = fit()
    free = fit([other, W]).lr_test(small)
    held = fit([other, W], bounds=[(-0.9, 0.3), (0.1, 0.9)]).lr_test(small)
    assert held.statistic == pytest.approx(free.statistic, abs=1e-6)
    with pytest.raises(es.InputError, match="outside bounds="):
        fit([other, W], bounds=(0.1, 0.45)).lr_test(small)


def test_a_smaller_fit_stopped_by_its_bounds_is_refused():
    with pytest.raises(es.InputError, match="smaller model.*on a bound"):
        fit(model="durbin").lr_test(fit(bounds=(0.8, 0.9)))
    # The Durbin estimate is 0.38 and the error model's 0.52.
    durbin = fit(model="durbin", bounds=(0, 0.45))
    with pytest.raises(es.InputError, match="smaller model.*on a bound"):
        durbin.common_factor_test()
    free = fit(model="durbin").common_factor_test("wald")
    assert durbin.common_factor_test("wald").statistic == pytest.approx(free.statistic)


def test_walds_tests_are_refused_on_a_bound():
    stopped = fit(model="durbin", bounds=(0.8, 0.9))
    for test in (lambda: stopped.wald_test("lam"), lambda: stopped.common_factor_test("wald")):
        with pytest.raises(es.InputError, match="on a bound"):
            test()


@pytest.mark.parametrize("bounds", [(0, 0.9), (-0.2, 0.2)])
def test_a_bound_that_cuts_the_test_short_is_named(bounds):
    result = fit(bounds=bounds)
    with pytest.warns(es.BoundaryWarning, match="too large"):
        test = result.lr_test()
    assert test.statistic == pytest.approx(2 * (result.loglik - result.profile_loglik(0)))


def test_idle_bounds_change_nothing():
    held, free = fit(model="durbin", bounds=(-0.5, 0.9)), fit(model="durbin")
    assert held.lr_test().pvalue == pytest.approx(free.lr_test().pvalue)
    assert held.common_factor_test().pvalue == pytest.approx(free.common_factor_test().pvalue)
