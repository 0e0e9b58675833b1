"""Columns h ⊗ v in a balanced panel: a path over the periods, times a pattern over the units.

For a map A of one period, (h ⊗ v)'(I ⊗ A)(g ⊗ u) = h'g · v'Au. So every product of such columns
comes from one period's algebra, however many periods there are.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.linalg.span import Columns, Level, Span, as_columns, dense

# A column adds nothing when the others leave less than this share of its squared length.
_CANCELLED = 1e-13
# A Gram matrix squares the condition number. Above this share, ten digits stay.
_SOUND = 1e-5


class Products(Level):
    """The columns h_j ⊗ v_j. As a level they stand for their orthonormal mixes.

    Given the `images` A·v_j of the patterns, its methods work on the columns h_j ⊗ A·v_j.
    """

    def __init__(self, paths: Array, patterns: Columns) -> None:
        self._paths, self._patterns, self._overlaps = paths, patterns, paths.T @ paths
        self.own_products = self.crossed(patterns, patterns)
        try:
            self._root = np.linalg.cholesky(self.own_products)
        except np.linalg.LinAlgError:
            raise PrecisionError("This λ is too near an end of the parameter space.") from None
        self.log_volume = float(np.log(self._root.diagonal()).sum())

    @property
    def is_sparse(self) -> bool:
        return False

    @property
    def rows(self) -> int:
        return len(self._paths) * int(self._patterns.shape[0])

    @property
    def width(self) -> int:
        return len(self._root)

    @property
    def patterns(self) -> Columns:
        return self._patterns

    @cached_property
    def columns(self) -> Array:
        affordable(
            24.0 * self.rows * self.width,
            f"Dense algebra on {self.width:,} columns for the unobserved among {self.rows:,} rows",
            "The fit, its intervals and its impacts need none.",
        )
        return self.combined(self._patterns, self._whitened(np.eye(self.width)).T)

    def _whitened(self, values: Array) -> Array:
        return np.asarray(scipy.linalg.solve_triangular(self._root, values, lower=True))

    def inner(self, left: Columns, right: Array) -> Array:
        return self._whitened(self._whitened(self.crossed(left, right)).T).T

    def dual(self, images: Columns) -> Array:
        return np.asarray(images @ self._duals)

    @cached_property
    def _duals(self) -> Array:
        inverse = scipy.linalg.cho_solve((self._root, True), np.eye(self.width))
        return np.asarray(self._overlaps * inverse)

    def crossed(self, left: Columns, right: Columns) -> Array:
        """The products of the columns that two sets of images make."""
        return np.asarray(self._overlaps * dense(left.T @ right))

    def along(self, images: Columns, values: Array) -> Array:
        """The products of the columns with a vector or a matrix."""
        shape = len(self._paths), images.shape[0]
        each = _by_period(images.T, values.reshape(*shape, values.size // self.rows))
        return np.einsum("tj,tjc->jc", self._paths, each).reshape(self.width, *values.shape[1:])

    def combined(self, images: Columns, shares: Array) -> Array:
        """The columns times a vector or a matrix."""
        columns = shares.reshape(self.width, shares.size // self.width)
        each = _by_period(images, self._paths[:, :, None] * columns)
        return each.reshape(self.rows, *shares.shape[1:])

    def project(self, values: Array) -> Array:
        along = self.along(self._patterns, values)
        shares = scipy.linalg.cho_solve((self._root, True), along, check_finite=False)
        return values - self.combined(self._patterns, shares)

    def image(self, delta: Callable[[Columns], Columns], earlier: Span) -> tuple[Level, float]:
        new = Products(self._paths, _outside(earlier, delta(self._patterns)))
        return new, new.log_volume - self.log_volume


def _by_period(matrix: Columns, values: Array) -> Array:
    return np.array([matrix @ part for part in values])


def with_products(span: Span, paths: Array, patterns: sp.csc_array) -> Span:
    """`span`, whose levels are those of one period, with the column h_j ⊗ v_j for each j."""
    count, units = paths.shape[1], patterns.shape[0]
    affordable(
        80.0 * count * (count + units),
        f"Absorbing {count:,} columns for the unobserved cells of this panel",
        'Fit fewer units or periods, or give missing="absent" if those cells do not exist.',
    )
    lengths = np.sqrt(patterns.multiply(patterns).sum(axis=0))
    patterns = sp.csc_array(patterns @ sp.diags_array(1 / np.where(lengths > 0, lengths, 1)))
    left = _outside(span, patterns)
    gram = (paths.T @ paths) * dense(left.T @ left)
    if gram.diagonal().max() <= _CANCELLED:
        return span
    root, order, rank, _ = scipy.linalg.lapack.dpstrf(gram, tol=_CANCELLED)
    if root[rank - 1, rank - 1] ** 2 < _SOUND:
        whole = sp.vstack([patterns @ sp.diags_array(h) for h in paths], format="csc")
        return span.extended(span.basis_beyond(as_columns([whole])))
    kept = np.sort(order[:rank] - 1)
    return Span(span.n, (*span.levels, Products(paths[:, kept], left[:, kept])))


def _outside(span: Span, patterns: Columns) -> Columns:
    return span.outside(dense(patterns)) if span.levels else patterns
