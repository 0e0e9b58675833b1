import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import fit_dataset, neighbours, regressors
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es

X = regressors(30, 2)
MATRICES = [
    neighbours(30, 3, normalize="norm"),
    neighbours(30, 2, 1, mutual=True, normalize="spectral"),
]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_impacts_follow_from_the_impact_matrix_for_any_scaling(order):
    weights = MATRICES[:order]
    y = es.simulate(weights, [0.4, 0.2][:order], X=X, beta=[1, 2], seed=0)
    result = es.fit_arrays(y, X, weights, model="durbin", lagged="x1")
    dense = np.array([W.to_dense() for W in weights])

    def matrix(theta):
        lags, lam = theta[2 : 2 + order], theta[2 + order : -1]
        right = theta[1] * np.eye(30) + np.tensordot(lags, dense, 1)
        return np.linalg.solve(np.eye(30) - np.tensordot(lam, dense, 1), right)

    def averages(theta):
        direct, total = np.trace(matrix(theta)) / 30, matrix(theta).sum() / 30
        return np.array([direct, total - direct, total])

    theta = np.r_[result.params, result.lam, result.sigma2]
    S = matrix(theta)
    slopes = (
        np.array([averages(theta + d) - averages(theta - d) for d in 1e-6 * np.eye(len(theta))])
        / 2e-6
    )
    errors = np.sqrt(np.diag(slopes.T @ result.covariance.to_numpy() @ slopes))
    assert_allclose(result.impacts().loc["x1"], np.r_[averages(theta), errors], rtol=1e-7)
    assert_allclose(result.impact_matrix("x1"), S, atol=1e-12)
    by_unit = np.column_stack([np.diag(S), np.diag(S) - theta[1], S.sum(axis=1), S.sum(axis=0)])
    assert_allclose(result.unit_impacts("x1"), by_unit, atol=1e-12)
    change = result.predict(X + np.outer(np.eye(30)[4], [0, 1])) - result.predict()
    assert_allclose(change, S[:, 4], atol=1e-12)


@pytest.mark.parametrize("model", ["lag", "error", "durbin", "slx"])
def test_results_by_unit_follow_the_rows_of_the_data(model):
    data, W = es.datasets.columbus()
    shuffled = data.sample(frac=1, random_state=0)
    plain, result = (es.fit("CRIME ~ INC", d, W, model=model, id="id") for d in (data, shuffled))
    for ask in (lambda r: r.residuals, lambda r: r.predict(), lambda r: r.unit_impacts("INC")):
        assert ask(result).index.equals(shuffled.index)
        assert_allclose(ask(result).sort_index(), ask(plain), atol=1e-9)
    shocks = result.diffusion(result.residuals)
    assert_allclose(result.predict() + shocks, shuffled["CRIME"])
    assert_allclose(result.diffusion(result.residuals.to_numpy()), shocks)
    assert_allclose(result.diffusion({7: 2}), 2 * result.diffusion()[7], atol=1e-14)
    assert result.sigma2 == pytest.approx(np.mean(result.residuals**2))


def test_nested_models_are_compared():
    lag, error, durbin, slx = (
        fit_dataset("columbus", m) for m in ("lag", "error", "durbin", "slx")
    )
    for small, df in ((lag, 2), (error, 2), (slx, 1)):
        test = durbin.lr_test(small)
        assert test == small.lr_test(durbin)
        assert_allclose(test.pvalue, stats.chi2.sf(2 * (durbin.loglik - small.loglik), df))
    assert durbin.common_factor_test() == durbin.lr_test(error)
    assert durbin.lr_test().statistic == pytest.approx(durbin.lr_test(slx).statistic)
    assert lag.wald_test("lam").statistic == pytest.approx((lag.lam / lag.lam_se) ** 2)
    names = ["lag.INC", "lag.HOVAL"]
    gaps, V = durbin.params[names], durbin.covariance.loc[names, names]
    assert durbin.wald_test(names).statistic == pytest.approx(gaps @ np.linalg.solve(V, gaps))
    assert durbin.wald_test(np.eye(7)[3:5]) == durbin.wald_test(names)
    with pytest.raises(es.InputError, match="not nested"):
        lag.lr_test(error)
    data, W = es.datasets.columbus()
    with pytest.raises(es.InputError, match="needs regressors"):
        lag.lr_test(es.fit("CRIME ~ X", data, W))


def test_the_two_common_factor_tests_agree_in_a_large_sample():
    W, columns = es.families.groups([3, 5, 8], 600), regressors(9600, 3)
    y = es.simulate(W, 0.4, X=columns, beta=[1, 1, 1], model="error", seed=0)
    result = es.fit_arrays(y, columns, W, model="durbin")
    lr, wald = (result.common_factor_test(method) for method in ("lr", "wald"))
    assert (lr.df, lr.statistic) == (wald.df, pytest.approx(wald.statistic, rel=0.03))


def test_the_summary_sets_the_intervals_side_by_side():
    text = fit_dataset("columbus").summary()
    for part in ("(0.1861414, 0.7080270)", "Wald", "0.4510064", "row-standardised", "Gaussian"):
        assert part in text


@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_strong_connectivity_is_a_warning_in_the_summary():
    links = np.triu(np.random.default_rng(0).random((30, 30)) < 0.9, 1)
    result = es.fit_arrays(
        np.sin(np.arange(30) ** 2), X, es.Weights(links + links.T).normalize("spectral")
    )
    with pytest.warns(es.BiasWarning, match=f"connectivity is {links.sum() / 435:.2f}"):
        assert "strongly connected" in result.summary()


def test_names_stay_text_in_every_format():
    names = ["=1+1", "<script>", r"a_b\input{x}", "lam"]
    columns = pd.DataFrame(regressors(30, 4), columns=names)
    result = es.fit_arrays(np.sin(np.arange(30) ** 2), columns, MATRICES[0].normalize("row"))
    assert "<script>" not in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_()
    assert r"a\_b\textbackslash{}input\{x\}" in result.to_latex()
    assert result.to_latex().isascii()
    table = pd.read_csv(io.StringIO(result.to_csv()), index_col=0, dtype=str).map(float)
    assert list(table.index) == ["'=1+1", *names[1:], "lam_"]
    assert np.array_equal(table, result.to_frame())
    assert list(json.loads(result.to_json())["params"]) == names


def test_a_name_cannot_extend_the_latex_row_before_it():
    columns = pd.DataFrame(regressors(30, 3), columns=["[cm]", "*x", "a--b"])
    result = es.fit_arrays(np.sin(np.arange(30) ** 2), columns, MATRICES[0].normalize("row"))
    starts = [line.split(" &")[0].strip() for line in result.to_latex().splitlines()]
    assert {"{}[cm]", "{}*x", "a-{}-b"} <= set(starts)


@pytest.mark.slow
def test_a_result_is_immutable_and_survives_a_pickle():
    result = fit_dataset("baltimore", "durbin", cov="sandwich")
    params = result.params
    params[:] = 0
    with pytest.raises(AttributeError):
        result.lam = 0
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict()
    assert copy.params.abs().min() > 0
