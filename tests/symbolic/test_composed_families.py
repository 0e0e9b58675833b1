"""Families that compose, against their matrices written out by hand."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import sympy

import exactsar as es
from exactsar.families import (
    circulant,
    complete,
    complete_multipartite,
    cycle,
    groups,
    path,
    product,
    star,
)

m, k, n, r = sympy.symbols("m k n r")
VALUES = {m: 3, k: 4, n: 7, r: 2}


def parts(*sizes):
    return 1 - scipy.linalg.block_diag(*(np.ones((size, size)) for size in sizes))


def ring(size, offsets):
    return scipy.linalg.circulant([min(i, size - i) in offsets for i in range(size)]).astype(float)


def cartesian(a, b):
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)


LINE, CLIQUE = np.eye(3, k=1) + np.eye(3, k=-1), parts(1, 1, 1)
CASES = {
    "own mean": (lambda how: groups([m, 5], r, how, include_self=True), 1 - parts(3, 3, 5, 5)),
    "equal parts": (lambda how: complete_multipartite([m], k, how), parts(3, 3, 3, 3)),
    "mixed parts": (lambda how: complete_multipartite([2, m], [r, 1], how), parts(2, 2, 3)),
    "circulant": (lambda how: circulant(n, [1, 3], how), ring(7, [1, 3])),
    "opposite": (lambda how: circulant(6, [3, 1], how), ring(6, [1, 3])),
    "rook": (
        lambda how: product(complete(m), complete(n), "cartesian", how),
        cartesian(CLIQUE, 1 - np.eye(7)),
    ),
    "torus": (
        lambda how: product(cycle(m), cycle(k), "cartesian", how),
        cartesian(CLIQUE, ring(4, [1])),
    ),
    "two rings": (
        lambda how: product(cycle(m), cycle(n), "kronecker", how),
        np.kron(CLIQUE, ring(7, [1])),
    ),
    "prism": (lambda how: product(path(3), complete(m), "cartesian", how), cartesian(LINE, CLIQUE)),
    "stars": (
        lambda how: product(star(k), groups(3, r), "kronecker", how),
        np.kron(parts(1, 3), np.kron(np.eye(2), CLIQUE)),
    ),
}


def scaled(matrix, how):
    if how == "row":
        return matrix / matrix.sum(axis=1, keepdims=True)
    return matrix / np.abs(np.linalg.eigvals(matrix)).max()


def with_numbers(d):
    return d.subs({symbol: VALUES[symbol] for symbol in d.n.free_symbols})


@pytest.mark.slow
@pytest.mark.parametrize("how", ["row", "spectral"])
@pytest.mark.parametrize("name", CASES)
def test_the_derived_law_is_that_of_the_matrix(name, how):
    family, matrix = CASES[name]
    d, W = es.derive(family(how)), scaled(matrix, how)
    law = es.mle_distribution(W, 0.3)
    at = VALUES | {d.z: sympy.Rational(1, 10), d.lam: sympy.Rational(3, 10)}
    for result in (d, with_numbers(d)):
        space = [float(end.subs(VALUES)) for end in result.parameter_space]
        assert space == pytest.approx(es.Weights(W).parameter_space)
        assert float(result.cdf.subs(at)) == pytest.approx(law.cdf(0.1), rel=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The weights make a unit its own neighbour")
@pytest.mark.parametrize("name", CASES)
def test_laws_and_fits_are_those_of_the_matrix(name):
    family, matrix = CASES[name]
    weights, W = with_numbers(es.derive(family("row"))).weights, scaled(matrix, "row")
    weights = pickle.loads(pickle.dumps(weights))
    assert weights.to_dense() == pytest.approx(W)
    rng = np.random.default_rng(2)
    X, y = rng.integers(-9, 9, size=(len(W), 2)), rng.normal(size=len(W))
    assert weights.lag(y) == pytest.approx(W @ y)
    design = {"X": X, "beta": [0.1, -0.2]}
    expected = es.mle_distribution(W, 0.3, **design).cdf(0.1)
    for digits in (None, 20):
        law = es.mle_distribution(weights, 0.3, digits=digits, **design)
        assert float(law.cdf(0.1)) == pytest.approx(expected, rel=1e-9)
    ours, theirs = (es.fit_arrays(y, X, w) for w in (weights, W))
    assert ours.to_frame().to_numpy() == pytest.approx(theirs.to_frame().to_numpy(), rel=1e-6)
    assert ours.impacts().to_numpy() == pytest.approx(theirs.impacts().to_numpy(), rel=1e-6)
    assert list(ours.exact_interval()) == pytest.approx(list(theirs.exact_interval()), rel=1e-6)


def test_k_equal_parts():
    d = es.derive(complete_multipartite([m], k))
    assert d.eigenvalues == {-1 / (k - 1): k - 1, 0: k * (m - 1), 1: 1}
    small = with_numbers(d)
    total = sum(float(w) * np.array(P.as_explicit(), float) for w, P in small.projectors.items())
    assert total == pytest.approx(scaled(parts(3, 3, 3, 3), "row"))


def test_a_million_people_in_parts_need_no_matrix():
    d = es.derive(complete_multipartite(10, 100_000))
    expected = float(d.cdf.subs({d.z: 0.1, d.lam: 0.3}))
    assert es.mle_distribution(d.weights, 0.3).cdf(0.1) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("how", [None, "spectral"])
def test_a_scaling_may_stand_in_its_first_place(how):
    for make, before in ((complete_multipartite, ([2, 3],)), (groups, ([2, 3], 2))):
        expected = (
            make(*before, normalize=None).normalize(how) if how else make(*before, normalize=None)
        )
        assert make(*before, how).to_dense() == pytest.approx(expected.to_dense())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: complete_multipartite([3]), "at least two parts"),
        (lambda: complete_multipartite([3, 4], [2]), "one per size"),
        (lambda: complete_multipartite([3, 4], None, "spectral"), "twice"),
        (lambda: es.derive(complete_multipartite([m], k)).subs(k=1), "at least 2"),
        (lambda: groups(3, include_self="no"), "True or False"),
        (lambda: circulant(7, [1, 4]), "at most 3"),
        (lambda: circulant(7, [2, 2]), "repeat"),
        (lambda: circulant(7, [0]), "at least 1"),
        (lambda: circulant(7, []), "list of numbers"),
        (lambda: circulant(7, [k]), "An offset must be"),
        (lambda: product(cycle(3), cycle(3), "strong"), "cartesian"),
        (lambda: es.derive(product(cycle(n), complete(3), "cartesian")), "as a number"),
        (lambda: es.derive(product(cycle(90), cycle(90), "cartesian")), "limit is 128"),
        (lambda: es.derive(product(cycle(90), complete(m), "cartesian")), "limit is 12"),
        (lambda: es.derive(circulant(10**9, [1, 2])), "limit is 128"),
        (lambda: product(complete(9000), complete(9000), "kronecker").to_sparse(), "GB"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(es.InputError, match=message):
        attempt()
