"""Zonal polynomials of any partition and pFq, against identities, James's table and mpmath."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import hyp1f1, hyp2f1
from sympy.utilities.iterables import ordered_partitions

import exactsar as es
from exactsar.zonal import hyper, mixture_weights, partition, polynomial
from exactsar.zonal.remainder import Remainder

x, y, z = XYZ = sympy.symbols("x y z", positive=True)
EIGENVALUES = st.lists(st.fractions(-2, 2, max_denominator=7), min_size=1, max_size=4)


def partitions(k):
    return [parts[::-1] for parts in ordered_partitions(k)]


def test_the_polynomials_of_order_three_are_james():
    s1, s2, s3 = (sum(v**k for v in XYZ) for k in (1, 2, 3))
    table = {
        (3,): (s1**3 + 6 * s1 * s2 + 8 * s3) / 15,
        (2, 1): 9 * (s1**3 + s1 * s2 - 2 * s3) / 15,
        (1, 1, 1): 5 * (s1**3 - 3 * s1 * s2 + 2 * s3) / 15,
    }
    for kappa, expected in table.items():
        assert partition(kappa, XYZ) == expected.expand()
    assert partition([1, 1, 1], [x, y]) == 0
    assert partition([3], [1, -1]) == 0


@settings(max_examples=15, derandomize=True, deadline=None)
@given(EIGENVALUES, st.integers(1, 7))
def test_the_polynomials_sum_to_a_power_of_the_trace(values, k):
    terms = [partition(kappa, values) for kappa in partitions(k)]
    assert math.fsum(terms) == pytest.approx(sum(values) ** k, abs=1e-15 * sum(map(abs, terms)))
    assert terms[-1] == pytest.approx(polynomial(k, values), rel=1e-15)


def test_a_polynomial_is_an_eigenfunction_of_the_laplace_beltrami_operator():
    kappa = 4, 2, 1
    C = partition(kappa, XYZ)
    image = sum(
        v**2 * (C.diff(v, 2) + sum(C.diff(v) / (v - w) for w in XYZ if w != v)) for v in XYZ
    )
    value = sum(part * (part - i) for i, part in enumerate(kappa, 1)) + 2 * sum(kappa)
    assert (image - value * C).subs({x: 2, y: 3, z: 7}) == 0


def test_a_matrix_of_symbols_gives_a_polynomial_in_its_entries():
    A = sympy.Matrix([[x, z], [z, y]])
    assert partition([1, 1], A) == (4 * A.det() / 3).expand()
    assert polynomial(2, A) == ((A.trace() ** 2 + 2 * (A * A).trace()) / 3).expand()
    assert hyper([-1], [], A) == (sympy.eye(2) - A).det().expand()


def test_the_series_itself_gives_the_exponential_and_the_determinant():
    values = np.array([0.3, -0.2, 0.1, 0.25])
    for order in (None, 32):
        assert hyper([], [], values, order=order) == pytest.approx(np.exp(values.sum()), rel=1e-13)
        expected = np.prod(1 - values) ** -1.7
        assert hyper([1.7], [], values, order=order) == pytest.approx(expected, rel=1e-12)


def test_one_eigenvalue_gives_the_scalar_functions():
    assert hyper([1.3], [2.2], [-40]) == pytest.approx(hyp1f1(1.3, 2.2, -40), rel=1e-11)
    assert hyper([1.3, -0.4], [2.2], [0.9, 0]) == pytest.approx(hyp2f1(1.3, -0.4, 2.2, 0.9), 1e-11)
    with mpmath.workdps(50):
        assert abs(hyper([], ["3/2"], [-400], 40) / mpmath.hyp0f1(1.5, -400) - 1) < 1e-40


def test_eulers_transformation_holds_to_every_digit():
    a, b, c, values = Fraction(3, 4), Fraction(-1, 3), Fraction(7, 3), ["1/5", "-1/4"]
    left, right = hyper([a, b], [c], values, 25), hyper([c - a, c - b], [c], values, 25)
    with mpmath.workdps(30):
        assert abs(left / right / (mpmath.mpf(4) / 5 * 5 / 4) - 1) < 1e-25
    values = [0.2, 0.1, -0.15]
    factor = np.prod(1 - np.array(values)) ** float(c - a - b)
    assert hyper([a, b], [c], values) == pytest.approx(
        factor * hyper([c - a, c - b], [c], values), 1e-11
    )


def test_a_half_leaves_the_top_order_series():
    values = [3, -1, 0.5, 2, 2]
    assert hyper([0.5], [2.5], values) == pytest.approx(es.zonal.hyp1f1(2.5, values), rel=1e-11)


def test_the_confluent_function_is_a_mean_over_the_beta_law():
    rng, values = np.random.default_rng(0), np.array([1.0, -0.5, 0.7])
    first, second = (G @ G.mT for G in (rng.normal(size=(40_000, 3, df)) for df in (4, 5)))
    root = np.linalg.inv(np.linalg.cholesky(first + second))
    draws = np.exp(np.einsum("dii->di", root @ first @ root.mT) @ values)
    assert hyper([2], [4.5], values) == pytest.approx(draws.mean(), abs=4 * draws.std() / 200)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    EIGENVALUES.filter(all), st.sampled_from([(0, 1), (1, 1), (2, 1), (1, 2)]), st.integers(1, 6)
)
def test_the_bound_on_the_remainder_holds(values, counts, order):
    a, b = [Fraction(-7, 3), Fraction(9, 4)][: counts[0]], [Fraction(2, 5), 3][: counts[1]]
    values = [value / 8 for value in values]
    bound = Remainder(a, b, np.array(values, float), [math.inf] * len(values)).log_beyond(order)
    whole = hyper(a, b, values, order=22)
    assert abs(whole - hyper(a, b, values, order=order)) <= math.exp(bound) + 1e-13 * abs(whole)


def test_symbols_agree_with_numbers():
    c, point = sympy.Symbol("c"), {x: sympy.Rational(1, 2), y: 3, z: sympy.Rational(5, 3)}
    found = hyper([z], [c], [x, y], order=4).subs(point | {c: 4})
    assert float(found) == pytest.approx(hyper(["5/3"], [4], [0.5, 3], order=4), rel=1e-13)
    for phi in (None, 4):
        weights = mixture_weights([x, y, 2], [1, z, 3], count=5, phi=phi)
        expected = mixture_weights([0.5, 3, 2], [1, "5/3", 3], count=5, phi=phi)
        assert [float(w.subs(point)) for w in weights] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hyper([1.2, 2], [], [0.1]), es.InputError, "diverges for 2 upper and 0 lower"),
        (lambda: hyper([1.2], [], [0.5, -1.5]), es.InputError, "diverges for an eigenvalue"),
        (lambda: hyper([2], [0.5], [1, 2]), es.InputError, "denominator zero"),
        (lambda: hyper([2.2], [30], [50] * 20), es.PrecisionError, "too long.*order.*partitions"),
        (lambda: hyper([2.2, 1.1], [3], [1 - 1e-9]), es.PrecisionError, "too long"),
        (lambda: hyper([2], [3], [x]), es.InputError, "order=3"),
        (lambda: partition([1, 2], [1, 2]), es.InputError, r"Give \[2, 1\]"),
        (lambda: partition([2], np.eye(2)), es.InputError, "give its eigenvalues"),
        (lambda: partition([300] * 8, range(1, 10)), es.PrecisionError, "too long"),
        (lambda: mixture_weights([x, -1], count=2), es.InputError, "must be positive"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
