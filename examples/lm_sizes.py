"""How often the LM tests reject a true null at 5%, by the χ² law and by their exact p-values."""

from functools import partial

import numpy as np
import pandas as pd
from _shared import arguments, design_of, pool

import exactsar as es

SIZE = 0.05
# With this many draws of its own, the simulated test can have a size of exactly 5%.
INNER_DRAWS = 99


def rejections(design, seed):
    y = es.simulate(lam=0, seed=seed, **design)
    fit = es.fit_arrays(y, design["X"], design["weights"], model="ols")
    return fit.lm_tests(draws=INNER_DRAWS, seed=seed)[["pvalue", "exact_pvalue"]] <= SIZE


def main():
    args = arguments(__doc__)
    draws = 10 if args.quick else 5000
    designs = {
        "Eire": design_of("eire", "OWNCONS", "ROADACC", model="ols"),
        "Columbus": design_of("columbus", "CRIME", "INC", "HOVAL", model="ols"),
    }
    with pool(args.jobs) as executor:
        each = partial(executor.map, chunksize=100) if executor else map
        rates = {
            name: sum(each(partial(rejections, design), range(draws))) / draws
            for name, design in designs.items()
        }
    error = np.sqrt(SIZE * (1 - SIZE) / draws)
    print(f"Rejections in {draws:,} draws, each with a standard error near {error:.2%}")
    print(pd.concat(rates, axis=1).to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
