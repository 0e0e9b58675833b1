"""Solves and quadratic forms from products with a matrix alone, for many columns at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.parallel import step
from exactsar.base.types import Array

Product: TypeAlias = Callable[[Array], Array]

# A step that leaves this share of its vector has met every eigenvalue that the vector holds.
_EXHAUSTED = 1e-11
# The residuals that a solve carries along drift, so it starts again from true ones this often.
_STEPS, _STARTS = 60, 12
FACTORISE = 'If the weights can be factorised, fit with route="factorised" (--route factorised).'


def dots(left: Array, right: Array) -> Array:
    """The inner product of each pair of columns."""
    return np.asarray(np.einsum("ij,ij->j", left, right))


def _ratio(top: Array | float, bottom: Array) -> Array:
    """Zero where the divisor is, which stops that column."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom != 0))


def solve(lag: Product, lam: float | Array, values: Array, tolerance: float | Array) -> Array:
    """(I − λW)⁻¹ times the columns, each of which may have a λ and a relative residual of its own.

    The method is van der Vorst's Bi-CGSTAB. scipy's takes one column at a time, at thrice the cost.
    """

    def apply(columns: Array) -> Array:
        image = lag(columns)
        image *= -lam
        image += columns
        return image

    if not np.any(lam):
        return values.copy()
    scales = np.abs(values).max(axis=0, initial=0)
    right = np.ascontiguousarray(values * _ratio(1.0, scales))
    x, residuals, allowed = np.zeros_like(right), right.copy(), tolerance**2 * dots(right, right)
    for _ in range(_STARTS):
        with np.errstate(all="ignore"):
            steps = _improve(apply, x, residuals, allowed)
        # A few steps cannot drift by a rough tolerance.
        if steps < _STEPS // 4 and np.min(tolerance) > 1e-7 and np.isfinite(x).all():
            return np.asarray(x * scales)
        residuals = right - apply(x)
        # Rounding in x alone leaves a residual, which no method removes.
        if np.all(dots(residuals, residuals) <= 4 * allowed + 1e-29 * dots(x, x)):
            return np.asarray(x * scales)
    raise too_near_an_end(float(max(np.ravel(lam), key=abs)))


def _improve(apply: Product, x: Array, r: Array, allowed: Array) -> int:
    """Move x and its residuals r in place, and count the steps."""
    shadow, p, rho = r.copy(), r.copy(), dots(r, r)
    is_open = rho > allowed
    for count in range(_STEPS):
        step()
        v = apply(p)
        alpha = _ratio(rho, dots(shadow, v)) * is_open
        x += alpha * p
        r -= alpha * v
        if not (is_open := dots(r, r) > allowed).any():
            return count
        t = apply(r)
        omega = _ratio(dots(t, r), dots(t, t)) * is_open
        x += omega * r
        t *= omega
        r -= t
        if not (is_open := dots(r, r) > allowed).any():
            return count
        before, rho = rho, dots(shadow, r)
        v *= omega
        p -= v
        p *= _ratio(rho * alpha, before * omega)
        p += r
    return _STEPS


def too_near_an_end(lam: float) -> PrecisionError:
    return PrecisionError(
        f"λ = {lam:.6g} is too near an end of the parameter space for the matrix-free route.",
        advice=FACTORISE,
    )


class Recurrence(NamedTuple):
    """A·q_j = above_j·q_(j−1) + diagonal_j·q_j + below_j·q_(j+1), by step and column.

    For symmetric A it is Lanczos's. For any other, each q is orthogonal to the last two only, and
    polynomials of A still come out exactly up to the depth. `seen` holds l'A·q_j for the column's
    left vector l, times the length of its start.
    """

    above: Array
    diagonal: Array
    below: Array
    seen: Array

    @classmethod
    def of(cls, apply: Product, start: Array, depth: int, left: Array | None = None) -> Recurrence:
        found, lengths = cls(*np.zeros((4, depth, start.shape[1]))), np.sqrt(dots(start, start))
        before, q = np.zeros_like(start), start * _ratio(1.0, lengths)
        for j in range(depth):
            step()
            image = apply(q)
            if left is not None:
                found.seen[j] = dots(left, image) * lengths
            found.above[j], found.diagonal[j] = dots(before, image), dots(q, image)
            before *= found.above[j]
            image -= before
            image -= np.multiply(q, found.diagonal[j], out=before)
            rest = np.sqrt(dots(image, image))
            size = np.hypot(found.above[j], found.diagonal[j])
            found.below[j] = rest * (rest > _EXHAUSTED * size)
            image *= _ratio(1.0, found.below[j])
            before, q = q, image
        return found

    def multiplier(self, z: Array, depth: int | None = None) -> Array:
        """l'A(I − zA)⁻¹v by z and column, as a continued fraction."""
        z, last = np.asarray(z)[..., None], (depth or len(self.seen)) - 1
        pivot = 1 - z * self.diagonal[last]
        value = self.seen[last] / pivot
        for j in reversed(range(last)):
            onward = z * self.below[j]
            pivot = 1 - z * (self.diagonal[j] + onward * self.above[j + 1] / pivot)
            value = (self.seen[j] + onward * value) / pivot
        return np.asarray(value)

    def powers(self, count: int) -> Array:
        """l'Aᵏv by k = 1, …, count and by column."""
        x, found = np.zeros_like(self.seen), []
        x[0] = 1
        for _ in range(count):
            found.append(dots(self.seen, x))
            x, last = self.diagonal * x, x
            x[1:] += (self.below * last)[:-1]
            x[:-1] += (self.above * last)[1:]
        return np.array(found)

    def gauss_rules(self, *, extended: bool) -> tuple[Array, Array]:
        """For symmetric A, each column's nodes and their shares of its squared length.

        The `extended` rule has one more node, which matches one more moment.
        """
        diagonal = np.vstack([self.diagonal, self.diagonal[-1:]]) if extended else self.diagonal
        places = np.arange(len(diagonal))
        matrices = np.zeros((diagonal.shape[1], len(places), len(places)))
        matrices[:, places, places] = diagonal.T
        matrices[:, places[1:], places[:-1]] = self.below[: len(places) - 1].T
        nodes, vectors = np.linalg.eigh(matrices)
        return nodes, vectors[:, 0] ** 2
