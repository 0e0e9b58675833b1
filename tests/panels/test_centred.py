"""The centred score on every route, against dense algebra of the tests' own."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from designs import neighbours
from numpy.testing import assert_allclose
from panels.by_hand import ByHand, annihilator, dummies, panel

import exactsar as es
from exactsar.linalg import routes

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.IslandWarning")
FORMULA = "CRIME ~ INC + HOVAL"


def with_island(W):
    links = W.to_dense()
    links[0] = links[:, 0] = 0
    return es.Weights(links > 0, W.ids).normalize()


@pytest.fixture(params=["dense", "sparse"])
def route(request, monkeypatch):
    if request.param == "sparse":
        for name in ("DENSE_UNITS", "_DENSE_ROWS", "DENSE_FALLBACK_UNITS"):
            monkeypatch.setattr(routes, name, 0)
        monkeypatch.setattr(routes, "_DENSE_SHARE", 1)
    return request.param


def test_the_check_values_on_columbus():
    data, W = es.datasets.columbus()
    data["east"] = data["X"] > 38
    adjusted = es.fit(FORMULA, data, W, estimator="adjusted")
    found = [adjusted.lam, *adjusted.exact_interval(), adjusted.median_unbiased()]
    assert_allclose(found, [0.4449808665, 0.1895315491, 0.7071371618, 0.4534408525], atol=1e-8)
    absorbed = es.fit(FORMULA, data, W, absorb="east")
    found = [absorbed.lam, *absorbed.exact_interval()]
    assert_allclose(found, [0.4521961747, 0.2065452007, 0.7370245888], atol=1e-8)
    options = {"estimator": "adjusted"}, {"absorb": "east"}
    found = [es.fit(FORMULA, data, W, model="error", **option).lam for option in options]
    assert_allclose(found, [0.5700004501, 0.6357835925], atol=1e-8)


MAPS = {
    "map": lambda: es.datasets.columbus()[1],
    "island": lambda: with_island(es.datasets.columbus()[1]),
    "nearest": lambda: neighbours(52, 4),
}
EFFECTS = {
    "pooled": ({}, lambda d: np.empty((len(d), 0))),
    "units": ({"absorb": "unit"}, lambda d: dummies(d.unit)),
    "periods": ({"absorb": "year"}, lambda d: dummies(d.year)),
    "two-way": ({"absorb": ["unit", "year"]}, lambda d: dummies(d.unit, d.year)),
    "regions": ({"absorb": "region"}, lambda d: dummies(d.region)),
    "trends": (
        {"absorb": "unit", "absorb_columns": "C(unit):year + C(region):C(year)"},
        lambda d: np.hstack(
            [
                dummies(d.unit, d.region * 10_000 + d.year),
                dummies(d.unit) * (d[["year"]].to_numpy() - 2003),
            ]
        ),
    ),
}
CASES = [
    *(("map", absent, effects, "ml") for absent in (0, 12) for effects in EFFECTS),
    *((name, 0, "two-way", "ml") for name in ("island", "nearest")),
    ("nearest", 12, "units", "ml"),
    *(("map", absent, "two-way", "adjusted") for absent in (0, 12)),
    ("map", 0, "pooled", "adjusted"),
    ("nearest", 0, "pooled", "adjusted"),
]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize(("name", "absent", "effects", "estimator"), CASES)
def test_a_panel_agrees_with_dense_algebra(route, name, absent, effects, estimator, model):
    W, (options, columns) = MAPS[name](), EFFECTS[effects]
    data, stacked = panel(W, 5, absent)
    options = {"id": "unit", "time": "year", "model": model, "estimator": estimator, **options}
    result = es.fit(
        "y ~ x + z", data.sample(frac=1, random_state=0), W, missing="absent", **options
    )
    X = data.assign(Intercept=1.0)[result.params.index].to_numpy()
    hand = ByHand(data["y"].to_numpy(), X, columns(data), stacked, model, estimator == "adjusted")
    lam = hand.root(result.lam)
    *_, coefficients, e = hand.at(lam)
    assert_allclose([*result.params, result.lam], [*coefficients[-X.shape[1] :], lam], atol=1e-8)
    assert_allclose(result.residuals.sort_index(), e, atol=1e-7)
    assert_allclose(result.sigma2, e @ e / hand.n, rtol=1e-8)
    assert_allclose(result.covariance, hand.covariance(lam), rtol=2e-6, atol=1e-9)
    lam0 = lam - result.lam_se
    assert_allclose(result.exact_test(lam0, "greater").pvalue, hand.pvalue(lam, lam0), rtol=1e-6)
    slope = (result.profile_loglik(lam0 + 1e-5) - result.profile_loglik(lam0 - 1e-5)) / 2e-5
    assert_allclose(slope, hand.score(lam0), rtol=1e-5)
    assert_allclose(result.profile_loglik(result.lam), result.loglik, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("cov", ["sandwich", "sandwich-by-unit"])
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize(
    ("absent", "effects", "estimator"),
    [(0, "pooled", "ml"), (0, "units", "ml"), (12, "two-way", "ml"), (0, "units", "adjusted")],
)
def test_the_sandwiches_agree_with_dense_algebra(absent, effects, estimator, model, cov):
    W, (options, columns) = MAPS["map"](), EFFECTS[effects]
    data, stacked = panel(W, 6, absent)
    options = {"id": "unit", "time": "year", "model": model, "estimator": estimator, **options}
    result = es.fit("y ~ x + z", data, W, cov=cov, missing="absent", **options)
    X = data.assign(Intercept=1.0)[result.params.index].to_numpy()
    hand = ByHand(data["y"].to_numpy(), X, columns(data), stacked, model, estimator == "adjusted")
    moments = hand.moments(result.lam, by_unit=cov != "sandwich")
    assert_allclose(result.covariance, hand.covariance(result.lam, *moments), rtol=1e-7, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error", "durbin", "slx"])
@pytest.mark.parametrize("absorb", ["unit", "year", ["unit", "year"]])
def test_invariant_effects_give_the_projected_model(route, absorb, model):
    W = MAPS["map"]()
    data, stacked = panel(W, 4)
    centred = es.fit("y ~ x + z", data, W, id="unit", time="year", absorb=absorb, model=model)
    projected = es.fit(
        "y ~ x + z", data, stacked, absorb=absorb, elimination="invariant", model=model
    )
    for get in (es.FitResult.to_frame, es.FitResult.impacts, es.FitResult.predict):
        assert_allclose(get(centred), get(projected), rtol=1e-4, atol=1e-7)
    assert_allclose([centred.lam, centred.loglik], [projected.lam, projected.loglik], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("absent", [0, 12])
def test_several_matrices_solve_the_centred_equations(absent, model):
    first = MAPS["island"]()
    second = es.Weights(neighbours(49, 3).to_dense(), first.ids)
    (data, A), (_, B) = panel(first, 4, absent), panel(second, 4, absent)
    options = {"id": "unit", "time": "year", "absorb": ["unit", "year"], "model": model}
    result = es.fit("y ~ x + z", data, [first, second], missing="absent", **options)
    delta, D = np.eye(len(A)) - result.lam[0] * A - result.lam[1] * B, dummies(data.unit, data.year)
    T = np.eye(len(A)) if model == "lag" else delta
    Z, y, M = np.hstack([D, data[["x", "z"]]]), data["y"].to_numpy(), annihilator(T @ D)
    coefficients = np.linalg.lstsq(T @ Z, delta @ y, rcond=1e-11)[0]
    e, lagged = delta @ y - T @ Z @ coefficients, y if model == "lag" else y - Z @ coefficients
    for W in (A, B):
        centring = np.trace(M @ W @ np.linalg.inv(delta)) / np.trace(M)
        assert_allclose(e @ W @ lagged / (e @ e), centring, atol=1e-9)
    basis = scipy.linalg.orth(D)
    logdet = np.trace(M @ scipy.linalg.logm(delta)).real
    if model == "error":
        volume = np.linalg.slogdet(basis.T @ delta.T @ delta @ basis)[1] / 2
        logdet = np.linalg.slogdet(delta)[1] - volume
    squares = np.trace(M) / 2 * (1 + np.log(2 * np.pi * result.sigma2))
    assert_allclose(result.loglik, logdet - squares, rtol=1e-9)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_groups_keep_other_effects_beside_their_own(model):
    labels = np.repeat(np.arange(30), np.arange(30) % 6 + 2)
    W, rng = es.families.groups_from_labels(labels), np.random.default_rng(0)
    X, cohort = rng.normal(size=(W.n, 2)), rng.integers(0, 3, W.n)
    y = es.simulate(W, 0.3, X=X, beta=[3, 2], seed=1)
    result = es.fit_arrays(y, X, W, absorb=[labels, cohort], model=model, cov="sandwich")
    hand = ByHand(y, X, dummies(labels, cohort), W.to_dense(), model)
    lam = hand.root(result.lam)
    assert_allclose(result.lam, lam, atol=1e-9)
    assert_allclose(result.covariance, hand.covariance(lam, *hand.moments(lam)), atol=1e-9)
    assert_allclose(result.exact_test(0.1, "greater").pvalue, hand.pvalue(lam, 0.1), rtol=1e-8)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_estimate_may_pass_the_end_whose_eigenvector_is_absorbed(route, model, monkeypatch):
    monkeypatch.setattr(routes, "DENSE_FALLBACK_UNITS", 100)
    W = es.families.lattice(6, 6)
    y, ones = np.add.outer(np.arange(6.0), np.arange(6.0)).ravel(), np.ones((36, 1))
    y += np.random.default_rng(0).normal(size=36) / 1.6
    result = es.fit_arrays(y, ones, W, estimator="adjusted", model=model)
    hand = ByHand(y, ones, ones[:, :0], W.to_dense(), model, adjusted=True)
    assert result.lam > 1 and hand.score(result.lam) == pytest.approx(0, abs=1e-6)
    assert result.exact_interval().high == 1


def test_known_variances_meet_their_check_value():
    data, W = es.datasets.columbus()
    data["v"] = 1 / np.count_nonzero(W.to_dense(), axis=1)
    result = es.fit(FORMULA, data, W, variances="v")
    found = [result.lam, *result.exact_interval()]
    assert_allclose(found, [0.4162553563, 0.1964300313, 0.7115401079], atol=1e-8)
    X, S = np.c_[np.ones(49), data[["INC", "HOVAL"]]], np.eye(49) - result.lam * W.to_dense()
    assert_allclose(result.predict(), np.linalg.solve(S, X @ result.params))
    e, variances = S @ data["CRIME"] - X @ result.params, result.sigma2 * data["v"]
    assert_allclose(result.residuals, e, atol=1e-10)
    loglik = np.linalg.slogdet(S)[1] - np.sum(np.log(2 * np.pi * variances) + e**2 / variances) / 2
    assert_allclose(result.loglik, loglik)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["unit", "row"])
def test_known_variances_in_a_panel_are_a_change_of_scale(route, by):
    W = MAPS["map"]()
    data, stacked = panel(W, 4)
    s = np.sqrt(1.0 + (data["unit"] if by == "unit" else data.index).to_numpy() % 4)
    options = {"id": "unit", "time": "year", "absorb": ["unit", "year"], "variances": s**2}
    result = es.fit("y ~ x", data, W, **options)
    X, D = (part / s[:, None] for part in (data[["x"]].to_numpy(), dummies(data.unit, data.year)))
    hand = ByHand(data["y"].to_numpy() / s, X, D, stacked * s / s[:, None])
    assert_allclose(result.lam, hand.root(result.lam), atol=1e-8)
    assert_allclose(result.exact_test(0.3, "greater").pvalue, hand.pvalue(result.lam, 0.3), 1e-6)


def test_rounding_beside_a_pole_without_a_share_makes_no_peak():
    # Nearest neighbours fall into closed circles, on which the unit effects take all of ω = 1.
    rng = np.random.default_rng(89)
    W = es.coordinates.nearest_neighbours(rng.random((30, 2)), 3, ids=range(30))
    periods = []
    for t in range(2):
        x = rng.normal(size=30)
        y = es.simulate(W, 0.3, X=x[:, None], beta=[1], seed=rng)
        periods.append(pd.DataFrame({"u": range(30), "t": t, "x": x, "y": y}))
    data = pd.concat(periods, ignore_index=True).drop([3, 40])
    result = es.fit("y ~ x", data, W, id="u", time="t", absorb=["u", "t"], missing="absent")
    links = W.to_dense() > 0
    blocks = [links[np.ix_(rows.u, rows.u)] for _, rows in data.groupby("t")]
    stacked = scipy.linalg.block_diag(*(part / part.sum(axis=1, keepdims=True) for part in blocks))
    hand = ByHand(data.y.to_numpy(), data[["x"]].to_numpy(), dummies(data.u, data.t), stacked)
    assert result.lam == pytest.approx(hand.root(result.lam), abs=1e-9)
    assert result.lam in result.exact_interval()


@pytest.mark.slow
def test_many_effects_that_cross_the_units_and_periods_of_a_balanced_panel():
    data, stacked = panel(MAPS["map"](), 13)
    data["g"] = np.random.default_rng(0).integers(60, size=len(data))
    result = es.fit("y ~ x", data, MAPS["map"](), id="unit", time="year", absorb="g")
    hand = ByHand(data["y"].to_numpy(), data[["x"]].to_numpy(), dummies(data["g"]), stacked)
    assert abs(hand.score(result.lam)) < 1e-6
