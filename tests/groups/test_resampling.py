import numpy as np
import pytest
from designs import fit_dataset, on_dense_route, regressors
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar import families

LABELS = np.repeat(np.arange(24), [2, 3, 5, 8] * 6)
W, X = families.groups_from_labels(LABELS), regressors(108, 2)


def skewed(rng, shape):
    return rng.exponential(size=shape) - 1


def test_a_simulation_with_any_errors_gives_the_fitters_own_estimates():
    options = {"X": X, "beta": [1, 2], "sigma": 3, "errors": skewed, "seed": 5}
    law = es.mle_distribution(W, 0.3, method="simulation", draws=40, **options)
    fits = np.sort([es.fit_arrays(y, X, W).lam for y in es.simulate(W, 0.3, size=40, **options)])
    assert_allclose(law.ppf(np.arange(1, 41) / 40 - 1e-9), fits, atol=1e-10)
    assert_allclose(law.ppf(np.arange(1, 40) / 40), fits[:-1], atol=1e-10)
    assert_allclose(law.bias(), fits.mean() - 0.3)


def test_a_scale_mixture_leaves_the_law_alone():
    def cauchy(rng, shape):
        return rng.standard_normal(shape) / np.abs(rng.standard_normal((shape[0], 1)))

    law = es.mle_distribution(W, 0.3, method="simulation", errors=cauchy, draws=10000, seed=0)
    z = np.array([0.1, 0.3, 0.45])
    assert np.all(
        np.abs(law.cdf(z) - es.mle_distribution(W, 0.3).cdf(z)) < 4 * law.standard_error(z)
    )


@pytest.mark.slow
def test_standard_errors_are_the_spread_between_seeds():
    laws = [es.mle_distribution(W, 0.3, method="simulation", draws=800, seed=s) for s in range(150)]
    values = [(law.cdf(0.2), law.mean(), law.std(), law.ppf(0.1)) for law in laws]
    errors = [
        (
            law.standard_error(0.2),
            law.mean_standard_error(),
            law.std_standard_error(),
            law.quantile_standard_error(0.1),
        )
        for law in laws
    ]
    assert_allclose(np.mean(errors, axis=0), np.std(values, axis=0), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"model": "durbin"}, {"absorb": LABELS}])
def test_the_bootstrap_matches_fitting_every_resample(options):
    columns = X[:, 1:] if "absorb" in options else X
    y = es.simulate(W, 0.3, X=X, beta=[1, 2], errors=skewed, seed=1)
    fit = es.fit_arrays(y, columns, W, **options)
    law, residuals = es.bootstrap(fit, draws=4000, seed=0), fit.residuals.to_numpy()
    if "absorb" in options:
        residuals = residuals / np.sqrt(1 - 1 / np.bincount(LABELS)[LABELS])
    if "model" in options:
        columns = np.column_stack([X, W.lag(X[:, 1])])
    resampled = es.simulate(
        W,
        fit.lam,
        X=columns,
        beta=fit.params,
        errors=lambda rng, shape: rng.choice(residuals, shape),
        size=300,
        seed=2,
    )
    absorb = options.get("absorb")
    refitted = [es.fit_arrays(y, columns, W, absorb=absorb).lam for y in resampled]
    assert (law.lam, law.exact, law.method) == (fit.lam, False, "bootstrap")
    assert stats.kstest(refitted, law.cdf).pvalue > 0.005


def test_the_bootstrap_is_near_the_exact_law_for_nearly_normal_residuals():
    data, weights = es.datasets.columbus()
    fit, columns = fit_dataset("columbus"), np.column_stack([np.ones(49), data[["INC", "HOVAL"]]])
    sigma = np.sqrt(fit.sigma2 * 49 / 46)
    exact = es.mle_distribution(weights, fit.lam, X=columns, beta=fit.params, sigma=sigma)
    assert_allclose(
        es.bootstrap(fit, seed=0).ppf([0.1, 0.5, 0.9]), exact.ppf([0.1, 0.5, 0.9]), atol=0.01
    )


def test_the_sparse_route_draws_what_the_dense_one_does():
    sparse = es.Weights(families.lattice(21, 21).to_sparse())
    columns = regressors(441, 2)
    y = es.simulate(sparse, 0.4, X=columns, beta=[1, 1], seed=0)
    first, second = (
        es.bootstrap(es.fit_arrays(y, columns, weights), draws=50, seed=1).ppf([0.1, 0.5, 0.9])
        for weights in (sparse, on_dense_route(sparse))
    )
    assert_allclose(first, second, atol=1e-7)


def test_the_bootstrap_keeps_the_seed_and_the_bounds():
    fit = fit_dataset("columbus", bounds=(0.3, None))
    first, again, other = (es.bootstrap(fit, draws=500, seed=seed) for seed in (1, 1, 2))
    free = es.bootstrap(fit_dataset("columbus"), draws=500, seed=1)
    assert first.mean() == again.mean() != other.mean()
    assert first.point_masses() == (free.cdf(0.3), 0)
    assert first.ppf(0.01) == 0.3


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: es.bootstrap(W), "result of fit"),
        (lambda: es.bootstrap(fit_dataset("columbus", "error")), "lag and Durbin"),
        (lambda: es.bootstrap(fit_dataset("columbus", "slx")), "no λ"),
        (lambda: es.bootstrap(fit_dataset("columbus"), draws=1), "at least 2"),
        (lambda: es.bootstrap(fit_dataset("columbus"), draws=10**12), "Ask for fewer"),
        (lambda: es.bootstrap(fit_dataset("columbus"), seed=-1), "seed"),
        (lambda: es.bootstrap(fit_dataset("columbus"), draws=99).pdf(0), "no density"),
        (
            lambda: es.bootstrap(fit_dataset("columbus"), draws=99).quantile_standard_error(0.01),
            "more draws",
        ),
    ],
)
def test_bad_input_names_the_cause(ask, cause):
    with pytest.raises(es.InputError, match=cause):
        ask()
