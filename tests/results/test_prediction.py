import numpy as np
import pandas as pd
import pytest
from designs import neighbours, regressors
from numpy.testing import assert_allclose
from references import ROOT

import exactsar as es

DATA, W = es.datasets.columbus()
SEEN, UNSEEN = DATA[DATA.id <= 40], DATA[DATA.id > 40]
FORMULA = "CRIME ~ INC + HOVAL"
REFERENCE = pd.read_csv(ROOT / "tests/data/predictions.csv")


def among(ids):
    places = np.asarray(ids) - 1
    return es.Weights(W.to_dense()[np.ix_(places, places)], ids=list(ids)).normalize()


def fitted(model="lag", **options):
    return es.fit(FORMULA, SEEN, W, id="id", missing="absent", model=model, **options)


@pytest.mark.parametrize("column", REFERENCE.columns[1:])
def test_predictions_agree_with_spatialreg(column):
    model, predictor = column.split()
    found = fitted(model).predict(UNSEEN, W, predictor=predictor)
    assert found.index.equals(UNSEEN.index)
    assert_allclose(found, REFERENCE[column], rtol=1e-6)


@pytest.mark.parametrize("predictor", ["best", "trend"])
@pytest.mark.parametrize("model", ["lag", "error", "durbin", "slx"])
def test_predictions_and_their_errors_follow_from_the_joint_normal_law(model, predictor):
    result, dense = fitted(model), W.to_dense()
    X = np.column_stack([np.ones(49), DATA.INC, DATA.HOVAL])
    X = np.column_stack([X, dense @ X[:, 1:]])[:, : len(result.params)]

    def moments(theta):
        spread = np.linalg.inv(np.eye(49) - theta[X.shape[1] :].sum() * dense)
        mean, cov = X @ theta[: X.shape[1]], spread @ spread.T
        mean = mean if model == "error" else spread @ mean
        gain = np.linalg.solve(cov[:40, :40], cov[:40, 40:]).T * (predictor == "best")
        left = cov[40:, 40:] - gain @ cov[:40, 40:]
        return mean[40:] + gain @ (SEEN.CRIME - mean[:40]), result.sigma2 * np.diag(left)

    theta = result.to_frame().estimate.to_numpy()
    steps = 1e-6 * np.eye(len(theta))
    slopes = np.array([moments(theta + d)[0] - moments(theta - d)[0] for d in steps]) / 2e-6
    mean, noise = moments(theta)
    variances = noise + np.diag(slopes.T @ result.covariance.to_numpy()[:-1, :-1] @ slopes)
    found = result.predict(UNSEEN, W, predictor=predictor, std_errors=True)
    assert_allclose(found, np.column_stack([mean, np.sqrt(variances)]), rtol=1e-6)


def test_the_new_rows_may_come_in_any_order_and_with_the_old():
    result = fitted()
    expected = result.predict(UNSEEN, W)
    for new in (UNSEEN[::-1], DATA.sort_values("INC"), UNSEEN.drop(columns="CRIME")):
        assert_allclose(result.predict(new, W).loc[expected.index], expected, rtol=1e-12)
    shuffled = among(DATA.sort_values("HOVAL").id)
    assert_allclose(result.predict(UNSEEN, shuffled), expected, rtol=1e-12)


def test_arrays_and_weights_without_ids_put_the_old_units_first():
    wide, X = neighbours(60, 4), regressors(60, 2)
    y, narrow = es.simulate(wide, 0.6, X=X, beta=[1, 2], seed=0), wide.to_dense()[:50, :50]
    result = es.fit_arrays(y[:50], X[:50], narrow / narrow.sum(axis=1, keepdims=True))
    mean = np.linalg.solve(np.eye(60) - result.lam * wide.to_dense(), X @ result.params)
    assert_allclose(result.predict(X[50:], wide, predictor="trend"), mean[50:], rtol=1e-10)


@pytest.mark.parametrize(
    ("new", "weights", "message"),
    [
        (UNSEEN, among(range(1, 49)), "49 are missing from the weights"),
        (UNSEEN, among(SEEN.id), "missing from the weights"),
        (UNSEEN[:-1], W, "no row for 49"),
        (UNSEEN, among(range(2, 50)), "lack the fitted unit"),
        (UNSEEN, es.Weights(W.to_dense() / 2, ids=W.ids), "Scale them alike"),
        (UNSEEN.assign(INC=UNSEEN.INC.where(UNSEEN.id != 44)), W, "INC"),
        (None, W, "new_data"),
    ],
)
def test_bad_input_is_named(new, weights, message):
    with pytest.raises(es.InputError, match=message):
        fitted().predict(new, weights)


def test_what_prediction_does_not_cover_is_refused():
    with pytest.raises(es.InputError, match="weights="):
        fitted().predict(std_errors=True)
    with pytest.raises(es.InputError, match="variances="):
        fitted(variances="HOVAL").predict(UNSEEN, W)
