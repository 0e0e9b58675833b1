"""Rows that exist and were not observed, against plain dense algebra on the true values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from panels.by_hand import ByHand, annihilator, dummies, panel
from scipy.optimize import fsolve
from scipy.stats import multivariate_normal

import exactsar as es
from exactsar.linalg import routes
from exactsar.linalg.routes import Route
from exactsar.linalg.sparse.factor import Pencil
from exactsar.results import samples
from exactsar.results.fitted import Fitted
from exactsar.results.options import Options
from exactsar.results.result import FitResult, fitted_of

DATA, COLUMBUS = es.datasets.columbus()
FORMULA = "CRIME ~ INC + HOVAL"
LACKING = DATA["id"].isin([5, 20, 34]).to_numpy()


@pytest.fixture(autouse=True)
def stand_ins_as_given(monkeypatch):
    """The fit would replace them by its own, which would hide any result that depends on them."""
    monkeypatch.setattr(samples, "_with_plain_stand_ins", lambda values, unobserved: values)


def hiding(whole, mask, seed=0, **options):
    """The same fit, with noise in place of the masked rows' y and X."""
    fit, rng = fitted_of(whole), np.random.default_rng(seed)
    y, X = fit.design.y.copy(), fit.design.X.copy()
    y[mask] = rng.normal(size=mask.sum()) * 10
    varies = np.ptp(X, axis=0) > 0
    X[np.ix_(mask, varies)] = rng.normal(size=(mask.sum(), varies.sum())) * 10
    design = replace(fit.design, y=y, X=X, unobserved=mask)
    return FitResult(Fitted(design, Options(**options) if options else fit.options))


def gap_columns(mask, *matrices):
    return np.hstack([A[:, mask] for A in (np.eye(len(mask)), *matrices)])


def by_hand(whole, mask, W, effects=None, adjusted=False):
    fit = fitted_of(whole)
    D = gap_columns(mask, *[W] * fit.model.lags_data)
    D = D if effects is None else np.hstack([D, effects])
    X, scales = fit.sample.X, fit.scales[:, None]
    X = X[:, np.linalg.norm(annihilator(D / scales) @ X, axis=0) > 1e-9]
    kind = "lag" if fit.model.lags_outcome else "error"
    return ByHand(fit.sample.y, X, D / scales, W * scales.T / scales, kind, adjusted)


def assert_matches(result, hand, tolerance=1e-8):
    lam = hand.root(result.lam)
    assert result.lam == pytest.approx(lam, abs=tolerance)
    k = hand.X.shape[1]
    np.testing.assert_allclose(result.params, hand.at(lam)[3][-k:], rtol=100 * tolerance)
    np.testing.assert_allclose(
        np.diag(result.covariance), np.diag(hand.covariance(lam)), rtol=1e3 * tolerance
    )
    null = lam - result.lam_se
    assert result.exact_test(null, "greater").pvalue == pytest.approx(
        hand.pvalue(lam, null), rel=100 * tolerance
    )


def test_columbus_check_value():
    result = hiding(es.fit(FORMULA, DATA, COLUMBUS), LACKING)
    assert result.lam == pytest.approx(0.5063254734, abs=1e-10)
    assert list(result.exact_interval()) == pytest.approx([0.2624836, 0.8496021], abs=1e-7)
    assert "leaves 43 of the 49 dimensions" in result.summary(method="wald").replace("\n", " ")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "durbin", "error", "durbin-error"])
@pytest.mark.parametrize("given", ["nothing", "absorb", "variances", "adjusted"])
def test_one_lam_matches_dense_algebra(model, given):
    data = DATA.assign(east=DATA["X"] > 40)
    options = {
        "absorb": {"absorb": "east"},
        "variances": {"variances": "HOVAL"},
        "adjusted": {"estimator": "adjusted"},
    }.get(given, {})
    whole = es.fit(FORMULA, data, COLUMBUS, model=model, **options)
    effects = dummies(data["east"]) if given == "absorb" else None
    hand = by_hand(whole, LACKING, COLUMBUS.to_dense(), effects, given == "adjusted")
    result = hiding(whole, LACKING)
    if given != "adjusted":
        assert_matches(result, hand)
    assert result.lam == pytest.approx(hand.root(result.lam), abs=1e-8)


def test_the_error_model_has_the_likelihood_of_the_observed_rows():
    whole = es.fit(FORMULA, DATA, COLUMBUS, model="error")
    result, design, seen = hiding(whole, LACKING), fitted_of(whole).design, ~LACKING
    spread = np.linalg.inv(np.eye(49) - result.lam * COLUMBUS.to_dense())[seen]
    law = multivariate_normal(design.X[seen] @ result.params, result.sigma2 * spread @ spread.T)
    assert result.loglik == pytest.approx(law.logpdf(design.y[seen]), abs=1e-9)


NEAREST = es.coordinates.nearest_neighbours(DATA[["X", "Y"]].to_numpy(), 4, ids=DATA["id"])
MODELS = {
    **{name: {"model": name} for name in ["lag", "error", "slx", "ols", "sarar", "general"]},
    "two lags": {"weights": [COLUMBUS, NEAREST]},
    "two errors": {"weights": [COLUMBUS, NEAREST], "model": "durbin-error"},
    "error weights": {"model": "sarar", "error_weights": NEAREST},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("cov", ["normal", "sandwich"])
def test_no_estimate_depends_on_the_stand_ins(name, cov):
    whole = es.fit(FORMULA, DATA, **{"weights": COLUMBUS, "cov": cov, **MODELS[name]})
    first, second = (hiding(whole, LACKING, seed) for seed in (1, 2))
    assert first.loglik == pytest.approx(second.loglik, abs=1e-8)
    np.testing.assert_allclose(first.to_frame(), second.to_frame(), rtol=1e-7)
    np.testing.assert_allclose(first.impacts(), second.impacts(), rtol=1e-7)


def sarar_scores(theta, y, X, C, W, M):
    """For (β, λ, ρ, σ²), with each score less its mean."""
    *beta, lam, rho, sigma2 = theta
    S, R = np.eye(len(y)) - lam * W, np.eye(len(y)) - rho * M
    P = annihilator(R @ C)
    e = P @ R @ (S @ y - X @ beta)
    G, H = R @ W @ np.linalg.inv(R @ S), M @ np.linalg.inv(R)
    of_lams = e @ R @ W @ y / sigma2 - np.trace(P @ G), e @ H @ e / sigma2 - np.trace(P @ H)
    return np.r_[e @ R @ X / sigma2, of_lams, (e @ e / sigma2 - np.trace(P)) / (2 * sigma2)]


@pytest.mark.parametrize("errors", [None, NEAREST])
def test_sarar_solves_its_centred_scores(errors):
    whole = es.fit(FORMULA, DATA, COLUMBUS, model="sarar", error_weights=errors)
    result, design, W = hiding(whole, LACKING), fitted_of(whole).design, COLUMBUS.to_dense()
    M = W if errors is None else fitted_of(whole).weights[1].to_dense()
    given, found = (design.X, gap_columns(LACKING, W), W, M), fitted_of(result).values
    root = fsolve(sarar_scores, found * 1.01, (design.y, *given), xtol=1e-12)
    np.testing.assert_allclose(found, root, rtol=1e-7)
    # At ρ = 0 its likelihood is the lag model's.
    lag = hiding(whole, LACKING, model="lag") if errors is None else None
    if lag:
        assert result.profile_loglik([lag.lam, 0]) == pytest.approx(lag.loglik, abs=1e-8)


@pytest.mark.slow
def test_sarars_information_has_the_expected_slopes_in_the_errors_parameter():
    whole = es.fit(FORMULA, DATA, COLUMBUS, model="sarar", error_weights=NEAREST)
    fit, X = fitted_of(hiding(whole, LACKING)), fitted_of(whole).design.X
    (W, M), (*beta, lam, rho, sigma2) = (A.to_dense() for A in fit.weights), fit.values
    # These errors have the normal law's means and covariances, which is all that a slope reads.
    errors = np.sqrt(49 * sigma2) * np.hstack([np.eye(49), -np.eye(49)])
    u = np.linalg.solve(np.eye(49) - rho * M, errors)
    outcomes = np.linalg.solve(np.eye(49) - lam * W, (X @ beta)[:, None] + u).T
    C, step = gap_columns(LACKING, W), 1e-5 * np.eye(6)[4]
    below, above = (
        np.mean([sarar_scores(theta, y, X, C, W, M) for y in outcomes], axis=0)
        for theta in (fit.values - step, fit.values + step)
    )
    slopes = np.linalg.inv(fit.estimate.information.H_inverse)[3:, 4]
    np.testing.assert_allclose(slopes, (below - above)[3:] / 2e-5, rtol=1e-6)


def grouped(sizes, seed=0):
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    W = es.families.groups_from_labels(labels)
    data = pd.DataFrame({"x": rng.normal(size=W.n), "group": labels, "odd": np.arange(W.n) % 2})
    return data.assign(y=es.simulate(W, 0.4, X=data[["x"]], beta=[2.0], seed=rng)), W


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("absorb", [None, "group", "odd"])
def test_groups_match_dense_algebra(model, absorb):
    data, W = grouped([2, 2, 3, 3, 3, 4, 4, 5, 5, 8, 8, 12] * 2)
    mask = np.isin(np.arange(W.n), [0, 2, 3, 4, 5, 13, 21, 22, 50, 100])
    whole = es.fit("y ~ x", data, W, model=model, absorb=absorb)
    result, effects = hiding(whole, mask), absorb and dummies(data[absorb])
    assert fitted_of(result).sample.space.route is Route.STRUCTURED
    assert_matches(result, by_hand(whole, mask, W.to_dense(), effects))


@pytest.mark.parametrize(
    ("model", "absorb", "periods"),
    [
        ("lag", None, 3),
        ("lag", "unit", 3),
        ("error", ["unit", "year"], 3),
        pytest.param("lag", ["unit", "year"], 13, marks=pytest.mark.slow),
        pytest.param("error", "unit", 13, marks=pytest.mark.slow),
    ],
)
def test_panels_match_dense_algebra(model, absorb, periods):
    data, W = panel(COLUMBUS, periods + (absorb is not None))
    mask = np.random.default_rng(1).random(len(data)) < 0.06
    # A unit that is never seen, and one that is seen once.
    mask[7::49], mask[8 + 49 :: 49] = True, True
    whole = es.fit("y ~ x + z", data, COLUMBUS, model=model, id="unit", time="year", absorb=absorb)
    effects = absorb and dummies(*(data[name] for name in np.ravel(absorb)))
    result = hiding(whole, mask)
    assert fitted_of(result).sample.space.route is (Route.DENSE if periods == 3 else Route.SPARSE)
    assert_matches(result, by_hand(whole, mask, W, effects), 1e-8 if periods == 3 else 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "share"), [("lag", 0.08), ("error", 0.15)])
def test_the_sparse_route_matches_dense_algebra(model, share):
    W, rng = es.families.lattice(25, 25), np.random.default_rng(2)
    data = pd.DataFrame({"x": rng.normal(size=W.n)})
    data["y"] = es.simulate(W, 0.5, X=data, beta=[1.0], seed=rng)
    whole, mask = es.fit("y ~ x", data, W, model=model), rng.random(W.n) < share
    result = hiding(whole, mask)
    assert fitted_of(result).sample.space.route is Route.SPARSE
    assert_matches(result, by_hand(whole, mask, W.to_dense()), 1e-7)


def test_elimination_removes_the_effects_lags_and_centres_on_the_gaps():
    data, W = panel(COLUMBUS, 3)
    mask, options = np.arange(len(data)) % 20 == 3, {"id": "unit", "time": "year", "absorb": "year"}
    whole = es.fit("y ~ x", data, COLUMBUS, elimination="invariant", **options)
    assert_matches(hiding(whole, mask), by_hand(whole, mask, W, dummies(data["year"])))


@pytest.mark.parametrize("count", [30, 40])
def test_too_many_gaps_are_refused(count):
    mask = np.isin(np.arange(49), np.random.default_rng(0).permutation(49)[:count])
    with pytest.raises(es.InputError, match=f'The {count} unobserved rows leave.*missing="absent"'):
        hiding(es.fit(FORMULA, DATA, COLUMBUS), mask)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("absorb", [None, "unit", ["unit", "year"]])
def test_one_periods_algebra_gives_what_the_dense_route_does(model, absorb, monkeypatch):
    data, cells = panel(COLUMBUS, 4)[0], {"id": "unit", "time": "year", "absorb": absorb}
    mask = np.random.default_rng(1).random(len(data)) < 0.15
    dense = hiding(es.fit("y ~ x", data, COLUMBUS, model=model, **cells), mask)
    monkeypatch.setattr(routes, "_DENSE_ROWS", 0)
    # Pooled panels then take their gaps as sparse columns of all the periods.
    monkeypatch.setattr(routes, "_PANEL_GAPS", 0)
    sparse = hiding(es.fit("y ~ x", data, COLUMBUS, model=model, **cells), mask)
    assert fitted_of(sparse).sample.space.route is Route.SPARSE
    np.testing.assert_allclose(sparse.to_frame().iloc[:, :2], dense.to_frame().iloc[:, :2], 1e-6)
    assert sparse.loglik == pytest.approx(dense.loglik, abs=1e-7)


def test_many_right_hand_sides_are_solved_as_each_is_alone():
    W = sp.csr_array(es.families.lattice(12, 13, None).to_sparse())
    pencil, right = Pencil([sp.eye_array(156), W]), np.random.default_rng(0).normal(size=(156, 100))
    # The second factor keeps the first one's pattern, though all its links were zero.
    for share in (0.0, -0.2):
        solved = pencil.factor([1.0, share]).solve(right)
        np.testing.assert_allclose(solved + share * (W @ solved), right, atol=1e-13)
