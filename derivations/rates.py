"""The rate at which λ̂ settles or spreads, and its law at that rate, against a very large size."""

import sympy
from checks import at, close, same

import exactsar as es

m, r = sympy.symbols("m r")


def near_the_law(label, d, size, t, **sizes):
    """The scaled limit at t is within 1% of the exact law."""
    limit = d.limit(size)
    rate, centre = (at(d, part, 0, 0.3, **sizes) for part in (limit.rate, limit.centre))
    terms = [(at(d, c, centre + t / rate, 0.3), int(df)) for c, df in d.subs(sizes).terms]
    exact = es.ChiSquareSum(*zip(*terms, strict=True)).cdf(0)
    close(label, at(d, limit.scaled.cdf, t, 0.3, **sizes), exact, 1e-2)


# More stars give the usual rate and law. One growing star gives that rate with Cauchy's law.
stars = es.derive(es.families.blocks([1, m], [[0, 1], [1, 0]], r))
same("New, many stars", stars.limit(r).scaled.normal[1], r * stars.variance)
near_the_law("New, many stars", stars, r, 0.5, m=4, r=10**7)
near_the_law("New, large stars", stars, m, 0.5, m=10**7, r=2)
cauchy = 0.5 + sympy.atan(0.5 / (1 - 0.3**2)) / sympy.pi
close("New, large stars", at(stars, stars.limit(m).scaled.cdf, 0.5, 0.3, r=1), cauchy)

# §4.7 omits the limits. In large groups λ̂ is of order √m, and λ leaves no trace in its law.
groups = es.families.groups([m, 2 * m], r)
usual, adjusted = (es.derive(groups, "fixed effects", e) for e in ("ml", "adjusted"))
print(usual.text("support", limit=m), end="\n\n")
same("Groups §4.7, large groups", usual.limit(m).rate, 1 / sympy.sqrt(m))
near_the_law("Groups §4.7, large groups", usual, m, -2.2, m=10**7, r=2)
near_the_law("Groups §4.7, large groups, adjusted", adjusted, m, 0.5, m=10**7, r=2)

# If the smallest groups stay small, they alone carry the information, and λ̂ stays random.
mixed = es.derive(es.families.groups([3, m], r), "fixed effects")
near_the_law("Groups §4.7, small groups beside large ones", mixed, m, -1, m=10**7, r=2)
