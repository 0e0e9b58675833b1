"""The growth benchmarks accept right answers and stop at wrong ones."""

import importlib

import numpy as np
import pytest
from references import ROOT

import exactsar as es


@pytest.fixture
def growth(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.growth")


@pytest.mark.slow
@pytest.mark.parametrize("side", [7, 22, 56])
def test_a_wrong_estimate_or_end_stops_the_run(growth, side):
    cases = importlib.import_module("benchmarks.cases")
    found = cases._timed(*cases.case(str(side)))
    assert growth.checked(side, found) == found
    for key in ("lam", "low", "high"):
        with pytest.raises(SystemExit, match="Accuracy check failed"):
            growth.checked(side, found | {key: found[key] + found["lam_se"]})


def test_a_wrong_cdf_stops_the_run(growth):
    z = np.linspace(-3.99, 0.99, 50)
    values = es.mle_distribution(es.families.groups(growth.SIZES, growth.COUNT), growth.LAM).cdf(z)
    assert growth.checked_error(z, values) < 1e-12
    with pytest.raises(SystemExit, match="relative error"):
        growth.checked_error(z, values * (1 + 1e-10))
