"""Operators that are made from another, and share its spectrum."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array, Range
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator
from exactsar.linalg.runs import by_copy
from exactsar.linalg.solve import Inverse, Lagging
from exactsar.linalg.span import Span, is_constant_within
from exactsar.linalg.spectrum import Spectrum


class Copies(Operator):
    """I ⊗ W: unconnected copies of one operator, such as the periods of a balanced panel."""

    def __init__(self, one: Operator, copies: int) -> None:
        self._one, self.copies, self.n = one, copies, one.n * copies

    @property
    def one(self) -> Operator:
        return self._one

    @cached_property
    def route(self) -> routes.Route:
        return routes.for_copies(self.one.route, self.n)

    def lag(self, values: Array, *, transposed: bool = False) -> Array:
        return by_copy(partial(self.one.lag, transposed=transposed), values, self.one.n)

    def inverse(self, lam: float) -> Inverse:
        return _InverseOfCopies(self, self.one.inverse(lam))

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self._repeated(self.one.matrix)

    @cached_property
    def noise(self) -> sp.csr_array:
        return self._repeated(self.one.noise)

    def _repeated(self, matrix: sp.csr_array) -> sp.csr_array:
        return sp.csr_array(sp.block_diag([matrix] * self.copies, format="csr"))

    @cached_property
    def rounding(self) -> float:
        return self.one.rounding

    @cached_property
    def neighbour_counts(self) -> Array:
        return np.tile(self.one.neighbour_counts, self.copies)

    @cached_property
    def components(self) -> Array:
        starts = self.one.component_count * np.arange(self.copies)
        return np.add.outer(starts, self.one.components).ravel()

    @cached_property
    def connectivity(self) -> float:
        return self.one.connectivity * (self.one.n - 1) / (self.n - 1)

    @cached_property
    def symmetrizer(self) -> Array | None:
        scales = self.one.symmetrizer
        return None if scales is None else np.tile(scales, self.copies)

    @cached_property
    def spectrum(self) -> Spectrum:
        return replace(self.one.spectrum, counts=self.one.spectrum.counts * self.copies)

    @cached_property
    def parameter_space(self) -> Range:
        return self.one.parameter_space


class _InverseOfCopies(Inverse):
    def __init__(self, operator: Copies, of_one: Inverse) -> None:
        self.n, self._copies, self._of_one = operator.n, operator.copies, of_one

    def __call__(self, values: Array, *, transposed: bool = False) -> Array:
        return by_copy(partial(self._of_one, transposed=transposed), values, self._of_one.n)

    def diagonal(self, right: Lagging | None = None) -> Array:
        if right is None or isinstance(right, Copies):
            return np.tile(self._of_one.diagonal(right and right.one), self._copies)
        return super().diagonal(right)


class _Similar(Operator):
    """D⁻¹WD, for D diagonal."""

    def __init__(self, original: Operator, scales: Array) -> None:
        self._original, self._scales, self.n = original, scales, original.n

    @cached_property
    def matrix(self) -> sp.csr_array:
        return self._scaled(self._original.matrix)

    @cached_property
    def noise(self) -> sp.csr_array:
        return self._scaled(self._original.noise)

    def _scaled(self, matrix: sp.csr_array) -> sp.csr_array:
        ratios = self._scales[matrix.indices] / np.repeat(self._scales, np.diff(matrix.indptr))
        return sp.csr_array((matrix.data * ratios, matrix.indices, matrix.indptr), matrix.shape)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self._original.spectrum

    @cached_property
    def parameter_space(self) -> Range:
        return self._original.parameter_space


def by_entry(W: Operator) -> Operator:
    """The same weights as one plain matrix, without their copies or their blocks."""
    return _Similar(W, np.ones(W.n))


def holding(W: Operator, span: Span) -> Operator:
    """Sparse columns go into the factorisation, so it must hold all the copies that they cross."""
    return by_entry(W) if span.is_sparse and span.levels[0].rows > W.one.n else W


def similar(W: Operator, scales: Array) -> Operator:
    """The weights of y/scales, if those of y are W."""
    if is_constant_within(scales, W.components):
        return W
    by_period = scales.reshape(W.copies, -1)
    if W.copies > 1 and np.all(by_period == by_period[0]):
        return Copies(_Similar(W.one, by_period[0]), W.copies)
    return _Similar(W, scales)
