"""A map from the parameter space onto the whole real line."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array, Range


class Line:
    """t = log((1 − λ/low)/(1 − λ/high)), in which the functions of λ are far more even.

    If both ends are infinite it is asinh(λ·scale).
    """

    def __init__(self, space: Range, scale: float = 1.0) -> None:
        self._least, self._greatest, self._scale = 1 / space[0], 1 / space[1], scale
        self.unbounded = self._least == self._greatest

    def to_t(self, lam: Array | float) -> Array:
        if self.unbounded:
            return np.arcsinh(np.asarray(lam) * self._scale)
        return np.log1p(-lam * self._least) - np.log1p(-lam * self._greatest)

    def to_lam(self, t: Array | float) -> Array:
        if self.unbounded:
            return np.sinh(t) / self._scale
        return np.expm1(t) / (np.exp(t) * self._greatest - self._least)

    def stretch(self, lam: Array | float) -> tuple[Array | float, Array | float]:
        """dt/dλ and its derivative."""
        if self.unbounded:
            first = self._scale / np.hypot(1, self._scale * lam)
            return first, -lam * first**3
        top, bottom = (omega / (1 - lam * omega) for omega in (self._greatest, self._least))
        return top - bottom, top**2 - bottom**2
