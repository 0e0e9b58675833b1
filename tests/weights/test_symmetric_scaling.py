"""normalize="symmetric" is D^(-1/2) W D^(-1/2), on every route."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import exactsar as es
from exactsar import families
from exactsar.weights.value import links_of

BUILDERS = {
    "bipartite": lambda how: families.complete_bipartite(3, 7, how),
    "blocks": lambda how: families.blocks([3, 2, 4], [[1, 2, 0], [2, 0, 1], [0, 1, 3]], 2, how),
    "parts": lambda how: families.complete_multipartite([2, 3], [2, 1], how),
    "lattice": lambda how: families.lattice(3, 4, how),
    "product": lambda how: families.product(families.star(4), families.path(3), "cartesian", how),
}


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_a_family_agrees_with_dense_algebra(build):
    A, W = build(None).to_dense(), build("symmetric")
    expected = A / np.sqrt(np.outer(A.sum(axis=1), A.sum(axis=1)))
    for same in (W, build("row").normalize("symmetric"), pickle.loads(pickle.dumps(W))):
        assert_allclose(same.to_dense(), expected, rtol=1e-14)
    assert_allclose(W.eigenvalues(), build("row").eigenvalues(), atol=1e-13)
    assert_allclose(W.normalize("minmax").to_dense(), expected / expected.sum(axis=1).max())
    for place, value in links_of(W).exact_entries().items():
        assert float(value) == pytest.approx(expected[place], rel=1e-14)
    x, y = np.random.default_rng(0).normal(size=(2, W.n))
    fits = [es.fit_arrays(y, np.c_[x**0, x], w) for w in (W, expected)]
    assert fits[0].lam == pytest.approx(fits[1].lam, abs=1e-8)
    laws = [es.mle_distribution(w, 0.3) for w in (W, expected)]
    assert laws[0].cdf(0.1) == pytest.approx(laws[1].cdf(0.1), abs=1e-9)


def test_islands_stay_at_zero():
    W = es.Weights([[0, 4, 0], [4, 0, 0], [0, 0, 0]]).normalize("symmetric")
    assert W.to_dense().tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("links", [[[0, 1], [0, 0]], [[0, -1], [-1, 0]]])
def test_a_row_sum_with_no_root_is_refused(links):
    for W in (es.Weights(links), families.blocks([2, 3], links, normalize=None)):
        with pytest.raises(es.InputError, match="positive row sum"):
            W.normalize("symmetric")


def test_symbols_stay_exact():
    p, q = sympy.symbols("p q", positive=True, integer=True)
    (pattern,) = links_of(families.complete_bipartite(p, q, "symmetric")).patterns
    assert pattern.links[0][1] == pattern.links[1][0] == 1 / sympy.sqrt(p * q)


def test_digits_need_rational_roots():
    law = es.mle_distribution(families.complete_bipartite(2, 8, "symmetric"), 0.5, digits=20)
    same = es.mle_distribution(families.complete_bipartite(2, 8, "spectral"), 0.5)
    assert float(law.cdf(0.25)) == pytest.approx(same.cdf(0.25), abs=1e-10)
    with pytest.raises(es.InputError, match="rational"):
        es.mle_distribution(families.path(5, "symmetric"), 0.5, digits=20).cdf(0.25)
