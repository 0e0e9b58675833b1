import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from designs import band, neighbours
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import exactsar as es
from exactsar import families
from exactsar.weights.value import links_of

SCALINGS = [None, "row", "spectral", "minmax", "norm"]
FAMILIES = {
    "groups": lambda how: families.groups([2, 3, 4], [1, 2, 1], how),
    "labels": lambda how: families.groups_from_labels(list("abcabcbcc"), how),
    "star": lambda how: families.star(5, how),
    "multipartite": lambda how: families.complete_multipartite([2, 3, 3], how),
    "blocks": lambda how: families.blocks([3, 2, 1], [[1, 2, 0], [0, 1, 1], [1, 0, 7]], 2, how),
    "cycle": lambda how: families.cycle(6, how),
    "path": lambda how: families.path(5, how),
    "lattice": lambda how: families.lattice(3, 4, how),
}


def test_scalings_match_their_definitions():
    A = np.random.default_rng(0).random((6, 6))
    W = es.Weights(A)
    divisors = {
        "row": A.sum(axis=1, keepdims=True),
        "spectral": np.abs(np.linalg.eigvals(A)).max(),
        "minmax": min(A.sum(axis=0).max(), A.sum(axis=1).max()),
        "norm": np.linalg.svd(A)[1][0],
    }
    for how, divisor in divisors.items():
        assert_allclose(W.normalize(how).to_dense(), A / divisor, rtol=1e-13)
    assert np.array_equal(W.to_dense(), A)


@pytest.mark.parametrize("how", SCALINGS)
@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_agrees_with_its_own_matrix(name, how):
    W = FAMILIES[name](how)
    plain = es.Weights(FAMILIES[name](None).to_sparse()).normalize(how)
    A, X = plain.to_dense(), np.random.default_rng(0).normal(size=(W.n, 3))
    assert_allclose(W.to_dense(), A, atol=1e-14)
    assert_allclose(W.lag(X), A @ X, atol=1e-13)
    assert_allclose(np.poly(W.eigenvalues()), np.poly(A), atol=1e-9)
    assert_allclose(links_of(W).operator.connectivity, links_of(plain).operator.connectivity)
    assert links_of(W).operator.component_count == links_of(plain).operator.component_count
    assert links_of(W).exact_entries() == links_of(plain).exact_entries()
    reduced = links_of(W).operator.reduce(X)
    assert len(reduced.core) + reduced.spare.sum() == W.n
    images = reduced.core @ reduced.columns
    assert_allclose(reduced.columns.T @ images, X.T @ A @ X, atol=1e-12)
    assert_allclose(images.T @ images, X.T @ A.T @ A @ X, atol=1e-11)
    lam = 0.7 * W.parameter_space[1]
    solve, inverse = links_of(W).operator.inverse(lam), np.linalg.inv(np.eye(W.n) - lam * A)
    assert_allclose(solve(X), inverse @ X, atol=1e-12)
    assert_allclose(solve(X[:, 0], transposed=True), inverse.T @ X[:, 0], atol=1e-12)
    assert_allclose(solve.diagonal(links_of(W).operator), np.diag(inverse @ A), atol=1e-12)
    assert np.array_equal(pickle.loads(pickle.dumps(W)).to_dense(), W.to_dense())


def test_families_have_the_links_that_their_names_say():
    assert families.star(4, None).to_dense().sum(axis=1).tolist() == [3, 1, 1, 1]
    assert families.lattice(2, 3, None).to_dense()[1].tolist() == [1, 0, 1, 0, 1, 0]
    assert families.cycle(4, None).to_dense()[0].tolist() == [0, 1, 0, 1]
    assert families.path(4, None).to_dense()[0].tolist() == [0, 1, 0, 0]
    assert_allclose(families.complete_bipartite(1, 4, "spectral").to_dense()[0], [0, *[0.5] * 4])
    assert families.complete(50).parameter_space == (-49, 1)


def test_a_huge_family_needs_no_matrix():
    W = families.groups([10**5, 10**6], [10**3, 10**4])
    assert W.parameter_space == (1 - 10**5, 1)
    assert 0.4 < es.mle_distribution(W, 0.3).cdf(0.3) < 0.6
    with pytest.raises(es.InputError, match="over the limit"):
        families.complete(10**5).to_sparse()


def test_no_negative_real_eigenvalue_leaves_the_space_unbounded():
    assert es.Weights(np.roll(np.eye(5), 1, axis=1)).parameter_space == (-math.inf, 1)
    assert es.Weights(np.eye(5, k=1)).parameter_space == (-math.inf, math.inf)


@given(st.integers(0, 10**6), st.integers(3, 9))
def test_the_space_of_a_directed_graph_matches_exact_algebra(seed, n):
    # Such graphs are often defective, and rounding then scatters their repeated eigenvalues.
    A = (np.random.default_rng(seed).random((n, n)) < 0.3) * (1 - np.eye(n, dtype=int))
    roots = [float(root) for root in sympy.Matrix(A).charpoly().real_roots()]
    low = 1 / min(roots) if roots and min(roots) < 0 else -math.inf
    high = 1 / max(roots) if roots and max(roots) > 0 else math.inf
    assert_allclose(es.Weights(A).parameter_space, (low, high), rtol=1e-9)


def test_a_defective_eigenvalue_in_disguise_is_still_real():
    jordan = np.diag([-0.5, -0.5, -0.5, 0, 0, 1]) + np.diag([1, 1, 0, 1, 0], k=1)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(6, 6)))[0]
    assert_allclose(es.Weights(turn @ jordan @ turn.T).parameter_space, (-2, 1), rtol=1e-12)


def test_similarity_to_a_symmetric_matrix_is_found_from_the_values_alone():
    W = es.Weights(neighbours(60, 3, mutual=True).to_dense())
    similar = (
        links_of(W).operator.symmetrizer[:, None] * W.to_dense() / links_of(W).operator.symmetrizer
    )
    assert_allclose(similar, similar.T, atol=1e-14)
    assert links_of(es.Weights([[0, 1, 2], [2, 0, 1], [1, 2, 0]])).operator.symmetrizer is None


def test_the_single_peak_threshold_of_example_5():
    assert links_of(band(far=0.5451667)).operator.spectrum.is_single_peaked
    assert not links_of(band(far=0.5451666)).operator.spectrum.is_single_peaked
    W = band()
    start = links_of(W).operator.spectrum.single_peak_from
    G = np.linalg.solve(np.eye(20) - start * W.to_dense(), W.to_dense())
    assert np.trace(G @ G) == pytest.approx(np.trace(G) ** 2 / 20, abs=1e-9)


def test_weights_cannot_be_changed():
    A = sp.csr_array(np.ones((3, 3)) - np.eye(3))
    W = es.Weights(A)
    A.data[:] = 5
    W.to_sparse().data[:] = 7
    assert W.to_dense().max() == 1
    with pytest.raises(AttributeError, match="immutable"):
        W.n = 4


def test_exact_entries_survive_scaling():
    W = es.Weights([[0, "1/3", 0.1], [1, 0, 0], [1, 0, 0]]).normalize("row")
    assert links_of(W).exact_entries()[0, 1] == Fraction(10, 13)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: es.Weights(np.ones((2, 3))), "square"),
        (lambda: es.Weights("weights.gal"), "read_weights"),
        (lambda: es.Weights([[0, 1], [1]]), "differ in length"),
        (lambda: es.Weights([[0, np.nan], [1, 0]], "ab"), r"\('a', 'b'\)"),
        (lambda: es.Weights([[0, 1j], [1, 0]]), "real numbers"),
        (lambda: es.Weights(np.eye(2), [1]), "1 ids for 2"),
        (lambda: es.Weights(np.eye(2), [1, 1]), "duplicates: 1"),
        (lambda: es.Weights(np.eye(2)).normalize("column"), "'row'"),
        (lambda: es.Weights([[1, -1], [1, 0]]).normalize("row"), "unit 0 sum to zero"),
        (lambda: es.Weights(np.eye(2, k=1)).normalize("spectral"), "eigenvalues of W are zero"),
        (lambda: families.groups([1, 3]), "size 1"),
        (lambda: families.groups([3], 1.5), "whole number"),
        (lambda: families.groups([3, 4], [1, 2, 3]), "2 sizes but 3 counts"),
        (lambda: families.groups_from_labels(["a", None, "a", " "]), "row 1, 3"),
        (lambda: families.groups([sympy.Symbol("m")]).parameter_space, "derive"),
        (lambda: families.cycle(2), "at least 3"),
    ],
)
def test_bad_weights_name_the_cause(build, cause):
    with pytest.raises(es.InputError, match=cause):
        build()
