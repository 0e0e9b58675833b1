import math

import numpy as np
import pytest
from designs import band, dummies, neighbours, regressors
from numpy.testing import assert_allclose
from scipy import integrate, stats

import exactsar as es
from exactsar import families
from exactsar.weights.value import links_of

DESIGNS = {
    "symmetric": lambda: families.lattice(3, 4, "spectral"),
    "row-standardised": lambda: neighbours(12, 2, mutual=True),
    "asymmetric": lambda: band(12, 0.8),
    "groups": lambda: families.groups([3, 4, 5]),
}


def law_and_arguments(name, k):
    W = DESIGNS[name]()
    model = {"X": regressors(W.n, k), "beta": [1, 2, -1][:k], "sigma": 2} if k else {}
    return es.mle_distribution(W, 0.3, **model), W, model


@pytest.mark.slow
@pytest.mark.parametrize("k", [0, 3])
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_the_cdf_gives_the_frequencies_of_the_fitter(name, k):
    law, W, model = law_and_arguments(name, k)
    noise = np.random.default_rng(k).standard_normal((600, W.n))

    def estimates(rows):
        drawn = {"draws": len(rows), "errors": lambda rng, shape: rows}
        return es.mle_distribution(W, 0.3, **model, method="simulation", **drawn).engine.values

    # The simulation finds the fitter's own estimates, draw by draw, in a fraction of its time.
    draws = es.simulate(W, 0.3, size=100, errors=lambda rng, shape: noise[:100], **model)
    fitted = [es.fit_arrays(y, model.get("X"), W).lam for y in draws]
    assert_allclose(estimates(noise[:100]), np.sort(fitted), rtol=0, atol=1e-8)
    assert stats.kstest(estimates(noise), law.cdf).pvalue > 0.005
    assert stats.kstest(law.rvs(3000, 1), law.cdf).pvalue > 0.005


@pytest.mark.slow
@pytest.mark.parametrize("k", [0, 3])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_density_integrates_to_the_cdf_and_the_moments(name, k):
    law = law_and_arguments(name, k)[0]
    edges = np.unique([*law.support(), *law.breakpoints()])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    # The cosine makes the half powers at the breakpoints smooth.
    angles = np.pi * (nodes + 1) / 2
    z = edges[:-1, None] + np.diff(edges)[:, None] * (1 - np.cos(angles)) / 2
    mass = law.pdf(z) * np.diff(edges)[:, None] * np.sin(angles) * weights * np.pi / 4
    assert_allclose(np.cumsum(mass.sum(axis=1)), law.cdf(edges[1:]), rtol=1e-8)
    mean = np.sum(mass * z)
    expected = [mean, np.sum(mass * (z - mean) ** 2), np.sum(mass * z**3)]
    assert_allclose([law.mean(), law.var(), law.moment(3)], expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_quantiles_invert_both_tails(name):
    law, q = law_and_arguments(name, 3)[0], np.array([1e-20, 1e-4, 0.5, 0.9])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-9)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-9)


@pytest.mark.parametrize(("m", "r"), [(2, 1), (6, 5), (4, 200), (50, 30)])
def test_balanced_groups_follow_the_f_law_far_into_both_tails(m, r):
    law, F = es.mle_distribution(families.groups([m], r), 0.3), stats.f(r, r * (m - 1))
    gaps = m * np.geomspace(1e-12, 0.7, 60)
    z = np.concatenate([1 - m + gaps, 1 - gaps])
    ratio = ((z + (m - 1)) / (1 - z) * 0.7 / (m - 0.7)) ** 2
    for ours, theirs in ((law.cdf(z), F.cdf(ratio)), (law.sf(z), F.sf(ratio))):
        # scipy loses digits in the larger tail.
        small = (theirs > 1e-250) & (theirs < 0.9)
        assert_allclose(ours[small], theirs[small], rtol=1e-10)
    assert np.isfinite([law.logsf(z), law.logcdf(z)]).all()


def test_the_general_form_keeps_the_digits_of_the_spectral_one():
    # A regressor in a slightly disturbed eigenspace forces the general route.
    W, X = families.groups([4], 3), np.ones(12) + 1e-9 * np.arange(12) ** 2
    general = es.mle_distribution(W, 0.3, X=X, beta=[0])
    spectral = es.mle_distribution(W, 0.3, X=np.ones(12))
    z = np.array([-2.99, -1, 0.5, 0.999])
    assert len(general.engine.mean) > 0 == len(spectral.engine.mean)
    assert_allclose(general.logsf(z), spectral.logsf(z), atol=1e-7)
    assert_allclose(general.logcdf(z), spectral.logcdf(z), atol=1e-7)


def test_a_rotation_of_the_sample_changes_nothing():
    W, X = band(12, 0.8).to_dense(), regressors(12, 2)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    laws = [
        es.mle_distribution(T @ W @ T.T, 0.5, X=T @ X, beta=[1e3, 2]) for T in (np.eye(12), turn)
    ]
    z = np.array([-1, 0.2, 0.9999])
    for method in ("cdf", "sf", "pdf"):
        assert_allclose(*(getattr(law, method)(z) for law in laws), rtol=1e-9)


def test_regressors_can_restrict_the_support():
    X = np.column_stack([dummies([2, 3, 4]), np.eye(9)[0]])
    law = es.mle_distribution(families.groups([2, 3, 4]), 0.3, X=X)
    assert_allclose(law.support(), (-0.8407318502, -0.6534997659), atol=1e-10)
    assert_allclose(law.cdf([-0.9, -0.75, 0]), [0, 0.3620614195, 1], atol=1e-10)
    W = neighbours(12, 3, mutual=True)
    law = es.mle_distribution(W, 0.9, X=np.ones(12))
    top = law.support()[1]
    assert top < 1
    assert law.sf(top - 1e-6) > 0 == law.sf(top)
    assert (
        max(es.fit_arrays(y, np.ones(12), W).lam for y in es.simulate(W, 0.99, size=50, seed=0))
        < top
    )


@pytest.mark.parametrize("k", [0, 3])
def test_breakpoints_are_where_the_form_changes_its_inertia(k):
    law, W, model = law_and_arguments("row-standardised", k)
    X = model.get("X", np.empty((12, 0)))
    M = np.eye(12) - X @ np.linalg.pinv(X)

    def positives(z):
        G = np.linalg.solve(np.eye(12) - z * W.to_dense(), W.to_dense())
        half = M @ (G - np.trace(G) / 12 * np.eye(12))
        return np.sum(np.linalg.eigvalsh(half + half.T) > 1e-11)

    drops = [positives(z - 1e-7) - positives(z + 1e-7) for z in law.breakpoints()]
    low, high = law.support()
    assert min(drops) >= 1
    assert sum(drops) == positives(low + 1e-2) - positives(high - 1e-2)


@pytest.mark.slow
def test_the_bipartite_density_is_unbounded_at_its_breakpoint():
    law = es.mle_distribution(families.complete_bipartite(2, 5, "spectral"), 0.3)
    assert law.breakpoints() == (0,)
    assert law.pdf(0) == math.inf
    assert_allclose(integrate.quad(law.pdf, 0, 0.2)[0], law.cdf(0.2) - law.cdf(0), rtol=1e-8)


@pytest.mark.slow
def test_several_peaks_limit_the_exact_law():
    W = band()
    with pytest.warns(es.PeakWarning, match="law of T"):
        law, simulated = (
            es.mle_distribution(W, -0.6, **options)
            for options in ({}, {"method": "simulation", "draws": 20000, "seed": 0})
        )
    start = links_of(W).operator.spectrum.single_peak_from
    z = np.array([start, -0.5, 0])
    assert np.all(np.abs(law.cdf(z) - simulated.cdf(z)) < 4 * simulated.standard_error(z))
    for ask in (lambda: law.cdf(start - 0.01), lambda: law.ppf(1e-9), law.mean):
        with pytest.raises(es.NotSinglePeakedError, match='method="simulation"'):
            ask()
    assert_allclose(law.cdf(law.median()), 0.5)


@pytest.mark.slow
def test_an_unbounded_space_can_have_heavy_tails():
    law = es.mle_distribution(np.eye(4, k=1), 0.5)
    assert law.support() == (-math.inf, math.inf)
    draws = law.rvs(200_000, 0)
    assert law.mean() == pytest.approx(draws.mean(), abs=0.01)
    with pytest.raises(es.InputError, match="does not exist"):
        law.moment(3)


@pytest.mark.parametrize(
    ("weights", "X"),
    [
        (families.groups([4], 3), dummies([4, 4, 4])),
        (families.complete(9), regressors(9, 2)),
        (families.complete(9).to_dense(), np.ones(9)),
        (families.complete_bipartite(3, 4), dummies([3, 4])),
        (np.zeros((5, 5)), None),
    ],
)
@pytest.mark.filterwarnings("ignore::exactsar.IslandWarning")
def test_proposition_1_is_refused_by_the_law_and_the_fitter(weights, X):
    with pytest.raises(es.NotIdentifiedError, match="ignores the data"):
        es.mle_distribution(weights, 0.1, X=X)
    y = np.sqrt(np.arange(5 if X is None else len(X)))
    with pytest.raises(es.NotIdentifiedError, match="ignores the data"):
        es.fit_arrays(y, X, weights)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lam": 1}, r"outside the parameter space \(-2, 1\)"),
        ({"lam": math.nan}, "finite"),
        ({"X": np.ones(5)}, "12 units"),
        ({"X": regressors(12, 2)}, "Give beta="),
        ({"X": regressors(12, 2), "beta": [1]}, "2 are needed"),
        ({"X": np.ones((12, 2))}, "column 1 is a combination of 0"),
        ({"X": regressors(12, 11)}, r"n > k \+ 1"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"method": "exact"}, "'contour'"),
        ({"seed": 1}, "simulation"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(es.InputError, match=cause):
        es.mle_distribution(families.groups([3, 4, 5]), **{"lam": 0.3} | arguments)
