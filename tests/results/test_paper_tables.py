"""Tables that go straight into a paper."""

import pickle
import re

import numpy as np
import pytest

import exactsar as es

DATA, W = es.datasets.columbus()
DATA = DATA.assign(side=np.where(DATA["X"] > 40, "east", "west"), block=np.arange(49) // 4)
LAG = es.fit("CRIME ~ INC + HOVAL", DATA, W)


def line(table, start):
    return next(text for text in repr(table).splitlines() if text.startswith(start))


def test_a_name_reaches_its_dummies_lags_and_impacts():
    result = es.fit("CRIME ~ INC + C(side)", DATA, W, model="durbin")
    names = {"INC": "Income", "CRIME": "crime", "λ": "ρ"}
    table = es.compare(result, impacts=True, omit=["C(side)", "Intercept", "AIC"], rename=names)
    assert table.to_frame().index.unique("term").tolist() == [
        *("Income", "lag.Income", "ρ"),
        *(f"Income, {kind} impact" for kind in ("direct", "indirect", "total")),
        *("n", "Log-likelihood", "Pseudo R²"),
    ]
    assert table.title == "Models for crime"
    assert "Fitted but not shown: C(side), Intercept." in table.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omit": "INCOME"}, "'INCOME', which is no row"),
        ({"rename": {"inc": "x"}}, "'inc', which is no row"),
        ({"rename": {"INC": "HOVAL"}}, "several rows the name 'HOVAL'"),
        ({"stars": [5]}, "stars"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(es.InputError, match=message):
        es.compare(LAG, **options)


@pytest.mark.parametrize("under", ["std_errors", "guaranteed"])
def test_stars_come_from_the_method_shown(under):
    table = es.compare(LAG, under=under, stars=True)
    source = LAG.to_frame() if under == "std_errors" else LAG.intervals(method=under)
    pvalues = table.to_frame().xs("pvalue", level="statistic")["(1)"]
    assert pvalues["HOVAL"] == source["pvalue"]["HOVAL"]
    assert pvalues["λ"] == LAG.exact_test().pvalue
    assert line(table, "HOVAL").count("*") == {"std_errors": 3, "guaranteed": 2}[under]
    assert "$0.404^{***}$" in table.to_latex()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


@pytest.mark.parametrize("under", ["std_errors", "wald"])
def test_a_small_coefficient_keeps_its_digits(under):
    result = es.fit("CRIME ~ INC + HOVAL", DATA.assign(INC=1e5 * DATA["INC"]), W)
    assert re.search(r"-0\.00001(07|074)\b", line(es.compare(result, under=under), "INC"))


def test_rows_of_words_stay_text():
    data = DATA.rename(columns={"side": "east_west"})
    clustered = es.fit("CRIME ~ INC", data, W, absorb="east_west", cluster="block")
    table = es.compare({"1e5": LAG, "2_b": clustered})
    assert line(table, "Effects").split() == ["Effects", "none", "east_west"]
    assert line(table, "Clusters").endswith("block (13)")
    assert r"Effects & none & east\_west" in table.to_latex()
    assert r"Inference & Wald & Wald, clustered" in table.to_latex()
    assert r" & 1e5 & 2\_b" in table.to_latex()
    assert "Effects" not in repr(es.compare(LAG))
