"""Long panels as users bring them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from data.make_panel import carolina
from numpy.testing import assert_allclose
from panels.by_hand import ByHand, dummies, panel
from references import ROOT

import exactsar as es
from exactsar.cli import main
from exactsar.linalg.copies import Copies

# Cells with no row are read as absent by default, with a warning that has its own tests.
pytestmark = pytest.mark.filterwarnings("ignore:.*no data were read as absent")
W = es.datasets.columbus()[1]
KEYS = {"id": "unit", "time": "year"}
TWO_WAY = {**KEYS, "absorb": ["unit", "year"]}
BALANCED, UNBALANCED = panel(W, 4)[0], panel(W, 4, 6)[0]


def fit(data=UNBALANCED, weights=W, formula="y ~ x + z", **options):
    return es.fit(formula, data, weights, **(TWO_WAY | options))


@pytest.mark.parametrize("model", ["lag", "error"])
def test_unit_effects_give_lee_and_yus_estimate(model):
    theirs = json.loads((ROOT / "tests/data/panel.json").read_text("utf-8"))[model]
    keys = {"id": "id", "time": "period", "absorb": "id"}
    result = es.fit("rate ~ share + size", *carolina(), model=model, **keys)
    ours = result.to_frame()
    assert_allclose(ours["estimate"], theirs["values"], atol=1e-6)
    # spreg divides by NT where N(T − 1) dimensions are left, and here T = 2.
    assert_allclose(result.sigma2, 2 * theirs["sigma2"], rtol=1e-7)
    assert_allclose(ours["std_error"], np.sqrt(2) * np.array(theirs["std_errors"]), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("data", [BALANCED, UNBALANCED], ids=["balanced", "unbalanced"])
def test_order_labels_and_rounding_change_nothing(data):
    plain = fit(data)
    shuffled = data.sample(frac=1, random_state=1)
    dates = pd.to_datetime(shuffled["year"].astype(str))
    for years in (shuffled["year"], dates, shuffled["year"].map("wave {}".format)):
        again = fit(shuffled.assign(year=years))
        assert_allclose(again.to_frame(), plain.to_frame(), rtol=1e-9)
        assert_allclose(again.residuals, plain.residuals[shuffled.index], atol=1e-9)
    assert_allclose(fit(data.set_index(["unit", "year"])).lam, plain.lam, rtol=1e-12)
    assert fit(data, es.Weights(W.to_dense().round(8), W.ids)).lam == pytest.approx(plain.lam, 1e-6)
    assert fit(data, W.to_dense()).lam == pytest.approx(plain.lam, 1e-12)


def test_arrays_take_the_same_arguments():
    for data, id in ((BALANCED, None), (UNBALANCED, UNBALANCED["unit"])):
        labels = [data["unit"], data["year"]]
        result = es.fit_arrays(data["y"], data[["x", "z"]], W, id=id, time=labels[1], absorb=labels)
        assert_allclose(result.to_frame(), fit(data).to_frame(), rtol=1e-10)


def test_a_missing_cell_is_an_absent_row():
    holes = BALANCED.assign(x=BALANCED["x"].mask(BALANCED.index.isin([3, 60])))
    with pytest.raises(es.InputError, match="'x' in row 3, 60"):
        fit(holes)
    assert_allclose(fit(holes, missing="absent").to_frame(), fit(holes.dropna()).to_frame())


@pytest.mark.slow
def test_a_unit_seen_once_is_counted_and_still_a_neighbour():
    data = BALANCED[(BALANCED["unit"] != 20) | (BALANCED["year"] == 2002)]
    notes = " ".join(fit(data).summary().split())
    assert "N = 49 units and T = 4 periods, with 3 of the 196 cells absent" in notes
    assert "1 unit(s) are seen only once" in notes
    moved = data.assign(y=data["y"] + 5 * (data["unit"] == 20))
    assert abs(fit(moved).lam - fit(data).lam) > 1e-5


def test_predictions_and_impacts_follow_the_stacked_weights():
    data, stacked = panel(W, 4, 6)
    result = fit(data)
    inverse = np.linalg.inv(np.eye(len(data)) - result.lam * stacked)
    impacts = result.impacts().loc["x", ["direct", "total"]] / result.params["x"]
    assert_allclose(impacts, [np.trace(inverse) / len(data), inverse.sum() / len(data)])
    assert_allclose(result.predict(), data["y"] - inverse @ result.residuals, atol=1e-9)
    new = (
        data.assign(x=data["x"] + (data.index == 5))
        .sample(frac=1, random_state=0)
        .reset_index(drop=True)
    )
    change = result.predict(new) - result.predict()
    assert_allclose(change, result.params["x"] * inverse[:, 5], atol=1e-9)
    assert result.weights is W


@pytest.mark.slow
def test_trends_come_as_terms_names_or_a_matrix():
    data, stacked = panel(W, 5, 6)
    trends = dummies(data["unit"]) * (data[["year"]].to_numpy() - 2001)
    D = np.hstack([dummies(data["unit"]), trends])
    hand = ByHand(data["y"].to_numpy(), data[["x", "z"]].to_numpy(), D, stacked)
    names = [f"t {j}" for j in range(49)]
    wide = pd.concat([data, pd.DataFrame(trends, columns=names)], axis=1)
    for given in ("C(unit):year", names, trends, sp.csr_array(trends), wide[names]):
        lam = fit(wide, absorb="unit", absorb_columns=given).lam
        assert lam == pytest.approx(hand.root(lam), abs=1e-9)
    arrays = es.fit_arrays(data["y"], data[["x", "z"]], stacked, absorb_columns=D)
    assert arrays.lam == pytest.approx(lam, abs=1e-9)
    with pytest.warns(es.InputWarning, match="absorb_columns="):
        es.fit_arrays(data["y"], data[["x", "z"]], stacked, absorb=trends * (trends < 3))


def test_the_intercept_stays_unless_the_effects_span_it():
    assert "Intercept" in fit(absorb=None, absorb_columns="C(region):x", formula="y ~ z").params


@pytest.mark.slow
def test_a_stored_fit_opens_with_its_estimator():
    data = es.datasets.columbus()[0].assign(east=lambda d: d["X"] > 38)
    for result in (
        fit(estimator="adjusted", absorb_columns="C(region):year"),
        es.fit("CRIME ~ INC", data, W, absorb="east", variances="HOVAL"),
    ):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.to_dict() == result.to_dict()


def test_the_bootstrap_follows_the_centred_score():
    result = fit(absorb="unit")
    law = es.bootstrap(result, draws=4000, seed=0)
    assert abs(law.bias()) < 0.01 and law.std() == pytest.approx(result.lam_se, rel=0.2)
    assert len(pickle.loads(pickle.dumps(law)).rvs(3, 0)) == 3


@pytest.mark.slow
def test_a_balanced_panel_builds_no_stacked_matrix(monkeypatch):
    monkeypatch.setattr(Copies, "_repeated", lambda *_: pytest.fail("stacked the periods"))
    lattice, rng = es.families.lattice(21, 21), np.random.default_rng(0)
    x = rng.normal(size=(12, lattice.n))
    y = np.array([es.simulate(lattice, 0.5, X=row, beta=[1], seed=rng) for row in x])
    period, unit = (part.ravel() for part in np.indices(x.shape))
    for model in ("lag", "durbin", "error"):
        result = es.fit_arrays(
            y.ravel(), x.ravel(), lattice, time=period, absorb=[unit, period], model=model
        )
        interval = result.exact_interval()
        assert interval.low < result.lam < interval.high and len(result.impacts()) == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[50:51]]), {}, "Unit 2 has duplicate rows for the period 2002"),
        (lambda d: d.replace({"unit": {49: 77}}), {}, r"only in the data \(77\)"),
        (lambda d: d[d["unit"] != 9], {}, r"only in the weights \(9\).*unobserved.*absent"),
        (lambda d: d.assign(year=d["year"].mask(d.index == 7)), {}, "'year' is missing in row 7"),
        (lambda d: d.assign(z=d["unit"] ** 2), {}, "'z' is constant within the absorbed"),
        (lambda d: d[d["year"] == 2002], {}, r"single period \(2002\).*'unit'"),
        (lambda d: d, {"time": None}, "duplicates.*time="),
        (lambda d: d, {"time": None, "id": None}, "time="),
        (lambda d: d, {"id": None}, "needs id="),
        (lambda d: d, {"time": "Year"}, "no column 'Year'"),
        (lambda d: d, {"absorb": None, "elimination": "invariant"}, "there are none"),
        (lambda d: d, {"absorb_columns": np.ones((5, 2))}, "5 rows, but the data have 196"),
        (lambda d: d.assign(v=d.index), {"variances": "v"}, "positive.*row 0"),
    ],
)
def test_bad_input_names_the_cause(change, options, message):
    with pytest.raises(es.InputError, match=message):
        fit(change(BALANCED), **options)


@pytest.mark.slow
def test_the_command_line_fits_a_panel(tmp_path, monkeypatch, capsys):
    UNBALANCED.to_csv(tmp_path / "panel.csv", index=False)
    es.write_weights(W, tmp_path / "map.gal")
    flags = "panel.csv --weights map.gal --id unit --time year --absorb unit --absorb year --json"
    monkeypatch.chdir(tmp_path)
    assert main(["fit", *flags.split(), "--formula", "y ~ x + z"]) == 0
    assert json.loads(capsys.readouterr().out)["lam"] == pytest.approx(fit().lam, abs=1e-10)
