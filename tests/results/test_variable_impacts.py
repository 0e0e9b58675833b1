"""Impacts of a variable, against the change in the model's own predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es

pytestmark = pytest.mark.slow
DATA, W = es.datasets.columbus()
DATA = DATA.assign(
    side=np.array(["east", "north", "west"])[DATA["id"] % 3], is_high=(DATA["Y"] > 32) * 1
).sort_values("INC")
SQUARE = "CRIME ~ INC + I(INC**2) + HOVAL"


def test_the_average_derivative_has_its_check_value():
    result = es.fit(SQUARE, DATA, W)
    assert result.impacts().loc["INC", "total"] == pytest.approx(-1.563, abs=1e-3)
    assert result.impacts(by="variable").loc["INC", "total"] == pytest.approx(-1.771, abs=1e-3)
    for note in (result.impacts().attrs["notes"][0], result.impact_intervals().attrs["notes"][0]):
        assert note.startswith("INC enters the columns 'INC', 'I(INC ** 2)'")
    assert "INC enters" in result.summary()
    assert "INC enters" not in result.summary(by="variable")
    assert "enters" not in es.fit("CRIME ~ INC + side", DATA, W).summary()


def changes(result, name, before, after):
    """The mean change in a unit's own prediction as it alone moves, and as all do."""
    base = DATA.assign(**{name: before})
    start = result.predict(base)
    moved = (base.assign(**{name: base[name].mask(DATA.index == i, after)}) for i in DATA.index)
    own = [(result.predict(data) - start)[i] for i, data in zip(DATA.index, moved, strict=True)]
    return np.array([np.mean(own), (result.predict(DATA.assign(**{name: after})) - start).mean()])


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("CRIME ~ log(INC) + INC + HOVAL", "lag"),
        ("CRIME ~ center(INC) * HOVAL + I(INC**2)", "durbin"),
        ("CRIME ~ log(INC) + HOVAL", "error"),
        ("CRIME ~ log(INC) + HOVAL", "slx"),
    ],
)
def test_derivatives_are_those_of_the_predictions(formula, model):
    result = es.fit(formula, DATA, W, model=model)
    expected = changes(result, "INC", DATA["INC"] - 1e-6, DATA["INC"] + 1e-6) / 2e-6
    assert_allclose(result.impacts(by="variable").loc["INC", ["direct", "total"]], expected, 1e-6)


@pytest.mark.parametrize(
    ("name", "row", "levels"),
    [("side", "side[west vs east]", ("east", "west")), ("is_high", "is_high", (0, 1))],
)
def test_contrasts_are_those_of_the_predictions(name, row, levels):
    result = es.fit(f"CRIME ~ INC * C({name})".replace("C(is_high)", "is_high"), DATA, W)
    found = result.impacts(by="variable").loc[row, ["direct", "total"]]
    assert_allclose(found, changes(result, name, *levels), 1e-9)


def test_the_intervals_do_not_depend_on_how_the_terms_are_written():
    plain, other = (es.fit(f, DATA, W) for f in (SQUARE, "CRIME ~ poly(INC, 2) + scale(HOVAL)"))
    for method in ("calibrated", "guaranteed", "wald"):
        found = other.impact_intervals(method=method, by="variable")
        assert_allclose(found, plain.impact_intervals(method=method, by="variable"), 1e-5)
        assert_allclose(
            found.loc["HOVAL"], plain.impact_intervals(method=method).loc["HOVAL"], 1e-5
        )


@pytest.mark.parametrize(
    ("term", "reason"),
    [("I(INC > 12)", "step"), ("I(INC / INC.mean())", "other rows"), ("C(id % 3) + id", "label")],
)
def test_what_has_no_derivative_is_refused(term, reason):
    result = es.fit(f"CRIME ~ {term}", DATA, W)
    with pytest.raises(es.InputError, match=f'{reason}.*by="column"'):
        result.impacts(by="variable")


def test_arrays_have_no_variables():
    result = es.fit_arrays(DATA["CRIME"].to_numpy(), DATA[["INC"]].to_numpy(), W)
    with pytest.raises(es.InputError, match="fit_arrays has none"):
        result.summary(by="variable")
