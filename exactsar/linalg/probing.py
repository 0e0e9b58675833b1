"""Diagonals and sums of squares of matrices that are known only by their products with vectors.

A small matrix is multiplied by the whole identity, which is exact. A large one is multiplied by
fixed random signs, whose outer products average to the identity (Hutchinson's estimator).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from exactsar.base.parallel import step
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array
from exactsar.linalg.solve import slices

# The whole identity is used up to this many entries in all the products.
_EXACT_ENTRIES = 5000**2
# Each half has about this many signs, in a number of columns between these.
_SIGNS, _FEWEST, _MOST = 1_000_000, 4, 64
# A rough result takes this share of either.
_ROUGH = 0.02


class Probed(NamedTuple):
    """Of square matrices S_p: the diagonals by column, and the sum of S_p∘S_q over all entries.

    The two `diagonals` have independent errors, so their products have no bias. They are one
    array if there are no errors.
    """

    diagonals: tuple[Array, Array]
    products: Array

    @property
    def off_diagonal(self) -> Array:
        return np.asarray(self.products - crossed(*self.diagonals))


def crossed(first: Array, second: Array) -> Array:
    """A'A without bias, from two independent estimates of A."""
    product = first.T @ second
    return np.asarray((product + product.T) / 2)


def is_exact(size: int, rows: float) -> bool:
    return size <= 2 * _MOST or size * rows <= _EXACT_ENTRIES


def probed(
    times: Callable[[Array], Sequence[Array]],
    size: int,
    rows: int,
    *,
    rough: bool = False,
    seed: int = 0,
) -> Probed:
    """`times` gives each size × size matrix times some columns, by work on so many rows."""
    share = _ROUGH if rough else 1
    if is_exact(size, rows / share):
        identity = sp.eye_array(size, format="csc")
        diagonals, products = _sums(times, (identity[:, at].toarray() for at in _runs(size, rows)))
        return Probed((diagonals, diagonals), products)
    rng, count = own_stream(seed), int(np.clip(share * _SIGNS / size, _FEWEST, _MOST))
    halves = []
    for _ in range(2):
        signs = rng.integers(2, size=(size, count), dtype=np.int8) * 2 - 1
        halves.append(_sums(times, (signs[:, at] / count**0.5 for at in _runs(count, rows))))
    (first, one), (second, other) = halves
    return Probed((first, second), (one + other) / 2)


def _runs(columns: int, rows: int) -> list[slice]:
    width = slices(rows)[0].stop
    return [slice(start, start + width) for start in range(0, columns, width)]


def _sums(
    times: Callable[[Array], Sequence[Array]], blocks: Iterator[Array]
) -> tuple[Array, Array]:
    diagonals, products = np.zeros(()), np.zeros(())
    for block in blocks:
        step()
        images = times(block)
        diagonals = diagonals + np.array([np.einsum("ij,ij->i", block, S) for S in images]).T
        products = products + np.array([[np.einsum("ij,ij", S, T) for S in images] for T in images])
    return diagonals, products
