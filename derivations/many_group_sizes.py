"""Groups of three or more sizes: algebraic breakpoints, and the support under fixed effects."""

import sympy
from checks import at, close, matches_numeric, report, same

import exactsar as es

sizes = sympy.symbols("m1:4")
d = es.derive(es.families.groups(sizes))
z, lam = d.z, d.lam
*within, one = d.eigenvalues

for m, omega in zip(sizes, within, strict=True):
    parts = sum(size * ((1 - z) / (z + m - 1) + z / (z + size - 1)) for size in sizes)
    same("Groups (4.3)", d.gamma[omega], -parts / (d.n * (1 - z)))
    c = (d.coefficients[omega] / d.gamma[omega]) / (d.coefficients[one] / d.gamma[one])
    same("Groups (4.2)", c, ((1 - lam) * (z + m - 1) / ((1 - z) * (lam + m - 1))) ** 2)

values = {"m1": 2, "m2": 3, "m3": 4}
numeric = d.subs(values)
print(numeric.breakpoints)
in_symbols = [at(d, point, 0, 0, **values) for point in d.breakpoints]
close("Groups §4.1, breakpoints", in_symbols, numeric.law(0).breakpoints())
close("Groups §4.1, breakpoints", numeric.breakpoints, [-0.8407318502, -0.6534997659])
matches_numeric("Groups (4.1)", d, 0.3, [-0.75, 0.5], **values)

# The probability of underestimation, where the paper's table is simulated.
table = es.derive(es.families.groups([5, 10, 15, 20]))
exact = [at(table, table.cdf, value, value) for value in (-0.9, 0, 0.9)]
close("Groups (4.18)", exact, [0.5612019255, 0.5785301486, 0.5826790425])

# Fixed effects remove the eigenvalue 1, so the estimator never passes the last breakpoint.
fixed = es.derive(es.families.groups(sizes), "fixed effects")
expected = (d.parameter_space[0], d.breakpoints[-1])
report("Exact Proposition 4", "the support ends at z_3", fixed.support == expected)
matches_numeric("Groups (4.25)", fixed, 0.3, [-0.9, -0.7], **values)
