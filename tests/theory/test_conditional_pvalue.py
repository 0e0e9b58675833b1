"""Lemmas 1 and 2 and Theorems 1 and 3 of docs/theory.md."""

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import stats
from theory.conditional import Design, on_sphere
from theory.definitions import seeds

import exactsar as es
from exactsar import strategies as sar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")]

# Each example of these tests is a simulation.
few = settings(max_examples=settings.default.max_examples // 12)
UNLIKELY = 1e-5

# A directed ring of nine units puts a dip in the likelihood near −1. A weak pair of units ends
# the space at −4, which leaves room for a peak beyond the dip.
LINKS = np.zeros((11, 11))
LINKS[range(11), [1, 2, 3, 4, 5, 6, 7, 8, 0, 10, 9]] = [1] * 9 + [0.25] * 2
RINGS = es.Weights(LINKS)
COLUMNS = np.column_stack([np.arange(11) % 3 == 0, np.arange(11.0) ** 2 / 30])
SEVERAL_PEAKS = Design(RINGS, COLUMNS)
CENTRED = Design(es.families.path(11, "row"), COLUMNS, effects=1)
BOTH = Design(RINGS, COLUMNS, effects=1)


@st.composite
def cases(draw):
    """A design with a bounded space, a true λ and a draw of y."""
    graphs = sar.graphs(min_units=5) | sar.graphs(min_units=5, directed=True)
    model = draw(sar.models(graphs.filter(lambda W: np.isfinite(W.parameter_space).all())))
    effects = 0 if model.X is None else draw(st.integers(0, model.X.shape[1]))
    design = Design(model.weights, model.X, effects)
    assume(design.in_J.any())
    return design, model.lam, model.simulate(draw(seeds))


def simulate(design, lam, beta, rng, draws):
    """Multivariate t errors: one scale for each data set."""
    errors = rng.normal(size=(draws, len(design.W))) / np.sqrt(rng.chisquare(3, (draws, 1)))
    return np.linalg.solve(design.S(lam), (design.X @ beta + errors).T).T


def pvalue(design, y, lam0, z, rng):
    """By (3) in J. Left of J, the rank of z among 99 draws, spread evenly over its step."""
    if z >= design.J[0]:
        return design.pvalue(y, lam0, z)
    others = design.T(design.alike(y, lam0, on_sphere(rng, 99, design.N)))
    return ((others >= z).sum() + rng.uniform()) / 100


@given(cases(), seeds)
@example((BOTH, -0.3, np.cos(np.arange(11.0))), 0)
def test_score_crosses_zero_once_in_j_and_its_sign_places_t(case, seed):
    design, _, y = case
    rng = np.random.default_rng(seed)
    # The lemma holds for any y, so these are skewed.
    Y = y + rng.exponential(3, size=(50, len(y)))
    signs = np.sign(design.objective_and_score(Y)[1][:, design.in_J])
    assert (np.diff(signs) <= 0).all()
    z = rng.choice(design.points[design.in_J])
    assert np.array_equal(design.T(Y) > z, ((Y @ design.B(z)) * Y).sum(axis=1) > 0)


@pytest.mark.parametrize("design", [SEVERAL_PEAKS, BOTH], ids=["plain", "centred"])
def test_left_of_j_the_sign_of_the_score_can_misplace_t(design):
    Y = simulate(design, -0.5, [1, 1], np.random.default_rng(0), 200)
    above = design.T(Y)[:, None] > design.points
    wrong = above != (design.objective_and_score(Y)[1] > 0)
    assert wrong[:, ~design.in_J].any(axis=1).mean() > 0.1


@given(cases(), seeds)
def test_t_has_no_atom_inside_the_space_and_its_tail_is_the_sphere_form(case, seed):
    design, lam, y = case
    u = on_sphere(np.random.default_rng(seed), 600, design.N)
    T = design.T(design.alike(y, lam, u))
    inner = np.sort(T[~np.isin(T, design.space)])
    assume(len(inner) > 100)
    assert (inner[10:] - inner[:-10]).min() > 1e-10
    z = np.clip(np.median(inner), *design.J)
    assert stats.binomtest(int((z <= T).sum()), len(T), design.pvalue(y, lam, z)).pvalue > UNLIKELY


@given(cases())
def test_the_conditional_pvalue_is_that_of_exact_test(case):
    design, lam, y = case
    X, weights = design.X if design.X.size else None, es.Weights(design.W)
    plain = Design(weights, X)
    (T,) = plain.T(y[None])
    assume(plain.J[0] < T < plain.J[1])
    test = es.fit_arrays(y, X, weights).exact_test(lam, "greater")
    assert test.statistic == pytest.approx(T, abs=1e-3)
    assert test.pvalue == pytest.approx(plain.pvalue(y, lam, test.statistic), rel=1e-7)


@pytest.mark.parametrize("design", [SEVERAL_PEAKS, CENTRED, BOTH], ids=["peaks", "centred", "both"])
@few
@example(lam=-0.6, slope=1, seed=0)
@given(lam=st.floats(-0.9, 0.8), slope=st.floats(-3, 3), seed=seeds)
def test_pvalue_is_uniform_and_independent_of_the_sufficient_statistics(design, lam, slope, seed):
    rng = np.random.default_rng(seed)
    Y = simulate(design, lam, [1, slope], rng, 150)
    p = [pvalue(design, y, lam, z, rng) for y, z in zip(Y, design.T(Y), strict=True)]
    assert stats.kstest(p, "uniform").pvalue > UNLIKELY
    t = Y @ design.S(lam).T
    for statistic in (*(t @ design.X).T, np.linalg.norm(t @ design.F, axis=1)):
        assert stats.spearmanr(p, statistic).pvalue > UNLIKELY


@few
@given(seeds)
def test_pvalue_is_uniform_above_the_mass_at_an_end_of_the_space(seed):
    # D holds the eigenvector of 1, so g has no pole there and T can be the top of the space.
    design = Design(es.families.path(6, "row"), np.ones((6, 1)), effects=1)
    Y = simulate(design, 0.8, [1], np.random.default_rng(seed), 300)
    T = design.T(Y)
    p = np.array([design.pvalue(y, 0.8, min(z, design.J[1])) for y, z in zip(Y, T, strict=True)])
    mass = p.min()
    assert mass > 0.1
    assert stats.binomtest(int((T == 1).sum()), len(T), mass).pvalue > UNLIKELY
    assert stats.kstest(p[T < 1], "uniform", (mass, 1 - mass)).pvalue > UNLIKELY


def total_impact(design, lam):
    """c(λ) for the second regressor."""
    return np.array([0, np.linalg.inv(design.S(lam)).sum() / len(design.W)])


def regress(design, y, lam0):
    """c'b and its standard error."""
    c = total_impact(design, lam0)
    b, (squares,), *_ = np.linalg.lstsq(design.X, design.S(lam0) @ y, rcond=None)
    return c @ b, np.sqrt(squares / design.N * c @ np.linalg.solve(design.X.T @ design.X, c))


@few
@given(st.floats(-0.7, 0.7), st.floats(-3, 3), st.floats(0.05, 0.5), seeds)
def test_guaranteed_region_is_exact_and_its_slice_is_the_stated_interval(lam, slope, alpha, seed):
    design, beta, radius = CENTRED, np.array([1, slope]), np.sqrt(-2 * np.log(alpha))
    Y = simulate(design, lam, beta, np.random.default_rng(seed), 300)
    psi = total_impact(design, lam) @ beta
    z1 = stats.norm.ppf([design.pvalue(y, lam, z) for y, z in zip(Y, design.T(Y), strict=True)])
    estimate, se = np.transpose([regress(design, y, lam) for y in Y])
    z2 = stats.norm.ppf(stats.t.cdf((estimate - psi) / se, design.N))
    assert stats.kstest(z1**2 + z2**2, "chi2", (2,)).pvalue > UNLIKELY
    # The shadow holds the slice at the true λ, so it covers whenever that does.
    room = np.sqrt(np.maximum(radius**2 - z1**2, 0))
    covered = np.abs(estimate - psi) < se * stats.t.ppf(stats.norm.cdf(room), design.N)
    assert np.array_equal(covered, z1**2 + z2**2 <= radius**2)
    assert stats.binomtest(int(covered.sum()), len(Y), 1 - alpha).pvalue > UNLIKELY
