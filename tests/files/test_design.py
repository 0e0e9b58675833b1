import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import exactsar as es
from exactsar.design.building import build_design, design_from_arrays
from exactsar.weights.value import as_public

FORMULA = "CRIME ~ INC + HOVAL"


@pytest.fixture
def data(columbus):
    return columbus[0].assign(g=list("abcdefg") * 7, flag=[True, False] * 24 + [True])


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("CRIME ~ INC + HOVAL", True),
        ("log(CRIME)~log(HOVAL)+id+flag", True),
        ("CRIME ~ 0 + INC", True),
        ("CRIME ~ 1 + INC - 1", True),
        ("CRIME ~ 1", True),
        ("CRIME ~ INC + INC", False),
        ("CRIME ~ INC + g", False),
        ("np.sqrt(CRIME) ~ INC * C(flag) + I(X**2) + center(Y) + exp(INC / 10)", False),
    ],
)
def test_the_design_is_formulaic_s(data, W, formula, plain):
    design, (y, X) = build_design(formula, data, W), formulaic.model_matrix(formula, data)
    assert (design.origin.terms.plain is not None) == plain
    assert (design.outcome, design.names) == (y.columns[0], tuple(X.columns))
    assert_array_equal(design.y, y.iloc[:, 0])
    assert_array_equal(design.X, X.to_numpy(float))


@pytest.mark.parametrize("formula", ["CRIME ~ 0", "CRIME ~ -1", "sqrt(CRIME) ~ 0"])
def test_the_pure_model_has_no_columns(data, W, formula):
    design = build_design(formula, data, W)
    assert design.X.shape == design.matrix_for(data).shape == (49, 0)


def test_awkward_names_and_types(data, W):
    data = data.assign(exp=data["INC"], big=data["id"] * 10**10, count=data["id"].astype("Int64"))
    data = data.rename(columns={"X": "east west", "Y": "n.s"}).astype({"HOVAL": object})
    design = build_design(
        "CRIME ~ 0 + exp + I(big**2) + count + log(`east west`) + n.s + HOVAL", data, W
    )
    expected = [data["INC"], data["id"] ** 2 * 1e20, data["id"], np.log(data["east west"])]
    assert_allclose(design.X.T, np.array([*expected, data["n.s"], data["HOVAL"]], float))


def test_a_dot_leaves_out_ids_and_effects(data, W):
    design = build_design("CRIME ~ . - flag", data, W, absorb="g")
    assert design.names == ("Intercept", "INC", "HOVAL", "X", "Y")


def changed(column, row, value):
    def change(data):
        data = data.astype({column: object if isinstance(value, str) else float})
        data.loc[row, column] = value
        return data

    return change


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("CRIME ~ inc", None, "no column 'inc' .*Did you mean 'INC'"),
        ("CRIME ~ center(income)", None, "no column 'income'"),
        ("CRIME ~ log(a.b)", lambda d: d.assign(**{"a.b": 1}), "`a.b`, in backticks"),
        ("CRIME ~ INC", lambda d: d.set_index("INC"), "It is in the index"),
        ("CRIME ~ INC", lambda d: d.rename(columns={"X": "INC"}), "several columns named 'INC'"),
        ("CRIME ~ INC +", None, "cannot be used"),
        ("CRIME ~ INC HOVAL", None, "cannot be used"),
        ("CRIME ~ wiggle(INC)", None, "cannot be used.*wiggle"),
        ("CRIME + INC", None, "with the outcome before the ~"),
        ("~ INC", None, "one outcome"),
        ("CRIME + X ~ INC", None, "one outcome"),
        ("CRIME ~ INC | g", None, "use absorb"),
        ("CRIME ~ INC + CRIME", None, "also on the right"),
        ("g ~ INC", None, "The outcome 'g' holds labels"),
        ("C(g) ~ INC", None, "must be one column"),
        ("CRIME ~ log(INC)", changed("INC", 4, 0), r"'log\(INC\)' in row 4"),
        ("CRIME ~ sqrt(INC)", changed("INC", 4, -1), r"'sqrt\(INC\)' in row 4"),
        (FORMULA, changed("CRIME", 7, np.inf), "infinite .*'CRIME' in row 7"),
        (FORMULA, changed("INC", 7, np.nan), r"missing values: 'INC' in row 7 \(id 8\).*drop"),
        ("CRIME ~ g", changed("g", 2, " "), "missing values: 'g' in row 2"),
        (FORMULA, changed("INC", 9, "n.a."), "'INC' holds numbers, but has 'n.a.' in row 9"),
        ("CRIME ~ log(INC)", changed("INC", 9, "?"), r"'INC' holds numbers, but has '\?' in row 9"),
        (FORMULA, changed("CRIME", 9, "low"), "'CRIME' holds numbers, but has 'low' in row 9"),
        (FORMULA, changed("INC", 9, "1,5"), "'INC' holds numbers written as text, such as '1,5'"),
        (FORMULA, lambda d: d.assign(INC=[f"{i % 9} km" for i in range(49)]), "written as text"),
        ("CRIME ~ C(id)", None, "'id' has another label in each row"),
        (FORMULA, lambda d: d.assign(INC=pd.Timestamp(2020, 1, 1)), "'INC' has the type datetime"),
        (FORMULA, lambda d: d.iloc[:0], "no rows"),
        (FORMULA, lambda d: "data.csv", "use read_data"),
    ],
)
def test_a_fault_names_its_column_and_row(data, W, formula, change, message):
    with pytest.raises(es.InputError, match=message):
        build_design(formula, change(data) if change else data, W)


def test_labels_that_look_like_numbers_go_inside_c(data, W):
    data["zone"] = ["01", "02", "03", "04", "05", "06", "7+"] * 7
    assert build_design("CRIME ~ C(zone) + I(zone == '01'):INC", data, W).X.shape == (49, 8)


def test_too_many_dummies_are_refused_before_they_are_built():
    n = 200_000
    data = pd.DataFrame({"y": np.arange(n, dtype=float), "g": np.arange(n) // 4})
    with pytest.raises(es.InputError, match=r"50,001 dummies up to the term C\(g\).*absorb"):
        build_design("y ~ C(g)", data, es.families.groups(4, n // 4))


def test_dropped_units_leave_the_data_and_w(data, W):
    data = data.astype({"g": "category"})
    data.loc[data["g"] == "a", "INC"] = np.nan
    data.loc[1, "X"] = np.nan
    keep = np.flatnonzero(data["INC"].notna())
    links = (W.to_dense() > 0)[np.ix_(keep, keep)]
    design = build_design("CRIME ~ center(INC) + g", data[::-1], W, absorb="g", missing="absent")
    assert_allclose(design.weights[0].operator.dense, links / links.sum(axis=1, keepdims=True))
    assert_array_equal(design.y, data["CRIME"][keep])
    assert_allclose(design.X[:, 1], (data["INC"] - data["INC"].mean())[keep])
    assert (design.X.shape, list(design.index), list(design.rows)) == (
        (42, 7),
        [*keep],
        [*48 - keep],
    )
    assert design.effects["g"].tolist() == [0, 1, 2, 3, 4, 5] * 7
    assert "7 unit(s) with missing values (1, 8, " in design.notes[1]
    assert "scaled again (row-standardised)" in design.notes[1]


def test_dropping_can_make_an_island(data, W):
    data.loc[[1, 2], "INC"] = np.nan
    with pytest.warns(es.IslandWarning, match=r"1 unit\(s\) have no neighbours \(1\)"):
        build_design(FORMULA, data, W, missing="absent")


def test_groups_need_neither_ids_nor_their_matrix(data):
    W = es.families.groups_from_labels(data["g"])
    design = build_design(FORMULA, data, W, absorb=["g", "flag"])
    assert as_public(*design.weights) is W
    assert not {"ids", "_raw", "_matrix"} & set(vars(W))
    assert list(design.effects) == ["g", "flag"]


@pytest.mark.parametrize("formula", [FORMULA, "CRIME ~ center(INC) + g"])
def test_new_data_meet_the_same_units_and_keep_the_fitted_centres(data, W, formula):
    design = pickle.loads(
        pickle.dumps(build_design(formula, data.sample(frac=1, random_state=0), W))
    )
    new = data.assign(INC=data["INC"] + 1).drop(columns="CRIME").sample(frac=1, random_state=1)
    expected = design.X + np.array(["INC" in name for name in design.names])
    assert_allclose(design.matrix_for(new.reset_index(drop=True)), expected)
    assert_allclose(design.matrix_for(new.drop(columns="id")), expected)
    with pytest.raises(es.InputError, match="no row for 49"):
        design.matrix_for(data[:-1])
    with pytest.raises(es.InputError, match="missing values: 'INC' in row 3"):
        design.matrix_for(changed("INC", 3, np.nan)(data))


def test_a_new_label_is_refused(data, W):
    with pytest.raises(es.InputError, match="no dummy for: {'z'}"):
        build_design("CRIME ~ g", data, W).matrix_for(changed("g", 0, "z")(data))


def test_arrays_are_named_copied_and_checked(data, W):
    y, X = data["CRIME"].to_numpy(copy=True), data[["INC", "HOVAL"]].to_numpy(copy=True)
    design = design_from_arrays(y[:, None], X, W.to_dense().tolist(), absorb=list(data["g"]))
    assert (design.names, design.several, list(design.effects)) == (("x0", "x1"), False, ["group"])
    assert not np.shares_memory(design.y, y)
    assert_array_equal(design.matrix_for(2 * X), 2 * X)
    assert design_from_arrays(y, None, [W]).X.shape == (49, 0)
    assert design_from_arrays(data["CRIME"], data[["INC"]], (W, W)).names == ("INC",)
    X[5, 1] = np.nan
    dropped = design_from_arrays(np.ma.masked_where(np.arange(49) == 20, y), X, W, missing="absent")
    assert_array_equal(dropped.matrix_for(X), np.delete(X, [5, 20], axis=0))
    assert dropped.weights[0].n == 47


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, X: (y[1:], X[1:]), "48 rows, but the weights have 49"),
        (lambda y, X: (y.to_numpy(), X[1:]), "y has 49 rows, but X has 48"),
        (lambda y, X: (X, X), "y must hold one number per unit"),
        (lambda y, X: (y, X[::-1]), "different indexes"),
        (lambda y, X: (y, X.assign(INC="a")), "'INC' of X holds labels"),
        (lambda y, X: (y, X.where(X != 75).to_numpy()), "missing values: 'x1' in row 6"),
        (lambda y, X: (y.replace(y[3], np.inf), X), "infinite .*'CRIME' in row 3"),
        (lambda y, X: (["a"] * 49, X), "y must hold real numbers"),
    ],
)
def test_faults_in_arrays(data, W, change, message):
    with pytest.raises(es.InputError, match=message):
        design_from_arrays(*change(data["CRIME"], data[["INC", "HOVAL"]]), W)
