"""The cdf of the estimator on a grid, against Davies' method in C."""

from fractions import Fraction

import numpy as np
from fastlmmclib.quadform import qf

import exactsar as es
from benchmarks.harness import Row, require, seconds
from exactsar.weights import coefficients

SIZES, COUNT, LAM = [5, 10, 15, 20], 2, 0.3


def run():
    W, z = es.families.groups(SIZES, COUNT), np.linspace(-3.99, 0.99, 2000)
    spectrum = W._spectrum
    counts, zeros = spectrum.counts.astype("int32"), np.zeros(len(spectrum.counts))

    def ours():
        return es.mle_distribution(es.families.groups(SIZES, COUNT), LAM).cdf(z)

    def davies():
        d = coefficients.d(spectrum.values, counts, spectrum.factors(z), spectrum.factors(LAM))
        return 1 - np.array([qf(0.0, row, counts, zeros, acc=1e-9)[0] for row in d])

    # The floats' own values. With digits, a float would stand for the decimal that it prints as.
    sample = [Fraction(point) for point in z[::40]]
    reference = es.mle_distribution(W, Fraction(LAM), digits=20).cdf(sample).astype(float)
    error = np.abs(ours()[::40] / reference - 1).max()
    require(error < 1e-12, f"the cdf has a relative error of {error:.1e}")
    require(np.abs(ours() - davies()).max() < 1e-8, "the cdf differs from Davies'")
    mine, theirs = seconds(ours, davies)
    check = f"relative error {error:.0e} against 20 digits"
    work = "cdf at 2,000 points, two groups each of 5, 10, 15, 20"
    return [
        Row(work, mine, "Davies (fastlmmclib), 1e-9", theirs, "≤ 0.25", mine <= theirs / 4, check)
    ]
