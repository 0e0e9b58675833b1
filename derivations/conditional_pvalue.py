"""Steps (1) to (5), (10) and (11) of docs/theory.md: the score, the pivot and the region."""

import numpy as np
import sympy as sp
from checks import close, report, same
from scipy import stats

import exactsar as es

z, d, g, kappa = sp.symbols("z d g kappa")

# A directed W and a centred score, in exact numbers.
W = sp.Matrix([[0, 2, 1, 0], [0, 0, 1, 2], [3, 0, 0, 0], [1, 1, 1, 0]]) / 3
F = sp.Matrix([[1, -1, 1, -1], [1, 1, -1, -1]]).T / 2
Q = sp.Matrix([[1, 1, 1, 1], [1, -1, -1, 1]]).T / 2
identity, M = sp.eye(4), F * F.T
M_D = identity - Q[:, 1] * Q[:, 1].T
S = identity - z * W
top, bottom = (W * S.adjugate()).expand(), S.det().expand()
centre = (M_D * top).trace() / bottom / 3
gap = sp.cancel(centre.diff(z) - (M_D * top * top).trace() / bottom**2 / 3)
report("Theory, the slope of g", "tr(M_D G²)/(n − r)", gap == 0)

y = sp.Matrix(sp.symbols("y:4"))
e, a = M * S * y, M * W * y
half = (S.T * M * (W - g * S)).expand()
B = (half + half.T) / 2
gap = -e.dot(e).diff(z) / 2 - g * e.dot(e) - y.dot(B * y)
report("Theory (1)", "s = y'By/e'e", gap.expand() == 0)

# Step (2) for any data, which enter through three inner products at z = 0.
aa, ae, ee, delta = sp.symbols("aa ae ee delta")
squares = ee - 2 * z * ae + z**2 * aa
ratio = (ae - z * aa) / squares
# At a zero of the score g equals this ratio, and g' = δ + g².
slope = ratio.diff(z) - (delta + ratio**2)
same("Theory (2)", -(aa * squares - (ae - z * aa) ** 2) / squares**2 - delta, slope)

lam0 = sp.Rational(1, 3)
inverse = S.subs(z, lam0).inv()
B = B.subs(z, lam0 - d).expand()
A = inverse.T * B * inverse
u, m = sp.Matrix(sp.symbols("u:2")), Q * sp.Matrix(sp.symbols("mu:2"))
q = u.dot(F.T * A * F * u) + 2 * u.dot(F.T * A * m) + m.dot(A * m)
data = inverse * (m + F * u)
gap = q - data.dot(B * data)
report("Theory (3)", "q(u) = y'By", gap.expand() == 0)

c1, c2 = 1 - 2 * g * d, d * (1 - g * d)
lag = F.T * W * inverse * (F * u + m)
gap = q - (c1 * u.dot(lag) + c2 * lag.dot(lag) - g * u.dot(u))
never_both_zero = sp.groebner([c1, c2], g, d).exprs == [1]
report("Theory (4)", f"c₁ = {c1}, c₂ = {c2}", gap.expand() == 0 and never_both_zero)

# Step (5) for any H and w, with c₁ = −2κc₂.
H, w, c2 = sp.Matrix(3, 3, sp.symbols("h:9")), sp.Matrix(sp.symbols("w:3")), sp.Symbol("c2")
u, shifted = sp.Matrix(sp.symbols("u:3")), H - kappa * sp.eye(3)
q = c2 * (H * u + w).dot(H * u + w - 2 * kappa * u) - g
odd = 2 * c2 * u.dot(shifted.T * w)
even = c2 * (u.dot(shifted.T * shifted * u) - (kappa**2 * u.dot(u) + g / c2 - w.dot(w)))
report("Theory (5)", "the odd and even parts of q", (q - odd - even).expand() == 0)

# Formula (3) is the package's p-value.
dense, X, t = np.array(W, dtype=float), np.array(Q, dtype=float), np.array([3.0, 1, -2, 5])
fit = es.fit_arrays(np.array(inverse, dtype=float) @ t, X, es.Weights(dense))
plain = (top.trace() / bottom).subs(z, fit.lam) / 4
A = np.array(A.subs({d: lam0 - fit.lam, g: plain}), dtype=float)
F = np.array(F, dtype=float)
m = X @ X.T @ t / np.linalg.norm(F.T @ t)
values, vectors = np.linalg.eigh(F.T @ A @ F)
p = es.SphereForm(values, 2 * vectors.T @ F.T @ A @ m).sf(-m @ A @ m)
close("Theory (3), the p-value", p, fit.exact_test(1 / 3, "greater").pvalue)

# The ends of (10) lie on the circle z₁² + z₂² = χ²₂(0.95).
radius, z1, estimate, se = np.sqrt(-2 * np.log(0.05)), 0.7, 1.5, 0.4
reach = se * stats.t.ppf(stats.norm.cdf(np.sqrt(radius**2 - z1**2)), 2)
ends = np.array([estimate - reach, estimate + reach])
z2 = stats.norm.ppf(stats.t.cdf((estimate - ends) / se, 2))
close("Theory (10)", stats.chi2.cdf(z1**2 + z2**2, 2), [0.95, 0.95])

X = Q * sp.Matrix(2, 2, sp.symbols("x:4"))
normal_equations = X.T * (y - X * (Q.T * X).inv() * Q.T * y)
report("Theory (11)", "b = (Q'X)⁻¹Q't", normal_equations.applyfunc(sp.cancel).is_zero_matrix)
