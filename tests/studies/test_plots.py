"""Each picture draws the numbers that it says it does."""

import numpy as np
import pytest
from designs import band, fit_dataset
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import exactsar as es
from exactsar import plots
from exactsar.weights.value import links_of

W, CLOSED = es.families.groups([6], 5), es.groups.Balanced(6, 5)


@pytest.fixture
def ax():
    return Figure().subplots()


def curve(ax, label):
    return next(line.get_data() for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.parametrize(("draw", "method"), [(plots.density, "pdf"), (plots.cdf, "cdf")])
def test_a_law_beside_its_normal_approximation(ax, draw, method):
    assert draw(es.mle_distribution(W, 0.3), ax=ax) is ax
    for label, law in (("Exact", CLOSED.law(0.3)), ("Normal", CLOSED.large_r_law(0.3))):
        z, heights = curve(ax, label)
        assert_allclose(heights, getattr(law, method)(z), rtol=1e-8)


def test_breakpoints_are_marked(ax):
    plots.density(es.mle_distribution(es.families.groups([2, 3, 4]), -0.5, digits=15), ax=ax)
    assert_allclose(curve(ax, "Breakpoints")[0], [-0.8407318502, -0.6534997659])


def test_a_simulated_law_is_a_histogram_and_says_so(ax):
    plots.density(es.mle_distribution(W, 0.3, method="simulation", draws=2000, seed=0), ax=ax)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert "Simulated, 2,000 draws" in ax.get_legend_handles_labels()[1]


def test_no_exact_curve_is_drawn_where_there_can_be_several_peaks(ax):
    with pytest.warns(es.PeakWarning):
        law = es.mle_distribution(band(10), -0.5)
    assert (
        curve(plots.cdf(law, ax=ax), "Exact")[0].min()
        >= links_of(band(10)).operator.spectrum.single_peak_from
    )


@pytest.mark.parametrize("model", ["lag", "error"])
def test_the_pvalue_curves_cross_the_level_at_the_ends_of_the_intervals(ax, model):
    result = fit_dataset("columbus", model)
    plots.pvalue_curve(result, level=0.9, ax=ax)
    for label, ends in (("Exact", result.exact_interval(0.9)), ("Wald", result.wald_interval(0.9))):
        assert_allclose(np.interp([*ends], *curve(ax, label)), 0.1, atol=1e-3)


def test_the_profile_likelihood_is_the_gaussian_density_at_its_best(ax):
    y = es.simulate(W, 0.3, seed=0)
    plots.profile_likelihood(es.fit_arrays(y, None, W), lam=[-1, 0.5], ax=ax)
    for lam, height in zip(*curve(ax, "Profile"), strict=True):
        S = np.eye(W.n) - lam * W.to_dense()
        law = stats.multivariate_normal(cov=np.mean((S @ y) ** 2) * np.linalg.inv(S.T @ S))
        assert height == pytest.approx(law.logpdf(y))


def test_the_pictures_of_a_design_are_the_closed_forms():
    lam, (power, bands, bias) = np.array([-0.5, 0.2, 0.7]), Figure().subplots(3)
    plots.power(W, lam=lam, ax=power)
    for label in ("Exact", "Moran"):
        assert_allclose(curve(power, label)[1], CLOSED.power(lam, alternative="two-sided"))
    estimates, ends = curve(plots.confidence_bands(W, lam=lam, ax=bands), "Exact")
    assert_allclose(CLOSED.interval(estimates).high, ends)
    plots.bias(W, lam=lam, ax=bias)
    assert_allclose(curve(bias, "Mean")[1], [CLOSED.law(value).bias() for value in lam])


def test_without_axes_a_figure_is_made():
    pyplot.switch_backend("agg")
    ax = plots.cdf(es.mle_distribution(W, 0.3))
    assert ax.figure.number in pyplot.get_fignums()
    pyplot.close(ax.figure)


def test_the_wrong_thing_to_draw_is_named(ax):
    with pytest.raises(es.InputError, match="mle_distribution"):
        plots.density(fit_dataset("columbus"), ax=ax)
    with pytest.raises(es.InputError, match="result of fit"):
        plots.pvalue_curve(es.mle_distribution(W, 0.3), ax=ax)
