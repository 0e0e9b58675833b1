"""The LM tests after least squares, and the joint exact test of several λs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.stats import kstest

import exactsar as es

REFERENCES = json.loads((Path(__file__).parents[1] / "data/further_models.json").read_text())
DATA, W = es.datasets.columbus()
FAR = es.coordinates.inverse_distance(DATA[["X", "Y"]].to_numpy(), ids=W.ids)
X = np.column_stack([np.ones(49), DATA[["INC", "HOVAL"]]])


@pytest.mark.parametrize("name", REFERENCES)
def test_statistics_equal_spdep(name):
    known = REFERENCES[name]
    table = es.fit(known["formula"], *getattr(es.datasets, name)(), model="ols").lm_tests()
    assert table["statistic"].to_dict() == pytest.approx(known["lm_tests"], abs=1e-8)
    assert table["simulated"].tolist() == [False] * 4 + [True]


@pytest.mark.slow
def test_exact_pvalues_are_uniform_under_the_null():
    data, weights = es.datasets.eire()
    regressors = np.column_stack([np.ones(26), data["ROADACC"] / 1000])
    draws = es.simulate(weights, 0, X=regressors, beta=[1, 1], model="ols", size=200, seed=1)
    tables = [
        es.fit_arrays(y, regressors, weights, model="ols").lm_tests(draws=199, seed=seed)
        for seed, y in enumerate(draws)
    ]
    for pvalues in np.transpose([table["exact_pvalue"] for table in tables]):
        assert kstest(pvalues, "uniform").pvalue > 0.01


def by_hand(A, X, fitted, residuals, F):
    """The five statistics for each column of residuals, with F spanning what the effects leave."""
    B, n = F.T @ A @ F, F.shape[1]
    s2, Q = np.mean(np.sum(residuals**2, axis=0)) / n, np.linalg.qr(F @ (F.T @ X))[0]
    image = F @ (F.T @ (A @ fitted))
    image -= Q @ (Q.T @ image)
    T, D = np.sum(B * (B + B.T)) - 2 * B.trace() ** 2 / n, image @ image / s2
    error = np.sum(residuals * (A @ residuals), axis=0) / s2 - B.trace()
    lag = error + image @ residuals / s2
    robust = (error - T / (T + D) * lag) ** 2 / (T * D / (T + D)), (lag - error) ** 2 / D
    return np.array([error**2 / T, lag**2 / (T + D), *robust, error**2 / T + robust[1]])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dense", "groups", "sparse", "effects", "many effects", "panel"])
def test_exact_pvalues_equal_plain_simulation(name):
    lattice, rng = es.families.lattice(25, 25), np.random.default_rng(2)
    weights = {"groups": es.families.groups([3, 6], 8), "sparse": lattice, "many effects": lattice}
    weights = weights.get(name, W)
    A = np.kron(np.eye(3 if name == "panel" else 1), weights.to_dense())
    n, rows = len(A), np.arange(len(A))
    options = {
        "effects": {"absorb": [rows % 4]},
        "many effects": {"absorb": [rows // 5]},
        "panel": {"time": rows // 49, "absorb": [rows % 49, rows // 49]},
    }.get(name, {})
    regressors = rng.normal(size=(n, 2))
    y = regressors @ [1, 1] + rng.normal(size=n)
    table = es.fit_arrays(y, regressors, weights, model="ols", **options).lm_tests()
    dummies = [pd.get_dummies(labels).to_numpy(float) for labels in options.get("absorb", [])]
    F = scipy.linalg.null_space(np.hstack(dummies).T) if dummies else np.eye(n)
    free = F @ scipy.linalg.null_space(regressors.T @ F)
    e, u = free @ (free.T @ y), free @ rng.normal(size=(free.shape[1], 6000))
    drawn = u * np.linalg.norm(e) / np.linalg.norm(u, axis=0)
    statistics = by_hand(A, regressors, y - e, np.column_stack([e, drawn]), F)
    assert_allclose(table["statistic"], statistics[:, 0], rtol=1e-8)
    assert_allclose(
        table["exact_pvalue"], (statistics >= statistics[:, :1]).mean(axis=1), atol=0.025
    )
    assert not table["simulated"].iloc[:4].any()


def test_the_summary_has_morans_test_and_names_a_model():
    result = es.fit("CRIME ~ INC + HOVAL", DATA, W, model="ols")
    assert json.loads(result.to_json())["lm_tests"] == result.lm_tests().to_dict("index")
    text = " ".join(result.summary().split())
    moran = es.moran_test(DATA["CRIME"], X, W)
    assert f"{moran.statistic:.7f} {moran.normal_pvalue:.3g} {moran.pvalue:#.3g}" in text
    assert 'model="lag"' in text and "(simulated)" in text


def test_an_intercept_alone_cannot_tell_a_lag_from_an_error():
    with pytest.warns(es.InputWarning, match="cannot tell"):
        table = es.fit("CRIME ~ 1", DATA, W, model="ols").lm_tests()
    assert_allclose(*table.iloc[:2, :4].to_numpy())
    assert table["statistic"].iloc[2:].isna().all()


def test_the_joint_test_at_zero_is_the_joint_lm_test():
    both = es.fit_arrays(DATA["CRIME"], X, W, model="ols").lm_tests().loc["both"]
    test = es.fit_arrays(DATA["CRIME"], X, W, model="sarar").exact_test([0, 0])
    assert (test.statistic, test.pvalue) == pytest.approx((both["statistic"], both["exact_pvalue"]))
    assert test.method == "simulation"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")
@pytest.mark.parametrize("model", ["lag", "error", "sarar"])
def test_the_joint_test_is_uniform_away_from_zero(model, monkeypatch):
    monkeypatch.setattr("exactsar.inference.tests.joint.DRAWS", 199)
    given = {"weights": W, "error_weights": FAR} if model == "sarar" else {"weights": [W, FAR]}
    null = [0.5, -0.4]
    draws = es.simulate(lam=null, X=X, beta=[1, 0.2, 0], model=model, size=80, seed=4, **given)
    results = [es.fit_arrays(y, X, model=model, bounds=(0, 0.01), **given) for y in draws]
    pvalues = [result.exact_test(null, seed=seed).pvalue for seed, result in enumerate(results)]
    assert kstest(pvalues, "uniform").pvalue > 0.01
    assert np.median([result.exact_test([-0.5, 0]).pvalue for result in results[:9]]) < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "2 value"),
        (([0, 0, 0],), "2 value"),
        (([2, 0],), "space"),
        (([0, 0], "less"), "side"),
    ],
)
@pytest.mark.parametrize("given", [{"weights": [W, FAR]}, {"weights": W, "model": "sarar"}])
def test_a_bad_null_is_refused(given, arguments, message):
    with pytest.raises(es.InputError, match=message):
        es.fit_arrays(DATA["CRIME"], X, **given).exact_test(*arguments)
