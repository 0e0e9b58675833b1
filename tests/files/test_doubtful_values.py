"""Codes for no data and misspelt labels get a warning, and clean columns get none."""

import numpy as np
import pandas as pd
import pytest

import exactsar as es
from exactsar.design.doubtful_values import no_data_codes

FORMULA = "CRIME ~ INC + HOVAL"
CODES = [-9999, -999, -99, 9999, 999.9, -666666666, -3.4e38, 9.96921e36, -32768, 2**31 - 1]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_code_is_found_in_either_precision(data, code, dtype):
    values = np.r_[data["INC"], code, code].astype(dtype).astype(float)
    assert no_data_codes(values) == [values[-1]]


def test_several_codes_do_not_hide_each_other(data):
    assert no_data_codes(np.r_[data["INC"], -9999, 997, 998, 999]) == [-9999, 997, 998, 999]


def test_a_negative_code_among_large_amounts(data):
    assert no_data_codes(np.r_[5000 * data["INC"], -999]) == [-999]


@pytest.mark.parametrize(
    "values",
    [np.arange(100), np.arange(-999, 1000), [0, 99, 0, 99], [1, 2, 5000], 1e22 * np.arange(1, 50)],
)
def test_ordinary_extremes_are_no_codes(values):
    assert no_data_codes(np.asarray(values, float)) == []


@pytest.mark.parametrize(
    "call",
    [
        lambda d, W: es.fit(FORMULA, d, W),
        lambda d, W: es.fit("INC ~ HOVAL", d, W),
        lambda d, W: es.fit("CRIME ~ I(INC**2)", d.astype({"INC": object}), W),
        lambda d, W: es.fit("CRIME ~ HOVAL", d, W, absorb_columns="INC"),
        lambda d, W: es.fit_arrays(d["CRIME"], d[["INC"]], W),
        lambda d, W: es.fit(FORMULA, d.assign(INC=d["X"]), W).predict(d),
    ],
)
def test_the_warning_names_the_column_rows_and_way_out(data, W, call):
    data.loc[[3, 8], "INC"] = -9999
    said = r"'INC' has -9999 in row 3, 8, .* \.replace\(\[-9999.0\], np.nan\)"
    with pytest.warns(es.InputWarning, match=said):
        call(data, W)


def test_a_code_that_the_formula_handles_needs_no_warning(data, W):
    data.loc[[3, 8], "INC"] = -9999
    assert es.fit("CRIME ~ INC + I(INC == -9999)", data, W).n == 49


@pytest.mark.parametrize("odd", ["SOUTH", "South ", "south"])
@pytest.mark.parametrize(
    "call",
    [
        lambda d, W: es.fit("CRIME ~ r", d, W),
        lambda d, W: es.fit("CRIME ~ C(r)", d.astype({"r": "category"}), W),
        lambda d, W: es.fit("CRIME ~ I(r == 'South')", d, W),
        lambda d, W: es.fit("CRIME ~ INC", d, W, absorb="r"),
        lambda d, W: es.families.groups_from_labels(d["r"]),
    ],
)
def test_a_second_spelling_is_named(data, W, call, odd):
    data["r"] = ["South", "North"] * 24 + ["North"]
    data.loc[[4, 6], "r"] = odd
    with pytest.warns(es.InputWarning, match=f"'r' has '{odd}' in row 4, 6, beside 'South'"):
        call(data, W)


def test_short_labels_may_differ_by_case(data, W):
    data["gene"] = (["AA", "Aa", "aa"] * 17)[:49]
    assert len(es.fit("CRIME ~ gene", data, W).params.filter(like="gene")) == 2


@pytest.mark.parametrize("dtype", [object, "S5"])
def test_the_dot_takes_a_column_of_bytes(data, W, dtype):
    texts = np.array(["South", "North"] * 24 + ["North"])
    data = data[["id", "CRIME", "INC"]]
    result = es.fit("CRIME ~ .", data.assign(r=texts.astype("S5").astype(dtype)), W)
    assert result.lam == pytest.approx(es.fit("CRIME ~ .", data.assign(r=texts), W).lam)
    with pytest.raises(es.InputError, match="numbers written as text"):
        es.fit("CRIME ~ .", data.assign(r=pd.Series([b"1.5", b"2"] * 25)), W)


@pytest.mark.parametrize(
    "formula",
    [
        "CRIME " + "+ INC " * 400,
        "CRIME ~ " + "INC + " * 400 + "(",
        "CRIME + HOVAL ~ " + "INC + " * 400 + "X",
        "CRIME ~ I(" + "1.0000000001 + " * 100 + "INC.nothing)",
        "CRIME ~ log(" + "1.0000000001 + " * 100 + "-1000 * INC)",
        "CRIME ~ " + "x" * 4000,
    ],
    ids=range(6),
)
def test_an_error_quotes_only_the_start_of_a_long_formula(data, W, formula):
    with pytest.raises(es.InputError, match=r"\.\.\.") as caught:
        es.fit(formula, data, W)
    assert len(str(caught.value)) < 700


@pytest.mark.parametrize(("usual", "odd"), [("South", "SOUTH"), ("US", "us")])
def test_a_misspelt_id_in_a_panel_is_named(data, W, edges_of, usual, odd):
    def name(unit):
        return usual if unit == 1 else f"u{unit}"

    long = pd.concat([data.assign(id=data["id"].map(name), t=t) for t in (1, 2)], ignore_index=True)
    long.loc[49, "id"] = odd
    with pytest.warns(es.ExactSarWarning) as caught:
        es.fit(FORMULA, long, es.read_weights(edges_of(W, name)), id="id", time="t")
    assert f"'{odd}' in row 49, beside '{usual}'" in str(caught[0].message)
