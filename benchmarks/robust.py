"""The robust fit and its sign-flip interval against the plain fit, on weights built anew each time.

python -m benchmarks.robust      (elect80 alone, in this process)
"""

import json
import subprocess
import sys
import time
import warnings

import numpy as np

import exactsar as es
from benchmarks import as_on_a_plain_install
from benchmarks.cases import case, peak_megabytes
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import large_set

WORK, PLAIN = "Robust fit and sign-flip interval, `{}`", "our plain fit"


def plain_score(result, X, y, lam):
    """The lag model's robust score, from its definition."""
    W = result.weights.to_dense()
    S, M = np.eye(len(W)) - lam * W, np.eye(len(W)) - X @ np.linalg.pinv(X)
    MG, t = M @ np.linalg.solve(S, W), S @ y
    return t @ (MG - M * (MG.diagonal() / M.diagonal())) @ t


def elect80():
    formula, data, links = case("elect80")

    def fit(**options):
        return es.fit(formula, data, es.Weights(links).normalize("row"), **options)

    (plain,) = seconds(fit)
    start = time.perf_counter()
    result = fit(estimator="robust")
    interval = result.robust_interval()
    found = {"plain": plain, "both": time.perf_counter() - start, "megabytes": peak_megabytes()}
    y, *X = np.log(data[["pc_turnout", "pc_college", "pc_homeownership", "pc_income"]]).values.T
    X = np.column_stack([np.ones(len(y)), *X])
    before, after = (plain_score(result, X, y, result.lam + step) for step in (-1e-7, 1e-7))
    require(before > 0 > after, "the robust score does not fall through zero at the estimate")
    for end, outward in zip(interval, (-1e-4, 1e-4), strict=True):
        inner, outer = (result.robust_test(end + side * outward).pvalue for side in (-1, 1))
        require(inner > 0.05 >= outer, "the test does not change at an end of the interval")
    return found


def run():
    data, W = es.datasets.columbus()
    links = W.to_sparse()

    def fit(**options):
        return es.fit("CRIME ~ INC + HOVAL", data, es.Weights(links), **options)

    def interval():
        return fit(estimator="robust").robust_interval()

    require(abs(fit(estimator="robust").lam - 0.4789528005) < 1e-9, "the robust estimate")
    found = interval()
    gap = max(abs(found.low - 0.248), abs(found.high - 0.733))
    require(gap < 3 * found.standard_error, "the sign-flip interval")
    plain, both = seconds(fit, interval)
    check = "λ to 1e-9, ends within simulation error"
    rows = [Row(WORK.format("columbus"), both, PLAIN, plain, "≤ 50", both <= 50 * plain, check)]
    if large_set("elect80"):
        command = [sys.executable, "-m", "benchmarks.robust"]
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        times, peak = (found["both"], PLAIN, found["plain"]), found["megabytes"]
        check = f"λ to 1e-7, ends to 1e-4; {peak:.0f} MB"
        rows.append(Row(WORK.format("elect80"), *times, "< 2 GB", peak < 2000, check))
    return rows


if __name__ == "__main__":
    as_on_a_plain_install()
    warnings.simplefilter("ignore", es.IslandWarning)
    print(json.dumps(elect80()))
