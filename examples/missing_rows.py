"""Coverage of the exact 95% interval when rows are missing at random, under both readings.

The interval holds λ just when the exact test accepts it, so the test at the true λ is counted.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _shared import arguments

import exactsar as es

LAM = 0.7
READINGS = ("unobserved", "absent")
# The name, the map, the model, and the number of periods.
DESIGNS = [
    ("Carolina's 100 counties", "carolina", "lag", 1),
    ("The same, error model", "carolina", "error", 1),
    ("Columbus × 3 years, unit effects", "columbus", "lag", 3),
]


def trials(map_name: str, model: str, periods: int, share: float, draws: int) -> np.ndarray:
    """For each sample and reading, λ̂ and whether λ is covered. NaN marks a fit that failed."""
    rng, W = np.random.default_rng(0), getattr(es.datasets, map_name)()[1]
    data = pd.DataFrame({"unit": list(W.ids) * periods, "year": np.repeat(range(periods), W.n)})
    data["x"] = rng.normal(size=len(data))
    levels = 1 + rng.normal(size=W.n) * (periods > 1)
    panel = {"time": "year", "absorb": "unit"} if periods > 1 else {}
    found = np.full((draws, len(READINGS), 2), np.nan)
    for row in found:
        parts = [
            es.simulate(W, LAM, X=np.column_stack([levels, x]), beta=[1, 1], model=model, seed=rng)
            for x in np.split(data["x"].to_numpy(), periods)
        ]
        data["y"] = np.concatenate(parts)
        data.loc[rng.permutation(len(data))[: round(share * len(data))], "y"] = np.nan
        for place, missing in enumerate(READINGS):
            try:
                fit = es.fit("y ~ x", data, W, id="unit", model=model, missing=missing, **panel)
                row[place] = fit.lam, fit.exact_test(LAM).pvalue > 0.05
            except (es.ConvergenceError, es.PrecisionError):
                continue
    return found


def main() -> None:
    draws = 3 if arguments(__doc__).quick else 1000
    warnings.simplefilter("ignore", es.ExactSarWarning)
    heads = [f"{what}, {reading}" for reading in READINGS for what in ("Median λ̂", "Covers")]
    print("| Design | Missing |", " | ".join(heads), "|")
    print("|---" * 6 + "|")
    for name, *design in DESIGNS:
        for share in (0.1, 0.3):
            found = trials(*design, share, draws)
            medians, covered = np.nanmedian(found[..., 0], 0), np.nanmean(found[..., 1], 0)
            cells = [f"{lam:.2f} | {rate:.1%}" for lam, rate in zip(medians, covered, strict=True)]
            print(f"| {name} | {share:.0%} |", " | ".join(cells), "|", flush=True)
            if (failed := np.isnan(found[..., 0]).sum(axis=0)).any():
                print(f"Fits that failed, by reading: {failed.tolist()}", file=sys.stderr)


if __name__ == "__main__":
    main()
