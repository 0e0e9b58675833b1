"""Coverage of 95% intervals in dynamic panels, by confidence draws and by the plain estimator.

Every cell has λ = 0.3, η = −0.2, one regressor with β = 1, σ = 1, and unit and period effects. T
counts the periods after the first. The plain estimator takes the past as a fixed regressor, and has
Wald's intervals. The full table is in dynamic_panels.md.
"""

import itertools
import math
import sys
import warnings

import numpy as np
from _shared import arguments, pool

import exactsar as es

LAM, ETA, DRAWS, SAMPLES = 0.3, -0.2, 159, 120
MAPS, PERIODS, GAMMAS = ("eire", "columbus", "carolina"), (4, 5, 10, 30), (0.0, 0.5, 0.8)
TARGETS = ("λ", "γ", "η", "β", "Long-run total")


def plain_ends(y, x, W, units, times):
    """For λ, γ, η, β and the long-run total impact, the last by the delta method."""
    past = y[: -W.n].reshape(-1, W.n)
    X = np.column_stack([past.ravel(), W.lag(past.T).T.ravel(), x[W.n :]])
    cells = {"id": units[W.n :], "time": times[W.n :]}
    result = es.fit_arrays(y[W.n :], X, W, **cells, absorb=list(cells.values()))
    order = ["lam", "x0", "x1", "x2"]
    values = result.to_frame().loc[order, "estimate"].to_numpy()
    covariance, left = result.covariance.loc[order, order].to_numpy(), 1 - values[:3].sum()
    slopes = np.vstack([np.eye(4), np.r_[[values[3] / left**2] * 3, 1 / left]])
    reach = 1.959964 * np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
    return np.r_[values, values[3] / left] + np.outer([-1, 1], reach)


def trials(name, periods, gamma, chosen):
    """For each chosen sample: which intervals cover, by draws and plain, and if it has no root."""
    warnings.simplefilter("ignore", es.ExactSarWarning)
    W = getattr(es.datasets, name)()[1]
    rng = np.random.default_rng([MAPS.index(name), periods, round(10 * gamma)])
    units, times = np.tile(W.ids, periods + 1), np.repeat(np.arange(periods + 1), W.n)
    x, effects = rng.normal(size=len(units)), np.tile(rng.normal(size=W.n), periods + 1)
    effects += rng.normal(size=periods + 1)[times]
    process = {"periods": periods + 1, "lam_past": gamma, "lam_past_neighbours": ETA}
    outcomes = es.simulate(
        W, LAM, X=x, beta=[1], effects=effects, **process, size=SAMPLES, seed=rng
    )
    truth = np.array([LAM, gamma, ETA, 1, 1 / (1 - LAM - gamma - ETA)])
    for seed, y in zip(chosen, outcomes[chosen], strict=True):
        result = es.fit_arrays(y, x, W, id=units, time=times, absorb=[units, times], dynamic="both")
        options = {"draws": DRAWS, "seed": seed}
        tables = (
            result.lam_intervals(**options),
            result.intervals(**options),
            result.impact_intervals(horizon="long", **options)[-1:],
        )
        ends = np.vstack([table[["low", "high"]] for table in tables]).T
        both = ends, plain_ends(y, x, W, units, times)
        covered = [(low <= truth) & (truth <= high) for low, high in both]
        yield covered, any("has no root" in caution for caution in result.cautions)


def cell(case):
    *design, samples = case
    covered, rootless = zip(*trials(*design, list(range(samples))), strict=True)
    return 100 * np.mean(covered, axis=0), 100 * np.mean(rootless)


def main() -> None:
    args = arguments(__doc__)
    cases = [(*case, SAMPLES) for case in itertools.product(MAPS, PERIODS, GAMMAS)]
    cases = [("eire", 5, 0.5, 4)] if args.quick else cases
    print("| Map | T | γ | Samples | No root, % | " + " | ".join(TARGETS) + " |")
    print("|---" * (5 + len(TARGETS)) + "|")
    found = []
    with pool(args.jobs) as executor:
        results = executor.map(cell, cases) if executor else map(cell, cases)
        for (name, *rest), (rates, rootless) in zip(cases, results, strict=True):
            shares = (
                f"{ours:.1f}{'' if 93 <= ours <= 97 else '*'} ({plain:.1f})"
                for ours, plain in rates.T
            )
            row = name.capitalize(), *(f"{value:g}" for value in rest), f"{rootless:.1f}", *shares
            print(f"| {' | '.join(row)} |", flush=True)
            found.append(rates)
    means = (f"{ours:.1f} ({plain:.1f})" for ours, plain in np.mean(found, axis=0).T)
    print(f"| All | | | | | {' | '.join(means)} |")
    if np.min(found, axis=0)[0].min() < 95 - 500 * math.sqrt(0.05 * 0.95 / cases[0][-1]):
        sys.exit("An interval by draws misses its level by far more than simulation error.")


if __name__ == "__main__":
    main()
