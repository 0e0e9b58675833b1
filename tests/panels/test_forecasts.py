"""The absorbed effects' values, predictions for one period, and forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from panels.by_hand import dummies
from panels.over_time import CELLS, DYNAMIC, EIRE, panel
from scipy import stats

import exactsar as es

W, N = EIRE.to_dense(), EIRE.n
TWO_WAY = {**CELLS, "absorb": ["year", "id"]}


def reduced(lam, values):
    return np.linalg.solve(np.eye(N) - lam * W, values)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_two_way_effects_are_those_of_a_regression_on_dummies(model):
    data = panel().assign(v=lambda d: np.exp(d.x / 3))
    shuffled = data.sample(frac=1, random_state=1)
    result = es.fit("y ~ x", shuffled, EIRE, **TWO_WAY, model=model, variances="v")
    S, found = np.kron(np.eye(6), np.eye(N) - result.lam * W), result.fixed_effects()
    R = (S if model == "error" else np.eye(len(S))) / np.sqrt(data[["v"]].to_numpy())
    left = (S @ data.y if model == "lag" else data.y) - result.params["x"] * data.x
    D = dummies(data.id, data.year)
    expected = D @ np.linalg.lstsq(R @ D, R @ left)[0]
    total = found["id"][data.id].to_numpy() + found["year"][data.year].to_numpy()
    np.testing.assert_allclose(total, expected, atol=1e-9)
    assert abs(found["year"].sum()) < 1e-12
    assert "'id' hold the intercept" in found["year"].attrs["notes"][0]


def test_effects_keep_their_labels_outside_a_panel():
    data, weights = es.datasets.columbus()
    data = data.assign(side=np.where(data.X.median() < data.X, "east", "west"))
    result = pickle.loads(pickle.dumps(es.fit("CRIME ~ INC", data, weights, absorb="side")))
    left = data.CRIME - result.lam * weights.lag(data.CRIME) - result.params["INC"] * data.INC
    found = result.fixed_effects()["side"]
    assert found.to_dict() == pytest.approx(left.groupby(data.side).mean().to_dict())


def test_an_effect_that_unobserved_rows_leave_open_is_nan():
    data = panel(sigma=1e-4)
    whole = es.fit("y ~ x", data, EIRE, **CELLS, absorb="id").fixed_effects()["id"]
    some = es.fit("y ~ x", data.drop([3, 40]), EIRE, **CELLS, absorb="id", missing="unobserved")
    np.testing.assert_allclose(some.fixed_effects()["id"], whole, atol=1e-3)
    result = es.fit("y ~ x", data[data.id != 5], EIRE, **CELLS, absorb="id", missing="unobserved")
    assert np.array_equal(result.fixed_effects()["id"].isna(), (W[:, 4] > 0) | (np.arange(N) == 4))
    with pytest.raises(es.InputError, match="leave some effects of 'id' open"):
        result.forecast(data[-N:].assign(year=6), 0.5, draws=19)


@pytest.mark.parametrize("options", [{}, {"dynamic": "both"}, {"absorb": "year", "random": "id"}])
def test_predict_takes_one_fitted_period(options):
    data = panel(**DYNAMIC).sample(frac=1, random_state=0)
    result = es.fit("y ~ x", data, EIRE, **TWO_WAY | options)
    one = data[data.year == 3]
    pd.testing.assert_series_equal(result.predict(one), result.predict()[one.index])
    gain = result.predict(one.assign(x=one.x + 1)) - result.predict(one)
    np.testing.assert_allclose(gain, result.impacts().loc["x", "total"])
    with pytest.raises(es.InputError, match=r"use forecast\(\)"):
        result.predict(one.assign(year=9))


def test_a_dynamic_forecast_is_the_recursion():
    data = panel(periods=9, **DYNAMIC)
    old, new = data[data.year < 7], data[data.year >= 7].sample(frac=1, random_state=0)
    result = es.fit("y ~ x + lag(x)", old, EIRE, **TWO_WAY, dynamic="both", model="durbin")
    found, effects, b = (
        result.forecast(new.drop(columns="y"), draws=199),
        result.fixed_effects(),
        result.params,
    )
    y, x = old.y.to_numpy()[-N:], data.x.to_numpy().reshape(-1, N)
    for year in (7, 8):
        mean = np.column_stack([x[year], x[year - 1], W @ x[year], W @ x[year - 1]]) @ b
        past = result.lam_past * y + result.lam_past_neighbours * W @ y
        y = reduced(result.lam, past + mean + effects["id"].to_numpy() + effects["year"][6])
        np.testing.assert_allclose(found.forecast[data.index[data.year == year]], y)
    assert found.index.equals(new.index)
    assert "holds them at the last fitted period's" in found.attrs["notes"][0]


@pytest.mark.parametrize(("model", "lam"), [("lag", 0.3), ("error", 0.5)])
def test_a_forecast_with_random_effects_is_the_conditional_mean(model, lam):
    data = panel(periods=4, lam=lam, fixed=False, variance_ratio=2, model=model)
    old, new = data[: 3 * N], data[3 * N :]
    result = es.fit("y ~ x + z", old, EIRE, **CELLS, random="id", model=model)
    A = np.linalg.inv(np.eye(N) - result.lam * W)
    mean = np.column_stack([np.ones(4 * N), data.x, data.z]) @ result.params
    mean = np.kron(np.eye(4), A) @ mean if model == "lag" else mean
    V, cut = np.kron(np.eye(4) + result.variance_ratio, A @ A.T), 3 * N
    gain = V[cut:, :cut] @ np.linalg.inv(V[:cut, :cut])
    found = result.forecast(new, draws=399)
    np.testing.assert_allclose(found.forecast, mean[cut:] + gain @ (old.y - mean[:cut]))
    known = 2 * 1.96 * np.sqrt(result.sigma2 * (V[cut:, cut:] - gain @ V[:cut, cut:]).diagonal())
    assert 1 < np.mean((found.high - found.low) / known) < 1.15


def test_without_a_lam_the_interval_is_students():
    data = panel(periods=4)
    old, new = data[: 3 * N], data[3 * N :]
    result = es.fit("y ~ x", old, EIRE, **CELLS, absorb="id", model="ols")
    X, later = np.split(np.column_stack([data.x, dummies(data.id)]), [3 * N])
    beta, [squares], *_ = np.linalg.lstsq(X, old.y)
    leverage, df = np.sum(later @ np.linalg.inv(X.T @ X) * later, axis=1), 2 * N - 1
    reach = stats.t.ppf(0.95, df) * np.sqrt(squares / df * (1 + leverage))
    found = result.forecast(new, 0.9, draws=3999)
    np.testing.assert_allclose(found.forecast, later @ beta)
    assert np.mean((found.high - found.low) / (2 * reach)) == pytest.approx(1, abs=0.015)


def test_labels_that_recur_have_their_own_effects():
    data = panel(periods=7).assign(season=lambda d: d.year % 2)
    data["y"] += 10 * data.season
    old, new = data[:-N], data[-N:]
    found = es.fit("y ~ x", old, EIRE, **CELLS, absorb=["id", "season"]).forecast(
        new, 0.5, draws=19
    )
    assert abs(np.mean(found.forecast - new.y)) < 1


def test_arrays_forecast_as_a_formula_does():
    data = panel(**DYNAMIC)
    old, new = data[:-N], data[-N:]
    cells = {"time": old.year.to_numpy(), "absorb": old.id.to_numpy(), "dynamic": "time"}
    arrays = es.fit_arrays(old.y.to_numpy(), old.x.to_numpy(), EIRE, **cells)
    formula = es.fit("y ~ x", old, EIRE, **CELLS, absorb="id", dynamic="time")
    np.testing.assert_allclose(
        arrays.forecast(new.x.to_numpy(), 0.5, draws=19), formula.forecast(new, 0.5, draws=19)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.assign(year=8), "gap from 5 to 8"),
        (lambda new: new.assign(year=5), "do not come after the fitted ones"),
        (lambda new: new.assign(year=0), "do not come after the fitted ones"),
        (lambda new: new[1:], "no row for '1 in 6'"),
        (lambda new: new.assign(id=new.id + 1), "units 27 are not among"),
        (lambda new: new.drop(columns="year"), "which unit and period"),
        (lambda new: new.assign(x=new.x.where(new.id != 2)), "missing values: 'x'"),
    ],
)
def test_bad_new_data(change, message):
    data = panel(periods=7, **DYNAMIC)
    result = es.fit("y ~ x", data[:-N], EIRE, **CELLS, absorb="id", dynamic="time")
    with pytest.raises(es.InputError, match=message):
        result.forecast(change(data[-N:]))
