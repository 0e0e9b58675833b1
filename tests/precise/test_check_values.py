"""Published and independently computed values, for each method that applies."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, fmpq

import exactsar as es
from exactsar.families import complete_bipartite, groups
from exactsar.quadform.precise import balls, methods
from exactsar.quadform.precise.form import Form, Term, Weight

FIRST = "0.8231640683025517677159245480669966059969247383450307888"
ALL = ("auto", "contour", "zonal", "closed-form")
SERIES = ALL[:3]
A, B, SMALL = groups([6], 5), groups([3, 6], [2, 1]), groups([2, 3, 4])
SYMMETRIC, ROWS = complete_bipartite(2, 5, "spectral"), complete_bipartite(2, 5)
DUMMIES = np.repeat(np.eye(3, dtype=int), [2, 3, 4], axis=0)
MEMBER = np.eye(9, dtype=int)


def mp(value):
    return mpmath.mpf(value.numerator) / value.denominator


@pytest.mark.parametrize("method", SERIES)
def test_the_first_case_to_55_digits(method):
    law = es.mle_distribution(SMALL, 0.3, digits=55, method=method)
    assert mpmath.nstr(law.cdf(0.5), 55) == FIRST
    assert law.enclosure("cdf", 0.5).method == method.replace("auto", "zonal")


@pytest.mark.slow
def test_the_first_case_to_1000_digits():
    laws = [es.mle_distribution(SMALL, 0.3, digits=1000, method=m) for m in ("auto", "contour")]
    series, contour = (mpmath.nstr(law.cdf(0.5), 1000, strip_zeros=False) for law in laws)
    assert series == contour
    assert len(series) == 1002
    assert series.startswith(FIRST[:-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "lam", "X", "quantity", "z", "expected", "methods"),
    [
        (groups([4], 3), 0.3, None, "cdf", 0.5, 0.8429214688, ALL),
        (groups([4], 3), 0.3, None, "pdf", 0.5, 1.2294879784, ALL),
        (groups([4], 3), 0.3, np.tile(np.eye(4), (3, 1)), "cdf", 0.5, 0.8085048061, ALL),
        (A, 0.3, None, "cdf", 0.1, 0.2705985325, ALL),
        (A, 0.3, None, "pdf", 0.1, 1.0702879531, ALL),
        (A, 0.3, None, "ppf", 0.5, 0.2646962486, ALL),
        (SYMMETRIC, 0.3, None, "pdf", 0.4, 0.9178770120, ALL),
        (SYMMETRIC, -0.3, None, "pdf", -0.4, 0.9178770120, ALL),
        (SYMMETRIC, 0.3, None, "cdf", 0.4, 0.6970602953, SERIES),
        (SYMMETRIC, 0.3, None, "cdf", 0, 0.3144528418, ALL),
        (ROWS, 0.3, [1] * 7, "pdf", -0.4, 1.0165182799, ALL),
        (ROWS, 0.3, [1] * 7, "cdf", -0.4, 0.2082247618, ALL),
        (complete_bipartite(10, 10, "spectral"), 0.3, [1] * 20, "cdf", -0.4, 0.1323271362, ALL),
        (B, 0.3, None, "cdf", 0.1, 0.3224419814, SERIES),
        (B, 0.3, None, "cdf", -0.8, 0.0127257575, ALL),
        (B, 0.3, None, "pdf", -0.7, 0.0854495009, ALL),
        (B, 0.3, None, "pdf", -1, 0.0263073956, ALL),
        (B, 0.3, None, "pdf", 0.1, 0.9593593495, ALL),
        (B, 0.3, None, "cdf", 0.3, 0.5608186726, SERIES),
        (B, -1, None, "cdf", -1, 0.5044652553, ALL),
        (groups([5, 10, 15, 20]), 0, None, "cdf", 0, 0.5785301486, ALL),
        (groups([5, 10, 15, 20]), -0.9, None, "cdf", -0.9, 0.5612019255, ALL),
        (groups([5, 10, 15, 20]), -3, None, "cdf", -3, 0.4366270959, SERIES),
        (groups([10, 20, 30, 40]), 0.9, None, "cdf", 0.9, 0.5884536114, ALL),
        (groups([5, 50, 100, 150]), 0, None, "cdf", 0, 0.5846799468, ALL),
        (groups([2, 10]), -0.4, None, "cdf", -0.4, 0.4414669357, ALL),
        (groups([10, 20]), -2.5, None, "cdf", -2.5, 0.5839308094, SERIES),
        (SMALL, 0.3, np.c_[DUMMIES, MEMBER[0]], "cdf", -0.75, 0.3620614195, ALL),
        (SMALL, 0.3, np.c_[DUMMIES, MEMBER[:, 5:8]], "cdf", -0.9, 0.2047690314, ALL),
    ],
)
def test_check_values_of_the_law(weights, lam, X, quantity, z, expected, methods):
    laws = [es.mle_distribution(weights, lam, X=X, digits=30, method=m) for m in methods]
    values = [getattr(law, quantity)(z) for law in laws]
    assert float(values[0]) == pytest.approx(expected, abs=5.1e-11)
    assert len({mpmath.nstr(value, 30) for value in values}) == 1


@pytest.mark.parametrize("sizes", [(5, 15), (100, 300)])
def test_a_zero_intercept_on_the_symmetric_bipartite_graph(sizes):
    weights = complete_bipartite(*sizes, "spectral")
    law = es.mle_distribution(weights, 0.3, X=np.ones(sum(sizes)), beta=[0], digits=12)
    assert float(law.cdf(0)) == pytest.approx(0.7060460786, abs=5e-11)


def test_the_support_and_the_moments():
    law = es.mle_distribution(SMALL, 0.3, X=np.c_[DUMMIES, MEMBER[0]], digits=10)
    assert [mpmath.nstr(end, 10) for end in law.support()] == ["-0.8407318502", "-0.6534997659"]
    law = es.mle_distribution(A, 0.3, digits=10)
    assert (mpmath.nstr(law.mean(), 10), mpmath.nstr(law.var(), 9)) == (
        "0.2091385376",
        "0.0782480855",
    )


@pytest.mark.parametrize("method", SERIES)
def test_the_density_of_a_positive_sum(method):
    law = es.ChiSquareSum([1, 2, 4], [2, 3, 1], digits=9, method=method)
    assert mpmath.nstr(law.pdf(5), 9) == "0.0614013799"


@pytest.mark.parametrize("method", ALL)
def test_the_derivative_of_lemma_a3(method):
    """The derivative of Pr(χ²₅ ≤ aχ²₃ + cχ²₄) at a = 2, c = ½, with a′ = 1 and c′ = 3."""
    with balls.precision(100):
        form = Form((Term(arb(2), fmpq(3, 2)), Term(arb(0.5), fmpq(2)), Term(arb(-1), fmpq(5, 2))))
        found = methods.density(form, arb(0), method, Weight(arb(0), [arb(3), arb(12), arb(0)]))
    assert float(found.ball) == pytest.approx(0.9181567354, abs=5e-11)


def test_the_series_beside_a_breakpoint():
    """A truncated series gives 0.0035 here. Ours runs on until its remainder is negligible."""
    values = [
        es.mle_distribution(SMALL, 0.3, digits=6, method=m).cdf("-0.6524997659") for m in SERIES
    ]
    assert len({mpmath.nstr(value, 6) for value in values}) == 1
    assert float(values[0]) == pytest.approx(0.0057, abs=5e-5)


@pytest.mark.parametrize("method", ALL)
def test_the_printed_bipartite_densities(method):
    """(5.8) and (5.10) as the paper has them once corrected, evaluated by mpmath."""
    n = 7
    with mpmath.workdps(60):
        z, lam, half = mp(Fraction(2, 5)), mp(Fraction(3, 10)), mpmath.mpf(0.5)
        phi1 = (1 - z) ** 2 * (n + (n - 2) * z) / (1 - lam) ** 2
        phi2 = (1 + z) ** 2 * (n - (n - 2) * z) / (1 + lam) ** 2
        a, c = phi2 / phi1, 2 * z / phi1
        eta = 1 - c * (1 + a) / (a * (1 + c))
        l1 = (n - 2) / (n + (n - 2) * z) - 2 / (1 - z)
        l2 = 2 / (1 + z) - (n - 2) / (n - (n - 2) * z)
        gauss = [mpmath.hyp2f1(n * half, b, (n + 1) * half, eta) for b in (1.5, 0.5)]
        front = mpmath.beta(half, n * half) * c / (2 * mpmath.pi * a**half * (1 + c) ** (n * half))
        pure = front * ((l2 - l1) * gauss[0] + (n - 2) * (1 / z - l1) * gauss[1])
        z = -z
        g = 2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
        slope = g * (1 / z - 2 / (1 + z) + (n - 2) / (n - (n - 2) * z))
        mean = slope / (mpmath.beta(half, (n - 2) * half) * (-g) ** half * (1 - g) ** 3)
    options = {"digits": 50, "method": method}
    ours = es.mle_distribution(SYMMETRIC, 0.3, **options).pdf(0.4)
    assert mpmath.nstr(ours, 50) == mpmath.nstr(pure, 50)
    ours = es.mle_distribution(ROWS, 0.3, X=[1] * 7, **options).pdf(-0.4)
    assert mpmath.nstr(ours, 50) == mpmath.nstr(mean, 50)


@pytest.mark.parametrize("method", ALL)
def test_the_confluent_density_of_proposition_4_1(method):
    with mpmath.workdps(60):
        q, psi = mpmath.mpf(7), mpmath.mpf(1) / 3
        front = psi**2.5 * mpmath.exp(-q / 2) * q**3 / (2**4 * mpmath.gamma(4))
        expected = front * mpmath.hyp1f1(2.5, 4, q * (1 - psi) / 2)
    law = es.ChiSquareSum([1, 3], [3, 5], digits=50, method=method)
    assert mpmath.nstr(law.pdf(7), 50) == mpmath.nstr(expected, 50)


def _by_conditioning(z):
    """The cdf for the symmetric bipartite graph from (5.7), as one real integral."""
    n, lam = 7, mp(Fraction(3, 10))
    phi1 = (1 - z) ** 2 * (n + (n - 2) * z) / (1 - lam) ** 2
    phi2 = (1 + z) ** 2 * (n - (n - 2) * z) / (1 + lam) ** 2
    # In polar coordinates the two χ²₁ are a χ²₂ times the squared cosine and sine of an angle.
    edge = mpmath.atan(mpmath.sqrt(phi2 / phi1))

    def above(gap):
        excess = phi1 * mpmath.sin(edge + gap) ** 2 - phi2 * mpmath.cos(edge + gap) ** 2
        return (1 + 2 * z / excess) ** (mpmath.mpf(2 - n) / 2) if excess > 0 else 0

    cuts = [0, *(mpmath.mpf(10) ** -k for k in range(12, 0, -1)), mpmath.pi / 2 - edge]
    return 1 - 2 / mpmath.pi * mpmath.quad(above, cuts)


@pytest.mark.slow
def test_fifty_digits_within_a_billionth_of_a_breakpoint():
    z = Fraction(1, 10**10)
    with mpmath.workdps(60):
        expected = _by_conditioning(mp(z))
    found = es.mle_distribution(SYMMETRIC, 0.3, digits=50).enclosure("cdf", z)
    assert (mpmath.nstr(found.value, 50), found.method) == (mpmath.nstr(expected, 50), "contour")


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("quantity", ["cdf", "pdf"])
def test_both_sides_of_a_breakpoint_by_two_methods(quantity, side):
    z = Fraction(-4, 5) + Fraction(side, 10**10)
    weights = groups([3, 6], [4, 2])
    laws = [
        es.mle_distribution(weights, 0.3, digits=50, method=m) for m in ("contour", "closed-form")
    ]
    assert len({mpmath.nstr(getattr(law, quantity)(z), 50) for law in laws}) == 1


@pytest.mark.parametrize("method", ALL)
def test_fifty_digits_in_a_tail_of_1e_minus_100(method):
    z = 1 - Fraction(1, 10**5)
    with mpmath.workdps(80):
        ratio = ((mp(z) + 5) / (1 - mp(z)) * mpmath.mpf(7) / 53) ** 2
        expected = mpmath.betainc(12.5, 2.5, 0, 5 / (5 + ratio), regularized=True)
    assert expected < 1e-100
    law = es.mle_distribution(A, 0.3, digits=50, method=method)
    assert mpmath.nstr(law.sf(z), 50) == mpmath.nstr(expected, 50)


def test_a_far_tail_of_unequal_groups_by_two_methods():
    z = 1 - Fraction(1, 10**17)
    laws = [es.mle_distribution(SMALL, 0.3, digits=50, method=m) for m in SERIES]
    assert len({mpmath.nstr(law.sf(z), 50) for law in laws}) == 1
    assert 0 < laws[0].sf(z) < 1e-99
    assert mpmath.nstr(laws[0].logcdf(z), 50) == "-" + mpmath.nstr(laws[0].sf(z), 50)


def test_the_density_is_unbounded_or_has_a_kink_at_a_breakpoint():
    assert es.mle_distribution(SYMMETRIC, 0.3, digits=20).pdf(0) == mpmath.inf
    assert es.mle_distribution(es.families.star(5), 0.3, digits=20).pdf(0) == mpmath.inf
    assert es.mle_distribution(ROWS, 0.3, X=[1] * 7, digits=20).pdf([0, 0.5]).tolist() == [0, 0]
    for method in ALL:
        at = es.mle_distribution(B, 0.3, digits=20, method=method).pdf("-0.8")
        beside = es.mle_distribution(B, 0.3, digits=20).pdf(Fraction(-4, 5) + Fraction(1, 10**30))
        assert mpmath.nstr(at, 20) == mpmath.nstr(beside, 20)
