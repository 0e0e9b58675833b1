"""Eigenvalues of a matrix in floats, with repeated ones recognised as such."""

from __future__ import annotations

from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.checks import affordable
from exactsar.base.types import Array
from exactsar.linalg.spectrum import Spectrum

# Eigenvalues this close, as a share of the spectral radius, differ by rounding alone.
_SAME = 4e-14
# The rounding, as a share: of an entry, of a sum of logarithms along a path, and of a power sum.
_ENTRY, _PATH, _POWER_SUM = 1e-14, 1e-12, 1e-13
# Scales whose logarithms span more than this would overflow.
_WIDEST_LOGS = 600
# No ring that rounding makes of a Jordan block has a wider gap, as a share of the radius.
_WIDEST_GAP = 0.1


def symmetrizer(matrix: sp.csr_array) -> Array | None:
    """Positive s such that diag(s)·W·diag(1/s) is symmetric, or None if there is none."""
    transposed = sp.csr_array(matrix.T)
    if not (
        np.array_equal(matrix.indptr, transposed.indptr)
        and np.array_equal(matrix.indices, transposed.indices)
    ):
        return None
    n = matrix.shape[0]
    ratios = transposed.data / matrix.data
    if np.all(np.abs(ratios - 1) < _ENTRY):
        return np.ones(n)
    if np.any(ratios <= 0):
        return None
    # Each link fixes log s_i − log s_j. Add these along a spanning forest, then check the rest.
    steps = np.log(ratios) / 2
    rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
    parents = _spanning_forest(matrix)
    logs = np.zeros(n)
    to_parent = parents[rows] == matrix.indices
    logs[rows[to_parent]] = steps[to_parent]
    while np.any(parents != parents[parents]):
        logs, parents = logs + logs[parents], parents[parents]
    if (
        np.abs(logs[rows] - logs[matrix.indices] - steps).max() > _PATH
        or np.ptp(logs) > _WIDEST_LOGS
    ):
        return None
    return np.exp(logs - logs.mean())


def _spanning_forest(matrix: sp.csr_array) -> Array:
    """Each unit's parent in a breadth-first forest. A root is its own parent."""
    _, labels = csgraph.connected_components(matrix, directed=False)
    roots = np.unique(labels, return_index=True)[1]
    _, parents, _ = csgraph.dijkstra(
        abs(matrix), indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    parents[roots] = roots
    return np.asarray(parents)


def spectrum_of(matrix: sp.csr_array, scales: Array | None, rounding: float = 0.0) -> Spectrum:
    """The spectrum, from each strongly connected part in turn.

    `scales` is the symmetrizer, and `rounding` is the share of the matrix that may be noise.
    """
    count, labels = csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(labels)
    affordable(
        24.0 * sizes.max() ** 2,
        f"All eigenvalues of {sizes.max():,} connected units",
        "Use a structured family, or a result that the sparse route gives.",
    )
    if count == 1:
        return merge(_with_real_ends(_eigenvalues(matrix.toarray(), scales), rounding))
    order = np.argsort(labels, kind="stable")
    ordered, ends = matrix[order][:, order], np.cumsum(sizes)
    parts = [matrix.diagonal()[sizes[labels] == 1]]
    for start, end in zip((ends - sizes)[sizes > 1], ends[sizes > 1], strict=True):
        block = ordered[start:end, start:end]
        own = symmetrizer(block) if scales is None else scales[order[start:end]]
        parts.append(_eigenvalues(block.toarray(), own))
    return merge(_with_real_ends(np.concatenate(parts), rounding))


def _with_real_ends(values: Array, rounding: float) -> Array:
    """Rejoin a repeated extreme eigenvalue that the weights' rounding split into complex pairs.

    Left complex, it would not end the parameter space. The determinant changes only by the square
    of the rounding.
    """
    real = values.real[values.imag == 0]
    beyond = (values.real < real.min(initial=0)) | (values.real > real.max(initial=0))
    return np.where(beyond & (np.abs(values.imag) < rounding * np.abs(values)), values.real, values)


def dense_spectrum(matrix: Array, rounding: float = 0.0) -> Spectrum:
    """The spectrum of a small dense matrix."""
    if is_symmetric(matrix):
        return merge(np.linalg.eigvalsh(matrix))
    sparse = sp.csr_array(np.where(np.abs(matrix) > 1e-15 * np.abs(matrix).max(), matrix, 0))
    return spectrum_of(sparse, symmetrizer(sparse), rounding)


def is_symmetric(matrix: Array, tolerance: float = 0.0) -> bool:
    tolerance = max(tolerance, _ENTRY * np.abs(matrix).max(initial=0))
    return bool(np.abs(matrix - matrix.T).max(initial=0) <= tolerance)


def _eigenvalues(matrix: Array, scales: Array | None) -> Array:
    if scales is not None:
        return np.linalg.eigvalsh(scales[:, None] * matrix / scales)
    return _join_split_values(np.linalg.eigvals(matrix))


def _join_split_values(values: Array) -> Array:
    """Undo what rounding does to a Jordan block: a ring of radius ε^(1/k) around the true value.

    Left alone, a real eigenvalue could pass for complex, or zero for negative, and the parameter
    space would be wrong. A cluster is joined only if its centred power sums all vanish to
    rounding, so that no trace or determinant changes.
    """
    from scipy.cluster.hierarchy import linkage

    radius, n = np.abs(values).max(), len(values)
    if n < 2 or radius == 0:
        return values
    scaled = values.astype(complex) / radius
    gaps = np.abs(scaled[:, None] - scaled)[np.triu_indices(n, 1)]
    members = {i: [i] for i in range(n)}
    joined = values.astype(complex)
    for step, (left, right, gap, _) in enumerate(linkage(gaps, "single")):
        if gap > _WIDEST_GAP:
            break
        cluster = members[n + step] = members.pop(int(left)) + members.pop(int(right))
        centred = scaled[cluster] - scaled[cluster].mean()
        powers = range(2, len(cluster) + 1)
        if all(abs(np.sum(centred**power)) < _POWER_SUM for power in powers):
            joined[cluster] = values[cluster].mean()
    return joined


def clusters(ascending: Array, radius: float) -> list[Array]:
    """The positions of each run of real eigenvalues that differ by rounding alone."""
    starts = np.flatnonzero(np.diff(ascending) > _SAME * radius) + 1
    return np.split(np.arange(len(ascending)), starts)


def merge(values: Array) -> Spectrum:
    """The spectrum from all n computed eigenvalues."""
    radius = float(np.abs(values).max())
    is_real = np.abs(values.imag) <= _SAME * radius
    counts: Counter[complex] = Counter(complex(value) for value in values[~is_real])
    real = np.sort(values.real[is_real])
    for run in clusters(real, radius) if real.size else []:
        value = float(real[run[0]] if len(run) == 1 else real[run].mean())
        # Zero and ±1 decide the parameter space, so they are made exact.
        for special in (0.0, 1.0, -1.0):
            if abs(value - special) <= _SAME * radius:
                value = special
                break
        counts[value] += len(run)
    return Spectrum.of(counts)
