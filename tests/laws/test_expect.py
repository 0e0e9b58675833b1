"""`expect` against moments and tails, which are other integrals, and the named regressors."""

import math

import numpy as np
import pytest

import exactsar as es

GROUPS = es.families.groups([2, 3, 4])
LAWS = {
    "groups": lambda: es.mle_distribution(GROUPS, 0.3),
    "unbounded density": lambda: es.mle_distribution(es.families.groups([2]), 0.3),
    "censored": lambda: es.mle_distribution(GROUPS, 0.3, bounds=(0, 0.5)),
    "simulated": lambda: es.mle_distribution(GROUPS, 0.3, method="simulation", draws=99, seed=0),
    "chi-square": lambda: es.ChiSquareSum([2], 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", LAWS)
def test_expect_gives_moments_and_tails(kind):
    law = LAWS[kind]()
    assert law.expect(lambda z: z * z) == pytest.approx(law.moment(2), rel=1e-9)
    assert law.expect(lambda z: z > 0.123) == pytest.approx(law.sf(0.123), rel=1e-9)


def test_a_function_need_not_broadcast_and_must_have_a_mean():
    law = es.ChiSquareSum([1], 4)
    assert law.expect(lambda x: math.exp(-x)) == pytest.approx(1 / 9, rel=1e-10)
    with pytest.raises(es.PrecisionError, match="may not exist"):
        law.expect(lambda x: x**-2)
    with pytest.raises(es.InputError, match="must be a function"):
        law.expect(2)
    with pytest.raises(es.InputError, match="Leave out digits"):
        es.ChiSquareSum([1], 4, digits=20).expect(abs)


@pytest.mark.parametrize("digits", [None, 12])
def test_named_regressors_are_their_columns(digits):
    dummies = np.eye(3, dtype=int)[np.repeat(range(3), [2, 3, 4])]
    for name, X in {"intercept": [1] * 9, "fixed effects": dummies}.items():
        named, spelled = (es.mle_distribution(GROUPS, 0.3, X=x, digits=digits) for x in (name, X))
        assert float(named.cdf(-0.8)) == pytest.approx(float(spelled.cdf(-0.8)), rel=1e-10)
    with pytest.raises(es.InputError, match="'intercept', 'fixed effects'"):
        es.mle_distribution(GROUPS, 0.3, X="constant")
