"""One set of factorisations serves every λ₀, and a far tail is bounded from one more."""

import math

import numpy as np
import pandas as pd
import pytest
from designs import neighbours, on_dense_route, regressors
from numpy.testing import assert_allclose

import exactsar as es
from exactsar import families
from exactsar.inference.pivots.sparse import SparsePivot
from exactsar.linalg import routes
from exactsar.linalg.sparse import factor
from exactsar.results.result import fitted_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")]


@pytest.fixture
def factorisations(monkeypatch):
    real, calls = factor.Pencil.factor, []
    monkeypatch.setattr(factor.Pencil, "factor", lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


@pytest.fixture
def shared_only(monkeypatch):
    monkeypatch.setattr(SparsePivot, "_evaluate", lambda *_, **__: pytest.fail("It fell back."))


def fitted(W, lam, beta=(5, 1, -1), *, dense=False, model="lag", **options):
    X = regressors(W.n, len(beta))
    y = es.simulate(W, lam, X=X, beta=beta, model="error" if model == "error" else "lag", seed=3)
    return es.fit_arrays(y, X, on_dense_route(W) if dense else W, model=model, **options)


def assert_agree(shared, reference):
    found = [[*r.exact_interval(), r.median_unbiased()] for r in (shared, reference)]
    assert_allclose(*found, rtol=0, atol=1e-6 * shared.lam_se)
    lam0 = shared.lam - shared.lam_se
    logs = [r.exact_test(lam0).log_pvalue for r in (shared, reference)]
    assert_allclose(*logs, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "error"},
        {"model": "durbin", "estimator": "adjusted"},
        {"absorb": np.arange(610) % 4, "beta": (0, 1, -1)},
        {"variances": np.linspace(1, 2, 610)},
    ],
    ids=["lag", "error", "adjusted durbin", "effects", "variances"],
)
def test_it_agrees_with_the_dense_route(options, shared_only):
    W = neighbours(610, 4, mutual=True)
    assert_agree(fitted(W, 0.4, **options), fitted(W, 0.4, dense=True, **options))


@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize("model", ["lag", "error"])
def test_a_balanced_panel_agrees_with_factorising_for_each_value(model, is_sampled, monkeypatch):
    monkeypatch.setattr(routes, "projects_regressors", lambda *_: not is_sampled)
    W, periods, rng = neighbours(420, 4, mutual=True), 16, np.random.default_rng(0)
    x = rng.normal(size=(periods, W.n))
    y = [es.simulate(W, 0.4, X=row[:, None], beta=[1], seed=t + 1) + t for t, row in enumerate(x)]
    period, unit = np.indices(x.shape).reshape(2, -1)
    data = pd.DataFrame(
        {"y": np.ravel(y), "x": x.ravel(), "t": period, "id": np.array(W.ids)[unit]}
    )
    shared, reference = (
        es.fit("y ~ x", data, W, id="id", time="t", absorb=["id", "t"], model=model) for _ in "ab"
    )
    fitted_of(reference).exact.pivots.surrogate = None
    assert_agree(shared, reference)
    assert fitted_of(shared).exact.pivots.surrogate.outcome(shared.lam, lambda _: 1e-6)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_interval_and_the_curve_take_a_few_factorisations(model, factorisations, shared_only):
    result = fitted(families.lattice(70, 70), 0.5, model=model)
    factorisations.clear()
    result.exact_interval(), result.median_unbiased()
    curve = fitted_of(result).exact.curve
    _, centre, spread, _ = curve.layout
    scores = [curve.score(centre + j * spread) for j in (-5, 5)]
    assert scores[0] < -4 and scores[1] > 4
    assert len(factorisations) <= 6


def test_a_mean_that_cancels_falls_back_and_keeps_its_digits():
    W = neighbours(650, 4, mutual=True)
    sparse, dense = (fitted(W, 0.93, (5000,), dense=dense) for dense in (False, True))
    lam0 = sparse.lam - sparse.lam_se
    assert_allclose(*(r.exact_test(lam0).log_pvalue for r in (sparse, dense)), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "lam", "slope"), [("lag", 0.5, 1), ("lag", -0.5, 10), ("error", 0.7, 1)]
)
def test_the_bound_is_above_the_pvalue_and_not_far_above(model, lam, slope):
    W = neighbours(450, 4, mutual=True)
    sparse, dense = (fitted(W, lam, (5, slope), model=model, dense=d) for d in (False, True))
    exact = fitted_of(sparse).exact
    for lam0 in (0.0, sparse.lam - 4 * sparse.lam_se):
        log_p = dense.exact_test(lam0).log_pvalue
        assert not exact.is_below(lam0, math.exp(log_p))
        assert exact.is_below(lam0, math.exp(log_p / 3))


def test_the_summary_bounds_a_far_tail_and_the_json_keeps_it(factorisations):
    result = fitted(families.lattice(30, 30), 0.5)
    result.exact_interval(), result.median_unbiased(), result.summary()
    factorisations.clear()
    text = result.summary()
    assert "Against λ > 0, p < 1e-16." in text and len(factorisations) <= 2
    assert 0 < result.to_dict()["exact"]["pvalue"] == result.exact_test().pvalue < 1e-30


def test_a_test_that_fails_leaves_the_interval_in_the_summary(monkeypatch):
    def fail(*_):
        raise es.PrecisionError("Too far.")

    monkeypatch.setattr("exactsar.inference.exact.ExactInference.test", fail)
    data, W = es.datasets.columbus()
    result = es.fit("CRIME ~ INC + HOVAL", data, W)
    assert "(0.1861414, 0.7080270)" in result.summary() and "Too far." in result.summary()
    record = result.to_dict()["exact"]
    assert record["pvalue"] is None and record["low"] == result.exact_interval().low


def test_sparse_effects_agree_with_the_dense_route():
    W, options = neighbours(610, 4, mutual=True), {"absorb": np.arange(610) % 60}
    sparse, dense = (fitted(W, 0.2, (0, 8), dense=dense, **options) for dense in (False, True))
    lam0 = sparse.lam - sparse.lam_se
    outcome = fitted_of(sparse).exact.pivots.surrogate.outcome(lam0, lambda _: 1e-6)
    assert outcome.log_greater == pytest.approx(
        dense.exact_test(lam0, "greater").log_pvalue, abs=1e-6
    )


@pytest.mark.parametrize("seed", [80, 112, 232])
def test_a_term_that_is_small_by_chance_does_not_cost_the_stated_accuracy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    points, X = rng.random((410, 2)), np.column_stack([np.ones(410), rng.normal(size=(410, 2))])
    y = es.simulate(
        es.coordinates.nearest_neighbours(points, 4), 0, X=X, beta=[1] * 3, model="error", seed=rng
    )

    def fit():
        return es.fit_arrays(y, X, es.coordinates.nearest_neighbours(points, 4), model="error")

    found = tuple(fit().exact_interval())
    monkeypatch.setattr(routes, "DENSE_UNITS", 1000)
    dense = fit()
    assert_allclose(found, tuple(dense.exact_interval()), rtol=0, atol=1e-6 * dense.lam_se)
