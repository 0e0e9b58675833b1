"""The adjusted estimator, the error model and any normal y, against dense algebra and fits."""

import pickle
from itertools import product

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

import exactsar as es
from exactsar.base.errors import ConvergenceError, InputError, PeakWarning, quietly

RNG = np.random.default_rng(5)
KINDS = list(product(["lag", "error"], ["ml", "adjusted"]))


def _design(W, beta=(1, 0.5)):
    X = np.column_stack([np.ones(W.n), RNG.integers(-4, 5, W.n)])
    return W, X, np.array(beta)


def _nearest(n):
    return es.coordinates.nearest_neighbours(np.random.default_rng(2).random((n, 2)), 3)


DESIGNS = {
    "lattice": _design(es.families.lattice(3, 4)),
    "groups": _design(es.families.groups([3, 4, 6], [2, 1, 1])),
    "binary": _design(es.families.lattice(3, 4, normalize="spectral")),
    "nearest": _design(_nearest(16)),
}


def imhof(W, X, z, mean, covariance, model, estimator):
    """Pr(the score at z is not positive), from the definitions and Imhof's integral."""
    (n, k), W = X.shape, W.to_dense()
    S = np.eye(n) - z * W
    G, columns = W @ np.linalg.inv(S), X if model == "lag" else S @ X
    M = np.eye(n) - columns @ np.linalg.pinv(columns)
    g = np.trace(M @ G) / (n - k) if estimator == "adjusted" else np.trace(G) / n
    B = S.T @ M @ (G - g * np.eye(n)) @ (S if model == "lag" else M @ S)
    L = np.linalg.cholesky(covariance)
    d, vectors = np.linalg.eigh(L.T @ (B + B.T) @ L)
    d, delta = d / np.abs(d).max(), (np.linalg.solve(L, mean) @ vectors) ** 2

    def integrand(t):
        return np.exp(np.sum(0.5j * t * d * delta / (1 - 1j * t * d) - np.log(1 - 1j * t * d) / 2))

    return (
        0.5 - quad(lambda t: integrand(t).imag / t, 0, np.inf, epsabs=1e-12, limit=500)[0] / np.pi
    )


def cases(W, X, beta, model):
    """The keywords of a law, with the mean and the covariance of y that they stand for."""
    inverse = np.linalg.inv(np.eye(W.n) - 0.4 * W.to_dense())
    mean = inverse @ X @ beta if model == "lag" else X @ beta
    scales = 1 + np.arange(W.n) % 3 / 2
    yield {"lam": 0.4, "beta": beta, "sigma": 2}, mean, 4 * inverse @ inverse.T
    yield {"lam": 0.4, "beta": beta, "sigma": scales}, mean, inverse * scales**2 @ inverse.T
    V, mean = 0.5 ** np.abs(np.subtract.outer(*[np.arange(W.n)] * 2)), np.arange(W.n) % 4 / 2
    yield {"mean": mean, "covariance": V}, mean, V


@pytest.fixture(autouse=True)
def _small_designs_can_have_several_peaks():
    with quietly(PeakWarning):
        yield


@pytest.mark.slow
@pytest.mark.parametrize(("model", "estimator"), KINDS)
@pytest.mark.parametrize("name", DESIGNS)
def test_the_law_agrees_with_dense_algebra(name, model, estimator):
    W, X, beta = DESIGNS[name]
    z = np.array([-0.3, 0.2, 0.7])
    for given, mean, V in cases(W, X, beta, model):
        law = es.mle_distribution(W, X=X, model=model, estimator=estimator, **given)
        expected = [imhof(W, X, x, mean, V, model, estimator) for x in z]
        assert law.cdf(z) == pytest.approx(expected, abs=1e-9)
        assert law.pdf(z) == pytest.approx((law.cdf(z + 1e-5) - law.cdf(z - 1e-5)) / 2e-5, rel=1e-6)
        assert pickle.loads(pickle.dumps(law)).cdf(0.2) == law.cdf(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "estimator"), KINDS)
@pytest.mark.parametrize("name", ["lattice", "groups", "binary"])
def test_digits_agree_with_doubles(name, model, estimator):
    W, X, beta = DESIGNS[name]
    for given, _, _ in cases(W, X, beta, model):
        given |= {"X": X, "model": model, "estimator": estimator}
        law, precise = es.mle_distribution(W, **given), es.mle_distribution(W, digits=20, **given)
        for z in (0, 0.25):
            assert float(precise.cdf(z)) == pytest.approx(law.cdf(z), rel=1e-10)
        assert float(precise.pdf(0.25)) == pytest.approx(law.pdf(0.25), rel=1e-10)
    assert [float(end) for end in precise.support()] == pytest.approx(law.support(), rel=1e-9)
    assert pickle.loads(pickle.dumps(precise)).cdf(0) == precise.cdf(0)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "estimator"), KINDS)
def test_the_law_is_that_of_the_fitter(model, estimator):
    W, X, beta = _design(es.families.lattice(4, 5))
    *_, (given, mean, _), _ = cases(W, X, beta, model)
    kind = {"model": model, "estimator": estimator}
    law = es.mle_distribution(W, X=X, **given, **kind)
    noise = np.random.default_rng(1).standard_normal((300, W.n))
    root = np.linalg.inv(np.eye(W.n) - 0.4 * W.to_dense()) * given["sigma"]
    fits = np.array([es.fit_arrays(mean + root @ e, X, W, **kind).lam for e in noise])
    same = es.mle_distribution(
        W, X=X, **given, **kind, method="simulation", draws=300, errors=lambda rng, shape: noise
    )
    assert same.engine.values == pytest.approx(np.sort(fits), abs=1e-8)
    draws, q = law.rvs(4000, 1), np.array([0.1, 0.5, 0.9])
    for sample in (fits, draws):
        error = 3.5 / np.sqrt(len(sample))
        assert (sample[:, None] <= law.ppf(q)).mean(axis=0) == pytest.approx(q, abs=error / 2)
        assert sample.mean() == pytest.approx(law.mean(), abs=error * law.std())
        assert law.support()[0] < sample.min() < sample.max() < law.support()[1]
    rough = es.mle_distribution(W, X=X, **given, **kind, method="saddlepoint")
    assert 0 < abs(rough.error(0.3)) < 0.01
    bounded = es.mle_distribution(W, X=X, **given, **kind, bounds=(0, 0.6))
    assert bounded.point_masses() == (law.cdf(0), law.sf(0.6))


def test_published_values_on_columbus():
    data, W = es.datasets.columbus()
    X = np.column_stack([np.ones(W.n), data[["INC", "HOVAL"]]])
    sigma = 20 / np.sqrt((W.to_dense() > 0).sum(axis=1))
    law = es.mle_distribution(W, 0.4, X=X, beta=[46.85, -1.07, -0.27], sigma=sigma)
    assert law.cdf(0.4) == pytest.approx(0.6090249965, abs=1e-10)
    law = es.mle_distribution(W, 0.4, X=X, model="error")
    expected = [0.0882966882, 0.6468149839, 0.9522980665]
    assert law.cdf([0, 0.4, 0.6]) == pytest.approx(expected, abs=1e-10)
    assert "assumes one peak" in repr(law)
    assert law.support()[1] < 1


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_adjusted_estimate_can_leave_the_parameter_space(model):
    W, X, beta = DESIGNS["lattice"]
    given = {"X": X, "beta": beta, "model": model, "estimator": "adjusted"}
    law = es.mle_distribution(W, 0.9, **given)
    assert law.parameter_space[1] == pytest.approx(1) and law.support()[1] > 1.2
    assert law.sf(1) == pytest.approx(np.mean(law.rvs(4000, 0) > 1), abs=0.02) and law.sf(1) > 0.05
    assert float(es.mle_distribution(W, "0.9", digits=15, **given).sf(1)) == pytest.approx(
        law.sf(1)
    )
    assert law.point_masses() == (0, 0)


def test_adjusted_digits_are_those_of_an_f_ratio():
    # With an intercept, 4 groups of 3 leave 3 and 8 degrees of freedom.
    W = es.families.groups([3], 4)
    law = es.mle_distribution(W, "0.3", X=[1] * 12, estimator="adjusted", digits=30)
    with mpmath.workdps(40):
        expected = mpmath.betainc(1.5, 4, 0, mpmath.mpf(3) / 11, regularized=True)
        assert abs(law.cdf("0.3") - expected) < 1e-29


@pytest.mark.slow
def test_a_centred_score_can_put_mass_at_an_end():
    W = es.families.groups([3, 6], 2)
    X = (W.to_dense() + np.eye(W.n) > 0)[:, [0, 3, 6, 12]].astype(float)
    law = es.mle_distribution(W, 0.5, X=X, estimator="adjusted")
    failures = 0
    for y in es.simulate(W, 0.5, size=300, seed=1):
        try:
            es.fit_arrays(y, X, W, estimator="adjusted")
        except ConvergenceError:
            failures += 1
    assert law.point_masses()[1] == pytest.approx(failures / 300, abs=0.04) and failures > 10
    assert law.isf(0.05) == np.inf
    with pytest.raises(InputError, match="does not exist"):
        law.mean()


def test_mass_at_a_finite_end():
    # X holds the left eigenvector of the largest eigenvalue, so ḡ has no pole at 1.
    W = es.families.lattice(3, 3)
    X = (W.to_dense() > 0).sum(axis=1)
    law = es.mle_distribution(W, 0.8, X=X, beta=[0.1], estimator="adjusted")
    top, draws = law.support()[1], law.rvs(4000, 0)
    assert law.point_masses()[1] == pytest.approx(np.mean(draws == top), abs=0.02)
    assert law.point_masses()[1] > 0.02
    assert law.isf(0.01) == pytest.approx(top)
    assert law.mean() == pytest.approx(draws.mean(), abs=0.02)


def test_what_needs_a_true_value_says_so():
    law = es.mle_distribution(es.families.lattice(3, 4), mean=np.arange(12), bounds=(0, 0.9))
    assert law.lam is None and "any normal y" in repr(law)
    for method in (law.bias, law.median_bias, law.rmse, law.underestimation):
        with pytest.raises(InputError, match="needs a true λ"):
            method()


@pytest.mark.parametrize("digits", [None, 15])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give the true value"),
        ({"lam": 0.3, "mean": np.ones(4)}, "lam cannot go together with mean"),
        ({"lam": 0.3, "covariance": np.eye(4)}, "lam cannot go together with covariance"),
        ({"beta": [], "mean": np.ones(4)}, "beta cannot go together"),
        ({"sigma": 2, "covariance": np.eye(4)}, "sigma cannot go together"),
        ({"mean": np.ones(3)}, "4 units"),
        ({"mean": [0, np.nan, 0, 0]}, "position 1"),
        ({"covariance": np.ones(4)}, "n × n"),
        ({"covariance": np.tri(4)}, r"not symmetric: entry \(0, 1\)"),
        ({"covariance": np.ones((4, 4))}, "not positive definite: it leaves unit 1"),
        ({"covariance": np.diag([1, 1, -1, 1])}, "unit 2"),
        ({"lam": 0.3, "sigma": [1, 1, 0, 1]}, "position 2"),
        ({"lam": 0.3, "sigma": [1, 2]}, "4 units"),
        ({"lam": 0.3, "model": "sarar"}, "Choose one of"),
        ({"lam": 0.3, "estimator": "robust"}, "Choose one of"),
    ],
)
def test_bad_input_is_refused(given, message, digits):
    with pytest.raises(InputError, match=message):
        es.mle_distribution(es.families.path(4), digits=digits, **given)


def test_the_error_models_law_warns_where_the_likelihood_has_several_peaks():
    rng = np.random.default_rng(0)
    upper = np.triu(rng.random((30, 30)) < 0.8, 1)
    W, X = es.Weights((upper | upper.T) * 1.0).normalize("spectral"), np.ones(30)
    with pytest.warns(PeakWarning, match="assumes that the likelihood has one peak"):
        law = es.mle_distribution(W, 0.5, X=X, model="error")
    with pytest.raises(es.NotSinglePeakedError, match="no density"):
        law.pdf(np.linspace(0.5, 0.999, 50))


def test_plots_draw_each_law():
    from matplotlib.figure import Figure

    W, X, beta = DESIGNS["lattice"]
    for given, _, _ in cases(W, X, beta, "error"):
        law = es.mle_distribution(W, X=X, model="error", estimator="adjusted", **given)
        ax = es.plots.density(law, z=[0.1, 0.2], ax=Figure().subplots())
        assert ax.lines[0].get_ydata() == pytest.approx(law.pdf([0.1, 0.2]))
        assert ("True λ" in [line.get_label() for line in ax.lines]) == ("lam" in given)
    with pytest.raises(InputError, match="one real number"):
        es.moran_power(W, 0.3, sigma=np.arange(1, W.n + 1))
