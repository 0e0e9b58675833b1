"""One large fit and its summary on a plain install, in a process whose peak memory can be read.

python -m benchmarks.cases house
python -m benchmarks.cases 500        (the side of a lattice)
python -m benchmarks.cases nearest5000
python -m benchmarks.cases dense
python -m benchmarks.cases hubs100000
python -m benchmarks.cases 500 matrix-free
"""

import json
import subprocess
import sys
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import KDTree, distance

import exactsar as es
from benchmarks import as_on_a_plain_install
from benchmarks.peers import large_set

# The λ of all the simulated cases.
LATTICE_LAM = 0.5
FORMULAS = {
    "elect80": "log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)",
    "house": "log(price) ~ age + log(lotsize) + rooms + log(TLA) + beds",
}


def case(name):
    """The formula, the frame and the unscaled links; None if the data are not to be had."""
    if name in FORMULAS:
        found = large_set(name)
        return found and (FORMULAS[name], *found)
    links, rng = _links(name), np.random.default_rng(1)
    W, X = es.Weights(links).normalize("row"), rng.normal(size=(links.shape[0], 2))
    y = shock = 1 + X @ [1, -1] + rng.normal(size=W.n)
    # Each step halves the error. A factorisation here would count in the peak memory.
    for _ in range(60):
        y = shock + LATTICE_LAM * W.lag(y)
    return "y ~ a + b", pd.DataFrame({"y": y, "a": X[:, 0], "b": X[:, 1]}), links


def _links(name):
    if name.isdigit():
        return (es.families.lattice(int(name), int(name)).to_sparse() > 0) * 1.0
    if name.startswith("hubs"):
        return _hubs(int(name.removeprefix("hubs")))
    n = 1000 if name == "dense" else int(name.removeprefix("nearest"))
    points = np.random.default_rng(0).uniform(size=(n, 2))
    if name == "dense":
        return distance.squareform(1 / distance.pdist(points))
    targets = KDTree(points).query(points, range(2, 7))[1].ravel()
    return sp.csr_array((np.ones(5 * n), (np.repeat(np.arange(n), 5), targets)), (n, n))


def _hubs(n):
    """Each unit names five, the i-th with a chance that falls as 1/√i. The links are mutual."""
    sources = np.repeat(np.arange(n, dtype=np.int32), 5)
    targets = (n * np.random.default_rng(0).random(5 * n) ** 2).astype(np.int32)
    kept = sources != targets
    links = sp.csr_array((np.ones(kept.sum()), (sources[kept], targets[kept])), (n, n))
    return (links + links.T > 0) * 1.0


@cache
def measure(name, route="factorised"):
    """Seconds to the standard errors and on to the summary, the results, and peak megabytes."""
    command = [sys.executable, "-m", "benchmarks.cases", str(name), route]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _timed(formula, data, links, route="auto"):
    start = time.perf_counter()
    result = es.fit(formula, data, es.Weights(links).normalize("row"), route=route)
    _ = result.std_errors
    fitted = time.perf_counter()
    megabytes = peak_megabytes()
    result.summary()
    times = {"fit": fitted - start, "both": time.perf_counter() - start, "fit_megabytes": megabytes}
    low, high = result.exact_interval()
    return times | {"lam": result.lam, "lam_se": result.lam_se, "low": low, "high": high}


def peak_megabytes():
    # getrusage would report the parent's peak, which a forked process inherits.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def main(name, route="auto"):
    warnings.simplefilter("ignore", es.ExactSarWarning)
    _timed(*case("25"), route)
    arguments = case(name)
    runs = [_timed(*arguments, route) for _ in range(5 if len(arguments[1]) < 50_000 else 1)]
    middle = sorted(runs, key=lambda run: run["both"])[len(runs) // 2]
    print(
        json.dumps(
            middle | {"fit_megabytes": runs[0]["fit_megabytes"], "megabytes": peak_megabytes()}
        )
    )


if __name__ == "__main__":
    as_on_a_plain_install()
    main(*sys.argv[1:])
