"""How shocks of unequal sizes spread through a star: the diagonal matrix of Ertur's slides."""

import numpy as np
import sympy
from checks import close, same

import exactsar as es

d = es.derive(es.families.star(4))
sizes = sympy.symbols("a1:5")
change = d.diffusion(sympy.diag(*sizes)).as_explicit()

# A shock to the hub reaches a leaf whole, and one to a leaf reaches the hub by a third.
same("Slides (81)", change[1, 0], sizes[0] * d.lam / (1 - d.lam**2))
same("Slides (81)", change[0, 1], sizes[1] * d.lam / (3 * (1 - d.lam**2)))

fit = es.fit_arrays([1, 2, -1, 0.5], None, d.weights)
values = dict(zip((*sizes, d.lam), (1, 2, 3, 4, fit.lam), strict=True))
close("Slides (81), a fit", change.subs(values), fit.diffusion(np.diag([1, 2, 3, 4])))
