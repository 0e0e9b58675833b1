"""Panels on the map of elect80 and on lattices, each in a process of its own.

python -m benchmarks.panels elect80 10 two-way 0.05      (map, periods, effects, share absent)

A further "unobserved" reads the missing cells so.
"""

import contextlib
import io
import json
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import exactsar as es
from benchmarks import as_on_a_plain_install
from benchmarks.cases import peak_megabytes
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import large_set

LAM = 0.5
EFFECTS = {"none": None, "unit": "unit", "two-way": ["unit", "year"]}


def links_of(name):
    """Binary links: a map's, or those of a lattice with this side."""
    if name == "elect80":
        return large_set(name)[1]
    return es.families.lattice(int(name), int(name), None).to_sparse()


def simulated(links, periods, absent=0.0):
    """Three regressors. Each period is drawn on the weights that its own units leave."""
    rng, frames = np.random.default_rng(0), []
    effects = rng.normal(size=links.shape[0]) * (periods > 1)
    for year in range(periods):
        units = np.flatnonzero(rng.random(len(effects)) >= absent)
        X = np.column_stack([rng.normal(size=(len(units), 3)), effects[units]])
        W = es.Weights(links[units][:, units]).normalize()
        y = es.simulate(W, LAM, X=X, beta=[1, -1, 0.5, 1], seed=rng)
        frames.append(pd.DataFrame(X[:, :3], columns=[*"abc"]).assign(y=y, unit=units, year=year))
    return pd.concat(frames, ignore_index=True)


def fit(data, links, effects, missing="absent"):
    W = es.Weights(links).normalize()
    if effects == "none":
        return es.fit("y ~ a + b + c", data, W)
    panel = {"id": "unit", "time": "year", "absorb": EFFECTS[effects], "missing": missing}
    return es.fit("y ~ a + b + c", data, W, **panel)


def measure(name, periods, effects, share, missing="absent"):
    """Seconds for the fit and the exact interval, and peak megabytes."""
    warnings.simplefilter("ignore", es.IslandWarning)
    fit(simulated(links_of(25), 2), links_of(25), "unit").exact_interval()
    links = links_of(name)
    data, times = simulated(links, int(periods), float(share) * (missing == "absent")), []
    if missing == "unobserved":
        data = data[np.random.default_rng(1).random(len(data)) >= float(share)]
    while sum(times) < 3 and len(times) < 5:
        start = time.perf_counter()
        result = fit(data, links, effects, missing)
        interval = result.exact_interval()
        times.append(time.perf_counter() - start)
    # At this size the exact interval must nearly coincide with Wald's.
    gap = np.abs(np.subtract([*interval], [*result.wald_interval()])).max() / result.lam_se
    require(gap < 0.25 and abs(result.lam - LAM) < 4 * result.lam_se, "the interval of a panel")
    return float(np.median(times)), peak_megabytes()


def apart(*case):
    command = [sys.executable, "-m", "benchmarks.panels", *map(str, case)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def against_spreg(side, periods):
    import libpysal
    import spreg

    links = links_of(side)
    data, w = simulated(links, periods), libpysal.weights.lat2W(side, side)
    w.transform = "r"

    def theirs():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return spreg.Panel_FE_Lag(data[["y"]].to_numpy(), data[[*"abc"]].to_numpy(), w)

    require(abs(fit(data, links, "unit").lam - theirs().rho) < 1e-6, "λ against spreg's")
    ours, peer = seconds(lambda: fit(data, links, "unit"), theirs)
    work = f"Fit, unit effects, {side**2:,} units over {periods} periods"
    return Row(work, ours, "spreg's `Panel_FE_Lag`", peer, "< 1", ours < peer, "λ to 1e-6")


def with_unobserved_cells(name="elect80"):
    (ours, memory), whole = apart(name, 10, "unit", 0.01, "unobserved"), apart(name, 10, "unit", 0)
    work = f"Fit and exact interval, `{name}`'s map × 10, unit effects, 1% unobserved"
    check = f"near Wald's; {memory:,.0f} MB"
    yield Row(work, ours, "the balanced panel", whole[0], "≤ 30", ours <= 30 * whole[0], check)


def small_and_unbalanced():
    points = np.random.default_rng(0).random((100, 2))
    links = es.coordinates.nearest_neighbours(points, 5).to_sparse()
    uneven, even = simulated(links, 3, 0.05), simulated(links, 3)
    result = fit(uneven, links, "unit")
    require(abs(result.lam - LAM) < 4 * result.lam_se, "λ of a small unbalanced panel")
    ours, whole = seconds(
        lambda: fit(uneven, links, "unit").summary(), lambda: fit(even, links, "unit").summary()
    )
    work = "Fit and summary, 100 units with 5 nearest neighbours × 3, 5% absent"
    yield Row(
        work, ours, "the balanced panel", whole, "≤ 20", ours <= 20 * whole, "λ near the truth"
    )


ROWS = {"unobserved": with_unobserved_cells, "small": small_and_unbalanced}


def run():
    def row(work, case, peer, theirs, target="", most=(np.inf, np.inf)):
        ours, memory = apart(*case)
        met = (ours <= most[0] * theirs and memory < most[1]) if target else None
        return Row(work, ours, peer, theirs, target, met, f"near Wald's; {memory:,.0f} MB")

    yield from (against_spreg(side, 5) for side in (7, 20, 40))
    yield from small_and_unbalanced()
    base = apart(55, 10, "two-way", 0)[0]
    work, peer = "Fit and exact interval, two-way effects", "3,025 units, 10 periods"
    yield row(f"{work}, ten times N", (174, 10, "two-way", 0), peer, base)
    yield row(f"{work}, ten times T", (55, 100, "two-way", 0), peer, base)
    if large_set("elect80"):
        year, work = apart("elect80", 1, "none", 0)[0], "Fit and exact interval, `elect80`'s map"
        for effects in ("unit", "two-way"):
            case, target = ("elect80", 10, effects, 0), "≤ 5, under 1 GB"
            yield row(f"{work} × 10, {effects} effects", case, "one year", year, target, (5, 1024))
        case, most = ("elect80", 10, "two-way", 0.05), (60, 4096)
        yield row(
            "The same with 5% of the rows absent", case, "one year", year, "≤ 60, under 4 GB", most
        )
        yield from with_unobserved_cells()


if __name__ == "__main__":
    as_on_a_plain_install()
    print(json.dumps(measure(*sys.argv[1:])))
