"""The sparse route against the dense one, at sizes where both run."""

import numpy as np
import pytest
import scipy.sparse as sp
from designs import neighbours, on_dense_route, regressors
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar import families
from exactsar.linalg import routes
from exactsar.linalg.sparse import factor
from exactsar.weights.value import links_of

N = 450


def network():
    links = sp.random_array((N, N), density=5 / N, rng=np.random.default_rng(0))
    return es.Weights(links - sp.diags_array(links.diagonal())).normalize("spectral")


DESIGNS = {
    "mutual": lambda: neighbours(N, 4, mutual=True),
    "binary": lambda: neighbours(N, 4, mutual=True, normalize="minmax"),
    "nearest": lambda: neighbours(N, 6),
    "lattice": lambda: families.lattice(18, 25),
    "network": network,
}
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::exactsar.IslandWarning", "ignore::exactsar.PeakWarning"),
]


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr("exactsar.linalg.routes.DENSE_FALLBACK_UNITS", 0)


def both_fits(name, model, lam):
    W, X = DESIGNS[name](), regressors(N, 3)
    assert links_of(W).operator.is_sparse
    y = es.simulate(
        W, lam, X=X, beta=[50, 1, -1], model="error" if model == "error" else "lag", seed=1
    )
    return [es.fit_arrays(y, X, weights, model=model) for weights in (W, on_dense_route(W))]


@pytest.mark.parametrize(
    ("name", "model", "lam"),
    [
        ("mutual", "lag", 0.9),
        ("mutual", "error", -0.8),
        ("mutual", "error", 0.995),
        ("binary", "durbin", 0.6),
        ("nearest", "lag", -0.3),
        ("nearest", "error", 0.6),
        ("lattice", "lag", 0.0),
        ("network", "lag", 0.4),
    ],
)
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_fits_and_exact_inference_agree(name, model, lam, no_fallback):
    sparse, dense = both_fits(name, model, lam)
    assert_allclose([sparse.lam, sparse.loglik], [dense.lam, dense.loglik], rtol=0, atol=1e-9)
    assert_allclose(sparse.covariance, dense.covariance, rtol=1e-6, atol=1e-12)
    assert_allclose(sparse.impacts(), dense.impacts(), rtol=1e-6, atol=1e-12)
    found = [[*r.exact_interval(), r.median_unbiased()] for r in (sparse, dense)]
    assert_allclose(*found, rtol=0, atol=1e-7)
    for lam0 in (-0.5, 0.3):
        assert_allclose(
            *(r.exact_test(lam0).log_pvalue for r in (sparse, dense)), rtol=0, atol=2e-7
        )


@pytest.mark.parametrize("name", DESIGNS)
def test_the_ends_and_the_scalings_agree(name, monkeypatch):
    monkeypatch.setattr("exactsar.linalg.routes.DENSE_PART", 50)
    A = DESIGNS[name]().to_sparse()
    for matrix in (A, sp.diags_array(np.linspace(1, 3, N)) @ A):
        W, values = es.Weights(matrix), np.linalg.eigvals(matrix.toarray())
        real = values.real[np.abs(values.imag) < 1e-9]
        assert_allclose(W.parameter_space, (1 / real.min(), 1 / real.max()), rtol=1e-10)
        assert_allclose(
            links_of(W).operator.size("norm"), np.linalg.norm(matrix.toarray(), 2), rtol=1e-11
        )


@pytest.mark.parametrize("lam", [0.0, 0.8, 0.999])
@pytest.mark.parametrize("name", ["mutual", "nearest"])
def test_moran_keeps_the_leading_digits_of_a_small_pvalue(name, lam, no_fallback):
    W, X = DESIGNS[name](), regressors(N, 2)
    y = es.simulate(W, lam, seed=0)
    sparse, dense = (es.moran_test(y, X, weights) for weights in (W, on_dense_route(W)))
    assert lam == 0 or sparse.pvalue < 1e-40
    for key in ("statistic", "mean", "variance", "pvalue"):
        assert_allclose(getattr(sparse, key), getattr(dense, key), rtol=2e-7)


@pytest.mark.parametrize(("name", "k"), [("mutual", 2), ("nearest", 0)])
def test_the_law_agrees(name, k, monkeypatch, no_fallback):
    W = DESIGNS[name]()
    model = {"X": regressors(N, k), "beta": [3, 0.5]} if k else {}
    dense = es.mle_distribution(W, 0.5, **model)
    monkeypatch.setattr(routes, "for_law", lambda *_, **__: routes.Route.SPARSE)
    sparse, z = es.mle_distribution(W, 0.5, **model), np.array([0.05, 0.48, 0.8])
    assert_allclose(sparse.logcdf(z), dense.logcdf(z), rtol=0, atol=1e-10)
    assert_allclose(sparse.logsf(z), dense.logsf(z), rtol=0, atol=1e-10)
    assert_allclose(sparse.pdf(0.48), dense.pdf(0.48), rtol=1e-10)
    assert stats.ks_2samp(sparse.rvs(2000, 0), dense.rvs(2000, 1)).pvalue > 0.01


def test_work_that_needs_too_much_memory_is_refused_at_once():
    W = families.lattice(300, 300)
    for ask in (W.to_dense, W.eigenvalues, lambda: es.moran_power(W, 0.1)):
        with pytest.raises(es.InputError, match=r"GB, over the limit of 4 GB\. \w"):
            ask()


@pytest.mark.parametrize(("model", "most"), [("lag", 30), ("error", 50)])
def test_false_peaks_of_the_sketch_cost_few_factorisations(model, most, monkeypatch):
    W, real, calls = families.lattice(60, 60), factor.Pencil.factor, []
    y = es.simulate(W, 0.5, model=model, seed=0)
    monkeypatch.setattr(factor.Pencil, "factor", lambda *args: calls.append(1) or real(*args))
    es.fit_arrays(y, regressors(W.n, 2), W, model=model)
    assert 10 < len(calls) <= most
