"""Weights stored with few digits give the answers of the unrounded ones, to that rounding."""

from functools import partial

import numpy as np
import pytest
from flint import nmod_mat
from numpy.testing import assert_allclose

import exactsar as es
from exactsar import families
from exactsar.results.result import fitted_of
from exactsar.weights.foreign import as_links
from exactsar.weights.value import links_of

# The projected matrices that serve as references have diagonals.
pytestmark = pytest.mark.filterwarnings("ignore:The weights make a unit its own neighbour")
projected = partial(es.fit_arrays, elimination="invariant")
DATA, COLUMBUS = es.datasets.columbus()
PLAIN, D, FORMULA = DATA.drop(columns="id"), COLUMBUS.to_dense(), "CRIME ~ INC + HOVAL"
UNIT, YEAR = np.tile(np.arange(49), 5), np.repeat(np.arange(5), 49)


def significant(digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))


# Each way of storing W, with how far it may move an answer.
FORMATS = {
    "float32": (lambda W: W.astype("float32"), 2e-6),
    "8 decimals": (lambda W: W.round(8), 2e-6),
    "6 decimals": (lambda W: W.round(6), 5e-5),
    "4 decimals": (lambda W: W.round(4), 3e-3),
    "5 digits": (significant(5), 3e-4),
    "4 decimals in float32": (lambda W: W.round(4).astype("float32"), 3e-3),
    "float32 as text": (lambda W: significant(9)(W.astype("float32")), 2e-6),
}
stored = pytest.mark.parametrize(("store", "error"), FORMATS.values(), ids=FORMATS)


def by_distance():
    return es.coordinates.inverse_distance(DATA[["X", "Y"]].to_numpy()).normalize().to_dense()


def sample(W, seed=0):
    x = np.random.default_rng(seed).normal(size=len(W))
    return es.simulate(W, 0.5, X=x, beta=[1], seed=seed + 1), x


@pytest.mark.slow
@stored
def test_the_durbin_model_has_no_lagged_constant(store, error):
    result = es.fit(FORMULA, PLAIN, store(D), model="durbin")
    clean = es.fit(FORMULA, PLAIN, D, model="durbin")
    assert list(result.params.index) == ["Intercept", "INC", "HOVAL", "lag.INC", "lag.HOVAL"]
    assert result.lam == pytest.approx(0.382506, abs=error)
    assert_allclose(list(result.exact_interval()), list(clean.exact_interval()), atol=error)
    assert_allclose(result.impacts(), clean.impacts(), atol=10 * error)


@pytest.mark.slow
@stored
@pytest.mark.parametrize("method", ["lr", "wald"])
def test_the_common_factor_test_has_one_restriction_for_each_slope(store, error, method):
    fits = (es.fit(FORMULA, PLAIN, W, model="durbin") for W in (store(D), D))
    test, clean = (fit.common_factor_test(method) for fit in fits)
    assert test.df == 2
    assert test.pvalue == pytest.approx(clean.pvalue, abs=error)


@stored
def test_dense_weights_keep_true_lags_and_lose_collinear_ones(store, error):
    data = PLAIN.assign(far=1e5 + PLAIN["INC"], side=np.arange(49) % 3)
    with pytest.warns(es.InputWarning, match=r"collinear.*lag.C\(side\)\[2\]"):
        result = es.fit("CRIME ~ 0 + C(side) + far", data, store(by_distance()), model="durbin")
    assert list(result.params.index[4:]) == ["lag.C(side)[0]", "lag.C(side)[1]", "lag.far"]


@stored
def test_an_island_keeps_the_lagged_constant(store, error):
    W = D.copy()
    W[0] = 0
    with pytest.warns(es.IslandWarning):
        assert "lag.Intercept" in es.fit(FORMULA, PLAIN, store(W), model="durbin").params


@pytest.mark.slow
@stored
def test_a_panel_loses_only_its_dummies(store, error):
    W = np.kron(np.eye(5), D)
    y, x = sample(W)
    result = es.fit_arrays(y, x, store(W), absorb=[UNIT, YEAR])
    # Contrasts among years and among units, written down without any search for a span.
    years, units = (np.linalg.svd(np.ones((m, 1)))[0][:, 1:] for m in (5, 49))
    F = np.kron(years, units)
    assert fitted_of(result).likelihood.n == 192
    assert result.lam == pytest.approx(es.fit_arrays(F.T @ y, F.T @ x, F.T @ W @ F).lam, abs=error)


def exact_rank(links, dummies, prime=2**31 - 1):
    """The dimension of the dummies and all their row-scaled lags, in arithmetic modulo a prime."""
    W = nmod_mat([[int(v) * pow(int(row.sum()), -1, prime) for v in row] for row in links], prime)
    block, rows = nmod_mat(dummies.astype(int).tolist(), prime), []
    for _ in links:
        rows += block.transpose().tolist()
        block = W * block
    return nmod_mat(rows, prime).rank()


def quadrants(side):
    row, column = np.divmod(np.arange(side**2), side)
    return 2 * (row < side // 2) + (column < side // 2)


@pytest.mark.parametrize(("side", "dtype"), [(12, float), (12, "float32"), (8, float)])
def test_quadrants_of_a_lattice_leave_the_exact_dimension(side, dtype):
    W, labels = families.lattice(side, side).to_dense(), quadrants(side)
    left = side**2 - exact_rank(W > 0, labels[:, None] == np.arange(4))
    assert side != 12 or left == 61
    y, x = sample(W)
    with pytest.warns(es.InputWarning, match=f"lags were removed too.*leaves {left} of"):
        result = projected(y, x, W.astype(dtype), absorb=labels)
    with pytest.warns(es.InputWarning):
        shifted = projected(y + 3 * labels, x, W, absorb=labels)
    assert result.lam == pytest.approx(shifted.lam, abs=1e-5)


@stored
def test_directed_weights_lose_the_lags_of_their_dummies(store, error):
    links = sum(np.roll(np.eye(60), step, axis=1) for step in (1, 2, 4))
    labels = np.arange(60) % 6 == 0
    left = 60 - exact_rank(links, np.column_stack([labels, ~labels]))
    with pytest.warns(es.InputWarning, match=f"leaves {left} of"):
        projected(*sample(links / 3), store(links / 3), absorb=labels, model="slx")


@stored
def test_rounding_links_of_one_value_leaves_the_span_alone(store, error):
    with pytest.warns(es.InputWarning, match="leaves 20 of the 245"):
        W = np.kron(np.eye(5), D > 0) / 9
        projected(*sample(W / 2), store(W), absorb=YEAR, model="slx")


def test_a_span_that_rounding_hides_is_refused():
    W = families.lattice(12, 12).to_dense()
    with pytest.raises(es.InputError, match="rounding leaves in doubt"):
        projected(*sample(W), [W, W @ W], absorb=quadrants(12))


def test_a_lag_of_the_absorbed_dummies_is_no_regressor():
    W, labels = families.lattice(8, 8).to_dense(), quadrants(8)
    with pytest.raises(es.InputError, match="or their spatial lags"):
        projected(sample(W)[0], W @ W @ labels, W.astype("float32"), absorb=labels)


@stored
def test_a_repeated_eigenvalue_still_ends_the_parameter_space(store, error):
    for scales in np.random.default_rng(0).uniform(1, 2, (10, 3)):
        W = (1 - np.eye(3)) / 2 * scales / scales[:, None]
        assert_allclose(es.Weights(store(W)).parameter_space, (-2, 1), atol=error)


@stored
def test_the_law_with_an_intercept_needs_no_beta(store, error):
    law, clean = (es.mle_distribution(W, 0.4, X=np.ones(49)) for W in (store(D), D))
    assert_allclose(law.cdf([0, 0.4, 0.7]), clean.cdf([0, 0.4, 0.7]), atol=error)
    assert_allclose(law.support(), clean.support(), atol=error)
    with pytest.raises(es.InputError, match="Give beta="):
        es.mle_distribution(store(D), 0.4, X=PLAIN["INC"])


@pytest.mark.slow
@stored
def test_a_diagnosis_finds_the_same(store, error):
    W = families.groups([4, 7], 2).to_dense()
    found, clean = (es.diagnose(M, X=np.ones(22), lam=0.3, draws=0) for M in (store(W), W))
    assert [f.status for f in found.findings] == [f.status for f in clean.findings]
    assert_allclose([found.bias, *found.support], [clean.bias, *clean.support], atol=10 * error)


@stored
def test_rounding_does_not_identify_lambda(store, error):
    shares = np.random.default_rng(0).dirichlet(np.full(12, 5))
    W = store((np.tile(shares, (12, 1)) - np.eye(12) / 7) * 7 / 6)
    with pytest.raises(es.NotIdentifiedError):
        es.mle_distribution(W, 0.2, X=np.ones(12))
    assert not es.diagnose(W, X=np.ones(12), draws=0).identified


@stored
def test_rounded_copies_are_one_matrix(store, error):
    assert es.convert_lambda(0.5, store(D), 2 * D) == pytest.approx(0.25, abs=error)
    with pytest.raises(es.InputError, match="proportional"):
        es.fit(FORMULA, PLAIN, [D, store(D)])


@stored
def test_balanced_groups_are_recognised(store, error):
    from exactsar.laws.closed.recognition import as_balanced

    W = families.groups([7], 3).to_dense()
    assert_allclose(as_balanced(as_links(store(W))).operator.dense, W)
    with pytest.raises(es.InputError, match="each member gives"):
        as_balanced(as_links(store(0.99 * W)))


@pytest.mark.parametrize("W", [D, D > 0, (D > 0) / 16, (D > 0) * 0.35, by_distance()])
def test_unrounded_weights_are_allowed_no_noise(W):
    assert links_of(es.Weights(W)).operator.rounding == 0


def test_the_summary_says_when_the_sandwich_floors_the_kurtosis():
    W = np.kron(np.eye(2), D)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 49)
    for shocks, is_floored in ((signs, True), (sample(D)[0] ** 3, False)):
        result = es.fit_arrays(np.r_[shocks, -shocks], None, W, absorb=UNIT[:98], cov="sandwich")
        assert ("kurtosis" in str(result.summary())) == is_floored
