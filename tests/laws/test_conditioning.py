"""Results keep their stated accuracy, or raise, where rounding threatens more than the integral."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from flint import arb_mat, ctx
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar.inference.intervals.inversion import Curve
from exactsar.inference.pivots.dense import Outcome

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")


def followers(n):
    """Three units linked to each other, and a chain in which each is linked to the one before."""
    W = np.zeros((n, n))
    W[:3, :3] = (1 - np.eye(3)) / 2
    W[np.arange(3, n), np.arange(2, n - 1)] = 1
    return W


def outcome(W):
    n = W.shape[0]
    return np.linalg.solve(np.eye(n) - 0.3 * W, np.random.default_rng(1).normal(size=n))


def fitted(W, model, X=None):
    return es.fit_arrays(outcome(W), X, W, model=model)


@pytest.mark.parametrize(("n", "quantity"), [(50, "cdf"), (60, "cdf"), (100, "cdf"), (100, "pdf")])
def test_a_form_that_has_lost_its_digits_is_refused(n, quantity):
    with pytest.raises(es.PrecisionError, match="digits="):
        getattr(es.mle_distribution(followers(n), -1.5), quantity)(-1.5)


@pytest.mark.slow
def test_digits_give_the_law_that_doubles_refuse():
    # One pair of eigenvalues of opposite signs swamps the rest, so the cdf at λ tends to a half.
    law = es.mle_distribution(followers(50), -1.5, digits=15)
    assert float(law.cdf(-1.5)) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("with_regressor", [False, True])
def test_the_law_is_right_or_refused_as_a_chain_grows(with_regressor):
    answered = []
    for n in (12, 22, 36):
        given = {"X": np.arange(n) % 3, "beta": [1]} if with_regressor else {}
        law, exact = (
            es.mle_distribution(followers(n), -1.75, digits=d, **given) for d in (None, 15)
        )
        try:
            found = law.sf(-1.75)
        except es.PrecisionError:
            continue
        assert found == pytest.approx(float(exact.sf(-1.75)), rel=1e-10)
        answered.append(n)
    assert 12 in answered


def test_a_long_chain_is_answered_where_it_is_well_conditioned():
    law, exact = (es.mle_distribution(followers(40), -0.9, digits=d) for d in (None, 15))
    assert law.cdf(-1) == pytest.approx(float(exact.cdf(-1)), rel=1e-10)


@pytest.mark.slow
def test_the_sparse_law_refuses_a_form_that_has_lost_its_digits():
    law = es.mle_distribution(scipy.sparse.csr_array(followers(4100)), -1.004)
    with pytest.raises(es.PrecisionError, match="one-way links"):
        law.cdf(-1.004)


def test_the_lag_test_is_right_or_refused():
    result = fitted(followers(30), "lag")
    exact = es.mle_distribution(followers(30), -1.3, digits=15).sf(Fraction(result.lam))
    assert result.exact_test(-1.3, "greater").pvalue == pytest.approx(
        float(exact), rel=1e-10, abs=0
    )
    with pytest.raises(es.PrecisionError, match="nearer zero"):
        fitted(followers(100), "lag").exact_test(-1.5)


@pytest.mark.parametrize(("n", "lam0"), [(25, -1.5), (70, -1.5)])
def test_the_error_test_agrees_with_a_form_built_in_200_bits(n, lam0):
    X = np.arange(n) % 3.0
    with ctx.workprec(200):
        W, unit, x, y = (
            arb_mat(np.reshape(part, (n, -1)).tolist())
            for part in (followers(n), np.eye(n), X, outcome(followers(n)))
        )
        S = unit - W * lam0
        G, x = S.solve(W), S * x
        M = unit - x * x.transpose() / (x.transpose() * x)[0, 0]
        e = M * S * y
        ratio = (e.transpose() * G * e)[0, 0] / (e.transpose() * e)[0, 0]
        form = np.array((M * (G + G.transpose() - unit * (2 * ratio)) * M).tolist(), dtype=float)
    found = fitted(followers(n), "error", X).exact_test(lam0, "greater").pvalue
    assert found == pytest.approx(es.ChiSquareSum(np.linalg.eigvalsh(form)).sf(0), rel=1e-10)


@pytest.mark.parametrize("model", ["lag", "error"])
def test_a_sparse_test_that_has_lost_its_digits_is_refused(model):
    W = scipy.sparse.csr_array(followers(420))
    with pytest.raises(es.PrecisionError, match="nearer zero"):
        fitted(W, model, np.arange(420) % 3).exact_test(-1.1)


def test_an_interval_says_which_values_it_could_not_test():
    result = fitted(followers(100), "lag")
    interval = result.exact_interval()
    assert "cannot test λ = -1.99" in interval.note
    for end, side in zip(interval, ("greater", "less"), strict=True):
        assert result.exact_test(end, side).pvalue == pytest.approx(0.025, rel=1e-8)


class Blurred:
    """A normal score of 10λ₀, with an error left of −0.1."""

    tolerance, scan = 1e-10, (-9, 9)

    def __init__(self, error):
        self.error = error

    def __call__(self, lam0):
        tails = stats.norm.logsf(10 * lam0), stats.norm.logcdf(10 * lam0)
        return Outcome(*tails, 0, self.error if lam0 < -0.1 else 0)


def test_a_rough_p_value_rejects_far_away_but_places_no_end():
    assert Curve(Blurred(1e-6), (-1, 1), 0, 0.1).accepted(0.5).unchecked == ()
    assert len(Curve(Blurred(1), (-1, 1), 0, 0.1).accepted(0.5).unchecked) >= 1
    with pytest.raises(es.PrecisionError, match="lower the level"):
        Curve(Blurred(1e-6), (-1, 1), 0, 0.1).accepted(2)


@pytest.mark.parametrize("delta", [1e9, 1e11, 1e13, 1e15])
def test_a_huge_noncentrality_keeps_ten_digits(delta):
    # With three degrees of freedom the law is elementary, but for terms of order exp(−2δ).
    law, x = es.ChiSquareSum([1], df=3, noncentrality=delta), delta + np.array([0, 5 * delta**0.5])
    score = (x - delta) / (np.sqrt(x) + math.sqrt(delta))
    density = stats.norm.pdf(score) / math.sqrt(delta)
    assert_allclose(law.pdf(x), density / 2, rtol=1e-10)
    assert_allclose(law.sf(x), stats.norm.sf(score) + density, rtol=1e-10)


def test_huge_degrees_of_freedom_keep_ten_digits():
    assert es.ChiSquareSum([1, -1], df=1e15).cdf(0) == pytest.approx(0.5, rel=1e-10)
    # Stirling's series for the density of χ²(ν) at its mean.
    assert es.ChiSquareSum([1], df=1e15).pdf(1e15) * math.sqrt(4e15 * math.pi) == pytest.approx(
        1, rel=1e-10
    )


@pytest.mark.parametrize("sizes", [[2, 3, 4], [4, 7, 8]])
def test_groups_keep_their_digits_beside_the_end_that_fixed_effects_set(sizes):
    W, X = es.families.groups(sizes), np.repeat(np.eye(3), sizes, axis=0)
    law, exact = (es.mle_distribution(W, 0.3, X=X, digits=d) for d in (None, 15))
    z = law.support()[1] - np.array([1e-2, 1e-4, 1e-9, 1e-13])
    points = [Fraction(point) for point in z]
    assert_allclose(law.sf(z), exact.sf(points).astype(float), rtol=1e-10)
    assert_allclose(law.pdf(z), exact.pdf(points).astype(float), rtol=1e-10)


def test_a_law_too_narrow_for_doubles_is_refused():
    with pytest.raises(es.PrecisionError, match="digits="):
        es.groups.Balanced(6, 10**14).law(0.3).cdf(0.3)


def test_morans_power_is_refused_where_it_has_lost_its_digits():
    with pytest.raises(es.PrecisionError, match="nearer zero"):
        es.moran_power(followers(100), -1.5)
