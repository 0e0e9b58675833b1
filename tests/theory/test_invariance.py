"""What the law of the estimator does not depend on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from theory import definitions as paper
from theory.definitions import real_spectrum_weights, seeds, symmetric_weights, with_point

import exactsar as es
from exactsar import strategies as sar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")]

real_spectrum_models = sar.models(real_spectrum_weights)
invariant_models = sar.models(real_spectrum_weights, invariant=True)
factors = st.integers(-6, 6).map(lambda power: 3.0**power)
bipartite_weights = st.one_of(
    st.builds(es.families.path, st.integers(3, 9), st.just("spectral")),
    st.builds(es.families.cycle, st.integers(2, 6).map(lambda half: 2 * half)),
    st.builds(es.families.lattice, st.integers(2, 4), st.integers(2, 4), st.just("spectral")),
    st.builds(es.families.groups, st.just([2]), st.integers(2, 9)),
    # The double cover of any graph is bipartite.
    sar.graphs(max_units=5, normalize="spectral").map(
        lambda W: es.Weights(np.kron([[0, 1], [1, 0]], W.to_dense()))
    ),
)


def assert_one_law(first, second, z):
    tails = [[law.cdf(z), law.sf(z)] for law in (first.law(), second.law())]
    # Where z is an end of the support, rounding moves the end, and a tail by its square root.
    at_end = np.abs(np.subtract(first.law().support(), z)).min() < 1e-12
    assert tails[0] == pytest.approx(tails[1], rel=1e-9, abs=1e-6 if at_end else 0)


def assert_one_estimate(first, second, seed):
    estimates = [paper.fit(model, model.simulate(seed)).lam for model in (first, second)]
    assert estimates[0] == pytest.approx(estimates[1], abs=1e-8)


@given(real_spectrum_models, factors, seeds)
def test_proposition_5_estimate_ignores_the_scale_of_y(model, factor, seed):
    y = model.simulate(seed)
    assert paper.fit(model, factor * y).lam == pytest.approx(paper.fit(model, y).lam, abs=1e-11)


@given(with_point(invariant_models), st.integers(1, 5), seeds)
def test_proposition_5_scale_mixtures_have_the_gaussian_law(case, degrees, seed):
    def multivariate_t(rng, shape):
        return rng.standard_normal(shape) / np.sqrt(rng.chisquare(degrees, (shape[0], 1)))

    model, z = case
    y = model.simulate(seed, size=20_000, errors=multivariate_t)
    count = int((paper.quadratic_form(model, y, z) <= 0).sum())
    assert stats.binomtest(count, len(y), model.law().cdf(z)).pvalue > 1e-6


@given(with_point(real_spectrum_models.filter(lambda model: model.X is not None)), factors, seeds)
def test_proposition_6_i_law_depends_on_beta_over_sigma(case, factor, seed):
    model, z = case
    scaled = replace(model, beta=factor * model.beta, sigma=factor * model.sigma)
    assert_one_law(model, scaled, z)
    assert_one_estimate(model, scaled, seed)


@given(with_point(invariant_models.filter(lambda model: model.X is not None)), factors, seeds)
def test_proposition_6_ii_invariant_regressors_free_the_law_of_beta_and_sigma(case, sigma, seed):
    model, z = case
    other = replace(model, beta=model.beta + 2, sigma=sigma)
    assert_one_law(model, other, z)
    assert_one_law(model, replace(model, beta=None), z)
    assert_one_estimate(model, other, seed)


@given(with_point(real_spectrum_models), seeds)
def test_relabelling_the_units_changes_nothing(case, seed):
    model, z = case
    order, y = np.random.default_rng(seed).permutation(model.weights.n), model.simulate(seed)
    W = es.Weights(model.weights.to_dense()[order][:, order])
    relabelled = replace(model, weights=W, X=None if model.X is None else model.X[order])
    assert_one_law(model, relabelled, z)
    before, after = paper.fit(model, y), paper.fit(relabelled, y[order])
    assert after.lam == pytest.approx(before.lam, abs=1e-11)
    assert after.exact_test(z).pvalue == pytest.approx(before.exact_test(z).pvalue, rel=1e-6)


@given(with_point(sar.models(symmetric_weights, max_columns=0)), seeds)
def test_cospectral_symmetric_matrices_give_one_law(case, seed):
    model, z = case
    rotation = stats.ortho_group.rvs(model.weights.n, random_state=seed)
    rotated = rotation @ model.weights.to_dense() @ rotation.T
    assert_one_law(model, replace(model, weights=es.Weights((rotated + rotated.T) / 2)), z)


@given(st.lists(st.integers(1, 9), min_size=3, max_size=9), st.data())
def test_cospectral_stars_and_bipartite_graphs_of_examples_6_and_7(spokes, data):
    n = len(spokes) + 1
    star = np.zeros((n, n))
    star[0, 1:] = star[1:, 0] = spokes
    p = data.draw(st.integers(1, n - 1))
    W = es.families.complete_bipartite(p, n - p, "spectral")
    model, z = data.draw(with_point(sar.models(W, max_columns=0)))
    assert_one_law(model, replace(model, weights=es.Weights(star).normalize("spectral")), z)


@given(with_point(sar.models(bipartite_weights, max_columns=0)))
def test_corollary_2_symmetric_spectrum_mirrors_the_law(case):
    model, z = case
    law, mirrored = model.law(), replace(model, lam=-model.lam).law()
    assert law.pdf(z) == pytest.approx(mirrored.pdf(-z), rel=1e-9, abs=0)
    assert law.cdf(z) == pytest.approx(mirrored.sf(-z), rel=1e-9, abs=0)
    assert law.mean() == pytest.approx(-mirrored.mean(), abs=1e-9)
