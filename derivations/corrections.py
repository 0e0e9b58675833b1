"""Each corrected formula of the two papers, beside the printed one and an independent value.

docs/corrections.md explains them, in the same order.
"""

import cmath
import math

import numpy as np
import sympy
from checks import at, report
from scipy import special, stats
from scipy.optimize import bisect

import exactsar as es
from exactsar.families import complete_bipartite, groups


def correct(label, printed, corrected, truth, tolerance=1e-8):
    """The corrected value must match the truth, and the printed one must miss it.

    Where the paper makes a claim and gives no number, `printed` is (claim, whether it holds).
    """
    if not isinstance(printed, tuple):
        printed = f"{printed:.10g}", abs(printed - truth) <= tolerance
    shown = f"printed {printed[0]} | corrected {corrected:.10f} | true {truth:.10f}"
    report(label, shown, abs(corrected - truth) <= tolerance and not printed[1])


def terms(d, z, lam):
    """The coefficients and the degrees of freedom, as arrays."""
    return np.array([[at(d, part, z, lam) for part in term] for term in d.terms]).T


def mixture(a, df, tau, count):
    """The weights p_j that make τ·Σ a_t χ²(df_t) a mixture of χ² variables."""
    sums = [df @ (1 - 1 / (tau * a)) ** i for i in range(1, count)]
    weights = [np.prod((tau * a) ** (-df / 2))]
    for j in range(1, count):
        weights.append(np.dot(sums[:j], weights[::-1]) / (2 * j))
    return np.array(weights)


def series(d, df, count=300, scale=lambda a, df: 1 / a.min()):
    """Pr(Σ d_t χ²(df_t) ≤ 0) as a double series of beta probabilities."""
    sides = [(abs(d[side]), df[side]) for side in (d > 0, d < 0)]
    taus, j = [scale(*side) for side in sides], np.arange(count)
    left, right = (mixture(*side, tau, count) for side, tau in zip(sides, taus, strict=True))
    shapes = sides[0][1].sum() / 2 + j[:, None], sides[1][1].sum() / 2 + j
    return left @ special.betainc(*shapes, taus[0] / sum(taus)) @ right


def lemma_a3(alpha, beta, gamma, a, c, a_rate, c_rate):
    """The derivative of Pr(χ²_γ ≤ aχ²_α + cχ²_β). The rates are a′/a and c′/c."""
    s, e, eta = (alpha + beta + gamma) / 2, (alpha + beta + 2) / 2, 1 - a * (1 + c) / (c * (1 + a))
    front = a ** ((gamma + beta) / 2) / (c ** (beta / 2) * (1 + a) ** s)
    first, second = special.hyp2f1(s, [beta / 2, beta / 2 + 1], e, eta)
    back = alpha * a_rate * first + beta * c_rate * second
    return front * back / ((alpha + beta) * special.beta(gamma / 2, (alpha + beta) / 2))


def law(weights, lam, X=None, beta=None):
    beta = None if X is None else np.ones(X.shape[1]) if beta is None else beta
    return es.mle_distribution(weights, lam, X=X, beta=beta)


def dummies(sizes, members):
    """A dummy for each group, and one for each of the given members."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return np.column_stack([np.eye(len(sizes))[labels], np.eye(sum(sizes))[:, members]])


print("Exact properties of the maximum likelihood estimator in spatial autoregressive models")

three_of_four, mixed = es.derive(groups(4, 3)), es.derive(groups([2, 3, 4]))
(d1, d2), (n1, n2) = terms(three_of_four, 0.5, 0.3)
printed, corrected = (
    stats.f.cdf(-n2 * d2 / (n1 * d1), n1, n2),
    stats.f.cdf(-n1 * d1 / (n2 * d2), n2, n1),
)
correct("Exact (5.3)", printed, corrected, law(groups(4, 3), 0.3).cdf(0.5))

X = np.kron(np.ones((3, 1)), np.eye(4))
printed, corrected = (es.ChiSquareSum([d1, d2], df).cdf(0) for df in ([9, 3], [6, 2]))
correct("Exact (5.1)", printed, corrected, law(groups(4, 3), 0.3, X).cdf(0.5))

printed = series(*terms(mixed, 0.5, 0.3), 30, lambda a, df: df @ (1 / a))
correct("Exact (5.4)", printed, series(*terms(mixed, 0.5, 0.3), 30), mixed.law(0.3).cdf(0.5))

n, lam, z = 7, 0.3, 0.4
symmetric = law(complete_bipartite(2, 5, "spectral"), lam)
phi1 = (1 - z) ** 2 * (n + (n - 2) * z) / (1 - lam) ** 2
phi2 = (1 + z) ** 2 * (n - (n - 2) * z) / (1 + lam) ** 2
rate1 = (n - 2) / (n + (n - 2) * z) - 2 / (1 - z)
rate2 = 2 / (1 + z) - (n - 2) / (n - (n - 2) * z)
a, c = phi2 / phi1, 2 * z / phi1
front = special.beta(0.5, n / 2) * c / (2 * math.pi * math.sqrt(a) * (1 + c) ** (n / 2))
parts = special.hyp2f1(n / 2, [1.5, 0.5], (n + 1) / 2, 1 - c * (1 + a) / (a * (1 + c)))
parts *= front * np.array([rate2 - rate1, 1 / z - rate1])
correct("Exact (5.8)", parts @ [n - 2, 1], parts @ [1, n - 2], symmetric.pdf(z))

printed, corrected = 2 / math.pi * np.arctan([(1 - lam) * (1 + lam), (1 - lam) / (1 + lam)])
correct("Exact §5.3.1, Cauchy form", printed, corrected, symmetric.cdf(0))

z, ones = -0.4, np.ones((7, 1))
rows = law(complete_bipartite(2, 5), lam, ones)
g = 2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (n - (n - 2) * z))
slope = g * (1 / z - 2 / (1 + z) + (n - 2) / (n - (n - 2) * z))
rest = slope / (special.beta(0.5, (n - 2) / 2) * (1 - g) ** ((n - 1) / 2))
correct("Exact (5.10)", rest / cmath.sqrt(g), rest / math.sqrt(-g), rows.pdf(z))

star = es.derive(es.families.star(sympy.Symbol("n")), "intercept")
h = -2 * z * (1 + lam) ** 2 / ((1 + z) ** 2 * (1 - z))
printed, corrected = stats.chi2.sf([h / (1 - z), h], 1)
correct("Exact §5.3.2, limit", printed, corrected, at(star, star.limit("n").cdf, z, lam))

even = es.derive(complete_bipartite(10, 10, "spectral"), "intercept")
claim = "consistent if p = q", even.support[1] > lam
truth = law(even.weights, lam, np.ones((20, 1))).cdf(z)
correct("Exact §5.3.2, consistency", claim, at(even, even.cdf, z, lam), truth)
small, large = (
    law(complete_bipartite(p, 3 * p, "spectral"), lam, np.ones((4 * p, 1)), [0]).cdf(0)
    for p in (5, 100)
)
correct("Exact §5.3.2, consistency", ("consistent if β = 0", large < small - 1e-6), small, large)

other = law(complete_bipartite(2, 5), lam, ones, [50]).cdf(z)
claim = "the law depends on the intercept", abs(other - rows.cdf(z)) > 1e-9
correct("Exact Proposition 6", claim, stats.f.sf(-(n - 2) * g, 1, n - 2), other)

support = law(mixed.weights, lam, dummies([2, 3, 4], [0])).support()
correct("Exact Proposition 4", -1, float(mixed.breakpoints[0]), support[0])


def band(a4):
    A = np.eye(20, k=-2) + np.eye(20, k=-1) + np.eye(20, k=1) + a4 * np.eye(20, k=2)
    return es.Weights(A).normalize("row")


def least_trace(a4):
    """The least tr C² over the parameter space. It dips beside each complex pole."""
    omegas, (low, high) = band(a4).eigenvalues(), band(a4).parameter_space
    points = np.concatenate([np.linspace(low, high, 200), (1 / omegas).real])
    g = omegas / (1 - omegas * points[(low + 1e-9 < points) & (points < high - 1e-9), None])
    return ((g - g.mean(axis=1, keepdims=True)) ** 2).real.sum(axis=1).min()


claim = "complex eigenvalues start near 0.55", np.isreal(band(0.5).eigenvalues()).all()
jump = bisect(lambda a4: band(a4).parameter_space[0] + 3, 0.5, 0.6, xtol=1e-12)
correct("Exact Example 5", claim, jump, bisect(least_trace, 0.5, 0.6, xtol=1e-12))

print("\nExact likelihood inference in group interaction network models")

A, B = es.derive(groups(6, 5)), es.derive(groups([3, 6], [2, 1]))
m, r, z = 6, 5, 0.1
printed = -2 * (z + m - 1) ** 2 / ((lam + m - 1) ** 3 * (1 - lam))
corrected = -2 * (z + m - 1) / ((lam + m - 1) ** 2 * (1 - z))
correct("Groups §3.1", printed, corrected, terms(A, z, lam)[0][0])


def k(s, m):
    return special.poch(r / 2, s / 2) * special.poch(r * (m - 1) / 2, -s / 2)


theta, root = (lam + m - 1) / (1 - lam), math.sqrt(m - 1)
alpha, spread = m / (1 + k(1, m) * theta * root), k(2, m) - k(1, m) ** 2
mu2 = spread * (theta * root * alpha / m) ** 2
footnote = lam + theta * alpha * (1 - root * k(1, m)) / (1 + theta) + alpha * mu2
correct("Groups (3.19)", 2 * lam - 1 + alpha * (2 + mu2), 2 * lam - 1 + alpha * (1 + mu2), footnote)

mean_root = stats.f(r, 3 * r).expect(np.sqrt)
correct("Groups §3.4.1", ("below 1 at m = 4", mean_root < 1), k(1, 4) * math.sqrt(3), mean_root)

a, df, phi = np.array([1, 2, 4]), np.array([2, 3, 1]), 2
density = phi * mixture(a, df, phi, 300) @ stats.chi2.pdf(5 * phi, 6 + 2 * np.arange(300))
correct("Groups (4.8)", density / phi**3, density, es.ChiSquareSum(a, df).pdf(5))

(d, df), truth = terms(B, z, lam), B.law(lam).cdf(z)
correct("Groups (4.12)", series(-d, df), series(d, df), truth)
printed, corrected = (es.ChiSquareSum(d * [1, sign, 1], df).cdf(0) for sign in (-1, 1))
correct("Groups (4.14)", printed, corrected, truth)

psi, n_within = d[:2] / d[2], df[:2]
v2, u2 = (n_within @ psi) ** 2 / (n_within @ psi**2), -n_within @ psi / 3
correct("Groups §4.6", stats.f.cdf(1, 3, v2), stats.f.cdf(u2, 3, v2), truth, tolerance=1e-3)

c1 = ((1 - lam) * (-0.8 + 2) / (1.8 * (lam + 2))) ** 2
d, _ = terms(B, -0.8, lam)
correct("Groups Remark 4.4", 3 / 4, c1 * 3 / 4, -d[0] / d[2])


def proposition_43(z, alpha, beta, gamma):
    """Lemma A.3 for design B, with the terms numbered from 0."""
    d, df = terms(B, z, lam)
    rates = np.array([at(B, c.diff(B.z) / c, z, lam) for c, _ in B.terms])
    both = [alpha, beta]
    return lemma_a3(*df[[*both, gamma]], *(-d[both] / d[gamma]), *(rates[both] - rates[gamma]))


d, _ = terms(B, -0.7, lam)
a, c = -d[:2] / d[2]
claim = "needs a(1+c) ≤ 2c(1+a)", a * (1 + c) <= 2 * c * (1 + a)
correct("Groups Lemma A.3", claim, proposition_43(-0.7, 0, 1, 2), B.law(lam).pdf(-0.7))
value = proposition_43(-1, 2, 1, 0)
correct("Groups Proposition 4.3", value, -value, B.law(lam).pdf(-1))

rest = (2, 0.5, 1 / 2, 3 / 0.5)
total = sum(
    math.comb(2, i) * 2**i * 0.5 ** (2 - i) * special.poch(1.5, i) * special.poch(2, 2 - i)
    * lemma_a3(3 + 2 * i, 8 - 2 * i, 1, *rest)
    for i in range(3)
) / special.poch(0.5, 2)  # fmt: skip
correct("Groups (A.4)", total / 4, total, lemma_a3(3, 4, 5, *rest))

four = es.derive(groups([5, 10, 15, 20]))
(d, df), j = terms(four, 0, 0), np.arange(300)
w = -d[:-1] / d[-1]
weights, x = mixture(w, df[:-1], 1 / w[-1], 300), w[-1] / (1 + w[-1])
printed, corrected = special.betainc(j + 23, 2, 1 - x), special.betainc(2, j + 23, x)
correct("Groups (4.19)", weights @ printed, weights @ corrected, four.law(0).cdf(0))


def negative_binomial(count, ratio):
    """ratio^(count/2)·(count/2)_j (1 − ratio)^j/j!, for each j."""
    return ratio ** (count / 2) * special.binom(count / 2 + j - 1, j) * (1 - ratio) ** j


d, _ = terms(B, lam, lam)
w1, w2 = -d[:2] / d[2]
printed = negative_binomial(5, w1 / w2) @ special.betainc(j + 4.5, 1.5, 1 / (1 + w1))
corrected = negative_binomial(4, w2 / w1) @ special.betainc(1.5, j + 4.5, w2 / (1 + w2))
correct("Groups (4.22)", printed, corrected, B.law(lam).cdf(lam))

d, df = terms(B, -1, -1)
w2, w3 = -d[1:] / d[0]
value = negative_binomial(3, w2 / w3) @ special.betainc(j + 4, 2, 1 / (1 + w2))
correct("Groups (4.23)", 1 - value, value, B.law(-1).cdf(-1))
truth = es.ChiSquareSum([w2, w3], df[1:]).var() / 2
correct("Groups (4.21)", w2**2 + w3**2, df[1:] @ [w2**2, w3**2], truth)

d, df = terms(four, -3, -3)
plus, minus = ((df[side] @ d[side]) ** 2 / (df[side] @ d[side] ** 2) for side in (d > 0, d < 0))
printed, corrected = stats.f.cdf(1, minus, plus), stats.f.cdf(1, plus, minus)
correct("Groups §4.5, p = 4", printed, corrected, four.law(-3).cdf(-3), tolerance=5e-3)

for sizes, value, sign in (([2, 10], -0.4, 1), ([10, 20], -2.5, -1)):
    pair = es.derive(groups(sizes))
    under = pair.law(value).cdf(value)
    claim = f"Pr(λ̂ ≤ λ) {'>' if sign == 1 else '<'} 1/2", sign * (under - 0.5) > 0
    correct("Groups §4.5, conjectures", claim, at(pair, pair.cdf, value, value), under)

support = law(mixed.weights, lam, dummies([2, 3, 4], [5, 6, 7])).support()
correct("Groups §4.7", float(mixed.breakpoints[1]), float(mixed.breakpoints[0]), support[1])
