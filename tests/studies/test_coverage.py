import numpy as np
import pytest
from designs import regressors
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import exactsar as es
from exactsar.base import parallel

pytestmark = pytest.mark.slow
W = es.families.groups([2, 3, 5, 8], 2)
DESIGN = {"X": regressors(W.n, 2), "beta": [1, 1]}


def test_the_bias_and_the_coverage_are_those_of_the_exact_laws():
    study = es.coverage_study(W, 0.4, **DESIGN, draws=600, level=0.8)
    law = es.mle_distribution(W, 0.4, **DESIGN)
    assert abs(study.bias - law.bias()) < 3 * study.bias_se
    assert stats.kstest(study.estimates["lam"], law.cdf).pvalue > 0.01
    assert abs(study.exact.rate - 0.8) < 3 * study.exact.standard_error
    assert study.exact.rate + study.exact.too_low + study.exact.too_high == pytest.approx(1)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_each_row_is_the_fit_of_one_draw(model):
    noise = np.random.default_rng(0).exponential(size=(5, W.n))
    design = DESIGN | {"model": model, "errors": lambda rng, shape: noise}
    study = es.coverage_study(W, 0.4, **design, draws=5, exact="interval")
    fits = [
        es.fit_arrays(y, DESIGN["X"], W, model=model) for y in es.simulate(W, 0.4, **design, size=5)
    ]
    expected = [(fit.lam, *fit.wald_interval(), *fit.exact_interval()) for fit in fits]
    columns = ["lam", "wald_low", "wald_high", "exact_low", "exact_high"]
    assert_allclose(study.estimates[columns], expected)
    assert_allclose(study.params, [fit.params for fit in fits])
    assert study.wald.rate == np.mean([0.4 in fit.wald_interval() for fit in fits])


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("exactsar.studies.trials._BATCH_DRAWS", 5)


def check_same_study(executor):
    for errors in (None, lambda rng, shape: rng.laplace(size=shape)):
        options = DESIGN | {"errors": errors, "draws": 11, "exact": None, "seed": 5}
        apart = es.coverage_study(W, 0.4, **options, executor=executor)
        assert_frame_equal(apart.estimates, es.coverage_study(W, 0.4, **options).estimates)
    other = es.coverage_study(W, 0.4, **options | {"seed": 6}, executor=executor)
    assert other.bias != apart.bias


def test_a_seed_gives_one_result_in_a_process_pool(small_batches):
    with parallel.workers(2) as pool:
        check_same_study(pool)


def test_a_seed_gives_one_result_on_a_dask_cluster(dask_executor, small_batches):
    check_same_study(dask_executor)


def test_draws_that_fail_are_counted_and_reported(monkeypatch):
    real, calls = es.FitResult.exact_test, []

    def fail_every_fifth(*arguments, **options):
        calls.append(arguments)
        if len(calls) % 5 == 0:
            raise es.ConvergenceError("No peak.")
        return real(*arguments, **options)

    monkeypatch.setattr(es.FitResult, "exact_test", fail_every_fifth)
    with pytest.warns(es.ExactSarWarning, match="2 of the 10 draws failed.*No peak"):
        study = es.coverage_study(W, 0.4, draws=10)
    assert (study.failed, list(study.estimates.index)) == (2, [0, 1, 2, 3, 5, 6, 7, 8])
    assert "2 failed" in str(study)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lam": 1}, "outside the parameter space"),
        ({"draws": 10**9}, "limited to"),
        ({"exact": "yes"}, "exact"),
        ({"model": "slx"}, "model"),
        ({"weights": [W, W]}, "one weights matrix"),
        ({"errors": lambda rng, shape: np.zeros(3)}, "shape"),
    ],
)
def test_bad_input_names_the_cause(options, cause):
    with pytest.raises(es.InputError, match=cause):
        es.coverage_study(**{"weights": W, "lam": 0.4, "draws": 4} | options)


@pytest.mark.parametrize("model", ["lag", "durbin", "error"])
def test_intervals_are_judged_against_the_true_impacts(model):
    """With next to no noise the intervals are tiny, so they miss any value but the true one."""
    gamma = [0.5, 2] if model == "durbin" else None
    options = {"sigma": 1e-4, "model": model, "gamma": gamma, "exact": None, "level": 0.999}
    study = es.coverage_study(W, 0.4, **DESIGN, **options, draws=4, intervals="guaranteed")
    assert (study.intervals["rate"] == 1).all()
    assert study.intervals.loc[("x1, total", "guaranteed"), "width"] < 0.01
    assert "x1, direct guaranteed" in " ".join(str(study).split())


def test_intervals_need_a_known_method_and_regressors():
    with pytest.raises(es.InputError, match="calibrated"):
        es.coverage_study(W, 0.4, **DESIGN, intervals=["exact"])
    with pytest.raises(es.InputError, match="needs X"):
        es.coverage_study(W, 0.4, intervals="wald")


def test_the_sign_flip_interval_is_that_of_each_draw():
    W = es.families.lattice(5, 6)
    X = np.column_stack([np.ones(30), np.random.default_rng(0).normal(size=30)])
    noise = np.random.default_rng(1).normal(size=(4, 30)) * np.linspace(0.3, 2, 30)
    design = {"X": X, "beta": [1, 1], "errors": lambda rng, shape: noise}
    outcomes = es.simulate(W, 0.4, size=4, **design)
    ends = [[*es.fit_arrays(y, X, W).robust_interval(0.6, i)] for i, y in enumerate(outcomes)]
    for asked in ({"sign_flip": True}, {"estimator": "robust"}):
        study = es.coverage_study(W, 0.4, draws=4, level=0.6, **design, **asked)
        assert np.allclose(study.estimates[["sign_flip_low", "sign_flip_high"]], ends)
        assert study.sign_flip.rate == np.mean([low <= 0.4 <= high for low, high in ends])
        assert (study.exact is None) == ("estimator" in asked) and "Sign-flip" in str(study)
    with pytest.raises(es.InputError, match="calibrated .* assumes equal variances"):
        es.coverage_study(W, 0.4, **design, estimator="robust", intervals="calibrated")
