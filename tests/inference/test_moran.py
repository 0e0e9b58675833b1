import numpy as np
import pytest
from designs import band, dummies, regressors
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar import families


def test_balanced_groups_give_the_analysis_of_variance_far_into_the_tail():
    W, y = families.groups([5], 40), np.random.default_rng(0).normal(size=(40, 5))
    y += 6 * np.sin(np.arange(40))[:, None]
    expected = stats.f_oneway(*y).pvalue
    assert expected < 1e-90
    test = es.moran_test(y.ravel(), np.ones(200), W)
    assert_allclose(test.pvalue, expected, rtol=1e-10)
    assert_allclose(es.moran_test(y.ravel(), np.ones(200), W, "two-sided").pvalue, 2 * expected)
    assert test.normal_pvalue == pytest.approx(stats.norm.sf(test.z))


@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_power_matches_the_share_of_rejections(model, alternative):
    W, X = es.Weights(3 * band(15, 0.7).to_dense()), regressors(15, 2)
    design = {"X": X, "beta": [1, 2], "sigma": 1.5, "model": model}
    draws = es.simulate(W, 0.2, size=40000, seed=0, **design)
    e = draws - draws @ X @ np.linalg.pinv(X)
    null = es.moran_test(draws[0], X, W)
    moran = np.sum(e * W.lag(e.T).T, axis=1) / np.sum(e * e, axis=1) / 3
    assert moran[0] == pytest.approx(null.statistic)
    z = (moran - null.mean) / np.sqrt(null.variance)
    rejected = np.mean((z if alternative == "greater" else np.abs(z)) > 1.65)
    power = es.moran_power(W, 0.2, alternative=alternative, critical_z=1.65, **design)
    assert power == pytest.approx(rejected, abs=0.01)
    assert es.moran_power(W, 0, alternative=alternative, size=0.1, **design) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("weights", "X"),
    [(families.complete(8), np.ones(8)), (families.groups([4], 2), dummies([4, 4]))],
)
def test_a_degenerate_statistic_is_reported(weights, X):
    with pytest.raises(es.NotIdentifiedError, match="degenerate"):
        es.moran_test(np.arange(8) ** 2, X, weights)


def test_a_missing_constant_gets_a_warning():
    data, W = es.datasets.columbus()
    for X in (None, data[["INC"]]):
        with pytest.warns(es.InputWarning, match="No constant was removed"):
            es.moran_test(data["CRIME"], X, W)
    assert round(es.moran_test(data["CRIME"], np.ones(49), W).statistic, 3) == 0.486
    # Dummies for all the groups hold a constant between them.
    halves = np.eye(2)[np.arange(49) % 2]
    assert es.moran_test(data["CRIME"], halves * [1e-9, 1e9], W).pvalue < 1e-5
