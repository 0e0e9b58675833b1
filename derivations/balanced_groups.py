"""r groups of m: the law is an F distribution, with or without regressors in the eigenspaces."""

import numpy as np
import sympy
from checks import at, close, matches_numeric, same
from scipy import stats

import exactsar as es

m, r, k1, k2, s, k = sympy.symbols("m r k1 k2 s k", positive=True, integer=True)
family = es.families.groups(m, r)
d = es.derive(family)
z, lam = d.z, d.lam
print(d, end="\n\n")


def f_bound(d):
    """x such that the cdf is Pr(F ≤ x), and the degrees of freedom of F."""
    (negative, below), (positive, above) = d.terms
    return sympy.factor(-negative * below / (positive * above)), above, below


c = ((1 - lam) * (z + m - 1) / ((1 - z) * (lam + m - 1))) ** 2
same("Groups (3.1)", f_bound(d)[0], c)
point = {"z": 0.1, "lam": 0.3, "m": 6, "r": 5}
close("Groups (3.2)", at(d, d.cdf, **point), stats.f.cdf(at(d, c, **point), 5, 25))
matches_numeric("Exact (5.5)", d, 0.3, [-2.0, 0.1, 0.8], m=6, r=5)

tau = (lam + m - 1) / (1 - lam) * sympy.sqrt(m - 1)
density = (
    2 * m * tau ** (r * (m - 1)) * (1 - z) ** (r * (m - 1) - 1) * (z + m - 1) ** (r - 1)
    / sympy.beta(r / 2, r * (m - 1) / 2) / (tau**2 * (1 - z) ** 2 + (z + m - 1) ** 2) ** (r * m / 2)
)  # fmt: skip
close("Groups (3.3)", at(d, d.pdf, **point), at(d, density, **point))
close("Exact (5.6)", at(d, d.pdf, 0.5, 0.3, m=4, r=3), 1.2294879784)
same("Groups (3.6)", d.variance, (1 - lam) ** 2 * (lam + m - 1) ** 2 / (2 * r * m * (m - 1)))

# Regressors in the eigenspaces change the degrees of freedom and nothing else.
within = -1 / (m - 1)
for label, X, above, below in [
    ("Exact §5.2, constant mean", "intercept", r - 1, r * (m - 1)),
    ("Groups Proposition 3.8", {1: k1, within: k2}, r - k1, r * (m - 1) - k2),
    ("Groups (3.23)", "individual effects", r - 1, (r - 1) * (m - 1)),
    ("Groups (3.25)", {1: r - s, within: k - r + s}, s, r * m - k - s),
]:
    expected = (below / above * c / (m - 1), above, below)
    for derived, printed in zip(f_bound(es.derive(family, X)), expected, strict=True):
        same(label, derived, printed)

matches_numeric(
    "Groups (3.21)", es.derive(family, {1: k1, within: k2}), 0.3, [0.1], m=4, r=3, k1=1, k2=2
)

# The law ignores β and σ, whatever they are.
effects = {"X": np.kron(np.ones((3, 1)), np.eye(4)), "beta": [5, -1, 0, 2], "sigma": 0.2}
d = es.derive(family, "individual effects")
matches_numeric("Exact Proposition 6", d, 0.3, [0.5], effects, m=4, r=3)
