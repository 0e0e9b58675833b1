"""The complete multipartite graph, which is in neither paper."""

import sympy
from checks import at, close, matches_numeric, same
from scipy import stats

import exactsar as es

m, p, q, s = sympy.symbols("m p q s")

# Four equal parts: W is symmetric with three eigenvalues, so the law has a closed form.
equal = es.derive(es.families.complete_multipartite([m] * 4))
print(equal, end="\n\n")
matches_numeric("New, equal parts", equal, 0.3, [-1.5, 0.0, 0.4], m=3)

# The chance of a negative estimate does not depend on the size of the parts.
negative = equal.cdf.subs(equal.z, 0)
lam = equal.lam
expected = stats.f.cdf(at(equal, 9 * (1 - lam) ** 2 / (3 + lam) ** 2, 0, 0.3), 1, 3)
close("New, equal parts, Pr(λ̂ ≤ 0)", at(equal, negative, 0, 0.3), expected)

# Three unequal parts: W is not symmetric, and two eigenvalues are the roots of a quadratic.
three = es.derive(es.families.complete_multipartite([p, q, s]))
first, second, *_ = three.eigenvalues
same("New, three parts, spectrum", sympy.expand(first + second), -1)
product = sympy.factor(sympy.expand(first * second))
same("New, three parts, spectrum", product, 2 * p * q * s / ((p + q) * (p + s) * (q + s)))
matches_numeric("New, three parts", three, 0.3, [-1.0, 0.4], p=2, q=3, s=7)

# An intercept leaves three χ² variables, and so a closed form again.
constant = es.derive(es.families.complete_multipartite([2, 3, 7]), "intercept")
close("New, three parts with an intercept", constant.support, constant.law(0.3).support())
matches_numeric("New, three parts with an intercept", constant, 0.3, [-1.1, -0.4])
