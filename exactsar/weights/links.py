"""The Weights class."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable, floats
from exactsar.base.errors import InputError, listing
from exactsar.base.rationals import exact
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Exact
from exactsar.linalg import eigen, rounding
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.spectrum import Spectrum
from exactsar.weights import scaling
from exactsar.weights.scaling import Scaling

if TYPE_CHECKING:
    from exactsar.linalg.determinant import SparseDeterminant

# Up to this many units, dense algebra beats sparse factorisations.
DENSE_UNITS = 400
_PICKLE_VERSION = 1
# Arithmetic in doubles moves a span by less than this share of its lag.
_LEAK = 1e-12


class Weights:
    """An immutable n × n weights matrix with the ids of its units.

    `matrix` is a numpy or scipy.sparse array, or rows of numbers. Its values are used as given.
    Fractions, strings such as "1/3" and sympy numbers stay exact for `digits=` and `derive`.

    >>> W = Weights([[0, 1, 1], [1, 0, 1], [1, 1, 0]], ids=["a", "b", "c"])
    >>> [round(end, 10) for end in W.parameter_space]
    [-1.0, 0.5]

    The parameter space comes from the spectrum, so it is not (−1, 1) even after scaling:

    >>> [round(end, 10) for end in W.normalize("row").parameter_space]
    [-2.0, 1.0]
    """

    # What a pickle holds. All other attributes are caches.
    _STATE: tuple[str, ...] = ("_raw", "_given", "_ids", "_scaling", "_id_column", "_notes")
    _raw: sp.csr_array
    # The raw entries by position, where floats would have lost them.
    _given: dict[tuple[int, int], Exact] | None = None
    _ids: tuple[Hashable, ...] | None = None
    _scaling: Scaling = Scaling()
    # The data column that a weights file names as the source of its ids.
    _id_column: str | None = None
    # Sentences for the summary on how the weights were read.
    _notes: tuple[str, ...] = ()

    def __init__(self, matrix: Any, ids: Iterable[Hashable] | None = None) -> None:
        raw, given = _read_matrix(matrix)
        labels = None if ids is None else _read_ids(ids, raw.shape[0])
        _require_finite(raw, labels)
        vars(self).update(_raw=raw, _given=given, _ids=labels)

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self._raw.shape[0])

    @cached_property
    def ids(self) -> tuple[Hashable, ...]:
        """The units' ids in the order of the rows; 0 to n − 1 if none were given."""
        return self._ids or tuple(range(len(self._neighbour_counts)))

    @cached_property
    def islands(self) -> tuple[Hashable, ...]:
        """The ids of the units that have no neighbours."""
        alone = np.flatnonzero(self._neighbour_counts == 0).tolist()
        return tuple(alone if self._ids is None else (self._ids[i] for i in alone))

    @property
    def scaling(self) -> str:
        """How the values were scaled, in words."""
        return self._scaling.describe()

    @cached_property
    def parameter_space(self) -> tuple[float, float]:
        """(low, high): the widest interval around zero on which I − λW is not singular.

        An end is infinite where W has no real eigenvalue of that sign.
        """
        if self._is_large_and_sparse:
            from exactsar.linalg.extremes import parameter_space

            return parameter_space(self._factorable, self._symmetrizer)
        return self._spectrum.parameter_space

    def eigenvalues(self) -> Array:
        """All n eigenvalues in ascending order, complex only if some are."""
        return np.repeat(self._spectrum.values, self._spectrum.counts)

    def normalize(self, how: str | None = "row") -> Self:
        """New weights, scaled in one of four ways.

        "row" makes each row sum to one, leaving islands at zero. The others divide by one number:
        the "spectral" radius, the "minmax" of the row and column sums, or the 2-"norm".
        """
        scaled = self._replace(_scaling=self._scaling.then(how))
        scaled._check_scaling()
        return scaled

    def to_sparse(self) -> sp.csr_array:
        """A copy of the matrix as a scipy CSR array."""
        return self._matrix.copy()

    def to_dense(self) -> Array:
        """A copy of the matrix as a numpy array."""
        affordable(8.0 * self.n**2, f"A dense matrix of {self.n:,} units", "Use to_sparse().")
        return np.asarray(self._matrix.toarray())

    def lag(self, values: Any) -> Array:
        """W times a vector or a matrix with one row per unit."""
        array = floats("values", values)
        if array.ndim not in (1, 2) or len(array) != self.n:
            raise InputError(
                f"The values have shape {array.shape}, but the weights have {self.n:,} units. "
                "Give one row per unit."
            )
        return self._lag(array)

    def __repr__(self) -> str:
        return (
            f"<Weights: {self.n:,} units, {int(self._neighbour_counts.sum()):,} links, "
            f"{self._component_count:,} component(s), {len(self.islands):,} island(s); "
            f"{self.scaling}>"
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Weights are immutable. normalize() returns new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> tuple[int, dict[str, Any]]:
        return _PICKLE_VERSION, {name: getattr(self, name) for name in self._STATE}

    def __setstate__(self, state: tuple[int, dict[str, Any]]) -> None:
        if state[0] > _PICKLE_VERSION:
            raise InputError("These weights were saved by a later exactsar. Upgrade to read them.")
        vars(self).update(state[1])

    # The rest is the package's own view of the weights.

    def _replace(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(self.__getstate__()[1], **changes)
        return copy

    def _check_scaling(self) -> None:
        """Scale now, so that an impossible request fails where it was made."""
        _ = self._matrix

    def _lag(self, values: Array, *, transposed: bool = False) -> Array:
        return np.asarray((self._matrix.T if transposed else self._matrix) @ values)

    @cached_property
    def _undivided(self) -> Self:
        return self._replace(_scaling=Scaling(self._scaling.rows))

    @cached_property
    def _divisor(self) -> float:
        how = self._scaling.divisor
        return 1.0 if how is None else scaling.nonzero_divisor(self._undivided._size(how), how)

    def _size(self, how: str) -> float:
        if how == "minmax":
            return scaling.minmax(self._matrix)
        if self._is_large_and_sparse:
            from exactsar.linalg.extremes import spectral_norm, spectral_radius

            if how == "norm":
                return spectral_norm(self._factorable)
            return spectral_radius(self._factorable, self._symmetrizer)
        return float(np.linalg.norm(self.to_dense(), 2)) if how == "norm" else self._spectrum.radius

    @cached_property
    def _matrix(self) -> sp.csr_array:
        """The scaled matrix, shared between callers, who must not write to it."""
        if self._scaling.divisor:
            return sp.csr_array(self._undivided._matrix / self._divisor)
        return scaling.standardise_rows(self._raw, self._ids) if self._scaling.rows else self._raw

    @cached_property
    def _noise(self) -> sp.csr_array:
        """A stand-in for the rounding errors in `_matrix`. It is empty if they show none."""
        return rounding.noise(self._raw, self._matrix)

    @cached_property
    def _rounding(self) -> float:
        """The size of `_noise` as a share of the size of W."""
        errors = self._noise.data
        return (
            float(np.linalg.norm(errors) / np.linalg.norm(self._matrix.data))
            if errors.size
            else 0.0
        )

    def _keeps_span(self, basis: Array, tolerance: float = _LEAK) -> bool:
        """Whether W maps the span of orthonormal columns into itself, to within its rounding."""
        if not basis.size:
            return True
        image = self._lag(basis)
        leak = image - basis @ (basis.T @ image)
        # A span that W sends to zero is judged against the size of W.
        size = max(np.linalg.norm(image, 2), np.abs(self._lag(probe(self.n))).max() / 10)
        allowed = tolerance * size + np.linalg.norm(self._noise @ basis, 2)
        return bool(np.linalg.norm(leak, 2) <= allowed)

    @cached_property
    def _neighbour_counts(self) -> Array:
        return np.diff(self._raw.indptr)

    @cached_property
    def _component_count(self) -> int:
        return int(self._components.max()) + 1

    @cached_property
    def _components(self) -> Array:
        """Each unit's connected component, as a number from 0 up."""
        return np.asarray(csgraph.connected_components(self._raw, directed=False)[1])

    @cached_property
    def _is_large_and_sparse(self) -> bool:
        """Whether sparse factorisations should stand in for the spectrum."""
        return self.n > DENSE_UNITS and self._raw.nnz < 0.04 * self.n**2

    @cached_property
    def _factorable(self) -> sp.csr_array:
        """`_matrix`, or a refusal if its sparse factors would hold too large a dense block."""
        from exactsar.linalg.fill import check_fill

        check_fill(self._matrix)
        return self._matrix

    @cached_property
    def _symmetrizer(self) -> Array | None:
        return eigen.symmetrizer(self._matrix)

    @cached_property
    def _is_symmetric(self) -> bool:
        return self._symmetrizer is not None and bool(np.all(self._symmetrizer == 1))

    @cached_property
    def _spectrum(self) -> Spectrum:
        return eigen.spectrum_of(self._matrix, self._symmetrizer, self._rounding)

    def _reduce(self, columns: Array) -> Reduction:
        """The smallest dense form of W that holds the given n × c columns."""
        if self._is_symmetric and columns.shape[1] == 0:
            empty = np.empty((0, 0))
            return Reduction(empty, empty, self._spectrum, self._spectrum.counts)
        affordable(
            80.0 * self.n**2,
            f"Dense algebra on {self.n:,} units",
            "Use a structured family, or a result that the sparse route gives.",
        )
        if self._is_symmetric:
            return Reduction.rotated(self._spectrum, *self._eigensystem, columns)
        return Reduction(self._dense, columns, self._spectrum, 0 * self._spectrum.counts)

    @cached_property
    def _dense(self) -> Array:
        return self.to_dense()

    @cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.to_dense())

    @cached_property
    def _determinant(self) -> SparseDeterminant:
        from exactsar.linalg.determinant import SparseDeterminant

        return SparseDeterminant(self._factorable, self._symmetrizer, self.parameter_space)

    @cached_property
    def _connectivity(self) -> float:
        """Smith's d: the total weight over that of a complete graph with the largest link."""
        links = sp.csr_array(self._matrix - sp.diags_array(self._matrix.diagonal())).data
        pairs = self.n * (self.n - 1)
        return float(np.abs(links).sum() / np.abs(links).max() / pairs) if links.any() else 0.0

    def _exact_entries(self) -> dict[tuple[int, int], Exact]:
        """The non-zero entries as exact numbers, before division by `_scaling.divisor`."""
        entries = self._given
        if entries is None:
            raw = self._raw.tocoo()
            places = zip(raw.row.tolist(), raw.col.tolist(), strict=True)
            entries = {p: exact("W", v) for p, v in zip(places, raw.data.tolist(), strict=True)}
        if not self._scaling.rows:
            return dict(entries)
        sums: dict[int, Exact] = {}
        for (i, _), value in entries.items():
            sums[i] = sums.get(i, Fraction(0)) + value
        return {(i, j): value / sums[i] for (i, j), value in entries.items()}

    def _subset(self, keep: Array) -> Weights:
        """The units at the positions `keep`, scaled again as these weights were."""
        subset = Weights(self._raw[keep][:, keep], [self.ids[i] for i in keep])
        recipe = self._scaling
        sums = self._raw.sum(axis=1)[self._neighbour_counts > 0]
        # Rows that came summing to one, to the digits of a text file, were standardised elsewhere.
        if recipe == Scaling() and np.allclose(sums, 1, rtol=0, atol=max(1e-3, self._rounding)):
            recipe = Scaling(rows=True)
        return subset._replace(_scaling=recipe, _id_column=self._id_column, _notes=self._notes)


def _read_matrix(matrix: Any) -> tuple[sp.csr_array, dict[tuple[int, int], Exact] | None]:
    given = None
    if isinstance(matrix, Weights):
        matrix = matrix._matrix
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix.tolist() if hasattr(matrix, "free_symbols") else matrix)
        except ValueError:
            raise InputError(
                "The rows of the weights differ in length. Give n rows of n."
            ) from None
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"The weights must be a square matrix, but have shape {matrix.shape}. "
            "To read a file, use read_weights(path)."
        )
    if sp.issparse(matrix):
        raw = sp.csr_array(matrix, copy=True)
        raw.data = floats("The weights", raw.data)
    else:
        raw = sp.csr_array(floats("The weights", matrix))
        if matrix.dtype.kind in "OU" and np.isfinite(raw.data).all():
            places = zip(*(axis.tolist() for axis in raw.nonzero()), strict=True)
            given = {place: exact("A weight", matrix[place]) for place in places}
    raw.sum_duplicates()
    raw.eliminate_zeros()
    return raw, given


def _read_ids(ids: Iterable[Hashable], n: int) -> tuple[Hashable, ...]:
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in ids)
    if len(labels) != n:
        raise InputError(f"There are {len(labels):,} ids for {n:,} units. Give one id per row.")
    if len(set(labels)) != n:
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise InputError(f"The ids have duplicates: {listing(repeated)}. Give each unit its own.")
    return labels


def _require_finite(raw: sp.csr_array, ids: tuple[Hashable, ...] | None) -> None:
    if not np.isfinite(raw.data).all():
        links, names = raw.tocoo(), ids or range(raw.shape[0])
        bad = ~np.isfinite(links.data)
        pairs = [(names[i], names[j]) for i, j in zip(links.row[bad], links.col[bad], strict=True)]
        raise InputError(
            f"The weights have missing or infinite values at {listing(pairs)}. "
            "Write 0 where there is no link."
        )
