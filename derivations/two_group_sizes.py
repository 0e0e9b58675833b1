"""Groups of two sizes: one breakpoint, and a density in ₂F₁ on each side of it."""

import sympy
from checks import at, close, matches_numeric, report, same
from scipy import stats

import exactsar as es

m1, m2, r1, r2 = sympy.symbols("m1 m2 r1 r2")
d = es.derive(es.families.groups([m1, m2], [r1, r2]))
z, lam, n = d.z, d.lam, d.n
print(d, end="\n\n")

tops = [
    -(n * (m2 - 1) + z * (n - r2 * m2 * (m2 - m1))),
    -(n * (m1 - 1) + z * (n + r1 * m1 * (m2 - m1))),
    r1 * m1 * (m1 - 1) * (z + m2 - 1) + r2 * m2 * (m2 - 1) * (z + m1 - 1),
]
for gamma, top in zip(d.gamma.values(), tops, strict=True):
    same("Groups Example 1", gamma, top / (n * (1 - z) * (z + m1 - 1) * (z + m2 - 1)))
(z2,) = d.breakpoints
same("Groups (4.4)", z2, -n * (m1 - 1) / (n + r1 * m1 * (m2 - m1)))
degree, signs = sympy.degree(d.score_polynomial, lam), list(d.sign_pattern.values())
report("Groups Remark 4.2", f"degree {degree}", degree == 3)
report("Groups §4.4.1", signs, signs == [(-1, 1, 1), (-1, -1, 1)])

design = {"m1": 3, "m2": 6, "r1": 2, "r2": 1}
matches_numeric("Groups (4.13)", d, 0.3, [-1.0], **design)
matches_numeric("Groups (4.14)", d, 0.3, [0.1], **design)
close("Groups Lemma A.3", at(d, d.pdf, -0.7, 0.3, **design), 0.0854495009)

c1 = ((1 - lam) * (z + m1 - 1) / ((1 - z) * (lam + m1 - 1))) ** 2
printed = stats.f.cdf(at(d, c1, -0.8, 0.3, **design), 3, 4)
close("Groups Remark 4.4", at(d, d.cdf, -0.8, 0.3, **design), printed)

# The cdf itself is Appell's F₁, which the paper does not have. Here mpmath sums that series.
numeric = d.subs(design)
series = numeric.cdf.subs({lam: sympy.Rational(3, 10), z: sympy.Rational(1, 10)}).doit()
close("New, the cdf for two group sizes", series, numeric.law(0.3).cdf(0.1))

# With two groups in all, the density above the breakpoint is elementary.
pair = d.subs(m1=2, m2=5, r1=1, r2=1)
(d1, alpha), (d2, beta), (d3, _) = pair.terms
a, c = -d1 / d3, -d2 / d3
printed = (alpha * a.diff(z) / (1 + a) + beta * c.diff(z) / (1 + c)) / 2
printed /= (1 + a) ** (alpha / 2) * (1 + c) ** (beta / 2)
close("Groups (4.16)", at(pair, pair.pdf, 0.2, 0.3), at(pair, printed, 0.2, 0.3))

# With an even number of groups, ₂F₁ is a polynomial.
four = d.subs(m1=2, m2=5, r1=2, r2=2)
inside = four.pdf.subs({z: sympy.Rational(1, 5), lam: sympy.Rational(3, 10)})
value = sympy.hyperexpand(inside).rewrite(sympy.gamma)
report("Groups (4.17)", "no special function is left", not value.atoms(sympy.Function))
close("Groups (4.17)", value, four.law(0.3).pdf(0.2))

# Fisher's approximation. Above z₂ the two kinds of contrast become one χ².
small = d.subs(m1=3, m2=6, r1=2, r2=1)
above, _, x = small.fisher_terms[small.breakpoints[0], 1]
same("Groups (4.20)", x.subs(z, lam), 1)
close("Groups §4.6, in symbols", [above, at(small, small.fisher_cdf, 0.1, 0.3)], [3, 0.3225779901])
