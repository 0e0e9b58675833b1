"""QuadraticRatio against Imhof's method in R, closed forms, balls and its own draws."""

import json
import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import ROOT
from scipy import stats

import exactsar as es

IMHOF = json.loads((ROOT / "tests/data/ratios.json").read_text())


@pytest.mark.parametrize("case", IMHOF, ids=lambda case: str(len(case["mean"])))
def test_the_cdf_is_imhofs(case):
    n = len(case["mean"])
    A, B, covariance = (np.reshape(case[key], (n, n)) for key in ("A", "B", "covariance"))
    law = es.QuadraticRatio(A, B, case["mean"], covariance)
    np.testing.assert_allclose(law.cdf(case["x"]), case["cdf"], atol=1e-11, rtol=0)
    np.testing.assert_allclose(law.ppf(case["cdf"]), case["x"], rtol=1e-7)


def test_a_noncentral_f_has_scipys_law_in_any_coordinates():
    turn = stats.ortho_group.rvs(12, random_state=0)
    A, B = np.diag([1 / 3] * 3 + [0] * 9), np.diag([0] * 3 + [1 / 9] * 9)
    law = es.QuadraticRatio(turn @ A @ turn.T, turn @ B @ turn.T, 2 * turn[:, 0])
    peer, x = stats.ncf(3, 9, 4), np.array([0.01, 1, 30, 1e3])
    for name in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(getattr(law, name)(x), getattr(peer, name)(x), rtol=1e-9)
    assert (law.mean(), law.var()) == pytest.approx(peer.stats(), rel=1e-10)
    assert law.support() == pytest.approx((0, math.inf), abs=1e-14)
    with pytest.raises(es.InputError, match="order 5 does not exist.*up to order 4"):
        law.moment(5)


def test_a_cauchy_keeps_its_far_tail_and_has_no_mean():
    law = es.QuadraticRatio([[0, 1], [0, 0]], [[1, 0], [0, 0]])
    x = np.array([0.3, 1e3, 1e12])
    np.testing.assert_allclose(law.sf(x), stats.cauchy.sf(x), rtol=1e-10)
    with pytest.raises(es.InputError, match="does not exist"):
        law.mean()
    with pytest.raises(es.PrecisionError, match="may not exist"):
        es.QuadraticRatio(np.diag([1, 0]), np.diag([0, 1])).expect(lambda x: x)


def test_digits_are_those_of_the_beta_law_even_at_an_eigenvalue():
    beta = es.QuadraticRatio(np.diag([1, 1, 1, 0, 0]), digits=30)
    middle = es.QuadraticRatio(np.diag([-1, 0, 0, 2]), digits=30)
    with mpmath.workdps(40):
        assert abs(beta.cdf("1/3") - mpmath.betainc(1.5, 1, 0, mpmath.mpf(1) / 3, True)) < 1e-30
        assert abs(beta.var() - mpmath.mpf(12) / 175) < 1e-30
        assert abs(middle.sf(0) - 2 * mpmath.atan(mpmath.sqrt(2)) / mpmath.pi) < 1e-30


@pytest.mark.slow
@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.booleans(), st.sampled_from([5, 6]), st.sampled_from([5, 6]))
def test_doubles_balls_and_draws_agree(seed, central, rank, variables):
    rng = np.random.default_rng(seed)
    A, C, R = (rng.integers(-3, 4, (6, k)) for k in (6, rank, variables))
    design = A, C @ C.T, R[:, 0] * (not central), R @ R.T
    law, proved = es.QuadraticRatio(*design), es.QuadraticRatio(*design, digits=14)
    x = law.ppf(0.3)
    for name, arguments in {"cdf": [x], "pdf": [x], "isf": [0.01], "mean": []}.items():
        expected = float(getattr(proved, name)(*arguments))
        assert getattr(law, name)(*arguments) == pytest.approx(expected, rel=1e-9)
    assert law.support() == pytest.approx(tuple(map(float, proved.support())), rel=1e-8)
    assert law.expect(lambda z: z) == pytest.approx(law.mean(), rel=1e-8)
    v = np.array(design[2]) + rng.standard_normal((20_000, variables)) @ R.T
    for draws in (np.sum(v @ A * v, axis=1) / np.sum((v @ C) ** 2, axis=1), law.rvs(20_000, rng)):
        assert np.mean(draws <= x) == pytest.approx(0.3, abs=0.014)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), np.diag([1, -1])), "B is not positive semi-definite"),
        ((np.eye(2), np.zeros((2, 2))), "always zero"),
        ((2 * np.eye(2),), "A is 2 times B"),
        (([1, 2, 3],), "square matrix"),
        ((np.diag([1, 2]), np.eye(3)), "2 × 2"),
        ((np.diag([1, 2]), None, [1, 2, 3]), "mean has 3"),
        ((np.diag([1, 2]), None, None, [[1, 2], [2, 1]]), "covariance is not positive"),
        ((np.diag([1, 2]), None, None, [[1, 0], [0.5, 1]]), "not symmetric"),
        ((np.diag([1, 2, 3]), None, [0, 0, 1], np.diag([1, 1, 0])), "does not span the mean"),
        ((np.diag([1, 2]), [[1, 1], [1, 1 - Fraction(1, 10**20)]], None, None, 20), "exact arith"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(es.InputError, match=message):
        es.QuadraticRatio(*arguments)


@pytest.mark.parametrize("digits", [None, 12])
def test_morans_law_is_that_of_the_test_and_survives_a_pickle(digits):
    W, X = es.families.path(7), np.column_stack([np.ones(7), [1, 3, 2, 7, 5, 4, 9]])
    test = es.moran_test([2, 1, 4, 3, 9, 8, 6], X, W)
    law = pickle.loads(pickle.dumps(es.moran_distribution(W, X, digits)))
    found = [float(value) for value in (law.sf(test.statistic), law.mean(), law.var())]
    assert isinstance(law, es.QuadraticRatio)
    assert found == pytest.approx([test.pvalue, test.mean, test.variance], rel=1e-10)


def test_a_law_keeps_its_own_copy_of_the_matrices():
    A = np.diag([1.0, 2, 4])
    law = es.QuadraticRatio(A)
    A[0, 0] = 3
    assert pickle.loads(pickle.dumps(law)).cdf(2.5) == law.cdf(2.5)
