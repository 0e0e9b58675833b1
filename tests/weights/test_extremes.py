"""The parameter space of large directed weights, against their known eigenvalues."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import exactsar as es
from exactsar.linalg import routes
from exactsar.linalg.sparse import extremes

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_dense_fallback(monkeypatch):
    monkeypatch.setattr(routes, "DENSE_FALLBACK_UNITS", 0)


def ring(n, step=1):
    return sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + step) % n)))


def roots(n):
    return np.exp(2j * np.pi * np.arange(n) / n)


def space(values):
    real = values.real[np.abs(values.imag) < 1e-12]
    return (1 / real.min() if real.min() < -1e-12 else -math.inf, 1 / real.max())


@pytest.mark.parametrize("n", [701, 702, 1001, 50_001])
def test_a_ring_has_a_lower_end_only_if_it_is_even(n):
    assert es.Weights(ring(n)).parameter_space == (-math.inf if n % 2 else -1, 1)


def test_a_weighted_ring_ends_at_the_geometric_mean():
    weights = np.random.default_rng(0).uniform(0.2, 3, 901)
    found = es.Weights(sp.diags_array(weights) @ ring(901)).parameter_space
    assert found == pytest.approx((-math.inf, math.prod(weights) ** (-1 / 901)), rel=1e-12)


@pytest.mark.parametrize("n", [701, 702, 2001])
@pytest.mark.parametrize("shares", [{1: 0.5, 2: 0.5}, {1: 0.99, -1: 0.01}, {1: 0.9, 5: 0.1}])
def test_eigenvalues_that_crowd_a_curve(n, shares):
    W = es.Weights(sum(share * ring(n, step) for step, share in shares.items()))
    expected = space(sum(share * roots(n) ** step for step, share in shares.items()))
    assert W.parameter_space == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("p", "q"), [(27, 27), (27, 29), (28, 27), (3, 301)])
def test_a_directed_torus(p, q):
    W = es.Weights(sp.kronsum(ring(p), ring(q)) / 2)
    expected = space((roots(p)[:, None] + roots(q)).ravel() / 2)
    assert W.parameter_space == pytest.approx(expected, rel=1e-9)


def test_a_real_eigenvalue_inside_the_circle_is_found():
    W = es.Weights(sp.kron(ring(401), np.array([[0.35, 0.65], [0.65, 0.35]])))
    assert W.parameter_space == pytest.approx((-1 / 0.3, 1), rel=1e-9)


def test_a_zero_eigenvalue_gives_no_end():
    W = es.Weights(sp.kron(ring(401), np.full((2, 2), 0.5)))
    assert W.parameter_space == (-math.inf, 1)


def test_a_failed_sweep_falls_back_on_the_spectrum_or_raises(monkeypatch):
    monkeypatch.setattr(extremes, "_MOST_DISCS", 0)
    matrix = sp.kronsum(ring(27), ring(27)) / 2
    with pytest.raises(es.PrecisionError, match="parameter space is not known"):
        _ = es.Weights(matrix).parameter_space
    monkeypatch.setattr(routes, "DENSE_FALLBACK_UNITS", 729)
    assert es.Weights(matrix).parameter_space == pytest.approx((-1 / math.cos(math.pi / 27), 1))


@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")
@pytest.mark.parametrize("lam", [-0.4, 0.4])
def test_the_fit_on_an_odd_ring_maximises_its_closed_likelihood(lam):
    W = es.Weights(ring(701))
    y = es.simulate(W, lam, seed=0)
    z = np.linspace(-0.99, 0.99, 19_801)
    squares = (1 + z**2) * (y @ y) - 2 * z * (y @ W.lag(y))
    best = z[np.argmax(np.log1p(-(z**701)) - 701 / 2 * np.log(squares))]
    # The likelihood is the same at λ and 1/λ, so only one of the two is sought.
    assert es.fit_arrays(y, None, W, bounds=(-0.99, 0.99)).lam == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("n", [200, 301])
def test_a_pair_that_rounding_could_have_split_is_real(n):
    """The eigenvalues are those of the small block times 1, or times at most 0.6."""
    block = 0.4 * np.ones((3, 3)) - 0.9 * np.eye(3) + 1e-5 * (ring(3) - ring(3, 2)).toarray()
    spread = sp.csr_array(([0.4] * n, (range(n), [0] * n)), (n, n)) + 0.6 * ring(n)
    W = sp.csr_array(sp.kron(spread, block) if n > 300 else sp.block_diag([block] * n))
    assert extremes.parameter_space(W, None, 1e-4)[0] == pytest.approx(-1 / 0.9, rel=1e-9)
    assert extremes.parameter_space(W, None)[0] < -1.5
