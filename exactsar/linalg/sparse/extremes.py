"""The extreme eigenvalues of a large sparse W, without the others."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from exactsar.base.errors import PrecisionError
from exactsar.base.seeds import probe
from exactsar.base.types import Array, Range
from exactsar.linalg import eigen, routes
from exactsar.linalg.sparse.factor import Pencil, refusing_without_memory

# A directed torus has complex eigenvalues all along the axis, and takes about √n discs.
_MOST_DISCS = 600
# The share of a disc's estimated radius that is trusted, and the powers that estimate it. An
# eigenvalue within that share would have outgrown the rest by 0.8^−60, which is 650,000.
_TRUSTED, _POWERS = 0.8, 60
# Below this share of W's size, the sweep cannot tell an eigenvalue from zero.
_ZERO = 1e-8
# Doubles can split a double eigenvalue by √ε, so an imaginary part below this share is none.
_REAL = 1e-7
# Row sums this close, as a share of the largest, are equal but for the rounding of doubles.
_SAME_SUM = 1e-14
# The first shift lies this share of W's size above Lanczos's estimate of the top.
_MARGIN = 2e-3
# The sweep seeks eigenvalues once the nearest is within this share of W's size.
_CLOSE = 0.02


def symmetrised(matrix: sp.csr_array, scales: Array) -> sp.csr_array:
    """The symmetric matrix that is similar to W: diag(s)·W·diag(1/s), for its symmetrizer s."""
    similar = matrix.copy()
    similar.data *= np.repeat(scales, np.diff(matrix.indptr)) / scales[matrix.indices]
    return sp.csr_array((similar + similar.T) / 2)


@refusing_without_memory
def parameter_space(matrix: sp.csr_array, scales: Array | None, rounding: float = 0.0) -> Range:
    """The reciprocals of the extreme real eigenvalues.

    `scales` is the symmetrizer. `rounding` is the share of the matrix that may be noise, which can
    split a repeated real eigenvalue into a complex pair. Such a pair counts as real.
    """
    least, greatest = (_extreme(matrix, scales, sign, rounding) for sign in (-1, 1))
    return (1 / least if least < 0 else -math.inf, 1 / greatest if greatest > 0 else math.inf)


@refusing_without_memory
def spectral_radius(matrix: sp.csr_array, scales: Array | None) -> float:
    """The largest modulus of an eigenvalue, which for non-negative W is itself one (Perron)."""
    if matrix.min() >= 0:
        return _extreme(matrix, scales, 1)
    if scales is not None:
        return max(abs(_extreme(matrix, scales, sign)) for sign in (-1, 1))
    return eigen.spectrum_of(matrix, None).radius


@refusing_without_memory
def spectral_norm(matrix: sp.csr_array) -> float:
    """The largest singular value: the root of the largest eigenvalue of W'W."""
    return math.sqrt(_largest_symmetric(sp.csr_array(matrix.T @ matrix))) if matrix.nnz else 0.0


def _extreme(matrix: sp.csr_array, scales: Array | None, sign: int, rounding: float = 0.0) -> float:
    """The real eigenvalue furthest out on the side of `sign`, or zero if that side has none."""
    if not matrix.nnz:
        return 0.0
    common = _common_row_sum(matrix)
    if common and (sign > 0 or (scales is not None and _has_bipartite_part(matrix))):
        return sign * common
    if scales is not None:
        return sign * _largest_symmetric(sign * symmetrised(matrix, scales))
    _, labels = csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(labels)
    small = np.flatnonzero(sizes[labels] <= routes.DENSE_PART)
    found = [0.0]
    if small.size:
        found.append(_largest_by_spectrum(sign * matrix[small][:, small], rounding))
    for label in np.flatnonzero(sizes > routes.DENSE_PART):
        part = np.flatnonzero(labels == label)
        found.append(_largest_real(sign * matrix[part][:, part], rounding))
    return sign * float(max(found))


def are_read_off(matrix: sp.csr_array, *, is_real: bool) -> bool:
    """Whether both extreme eigenvalues follow from the links, with no search."""
    if not matrix.nnz:
        return True
    return bool(is_real and _common_row_sum(matrix) and _has_bipartite_part(matrix))


def _common_row_sum(matrix: sp.csr_array) -> float | None:
    """The spectral radius of a non-negative W whose rows, islands aside, have one sum."""
    sums = matrix.sum(axis=1)
    linked = np.diff(matrix.indptr) > 0
    top = float(sums.max())
    if matrix.data.min() < 0 or np.ptp(sums[linked]) > _SAME_SUM * top:
        return None
    # A link into an island would leak weight, and the radius could be less.
    if not linked[matrix.indices].all():
        return None
    return 1.0 if abs(top - 1) < _SAME_SUM else top


def _has_bipartite_part(matrix: sp.csr_array) -> bool:
    """A component is bipartite exactly when its double cover falls into two."""
    n, starts = matrix.shape[0], matrix.indptr.astype(np.int64)
    ends, starts = np.r_[matrix.indices + n, matrix.indices], np.r_[starts, starts[1:] + starts[-1]]
    cover = sp.csr_array((np.ones(len(ends)), ends, starts), shape=(2 * n, 2 * n))
    # The links are mutual, so the strong components are the components, and need no transpose.
    labels = csgraph.connected_components(cover, connection="strong")[1].reshape(2, -1)
    return bool(np.any((labels[0] != labels[1]) & (np.diff(matrix.indptr) > 0)))


def _largest_symmetric(matrix: sp.csr_array) -> float:
    """Shift and invert just above the top, which Lanczos places and Cholesky confirms."""
    n, size = matrix.shape[0], float(abs(matrix).sum(axis=1).max())
    rough, margin = _lanczos_top(matrix), _MARGIN * size
    pencil = Pencil([sp.eye_array(n), matrix])
    while (factor := pencil.factor([rough + margin, -1])) is None:
        margin *= 4
    inverse = LinearOperator((n, n), matvec=factor.solve, dtype=float)
    try:
        gap = 1 / eigsh(inverse, 1, which="LA", v0=probe(n), ncv=30, tol=1e-11, maxiter=300)[0][0]
    except ArpackError:
        raise _failure() from None
    top = rough + margin - gap
    return float(top) if top > 1e-13 * size else 0.0


def _lanczos_top(matrix: sp.csr_array, steps: int = 60) -> float:
    """An estimate from below of the largest eigenvalue, by Lanczos's recurrence."""
    vector, previous, beta = probe(matrix.shape[0]), np.zeros(matrix.shape[0]), 0.0
    vector /= np.linalg.norm(vector)
    diagonal, beside = [], []
    for _ in range(steps):
        image = matrix @ vector - beta * previous
        diagonal.append(image @ vector)
        image -= diagonal[-1] * vector
        beta = float(np.linalg.norm(image))
        if beta <= 1e-10 * np.abs(matrix.data).max():
            break
        beside.append(beta)
        previous, vector = vector, image / beta
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[: len(diagonal) - 1])[-1])


def _largest_by_spectrum(matrix: sp.csr_array, rounding: float) -> float:
    values = eigen.spectrum_of(matrix, None, rounding).values
    return float(values.real[values.imag == 0].max(initial=0))


def _largest_real(matrix: sp.csr_array, rounding: float) -> float:
    """The largest real eigenvalue of a strongly connected part, or zero if none is positive."""
    n = matrix.shape[0]
    if matrix.nnz == n:
        # One ring: its eigenvalues are the nth roots of the product of its weights.
        is_positive = np.count_nonzero(matrix.data < 0) % 2 == 0
        return float(np.exp(np.log(np.abs(matrix.data)).mean())) if is_positive else 0.0
    if (found := _sweep(matrix, rounding)) is not None:
        return found
    if not routes.has_dense_fallback(n):
        raise _failure()
    return _largest_by_spectrum(matrix, rounding)


def _sweep(matrix: sp.csr_array, rounding: float) -> float | None:
    """Cover the real axis from the right with discs, each empty or with its eigenvalues found."""
    n, size = matrix.shape[0], float(abs(matrix).sum(axis=1).max())
    shift, close = size * (1 + 1e-6), _CLOSE * size
    pencil = Pencil([sp.eye_array(n), matrix], symmetric=False)
    for _ in range(_MOST_DISCS):
        if shift <= _ZERO * size:
            return 0.0
        if (factor := pencil.factor([-shift, 1])) is None:
            return shift
        inverse = LinearOperator((n, n), matvec=factor.solve, dtype=float)
        # Far from the spectrum the nearest eigenvalues look alike, so first move close.
        distance = _distance(inverse)
        offsets = _nearest(inverse) if distance < close else None
        if offsets is None:
            # Where they look alike even from here, they are worth seeking only from closer still.
            close = distance / 2 if distance < close else close
            shift -= _TRUSTED * distance
            continue
        allowed = np.maximum(_REAL * size, rounding * np.abs(shift + offsets))
        real = offsets.real[np.abs(offsets.imag) < allowed]
        if real.size:
            top = float(shift + real.max())
            return top if top > _ZERO * size else 0.0
        shift -= 0.99 * np.abs(offsets).max()
    return None


def _distance(inverse: LinearOperator) -> float:
    """Roughly how far the nearest eigenvalue is, from the growth of the inverse's powers.

    Unlike Arnoldi's method, this needs no gap between that eigenvalue and the next.
    """
    vector, growth = probe(inverse.shape[0]), []
    for _ in range(_POWERS):
        vector = inverse @ vector
        growth.append(np.linalg.norm(vector))
        vector /= growth[-1]
    return float(np.exp(-np.log(growth[-_POWERS // 4 :]).mean()))


def _nearest(inverse: LinearOperator) -> Array | None:
    """The offsets of the ten nearest eigenvalues, or failing that of the nearest, or None."""
    for count in (10, 1):
        with suppress(ArpackError):
            start = probe(inverse.shape[0])
            return 1 / eigs(inverse, count, v0=start, ncv=40, tol=1e-12, maxiter=20)[0]
    return None


def _failure() -> PrecisionError:
    return PrecisionError(
        "The search for the extreme real eigenvalues of W did not converge, so the parameter "
        "space is not known.",
        advice="Symmetric links, or fewer units, avoid this search.",
    )
