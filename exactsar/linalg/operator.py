"""A weights matrix with its linear algebra, each part of which is computed once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.errors import ExactSarError
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.linalg import eigen, rounding, routes
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.routes import Route
from exactsar.linalg.solve import Inverse, factorised
from exactsar.linalg.sparse.full import Multiplier, row_panels
from exactsar.linalg.sparse.powers import Powers
from exactsar.linalg.sparse.reach import Reach, reach_of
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
    _raw: sp.csr_array | None = None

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
        """Whether sparse factorisations, or products, stand in for the spectrum."""
        return self.route in (Route.SPARSE, Route.MATRIX_FREE)

    @cached_property
    def multiplier(self) -> Multiplier:
        return Multiplier(self.matrix)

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
        if self.neighbour_counts.max() == self.n - 1 and not self.matrix.diagonal().any():
            return np.zeros(self.n, np.int32)
        return np.asarray(csgraph.connected_components(self.matrix, directed=False)[1])

    @cached_property
    def component_count(self) -> int:
        return int(self.components.max()) + 1

    @cached_property
    def connectivity(self) -> float:
        """Smith's d: the total weight over that of a complete graph with the largest link."""
        total = largest = 0.0
        for rows, part in row_panels(self.matrix):
            own = np.repeat(np.arange(rows.start, rows.stop), np.diff(part.indptr))
            links = np.abs(part.data[part.indices != own])
            total, largest = total + links.sum(), links.max(initial=largest)
        return float(total / largest / (self.n * (self.n - 1))) if largest else 0.0

    # The spectrum.

    @cached_property
    def symmetrizer(self) -> Array | None:
        return eigen.symmetrizer(self.matrix)

    @cached_property
    def quick_symmetrizer(self) -> Array | None:
        """The same, with no copy of a dense W. None too for scales that would cost many digits."""
        scales = self._guessed_symmetrizer()
        if scales is None and not routes.is_dense(self.n, self.matrix.nnz):
            scales = self.symmetrizer
        return scales if scales is not None and scales.max() < 1e6 * scales.min() else None

    def _guessed_symmetrizer(self) -> Array | None:
        """Where W is symmetric, or was before its rows were scaled."""
        vector = probe(self.n)
        sums = np.abs((self.matrix if self._raw is None else self._raw) @ np.ones(self.n))
        for squares in (np.ones(self.n), np.where(sums > 0, sums, sums.max() or 1)):
            one = squares * self.multiplier(vector)
            other = self.multiplier(squares * vector, transposed=True)
            if np.abs(one - other).max() <= _LEAK * np.abs(one).max():
                return np.asarray(np.sqrt(squares))
        return None

    @cached_property
    def is_symmetric(self) -> bool:
        return self.symmetrizer is not None and bool(np.all(self.symmetrizer == 1))

    @cached_property
    def spectrum(self) -> Spectrum:
        return eigen.spectrum_of(self.matrix, self.symmetrizer, self.rounding)

    @cached_property
    def parameter_space(self) -> Range:
        """The widest interval around zero on which I − λW is not singular."""
        if self.defies_factorising and all(self._far_reach.is_found):
            return self._far_reach.space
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
        if how == "spectral" and self.is_slow_to_factorise and self._found_radius:
            return self._found_radius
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

    # Weights that are better multiplied than factorised.

    @cached_property
    def is_slow_to_factorise(self) -> bool:
        """Whether a fit by factorisations or eigenvalues would take minutes, or not fit at all."""
        if self.route is Route.STRUCTURED or not routes.may_be_slow(self.n):
            return False
        from exactsar.linalg.sparse import fill

        if routes.fills(self.n, self.matrix.nnz, lambda: self._links_across):
            return True
        if routes.is_slow_map(self.n, lambda: fill.factor_entries(fill.pattern(self.matrix))):
            return True
        try:
            _ = self._factorable
        except ExactSarError:
            return True
        return False

    @cached_property
    def defies_factorising(self) -> bool:
        """Whether it is plain at a glance that they would not fit."""
        if self.route is Route.STRUCTURED or not routes.may_be_slow(self.n):
            return False
        return routes.fills(self.n, self.matrix.nnz, lambda: self._links_across, hopelessly=True)

    @cached_property
    def _links_across(self) -> float:
        from exactsar.linalg.sparse.tangle import links_across

        return links_across(self.matrix)

    @cached_property
    def reach(self) -> Reach:
        """What a few products tell of the extreme eigenvalues."""
        return reach_of(self.matrix, self.quick_symmetrizer)

    @cached_property
    def powers(self) -> Powers:
        identity = sp.eye_array(self.n, format="csr")
        return Powers(self.matrix, identity, identity)

    @cached_property
    def _far_reach(self) -> Reach:
        if all(self.reach.is_found):
            return self.reach
        return reach_of(self.matrix, self.quick_symmetrizer, thorough=True)

    @cached_property
    def _found_radius(self) -> float | None:
        """For non-negative W it is the top of the spectrum."""
        first = int(self.matrix.data.min() >= 0)
        found = self.reach if all(self.reach.is_found[first:]) else self._far_reach
        return found.radius if all(found.is_found[first:]) else None

    # Rounding in the weights as they were given.

    @cached_property
    def noise(self) -> sp.csr_array:
        """A stand-in for the rounding errors in the matrix. It is empty if they show none."""
        return rounding.noise(self.matrix if self._raw is None else self._raw, self.matrix)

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
