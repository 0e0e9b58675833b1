"""What a fit with missing="unobserved" gives besides its estimates."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from panels.by_hand import annihilator, dummies, panel
from references import shared

import exactsar as es
from exactsar.results import samples
from exactsar.results.fitted import Fitted
from exactsar.results.result import FitResult, fitted_of

WHOLE, W = es.datasets.columbus()
LACKING = WHOLE["id"].isin([5, 20, 34]).to_numpy()
DATA = WHOLE.assign(CRIME=WHOLE["CRIME"].mask(LACKING), east=WHOLE["X"] > 40)
DENSE = W.to_dense()


def fit(formula="CRIME ~ INC + HOVAL", data=DATA, weights=W, **options):
    return es.fit(formula, data, weights, missing="unobserved", **options)


def spread(result):
    return np.linalg.inv(np.eye(49) - result.lam * DENSE)


@pytest.mark.slow
def test_cigar_check_value():
    data = pd.read_csv(shared("data/cigar.csv")).query("year >= 1983")
    weights = es.read_weights(shared("data/cigar_edges.csv")).normalize("row")
    cells = data["name"] + data["year"].astype(str)
    data = data[~cells.isin(["California1987", "New Hampshire1987", "Montana1990"])]
    formula = "np.log(sales) ~ np.log(price/cpi) + np.log(ndi/cpi)"
    result = fit(formula, data, weights, id="id", time="year", absorb="id")
    assert result.lam == pytest.approx(0.3992154877, abs=1e-10)
    assert list(result.exact_interval()) == pytest.approx([0.3141742, 0.4909625], abs=1e-7)


def test_the_observed_rows_are_counted_and_have_the_residuals():
    result = fit()
    assert result.n == 46 and "n = 46 observed of 49" in result.summary(method="wald")
    assert (result.residuals.isna() == LACKING).all()
    assert (result.residuals**2).sum() == pytest.approx(43 * result.sigma2)
    assert pickle.loads(pickle.dumps(result)).lam == result.lam
    points = es.plots.moran_scatter(result, ax=Figure().subplots()).lines[0]
    assert len(points.get_xdata()) == 46


def test_predictions_use_each_rows_own_regressors_or_else_their_mean():
    result, X = fit(), WHOLE[["INC", "HOVAL"]].assign(Intercept=1.0)
    assert_allclose(result.predict(), spread(result) @ (X @ result.params))
    result = fit(data=DATA.assign(INC=DATA["INC"].mask(DATA["id"] == 5)))
    assert_allclose(result.predict(WHOLE), spread(result) @ (X @ result.params))
    X.iloc[4] = X.drop(4).mean()
    assert_allclose(result.predict(), spread(result) @ (X @ result.params))
    assert "lack regressors too" in result.predict().attrs["notes"][0]
    assert "lack regressors too" in result.summary(method="wald").replace("\n", " ")


@pytest.mark.parametrize("model", ["lag", "error"])
def test_predictions_hold_the_effects_that_the_observed_outcomes_imply(model):
    data = DATA.assign(v=np.exp(np.sin(np.arange(49))))
    result, seen = fit(data=data, model=model, absorb="east", variances="v"), ~LACKING
    reach, D = spread(result) if model == "lag" else np.eye(49), dummies(data["east"])
    own = reach @ (data[["INC", "HOVAL"]] @ result.params)
    root = np.linalg.cholesky(
        (spread(result) * data["v"].to_numpy())[seen] @ spread(result)[seen].T
    )
    columns = np.linalg.solve(root, np.column_stack([reach @ D, data["CRIME"] - own])[seen])
    effects = np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
    assert_allclose(result.predict(), own + reach @ D @ effects, rtol=1e-9)


def test_predictions_keep_their_level_where_groups_absorb_the_intercept():
    weights, rng = es.families.groups([4, 6, 9], 10), np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=weights.n)})
    mean = es.simulate(weights, 0.4, X=data.assign(one=1), beta=[1, 50], sigma=0)
    data["y"] = (mean + 1e-4 * rng.normal(size=weights.n)) * np.resize([np.nan, 1, 1, 1], weights.n)
    result = fit("y ~ x", data, weights)
    assert "Intercept" not in result.params
    assert_allclose(result.predict(), mean, atol=1e-2)


def test_a_panels_missing_cells_are_filled_from_their_units():
    data, _ = panel(W, 5)
    data = data.assign(x=data["x"] / 100 + data["unit"] % 7)
    data["y"] = es.simulate(
        np.kron(np.eye(5), DENSE), 0.5, X=data[["x"]], beta=[3], sigma=1e-4, seed=5
    )
    cells = {"id": "unit", "time": "year", "absorb": "unit"}
    filled = fit("y ~ x", data.drop([60, 100, 200]), **cells).predict()
    assert_allclose(filled.iloc[-3:], data["y"][[60, 100, 200]], atol=0.15)


def test_impacts_by_variable_average_over_the_observed_rows():
    result = fit("CRIME ~ INC + I(INC**2)")
    slopes = result.params.iloc[1] + 2 * result.params.iloc[2] * DATA["INC"].to_numpy()
    matrix = spread(result) * np.where(LACKING, slopes[~LACKING].mean(), slopes)
    found = result.impacts(by="variable").loc["INC", ["direct", "total"]]
    assert_allclose(found, [matrix.trace() / 49, matrix.sum() / 49], rtol=1e-7)


CALLS = {
    "lag": [
        lambda r: r.intervals(),
        lambda r: r.lam_intervals(method="robust", draws=199),
        lambda r: r.impact_intervals(method="guaranteed"),
        lambda r: r.variance_test().statistic,
        lambda r: es.bootstrap(r, draws=50, seed=0).std(),
        lambda r: r.residuals,
        lambda r: r.predict(),
    ],
    "error": [
        lambda r: r.variance_test().statistic,
        lambda r: r.robust_test(0.2, draws=199).pvalue,
        lambda r: r.lr_test().statistic,
        lambda r: r.residuals,
    ],
    "ols": [lambda r: r.lm_tests(draws=99).astype(float), lambda r: r.intervals()],
    "durbin": [lambda r: r.common_factor_test("wald").statistic, lambda r: r.predict()],
    "sarar": [lambda r: r.exact_test([0.3, 0.1]).pvalue, lambda r: r.variance_test().statistic],
}


@pytest.mark.slow
@pytest.mark.parametrize("model", CALLS)
def test_no_result_depends_on_a_stand_in(model, monkeypatch):
    monkeypatch.setattr(samples, "_with_plain_stand_ins", lambda values, unobserved: values)
    data, absorb = DATA.assign(INC=DATA["INC"].mask(LACKING)), None if model == "durbin" else "east"
    first = fit(data=data, model=model, absorb=absorb)
    design, options = fitted_of(first).design, fitted_of(first).options
    moved = replace(design, y=design.y + 90 * LACKING, X=design.X + np.outer(LACKING, [0, 9, -50]))
    second = FitResult(Fitted(moved, options))
    for call in CALLS[model]:
        assert_allclose(call(first), call(second), rtol=1e-6)


def test_the_lm_test_of_a_lag_is_students_beside_the_gaps_columns():
    from scipy.stats import t

    Z = np.column_stack([np.ones(49), WHOLE[["INC", "HOVAL"]], np.eye(49)[:, LACKING]])
    M, y = annihilator(np.hstack([Z, DENSE[:, LACKING]])), WHOLE["CRIME"].to_numpy()
    e, b = M @ y, M @ DENSE @ (y - M @ y)
    r = e @ b / np.linalg.norm(e) / np.linalg.norm(b)
    expected = 2 * t(39).sf(abs(r) * np.sqrt(39 / (1 - r**2)))
    found = fit(model="ols").lm_tests(draws=99).loc["robust lag", "exact_pvalue"]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["durbin", "error"])
def test_digits_agree_with_doubles(model):
    weights = es.families.lattice(4, 5)
    data = WHOLE.iloc[:20].assign(CRIME=DATA["CRIME"], v=1 + np.arange(20) % 3).drop(columns="id")
    result = fit("CRIME ~ INC", data, weights, model=model, variances="v")
    proved = result.exact_test(0.25, digits=20).pvalue
    assert float(proved) == pytest.approx(result.exact_test(0.25).pvalue, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(estimator="robust"), "unobserved rows"),
        (lambda: fit().robust_interval(), "unobserved rows"),
        (lambda: fit().lr_test(fit(model="ols")), "lags of the unobserved rows|not χ²"),
        (lambda: fit().predict(WHOLE, W), "unobserved rows"),
        (lambda: fit(model="error", variances=DATA["CRIME"] + 1), "variances are needed too"),
        (lambda: fit("CRIME ~ z", DATA.assign(z=LACKING * 1.0)), "zero at every observed row"),
    ],
)
def test_refusals_give_their_reason(call, message):
    with pytest.raises(es.InputError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("lacking", [[], [3, 77]])
def test_the_bootstrap_covers_a_panel_on_the_sparse_route(lacking):
    result = fit("y ~ x + z", panel(W, 13)[0].drop(lacking), id="unit", time="year", absorb="unit")
    assert es.bootstrap(result, draws=200, seed=0).std() == pytest.approx(result.lam_se, rel=0.2)
