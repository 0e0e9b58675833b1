"""Entries of M, the projector off a span, as the sandwich needs them, without forming M."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.linalg.solve import Inverse, slices
from exactsar.linalg.span import Level, Span, dummies


class RowSums(NamedTuple):
    """For each row i: M_ii, Σ_j M_ij³ and Σ_j M_ij⁴."""

    own: Array
    cubes: Array
    fourths: Array


def row_sums(span: Span) -> RowSums:
    """M = I − A − BB', for A from the sparse level and B the dense ones."""
    n = span.n
    B = Span(n, tuple(level for level in span.levels if not level.is_sparse)).basis()
    first = span.levels[0] if span.is_sparse else Level(sp.csc_array((n, 0)))
    C = first.sparse
    if first.gram is not None or B.shape[1] ** 3 > n:
        return _by_columns(span)
    if not B.size and np.bincount(C.indices, minlength=1).max() <= 1:
        # One column to a group: its powers add up without the pairs.
        c, own = C.sum(axis=1), 1 - span.leverages()
        cubes, fourths = (
            own**p + (-1) ** p * (C.power(p) @ C.power(p).sum(axis=0) - c ** (2 * p))
            for p in (3, 4)
        )
        return RowSums(own, cubes, fourths)
    squares = (B[:, :, None] * B[:, None, :]).reshape(n, B.shape[1] ** 2)
    cubes = -np.einsum("ij,ij->i", squares @ (squares.T @ B), B)
    fourths = np.einsum("ij,ij->i", squares @ (squares.T @ squares), squares)
    # So far for −BB' alone. Put right the entries that I − A changes.
    near = sp.coo_array(sp.eye_array(n) - C @ C.T)
    far = -np.einsum("ij,ij->i", B[near.row], B[near.col])
    entries = near.data + far
    cubes += np.bincount(near.row, entries**3 - far**3, n)
    fourths += np.bincount(near.row, entries**4 - far**4, n)
    return RowSums(1 - span.leverages(), cubes, fourths)


def _by_columns(span: Span) -> RowSums:
    identity, parts = sp.eye_array(span.n, format="csc"), []
    for part in slices(span.n):
        M = span.project(identity[:, part].toarray())
        squares = M * M
        parts.append([M[part].diagonal(), (squares * M).sum(axis=0), (squares**2).sum(axis=0)])
    return RowSums(*np.hstack(parts))


def multiplier_diagonals(weights: Sequence[Operator], solve: Inverse, span: Span) -> Array:
    """The diagonal of each MG_r, by column. `solve` is Δ⁻¹."""
    diagonals = np.column_stack([_own_diagonal(W, weights, solve) for W in weights])
    whole = diagonals.copy()
    for level in span.levels:
        C = level.columns
        is_simple = level.is_sparse and level.gram is None and len(weights) == 1
        held = _held_diagonal(weights[0], solve, C, whole[:, 0]) if is_simple else None
        if held is not None:
            diagonals[:, 0] -= held
            continue
        for part in slices(span.n):
            columns = C[:, part] if isinstance(C, np.ndarray) else C[:, part].toarray()
            if not columns.size:
                break
            dual = columns if level.gram is None else C @ level.gram.solve(_units(C, part))
            for r, W in enumerate(weights):
                pulled = solve(W.lag(columns, transposed=True), transposed=True)
                diagonals[:, r] -= np.einsum("ij,ij->i", dual, pulled)
    return diagonals


def _own_diagonal(W: Operator, weights: Sequence[Operator], solve: Inverse) -> Array:
    """Of WΔ⁻¹, which with several matrices is not that of Δ⁻¹W."""
    if len(weights) == 1:
        return solve.diagonal(W)
    identity = sp.eye_array(W.n, format="csc")
    return np.concatenate(
        [W.lag(solve(identity[:, part].toarray()))[part].diagonal() for part in slices(W.n)]
    )


def _units(C: sp.csc_array, part: slice) -> Array:
    return np.asarray(sp.eye_array(C.shape[1], format="csc")[:, part].toarray())


def _held_diagonal(W: Operator, solve: Inverse, C: sp.csc_array, of_G: Array) -> Array | None:
    """The diagonal of CC'G in two cases that need no solve for each column, or else None."""
    # How many rows each column has in each component of W. G links no two components.
    counts = dummies(W.components).T @ sp.csc_array(C != 0).astype(float)
    if counts.max() <= 1:
        # As with the units' effects in a panel.
        return np.asarray(C.power(2).sum(axis=1) * of_G)
    if (counts != 0).sum(axis=1).max() > 1:
        return None
    # As with the effects of W's own groups: one solve serves all the columns.
    total = C.sum(axis=1)
    return np.asarray(total * solve(W.lag(total, transposed=True), transposed=True))
