"""The clustered sandwich, and the robust estimator without dense matrices."""

import json

import numpy as np
import pytest
from designs import neighbours
from numpy.testing import assert_allclose
from references import ROOT

import exactsar as es
from exactsar.estimation import estimators
from exactsar.estimation.covariance import sandwich
from exactsar.estimation.robust import RobustScore, SparseScore
from exactsar.linalg import probing

FORMULA = "CRIME ~ INC + HOVAL"
FROM_R = json.loads((ROOT / "tests/data/residual_tests.json").read_text())


def test_least_squares_has_the_standard_errors_of_r():
    data, W = es.datasets.columbus()
    robust = es.fit(FORMULA, data, W, model="ols", estimator="robust")
    assert_allclose(robust.std_errors, FROM_R["hc2"], rtol=1e-9)
    assert "own variance" in robust.summary()
    data["block"] = np.arange(49) // 6
    clustered = es.fit(FORMULA, data, W, model="ols", cluster="block")
    assert_allclose(clustered.std_errors, FROM_R["cr1"], rtol=1e-9)


def test_effects_nested_in_the_clusters_count_as_one():
    rng, unit = np.random.default_rng(0), np.repeat(range(20), 3)
    y, x = rng.normal(size=(2, 60))
    result = es.fit_arrays(y, x[:, None], neighbours(60, 2), model="ols", absorb=unit, cluster=unit)
    x -= np.bincount(unit, x)[unit] / 3
    sums = np.bincount(unit, x * result.residuals)
    assert_allclose(result.std_errors**2, 20 / 19 * 59 / 58 * (sums @ sums) / (x @ x) ** 2)


def test_a_regressor_that_lives_in_one_cluster_is_named():
    data, W = es.datasets.columbus()
    data["block"] = np.arange(49) // 5
    data["treated"] = 1 * (data.block == 3)
    with pytest.warns(es.BiasWarning, match="of 'treated' rests on one cluster"):
        es.fit(f"{FORMULA} + treated", data, W, cluster="block")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
def test_clustered_errors_match_the_spread_under_serial_correlation(model):
    rng, W, unit = np.random.default_rng(0), neighbours(80, 3, mutual=True), np.tile(range(80), 4)
    spread, found, errors = np.linalg.inv(np.eye(80) - 0.4 * W.to_dense()), [], []
    x = rng.normal(size=(80, 4)).cumsum(axis=1)
    for _ in range(100):
        e = rng.normal(size=(80, 1)) + 0.5 * rng.normal(size=(80, 4))
        y = x + (e if model == "lag" else spread @ e)
        y = (spread @ y if model == "lag" else y).T.ravel()
        time = np.repeat(range(4), 80)
        result = es.fit_arrays(y, x.T.reshape(-1, 1), W, model=model, time=time, cluster=unit)
        frame = result.to_frame()
        found.append(frame.estimate)
        errors.append(frame.std_error)
    assert_allclose(np.mean(errors, axis=0), np.std(found, axis=0), rtol=0.2)


def sample(model, design):
    rng, options = np.random.default_rng(0), {"model": model, "estimator": "robust"}
    W = es.families.groups([2, 3, 7], 10) if design == "groups" else neighbours(120, 3)
    if design == "regions":
        options["absorb"] = np.arange(120) // 2
    elif isinstance(design, int):
        options |= {"time": np.repeat(range(design), 120), "absorb": np.tile(range(120), design)}
    n = 120 * (design if isinstance(design, int) else 1)
    X = rng.normal(size=(n, 2))
    y = (X.sum(axis=1) + rng.normal(size=n) * np.exp(X[:, 0] / 2)).reshape(-1, 120)
    y = np.linalg.solve(np.eye(120) - 0.4 * W.to_dense(), y.T).T.ravel()
    return lambda: es.fit_arrays(y, X, W, **options)


def use(monkeypatch, score):
    for module in (estimators, sandwich):
        monkeypatch.setattr(module, "cheapest_score", score)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("design", ["map", "groups", "regions", 2, 3])
def test_the_sparse_robust_fit_is_the_dense_one(model, design, monkeypatch):
    fit, results = sample(model, design), []
    for score in (RobustScore, SparseScore):
        use(monkeypatch, score)
        results.append(fit())
    dense, sparse = results
    assert_allclose(sparse.lam, dense.lam, rtol=1e-9)
    assert_allclose(sparse.covariance, dense.covariance, rtol=1e-6, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
def test_simulated_standard_errors_are_near_the_exact_ones(model, monkeypatch):
    use(monkeypatch, SparseScore)
    fit = sample(model, 3)
    exact = fit()
    monkeypatch.setattr(probing, "_EXACT_ENTRIES", 0)
    simulated = fit()
    assert "simulated" in simulated._fit.covariance_notes[0]
    assert 0 < abs(simulated.lam_se / exact.lam_se - 1) < 0.02


def test_the_sparse_score_knows_when_it_is_zero():
    rng, W = np.random.default_rng(0), es.families.groups([3, 7], 600)
    groups = np.repeat(range(1200), np.repeat([3, 7], 600))
    with pytest.raises(es.NotIdentifiedError, match="cannot tell"):
        es.fit_arrays(rng.normal(size=W.n), None, W, absorb=groups, estimator="robust")
