"""Cycles, paths and lattices: families with trigonometric spectra."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Exact
from exactsar.weights.block_links import refuse_symbols
from exactsar.weights.links import Weights


class GridFamily(Weights):
    """A "cycle" or "path" of shape (n,), or a rook "lattice" of shape (rows, cols)."""

    _STATE = ("_kind", "_shape", "_ids", "_scaling", "_id_column", "_notes")
    _kind: str
    _shape: tuple[Exact, ...]

    def __init__(self, kind: str, shape: tuple[Exact, ...]) -> None:
        vars(self).update(_kind=kind, _shape=shape)

    @property
    def n(self) -> int:
        return math.prod(self._shape)

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self._shape))
        return f"<Weights: {self._kind} of {shape} units; {self.scaling}>"

    @cached_property
    def _symbols(self) -> set[Any]:
        return {symbol for size in self._shape if has_symbols(size) for symbol in size.free_symbols}

    def _check_scaling(self) -> None:
        """Every scaling suits a connected graph, so the matrix can wait."""

    @cached_property
    def _raw(self) -> sp.csr_array:
        refuse_symbols(self._symbols)
        affordable(200.0 * self.n, f"A {self._kind} of {self.n:,} units", "Use a smaller one.")
        units = np.arange(self.n).reshape(-1, self._shape[-1])
        pairs = [(units[:, :-1], units[:, 1:]), (units[:-1], units[1:])]
        if self._kind == "cycle":
            pairs.append((units[:, 0], units[:, -1]))
        left, right = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        half = sp.csr_array((np.ones(len(left)), (left, right)), shape=(self.n, self.n))
        matrix = sp.csr_array(half + half.T)
        matrix.sort_indices()
        return matrix
