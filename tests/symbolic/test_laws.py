"""The derived law against the numeric layer, the fitter and stored values."""

import mpmath
import numpy as np
import pytest
import sympy

import exactsar as es
from exactsar import families

pytestmark = pytest.mark.slow
m, r, m1, m2, m3, r1, r2, p, q, n, k = sympy.symbols("m r m1 m2 m3 r1 r2 p q n k")
SIZES = {m: 4, r: 3, m1: 3, m2: 6, m3: 7, r1: 2, r2: 1, p: 2, q: 5, n: 5, k: 1}
TWO_SIZES = families.groups([m1, m2], [r1, r2])
STAR = es.Weights(families.star(6, None).to_dense()).normalize("row")
DIRECTED = es.Weights([[0, 2, 1, 1], [1, 0, 2, 0], [0, 1, 0, 2], [1, 0, 1, 0]]).normalize("row")


def value(d, expression, z, lam="3/10"):
    # Each symbol costs a pass through the expression, whether it occurs or not.
    sizes = {symbol: SIZES[symbol] for symbol in expression.free_symbols & SIZES.keys()}
    return float(expression.subs(sizes | {d.z: z, d.lam: lam}))


@pytest.mark.parametrize(
    ("family", "X", "closed"),
    [
        (families.groups(m, r), {1: k}, True),
        (families.groups(4, 3), np.kron(np.ones((3, 1)), np.eye(4)), True),
        (TWO_SIZES, "intercept", True),
        (TWO_SIZES, "fixed effects", True),
        (families.groups([2, 3], [3, 2]), "individual effects", True),
        (families.groups([2, 3, 4]), "fixed effects", True),
        (families.groups([2, 3, 4, 5, 6]), None, False),
        (families.complete_bipartite(p, q, None), None, True),
        (families.star(n), None, True),
        (STAR, np.ones(6), True),
        (families.complete_multipartite([2, 2, 3]), "intercept", True),
        (families.blocks([2, 3], [[1, 1], [1, 0]], 2), "intercept", False),
        (families.cycle(5), "intercept", True),
        (families.cycle(n), "intercept", False),
        (families.path(4), None, False),
        (families.lattice(2, n, "spectral"), None, False),
    ],
    ids=lambda part: str(part)[:40] if not isinstance(part, np.ndarray) else "matrix",
)
def test_cdf_density_and_support_match_the_numeric_law(family, X, closed):
    d = es.derive(family, X)
    assert d.has_closed_form == closed
    numeric = d.subs({symbol: SIZES[symbol] for symbol in d._model.symbols})
    lam = round(0.3 * float(numeric.parameter_space[1]), 2)
    law = numeric.law(lam)
    low, high = law.support()
    assert [float(end) for end in numeric.support] == pytest.approx([low, high], abs=1e-9)
    for share in (0.15, 0.8):
        z = round(low + share * (high - low), 4)
        assert value(d, d.cdf, str(z), str(lam)) == pytest.approx(law.cdf(z), rel=1e-9)
        assert value(d, d.pdf, str(z), str(lam)) == pytest.approx(law.pdf(z), rel=1e-9)
    outside = [value(d, f, z, lam) for z in (low - 0.1, high + 0.1) for f in (d.cdf, d.pdf)]
    assert outside == [0, 0, 1, 0]


def test_a_law_with_complex_eigenvalues_and_one_peak():
    d = es.derive(DIRECTED)
    assert not all(omega.is_real for omega in d.eigenvalues)
    assert value(d, d.cdf, "1/10") == pytest.approx(d.law(0.3).cdf(0.1), rel=1e-9)


def test_the_law_of_a_star_matches_the_fitter():
    """The spectrum alone would give the symmetric star's law, which this tells apart."""
    d = es.derive(families.star(12))
    W, rng = d.weights.to_dense(), np.random.default_rng(0)
    y = np.linalg.solve(np.eye(12) - 0.3 * W, rng.normal(size=(12, 200_000)))
    lag = W @ y
    estimator = sympy.lambdify(d.statistics, d.estimator)
    estimates = estimator((lag * lag).sum(0), (y * lag).sum(0), (y * y).sum(0))
    fitted = [es.fit_arrays(column, None, d.weights).lam for column in y.T[:3]]
    assert estimates[:3] == pytest.approx(fitted, abs=1e-8)
    share = np.mean(estimates <= 0.4)
    assert share == pytest.approx(value(d, d.cdf, "2/5"), abs=0.004)
    symmetric = es.derive(families.star(12, "spectral"))
    assert abs(share - value(symmetric, symmetric.cdf, "2/5")) > 0.008


@pytest.mark.parametrize("z", [-0.8, "-4/5"])
def test_the_law_at_a_breakpoint(z):
    d = es.derive(TWO_SIZES)
    assert value(d, d.cdf, z, 0.3) == pytest.approx(0.0127257575, abs=1e-10)
    assert value(d, d.pdf, z, 0.3) == pytest.approx(
        d.subs(m1=3, m2=6, r1=2, r2=1).law(0.3).pdf(-0.8)
    )


def test_the_symmetric_bipartite_law_at_zero():
    d = es.derive(families.complete_bipartite(p, q, "spectral"))
    assert d.breakpoints == (0,)
    assert d.cdf.subs(d.z, 0) == 2 / sympy.pi * sympy.atan((1 - d.lam) / (1 + d.lam))
    assert d.pdf.subs(d.z, 0) == sympy.oo


def test_a_far_tail_keeps_its_digits():
    d = es.derive(families.groups([3, 6], [20, 10]))
    expected = d.law(0.9).cdf(-0.5)
    assert expected < 1e-25
    assert value(d, d.cdf, -0.5, 0.9) == pytest.approx(expected, rel=1e-9, abs=0)


def test_many_digits_agree_with_the_appell_series():
    d = es.derive(families.groups([3, 6], [2, 1]))
    for z in ("-1", "1/10"):
        exact = d.cdf.subs({d.z: z, d.lam: "3/10"})
        assert abs(exact.evalf(40) / exact.doit().evalf(40) - 1) < 1e-38


@pytest.mark.parametrize("family", [families.groups(20, 50_000), families.groups([20, 30], 20_000)])
def test_a_million_people(family):
    d = es.derive(family)
    law = d.law(0.3)
    assert value(d, d.cdf, "301/1000") == pytest.approx(law.cdf(0.301), rel=1e-9)
    for density in (d.pdf, d.cdf.diff(d.z)):
        assert value(d, density, "301/1000") == pytest.approx(law.pdf(0.301), rel=1e-9)


@pytest.mark.parametrize("sizes", [[6], [3, 6], [2, 3, 4]])
def test_results_work_with_diff_and_lambdify(sizes):
    d = es.derive(families.groups(sizes, 2))
    law, cdf = d.law(0.3), d.cdf.subs(d.lam, 0.3)
    assert value(d, d.cdf.diff(d.z), "1/10") == pytest.approx(law.pdf(0.1))
    assert sympy.lambdify(d.z, cdf)(np.array([0.1, 0.2])) == pytest.approx(law.cdf([0.1, 0.2]))
    assert float(sympy.lambdify(d.z, cdf, "mpmath")(0.1)) == pytest.approx(law.cdf(0.1))
    assert mpmath.mp.dps == 15


def test_sizes_out_of_order_give_no_number():
    d = es.derive(TWO_SIZES)
    swapped = {m1: 6, m2: 3, r1: 1, r2: 2}
    assert d.cdf.subs(swapped) is sympy.nan
    again = d.subs(swapped)
    assert value(again, again.cdf, "1/10") == pytest.approx(0.3224419814, abs=1e-10)


def test_subs_keeps_the_regressors_and_takes_expressions():
    d = es.derive(families.groups(m, r), {1: k, -1 / (m - 1): 2}).subs({m: 2 * n}, k=1)
    assert [df.expand() for _, df in d.terms] == [2 * n * r - r - 2, r - 1]


def test_the_law_takes_digits():
    d = es.derive(families.groups(6, 5), "intercept")
    exact = d.cdf.subs({d.z: "1/10", d.lam: "3/10"}).evalf(35)
    assert abs(sympy.Float(d.law("0.3", digits=30).cdf("0.1"), 35) / exact - 1) < 1e-29


@pytest.mark.parametrize(
    ("family", "X", "size", "z"),
    [
        (families.groups(m, r), "intercept", m, "1/10"),
        (families.groups([3, m], r), None, m, "1/10"),
        (families.groups([m, 2 * m], r), None, m, "-2"),
        (families.complete_bipartite(p, q), "intercept", q, "-2/5"),
        (families.complete_multipartite([m, m, m]), None, m, "-2/5"),
    ],
)
def test_limits_match_a_very_large_size(family, X, size, z):
    d = es.derive(family, X)
    limit, large = d.limit(size), d.subs({s: SIZES[s] for s in d.n.free_symbols} | {size: 10**9})
    assert limit.point is None
    assert value(d, limit.cdf, z) == pytest.approx(value(large, large.cdf, z), rel=1e-6)
    assert value(d, limit.pdf, z) == pytest.approx(value(large, large.pdf, z), rel=1e-6)


def test_more_groups_give_a_consistent_estimator():
    d = es.derive(families.groups([m1, m2], r), "intercept")
    assert d.limit("r").point == d.lam
