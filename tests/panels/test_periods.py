"""A panel's periods, in the order that people mean."""

import datetime

import numpy as np
import pandas as pd
import pytest

import exactsar as es
from exactsar.design.periods import in_time_order
from exactsar.results.result import fitted_of

PANEL, W = es.datasets.carolina()
PANEL = PANEL.eval("rate = 1000 * deaths / births").eval("share = nonwhite / births")
CELLS = {"id": "id", "time": "period", "absorb": ["id", "period"]}
EVENLY_SPACED = [
    [8, 9, 10],
    ["8", "9", "10"],
    ["-2", "-1", "0"],
    ["wave 9", "wave 10", "wave 11"],
    ["2001Q3", "2001Q4", "2002Q1"],
    ["Q3 2001", "Q4 2001", "Q1 2002"],
    ["2001m11", "2001m12", "2002m1"],
    ["2001-11", "2001-12", "2002-01"],
    ["Nov 2001", "December 2001", "Jan 2002"],
    ["1999/00", "2000/01", "2001/02"],
    ["31/01/2001", "28/02/2001", "31/03/2001"],
    ["12/30/2001", "12/31/2001", "1/1/2002"],
    [datetime.date(2001, month, 1) for month in (1, 2, 3)],
    list(pd.period_range("2001-12", periods=3, freq="M")),
    pd.Categorical(["before", "during", "after"], ["before", "during", "after"], ordered=True),
]


@pytest.mark.parametrize("periods", EVENLY_SPACED, ids=lambda periods: str(periods[0]))
def test_periods_are_ordered_and_evenly_spaced(periods):
    shuffle = [2, 0, 1, 0]
    codes, found, places = in_time_order(pd.Series(periods).take(shuffle))
    assert (codes.tolist(), found) == (shuffle, list(periods))
    assert places[2] == 2 * places[1] > 0


@pytest.mark.parametrize(
    "periods", [["2001Q2", "2001Q3", "2002Q1"], ["2001-02", "2001-03", "2002-01"]]
)
def test_a_gap_shows(periods):
    steps = np.diff(in_time_order(pd.Series(periods))[2])
    assert steps[1] > steps[0]


@pytest.mark.parametrize(
    "periods", [["before", "after"], ["01/02/2001", "02/01/2001"], ["1", "01"]]
)
def test_an_unclear_order_is_not_guessed(periods):
    assert in_time_order(pd.Series(periods))[2] is None


@pytest.mark.parametrize(
    "spell",
    [
        lambda years: [str(year) if row % 3 else year for row, year in enumerate(years)],
        lambda years: pd.Categorical(years, [2000, 2001, 2002]),
        lambda years: [
            f"{year}-01-01" if row % 3 else pd.Timestamp(year, 1, 1)
            for row, year in enumerate(years)
        ],
    ],
    ids=["numbers and text", "an unused category", "dates and text"],
)
def test_two_periods_stay_two_however_they_are_spelt(spell):
    years = (2001 + pd.factorize(PANEL["period"])[0]).tolist()
    result = es.fit("rate ~ share", PANEL.assign(period=spell(years)), W, **CELLS)
    assert len(fitted_of(result).design.weights[0].periods) == 2
    assert result.lam == pytest.approx(es.fit("rate ~ share", PANEL, W, **CELLS).lam, abs=1e-10)
