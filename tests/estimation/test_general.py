"""The general nesting model: the lag, lagged X and the errors' filter together."""

import json

import pytest
from numpy.testing import assert_allclose
from references import ROOT

import exactsar as es

KNOWN = json.loads((ROOT / "tests/data/general.json").read_text())["columbus"]
DATA, W = es.datasets.columbus()


def test_it_equals_spatialreg():
    result = es.fit(KNOWN["formula"], DATA, W, model="general")
    for name in ("params", "std_errors"):
        assert_allclose(getattr(result, name), list(KNOWN[name].values()), rtol=1e-5)
    for name in ("lam", "lam_se", "lam_error", "lam_error_se", "sigma2", "loglik"):
        assert getattr(result, name) == pytest.approx(KNOWN[name], abs=1e-5)


def test_the_regressors_are_lagged_by_the_outcomes_weights():
    M = es.coordinates.nearest_neighbours(DATA[["X", "Y"]].to_numpy(), 4, ids=W.ids)
    general = es.fit("CRIME ~ INC", DATA, W, model="general", error_weights=M)
    lagged = DATA.assign(near=W.lag(DATA["INC"].to_numpy()))
    by_hand = es.fit("CRIME ~ INC + near", lagged, W, model="sarar", error_weights=M)
    assert list(general.params.index) == ["Intercept", "INC", "lag.INC"]
    assert_allclose(general.to_frame(), by_hand.to_frame(), rtol=1e-7)
