"""Intervals from confidence draws, as users call them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import fit_dataset
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.linalg import routes

DATA, W = es.datasets.columbus()
DATA = DATA.assign(block=np.arange(49) // 4)
FORMULA, ENDS = "CRIME ~ INC + HOVAL", ["low", "high"]


def columbus(formula=FORMULA, data=DATA, weights=W, **options):
    return es.fit(formula, data, weights, **options)


def assert_within_simulation_error(frame, row, expected):
    error = frame.attrs["standard_error"][row]
    assert 0 < error < 0.03 * np.ptp(expected)
    assert_allclose(frame.loc[row, ENDS].to_numpy(float), expected, atol=4 * error)


@pytest.mark.slow
def test_the_check_values_by_reflection():
    result, asked = columbus(), {"method": "robust", "draws": 39_999}
    lams, coefficients = result.lam_intervals(**asked), result.intervals(**asked)
    assert_within_simulation_error(lams, "lam", [0.248, 0.713])
    assert lams.at["lam", "median"] == pytest.approx(0.481, abs=0.003)
    assert_within_simulation_error(coefficients, "INC", [-1.99, -0.068])
    assert_within_simulation_error(coefficients, "HOVAL", [-0.651, 0.032])
    impacts = result.impact_intervals(**asked)
    assert_within_simulation_error(impacts, ("INC", "total"), [-4.32, -0.165])


@pytest.mark.slow
@pytest.mark.parametrize("design", ["columbus", "groups with their effects"])
def test_rotation_reproduces_the_exact_and_the_calibrated_intervals(design):
    result, asked = columbus(), {"method": "draws", "draws": 9999}
    if design != "columbus":
        groups = es.families.groups([2, 3, 8], 10)
        X = np.random.default_rng(0).normal(size=(groups.n, 1))
        y = es.simulate(groups, 0.2, X=X, beta=[1], seed=1)
        result = es.fit_arrays(y, X, groups, absorb=np.repeat(range(30), np.repeat([2, 3, 8], 10)))
    assert_within_simulation_error(result.lam_intervals(**asked), "lam", [*result.exact_interval()])
    for table in (result.intervals, result.impact_intervals):
        drawn = table(**asked)
        for row, expected in table()[ENDS].iterrows():
            assert_within_simulation_error(drawn, row, expected.to_numpy())


def test_rotation_is_student_for_least_squares():
    result = columbus(model="ols")
    drawn = result.intervals(method="draws", draws=9999)
    assert_within_simulation_error(drawn, "INC", result.intervals().loc["INC", ENDS].to_numpy())
    assert result.lam_intervals(method="robust").empty


def test_the_shuffle_leaves_the_mean_as_uncertain_as_it_is():
    result = columbus("CRIME ~ 1", model="ols")
    expected = result.intervals().loc["Intercept", ENDS].to_numpy()
    drawn = result.intervals(method="shuffle", draws=9999)
    assert_within_simulation_error(drawn, "Intercept", expected)


@pytest.mark.parametrize("formula", ["CRIME ~ 1", "CRIME ~ 0"])
def test_a_model_with_no_slopes_has_no_impacts(formula):
    assert columbus(formula).impact_intervals(method="robust", draws=199).empty


def test_intervals_and_p_values_are_order_statistics_of_the_draws():
    result = columbus()
    draws = result.confidence_draws("shuffle", draws=199, seed=4)
    assert list(draws) == ["Intercept", "INC", "HOVAL", "lam"]
    asked = {"level": 0.9, "method": "shuffle", "draws": 199, "seed": 4}
    table = pd.concat([result.intervals(**asked), result.lam_intervals(**asked)])
    assert_allclose(table[["low", "median", "high"]].T, np.sort(draws, axis=0)[[9, 99, 189]])
    assert_allclose(table["pvalue"], (1 + np.minimum((draws < 0).sum(), (draws > 0).sum())) / 100)


@pytest.mark.slow
@pytest.mark.parametrize("second", [False, True])
def test_impacts_by_variable_are_those_of_each_draw(second):
    weights = [W, es.coordinates.nearest_neighbours(DATA[["X", "Y"]], 7).normalize("row")]
    result = columbus("CRIME ~ INC + I(INC**2)", weights=weights if second else W)
    matrices = np.array([V.to_dense() for V in np.atleast_1d(result.weights)])
    impacts = []
    for _, slope, bend, *lams in result.confidence_draws("robust", draws=199).to_numpy():
        if sum(lams) > 0.9999:
            impacts.append(np.full(3, np.sign(slope + 2 * bend * DATA["INC"].mean()) * np.inf))
            continue
        inverse = np.linalg.inv(np.eye(49) - np.tensordot(lams, matrices, 1))
        matrix = inverse * (slope + 2 * bend * DATA["INC"].to_numpy())
        impacts.append(
            np.array([np.trace(matrix), matrix.sum() - np.trace(matrix), matrix.sum()]) / 49
        )
    found = result.impact_intervals(0.8, "robust", by="variable", draws=199)
    assert_allclose(found[ENDS].T, np.sort(impacts, axis=0)[[19, 179]], rtol=1e-3)


def test_an_impact_that_the_model_lacks_is_zero_with_no_p_value():
    found = columbus(model="error").impact_intervals(method="draws", draws=199)
    assert found.loc[("INC", "indirect")].fillna(1).tolist() == [0, 0, 0, 1, 0]


def test_draws_with_no_root_stay_on_the_edge_where_impacts_are_unbounded():
    result = fit_dataset("eire")
    lams, impacts = result.lam_intervals(method="draws"), result.impact_intervals(method="draws")
    assert lams.at["lam", "high"] == result.exact_interval().high == 1
    beyond = result.exact_test(1 - 1e-6, "less").pvalue
    assert lams.attrs["no_root"] == pytest.approx(beyond, abs=0.03)
    assert np.isposinf(impacts["high"]).all()
    assert "end of the parameter space" in impacts.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("options", "for_lam", "for_others"),
    [
        ({}, "exact", "calibrated"),
        ({"model": "sarar"}, "draws", "draws"),
        ({"cluster": "block"}, "robust", "robust"),
        ({"estimator": "robust"}, "robust", "robust"),
    ],
)
def test_the_default_is_exact_where_that_holds(options, for_lam, for_others):
    result = columbus(**options)
    assert result.lam_intervals(draws=199).attrs["method"] == for_lam
    assert result.intervals(draws=199).attrs["method"] == for_others
    assert result.impact_intervals(draws=199).attrs["method"] == for_others


def test_the_exact_and_wald_rows_are_those_of_their_own_methods():
    result = columbus()
    exact = [result.lam, *result.exact_interval(0.9), result.exact_test().pvalue]
    assert result.lam_intervals(0.9).loc["lam"].tolist() == exact
    assert_allclose(
        result.lam_intervals(0.9, "wald").loc["lam", ENDS], [*result.wald_interval(0.9)]
    )


def test_a_seed_fixes_the_draws_whatever_the_estimator_or_the_bounds():
    first = columbus().confidence_draws("robust", draws=50, seed=1)
    with pytest.warns(es.BoundaryWarning):
        bounded = columbus(bounds=(-0.5, 0.1))
    for other in (pickle.loads(pickle.dumps(columbus())), columbus(estimator="robust"), bounded):
        assert_allclose(
            other.confidence_draws("robust", draws=50, seed=1), first, rtol=2e-3, atol=1e-3
        )
    assert not np.allclose(columbus().confidence_draws("robust", draws=50, seed=2), first)


def test_units_of_measurement_do_not_move_the_draws():
    moved = DATA.assign(CRIME=1e-6 * DATA["CRIME"] + 1, INC=1e7 * DATA["INC"] + 1e10)
    first, second = (columbus(data=d).confidence_draws("robust", draws=50) for d in (DATA, moved))
    assert_allclose(second[["lam", "INC"]] * [1, 1e13], first[["lam", "INC"]], atol=1e-5)


def test_too_few_draws_say_how_many_are_needed():
    with pytest.raises(es.InputError, match="draws=159 or more"):
        columbus().intervals(method="robust", draws=99)
    assert columbus().lam_intervals(0.999, "draws").attrs["draws"] == 7999


@pytest.mark.parametrize("model", ["lag", "error", "ols"])
def test_a_regressor_in_one_cluster_has_no_short_interval(model):
    data = DATA.assign(treated=1.0 * (DATA["block"] == 3))
    with pytest.warns(es.BiasWarning, match="rests on one cluster"):
        found = columbus("CRIME ~ INC + treated", data, cluster="block", model=model).intervals()
    assert np.isfinite(found.loc["INC"]).all()
    assert found.loc["treated", ["low", "high", "pvalue"]].tolist()[:2] == [-np.inf, np.inf]
    assert "unbounded for 'treated'" in found.attrs["notes"][-1]


def test_too_few_clusters_leave_every_interval_unbounded():
    found = columbus(data=DATA.assign(block=np.arange(49) % 3), cluster="block").intervals()
    assert np.isinf(found[ENDS]).all(axis=None)
    assert "needs 6 or more" in found.attrs["notes"][-1]


def test_reflection_is_refused_where_it_cannot_find_lam():
    groups, labels = (
        es.families.groups([2, 3, 8], 10),
        np.repeat(range(30), np.repeat([2, 3, 8], 10)),
    )
    X = np.random.default_rng(0).normal(size=(groups.n, 1))
    y = es.simulate(groups, 0.2, X=X, beta=[1], seed=1)
    with pytest.raises(es.NotIdentifiedError, match='method="shuffle"'):
        es.fit_arrays(y, X, groups, absorb=labels).lam_intervals(method="robust")
    with pytest.raises(es.NotIdentifiedError, match="link no two clusters"):
        es.fit_arrays(y, X, groups, cluster=labels, model="error").lam_intervals()
    assert np.isfinite(es.fit_arrays(y, X, groups, cluster=labels).lam_intervals()).all(axis=None)


def test_past_their_limit_the_sign_flips_give_way_to_the_draws(monkeypatch):
    result = columbus()
    monkeypatch.setattr(routes, "ROBUST_ROWS", 40)
    interval, table = (
        result.robust_interval(seed=3),
        result.lam_intervals(method="robust", draws=2999, seed=3),
    )
    assert [*interval] == table.loc["lam", ENDS].tolist()
    assert interval.method == result.robust_test().method == "draws"
    inner, outer = (
        result.robust_test(interval.low + h, "greater", 3).pvalue for h in (1e-9, -1e-9)
    )
    assert inner > 0.025 >= outer


def test_the_summary_answers_its_doubt_and_the_json_has_the_numbers():
    result = columbus()
    expected = result.lam_intervals(method="robust")
    assert "({:#.7g}, {:#.7g})".format(*expected.loc["lam", ENDS]) in result.summary()
    [row] = json.loads(result.to_json())["lam_intervals"]
    assert (row["method"], row["low"]) == ("robust", expected.at["lam", "low"])
    assert row["standard_error"] == expected.attrs["standard_error"]["lam"]
    asked = result.to_dict(method="shuffle", draws=199, seed=2)
    assert (
        asked["intervals"][1]["high"]
        == result.intervals(0.95, "shuffle", draws=199, seed=2).at["INC", "high"]
    )


def test_a_large_summary_names_the_call(monkeypatch):
    monkeypatch.setattr("exactsar.results.reports.draws_report._QUICK_ROWS", 40)
    record = columbus().to_dict()
    assert record["lam_intervals"] == []
    assert any('lam_intervals(method="robust")' in note for note in record["notes"])
