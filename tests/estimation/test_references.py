"""Real data against R's spatialreg, and against a separate implementation of the exact methods."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from data import large_design
from designs import fit_dataset
from forced_solver import force_solver
from numpy.testing import assert_allclose
from references import EXACT, LARGE, SMALL_SETS, SPATIALREG, shared

import exactsar as es
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator
from exactsar.results.result import fitted_of

MODELS = ["lag", "error", "durbin"]


def assert_matches_spatialreg(result, expected):
    assert result.lam == pytest.approx(expected["lam"], abs=1e-6)
    names = [name.replace("(Intercept)", "Intercept") for name in expected["params"]]
    assert list(result.params.index) == names
    assert_allclose(result.params, list(expected["params"].values()), rtol=1e-5)
    assert_allclose([result.sigma2, result.loglik], [expected["sigma2"], expected["loglik"]], 1e-5)


def assert_matches_exact(result, expected, tolerance):
    found = [*result.exact_interval(), result.median_unbiased()]
    assert_allclose(
        found, [expected[key] for key in ("low", "high", "median_unbiased")], 0, tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", SMALL_SETS)
def test_small_sets(name, model):
    result, expected = fit_dataset(name, model), SPATIALREG[name][model]
    assert_matches_spatialreg(result, expected)
    assert_allclose(result.lam_se, expected["lam_se"], rtol=1e-5)
    assert_allclose(result.std_errors, list(expected["std_errors"].values()), rtol=1e-5)
    for kind, values in expected.get("impacts", {}).items():
        assert_allclose(result.impacts()[kind], values, rtol=1e-5)
    assert_matches_exact(result, EXACT[name][model], 1e-7)
    assert_allclose(result.exact_test(0, "greater").pvalue, EXACT[name][model]["p_greater"], 1e-7)


@pytest.mark.parametrize("name", SMALL_SETS)
def test_moran(name):
    design, W = fitted_of(fit_dataset(name)).design, getattr(es.datasets, name)()[1]
    test = es.moran_test(design.y, design.X, W)
    for key, value in SPATIALREG[name]["moran"].items():
        assert_allclose(getattr(test, key), value, rtol=1e-8)
    assert_allclose(test.pvalue, EXACT[name]["error"]["p_greater"], rtol=1e-7)


# To a solver the Durbin model is the lag model with more columns, so one solver serves it.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "solver"),
    [*product(["lag", "error"], routes.Solver), ("durbin", routes.Solver.QDLDL)],
)
def test_the_sparse_route_on_a_generated_map(model, solver, monkeypatch):
    force_solver(solver, monkeypatch)
    monkeypatch.setattr(Operator, "reduce", lambda *_: pytest.fail("took the dense route"))
    data, links = large_design.design()
    result = es.fit(large_design.FORMULA, data, es.Weights(links).normalize("row"), model=model)
    expected = LARGE["spatialreg"][model]
    assert_matches_spatialreg(result, expected)
    assert_allclose(result.lam_se, expected["lam_se"], rtol=1e-5)
    assert_allclose(result.std_errors, list(expected["std_errors"].values()), rtol=1e-5)
    assert_matches_exact(result, LARGE["exact"][model], 1e-7)


def stored(file, name):
    return json.loads(shared(f"data/{file}.json").read_text())[name]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.IslandWarning")
@pytest.mark.parametrize(
    ("name", "links"), [("elect80", "elect80.gal"), ("house", "house_edges.csv")]
)
def test_large_sets(name, links):
    data, W = pd.read_csv(shared(f"data/{name}.csv")), es.read_weights(shared(f"data/{links}"))
    peer, exact = stored("spatialreg", name), stored("exact", name)["lag"]
    for model in MODELS[::-1]:
        if model in peer:
            result = es.fit(peer["formula"], data, W, model=model, id="id")
            if (name, model) == ("house", "error"):
                # spatialreg stopped 1.5e-6 short of the peak here: its point is the lower one.
                assert 0 < result.loglik - result.profile_loglik(peer[model]["lam"]) < 1e-6
                assert_allclose(result.loglik, peer[model]["loglik"], rtol=1e-9)
            else:
                assert_matches_spatialreg(result, peer[model])
    assert result.lam == pytest.approx(exact["lam"], abs=1e-7)
    assert_matches_exact(result, exact, 1e-7)
    assert np.isfinite(result.exact_test().log_pvalue)


@pytest.mark.parametrize(("key", "absorb"), [("lag", None), ("lag_absorbed", "school_class")])
def test_school_classes(key, absorb):
    data, expected = pd.read_csv(shared("data/nlschools.csv")), stored("exact", "nlschools")[key]
    W = es.families.groups_from_labels(data["school_class"])
    result = es.fit("lang ~ IQ + SES", data, W, absorb=absorb)
    assert_allclose([result.lam, result.lam_se], [expected["lam"], expected["lam_se"]], 0, 1e-7)
    assert_matches_exact(result, expected, 1e-7)
