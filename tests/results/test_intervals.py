"""Intervals for coefficients and impacts, against check values and plain dense algebra."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import exactsar as es
from exactsar.inference.intervals.inversion import Curve
from exactsar.results.result import fitted_of

DATA, W = es.datasets.columbus()
FORMULA = "CRIME ~ INC + HOVAL"
DENSE = W.to_dense()
ENDS = ["low", "high"]


def columbus(formula=FORMULA, data=DATA, **options):
    return es.fit(formula, data, W, **options)


def rows_of(result, name, method, level=0.95):
    own = result.intervals(level, method).loc[[name]]
    return np.vstack([own, result.impact_intervals(level, method).loc[name]])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("calibrated", [(-1.713, -0.324), (-1.776, -0.363), (-1.875, -0.208), (-3.280, -0.709)]),
        ("guaranteed", [(-1.892, -0.151), (-1.937, -0.170), (-2.531, -0.175), (-3.887, -0.364)]),
    ],
)
def test_columbus_has_its_check_values(method, expected):
    assert_allclose(rows_of(columbus(), "INC", method)[:, 1:3], expected, atol=2e-3)


def known_lam(y, X, D, matrix, lam, scales, *, is_error, is_durbin):
    """The first regressor's coefficient and impacts at this λ, their errors, and the df."""
    n, S = len(y), np.eye(len(y)) - lam * matrix
    Z = np.column_stack([X[:, 0], matrix @ X[:, 0], X[:, 1:], D] if is_durbin else [X, D])
    Z, t = (S @ Z if is_error else Z) / scales[:, None], S @ y / scales
    inverse = np.eye(n) if is_error else np.linalg.inv(S)
    c = np.zeros((4, Z.shape[1]))
    c[0, 0] = 1
    for place, part in enumerate([inverse, inverse @ matrix][: 1 + is_durbin]):
        c[1:, place] = np.array([part.trace(), part.sum() - part.trace(), part.sum()]) / n
    solver, df = np.linalg.pinv(Z, rcond=1e-11), n - np.linalg.matrix_rank(Z)
    sigma = np.linalg.norm(t - Z @ solver @ t) / np.sqrt(df)
    return c @ solver @ t, sigma * np.linalg.norm(c @ solver, axis=1), df


def by_hand(result, at, level):
    """Both methods from the exact test itself, on a grid of λ within its 99.999% interval."""
    low, high = result.exact_interval(1 - 1e-5)
    coarse = np.linspace(low + 1e-4, high - 1e-4, 25)
    scores = stats.norm.ppf([result.exact_test(lam, "greater").pvalue for lam in coarse])
    parts = [at(lam) for lam in coarse]
    fine, df = np.linspace(coarse[0], coarse[-1], 4001), parts[0][2]
    z = CubicSpline(coarse, scores)(fine)
    m, s = (CubicSpline(coarse, [part[i] for part in parts])(fine) for i in (0, 1))
    s = np.abs(s)
    mass = np.gradient(stats.norm.cdf(z))
    room = stats.chi2.ppf(level, 2) - z**2
    reach = stats.t.isf(stats.norm.sf(np.sqrt(room[room > 0])), df)[:, None] * s[room > 0]
    guaranteed = [(m[room > 0] - reach).min(axis=0), (m[room > 0] + reach).max(axis=0)]

    def end(j, p):
        return brentq(lambda x: mass @ stats.t.cdf((x - m[:, j]) / s[:, j], df) - p, -1e3, 1e3)

    tails = (1 - level) / 2, (1 + level) / 2
    calibrated = [[end(j, p) if s[:, j].any() else 0 for p in tails] for j in range(4)]
    return np.array(calibrated), np.transpose(guaranteed)


UNITS, YEARS = np.tile(np.arange(20), 3), np.repeat(np.arange(3), 20)
BINARY = es.Weights(es.families.lattice(7, 8).to_dense() > 0)
GROUPS = np.repeat(np.arange(12), [3, 4, 6, 9] * 3)
CASES = {
    "unscaled": (BINARY, {}),
    "durbin": (BINARY, {"model": "durbin", "lagged": ["x0"]}),
    "error": (BINARY, {"model": "error"}),
    "adjusted": (BINARY, {"estimator": "adjusted"}),
    "variances": (BINARY, {"variances": 1 + np.arange(56) % 4}),
    "absorbed": (BINARY, {"absorb": np.arange(56) // 20}),
    "absorbed, error": (BINARY, {"absorb": np.arange(56) // 20, "model": "error"}),
    "groups": (es.families.groups_from_labels(GROUPS), {}),
    "panel": (es.families.lattice(4, 5), {"time": YEARS, "absorb": UNITS}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_the_ends_are_those_of_dense_algebra(case):
    weights, options = CASES[case]
    matrix = np.kron(np.eye(3 if "time" in options else 1), weights.to_dense())
    rng, n = np.random.default_rng(3), len(matrix)
    X = rng.normal(size=(n, 2)) + np.array([0, 1])
    y = np.linalg.solve(np.eye(n) + 0.03 * matrix, X @ [1, 1] + rng.normal(size=n))
    result = es.fit_arrays(y, X, weights, **options)
    D = pd.get_dummies(options["absorb"]).to_numpy(float) if "absorb" in options else X[:, :0]
    kinds = {"is_error": result.model == "error", "is_durbin": result.model == "durbin"}
    scales = np.sqrt(options.get("variances", np.ones(n)))

    def at(lam):
        m, s, df = known_lam(y, X, D, matrix, lam, scales, **kinds)
        # The indirect impact's error has a kink at λ = 0, which a spline would round.
        return m, s * np.where([0, 0, result.model == "lag", 0], np.sign(lam), 1), df

    for method, expected in zip(
        ("calibrated", "guaranteed"), by_hand(result, at, 0.8), strict=True
    ):
        found = rows_of(result, "x0", method, 0.8)[:, 1:3]
        assert np.all(np.abs(found - expected) <= 2e-3 * np.diff(expected) + 1e-12), method


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lag", "error"])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_the_sparse_route_agrees_with_the_dense(model, monkeypatch):
    def table(is_sparse):
        data = DATA.assign(INC=DATA["INC"].mask(DATA["id"] == 7))
        weights = es.Weights(DENSE > 0, W.ids).normalize("spectral")
        result = es.fit("CRIME ~ log(INC) + HOVAL", data, weights, model=model, missing="absent")
        assert fitted_of(result).weights[0].is_sparse == is_sparse
        return pd.concat([result.intervals(), result.impact_intervals(by="variable")])

    dense = table(is_sparse=False)
    monkeypatch.setattr("exactsar.linalg.routes.DENSE_UNITS", 10)
    monkeypatch.setattr("exactsar.linalg.routes._DENSE_SHARE", 1)
    assert_allclose(table(is_sparse=True), dense, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("method", ["calibrated", "guaranteed", "wald"])
def test_an_end_is_zero_at_the_level_of_the_pvalue(method):
    result = columbus(model="durbin")
    for row, (_, _, _, p) in enumerate(rows_of(result, "INC", method)):
        _, low, high, _ = rows_of(result, "INC", method, 1 - p)[row]
        assert min(abs(low), abs(high)) < 1e-3 * (high - low)


def test_with_no_lam_they_are_students():
    result = columbus("CRIME ~ INC", model="slx", absorb="CP", data=DATA.assign(CP=DATA["X"] > 38))
    dummies = pd.get_dummies(DATA["X"] > 38).to_numpy(float)
    arguments = DATA["CRIME"].to_numpy(), DATA[["INC"]].to_numpy(), dummies, DENSE, 0, np.ones(49)
    m, s, df = known_lam(*arguments, is_error=False, is_durbin=True)
    expected = np.column_stack(
        [m, *stats.t.interval(0.9, df, m, s), 2 * stats.t.sf(abs(m / s), df)]
    )
    for method in ("calibrated", "guaranteed"):
        assert_allclose(rows_of(result, "INC", method, 0.9), expected, rtol=1e-9)


@pytest.mark.parametrize("weights", [W, [W, es.Weights(DENSE.T, W.ids)]], ids=["one", "two"])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_walds_rest_on_the_standard_errors(weights):
    result = es.fit(FORMULA, DATA, weights, model="durbin", lagged=["INC"])
    found, impacts = result.impact_intervals(method="wald"), result.impacts().to_numpy()
    assert_allclose(found["estimate"], impacts[:, :3].ravel())
    assert_allclose(found["high"] - found["estimate"], 1.959964 * impacts[:, 3:].ravel(), 1e-6)
    expected = result.to_frame()["pvalue"][result.params.index]
    assert_allclose(result.intervals(method="wald")["pvalue"], expected)


def test_an_unbounded_impact_says_so():
    result = es.fit("OWNCONS ~ ROADACC", *es.datasets.eire())
    for method in ("calibrated", "guaranteed"):
        found = result.impact_intervals(method=method)
        assert (found["high"] == np.inf).all()
        assert np.isfinite(found["low"]).all()
        assert "unbounded for 'ROADACC, direct'" in found.attrs["notes"][0]
        assert np.isfinite(result.intervals(method=method)).all(axis=None)
    assert np.isfinite(result.impact_intervals(0.5)).all(axis=None)
    assert ", unbounded)" in result.summary()
    first = json.loads(result.to_json())["impacts"][0]
    assert (first["high"], first["unbounded"]) == (None, True)


def test_the_other_end_stays_finite_when_most_of_the_mass_is_at_a_pole():
    X = np.column_stack([DATA["INC"], np.ones(49)])
    result = es.fit_arrays(es.simulate(W, 0.9999, X=X, beta=[0.2, 1], seed=1), X, W)
    assert result.median_unbiased() == W.parameter_space[1]
    ours, wider = (
        rows_of(result, "x0", method)[1:, 1:3] for method in ("calibrated", "guaranteed")
    )
    assert np.all((wider[:, 0] < ours[:, 0]) & (ours[:, 0] < ours[:, 1]) & (ours[:, 1] == np.inf))


def test_the_error_models_intercept_is_unbounded_where_lam_reaches_one():
    found = es.fit("OWNCONS ~ ROADACC", *es.datasets.eire(), model="error").intervals()
    assert np.isinf(found[ENDS]).all(axis=1).tolist() == [True, False]


def test_no_result_depends_on_earlier_calls():
    first, second = columbus(), columbus()
    second.exact_interval(0.999), second.intervals(0.9999)
    assert_allclose(first.impact_intervals(), second.impact_intervals(), rtol=1e-9)
    assert first.exact_interval() == columbus().exact_interval()
    assert_allclose(pickle.loads(pickle.dumps(first)).intervals(), first.intervals(), rtol=1e-9)


@pytest.mark.slow
def test_every_export_holds_every_method():
    result = columbus()
    low = result.impact_intervals(0.9, "guaranteed").loc[("INC", "total"), "low"]
    for text in (result.summary(0.9), result.to_latex(0.9)):
        assert f"({low:#.4g}, " in text
    for word in ("calibrated", "guaranteed", "large-sample", "INC, indirect"):
        assert all(word in text for text in (result.to_latex(), result.summary()))
    assert "INC, indirect" in result._repr_html_()
    table = pd.read_csv(io.StringIO(result.to_csv(0.9)), index_col=[0, 1, 2])
    records = pd.DataFrame(result.to_dict(0.9)["impacts"]).set_index(table.index.names)
    for frame in (table, records):
        assert frame.loc[("INC", "total", "guaranteed"), "low"] == pytest.approx(low, rel=1e-14)
    assert "calibrated" not in result.summary(method="guaranteed").lower()


def test_the_summary_prints_without_impacts():
    assert "for impacts" not in columbus("CRIME ~ 1").summary()
    assert columbus("CRIME ~ 0").impact_intervals().empty
    assert "for coefficients" not in columbus("CRIME ~ 0").summary()
    weights = es.families.groups_from_labels(GROUPS)
    x, noise = np.random.default_rng(0).normal(size=(2, len(GROUPS)))
    y = np.linalg.solve(np.eye(len(x)) - 1.6 * weights.to_dense(), x + noise / 3)
    beyond = es.fit_arrays(y, x, weights, absorb=GROUPS)
    assert beyond.lam > 1
    text = " ".join(beyond.summary().split())
    assert "for coefficients" in text
    assert "impacts are left out. The estimate" in text


def test_the_summary_prints_when_the_exact_test_fails(monkeypatch):
    def fail(*_):
        raise es.PrecisionError("No digits are left.")

    monkeypatch.setattr(Curve, "accepted", fail)
    monkeypatch.setattr(Curve, "score", fail)
    text = " ".join(columbus().summary().split())
    assert "95% for impacts estimate large-sample p-value" in text
    assert "cannot be followed far enough" in text
    with pytest.raises(es.PrecisionError, match='method="wald"'):
        columbus().intervals()


def test_bad_arguments_name_the_choices():
    result = columbus()
    for call in (result.intervals, result.impact_intervals, result.summary, result.to_csv):
        with pytest.raises(es.InputError, match=r"calibrated.*guaranteed.*wald"):
            call(method="exact")
        with pytest.raises(es.InputError, match="level"):
            call(95)
    with pytest.raises(es.InputError, match=r"column.*variable"):
        result.impacts(by="term")
    for other in (es.fit(FORMULA, DATA, [W, DENSE.T], row_sums=True), columbus(estimator="robust")):
        with pytest.raises(es.InputError, match='method="wald"'):
            other.intervals(method="calibrated")
        methods = {row["method"] for row in other.to_dict()["impacts"]}
        assert methods == {"wald", other.intervals().attrs["method"]}
