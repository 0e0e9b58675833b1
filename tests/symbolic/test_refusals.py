"""Bad input, and requests that exact algebra cannot serve."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import exactsar as es
from exactsar import families
from exactsar.weights.value import links_of

m, r, m1, m2, p, q, n = sympy.symbols("m r m1 m2 p q n")
BALANCED = families.groups(m, r)
NUMERIC = "mle_distribution"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: es.derive(families.groups([1, m])), "size 1"),
        (lambda: es.derive(families.groups(m, 2.5)), "whole number"),
        (lambda: es.derive(families.groups(m, r + sympy.S.Half)), "whole number"),
        (lambda: es.derive(families.groups(1 - m)), "at least 2"),
        (lambda: es.derive(families.groups(sympy.sqrt(m))), "polynomial"),
        (lambda: es.derive(families.groups([m, 2])), "ascending"),
        (lambda: es.derive(families.groups(m, sympy.Symbol("m", positive=True))), "one name"),
        (lambda: es.derive(families.complete(4).to_dense()), "inexact"),
        (lambda: es.derive(families.complete(4).to_sparse()), "inexact"),
        (lambda: es.derive([[0, Fraction(1, 2)], [0.5, 0]]), "inexact"),
        (lambda: es.derive(sympy.Matrix([[0, 0.5], [m, 0]])), "inexact"),
        (lambda: es.derive(sympy.Matrix([[m, 1], [1, 0]])), "diagonal"),
        (lambda: es.derive("groups"), "square matrix"),
        (lambda: es.derive(families.lattice(p, q)), "no trigonometric spectrum"),
        (lambda: es.derive(families.path(n).normalize("norm")), "no closed form"),
        (lambda: es.derive(families.cycle(n)).breakpoints, "d.subs"),
        (lambda: es.derive(families.path(n)).cdf, "d.subs"),
        (lambda: es.derive([[0, 1], [0, 0]]).projectors, "not diagonalisable"),
        (lambda: es.derive(BALANCED, "constant"), "intercept"),
        (lambda: es.derive(BALANCED, np.ones(4)), "symbolic sizes"),
        (lambda: es.derive(BALANCED, {2: 1}), "eigenvalue 2"),
        (lambda: es.derive(BALANCED, {1: r + 1}), "only r"),
        (lambda: es.derive(BALANCED, {1: 0.5}), "whole number"),
        (lambda: es.derive(families.cycle(5), "fixed effects"), "groups or blocks"),
        (lambda: es.derive(families.path(4, "spectral"), "intercept"), NUMERIC),
        (lambda: es.derive(families.groups(3, 2), np.arange(6)), NUMERIC),
        (lambda: es.derive(families.groups(3, 2), np.arange(6) / 7), "inexact"),
        (lambda: es.derive(families.groups(3, 2), np.ones((6, 2))), "collinear"),
        (lambda: es.derive(families.groups(3, 2), np.ones(5)), "one row per unit"),
        (lambda: es.derive(BALANCED).subs(m=1), "at least 2"),
        (lambda: es.derive(BALANCED).subs(r=2.5), "whole number"),
        (lambda: es.derive(BALANCED).subs(lam=0.3), "not a symbol"),
        (lambda: es.derive(BALANCED).subs(m="2 + 2"), "finite number"),
        (lambda: es.derive(BALANCED).subs(m, 3), "dict"),
        (lambda: es.derive(BALANCED).subs(m=3).law(0.3), "symbols r"),
        (lambda: es.derive(families.groups([m1, m2])).limit(m1), "cannot grow alone"),
        (
            lambda: es.derive(families.complete_multipartite([1, 2, n], 1, "spectral")).limit(n),
            "rational",
        ),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(es.InputError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("weights", "limit"),
    [
        (lambda: families.lattice(1000, 1000), 128),
        (lambda: np.ones((300, 300), dtype=int), 128),
        (lambda: es.datasets.columbus()[1], 20),
        (lambda: families.groups(range(2, 60)), 40),
        (lambda: families.groups(sympy.symbols("m:5"), sympy.symbols("r:5")), 8),
        (lambda: families.groups(sympy.symbols("m:7")), 6),
        (lambda: families.complete_multipartite(sympy.symbols("m:5")), 16),
    ],
)
def test_a_large_request_is_refused_at_a_stated_limit(weights, limit):
    with pytest.raises(es.InputError, match=rf"the limit is {limit}\..*{NUMERIC}"):
        es.derive(weights())


@pytest.mark.parametrize(
    ("family", "X"),
    [
        (BALANCED, "fixed effects"),
        (BALANCED, {1: r}),
        (families.complete(n), "intercept"),
        (families.complete_bipartite(p, q), "fixed effects"),
        (np.zeros((3, 3)), None),
    ],
)
def test_a_score_that_ignores_the_data(family, X):
    with pytest.raises(es.NotIdentifiedError, match="ignores the data"):
        es.derive(family, X)


def test_several_peaks_leave_the_spectrum_but_no_law():
    rows = [[0, 1, 1, 0, 0], [0, 0, 1, 1, 0], [1, 0, 0, 1, 1], [1, 1, 0, 0, 1], [1, 0, 1, 0, 0]]
    weights = es.Weights(rows).normalize("row")
    assert not links_of(weights).operator.spectrum.is_single_peaked
    d = es.derive(weights)
    assert sum(d.eigenvalues.values()) == 5
    with pytest.raises(es.NotSinglePeakedError, match=NUMERIC):
        _ = d.cdf
    assert "several peaks" in str(d)
