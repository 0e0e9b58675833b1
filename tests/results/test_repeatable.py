"""No result depends on earlier calls, on the order of the rows, or on a pickle."""

import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

import exactsar as es
from exactsar.linalg import centring
from exactsar.results.result import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")

CALLS = {
    "estimates": lambda r: r.to_frame(),
    "interval": lambda r: tuple(r.exact_interval()),
    "narrow interval": lambda r: tuple(r.exact_interval(0.5)),
    "median": lambda r: r.median_unbiased(),
    "test": lambda r: r.exact_test().pvalue,
    "impacts": lambda r: r.impacts(),
    "impact intervals": lambda r: r.impact_intervals(),
}


def directed(seed, n=30):
    """Links, and data, of a network with chains, islands and Jordan blocks."""
    rng = np.random.default_rng(seed)
    links = (rng.random((n, n)) < 0.08) * (1 - np.eye(n))
    return links, pd.DataFrame(rng.normal(size=(n, 2)), columns=list("yx"))


def fit_in_order(links, data, order=slice(None), **options):
    W = es.Weights(links[order][:, order]).normalize("row")
    return es.fit("y ~ x", data.iloc[order].reset_index(drop=True), W, **options)


def outcome(call, result):
    """The numbers, or the kind of refusal. Any other error fails the test."""
    try:
        return np.array(CALLS[call](result), float)
    except es.ExactSarError as error:
        return type(error)


def assert_same(found, expected, tolerance):
    if isinstance(expected, type) or isinstance(found, type):
        assert found is expected
    else:
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


OPTIONS = st.fixed_dictionaries(
    {"model": st.sampled_from(["lag", "error", "durbin", "durbin-error", "slx", "sarar"])},
    optional={
        "estimator": st.sampled_from(["adjusted", "robust"]),
        "absorb": st.just("g"),
        "variances": st.just("v"),
        "islands": st.sampled_from(["drop", "intercept"]),
        "cov": st.just("sandwich"),
        "bounds": st.just((-0.9, 0.9)),
    },
)


@pytest.mark.slow
@settings(max_examples=10, derandomize=True, deadline=None, phases=[Phase.explicit, Phase.generate])
@given(st.integers(0, 99), st.booleans(), OPTIONS, st.permutations(list(CALLS)))
@example(0, False, {"model": "lag"}, list(CALLS))
def test_no_result_depends_on_calls_order_or_pickle(seed, is_mutual, options, calls):
    links, data = directed(seed)
    links = np.maximum(links, links.T) if is_mutual else links
    data = data.assign(g=np.arange(30) % 3, v=1 + np.arange(30) % 2)
    order = np.random.default_rng(1).permutation(30)
    try:
        used = fit_in_order(links, data, **options)
    except es.ExactSarError as error:
        with pytest.raises(type(error)):
            fit_in_order(links, data, order, **options)
        return
    shuffled, stored = fit_in_order(links, data, order, **options), pickle.dumps(used)
    with suppress(es.ExactSarError):
        # A simulated test takes seconds, and its draws meet the units by position.
        calls = ["estimates", "impacts"] if fitted_of(used).exact.simulated else calls
    for call in calls:
        found = outcome(call, used)
        assert_same(found, outcome(call, pickle.loads(stored)), 0)
        if call != "impact intervals" or isinstance(found, type):
            assert_same(found, outcome(call, shuffled), 1e-6)
        elif used.impact_intervals().attrs["method"] == "calibrated":
            # The other methods count draws, which meet the units by position too.
            assert_same(found, outcome(call, shuffled), 4e-3)


def test_a_piece_that_the_scan_finds_is_followed_to_its_end():
    W = es.families.groups_from_labels(np.repeat(range(4), [8, 7, 7, 7]))
    data = pd.DataFrame(np.random.default_rng(30).normal(size=(29, 3)), columns=list("yxz"))
    result = es.fit("y ~ x + z", data, W, model="error")
    interval = result.exact_interval()
    assert tuple(interval) == pytest.approx((-5.1607614, 0.6765687), abs=1e-6)
    assert result.exact_test(interval.low).pvalue == pytest.approx(0.05, abs=1e-9)
    assert result.exact_interval() == interval


@pytest.mark.slow
def test_an_impact_may_pass_through_zero_with_lambda():
    """The guaranteed region's shadow, by plain dense algebra."""
    links, data = directed(6)
    result, n = fit_in_order(links, data), len(data)
    W, X = result.weights.to_dense(), np.column_stack([np.ones(n), data["x"]])
    assert np.linalg.inv(np.eye(n) + 3.3 * W).sum() < 0

    def room(lam):
        return -2 * np.log(0.05) - ndtri(result.exact_test(lam, "greater").pvalue) ** 2

    ends = []
    for lam in np.linspace(brentq(room, -1.6, result.lam), brentq(room, result.lam, 0.5), 60):
        S = np.eye(n) - lam * W
        beta, (squares,), *_ = np.linalg.lstsq(X, S @ data["y"])
        error = np.sqrt(squares / (n - 2) * np.linalg.inv(X.T @ X)[1, 1])
        reach = stdtrit(n - 2, ndtr(np.sqrt(max(room(lam), 0)))) * error
        ends += [(beta[1] + side * reach) * np.linalg.inv(S).sum() / n for side in (-1, 1)]
    found = result.impact_intervals(method="guaranteed").loc[("x", "total")]
    expected = min(ends), max(ends)
    assert (found.low, found.high) == pytest.approx(expected, abs=2e-3 * np.ptp(ends))


@pytest.mark.parametrize("seed", [157, 162])
def test_the_adjusted_estimate_is_not_lost_in_rounding_far_out(seed):
    links, data = directed(seed)
    orders = slice(None), np.random.default_rng(1).permutation(30)
    first, second = (fit_in_order(links, data, order, estimator="adjusted") for order in orders)
    assert first.lam == pytest.approx(second.lam, abs=1e-10)
    W, X = first.weights.to_dense(), np.column_stack([np.ones(30), data["x"]])
    M, S = np.eye(30) - X @ np.linalg.pinv(X), np.eye(30) - first.lam * W
    e = M @ S @ data["y"]
    mean_g = np.trace(M @ W @ np.linalg.inv(S)) / 28
    assert e @ W @ data["y"] / (e @ e) == pytest.approx(mean_g, abs=1e-10)


def test_the_centred_determinant_is_the_same_for_many_values_as_for_each():
    spectrum = fitted_of(fit_in_order(*directed(162), estimator="adjusted")).likelihood.determinant
    assert isinstance(spectrum, centring._ByTriangle)
    z = np.random.default_rng(0).uniform(-3, 1, 400)
    for function in (spectrum.logdet, spectrum.trace_g):
        np.testing.assert_allclose(function(z)[:4], [function(x) for x in z[:4]], rtol=1e-9)


def test_a_leap_that_floats_cannot_follow_is_noted():
    result = fit_in_order(*directed(36), estimator="adjusted")
    interval = result.exact_interval()
    assert tuple(interval) == pytest.approx((-0.2473962492, 0.8711419822), abs=1e-9)
    assert "cannot test λ" in interval.note


def test_an_error_keeps_its_reason_and_advice_apart():
    error = es.PrecisionError("At λ = 0.5. No digits are left.", advice="Give digits=15.")
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert (copy.reason, copy.advice) == ("At λ = 0.5. No digits are left.", "Give digits=15.")
        assert str(copy) == "At λ = 0.5. No digits are left. Give digits=15."
    placed = error.amended(before="In row 2:", after="Or stop.")
    assert (type(placed), placed.advice) == (es.PrecisionError, "Give digits=15. Or stop.")
    # What the release wrote for InputError("No rows.").
    old = pickle.loads(b"cexactsar.base.errors\nInputError\n(VNo rows.\ntR.")
    assert (old.reason, old.advice) == ("No rows.", "")
