"""The corrected check values for both papers of Hillier and Martellosio, to their ten decimals."""

import math

import numpy as np
import pytest
from designs import band, dummies
from scipy import stats
from scipy.optimize import brentq

import exactsar as es
from exactsar import families
from exactsar.groups import Balanced, approximate, bipartite_limit
from exactsar.linalg import coefficients
from exactsar.weights.value import links_of

A, B = families.groups([6], 5), families.groups([3, 6], [2, 1])
FOURS, SMALL = families.groups([4], 3), families.groups([2, 3, 4])
TABLE = {
    (5, 10, 15, 20): [0.5612019255, 0.5785301486, 0.5826790425],
    (10, 20, 30, 40): [0.5807346499, 0.5866272083, 0.5884536114],
    (5, 50, 100, 150): [0.5526830559, 0.5846799468, 0.5921544481],
}


def agrees(found, expected):
    return np.abs(np.array(found, dtype=float) - expected).max() <= 0.501e-10


def bipartite(p, q, scaling="spectral"):
    return families.complete_bipartite(p, q, scaling)


def with_members(*units):
    return np.column_stack([dummies([2, 3, 4]), np.eye(9)[:, units]])


@pytest.mark.parametrize("digits", [None, 15])
@pytest.mark.parametrize(
    ("weights", "model", "method", "z", "expected"),
    [
        (FOURS, {}, "cdf", 0.5, 0.8429214688),
        (FOURS, {}, "pdf", 0.5, 1.2294879784),
        (FOURS, {"X": np.tile(np.eye(4), (3, 1))}, "cdf", 0.5, 0.8085048061),
        (SMALL, {}, "cdf", 0.5, 0.8231640683),
        (SMALL, {"X": with_members(0)}, "cdf", -0.75, 0.3620614195),
        (SMALL, {"X": with_members(5, 6, 7)}, "cdf", -0.9, 0.2047690314),
        (bipartite(2, 5), {}, "cdf", 0.4, 0.6970602953),
        (bipartite(1, 6), {}, "pdf", 0.4, 0.9178770120),
        (bipartite(2, 5), {}, "cdf", 0, 0.3144528418),
        (families.star(1000, "spectral"), {}, "cdf", 0, 0.3144528418),
        (bipartite(2, 5, "row"), {"X": [1] * 7}, "pdf", -0.4, 1.0165182799),
        # The next digits are 496, so this rounds down. See the test of the F law below.
        (bipartite(2, 5, "row"), {"X": [1] * 7, "beta": [9]}, "cdf", -0.4, 0.2082247617),
        (bipartite(10, 10), {"X": [1] * 20, "beta": [5]}, "cdf", -0.4, 0.1323271362),
        (bipartite(5, 15), {"X": [1] * 20, "beta": [0]}, "cdf", 0, 0.7060460786),
        (bipartite(100, 300), {"X": [1] * 400, "beta": [0]}, "cdf", 0, 0.7060460786),
        (A, {}, "cdf", 0.1, 0.2705985325),
        (A, {}, "pdf", 0.1, 1.0702879531),
        (B, {}, "cdf", 0.1, 0.3224419814),
        (B, {}, "cdf", -0.8, 0.0127257575),
        (B, {}, "pdf", -0.7, 0.0854495009),
        (B, {}, "pdf", -1, 0.0263073956),
        (B, {}, "pdf", 0.1, 0.9593593495),
    ],
)
def test_the_general_law(weights, model, method, z, expected, digits):
    law = es.mle_distribution(weights, 0.3, digits=digits, **model)
    assert agrees(getattr(law, method)(z), expected)


@pytest.mark.parametrize("digits", [None, 15])
def test_five_groups_of_six(digits):
    design = Balanced(6, 5, digits=digits)
    law = design.law(0.3)
    assert agrees([law.cdf(0.1), law.pdf(0.1)], [0.2705985325, 1.0702879531])
    assert agrees([law.median(), design.corrected(0.3)], [0.2646962486, 0.3338232131])
    assert agrees([*design.interval(0.3)], [-0.1362508529, 0.6993324832])
    assert agrees([law.mean(), law.var()], [0.2091385376, 0.0782480855])
    assert agrees(design.approximate_mean(0.3), 0.2316268706)
    assert agrees(design.approximate_var(0.3), 0.0814973084)
    assert agrees([design.critical_values()[1], design.power(0.3)], [2.6029874028, 0.3679316193])
    assert agrees(design.corrected(0.3, "bias-corrected"), 0.3829196626)


def test_the_coefficients_of_five_groups_of_six():
    omegas, counts = np.array([-1 / 5, 1]), np.array([25, 5])
    d = coefficients.d(omegas, counts, 1 - 0.1 * omegas, 1 - 0.3 * omegas)
    assert agrees(d, [-0.4034650528, 3.6014405762])


@pytest.mark.parametrize(
    ("m", "r", "ratio"), [(4, 5, 1.0026609638), (5, 5, 0.9891764323), (5, 1, 1)]
)
def test_theta_is_underestimated_on_average_only_from_groups_of_five(m, r, ratio):
    design = Balanced(m, r)
    assert agrees(design.theta_law(0.3).mean() / design.theta(0.3), ratio)


@pytest.mark.parametrize("digits", [None, 15])
def test_the_bipartite_limits(digits):
    assert agrees(bipartite_limit(0.3, digits=digits).cdf(0), 0.3144528418)
    assert agrees(bipartite_limit(0.3, intercept=True, digits=digits).cdf(-0.4), 0.1014538126)


def test_the_restricted_supports_and_the_breakpoints():
    pair, large = (es.mle_distribution(SMALL, 0.3, X=with_members(*u)) for u in ([0], [5, 6, 7]))
    assert agrees(pair.support(), [-0.8407318502, -0.6534997659])
    assert agrees(large.support(), [-1, -0.8407318502])
    assert es.mle_distribution(bipartite(10, 10), 0.9, X=[1] * 20).support() == (-1, 0)
    for W, z2 in (
        (B, -0.8),
        (families.groups([2, 10]), -3 / 7),
        (families.groups([10, 20]), -27 / 13),
    ):
        assert agrees(es.mle_distribution(W, 0).breakpoints(), z2)
    law = es.mle_distribution(SMALL, 0.3)
    assert round(law.cdf(law.breakpoints()[1] + 0.001), 4) == 0.0057


@pytest.mark.parametrize("digits", [None, 15])
@pytest.mark.parametrize(
    ("weights", "lam", "expected"),
    [
        (B, 0.3, 0.5608186726),
        (B, -1, 0.5044652553),
        (families.groups([5, 10, 15, 20]), -3, 0.4366270959),
        (families.groups([2, 10]), -0.4, 0.4414669357),
        (families.groups([10, 20]), -2.5, 0.5839308094),
        *[
            (families.groups(sizes), lam, value)
            for sizes, row in TABLE.items()
            for lam, value in zip((-0.9, 0, 0.9), row, strict=True)
        ],
    ],
)
def test_the_probability_of_underestimation(weights, lam, expected, digits):
    assert agrees(es.mle_distribution(weights, lam, digits=digits).underestimation(), expected)


def test_fishers_approximations():
    four = es.mle_distribution(families.groups([5, 10, 15, 20]), -3)
    assert agrees(approximate(four).underestimation(), 0.4407266509)
    assert agrees(approximate(es.mle_distribution(B, 0.3)).cdf(0.1), 0.3225779901)
    # Below z_2, the positive side has n_1²/π̃_2 degrees of freedom.
    lowest = approximate(es.mle_distribution(B, -1)).underestimation()
    assert agrees(lowest, stats.f.sf(1, 4, 4**2 / 4.2314049587))


def test_the_density_of_a_positive_sum():
    assert agrees(es.ChiSquareSum([1, 2, 4], [2, 3, 1]).pdf(5), 0.0614013799)


def test_the_band_matrix_is_single_peaked_from_its_threshold():
    def lower_end(far):
        return band(20, far).parameter_space[0]

    threshold = brentq(lambda far: math.copysign(1, lower_end(far) + 3), 0.54, 0.55, xtol=1e-12)
    assert agrees(threshold, 0.5451666738)
    assert [round(lower_end(threshold + step), 3) for step in (-1e-9, 1e-9)] == [-5.321, -1.964]
    assert not links_of(band(20, threshold - 1e-6)).operator.spectrum.is_single_peaked
    assert all(
        links_of(band(20, far)).operator.spectrum.is_single_peaked
        for far in (threshold + 1e-6, 0.7, 1)
    )


def test_the_bipartite_check_value_by_the_f_law():
    n, lam, z = 7, 0.3, -0.4
    g = 2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
    assert 0.20822476174 < stats.f.sf(-(n - 2) * g, 1, n - 2) < 0.20822476175
