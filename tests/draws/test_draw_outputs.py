"""Confidence draws in comparisons, pictures, studies and the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import exactsar as es
from exactsar.cli import main

DATA, W = es.datasets.columbus()
DATA = DATA.assign(block=np.arange(49) // 4)
FORMULA, ENDS = "CRIME ~ INC + HOVAL", ["low", "high"]
FITS = {
    "plain": es.fit(FORMULA, DATA, W),
    "clustered": es.fit(FORMULA, DATA, W, cluster="block"),
}


def test_a_comparison_shows_each_fit_s_draws_under_every_estimate():
    asked = {"draws": 199, "seed": 1}
    table = es.compare(FITS, under="shuffle", impacts=True, **asked)
    assert "Those of clustered are by reflection." in table.notes
    for name, method in (("plain", "shuffle"), ("clustered", "robust")):
        column, result = table.to_frame()[name], FITS[name]
        expected = {
            "λ": result.lam_intervals(0.95, method, **asked).loc["lam"],
            "INC": result.intervals(0.95, method, **asked).loc["INC"],
            "INC, total impact": result.impact_intervals(0.95, method, **asked).loc["INC", "total"],
        }
        for term, row in expected.items():
            assert [column[term, end] for end in ENDS] == row[ENDS].tolist()


def test_a_clustered_fit_has_its_own_interval_under_lam_and_in_a_picture():
    result = FITS["clustered"]
    column = es.compare(result).to_frame().iloc[:, 0]
    assert column["λ", "low"] == result.lam_intervals().at["lam", "low"]
    ax = es.plots.intervals(FITS, ax=Figure().subplots())
    assert "calibrated and robust" in ax.get_title() + ax.get_title("left")
    bar = ax.collections[1].get_segments()[0][:, 0]
    assert bar.tolist() == result.intervals().loc["INC", ENDS].tolist()


@pytest.mark.slow
def test_reflection_by_cluster_covers_where_the_exact_test_does_not():
    """A simulation through the fitter, with shocks that are shared within 12 regions."""
    lattice, regions = es.families.lattice(6, 10), np.arange(60) // 5
    X = np.column_stack([np.ones(60), np.random.default_rng(0).normal(size=12)[regions]])

    def shared(rng, shape):
        return rng.normal(size=(shape[0], 12))[:, regions] + rng.normal(size=shape)

    design = {"X": X, "beta": [1, 1], "errors": shared, "draws": 100}
    study = es.coverage_study(
        lattice, 0.3, **design, cluster=regions, intervals="robust", confidence_draws=159
    )
    rates = study.intervals["rate"].xs("robust", level="method")
    assert study.exact is None
    assert len(rates) == 6
    assert rates["lam"] >= 0.88
    assert rates.min() >= 0.88
    assert es.coverage_study(lattice, 0.3, **design).exact.rate < 0.8


def test_a_study_refuses_a_method_that_its_fits_would():
    with pytest.raises(es.InputError, match="assumes independent errors"):
        es.coverage_study(W, 0.3, cluster=DATA["block"], intervals="shuffle")


def test_the_command_line_takes_the_method_the_draws_and_the_seed(tmp_path, capsys):
    data, weights = tmp_path / "data.csv", Path(es.datasets.__file__).with_name("columbus.gal")
    DATA.to_csv(data, index=False)
    files = [str(data), "--weights", str(weights), "--id", "id", "--normalize", "row"]
    files += ["--formula", FORMULA]
    main(["fit", *files, "--cluster", "block", "--draws", "199", "--seed", "3", "--json"])
    [row] = json.loads(capsys.readouterr().out)["lam_intervals"]
    expected = FITS["clustered"].lam_intervals(draws=199, seed=3).loc["lam", ENDS]
    assert [row["low"], row["high"]] == pytest.approx(expected.tolist(), abs=1e-6)


def test_the_summary_shows_the_shuffle_where_heavy_tails_matter():
    groups, labels = es.families.groups([2, 8], 20), np.repeat(range(40), np.repeat([2, 8], 20))
    y = es.simulate(groups, 0.2, errors=lambda rng, shape: rng.standard_t(2.5, shape), seed=1)
    result = es.fit_arrays(y, None, groups, absorb=labels)
    expected = result.lam_intervals(method="shuffle").loc["lam", ENDS]
    [line] = [line for line in result.summary().splitlines() if line.startswith("Shuffle")]
    assert "({:#.7g}, {:#.7g})".format(*expected) in line


def test_small_groups_with_effects_are_reflected_whole_or_with_a_warning():
    whole = es.fit(FORMULA, DATA, W, absorb="block").intervals(method="robust", draws=199)
    clustered = es.fit(FORMULA, DATA, W, absorb="block", cluster="block").intervals(draws=199)
    assert whole.equals(clustered)
    assert "the groups of 'block'" in whole.attrs["notes"][0]
    few = es.fit(FORMULA, DATA.assign(block=np.arange(49) // 7), W, absorb="block")
    with pytest.warns(es.IntervalWarning, match="mixes the variances"):
        few.lam_intervals(method="robust", draws=199)
