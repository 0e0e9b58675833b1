"""The law on the sphere to many digits, against Student's law, quadrature and the doubles."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import exactsar as es


def agree(ours, theirs, digits=30):
    with mpmath.workdps(2 * digits):
        return abs(ours / theirs - 1) < mpmath.mpf(10) ** -digits


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3, 4, 9, 400])
@pytest.mark.parametrize("x", ["0.5", "4.9", "4." + "9" * 45])
def test_a_linear_form_follows_students_law(size, x):
    law = es.SphereForm([0] * size, [3, 4] + [0] * (size - 2), digits=30)
    with mpmath.workdps(120):
        share = 1 - (mpmath.mpf(x) / 5) ** 2
        tail = mpmath.betainc(mpmath.mpf(size - 1) / 2, 0.5, 0, share, regularized=True) / 2
        assert agree(law.sf(x), tail) and agree(law.cdf("-" + x), tail)
        assert agree(law.logcdf(x), mpmath.log1p(-tail))


@pytest.mark.parametrize("x", ["-0.5", "0.1", "0.7"])
def test_a_quadratic_and_a_linear_form_against_quadrature(x):
    """In three dimensions the first coordinate is uniform, and the others' angle is too."""
    with mpmath.workdps(45):
        level = mpmath.mpf(x)

        def above(u):
            ratio = (level - u + u * u) / (1 - u * u) if abs(u) < 1 else 2
            return mpmath.acos(mpmath.sqrt(min(max(ratio, 0), 1))) / mpmath.pi

        kinks = [*mpmath.polyroots([1, -1, level]), *mpmath.polyroots([2, -1, level - 1])]
        cuts = sorted(u.real for u in kinks if not u.imag and abs(u) < 1)
        expected = mpmath.quad(above, [-1, *cuts, 1])
    assert agree(es.SphereForm([-1, 0, 1], [1, 0, 0], digits=30).sf(x), expected)


def test_a_critical_value_of_the_form_has_its_digits():
    """On a circle, sin² + cos passes 1 exactly when cos is positive."""
    assert agree(es.SphereForm([0, 1], [1, 0], digits=20).sf(1), mpmath.mpf(0.5), 20)
    assert es.SphereForm([0, 1], [1, 0]).sf(1) == pytest.approx(0.5, abs=1e-12)


def test_the_support_is_exact_and_holds_all_the_probability():
    law = es.SphereForm([0, 1], [1, 0], digits=40)
    assert law.support() == (-1, 1.25)
    assert (law.cdf(-1), law.sf("5/4"), law.cdf("inf")) == (0, 0, 1)
    with mpmath.workdps(60):
        assert agree(es.SphereForm([0, 0], [1, 1], digits=40).support()[1], mpmath.sqrt(2), 40)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3, 6, 25])
@pytest.mark.parametrize("share", [0.4, 1e-3, 1e-5, 1e-9])
def test_doubles_keep_ten_digits_up_to_the_ends(size, share):
    a, b = np.random.default_rng(size).normal(size=(2, size))
    doubles = es.SphereForm(a, b)
    proved = es.SphereForm(*([Fraction(v) for v in part] for part in (a, b)), digits=15)
    low, high = doubles.support()
    for name, x in (("cdf", low + share * (high - low)), ("sf", high - share * (high - low))):
        assert agree(getattr(doubles, name)(x), getattr(proved, name)(Fraction(x)), 10)


def test_a_pickle_keeps_the_exact_numbers():
    law = es.SphereForm(["1/3", 0, 1], "1/7", digits=30)
    assert pickle.loads(pickle.dumps(law)).cdf(["1/2"])[0] == law.cdf("1/2")
