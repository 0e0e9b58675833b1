"""Steps (6) to (9) of docs/theory.md, and the two integrals for a form on the sphere."""

import math

import numpy as np
import sympy as sp
from checks import close, report, same
from scipy import integrate, stats

import exactsar as es

# h is a sum, so one term stands for all.
a, b, x, xi = sp.symbols("a b x xi", real=True)
c, eta, theta, gap = sp.symbols("c eta theta gap", positive=True)
v, other = sp.symbols("v v_star")
h = v + c / (v - a)
height = sp.im(h.subs(v, xi + sp.I * eta))
same("Theory (6), Im h", height, eta * (1 - c / ((xi - a) ** 2 + eta**2)))
difference = (v - other) * (1 - c / ((v - a) * (other - a)))
same("Theory (6), differences", difference, h - h.subs(v, other))

# One coordinate of (7), with gap = v − a: complete the square, and integrate what is left.
square = -gap * (x - b / (2 * gap)) ** 2 + b**2 / (4 * gap)
gauss = sp.integrate(sp.exp(-theta * gap * x**2), (x, -sp.oo, sp.oo))
holds = (square - (b * x - gap * x**2)).expand() == 0 and gauss == sp.sqrt(sp.pi / theta / gap)
report("Theory (7)", gauss * sp.exp(theta * b**2 / (4 * gap)), holds)

# Step (9), with gap = h − x and c = N/2.
kernel = sp.integrate(sp.exp(-theta * gap) * gap ** (c - 1), (gap, 0, sp.oo))
same("Theory (9)", kernel, sp.gamma(c) / theta**c)


def along(integrand, corners):
    """(1/π) Im ∫ along straight lines between the corners."""

    def piece(start, step):
        return integrate.quad(lambda s: (integrand(start + s * step) * step).imag, 0, 1)[0]

    return sum(map(piece, corners[:-1], np.diff(corners))) / math.pi


A, B = np.array([-1.0, 0.3, 0.8]), np.array([0.5, -1.0, 0.7])


def h(v):
    return v + (B**2 / 4 / (v - A)).sum()


def varpi(v):
    return np.prod((v - A + 0j) ** -0.5)


def f(v):
    return h(v) ** 0.5 * varpi(v)


# Step (8) at θ = 2 and N = 3, against a product rule over the sphere.
heights, weights = np.polynomial.legendre.leggauss(40)
angles = np.linspace(0, 2 * math.pi, 80, endpoint=False)[:, None]
ring = np.sqrt(1 - heights**2)
u = np.stack(np.broadcast_arrays(ring * np.cos(angles), ring * np.sin(angles), heights), axis=-1)
mean = np.exp(2 * (u**2 @ A + u @ B)).mean(axis=0) @ weights / 2
folded = along(lambda v: np.exp(2 * h(v)) * varpi(v), [3, 3 + 2j, -3 + 2j, -3, -30])
close("Theory (8)", math.gamma(1.5) * 2**-1.5 * folded, mean / 2)

numerator = sp.numer(sp.together(v + sum(B**2 / 4 / (v - A))))
v0 = max(map(complex, sp.Poly(numerator, v).nroots()), key=lambda root: root.imag)
law = es.SphereForm(A, B)
close("Theory Theorem 2, the tail", along(f, [3, 3 + 2j, v0.real + 2j, v0]), law.sf(0))
vertical = integrate.quad(lambda s: 2 * s * f(v0 + 1j * s**2).real, 0, np.inf)[0]
close("Theory Theorem 2, the cdf", 0.5 + vertical / math.pi, law.cdf(0))

# With every a_j = −x and one b_j = 1 the form is u₁ − x, and u₁ is Student's t in disguise.
A, B = np.full(3, -0.4), np.array([1.0, 0, 0])
v0 = complex(-0.2, math.sqrt(0.25 - 0.2**2))
student = stats.t.sf(0.4 * math.sqrt(2 / (1 - 0.4**2)), 2)
close("Theory Theorem 2, Student's t", along(f, [3, 3 + 2j, v0.real + 2j, v0]), student)
