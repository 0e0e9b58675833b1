"""Each caution fires with the right size, and its way out silences it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import neighbours

import exactsar as es

FORMULA = "CRIME ~ INC + HOVAL"
SALES = "PRICE ~ PATIO + AGE + SQFT"


def having(result, text):
    return [caution for caution in result.cautions if text in caution]


def in_groups(errors, sizes=(2, 3, 5, 9), copies=15):
    rng, W = np.random.default_rng(1), es.families.groups(list(sizes), copies)
    data = pd.DataFrame({"g": np.repeat(range(len(sizes) * copies), np.repeat(sizes, copies))})
    data["x"] = rng.normal(size=W.n)
    mean = data.x + rng.normal(size=W.n)[data.g]
    data["y"] = np.linalg.solve(np.eye(W.n) - 0.3 * W.to_dense(), mean + errors(rng, W.n))
    return data, W


def panel(rho=0.0, periods=6):
    rng, W = np.random.default_rng(2), es.datasets.columbus()[1]
    x, e = rng.normal(size=(2, periods, 49))
    for t in range(1, periods):
        e[t] += rho * e[t - 1]
    y = np.linalg.solve(np.eye(49) - 0.4 * W.to_dense(), (x + e + rng.normal(size=49)).T).T
    cells = {"unit": np.tile(W.ids, periods), "year": np.repeat(range(periods), 49)}
    return pd.DataFrame({**cells, "x": x.ravel(), "y": y.ravel()}), W


def fit_panel(data, W, formula="y ~ x", **options):
    return es.fit(formula, data, W, id="unit", time="year", **{"absorb": "unit", **options})


@pytest.mark.parametrize(("shift", "lam"), [(0, "0.047"), (-35, "0.09"), (100, "0.01")])
def test_unequal_row_sums_give_the_estimate_that_is_free_of_the_origin(shift, lam):
    data, W = es.datasets.columbus()
    binary, shifted = 1.0 * (W.to_dense() > 0), data.assign(CRIME=data.CRIME + shift)
    free = es.fit(FORMULA, data, binary, row_sums=True)
    with pytest.warns(es.BiasWarning, match=f"origin of y.*row_sums=True.*{free.lam:.4f}"):
        result = es.fit(FORMULA, shifted, binary)
    assert result.lam == pytest.approx(float(lam), abs=5e-3)
    assert not having(free, "origin")
    assert pickle.loads(pickle.dumps(result)).cautions == result.cautions


def test_row_sums_are_let_be_where_they_do_no_harm():
    data, W = es.datasets.columbus()
    binary = 1.0 * (W.to_dense() > 0)
    for weights, model in [(binary, "error"), (binary, "durbin"), (W.to_dense().round(3), "lag")]:
        assert not having(es.fit(FORMULA, data, weights, model=model), "origin")


def test_islands_get_one_warning_with_the_other_estimate():
    data, W = es.datasets.columbus()
    links = 1.0 * (W.to_dense() > 0)
    links[0] = links[:, 0] = 0
    links, data = es.Weights(links).normalize("row"), data.drop(columns="id")
    other = es.fit(FORMULA, data, links, islands="intercept").lam
    with pytest.warns(es.IslandWarning, match=f'intercept" it has λ = {other:.4f}') as heard:
        es.fit(FORMULA, data.assign(CRIME=data.CRIME + 100), links)
    assert len(heard) == 1


def test_dropping_islands_that_others_name_is_warned_of():
    data, W = es.datasets.columbus()
    links = 1.0 * (W.to_dense() > 0)
    links[4] = 0
    weights, named = es.Weights(links).normalize("row"), int(links[:, 4].sum())
    with pytest.warns(es.IslandWarning, match=f'{named} link.*islands="intercept"'):
        es.fit(FORMULA, data.drop(columns="id"), weights, islands="drop")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.InputWarning", "ignore::exactsar.PeakWarning")
@pytest.mark.parametrize("model", ["lag", "error", "sarar"])
@pytest.mark.parametrize("rows", [[17], [17, 150]])
def test_gross_errors_are_named(model, rows):
    data, W = es.datasets.baltimore()
    spoilt = data.assign(PRICE=data.PRICE.mask(data.index.isin(rows), 9999))
    gaps = data.assign(PRICE=data.PRICE.mask(data.index.isin(rows)))
    clean = es.fit(SALES, gaps, W, model=model, missing="unobserved")
    result = es.fit(SALES, spoilt, W, model=model)
    [caution] = having(result, "rests on")
    assert f"row {', '.join(map(str, rows))} " in caution
    assert f"it has λ = {clean.lam:.4f}" in caution
    if len(rows) == 1:
        pulls = result.influence().iloc[:, 0]
        assert pulls.abs().idxmax() == 17
        assert pulls[17] == pytest.approx(result.lam - clean.lam)


def test_a_gross_regressor_is_named():
    data, W = es.datasets.columbus()
    data.loc[5, "INC"] = 1400
    assert having(es.fit("CRIME ~ INC", data, W), "rests on row 5 ")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error", "durbin-error"])
def test_the_pulls_follow_fits_without_each_row(model):
    data, W = es.datasets.columbus()
    data = data.sample(frac=1, random_state=0)
    result = es.fit(FORMULA, data, W, model=model)

    def without(row):
        gap = data.assign(CRIME=data.CRIME.mask(data.index == row))
        return es.fit(FORMULA, gap, W, model=model, missing="unobserved").lam

    true = np.array([result.lam - without(row) for row in data.index])
    assert np.linalg.norm(result.influence()["pull"] - true) < 0.35 * np.linalg.norm(true)


@pytest.mark.slow
def test_heavy_tails_matter_beside_group_effects_and_not_on_a_map():
    data, W = in_groups(lambda rng, n: rng.lognormal(size=n))
    result = es.fit("y ~ x", data, W, absorb="g")
    [caution] = having(result, "heavy tails")
    sandwich = es.fit("y ~ x", data, W, absorb="g", cov="sandwich")
    assert float(caution.split("about ")[1].split()[0]) == pytest.approx(
        sandwich.lam_se / result.lam_se, rel=0.15
    )
    assert 'cov="sandwich"' in caution
    assert "robust" not in caution
    on_map = es.fit("y ~ x", data, neighbours(W.n, 4))
    assert on_map.kurtosis_test().pvalue < 1e-4
    assert not having(on_map, "heavy tails")
    data, W = in_groups(lambda rng, n: rng.normal(size=n))
    assert not es.fit("y ~ x", data, W, absorb="g").cautions


def test_groups_without_effects_give_the_estimate_with_them():
    data, W = in_groups(lambda rng, n: rng.normal(size=n))
    absorbed = es.fit("y ~ x", data, W, absorb="g")
    for weights in (W, W.to_sparse()):
        assert having(es.fit("y ~ x", data, weights), f"group it has λ = {absorbed.lam:.4f}")


def test_binary_and_demeaned_outcomes_get_a_line():
    data, W = in_groups(lambda rng, n: rng.normal(size=n))
    binary = es.fit("y ~ x", data.assign(y=1 * (data.y > 0)), W, absorb="g")
    assert "only two values" in binary.summary(method="wald")
    data["y"] = (data.y - data.groupby("g").y.transform("mean")).round(2)
    assert having(es.fit("y ~ x", data, W), "demeaning")
    assert not having(es.fit("y ~ x", data, W, absorb="g"), "demeaning")
    data, W = panel()
    data["y"] -= data.groupby("unit").y.transform("mean")
    assert having(fit_panel(data, W, absorb=None), "same mean in every unit")


@pytest.mark.parametrize("term", ["past", "I(2 - past)", "np.round(past, 1)", "np.exp(past)"])
def test_the_outcomes_own_past_has_no_exact_results(term):
    data, W = panel()
    data = data.assign(past=data.groupby("unit").y.shift()).dropna().sample(frac=1, random_state=0)
    with pytest.warns(es.BiasWarning, match="earlier period.*Nickell"):
        result = fit_panel(data, W, f"y ~ x + {term}")
    for call in (result.exact_interval, lambda: result.intervals(method="guaranteed")):
        with pytest.raises(es.InputError, match="past"):
            call()


@pytest.mark.slow
def test_serial_correlation_is_in_a_panels_reports_and_names_cluster():
    data, W = panel(0.8)
    result = fit_panel(data, W)
    record = json.loads(result.to_json(method="wald"))
    assert record["serial_test"]["pvalue"] == result.serial_test().pvalue < 1e-3
    assert "Test for serial correlation" in result.summary(method="wald")
    assert having(result, "cluster='unit'")
    assert not having(fit_panel(data, W, cluster="unit"), "serially")
    assert not fit_panel(*panel()).cautions
