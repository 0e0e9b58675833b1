"""Section 3 and Lemma A.1 of "Exact properties of the maximum likelihood estimator"."""

import numpy as np
import pytest
from designs import band
from flint import fmpq, fmpq_mat, fmpq_poly
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import orth
from scipy.optimize import brentq
from theory import definitions as paper
from theory.definitions import real_spectrum_weights, seeds, symmetric_weights

import exactsar as es
from exactsar import strategies as sar

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")


def rational(matrix):
    return fmpq_mat([[fmpq(*float(x).as_integer_ratio()) for x in row] for row in matrix])


def exact_score_numerator(model, y):
    """(3.3) as a ratio of polynomials in lowest terms, by rational arithmetic."""
    W, n = rational(model.weights.to_dense()), model.weights.n
    pair = rational(y[:, None]), W * rational(y[:, None])
    if model.X is not None:
        X = rational(model.X)
        pair = [v - X * (X.transpose() * X).solve(X.transpose() * v) for v in pair]
    (c, b), (_, a) = [[(u.transpose() * v)[0, 0] for v in pair] for u in pair]
    squares, determinant = fmpq_poly([c, -2 * b, a]), fmpq_poly(W.charpoly().coeffs()[::-1])
    numerator = n * fmpq_poly([b, -a]) * determinant + squares * determinant.derivative()
    return numerator // numerator.gcd(squares * determinant)


@pytest.mark.slow
@given(sar.models(sar.graphs(normalize=None) | sar.graphs(directed=True, normalize=None)), seeds)
def test_lemma_1_score_has_the_degree_of_the_number_of_eigenvalues(model, seed):
    assume(np.isfinite(model.weights.parameter_space).all())
    y = model.simulate(seed)
    polynomial = exact_score_numerator(model, y)
    assert polynomial.degree() == len(set(model.weights.eigenvalues().round(7)))
    roots = np.array([complex(root) for root, _ in polynomial.complex_roots()])
    assert np.abs(roots - paper.fit(model, y).lam).min() < 1e-10


@pytest.mark.slow
@given(sar.models(real_spectrum_weights | sar.graphs(directed=True)), seeds)
def test_lemma_2_likelihood_has_one_peak(model, seed):
    W, y = model.weights, model.simulate(seed)
    assume(np.isfinite(W.parameter_space).all())
    points = paper.grid(*W.parameter_space)
    assume(all(np.trace(np.linalg.matrix_power(paper.C(W, z), 2)) > 0 for z in points))
    assert np.array_equal(paper.score(model, y, points) > 0, points < paper.fit(model, y).lam)


def test_lemma_2_needs_its_condition():
    model = sar.Model(band(far=0), 0.0)
    points = paper.grid(*model.weights.parameter_space)
    rising = np.array([paper.score(model, y, points) > 0 for y in model.simulate(1, size=20)])
    assert np.diff(rising).sum(axis=1).max() >= 3


@given(sar.models(sar.graphs(directed=True, self_links=True, values=st.integers(1, 5))), seeds)
def test_lemma_3_non_negative_weights_have_at_most_one_positive_peak(model, seed):
    y, points = model.simulate(seed), np.r_[0, paper.grid(0, 1)]
    rising = paper.score(model, y, points) > 0
    # The score never turns upwards, so it has at most one zero, and that is a maximum.
    assert not (~rising[:-1] & rising[1:]).any()
    if rising[0] and not rising[-1]:
        peak = es.fit_arrays(y, model.X, model.weights, bounds=(0, 1)).lam
        assert np.array_equal(rising, points < peak)


@given(symmetric_weights, st.data())
def test_lemma_a1_each_inner_coefficient_changes_sign_once(W, data):
    model = sar.Model(W, data.draw(sar.lambdas(W)))
    omega, points = paper.eigenspaces(W)[0], paper.grid(*W.parameter_space, 40)
    gammas = np.array([paper.gamma(W, omega, z) for z in points])
    assert (np.diff(gammas, axis=1) > 0).all()
    low, high = W.parameter_space
    zeros = np.array([low, *model.law().breakpoints(), high])
    assert len(zeros) == len(omega)
    for z in points:
        assert np.array_equal(paper.d(model, omega, z).diagonal() > 0, z < zeros)
    for value, zero in zip(omega[1:-1], zeros[1:-1], strict=True):
        root = brentq(lambda z, w=value: paper.gamma(W, w, z), low + 1e-9, high - 1e-9, xtol=1e-14)
        assert zero == pytest.approx(root, abs=1e-11)


@given(real_spectrum_weights, st.data(), seeds)
def test_proposition_1_score_can_ignore_the_data(W, data, seed):
    omega, bases = paper.eigenspaces(W)
    repeated = [value for value, basis in zip(omega, bases, strict=True) if basis.shape[1] > 1]
    assume(repeated)
    X = orth(data.draw(st.sampled_from(repeated)) * np.eye(W.n) - W.to_dense(), 1e-9)
    model = sar.Model(W, 0.0, X, np.ones(X.shape[1]))
    first, second = model.simulate(seed, size=2)
    points = paper.grid(*W.parameter_space, 9)
    assert paper.score(model, first, points) == pytest.approx(
        paper.score(model, second, points), abs=1e-6
    )
    with pytest.raises(es.NotIdentifiedError):
        paper.fit(model, first)
    with pytest.raises(es.NotIdentifiedError):
        model.law()


@given(sar.models(real_spectrum_weights), seeds)
def test_proposition_1_likelihood_otherwise_falls_without_bound_at_both_ends(model, seed):
    result = paper.fit(model, model.simulate(seed))
    bases = paper.eigenspaces(model.weights)[1]
    for end, basis in zip(model.weights.parameter_space, (bases[0], bases[-1]), strict=True):
        # Only the determinant still moves: by the end's multiplicity times the log of the step.
        near, nearer = result.profile_loglik(end * (1 - np.array([1e-9, 1e-11])))
        assert near - nearer == pytest.approx(basis.shape[1] * np.log(100), rel=1e-3)
