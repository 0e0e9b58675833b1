"""The SARAR and Durbin error models, against spatialreg and against plain dense algebra."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.cli import main

REFERENCES = json.loads((Path(__file__).parents[1] / "data/further_models.json").read_text())
DATA, W = es.datasets.columbus()
FAR = es.coordinates.inverse_distance(DATA[["X", "Y"]].to_numpy(), ids=W.ids)
FORMULA = "CRIME ~ INC + HOVAL"


@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")
@pytest.mark.parametrize("model", ["durbin-error", "sarar"])
@pytest.mark.parametrize("name", REFERENCES)
def test_fits_equal_spatialreg(name, model):
    result = es.fit(REFERENCES[name]["formula"], *getattr(es.datasets, name)(), model=model)
    known = dict(REFERENCES[name][model])
    assert_allclose(result.params, list(known.pop("params").values()), rtol=1e-5)
    for key, value in known.items():
        assert getattr(result, key) == pytest.approx(value, abs=1e-6)


@pytest.mark.slow
def test_the_lower_peak_is_named_and_bounds_can_reach_it():
    arguments = REFERENCES["baltimore"]["formula"], *es.datasets.baltimore()
    with pytest.warns(es.PeakWarning, match="0.9008"):
        best = es.fit(*arguments, model="sarar")
    other = es.fit(*arguments, model="sarar", bounds=[(None, 0), (0, None)])
    assert other.loglik < best.loglik and other.lam_error == pytest.approx(0.900815, abs=1e-6)
    assert "several peaks" in pickle.loads(pickle.dumps(best)).summary()


def nearest(n, k, seed):
    return es.coordinates.nearest_neighbours(np.random.default_rng(seed).random((n, 2)), k)


def design(name):
    """W, the errors' W, the fit's options, and the effects' dummies."""
    groups, lattice = es.families.groups([3, 5, 8], 4), es.families.lattice(21, 21)
    pairs = {
        "dense": (nearest(60, 4, 0), None),
        "two dense": (nearest(60, 4, 0), nearest(60, 3, 1)),
        "sparse": (lattice, None),
        "two sparse": (lattice, nearest(441, 3, 1)),
        "groups": (groups, None),
        "group effects": (groups, None),
        "panel": (nearest(20, 3, 0), None),
        "two in a panel": (nearest(20, 3, 0), nearest(20, 4, 1)),
        "long panel": (nearest(80, 3, 0), None),
        "variances": (nearest(60, 4, 0), nearest(60, 3, 1)),
    }
    (first, second), options = pairs[name], {}
    if "panel" in name:
        unit, time = np.divmod(np.arange(first.n * 8), first.n)[::-1]
        options = {"time": time, "absorb": [unit, time]}
    elif name == "group effects":
        options = {
            "absorb": [np.unique(first.to_dense() + np.eye(64) > 0, axis=0, return_inverse=True)[1]]
        }
    elif name == "variances":
        options = {"variances": np.linspace(1, 4, 60)}
    return first, second, options


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("dense", "two dense", "sparse", "two sparse", "groups", "group effects"),
        *("panel", "two in a panel", "long panel", "variances"),
    ],
)
def test_sarar_equals_dense_algebra(name):
    first, second, options = design(name)
    copies = np.eye(8 if "time" in options else 1)
    A, M = (np.kron(copies, V.to_dense()) for V in (first, second or first))
    n, rng = len(A), np.random.default_rng(3)
    X = rng.normal(size=(n, 2))
    y = es.simulate(A, (0.4, -0.3), X=X, beta=[3, 2], model="sarar", error_weights=M, seed=rng)
    result = es.fit_arrays(y, X, first, model="sarar", error_weights=second, **options)
    lam, rho, beta = result.lam, result.lam_error, result.params.to_numpy()
    spread = np.linalg.inv(np.eye(n) - lam * A)
    impacts = beta[0] * np.array([spread.trace(), spread.sum()]) / n
    assert_allclose(result.impacts().loc["x0", ["direct", "total"]], impacts, rtol=1e-7)
    dummies = [pd.get_dummies(labels).to_numpy(float) for labels in options.get("absorb", [])]
    F = scipy.linalg.null_space(np.hstack(dummies).T) if dummies else np.eye(n)
    if not dummies:
        assert_allclose(result.diffusion(), spread @ np.linalg.inv(np.eye(n) - rho * M), atol=1e-10)
        assert_allclose(result.predict(), spread @ X @ beta, atol=1e-10)
    scales = np.sqrt(options.get("variances", np.ones(n)))
    A, M = (F.T @ (V * scales / scales[:, None]) @ F for V in (A, M))
    y, X, n = F.T @ (y / scales), F.T @ (X / scales[:, None]), F.shape[1]

    def loglik(lam, rho):
        S, R = np.eye(n) - lam * A, np.eye(n) - rho * M
        squares = np.linalg.lstsq(R @ X, R @ (S @ y))[1][0]
        logdet = np.linalg.slogdet(S)[1] + np.linalg.slogdet(R)[1] - np.log(scales).sum()
        return logdet - n / 2 * (1 + np.log(2 * np.pi * squares / n))

    assert result.loglik == pytest.approx(loglik(lam, rho), abs=1e-7)
    assert result.profile_loglik([0.1, 0.2]) == pytest.approx(loglik(0.1, 0.2), abs=1e-7)
    for a, b in 1e-5 * np.eye(2):
        assert abs(loglik(lam + a, rho + b) - loglik(lam - a, rho - b)) < 1e-9
    S, R, s2 = np.eye(n) - lam * A, np.eye(n) - rho * M, result.sigma2
    G = [R @ A @ np.linalg.inv(R @ S), M @ np.linalg.inv(R), np.eye(n) / (2 * s2)]
    Z = np.column_stack([R @ X, G[0] @ R @ X @ beta, np.zeros((n, 2))])
    information = Z.T @ Z / s2
    information[2:, 2:] += [[np.sum(P * (Q + Q.T)) for P in G] for Q in G]
    errors = np.r_[result.std_errors, result.lam_se, result.lam_error_se]
    assert_allclose(errors, np.sqrt(np.linalg.inv(information).diagonal()[:-1]), rtol=1e-6)


def test_the_sandwich_equals_dense_algebra():
    result = es.fit(FORMULA, DATA, W, model="sarar", error_weights=FAR, cov="sandwich")
    A, M, s2, e = W.to_dense(), FAR.to_dense(), result.sigma2, result.residuals.to_numpy()
    S, R = np.eye(49) - result.lam * A, np.eye(49) - result.lam_error * M
    X = R @ np.column_stack([np.ones(49), DATA[["INC", "HOVAL"]]])
    G = [R @ A @ np.linalg.inv(R @ S), M @ np.linalg.inv(R), np.eye(49) / (2 * s2)]
    Z = np.column_stack([X, G[0] @ X @ result.params, np.zeros((49, 2))])
    D = np.column_stack([0 * X, *map(np.diagonal, G)])
    omega = np.mean(e**3) * (Z.T @ D + D.T @ Z) + (np.mean(e**4) - 3 * s2**2) * D.T @ D
    inverse = np.linalg.inv(result.information)
    assert_allclose(result.covariance, inverse + inverse @ omega @ inverse / s2**2, rtol=1e-7)


@pytest.mark.slow
def test_error_weights_meet_the_rows_by_id(tmp_path, capsys):
    turned = es.Weights(FAR.to_dense()[::-1, ::-1], ids=list(W.ids)[::-1])
    gappy = DATA.assign(INC=DATA["INC"].mask(DATA.index == 5))
    options = {"model": "sarar", "missing": "absent", "id": "id"}
    plain = es.fit(FORMULA, gappy, W, error_weights=FAR, **options)
    mixed = es.fit(FORMULA, gappy.sort_values("HOVAL"), W, error_weights=turned, **options)
    assert plain.n == 48 and mixed.lam_error == pytest.approx(plain.lam_error, abs=1e-8)
    draws = [
        es.simulate(W, (0.2, 0.5), model="sarar", error_weights=M, seed=1) for M in (FAR, turned)
    ]
    assert_allclose(*draws, atol=1e-12)
    gappy.to_csv(tmp_path / "d.csv", index=False)
    es.write_weights(W, tmp_path / "w.gal")
    es.write_weights(turned, tmp_path / "m.gwt")
    files = [str(tmp_path / name) for name in ("d.csv", "w.gal", "m.gwt")]
    flags = [
        "--model",
        "sarar",
        "--missing",
        "absent",
        "--id",
        "id",
        "--json",
        "--values",
        "weights",
    ]
    main(
        [
            "fit",
            files[0],
            "--weights",
            files[1],
            "--error-weights",
            files[2],
            "--formula",
            FORMULA,
            *flags,
        ]
    )
    assert json.loads(capsys.readouterr().out)["lam_error"] == pytest.approx(plain.lam_error)


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ("ols", "sarar", 2),
        ("lag", "sarar", 1),
        ("error", "sarar", 1),
        ("error", "durbin-error", 2),
        ("slx", "durbin-error", 1),
        ("ols", "slx", 2),
        ("lag", "durbin-error", None),
        ("sarar", "durbin", None),
        ("sarar", "durbin-error", None),
        ("slx", "sarar", None),
    ],
)
def test_likelihood_ratios_need_nested_models(small, large, df):
    a, b = (es.fit(FORMULA, DATA, W, model=model) for model in (small, large))
    if df is None:
        with pytest.raises(es.InputError, match="not nested"):
            a.lr_test(b)
    else:
        test = a.lr_test(b)
        assert (test.df, test.statistic) == (df, pytest.approx(2 * (b.loglik - a.loglik)))


def test_the_error_model_is_nested_only_through_the_errors_matrix():
    sarar = es.fit(FORMULA, DATA, W, model="sarar", error_weights=FAR)
    assert sarar.lr_test(es.fit(FORMULA, DATA, FAR, model="error")).df == 1
    with pytest.raises(es.InputError, match="not nested"):
        sarar.lr_test(es.fit(FORMULA, DATA, W, model="error"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "lag", "error_weights": FAR}, "goes with"),
        ({"weights": [W, FAR]}, "not a list"),
        ({"estimator": "adjusted"}, "no adjusted"),
        ({"estimator": "robust"}, "robust"),
        ({"absorb": "CP"}, "map into itself"),
        ({"formula": "CRIME ~ 1"}, "swapped"),
    ],
)
def test_what_sarar_does_not_cover_is_refused(options, message):
    data = DATA.assign(CP=np.where(DATA["X"] > 40, "east", "west"))
    usual = {"formula": FORMULA, "data": data, "weights": W, "model": "sarar"}
    with pytest.raises(es.ExactSarError, match=message):
        es.fit(**usual | options)


def test_the_durbin_error_model_has_the_error_models_exact_interval():
    lags = DATA.assign(a=W.to_dense() @ DATA["INC"], b=W.to_dense() @ DATA["HOVAL"])
    by_hand = es.fit(f"{FORMULA} + a + b", lags, W, model="error")
    result = es.fit(FORMULA, DATA, W, model="durbin-error")
    assert_allclose(list(result.exact_interval()), list(by_hand.exact_interval()), atol=1e-8)
