"""lag(x) in a panel's formula, against columns that pandas has shifted within each unit."""

import pickle

import numpy as np
import pandas as pd
import pytest

import exactsar as es

_, W = es.datasets.eire()
CELLS = {"id": "id", "time": "year", "absorb": "id"}


def panel(years=range(2001, 2006)):
    rng = np.random.default_rng(3)
    data = pd.DataFrame([(unit, year) for year in years for unit in W.ids], columns=["id", "year"])
    data = data.assign(x=rng.uniform(1, 3, len(data)), y=rng.normal(size=len(data)))
    data = data.assign(kind=rng.choice(["a", "b"], len(data)), **{"my x": data.x**2})
    for name in ("x", "kind"):
        for steps in (1, 2):
            data[f"{name}{steps}"] = data.groupby("id")[name].shift(steps)
    return data.sample(frac=1, random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "by_hand", "first"),
    [
        ("x + lag(x)", "x + x1", 2002),
        ("lag(x, 2) + lag(np.log(x))", "x2 + np.log(x1)", 2003),
        ("lag(lag(x)) + I(x - lag(x))", "x2 + I(x - x1)", 2003),
        ("lag(`my x`) + lag(x):C(lag(kind))", "I(x1**2) + x1:C(kind1)", 2002),
    ],
)
def test_a_lag_is_the_same_units_earlier_value(terms, by_hand, first):
    data = panel()
    result = es.fit(f"y ~ {terms}", data, W, **CELLS)
    expected = es.fit(f"y ~ {by_hand}", data[data.year >= first], W, **CELLS)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-10)
    pd.testing.assert_series_equal(result.residuals, expected.residuals)
    restored = pickle.loads(pickle.dumps(result))
    pd.testing.assert_series_equal(restored.predict(data), expected.predict())


def test_the_first_periods_leave_with_a_note():
    data = panel()
    result = es.fit("y ~ lag(x)", data, W, **CELLS, variances=data.x.to_numpy())
    assert result.n == 4 * 26
    notes = " ".join(result.to_dict(method="wald")["notes"])
    assert "The first 1 period(s), '2001', serve only as the past" in notes


def test_a_missing_cell_gives_a_missing_lag_and_not_an_older_value():
    data = panel().query("not (id == 3 and year == 2003)")
    with pytest.raises(es.InputError, match=r"missing values: 'lag\(x\)'"):
        es.fit("y ~ lag(x)", data, W, **CELLS)
    result = es.fit("y ~ lag(x)", data, W, **CELLS, missing="unobserved")
    rest = data.query("year > 2001 and not (id == 3 and year == 2004)")
    assert result.lam == pytest.approx(es.fit("y ~ x1", rest, W, **CELLS, missing="unobserved").lam)


@pytest.mark.parametrize(
    ("formula", "years", "message"),
    [
        ("y ~ lag(x)", [2001, 2002, 2004, 2005], "gap from 2002 to 2004"),
        ("y ~ lag(x)", ["early", "late", "middle"], "in order, but that of .* is unclear"),
        ("y ~ lag(x, 3)", [1, 2, 3], "needs 4 periods or more"),
        ("y ~ lag(x, -1)", [1, 2, 3], "positive whole number"),
        ("y ~ x + lag(y)", [1, 2, 3], 'give dynamic="time"'),
        ("I(2 * y) ~ lag(I(2 * y), 2)", [1, 2, 3, 4], 'give dynamic="time"'),
    ],
)
def test_what_cannot_be_lagged(formula, years, message):
    with pytest.raises(es.InputError, match=message):
        es.fit(formula, panel(years), W, **CELLS)
