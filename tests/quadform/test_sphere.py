import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import exactsar as es
from exactsar.quadform import sphere


def coordinate(n):
    """The law of one coordinate of a uniform point, which is Student's t in disguise."""
    return stats.beta((n - 1) / 2, (n - 1) / 2, loc=-1, scale=2)


@pytest.mark.parametrize("n", [2, 3, 4, 9, 60, 400])
def test_a_linear_form_is_a_beta_variable(n):
    law = es.SphereForm(np.zeros(n), np.full(n, 2 / np.sqrt(n)))
    x = np.array([-0.97, -0.5, -1e-3, 0, 0.2, 0.9])
    assert_allclose(law.cdf(2 * x), coordinate(n).cdf(x), rtol=1e-10)
    assert_allclose(law.sf(2 * x), coordinate(n).cdf(-x), rtol=1e-10)
    assert_allclose(law.support(), (-2, 2))


@given(
    st.sampled_from([2, 3, 4, 5, 12, 80, 10**6]),
    st.floats(0.05, 20),
    st.floats(-6, 1),
    st.floats(0.02, 0.98),
    st.sampled_from([1, -1]),
)
def test_one_special_direction_reduces_to_two_beta_tails(n, a, log_b, share, sign):
    b, root = 10**log_b, share * min(1, 30 / np.sqrt(n))
    # a·u² + b·u exceeds x outside its two roots.
    x, other = a * root**2 + b * root, root + b / a
    expected = coordinate(n).cdf(-root) + coordinate(n).cdf(-other)
    tails = sphere.log_tails(sign * np.array([a - x, -x]), np.array([b, 0]), np.array([1, n - 1]))
    assert_allclose(np.exp(tails[sign > 0]), expected, rtol=1e-10)


@given(st.integers(0, 10**6))
def test_on_the_circle_the_tail_is_an_arc_length(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=2), rng.normal(size=2) * 10.0 ** rng.uniform(-3, 1, 2)
    law = es.SphereForm(a, b)
    x = rng.uniform(*law.support())

    def form(angle):
        u = np.array([np.cos(angle), np.sin(angle)])
        return a @ u**2 + b @ u - x

    grid = np.linspace(0, 2 * np.pi, 4001)
    changes = np.flatnonzero(np.diff(np.sign(form(grid))))
    cuts = np.array([0, *(optimize.brentq(form, *grid[i : i + 2], xtol=1e-15) for i in changes)])
    cuts = np.append(cuts, 2 * np.pi)
    above = np.diff(cuts) @ (form((cuts[1:] + cuts[:-1]) / 2) > 0) / (2 * np.pi)
    assert_allclose([law.sf(x), law.cdf(x)], [above, 1 - above], rtol=1e-10)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(3, 40))
def test_general_forms_match_simulation(seed, n):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=n) * 10.0 ** rng.uniform(-2, 1, n)
    b = rng.normal(size=n) * 10.0 ** rng.uniform(-4, 1) * (rng.random(n) < 0.7)
    u = rng.normal(size=(20000, n))
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    q, law = np.array([0.01, 0.3, 0.5, 0.8, 0.99]), es.SphereForm(a, b)
    assert np.all(
        np.abs(law.cdf(np.quantile(u**2 @ a + u @ b, q)) - q) < 0.033 * np.sqrt(q - q * q)
    )
    low, high = law.support()
    logs = law.logsf(np.linspace(low, high, 30)[1:-1])
    assert np.all(np.diff(logs) < 0)


def test_a_vanishing_linear_part_leaves_the_ratio_of_quadratic_forms():
    a, x = np.linspace(-1, 2, 25), np.array([-0.99, 0.1, 0.6, 1.99])
    nearly, exactly = es.SphereForm(a, np.full(25, 1e-12)), es.SphereForm(a)
    assert_allclose(nearly.logsf(x), exactly.logsf(x), rtol=1e-10)
    assert_allclose(nearly.logcdf(x), exactly.logcdf(x), rtol=1e-10)


def test_a_constant_form_is_refused():
    with pytest.raises(es.InputError, match="must vary"):
        es.SphereForm([2, 2, 2])


def test_a_node_without_a_phase_does_not_stall_the_rule():
    def log_terms(tau):
        logs = -(tau**2) + 0j
        return np.where(np.arange(len(tau)) == 45, complex(np.nan, np.nan), logs)

    with np.errstate(invalid="ignore"):
        assert_allclose(np.exp(sphere._trapezoid(log_terms)), np.sqrt(np.pi) / 2, rtol=1e-9)


@pytest.mark.parametrize("noise", [1, 1e-4, np.nan])
def test_an_integrand_that_never_settles_is_refused_after_bounded_work(noise):
    rng, counts = np.random.default_rng(0), []

    def log_terms(tau):
        counts.append(len(tau))
        return -(tau**2) + (1 + 1j) * noise * rng.random(len(tau))

    with pytest.raises(es.PrecisionError, match="did not reach"), np.errstate(all="ignore"):
        sphere._trapezoid(log_terms)
    assert sum(counts) < 30_000
