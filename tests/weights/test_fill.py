"""The guard on sparse factors, against the factors themselves."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import exactsar as es
from exactsar.linalg.sparse.fill import check_fill, dense_block

GRAPHS = {
    "random": lambda: nx.gnm_random_graph(900, 2700, seed=0),
    "directed": lambda: nx.gnm_random_graph(900, 2700, seed=0, directed=True),
    "hubs": lambda: nx.barabasi_albert_graph(900, 2, seed=0),
    "tree": lambda: nx.barabasi_albert_graph(900, 1, seed=0),
    "lattice": lambda: nx.grid_2d_graph(30, 30),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_dense_block_is_near_the_longest_column_of_a_real_factor(name):
    S = sp.csr_array(sp.eye_array(900) + nx.to_scipy_sparse_array(GRAPHS[name]()) / 200)
    factors = splu(sp.csc_array(S.T @ S), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    longest = np.diff(factors.L.indptr).max()
    assert 0.6 * longest < dense_block(S.sign()) < 1.3 * longest


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["random", "hub"])
def test_a_network_whose_factor_cannot_fit_is_refused(shape):
    n, rng = 60_000, np.random.default_rng(0)
    sources = np.repeat(np.arange(1, n), 3)
    targets = rng.integers(sources) if shape == "random" else 0 * sources
    links = sp.csr_array((np.ones(len(sources)), (sources, targets)), shape=(n, n))
    W, y = es.Weights(links + links.T), rng.normal(size=n)
    for ask in (
        lambda: W.normalize("spectral").parameter_space,
        lambda: es.fit_arrays(y, None, W.normalize("row"), route="factorised"),
        lambda: es.moran_test(y, None, W),
    ):
        with pytest.raises(es.InputError, match=r"tie [\d,]+ units .* GB.* Keep fewer links"):
            ask()


@pytest.mark.slow
def test_a_large_tree_passes_although_its_bandwidth_is_wide():
    n = 200_000
    links = sp.csr_array((np.ones(n - 1), (np.arange(1, n), np.arange(n - 1) // 3)), shape=(n, n))
    check_fill(links + links.T)
    assert dense_block(links + links.T + sp.eye_array(n)) < 10
