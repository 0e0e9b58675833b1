from fractions import Fraction

import mpmath
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import exactsar as es
from exactsar import zonal


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=5))
def test_the_third_polynomial_in_power_sums(values):
    s1, s2, s3 = (sum(value**k for value in values) for k in (1, 2, 3))
    assert zonal.polynomial(3, values) == float(Fraction(s1**3 + 6 * s1 * s2 + 8 * s3, 15))


def test_a_high_order_at_the_identity():
    with mpmath.workdps(60):
        expected = mpmath.rf(500_000, 3000) / mpmath.rf(0.5, 3000)
    value = zonal.polynomial(3000, [1], 10**6, digits=40)
    assert mpmath.nstr(value, 40) == mpmath.nstr(expected, 40)


def test_multiplicities_order_zero_and_exact_cancellation():
    assert zonal.polynomial(7, ["1/3", 2], [3, 1]) == zonal.polynomial(7, [2] + ["1/3"] * 3)
    assert zonal.polynomial(0, [5]) == 1
    assert zonal.polynomial(5, [0.1, -0.1], digits=20) == 0


def test_symbols():
    a, n = sympy.symbols("a n")
    assert sympy.expand(zonal.polynomial(2, [a], [n]) - a**2 * n * (n + 2) / 3) == 0


@pytest.mark.parametrize("phi", [None, "3/2"])
def test_the_weights_give_the_density_and_sum_to_one(phi):
    weights = zonal.mixture_weights([1, 2, 4], [2, 3, 1], count=400, phi=phi, digits=30)
    with mpmath.workdps(35):
        y = 5 * mpmath.mpf(1.5 if phi else 1) / 2
        mixed = sum(p * y ** (j + 3) / mpmath.gamma(j + 3) for j, p in enumerate(weights))
        density = es.ChiSquareSum([1, 2, 4], [2, 3, 1], digits=30, method="contour").pdf(5)
        assert abs(mixed * mpmath.exp(-y) / 5 / density - 1) < 1e-29
        assert abs(sum(weights) - 1) < 1e-29


def test_the_confluent_function_gives_the_density():
    """(4.8) for the coefficients 1, 2 and 4 with 2, 3 and 1 degrees of freedom, at 5."""
    value = zonal.hyp1f1(3, [0, "5/4", "15/8"], [2, 3, 1], digits=20)
    density = 32**-0.5 * mpmath.exp(-2.5) * 25 / 16 * value
    assert float(density) == pytest.approx(0.0614013799, abs=5e-11)


@pytest.mark.parametrize("x", [-300, "0.3", 50])
def test_the_confluent_function_of_a_scalar_matrix(x):
    with mpmath.workdps(60):
        expected = mpmath.hyp1f1(2.5, mpmath.mpf(1) / 3, mpmath.mpf(x))
    assert mpmath.nstr(zonal.hyp1f1("1/3", [x], 5, digits=40), 40) == mpmath.nstr(expected, 40)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: zonal.polynomial(-1, [1]), es.InputError, "at least 0"),
        (lambda: zonal.polynomial(2, [[1, 0], [0, 1]]), es.InputError, "give its eigenvalues"),
        (lambda: zonal.polynomial(2, [1, 2], [1, 2, 3]), es.InputError, "list of 2"),
        (lambda: zonal.polynomial(2, [1], 0), es.InputError, "positive"),
        (lambda: zonal.polynomial(10**12, [1]), es.PrecisionError, "limit"),
        (lambda: zonal.polynomial(400, [100]), es.PrecisionError, "Give digits="),
        (lambda: zonal.polynomial(99, sympy.symbols("a b")), es.InputError, "limited"),
        (lambda: zonal.mixture_weights([1, -1], count=2), es.InputError, "positive"),
        (lambda: zonal.mixture_weights([1, 2], count=2, phi=0.5), es.InputError, "at least"),
        (lambda: zonal.hyp1f1(0, [1]), es.InputError, "positive"),
        (lambda: zonal.hyp1f1(1, [1e30]), es.PrecisionError, "limit"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("c", ["5/2", "3/2", "1/2", "1/3", "7"])
def test_a_large_negative_argument_does_not_cancel(c):
    with mpmath.workdps(30):
        lower = mpmath.mpf(sympy.Rational(c))
        expected = mpmath.hyp1f1(1.5, lower, -(10**4))
        assert abs(zonal.hyp1f1(c, [-1e4], 3, digits=20) / expected - 1) < 1e-19


def test_large_arguments_of_both_signs_give_the_mean_over_the_sphere():
    # On the circle, the mean of exp(a·cos² + b·sin²) is a Bessel function.
    expected = mpmath.exp((3 - 9000) / 2) * mpmath.besseli(0, (3 + 9000) / 2)
    assert zonal.hyp1f1(1, [3, -9000]) == pytest.approx(float(expected), rel=1e-14)
