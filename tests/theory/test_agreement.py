"""The symbolic, numeric and fitted results are found apart, and must agree."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from theory import definitions as paper
from theory.definitions import seeds, with_point

import exactsar as es
from exactsar import strategies as sar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")]

# Exact algebra and repeated fits are slow, so these tests take fewer examples.
fewer = settings(max_examples=settings.default.max_examples // 3)
small_weights = sar.families(max_size=3) | sar.graphs(max_units=5)
closed_form_weights = st.one_of(
    sar.group_sizes(max_distinct=2, max_size=6).map(lambda design: es.families.groups(*design)),
    st.builds(es.families.complete_bipartite, *[st.integers(2, 5)] * 2, st.just("spectral")),
)


def at(expression, derivation, model, z):
    values = {derivation.lam: sympy.Rational(str(model.lam)), derivation.z: sympy.Rational(str(z))}
    return float(expression.subs(values).evalf(20))


@fewer
@given(with_point(sar.models(small_weights, max_columns=0)))
def test_symbolic_spectrum_and_coefficients_agree_with_the_numeric_ones(case):
    model, z = case
    W, derivation = model.weights, es.derive(model.weights)
    omega, bases = paper.eigenspaces(W)
    assert [float(value) for value in derivation.eigenvalues] == pytest.approx(omega)
    assert list(derivation.eigenvalues.values()) == [basis.shape[1] for basis in bases]
    assert [float(end) for end in derivation.parameter_space] == pytest.approx(W.parameter_space)
    assert [at(d, derivation, model, z) for d in derivation.coefficients.values()] == pytest.approx(
        paper.d(model, omega, z).diagonal(), rel=1e-9
    )


@fewer
@given(with_point(sar.models(closed_form_weights, max_columns=0)))
def test_symbolic_law_agrees_with_the_numeric_law(case):
    model, z = case
    derivation, law = es.derive(model.weights), model.law()
    assert [float(b) for b in derivation.breakpoints] == pytest.approx(law.breakpoints())
    assert at(derivation.cdf, derivation, model, z) == pytest.approx(law.cdf(z), rel=1e-10, abs=0)
    if z not in law.breakpoints():
        assert at(derivation.pdf, derivation, model, z) == pytest.approx(law.pdf(z), rel=1e-9)


@fewer
@given(sar.models(small_weights), seeds)
def test_symbolic_score_has_the_fitted_estimate_as_its_root(model, seed):
    y, derivation = model.simulate(seed), es.derive(model.weights)
    p, q = paper.M(model) @ y, paper.M(model) @ model.weights.lag(y)
    statistics = dict(zip(derivation.statistics, (q @ q, p @ q, p @ p), strict=True))
    polynomial = sympy.Poly(derivation.score_polynomial.subs(statistics), derivation.lam)
    roots = np.roots([float(c) for c in polynomial.all_coeffs()])
    low, high = model.weights.parameter_space
    inside = [root.real for root in roots if root.imag == 0 and low < root.real < high]
    assert inside == pytest.approx([paper.fit(model, y).lam], abs=1e-8)


@given(with_point(sar.models(small_weights)))
def test_double_precision_agrees_with_25_digits(case):
    model, z = case
    law, precise = model.law(), model.law(digits=25)
    assert [law.cdf(z), law.sf(z)] == pytest.approx(
        [float(precise.cdf(z)), float(precise.sf(z))], rel=1e-10, abs=0
    )


@fewer
@given(sar.models(), seeds)
def test_fitted_estimates_follow_the_numeric_law(model, seed):
    estimates = [paper.fit(model, y).lam for y in model.simulate(seed, size=100)]
    assert stats.kstest(estimates, model.law().cdf).pvalue > 1e-6


@given(st.integers(2, 30), st.integers(1, 30), st.data())
def test_proposition_7_balanced_groups_have_an_f_law(m, r, data):
    model, z = data.draw(with_point(sar.models(es.families.groups([m], r), max_columns=0)))
    theta = [((x + m - 1) / (1 - x)) ** 2 for x in (z, model.lam)]
    assert model.law().cdf(z) == pytest.approx(
        stats.f.cdf(theta[0] / theta[1], r, r * (m - 1)), rel=1e-10, abs=1e-250
    )


@given(st.integers(1, 20), st.integers(2, 20), st.data())
def test_proposition_8_symmetric_bipartite_law(p, q, data):
    W, n = es.families.complete_bipartite(p, q, "spectral"), p + q
    model, z = data.draw(with_point(sar.models(W, max_columns=0)))
    phi = [(1 - s * z) ** 2 * (n + s * (n - 2) * z) / (1 - s * model.lam) ** 2 for s in (1, -1)]
    form, law = es.ChiSquareSum([phi[0], -phi[1], -2 * z], [1, 1, n - 2]), model.law()
    assert law.cdf(z) == pytest.approx(form.cdf(0), rel=1e-10, abs=0)
    assert law.cdf(0) == pytest.approx(2 / np.pi * np.arctan((1 - model.lam) / (1 + model.lam)))


@given(st.integers(1, 20), st.integers(2, 20), st.data())
def test_proposition_9_bipartite_estimate_with_an_intercept_is_negative(p, q, data):
    W, n = es.families.complete_bipartite(p, q), p + q
    model, z = data.draw(with_point(sar.models(W, max_columns=0)))
    g = 2 * z * (1 + model.lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
    assert es.mle_distribution(W, model.lam, X=np.ones(n)).cdf(z) == pytest.approx(
        stats.f.sf(-(n - 2) * g, 1, n - 2), rel=1e-10, abs=0
    )
