"""The report that fits one screen, and impacts as elasticities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.cli import main

DATA, W = es.datasets.columbus()
DATA = DATA.assign(block=np.arange(49) // 3)
FORMULA = "CRIME ~ INC + HOVAL"


def row(report, name):
    return next(line for line in report.splitlines() if line.startswith(f"{name}  "))


@pytest.mark.parametrize(
    ("formula", "options", "method"),
    [
        (FORMULA, {}, "calibrated"),
        (FORMULA, {"model": "ols"}, "exact"),
        (FORMULA, {"cluster": "block"}, "robust"),
        pytest.param(FORMULA, {"model": "sarar"}, "draws", marks=pytest.mark.slow),
        (f"{FORMULA} + C(block)", {"model": "error"}, "calibrated"),
    ],
)
def test_it_fits_a_screen_and_shows_the_fits_own_method(formula, options, method):
    result = es.fit(formula, DATA, W, **options)
    report = result.report()
    assert len(report.splitlines()) <= 32 and max(map(len, report.splitlines())) <= 80
    estimate, low, high = result.intervals().loc["HOVAL"].iloc[:3]
    cells = row(report, "HOVAL").split()
    assert cells[1:4] == [f"{estimate:.2f}", f"({low:.2f},", f"{high:.2f})"] and cells[-1] == method
    assert ("more coefficients" in report) == ("block" in formula)


def test_a_doubt_stands_beside_the_call_that_answers_it():
    result = es.fit(FORMULA, DATA, W)
    low, high = result.lam_intervals(method="robust").loc["lam", ["low", "high"]]
    answer = f'report(method="robust") allows for that, and puts λ in ({low:.2f}, {high:.2f})'
    assert answer in " ".join(result.report().split())
    assert "Doubt" not in result.report(method="robust")
    assert "Doubt" in result._repr_html_() and "AIC" not in result._repr_html_()


def test_the_command_line_has_it(tmp_path, capsys):
    DATA.to_csv(data := tmp_path / "data.csv", index=False)
    es.write_weights(W, weights := tmp_path / "w.gal")
    main(["fit", str(data), "--formula", FORMULA, "--weights", str(weights), "--short"])
    assert capsys.readouterr().out == es.fit(FORMULA, DATA, W).report() + "\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    ["CRIME ~ INC + log(HOVAL)", "CRIME ~ INC + I(INC**2) + HOVAL", "np.log(CRIME) ~ INC:HOVAL"],
)
def test_an_elasticity_is_the_response_to_a_rise_in_proportion(formula):
    result = es.fit(formula, DATA, W, model="durbin")
    found = result.impacts(by="elasticity")["total"]
    size = 1 if "log(CRIME)" in formula else DATA["CRIME"].mean()
    for name in ("INC", "HOVAL"):
        up, down = (result.predict(DATA.assign(**{name: DATA[name] * f})) for f in (1.001, 0.999))
        assert_allclose(found[name], (up - down).mean() / 0.002 / size, rtol=1e-5)


@pytest.mark.parametrize("outcome", ["I(CRIME - 35)", "np.log10(CRIME + 1)"])
def test_an_outcome_with_no_proportions_is_refused(outcome):
    with pytest.raises(es.InputError, match="An elasticity needs"):
        es.fit(f"{outcome} ~ INC", DATA, W).impacts(by="elasticity")
