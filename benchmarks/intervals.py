"""All the calibrated intervals, beside the exact interval for λ. Each has a fresh fit to itself."""

import statistics
import time
import warnings

import numpy as np
from formulaic import model_matrix

import exactsar as es
from benchmarks.cases import case
from benchmarks.harness import Row, require

# INC's coefficient and its three impacts, from a separate dense implementation.
COLUMBUS = [(-1.713, -0.324), (-1.776, -0.363), (-1.875, -0.208), (-3.280, -0.709)]


def calibrated(result):
    return result.intervals(), result.impact_intervals()


def check_columbus(result, *_):
    own, impacts = calibrated(result)
    ends = np.vstack([own.loc[["INC"]], impacts.loc["INC"]])[:, 1:3]
    require(np.abs(ends - COLUMBUS).max() < 2e-3, "the calibrated intervals on columbus")
    return "ends to 2e-3"


def check_large(result, formula, data):
    """At this size the score is nearly linear in λ, so draws of λ and then of β give the ends."""
    y, X = (part.to_numpy() for part in model_matrix(formula, data))
    y, (low, high), rng = y[:, 0], result.exact_interval(), np.random.default_rng(0)
    lam = rng.normal((low + high) / 2, (high - low) / (2 * 1.959964), (400_000, 1))
    lagged, solver = result.weights.lag(y), np.linalg.pinv(X)
    filtered = y - lam.mean() * lagged
    sigma2 = np.sum((filtered - X @ (solver @ filtered)) ** 2) / (len(X) - X.shape[1])
    noise = rng.normal(size=(len(lam), X.shape[1])) * np.sqrt(sigma2 * np.sum(solver**2, axis=1))
    beta = solver @ y - lam * (solver @ lagged) + noise
    linked = 1 - len(result.weights.islands) / len(y)
    totals = beta[:, 1:] * (1 + linked * lam / (1 - lam))
    own, impacts = calibrated(result)
    for found, draws in ((own, beta), (impacts.xs("total", level=1), totals)):
        gaps = found[["low", "high"]].to_numpy().T - np.quantile(draws, [0.025, 0.975], axis=0)
        require(np.abs(gaps / draws.std(axis=0)).max() < 0.03, "β and the total impacts")
    return "β and total impacts to 0.03 s.e."


def row(name, formula, data, links, rounds, check):
    def fit():
        return es.fit(formula, data, es.Weights(links).normalize("row"))

    def once(job):
        result = fit()
        start = time.perf_counter()
        job(result)
        return time.perf_counter() - start

    checked = check(fit(), formula, data)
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
