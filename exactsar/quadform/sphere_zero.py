"""v₀, the zero of h(v) = v + Σ c_j/(v − a_j) at which the sphere integral ends, in doubles."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from exactsar.base.types import Array


def zero_of(a: Array, c: Array) -> complex:
    """v₀, by Newton's method if that works and by two nested monotone searches if not."""
    reach = math.sqrt(c.sum())
    # The start is exact if the a_j are all equal.
    centre = float(c @ a / c.sum())
    start = (centre + np.sqrt(complex(centre**2 - 4 * reach**2))) / 2
    found = _newton(a, c, complex(start.real, reach) if not start.imag else complex(start))
    if found is not None:
        return found

    def eta(xi: float) -> float:
        """The least η ≥ 0 with Σ c_j/((ξ − a_j)² + η²) ≤ 1."""
        squares = (xi - a) ** 2

        def excess(square: float) -> float:
            return float(1 / (c @ (1 / (squares + square))) - 1)

        least = max(float((c - squares).max()), 0.0)
        if excess(least) >= 0:
            return math.sqrt(least)
        return math.sqrt(brentq(excess, least, 2 * reach**2, xtol=1e-300, maxiter=300))

    def real_part(xi: float) -> float:
        return float(xi + c @ ((xi - a) / ((xi - a) ** 2 + eta(xi) ** 2)))

    xi = brentq(real_part, -2 * reach, 2 * reach, xtol=1e-17 * reach, maxiter=300)
    rough = complex(xi, eta(xi))
    return _newton(a, c, rough) or rough


def _newton(a: Array, c: Array, v: complex) -> complex | None:
    """v₀ from a start v, or None. scipy's newton took three times as long on the same starts."""
    for _ in range(25):
        inverse = 1 / (v - a)
        shares = c * inverse
        slope = 1 - complex(shares @ inverse)
        step = (v + complex(c @ inverse)) / slope if slope else math.inf
        if not abs(step) < 1e3:
            return None
        v = v - step
        v = complex(v.real, abs(v.imag))
        if abs(step) <= 1e-9 * abs(v) and abs(step) * np.abs(inverse).max() <= 1e-9:
            # A zero off the axis has Σ c/|v − a|² = 1, and the right one on it has less.
            total = float(np.abs(shares) @ np.abs(inverse))
            if total > 1 + 1e-7:
                return None
            return v if total > 1 - 1e-7 else complex(v.real, 0)
    return None
