"""Exact spectra, projectors and breakpoints, against dense linear algebra."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import exactsar as es
from exactsar import families

pytestmark = pytest.mark.slow
m, r, m1, m2, m3, m4, r1, r2, p, q, s, n, w = sympy.symbols("m r m1 m2 m3 m4 r1 r2 p q s n w")
SIZES = {m: 4, r: 3, m1: 2, m2: 3, m3: 5, m4: 6, r1: 2, r2: 1, p: 2, q: 3, s: 5, n: 7, w: 3}
HOUSE = [[0, 1, 0, 0, 1], [1, 0, 1, 1, 0], [0, 1, 0, 2, 0], [0, 1, 2, 0, 0], [1, 0, 0, 0, 0]]
ROOT2 = sympy.sqrt(2)

FAMILIES = {
    "balanced": families.groups(m, r),
    "two sizes": families.groups([m1, m2], [r1, r2]),
    "three sizes": families.groups([m1, m2, m3]),
    "four sizes": families.groups([m1, m2, m3, m4]),
    "groups by radius": families.groups([m1, m2], normalize="spectral"),
    "complete": families.complete(n),
    "bipartite": families.complete_bipartite(p, q),
    "bipartite by radius": families.complete_bipartite(p, q, "spectral"),
    "bipartite by minmax": families.complete_bipartite(p, q, "minmax"),
    "bipartite by rows and norm": families.complete_bipartite(p, q).normalize("norm"),
    "star": families.star(n),
    "tripartite": families.complete_multipartite([p, q, s]),
    "tripartite by radius": families.complete_multipartite([p, q, s], "spectral"),
    "core and periphery": families.blocks([p, q], [[1, 1], [1, 0]], r),
    "weighted link": families.blocks([m, m], [[w, 1], [1, w]]),
    "directed blocks": families.blocks([p, q], [[0, 2], [1, 1]], normalize=None),
    "cycle": families.cycle(7),
    "path": families.path(6),
    "path by radius": families.path(5, "spectral"),
    "lattice": families.lattice(3, 3),
    "raw lattice": families.lattice(2, 4, None),
    "integer matrix": es.Weights(HOUSE),
    "standardised matrix": es.Weights(HOUSE).normalize("row"),
    "surds": es.Weights(sympy.Matrix([[0, ROOT2, 1], [ROOT2, 0, 1], [1, 1, 0]])),
}


def number(expression, **more):
    return complex(sympy.sympify(expression).subs(SIZES).subs(more).evalf())


def dense(d):
    return d.subs({symbol: SIZES[symbol] for symbol in d._model.symbols}).weights.to_dense()


@pytest.fixture(scope="module", params=FAMILIES)
def d(request):
    return es.derive(FAMILIES[request.param])


def test_eigenvalues_ascend_and_match_the_matrix(d):
    listed = [number(w).real for w, k in d.eigenvalues.items() for _ in range(int(number(k).real))]
    values = np.sort(np.linalg.eigvals(dense(d)).real)
    np.testing.assert_allclose(listed, values, atol=1e-12)
    np.testing.assert_allclose([number(end) for end in d.parameter_space], 1 / values[[0, -1]])
    assert number(d.n) == len(values)


def test_determinant_matches_the_matrix(d):
    W = dense(d)
    expected = np.linalg.det(np.eye(len(W)) - 0.07 * W)
    assert number(d.determinant.subs(d.lam, 0.07)) == pytest.approx(expected, rel=1e-12)


def test_breakpoints_are_the_zeros_of_gamma(d):
    values = np.sort(np.linalg.eigvals(dense(d)).real)
    inner = values[1:][np.diff(values) > 1e-9][:-1]

    def gamma(z, omega):
        return omega / (1 - z * omega) - np.mean(values / (1 - z * values))

    ends = (1 - 1e-12) / values[[0, -1]]
    expected = [brentq(gamma, *ends, args=(omega,), xtol=1e-14) for omega in inner]
    np.testing.assert_allclose([number(z) for z in d.gamma_zeros], expected, atol=1e-11)
    assert not any(point.has(sympy.Float) for point in d.gamma_zeros)
    count = len(d.eigenvalues)
    patterns = [(-1,) * k + (1,) * (count - k) for k in range(1, count)]
    assert list(d.sign_pattern.values()) == patterns


def test_information_matches_the_matrix(d):
    W = dense(d)
    G = W @ np.linalg.inv(np.eye(len(W)) - 0.07 * W)
    expected = np.trace(G @ G) + np.trace(G.T @ G) - 2 * np.trace(G) ** 2 / len(W)
    assert number(d.information.subs(d.lam, 0.07)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    "name",
    ["two sizes", "bipartite by radius", "star", "tripartite", "core and periphery", "path"],
)
def test_projectors_resolve_the_matrix(name):
    d = es.derive(FAMILIES[name])
    W = dense(d)
    total = np.zeros_like(W)
    for omega, projector in d.projectors.items():
        P = np.array(sympy.Matrix(projector.subs(SIZES).as_explicit()).evalf(), dtype=float)
        np.testing.assert_allclose(W @ P, number(omega).real * P, atol=1e-12)
        total += P
    np.testing.assert_allclose(total, np.eye(len(W)), atol=1e-12)


@pytest.mark.parametrize(
    "family",
    [
        families.cycle(n),
        families.cycle(m, None),
        families.path(m),
        families.path(m, "spectral"),
        families.path(m, "minmax"),
        families.lattice(p, q, "norm"),
    ],
    ids=str,
)
def test_grids_of_symbolic_size_have_an_indexed_spectrum(family):
    d = es.derive(family)
    W = dense(d)
    ((omega, projector),) = d.projectors.items()
    ranges = [range(int(a), int(b.subs(SIZES)) + 1) for a, b in d.indices.values()]
    values, total = [], np.zeros_like(W)
    for place in sympy.utilities.iterables.cartes(*ranges):
        at = SIZES | dict(zip(d.indices, place, strict=True))
        values.append(float(omega.subs(at)))
        total += values[-1] * np.array(projector.subs(at).as_explicit().evalf(), dtype=float)
    np.testing.assert_allclose(total, W, atol=1e-12)
    np.testing.assert_allclose(sorted(values), np.sort(np.linalg.eigvals(W).real), atol=1e-12)
    ends = [number(end) for end in d.parameter_space]
    np.testing.assert_allclose(ends, [1 / min(values), 1 / max(values)])


@pytest.mark.parametrize("assumptions", [{}, {"positive": True, "integer": True}])
def test_results_are_in_the_users_own_symbols(assumptions):
    m, r, m1, m2, r1, r2 = sympy.symbols("m r m1 m2 r1 r2", **assumptions)
    d = es.derive(families.groups([m], r))
    assert d.eigenvalues == {1: r, -1 / (m - 1): r * (m - 1)}
    assert d.parameter_space == (1 - m, 1)
    assert sympy.degree(d.score_polynomial, d.lam) == 2
    assert d.cdf.free_symbols == {m, r, d.z, d.lam}

    d = es.derive(families.groups([m1, m2], [r1, r2]))
    n = r1 * m1 + r2 * m2
    assert sympy.cancel(d.breakpoints[0] + n * (m1 - 1) / (n + r1 * m1 * (m2 - m1))) == 0
    assert sympy.degree(d.score_polynomial, d.lam) == 3


@pytest.mark.parametrize("names", ["x a", "z lambda", "u k", "n c"])
def test_a_users_names_never_collide_with_ours(names):
    size, count = sympy.symbols(names)
    d = es.derive(families.groups([size, 6], [count, 1]))
    at = {size: 3, count: 2, d.z: "1/10", d.lam: "3/10"}
    assert float(d.pdf.subs(at)) == pytest.approx(0.9593593495, abs=1e-10)
    assert len({*d.statistics, d.z, d.lam, size, count}) == 7


def test_numeric_breakpoints_are_exact():
    points = es.derive(families.groups([2, 3, 4])).breakpoints
    assert [float(z) for z in points] == pytest.approx([-0.8407318502, -0.6534997659], abs=1e-10)
    x = sympy.Symbol("x")
    assert sympy.minimal_polynomial(points[0], x) == 7 * x**2 + 38 * x + 27


def test_a_symbolic_root_becomes_the_algebraic_number():
    points = es.derive(FAMILIES["four sizes"]).breakpoints
    exact = es.derive(families.groups([2, 3, 5, 6])).breakpoints
    assert tuple(point.subs(SIZES) for point in points) == exact
    assert all(isinstance(point, sympy.CRootOf) for point in exact)


def test_grids_of_known_size_show_cosines():
    expected = {sympy.cos(2 * sympy.pi * k / 7): 2 for k in (1, 2, 3)} | {1: 1}
    assert es.derive(families.cycle(7)).eigenvalues == expected


def test_equal_sizes_share_an_eigenvalue():
    d = es.derive(families.groups([m, m], [r1, r2]))
    assert d.eigenvalues == {-1 / (m - 1): (m - 1) * (r1 + r2), 1: r1 + r2}


def test_exact_entries_of_every_kind():
    half = Fraction(1, 2)
    expected = {-1: 1, 0: 1, 1: 1}
    assert es.derive([[0, half, half], [1, 0, 0], [1, 0, 0]]).eigenvalues == expected
    assert (
        es.derive([["0", "1/2", "1/2"], ["1", "0", "0"], ["1", "0", "0"]]).eigenvalues == expected
    )
    assert es.derive(np.array([[0.0, 2.0], [2.0, 0.0]])).eigenvalues == {-2: 1, 2: 1}
    assert es.derive(sympy.Matrix([[0, w], [w, 0]])).eigenvalues == {-w: 1, w: 1}


def test_complex_eigenvalues_come_last():
    d = es.derive([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    values = [complex(value) for value in d.eigenvalues]
    assert values == pytest.approx([1, np.exp(-2j * np.pi / 3), np.exp(2j * np.pi / 3)])
    assert d.parameter_space == (-sympy.oo, 1)


def test_signs_that_depend_on_the_sizes_are_stated():
    assert es.derive(FAMILIES["two sizes"]).assumptions == (m1 >= 2, m1 < m2)
    assert (p < q) in es.derive(FAMILIES["bipartite by minmax"]).assumptions
    assert (r > 1) in es.derive(FAMILIES["balanced"], "intercept").assumptions


def test_eigenvalues_that_could_turn_complex_are_guarded():
    d = es.derive(families.blocks([1, 1, 1], [[0, w, 1], [1, 0, 1], [1, 2, 0]]))
    real = [all(omega.subs(w, value).is_real for omega in d.eigenvalues) for value in (0.5, 9)]
    holds = [all(bool(a.subs(w, value)) for a in d.assumptions) for value in (0.5, 9)]
    assert real == holds == [False, True]
