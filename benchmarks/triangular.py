"""The exact interval where each unit follows only earlier ones, beside an ordinary map's."""

import warnings

import numpy as np
from scipy.spatial import distance

import exactsar as es
from benchmarks.harness import Row, require, seconds
from benchmarks.large import DRAWS, simulated_tail

N, NEIGHBOURS, DESIGNS = 80, 4, 5


def design(seed, *, earlier_only):
    """The nearest neighbours of random points, among all or among those before."""
    rng = np.random.default_rng(seed)
    gaps = distance.squareform(distance.pdist(rng.random((N, 2))))
    gaps[np.tri(N, dtype=bool).T if earlier_only else np.eye(N, dtype=bool)] = np.inf
    links = np.isfinite(gaps) & (gaps <= np.sort(gaps)[:, [NEIGHBOURS - 1]])
    X = np.column_stack([np.ones(N), rng.normal(size=N)])
    return es.simulate(es.Weights(links).normalize(), 0.4, X=X, beta=[1, 1], seed=rng), X, links


def interval(y, X, links):
    result = es.fit_arrays(y, X, es.Weights(links).normalize())
    return result, result.exact_interval()


def run():
    warnings.simplefilter("ignore", es.IslandWarning)
    ours, others = (
        [design(seed, earlier_only=kind) for seed in range(DESIGNS)] for kind in (True, False)
    )
    result, ends = interval(*ours[0])
    for end, tail in zip(ends, (0.025, 0.975), strict=True):
        found = simulated_tail(*ours[0][:2], result.weights.to_dense(), result.lam, end)
        require(abs(found - tail) < 4 * (0.025 * 0.975 / DRAWS) ** 0.5, "the triangular interval")
    mine, theirs = np.divide(
        seconds(lambda: [interval(*d) for d in ours], lambda: [interval(*d) for d in others]),
        DESIGNS,
    )
    work, check = f"Fit and exact interval, triangular W of {N}", f"ends against {DRAWS:,} draws"
    return [Row(work, mine, "ours, nearest neighbours", theirs, "≤ 1", mine <= theirs, check)]
