"""The strategies keep their promises, and reach the awkward cases."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from references import ROOT
from theory import definitions as paper

import exactsar as es
from exactsar import strategies as sar

any_graph = sar.graphs(
    directed=True, islands=True, self_links=True, values=st.integers(-2, 2), normalize=None
)


@given(sar.group_sizes(min_distinct=2, max_distinct=3, max_size=5, max_count=2))
def test_group_sizes_ascend_within_their_bounds(design):
    sizes, counts = design
    assert sizes == sorted(set(sizes)) and len(sizes) == len(counts) in (2, 3)
    assert set(sizes) <= {2, 3, 4, 5} and set(counts) <= {1, 2}


@given(sar.families(symmetric=True) | sar.graphs(normalize="spectral"))
def test_symmetric_weights_are_symmetric_and_scaled(W):
    assert W.to_dense() == pytest.approx(W.to_dense().T)
    assert W.parameter_space[1] == pytest.approx(1)


@given(sar.graphs(min_units=4, max_units=6, directed=True))
def test_graphs_have_no_islands_or_self_links_unless_asked(W):
    assert 4 <= W.n <= 6 and not W.to_dense().diagonal().any()
    assert W.lag(np.ones(W.n)) == pytest.approx(1)


@pytest.mark.parametrize(
    "awkward",
    [
        lambda W: bool(W.islands),
        lambda W: W.to_dense().diagonal().any(),
        lambda W: not W.eigenvalues().any(),
        lambda W: W.eigenvalues().imag.any(),
    ],
    ids=["island", "self-link", "nilpotent", "complex"],
)
def test_graphs_reach_awkward_cases(awkward):
    quick = settings(max_examples=500, phases=[Phase.generate])
    assert awkward(find(any_graph, awkward, settings=quick))


@given(sar.models(any_graph, max_columns=3))
def test_models_are_valid_on_any_graph(model):
    low, high = model.weights.parameter_space
    assert low < model.lam < high and np.isfinite(model.simulate(0)).all()
    if model.X is not None:
        assert np.linalg.matrix_rank(model.X) == len(model.beta) < model.weights.n - 1


@pytest.mark.slow
@given(sar.models(any_graph | sar.families(), invariant=True).filter(lambda m: m.X is not None))
def test_invariant_regressors_are_invariant(model):
    assert paper.M(model) @ model.weights.lag(model.X) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sar.graphs(min_units=5, max_units=4), "max_units"),
        (lambda: sar.graphs(values=[1, 2]), "must be a strategy"),
        (lambda: sar.graphs(normalize="rows"), "normalize"),
        (lambda: sar.group_sizes(min_distinct=4, max_size=4), "max_size"),
        (lambda: sar.lambdas(es.families.cycle(4), margin=0), "margin"),
        (lambda: sar.models(margin=1), "margin"),
        (lambda: sar.regressors(es.families.path(2)), "no room"),
    ],
)
def test_bad_options_are_refused_at_once(call, cause):
    with pytest.raises(es.InputError, match=cause):
        call()


@pytest.mark.slow
def test_without_hypothesis_only_a_call_fails():
    script = (
        "import sys; sys.modules['hypothesis'] = None\n"
        "from exactsar.strategies import *\n"
        "try: graphs()\n"
        "except ImportError as error: print(error)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pip install hypothesis" in run.stdout


def test_the_manual_lists_the_test_of_every_statement():
    files = [path for path in Path(__file__).parent.glob("test_*.py") if path != Path(__file__)]
    tests = {
        name for path in files for name in re.findall(r"def (test_\w+)", path.read_text("utf-8"))
    }
    assert (
        set(re.findall(r"`(test_\w+)`", (ROOT / "docs/conjectures.md").read_text("utf-8"))) == tests
    )
