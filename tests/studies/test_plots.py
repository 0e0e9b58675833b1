"""Each picture draws the numbers that it says it does."""

import numpy as np
import pandas as pd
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


@pytest.mark.slow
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


@pytest.fixture
def frame():
    return es.read_data(es.datasets.columbus_shapefile())


def painted(ax, frame):
    """The value that colours each of the map's rows, found by a corner of its outline."""
    patches = ax.collections[0]
    outlines = [frozenset(map(tuple, path.vertices)) for path in patches.get_paths()]
    colours = dict(zip(outlines, patches.get_array(), strict=True))
    return [colours.get(frozenset(shape.exterior.coords), np.nan) for shape in frame.geometry]


@pytest.mark.slow
@pytest.mark.parametrize("linked_by", ["geometry", "id", "index"])
def test_each_area_gets_its_own_value_in_any_order(ax, frame, linked_by):
    W = es.coordinates.contiguity(frame)
    data = frame.assign(INC=frame["INC"].where(frame.index != 6)).sort_values("HOVAL")
    shown, options = data[::-1].reset_index(drop=True), {"missing": "absent"}
    if linked_by == "id":
        W, options["id"] = es.datasets.columbus()[1], "POLYID"
    elif linked_by == "index":
        W, data = es.Weights(W.to_sparse()), data.sort_index()
    result = es.fit("CRIME ~ INC", data, W, **options)
    if linked_by == "index":
        with pytest.raises(es.InputError, match="index does not lead to the rows"):
            plots.unit_map(result, shown, ax=ax)
        shown = data[::-1]
    for arguments, values in (
        ((), result.residuals),
        (("fitted",), result.predict()),
        (("emitted", "INC"), result.unit_impacts("INC")["emitted"]),
    ):
        ax = plots.unit_map(result, shown, *arguments, ax=Figure().subplots())
        assert_allclose(painted(ax, frame), values.reindex(frame.index))
        assert ax.collections[1].get_hatch()


@pytest.mark.slow
def test_a_map_of_a_panel_shows_one_period(ax, frame):
    later = frame.assign(year=2, CRIME=frame["CRIME"] + frame["OPEN"])[1:]
    panel = pd.concat([frame.assign(year=1), later], ignore_index=True).sort_values("CRIME")
    for W in (es.coordinates.contiguity(panel, id="POLYID"), es.datasets.columbus()[1]):
        result = es.fit("CRIME ~ INC", panel, W, id="POLYID", time="year", missing="absent")
        ax = plots.unit_map(result, panel, period=2, ax=Figure().subplots())
        assert_allclose(painted(ax, frame), [np.nan, *result.residuals.sort_index()[49:]])
    with pytest.raises(es.InputError, match="period=, one of '1', '2'"):
        plots.unit_map(result, frame, ax=ax)


def test_equal_impacts_get_one_colour(ax, frame):
    result = es.fit("CRIME ~ INC", frame, es.coordinates.contiguity(frame))
    patches = plots.unit_map(result, frame, "received", "INC", ax=ax).collections[0]
    assert np.ptp(patches.norm(patches.get_array())) < 1e-6


def test_the_links_join_the_right_centroids(ax, frame):
    W = es.coordinates.nearest_neighbours(frame, 3)
    plots.link_map(W, frame.sort_values("INC").reset_index(drop=True), ax=ax)
    place = {point.coords[0]: i for i, point in enumerate(frame.centroid)}
    drawn = np.zeros((49, 49), bool)
    for lines, both_ways in zip(ax.collections[1:], (True, False), strict=True):
        for i, j in ([place[tuple(end)] for end in line] for line in lines.get_segments()):
            drawn[i, j], drawn[j, i] = True, both_ways
    assert (drawn == (W.to_dense() > 0)).all()


def test_the_slope_of_morans_scatter_is_his_statistic(ax):
    data, W = es.datasets.columbus()
    plots.moran_scatter(es.fit("CRIME ~ INC + HOVAL", data, W, model="ols"), ax=ax)
    x, y = curve(ax, "Moran's I")
    test = es.moran_test(data["CRIME"], data[["INC", "HOVAL"]].assign(one=1), W)
    assert_allclose(
        [*np.diff(y) / np.diff(x), np.polyfit(*ax.lines[0].get_data(), 1)[0]], test.statistic
    )


@pytest.mark.parametrize("show", ["coefficients", "impacts"])
def test_each_bar_is_its_models_interval(ax, show):
    fits = {model: fit_dataset("columbus", model) for model in ("lag", "durbin")}
    plots.intervals(fits, show, level=0.9, method="wald", ax=ax)
    labels = [tick.get_text() for tick in ax.get_yticklabels()]
    for fit, bars in zip(fits.values(), ax.collections, strict=True):
        table = (fit.impact_intervals if show == "impacts" else fit.intervals)(0.9, "wald")
        drawn = {labels[round(bar[0, 1])]: bar[:, 0] for bar in bars.get_segments() if len(bar)}
        for row, ends in table[["low", "high"]].drop("Intercept", errors="ignore").iterrows():
            assert_allclose(drawn.pop(", ".join(row) if show == "impacts" else row), ends)
        assert not drawn


def test_an_unbounded_interval_ends_in_an_arrow(ax):
    result = fit_dataset("eire", "lag")
    plots.intervals(result, "impacts", method="guaranteed", ax=ax)
    unbounded = np.isinf(result.impact_intervals(method="guaranteed")["high"])
    arrows = next(line for line in ax.lines if line.get_marker() == ">")
    assert unbounded.any()
    assert list(arrows.get_ydata()) == list(np.flatnonzero(unbounded))
