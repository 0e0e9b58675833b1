"""The traces of G_r = W_rΔ⁻¹ that the information needs, with M projecting off a span."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Level, Span, dense


class Multiply(Protocol):
    def __call__(self, values: Array, *, transposed: bool = False) -> list[Array]:
        """Each G_r, or its transpose, times some columns."""


class Traces(NamedTuple):
    """tr MG_r, tr MG_rMG_s, tr MG_r'MG_s, and tr MG_rG_s, which is the slope of the first."""

    g: Array
    gg: Array
    gtg: Array
    slope: Array

    @classmethod
    def of(cls, G: Array) -> Traces:
        """From the dense G_r, with M = I."""
        gg = np.einsum("rij,sji->rs", G, G)
        return cls(np.trace(G, axis1=1, axis2=2), gg, np.einsum("rij,sij->rs", G, G), gg)

    @classmethod
    def of_matrix(cls, W: Array | sp.csr_array, centre: Span) -> Traces:
        """At λ = 0, where G is W itself, of which `centre` may hold copies. Nothing turns dense."""
        g, gg, gtg = W.trace(), (W * W.T).sum(), (W * W).sum()
        slope, rows = gg, W.shape[0]
        if centre.is_sparse:
            C = centre.levels[0].sparse
            right, left = W @ C, W.T @ C
            inner, crossed = C.T @ right, (left * right).sum()
            g, slope = g - inner.trace(), gg - crossed
            gg -= 2 * crossed - (inner * inner.T).sum()
            gtg -= (right * right).sum() + (left * left).sum() - (inner * inner).sum()

        def multiply(values: Array, *, transposed: bool = False) -> list[Array]:
            return [by_copy((W.T if transposed else W).dot, values, rows)]

        traces = cls(np.array([g]), *(np.array([[part]]) for part in (gg, gtg, slope)))
        return traces.times(centre.n // rows if rows else 1).outside(centre, multiply)

    def times(self, copies: float) -> Traces:
        return Traces(*(copies * part for part in self))

    def with_diagonal(self, g: Array, counts: Array) -> Traces:
        """With further eigenvalues of each G_r, in the rows of `g`, that stand `counts` times."""
        first, second = g @ counts, (g * counts) @ g.T
        return Traces(self.g + first, *(part + second for part in self[1:]))

    def outside(self, centre: Span, multiply: Multiply) -> Traces:
        """With the span's dense levels projected off too. A sparse one must be so already."""
        g, gg, gtg, slope = self
        for place, level in enumerate(centre.levels):
            if level.is_sparse:
                continue
            C, copies = dense(level.patterns), centre.n // level.rows
            right, left = np.array(multiply(C)), np.array(multiply(C, transposed=True))
            slope = slope - copies * _products(left, right, level)
            earlier = Span(centre.n, centre.levels[:place])
            right, left = (np.array([earlier.project(v) for v in part]) for part in (right, left))
            inner = np.reshape([level.inner(C, v) for v in right], (-1, level.width, level.width))
            crossed = _products(left, right, level)
            g = g - copies * np.trace(inner, axis1=1, axis2=2)
            gg = gg - copies * (crossed + crossed.T - _products(inner.swapaxes(1, 2), inner))
            lost = _products(right, right, level) + _products(left, left, level)
            gtg = gtg - copies * (lost - _products(inner, inner))
        return Traces(g, gg, gtg, slope)


def _products(A: Array, B: Array, level: Level | None = None) -> Array:
    """tr A_r'B_s, for matrices or for images of a level's patterns."""
    B = B if level is None else np.array([level.dual(part) for part in B])
    return np.asarray(np.einsum("rij,sij->rs", A, B))
