"""Coverage of the exact and Wald 95% intervals in unequal groups, with general regressors.

With the group effects absorbed, the data hold an effect for each group that no regressor explains.
"""

import math
import sys

import numpy as np
from _shared import arguments, pool

import exactsar as es

LAM, SIZES = 0.4, (2, 3, 5, 8, 14) * 4


def main() -> None:
    args = arguments(__doc__)
    draws, rng = 100 if args.quick else 10_000, np.random.default_rng(0)
    labels = np.repeat(np.arange(len(SIZES)), SIZES)
    W, effects = es.families.groups_from_labels(labels), rng.normal(size=len(SIZES))[labels]
    slopes = np.column_stack([rng.normal(size=W.n) + effects, rng.random(W.n) < 0.5])
    designs = {
        "An intercept and two regressors": {
            "X": np.column_stack([slopes, np.ones(W.n)]),
            "beta": [1, -1, 1],
        },
        "Two regressors, with group effects absorbed": {
            "X": slopes,
            "beta": [1, -1],
            "absorb": labels,
            "errors": lambda rng, shape: effects + rng.standard_normal(shape),
        },
    }
    with pool(args.jobs) as executor:
        for title, design in designs.items():
            study = es.coverage_study(W, LAM, **design, draws=draws, executor=executor)
            print(title, study, sep="\n", end="\n\n")
            if abs(study.exact.rate - 0.95) > 3.5 * math.sqrt(0.95 * 0.05 / draws):
                sys.exit("The exact interval misses its level by more than simulation error.")


if __name__ == "__main__":
    main()
