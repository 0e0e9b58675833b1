"""Moments of the estimator as integrals of its tails, which unlike the density are bounded."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import cubature, tanhsinh

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array

_TOLERANCE = 1e-11
# One level coarser, the rule can claim that tolerance with an error of 1e-9.
_FIRST_LEVEL = 4


class TailIntegrals:
    """E (X − c)^k = (m − c)^k + ∫ k(z − c)^(k−1) [sf(z) above m, −cdf(z) below] dz, for any m."""

    def __init__(
        self,
        log_tails: Callable[[Array], tuple[Array, Array]],
        ends: tuple[float, float],
        bulk: tuple[float, float],
        kinks: Array | None,
    ) -> None:
        self._log_tails, self._ends, self._smooth = log_tails, ends, kinks is None
        self._middle, self._spread = min(max(bulk[0], ends[0]), ends[1]), bulk[1]
        cuts = self._middle + self._spread * np.array([-30, -9, -3, 0, 3, 9, 30])
        cuts = cuts if kinks is None else np.append(cuts, kinks)
        self._edges = np.unique([*ends, *cuts[(cuts > ends[0]) & (cuts < ends[1])]])
        # Every order and centre visits the same nodes, and a node can cost a decomposition.
        self._known: dict[float, float] = {}

    def about(self, centre: float, order: int) -> float:
        for side, end in enumerate(self._ends):
            if math.isinf(end):
                self._require_light_tail(side, order)

        def integrand(z: Array) -> Array:
            return order * (z - centre) ** (order - 1) * self._signed_tail(z)

        atol = (
            _TOLERANCE
            / 10
            * self._spread
            * (abs(self._middle - centre) + self._spread) ** (order - 1)
        )
        parts = []
        for a, b in pairwise(self._edges):
            # A tail is largest at the edge nearest the middle, and that often settles a far piece.
            largest = abs(self._signed_tail(np.array([b if b <= self._middle else a]))[0])
            reach = max(abs(a - centre), abs(b - centre))
            if math.isinf(reach) or 2 * reach**order * largest > atol:
                parts.append(self._integrate(integrand, a, b, atol))
        return math.fsum([(self._middle - centre) ** order, *parts])

    def _integrate(
        self, integrand: Callable[[Array], Array], a: float, b: float, atol: float
    ) -> float:
        if math.isinf(b - a):
            integrand = _on_unit_interval(integrand, self._middle, a if math.isinf(b) else b)
            a, b = 0.0, 1.0
        elif not self._smooth:
            found = tanhsinh(
                integrand,
                a,
                b,
                rtol=_TOLERANCE / 10,
                atol=atol / 10,
                minlevel=_FIRST_LEVEL,
                maxlevel=6,
            )
            if found.success:
                return float(found.integral)
        found = cubature(integrand, [a], [b], rtol=_TOLERANCE, atol=atol, max_subdivisions=400)
        if found.status != "converged":
            raise PrecisionError(
                "The integral for this moment did not converge.", advice="Try digits=15."
            )
        return float(found.estimate.item())

    def _signed_tail(self, z: Array) -> Array:
        # Nodes crowd towards an edge at zero until they underflow, long after they matter.
        points = np.where(np.abs(z) < 1e-100 * self._spread, 0.0, z).ravel().tolist()
        new = np.array(sorted(set(points) - self._known.keys()))
        if new.size:
            lower, upper = self._log_tails(new)
            tails = np.where(new < self._middle, -np.exp(lower), np.exp(upper))
            self._known.update(zip(new.tolist(), tails.tolist(), strict=True))
        return np.reshape([self._known[point] for point in points], np.shape(z))

    def _require_light_tail(self, side: int, order: int) -> None:
        """The tails are algebraic with whole or half powers, so two far points give the power."""
        reach = (abs(self._middle) + self._spread) * (2 * side - 1)
        near, far = self._log_tails(reach * np.array([1e3, 1e4]))[side]
        if far > -math.inf and (near - far) / math.log(10) < order + 0.25:
            raise InputError(
                f"The moment of order {order} does not exist: the parameter space is unbounded and "
                "the estimator's tail is too heavy. Use median() or ppf()."
            )


def _on_unit_interval(
    integrand: Callable[[Array], Array], middle: float, edge: float
) -> Callable[[Array], Array]:
    """The piece from `edge` out to infinity, in a variable that makes half powers smooth."""
    reach = edge - middle
    return lambda u: integrand(middle + reach / u**2) * 2 * abs(reach) / u**3
