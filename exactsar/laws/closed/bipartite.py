"""The laws to which λ̂ tends in a large complete bipartite graph (section 5.3)."""

from __future__ import annotations

import numpy as np
from scipy.optimize.elementwise import find_root

from exactsar.base.docstrings import documented
from exactsar.base.types import Array, Exact, Real
from exactsar.laws.closed.arithmetic import Arithmetic, Event, Number, exact_inside
from exactsar.laws.closed.closed_law import Formula, law_of
from exactsar.laws.law import Estimator


@documented
def bipartite_limit(lam: Real, *, intercept: bool = False, digits: int | None = None) -> Estimator:
    """The law to which λ̂ tends as a complete bipartite graph or a star grows. It is not a point.

    For a graph of a given size, use `mle_distribution`.

    Parameters
    ----------
    lam : float
        The true λ, between −1 and 1.
    intercept : bool
        Without it, the weights are the symmetric ones and there are no regressors. With it, they
        are row-standardised, the mean is constant, and λ̂ is never positive.
    digits

    Returns
    -------
    law
        It has the methods of a frozen scipy.stats distribution, and `bias()` and `rmse()`.

    Examples
    --------
    >>> print(f"{bipartite_limit(0.3).cdf(0):.10f}")
    0.3144528418
    >>> law = bipartite_limit(0.3, intercept=True)
    >>> print(f"{law.cdf(-0.4):.10f}", law.support())
    0.1014538126 (-1.0, 0.0)
    """
    formula = ConstantMeanFormula if intercept else SymmetricFormula
    return law_of(formula(exact_inside("lam", lam, (-1, 1))), digits)


class _Limit(Formula):
    """λ̂ ≤ z when top·(1 − z)²(1 + z) − bottom·(1 + z)²(1 − z) ≤ 2z.

    `top` is a χ²(1) over (1 − λ)², from the eigenvalue 1, and `bottom` one over (1 + λ)².
    """

    is_limit = True

    def __init__(self, truth: Exact) -> None:
        self.truth = truth
        self.title = f"the estimator of λ = {float(truth):.10g} in a large bipartite graph"

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        lam = float(self.truth)
        top, bottom = rng.chisquare(1, (2, count)) / np.array([[1 - lam], [1 + lam]]) ** 2

        def score(z: Array, top: Array, bottom: Array) -> Array:
            return (top * (1 - z) - bottom * (1 + z)) * (1 - z * z) - 2 * z

        # An intercept takes away the top eigenvector.
        return np.asarray(find_root(score, (-1.0, 1.0), args=(top * self.limits[1], bottom)).x)


class SymmetricFormula(_Limit):
    """(5.9), which holds for z of either sign."""

    kind, limits, corners = "symmetric bipartite limit", (-1, 1), (0,)

    def __init__(self, truth: Exact) -> None:
        super().__init__(truth)
        self.is_symmetric = self.is_median_unbiased = bool(truth == 0)

    def event(self, ar: Arithmetic, z: Number) -> Event:
        lam, below, above = self.truth, 1 + z, 1 - z
        odds, square = ar.number(((1 - lam) / (1 + lam)) ** 2), ar.number((1 - lam) ** 2)
        d, d_slopes = (1, -odds * below / above), (0, -2 * odds / above**2)
        x_slope = 2 * square * (below + 2 * z * z) / (below**2 * above**3)
        return Event((1, 1), d, 2 * z * square / (below * above**2), d_slopes, x_slope)


class ConstantMeanFormula(_Limit):
    """The limit of Proposition 9, in which the paper squares 1 − z by mistake."""

    kind, limits = "bipartite limit with a mean", (-1, 0)

    def event(self, ar: Arithmetic, z: Number) -> Event:
        square, below, above = ar.number((1 + self.truth) ** 2), 1 + z, 1 - z
        x_slope = 2 * square * (above + 2 * z * z) / (below**3 * above**2)
        return Event((1,), (-1,), 2 * z * square / (below**2 * above), (0,), x_slope)
