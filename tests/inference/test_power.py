"""Power against published values, plain dense algebra, balls, and the fitter's own tests."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from references import ROOT
from scipy.linalg import null_space

import exactsar as es
from exactsar.cli import main
from exactsar.inference.power import conditional, planning

G = es.families
PATH, X6 = G.path(6), np.column_stack([np.ones(6), [1, 3, 2, 7, 5, 4]])


def columbus():
    data, W = es.datasets.columbus()
    return W, data[["INC", "HOVAL"]].assign(one=1)


def test_the_check_values():
    W, X = columbus()
    expected = {"exact": [0.4046045732, 0.8979560423], "envelope": [0.4079259567, 0.9092356437]}
    for test, values in expected.items():
        found = es.power(W, [0.3, 0.6], X=X, model="error", test=test)
        np.testing.assert_allclose(found, values, atol=6e-11, rtol=0)
        assert found.standard_error is None
    assert es.detectable(W, X=X, model="error") == pytest.approx(0.5182430254, abs=6e-11)
    assert es.copies_needed(G.groups([2, 5, 12]), 0.3, X="intercept", model="error") == 7


@pytest.mark.slow
def test_the_simulated_check_value():
    W, X = columbus()
    found = es.power(W, 0.3, X=X, beta=[-1.07, -0.27, 46.85], sigma=10)
    assert found == pytest.approx(0.640, abs=3 * np.hypot(0.008, found.standard_error))
    assert pickle.loads(pickle.dumps(found)).standard_error == pytest.approx(0.0076, abs=2e-4)


def test_labelled_rows_meet_their_units_in_any_order():
    W, X = columbus()
    X = X.set_axis(W.ids).sort_values("INC")
    assert es.power(W, 0.3, X=X, model="error") == pytest.approx(0.4046045732, abs=6e-11)
    assert es.moran_distribution(W, X).mean() == pytest.approx(-0.0332682843, abs=1e-10)


def test_a_null_other_than_zero_by_dense_algebra():
    W, lam0, lam = PATH.to_dense(), 0.2, -0.4
    null, true = np.eye(6) - lam0 * W, np.eye(6) - lam * W
    F = null_space((null @ X6).T)
    A, root = F.T @ W @ np.linalg.inv(null) @ F, F.T @ null @ np.linalg.inv(true)
    low, high = es.QuadraticRatio(A).interval(0.9)
    law = es.QuadraticRatio(A, covariance=root @ root.T)
    found = es.power(PATH, lam, X=X6, model="error", lam0=lam0, size=0.1, alternative="two-sided")
    assert found == pytest.approx(law.cdf(low) + law.sf(high), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"X": X6, "model": "error", "lam0": 0.2, "alternative": "two-sided"},
        {"X": X6, "model": "error", "test": "envelope"},
        {"X": X6, "beta": [1, 2], "sigma": 3, "test": "moran"},
        {"X": "intercept", "alternative": "less", "lam0": 0.7},
        {"X": "intercept", "estimator": "adjusted"},
    ],
)
def test_digits_agree_with_doubles(design):
    proved = es.power(PATH, 0.4, digits=14, **design)
    assert es.power(PATH, 0.4, **design) == pytest.approx(float(proved), rel=1e-10)


@pytest.mark.slow
def test_equal_groups_have_their_closed_form():
    W, closed = G.groups([6], 5), es.groups.Balanced(6, 5, digits=25)
    assert abs(es.power(W, 0.3, digits=25) - closed.power(0.3)) < 1e-25
    assert abs(closed.power(es.detectable(W, "1/2", digits=25)) - 0.5) < 1e-24
    assert es.power(W, 0.3, test="envelope") == pytest.approx(float(closed.power(0.3)), rel=1e-10)
    for m in (2, 6):
        expected = es.groups.groups_needed(m, 0.3, intercept=True)
        assert es.copies_needed(G.groups([m]), 0.3, X="intercept") == expected


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(["greater", "less", "two-sided"]))
def test_no_power_passes_the_envelope(data, alternative):
    graphs = es.strategies.random_graphs(max_units=14, directed=data.draw(st.booleans()))
    W = data.draw(es.strategies.families() | graphs)
    lam, lam0 = (data.draw(es.strategies.lambdas(W, margin=0.1)) for _ in "ab")
    model = data.draw(st.sampled_from(["lag", "error"]))
    X = data.draw(es.strategies.regressors(W)) if model == "error" else None
    design = {"X": X, "model": model, "lam0": lam0, "alternative": alternative, "draws": 100}
    try:
        found = es.power(W, [lam0, lam], **design)
    except es.NotIdentifiedError:
        assume(False)
    assume(found.standard_error is None)
    assert found[0] == pytest.approx(0.05, abs=1e-9)
    assert found[1] <= es.power(W, lam, test="envelope", **design) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_fitter_rejects_that_often(model):
    W, X = G.lattice(3, 4), np.column_stack([np.ones(12), np.arange(12) % 5])
    design = {"X": X, "beta": [1, 0.5], "model": model}
    found = es.power(W, 0.6, lam0=-0.2, size=0.2, draws=2000, **design)
    rejected = [
        es.fit_arrays(y, X, W, model=model).exact_test(-0.2, "greater").pvalue <= 0.2
        for y in es.simulate(W, 0.6, size=200, seed=0, **design)
    ]
    assert np.mean(rejected) == pytest.approx(found, abs=3 * np.sqrt(found * (1 - found) / 180))


def test_the_normal_approximation_settles_no_draw_wrongly(monkeypatch):
    W, X = columbus()
    design = {"X": X, "beta": [-1, -0.3, 47], "sigma": 10, "alternative": "two-sided", "draws": 150}
    screened = es.power(W, 0.3, **design)
    monkeypatch.setattr(conditional, "_LEAST_TESTED", 150)
    assert es.power(W, 0.3, **design) == screened


@pytest.mark.parametrize(
    "design",
    [
        {"X": X6, "model": "error"},
        {"X": X6, "model": "error", "test": "envelope"},
        {"X": X6, "beta": [1, 0.3], "test": "moran"},
        {"X": X6[:, :1]},
        pytest.param({"X": X6, "beta": [1, 0.3], "draws": 600}, marks=pytest.mark.slow),
    ],
)
def test_copies_are_the_block_diagonal_design(design):
    count = es.copies_needed(PATH, 0.4, **design)
    for copies in (count - 1, count):
        W, X = np.kron(np.eye(copies), PATH.to_dense()), np.tile(design["X"], (copies, 1))
        found = es.power(W, 0.4, **design | {"X": X})
        assert (found - 0.8) * (1 if copies == count else -1) > -4 * (found.standard_error or 0)


@pytest.mark.slow
def test_copies_cost_the_logarithm_of_their_number(monkeypatch):
    calls, method_for = [], planning.method_for
    monkeypatch.setattr(planning, "method_for", lambda *a: calls.append(a) or method_for(*a))
    count = es.copies_needed(PATH, 1e-3, model="error")
    assert count > 500_000
    assert len(calls) < np.log2(count) + 4


def test_power_can_rise_and_fall_to_zero():
    design = {"X": X6[:, 1:], "model": "error"}
    assert es.power(PATH, 0.999999, **design) == pytest.approx(1.3714213822e-5, rel=1e-8)
    with pytest.raises(es.InputError, match="No λ reaches power 0.8") as refusal:
        es.detectable(PATH, **design)
    most = pickle.loads(pickle.dumps(refusal.value))
    assert most.power == pytest.approx(
        es.power(PATH, np.linspace(0, 0.99, 100), **design).max(), 1e-3
    )
    lam = es.detectable(PATH, most.power - 1e-6, **design)
    assert most.lam - 0.01 < lam < most.lam


def test_two_sides_give_the_nearer():
    W = G.groups([5], 8)
    sides = [es.detectable(W, alternative=side, size=0.025) for side in ("less", "greater")]
    assert sides[0] < -sides[1] < 0
    assert es.detectable(W, alternative="two-sided") == pytest.approx(sides[1], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: es.power(PATH, 1.5), es.InputError, "outside the parameter space"),
        (lambda: es.power(PATH, 0.3, X=X6), es.InputError, "Give beta="),
        (lambda: es.power(PATH, 0, X=X6, beta=[1, 1], digits=20), es.PrecisionError, "simulation"),
        (lambda: es.power(PATH, 0, X=X6, beta=[1, 1], test="envelope"), es.InputError, "no envel"),
        (lambda: es.power(PATH, 0.3, test="moran", lam0=0.1), es.InputError, "of λ = 0"),
        (lambda: es.power([PATH, PATH], 0.3), es.InputError, "one weights matrix"),
        (lambda: es.power(G.complete(5), 0, X="intercept"), es.NotIdentifiedError, "not identif"),
        (lambda: es.detectable(PATH, 0.01), es.InputError, "no more than the size"),
        (lambda: es.copies_needed(PATH, -0.3), es.InputError, "bring no more power"),
        (
            lambda: es.copies_needed(G.groups([4]), 0.3, X="fixed effects"),
            es.NotIdentifiedError,
            "λ",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
def test_a_diagnosis_a_table_and_a_plot_give_the_same_power():
    from matplotlib.figure import Figure

    W, design = G.groups([2, 3, 4], 2), {"X": "intercept", "model": "error"}
    found = es.diagnose(W, np.ones(W.n), model="error", draws=0)
    assert es.power(W, found.detectable, **design) == pytest.approx(0.8, abs=1e-10)
    expected = [es.power(W, 0.3, test=test, **design) for test in ("exact", "envelope")]
    ax = es.plots.power(W, lam=[0, 0.3], alternative="greater", ax=Figure().subplots(), **design)
    assert [line.get_ydata()[1] for line in ax.lines[:2]] == pytest.approx(expected, rel=1e-10)
    table = es.table(W, 0.3, critical=0.05, columns="power", **design)
    assert float(table.rows[0][-1]) == pytest.approx(expected[0], rel=1e-9)


def test_a_table_has_the_laws_bias_and_rmse():
    W = G.groups([6], 5)
    law, row = es.mle_distribution(W, 0.3), es.table(W, 0.3, columns="bias,rmse,power").rows[0]
    assert list(map(float, row)) == pytest.approx([0.3, law.bias(), law.rmse(), 0.3679316193], 1e-9)
    with pytest.raises(es.InputError, match="needs a simulation"):
        es.table(PATH, 0.3, columns="power", X=X6, beta=[1, 1])


def test_the_command_plans_from_a_file_of_regressors(capsys):
    files = ROOT / "exactsar/datasets/columbus"
    words = ["plan", "--weights", f"{files}.gal", "--data", f"{files}.csv", "--id", "id"]
    assert main([*words, "--regressors", "INC + HOVAL", "--model", "error", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["detectable"] == pytest.approx(0.5182430254, 1e-9)
    assert main(words) == 2
    assert "--data goes with terms" in capsys.readouterr().err


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.data(), st.booleans())
def test_random_graphs_have_no_islands_or_loops(data, directed):
    graphs = es.strategies.random_graphs(max_units=9, directed=directed, normalize=None)
    links = data.draw(graphs).to_dense()
    assert 6 <= len(links) <= 9
    assert links.any(axis=1).all()
    assert not links.diagonal().any()
    assert directed or np.array_equal(links, links.T)
