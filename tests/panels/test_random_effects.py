"""Random effects, against the Gaussian likelihood with its whole covariance."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels.by_hand import annihilator, dummies
from panels.over_time import CELLS, EIRE, panel
from references import ROOT, shared
from scipy import stats

import exactsar as es
from exactsar.base.seeds import own_stream

RANDOM = {**CELLS, "random": "id"}
T, N, W = 4, 26, np.kron(np.eye(4), EIRE.to_dense())
P = np.kron(np.full((T, T), 1 / T), np.eye(N))


def sample(model="lag", ratio=0.8, seed=0):
    lam = (0.3, 0.4) if model == "sarar" else 0.4
    return panel(EIRE, T, lam, seed, fixed=False, variance_ratio=ratio, model=model)


def filters(model, theta):
    """S and R, for θ as the fit lists it."""
    lam, rho = {"lag": (theta[0], 0), "error": (0, theta[0]), "sarar": theta[:2]}[model]
    means = np.eye(N * T) - (1 - (1 + T * theta[-1]) ** -0.5) * P
    return np.eye(N * T) - lam * W, means @ (np.eye(N * T) - rho * W)


def moments(model, X, values):
    k = X.shape[1]
    S, R = filters(model, values[k:-1])
    root = np.linalg.inv(R @ S)
    return np.linalg.solve(S, X @ values[:k]), values[-1] * root @ root.T


@pytest.mark.parametrize("model", ["lag", "error", "sarar"])
def test_the_fit_is_the_peak_of_the_gaussian_likelihood(model):
    data = sample(model)
    result = es.fit("y ~ x + z", data.sample(frac=1, random_state=0), EIRE, **RANDOM, model=model)
    X, values = (
        np.column_stack([np.ones(N * T), data.x, data.z]),
        np.r_[result.to_frame().estimate, result.sigma2],
    )
    mean, V = moments(model, X, values)
    assert result.loglik == pytest.approx(stats.multivariate_normal(mean, V).logpdf(data.y))
    sides = [
        [moments(model, X, values + s * h) for s in (1, -1)] for h in 1e-6 * np.eye(len(values))
    ]
    dm, dV = (np.array([(up[j] - down[j]) / 2e-6 for up, down in sides]) for j in (0, 1))
    inverse = np.linalg.inv(V)
    r, A = inverse @ (data.y - mean), inverse @ dV
    assert_allclose(dm @ r + (dV @ r @ r - np.trace(A, axis1=1, axis2=2)) / 2, 0, atol=1e-5)
    information = dm @ inverse @ dm.T + np.einsum("pij,qji", A, A) / 2
    assert_allclose(result.information, information, rtol=1e-6, atol=1e-6)

    # Hausman's test is the score test for the unit means of x.
    added = np.linalg.solve(filters(model, values[3:-1])[0], P @ data.x)
    shared_part = dm @ inverse @ added
    variance = added @ inverse @ added - shared_part @ np.linalg.solve(information, shared_part)
    test = result.hausman_test()
    assert (test.statistic, test.df) == (pytest.approx((added @ r) ** 2 / variance, rel=1e-5), 1)


@pytest.mark.parametrize("model", ["lag", "error", "sarar"])
def test_each_draw_solves_its_equation(model):
    data = sample(model)
    result = es.fit("y ~ x", data, EIRE, **RANDOM, model=model, absorb="year")
    Z, y, z = (
        np.column_stack([data.x, dummies(data.year)]),
        data.y.to_numpy(),
        result.to_frame().estimate.to_numpy()[1:],
    )

    def residuals(theta, y):
        S, R = filters(model, theta)
        return annihilator(R @ Z) @ R @ S @ y

    def statistic(y):
        steps = 1e-5 * np.eye(len(z))
        return (
            np.diff(
                [[np.log(np.linalg.norm(residuals(z + s * h, y))) for s in (1, -1)] for h in steps]
            )
            / 2e-5
        )

    noise = own_stream(0).standard_normal((3, N * T))
    for theta, other in zip(result.confidence_draws(draws=3).to_numpy()[:, 1:], noise, strict=True):
        (S, R), e = filters(model, theta), residuals(theta, y)
        other = annihilator(R @ Z) @ other
        changed = y + np.linalg.solve(R @ S, other * np.linalg.norm(e) / np.linalg.norm(other) - e)
        assert_allclose(statistic(changed), statistic(y), atol=5e-4)


def test_absorbed_periods_leave_the_likelihood_of_the_contrasts():
    data = sample()
    result = es.fit("y ~ x", data, EIRE, **RANDOM, absorb="year")
    F = np.kron(np.eye(T), np.linalg.qr(np.ones((N, 1)), mode="complete")[0][:, 1:])
    mean, V = moments(
        "lag", data[["x"]].to_numpy(), np.r_[result.to_frame().estimate, result.sigma2]
    )
    assert result.loglik == pytest.approx(
        stats.multivariate_normal(mean @ F, F.T @ V @ F).logpdf(data.y @ F)
    )
    theta = np.array([result.lam, result.variance_ratio])
    assert (
        result.profile_loglik(theta + 1e-4 * np.r_[np.eye(2), -np.eye(2)]) < result.loglik
    ).all()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            "lag",
            [2.734753, 0.456994, 0.099153, 0.150542, 0.250537, 0.351480, 0.244095, -310.511533],
        ),
        (
            "error",
            [5.244312, 0.506546, 0.113793, 0.137402, 0.239656, 0.755684, 0.201063, -224.343381],
        ),
    ],
)
def test_the_check_values(model, expected):
    data = pd.read_csv(shared("data/rice.csv"))
    village = data.groupby("id").village.first()
    links = np.equal.outer(*[village.to_numpy()] * 2) - np.eye(len(village))
    formula = "np.log(output) ~ np.log(size) + np.log(seed) + np.log(urea) + np.log(labour)"
    weights = es.Weights(links, village.index.tolist()).normalize()
    result = es.fit(formula, data, weights, id="id", time="season", random="id", model=model)
    assert_allclose([*result.to_frame().estimate, result.loglik], expected, atol=1e-5)


def test_against_spreg():
    result = es.fit("y ~ x + z", sample(), EIRE, **RANDOM)
    # spreg's last parameter is 1 − κ.
    ours = [*result.params, result.lam, (1 + T * result.variance_ratio) ** -0.5]
    peer = json.loads((ROOT / "tests/data/random_effects.json").read_text())
    assert_allclose(ours, peer["values"], atol=1e-5)


def test_with_no_variance_between_units_the_fit_is_the_pooled_one():
    data = sample(ratio=0)
    data["y"] -= 0.5 * P @ (data.y - data.x - data.z / 2)
    result, pooled = (es.fit("y ~ x + z", data, EIRE, **cells) for cells in (RANDOM, CELLS))
    assert (result.variance_ratio, result.loglik) == (0, pytest.approx(pooled.loglik))
    assert result.lam_intervals(draws=199).loc["variance_ratio", "low"] == 0
    assert "φ lies at zero" in result.summary(draws=199)


def test_reports_say_when_the_effects_are_not_random():
    data = sample()
    data["y"] += 4 * P @ data.x
    result = pickle.loads(pickle.dumps(es.fit("y ~ x", data, EIRE, **RANDOM)))
    record = json.loads(result.to_json(draws=199))
    assert record["variance_ratio"] == result.variance_ratio
    assert record["hausman_test"]["pvalue"] < 0.01
    assert any("in place of random=" in note for note in record["notes"])


def test_reflection_holds_the_ratio():
    result = es.fit("y ~ x + z", sample(), EIRE, **RANDOM)
    found = result.lam_intervals(method="robust", draws=199)
    assert np.isinf(found.loc["variance_ratio", "high"])
    assert "holds variance_ratio at its estimate" in found.attrs["notes"][-1]
    assert np.isfinite(result.impact_intervals(method="robust", draws=199)).all(axis=None)


def test_a_regressor_that_is_constant_over_time_points_to_random_effects():
    data = sample()
    with pytest.raises(es.InputError, match="give the units as random="):
        es.fit("y ~ x + z", data, EIRE, **CELLS, absorb="id")
    cells = {"id": data.id, "time": data.year, "random": data.id}
    arrays = es.fit_arrays(data.y, data[["x", "z"]].assign(one=1), EIRE, **cells)
    assert arrays.loglik == pytest.approx(es.fit("y ~ x + z", data, EIRE, **RANDOM).loglik)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(1, None), {"missing": "absent"}, "no row for '1 in 0'. .* must be balanced"),
        (slice(N), {}, "needs 2 periods or more"),
        (slice(None), {"random": "year"}, "Only the panel's units"),
        (slice(None), {"absorb": "id"}, "leaves nothing for random ones"),
        (slice(None), {"absorb": "mixed"}, "Give other effects as terms"),
        (slice(None), {"model": "ols"}, "needs a model with a λ"),
        (slice(None), {"cluster": "id"}, "no variances= or cluster="),
        (slice(None), {"estimator": "robust"}, "Leave out estimator="),
    ],
)
def test_bad_input(rows, options, message):
    data = sample().assign(mixed=lambda d: (d.id + d.year) % 3)
    with pytest.raises(es.InputError, match=message):
        es.fit("y ~ x", data[rows], EIRE, **RANDOM | options)
