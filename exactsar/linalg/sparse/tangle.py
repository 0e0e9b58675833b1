"""A quick measure of how far a network's factors will fill, without ordering or factorising it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from exactsar.base.seeds import own_stream

_CELLS = 48


def links_across(matrix: sp.csr_array) -> float:
    """About how many links the best halving of the units cuts, or zero if it is like a map or tree.

    Units join the nearest of a few random centres. On a map most of those cells do not touch. In a
    social network all do, and however the cells are halved, a quarter of the pairs are cut.
    """
    n = matrix.shape[0]
    centres = own_stream().choice(n, _CELLS, replace=False)
    # One more unit, which links to the centres, starts all their searches at once.
    ends = np.concatenate([matrix.indices, centres.astype(matrix.indices.dtype)])
    starts = np.append(matrix.indptr, matrix.indptr[-1] + _CELLS)
    graph = sp.csr_array((np.ones(len(ends)), ends, starts), shape=(n + 1, n + 1))
    parents = csgraph.breadth_first_order(graph, n, directed=False)[1]
    parents[parents < 0], parents[centres] = n, centres
    while not np.array_equal(further := parents[parents], parents):
        parents = further
    labels = np.full(n + 1, _CELLS, np.int16)
    labels[centres] = np.arange(_CELLS)
    cells = labels[parents]
    pairs = np.repeat(cells[:n], np.diff(matrix.indptr)) * (_CELLS + 1) + cells[matrix.indices]
    counts = np.bincount(pairs, minlength=(_CELLS + 1) ** 2).reshape(_CELLS + 1, -1)
    return float(np.median((counts + counts.T)[np.triu_indices(_CELLS, 1)])) * _CELLS**2 / 4
