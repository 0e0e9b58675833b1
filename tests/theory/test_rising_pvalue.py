"""Theorems 4 and 5 of docs/theory.md, and the counterexamples of docs/conjectures.md."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from theory.conditional import Design, on_sphere
from theory.definitions import grid, real_spectrum_weights, seeds, symmetric_weights

import exactsar as es
from exactsar import strategies as sar

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")

bounded_directed = sar.graphs(directed=True).filter(lambda W: np.isfinite(W.parameter_space).all())


def assert_rises(design, y, z, points):
    p = np.array([design.pvalue(y, lam0, z) for lam0 in points])
    assert (np.diff(p) >= -1e-9 * p[1:]).all()


@pytest.mark.slow
@given(sar.models(symmetric_weights, invariant=True), st.integers(0, 2), seeds)
def test_pvalue_rises_for_symmetric_weights_and_invariant_regressors(model, effects, seed):
    design = Design(model.weights, model.X, 0 if model.X is None else effects)
    y = model.simulate(seed)
    (z,) = design.T(y[None])
    assume(design.J[0] < z < design.J[1])
    assert_rises(design, y, z, grid(*design.space, 12))


@pytest.mark.slow
@given(sar.models(real_spectrum_weights | bounded_directed, invariant=True), seeds)
def test_pvalue_rises_on_j_when_the_score_is_centred_on_all_regressors(model, seed):
    design = Design(model.weights, model.X, 0 if model.X is None else model.X.shape[1])
    y = model.simulate(seed)
    (z,) = design.T(y[None])
    assume(design.J[0] < z < design.J[1])
    assert_rises(design, y, z, grid(*design.J, 12))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "X", "y", "points", "fall"),
    [
        (es.Weights([[0, 1, 0], [0, 0, 1], [1, 0, 0]]), None, [2, 3, 7], (-5, -1), 0.01),
        (es.families.star(3, "spectral"), np.ones((3, 1)), [1, 4, 2], (0.0625, 0.1875), 0.01),
        (es.families.star(3, "spectral"), np.c_[[1.0, 3, 3]], [4, 0, 1], (0.4375, 0.6875), 0.25),
    ],
    ids=["directed ring", "star with an intercept", "star with a regressor"],
)
def test_pvalue_can_fall(weights, X, y, points, fall):
    y, design = np.array(y, dtype=float), Design(weights, X)
    tests = [es.fit_arrays(y, X, weights).exact_test(lam0, "greater") for lam0 in points]
    assert tests[0].pvalue - tests[1].pvalue > fall
    u = on_sphere(np.random.default_rng(0), 400_000, design.N)
    for test in tests:
        Y = design.alike(y, test.lam0, u)
        positive = int((((Y @ design.B(test.statistic)) * Y).sum(axis=1) > 0).sum())
        assert stats.binomtest(positive, len(u), test.pvalue).pvalue > 1e-5
