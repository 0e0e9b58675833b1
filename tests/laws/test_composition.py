"""Censoring, simulation and approximation wrap any law, and the wrapped law is stored whole."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.laws.engines import FormEngine
from exactsar.laws.score_form import ScoreForm
from exactsar.weights.foreign import as_links

W = es.families.groups([2, 3, 4])
KINDS = [{}, {"digits": 15}, {"method": "saddlepoint"}, {"method": "simulation", "seed": 1}]


@pytest.mark.parametrize("options", KINDS)
def test_bounds_move_the_outer_probability_onto_themselves(options):
    options = options | ({"draws": 200} if "seed" in options else {})
    free = es.mle_distribution(W, 0.3, **options)
    law = pickle.loads(pickle.dumps(es.mle_distribution(W, 0.3, bounds=(0, 0.5), **options)))
    assert type(law) is type(free)
    assert (law.exact, law.digits, law.method) == (free.exact, free.digits, free.method)
    assert law.point_masses() == (free.cdf(0), free.sf(0.5))
    assert list(law.cdf([-0.1, 0.2, 0.5])) == [0, free.cdf(0.2), 1]


def test_a_censored_approximation_measures_its_error_between_the_bounds():
    law = es.mle_distribution(W, 0.3, method="saddlepoint", bounds=(0, 0.5))
    error = law.cdf(0.2) - es.mle_distribution(W, 0.3).cdf(0.2)
    assert_allclose(law.error([-0.1, 0.2, 0.6]), [0, error, 0], atol=1e-14)


def test_what_a_law_lacks_is_refused_with_a_way_out():
    law = es.mle_distribution(W, 0.3)
    with pytest.raises(es.InputError, match="digits=15"):
        law.enclosure("cdf", 0.1)
    with pytest.raises(es.InputError, match="approximate"):
        law.largest_error()


def test_the_form_takes_its_centring_from_the_spectrum():
    """With fractional counts, the law is that of the sign of the score with that centring."""
    n, lam, z = 9, 0.3, 0.1
    X = np.column_stack([np.ones(n), np.arange(n) % 4])
    reduction = as_links(W).operator.reduce(X)
    plain = reduction.spectrum
    spectrum = replace(plain, counts=plain.counts + np.array([0.75, 0, 0, -0.75]))
    form = replace(ScoreForm.of(reduction, reduction.columns), spectrum=spectrum)
    engine = FormEngine(form, lam, np.zeros(len(form.core)))

    dense, identity = W.to_dense(), np.eye(n)
    mean_g = spectrum.counts @ (plain.values / (1 - z * plain.values)) / n
    S, inverse = identity - z * dense, np.linalg.inv(identity - lam * dense)
    half = (S @ inverse).T @ (identity - X @ np.linalg.pinv(X)) @ (dense - mean_g * S) @ inverse
    expected = es.ChiSquareSum(np.linalg.eigvalsh(half + half.T)).cdf(0)
    assert_allclose(engine.at("cdf", z), expected, rtol=1e-9)
    slope = np.diff(engine.at("cdf", [z - 1e-5, z + 1e-5]))[0] / 2e-5
    assert_allclose(engine.at("pdf", z), slope, rtol=1e-6)
