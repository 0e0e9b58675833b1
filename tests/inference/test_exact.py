import math
import warnings

import numpy as np
import pytest
from designs import band, fit_dataset, neighbours, regressors
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar import families
from exactsar.inference.intervals.inversion import Curve
from exactsar.inference.pivots.dense import Outcome
from exactsar.results.result import fitted_of
from exactsar.weights.value import links_of


@pytest.mark.parametrize(("m", "r", "level"), [(6, 5, 0.95), (2, 1, 0.8), (3, 40, 0.999)])
def test_pure_balanced_groups_give_the_interval_in_closed_form(m, r, level):
    W, F = families.groups([m], r), stats.f(r, r * (m - 1))
    y = es.simulate(W, 0.3, seed=1)
    for weights in (W, W.to_dense()):
        result = es.fit_arrays(y, None, weights)
        theta = (result.lam + m - 1) / (1 - result.lam)
        roots = np.sqrt(F.isf([(1 - level) / 2, (1 + level) / 2, 0.5]))
        found = [*result.exact_interval(level), result.median_unbiased()]
        assert_allclose(found, 1 - m * roots / (theta + roots), atol=1e-10)
        test = result.exact_test(0, "greater")
        assert_allclose(test.pvalue, F.sf((theta / (m - 1)) ** 2), rtol=1e-10)
        assert test.umpi
        assert not result.exact_test().umpi


def pvalues(W, lam, X, model, count, scales=1, **options):
    noise = {"errors": lambda rng, shape: scales * rng.standard_normal(shape)}
    kind = "error" if model == "error" else "lag"
    draws = es.simulate(W, lam, X=X, beta=[3] * X.shape[1], model=kind, size=count, seed=2, **noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.PeakWarning)
        fits = (es.fit_arrays(y, X, W, model=model, **options) for y in draws)
        return [fit.exact_test(lam, "greater") for fit in fits]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "durbin", "error"])
def test_pvalues_are_uniform_in_a_tiny_sample_under_a_scale_mixture(model):
    scales = np.random.default_rng(0).exponential(size=(400, 1))
    tests = pvalues(band(9, 0.8), 0.5, regressors(9, 2), model, 400, scales)
    assert stats.kstest([test.pvalue for test in tests], "uniform").pvalue > 0.01


@pytest.mark.slow
def test_pvalues_stay_uniform_where_the_single_peak_condition_fails(monkeypatch):
    monkeypatch.setattr("exactsar.inference.exact.DRAWS", 199)
    W = band(10)
    tests = pvalues(
        W, links_of(W).operator.spectrum.single_peak_from, regressors(10, 2), "lag", 250
    )
    assert 50 < sum(test.method == "simulation" for test in tests) < 200
    assert stats.kstest([test.pvalue for test in tests], "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning", "ignore::exactsar.BiasWarning")
def test_an_estimate_left_of_j_is_labelled_as_simulated():
    W, X = band(10), regressors(10, 2)
    result = es.fit_arrays(es.simulate(W, -1.2, X=X, beta=[1, 9], seed=0), X, W)
    assert result.lam < links_of(W).operator.spectrum.single_peak_from
    interval = result.exact_interval()
    assert interval.method == "simulation"
    assert -1.2 in interval
    test = result.exact_test(interval.low, "greater")
    assert test.pvalue == pytest.approx(0.025, abs=test.standard_error)
    assert "Simulated" in result.summary()


def test_a_higher_peak_left_of_j_is_reported():
    W, found = band(8, 0.8), 0
    for y in es.simulate(W, links_of(W).operator.spectrum.single_peak_from, size=300, seed=0):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = es.fit_arrays(y, None, W)
        if caught and result.lam < links_of(W).operator.spectrum.single_peak_from < max(
            fitted_of(result).maximum.peaks
        ):
            with pytest.warns(es.PeakWarning, match="rests on the peak"):
                test = result.exact_test()
            assert (test.method, test.statistic > result.lam) == ("exact", True)
            found += 1
        if found == 3:
            break
    assert found


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("level", [0.01, 0.9, 1 - 1e-6])
def test_the_ends_solve_their_equations(model, level):
    W, X = neighbours(80, 4, mutual=True), regressors(80, 3)
    y = es.simulate(W, -0.2, X=X, beta=[1, 1, 1], model=model, seed=0)
    result = es.fit_arrays(y, X, W, model=model)
    low, high = result.exact_interval(level)
    found = [result.exact_test(low, "greater").pvalue, result.exact_test(high, "less").pvalue]
    assert_allclose(found, (1 - level) / 2, rtol=1e-8)
    assert_allclose(result.exact_test(result.median_unbiased()).pvalue, 1, rtol=1e-8)


def test_an_interval_that_reaches_an_end_says_so():
    result = fit_dataset("eire")
    assert result.exact_interval().high == 1
    assert "reaches the upper end" in result.summary()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_w_only_rescales_lam(scale):
    data, W = es.datasets.columbus()
    scaled = es.fit("CRIME ~ INC + HOVAL", data, W.to_sparse() * scale)
    plain = fit_dataset("columbus")
    found = np.array([scaled.lam, scaled.lam_se, *scaled.exact_interval()])
    assert_allclose(found * scale, [plain.lam, plain.lam_se, *plain.exact_interval()], rtol=1e-9)


class Wavy:
    """A p-value that comes back into the accepted range far from the estimate."""

    tolerance, scan = 1e-10, (-9, -4, 4, 9)

    def __call__(self, lam0):
        score = 10 * lam0 - 9 * math.exp(-(((lam0 - 0.964) / 0.02) ** 2))
        return Outcome(stats.norm.logsf(score), stats.norm.logcdf(score), 0)


def test_a_split_set_gives_its_hull():
    low, high, split, _ = Curve(Wavy(), (-1, 1), 0, 0.1).accepted(2)
    assert split
    assert low == pytest.approx(-0.2)
    assert high > 0.964
    assert stats.norm.isf(math.exp(Wavy()(high).log_less)) == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")
def test_the_error_models_interval_holds_every_accepted_value_away_from_the_ends():
    W, X, splits = families.path(7), regressors(7, 3), 0
    for y in es.simulate(W, 0, X=X, beta=[1, 1, 1], model="error", size=60, seed=0):
        result = es.fit_arrays(y, X, W, model="error")
        interval, grid = result.exact_interval(0.8), np.linspace(-0.9, 0.9, 7)
        assert all(lam in interval for lam in grid if result.exact_test(lam).pvalue > 0.25)
        splits += "several pieces" in interval.note
    assert splits


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")
def test_an_interval_without_end_stops_short_of_a_singular_filter():
    W, X = np.eye(4, k=1), np.random.default_rng(0).normal(size=(4, 1))
    draws = es.simulate(W, 0.5, X=X, beta=[1], model="error", size=20, seed=0)
    fits = [es.fit_arrays(y, X, W, model="error") for y in draws]
    assert all(fit.exact_interval().high == math.inf for fit in fits)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda result: result.exact_interval(95), "level must lie"),
        (lambda result: result.exact_interval(0), "level must lie"),
        (lambda result: result.exact_test(1.0), "lam0=1 is outside"),
        (lambda result: result.exact_test(0, "larger"), "'greater'"),
    ],
)
def test_bad_requests_name_the_cause(ask, cause):
    with pytest.raises(es.InputError, match=cause):
        ask(fit_dataset("columbus"))


def test_accepted_values_left_of_the_single_peak_are_found():
    W = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, 0]]
    result = es.fit_arrays([5, -3, -6, -5], None, W)
    with pytest.warns(es.IntervalWarning, match="several pieces"):
        interval = result.exact_interval()
    assert result.exact_test(-3).pvalue > 0.05 and -3 in interval
