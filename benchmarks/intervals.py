"""All the calibrated intervals, beside the exact interval for λ. Each has a fresh fit to itself."""

import statistics
import time
import warnings

import numpy as np

import exactsar as es
from benchmarks.cases import case
from benchmarks.harness import Row, require

# INC's coefficient and its three impacts, from a separate dense implementation.
COLUMBUS = [(-1.713, -0.324), (-1.776, -0.363), (-1.875, -0.208), (-3.280, -0.709)]


def calibrated(result):
    return result.intervals(), result.impact_intervals()


def check_columbus(result):
    own, impacts = calibrated(result)
    ends = np.vstack([own.loc[["INC"]], impacts.loc["INC"]])[:, 1:3]
    require(np.abs(ends - COLUMBUS).max() < 2e-3, "the calibrated intervals on columbus")
    return "ends to 2e-3"


def check_large(result):
    """By the methods' own formulas, if the score is linear in λ and the impacts are too."""
    low, high = result.exact_interval()
    exact_se = (high - low) / (2 * 1.959964)
    k, covariance = len(result.params), result.covariance.to_numpy()
    slopes = covariance[:k, k] / covariance[k, k]
    variances = covariance.diagonal()[:k] + slopes**2 * (exact_se**2 - covariance[k, k])
    middles = result.params + slopes * ((low + high) / 2 - result.lam)
    own, impacts = calibrated(result)
    for side, end in ((-1, "low"), (1, "high")):
        scores = (own[end] - middles) / np.sqrt(variances)
        require(np.abs(scores - side * 1.959964).max() < 0.02, "the coefficients' intervals")
    wald = result.impact_intervals(method="wald")
    gaps = (impacts - wald)[["low", "high"]].abs().max(axis=1) / (wald["high"] - wald["low"])
    require(gaps.max() < 0.15, "the impacts' intervals")
    return "β to 0.02 s.e. of the linearised ends; impacts near Wald's"


def row(name, formula, data, links, rounds, check):
    def fit():
        return es.fit(formula, data, es.Weights(links).normalize("row"))

    def once(job):
        result = fit()
        start = time.perf_counter()
        job(result)
        return time.perf_counter() - start

    checked = check(fit())
    times = [(once(calibrated), once(es.FitResult.exact_interval)) for _ in range(rounds)]
    ours, exact = map(statistics.median, zip(*times, strict=True))
    target = ("", None) if name == "house" else ("≤ 2", ours <= 2 * exact)
    work = f"All calibrated intervals, `{name}`"
    return Row(work, ours, "our exact interval", exact, *target, checked)


def run():
    warnings.simplefilter("ignore", es.IslandWarning)
    data, W = es.datasets.columbus()
    yield row("columbus", "CRIME ~ INC + HOVAL", data, W.to_sparse(), 31, check_columbus)
    for name in ("elect80", "house"):
        if found := case(name):
            yield row(name, *found, 3, check_large)
