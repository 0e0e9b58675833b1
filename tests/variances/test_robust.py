"""The robust estimator and the sign-flip test, against their definitions in plain dense algebra."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import exactsar as es
from exactsar.cli import main

FORMULA = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def columbus():
    return es.datasets.columbus()


@pytest.fixture(scope="module")
def robust(columbus):
    return es.fit(FORMULA, *columbus, estimator="robust")


def by_hand(y, Z, W, lam, model):
    """D, M and t."""
    S = np.eye(len(y)) - lam * W
    Z = S @ Z if model == "error" else Z
    Q = scipy.linalg.orth(Z) if Z.size else Z
    G, M = W @ np.linalg.inv(S), np.eye(len(y)) - Q @ Q.T
    if model == "lag":
        d = np.diag(M @ G) / np.where(M.diagonal() > 1e-9, M.diagonal(), np.inf)
        return M @ G - M @ np.diag(d), M, S @ y
    A = M @ (G + G.T) @ M / 2
    return A - M @ np.diag(np.linalg.lstsq(M * M, A.diagonal(), rcond=1e-10)[0]) @ M, M, S @ y


def statistic(D, M, t):
    e = M @ t
    v = e**2 / np.where(M.diagonal() > 1e-9, M.diagonal(), np.inf)
    return t @ D @ t / np.sqrt(2 * v @ ((D + D.T) / 2) ** 2 @ v + (D @ (t - e)) ** 2 @ v)


def test_columbus_has_its_check_values(robust, columbus):
    interval = robust.robust_interval()
    assert robust.lam == pytest.approx(0.4789528005, abs=1e-9)
    assert tuple(interval) == pytest.approx((0.248, 0.733), abs=3 * interval.standard_error)
    assert interval.method == "sign-flip" and "exact" not in interval.note
    assert interval == es.fit(FORMULA, *columbus).robust_interval()


def designs():
    """Arguments of `fit_arrays`, and the same as one regression in dense arrays."""
    rng, W = np.random.default_rng(5), es.datasets.eire()[1]
    for periods in (2, 3):
        unit, time = np.tile(np.arange(26), periods), np.repeat(np.arange(periods), 26)
        big, X = np.kron(np.eye(periods), W.to_dense()), rng.normal(size=(26 * periods, 1))
        Z = np.hstack([X, np.eye(26)[unit], np.eye(periods)[time]])
        yield X, W, {"time": time, "absorb": [unit, time]}, Z, big
    X = np.column_stack([np.ones(26), rng.normal(size=26), np.arange(26) == 3])
    yield X, W, {}, X, W.to_dense()
    regions = np.arange(26) % 4
    yield X[:, 1:2], W, {"absorb": regions}, np.c_[X[:, 1], np.eye(4)[regions]], W.to_dense()
    yield X[:, :2], W, {"variances": rng.uniform(1, 4, 26)}, X[:, :2], W.to_dense()
    for W in (es.families.groups([3, 8], 4), es.families.lattice(21, 20)):
        X = np.column_stack([np.ones(W.n), rng.normal(size=W.n)])
        yield X, W, {}, X, W.to_dense()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("X, W, options, Z, dense", list(designs()))
def test_the_estimate_and_statistic_follow_the_definition(X, W, options, Z, dense, model):
    rng = np.random.default_rng(2)
    y = np.linalg.solve(np.eye(len(X)) - 0.3 * dense, X.sum(axis=1) + rng.normal(size=len(X)))
    result = es.fit_arrays(y, X, W, model=model, estimator="robust", **options)
    s = np.sqrt(options.get("variances", np.ones(len(y))))
    scaled = y / s, Z / s[:, None], dense * s / s[:, None]
    before, after = (statistic(*by_hand(*scaled, result.lam + h, model)) for h in (-1e-7, 1e-7))
    assert before > 0 > after
    found = result.robust_test(0.1, draws=19)
    assert found.statistic == pytest.approx(statistic(*by_hand(*scaled, 0.1, model)), abs=1e-8)
    assert not found.exact


@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("k", [0, 2])
def test_the_pvalue_is_that_of_all_the_signs(model, k):
    rng, W = np.random.default_rng(3), es.families.lattice(3, 3)
    y, X = rng.normal(size=9) * np.arange(1, 10), rng.normal(size=(9, k))
    D, M, t = by_hand(y, X, W.to_dense(), -0.3, model)
    e, signs = M @ t, np.array(list(itertools.product([-1, 1], repeat=9)))
    drawn = [statistic(D, M, t - e + s * e / np.sqrt(M.diagonal())) for s in signs]
    expected = np.mean(drawn >= statistic(D, M, t) - 1e-9)
    found = es.fit_arrays(y, X, W, model=model).robust_test(-0.3, "greater", draws=39999)
    assert found.pvalue == pytest.approx(expected, abs=3.5 * found.standard_error)
    assert found.exact == (k == 0)


@pytest.mark.parametrize("level", [0.02, 0.9, 0.99])
def test_the_interval_inverts_the_test(robust, level):
    interval = robust.robust_interval(level, seed=4)
    for end, outward in zip(interval, (-1e-4, 1e-4), strict=True):
        inner, outer = (robust.robust_test(end + h, seed=4).pvalue for h in (-outward, outward))
        assert inner > 1 - level + 1e-12 >= outer


def test_the_simulation_error_is_the_spread_over_seeds(robust):
    found = [robust.robust_interval(seed=seed, draws=399) for seed in range(30)]
    spread = np.std([tuple(interval) for interval in found], axis=0).max()
    assert 0.6 < np.mean([interval.standard_error for interval in found]) / spread < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
def test_standard_errors_match_the_spread_under_unequal_variances(model):
    rng, W = np.random.default_rng(8), es.families.groups([3, 9], 6)
    X, S = np.c_[np.ones(W.n), rng.normal(size=W.n)], np.eye(W.n) - 0.3 * W.to_dense()
    scales, rows = np.sqrt(0.1 + X[:, 1] ** 2 / 2), []
    for errors in scales * rng.normal(size=(200, W.n)):
        mean = X @ [0, 1] if model == "lag" else S @ X @ [0, 1]
        y = np.linalg.solve(S, mean + errors)
        fit = es.fit_arrays(y, X, W, model=model, estimator="robust")
        total = fit.impacts().iloc[0]
        rows.append(
            [
                [fit.params.iloc[1], fit.lam, total.total],
                [fit.std_errors.iloc[1], fit.lam_se, total.total_se],
            ]
        )
    values, errors = np.transpose(rows, (1, 0, 2))
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(values.std(axis=0), rel=0.15)


@pytest.mark.parametrize(
    "call",
    [
        es.FitResult.exact_interval,
        es.FitResult.exact_test,
        es.FitResult.median_unbiased,
        es.FitResult.lr_test,
        lambda result: result.intervals(method="calibrated"),
        lambda result: result.impact_intervals(method="draws"),
        es.bootstrap,
        lambda result: result.exact_test(digits=20),
    ],
)
def test_results_that_need_equal_variances_are_refused(robust, call):
    with pytest.raises(es.InputError, match='estimator="robust"'):
        call(robust)


def test_what_is_not_covered_is_refused(columbus, robust):
    for options, text in [({"cov": "sandwich"}, "Leave out cov="), ({"model": "sarar"}, "2 λs")]:
        with pytest.raises(es.InputError, match=text):
            es.fit(FORMULA, *columbus, estimator="robust", **options)
    with pytest.raises(es.InputError, match="draws=7999"):
        robust.robust_interval(0.999)
    rng, W = np.random.default_rng(0), es.families.groups([3, 5], 700)
    large = es.fit_arrays(rng.normal(size=W.n), None, W)
    assert large.robust_interval(0.5, draws=19).method == "draws"
    W, groups = es.families.groups([3, 9]), np.repeat([0, 1], [3, 9])
    with pytest.raises(es.NotIdentifiedError, match="cannot tell"):
        es.fit_arrays(rng.normal(size=12), None, W, absorb=groups, estimator="robust")


def test_bounds_stop_the_estimate_but_not_the_interval(columbus, robust):
    with pytest.warns(es.BoundaryWarning):
        bounded = es.fit(FORMULA, *columbus, estimator="robust", bounds=(0, 0.45))
    assert bounded.lam == 0.45 and bounded.on_bound
    assert bounded.robust_interval() == robust.robust_interval()


def test_an_outcome_far_from_zero_gets_a_warning(columbus):
    data, W = columbus
    with pytest.warns(es.BiasWarning, match="origin"):
        es.fit(FORMULA, data.assign(CRIME=data.CRIME + 1000), W, estimator="robust")


def test_the_summary_and_pickles_keep_it_robust(robust):
    again = pickle.loads(pickle.dumps(robust))
    pd.testing.assert_frame_equal(again.covariance, robust.covariance)
    assert pickle.loads(pickle.dumps(robust.robust_test())) == again.robust_test()
    text = again.summary(0.999)
    assert "Sign-flip" in text and "\nExact" not in text and "alibrated" not in text


def test_the_command_line_gives_the_interval(robust, capsys):
    files = es.datasets.columbus_shapefile().with_suffix
    inputs = [str(files(".csv")), "--weights", str(files(".gal")), "--formula", FORMULA]
    main(
        ["fit", *inputs, "--estimator", "robust", "--json", "--robust-test=0.3", "--robust-seed=2"]
    )
    record = json.loads(capsys.readouterr().out)
    assert record["robust_test"]["pvalue"] == robust.robust_test(0.3, seed=2).pvalue
    assert record["exact"] is None and record["robust"]["low"] == robust.robust_interval().low
