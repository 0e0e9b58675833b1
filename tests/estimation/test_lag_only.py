"""Regressors that enter only through their spatial lags."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es

DATA, W = es.datasets.columbus()
A = W.to_dense()


@pytest.mark.parametrize(
    ("model", "plain"), [("durbin", "lag"), ("slx", "ols"), ("durbin-error", "error")]
)
def test_the_fit_is_that_with_the_lag_made_by_hand(model, plain):
    result = es.fit("CRIME ~ INC", DATA.sort_values("X"), W, model=model, lagged=["HOVAL"])
    result = pickle.loads(pickle.dumps(result))
    by_hand = es.fit("CRIME ~ INC + z", DATA.assign(z=A @ DATA["HOVAL"]), W, model=plain)
    assert list(result.params.index) == ["Intercept", "INC", "lag.HOVAL"]
    assert_allclose(result.params, by_hand.params, rtol=1e-8)
    spread = np.linalg.inv(np.eye(49) - result.lam * (plain == "lag") * A)
    matrix = result.params["lag.HOVAL"] * spread @ A
    expected = [matrix.trace() / 49, matrix.sum() / 49]
    assert_allclose(result.impacts().loc["HOVAL", ["direct", "total"]], expected, atol=1e-12)
    direct = result.impact_intervals().loc["HOVAL", "direct"]
    assert direct["low"] <= expected[0] <= direct["high"]
    change = result.predict(DATA.assign(HOVAL=2 * DATA["HOVAL"])) - result.predict()
    assert_allclose(change.sort_index(), matrix @ DATA["HOVAL"], atol=1e-9)


def test_a_gap_in_such_a_regressor_is_a_missing_value():
    gappy = DATA.assign(HOVAL=DATA["HOVAL"].mask(DATA.index == 7))
    with pytest.raises(es.InputError, match="missing values: 'HOVAL'"):
        es.fit("CRIME ~ INC", gappy, W, model="slx", lagged="HOVAL")
    assert es.fit("CRIME ~ INC", gappy, W, model="slx", lagged="HOVAL", missing="absent").n == 48


def test_terms_and_factors_can_enter_so():
    data = DATA.assign(side=np.where(DATA["X"] > 40, "east", "west"))
    result = es.fit("CRIME ~ INC", data, W, model="slx", lagged=["INC", "I(HOVAL**2)", "side"])
    assert list(result.params.index[2:]) == ["lag.INC", "lag.I(HOVAL ** 2)", "lag.side[T.west]"]
    with pytest.raises(es.InputError, match="lagged= names.*HOVL"):
        es.fit("CRIME ~ INC", data, W, model="slx", lagged="HOVL")


def test_the_common_factor_sets_its_coefficient_to_zero():
    result = es.fit("CRIME ~ INC", DATA, W, model="durbin", lagged=["INC", "HOVAL"])
    assert result.common_factor_test("wald").df == result.common_factor_test("lr").df == 2
