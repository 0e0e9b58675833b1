"""The shared coefficient functions, on exact eigenvalues."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from exactsar.linalg import coefficients
from exactsar.symbolic.algebra import is_rational, tidy


@dataclass(frozen=True)
class Coefficients:
    """g, γ and d of any eigenvalue, from the mean ḡ(z) alone.

    All the eigenvalues together act on the mean as one would, the pivot ω̄ = ḡ/(1 + zḡ). So the
    shared coefficient functions need only ω and ω̄, and conjugate eigenvalues never meet.
    """

    z: Expr
    lam: Expr
    mean_g: Expr

    def g(self, omega: Expr) -> Expr:
        return self._at([omega], lambda omegas, _, at_z, __: coefficients.g(omegas, at_z)[0])

    def gamma(self, omega: Expr) -> Expr:
        return self._at([omega], lambda *parts: coefficients.gamma(*parts[:3])[0])

    def d(self, omega: Expr) -> Expr:
        return self._at([omega], lambda *parts: coefficients.d(*parts)[0])

    def d_cross(self, first: Expr, second: Expr) -> Expr:
        return self._at([first, second], lambda *parts: coefficients.d_cross(*parts)[0, 1])

    def _at(self, values: list[Expr], function: Callable[..., Expr]) -> Expr:
        # An algebraic number stays in one piece, so that the result reads as a function of it.
        names = {value: value if is_rational(value) else sympy.Dummy() for value in values}
        mean = sympy.Dummy() if self.mean_g.has(sympy.Sum) else self.mean_g
        omegas = np.array([*map(names.get, values), mean / (1 + self.z * mean)], dtype=object)
        counts = np.array([0] * len(values) + [1], dtype=object)
        at_z, at_lam = (coefficients.factors(omegas, v) for v in (self.z, self.lam))
        result = tidy(function(omegas, counts, at_z, at_lam), self.z, self.lam)
        return result.xreplace({name: value for value, name in names.items()} | {mean: self.mean_g})
