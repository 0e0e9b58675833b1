import pickle
import re

import pytest
from numpy.testing import assert_allclose

import exactsar as es

DATA, W = es.datasets.columbus()
FORMULA = "CRIME ~ INC + HOVAL"
FITS = {model: es.fit(FORMULA, DATA, W, model=model) for model in ("lag", "error", "durbin", "slx")}


def test_the_table_holds_each_fits_own_numbers():
    frame = es.compare(FITS, impacts=True, level=0.9).to_frame()
    for name, result in FITS.items():
        column = frame[name].dropna()
        assert_allclose(column.xs("estimate", level=1)[result.params.index], result.params)
        assert_allclose(column.xs("std_error", level=1)[result.params.index], result.std_errors)
        assert column["INC, total impact", "estimate"] == result.impacts().total["INC"]
        assert column["AIC", "estimate"] == result.aic
        assert ("λ" in column) == (name != "slx")
    interval = FITS["lag"].exact_interval(0.9)
    assert frame["lag"]["λ"][["low", "high"]].tolist() == [interval.low, interval.high]


def test_the_pseudo_r2_of_least_squares_is_the_usual_one():
    slx = FITS["slx"]
    usual = 1 - slx.residuals.var() / DATA.CRIME.var()
    assert_allclose(es.compare(slx).to_frame().loc["Pseudo R²"], usual, rtol=1e-12)


@pytest.mark.parametrize("method", ["calibrated", "guaranteed", "wald"])
def test_intervals_can_stand_under_the_estimates(method):
    table = es.compare([FITS["lag"]], under=method, impacts=True)
    column = table.to_frame()["(1)"]
    low, high = FITS["lag"].intervals(method=method).loc["INC", ["low", "high"]]
    assert column["INC"][["low", "high"]].tolist() == [low, high]
    assert f"[{low:.3f}, {high:.3f}]" in str(table)
    total = FITS["lag"].impact_intervals(method=method).loc["INC", "total"]
    assert column["INC, total impact", "low"] == total.low


def test_a_fit_without_small_sample_intervals_is_marked():
    robust = es.fit(FORMULA, DATA, W, estimator="robust")
    table = es.compare({"ML": FITS["lag"], "Robust": robust}, under="calibrated")
    assert "Those of Robust are large-sample" in " ".join(table.notes)
    assert table.to_frame()["Robust"]["λ", "low"] == robust.lam_intervals().loc["lam", "low"]


def test_the_latex_is_a_papers():
    data = DATA.assign(**{"a_b %&é": DATA.INC * 1e12}).sort_values("INC")
    result = es.fit("CRIME ~ `a_b %&é`", data, W, id="id")
    latex = es.compare({"R&D_1 Δσ": result}).to_latex()
    assert all(rule in latex for rule in (r"\toprule", r"\midrule", r"\bottomrule"))
    assert r"R\&D\_1 $\Delta$$\sigma$" in latex
    assert r"a\_b \%\&é" in latex
    assert not re.search(r"\de[-+]\d|\\times|hline|match", latex)
    assert f"${result.lam:.3f}$" in latex


def test_every_format_shows_the_same_numbers_and_a_pickle_keeps_them():
    table = es.compare(FITS, decimals=2)
    for text in (str(table), table.to_markdown(), table.to_latex(), table._repr_html_()):
        assert all(f"{result.loglik:.2f}" in text for result in FITS.values())
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_other_data_or_outcomes_get_a_warning_and_a_note():
    fewer = DATA[DATA.id <= 40]
    for other in (
        es.fit("np.log(CRIME) ~ INC", DATA, W),
        es.fit(FORMULA, fewer, W, id="id", missing="absent"),
    ):
        with pytest.warns(es.InputWarning, match="different outcomes or data"):
            assert "cannot be compared" in es.compare([FITS["lag"], other]).to_latex()


@pytest.mark.parametrize("results", [{}, {"a": 1}, "lag", [FITS["lag"], None]])
def test_only_fits_are_compared(results):
    with pytest.raises(es.InputError, match="results of fit"):
        es.compare(results)
