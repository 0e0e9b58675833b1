"""A weights matrix with its linear algebra, each part of which is computed once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.linalg import eigen, rounding, routes
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.routes import Route
from exactsar.linalg.solve import Inverse, factorised
from exactsar.linalg.spectrum import Spectrum

if TYPE_CHECKING:
    from exactsar.linalg.sparse.determinant import SparseDeterminant

# Arithmetic in doubles moves a span by less than this share of its lag.
_LEAK = 1e-12


class Operator:
    """W as a linear map. A subclass that knows a structure overrides what that makes cheap.

    `raw` is the matrix before it was scaled, whose digits show how it was rounded. Callers share
    every attribute, and must not write to one.
    """

    # How many times `one` stands along the diagonal.
    copies = 1

    def __init__(self, matrix: sp.csr_array, raw: sp.csr_array) -> None:
        self.matrix, self._raw = matrix, raw
        self.n: int = matrix.shape[0]

    @property
    def one(self) -> Operator:
        return self

    @cached_property
    def route(self) -> Route:
        return routes.for_matrix(self.n, self.matrix.nnz)

    @property
    def is_sparse(self) -> bool:
        """Whether sparse factorisations stand in for the spectrum."""
        return self.route is Route.SPARSE

    def lag(self, values: Array, *, transposed: bool = False) -> Array:
        return np.asarray((self.matrix.T if transposed else self.matrix) @ values)

    def inverse(self, lam: float) -> Inverse:
        """S_λ⁻¹, factorised."""
        return _inverse_of_sum([self], [lam])

    def to_dense(self) -> Array:
        affordable(8.0 * self.n**2, f"A dense matrix of {self.n:,} units", "Use to_sparse().")
        return np.asarray(self.matrix.toarray())

    @cached_property
    def dense(self) -> Array:
        return self.to_dense()

    # The graph.

    @cached_property
    def neighbour_counts(self) -> Array:
        return np.diff(self.matrix.indptr)

    @cached_property
    def components(self) -> Array:
        """Each unit's connected component, as a number from 0 up."""
        return np.asarray(csgraph.connected_components(self.matrix, directed=False)[1])

    @cached_property
    def component_count(self) -> int:
        return int(self.components.max()) + 1

    @cached_property
    def connectivity(self) -> float:
        """Smith's d: the total weight over that of a complete graph with the largest link."""
        links = sp.csr_array(self.matrix - sp.diags_array(self.matrix.diagonal())).data
        pairs = self.n * (self.n - 1)
        return float(np.abs(links).sum() / np.abs(links).max() / pairs) if links.any() else 0.0

    # The spectrum.

    @cached_property
    def symmetrizer(self) -> Array | None:
        return eigen.symmetrizer(self.matrix)

    @cached_property
    def is_symmetric(self) -> bool:
        return self.symmetrizer is not None and bool(np.all(self.symmetrizer == 1))

    @cached_property
    def spectrum(self) -> Spectrum:
        return eigen.spectrum_of(self.matrix, self.symmetrizer, self.rounding)

    @cached_property
    def parameter_space(self) -> Range:
        """The widest interval around zero on which I − λW is not singular."""
        if not self.is_sparse:
            return self.spectrum.parameter_space
        from exactsar.linalg.sparse.extremes import parameter_space

        # Rounding cannot make the eigenvalues of a symmetrizable matrix complex.
        share = self.rounding if self.symmetrizer is None else 0.0
        return parameter_space(self._factorable, self.symmetrizer, share)

    def size(self, how: str) -> float:
        """The "spectral" radius, the 2-"norm", or the "minmax" of the row and column sums."""
        if how == "minmax":
            sizes = abs(self.matrix)
            return float(min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))
        if not self.is_sparse:
            return float(np.linalg.norm(self.dense, 2)) if how == "norm" else self.spectrum.radius
        from exactsar.linalg.sparse.extremes import spectral_norm, spectral_radius

        if how == "norm":
            return spectral_norm(self._factorable)
        return spectral_radius(self._factorable, self.symmetrizer)

    def reduce(self, columns: Array) -> Reduction:
        """The smallest dense form of W that holds the given n × c columns."""
        if self.is_symmetric and columns.shape[1] == 0:
            empty = np.empty((0, 0))
            return Reduction(empty, empty, self.spectrum, self.spectrum.counts)
        affordable(
            80.0 * self.n**2,
            f"Dense algebra on {self.n:,} units",
            "Use a structured family, or a result that the sparse route gives.",
        )
        if self.is_symmetric:
            return Reduction.rotated(self.spectrum, *self._eigensystem, columns)
        return Reduction(self.dense, columns, self.spectrum, 0 * self.spectrum.counts)

    @cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.dense)

    @cached_property
    def determinant(self) -> SparseDeterminant:
        """What stands in for the spectrum on the sparse route."""
        from exactsar.linalg.sparse.determinant import SparseDeterminant

        return SparseDeterminant(self._factorable, self.symmetrizer, self.parameter_space)

    @cached_property
    def _factorable(self) -> sp.csr_array:
        """The matrix, or a refusal if its sparse factors would not fit in memory."""
        from exactsar.linalg.sparse.fill import check_fill

        check_fill(self.matrix)
        return self.matrix

    # Rounding in the weights as they were given.

    @cached_property
    def noise(self) -> sp.csr_array:
        """A stand-in for the rounding errors in the matrix. It is empty if they show none."""
        return rounding.noise(self._raw, self.matrix)

    @cached_property
    def rounding(self) -> float:
        """The size of `noise` as a share of the size of W."""
        if not self.noise.nnz:
            return 0.0
        return float(np.linalg.norm(self.noise.data) / np.linalg.norm(self.matrix.data))

    def keeps_span(self, basis: Array, tolerance: float = _LEAK) -> bool:
        """Whether W maps the span of orthonormal columns into itself, to within its rounding."""
        if not basis.size:
            return True
        image = self.lag(basis)
        leak = image - basis @ (basis.T @ image)
        # A span that W sends to zero is judged against the size of W.
        size = max(np.linalg.norm(image, 2), np.abs(self.lag(probe(self.n))).max() / 10)
        allowed = tolerance * size + np.linalg.norm(self.noise @ basis, 2)
        return bool(np.linalg.norm(leak, 2) <= allowed)


def inverse_of(operators: Sequence[Operator], lams: Sequence[float] | Array) -> Inverse:
    """The inverse of Δ = I − Σ λ_r W_r, factorised."""
    if len(operators) == 1:
        return operators[0].inverse(float(lams[0]))
    return _inverse_of_sum(operators, lams)


def _inverse_of_sum(operators: Sequence[Operator], lams: Sequence[float] | Array) -> Inverse:
    lags = sum(lam * W.matrix for lam, W in zip(lams, operators, strict=True))
    delta = sp.csr_array(sp.eye_array(operators[0].n) - lags)
    return factorised(delta, sparse=all(W.is_sparse for W in operators))
