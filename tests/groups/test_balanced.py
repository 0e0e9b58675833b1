import math
import pickle

import mpmath
import numpy as np
import pytest
import scipy.linalg
from designs import dummies, regressors
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar import families
from exactsar.groups import Balanced, groups_needed

M, R = 4, 5
W = families.groups([M], R)
SLOPES = np.random.default_rng(1).integers(-9, 9, (R, M))
# Each with the degrees of freedom that Proposition 3.8 gives it.
REGRESSORS = {
    "none": (None, (5, 15)),
    "constant mean": (np.ones(20), (4, 15)),
    "individual effects": (np.tile(np.eye(M), (R, 1)), (4, 12)),
    "group level": (np.repeat([[1, 0], [1, 1], [1, 3], [1, 4], [1, 9]], M, axis=0), (3, 15)),
    "a column and its lag": (
        np.column_stack([3 * SLOPES.ravel(), (SLOPES.sum(1)[:, None] - SLOPES).ravel()]),
        (4, 14),
    ),
    "group-specific": (
        scipy.linalg.block_diag(
            *[np.column_stack([np.ones(M), x]) for x in SLOPES[:2]],
            *[(M * x - x.sum())[:, None] for x in SLOPES[2:]],
        ),
        (3, 10),
    ),
}  # fmt: skip
ESTIMATORS = ["ml", "median", "mean", "bias-corrected", 1.5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No constant was removed")
@pytest.mark.parametrize("name", REGRESSORS)
def test_the_closed_forms_are_those_of_the_general_fitter_and_law(name):
    X, df = REGRESSORS[name]
    design, y = Balanced.of(W, X), es.simulate(W, 0.3, seed=2)
    fit, lam_hat = es.fit_arrays(y, X, W), design.estimate(y)
    assert design.df == df
    assert_allclose(lam_hat, fit.lam, rtol=1e-11)
    assert_allclose(float(Balanced.of(W, X, digits=20).estimate(y)), lam_hat, rtol=1e-12)
    assert_allclose([*design.interval(lam_hat, 0.9)], [*fit.exact_interval(0.9)], atol=1e-8)
    assert_allclose(design.corrected(lam_hat), fit.median_unbiased(), atol=1e-8)
    for alternative in ("two-sided", "greater", "less"):
        ours, general = design.test(lam_hat, 0.2, alternative), fit.exact_test(0.2, alternative)
        assert_allclose(ours.pvalue, general.pvalue, rtol=1e-9)
        assert ours.umpi == general.umpi == (alternative != "two-sided")
    moran = es.moran_test(y, X, W)
    assert_allclose(design.moran(lam_hat), moran.statistic, rtol=1e-10)
    assert_allclose(design.test(lam_hat, alternative="greater").pvalue, moran.pvalue, rtol=1e-9)
    assert_allclose(design.power([-1, 0, 0.5]), es.moran_power(W, [-1, 0, 0.5], X=X), rtol=1e-9)
    ours, general = design.law(0.3), es.mle_distribution(W, 0.3, X=X)
    z = np.array([-3 + 1e-9, -1, 0.3, 1 - 1e-9])
    for method in ("logcdf", "logsf", "logpdf"):
        assert_allclose(getattr(ours, method)(z), getattr(general, method)(z), rtol=1e-10)
    for method in ("bias", "median_bias", "rmse", "underestimation"):
        assert_allclose(getattr(ours, method)(), getattr(general, method)(), rtol=1e-9)


def test_groups_are_recognised_in_any_order_and_in_a_plain_matrix():
    order, y = np.random.default_rng(0).permutation(20), es.simulate(W, 0.3, seed=2)
    expected = Balanced(M, R, intercept=True).estimate(y)
    labelled = families.groups_from_labels(np.repeat(list("abcde"), M)[order])
    for weights in (labelled, W.to_dense()[np.ix_(order, order)]):
        for digits in (None, 20):
            design = Balanced.of(weights, np.ones(20), digits=digits)
            assert (design.m, design.r, design.df) == (M, R, (4, 15))
            assert_allclose(float(pickle.loads(pickle.dumps(design)).estimate(y[order])), expected)


def test_the_test_is_only_exact_where_the_closed_forms_end():
    y = es.simulate(W, 0.3, seed=2)
    assert not es.fit_arrays(y, regressors(20, 2), W).exact_test(0, "greater").umpi
    assert not es.fit_arrays(y, None, families.groups([5, 15])).exact_test(0, "greater").umpi


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_law_gives_the_frequencies_of_its_estimator(estimator):
    design = Balanced(M, R, intercept=True)
    draws = design.corrected(design.estimate(es.simulate(W, 0.3, size=20000, seed=3)), estimator)
    law, errors = design.law(0.3, estimator), draws - 0.3
    assert stats.kstest(draws[:3000], law.cdf).pvalue > 0.005
    assert stats.kstest(law.rvs(3000, 0), law.cdf).pvalue > 0.005
    assert abs(law.bias() - errors.mean()) < 4 * stats.sem(errors)
    assert abs(law.rmse() ** 2 - np.mean(errors**2)) < 4 * stats.sem(errors**2)
    mass = integrate.tanhsinh(law.pdf, -1, 0.5).integral
    assert_allclose(mass, law.cdf(0.5) - law.cdf(-1), rtol=1e-10)


def test_the_corrections_do_what_they_are_named_for():
    design = Balanced(6, 5)
    assert_allclose(design.law(-0.7, "median").cdf(-0.7), 0.5, rtol=1e-12)
    theta_law, lam_hat = design.theta_law(0.3), 0.1
    shrink = design.theta(design.corrected(lam_hat, "mean")) / design.theta(lam_hat)
    assert_allclose(shrink * theta_law.mean(), design.theta(0.3), rtol=1e-13)
    bias = design.approximate_mean(lam_hat, order=2) - lam_hat
    assert_allclose(design.corrected(lam_hat, "bias-corrected"), lam_hat - bias, rtol=1e-13)
    assert abs(design.law(0.3, "bias-corrected").bias()) < abs(design.law(0.3).bias()) / 10


@pytest.mark.parametrize("estimator", ["ml", "median", "mean", 1.5])
def test_the_series_approach_the_exact_moments_in_many_groups(estimator):
    design = Balanced(6, 2000)
    law = design.law(0.3, estimator)
    assert_allclose(design.approximate_mean(0.3, estimator), law.mean(), atol=1e-6)
    assert_allclose(design.approximate_var(0.3, estimator), law.var(), rtol=1e-5)


def test_the_median_bias_is_worst_where_it_is_said_to_be():
    design = Balanced(6, 5)
    lam, bias = design.worst_median_bias()
    left, there, right = (design.law(lam + step).median_bias() for step in (-1e-3, 0, 1e-3))
    assert_allclose(there, bias, rtol=1e-11)
    assert there < min(left, right) < 0


@pytest.mark.parametrize("digits", [None, 20])
def test_pairs_have_no_median_bias(digits):
    general = es.mle_distribution(families.groups([2], 4), 0.3, digits=digits)
    assert general.median_bias() == Balanced(2, 4, digits=digits).law(0.3).median_bias() == 0
    assert Balanced(2, 4, digits=digits).worst_median_bias() == (0, 0)
    assert Balanced(2, 4, digits=digits).law(0).bias() == pytest.approx(0, abs=1e-14)
    assert Balanced(2, 4, digits=digits).test(0).pvalue == 1
    assert_allclose(float(general.underestimation()), 0.5, rtol=1e-13)


def test_theta_is_a_multiple_of_the_root_of_f():
    law, theta, F = Balanced(3, 3).theta_law(0.5), 5, stats.f(3, 6)
    t = np.array([1e-3, 4, 300])
    assert_allclose(law.sf(t), F.sf((t / theta) ** 2), rtol=1e-10)
    assert_allclose(law.pdf(t), F.pdf((t / theta) ** 2) * 2 * t / theta**2, rtol=1e-10)
    assert_allclose(law.moment(4), theta**4 * F.moment(2), rtol=1e-13)
    assert_allclose(
        law.mean(), integrate.tanhsinh(lambda t: F.sf((t / theta) ** 2), 0, np.inf).integral
    )
    assert_allclose(law.median(), theta * math.sqrt(F.median()), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("intercept", [False, True])
def test_the_exact_law_tends_to_each_limit(intercept):
    q = np.array([0.01, 0.3, 0.9])
    for design, limit in (
        (Balanced(10**7, 6, intercept=intercept), Balanced.large_m_law),
        (Balanced(6, 10**9, intercept=intercept), Balanced.large_r_law),
    ):
        exact, near = design.law(0.3), limit(design, 0.3)
        z = near.ppf(q)
        assert exact.exact and not near.exact
        assert_allclose(exact.cdf(z), q, rtol=1e-3)
        assert_allclose(exact.pdf(z), near.pdf(z), rtol=1e-3)
        assert_allclose([exact.mean(), exact.var()], [near.mean(), near.var()], rtol=1e-3)
        assert stats.kstest(near.rvs(2000, 0), near.cdf).pvalue > 0.005


def test_many_groups_give_the_fitters_standard_error():
    design, y = Balanced(M, R), es.simulate(W, 0.3, seed=2)
    fit = es.fit_arrays(y, None, W)
    assert_allclose(design.large_r_law(fit.lam).std(), fit.lam_se, rtol=1e-10)
    assert_allclose([*design.large_r_interval(fit.lam, 0.9)], [*fit.wald_interval(0.9)], rtol=1e-10)


def test_an_effect_for_half_the_groups_moves_the_limit_off_lam():
    design = Balanced.of(families.groups([3], 600), dummies([3] * 600)[:, :300])
    centre = design.large_r_law(0.3).mean()
    assert centre < 0.1
    assert_allclose(design.law(0.3).median(), centre, atol=1e-3)


def test_a_million_groups_keep_ten_digits():
    floats, balls = (Balanced(40, 10**6, digits=digits) for digits in (None, 15))
    for ask in (
        lambda design: design.interval(0.3).low,
        lambda design: design.power(0.001),
        lambda design: design.approximate_var(0.3),
        lambda design: design.theta_law(0.3).var(),
        lambda design: design.law(0.3).pdf(0.301),
        lambda design: design.test(0.3).log_pvalue,
    ):
        assert_allclose(ask(floats), float(ask(balls)), rtol=1e-10)


@pytest.mark.slow
def test_digits_agree_with_mpmath():
    design = Balanced(6, 5, digits=30)
    with mpmath.workdps(45):
        lam, half = mpmath.mpf("0.3"), mpmath.mpf(1) / 2

        def f_cdf(x):
            return mpmath.betainc(2.5, 12.5, 0, x / (x + 5), regularized=True)

        def theta(z):
            return (z + 5) / (1 - z)

        def expected(function):
            def integrand(t):
                ratio = mpmath.exp(t)
                density = ratio**2.5 * (1 + ratio) ** -15 / mpmath.beta(2.5, 12.5)
                return function(1 - 6 / (1 + theta(lam) * mpmath.sqrt(5 * ratio))) * density

            return mpmath.quad(integrand, [-40, -10, -3, 0, 3, 10])

        (low, high), critical = design.interval("0.3"), design.critical_values()[1]
        law, normal = design.law("0.3"), design.large_r_law("0.3")
        sd = mpmath.sqrt((1 - lam) ** 2 * (lam + 5) ** 2 / 300)
        pairs = [
            (f_cdf((theta(lam) / theta(low)) ** 2), mpmath.mpf("0.975")),
            (f_cdf((theta(lam) / theta(high)) ** 2), mpmath.mpf("0.025")),
            (f_cdf((theta(lam) / theta(design.corrected("0.3"))) ** 2), half),
            (f_cdf((theta(law.median_bias() + lam) / theta(lam)) ** 2), half),
            (design.power("0.3"), 1 - f_cdf(critical * (5 / theta(lam)) ** 2)),
            (design.test("0.3").pvalue, 2 - 2 * f_cdf((theta(lam) / 5) ** 2)),
            (law.bias(), expected(lambda z: z - lam)),
            (law.rmse() ** 2, expected(lambda z: (z - lam) ** 2)),
            (normal.cdf(0), mpmath.ncdf(0, lam, sd)),
            (normal.pdf(0), mpmath.npdf(0, lam, sd)),
            (mpmath.ncdf(design.large_r_interval("0.3").high, lam, sd), mpmath.mpf("0.975")),
            (
                design.large_m_law("0.3").cdf(0),
                mpmath.gammainc(2.5, 0, 2.5 * (1 - lam) ** 2, regularized=True),
            ),
        ]  # fmt: skip
        assert max(abs(ours / theirs - 1) for ours, theirs in pairs) < 1e-29


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_law_in_balls_is_the_law_in_floats(estimator):
    floats, balls = (Balanced(6, 5, digits=digits).law(0.3, estimator) for digits in (None, 12))
    balls = pickle.loads(pickle.dumps(balls))
    for method, at in (
        ("cdf", [-4.99999]),
        ("sf", [0.99999]),
        ("pdf", [0]),
        ("ppf", [0.1]),
        ("bias", []),
    ):
        assert_allclose(getattr(floats, method)(*at), float(getattr(balls, method)(*at)), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lam", "alternative"), [(0.3, "greater"), (-0.5, "less"), (0.2, "two-sided")]
)
@pytest.mark.parametrize("intercept", [False, True])
def test_planning_finds_the_fewest_groups(lam, alternative, intercept):
    def power(r):
        X = np.ones(6 * r) if intercept else None
        return es.moran_power(families.groups([6], r), lam, X=X, alternative=alternative)

    needed = groups_needed(6, lam, alternative=alternative, intercept=intercept)
    assert power(needed - 1) < 0.8 <= power(needed)


def test_the_critical_values_give_the_size():
    design, F = Balanced(6, 5), stats.f(5, 25)
    assert_allclose(design.critical_values(0.1, "two-sided"), F.interval(0.9), rtol=1e-12)
    assert_allclose(design.critical_values(0.1, "less"), [F.ppf(0.1), np.inf], rtol=1e-12)
    assert_allclose(design.power(0.4, lam0=0.4, size=0.1, alternative="two-sided"), 0.1)


def test_the_statistic_is_the_f_of_the_analysis_of_variance():
    design, y = Balanced(M, R, intercept=True), es.simulate(W, 0.3, seed=0)
    test = design.test(design.estimate(y), alternative="greater")
    assert_allclose([test.statistic, test.pvalue], stats.f_oneway(*y.reshape(R, M)), rtol=1e-10)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: Balanced(1, 5), "m must be at least 2"),
        (lambda: Balanced(6, 2.5), "whole number"),
        (lambda: Balanced(6, 5, digits=0), "digits"),
        (lambda: Balanced(6, 5).law(1), r"outside the parameter space \(-5, 1\)"),
        (lambda: Balanced(6, 5).interval([0, -5]), "lam_hat=-5 is outside"),
        (lambda: Balanced(6, 5, digits=9).theta([0, 2]), "lam=2 is outside"),
        (lambda: Balanced(6, 5).power(math.nan), "missing or infinite"),
        (lambda: Balanced(6, 5).interval(0.3, 95), "between 0 and 1"),
        (lambda: Balanced(6, 5).corrected(0.3, "bc"), "'bias-corrected'"),
        (lambda: Balanced(6, 5).corrected(0.3, -1), "must be positive"),
        (lambda: Balanced(6, 5).test(0.3, alternative="up"), "'greater'"),
        (lambda: Balanced(6, 5).estimate(np.ones(29)), "30 units"),
        (lambda: Balanced(6, 5).estimate(np.ones(30)), "does not vary"),
        (lambda: Balanced(6, 5, digits=9).estimate(np.ones(30)), "does not vary"),
        (lambda: Balanced(6, 5, digits=9).estimate(np.zeros(30)), "does not vary"),
        (lambda: Balanced(3, 2).theta_law(0).moment(4), "order 4 does not exist"),
        (lambda: Balanced(3, 2, digits=9).theta_law(0).moment(4), "order 4 does not exist"),
        (lambda: Balanced(9, 2).large_m_law(0).var(), "order 2 does not exist"),
        (lambda: Balanced(9, 1, digits=9).large_m_law(0).bias(), "order 1 does not exist"),
        (lambda: Balanced(2, 1).corrected(0, "mean"), "order 1 of θ̂, which does not exist"),
        (lambda: Balanced(2, 2).corrected(0, "bias-corrected"), "order 2 of θ̂"),
        (lambda: Balanced(3, 2).approximate_var(0), "order 4 of θ̂"),
        (lambda: Balanced(4, 1).law(0, "bias-corrected"), "does not rise"),
        (lambda: Balanced(6, 5).approximate_mean(0, "bias-corrected"), "Use law"),
        (lambda: Balanced.of(families.groups([3, 4])), "have 3, 4"),
        (lambda: Balanced.of(families.cycle(5)), "weight 1/4"),
        (lambda: Balanced.of(families.groups([3], 2, None)), "normalize"),
        (lambda: Balanced.of(W, regressors(20, 2)), "maps into their own span"),
        (lambda: Balanced.of(W, np.r_[1 + 1e-15, np.ones(19)], digits=30), "exactly for digits"),
        (lambda: groups_needed(6, 0), "no more power"),
        (lambda: groups_needed(6, -0.3), "no more power"),
        (lambda: groups_needed(6, 1e-7), "Not even"),
        (lambda: groups_needed(6, 0.3, 80), "between 0 and 1"),
    ],
)
def test_bad_input_names_the_cause(ask, cause):
    with pytest.raises(es.InputError, match=cause):
        ask()


def test_an_effect_for_every_group_is_not_identified():
    for ask in (lambda: Balanced.of(W, dummies([M] * R)), lambda: Balanced(9, 1, intercept=True)):
        with pytest.raises(es.NotIdentifiedError, match="ignores the data"):
            ask()
