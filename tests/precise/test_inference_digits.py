"""Tests, intervals and limits to many digits, against closed forms, quadrature and the doubles."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest

import exactsar as es
from exactsar import families

LATTICE = families.lattice(3, 3)


def agree(ours, theirs, digits=30):
    with mpmath.workdps(2 * digits):
        return abs(mpmath.mpmathify(ours) / theirs - 1) < mpmath.mpf(10) ** -digits


def sample(n, seed=0):
    y, x, v = np.random.default_rng(seed).normal(size=(3, n)).round(2)
    return pd.DataFrame({"y": y, "x": x, "v": 1 + v * v, "g": np.arange(n) % 2})


def assert_as_in_doubles(fit):
    ours, theirs = (fit.exact_test(0.2, "less", digits=d) for d in (20, None))
    assert agree(ours.statistic, theirs.statistic, 10) and agree(ours.pvalue, theirs.pvalue, 10)
    assert agree(ours.log_pvalue, theirs.log_pvalue, 10)


def test_balanced_groups_match_their_closed_forms():
    y = sample(20).y.to_numpy()
    fit, closed = (
        es.fit_arrays(y, None, families.groups([5], 4)),
        es.groups.Balanced(5, 4, digits=45),
    )
    estimate, test = closed.estimate(y), fit.exact_test("1/3", "greater", digits=40)
    assert test.umpi and agree(test.statistic, estimate, 40)
    assert agree(test.pvalue, closed.law("1/3").sf(estimate), 40)
    assert agree(fit.median_unbiased(digits=40), closed.corrected(estimate), 40)
    pairs = zip(fit.exact_interval("2/3", digits=40), closed.interval(estimate, "2/3"), strict=True)
    assert all(agree(ours, theirs, 40) for ours, theirs in pairs)


@pytest.mark.slow
def test_the_lag_model_matches_counting_arcs_of_a_circle():
    """With two residual dimensions, the p-value is the share of angles with a positive score."""
    links = [[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]]
    rows, outcome = [[1, 2], [1, -1], [1, 4], [1, 0]], ["1/3", "2", "-1", "5/7"]
    fit = es.fit_arrays(outcome, rows, es.Weights(links).normalize("row"))
    test = pickle.loads(pickle.dumps(fit)).exact_test("0.1", "greater", digits=30)
    with mpmath.workdps(50):
        W = mpmath.matrix([[mpmath.mpf(v) / sum(row) for v in row] for row in links])
        y, F = mpmath.matrix(outcome), mpmath.qr(mpmath.matrix(rows))[0][:, 2:]
        S = mpmath.eye(4) - W / 10

        def score(z, y):
            e, G = F.T * (y - z * W * y), W * (mpmath.eye(4) - z * W) ** -1
            return (e.T * F.T * W * y)[0] / (e.T * e)[0] - sum(G[i, i] for i in range(4)) / 4

        z, e = mpmath.findroot(lambda z: score(z, y), fit.lam), F.T * S * y

        def at(angle):
            u = mpmath.norm(e) * mpmath.matrix([mpmath.cos(angle), mpmath.sin(angle)])
            return score(z, S**-1 * (S * y + F * (u - e)))

        grid = mpmath.linspace(0, 2 * mpmath.pi, 60)
        signs = [at(angle) > 0 for angle in grid]
        share = signs[0] + sum(
            (signs[i] - signs[i + 1]) * mpmath.findroot(at, grid[i : i + 2], solver="anderson")
            for i in range(59)
            if signs[i] != signs[i + 1]
        ) / (2 * mpmath.pi)
    assert agree(test.statistic, z) and agree(test.pvalue, share)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "durbin"},
        {"model": "error"},
        {"estimator": "adjusted"},
        {"absorb": "g"},
        {"absorb": "g", "model": "error", "variances": "v"},
        {"variances": "v", "estimator": "adjusted"},
    ],
    ids=str,
)
def test_every_model_matches_the_doubles(options):
    fit = es.fit("y ~ x", sample(9), LATTICE, **options)
    assert_as_in_doubles(fit)
    for ours, theirs in zip(
        fit.exact_interval(0.5, digits=15), fit.exact_interval(0.5), strict=True
    ):
        assert ours == pytest.approx(theirs, abs=1e-10)


@pytest.mark.parametrize("absent", [[], [3, 13]])
def test_panels_match_the_doubles(absent):
    data = sample(27).assign(unit=np.arange(27) % 9, year=np.arange(27) // 9).drop(absent)
    keys = {"id": "unit", "time": "year", "absorb": "unit", "missing": "absent"}
    assert_as_in_doubles(es.fit("y ~ x", data, LATTICE, **keys))


@pytest.mark.parametrize(
    "weights",
    [LATTICE.normalize("spectral"), families.groups([3, 6], 60), families.complete_bipartite(3, 5)],
)
def test_other_weights_match_the_doubles(weights):
    assert_as_in_doubles(es.fit("y ~ x", sample(weights.n), weights))


@pytest.mark.slow
def test_the_test_has_its_size_at_the_ends_of_the_interval():
    fit = es.fit("y ~ x", sample(9), LATTICE)
    low, high = fit.exact_interval(0.5, digits=32)
    for lam0, side, p in ((low, "greater", 0.25), (high, "less", 0.25)):
        assert agree(fit.exact_test(lam0, side, digits=32).pvalue, p)
    assert agree(fit.exact_test(fit.median_unbiased(digits=32), "less", digits=32).pvalue, 0.5)


def test_an_interval_may_reach_an_end_of_the_space():
    data = sample(12).assign(g=np.repeat(range(3), [3, 4, 5]))
    interval = es.fit("y ~ x", data, families.groups([3, 4, 5]), absorb="g").exact_interval(
        digits=20
    )
    assert interval.high == 1 and "of the parameter space" in interval.note


def test_morans_test_matches_the_beta_law():
    """In equal groups, I is linear in the share of the squares that lies between the groups."""
    y = np.array([Fraction(v, 3) for v in (1, 4, 2, 8, 5, 7, 1, 0, 3, 9, 9, 4)])
    test = es.moran_test(y, np.ones(12), families.groups([3], 4), digits=40)
    e = y - y.mean()
    share = 3 * sum(e.reshape(4, 3).mean(axis=1) ** 2) / sum(e * e)
    with mpmath.workdps(60):
        share = mpmath.mpf(share.numerator) / share.denominator
        assert agree(test.statistic, (3 * share - 1) / 2, 40)
        assert agree(test.pvalue, mpmath.betainc(1.5, 4, share, 1, regularized=True), 40)
        assert agree(test.mean, mpmath.mpf(-1) / 11, 40)


def test_morans_test_matches_the_doubles():
    data = sample(9).assign(one=1)
    ours, theirs = (
        es.moran_test(data.y, data[["x", "one"]], LATTICE, digits=d) for d in (20, None)
    )
    for name in ("statistic", "mean", "variance", "pvalue", "z", "normal_pvalue"):
        assert agree(getattr(ours, name), getattr(theirs, name), 10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_digits_serve_where_doubles_are_refused():
    chain = np.eye(24, k=1)
    chain[-1, -2] = 1e-3
    fit = es.fit_arrays(sample(24).y, np.ones(24), chain)
    with pytest.raises(es.PrecisionError, match="digits=15"):
        fit.exact_test(5)
    assert agree(fit.exact_test(5, digits=15).pvalue, fit.exact_test(5, digits=40).pvalue, 15)


@pytest.mark.parametrize("seed", range(4))
def test_a_test_beside_an_end_keeps_ten_digits(seed):
    fit = es.fit("y ~ x", sample(8, seed), families.star(8))
    for lam0 in (-0.999, 0.999):
        assert agree(fit.exact_test(lam0).pvalue, fit.exact_test(lam0, digits=15).pvalue, 10)


def test_what_is_not_covered_is_refused():
    large = es.fit("y ~ x", sample(256), families.lattice(16, 16))
    with pytest.raises(es.PrecisionError, match="covers 250 rows"):
        large.exact_interval(digits=20)
    fit = es.fit("y ~ x", sample(9), LATTICE)
    with pytest.raises(es.InputError, match="outside the parameter space"):
        fit.exact_test(1, digits=20)
    with pytest.raises(es.InputError, match="digits"):
        fit.median_unbiased(digits=0)
    with pytest.raises(es.InputError, match="level"):
        fit.exact_interval(95, digits=20)


def test_a_table_gives_confidence_limits():
    asked = {"critical": "0.025", "columns": "limit_lower,limit_upper", "digits": 25}
    (row,) = es.table(families.groups([6], 5), "0.3", **asked).rows
    ends = es.groups.Balanced(6, 5, digits=25).interval("0.3")
    assert list(row[2:]) == [mpmath.nstr(end, 25, strip_zeros=False) for end in ends]
    with pytest.raises(es.InputError, match="depends on β"):
        es.table(LATTICE, "0.3", X=np.arange(9), beta=[1], **asked)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_an_interval_is_found_where_doubles_cannot_place_its_end():
    chain = np.eye(8, k=1)
    chain[-1, -2] = 1e-6
    fit, level = es.fit_arrays(sample(8).y, np.ones(8), chain), 1 - Fraction(1, 10**15)
    with pytest.raises(es.PrecisionError, match="digits=15"):
        fit.exact_interval(level)
    low = fit.exact_interval(level, digits=15).low
    assert agree(fit.exact_test(low, digits=15).pvalue, 1e-15, 12)
