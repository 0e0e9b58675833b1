"""The tests on a fit's residuals, against outside results and by their size."""

import json

import numpy as np
import pytest
import scipy.linalg
from designs import dummies, neighbours
from numpy.testing import assert_allclose
from references import ROOT
from scipy import stats

import exactsar as es
from exactsar.inference.tests.kurtosis import kurtosis_statistic
from exactsar.inference.tests.serial import serial_statistic
from exactsar.linalg.span import Span

FORMULA = "CRIME ~ INC + HOVAL"
FROM_R = json.loads((ROOT / "tests/data/residual_tests.json").read_text())


@pytest.mark.parametrize("n", [30, 200, 1500])
def test_kurtosis_about_a_mean_is_scipys(n):
    y = np.random.default_rng(n).standard_t(6, n)
    test = es.fit_arrays(y, np.ones((n, 1)), neighbours(n, 2), model="ols").kurtosis_test()
    assert_allclose(test.statistic**0.5, abs(stats.kurtosistest(y).statistic), rtol=2e-3)


@pytest.mark.slow
def test_kurtosis_keeps_its_size_in_small_groups():
    span = Span(100).extended(np.linalg.qr(dummies([2, 3] * 20))[0])
    errors = span.project(np.random.default_rng(0).normal(size=(100, 1000)))
    z = np.array([kurtosis_statistic(e, span).z for e in errors.T])
    assert 0.035 < np.mean(np.abs(z) > 1.96) < 0.07


@pytest.mark.parametrize("trends", [False, True])
def test_serial_correlation_keeps_its_size_beside_effects_and_unequal_variances(trends):
    rng, count, periods = np.random.default_rng(0), 40, 3 + trends
    paths = np.vander(np.arange(periods), 1 + trends)
    columns = np.hstack([np.kron(paths, np.eye(count)), rng.normal(size=(count * periods, 2))])
    span, rows = Span(len(columns)).extended(scipy.linalg.orth(columns)), np.arange(len(columns))
    scales = np.tile(np.linspace(1, 3, count), periods)[:, None]
    errors = span.project(scales * rng.normal(size=(len(rows), 1000)))
    pairs = rows[:-count], rows[count:]
    found = [serial_statistic(e, span, pairs, rows % count).statistic for e in errors.T]
    assert 0.03 < np.mean(np.array(found) > 3.841) < 0.07


def test_serial_correlation_needs_a_panel_of_three_periods_beside_effects():
    rng, W = np.random.default_rng(0), neighbours(30, 3)
    y, X, unit = rng.normal(size=60), rng.normal(size=(60, 2)), np.tile(range(30), 2)
    result = es.fit_arrays(y, X, W, time=np.repeat([0, 1], 30), absorb=unit)
    with pytest.raises(es.InputError, match="three"):
        result.serial_test()
    assert result.to_dict(method="wald")["serial_test"] is None
    with pytest.raises(es.InputError, match="needs a panel"):
        es.fit_arrays(y[:30], X[:30], W).serial_test()


@pytest.mark.parametrize("model", ["lag", "durbin"])
def test_the_dependence_left_by_a_lag_is_spatialregs(model):
    tests = es.fit(FORMULA, *es.datasets.columbus(), model=model).lm_tests()
    assert list(tests.index) == ["error"]
    assert_allclose(tests.statistic["error"], FROM_R[f"lm_after_{model}"], rtol=1e-5)


def test_the_tests_after_an_error_model_follow_the_information_matrix():
    data, W = es.datasets.columbus()
    result, A = es.fit(FORMULA, data, W, model="error"), W.to_dense()
    S, e = np.eye(49) - result.lam * A, result.residuals.to_numpy() / result.sigma2**0.5
    X = S @ np.column_stack([np.ones(49), data.INC, data.HOVAL])
    image = A @ X @ result.params.to_numpy() / result.sigma2**0.5
    forms = [A, A @ np.linalg.inv(S), np.eye(49)]
    for name, m in (("error", 0 * image), ("lag", image)):
        J = np.array([[np.trace(P @ Q + P.T @ Q) for P in forms] for Q in forms])
        J[0, 0] += np.linalg.lstsq(X, m)[1].sum()
        expected = (e @ A @ e + m @ e) ** 2 * np.linalg.inv(J)[0, 0]
        assert_allclose(result.lm_tests().statistic[name], expected, rtol=1e-7)
