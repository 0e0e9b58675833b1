"""The fitter against a likelihood written out in full."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from designs import band, dummies, fit_dataset, neighbours, regressors
from numpy.testing import assert_allclose
from scipy import optimize

import exactsar as es
from exactsar import families
from exactsar.estimation.covariance.sandwich import sandwich
from exactsar.estimation.search import joint
from exactsar.results.result import fitted_of

N = 24
FIRST, SECOND, X = neighbours(N, 3), neighbours(N, 2, 1, mutual=True), regressors(N, 2)


def loglik(theta, y, X, matrices, model, F=None):
    F = np.eye(len(y)) if F is None else F
    beta, lam, sigma2 = theta[: X.shape[1]], theta[X.shape[1] : -1], theta[-1]
    delta = np.eye(len(y)) - sum(c * A for c, A in zip(lam, matrices, strict=True))
    e = F.T @ (delta @ (y - X @ beta) if model == "error" else delta @ y - X @ beta)
    logdet = np.linalg.slogdet(F.T @ delta @ F)[1]
    return logdet - len(e) / 2 * np.log(2 * np.pi * sigma2) - e @ e / (2 * sigma2)


def gradient(function, point, step=1e-3):
    def slope(h):
        return np.array(
            [function(point + d) - function(point - d) for d in h * np.eye(len(point))]
        ) / (2 * h)

    return (4 * slope(step / 2) - slope(step)) / 3


def estimates(result):
    return np.r_[result.params, np.atleast_1d(result.lam), result.sigma2]


@pytest.mark.slow
@pytest.mark.parametrize("weights", [[FIRST], [FIRST, SECOND]], ids=["one", "two"])
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.parametrize("columns", [X, X[:, 1:], X[:, :0]], ids=["intercept", "slope", "pure"])
def test_the_score_vanishes_and_the_information_is_the_expected_curvature(weights, model, columns):
    y = es.simulate(weights, [0.3, 0.2][: len(weights)], X=X, beta=[1, 2], model=model, seed=0)
    result, matrices = (
        es.fit_arrays(y, columns, weights, model=model),
        [W.to_dense() for W in weights],
    )
    theta, k = estimates(result), columns.shape[1]
    assert_allclose(loglik(theta, y, columns, matrices, model), result.loglik, rtol=1e-12)
    assert_allclose(gradient(lambda t: loglik(t, y, columns, matrices, model), theta), 0, atol=1e-7)
    # The log-likelihood is quadratic in y, so 2n points give its expectation exactly.
    inverse = np.linalg.inv(np.eye(N) - np.tensordot(result.lam, matrices, 1))
    mean = columns @ theta[:k] if model == "error" else inverse @ columns @ theta[:k]
    points = mean + np.sqrt(N * result.sigma2) * np.vstack([inverse.T, -inverse.T])

    def expected(t):
        return np.mean([loglik(t, point, columns, matrices, model) for point in points])

    steps = 2e-4 * np.eye(len(theta))
    hessian = [
        [
            sum(a * b * expected(theta + a * s + b * t) for a in (1, -1) for b in (1, -1))
            for s in steps
        ]
        for t in steps
    ]
    assert_allclose(result.information, -np.array(hessian) / 16e-8, rtol=1e-5, atol=1e-5)
    assert_allclose(result.covariance @ result.information, np.eye(len(theta)), atol=1e-10)


def test_durbin_and_slx_are_models_with_lagged_columns():
    data, W = es.datasets.columbus()
    data["lagged"] = W.lag(data["INC"])
    durbin = es.fit("CRIME ~ INC + HOVAL", data, W, model="durbin", lagged=["INC"])
    assert list(durbin.params.index) == ["Intercept", "INC", "HOVAL", "lag.INC"]
    assert_allclose(estimates(durbin), estimates(es.fit("CRIME ~ INC + HOVAL + lagged", data, W)))
    slx = es.fit("CRIME ~ INC", data, W, model="slx")
    columns = np.column_stack([np.ones(49), data[["INC", "lagged"]]])
    beta, (rss,), *_ = np.linalg.lstsq(columns, data["CRIME"])
    assert_allclose(slx.params, beta)
    assert_allclose(slx.std_errors**2, rss / 49 * np.diag(np.linalg.inv(columns.T @ columns)))
    assert_allclose(slx.impacts().loc["INC"][:3], [beta[1], beta[2], beta[1] + beta[2]])
    assert slx.aic == pytest.approx(49 * np.log(2 * np.pi * np.e * rss / 49) + 8)
    binary = es.fit("CRIME ~ INC", data, (W.to_sparse() > 0) * 1.0, model="durbin")
    assert "lag.Intercept" in binary.params


def test_the_highest_of_several_peaks_is_found():
    W, warned = band(), 0
    grid = np.linspace(*W.parameter_space, 4001)[1:-1]
    for y in es.simulate(W, -1.0, size=40, seed=0):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = es.fit_arrays(y, None, W)
        profile = result.profile_loglik(grid)
        assert result.loglik >= profile.max()
        assert bool(caught) == (np.sum(np.diff(np.sign(np.diff(profile))) < 0) > 1)
        warned += bool(caught)
    assert warned


def test_an_estimate_on_a_bound_is_flagged():
    with pytest.warns(es.BoundaryWarning):
        result = fit_dataset("columbus", bounds=(-1, 0.2))
    assert (result.lam, result.on_bound) == (0.2, True)
    assert "lies on a bound" in result.summary()
    assert tuple(result.exact_interval()) == pytest.approx(
        tuple(fit_dataset("columbus").exact_interval())
    )
    assert not fit_dataset("columbus", bounds=(-1, 1)).on_bound
    y = es.simulate([FIRST, SECOND], [0.5, 0.3], X=X, beta=[1, 2], seed=0)
    with pytest.warns(es.BoundaryWarning):
        joint = es.fit_arrays(y, X, [FIRST, SECOND], bounds=[(0, 0.1), (None, None)])
    best = optimize.minimize_scalar(lambda c: -joint.profile_loglik([0.1, c]), bounds=(0, 0.89))
    assert_allclose(joint.lam, [0.1, best.x], atol=1e-5)


def test_a_search_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(joint, "_MOST_STEPS", 1)
    with pytest.raises(es.ConvergenceError, match="did not converge"):
        es.fit_arrays(np.sin(np.arange(N)), X, [FIRST, SECOND])


def test_a_likelihood_that_rises_for_ever_is_an_error():
    labels, y = np.repeat([0, 1], [2, 9]), np.r_[0, 1e-3, np.sin(np.arange(9))]
    with pytest.raises(es.ConvergenceError, match="rises all the way"):
        es.fit_arrays(y, None, families.groups([2, 9]), absorb=labels)


PERIODS, UNITS = np.divmod(np.arange(N), 8)
PANEL = [np.kron(np.eye(3), W.to_dense()) for W in (band(8, 1.0), families.cycle(8))]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("effects", "left"),
    [([UNITS], 16), ([PERIODS], 21), ([UNITS, PERIODS], 14)],
    ids=["unit", "time", "both"],
)
def test_absorbed_effects_leave_the_likelihood_of_the_complement(order, effects, left):
    matrices, slope = PANEL[:order], X[:, 1:]
    y = es.simulate(matrices, [0.3, 0.2][:order], X=slope, beta=[3], seed=0)
    result = es.fit_arrays(y, X, matrices, absorb=effects)
    D = np.hstack([np.eye(codes.max() + 1)[codes] for codes in effects])
    F = scipy.linalg.null_space(D.T)
    assert F.shape[1] == left == fitted_of(result).likelihood.n
    theta = estimates(result)
    assert_allclose(loglik(theta, y, slope, matrices, "lag", F), result.loglik, rtol=1e-12)
    assert_allclose(
        gradient(lambda t: loglik(t, y, slope, matrices, "lag", F), theta), 0, atol=1e-7
    )
    shifted = es.fit_arrays(y + 100 * D @ np.arange(D.shape[1]), X, matrices, absorb=effects)
    assert_allclose(estimates(shifted), theta, rtol=1e-9)


def test_the_invariant_subspace_can_exceed_the_dummies():
    # With binary links, a period's dummy is not an eigenvector, and its lags must go too.
    W = np.kron(np.eye(3), families.star(8, None).to_dense() + families.cycle(8, None).to_dense())
    with pytest.warns(es.InputWarning, match="lags were removed too"):
        result = es.fit_arrays(
            np.sin(np.arange(N) ** 2), X, W, absorb=PERIODS, elimination="invariant"
        )
    D = np.eye(3)[PERIODS]
    krylov = np.hstack([np.linalg.matrix_power(W / 5, j) @ D for j in range(8)])
    assert fitted_of(result).likelihood.n == N - np.linalg.matrix_rank(krylov) < N - 3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error", "durbin"])
@pytest.mark.parametrize("absorb", [False, True])
def test_groups_give_the_same_without_their_matrix(model, absorb):
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(12), [2, 3, 5, 9] * 3))
    W, columns = families.groups_from_labels(labels), regressors(57, 3)
    y = es.simulate(W, 0.2, X=columns, beta=[1, 1, 1], seed=3)
    options = {
        "model": model,
        "cov": "sandwich",
        "absorb": labels if absorb else None,
        "bounds": None,
    }
    ours, plain = (es.fit_arrays(y, columns, V, **options) for V in (W, W.to_dense()))
    assert_allclose(ours.covariance, plain.covariance, rtol=1e-7, atol=1e-12)
    assert_allclose(list(ours.exact_interval()), list(plain.exact_interval()), atol=1e-9)
    assert_allclose(ours.residuals, plain.residuals, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("effects", [None, np.arange(8) // 4])
@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_sandwich_is_the_covariance_of_the_score(model, effects, monkeypatch):
    """Skewed two-point errors, with all 256 outcomes enumerated."""
    W, columns = np.kron(np.eye(2), band(4, 0.6).to_dense()), regressors(8, 2)[:, 1:]
    y = es.simulate(W, 0.3, X=columns, beta=[2], model=model, seed=1)
    result = es.fit_arrays(y, columns, W, model=model, absorb=effects, cov="sandwich")
    theta, sigma = estimates(result), np.sqrt(result.sigma2)
    F = np.eye(8) if effects is None else scipy.linalg.null_space(np.eye(2)[effects].T)
    outcomes = np.array(list(itertools.product([-0.5, 2], repeat=8)))
    chances = np.where(outcomes > 0, 0.2, 0.8).prod(axis=1)
    inverse, mean = np.linalg.inv(np.eye(8) - result.lam * W), columns @ theta[:1]
    draws = (mean if model == "error" else inverse @ mean) + sigma * outcomes @ inverse.T
    scores = np.array(
        [gradient(lambda t, v=v: loglik(t, v, columns, [W], model, F), theta) for v in draws]
    )
    bread = np.linalg.inv(result.information)
    monkeypatch.setattr(
        "exactsar.estimation.covariance.sandwich.error_moments",
        lambda *_: (1.5 * sigma**3, 0.25 * sigma**4, False),
    )
    expected = bread @ (scores.T * chances) @ scores @ bread
    assert_allclose(sandwich(fitted_of(result).estimate).matrix, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_with_skewed_errors_the_sandwich_matches_simulation():
    labels = np.repeat(np.arange(120), [3, 5, 12] * 40)
    W, columns = families.groups_from_labels(labels), regressors(800, 2)
    errors = {"errors": lambda rng, shape: rng.exponential(size=shape) - 1}
    draws = es.simulate(W, 0.3, X=columns, beta=[1, 1], size=500, seed=0, **errors)
    fits = [es.fit_arrays(y, columns, W, absorb=labels, cov="sandwich") for y in draws]
    spread = np.std([estimates(fit) for fit in fits], axis=0)
    sandwich = np.sqrt(np.mean([np.diag(fit.covariance) for fit in fits], axis=0))
    normal = np.sqrt(np.mean([np.diag(np.linalg.inv(fit.information)) for fit in fits], axis=0))
    assert_allclose(sandwich, spread, rtol=0.1)
    assert normal[-1] < 0.85 * spread[-1]


def test_internal_probes_do_not_collide_with_data_from_a_common_seed():
    columns = np.random.default_rng(0).normal(size=(N, 2))
    assert np.isfinite(es.fit_arrays(np.sin(np.arange(N)), columns, FIRST).lam)


def test_group_dummies_point_to_absorb():
    W, D = families.groups([3, 4, 8]), dummies([3, 4, 8])
    for weights in (W, W.to_dense()):
        with pytest.warns(es.BiasWarning, match="absorb="):
            assert es.fit_arrays(np.sin(np.arange(15) ** 2), D, weights).lam < 0


def test_dropping_a_collinear_lag_is_reported():
    frame = pd.DataFrame({"x": X[:, 1], "w": FIRST.lag(X[:, 1]), "y": np.sin(np.arange(N) ** 2)})
    with pytest.warns(es.InputWarning, match="'lag.x'"):
        result = es.fit("y ~ x + w", frame, FIRST, model="durbin")
    assert list(result.params.index) == ["Intercept", "x", "w", "lag.w"]


Y = np.sin(np.arange(N) ** 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"X": np.column_stack([X, X @ [1, 2]])}, "'x2' is a combination of 'x0', 'x1'"),
        ({"X": regressors(N, N - 1)}, r"n > k \+ 1"),
        ({"y": X @ [1, 2]}, "fit is perfect"),
        ({"y": X @ [1, 2], "model": "error"}, "fit is perfect"),
        ({"y": X @ [1, 2], "model": "slx"}, "fit is perfect"),
        ({"y": es.simulate(FIRST, 0.5, X=X, beta=[1, 2], sigma=0)}, "fit is perfect"),
        ({"model": "sar"}, "'lag'"),
        ({"cov": "robust"}, "'sandwich'"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": (2, 3)}, "outside the parameter space"),
        ({"lagged": ["x1"]}, "durbin"),
        ({"lagged": ["z"], "model": "durbin"}, "'z'"),
        ({"weights": [FIRST, 2 * FIRST.to_sparse()]}, "matrix 2 is proportional"),
        ({"absorb": np.arange(N)}, "leave no data"),
        ({"absorb": PERIODS, "weights": PANEL[0], "X": PERIODS}, "'x0' is constant within"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause):
    with pytest.raises(es.InputError, match=cause):
        es.fit_arrays(**{"y": Y, "X": X, "weights": FIRST} | arguments)


@pytest.mark.slow
def test_exact_methods_say_that_they_cover_one_matrix():
    result = es.fit_arrays(Y, X, [FIRST, SECOND])
    with pytest.raises(es.InputError, match="covers one weights matrix"):
        result.exact_interval()
    assert "Exact inference covers models with one λ" in result.summary()
    assert result.to_dict()["exact"] is None
