"""The faults that users of other packages report, through `fit` and the command line."""

import json

import numpy as np
import pytest

import exactsar as es
from exactsar.cli import main

FORMULA = "CRIME ~ INC + HOVAL"


def inference(result):
    interval = result.exact_interval()
    return np.array([result.lam, result.lam_se, interval.low, interval.high])


@pytest.fixture(scope="module")
def clean():
    return inference(es.fit(FORMULA, *es.datasets.columbus()))


@pytest.fixture
def command(capsys):
    """Run `exactsar fit`, and give its exit code, its JSON and its messages."""

    def run(*words, formula=FORMULA):
        code = main(["fit", *map(str, words), "--formula", formula, "--json"])
        out, err = capsys.readouterr()
        return code, json.loads(out) if out else None, err

    return run


@pytest.fixture
def gal(tmp_path, W):
    es.write_weights(W, tmp_path / "w.gal")
    return tmp_path / "w.gal"


def test_the_clean_fit_is_the_published_one(clean):
    assert clean[[0, 2, 3]] == pytest.approx([0.4038897, 0.1861414, 0.7080270], abs=1e-7)


def test_a_european_spreadsheet_in_another_order(data, W, saved, edges_of, command, clean):
    data = data.sample(frac=1, random_state=0).assign(id=lambda d: d["id"].astype(float))
    text = "Kriminalität\r\n\r\n" + data.to_csv(sep=";", decimal=",", index=False)
    edges = edges_of(W, "{:02}".format)
    code, out, err = command(
        saved("d.csv", text.encode("utf-16")), "--weights", edges, "--id", "id"
    )
    assert (code, err) == (0, "")
    found = [out["lam"], out["lam_se"], out["exact"]["low"], out["exact"]["high"]]
    assert found == pytest.approx(clean, rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n7,", "\n8,", "duplicates: 8, in line 8, 9"),
        ("\n7,", "\n70,", "1 only in the data (70); 1 only in the weights (7)"),
        ("8.438", "", "missing values: 'INC' in line 8 (id 7)"),
        ("8.438", "n.a.", "'INC' holds numbers, but has 'n.a.' in line 8"),
        ("8.438", "8,438", "line 8: 7 cell(s) where the table has 6"),
        ("HOVAL", "hoval", "Did you mean 'hoval'?"),
    ],
)
def test_a_fault_in_the_data_exits_2_with_its_line(data, saved, gal, command, old, new, message):
    path = saved("d.csv", data.to_csv(index=False).replace(old, new))
    code, out, err = command(path, "--weights", gal)
    assert (code, out) == (2, None)
    assert message in err


@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_distances_in_a_gwt(data, saved, tmp_path, command):
    inverse = es.coordinates.inverse_distance(
        data[["X", "Y"]], radius=5, ids=data["id"], normalize=None
    )
    distances = inverse.to_sparse()
    distances.data = 1 / distances.data
    es.write_weights(es.Weights(distances, inverse.ids), tmp_path / "w.gwt")
    gwt = saved("w.gwt", "0 49 my layer id\n" + (tmp_path / "w.gwt").read_text().split("\n", 1)[1])
    words = (saved("d.csv", data.to_csv(index=False)), "--weights", gwt)
    assert "If it holds distances" in command(*words)[2]
    _, out, err = command(*words, "--values", "inverse", "--normalize", "spectral")
    assert "If it holds distances" not in err
    assert out["lam"] == pytest.approx(es.fit(FORMULA, data, inverse.normalize("spectral")).lam)


def test_group_codes_keep_their_zeros(data, saved, command):
    data["school"] = ["1", "01", "1.1", "1.10", "2"] * 9 + ["1"] * 4
    _, out, _ = command(saved("d.csv", data.to_csv(index=False)), "--groups", "school")
    assert out["lam"] == pytest.approx(
        es.fit(FORMULA, data, es.families.groups_from_labels(data["school"])).lam
    )
    data.loc[3, "school"] = "NA"
    code, _, err = command(saved("d.csv", data.to_csv(index=False)), "--groups", "school")
    assert code == 2
    assert "'school' is missing in line 5" in err


def test_an_island_that_the_edge_list_never_mentions(data, W, edges_of):
    links = (W.to_dense() > 0) * 1.0
    links[48] = links[:, 48] = 0
    cut = es.Weights(links, W.ids).normalize()
    results = []
    for weights in (cut, es.read_weights(edges_of(cut))):
        with pytest.warns(es.IslandWarning, match=r"\(49\)"):
            results.append(es.fit(FORMULA, data[::-1], weights, id="id"))
    assert inference(results[1]) == pytest.approx(inference(results[0]), rel=1e-9)
    assert "island" in str(results[1].summary())


def test_dropping_equals_a_fit_that_never_had_the_units(data, W):
    gone = [6, 20, 33]
    links = np.delete(np.delete(W.to_dense() > 0, gone, 0), gone, 1)
    expected = es.fit(FORMULA, data.drop(gone), links / links.sum(axis=1, keepdims=True))
    data.loc[gone, "INC"] = np.nan
    result = es.fit(FORMULA, data, W, missing="absent")
    assert inference(result) == pytest.approx(inference(expected), rel=1e-9)
    summary = " ".join(str(result.summary()).split())
    assert "3 unit(s) with missing values (7, 21, 34) were dropped" in summary
    assert "scaled again" in summary


@pytest.mark.parametrize("scale", [1e6, 1e-6])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_scaling_w_only_rescales_lambda(data, W, binary, scale):
    matrix = (W.to_dense() > 0) * 1.0 if binary else W.to_dense()
    plain, scaled = (es.fit(FORMULA, data, factor * matrix) for factor in (1, scale))
    assert inference(scaled) * scale == pytest.approx(inference(plain), rel=1e-8)
    assert scaled.loglik == pytest.approx(plain.loglik, rel=1e-12)


@pytest.mark.parametrize(("binary", "lam"), [(True, 0.1), (False, -1.4)])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_the_estimate_maximises_the_likelihood_on_the_whole_space(data, W, binary, lam):
    matrix = (W.to_dense() > 0) * 1.0 if binary else W.to_dense()
    X = np.column_stack([np.ones(49), data["INC"]])
    shocks = X @ [1, 0.5] + np.random.default_rng(0).normal(size=49)
    y = np.linalg.solve(np.eye(49) - lam * matrix, shocks)

    def loglik(value):
        S = np.eye(49) - value * matrix
        return np.linalg.slogdet(S)[1] - 24.5 * np.log(np.linalg.lstsq(X, S @ y)[1][0])

    result = es.fit_arrays(y, X, matrix)
    grid = np.linspace(*es.Weights(matrix).parameter_space, 402)[1:-1]
    assert loglik(result.lam) >= max(map(loglik, grid))
    interval = result.exact_interval()
    assert interval.low < lam < interval.high
    assert binary or interval.high < -1


@pytest.mark.parametrize(
    ("column", "shift", "scale"),
    [("INC", 1e8, 1), ("INC", 0, 1e12), ("INC", 0, 1e-12), ("CRIME", 1e8, 1), ("CRIME", 0, 1e12)],
)
def test_units_of_measurement_change_nothing(data, W, clean, column, shift, scale):
    data[column] = (data[column] + shift) * scale
    # The shift itself rounds the data to 1e-8.
    assert inference(es.fit(FORMULA, data, W)) == pytest.approx(clean, abs=1e-7)


def test_collinear_dummies_are_named(data, W):
    data = data.assign(east=data["X"] > 40, west=data["X"] <= 40, zone=data["id"] % 4)
    with pytest.raises(es.InputError, match="'west' is a combination of 'Intercept', 'east'"):
        es.fit("CRIME ~ east + west", data, W)
    with pytest.raises(es.InputError, match=r"'C\(half\)\[T.1\]' is a combination of .*C\(zone\)"):
        es.fit("CRIME ~ C(zone) + C(half)", data.assign(half=data["zone"] % 2), W)


@pytest.mark.slow
def test_a_collinear_column_among_a_thousand_dummies_is_named():
    n = 2400
    firm = np.arange(n) % 1100
    data = {"y": np.random.default_rng(0).normal(size=n), "firm": firm, "big": firm == 777}
    with pytest.raises(es.InputError, match=r"'big' is a combination of 'C\(firm\)\[T.777\]'"):
        es.fit("y ~ C(firm) + big", data, es.families.cycle(n))
