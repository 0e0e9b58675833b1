"""The median, interval, moments and test for balanced groups, all from one pivot."""

import numpy as np
import sympy
from checks import at, close, same
from scipy import stats

import exactsar as es

m, r, s1, s2, f = sympy.symbols("m r s1 s2 f", positive=True)
d = es.derive(es.families.groups(m, r))
z, lam = d.z, d.lam
(negative, below), (positive, above) = d.terms

# The cdf is Pr(F ≤ pivot²), so pivot(λ̂, λ)² has the F law. The pivot is 1 at z = λ.
square = sympy.factor(-negative * below / (positive * above))
pivot = sympy.Mul(*(base ** (power / 2) for base, power in square.as_powers_dict().items()))
pivot = sympy.factor(pivot / pivot.subs(z, lam))
(quantile,) = sympy.solve(pivot - sympy.sqrt(f), z)
(inverse,) = sympy.solve(pivot - sympy.sqrt(f), lam)

theta, theta_hat = ((x + m - 1) / (1 - x) for x in (lam, z))
same("Groups Proposition 3.1", pivot, theta_hat / theta)
same("Groups (3.9)", quantile, 1 - m / (1 + theta * sympy.sqrt(f)))
same("Groups (3.12)", inverse, (theta_hat - (m - 1) * sympy.sqrt(f)) / (theta_hat + sympy.sqrt(f)))
worst = (1 - (m - 1) * f ** sympy.Rational(1, 4)) / (1 + f ** sympy.Rational(1, 4))
same("Groups (3.11)", sympy.simplify((quantile - lam).diff(lam).subs(lam, worst)), 0)

# In the sums of squares within and between groups, the score vanishes where θ̂² = (m−1)³·s2/s1.
spaces = list(zip(d.eigenvalues, (s1, s2), strict=True))
sums = {x: sum(w**k * s for w, s in spaces) for x, k in zip(d.statistics, (2, 1, 0), strict=True)}
condition = sympy.factor(d.score_polynomial.subs(sums) / (theta**2 * s1 - (m - 1) ** 3 * s2))
same("Groups Proposition 3.7", condition.diff(s1) + condition.diff(s2), 0)

F, sizes = stats.f(5, 25), {"m": 6, "r": 5}
numeric = d.subs(sizes)
law = numeric.law(0.3)
close("Groups (3.9)", at(d, quantile, 0, 0.3, f=F.median(), **sizes), law.median())

fit = es.fit_arrays(np.random.default_rng(3).normal(size=30), None, numeric.weights)
ends = [at(d, inverse, fit.lam, 0, f=x, **sizes) for x in F.ppf([0.975, 0.025, 0.5])]
interval = fit.exact_interval()
close("Groups (3.13)", ends[:2], [interval.low, interval.high], 1e-7)
close("Groups (3.12)", ends[2], fit.median_unbiased(), 1e-7)

critical = F.isf(0.05)
boundary = at(d, quantile, 0, 0, f=critical, **sizes)
power = F.sf(at(d, square, boundary, 0.3, **sizes))
close("Groups (3.20)", [critical, power, power], [2.6029874028, 0.3679316193, law.sf(boundary)])

# λ̂ is the quantile function at √F, so a Taylor series about the mean of √F gives its moments.
root = sympy.Symbol("root", positive=True)
curve = quantile.subs({f: root**2, m: 6, lam: sympy.Rational(3, 10)})
raw = [F.expect(lambda x, power=power: x ** (power / 2), epsabs=1e-13) for power in range(5)]
k = [sympy.gamma(sympy.S(5 + j) / 2) * sympy.gamma(sympy.S(25 - j) / 2) for j in range(5)]
close("Groups Proposition 3.6", raw, [k[j] / k[0] * 5 ** (j / 2) for j in range(5)], 1e-8)
mu = [F.expect(lambda x, j=j: (np.sqrt(x) - raw[1]) ** j, epsabs=1e-13) for j in range(5)]
t = [float(curve.diff(root, j).subs(root, raw[1]) / sympy.factorial(j)) for j in range(4)]
close("Groups (3.17)", np.dot(t, mu[:4]), 0.2316268706, 1e-8)
variance = t[1] ** 2 * mu[2] + 2 * t[1] * t[2] * mu[3] + t[2] ** 2 * (mu[4] - mu[2] ** 2)
close("Groups (3.18)", variance + 2 * t[1] * t[3] * mu[4], 0.0814973084, 1e-8)
