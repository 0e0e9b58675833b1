"""The matrix of the quadratic form, rebuilt from projectors and the coefficients d_st."""

import numpy as np
from checks import at, close, matches_numeric, report

import exactsar as es

z, lam = 0.2, -0.3
d = es.derive(es.families.complete_multipartite([1, 2, 4]))
W = d.weights.to_dense()
identity = np.eye(len(W))
X = np.random.default_rng(2).normal(size=(len(W), 2))
M = identity - X @ np.linalg.pinv(X)

# A(z, λ) by its definition.
G = W @ np.linalg.inv(identity - z * W)
C = G - np.trace(G) / len(W) * identity
ratio = (identity - z * W) @ np.linalg.inv(identity - lam * W)
A = ratio.T @ (M @ C + C.T @ M) @ ratio

P = {omega: np.array(p.as_explicit(), dtype=float) for omega, p in d.projectors.items()}
rebuilt = sum(
    at(d, d_st, z, lam) * P[s].T @ M @ P[t] for (s, t), d_st in d.cross_coefficients.items()
)
close("Exact Proposition 2", np.linalg.eigvalsh(rebuilt), np.linalg.eigvalsh(A))
close("Exact Lemma 2", at(d, d.trace_c2, 0, z), np.trace(C @ C))

# With symmetric W and no regressors, only the diagonal terms are left.
ring = es.derive(es.families.cycle(7))
matches_numeric("Exact Theorem 2", ring, 0.3, [-0.5, 0.4])

patterns = list(ring.sign_pattern.values())
expected = [(-1,) * k + (1,) * (4 - k) for k in (1, 2, 3)]
report("Exact Lemma A.1", patterns, patterns == expected)

# At z = λ = 0 the terms add up to W + W′.
star = es.derive(es.families.star(4))
terms = (term.subs({star.z: 0, star.lam: 0}).doit() for term in star.form_terms.values())
total, W = sum(np.array(term.as_explicit(), float) for term in terms), star.weights.to_dense()
close("Exact (4.2)", total, W + W.T)
