"""Likelihood ratios and information criteria are offered only where they mean something."""

import numpy as np
import pytest

import exactsar as es

DATA, W = es.datasets.columbus()
DATA = DATA.assign(half=np.arange(49) // 25, odd=np.arange(49) % 2)
FORMULA = "CRIME ~ INC + HOVAL"


def test_a_ratio_is_refused_where_w_links_across_many_effects():
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    ring, triples = es.families.cycle(60), np.arange(60) // 3
    with pytest.raises(es.InputError, match=r"not χ²\. Use exact_test"):
        es.fit_arrays(x + noise, x[:, None], ring, absorb=triples).lr_test()
    # The error model's is the restricted likelihood, and two effects are few.
    assert (
        es.fit_arrays(x + noise, x[:, None], ring, absorb=triples, model="error").lr_test().df == 1
    )
    assert es.fit(FORMULA, DATA, W, absorb="half").lr_test().df == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"absorb": "half"}, {"absorb": "odd"}),
        ({"absorb": "half"}, {}),
        ({"estimator": "adjusted"}, {"estimator": "adjusted", "model": "durbin"}),
        ({"estimator": "adjusted"}, {}),
        ({"estimator": "robust"}, {"estimator": "robust", "model": "error"}),
    ],
)
def test_criteria_are_not_advised_where_they_rank_nothing(one, other):
    fits = [es.fit(FORMULA, DATA, W, **options) for options in (one, other)]
    with pytest.raises(es.InputError) as refusal:
        fits[0].lr_test(fits[1])
    assert "Compare them by aic" not in str(refusal.value)
    assert any("AIC cannot be compared" in note for note in es.compare(fits).notes)


def test_criteria_are_advised_for_the_same_effects_in_any_order_of_rows():
    fits = [
        es.fit(FORMULA, data, W, absorb="half", model=model)
        for data, model in ((DATA, "lag"), (DATA[::-1], "error"))
    ]
    with pytest.raises(es.InputError, match="Compare them by aic or bic"):
        fits[0].lr_test(fits[1])
    assert not any("cannot be compared" in note for note in es.compare(fits).notes)


def test_impacts_by_variable_reach_the_comparison_and_the_picture():
    from matplotlib.figure import Figure

    result = es.fit("CRIME ~ INC + I(INC**2)", DATA, W)
    total = result.impacts(by="variable").loc["INC", "total"]
    table = es.compare(result, impacts=True, by="variable").to_frame()
    assert table.loc["INC, total impact", "estimate"].item() == total
    assert any("none is the impact of INC" in n for n in es.compare(result, impacts=True).notes)
    ax = es.plots.intervals(result, "impacts", method="wald", by="variable", ax=Figure().subplots())
    assert ax.lines[0].get_xdata()[2] == total
    with pytest.warns(es.InputWarning, match="none is the impact of INC"):
        es.plots.intervals(result, "impacts", method="wald", ax=Figure().subplots())
