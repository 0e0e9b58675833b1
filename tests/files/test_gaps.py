"""The two readings of a missing row, and the cautions that a fit keeps."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import exactsar as es
from exactsar.cli import main
from exactsar.design.building import build_design, design_from_arrays

FORMULA = "CRIME ~ INC + HOVAL"
DATA, W = es.datasets.columbus()
GAPPY = DATA.assign(CRIME=DATA["CRIME"].mask(DATA["id"].isin([5, 20, 34])))
PANEL, COUNTIES = es.datasets.carolina()
PANEL = PANEL.eval("rate = 1000 * deaths / births").eval("share = nonwhite / births")
CELLS = {"id": "id", "time": "period", "absorb": ["id", "period"]}


def test_drop_keeps_its_number_and_names_both_readings():
    absent = es.fit(FORMULA, GAPPY, W, missing="absent")
    other = es.fit(FORMULA, GAPPY, W, missing="unobserved")
    with pytest.warns(es.InputWarning, match='missing="unobserved".*missing="absent"') as caught:
        dropped = es.fit(FORMULA, GAPPY, W, missing="drop")
    assert dropped.lam == absent.lam == pytest.approx(0.4542639, abs=1e-7)
    message = str(caught[0].message)
    assert f"λ = {absent.lam:.4f}" in message and f"λ = {other.lam:.4f}" in message
    assert message in dropped.cautions and message not in absent.cautions


def test_a_panel_with_cells_that_have_no_row_warns_until_a_reading_is_chosen():
    gaps = PANEL.drop(index=[3, 50, 120])
    with pytest.warns(es.InputWarning, match=r"3 cell\(s\) with no data were read as absent"):
        plain = es.fit("rate ~ share", gaps, COUNTIES, **CELLS)
    assert es.fit("rate ~ share", gaps, COUNTIES, **CELLS, missing="absent").lam == plain.lam


@pytest.mark.slow
def test_every_report_carries_the_cautions(tmp_path, capsys):
    with pytest.warns(es.InputWarning):
        result = pickle.loads(pickle.dumps(es.fit(FORMULA, GAPPY, W, missing="drop")))
    GAPPY.to_csv(data := tmp_path / "data.csv", index=False)
    es.write_weights(W, weights := tmp_path / "w.mtx")
    main(["fit", str(data), "--formula", FORMULA, "--weights", str(weights), "--missing", "drop"])
    reports = result.summary(), repr(es.compare(result)), result.to_latex(), capsys.readouterr().out
    assert all("no data were read as absent" in " ".join(text.split()) for text in reports)
    assert json.loads(result.to_json())["cautions"][0]["kind"] == "InputWarning"


def test_unobserved_units_keep_their_own_regressors_where_they_have_them():
    data = GAPPY.assign(INC=GAPPY["INC"].mask(GAPPY["id"] == 20), kind=["a", "b"] * 24 + ["c"])
    data.loc[48, "CRIME"] = np.nan
    data = data[data["id"] != 34][::-1]
    design = build_design("CRIME ~ INC + kind", data, W, id="id", missing="unobserved")
    assert design.weights[0].n == 49 and design.names == ("Intercept", "INC", "kind[T.b]")
    assert_array_equal(np.flatnonzero(design.unobserved), [4, 19, 33, 48])
    # No observed row has the last one's kind, so its mean is unknown.
    assert_array_equal(np.flatnonzero(design.lacks_regressors), [19, 33, 48])
    assert_allclose(design.X[4], [1, DATA["INC"][4], 0])
    assert design.index[33] == "id 34" and np.isfinite(design.y).all()
    arrays = design_from_arrays(GAPPY["CRIME"].to_numpy(), DATA[["INC"]], W, missing="unobserved")
    assert arrays.lacks_regressors is None
    assert_array_equal(arrays.X[:, 0], DATA["INC"])


@pytest.mark.parametrize("indexed", [False, True])
def test_an_unobserved_cell_keeps_the_panel_balanced_and_its_labels(indexed):
    gaps = PANEL.drop(index=[3, 50, 120])
    gaps = gaps[gaps["id"] != PANEL["id"][77]]
    gaps = gaps.set_index(["period", "id"]) if indexed else gaps
    design = build_design("rate ~ share", gaps, COUNTIES, **CELLS, missing="unobserved")
    whole = build_design("rate ~ share", PANEL, COUNTIES, **CELLS)
    assert design.unobserved.sum() == 5 and design.index.is_unique
    assert design.origin.cells.tolist() == whole.origin.cells.tolist()
    for name in ("id", "period"):
        assert_array_equal(design.effects[name], whole.effects[name])


@pytest.mark.parametrize("model", ["lag", "durbin"])
def test_the_row_sums_free_the_estimate_from_the_origin_of_y(model):
    binary = es.Weights((W.to_dense() > 0) * 1.0, ids=W.ids)
    fits = [
        es.fit(
            FORMULA, DATA.assign(CRIME=DATA["CRIME"] + shift), binary, model=model, row_sums=True
        )
        for shift in (0, 100)
    ]
    assert fits[0].lam == pytest.approx(fits[1].lam, abs=1e-9)
    assert "row_sum" in fits[0].params
    assert "row_sum" not in es.fit(FORMULA, DATA, W, model=model, row_sums=True).params


def test_bad_clusters_are_refused():
    with pytest.raises(es.InputError, match=r"'block' in row 7 \(id 8\)"):
        es.fit(
            FORMULA, DATA.assign(block=pd.Series(np.arange(49) // 5).drop(7)), W, cluster="block"
        )
    with pytest.raises(es.InputError, match=r"one cluster of 'block', and at least 2"):
        es.fit(FORMULA, DATA.assign(block="a"), W, cluster="block")
    with pytest.raises(es.InputError, match="takes one column"):
        es.fit(FORMULA, DATA, W, cluster=["X", "Y"])
