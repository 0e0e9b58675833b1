"""`variances=`, and the test that tells when they are needed."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import multivariate_normal

import exactsar as es

FORMULA = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def columbus():
    data, W = es.datasets.columbus()
    return data.assign(v=1 / np.diff(W.to_sparse().indptr), region=np.arange(49) % 5), W


def test_columbus_has_its_check_values(columbus):
    result = pickle.loads(pickle.dumps(es.fit(FORMULA, *columbus, variances="v")))
    expected = [0.4162553563, 0.1964300313, 0.7115401079]
    assert [result.lam, *result.exact_interval()] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("absorb", [None, "region"])
def test_the_likelihood_is_the_density_of_what_the_effects_leave(columbus, absorb):
    data, W = columbus
    result = es.fit(FORMULA, data, W, variances="v", model="error", absorb=absorb)
    F = scipy.linalg.null_space(np.eye(5)[data.region].T) if absorb else np.eye(49)
    root = F.T @ np.linalg.inv(np.eye(49) - result.lam * W.to_dense()) * np.sqrt(data.v.to_numpy())
    mean = data.assign(Intercept=1)[result.params.index] @ result.params
    density = multivariate_normal.logpdf(
        F.T @ (data.CRIME - mean), cov=result.sigma2 * root @ root.T
    )
    assert result.loglik == pytest.approx(density, abs=1e-8)


def test_likelihood_ratios_need_the_same_variances_up_to_a_factor(columbus):
    full = es.fit(FORMULA, *columbus, variances="v")
    same, scaled = (es.fit("CRIME ~ INC", *columbus, variances=c * columbus[0].v) for c in (1, 7))
    assert full.lr_test(scaled).statistic == pytest.approx(2 * (full.loglik - same.loglik))
    with pytest.raises(es.InputError, match="different variances="):
        full.lr_test(es.fit("CRIME ~ INC", *columbus))


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, 1e-300])
def test_a_bad_variance_names_its_row(columbus, bad):
    data, W = columbus
    with pytest.raises(es.InputError, match="row 7"):
        es.fit(FORMULA, data.assign(v=data.v.mask(data.index == 7, bad)), W, variances="v")


@pytest.mark.slow
@pytest.mark.parametrize("absorbed", [False, True])
@pytest.mark.parametrize("W", [es.families.groups([3, 8], 5), es.families.groups([4, 9], 50)])
def test_variances_by_group_agree_with_the_plain_matrix(W, absorbed):
    rng, plain = np.random.default_rng(1), W.to_sparse()
    groups = np.unique((plain.toarray() + np.eye(W.n)).astype(bool).argmax(1), return_inverse=True)[
        1
    ]
    y, X = rng.normal(size=W.n), rng.normal(size=(W.n, 1))
    options = {"variances": 1.0 + groups % 3, "absorb": groups if absorbed else None}
    first, second = (es.fit_arrays(y, X, weights, **options) for weights in (W, plain))
    assert [first.lam, first.loglik, *first.exact_interval()] == pytest.approx(
        [second.lam, second.loglik, *second.exact_interval()], abs=1e-6
    )


@pytest.mark.slow
def test_the_sparse_route_agrees_with_scaling_by_hand():
    rng, W = np.random.default_rng(2), es.families.lattice(21, 21)
    X, s = np.c_[np.ones(W.n), rng.normal(size=W.n)], rng.uniform(1, 5, W.n)
    y = np.linalg.solve(np.eye(W.n) - 0.5 * W.to_dense(), X @ [1, 1] + s * rng.normal(size=W.n))
    given = es.fit_arrays(y, X, W, variances=s**2)
    scaled = es.fit_arrays(y / s, X / s[:, None], es.Weights(W.to_dense() * s / s[:, None]))
    assert tuple(given.exact_interval()) == pytest.approx(tuple(scaled.exact_interval()), abs=1e-6)


def test_the_statistic_follows_its_definition_with_sparse_effects():
    W = es.datasets.carolina()[1]
    rng, unit, time = (
        np.random.default_rng(3),
        np.tile(np.arange(100), 3),
        np.repeat([0, 1, 2], 100),
    )
    y, X = rng.normal(size=300), rng.normal(size=(300, 2))
    result = es.fit_arrays(y, X, W, time=time, absorb=[unit, time])
    Q = scipy.linalg.orth(np.c_[X, np.eye(100)[unit], np.eye(3)[time]])
    M, e = np.eye(300) - Q @ Q.T, result.residuals.to_numpy()
    Z = np.c_[X, np.log(np.diff(W.to_sparse().indptr))[unit]]
    Z -= np.average(Z, axis=0, weights=M.diagonal())
    u = e**2 - M.diagonal() * (e @ e) / np.trace(M)
    expected = (
        u @ Z @ np.linalg.solve(Z.T @ M**2 @ Z, Z.T @ u) * (M.diagonal() ** 2).sum() / (u @ u)
    )
    assert (result.variance_test().statistic, result.variance_test().df) == (
        pytest.approx(expected),
        3,
    )


@pytest.mark.slow
def test_the_test_holds_its_size_in_a_small_sample():
    data, W = es.datasets.eire()
    X = np.c_[np.ones(26), data.ROADACC / 1000]
    draws = (es.simulate(W, 0.4, X=X, beta=[1, 1], seed=seed) for seed in range(500))
    rejects = [es.fit_arrays(y, X, W).variance_test().pvalue < 0.05 for y in draws]
    assert 0.02 <= np.mean(rejects) <= 0.075


def test_the_summary_doubts_the_exact_interval_only_when_the_test_rejects(columbus):
    data, W = columbus
    calm = data.assign(CRIME=es.simulate(W, 0.4, seed=1))
    for frame, rejects in ((data, True), (calm, False)):
        result = es.fit(FORMULA, frame, W)
        text = " ".join(result.summary().split())
        assert result.to_dict()["variance_test"]["rejects"] is rejects
        for words in ("exact interval is in doubt", "variances=", 'estimator="robust"'):
            assert (words in text) is rejects
