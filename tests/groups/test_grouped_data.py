import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from references import shared
from scipy import stats

import exactsar as es
from exactsar import families
from exactsar.cli import main


def classes(sizes=(2, 3, 5, 8) * 3, seed=0):
    """Pupils in random order, with text labels."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat([f"class {i}" for i in range(len(sizes))], sizes))
    data = pd.DataFrame({"room": labels, "x": rng.normal(size=len(labels))})
    data["teacher"] = data.groupby("room")["x"].transform("first")
    data["y"] = data["x"] + data["teacher"] + rng.normal(size=len(labels))
    return data


def fit(data, formula="y ~ x", **options):
    return es.fit(formula, data, families.groups_from_labels(data["room"]), **options)


@pytest.mark.parametrize(
    ("absorb", "lam", "interval"),
    [
        ([], 0.4158218, (0.366497, 0.468637)),
        (["--absorb", "school_class"], -0.9723070, (-1.539978, -0.369001)),
    ],
)
def test_school_classes_from_the_command_line(absorb, lam, interval, capsys):
    path = str(shared("data/nlschools.csv"))
    assert not main(
        ["fit", path, "--formula", "lang ~ IQ + SES", "--groups", "school_class", "--json", *absorb]
    )
    found = json.loads(capsys.readouterr().out)
    assert round(found["lam"], 7) == lam
    assert (round(found["exact"]["low"], 6), round(found["exact"]["high"], 6)) == interval


@pytest.mark.slow
@pytest.mark.parametrize("absorbed", [False, True])
def test_the_interval_covers_with_unequal_groups_and_general_regressors(absorbed):
    data = classes()
    W, absorb = families.groups_from_labels(data["room"]), data["room"] if absorbed else None
    X = np.column_stack([data["x"], data["x"] ** 2] + [np.ones(len(data))] * (not absorbed))
    truth = np.column_stack([X, data["teacher"]]), [1] * X.shape[1] + [3 * absorbed]
    fits = [
        es.fit_arrays(y, X, W, absorb=absorb)
        for y in es.simulate(W, 0.3, X=truth[0], beta=truth[1], size=400, seed=1)
    ]
    pvalues = np.array([fit.exact_test(0.3, "greater").pvalue for fit in fits])
    covered = np.abs(pvalues - 0.5) <= 0.475
    assert stats.kstest(pvalues, "uniform").pvalue > 0.005
    assert stats.binomtest(int(covered.sum()), 400, 0.95).pvalue > 0.005
    # The interval is costlier than the test, so it is checked on the closest calls.
    for i in np.argsort(np.abs(np.abs(pvalues - 0.5) - 0.475))[:12]:
        assert (0.3 in fits[i].exact_interval()) == covered[i]


@pytest.mark.parametrize("absorb", [None, "room"])
def test_the_order_of_the_rows_does_not_matter(absorb):
    shuffled = classes()
    first, second = (
        fit(data, absorb=absorb)
        for data in (shuffled, shuffled.sort_values("room").reset_index(drop=True))
    )
    assert_allclose(
        [first.lam, *first.exact_interval()], [second.lam, *second.exact_interval()], atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("absorbed", [False, True])
def test_memory_is_linear_in_the_people(absorbed):
    def peak(groups):
        labels = np.repeat(np.arange(groups), np.resize([2, 7, 40], groups))
        y, x = np.random.default_rng(0).normal(size=(2, len(labels)))
        tracemalloc.start()
        W = families.groups_from_labels(labels)
        es.fit_arrays(y + x, x, W, absorb=labels if absorbed else None).exact_interval()
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used / len(labels)

    # The links alone would take 400 bytes a person.
    assert peak(12_000) < min(200, 1.2 * peak(1200))


@pytest.mark.parametrize("absorb", [None, "room"])
@pytest.mark.filterwarnings("ignore:Some units have no neighbours")
def test_groups_of_one_are_counted_and_kept(absorb):
    data = classes((1, 1, 1) + (2, 3, 5, 8) * 3)
    with pytest.warns(es.IslandWarning, match="3 group"):
        W = families.groups_from_labels(data["room"])
    result = es.fit("y ~ x", data, W, absorb=absorb)
    with pytest.warns(es.IslandWarning, match="3 unit"):
        dense = es.fit("y ~ x", data, es.Weights(W.to_dense()), absorb=absorb)
    assert result.n == len(data)
    assert_allclose(
        [result.lam, *result.exact_interval()], [dense.lam, *dense.exact_interval()], atol=1e-8
    )
    assert np.isfinite(es.bootstrap(result, draws=50, seed=0).median())


@pytest.mark.parametrize("gap", [None, np.nan, " "])
def test_missing_labels_name_their_rows(gap):
    data = classes().rename(index=lambda row: row + 100)
    data.loc[[103, 117], "room"] = gap
    with pytest.raises(es.InputError, match="row 103, 117"):
        fit(data)


def test_effects_cannot_be_absorbed_when_all_groups_have_one_size():
    with pytest.raises(es.NotIdentifiedError, match="different sizes"):
        fit(classes([5] * 8), absorb="room")


def test_a_regressor_that_the_effects_absorb_is_named():
    with pytest.raises(es.InputError, match="teacher"):
        fit(classes(), "y ~ x + teacher", absorb="room")


def test_group_dummies_point_to_absorb():
    data = classes()
    with pytest.warns(es.BiasWarning, match="absorb"):
        dummies = fit(data, "y ~ x + C(room)")
    assert dummies.lam < fit(data, absorb="room").lam


@pytest.mark.parametrize("sizes", [[3, 5], [3, 6, 6, 7]])
def test_group_level_columns_add_no_direction_within_small_groups(sizes):
    """The mean of three 0.1s is not 0.1, and the one group of three has only two dimensions."""
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    W, y = families.groups_from_labels(labels), rng.normal(size=len(labels))
    X = np.column_stack([0.1 + labels, rng.normal(size=len(labels))])
    ours, dense = (es.fit_arrays(y, X, weights) for weights in (W, W.to_dense()))
    assert_allclose([ours.lam, ours.loglik], [dense.lam, dense.loglik], rtol=1e-9)
