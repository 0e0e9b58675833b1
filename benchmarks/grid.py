"""The cdf of the estimator at many points, against the same at a few."""

import numpy as np

import exactsar as es
from benchmarks.harness import Row, require, seconds

N, LAM, BETA = 300, 0.4, (1, 1, -1)
MANY, FEW, TARGET = 500, 25, 3


def run():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(N), rng.standard_normal((N, 2))])
    W = es.coordinates.nearest_neighbours(rng.random((N, 2)), 5)
    z = np.linspace(-0.5, 0.9, MANY)

    def law():
        return es.mle_distribution(W, LAM, X=X, beta=BETA)

    # One point alone is never interpolated.
    exact, logs = law(), np.minimum(law().logcdf(z), law().logsf(z))
    alone = [min(exact.logcdf(point), exact.logsf(point)) for point in z[3::10]]
    error = np.abs(logs[3::10] - alone).max()
    require(error < 1e-10, f"the smaller tail has a relative error of {error:.1e}")
    many, few = seconds(lambda: law().cdf(z), lambda: law().cdf(np.linspace(z[0], z[-1], FEW)))
    work = f"cdf at {MANY} points from −0.5 to 0.9; {N} units, nearest neighbours, three regressors"
    check = f"both tails within {error:.0e}, relatively, of 50 points taken alone"
    peer = f"Ours at {FEW} points"
    return [Row(work, many, peer, few, f"≤ {TARGET}", many <= TARGET * few, check)]
