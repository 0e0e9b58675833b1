"""The profile likelihood, the score polynomial and the estimator, against the fitter."""

import numpy as np
import sympy
from checks import close, report, same

import exactsar as es

m, r, m1, m2, p, q = sympy.symbols("m r m1 m2 p q")
rng = np.random.default_rng(1)

for family, sizes in [
    (es.families.groups(m, r), {m: 4, r: 3}),
    (es.families.groups([m1, m2], 2), {m1: 3, m2: 5}),
    (es.families.complete_bipartite(p, q), {p: 3, q: 6}),
    (es.families.groups([2, 3, 4], 2), {}),
    (es.families.path(7), {}),
]:
    d = es.derive(family)
    degree = sympy.degree(d.score_polynomial, d.lam)
    report("Exact Lemma 1", f"degree {degree} for {family}", degree == len(d.eigenvalues))

    # Any regressors will do: they enter through the three statistics alone.
    W = d.subs(sizes).weights
    y, X = rng.normal(size=W.n), rng.normal(size=(W.n, 2))
    M = np.eye(W.n) - X @ np.linalg.pinv(X)
    lag = W.lag(y)
    data = sizes | dict(zip(d.statistics, [lag @ M @ lag, y @ M @ lag, y @ M @ y], strict=True))
    fit = es.fit_arrays(y, X, W)
    close("Exact (3.7)", d.estimator.subs(data), fit.lam, 1e-8)
    close("Exact (3.2)", d.profile_loglik.subs(data).subs(d.lam, fit.lam), fit.loglik)

d = es.derive(es.families.groups(m, r))
a, b, c = d.statistics
trace_g = sum(count * d.g[omega] for omega, count in d.eigenvalues.items()).subs(d.z, d.lam)
score = d.n * (b - a * d.lam) / (a * d.lam**2 - 2 * b * d.lam + c) - trace_g
same("Exact (3.3)", sympy.factor(d.profile_loglik.diff(d.lam)), score)

for family in (es.families.groups(m, r), es.families.complete_bipartite(p, q)):
    try:
        es.derive(family, X="fixed effects")
        refused = False
    except es.NotIdentifiedError:
        refused = True
    report("Exact Proposition 1", f"no estimator with fixed effects for {family}", refused)
