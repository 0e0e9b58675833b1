"""A fit and its intervals from 999 confidence draws: for λ, every coefficient and every impact.

python -m benchmarks.draws house             (one case in this process, as JSON)
python -m benchmarks.draws groups100000      (so many people)
"""

import json
import subprocess
import sys
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import exactsar as es
from benchmarks import as_on_a_plain_install, peers
from benchmarks.cases import LATTICE_LAM, case, peak_megabytes
from benchmarks.harness import Row, require, seconds

WORK, SIZES, PERIODS = "Fit and intervals from 999 draws, {}", [2, 3, 5, 10, 30], 10
# The most by which a width may differ from the large-sample one, as a share of it.
NEAR = 0.3


def tables(result, method):
    calls = result.lam_intervals, result.intervals, result.impact_intervals
    return [call(method=method, draws=999) for call in calls]


def on_a_map(name, method="robust", **options):
    formula, data, links = case(name)

    def fit():
        return es.fit(formula, data, es.Weights(links).normalize("row"), **options)

    return fit, method


def panel():
    W, rng = es.Weights(case("elect80")[2]).normalize("row"), np.random.default_rng(1)
    time, unit = np.divmod(np.arange(PERIODS * W.n), W.n)
    X = rng.normal(size=(len(unit), 3))
    periods = np.split(X, PERIODS)
    y = np.concatenate(
        [es.simulate(W, LATTICE_LAM, X=x, beta=[1, 1, 1], seed=rng) for x in periods]
    )
    y += rng.normal(size=W.n)[unit] + time
    return partial(es.fit_arrays, y, X, W, time=time, absorb=[unit, time], cluster=unit), "robust"


def groups(people):
    count, rng = people // sum(SIZES), np.random.default_rng(1)
    W = es.families.groups(SIZES, count)
    X = np.column_stack([np.ones(W.n), rng.normal(size=(W.n, 2))])
    y = es.simulate(W, LATTICE_LAM, X=X, beta=[1, 1, -1], seed=rng)
    labels = np.repeat(np.arange(count * len(SIZES)), np.repeat(SIZES, count))
    return partial(es.fit_arrays, y, X, W, cluster=labels), "robust"


def timed(name):
    if name.startswith("groups"):
        fit, method = groups(int(name.removeprefix("groups")))
    elif name == "sarar":
        fit, method = on_a_map("elect80", "draws", model="sarar")
    else:
        fit, method = panel() if name == "panel" else on_a_map(name)
    start = time.perf_counter()
    result = fit()
    found = pd.concat(tables(result, method))
    spent, megabytes = time.perf_counter() - start, peak_megabytes()
    check = near_the_truth(found) if name.startswith("groups") else near_wald(name, result, found)
    return {"seconds": spent, "megabytes": megabytes, "check": check}


def near_the_truth(found):
    """With W inside the clusters only the regressors show λ, so Wald's widths are no yardstick."""
    rows = found.iloc[:4]
    misses = np.abs(rows["median"] - [LATTICE_LAM, 1, 1, -1]) / (rows["high"] - rows["low"])
    require(misses.max() < 1, "a median lies over an interval's width from the true value")
    return "λ and β within a width of the truth"


def near_wald(name, result, found):
    """In large samples the draws must agree with a sandwich that assumes as much."""
    other = on_a_map(name, estimator="robust")[0]() if name in ("elect80", "house") else result
    wald = pd.concat(tables(other, "wald"))
    widths = [(table["high"] - table["low"]).to_numpy() for table in (found, wald)]
    gap = np.abs(widths[0] / widths[1] - 1).max()
    require(gap < NEAR, f"a width on {name} is {gap:.0%} from the large-sample one")
    return f"widths within {gap:.0%} of Wald's"


@cache
def measure(name):
    command = [sys.executable, "-m", "benchmarks.draws", name]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    check = f"{found['check']}; {found['megabytes']:.0f} MB"
    return found["seconds"], found["megabytes"], check


def columbus():
    data, W = es.datasets.columbus()
    links = W.to_sparse()

    def fit():
        return es.fit("CRIME ~ INC + HOVAL", data, es.Weights(links))

    lams = tables(fit(), "robust")[0]
    gap = np.abs(lams.loc["lam", ["low", "high"]] - [0.248, 0.713]).max()
    require(gap < 3 * lams.attrs["standard_error"]["lam"], "the interval for λ")
    plain, both = seconds(fit, lambda: tables(fit(), "robust"))
    check = "ends within simulation error"
    yield Row(WORK.format("`columbus`"), both, "our fit", plain, "≤ 20", both <= 20 * plain, check)


def against_spatialreg(name, most):
    data_set = "elect80" if name == "sarar" else name
    if not (peers.has_r() and (arguments := case(data_set))):
        return
    call = {"call": "sacsarlm", "shown": "fit$rho"} if name == "sarar" else {}
    theirs = peers.spatialreg(*arguments, 3, **call)[0]
    ours, megabytes, check = measure(name)
    work = WORK.format("SARAR on `elect80`" if name == "sarar" else f"`{name}`")
    met = ours <= most * theirs and megabytes < 1000
    yield Row(work, ours, "spatialreg's fit", theirs, f"≤ {most}, under 1 GB", met, check)


def panel_by_unit():
    if case("elect80"):
        (ours, _, check), year = measure("panel"), measure("elect80")[0]
        work = WORK.format(f"`elect80`'s map × {PERIODS}, two-way effects, by unit")
        yield Row(work, ours, "one year's", year, "≤ 15", ours <= 15 * year, check)


def million():
    (ours, megabytes, check), tenth = measure("groups1000000"), measure("groups100000")[0]
    # Twice the linear time allows for arrays that no longer fit in the cache.
    met = megabytes < 2000 and ours <= 20 * tenth
    work = WORK.format("a million people in groups, by group")
    yield Row(work, ours, "a tenth as many", tenth, "near 10, under 2 GB", met, check)


ROWS = {
    "columbus": columbus,
    "elect80": partial(against_spatialreg, "elect80", 4),
    "house": partial(against_spatialreg, "house", 8),
    "panel": panel_by_unit,
    "sarar": partial(against_spatialreg, "sarar", 3),
    "million": million,
}


def run():
    return (row for rows in ROWS.values() for row in rows())


if __name__ == "__main__":
    as_on_a_plain_install()
    warnings.simplefilter("ignore", es.IslandWarning)
    print(json.dumps(timed(sys.argv[1])))
