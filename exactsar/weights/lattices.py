"""Cycles, circulants, paths and lattices: families with trigonometric spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.errors import listing
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Size
from exactsar.weights.links import Links

if TYPE_CHECKING:
    from sympy import Symbol

_BYTES_PER_UNIT = 200.0


@dataclass(frozen=True, eq=False, repr=False)
class LatticeLinks(Links, kind="lattice"):
    """A cycle, circulant or path of shape (n,), or a rook lattice of shape (rows, cols).

    On a ring, each unit is linked to those that are one of `offsets` away on either side.
    """

    family: Literal["cycle", "circulant", "path", "lattice"]
    shape: tuple[Size, ...]
    offsets: tuple[int, ...] = (1,)
    given = None

    @property
    def is_ring(self) -> bool:
        return self.family in ("cycle", "circulant")

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    def describe(self) -> str:
        reach = f" with offsets {listing(self.offsets)}" if self.family == "circulant" else ""
        return f"{self.family} of {' × '.join(map(str, self.shape))} units{reach}"

    @cached_property
    def symbols(self) -> set[Symbol]:
        return {symbol for size in self.shape if has_symbols(size) for symbol in size.free_symbols}

    def check_scaling(self) -> None:
        """Every scaling suits positive links, so the matrix can wait."""

    @cached_property
    def raw(self) -> sp.csr_array:
        self.require_numbers()
        affordable(
            _BYTES_PER_UNIT * self.n * len(self.offsets),
            f"A {self.family} of {self.n:,} units",
            "Use a smaller one.",
        )
        units = np.arange(self.n).reshape(-1, self.shape[-1])
        pairs = [(units[:, :-1], units[:, 1:]), (units[:-1], units[1:])]
        if self.is_ring:
            # The opposite unit is one neighbour, so half of the units start all such links.
            starts = (units[:, : self.n // (1 + (2 * step == self.n))] for step in self.offsets)
            pairs = [(s, (s + step) % self.n) for s, step in zip(starts, self.offsets, strict=True)]
        left, right = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        half = sp.csr_array((np.ones(len(left)), (left, right)), shape=(self.n, self.n))
        matrix = sp.csr_array(half + half.T)
        matrix.sort_indices()
        return matrix
