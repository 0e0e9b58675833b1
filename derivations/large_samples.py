"""What the law tends to as a size grows, against the numeric law at a very large size."""

import math

import sympy
from checks import at, close, report, same
from scipy.integrate import quad

import exactsar as es

m, r, s, n = sympy.symbols("m r s n", positive=True, integer=True)
LARGE = 10**7
d = es.derive(es.families.groups(m, r))
z, lam = d.z, d.lam

point = d.limit(r).point
report("Groups §3.1.2, more groups", f"the estimator tends to {point}", point == lam)

# Larger groups leave a random limit.
infill = d.limit(m)
close(
    "Groups Property 3",
    at(d, infill.cdf, 0.1, 0.3, r=5),
    d.subs(m=LARGE, r=5).law(0.3).cdf(0.1),
    1e-5,
)
printed = r ** (r / 2) * (1 - lam) ** r * sympy.exp(-r / 2 * ((1 - lam) / (1 - z)) ** 2)
printed /= 2 ** (r / 2 - 1) * sympy.gamma(r / 2) * (1 - z) ** (r + 1)
close("Groups (3.7)", at(d, infill.pdf, 0.1, 0.3, r=5), at(d, printed, 0.1, 0.3, r=5))

density = infill.pdf.subs({r: 5, lam: sympy.Rational(3, 10)}).args[0].expr
mean, square = (quad(sympy.lambdify(z, z**k * density), -math.inf, 1)[0] for k in (1, 2))
h1, h2 = (2.5 ** (j / 2) * sympy.gamma(2.5 - j / 2) / sympy.gamma(2.5) for j in (1, 2))
close("Groups (3.8)", square - mean**2, (h2 - h1**2) * 0.7**2, 1e-7)

# Effects for all but s groups drive the estimator to the end. Effects for half leave it biased.
same("Groups §3.6.2", es.derive(d.weights, {1: r - s}).limit(r).point, 1 - m)
half = es.derive(es.families.groups(m, 2 * r), {1: r})
scaled = (lam + m - 1) / (1 - lam) / sympy.sqrt(2)
expected = at(half, (scaled - m + 1) / (1 + scaled), 0, 0.3, m=6)
close("Groups §3.6.2", at(half, half.limit(r).point, 0, 0.3, m=6), expected)

growing = es.derive(es.families.groups([m, 2 * m], 2))
numeric = growing.subs(m=LARGE).law(0.3).cdf(0.1)
close("Groups §4.2", at(growing, growing.limit(m).cdf, 0.1, 0.3), numeric, 1e-5)

star = es.derive(es.families.star(n, normalize="spectral"))
numeric = star.subs(n=LARGE).law(0.3).cdf(0.4)
close("Exact (5.9)", at(star, star.limit(n).cdf, 0.4, 0.3), numeric, 1e-5)

constant = es.derive(es.families.star(n), "intercept")
h = -2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (1 - z))
same("Exact §5.3.2, limit", constant.limit(n).cdf.args[1].expr, sympy.erfc(sympy.sqrt(h / 2)))

# Fixed effects in groups of several sizes: the limit is an algebraic number far from λ.
fixed = es.derive(es.families.groups([3, 6], r), "fixed effects")
numeric = at(fixed, fixed.limit(r).point, 0, 0.3)
below, above = (
    at(fixed, fixed.cdf, round(numeric + step, 6), 0.3, r=10**6) for step in (-0.01, 0.01)
)
report(
    "New, the limit under fixed effects",
    f"{numeric:.6f} at λ = 0.3",
    below < 1e-6 < 1 - 1e-6 < above,
)
