"""A million people in groups of 2 to 40, from their labels to the exact interval.

python -m benchmarks.million 1000000      (one size, in a process of its own)
"""

import json
import subprocess
import sys

import numpy as np

import exactsar as es
from benchmarks.cases import peak_megabytes
from benchmarks.harness import Row, require, seconds

LAM, BETA = 0.3, [1, 1, -1, 0.5, 0.2]


def data(people):
    """Labels in no order, five regressors and the outcome."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 41, people // 10)
    sizes = sizes[: np.searchsorted(np.cumsum(sizes), people) + 1]
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = np.column_stack([np.ones(len(labels)), rng.normal(size=(len(labels), 4))])
    W = es.families.groups_from_labels(labels)
    return labels, X, es.simulate(W, LAM, X=X, beta=BETA, seed=1)


def measure(people):
    labels, X, y = data(people)

    def ours():
        result = es.fit_arrays(y, X, es.families.groups_from_labels(labels))
        return result, result.exact_interval()

    result, (low, high) = ours()
    # At this size the exact interval must nearly coincide with Wald's.
    wald = result.wald_interval()
    gap = max(abs(low - wald.low), abs(high - wald.high)) / result.lam_se
    require(gap < 0.05 and abs(result.lam - LAM) < 4 * result.lam_se, "the interval for groups")
    mine, theirs = seconds(ours, lambda: np.linalg.lstsq(X, y))
    return mine, theirs, peak_megabytes()


def run():
    def apart(people):
        command = [sys.executable, "-m", "benchmarks.million", str(people)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    (ours, theirs, memory), (tenfold, _, more) = apart(10**6), apart(10**7)
    work, met = "Fit and exact interval, a million in groups", ours < 20 * theirs and memory < 1024
    check = f"ends within 0.05 s.e. of Wald's; {memory:.0f} MB"
    yield Row(work, ours, "`numpy.linalg.lstsq`", theirs, "< 20, under 1 GB", met, check)
    check = f"{memory:.0f} MB to {more:.0f} MB"
    yield Row("The same for ten million", tenfold, "a million", ours, "about 10", None, check)


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]))))
