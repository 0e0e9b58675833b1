"""Solutions of (I − λW)x = b in the units' own coordinates, by the route that suits the weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from exactsar.base.checks import affordable
from exactsar.base.types import Array
from exactsar.linalg.factor import refusing_without_memory
from exactsar.linalg.fill import check_fill
from exactsar.weights.block_links import BlockFamily
from exactsar.weights.links import Weights

_BATCH_ELEMENTS = 1 << 22


class Solver:
    """The inverse of I − Σ λ_r W_r, factorised once."""

    @refusing_without_memory
    def __init__(self, weights: Sequence[Weights], lams: Sequence[float] | Array) -> None:
        self.n = weights[0].n
        first = weights[0]
        if len(weights) == 1 and isinstance(first, BlockFamily):
            self._route: _Blocks | _Sparse | _Dense = _Blocks(first, lams[0])
            return
        matrix = sp.eye_array(self.n) - sum(
            lam * W._matrix for lam, W in zip(lams, weights, strict=True)
        )
        sparse = all(W._is_large_and_sparse for W in weights)
        self._route = _Sparse(matrix) if sparse else _Dense(matrix)

    @refusing_without_memory
    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        return self._route.solve(values, transposed)

    def inverse(self) -> Array:
        affordable(
            24.0 * self.n**2,
            f"The full inverse for {self.n:,} units",
            "Ask for averages, or for one value per unit.",
        )
        return self(np.eye(self.n))

    def diagonal(self, right: Weights | None = None) -> Array:
        """The diagonal of the inverse, or of the inverse times `right`."""
        route = self._route
        if isinstance(route, _Blocks) and right in (None, route.family):
            return route.diagonal(lagged=right is not None)
        columns = sp.eye_array(self.n, format="csc") if right is None else right._matrix.tocsc()
        width = max(1, _BATCH_ELEMENTS // self.n)
        starts = range(0, self.n, width)
        return np.concatenate(
            [self(columns[:, i : i + width].toarray())[i : i + width].diagonal() for i in starts]
        )


class _Dense:
    def __init__(self, matrix: sp.csr_array) -> None:
        n = matrix.shape[0]
        affordable(16.0 * n**2, f"Solving with {n:,} densely linked units", "Use sparser weights.")
        self._factors = scipy.linalg.lu_factor(matrix.toarray())

    def solve(self, values: Array, transposed: bool) -> Array:
        return np.asarray(scipy.linalg.lu_solve(self._factors, values, trans=int(transposed)))


class _Sparse:
    def __init__(self, matrix: sp.csr_array) -> None:
        check_fill(sp.csr_array(matrix))
        self._factors = splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A")

    def solve(self, values: Array, transposed: bool) -> Array:
        return np.asarray(self._factors.solve(values, "T" if transposed else "N"))


class _Blocks:
    """Block means follow the quotient matrix, and deviations from them are merely rescaled."""

    def __init__(self, family: BlockFamily, lam: float) -> None:
        self.family = family
        self._sizes, links = family._block_sizes, family._block_links
        self._own = np.where(self._sizes > 1, -links.diagonal(), 0)
        self._within = 1 / (1 - lam * self._own)
        quotients = [np.array(p.quotient(), dtype=float) for p in family._scaled]
        inverses = [np.linalg.inv(np.eye(len(q)) - lam * q) for q in quotients]
        self._between = family._repeated(inverses)
        self._lagged = family._repeated([q @ v for q, v in zip(quotients, inverses, strict=True)])

    def solve(self, values: Array, transposed: bool) -> Array:
        blocks, sizes = self.family._blocks, self._sizes[:, None]
        columns = values.reshape(len(values), -1)
        totals = self.family._block_totals(columns)
        means = self._between.T @ totals / sizes if transposed else self._between @ (totals / sizes)
        deviations = (columns - (totals / sizes)[blocks]) * self._within[blocks, None]
        return np.asarray(means[blocks] + deviations).reshape(values.shape)

    def diagonal(self, lagged: bool) -> Array:
        between = (self._lagged if lagged else self._between).diagonal()
        within = self._within * (self._own if lagged else 1)
        return np.asarray((between + (self._sizes - 1) * within) / self._sizes)[self.family._blocks]
