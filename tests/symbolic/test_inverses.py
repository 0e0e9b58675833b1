"""Quantiles, intervals and moment series, against the numeric law, the fitter and stored values."""

import numpy as np
import pytest
import sympy
from scipy import stats

import exactsar as es
from exactsar import families
from exactsar.symbolic.f_quantile import FQuantile

pytestmark = pytest.mark.slow
m, r, m1, m2, p, q = sympy.symbols("m r m1 m2 p q")
LAM = sympy.Rational(3, 10)
TWO_TERMS = [
    (families.groups(6, 5), None),
    (families.groups(4, 3), "intercept"),
    (families.groups(4, 3, "spectral", include_self=True), None),
    (families.groups([3, 6], 4), "fixed effects"),
    (families.complete_bipartite(2, 5), "intercept"),
    (families.complete_multipartite(3, 4), "intercept"),
    (families.cycle(5), "intercept"),
]


def test_balanced_groups_give_the_published_median_and_interval():
    d = es.derive(families.groups(m, r))
    at = {m: 6, r: 5, d.lam: LAM, d.z: LAM, d.probability: 0.95}
    assert d.median.subs(at).evalf() == pytest.approx(0.2646962486, abs=1e-10)
    ends = [end.subs(at).evalf() for end in d.interval]
    assert ends == pytest.approx([-0.1362508529, 0.6993324832], abs=1e-10)


@pytest.mark.parametrize(("family", "X"), TWO_TERMS, ids=str)
def test_quantiles_match_the_numeric_law(family, X):
    d = es.derive(family, X)
    law = d.law(0.3)
    for probability in (1e-8, 0.9):
        value = d.quantile.subs({d.lam: LAM, d.probability: probability}).evalf()
        assert value == pytest.approx(law.ppf(probability), rel=1e-8)
    assert d.median.subs(d.lam, LAM).evalf() == pytest.approx(law.median(), rel=1e-8)


@pytest.mark.parametrize(("family", "X"), TWO_TERMS, ids=str)
def test_the_interval_inverts_the_cdf_within_the_parameter_space(family, X):
    d = es.derive(family, X)
    law, space = d.law(0.3), [float(end) for end in d.parameter_space]
    for estimate in law.ppf([0.02, 0.5]):
        for end, share, edge in zip(d.interval, (0.9, 0.1), space, strict=True):
            value = float(end.subs({d.z: estimate, d.probability: 0.8}))
            if value == edge:
                near = d.law(edge * (1 - 1e-6) if np.isfinite(edge) else -1e3).cdf(estimate)
                assert (near < share) == (share > 0.5)
            else:
                assert d.law(value).cdf(estimate) == pytest.approx(share, rel=1e-8)


def test_the_interval_is_the_fitters():
    d = es.derive(families.groups(5, 7), "intercept")
    fit = es.fit_arrays(np.random.default_rng(4).normal(size=35), np.ones(35), d.weights)
    ends = [float(end.subs({d.z: fit.lam, d.probability: 0.9})) for end in d.interval]
    assert ends == pytest.approx(list(fit.exact_interval(0.9)), abs=1e-7)


def test_a_quantile_has_all_its_digits():
    d = es.derive(families.groups([3, 6], 4), "fixed effects")
    value = d.quantile.subs({d.lam: LAM, d.probability: sympy.Rational(1, 7)}).evalf(40)
    assert abs(7 * d.cdf.subs({d.lam: LAM, d.z: sympy.Rational(value)}).evalf(40) - 1) < 1e-36


@pytest.mark.parametrize("df", [(1, 1), (1, 900), (70, 3), (50_000, 950_000)])
def test_the_quantile_of_f(df):
    tail = sympy.Rational(1, 10**9)
    # Older releases of scipy take F's quantile from 1 − p, and lose digits.
    share = stats.beta.ppf(1e-9, df[0] / 2, df[1] / 2)
    expected = share / (1 - share) * df[1] / df[0]
    assert FQuantile(tail, *df).evalf() == pytest.approx(expected, rel=1e-9)
    assert 1 / FQuantile(1 - tail, *df[::-1]).evalf() == pytest.approx(expected)
    assert [FQuantile(x, *df) for x in (0, 1, 2)] == [0, sympy.oo, sympy.nan]


def test_sizes_out_of_order_give_no_quantile():
    d = es.derive(families.groups([m1, m2], r), "fixed effects")
    assert d.median.subs({m1: 6, m2: 3, r: 2, d.lam: LAM}) is sympy.nan


@pytest.mark.parametrize(
    ("family", "X", "order"),
    [
        (families.groups(m, r), None, 3),
        (families.groups([3, 6], [r, 2 * r + 1]), "intercept", 3),
        (families.groups([3, 6], r), "fixed effects", 2),
    ],
)
def test_the_error_of_a_series_has_the_next_order(family, X, order):
    d = es.derive(family, X)
    bias, variance = d.bias_series(r, order), d.variance_series("r", order)
    errors = []
    for count in (30, 60):
        at = {s: {m: 6, r: count}[s] for s in d.n.free_symbols}
        law, at[d.lam] = d.subs(at).law(0.3), LAM
        errors.append(
            [float(bias.subs(at)) + 0.3 - law.mean(), float(variance.subs(at)) - law.var()]
        )
    assert np.log2(np.divide(*errors)) == pytest.approx([order + 1] * 2, abs=0.35)


def test_the_variance_series_starts_at_one_over_the_information():
    d = es.derive(families.groups([m1, m2], r))
    assert sympy.cancel(d.variance_series(r, 1) / d.variance) == 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: es.derive(families.groups([2, 3])).quantile, r"no closed form.*law\(lam\).ppf"),
        (lambda: es.derive(families.groups([2, 3, 4])).median, r"no closed form.*median\(\)"),
        (lambda: es.derive(families.cycle(m)).interval, "no closed form.*exact_interval"),
        (lambda: es.derive([[0, 1], [2, 0]]).quantile, "not symmetric"),
        (lambda: es.derive(families.groups(m, r)).bias_series(m), "must count the groups"),
        (lambda: es.derive(families.groups(m, r)).bias_series(r, 0), "at least 1"),
        (lambda: es.derive(families.groups(m, r)).bias_series(r, 50), "the limit is"),
        (lambda: es.derive(families.groups(m, r)).variance_series("k"), "not a symbol"),
        (lambda: es.derive(families.star(m), "intercept").bias_series(m), "fewer than two"),
    ],
)
def test_what_has_no_closed_form_says_so(attempt, message):
    with pytest.raises(es.InputError, match=message):
        attempt()
