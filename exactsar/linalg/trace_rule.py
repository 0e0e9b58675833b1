"""Traces of rational functions of W, as weighted sums of the functions' values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse as sp

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator
from exactsar.linalg.sparse.extremes import symmetrised
from exactsar.linalg.sparse.factor import Pencil

# In natural logarithms: how far the highest power may magnify rounding, and how far below a moment
# the one that is folded onto it must lie.
_MAGNIFIED, _FOLDED = 8.0, 24.0
# A rule serves a pole that has moved so little that the powers beyond its degree fall this fast.
_FALL = 0.25
# Beyond this share of the way to 1/ρ, the change of variable crowds the eigenvalues together.
_FURTHEST = 0.999


@dataclass(frozen=True, eq=False)
class TraceRule:
    """tr f(W) is the real part of Σ weights·f(nodes), where f has no pole but at 1/λ.

    That holds for each λ within `reach` of the `anchor`.
    """

    nodes: Array
    weights: Array
    anchor: float = 0.0
    reach: float = math.inf

    @classmethod
    def of(cls, W: Operator, lam: float, degree: int) -> TraceRule:
        """For a pole of up to this `degree`. The nodes are the eigenvalues if W has them."""
        if W.is_sparse:
            radius = W.size("minmax" if W.matrix.min() < 0 else "spectral") or 1.0
            if abs(lam) * radius < _FURTHEST:
                return _from_determinants(W, radius, lam, degree)
            if not routes.has_dense_fallback(W.n):
                raise PrecisionError(
                    f"λ = {lam:.6g} is too near an end of the parameter space, or too far below "
                    "zero, for the traces that a dynamic panel of this size needs."
                )
        return cls(W.spectrum.values, W.spectrum.counts.astype(float))

    def serves(self, lam: float) -> bool:
        return abs(lam - self.anchor) <= self.reach


def _from_determinants(W: Operator, radius: float, lam: float, degree: int) -> TraceRule:
    """With ω scaled into the unit disc, v = (ω − λ)/(1 − λω) stays there, and f is a polynomial.

    The traces of V's powers are the cosine coefficients of log|det(I − uV)| on a circle. The rule
    has its nodes on |v| = 1, with the weights that give those traces.
    """
    scales, shift = W.symmetrizer, lam * radius
    matrix = W.matrix if scales is None else symmetrised(W.matrix, scales)
    pencil = Pencil([sp.eye_array(W.n), matrix / radius], symmetric=scales is not None)
    rate = min(1.0, _MAGNIFIED / degree)
    count = degree + 2 + math.ceil(_FOLDED / 2 / rate)
    heights = []
    for u in np.exp(1j * np.pi * (np.arange(count) + 0.5) / count - rate):
        if (factor := pencil.factor([1 + shift * u, -shift - u])) is None:
            raise PrecisionError(f"λ = {lam:.6g} is too near an end of the parameter space.")
        heights.append(factor.logdet.real)
    powers = np.arange(count)
    moments = -powers * np.exp(rate * powers) * scipy.fft.dct(heights) / count
    moments[0] = W.n
    # The lower half of the circle holds the conjugates, which the real part stands for.
    v = np.exp(1j * np.pi * (powers + 0.5) / count)
    weights = v[:, None] ** -powers @ moments / count
    reach = _FALL * math.exp(-2 * rate) * (1 - abs(shift)) * min(1, 8 / degree) / radius
    return TraceRule(radius * (v + shift) / (1 + shift * v), weights, lam, reach)
