"""`exactsar fit` for dynamic panels, random effects and forecasts."""

import json

import pytest
from panels.over_time import CELLS, DYNAMIC, EIRE, panel
from references import ROOT

import exactsar as es
from exactsar.cli import main

DATA = panel(periods=7, **DYNAMIC)
OLD, NEW = DATA[:-26], DATA[-26:].drop(columns="y")
DYNAMIC_FLAGS = ["--absorb", "id", "--dynamic", "both"]


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OLD.to_csv("old.csv", index=False)
    NEW.to_csv("new.csv", index=False)
    weights = ["--weights", str(ROOT / "exactsar/datasets/eire.gal"), "--draws", "199"]
    return ["fit", "old.csv", *weights, "--formula", "y ~ x", "--id", "id", "--time", "year"]


def test_the_json_has_the_library_results(words, capsys):
    main([*words, *DYNAMIC_FLAGS, "--fixed-effects", "--forecast", "new.csv", "--json"])
    record = json.loads(capsys.readouterr().out)
    result = es.fit("y ~ x", OLD, EIRE, **CELLS, absorb="id", dynamic="both")
    assert record["lam_past"] == pytest.approx(result.lam_past)
    assert record["fixed_effects"]["id"]["3"] == pytest.approx(result.fixed_effects()["id"][3])
    expected = {"unit": "1", "period": "6", **result.forecast(NEW, draws=199).iloc[0]}
    assert record["forecast"]["rows"][0] == pytest.approx(expected)


@pytest.mark.slow
def test_the_text_and_the_picture(words, capsys, tmp_path):
    more = ["--fixed-effects", "--forecast", "new.csv", "--impacts", "--horizon", "long"]
    assert not main([*words, *DYNAMIC_FLAGS, *more, "--plot", "response.svg"])
    text = capsys.readouterr().out
    assert all(part in text for part in ("Fixed effects", "26 in 6", "impacts in the long run"))
    assert "A lasting rise in x" in (tmp_path / "response.svg").read_text("utf-8")


def test_random_effects(words, capsys):
    main([*words, "--random", "id", "--hausman-test"])
    test = es.fit("y ~ x", OLD, EIRE, **CELLS, random="id").hausman_test()
    assert f"χ²(1) = {test.statistic:.4g}" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        ["--horizon", "long"],
        ["--fixed-effects"],
        ["--hausman-test"],
        ["--forecast", "new.csv", "--csv"],
    ],
)
def test_flags_that_do_not_fit_are_refused(words, more, capsys):
    assert main([*words, *more]) == 2
    assert not capsys.readouterr().out
