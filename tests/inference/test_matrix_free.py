"""The matrix-free route against dense algebra and factorisations, and what it says of itself."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.cli import main
from exactsar.linalg import routes
from exactsar.linalg.sparse import factor, full, krylov
from exactsar.linalg.sparse.reach import reach_of
from exactsar.linalg.sparse.tangle import links_across
from exactsar.results.result import fitted_of


def network(n, seed=0, each=4, mutual=True):
    """Hubs, as each unit names the early ones most."""
    sources = np.repeat(np.arange(n), each)
    targets = (n * np.random.default_rng(seed).random(each * n) ** 2).astype(int)
    kept = sources != targets
    A = sp.csr_array((np.ones(kept.sum()), (sources[kept], targets[kept])), (n, n))
    return ((A + A.T if mutual else A) > 0) * 1.0


def points(n):
    return np.random.default_rng(5).random((n, 2))


WEIGHTS = {
    "hubs": lambda n: network(n),
    "directed": lambda n: network(n, mutual=False),
    "parts and islands": lambda n: sp.block_diag(
        [*(network(20, seed, 2) for seed in range(n // 20 - 1)), sp.csr_array((20, 20))]
    ),
    "distances": lambda n: es.coordinates.inverse_distance(points(n), normalize=None).to_sparse(),
}


def sample(kind="hubs", n=300, lam=0.4, model="lag", periods=1):
    W, rng = es.Weights(WEIGHTS[kind](n)).normalize("row"), np.random.default_rng(1)
    parts = []
    for period in range(periods):
        x = rng.normal(size=n)
        y = es.simulate(W, lam, X=np.c_[np.ones(n), x], beta=[1, 0.5], model=model, seed=rng)
        parts.append(pd.DataFrame({"y": y, "x": x, "unit": range(n), "year": period}))
    data = pd.concat(parts, ignore_index=True)
    sizes = rng.uniform(1, 2, len(data))
    return data.assign(many=data["unit"] % 60, size=sizes), W


def both(data, W, formula="y ~ x", **options):
    with quietly():
        return [es.fit(formula, data, W, route=r, **options) for r in ("matrix-free", "factorised")]


def assert_within_bounds(free, exact):
    stated, se = free.numerical_error, exact.lam_se
    assert abs(free.lam - exact.lam) / se <= stated["estimates"] < 0.02
    assert np.all(abs(free.params - exact.params) <= stated["estimates"] * exact.std_errors)
    assert abs(free.lam_se / se - 1) <= stated["std_errors"] < 0.02
    assert abs(free.loglik - exact.loglik) <= stated["loglik"]
    found = free.exact_interval()
    gap = np.abs(np.subtract(list(found), list(exact.exact_interval()))).max()
    assert found.method == "matrix-free" and gap <= found.standard_error <= 0.05 * free.lam_se


@pytest.fixture(scope="module")
def pair():
    return both(*sample(n=500))


@pytest.mark.parametrize(
    ("kind", "lam", "model"),
    [
        pytest.param("hubs", -0.5, "lag", marks=pytest.mark.slow),
        pytest.param("parts and islands", 0.4, "error", marks=pytest.mark.slow),
        pytest.param("directed", 0.4, "lag", marks=pytest.mark.slow),
        pytest.param("distances", 0.4, "lag", marks=pytest.mark.slow),
    ],
)
def test_the_stated_error_bounds_the_true_one(kind, lam, model):
    assert_within_bounds(
        *both(*sample(kind, 420 if kind == "distances" else 300, lam, model), model=model)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"model": "durbin"},
        {"estimator": "adjusted"},
        {"variances": "size"},
        {"absorb": "many"},
        {"absorb": "many", "model": "error"},
    ],
    ids=str,
)
def test_models_and_effects(options):
    assert_within_bounds(*both(*sample(), **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missing", "model"),
    [(None, "lag"), (None, "error"), ("absent", "lag"), ("unobserved", "lag")],
)
def test_panels(missing, model):
    data, W = sample(n=140, periods=3)
    data = data.drop([3, 150, 151, 380]) if missing else data
    options = {"id": "unit", "time": "year", "absorb": ["unit", "year"], "model": model}
    assert_within_bounds(*both(data, W, missing=missing or "raise", **options))


@pytest.mark.slow
def test_a_panel_of_small_and_densely_linked_periods():
    data = sample(n=60, periods=8)[0]
    W = es.Weights(network(60, each=40, mutual=False)).normalize("row")
    assert_within_bounds(*both(data, W, id="unit", time="year", absorb="unit"))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"model": "error"}, {"absorb": "many"}], ids=str)
def test_the_short_cuts_of_a_huge_sample(monkeypatch, options):
    monkeypatch.setattr(routes, "is_huge", lambda n, links: True)
    monkeypatch.setattr("exactsar.inference.intervals.probed_curve._NARROW", 0.15)
    assert_within_bounds(*both(*sample("parts and islands", 1000), **options))


def test_the_pure_model_on_few_units():
    data, W = sample(n=100)
    assert_within_bounds(*both(data.assign(y=data["y"] - 1.6), W, "y ~ 0"))


@pytest.mark.slow
def test_tests_impacts_and_predictions(pair):
    free, exact = pair
    for lam0, side in ((0.42, "two-sided"), (0.65, "less"), (0.3, "less")):
        found = free.exact_test(lam0, side)
        gap = abs(found.pvalue - exact.exact_test(lam0, side).pvalue)
        assert found.method == "matrix-free" and gap <= found.standard_error < 0.2 * found.pvalue
    assert abs(free.median_unbiased() - exact.median_unbiased()) < 0.05 * exact.lam_se
    errors = exact.impacts().iloc[0, 3:].to_numpy()
    ends = [r.impact_intervals()[["estimate", "low", "high"]].to_numpy() for r in pair]
    assert np.all(np.abs(ends[0] - ends[1]) < 0.05 * errors[:, None])
    assert np.allclose(free.predict(), exact.predict(), atol=0.01)
    assert np.allclose(free.unit_impacts("x"), exact.unit_impacts("x"), rtol=0.01, atol=1e-4)


def test_impacts_through_a_square():
    free, exact = (r.impacts(by="variable") for r in both(*sample(), "y ~ x + I(x**2)"))
    assert np.all(np.abs(free - exact).iloc[0, :3].to_numpy() < 0.05 * exact.iloc[0, 3:])


@pytest.mark.parametrize("method", ["draws", "robust"])
def test_confidence_draws(pair, method):
    free, exact = (r.confidence_draws(method, draws=39) for r in pair)
    assert np.abs((free - exact) / exact.std()).to_numpy().max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
def test_nothing_is_factorised_and_a_call_repeats(monkeypatch, model):
    data, W = sample()
    # A gross row and heavy tails, so that the cautions refit and solve.
    data, W = data.assign(y=data["y"] + 60 * (data["unit"] == 3)), es.Weights(W.to_sparse())
    for name in ("exactsar.linalg.solve.splu", "exactsar.linalg.eigen.spectrum_of"):
        monkeypatch.setattr(name, None)
    monkeypatch.setattr(factor.Pencil, "__init__", None)
    one, other = (es.fit("y ~ x", data, W, model=model, route="matrix-free") for _ in range(2))
    other.exact_interval(0.5)
    assert one.to_json() == pickle.loads(pickle.dumps(one)).to_json()
    assert one.exact_interval() == other.exact_interval()
    assert "matrix-free" in str(es.compare(one, stars=True, impacts=True))
    assert any("rests on" in caution for caution in one.cautions)


def test_the_reports_state_the_error_and_stop_at_it(pair):
    free, exact = pair
    record, text = json.loads(free.to_json()), " ".join(free.summary().split())
    stated = record["numerical_error"]
    assert record["route"] == record["exact"]["method"] == "matrix-free"
    assert f"estimates is at most {stated['estimates']:g}," in text and "Exact 0" not in text
    printed = re.search(r" λ (0\.\d+) ", text)[1]
    assert float(printed) == record["lam"]
    assert 1 <= free.numerical_error["estimates"] * free.lam_se * 10 ** (len(printed) - 2) < 10
    assert exact.numerical_error is None and "numerical_error" not in exact.to_dict()


def test_refusals_name_a_way_out(pair):
    free, (data, W) = pair[0], sample()
    with pytest.raises(es.PrecisionError, match=r"too far in the tail.*below 1e-16"):
        free.exact_test(-0.9)
    with pytest.raises(es.InputError, match="factorised"):
        free.exact_interval(digits=15)
    for options in ({"model": "sarar"}, {"estimator": "robust"}, {"cov": "sandwich"}):
        with pytest.raises(es.InputError, match="matrix-free route"):
            es.fit("y ~ x", data, W, route="matrix-free", **options)
    with pytest.raises(es.InputError, match="is not known"):
        es.fit("y ~ x", data, W, route="quick")


@pytest.mark.slow
def test_the_end_of_the_space_is_refused_or_factorised(monkeypatch):
    W = es.Weights(es.families.lattice(700, 1).to_sparse())
    y = es.simulate(W, 0.99999, seed=0)
    with pytest.raises(es.PrecisionError, match='route="factorised"'):
        es.fit_arrays(y, None, W, route="matrix-free")
    vars(fitted_of(es.fit_arrays(y, None, W)).weights[0])["is_slow_to_factorise"] = True
    assert es.fit_arrays(y, None, W).numerical_error is None


@pytest.mark.slow
def test_a_large_network_takes_the_route_by_itself(monkeypatch):
    monkeypatch.setattr(routes, "_HOPELESS_LINKS", routes._TANGLED_LINKS)
    n = 10_000
    W = es.Weights(network(n, each=5)).normalize("spectral")
    result = es.fit_arrays(es.simulate(W, 0.3, seed=0), None, W)
    assert result.numerical_error and abs(result.lam - 0.3) < 4 * result.lam_se
    x = np.random.default_rng(3).normal(size=(n, 1))
    y = es.simulate(W, 0.3, X=x, beta=[1], seed=0)
    with pytest.raises(es.InputError, match=r'too large to factorise.*estimator="moments"'):
        es.fit_arrays(y, x, W, model="sarar")
    by_moments = es.fit_arrays(y, x, W, model="sarar", estimator="moments")
    assert abs(by_moments.lam - 0.3) < 4 * by_moments.lam_se


@pytest.mark.slow
def test_a_long_unbalanced_panel_takes_the_route_by_itself(monkeypatch):
    monkeypatch.setattr(routes, "_ALWAYS_FACTORISED", 0)
    monkeypatch.setattr(routes, "_SLOW_PANEL", 1000)
    data, W = sample(n=60, periods=2)
    cells = {"id": "unit", "time": "year", "missing": "absent"}
    assert es.fit("y ~ x", data[1:], W, absorb="unit", **cells).numerical_error
    assert not es.fit("y ~ x", data[1:], W, absorb="year", **cells).numerical_error
    assert not es.fit("y ~ x", data, W, absorb="unit", **cells).numerical_error


@pytest.mark.slow
def test_a_route_that_nobody_asked_for_refuses_nothing(monkeypatch):
    monkeypatch.setattr(routes, "_ALWAYS_FACTORISED", 0)
    monkeypatch.setattr(routes, "_SLOW_PANEL", 1000)
    data, W = sample(n=60, periods=4)
    cells = {"id": "unit", "time": "year", "missing": "absent", "absorb": "unit"}
    chosen, forced, factorised = (
        es.fit("y ~ x", data[1:], W, **cells, route=route)
        for route in ("auto", "matrix-free", "factorised")
    )
    with pytest.raises(es.PrecisionError):
        forced.exact_test(-0.9)
    with pytest.raises(es.InputError, match="matrix-free"):
        es.bootstrap(forced, draws=20)
    assert chosen.numerical_error
    assert pickle.loads(pickle.dumps(chosen)).exact_test(-0.9) == factorised.exact_test(-0.9)
    assert len({es.bootstrap(r, draws=20, seed=1).mean() for r in (chosen, factorised)}) == 1


def test_maps_and_trees_are_not_tangled():
    n = 10_000
    tree = sp.csr_array((np.ones(n - 1), (np.arange(1, n), np.arange(n - 1) // 3)), (n, n))
    for links in (es.families.lattice(100, 100).to_sparse(), sp.csr_array(tree + tree.T)):
        assert not routes.fills(n, links.nnz, lambda links=links: links_across(links))
    assert routes.fills(n, 10 * n, lambda: links_across(network(n, each=5)))


@pytest.mark.slow
def test_the_command_line(tmp_path, capsys):
    data, W = sample()
    data.to_csv(tmp_path / "data.csv", index=False)
    es.write_weights(W, tmp_path / "links.mtx")
    files = [str(tmp_path / "data.csv"), "--weights", str(tmp_path / "links.mtx")]
    assert not main(["fit", *files, "--formula", "y ~ x", "--route", "matrix-free"])
    assert "This fit is matrix-free" in capsys.readouterr().out


@pytest.mark.parametrize("share", [1, 0.5])
def test_dense_products_and_storage(monkeypatch, share):
    monkeypatch.setattr(full, "_PANEL", 50_000)
    rng = np.random.default_rng(0)
    A = rng.random((520, 520)) * (rng.random((520, 520)) < share) * (1 - np.eye(520))
    matrix, V = full.from_dense(A, np.asarray), rng.normal(size=(520, 16))
    times = full.Multiplier(matrix)
    assert times.is_full == (share == 1) and np.array_equal(matrix.toarray(), A)
    assert np.allclose(times(V), A @ V) and np.allclose(times(V, transposed=True), A.T @ V)


@pytest.mark.parametrize("mutual", [True, False])
def test_solves_and_the_reach_of_the_spectrum(mutual):
    A = network(150, mutual=mutual)
    values = np.linalg.eigvals(A.toarray())
    found = reach_of(A, np.ones(150) if mutual else None)
    assert found.greatest == pytest.approx(values.real.max(), rel=1e-9)
    assert found.least <= values.real.min() + 1e-9 and found.is_found == (mutual, True)
    lams, B = np.array([-0.9, 0, 0.99]) / found.radius, np.eye(150, 3)
    X = krylov.solve(A.dot, lams, B, 1e-12)
    assert np.abs(X - lams * (A @ X) - B).max() < 1e-11


def test_tables_hold_a_bound_where_the_tail_is_far(pair):
    frame = pair[0].lam_intervals()
    assert frame.attrs["method"] == "matrix-free" and "only known" in frame.attrs["notes"][0]
    assert pair[1].exact_test().pvalue < frame.at["lam", "pvalue"] <= 1e-3
    assert "numerical error of the estimates" in " ".join(str(pair[0].report()).split())
