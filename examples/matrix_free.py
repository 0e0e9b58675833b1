"""The matrix-free route against dense algebra, on networks that are small enough for both.

Each trial draws a new network and new data. The errors are in standard errors of the estimate.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
import scipy.sparse as sp

import exactsar as es

LAMS = (-0.5, 0.4, 0.9)


def links(sources, targets, n, mutual=True):
    kept = sources != targets
    A = sp.csr_array((np.ones(kept.sum()), (sources[kept], targets[kept])), (n, n))
    return ((A + A.T if mutual else A) > 0) * 1.0


def hubs(n, rng, each=5, mutual=True):
    """Each unit names a few others, the i-th with a chance that falls as 1/√i."""
    targets = (n * rng.random(each * n) ** 2).astype(int)
    return links(np.repeat(np.arange(n), each), targets, n, mutual)


def components(n, rng):
    sources = np.repeat(np.arange(n), 2)
    return links(sources, np.minimum(sources // 20 * 20 + rng.integers(20, size=2 * n), n - 1), n)


def islands(n, rng):
    return links(*rng.integers(n, size=(2, n)), n)


DESIGNS = {
    "hubs": hubs,
    "directed": lambda n, rng: hubs(n, rng, mutual=False),
    "components": components,
    "islands": islands,
    "nearest": lambda n, rng: es.coordinates.nearest_neighbours(rng.random((n, 2)), 5).to_sparse(),
    "distances": lambda n, rng: es.coordinates.inverse_distance(
        rng.random((n, 2)), normalize=None
    ).to_sparse(),
}


def trial(design, n, lam, seed, model="lag"):
    """The true errors and the reported bounds: of λ̂, of the ends, and of the standard error."""
    rng = np.random.default_rng([seed, list(DESIGNS).index(design), LAMS.index(lam)])
    W = es.Weights(DESIGNS[design](n, rng)).normalize("row")
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    y = es.simulate(W, lam, X=X, beta=[1, 0.5, -0.5], model=model, seed=rng)
    exact = es.fit_arrays(y, X, W, model=model, route="factorised")
    ends, se = np.array(list(exact.exact_interval())), exact.lam_se
    row = {"design": design, "lam": lam}
    try:
        free = es.fit_arrays(y, X, W, model=model, route="matrix-free")
        stated = free.numerical_error
        row |= {"estimate": abs(free.lam - exact.lam) / se, "estimate bound": stated["estimates"]}
        row |= {"s.e.": abs(free.lam_se / se - 1), "s.e. bound": stated["std_errors"]}
        interval = free.exact_interval()
    except es.PrecisionError:
        return row
    gap = np.abs(list(interval) - ends).max()
    return row | {"ends": gap / se, "ends bound": interval.standard_error / se}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=2, help="for each design and λ")
    parser.add_argument("--model", default="lag")
    parser.add_argument("--quick", action="store_true", help="one small trial")
    args = parser.parse_args()
    warnings.simplefilter("ignore", es.ExactSarWarning)
    cases = itertools.product(DESIGNS, [args.units], LAMS, range(args.trials), [args.model])
    rows = pd.DataFrame(
        [trial(*case) for case in ([("hubs", 200, 0.4, 0)] if args.quick else cases)]
    )
    print("The largest errors and bounds:")
    print(rows.groupby(["design", "lam"], sort=False).max().round(4).to_string())
    for name in ("estimate", "ends", "s.e."):
        held = np.sum(rows[name] <= rows[f"{name} bound"] + 1e-9)
        given = rows[name].count()
        print(f"{name}: given in {given} of {len(rows)} trials, within its bound in {held}")


if __name__ == "__main__":
    main()
