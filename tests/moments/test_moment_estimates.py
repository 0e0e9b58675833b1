"""Fits by moments, against spreg, dense algebra and simulation."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.cli import main

SPREG = json.loads((Path(__file__).parents[1] / "data" / "moments.json").read_text())
DATA, W = es.datasets.columbus()
DATA = DATA.assign(block=np.arange(49) // 2, region=np.arange(49) // 13)
A = W.to_dense()
FORMULA, PRICE = "CRIME ~ INC + HOVAL", {"endogenous": "HOVAL", "instruments": "X + Y"}


def fit(formula=FORMULA, data=DATA, weights=W, **options):
    with quietly():
        return es.fit(formula, data, weights, estimator="moments", **options)


def two_stages(y, X, H, removed=None):
    """The textbook formulas: the coefficients, the residuals, and the weights on the errors."""
    M = np.eye(len(y)) if removed is None else np.eye(len(y)) - removed @ np.linalg.pinv(removed)
    y, X, H = M @ y, M @ X, M @ H
    weights = np.linalg.pinv(H @ np.linalg.pinv(H, 1e-10) @ X)
    return weights @ y, y - X @ weights @ y, weights


def columns(*names, data=DATA):
    return data[list(names)].to_numpy(float)


def dummies(labels):
    return pd.get_dummies(labels).to_numpy(float)


@pytest.mark.parametrize("case", [name for name in SPREG if name != "spreg"])
def test_spreg_gives_the_same(case):
    model, theirs = case.split(",")[0], SPREG[case]
    options = PRICE if "endogenous" in case else {}
    result = fit(model=model, cov="sandwich" if "White" in case else "normal", **options)
    # spreg's search for the errors' λ stops early.
    tolerance = 1e-5 if model in ("error", "sarar") else 1e-9
    ours, errors = result.to_frame(), theirs["std_errors"]
    assert ours["estimate"].tolist() == pytest.approx(theirs["values"], tolerance, tolerance)
    assert ours["std_error"].tolist()[: len(errors)] == pytest.approx(errors, tolerance)
    assert result.sigma2 == pytest.approx(theirs["sigma2"], tolerance)


def test_two_matrices_with_effects_and_clusters_match_dense_algebra():
    V = es.coordinates.nearest_neighbours(DATA[["X", "Y"]], 3)
    result = fit(weights=[W, V], absorb="region", cluster="block", **PRICE)
    y, z, both = DATA["CRIME"].to_numpy(), columns("INC", "X", "Y"), (A, V.to_dense())
    H = np.hstack([z, *(B @ z for B in both), *(B @ C @ z for B in both for C in both)])
    X = np.column_stack([columns("INC", "HOVAL"), *(B @ y for B in both)])
    values, e, weights = two_stages(y, X, H, dummies(DATA["region"]))
    shares = weights * e @ dummies(DATA["block"])
    covariance = 25 / 24 * 48 / (49 - 8) * shares @ shares.T
    np.testing.assert_allclose(result.to_frame()["estimate"], values, 1e-9)
    np.testing.assert_allclose(result.covariance.iloc[:-1, :-1], covariance, 1e-8)
    np.testing.assert_allclose(result.residuals, e, atol=1e-8)


def test_given_variances_weigh_the_rows():
    scales = 1 + DATA["INC"].to_numpy()[:, None] / 10
    y, x = DATA["CRIME"].to_numpy(), np.column_stack([np.ones(49), columns("INC", "HOVAL")])
    X, H = np.column_stack([x, A @ y]), np.hstack([x, A @ x[:, 1:], A @ A @ x[:, 1:]])
    values = two_stages(y / scales[:, 0], X / scales, H / scales)[0]
    result = fit(variances=scales[:, 0] ** 2)
    np.testing.assert_allclose(result.to_frame()["estimate"], values, 1e-9)


def test_a_panel_with_both_effects_matches_dummies():
    data, V = es.datasets.carolina()
    data = data.set_index("id").loc[list(V.ids)].sort_values("period", kind="stable").reset_index()
    options = {"id": "id", "time": "period", "absorb": ["id", "period"]}
    result = fit("deaths ~ births + nonwhite", data.sample(frac=1, random_state=0), V, **options)
    B, x = np.kron(np.eye(2), V.to_dense()), columns("births", "nonwhite", data=data)
    y, D = data["deaths"].to_numpy(), np.hstack([dummies(data["id"]), dummies(data["period"])])
    values, e, _ = two_stages(y, np.column_stack([x, B @ y]), np.hstack([x, B @ x, B @ B @ x]), D)
    np.testing.assert_allclose(result.to_frame()["estimate"], values, 1e-8)
    assert result.sigma2 == pytest.approx(e @ e / 99)


def test_fixed_effects_are_those_of_dummies():
    result = fit(absorb="region", **PRICE)
    left = DATA["CRIME"] - result.lam * (A @ DATA["CRIME"]) - DATA[["INC", "HOVAL"]] @ result.params
    np.testing.assert_allclose(
        result.fixed_effects()["region"], left.groupby(DATA["region"]).mean()
    )


@pytest.mark.parametrize("model", ["lag", "durbin", "error", "sarar"])
def test_unobserved_rows_leave_no_trace(model):
    """Neither what their other cells hold, nor which row comes first, moves an estimate."""
    gaps = DATA.assign(CRIME=DATA["CRIME"].mask(DATA.index.isin([0, 20])))
    other = gaps.assign(INC=gaps["INC"].where(gaps["CRIME"].notna(), 1e3))[::-1]
    turned = es.Weights(W.to_sparse()[::-1, ::-1], ids=W.ids[::-1])
    options = {"model": model, "missing": "unobserved", "id": "id", **PRICE}
    one, two = fit(data=gaps, **options), fit(data=other, weights=turned, **options)
    np.testing.assert_allclose(one.to_frame(), two.to_frame(), 1e-6)


def test_the_tests_of_the_instruments_match_their_regressions():
    y, one = DATA["CRIME"].to_numpy(), np.column_stack([np.ones(49), DATA["INC"]])
    z = columns("INC", "X", "Y")
    H, Y = np.hstack([one, z[:, 1:], A @ z, A @ A @ z]), np.column_stack([DATA["HOVAL"], A @ y])
    short, long = (np.linalg.lstsq(X, Y)[1] for X in (one, H))
    stages = fit(**PRICE).first_stage()
    assert stages.index.tolist() == ["HOVAL", "lag.CRIME"]
    np.testing.assert_allclose(stages["F"], (short - long) / 8 / (long / 39))
    unshared = two_stages(Y[:, 0], np.column_stack([one, Y[:, 1]]), H)[1]
    [short], [long] = (np.linalg.lstsq(X, unshared)[1] for X in (one, H))
    assert stages["conditional_F"].iloc[0] == pytest.approx((short - long) / 7 / (long / 39))

    X = np.hstack([one, Y])
    e = two_stages(y, X, H)[1]
    sargan = fit(**PRICE).overidentification_test()
    assert (sargan.statistic, sargan.df) == pytest.approx(
        (49 * (1 - np.linalg.lstsq(H, e)[1][0] / (e @ e)), 6)
    )
    # Hansen's is the least of the two-step criterion.
    root = np.linalg.cholesky(H.T * e**2 @ H)
    [least] = np.linalg.lstsq(np.linalg.solve(root, H.T @ X), np.linalg.solve(root, H.T @ y))[1]
    assert fit(cov="sandwich", **PRICE).overidentification_test().statistic == pytest.approx(least)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"absorb": np.arange(400) // 10}, {"cov": "sandwich"}, {"cluster": np.arange(400) // 2}],
    ids=["plain", "crossed effects", "unequal variances", "clusters"],
)
def test_sarar_is_centred_with_the_spread_that_it_states(options):
    rng, V, draws = np.random.default_rng(3), es.families.lattice(20, 20), 100
    B, (x, z) = V.to_dense(), rng.normal(size=(2, 400))
    of_y, of_errors = (np.linalg.inv(np.eye(400) - lam * B) for lam in (0.3, 0.5))
    found = []
    for _ in range(draws):
        e = rng.normal(size=400) * (np.exp(x / 2) if "cov" in options else 1)
        e += rng.normal(size=200).repeat(2) * ("cluster" in options)
        price = 2 * z + e / 2 + rng.normal(size=400)
        y, X = of_y @ (x - price + of_errors @ e), np.column_stack([x, price])
        with quietly():
            given = {"endogenous": "x1", "instruments": z, **options}
            result = es.fit_arrays(y, X, V, model="sarar", estimator="moments", **given)
        found.append(result.to_frame()[["estimate", "std_error"]].to_numpy().T)
    estimates, errors = np.transpose(found, (1, 0, 2))
    np.testing.assert_array_less(
        np.abs(estimates.mean(0) - [1, -1, 0.3, 0.5]), estimates.std(0) / 2
    )
    # 100 draws give a standard deviation to 7%.
    np.testing.assert_allclose(errors.mean(0), estimates.std(0), 0.22)


def test_arrays_name_their_endogenous_columns_in_any_way():
    y, X, Z = (
        DATA["CRIME"],
        np.column_stack([np.ones(49), columns("INC", "HOVAL")]),
        columns("X", "Y"),
    )
    expected = SPREG["lag, endogenous"]["values"]
    for given, named in ((X, "x2"), (X, [2]), (X, X[:, 2]), (X[:, :2], X[:, 2:])):
        with quietly():
            result = es.fit_arrays(
                y, given, W, estimator="moments", endogenous=named, instruments=Z
            )
        np.testing.assert_allclose(result.to_frame()["estimate"], expected)


def test_a_variable_is_endogenous_in_every_term_and_lag():
    result = fit("CRIME ~ INC + HOVAL + I(HOVAL**2)", model="durbin", **PRICE)
    squares = ["HOVAL", "I(HOVAL ** 2)"]
    assert result.first_stage().index.tolist() == [
        *squares,
        *(f"lag.{s}" for s in squares),
        "lag.CRIME",
    ]


def test_a_dot_leaves_out_the_instruments():
    result = fit("CRIME ~ .", DATA[["CRIME", "INC", "HOVAL", "X", "Y"]], **PRICE)
    assert result.params.index.tolist() == ["Intercept", "INC", "HOVAL"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"model": "ols", "endogenous": ["INC", "HOVAL"], "instruments": "X"},
            r"1 instrument\(s\) for 2",
        ),
        ({"model": "error", "endogenous": "HOVAL"}, r"0 instrument\(s\) for 1"),
        ({"model": "ols", "instruments": "X"}, "nothing is endogenous"),
        ({"endogenous": "PRICE", "instruments": "X"}, "names 'PRICE', but the regressors"),
        ({"instruments": "X + log(CRIME)"}, "made of the outcome"),
        ({"instruments": 2 * DATA["CRIME"] + 1}, "fit .*'CRIME' perfectly"),
        ({"endogenous": "HOVAL", "instruments": "I(HOVAL**2)"}, "which is endogenous"),
        ({"bounds": (-1, 1)}, "no search"),
        ({"cov": "sandwich", "cluster": "block"}, "Leave out cov="),
        ({"instruments": DATA["X"].mask(DATA.index == 3)}, "missing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, words):
    with pytest.raises(es.InputError, match=words):
        fit(**options)


@pytest.mark.parametrize("given", [{"endogenous": "HOVAL"}, {"instruments": "X"}])
def test_a_likelihood_takes_no_instruments(given):
    with pytest.raises(es.InputError, match='estimator="moments"'):
        es.fit(FORMULA, DATA, W, **given)


@pytest.mark.parametrize(("model", "absorb"), [("lag", "g"), ("durbin", None), ("error", "g")])
def test_equal_groups_do_not_identify_lam(model, absorb):
    data = DATA[:48].drop(columns="id").assign(g=np.arange(48) // 4)
    with pytest.raises(es.NotIdentifiedError, match="λ is not identified"):
        fit(data=data, weights=es.families.groups([4], 12), model=model, absorb=absorb)


def test_redundant_instruments_are_left_out_with_a_note():
    data, options = (
        DATA.assign(sum=DATA["X"] + DATA["INC"]),
        {**PRICE, "instruments": "X + Y + sum"},
    )
    with pytest.warns(es.ExactSarWarning) as given:
        result = es.fit(FORMULA, data, W, estimator="moments", **options)
    assert any("Left out of the instruments" in str(each.message) for each in given)
    np.testing.assert_allclose(result.to_frame(), fit(**PRICE).to_frame(), 1e-8)


def test_weak_instruments_warn_and_strong_ones_do_not():
    options = {"model": "ols", "estimator": "moments", "endogenous": "HOVAL"}
    with pytest.warns(es.BiasWarning, match="weak for 'HOVAL'"):
        es.fit(FORMULA, DATA, W, instruments="X", **options)
    assert not es.fit(FORMULA, DATA, W, instruments=DATA["HOVAL"] + DATA["X"], **options).cautions


def test_a_lam_out_of_range_warns_and_has_no_impacts():
    y = np.linalg.solve(np.eye(49) - 1.3 * A, DATA["INC"] + np.cos(np.arange(49)) / 10)
    for weights in (W, [W, es.coordinates.nearest_neighbours(DATA[["X", "Y"]], 3)]):
        result = fit("y ~ INC", DATA.assign(y=y), weights)
        assert any("outside the parameter space" in caution for caution in result.cautions)
        with pytest.raises(es.InputError, match="outside the parameter space"):
            result.impacts()
        assert "Intervals for the impacts are left out" in result.summary()
        assert "outside the parameter space" in " ".join(result.report().split())


def test_nothing_is_factorised_before_impacts(monkeypatch):
    V, rng = es.Weights(es.families.lattice(60, 60).to_sparse()), np.random.default_rng(0)
    for name in ("parameter_space", "_factorable", "spectrum", "inverse"):
        monkeypatch.setattr(f"exactsar.linalg.operator.Operator.{name}", None)
    x = rng.normal(size=V.n)
    y = shock = x + rng.normal(size=V.n)
    for _ in range(40):
        y = shock + V.lag(y) / 2
    low, high = (
        es.fit_arrays(y, x, V, estimator="moments").lam_intervals().loc["lam", ["low", "high"]]
    )
    assert 0 < low < high < 1
    assert low < es.fit_arrays(y, x, V, model="sarar", estimator="moments").lam < high


def test_impacts_and_predictions_follow():
    result = fit(**PRICE)
    inverse, X = np.linalg.inv(np.eye(49) - result.lam * A), columns("INC", "HOVAL")
    direct = np.trace(inverse) / 49 * result.params["HOVAL"]
    assert result.impacts().loc["HOVAL", "direct"] == pytest.approx(direct)
    expected = inverse @ (result.params.iloc[0] + X @ result.params.iloc[1:])
    np.testing.assert_allclose(result.predict(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "sarar"])
def test_a_fit_is_stored_reported_and_compared(model):
    result = fit(model=model, **PRICE)
    with quietly():
        assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
        table = es.compare({"moments": result, "ml": es.fit(FORMULA, DATA, W)})
    record = json.loads(result.to_json())
    assert (record["loglik"], record["aic"], record["bic"]) == (None, None, None)
    assert record["first_stage"]["HOVAL"]["F"] == result.first_stage().loc["HOVAL", "F"]
    assert "likelihood =" not in result.summary()
    assert table.to_frame().loc[("AIC", "estimate")].isna().tolist() == [True, False]


def test_the_command_line_has_the_flags(capsys):
    folder = Path(es.datasets.__file__).parent
    files = [str(folder / "columbus.csv"), "--weights", str(folder / "columbus.gal")]
    flags = "--estimator moments --endogenous HOVAL --instruments X --instruments Y --json"
    with quietly():
        main(["fit", *files, "--formula", FORMULA, *flags.split(), "--exact-test", "0.4,-0.3"])
    record = json.loads(capsys.readouterr().out)
    assert record["lam"] == pytest.approx(SPREG["lag, endogenous"]["values"][-1])
    assert record["exact_test"]["pvalue"] == pytest.approx(
        fit(**PRICE).exact_test([0.4, -0.3]).pvalue
    )
