"""Proved moments hold the true ones, and the others say that they are estimated."""

import numpy as np
import pytest

import exactsar as es
from exactsar import families
from exactsar.laws.precise import proved_moments


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "bounds"),
    [
        (families.groups([2, 3]), None),
        (families.groups([3, 6], 2), (0, "0.8")),
        (families.groups([5, 10], 30), None),
    ],
)
def test_a_proved_enclosure_holds_the_other_rules_value(weights, bounds, monkeypatch):
    proved = es.mle_distribution(weights, "0.3", bounds=bounds, digits=6).enclosure("mean")
    monkeypatch.setattr(proved_moments, "MOST_WORK", 0)
    estimated = es.mle_distribution(weights, "0.3", bounds=bounds, digits=16).enclosure("mean")
    assert proved.proved and not estimated.proved
    assert proved.low < estimated.value < proved.high


def test_bounds_give_an_unbounded_estimator_a_proved_mean():
    dummies = np.repeat(np.eye(4, dtype=int), [3, 3, 6, 6], axis=0)
    design = {"X": dummies, "estimator": "adjusted", "bounds": (-1, 2)}
    law, doubles = (
        es.mle_distribution(families.groups([3, 6], 2), 0, **design, digits=d) for d in (10, None)
    )
    found = law.enclosure("mean")
    assert found.proved and found.value == pytest.approx(doubles.mean(), rel=1e-9)
