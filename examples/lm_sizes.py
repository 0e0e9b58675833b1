"""How often the LM tests reject a true null at 5%, by the χ² law and by their exact p-values."""

from functools import partial

import numpy as np
import pandas as pd
from _shared import arguments, design_of, pool
from scipy.stats import chi2

import exactsar as es

SIZE = 0.05
# With this many draws of its own, the simulated test can have a size of exactly 5%.
INNER_DRAWS = 99


def statistics(design, outcomes):
    """The five statistics by their published formulas, for all the rows of `outcomes` at once."""
    W, Q = design["weights"].to_dense(), np.linalg.qr(design["X"])[0]
    fitted = outcomes @ Q @ Q.T
    e, lag = outcomes - fitted, fitted @ W.T
    lag -= lag @ Q @ Q.T
    s2 = np.mean(e**2, axis=1)
    error, further, D = (
        np.sum(a * b, axis=1) / s2 for a, b in [(e, e @ W.T), (e, lag), (lag, lag)]
    )
    T, total = np.sum(W * (W + W.T)), error + further
    robust = (error - T / (T + D) * total) ** 2 / (T * D / (T + D)), further**2 / D
    return np.column_stack([error**2 / T, total**2 / (T + D), *robust, error**2 / T + robust[1]])


def tests(design, y, seed):
    fit = es.fit_arrays(y, design["X"], design["weights"], model="ols")
    return fit.lm_tests(draws=INNER_DRAWS, seed=seed)


def sizes(design, many, few, each):
    outcomes = es.simulate(lam=0, size=many, seed=1, **design)
    found = statistics(design, outcomes)
    tables = list(each(partial(tests, design), outcomes[:few], range(few)))
    np.testing.assert_allclose([table["statistic"] for table in tables], found[:few], atol=1e-8)
    usual = np.mean(chi2.sf(found, tables[0]["df"]) <= SIZE, axis=0)
    exact = sum(table["exact_pvalue"] <= SIZE for table in tables) / few
    return pd.DataFrame({"χ²": usual, "exact": exact})


def main():
    args = arguments(__doc__)
    many, few = (100, 5) if args.quick else (100_000, 1000)
    designs = {
        "Eire": design_of("eire", "OWNCONS", "ROADACC", model="ols"),
        "Columbus": design_of("columbus", "CRIME", "INC", "HOVAL", model="ols"),
    }
    with pool(args.jobs) as executor:
        each = partial(executor.map, chunksize=100) if executor else map
        rates = {name: sizes(design, many, few, each) for name, design in designs.items()}
    print(f"Rejections in {many:,} draws by χ², and in {few:,} by the exact p-values")
    print(pd.concat(rates, axis=1).to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
