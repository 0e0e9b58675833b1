"""Steps (12) and (13) of docs/theory.md, and a p-value in closed form that falls as λ₀ rises."""

import numpy as np
import sympy as sp
from checks import close, report, same

import exactsar as es

z, lam, omega, star, g = sp.symbols("z lambda omega omega_star g")

coefficient = (omega / (1 - z * omega) - g) * (1 - z * omega) ** 2 / (1 - lam * omega) ** 2
entry_of_A = (1 - z * omega) * (omega - g * (1 - z * omega)) / (1 - lam * omega) ** 2
same("Theory Theorem 4, the coefficients", coefficient, entry_of_A)
ratio = (1 - lam * star) / (1 - lam * omega)
same("Theory (12)", (omega - star) / (1 - lam * omega) ** 2, ratio.diff(lam))

# Step (13) for any V and x, with N = 2.
V, x = sp.Matrix(2, 2, sp.symbols("v:4")), sp.Matrix(sp.symbols("x:2"))
S = sp.eye(2) - lam * V
e = S * x
score = e.dot(V * x) / e.dot(e) - (V * S.adjugate()).trace() / S.det() / 2
slope = (sp.log(S.det()) - sp.log(e.dot(e))).diff(lam)
report("Theory (13)", "N·s(λ₀)", sp.numer(sp.together(slope - 2 * score)).expand() == 0)

# Three units in a directed ring, with no regressors.
W = sp.Matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
S = sp.eye(3) - z * W
centre = sp.cancel((W * S.inv()).trace() / 3)
same("Ring, J = (0, 1)", 2 * z / (1 - z**3) ** 2, centre.diff(z) - centre**2)

inverse = S.subs(z, lam).adjugate() / (1 - lam**3)
half = inverse.T * S.T * (W - centre * S) * inverse
A = ((half + half.T) / 2).applyfunc(sp.cancel)
# A is a symmetric circulant: it has one eigenvalue along (1, 1, 1), and another twice across it.
along, across = sp.factor(A[0, 0] + 2 * A[0, 1]), sp.factor(A[0, 0] - A[0, 1])
rebuilt = across * sp.eye(3) + (along - across) * sp.ones(3) / 3
holds = (A - rebuilt).applyfunc(sp.cancel).is_zero_matrix
report("Ring, the form", (along, across), holds)
K = (1 + z + z**2) * (1 - lam) ** 2 / (2 * (1 - z) ** 2 * (1 + lam + lam**2))
same("Ring, K", K, -across / along)
same("Ring, K rises below −1", 3 * (1 + lam) / (lam - 1) / (1 + lam + lam**2), K.diff(lam) / K)

# A coordinate of the sphere in three dimensions is uniform, and the form is positive if its
# square passes K/(1 + K).
p = 1 - sp.sqrt(K / (1 + K))
fit = es.fit_arrays(np.array([2.0, 3, 8]), None, es.Weights(np.array(W, dtype=float)))
points = [-5, -1, 0]
derived = [p.subs({z: fit.lam, lam: point}) for point in points]
close("Ring, p", derived, [fit.exact_test(point, "greater").pvalue for point in points])
