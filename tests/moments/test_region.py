"""The exact region of a fit by moments, against F tests from plain regressions."""

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.inference.intervals.quadric import log_f_tail

DATA, W = es.datasets.columbus()
A, Y = W.to_dense(), DATA["CRIME"].to_numpy()
X = np.column_stack([np.ones(49), DATA[["INC", "HOVAL"]]])
LAGS = np.hstack([A @ X[:, 1:], A @ A @ X[:, 1:]])


def fit(formula="CRIME ~ INC + HOVAL", data=DATA, **options):
    with quietly():
        return es.fit(formula, data, W, estimator="moments", **options)


def pvalue(t, X, Z):
    """That Z adds nothing to the regression of t on X."""
    [short], [long] = (np.linalg.lstsq(part, t)[1] for part in (X, np.hstack([X, Z])))
    q, df = Z.shape[1], len(t) - X.shape[1] - Z.shape[1]
    return stats.f.sf((short - long) / q / (long / df), q, df)


def best_pvalue(slope):
    """Over λ, when INC's coefficient is slope(λ)."""
    Z = np.column_stack([LAGS, X[:, 1]])

    def less(lam):
        return -pvalue(Y - lam * A @ Y - slope(lam) * X[:, 1], X[:, [0, 2]], Z)

    grid = np.linspace(-0.9, 0.9, 37)
    start = grid[np.argmin([less(lam) for lam in grid])]
    return -minimize_scalar(less, bounds=(start - 0.05, start + 0.05), options={"xatol": 1e-9}).fun


def test_the_shadow_on_lam_is_the_check_value():
    result = fit()
    row = result.lam_intervals().loc["lam"]
    assert [row["low"], row["high"]] == pytest.approx([-0.14403565, 0.99016844], abs=1e-8)
    assert row["pvalue"] == pytest.approx(pvalue(Y, X, LAGS))
    assert result.exact_test(row["low"]).pvalue == pytest.approx(0.05)
    assert result.lam_intervals(method="wald").loc["lam", "low"] == pytest.approx(0.09505088)
    assert "(-0.1440357, 0.9901684)" in result.summary()


def test_an_exogenous_coefficient_ends_where_its_best_pvalue_is_the_size():
    row = fit().intervals(0.8).loc["INC"]
    for value, p in ((row["low"], 0.2), (row["high"], 0.2), (0, row["pvalue"])):
        assert best_pvalue(lambda _, value=value: value) == pytest.approx(p, 1e-7)


@pytest.mark.slow
def test_so_does_an_impact():
    result = fit()
    multipliers = {
        "direct": lambda lam: np.trace(np.linalg.inv(np.eye(49) - lam * A)) / 49,
        "total": lambda lam: 1 / (1 - lam),
    }
    table = result.impact_intervals(0.6).loc["INC"]
    for kind, c in multipliers.items():
        for end in table.loc[kind, ["low", "high"]]:
            assert best_pvalue(lambda lam, c=c, end=end: end / c(lam)) == pytest.approx(0.4, 1e-6)
    assert np.isinf(result.impact_intervals(0.99)[["low", "high"]]).all(axis=None)


def test_the_joint_test_and_its_shadows():
    data = DATA.assign(z=DATA["HOVAL"] + 3 * DATA["X"])
    result, z = fit(data=data, endogenous="HOVAL", instruments="z"), data[["INC", "z"]].to_numpy()
    Z = np.column_stack([z[:, 1], A @ z, A @ A @ z])

    def p(lam, slope):
        return pvalue(Y - lam * A @ Y - slope * X[:, 2], X[:, :2], Z)

    assert result.exact_test([0.3, -0.2]).pvalue == pytest.approx(p(0.3, -0.2))
    assert result.exact_test({"HOVAL": -0.2, "lam": 0.3}) == result.exact_test([0.3, -0.2])
    for end in result.intervals().loc["HOVAL", ["low", "high"]]:
        best = minimize(lambda lam, end=end: -np.log(p(lam[0], end)), [0.4])
        assert np.exp(-best.fun) == pytest.approx(0.05, 1e-6)
    with pytest.raises(es.InputError, match="2 value"):
        result.exact_test(0)
    with pytest.raises(es.InputError, match="no direction"):
        result.exact_test([0, 0], "greater")


def test_with_nothing_endogenous_the_shadows_are_students():
    ours = fit(model="ols").intervals()
    np.testing.assert_allclose(
        ours, es.fit("CRIME ~ INC + HOVAL", DATA, W, model="ols").intervals()
    )


@pytest.mark.slow
def test_rays_the_line_and_the_empty_set_are_explained():
    rng, seen = np.random.default_rng(1), {}
    for _ in range(40):
        z, e, v = rng.normal(size=49), rng.normal(size=49), rng.normal(size=49)
        data = DATA.assign(z=z, price=(price := z / 5 + v), y=price * 5 + e + z)
        result = fit("y ~ price", data, model="ols", endogenous="price", instruments="z")
        seen["price" in result.intervals().attrs["gaps"]] = result, data
    result, data = seen[True]
    low, high = result.intervals().attrs["gaps"]["price"]
    assert [result.exact_test(end).pvalue for end in (low, high)] == pytest.approx([0.05] * 2)
    assert result.exact_test((low + high) / 2).pvalue < 0.05 < result.exact_test(1e9).pvalue
    assert result.intervals().loc["price", ["low", "high"]].tolist() == [-np.inf, np.inf]
    assert "two rays" in " ".join(result.summary().split())

    useless = fit("CRIME ~ HOVAL", data, model="ols", endogenous="HOVAL", instruments="z")
    assert "too weak" in useless.intervals().attrs["notes"][0]
    assert min(useless.exact_test(b).pvalue for b in np.linspace(-9, 9, 37)) > 0.05

    invalid = fit("y ~ INC", DATA.assign(y=X[:, 1] + LAGS[:, 2] - LAGS[:, 0] + e / 10))
    assert invalid.lam_intervals()[["low", "high"]].isna().all(axis=None)
    assert "evidence against the model" in " ".join(invalid.summary().split())
    assert "empty" in invalid.report().split("\n- ")[0]
    assert any("Sargan's test rejects" in caution for caution in invalid.cautions)


@pytest.mark.parametrize("options", [{"model": "sarar"}, {"cluster": np.arange(49) // 2}])
def test_where_there_is_no_region_wald_is_the_default(options):
    result = fit(**options)
    assert result.intervals().attrs["method"] == result.lam_intervals().attrs["method"] == "wald"
    with pytest.raises(es.InputError, match="The exact region"):
        result.intervals(method="guaranteed")


@pytest.mark.parametrize(("F", "q", "df"), [(3, 4, 40), (900, 4, 10**5), (1e30, 1, 40)])
def test_far_tails_keep_their_logarithm(F, q, df):
    with mpmath.workdps(30):
        x = mpmath.mpf(df) / (df + q * F)
        expected = mpmath.log(mpmath.betainc(df / 2, q / 2, 0, x, regularized=True))
    assert log_f_tail(F, q, df) == pytest.approx(float(expected), 1e-10)


@pytest.mark.slow
def test_the_test_is_exact_with_effects_gaps_and_useless_instruments():
    rng, pvalues = np.random.default_rng(0), []
    data = DATA.assign(z=rng.normal(size=49), g=np.arange(49) // 10, v=np.exp(rng.normal(size=49)))
    options = {"absorb": "g", "variances": "v", "missing": "unobserved"}
    for _ in range(120):
        e = rng.normal(size=49) * np.sqrt(data["v"])
        price = e + rng.normal(size=49) / 2
        y = np.linalg.solve(np.eye(49) - 0.4 * A, data["INC"] / 5 + data["g"] - price + e)
        y[[5, 30]] = np.nan
        drawn = data.assign(y=y, price=price)
        result = fit("y ~ INC + price", drawn, endogenous="price", instruments="z", **options)
        pvalues.append(result.exact_test([0.4, -1]).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
