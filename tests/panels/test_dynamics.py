"""Dynamic panels, against dense algebra on the whole NT × NT system."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from designs import neighbours, on_dense_route
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from panels.by_hand import annihilator, dummies
from panels.over_time import CELLS, DYNAMIC, EIRE, cigar, panel, with_an_island
from scipy import stats

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.base.seeds import own_stream

UNIT, TWO_WAY = {**CELLS, "absorb": "id"}, {**CELLS, "absorb": ["id", "year"]}
SALES = "np.log(sales) ~ np.log(price/cpi) + np.log(ndi/cpi)"


def theta_of(result):
    return result.to_frame()["estimate"].to_numpy()[len(result.params) :]


class Dense:
    """S(θ)y = Xβ + effects + ε, with the first period's y moved into the lags."""

    def __init__(self, data, W, D, order=3):
        self.W, self.N, self.order = W, len(W), order
        self.y0, self.y = np.split(data.y.to_numpy(), [self.N])
        T, self.x = len(self.y) // self.N, data.x.to_numpy()[self.N :, None]
        pairs = (np.eye(T), W), (np.eye(T, k=-1), np.eye(self.N)), (np.eye(T, k=-1), W)
        self.lags = np.array([np.kron(*pair) for pair in pairs])[:order]
        self.M, self.MX = annihilator(D[self.N :]), annihilator(np.hstack([D[self.N :], self.x]))

    def S(self, theta):
        return np.eye(len(self.y)) - np.tensordot(theta, self.lags, 1)

    def Z(self, y):
        Z = self.lags @ y
        Z[1:, : self.N] += np.array([self.y0, self.W @ self.y0])[: self.order - 1]
        return Z

    def slope(self, theta, y):
        e = self.MX @ (y - theta @ self.Z(y))
        return self.Z(y) @ e / (e @ e)

    def G(self, theta):
        return self.lags @ np.linalg.inv(self.S(theta))

    def score(self, theta):
        return (
            self.slope(theta, self.y) - np.einsum("ij,pji", self.M, self.G(theta)) / self.M.trace()
        )


def unit_trends(data):
    return np.hstack([dummies(data.id), dummies(data.id) * data[["year"]].to_numpy()])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("W", "options", "D"),
    [
        (EIRE, UNIT, lambda d: dummies(d.id)),
        (EIRE, {**TWO_WAY, "dynamic": "time"}, lambda d: dummies(d.id, d.year)),
        (EIRE, {**CELLS, "absorb_columns": "C(id) + C(id):year"}, unit_trends),
        (EIRE, {**CELLS, "absorb": "year"}, lambda d: dummies(d.year)),
        (with_an_island(EIRE), TWO_WAY, lambda d: dummies(d.id, d.year)),
        (neighbours(20, 3), TWO_WAY, lambda d: dummies(d.id, d.year)),
        (es.families.groups([3, 5, 8]), UNIT, lambda d: dummies(d.id)),
    ],
)
def test_the_estimate_is_a_root_of_the_centred_score(W, options, D):
    data = panel(W, 8, **DYNAMIC)
    with quietly():
        result = es.fit(
            "y ~ x", data.sample(frac=1, random_state=0), W, **{"dynamic": "both"} | options
        )
    theta = theta_of(result)
    dense = Dense(data, W.to_dense(), D(data), len(theta))
    assert_allclose(dense.score(theta), 0, atol=1e-10)
    assert_allclose(
        result.residuals.sort_index(), dense.MX @ (dense.y - theta @ dense.Z(dense.y)), atol=1e-10
    )


def test_the_covariance_is_the_sandwich_of_the_centred_score():
    data = panel(**DYNAMIC)
    result = es.fit("y ~ x", data, EIRE, **TWO_WAY, dynamic="both")
    dense, theta = Dense(data, EIRE.to_dense(), dummies(data.id, data.year)), theta_of(result)
    n, G, Z = dense.M.trace(), dense.M @ dense.G(theta), dense.Z(dense.y)
    g, steps = np.trace(G, axis1=1, axis2=2), 1e-6 * np.eye(3)
    variance = (
        Z @ dense.MX @ Z.T / result.sigma2 + np.einsum("pij,qji", G, G) - 2 * np.outer(g, g) / n
    )
    slope = np.linalg.inv(
        [n * (dense.score(theta + h) - dense.score(theta - h)) / 2e-6 for h in steps]
    )
    assert_allclose(result.covariance.iloc[1:4, 1:4], slope @ variance @ slope.T, rtol=1e-6)


def test_variances_by_unit_rescale_the_model():
    data = panel(**DYNAMIC).assign(v=lambda d: np.exp(d.z))
    result = es.fit("y ~ x", data, EIRE, **TWO_WAY, dynamic="both", variances="v")
    s = np.sqrt(data.v.to_numpy())
    scaled, W = data.assign(y=data.y / s, x=data.x / s), EIRE.to_dense() * s[:26] / s[:26, None]
    dense = Dense(scaled, W, dummies(data.id, data.year) / s[:, None])
    assert_allclose(dense.score(theta_of(result)), 0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("mutual", "periods", "lam"), [(True, 5, 0.7), (False, 25, -0.4)])
def test_the_sparse_route_agrees_with_the_eigenvalues(mutual, periods, lam):
    W = with_an_island(neighbours(420, 4, mutual=mutual))
    data = panel(W, periods, lam, lam_past=0.6, lam_past_neighbours=-0.6 * lam)
    with quietly():
        sparse, dense = (
            es.fit("y ~ x", data, V, **TWO_WAY, dynamic="both") for V in (W, on_dense_route(W))
        )
    assert_allclose(theta_of(sparse), theta_of(dense), atol=1e-10)
    assert_allclose(sparse.covariance, dense.covariance, rtol=1e-5, atol=1e-12)
    assert_allclose(sparse.impacts(horizon="long"), dense.impacts(horizon="long"), rtol=1e-4)


def test_each_draw_solves_its_equation():
    data = panel(periods=8, **DYNAMIC)
    result = es.fit("y ~ x", data, EIRE, **TWO_WAY, dynamic="both")
    dense, z = Dense(data, EIRE.to_dense(), dummies(data.id, data.year)), theta_of(result)
    noise = own_stream(0).standard_normal((5, len(dense.y))) @ dense.MX
    for theta, other in zip(result.confidence_draws(draws=5).to_numpy()[:, 1:], noise, strict=True):
        e = dense.MX @ (dense.y - theta @ dense.Z(dense.y))
        changed = dense.y + np.linalg.solve(
            dense.S(theta), other * np.linalg.norm(e) / np.linalg.norm(other) - e
        )
        # The statistic itself varies by about 0.1.
        assert_allclose(dense.slope(z, changed), dense.slope(z, dense.y), atol=1e-3)


@pytest.mark.slow
def test_long_run_impacts_are_those_of_the_steady_state():
    W = with_an_island(EIRE)
    with quietly():
        result = es.fit(
            "y ~ x + lag(x)", panel(W, 9, **DYNAMIC), W, **UNIT, dynamic="both", model="durbin"
        )
    A, draws = W.to_dense(), result.confidence_draws(draws=199)

    def impacts(v):
        left = (1 - v["lam_past"]) * np.eye(26) - (v["lam"] + v["lam_past_neighbours"]) * A
        right = (v["x"] + v["lag(x)"]) * np.eye(26) + (v["lag.x"] + v["lag.lag(x)"]) * A
        matrix = np.linalg.solve(left, right) / 26
        return np.array([matrix.trace(), matrix.sum() - matrix.trace(), matrix.sum()])

    def is_stable(v):
        step = v["lam_past"] * np.eye(26) + v["lam_past_neighbours"] * A
        return max(abs(np.linalg.eigvals(np.linalg.solve(np.eye(26) - v["lam"] * A, step)))) < 1

    found = result.impact_intervals(0.8, by="variable", horizon="long", draws=199).loc["x"]
    assert_allclose(found.estimate, impacts(result.to_frame().estimate))
    ordered = np.sort(
        [impacts(v) if is_stable(v) else [np.inf] * 3 for _, v in draws.iterrows()], 0
    )
    assert_allclose(found[["low", "high"]].T, ordered[[19, -20]], rtol=1e-3)
    assert "moves lag(x) too" in result.impacts(horizon="long").attrs["notes"][-1]


def test_an_explosive_process_has_no_finite_long_run():
    data = panel(periods=12, lam=0.1, lam_past=1.1, initial=np.zeros(26))
    result = es.fit("y ~ x", data, EIRE, **UNIT, dynamic="time")
    assert result.lam_past == pytest.approx(1.1, abs=0.02)
    assert result.impacts(horizon="long").loc["x", "total"] == np.inf
    assert np.isfinite(result.impacts()).all(axis=None)
    assert "The process is not stable" in result.summary(draws=199)
    assert json.loads(result.to_json(draws=199))["dynamic"]["stable"] is False


@pytest.mark.parametrize(
    ("options", "theta", "beta"),
    [
        (UNIT, [0.28899947, 0.94191581, -0.28682554], [-0.08196429, -0.022929]),
        (TWO_WAY, [0.0299041, 0.86825662, -0.02693143], [-0.25432861, 0.08485728]),
        (
            {**TWO_WAY, "model": "durbin"},
            [0.07341344, 0.86535124, -0.01491534],
            [-0.26546247, 0.09947429, 0.16750354, -0.02148139],
        ),
    ],
)
def test_the_check_values(options, theta, beta):
    result = es.fit(SALES, *cigar(), **options, dynamic="both")
    assert_allclose(result.to_frame().estimate, [*beta, *theta], atol=1e-8)


@pytest.mark.slow
def test_the_check_values_of_the_draws():
    result = es.fit(SALES, *cigar(), **TWO_WAY, dynamic="both")
    ends = result.lam_intervals(draws=1999)[["low", "high"]].to_numpy()
    assert_allclose(ends[1], [0.843, 0.896], atol=0.003)
    assert_allclose(ends[::2], [[-0.042, 0.104], [-0.105, 0.049]], atol=0.008)
    total = result.impact_intervals(horizon="long", draws=1999).iloc[2]
    assert_allclose(total[["low", "high"]], [-2.86, -1.49], atol=0.1)


@pytest.mark.slow
def test_with_no_root_the_estimate_is_the_median_of_the_draws():
    result = es.fit(
        "y ~ x",
        panel(periods=4, lam=0.1, lam_past=0.8, sigma=3, seed=0),
        EIRE,
        **UNIT,
        dynamic="time",
    )
    assert "has no root" in result.cautions[0]
    assert_allclose(theta_of(result), result.lam_intervals()["median"])
    assert "Caution: The centred score has no root" in result.summary()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), result.to_frame())


def test_reports_have_the_new_parameters():
    data = panel(**DYNAMIC)
    result = pickle.loads(pickle.dumps(es.fit("y ~ x", data, EIRE, **UNIT, dynamic="both")))
    record = json.loads(result.to_json(draws=199))
    assert (record["lam_past"], record["n"]) == (result.lam_past, 5 * 26)
    assert {row["impact"] for row in record["long_run_impacts"]} >= {"long-run total"}
    past = data.assign(
        own=data.y.shift(26),
        near=np.r_[[0] * 26, EIRE.lag(data.y.to_numpy().reshape(-1, 26).T).T.ravel()][:-26],
    )[26:]
    with pytest.warns(es.BiasWarning, match='give dynamic="time"'):
        plain = es.fit("y ~ x + own + near", past, EIRE, **UNIT)
    assert_allclose(list(record["dynamic"]["plain"].values()), [plain.lam, *plain.params[1:]])
    table = es.compare({"dynamic": result, "plain": plain})
    assert table.to_frame().loc[("γ", "estimate"), "dynamic"] == result.lam_past
    assert any("not at the peak" in note for note in table.notes)


def test_clusters_of_units_give_reflection():
    result = es.fit("y ~ x", panel(**DYNAMIC), EIRE, **UNIT, dynamic="time", cluster="id")
    plain = es.fit("y ~ x", panel(**DYNAMIC), EIRE, **UNIT, dynamic="time")
    found = result.lam_intervals()
    pd.testing.assert_frame_equal(found, plain.lam_intervals(method="robust"))
    assert result.lam_past_se == pytest.approx(np.ptp(found.iloc[1, 1:3]) / 3.92, rel=1e-3)


def cell(data, unit, year):
    return (data.id == unit) & (data.year == year)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d[d.year != 2], {}, "gap from 1 to 3"),
        (lambda d: d[~cell(d, 7, 3)], {"missing": "unobserved"}, "no row for '7 in 3'"),
        (lambda d: d[~cell(d, 7, 0)], {"missing": "absent"}, "no row for '7 in 0'"),
        (lambda d: d.assign(y=d.y.mask(cell(d, 2, 0))), {}, "no value of 'y' for '2 in 0'"),
        (lambda d: d.assign(x=d.x.mask(cell(d, 2, 4))), {}, "no value of 'x' for '2 in 4'"),
        (lambda d: d[d.id != 3], {"missing": "unobserved"}, "are unobserved"),
        (lambda d: d.assign(year=d.year.map(dict(enumerate("abcdef")))), {}, "is unclear"),
        (lambda d: d[d.year < 2], {}, "needs 3 periods or more"),
        (lambda d: d, {"time": None}, "Give id= and time="),
        (lambda d: d, {"dynamic": True}, "'time', 'both'|time.*both"),
        (lambda d: d, {"model": "error"}, 'model="lag" or model="durbin"'),
        (lambda d: d, {"estimator": "robust"}, "Leave out estimator="),
        (lambda d: d, {"estimator": "adjusted"}, "Leave out estimator="),
        (lambda d: d, {"cov": "sandwich"}, "Leave out cov="),
        (lambda d: d, {"bounds": (0, 1)}, "Leave out bounds="),
        (lambda d: d, {"random": "id"}, "cannot be random"),
        (lambda d: d, {"weights": [EIRE]}, "one weights matrix"),
        (lambda d: d, {"cluster": "year"}, "all the periods of its units"),
        (lambda d: d.assign(v=np.exp(d.x)), {"variances": "v"}, "between a unit's periods"),
        (lambda d: d.assign(g=(d.id + d.year) % 3), {"absorb": ["id", "g"]}, "These are neither"),
    ],
)
def test_bad_input(change, options, message):
    options = {"weights": EIRE, **UNIT, "dynamic": "both", **options}
    with pytest.raises(es.InputError, match=message):
        es.fit("y ~ x", change(panel(**DYNAMIC)), **options)


def test_the_first_period_needs_only_its_outcome_and_a_unit_may_be_absent():
    data = panel(**DYNAMIC).query("id != 3")
    options = {**UNIT, "dynamic": "both", "missing": "absent"}
    whole = es.fit("y ~ x", data, EIRE, **options)
    result = es.fit("scale(y) ~ x", data.assign(x=data.x.mask(data.year == 0)), EIRE, **options)
    assert_allclose(theta_of(result), theta_of(whole))


def test_a_simulated_panel_follows_the_recursion_from_its_steady_law():
    W, options = EIRE.to_dense(), {"periods": 2, "effects": np.arange(26.0), **DYNAMIC}
    first, second = np.hsplit(es.simulate(EIRE, 0.3, **options, size=4000, seed=0), 2)
    errors = second - 0.3 * second @ W.T - 0.5 * first + 0.2 * first @ W.T - np.arange(26)
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.01
    assert_allclose(first.mean(axis=0), second.mean(axis=0), atol=0.08)
    assert first.var(axis=0).mean() == pytest.approx(second.var(axis=0).mean(), rel=0.02)
    with pytest.raises(es.InputError, match="Give its first period as initial="):
        es.simulate(EIRE, 0.3, periods=3, lam_past=0.8)


def test_the_response_runs_from_the_short_run_to_the_long():
    result = es.fit("y ~ x + lag(x)", panel(periods=9, **DYNAMIC), EIRE, **UNIT, dynamic="both")
    ax = es.plots.response(result, "x", 200, level=0.5, draws=39, ax=Figure().subplots())
    path, limit = (line.get_ydata() for line in ax.lines[:2])
    short = result.impact_intervals(0.5, draws=39).loc[("x", "total")]
    long = result.impacts(by="variable", horizon="long").loc["x", "total"]
    assert_allclose([path[0], path[-1], limit[0]], [short.estimate, long, long])
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(band[band[:, 0] == 0, 1]), [short.low, short.high], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "targets"),
    [
        (DYNAMIC, ["lam_past_neighbours", "x0, total, long run"]),
        ({"variance_ratio": 1}, ["variance_ratio"]),
    ],
)
def test_a_coverage_study_draws_panels(process, targets):
    x = np.random.default_rng(0).normal(size=26 * 6)
    options = {"X": x, "beta": [1], "sigma": 0.1, "periods": 6, "absorb": ["time"], **process}
    study = es.coverage_study(
        EIRE, 0.3, **options, level=0.9, intervals="draws", draws=6, confidence_draws=79
    )
    assert abs(study.bias) < 0.02
    assert study.intervals.loc[targets, "rate"].min() > 0.5
    assert study.intervals.loc[("lam", "draws"), "width"] < 0.1
