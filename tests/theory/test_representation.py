"""Theorems 1 and 2 of "Exact properties", and the results on the form and the support."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import stats
from theory import definitions as paper
from theory.definitions import real_spectrum_weights, seeds, symmetric_weights, with_point

import exactsar as es
from exactsar import strategies as sar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")]

real_spectrum_models = sar.models(real_spectrum_weights)
eigenvector_models = sar.models(symmetric_weights, invariant=True, max_columns=4)
# W is not symmetric here, but M_X W is.
BIPARTITE = sar.Model(es.families.complete_bipartite(2, 5), 0.3, np.ones((7, 1)), np.ones(1))


def terms_of_proposition_2(model, y, z):
    """d_st x_s'M_st x_t for each pair of eigenvalues."""
    omega, bases = paper.eigenspaces(model.weights)
    x = np.linalg.solve(np.hstack(bases), paper.S(model.weights, model.lam) @ y)
    pieces = np.split(x, np.cumsum([basis.shape[1] for basis in bases])[:-1])
    parts = np.array([basis @ piece for basis, piece in zip(bases, pieces, strict=True)])
    return paper.d(model, omega, z) * (parts @ paper.M(model) @ parts.T)


@given(with_point(real_spectrum_models), seeds)
def test_theorem_1_sign_of_the_form_places_the_estimate_draw_by_draw(case, seed):
    model, z = case
    # The theorem holds for any law of y, so these errors are skewed.
    for y in model.simulate(seed, size=4, errors=lambda rng, shape: rng.exponential(size=shape)):
        estimate = paper.fit(model, y).lam
        step = 1e-5 * np.abs(np.subtract(model.weights.parameter_space, estimate)).min()
        for point in (z, estimate - step, estimate + step):
            assert (estimate <= point) == (paper.quadratic_form(model, y, point) <= 0)


@given(with_point(real_spectrum_models), seeds)
def test_theorem_1_cdf_is_the_chance_that_the_form_is_negative(case, seed):
    model, z = case
    negative = paper.quadratic_form(model, model.simulate(seed, size=20_000), z) <= 0
    assert stats.binomtest(int(negative.sum()), len(negative), model.law().cdf(z)).pvalue > 1e-6


@given(with_point(real_spectrum_models), seeds)
def test_proposition_2_form_splits_over_pairs_of_eigenspaces(case, seed):
    model, z = case
    y = model.simulate(seed)
    terms = terms_of_proposition_2(model, y, z)
    assert terms.sum() == pytest.approx(
        paper.quadratic_form(model, y, z), abs=1e-9 * np.abs(terms).sum()
    )
    assert (terms.sum() <= 0) == (paper.fit(model, y).lam <= z)


@given(with_point(real_spectrum_models | eigenvector_models), seeds)
@example((BIPARTITE, -0.4), 0)
def test_proposition_3_i_bilinear_terms_vanish_just_when_mw_is_symmetric(case, seed):
    model, z = case
    M, bases = paper.M(model), paper.eigenspaces(model.weights)[1]
    product = M @ model.weights.to_dense()
    vanish = all(np.allclose(s.T @ M @ t, 0) for s, t in itertools.combinations(bases, 2))
    assert vanish == np.allclose(product, product.T)
    if vanish:
        y = model.simulate(seed)
        assert (terms_of_proposition_2(model, y, z).trace() <= 0) == (paper.fit(model, y).lam <= z)


def assert_law_is_the_chi_square_sum(model, z):
    omega, bases = paper.eigenspaces(model.weights)
    degrees, d = paper.residual_degrees(model, bases), paper.d(model, omega, z).diagonal()
    # At a breakpoint the sign of a coefficient is a matter of rounding.
    assume(np.abs(d).min() > 1e-9)
    expected = es.ChiSquareSum(d[degrees > 0], degrees[degrees > 0])
    law = model.law()
    assert [law.logcdf(z), law.logsf(z)] == pytest.approx(
        [expected.logcdf(0), expected.logsf(0)], abs=1e-9
    )
    ratio = paper.S(model.weights, z) @ np.linalg.inv(paper.S(model.weights, model.lam))
    spectrum = np.sort(np.r_[np.repeat(d, degrees), np.zeros(model.weights.n - degrees.sum())])
    assert np.linalg.eigvalsh(ratio.T @ paper.Q(model, z) @ ratio) == pytest.approx(
        spectrum, abs=1e-9 * np.abs(d).max()
    )


@given(with_point(eigenvector_models.filter(lambda model: model.X is not None)))
def test_proposition_3_ii_eigenvector_regressors_remove_degrees_of_freedom(case):
    assert_law_is_the_chi_square_sum(*case)


@given(with_point(sar.models(symmetric_weights, max_columns=0)))
def test_theorem_2_pure_symmetric_law_is_a_chi_square_sum(case):
    assert_law_is_the_chi_square_sum(*case)


@given(sar.group_sizes(min_distinct=2, max_distinct=3, max_size=6), st.floats(0, 0.6), st.data())
def test_corollary_1_zonal_series_gives_the_cdf(design, lam, data):
    model = sar.Model(es.families.groups(*design), lam)
    z = data.draw(st.floats(0, 0.9))
    assert model.law(method="zonal").cdf(z) == pytest.approx(
        model.law(method="contour").cdf(z), rel=2e-10, abs=0
    )


@given(symmetric_weights, st.data(), seeds)
def test_proposition_4_regressors_that_fill_eigenspaces_cut_the_support(W, data, seed):
    _, bases = paper.eigenspaces(W)
    assume(len(bases) > 2)
    first = data.draw(st.integers(0, len(bases) - 2))
    last = data.draw(st.integers(first + 1, len(bases) - 1 - (first == 0)))
    X = np.hstack(bases[:first] + bases[last + 1 :])
    model = sar.Model(W, data.draw(sar.lambdas(W)), X, np.ones(X.shape[1]))
    low, high = W.parameter_space
    zeros = [low, *es.mle_distribution(W, 0).breakpoints(), high]
    law = model.law()
    assert law.support() == pytest.approx((zeros[first], zeros[last]), abs=1e-11)
    for y in model.simulate(seed, size=4):
        assert zeros[first] < paper.fit(model, y).lam < zeros[last]
    assert np.isfinite(law.logpdf(paper.grid(zeros[first], zeros[last], 4))).all()
