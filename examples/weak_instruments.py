"""Coverage of the exact region, its shadows and Wald's intervals, as an instrument weakens."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _shared import arguments, pool

import exactsar as es

DATA, W = es.datasets.columbus()
TRUTH = pd.Series({"Intercept": 1.0, "x": 1.0, "price": -1.0, "lam": 0.4})
STRENGTHS = {"strong": 1.5, "weak": 0.15, "useless": 0.0}
# The correlation of the price's own noise with the errors.
CORRELATION = 0.8


def covers(strength, seed):
    (x, z), rng = np.random.default_rng(0).normal(size=(2, W.n)), np.random.default_rng([1, seed])
    e, other = rng.normal(size=(2, W.n))
    price = strength * z + CORRELATION * e + np.sqrt(1 - CORRELATION**2) * other
    mean = np.column_stack([np.ones(W.n), x, price]) @ TRUTH.iloc[:3]
    y = np.linalg.solve(np.eye(W.n) - TRUTH["lam"] * W.to_dense(), mean + e)
    data, named = (
        DATA.assign(y=y, x=x, z=z, price=price),
        {"endogenous": "price", "instruments": "z"},
    )
    with warnings.catch_warnings(action="ignore", category=es.ExactSarWarning):
        fit = es.fit("y ~ x + price", data, W, estimator="moments", **named)
    found = {"region": fit.exact_test(TRUTH[["lam", "price"]]).pvalue > 0.05}
    for method in ("guaranteed", "wald"):
        for table in (fit.intervals(method=method), fit.lam_intervals(method=method)):
            for name, row in table.iterrows():
                low, high = table.attrs.get("gaps", {}).get(name, (0, 0))
                is_held = row["low"] <= TRUTH[name] <= row["high"] and not low < TRUTH[name] < high
                found[f"{method}, {name}"] = is_held
    return found | {"warned": any("are weak" in caution for caution in fit.cautions)}


if __name__ == "__main__":
    args = arguments(__doc__)
    seeds = range(5 if args.quick else 2000)
    with pool(args.jobs) as executor:
        each = executor.map if executor else map
        shares = {
            name: pd.DataFrame(each(partial(covers, strength), seeds)).mean()
            for name, strength in STRENGTHS.items()
        }
    print(f"Percent of {len(seeds):,} samples\n{(100 * pd.DataFrame(shares)).round(1)}")
