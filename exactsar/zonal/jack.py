"""Every zonal polynomial up to some order, by adding one eigenvalue at a time.

The recursion is that of Koev and Edelman, "The efficient evaluation of the hypergeometric function
of a matrix argument", for the monic polynomials P_κ: P_κ(x, t) = Σ ψ_κμ P_μ(x) t^(|κ| − |μ|), over
the μ that interlace κ. It runs on whole arrays, of floats or of any other numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from exactsar.base.types import Array, Exact

# From an exact number to the arithmetic in use.
Number: TypeAlias = Callable[[Exact], Any]
_MOST_ENTRIES = 20_000_000


class TooManyError(Exception):
    """The partitions alone would not fit in memory."""


class _Strips(NamedTuple):
    """For the κ of one length: where each one's μ start, and their places, ψ and |κ| − |μ|."""

    starts: Array
    places: Array
    weights: Array
    degrees: Array


class Partitions:
    """Those of at most `order` whose i-th part is at most `caps[i]`, sorted by their length."""

    def __init__(self, caps: Sequence[int], order: int) -> None:
        rows, self.order = min(len(caps), order), order
        # A last column of zeros stands for the part after the last.
        levels, children = [np.zeros((1, rows + 1), np.int32)], []
        for i, cap in enumerate(caps[:rows]):
            parents = levels[-1]
            counts = np.minimum(order - parents.sum(axis=1), min(cap, order))
            counts = np.minimum(counts, parents[:, i - 1]) if i else counts
            before = sum(map(len, levels))
            if (before + counts.sum()) * (rows + 8) > _MOST_ENTRIES:
                raise TooManyError
            if not counts.any():
                break
            children.append(before + np.cumsum(counts) - counts)
            levels.append(np.repeat(parents, counts, axis=0))
            levels[-1][:, i] = 1 + _within(counts)
        self.parts, self.rows = np.vstack(levels), len(levels) - 1
        self.sizes = self.parts.sum(axis=1)
        self._first_child = np.concatenate([*children, np.zeros(len(levels[-1]), int)])
        edges = np.cumsum([0, *map(len, levels)]).tolist()
        self.levels = [slice(*pair) for pair in pairwise(edges)]

    def places(self, parts: Sequence[Array]) -> Array:
        """Where some partitions stand, from an array for each of their parts."""
        place = np.zeros(len(parts[0]), np.int32)
        for part in parts:
            place = np.where(part > 0, self._first_child[place] + part - 1, place)
        return place

    def strip_counts(self, variables: int) -> list[float]:
        """For each length from one, the number of pairs (κ, μ) that the recursion needs."""
        options = (1.0 - np.diff(self.parts, axis=1)).prod(axis=1)
        return [float(options[level].sum()) for level in self.levels[1:variables]]


class Zonal:
    """The tables for some `partitions` and a number of `variables`, in one arithmetic."""

    def __init__(self, partitions: Partitions, variables: int, number: Number) -> None:
        self._all, self._number = partitions, number
        self._dtype = float if isinstance(number(Fraction(1)), float) else object
        self._ratios = self._rising(lambda d, t: Fraction(d + 2 + 2 * t, d + 1 + 2 * t))
        lengths = range(1, min(variables - 1, partitions.rows) + 1)
        self._strips = [self._strips_of(length) for length in lengths]

    def _rising(self, factor: Callable[[int, int], Exact]) -> Array:
        """The running products of factor(row, t), from an empty one."""
        rows, width = self._all.rows, int(self._all.parts.max())
        table = np.full((rows, width + 1), self._number(Fraction(1)), self._dtype)
        for row in range(rows):
            table[row, 1:] = self._array([self._number(factor(row, t)) for t in range(width)])
        return np.cumprod(table, axis=1)

    def _array(self, values: Sequence[Any]) -> Array:
        # numpy would take a polynomial, which is a dict, for a sequence.
        return np.fromiter(values, self._dtype, len(values))

    def _strips_of(self, length: int) -> _Strips:
        """ψ is a product over pairs of rows (Macdonald, chapter VI). The last rows vary least."""
        kappa, f = self._all.parts[self._all.levels[length]], self._ratios
        own, mu = np.arange(len(kappa)), list[Array]()
        weights = np.full(len(kappa), self._number(Fraction(1)), self._dtype)
        for i in range(length):
            for j in range(i, length):
                weights = weights * f[j - i, kappa[:, i] - kappa[:, j + 1]]
        for i in reversed(range(length)):
            top = kappa[own, i]
            counts = top - kappa[own, i + 1] + 1
            for j, later in enumerate(mu, i + 1):
                weights = weights / f[j - i][top - later]
            own, weights, top, *mu = (np.repeat(a, counts) for a in (own, weights, top, *mu))
            drop = _within(counts)
            mu.insert(0, part := top - drop)
            weights = weights / (f[0][drop] * f[0][part - kappa[own, i + 1]])
            for j in range(i + 1, length):
                row = f[j - i]
                weights = weights * row[part - mu[j - i]] / row[part - kappa[:, j + 1][own]]
        places = self._all.places(mu)
        degrees = kappa.sum(axis=1)[own] - self._all.sizes[places]
        starts = np.searchsorted(own, np.arange(len(kappa)))
        return _Strips(starts, places.astype(np.int32), weights, degrees.astype(np.int32))

    def over_factorials(self, x: Sequence[Any]) -> Array:
        """C_κ(x)/|κ|! for every κ."""
        return self._monic(x) * self._inverse_hooks()

    def _monic(self, x: Sequence[Any]) -> Array:
        partitions, one = self._all, x[0] ** 0
        values = np.repeat(self._array([one, 0 * one]), [1, len(partitions.parts) - 1])
        determinant = one
        for count, value in enumerate(x, 1):
            old, values, powers = values, values.copy(), self._powers(value)
            for level, strips in zip(partitions.levels[1:count], self._strips, strict=False):
                terms = old[strips.places] * powers[strips.degrees] * strips.weights
                values[level] = np.add.reduceat(terms, strips.starts)
            determinant = determinant * value
            if count <= partitions.rows:
                # With as many parts as variables, whole columns of κ come out as the determinant.
                level = partitions.levels[count]
                kappa = partitions.parts[level, :count]
                rest = partitions.places(list((kappa - kappa[:, -1:]).T))
                values[level] = values[rest] * self._powers(determinant)[kappa[:, -1]]
        return values

    def _powers(self, value: Any) -> Array:
        factors = [value**0, *[value] * self._all.order]
        return np.cumprod(self._array(factors))

    def _inverse_hooks(self) -> Array:
        """One over the product of arm + 1 + leg/2 on the cells of each κ."""
        rising = self._rising(lambda d, t: Fraction(d + 2 + 2 * t, 2))
        hooks = np.full(len(self._all.parts), self._number(Fraction(1)), self._dtype)
        for j in range(self._all.rows):
            longer = slice(self._all.levels[j + 1].start, None)
            kappa = self._all.parts[longer]
            for i in range(j + 1):
                row, part = rising[j - i], kappa[:, i]
                hooks[longer] *= row[part - kappa[:, j]] / row[part - kappa[:, j + 1]]
        return hooks

    def cell_products(self, factor: Callable[[int, int], Exact]) -> Array:
        """For each κ, the product of factor(row, column) over its cells."""
        products = np.full(len(self._all.parts), self._number(Fraction(1)), self._dtype)
        for row, part in zip(self._rising(factor), self._all.parts.T, strict=False):
            products = products * row[part]
        return products


def _within(counts: Array) -> Array:
    """0, 1, … up to each count in turn."""
    return (np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)).astype(
        np.int32
    )
