"""Theorem 2 of docs/theory.md, by plain quadrature."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from theory.conditional import on_sphere

import exactsar as es

terms = st.lists(st.tuples(st.integers(-4, 4), st.integers(-3, 3)), min_size=2, max_size=7)


def zero_of_h(a, c):
    """v₀, found along the lower edge of Ω, where h is real and rises."""
    a, c = a[c > 0], c[c > 0]

    def edge(xi):
        def excess(eta):
            return (c / ((xi - a) ** 2 + eta**2)).sum() - 1

        least = 1e-30
        return complex(xi, optimize.brentq(excess, least, 9) if excess(least) > 0 else least)

    return edge(optimize.brentq(lambda xi: (edge(xi) + (c / (edge(xi) - a)).sum()).real, -20, 21))


@pytest.mark.slow
@given(terms)
@example([(1, 0), (-2, 0), (0, 0)])
@example([(4, 1), (3, 1)])
def test_both_sphere_integrals_give_the_chance_that_the_form_is_positive(terms):
    a, b = np.array(terms, dtype=float).T
    assume(np.ptp(a) or b.any())
    c = b**2 / 4
    v0 = zero_of_h(a, c)

    def f(v):
        return (v + (c / (v - a)).sum()) ** (len(a) / 2 - 1) * np.prod((v - a) ** -0.5)

    def upward(start, height):
        """In the root of the height, which removes the singularity at v₀."""
        return integrate.quad(lambda s: 2 * s * f(start + 1j * s**2).real, 0, height**0.5)[0]

    top = v0.imag + 9
    across = integrate.quad(lambda x: f(complex(x, top)).imag, 20, v0.real)[0]
    above = (upward(20, top) + across - upward(v0, 9)) / np.pi
    below = 0.5 + upward(v0, np.inf) / np.pi
    law = es.SphereForm(a, b)
    assert [below, above] == pytest.approx([law.cdf(0), law.sf(0)], abs=1e-6)
    u = on_sphere(np.random.default_rng(0), 20_000, len(a))
    positive = int((u**2 @ a + u @ b > 0).sum())
    assert stats.binomtest(positive, len(u), abs(round(above, 6))).pvalue > 1e-6
