"""Large-sample variances and sign patterns are given only where they mean something."""

import numpy as np
import pytest
import sympy

import exactsar as es
from exactsar.families import blocks, complete, complete_bipartite, groups, star

m, r, k, p, q = sympy.symbols("m r k p q")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "X"),
    [
        (groups([3, 8], 200), "fixed effects"),
        (groups([3, 8], r), "fixed effects"),
        (groups([3, 8], 200), {1: 400}),
        (groups([3, 8], 200), {1: 100}),
        (groups([3, 8], r), {1: r}),
        (groups(3, 2 * r), {1: r, "-1/2": 2 * r}),
        (groups([2, 3], 2), np.repeat(np.eye(4, dtype=int), [2, 2, 3, 3], axis=0)),
        (complete(m), None),
        (complete(100), None),
        (star(m), None),
        (complete_bipartite(p, q), "intercept"),
        (groups([m, 2 * m]), None),
    ],
)
def test_there_is_no_variance_without_a_normal_limit_at_the_truth(family, X):
    d = es.derive(family, X)
    with pytest.raises(es.InputError, match="no large-sample variance"):
        _ = d.variance
    assert "large-sample variance =" not in str(d)


@pytest.mark.parametrize("X", [None, "intercept", "individual effects", {1: 3}, {1: k}])
def test_a_fixed_number_of_regressors_leaves_the_variance(X):
    d = es.derive(groups(m, r), X)
    expected = (1 - d.lam) ** 2 * (d.lam + m - 1) ** 2 / (2 * r * m * (m - 1))
    assert sympy.simplify(d.variance - expected) == 0


@pytest.mark.parametrize("X", ["intercept", "individual effects"])
def test_the_variance_is_that_of_the_law_for_many_groups(X):
    d = es.derive(groups([3, 8], 200), X)
    assert float(d.variance.subs(d.lam, 0.3)) == pytest.approx(d.law(0.3).var(), rel=0.03)


def test_the_limit_with_fixed_effects_is_where_the_law_settles():
    d = es.derive(groups([3, 8], r), "fixed effects")
    point = float(d.limit("r").point.subs(d.lam, sympy.Rational(3, 10)))
    law = d.subs(r=200).law(0.3)
    assert point == pytest.approx(law.mean(), abs=2e-3)
    assert (law.mean(), law.var()) == pytest.approx((-1.12, 2.3e-4), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        np.roll(np.eye(3, dtype=int), 1, axis=1),
        np.roll(np.eye(4, dtype=int), 1, axis=1),
        blocks([2, 2, 2], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    ],
)
def test_complex_coefficients_are_given_no_signs(family):
    d = es.derive(family)
    for shown in (str(d), d.latex()):
        assert "signs on" not in shown
        assert "coefficients are complex" in shown
