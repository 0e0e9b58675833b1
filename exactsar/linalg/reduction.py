"""W and some data columns, rotated so that all but a small core of W is diagonal and data-free."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from exactsar.base.types import Array
from exactsar.linalg.eigen import clusters, dense_spectrum
from exactsar.linalg.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Reduction:
    """A model in an orthonormal basis in which W = core ⊕ diag(ω_t, each `spare[t]` times).

    The data columns lie in the core, and `columns` holds their coordinates there. Rotation leaves
    spherical errors alone, so the likelihood and every exact law are those of the original model.
    For a general W the core is W itself; for a million people in groups it has a few hundred rows.
    """

    core: Array
    columns: Array
    spectrum: Spectrum
    spare: Array

    @classmethod
    def whole(cls, matrix: Array, columns: Array, rounding: float = 0.0) -> Reduction:
        """A dense matrix as it stands. `rounding` is the share of it that may be noise."""
        spectrum = dense_spectrum(matrix, rounding)
        return cls(matrix, columns, spectrum, np.zeros_like(spectrum.counts))

    @classmethod
    def rotated(
        cls, spectrum: Spectrum, values: Array, vectors: Array, columns: Array
    ) -> Reduction:
        """A symmetric matrix in its eigenvectors."""
        rows, runs = vectors.T @ columns, clusters(values, spectrum.radius)
        spaces = [(values[run[0]], len(run), rows[run]) for run in runs]
        return cls.from_eigenspaces(spectrum, spaces, columns)

    @classmethod
    def from_eigenspaces(
        cls,
        spectrum: Spectrum,
        spaces: Iterable[tuple[float, int, Array]],
        columns: Array,
        rest: Iterable[tuple[Array, Array]] = (),
    ) -> Reduction:
        """Assemble orthogonal pieces of the sample space.

        Each of `spaces` is (eigenvalue, dimension, rows), where the rows have the same inner
        products as the columns' projections on that space. Each of `rest` is a matrix on which W
        is not scalar, with the columns' coordinates there.
        """
        lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        pooled: dict[int, list[Array]] = {}
        spare = np.zeros_like(spectrum.counts)
        for value, dimension, rows in spaces:
            t = int(np.abs(spectrum.values - value).argmin())
            pooled.setdefault(t, []).append(rows)
            spare[t] += dimension
        diagonal, coordinates = [], [np.empty((0, len(lengths)))]
        for t, parts in sorted(pooled.items()):
            rows = parts[0] if len(parts) == 1 else np.vstack(parts)
            kept = _compress(rows, int(spare[t]), lengths)
            spare[t] -= len(kept)
            diagonal += [spectrum.values[t].real] * len(kept)
            coordinates.append(kept)
        blocks = [np.diag(np.array(diagonal, dtype=float))]
        for block, rows in rest:
            blocks.append(block)
            coordinates.append(rows)
        return cls(scipy.linalg.block_diag(*blocks), np.vstack(coordinates), spectrum, spare)

    @property
    def n(self) -> int:
        return self.spectrum.n

    @cached_property
    def spare_spaces(self) -> Mapping[float, int]:
        """The eigenvalues outside the core, with their multiplicities there."""
        kept = self.spare > 0
        values, counts = self.spectrum.values[kept].real, self.spare[kept]
        return dict(zip(values.tolist(), counts.tolist(), strict=True))


def _compress(rows: Array, dimension: int, lengths: Array) -> Array:
    """At most min(dimension, width) rows with the same inner products between columns.

    Columns are weighed by their whole `lengths`. By their lengths here, the rounding error of a
    column that has no part in this space would count as much as a true direction.
    """
    if rows.shape[1] == 0:
        return rows[:0]
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    if len(rows) <= dimension:
        return rows
    leading = np.linalg.svd(rows / np.where(lengths > 0, lengths, 1))[0][:, :dimension]
    return np.asarray(leading.T @ rows)
