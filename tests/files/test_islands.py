"""The choices for units with no neighbours, against fits that make each choice by hand."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.cli import main

FORMULA = "CRIME ~ INC + HOVAL"
FIRST = 1.0 * (np.arange(49) == 0)


@pytest.fixture
def data(columbus):
    return columbus[0].drop(columns="id")


@pytest.fixture
def links(W):
    links = 1.0 * (W.to_dense() > 0)
    links[0] = links[:, 0] = 0
    return links


def scaled(links):
    return links / np.maximum(links.sum(axis=1, keepdims=True), 1)


def test_kept_islands_tie_the_estimate_to_the_origin(data, links):
    for shift, lam in [(0, 0.354), (100, 0.111), (1000, 0.002)]:
        with pytest.warns(es.IslandWarning, match='origin of y.*islands="intercept"'):
            result = es.fit(FORMULA, data.assign(CRIME=data["CRIME"] + shift), scaled(links))
        assert round(result.lam, 3) == lam


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error", "durbin"])
@pytest.mark.parametrize("formula", [FORMULA, "CRIME ~ center(INC) + HOVAL"])
@pytest.mark.parametrize("islands", ["drop", "intercept"])
def test_the_other_choices_free_it(data, links, islands, formula, model):
    W, new = scaled(links), data.assign(INC=data["INC"] ** 0.5)
    if islands == "drop":
        by_hand = es.fit(formula, data[1:], W[1:, 1:], model=model)
        expected = by_hand.predict(new[1:])
    else:
        with pytest.warns(es.ExactSarWarning):
            by_hand = es.fit(f"{formula} + island", data.assign(island=FIRST), W, model=model)
        expected = by_hand.predict(new.assign(island=FIRST))
    result = pickle.loads(pickle.dumps(es.fit(formula, data, W, model=model, islands=islands)))
    shifted = data.assign(CRIME=data["CRIME"] + 1000)
    assert_allclose(es.fit(formula, shifted, W, model=model, islands=islands).lam, result.lam)
    assert result.params.to_dict() == pytest.approx(by_hand.params.to_dict())
    assert result.predict(new).to_dict() == pytest.approx(expected.to_dict())
    assert "no neighbours" in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("islands", ["drop", "intercept"])
def test_arrays_and_the_command_line_agree(data, links, islands, tmp_path, capsys):
    expected = es.fit(FORMULA, data, scaled(links), islands=islands)
    X = np.column_stack([np.ones(49), data["INC"], data["HOVAL"]])
    result = es.fit_arrays(data["CRIME"].to_numpy(), X, scaled(links), islands=islands)
    assert_allclose(result.predict(X), expected.predict())
    rows, matrix = str(tmp_path / "data.csv"), str(tmp_path / "w.mtx")
    data.to_csv(rows, index=False)
    es.write_weights(es.Weights(links), matrix)
    words = ["fit", rows, "--formula", FORMULA, "--weights", matrix, "--json"]
    assert main([*words, "--islands", islands]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["lam"], expected.lam)


def test_dropping_follows_links_that_run_one_way(data, links):
    links[7] = FIRST
    data.loc[20, "INC"] = np.nan
    keep = np.delete(np.arange(49), [0, 7, 20])
    with pytest.warns(es.IslandWarning, match="deleted 1 link"):
        result = es.fit(FORMULA, data, scaled(links), islands="drop", missing="absent")
    assert list(result.residuals.index) == list(keep)
    assert_allclose(result.lam, es.fit(FORMULA, data.loc[keep], scaled(links[keep][:, keep])).lam)
    with pytest.raises(es.InputError, match="leaves no unit"):
        es.fit(FORMULA, data, np.eye(49, k=1), islands="drop", missing="absent")


def test_an_intercept_that_the_model_has_is_not_added_again(data, links, W):
    result = es.fit(f"{FORMULA} + own", data.assign(own=FIRST), scaled(links), islands="intercept")
    assert list(result.params.index) == ["Intercept", "INC", "HOVAL", "own"]
    assert es.fit(FORMULA, data, W, islands="intercept").lam == es.fit(FORMULA, data, W).lam


def test_groups_of_one_add_nothing_to_absorbed_groups(data):
    data["g"] = np.repeat(np.arange(9), [1, 1, 2, 3, 4, 6, 8, 10, 14])
    with pytest.warns(es.IslandWarning):
        W = es.families.groups_from_labels(data["g"])
    results = [
        es.fit(FORMULA, data, W, absorb="g", islands=i) for i in ("keep", "drop", "intercept")
    ]
    assert [result.n for result in results] == [49, 47, 49]
    assert_allclose([result.lam for result in results], results[0].lam)


def test_an_unknown_choice_is_refused(data, W):
    with pytest.raises(es.InputError, match="islands.*intercept"):
        es.fit(FORMULA, data, W, islands=None)
    with pytest.raises(es.InputError, match="islands.*intercept"):
        es.fit_arrays(data["CRIME"], None, W, islands="remove")
