"""A derivation's own law: with its exact numbers, with fixed effects, and adjusted."""

import pickle

import numpy as np
import pytest
import sympy

import exactsar as es
from exactsar import families

LAM = sympy.Rational(3, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "X"),
    [
        (families.groups([2, 3, 4]), None),
        (families.groups([2, 3, 4, 5]), None),
        (families.groups([2, 3, 4]), "fixed effects"),
        (families.cycle(5), "intercept"),
        (families.path(4, "spectral"), None),
        (families.blocks([2, 3], [[1, 1], [1, 0]]), "intercept"),
    ],
    ids=str,
)
def test_the_law_takes_the_derivations_exact_numbers(family, X):
    d = es.derive(family, X)
    precise, plain = d.law("0.3", digits=25), d.law(0.3)
    for z in {*d.breakpoints, *d.support, *d.parameter_space}:
        assert float(precise.cdf(z)) == pytest.approx(plain.cdf(z), abs=1e-7)
    assert [precise.cdf(d.support[0]), precise.sf(d.support[1])] == [0, 0]


def test_the_law_at_an_irrational_breakpoint_has_its_digits():
    d = es.derive(families.groups([2, 3, 4]))
    z, law = d.breakpoints[0], d.law("0.3", digits=25)
    beside = sympy.Rational(z.evalf(70))
    for name in ("cdf", "pdf"):
        assert abs(getattr(law, name)(z) / getattr(law, name)(beside) - 1) < 1e-24


def test_the_cdf_takes_a_breakpoint_whose_polynomial_has_irrational_coefficients():
    d = es.derive(families.cycle(13))
    z = d.breakpoints[0]
    assert float(d.law("0.3", digits=20).cdf(z)) == pytest.approx(d.law(0.3).cdf(z), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["ml", "adjusted"])
def test_fixed_effects_need_no_dummies(estimator):
    d = es.derive(families.groups([5, 10], 100_000), "fixed effects", estimator)
    z = float(d.median.subs(d.lam, LAM))
    assert d.law(0.3).cdf(z) == pytest.approx(0.5, abs=1e-9)
    assert float(d.law("0.3", digits=20).cdf(z)) == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("estimator", ["ml", "adjusted"])
@pytest.mark.parametrize(
    "family", [families.groups([3, 5, 8], 2), families.blocks([3, 4], [[1, 1], [1, 0]], 2)], ids=str
)
def test_fixed_effects_by_name_are_the_dummies(family, estimator):
    d = es.derive(family, "fixed effects", estimator)
    blocks = d._model.weights.operator.blocks
    dummies = np.eye(blocks.max() + 1)[blocks]
    expected = es.mle_distribution(family.to_dense(), 0.3, X=dummies, estimator=estimator)
    z = expected.median()
    for digits in (None, 20):
        law = pickle.loads(pickle.dumps(d.law(0.3, digits=digits)))
        assert [float(law.cdf(z)), float(law.pdf(z))] == pytest.approx([0.5, expected.pdf(z)])
    drawn = d.law(
        0.3, method="simulation", errors=np.random.Generator.standard_normal, draws=4000, seed=0
    )
    assert drawn.cdf(z) == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "X"),
    [
        (families.groups(4, 5), "intercept"),
        (families.groups(4, 5), {1: 3}),
        (families.groups([2, 3, 4], 2), "fixed effects"),
        (families.groups([2, 3, 4, 6], 2), "fixed effects"),
        (families.groups([2, 5], [2, 4]), "individual effects"),
        (families.blocks([2, 3], [[1, 1], [1, 0]], 2), "intercept"),
        (families.cycle(7), "intercept"),
    ],
    ids=str,
)
def test_the_adjusted_law_matches_the_numeric_one(family, X):
    d = es.derive(family, X, estimator="adjusted")
    law = pickle.loads(pickle.dumps(d)).law(0.3)
    assert [float(end) for end in d.support] == pytest.approx(law.support())
    for z in ("-1/2", "11/10"):
        at = {d.z: z, d.lam: LAM}
        assert float(d.cdf.subs(at)) == pytest.approx(law.cdf(float(sympy.S(z))), rel=1e-9)
    assert abs(es.derive(family, X).law(0.3).cdf(-0.5) / law.cdf(-0.5) - 1) > 0.01


def test_an_estimate_that_may_not_exist_has_an_infinite_quantile():
    d = es.derive(families.groups([3, 6], 2), "fixed effects", "adjusted")
    quantiles = [float(d.quantile.subs({d.lam: LAM, d.probability: p})) for p in (0.3, 0.95)]
    assert quantiles == pytest.approx([d.law(0.3).ppf(0.3), np.inf])


def test_an_unknown_estimator_is_refused():
    with pytest.raises(es.InputError, match="'adjusted'"):
        es.derive(families.groups(3, 2), None, "robust")
