"""The cdf of the estimator on a grid, against Davies' method in C."""

from fractions import Fraction

import numpy as np

import exactsar as es
from benchmarks.harness import Row, require, seconds, vector_instructions
from exactsar.linalg import coefficients
from exactsar.weights.value import links_of

SIZES, COUNT, LAM = [5, 10, 15, 20], 2, 0.3


def checked_error(z, values):
    """The largest relative error of the cdf at fifty of the points, against 20 digits."""
    step = len(z) // 50
    # The floats' own values. With digits, a float would stand for the decimal that it prints as.
    sample = [Fraction(point) for point in z[::step]]
    law = es.mle_distribution(es.families.groups(SIZES, COUNT), Fraction(LAM), digits=20)
    error = np.abs(values[::step] / law.cdf(sample).astype(float) - 1).max()
    require(error < 1e-12, f"the cdf has a relative error of {error:.1e}")
    return error


def run():
    from fastlmmclib.quadform import qf

    W, z = es.families.groups(SIZES, COUNT), np.linspace(-3.99, 0.99, 2000)
    spectrum = links_of(W).operator.spectrum
    counts, zeros = spectrum.counts.astype("int32"), np.zeros(len(spectrum.counts))

    def ours():
        return es.mle_distribution(es.families.groups(SIZES, COUNT), LAM).cdf(z)

    def davies():
        d = coefficients.d(spectrum.values, counts, spectrum.factors(z), spectrum.factors(LAM))
        return 1 - np.array([qf(0.0, row, counts, zeros, acc=1e-9)[0] for row in d])

    error = checked_error(z, ours())
    require(np.abs(ours() - davies()).max() < 1e-8, "the cdf differs from Davies'")
    mine, theirs = seconds(ours, davies)
    check = f"relative error {error:.0e} against 20 digits"
    work = f"cdf at 2,000 points, two groups each of 5, 10, 15, 20; {vector_instructions()}"
    return [
        Row(work, mine, "Davies (fastlmmclib), 1e-9", theirs, "≤ 0.2", mine <= theirs / 5, check)
    ]
