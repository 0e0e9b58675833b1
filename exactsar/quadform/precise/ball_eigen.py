"""The eigenvalues of a symmetric matrix of balls, repeated ones included.

LAPACK's vectors are refined by Newton's method (Ogita and Aishima 2018). The bounds of Weyl and of
Davis and Kahan then turn the residual into balls.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from exactsar.quadform.precise.balls import Undecided, error, work

# Newton's method can separate eigenvalues that lie this many residuals apart.
_SEPARATED = 1000
# Each step doubles the digits, or splits a cluster.
_MOST_STEPS = 60


class Eigenspace(NamedTuple):
    """A ball that holds as many eigenvalues as there are `columns` of vectors for it."""

    value: arb
    columns: range


def cost(size: int) -> float:
    return work(3 * size**3 + 300 * size**2)


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, 1)


def eigenspaces(matrix: arb_mat) -> tuple[list[Eigenspace], arb_mat]:
    """The eigenspaces in ascending order, and balls around orthonormal bases of them."""
    size = matrix.nrows()
    vectors = _refined(matrix.mid())
    # The nearest orthogonal matrix is no further away than V'V is from I.
    defect = norm(vectors.transpose() * vectors - identity(size))
    vectors = _widened(vectors, [defect] * size)
    rotated = vectors.transpose() * matrix * vectors
    values, residual = _split(rotated)
    order = sorted(range(size), key=values.__getitem__)
    values = [values[j] for j in order]
    spaces, slack = [], []
    for run in _runs(values, 8 * residual):
        gaps = [values[j] - values[j - 1] for j in (run.start, run.stop) if 0 < j < size]
        slack += [2 * residual / min(gap.lower() for gap in gaps) if gaps else arb(0)] * len(run)
        spaces.append(Eigenspace(values[run[0]].union(values[run[-1]]) + error(residual), run))
    return spaces, _widened(_columns(vectors, order), slack)


def _refined(matrix: arb_mat) -> arb_mat:
    size = matrix.nrows()
    vectors, goal = _in_floats(matrix), norm(matrix) * size * arb(2) ** -(ctx.prec - 4)
    for _ in range(_MOST_STEPS):
        vectors = _orthogonalised(vectors)
        rotated = (vectors.transpose() * matrix * vectors).mid()
        values, residual = _split(rotated)
        if not residual > goal:
            return vectors
        order = sorted(range(size), key=values.__getitem__)
        rows = rotated.tolist()
        step = _newton_step([[rows[i][j] for j in order] for i in order], residual)
        vectors = (_columns(vectors, order) * step).mid()
    raise Undecided("the eigenvectors did not converge")


def _newton_step(rows: list[list[arb]], residual: arb) -> arb_mat:
    """A near rotation that takes a nearly diagonal matrix nearer, given in ascending order."""
    size = len(rows)
    values = [rows[i][i] for i in range(size)]
    runs = _runs(values, _SEPARATED * residual)
    step, inner, largest = identity(size), identity(size), arb(0)
    for run in runs:
        for i in run:
            for j in range(run.stop, size):
                angle = rows[i][j] / (values[j] - values[i])
                step[i, j], step[j, i] = angle, -angle
            largest = max([largest, *map(abs, rows[i][i + 1 : run.stop])])
    if not largest * size * 2 > residual:
        return step
    # What is left lies within clusters, whose eigenvalues floats can separate once shifted.
    for run in runs:
        block = arb_mat([rows[i][run.start : run.stop] for i in run])
        turn = _in_floats(block - identity(len(run)) * values[run[0]]).tolist()
        for i in run:
            for j in run:
                inner[i, j] = turn[i - run.start][j - run.start]
    return step * inner


def _in_floats(matrix: arb_mat) -> arb_mat:
    """The eigenvectors as LAPACK finds them."""
    size, scale = matrix.nrows(), norm(matrix)
    if not scale.is_finite():
        raise Undecided("the matrix has no accuracy")
    if scale.is_zero():
        return identity(size)
    floats = np.array([float(entry) for entry in (matrix * (1 / scale)).entries()])
    return arb_mat(np.linalg.eigh(floats.reshape(size, size))[1].tolist())


def _orthogonalised(vectors: arb_mat) -> arb_mat:
    """The Newton–Schulz iteration, which squares the distance from orthogonality."""
    unit, enough = identity(vectors.nrows()), arb(2) ** -(ctx.prec // 2)
    for _ in range(_MOST_STEPS):
        excess = (vectors.transpose() * vectors - unit).mid()
        vectors = (vectors - vectors * excess * 0.5).mid()
        if norm(excess) < enough:
            break
    return vectors


def _split(matrix: arb_mat) -> tuple[list[arb], arb]:
    """The midpoints of the diagonal, and a bound on the norm of all the rest."""
    values, rest = [matrix[i, i].mid() for i in range(matrix.nrows())], arb_mat(matrix)
    for i, value in enumerate(values):
        rest[i, i] -= value
    return values, norm(rest)


def norm(matrix: arb_mat) -> arb:
    """A bound on the Frobenius norm."""
    entries = matrix.entries()
    square = arb_mat(1, len(entries), entries) * arb_mat(len(entries), 1, entries)
    return square[0, 0].abs_upper().sqrt().upper()


def _runs(ascending: Sequence[arb], gap: arb) -> list[range]:
    starts = [j for j in range(1, len(ascending)) if ascending[j] - ascending[j - 1] > gap]
    return [range(*ends) for ends in zip([0, *starts], [*starts, len(ascending)], strict=True)]


def _columns(matrix: arb_mat, order: Sequence[int]) -> arb_mat:
    return arb_mat([[row[j] for j in order] for row in matrix.tolist()])


def _widened(matrix: arb_mat, radii: Sequence[arb]) -> arb_mat:
    """The matrix with each column's balls made wider."""
    return matrix + arb_mat([[error(radius) for radius in radii]] * matrix.nrows())
