"""A formula gives the numbers that were written, whatever the columns' types."""

import time

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import exactsar as es
from exactsar.design.building import build_design
from exactsar.design.formula import Terms

K = np.arange(49) % 3
A, B = np.arange(49) % 2 == 0, np.arange(49) % 5 < 2


@pytest.fixture
def data(columbus):
    return columbus[0].assign(k=K, a=A, b=B)


@pytest.mark.parametrize("dtype", ["float32", "Float32"])
def test_single_precision_is_squared_in_doubles(data, W, dtype):
    data["v"] = (5000 + data["INC"] / 10).astype(dtype)
    result, v = es.fit("CRIME ~ v + I(v**2)", data, W), data["v"].to_numpy(float) - 5000
    centred = es.fit_arrays(data["CRIME"], np.column_stack([v**0, v, v**2]), W)
    assert_allclose(result.lam, centred.lam, atol=1e-6)
    assert round(result.lam, 4) == 0.4037
    assert_allclose(result.predict(data), result.predict())


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "UInt16", "float16", "Sparse[int8]"])
def test_small_types_do_not_overflow(data, W, dtype):
    data["m"] = pd.Series(60 * K).astype(dtype)
    design = build_design("CRIME ~ 0 + I(m**3) + I(m - 100) + log(m + 1)", data, W)
    assert_allclose(design.X.T, [(60 * K) ** 3, 60 * K - 100, np.log(60 * K + 1)], rtol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [bool, "boolean"])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a + b)", 1 * A + B),
        ("I(a - b)", 1 * A - B),
        ("I(-a)", -1 * A),
        ("I((k > 0) + (k > 1))", K),
        ("np.add(a, b)", 1 * A + B),
        ("exp(a)", np.exp(1.0 * A)),
        ("np.log1p(k > 0)", np.log(2) * (K > 0)),
        ("I(~a & b)", ~A & B),
        ("I(~(a * b))", ~(A & B)),
        ("I(k.astype('int8') * 100)", 100 * K),
        ("k.apply(lambda v: v**2 + 1)", K**2 + 1),
        ("np.array([v + 1 for v in k])", K + 1),
        ("exp10(k)", 10.0**K),
    ],
)
def test_truth_values_count_as_zero_and_one(data, W, dtype, term, expected):
    design = build_design(f"CRIME ~ 0 + {term}", data.astype({"a": dtype, "b": dtype}), W)
    assert_allclose(design.X[:, 0], 1.0 * expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("outcome", "name"),
    [
        ("center(np.log(CRIME))", "CRIME"),
        ("log(`crime.rate`)", "crime.rate"),
        ("log(`INC.rate`)", "INC.rate"),
        ("Q('crime rate')", "crime rate"),
        ("I(CRIME.abs())", "CRIME"),
    ],
)
def test_a_dot_leaves_out_the_outcome_and_nothing_else(data, W, outcome, name):
    data = data[["id", "CRIME", "INC", "HOVAL"]].rename(columns={"CRIME": name})
    design = build_design(f"{outcome} ~ .", data, W)
    assert design.names == ("Intercept", "INC", "HOVAL")
    assert_array_equal(design.matrix_for(data.drop(columns=name)), design.X)


def test_a_dot_names_the_columns_that_it_cannot_use(data, W):
    with pytest.warns(es.InputWarning, match="leaves out the columns 1990"):
        build_design("CRIME ~ .", data.rename(columns={"INC": 1990}), W)


def test_dates_give_their_parts(data, W):
    data["day"] = pd.to_datetime([f"{2020 + k}-06-01" for k in K])
    for term in ("C(day)", "C(day.dt.year)"):
        design = build_design(f"CRIME ~ 0 + {term}", data, W)
        assert_array_equal(design.X, np.eye(3)[K])
        assert_array_equal(design.matrix_for(data), design.X)


def test_names_in_backticks_stay_apart(data, W):
    data = data.rename(columns={"INC": "a b", "HOVAL": "a.b"})
    one, other = data["a b"], data["a.b"]
    design = build_design("CRIME ~ 0 + center(`a b`) + center(`a.b`)", data, W)
    assert_allclose(design.X.T, [one - one.mean(), other - other.mean()])
    assert_allclose(build_design("CRIME ~ 0 + I(`a b` - `a.b`)", data, W).X[:, 0], one - other)


@pytest.mark.parametrize("term", ["C(k.map({0: 'a', 1: 'b'}))", "k.map({0: 'a', 1: 'b'})"])
@pytest.mark.filterwarnings("ignore::exactsar.IslandWarning")
def test_an_undefined_label_is_a_missing_value(data, W, term):
    with pytest.raises(es.InputError, match=r"missing values: .*k.map.* in row 2, 5, 8.*drop"):
        es.fit(f"CRIME ~ {term}", data, W)
    data.loc[0, "CRIME"] = np.nan
    result = es.fit(f"CRIME ~ {term}", data, W, missing="absent")
    blanked = es.fit("CRIME ~ k", data.assign(k=np.where(K == 2, np.nan, K)), W, missing="absent")
    assert result.n == 32
    assert_allclose(result.predict(data), blanked.predict())
    with pytest.raises(es.InputError, match=r"missing values: .* in row 1, 4.*Fill them in.$"):
        result.predict(data.assign(k=2 * K))


@pytest.mark.parametrize("term", ["g", "C(g)"])
def test_every_label_gets_its_dummy(data, W, term):
    design = build_design(f"CRIME ~ {term}", data.assign(g=np.array(["A", "B", "__other"])[K]), W)
    assert design.names[1:] == (f"{term}[T.B]", f"{term}[T.__other]")
    assert_array_equal(design.X.T[1:], [K == 1, K == 2])
    with pytest.raises(es.InputError, match="'1' both as a number and as text"):
        build_design("CRIME ~ C(g)", data.assign(g=np.array([0, 1, "1"], object)[K]), W)


TYPES = ["category", int, float, "Int8", object, bool]


@pytest.mark.slow
@pytest.mark.parametrize("term", ["k", "C(k)", "k:INC"])
@pytest.mark.parametrize("fitted", TYPES)
def test_new_data_may_hold_the_same_values_in_another_type(data, W, term, fitted):
    data["k"] = K % 2 if fitted is bool else K + 1
    result = es.fit(f"CRIME ~ HOVAL + {term}", data.astype({"k": fitted}), W)
    for new in TYPES if fitted is bool else TYPES[:-1]:
        assert_allclose(result.predict(data.astype({"k": new})), result.predict())


def test_new_data_of_another_kind_are_refused(data, W):
    result = es.fit("CRIME ~ k", data.astype({"k": "category"}), W)
    with pytest.raises(es.InputError, match="no dummy for: .*3"):
        result.predict(data.assign(k=K + 1))
    text = data.astype({"k": str})
    with pytest.raises(es.InputError, match="'k' held labels such as 0, 1, 2.*'0'"):
        result.predict(text)
    with pytest.raises(es.InputError, match="'k' held labels such as '0'"):
        es.fit("CRIME ~ I(k == '1')", text, W).predict(data)
    with pytest.raises(es.InputError, match="'k' held numbers"):
        es.fit("CRIME ~ center(k)", data, W).predict(data.assign(k="a"))


@pytest.mark.parametrize("power", ["INC**2", "INC^2"])
def test_a_power_that_does_nothing_gets_a_warning(data, W, power):
    with pytest.warns(es.InputWarning, match=r"write I\(INC\*\*2\)"):
        assert build_design(f"CRIME ~ INC + {power}", data, W).names == ("Intercept", "INC")


@pytest.mark.parametrize(("power", "same"), [(1, 1), (2, 2), (3, 3), (6, 6), (10**9, 6)])
def test_powers_expand_as_in_formulaic(data, W, power, same):
    expected = formulaic.model_matrix(f"(INC + X + HOVAL + Y)**{same}", data)
    design = build_design(f"CRIME ~ (INC + X + HOVAL + Y)**{power}", data, W)
    assert design.names == tuple(expected.columns)


@pytest.mark.slow
@pytest.mark.parametrize(("joint", "end"), [("+", "**40"), ("+", "^40"), ("*", "")])
def test_a_vast_expansion_is_refused_quickly(data, W, joint, end):
    wide = {f"x{j}": data["INC"] + j for j in range(20)}
    start = time.process_time()
    with pytest.raises(es.InputError, match="limit of 5,000 terms"):
        es.fit(f"CRIME ~ ({joint.join(wide)}){end}", data.assign(**wide), W)
    assert time.process_time() - start < 5


@pytest.mark.parametrize(
    ("formula", "shared"),
    [
        ("CRIME ~ INC:CRIME", ("CRIME",)),
        ("np.log(CRIME) ~ CRIME", ("CRIME",)),
        ("CRIME ~ INC + log(CRIME)", ("CRIME",)),
        ("CRIME ~ C(CRIME > 30)", ("CRIME",)),
        ("I(CRIME / INC) ~ CRIME + INC", ("CRIME", "INC")),
        ("I(CRIME + (g == 'a')) ~ CRIME", ("CRIME",)),
        ("I(CRIME / INC) ~ INC", ()),
        ("I(CRIME - HOVAL) ~ log(HOVAL)", ()),
        ("log(CRIME) ~ .", ()),
    ],
)
def test_the_outcome_is_found_on_the_right(data, formula, shared):
    assert Terms.read(formula, data.assign(g="a")).outcome_on_right == shared
