"""The distinct eigenvalues of W, and all that follows from them alone."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.linalg import coefficients


@dataclass(frozen=True, eq=False)
class Spectrum(Stored, kind="spectrum"):
    """Distinct eigenvalues in ascending order, complex only if some are.

    `poles` holds 1/ω, and infinity for ω = 0. It is kept apart because a family's poles are often
    whole numbers, which 1/ω in floats would miss. Methods that take z broadcast over it.
    """

    values: Array
    counts: Array
    poles: Array

    @classmethod
    def of(cls, multiplicities: Mapping[Any, int]) -> Spectrum:
        """From eigenvalues that are already distinct: Fractions, floats or complex numbers."""
        items = sorted(multiplicities.items(), key=lambda item: (item[0].real, item[0].imag))
        kind = complex if any(value.imag for value, _ in items) else float
        values = [value if kind is complex else value.real for value, _ in items]
        return cls(
            np.array([kind(value) for value in values]),
            np.array([count for _, count in items], dtype=np.int64),
            np.array([kind(Fraction(1) / value if value else math.inf) for value in values]),
        )

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind == "f"

    @cached_property
    def radius(self) -> float:
        return float(np.abs(self.values).max())

    @cached_property
    def parameter_space(self) -> tuple[float, float]:
        """The widest interval around zero on which I − λW is not singular."""
        real = self.poles[self.values.imag == 0].real
        return (
            float(real[real < 0].max(initial=-math.inf)),
            float(real[real > 0].min(initial=math.inf)),
        )

    def factors(self, z: Any) -> Array:
        """1 − zω_t along a new last axis, with all its digits near a pole."""
        zero = self.values == 0
        return self.values * (np.where(zero, 0, self.poles) - np.asarray(z)[..., None]) + zero

    def anchor(self, z: Any) -> Array:
        """The real eigenvalue whose pole is nearest z, for the coefficient functions."""
        low, high = self.parameter_space
        z = np.asarray(z)[..., None]
        real = self.values.real[self.values.imag == 0]
        least, greatest = real.min(initial=0), real.max(initial=0)
        return np.where(z > high / 2, greatest, np.where(z < low / 2, least, 0.0))

    def logdet(self, z: Any) -> Array:
        """log det(I − zW)."""
        return np.log(np.abs(self.factors(z))) @ self.counts

    def trace_g(self, z: Any, power: int = 1) -> Array:
        """The trace of a power of G_z = W(I − zW)⁻¹."""
        return (coefficients.g(self.values, self.factors(z)) ** power).real @ self.counts

    def gammas(self, z: Any) -> Array:
        return coefficients.gamma(self.values, self.counts, self.factors(z), self.anchor(z))

    def centring(self, z: float, *, slope: bool = False) -> tuple[float, float]:
        """(α, ḡ) with W − ḡS_z = αW − ḡI, or their derivatives in z.

        α is 1 + zḡ, which would cancel far from zero. A subclass that centres the score in another
        way changes this, `trace_g`, `gammas`, `d_slopes` and `is_plain` together.
        """
        inverse = 1 / self.factors(z)
        weights = self.values * inverse**2 if slope else inverse
        alpha, trace = (weights @ self.counts).real, self.trace_g(z, 2 if slope else 1)
        return float(alpha / self.n), float(trace / self.n)

    def d_slopes(self, z: Array | float, lam: float) -> Array:
        """The derivative in z of each coefficient d_t(z, λ) of the score form."""
        at_z, at_lam = self.factors(z), self.factors(lam)
        return coefficients.d_slope(self.values, self.counts, at_z, at_lam, self.anchor(z))

    @property
    def is_plain(self) -> bool:
        """Whether ḡ is the mean over whole multiplicities, which fractions can repeat exactly."""
        return self.counts.dtype.kind == "i"

    def trace_c2(self, z: Any) -> Array:
        """tr C_z². Where it is positive, every stationary point of the likelihood is a peak."""
        return (self.gammas(z) ** 2).real @ self.counts

    def grid(self, points: int = 200) -> Array:
        """Ascending values of z that resolve every feature of the determinant.

        They are even in atan(ρz), which tames an infinite end, and crowd towards both ends and
        around each complex pole that lies near the real line.
        """
        low, high = self.parameter_space
        scale = self.radius or 1.0
        first, last = math.atan(low * scale), math.atan(high * scale)
        edge = np.logspace(-7, math.log10(0.5 / points), 12)
        shares = np.concatenate([edge, np.arange(1, points) / points, 1 - edge])
        even = np.tan(first + (last - first) * shares) / scale
        poles = self.poles[self.values.imag > 0]
        spacing = (last - first) / points * (1 + (scale * poles.real) ** 2) / scale
        poles = poles[np.abs(poles.imag) < 4 * spacing]
        offsets = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
        near = (poles.real[:, None] + poles.imag[:, None] * offsets).ravel()
        return np.unique(np.concatenate([even, near[(near > low) & (near < high)]]))

    @property
    def _nearest_peak(self) -> float:
        """A fit that is nearly perfect can peak this near an end, which is nearer than `grid`."""
        return 1e-14

    @cached_property
    def peak_grid(self) -> Array:
        """A grid with at most one peak of the lag model's likelihood in each cell."""
        low, high = self.parameter_space
        inner = 1 - self._nearest_peak
        extra = np.array([low * inner, self.single_peak_from, high * inner])
        grid = self.grid(30 if self.is_single_peaked else 200)
        return np.union1d(grid, extra[(extra > low) & (extra < high)])

    @cached_property
    def single_peak_from(self) -> float:
        """The left end of J, the widest interval up to the top of the space with tr C² > 0.

        It is the lower end of the parameter space exactly when Lemma 2 gives one peak.
        """
        low = self.parameter_space[0]
        if self._has_one_peak:
            return low
        grid = self.grid()
        margin = self._peak_margin(grid)
        for i in range(len(grid) - 2, -1, -1):
            left = grid[i]
            if margin[i] > 0:
                # A dip between grid points could still reach below zero.
                if not (i and margin[i] < min(margin[i - 1], margin[i + 1], 0.5)):
                    continue
                dip = minimize_scalar(
                    self._peak_margin, bounds=(grid[i - 1], grid[i + 1]), options={"xatol": 1e-12}
                )
                if dip.fun > 0:
                    continue
                left = dip.x
            if margin[i + 1] <= 0:
                return self.parameter_space[1]
            return float(brentq(self._peak_margin, left, grid[i + 1], xtol=1e-15))
        return low

    @property
    def _has_one_peak(self) -> bool:
        """Whether the condition holds everywhere for sure."""
        return self.is_real

    @property
    def is_single_peaked(self) -> bool:
        return self.single_peak_from == self.parameter_space[0]

    def _peak_margin(self, z: Any) -> Array:
        """tr C² scaled into [−1, 1], and shifted so that rounding at a mere zero is no failure."""
        squares = self.gammas(z) ** 2
        return (squares.real @ self.counts) / (np.abs(squares) @ self.counts) + 1e-13
