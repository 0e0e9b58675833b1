"""What threads may share: each gets the numbers that it would get alone."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from forced_solver import force_solver
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.linalg import routes
from exactsar.linalg.sparse import factor

pytestmark = pytest.mark.slow
WEIGHTS = {
    "dense": lambda: es.families.lattice(7, 7),
    "groups": lambda: es.families.groups([3, 5, 8], 4),
    "sparse": lambda: es.families.lattice(33, 33),
}
POINTS = [0.25, 0.3, 0.35]


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def assert_shareable(make, ask, tolerance=1e-9):
    alone, shared = [ask(make(), point) for point in POINTS], make()
    with ThreadPoolExecutor(len(POINTS)) as pool:
        together = list(pool.map(lambda point: ask(shared, point), POINTS))
    assert_allclose(np.array(together, float), np.array(alone, float), rtol=tolerance)


def fit(W, lam=0.3):
    X = np.column_stack([np.ones(W.n), np.sin(np.arange(W.n))])
    return es.fit_arrays(es.simulate(W, lam, X=X, beta=[1, 2], seed=0), X, W)


def estimates(W, lam):
    result = fit(W, lam)
    return [result.lam, result.lam_se, result.exact_test(lam).pvalue]


@pytest.mark.parametrize("kind", WEIGHTS)
def test_weights(kind):
    assert_shareable(WEIGHTS[kind], estimates)


@pytest.mark.parametrize("solver", [routes.Solver.FERAL, routes.Solver.CHOLMOD])
def test_weights_factorised_in_blocks(solver, monkeypatch):
    force_solver(solver, monkeypatch)
    assert_shareable(WEIGHTS["sparse"], estimates)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_fit(kind):
    def ask(result, lam):
        interval = result.exact_interval(lam + 0.6)
        return [*interval, result.exact_test(lam).pvalue, *result.std_errors]

    # The sparse route finds the ends to 1e-6 standard errors, from wherever it has been before.
    assert_shareable(lambda: fit(WEIGHTS[kind]()), ask, 1e-6)


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_law(kind):
    assert_shareable(lambda: es.mle_distribution(WEIGHTS[kind](), 0.3), lambda law, z: law.cdf(z))


def test_a_law_with_digits():
    def make():
        return es.mle_distribution(es.families.groups([2, 3, 4]), "0.3", digits=30)

    alone, law = [make().cdf(z) for z in POINTS], make()
    with ThreadPoolExecutor(len(POINTS)) as pool:
        assert list(pool.map(law.cdf, POINTS)) == alone


def test_a_pencils_solver_follows_its_latest_factorisation():
    """This is why the weights hold a lock from a factorisation until its last solve."""
    pencil = factor.Pencil([sp.eye_array(3)])
    first = pencil.factor([2.0])
    assert_allclose(first.solve(np.ones(3)), 1 / 2)
    pencil.factor([4.0])
    assert_allclose(first.solve(np.ones(3)), 1 / 4)
