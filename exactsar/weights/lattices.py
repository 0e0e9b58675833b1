"""Cycles, paths and lattices: families with trigonometric spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Size
from exactsar.weights.links import Links

if TYPE_CHECKING:
    from sympy import Symbol

_BYTES_PER_UNIT = 200.0


@dataclass(frozen=True, eq=False, repr=False)
class LatticeLinks(Links, kind="lattice"):
    """A cycle or path of shape (n,), or a rook lattice of shape (rows, cols)."""

    family: Literal["cycle", "path", "lattice"]
    shape: tuple[Size, ...]
    given = None

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    def describe(self) -> str:
        return f"{self.family} of {' × '.join(map(str, self.shape))} units"

    @cached_property
    def symbols(self) -> set[Symbol]:
        return {symbol for size in self.shape if has_symbols(size) for symbol in size.free_symbols}

    def check_scaling(self) -> None:
        """Every scaling suits a connected graph, so the matrix can wait."""

    @cached_property
    def raw(self) -> sp.csr_array:
        self.require_numbers()
        affordable(
            _BYTES_PER_UNIT * self.n, f"A {self.family} of {self.n:,} units", "Use a smaller one."
        )
        units = np.arange(self.n).reshape(-1, self.shape[-1])
        pairs = [(units[:, :-1], units[:, 1:]), (units[:-1], units[1:])]
        if self.family == "cycle":
            pairs.append((units[:, 0], units[:, -1]))
        left, right = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        half = sp.csr_array((np.ones(len(left)), (left, right)), shape=(self.n, self.n))
        matrix = sp.csr_array(half + half.T)
        matrix.sort_indices()
        return matrix
