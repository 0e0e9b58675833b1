"""A balanced panel with T as a symbol, and the error model."""

import numpy as np
import sympy
from checks import at, close, matches_numeric, same

import exactsar as es

m, r, T = sympy.symbols("m r T")
groups = es.families.groups(m, r)

# Unit effects cost one period: the law is that of r(T − 1) groups with no regressors.
within = es.derive(groups, "unit effects", "adjusted", periods=T)
plain = es.derive(es.families.groups(m, r * (T - 1)))
print(within.text("cdf"), end="\n\n")
same("New, unit effects cost one period", within.variance, plain.variance)

# Dummies for the periods grow in number with T, so only the adjusted estimator is consistent.
ring = es.families.cycle(4)
usual, adjusted = (es.derive(ring, "two-way effects", e, periods=T) for e in ("ml", "adjusted"))
same("New, a long panel", adjusted.limit(T).point, adjusted.lam)
median = usual.subs(T=100).law(0.3).median()
close("New, a long panel", at(usual, usual.limit(T).point, 0, 0.3), median, 2e-3)

# The estimator in closed form is the fitter's, here for the error model.
y = np.random.default_rng(0).normal(size=(3, 4))
W = np.kron(np.eye(3), ring.to_dense())
X = np.hstack([np.tile(np.eye(4), (3, 1)), np.repeat(np.eye(3)[:, 1:], 4, axis=0)])
left, lag = (v - X @ np.linalg.lstsq(X, v)[0] for v in (y.ravel(), W @ y.ravel()))
error = es.derive(ring, "two-way effects", "adjusted", "error", periods=T)
values = dict(zip(error.statistics, (lag @ lag, left @ lag, left @ left), strict=True))
fitted = es.fit_arrays(y.ravel(), X, W, model="error", estimator="adjusted").lam
close("New, the error model", error.estimator.subs(values), fitted, 1e-7)
matches_numeric("New, the error model", error, 0.3, [-0.4], T=3)
