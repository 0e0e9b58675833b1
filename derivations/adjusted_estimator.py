"""Groups of two sizes with fixed effects: λ̂ is inconsistent, and the adjusted estimator is not."""

import numpy as np
import sympy
from checks import at, close, report, same

import exactsar as es

m1, m2, r = sympy.symbols("m1 m2 r", positive=True)
family = es.families.groups([m1, m2], r)
usual = es.derive(family, "fixed effects")
adjusted = es.derive(family, "fixed effects", estimator="adjusted")
z, lam = usual.z, usual.lam


def mean_score(d):
    """The mean of the score at the true λ, for each pair of groups."""
    return sympy.factor(sum(weight * df for weight, df in d.terms).subs(z, lam) / (2 * r))


# The effects remove the eigenvalue 1 from the data, but not from the determinant. So the usual
# score has a mean that no number of groups shrinks. In the parameter space, `pull` is positive.
pull = sum((m - 1) * m / (lam + m - 1) for m in (m1, m2)) * 2 / ((m1 + m2) * (1 - lam))
same("New, the usual score is off centre", mean_score(usual), -pull)

# λ̂ tends to the zero of the mean score, which falls in z. So the limit is below λ, always.
sizes = {"m1": 3, "m2": 6}
limit = at(usual, usual.subs(sizes).limit(r).point, 0, 0.3)
many = usual.subs(sizes, r=10**6).law(0.3)
close("New, the usual estimator is inconsistent", limit, many.median(), 1e-6)
report("New, the usual estimator is inconsistent", f"{limit:.6f} at λ = 0.3", limit < -1)

same("New, the adjusted score is centred", mean_score(adjusted), 0)
same("New, the adjusted estimator is consistent", adjusted.limit(r).point, lam)

# Its exact quantiles close in on λ at the rate that the information gives.
small = adjusted.subs(sizes)
low, high = (at(small, small.quantile, 0, 0.3, p=p, r=10**6) for p in (0.025, 0.975))
width = 2 * 1.959964 * np.sqrt(at(small, small.variance, 0, 0.3, r=10**6))
close(
    "New, the adjusted estimator is consistent",
    [low, high],
    [0.3 - width / 2, 0.3 + width / 2],
    1e-3,
)

# The fitter removes the group means, and finds the same estimate.
W = adjusted.subs(sizes, r=100).weights
group = np.repeat(np.arange(200), [3] * 100 + [6] * 100)
y = np.linalg.solve(np.eye(W.n) - 0.3 * W.to_dense(), np.random.default_rng(1).normal(size=W.n))
within, lagged = (v - (np.bincount(group, v) / np.bincount(group))[group] for v in (y, W.lag(y)))
statistics = dict(zip("abc", (lagged @ lagged, within @ lagged, within @ within), strict=True))
fit = es.fit_arrays(y, None, W, absorb=group)
close(
    "New, the adjusted estimator is the fitter's",
    at(small, small.estimator, 0, 0, **statistics),
    fit.lam,
    1e-7,
)
