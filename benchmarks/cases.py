"""One large fit in a process of its own, so that its peak memory can be read.

python -m benchmarks.cases house
python -m benchmarks.cases 500        (the side of a lattice)
"""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import exactsar as es
from benchmarks.peers import large_set

LATTICE_LAM = 0.5
FORMULAS = {
    "elect80": "log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)",
    "house": "log(price) ~ age + log(lotsize) + rooms + log(TLA) + beds",
}


def case(name):
    """The formula, the frame and the binary links; None if the data are not to be had."""
    if name in FORMULAS:
        found = large_set(name)
        return found and (FORMULAS[name], *found)
    W, rng = es.families.lattice(int(name), int(name)), np.random.default_rng(1)
    X = np.column_stack([np.ones(W.n), rng.normal(size=(W.n, 2))])
    y = es.simulate(W, LATTICE_LAM, X=X, beta=[1, 1, -1], seed=2)
    return (
        "y ~ a + b",
        pd.DataFrame({"y": y, "a": X[:, 1], "b": X[:, 2]}),
        (W.to_sparse() > 0) * 1.0,
    )


def measure(name):
    """Seconds to the standard errors and on to the interval, the results, and peak megabytes."""
    command = [sys.executable, "-m", "benchmarks.cases", str(name)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _timed(formula, data, links):
    start = time.perf_counter()
    result = es.fit(formula, data, es.Weights(links).normalize("row"))
    _ = result.std_errors
    fitted = time.perf_counter()
    low, high = result.exact_interval()
    times = {"fit": fitted - start, "both": time.perf_counter() - start}
    return times | {"lam": result.lam, "lam_se": result.lam_se, "low": low, "high": high}


def peak_megabytes():
    # getrusage would report the parent's peak, which a forked process inherits.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def main(name):
    warnings.simplefilter("ignore", es.IslandWarning)
    _timed(*case("25"))
    arguments = case(name)
    runs = [_timed(*arguments) for _ in range(5 if len(arguments[1]) < 50_000 else 1)]
    middle = sorted(runs, key=lambda run: run["both"])[len(runs) // 2]
    print(json.dumps(middle | {"megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main(sys.argv[1])
