"""The coefficient functions of Hillier and Martellosio, in arithmetic that any number type has.

The eigenvalues ω_t and their multiplicities n_t lie along the last axis of numpy arrays. Those
hold floats, or with dtype=object fractions, balls or sympy expressions. The functions take the
factors 1 − zω_t and 1 − λω_t, so that a caller who knows the poles can form them without
cancellation.

`anchor` does not change a result. Set to the eigenvalue whose pole is nearest z, it keeps the
digits of floats near an end of the parameter space.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from exactsar.base.types import Array

# A number of the arrays' own type, or an array of them. Balls and expressions have no types.
Scalar: TypeAlias = Any


def factors(omegas: Array, z: Scalar) -> Array:
    """1 − zω_t, the eigenvalues of S_z = I − zW."""
    return 1 - omegas * z


def average(values: Array, counts: Array) -> Array:
    """The mean over all n eigenvalues, keeping the last axis."""
    return (values * counts).sum(axis=-1, keepdims=True) / counts.sum(keepdims=True)


def g(omegas: Array, at_z: Array) -> Array:
    """g_t = ω_t/(1 − zω_t), the eigenvalues of G_z = W S_z⁻¹."""
    return omegas / at_z


def contrast(omegas: Array, counts: Array, weights: Array, anchor: Scalar = 0) -> Array:
    """The mean over s of weights_s·(ω_t − ω_s), for each t."""
    shifted = omegas - anchor
    return shifted * average(weights, counts) - average(weights * shifted, counts)


def gamma(omegas: Array, counts: Array, at_z: Array, anchor: Scalar = 0) -> Array:
    """γ_t = g_t − ḡ, the eigenvalues of C_z."""
    return contrast(omegas, counts, 1 / at_z, anchor) / at_z


def d(omegas: Array, counts: Array, at_z: Array, at_lam: Array, anchor: Scalar = 0) -> Array:
    """d_t = 2γ_t((1 − zω_t)/(1 − λω_t))², so that Pr(λ̂ ≤ z) = Pr(Σ d_t χ²(n_t) ≤ 0).

    >>> from fractions import Fraction
    >>> import numpy as np
    >>> omegas, counts = np.array([Fraction(-1, 5), Fraction(1)]), np.array([25, 5], dtype=object)
    >>> at_z, at_lam = factors(omegas, Fraction(1, 10)), factors(omegas, Fraction(3, 10))
    >>> [round(float(value), 10) for value in d(omegas, counts, at_z, at_lam)]
    [-0.4034650528, 3.6014405762]
    """
    return 2 * gamma(omegas, counts, at_z, anchor) * (at_z / at_lam) ** 2


def d_slope(omegas: Array, counts: Array, at_z: Array, at_lam: Array, anchor: Scalar = 0) -> Array:
    """The derivative of d_t in z."""
    level = contrast(omegas, counts, 1 / at_z, anchor)
    slope = contrast(omegas, counts, omegas / at_z**2, anchor)
    return 2 * (at_z * slope - omegas * level) / at_lam**2


def d_cross(omegas: Array, counts: Array, at_z: Array, at_lam: Array) -> Array:
    """The matrix d_st of Proposition 2, whose diagonal is d_t."""
    gammas, ratios = gamma(omegas, counts, at_z), at_z / at_lam
    rows, columns = (..., slice(None), None), (..., None, slice(None))
    return ratios[rows] * ratios[columns] * (gammas[rows] + gammas[columns])
