"""Each draw solves its own equation, by dense algebra from the definition."""

import numpy as np
import pandas as pd
import pytest
from dense_draws import DenseDraws
from designs import neighbours

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.inference.draws import changes, effects, smooth
from exactsar.linalg import routes
from exactsar.results.result import fitted_of

METHODS, COUNT = ["draws", "shuffle", "robust"], 6


def case(units=60, periods=1, *, mutual=True, second=False, gaps=0, **options):
    rng, n = np.random.default_rng(3), units * periods
    W = neighbours(units, 4, mutual=mutual)
    data = pd.DataFrame({"unit": np.tile(np.arange(units), periods)})
    data = data.assign(period=np.arange(n) // units, v=rng.uniform(0.5, 2, n))
    data = data.assign(a=rng.normal(size=n), b=rng.normal(size=n), region=data.unit % 5)
    shocks = (data.a - data.b + rng.normal(size=n)).to_numpy().reshape(periods, units)
    data["y"] = np.linalg.solve(np.eye(units) - 0.4 * W.to_dense(), shocks.T).T.ravel()
    data.loc[rng.choice(n, gaps, replace=False), "y"] = np.nan
    options |= {"id": "unit", "time": "period"} if periods > 1 else {}
    options |= {"missing": "unobserved"} if gaps else {}
    weights = [W, neighbours(units, 3, seed=1)] if second else W
    with quietly():
        return es.fit("y ~ a + b", data.assign(pair=data.unit // 2), weights, **options)


def worst_errors(result, method, share=None):
    """How far a draw's θ misses its root, and its β the definition, in standard errors."""
    fit, frame = fitted_of(result), result.confidence_draws(method, draws=COUNT)
    dense, misses, slips = DenseDraws(result, method, COUNT, share), [], []
    for draw, row in enumerate(frame.to_numpy()):
        beta, theta = row[: fit.k], row[fit.k :]
        slips.append(np.abs(dense.changed(theta, draw)[1] - beta) / fit.errors[: fit.k])
        if fit.order:
            gap, steps = dense.gap(theta, draw), 1e-3 * np.eye(fit.order)
            slopes = np.array([dense.gap(theta + h, draw) - gap for h in steps]).T / 1e-3
            misses.append(np.abs(np.linalg.solve(slopes, gap)) / fit.lams_of(fit.errors))
    assert frame.attrs["no_root"] == 0
    return np.max(misses, initial=0), np.max(slips)


CASES = {
    "lag": {},
    "least squares": {"model": "ols"},
    "Durbin": {"model": "durbin"},
    "error": {"model": "error"},
    "Durbin error": {"model": "durbin-error"},
    "SARAR": {"model": "sarar"},
    "two lags": {"second": True},
    "two filters of the errors": {"second": True, "model": "error"},
    "directed": {"mutual": False},
    "directed, by sweeps": {"units": 90, "mutual": False, "model": "sarar"},
    "two lags, by sweeps": {"units": 90, "second": True},
    "variances": {"variances": "v"},
    "effects": {"absorb": "region"},
    "effects that the filter moves": {"absorb": "region", "model": "error"},
    "period effects": {"units": 30, "periods": 3, "absorb": "period", "model": "sarar"},
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_a_draw_is_the_root_of_its_definition(name, method):
    miss, slip = worst_errors(case(**CASES[name]), method)
    assert miss < 0.01
    assert slip < 1e-6


PANEL = {"units": 50, "periods": 3, "absorb": ["unit", "period"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "nested"),
    [
        ({"cluster": "pair"}, 0),
        ({"cluster": "pair", "absorb": "pair"}, 30),
        ({"gaps": 3}, 3),
        ({"gaps": 3, "model": "error"}, 3),
        ({**PANEL, "cluster": "unit"}, 50),
        ({**PANEL, "cluster": "unit", "model": "error"}, 50),
        ({**PANEL, "cluster": "unit", "gaps": 2}, 52),
        ({**PANEL, "cluster": "v"}, 0),
        ({**PANEL, "cluster": "v", "model": "error"}, 0),
    ],
    ids=str,
)
def test_a_half_sample_fits_the_effects_and_nested_ones_cost_it_no_rows(options, nested):
    result = case(**options)
    fit = fitted_of(result)
    n, k = len(fit.design.y) - nested, fit.k + fit.sample.space.effects.rank - nested
    miss, slip = worst_errors(result, "robust", (n + k) / (2 * n))
    assert miss < 0.01
    assert slip < 1e-6


@pytest.mark.parametrize("options", [{"gaps": 3}, PANEL, {**PANEL, "gaps": 2}], ids=str)
def test_a_rotation_leaves_the_effects_and_the_gaps_alone(options):
    miss, slip = worst_errors(case(**options), "draws")
    assert miss < 0.01
    assert slip < 1e-6


def test_many_effects_that_the_filter_moves_are_fitted_by_iteration(monkeypatch):
    """The regressors' part in them is held at the estimate, which moves a draw only a little."""
    monkeypatch.setattr(effects, "_MOST_FILTERED", 0)
    miss, slip = worst_errors(case(units=120, model="error", absorb="region"), "draws")
    assert miss < 0.02
    assert slip < 0.05


def test_moments_by_cluster_and_by_draw_agree(monkeypatch):
    by_cluster = case(model="error", cluster="pair").confidence_draws(draws=20)
    monkeypatch.setattr(changes, "_MOST_PRODUCTS", 0)
    by_draw = case(model="error", cluster="pair").confidence_draws(draws=20)
    pd.testing.assert_frame_equal(by_draw, by_cluster, atol=1e-8)


def test_sweeps_from_a_few_factorisations_reach_every_draw(monkeypatch):
    """On Eire the draws run up to the edge, far from the first factorisation."""
    data, W = es.datasets.eire()
    direct = es.fit("OWNCONS ~ ROADACC", data, W).confidence_draws(draws=99)["lam"]
    result = es.fit("OWNCONS ~ ROADACC", data, W)
    monkeypatch.setattr(routes, "DENSE_UNITS", 0)
    monkeypatch.setattr(routes, "FACTORISED_PER_DRAW", 0)
    swept = result.confidence_draws(draws=99)["lam"]
    assert (direct == 1).any()
    assert np.abs(swept - direct).max() < 0.02 * result.lam_se


@pytest.mark.parametrize("order", [1, 2, 3])
def test_interpolation_follows_a_function_up_to_its_pole(order):
    points = np.random.default_rng(0).uniform(-1, 0.9999, (1500, order))
    points /= np.maximum(1, np.abs(points).sum(axis=1, keepdims=True) / 0.9999)
    found = smooth.at_each(lambda x: np.array([1 / (1 - x.sum()), np.exp(x[0])]), points)
    expected = np.column_stack([1 / (1 - points.sum(axis=1)), np.exp(points[:, 0])])
    np.testing.assert_allclose(found, expected, rtol=1e-3)
