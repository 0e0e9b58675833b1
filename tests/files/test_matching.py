"""Rows meet the right units, or the user hears of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from references import shared

import exactsar as es
from exactsar.design.building import build_design, design_from_arrays
from exactsar.weights.value import links_of

FORMULA = "CRIME ~ INC"


@pytest.fixture
def shuffled(data):
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture
def is_right(data, W):
    """Each unit's outcome must stand beside its true spatial lag, in whatever order."""
    truth = dict(zip(data["CRIME"], W.lag(data["CRIME"]), strict=True))

    def check(design, note=""):
        for weights in design.weights:
            assert_allclose(weights.operator.lag(design.y), [truth[value] for value in design.y])
        assert note in design.notes[0]

    return check


def relabelled(W, name):
    return es.Weights(W.to_sparse(), [name(unit) for unit in W.ids])


def test_by_id_named_column_index_and_position(data, shuffled, W, is_right):
    unnamed = relabelled(W, int)
    is_right(build_design(FORMULA, shuffled, unnamed, id="id"), "by the column 'id'")
    is_right(build_design(FORMULA, shuffled.rename(columns={"id": "ID"}), W), "by the column 'ID'")
    is_right(build_design(FORMULA, shuffled.set_index("id"), unnamed), "by the data's index")
    is_right(build_design(FORMULA, shuffled.set_index("id"), unnamed, id="id"))
    is_right(build_design(FORMULA, data.drop(columns="id"), W), "by position")
    is_right(build_design(FORMULA, data, unnamed), "by position")
    is_right(build_design(FORMULA, data[::-1], relabelled(W, lambda u: u - 1)), "index")
    indexed = shuffled.set_index("id")
    is_right(design_from_arrays(indexed["CRIME"], indexed[["INC"]], W), "index")


@pytest.mark.parametrize("in_data", [int, float, str, "{:03}".format, " {}.0".format])
@pytest.mark.parametrize("in_weights", [int, str, "{:02}".format])
def test_spellings_of_one_number_match(shuffled, W, is_right, in_data, in_weights):
    shuffled["id"] = shuffled["id"].map(in_data)
    is_right(build_design(FORMULA, shuffled, relabelled(W, in_weights), id="id"))


def test_spellings_that_are_two_units_stay_apart(shuffled, W, is_right):
    name = {unit: str(unit) for unit in W.ids} | {49: "01"}
    W = relabelled(W, name.get)
    is_right(build_design(FORMULA, shuffled.assign(id=shuffled["id"].map(name)), W, id="id"))
    with pytest.raises(es.InputError, match=r"only in the weights \('01'\)"):
        build_design(FORMULA, shuffled, W, id="id")


def test_a_column_of_ids_outranks_an_index_that_counts_the_rows(shuffled, W, is_right):
    shuffled["id"] -= 1
    W = relabelled(W, lambda unit: unit - 1)
    is_right(
        build_design(FORMULA, shuffled, replace(links_of(W), id_column="id")), "by the column 'id'"
    )
    with pytest.warns(es.InputWarning, match="Give id='id'"):
        is_right(build_design(FORMULA, shuffled, W), "by the column 'id'")


def test_an_edge_list_in_any_order(data, shuffled, W, edges_of, is_right):
    edges = es.read_weights(edges_of(W))
    is_right(build_design(FORMULA, data.drop(columns="id"), edges), "by position")
    is_right(design_from_arrays(data["CRIME"].to_numpy(), None, edges))
    with pytest.warns(es.InputWarning, match="another order than the rows"):
        is_right(build_design(FORMULA, shuffled, edges))
    named = es.read_weights(edges_of(W, "town {}".format))
    with pytest.warns(es.InputWarning, match="by the column 'name'"):
        is_right(build_design(FORMULA, data.assign(name=data["id"].map("town {}".format)), named))
    with pytest.warns(es.InputWarning, match="gives its units no order"):
        build_design(FORMULA, data.drop(columns="id"), named)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.set_index(d.pop("id").map("u{}".format)), "the data's index holds other ids"),
        (lambda d: d.drop(columns="id").set_axis([*range(40), *range(9)]), "sorted or shuffled"),
        (lambda d: d.assign(rank=d["INC"].rank(method="first")).drop(columns="id"), "'rank' holds"),
        (lambda d: d.assign(fips=1000 - d.pop("id")), "the column 'fips' holds ids that are not"),
    ],
)
def test_position_against_the_evidence_gets_a_warning(data, W, is_right, change, message):
    with pytest.warns(es.InputWarning, match=f"by position, although .*{message}"):
        design = build_design(FORMULA, change(data), W)
    assert "although" in design.notes[0]


@pytest.mark.parametrize("id", ["id", None])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.replace({"id": {7: 70}}),
            r"only in the data \(70\); 1 only in the weights \(7",
        ),
        (lambda d: d.replace({"id": {7: 8}}), "duplicates: 8, in row 6, 7"),
        (lambda d: d.replace({"id": {7: np.nan}}), "is empty in row 6"),
        (lambda d: d[:-1], r"1 only in the weights \(49\). Add those rows"),
        (lambda d: pd.concat([d, d[:1].assign(id=50)]), r"1 only in the data \(50\)"),
    ],
)
def test_ids_that_are_only_partly_shared_are_an_error(data, W, change, message, id):
    with pytest.raises(es.InputError, match=message):
        build_design(FORMULA, change(data), W, id=id)


def test_arrays_follow_the_weights_order_and_hear_if_it_is_unexpected(data, W, is_right):
    backwards = es.Weights(W.to_dense()[::-1, ::-1], W.ids[::-1])
    with pytest.warns(es.InputWarning, match="in the order 49, 48, .*Series"):
        is_right(design_from_arrays(data["CRIME"].to_numpy()[::-1], None, backwards))


def test_a_gwt_does_not_show_where_its_unnamed_islands_lie(saved):
    W = es.read_weights(saved("w.gwt", "3\nc a 1\na c 1\n"))
    with pytest.warns(es.IslandWarning), pytest.warns(es.InputWarning, match="no order"):
        build_design("y ~ 0", {"y": [1.0, 2, 3]}, W)


def test_an_index_that_counts_the_rows_is_doubted_when_a_column_disagrees(shuffled, W):
    from_zero = relabelled(W, lambda unit: unit - 1)
    with pytest.warns(es.InputWarning, match="index, although the column 'id' holds ids"):
        build_design(FORMULA, shuffled, from_zero)


def test_an_index_of_ids_outranks_a_column_that_nobody_named(data, shuffled, W, is_right):
    data = data.set_axis(W.ids).assign(id=shuffled["id"].to_numpy())
    with pytest.warns(es.InputWarning, match="index, although the column 'id' holds the"):
        is_right(build_design(FORMULA, data, relabelled(W, int)))


def test_two_keys_that_disagree_are_an_error(shuffled, W):
    with pytest.raises(es.InputError, match="Both the column 'id' and the data's index"):
        build_design(FORMULA, shuffled.set_index(pd.Index(W.ids, name="unit")), W)


def test_units_without_rows_can_be_dropped(data, shuffled, W):
    absent = build_design(FORMULA, shuffled[shuffled["id"] != 9], W, id="id", missing="absent")
    blank = build_design(FORMULA, data.assign(INC=data["INC"].drop(8)), W, missing="absent")
    assert absent.notes == blank.notes
    assert_allclose(
        absent.weights[0].operator.lag(absent.X), blank.weights[0].operator.lag(blank.X)
    )


def test_an_id_is_not_ignored_when_the_weights_have_none(data, shuffled, W, is_right):
    matrix = W.to_sparse()
    is_right(build_design(FORMULA, data, matrix, id="id"), "agrees")
    is_right(build_design(FORMULA, shuffled.assign(id=shuffled["id"] - 1), matrix, id="id"))
    with pytest.raises(es.InputError, match="the weights have no ids"):
        build_design(FORMULA, shuffled, matrix, id="id")
    groups = es.families.groups_from_labels(shuffled["id"] % 5)
    with pytest.warns(es.InputWarning, match="was not needed"):
        design = build_design(FORMULA, shuffled.assign(id=shuffled["id"] - 1), groups, id="id")
    assert design.rows.tolist() == list(range(49))


def test_several_weights_come_in_one_order(shuffled, W, is_right):
    order = np.random.default_rng(0).permutation(49)
    other = es.Weights(W.to_sparse()[order][:, order], order + 1)
    is_right(build_design(FORMULA, shuffled, [W, other], id="id"))
    with pytest.raises(es.InputError, match="Only some of the weights have ids"):
        build_design(FORMULA, shuffled, [W, W.to_sparse()])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.csv", "source,target\nc,a\na,c\n"),
        ("w.gwt", "0 4 layer unit\nc a 1\na c 1\n"),
        ("w.txt", "unit\nc a 1\na c 1\n"),
    ],
)
@pytest.mark.parametrize("id", ["unit", None])
def test_units_that_a_list_never_mentions_are_islands(saved, name, text, id):
    data = pd.DataFrame({"unit": list("abcd"), "y": [1.0, 2, 3, 4]})
    with pytest.warns(es.IslandWarning, match=r"2 unit\(s\) have no neighbours \('b', 'd'\)"):
        design = build_design("y ~ 0", data, es.read_weights(saved(name, text)), id=id)
    lags = dict(zip(design.y, design.weights[0].operator.lag(design.y), strict=True))
    assert lags == {1: 3, 2: 0, 3: 1, 4: 0}


def test_a_gwt_s_count_limits_the_islands(saved):
    W = es.read_weights(saved("w.gwt", "0 3 layer unit\nc a 1\na c 1\n"))
    with pytest.raises(es.InputError, match="only in the data"):
        build_design("y ~ 0", {"unit": list("abcd"), "y": [1.0, 2, 3, 4]}, W)


@pytest.mark.parametrize("links", ["i,j\n1,4\n4,1\n", "i,j\n0,3\n3,0\n"])
def test_gaps_in_row_numbers_are_islands_only_if_the_first_number_is_clear(saved, links):
    data = {"y": [1.0, 2, 3, 4]}
    with pytest.warns(es.IslandWarning):
        design = build_design("y ~ 0", data, es.read_weights(saved("w.csv", links)))
    lags = dict(zip(design.y, design.weights[0].operator.lag(design.y), strict=True))
    assert lags == {1: 4, 2: 0, 3: 0, 4: 1}
    with pytest.raises(es.InputError, match="does not show which rows are islands"):
        build_design("y ~ 0", data, es.read_weights(saved("w.csv", "from,to\n1,3\n3,1\n")))


@pytest.mark.slow
@pytest.mark.parametrize("id", ["id", None])
def test_the_counties_islands_come_back_from_an_edge_list(id):
    data, lags = es.read_data(shared("data/elect80.csv")), []
    for name in ("elect80.gal", "elect80_edges.csv"):
        with pytest.warns(es.IslandWarning, match="4 unit"):
            design = build_design(
                "pc_turnout ~ 0", data, es.read_weights(shared(f"data/{name}")), id=id
            )
        lags.append(design.weights[0].operator.lag(design.y)[np.argsort(design.rows)])
    assert_allclose(*lags)


def foreign_objects(W):
    libpysal, networkx = pytest.importorskip("libpysal"), pytest.importorskip("networkx")
    ids = [f"u{unit}" for unit in W.ids]
    frame = pd.DataFrame(W.to_dense(), ids, ids)
    rows = {unit: frame.loc[unit][frame.loc[unit] > 0] for unit in ids[::-1]}
    neighbours = {unit: list(row.index) for unit, row in rows.items()}
    values = {unit: list(row) for unit, row in rows.items()}
    return [
        libpysal.weights.W(neighbours, values),
        libpysal.graph.Graph.from_dicts(neighbours, values),
        networkx.DiGraph(
            {u: {v: {"weight": w} for v, w in row.items()} for u, row in rows.items()}
        ),
        frame[ids[::-1]],
    ]


def test_other_packages_objects_bring_their_ids(shuffled, W, is_right):
    shuffled["id"] = shuffled["id"].map("u{}".format)
    for weights in foreign_objects(W):
        is_right(build_design(FORMULA, shuffled, weights, id="id"))


def test_networkx_graphs_are_read_as_networkx_reads_them():
    networkx = pytest.importorskip("networkx")
    graph = networkx.MultiGraph([("b", "a"), ("b", "a"), ("a", "a"), ("a", "c", {"weight": 0.5})])
    with pytest.warns(es.InputWarning, match="own neighbour"):
        design = design_from_arrays([1, 2, 3], None, graph)
    assert design.weights[0].ids == ("b", "a", "c")
    assert_allclose(design.weights[0].operator.to_dense(), networkx.to_numpy_array(graph))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("w.gal", "use read_weights"),
        (pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"]), "different labels, such as 'b'"),
        ([], "square matrix"),
    ],
)
def test_what_is_not_weights_is_named(weights, message):
    with pytest.raises(es.InputError, match=message):
        design_from_arrays([1, 2], None, weights)
