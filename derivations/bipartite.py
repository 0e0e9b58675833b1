"""The complete bipartite graph, symmetric and row-standardised."""

import sympy
from checks import at, close, matches_numeric, report, same

import exactsar as es

p, q = sympy.symbols("p q", positive=True, integer=True)
d = es.derive(es.families.complete_bipartite(p, q, normalize="spectral"))
z, lam, n = d.z, d.lam, d.n
print(d, end="\n\n")

phi1 = (1 - z) ** 2 * (n + (n - 2) * z) / (1 - lam) ** 2
phi2 = (1 + z) ** 2 * (n - (n - 2) * z) / (1 + lam) ** 2
same("Exact (5.7)", d.coefficients[-1] / d.coefficients[1], -phi2 / phi1)
same("Exact (5.7)", d.coefficients[0] / d.coefficients[1], -2 * z / phi1)
report("Exact §5.3.1, breakpoint", d.breakpoints, d.breakpoints == (0,))
same(
    "Exact §5.3.1, Cauchy form", d.cdf.subs(z, 0), 2 / sympy.pi * sympy.atan((1 - lam) / (1 + lam))
)
matches_numeric("Exact (5.8)", d, 0.3, [-0.4, 0.4], p=2, q=5)
close("Exact Corollary 2", at(d, d.pdf, 0.4, 0.3, p=2, q=5), at(d, d.pdf, -0.4, -0.3, p=2, q=5))
close("Exact Example 6", at(d, d.cdf, 0.4, 0.3, p=2, q=5), d.subs(p=1, q=6).law(0.3).cdf(0.4))

# Any symmetric weights on a star have this spectrum.
u, v, w = sympy.symbols("u v w")
star = es.families.blocks(
    [1] * 4, [[0, u, v, w], [u, 0, 0, 0], [v, 0, 0, 0], [w, 0, 0, 0]], 1, None
)
spectrum = es.derive(star.normalize("spectral")).eigenvalues
report("Exact Example 7", spectrum, spectrum == {-1: 1, 0: 2, 1: 1})

# Row-standardised with an intercept, the estimator is never positive.
rows = es.derive(es.families.complete_bipartite(p, q), "intercept")
(first, _), (second, _) = rows.terms
g = 2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
same("Exact Proposition 9", second / first, g)
report("Exact Proposition 9", f"support {rows.support}", rows.support == (-1, 0))
matches_numeric("Exact (5.10)", rows, 0.3, [-0.4], p=2, q=5)

# Without the intercept W is not symmetric, so the spectrum is not enough. The paper stops here.
pure = es.derive(es.families.complete_bipartite(p, q))
matches_numeric("New, the pure row-standardised bipartite law", pure, 0.3, [-0.4, 0.4], p=2, q=5)

# Symmetric with an intercept, two variables are not central. Unless p = q or the intercept is zero,
# that makes the estimator consistent and normal.
d = es.derive(es.families.complete_bipartite(p, 3 * p, "symmetric"), "intercept")
numeric = d.subs(p=2).law(0.3, beta=[0.7]).cdf(0.1)
close("Exact §5.3.2, symmetric", at(d, d.cdf, 0.1, 0.3, p=2, beta_0=0.7), numeric)
same("Exact §5.3.2, symmetric", d.limit(p).scaled.normal[1], (1 - lam**2) ** 2 / d.beta**2)
