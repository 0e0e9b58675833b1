"""What goes in, what comes out, and what is refused."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, ctx

import exactsar as es
from exactsar.families import complete_bipartite, groups, lattice
from exactsar.quadform.precise import balls

SMALL = groups([2, 3, 4])


def law(**options):
    return es.mle_distribution(SMALL, 0.3, **{"digits": 30, **options})


def test_every_way_to_write_a_number_is_exact():
    ways = [0.1, "0.1", "1/10", Fraction(1, 10), Decimal("0.1"), sympy.Rational(1, 10)]
    values = {*law().cdf(ways), law().cdf(np.float32(0.1)), *law().cdf(np.array([0.1], "f4"))}
    assert len(values) == 1
    assert law().cdf(mpmath.mpf(0.1)) not in values


def test_irrational_sympy_numbers_are_evaluated_to_the_digits_needed():
    with mpmath.workdps(60):
        expected = mpmath.exp(-mpmath.pi / mpmath.sqrt(8))
    value = es.ChiSquareSum([sympy.sqrt(2)], 2, digits=50).sf(sympy.pi)
    assert mpmath.nstr(value, 50) == mpmath.nstr(expected, 50)


def test_shapes_and_types():
    assert isinstance(law().cdf(0.5), mpmath.mpf)
    values = law().pdf([[0, 0.5], [-2, 1]])
    assert (values.shape, values.dtype, values[1].tolist()) == ((2, 2), object, [0, 0])
    assert law().cdf([]).shape == (0,)
    assert (law().digits, law().method, law().exact) == (30, "auto", True)
    assert law().rvs(3, random_state=1).tolist() == law(digits=None).rvs(3, random_state=1).tolist()


def test_without_digits_the_series_gives_the_nearest_float():
    floats = law(digits=None, method="zonal")
    assert floats.cdf(0.5) == 0.8231640683025517677
    assert isinstance(floats.cdf(0.5), float)
    assert floats.sf([0, 0.5]).dtype == float


def test_edges():
    inf = mpmath.inf
    assert law().cdf([-np.inf, -1, 1, "inf"]).tolist() == [0, 0, 1, 1]
    assert law().logsf([-1, 1]).tolist() == [0, -inf]
    assert law().ppf([0, 1]).tolist() == law().isf([1, 0]).tolist() == [-1, 1]
    assert mpmath.isnan(law().cdf(np.nan)) and mpmath.isnan(law().ppf(np.nan))
    assert mpmath.nstr(law().ppf("1e-500"), 30) == "-1.0"
    chi = es.ChiSquareSum([1], 2, digits=10)
    assert (chi.support(), chi.pdf(0), chi.logpdf(-1)) == ((0, inf), 0.5, -inf)
    assert mpmath.nstr(chi.ppf("1e-500"), 10) == "2.0e-500"
    assert mpmath.nstr(chi.logsf("1e100"), 10) == "-5.0e+99"
    assert [mpmath.nstr(end, 10) for end in chi.interval("0.5")] == ["0.5753641449", "2.772588722"]


def test_lam_is_placed_exactly():
    near = es.mle_distribution(SMALL, 1 - Fraction(1, 10**20), digits=10)
    assert 0 < near.cdf(0.5) < 1e-50
    for lam in (1, 1 + Fraction(1, 10**20)):
        with pytest.raises(es.InputError, match="outside the parameter space"):
            es.mle_distribution(SMALL, lam, digits=10)


def test_the_enclosure_holds_the_value():
    found, finer = law().enclosure("pdf", 0.5), law(digits=80).pdf(0.5)
    assert found.low < finer < found.high
    assert found.high - found.low < 1e-32
    assert (found.value, found.proved) == (law().pdf(0.5), True)
    with pytest.raises(es.InputError, match="takes one number"):
        law().enclosure("cdf")


def test_auto_picks_the_cheap_method():
    assert (
        es.mle_distribution(groups([6], 5), 0, digits=50).enclosure("cdf", 0.1).method
        == "closed-form"
    )
    assert [law().enclosure("cdf", z).method for z in (0.5, -0.6535)] == ["zonal", "contour"]


@pytest.mark.parametrize(
    ("value", "digits", "expected"),
    [
        ("0.99996", 4, "1.000"),
        ("-0.000012345678", 3, "-0.0000123"),
        ("1e-6", 2, "1.0e-6"),
        ("123456", 6, "123456"),
        ("123456", 1, "1e+5"),
        ("0", 5, "0"),
        ("-inf", 5, "-inf"),
        ("2.5e-1000000000000", 3, "2.50e-1000000000000"),
    ],
)
def test_digits_are_printed_in_full(value, digits, expected):
    with balls.precision(100):
        assert balls.decimal(arb(value), digits) == expected


def test_a_value_beside_a_rounding_boundary_rounds_the_right_way():
    for nudge, expected in ((1, "0.13"), (-1, "0.12")):
        value = Fraction(1, 8) + Fraction(nudge, 10**25)
        found = balls.enclose(lambda value=value: balls.Found(balls.ball(value)), 2, "It")
        assert balls.decimal(found.ball, 2) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: law(digits=0), es.InputError, "at least 1"),
        (lambda: law(digits=2.5), es.InputError, "whole number"),
        (lambda: law(digits=10**9), es.InputError, "limited to 10,000"),
        (lambda: law().cdf("half"), es.InputError, "finite number"),
        (lambda: law().cdf(sympy.Symbol("z")), es.InputError, "real number"),
        (lambda: law().ppf(1.5), es.InputError, "not a probability"),
        (lambda: law(method="closed-form").cdf(0.5), es.InputError, 'Use method="contour" or'),
        (lambda: law(method="zonal").cdf("-0.65349976"), es.PrecisionError, 'Use method="contour"'),
        (lambda: law(method="zonal", X=range(9), beta=[1]).pdf(0), es.InputError, '"contour"'),
        (lambda: law(digits=10_000).cdf("-0.65349976"), es.PrecisionError, "fewer digits"),
        (lambda: law(digits=2000).mean(), es.PrecisionError, "fewer digits"),
        (lambda: law(X=range(9)), es.InputError, "Give beta="),
        (lambda: law(X=[sympy.sqrt(2), *range(8)], beta=[1]), es.InputError, "rational entries"),
        (lambda: es.mle_distribution(lattice(500, 500), 0, digits=5), es.PrecisionError, "limit"),
        (lambda: es.ChiSquareSum([1, -1], digits=5, method="zonal").cdf(1), es.InputError, "zero"),
        (
            lambda: es.ChiSquareSum([2, -1], 2, digits=5).ppf("1/3"),
            es.PrecisionError,
            "exactly zero",
        ),
    ],
)
def test_refusals_name_the_way_out_and_leave_the_precision_alone(call, error, message):
    before = mpmath.mp.prec, ctx.prec, ctx.cap
    with pytest.raises(error, match=message):
        call()
    assert (mpmath.mp.prec, ctx.prec, ctx.cap) == before


def test_no_exact_law_is_given_where_there_can_be_several_peaks():
    with pytest.warns(es.PeakWarning):
        ring = es.mle_distribution(np.roll(np.eye(5), 1, axis=1), 0.3, digits=10)
    assert 0 < ring.cdf(0.3) < 1
    for call in (lambda: ring.cdf(-5), ring.mean):
        with pytest.raises(es.NotSinglePeakedError):
            call()


def test_results_do_not_depend_on_the_global_precision():
    expected = law(method="contour").cdf(0.5)
    with mpmath.workdps(3), ctx.workprec(11):
        assert law(method="contour").cdf(0.5) == expected
        assert (mpmath.mp.dps, ctx.prec, ctx.cap) == (3, 11, 10)


def test_threads_share_the_precision_safely():
    before, digits = ctx.prec, [10, 60, 25, 40] * 2
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda d: law(digits=d, method="contour").cdf(0.5), digits))
    assert values == [law(digits=d, method="contour").cdf(0.5) for d in digits]
    assert ctx.prec == before


def test_laws_survive_pickling():
    graph = complete_bipartite(2, 3, "spectral")
    estimator = es.mle_distribution(graph, "1/3", X=[1] * 5, beta=["1/7"], digits=30)
    for original in (estimator, es.ChiSquareSum(["1/3", -1], digits=30)):
        value = original.cdf(0.25)
        assert pickle.loads(pickle.dumps(original)).cdf(0.25) == value


@pytest.mark.slow
def test_digits_need_no_sympy():
    code = (
        "import sys, exactsar as es; es.table(es.families.path(4), 0.3, 0.5);"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
