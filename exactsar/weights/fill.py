"""Refusing sparse weights whose factors would not fit in memory, before any is computed."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from exactsar._base.checks import MEMORY_LIMIT, affordable

# A value and an index for each entry in one triangle of a dense block.
_BYTES_PER_SQUARED_UNIT = 8
_SHARES_ELIMINATED = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)


def check_fill(matrix: sp.csr_array) -> None:
    """Maps and lattices have small factors. Random-like networks and large hubs do not."""
    n = matrix.shape[0]
    if _BYTES_PER_SQUARED_UNIT * n**2 <= MEMORY_LIMIT:
        return
    links = sp.csr_array(abs(matrix).sign() + sp.eye_array(n))
    if _BYTES_PER_SQUARED_UNIT * (2 * _bandwidth(links)) ** 2 <= MEMORY_LIMIT:
        return
    block = dense_block(links)
    affordable(
        _BYTES_PER_SQUARED_UNIT * block**2,
        f"These weights tie {block:,} units together when factorised, which",
        "Keep fewer links, or fit parts of the network apart. For people in groups, use "
        "families.groups_from_labels, which needs no factorisation.",
    )


def dense_block(links: sp.csr_array) -> int:
    """A lower bound on the largest dense block in the factor of S'S, in a fill-reducing order.

    Eliminating a connected set of units joins all the remaining ones that touch it. `links` is
    the pattern of S, and S'S joins two units if they share one of its rows.
    """
    n = links.shape[0]
    # scipy offers the COLAMD ordering only with a factorisation, so ask for one that keeps nothing.
    dominant = sp.csc_array(links / (4 * n) + sp.eye_array(n))
    places = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="COLAMD").perm_c
    ordered = sp.csc_array(links)[:, np.argsort(places)]
    largest = int(np.diff(links.indptr).max())
    for share in _SHARES_ELIMINATED:
        gone, left = ordered[:, : int(share * n)], ordered[:, int(share * n) :]
        rows_and_units = sp.block_array([[None, gone], [gone.T, None]])
        labels = csgraph.connected_components(rows_and_units, directed=False)[1][:n]
        members = sp.csr_array((np.ones(n), (labels, np.arange(n))))
        largest = max(largest, int(np.diff(sp.csr_array(members @ left).indptr).max()))
    return largest


def _bandwidth(links: sp.csr_array) -> int:
    places = np.argsort(csgraph.reverse_cuthill_mckee(links))
    rows, columns = links.nonzero()
    return int(np.abs(places[rows] - places[columns]).max())
