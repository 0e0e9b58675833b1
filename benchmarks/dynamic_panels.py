"""Dynamic panels beside the static fit, and random effects beside spreg.

python -m benchmarks.dynamic_panels elect80 10      (map or side of a lattice, periods)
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
from benchmarks.panels import links_of
from benchmarks.peers import large_set

LAM, PROCESS = 0.3, {"lam_past": 0.5, "lam_past_neighbours": -0.1}
FORMULA, CELLS = "y ~ a + b", {"id": "unit", "time": "year"}


def simulated(links, periods, **model):
    rng, W = np.random.default_rng(0), es.Weights(links).normalize()
    year, unit = np.divmod(np.arange(periods * W.n), W.n)
    X, effects = rng.normal(size=(len(unit), 2)), rng.normal(size=W.n)
    y = es.simulate(W, LAM, X=X, beta=[1, -1], periods=periods, effects=effects, seed=rng, **model)
    return pd.DataFrame(X, columns=["a", "b"]).assign(y=y, unit=unit, year=year)


def fit(data, links, dynamic=None):
    W = es.Weights(links).normalize()
    return es.fit(FORMULA, data, W, **CELLS, absorb=["unit", "year"], dynamic=dynamic)


def all_intervals(result):
    result.intervals(), result.impact_intervals(), result.impact_intervals(horizon="long")
    return result.lam_intervals()


def check(result):
    found = result.to_frame().loc[["lam", *PROCESS]]
    gaps = (found["estimate"] - [LAM, *PROCESS.values()]) / found["std_error"]
    require(gaps.abs().max() < 4, "a dynamic estimate near the truth")


def small(units=46, periods=30):
    points = np.random.default_rng(0).random((units, 2))
    links = es.coordinates.nearest_neighbours(points, 3).to_sparse()
    links = (links + links.T > 0) * 1.0
    data = simulated(links, periods, **PROCESS)
    check(fit(data, links, "both"))
    static, dynamic, whole = seconds(
        lambda: fit(data, links),
        lambda: fit(data, links, "both"),
        lambda: all_intervals(fit(data, links, "both")),
    )
    work, peer = f"Dynamic fit, two-way effects, {units} units × {periods}", "the static fit"
    yield Row(work, dynamic, peer, static, "≤ 3", dynamic <= 3 * static, "near the truth")
    work = "The same with all intervals, 999 draws"
    yield Row(work, whole, peer, static, "≤ 200", whole <= 200 * static, "near the truth")


def measure(name, periods):
    """Seconds for the static and the dynamic fit, megabytes, and the same for the intervals."""
    warnings.simplefilter("ignore", es.ExactSarWarning)
    links = links_of(name)
    data = simulated(links, int(periods), **PROCESS)
    static, dynamic = seconds(lambda: fit(data, links), lambda: fit(data, links, "both"))
    result, memory, start = fit(data, links, "both"), peak_megabytes(), time.perf_counter()
    found = all_intervals(result)
    taken = time.perf_counter() - start
    check(result)
    gaps = (found - result.lam_intervals(method="wald"))[["low", "high"]].abs().max(axis=1)
    require((gaps < 0.2 * (found["high"] - found["low"])).all(), "the draws near Wald's interval")
    return static, dynamic, memory, taken, peak_megabytes()


def large(name="elect80", periods=10):
    command = [sys.executable, "-m", "benchmarks.dynamic_panels", str(name), str(periods)]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    static, dynamic, memory, intervals, peak = found
    work, peer = f"Dynamic fit, two-way effects, `{name}`'s map × {periods}", "the static fit"
    met = dynamic <= 10 * static and memory < 1024
    yield Row(
        work, dynamic, peer, static, "≤ 10, under 1 GB", met, f"near the truth; {memory:,.0f} MB"
    )
    yield Row(
        "All its intervals, 999 draws",
        intervals,
        peer,
        static,
        "",
        None,
        f"near Wald's; {peak:,.0f} MB",
    )


def random_effects(side=20, periods=5):
    import libpysal
    import spreg

    links, w = links_of(side), libpysal.weights.lat2W(side, side)
    data, w.transform = simulated(links, periods), "r"

    def ours():
        return es.fit(FORMULA, data, es.Weights(links).normalize(), **CELLS, random="unit")

    def theirs():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            return spreg.Panel_RE_Lag(data[["y"]].to_numpy(), data[["a", "b"]].to_numpy(), w)

    require(abs(ours().lam - theirs().rho) < 1e-5, "λ against spreg's")
    own, peer = seconds(ours, theirs)
    work = f"Fit with random effects, {side**2:,} units × {periods}"
    yield Row(work, own, "spreg's `Panel_RE_Lag`", peer, "< 1", own < peer, "λ to 1e-5")


ROWS = {"small": small, "large": large, "random": random_effects}


def run():
    yield from small()
    if large_set("elect80"):
        yield from large()
    yield from random_effects()


if __name__ == "__main__":
    as_on_a_plain_install()
    print(json.dumps(measure(*sys.argv[1:])))
