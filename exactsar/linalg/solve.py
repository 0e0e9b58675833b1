"""Solutions of Δx = b in the units' own coordinates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.checks import affordable
from exactsar.base.types import Array
from exactsar.linalg.sparse.backends import SUPERLU_BLOCKS
from exactsar.linalg.sparse.factor import refusing_without_memory
from exactsar.linalg.sparse.fill import check_fill

# The right-hand sides solved at once take 32 MB.
_BATCH_ELEMENTS = 1 << 22


class Lagging(Protocol):
    """Anything that holds a weights matrix."""

    @property
    def matrix(self) -> sp.csr_array: ...


class Inverse(ABC):
    """Δ⁻¹, factorised once. Calling it solves for a vector or a matrix."""

    n: int

    @abstractmethod
    def __call__(self, values: Array, *, transposed: bool = False) -> Array: ...

    def to_dense(self) -> Array:
        affordable(
            24.0 * self.n**2,
            f"The full inverse for {self.n:,} units",
            "Ask for averages, or for one value per unit.",
        )
        return self(np.eye(self.n))

    def diagonal(self, right: Lagging | None = None) -> Array:
        """The diagonal of the inverse, or of the inverse times `right`."""
        columns = sp.eye_array(self.n, format="csc") if right is None else right.matrix.tocsc()
        parts = [self(columns[:, part].toarray())[part].diagonal() for part in slices(self.n)]
        return np.concatenate(parts)


def slices(n: int) -> list[slice]:
    """The columns of an n × n matrix, in runs that are small enough to hold."""
    width = max(1, _BATCH_ELEMENTS // n)
    return [slice(start, start + width) for start in range(0, n, width)]


@refusing_without_memory
def factorised(delta: sp.csr_array, *, sparse: bool) -> Inverse:
    """Δ⁻¹ by an LU factorisation, which is SuperLU's if `sparse` and else LAPACK's."""
    return _Sparse(delta) if sparse else _Dense(delta)


class _Dense(Inverse):
    def __init__(self, delta: sp.csr_array) -> None:
        self.n = n = delta.shape[0]
        affordable(16.0 * n**2, f"Solving with {n:,} densely linked units", "Use sparser weights.")
        self._factors = scipy.linalg.lu_factor(delta.toarray())

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        return np.asarray(scipy.linalg.lu_solve(self._factors, values, trans=int(transposed)))


class _Sparse(Inverse):
    def __init__(self, delta: sp.csr_array) -> None:
        check_fill(delta)
        self.n = delta.shape[0]
        self._factors = splu(sp.csc_array(delta), permc_spec="MMD_AT_PLUS_A", **SUPERLU_BLOCKS)

    @refusing_without_memory
    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        return np.asarray(self._factors.solve(values, "T" if transposed else "N"))
