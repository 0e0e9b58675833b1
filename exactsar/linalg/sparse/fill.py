"""Refusing sparse weights whose factors would not fit in memory, before any is computed."""

from __future__ import annotations

import math

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from exactsar.base.checks import MEMORY_LIMIT, affordable
from exactsar.base.memory import require_room, tightest_limit
from exactsar.base.seeds import own_stream
from exactsar.linalg.sparse.backends import FACTORISING, LESS_MEMORY
from exactsar.linalg.sparse.factor import refusing_without_memory

# A value and an index for each entry in one triangle of a dense block.
_BYTES_PER_SQUARED_UNIT = 8
# The stages of the elimination at which the dense block is measured.
_SHARES_ELIMINATED = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)
# The least that any solver takes for an entry of the factor: its value.
_BYTES_PER_ENTRY = 8
# The pencils and the solver's copies, for each entry of S.
_BYTES_PER_LINK = 100
# Patches this small factorise in a moment, and show how the fill grows.
_PATCH_UNITS, _PATCHES = (1000, 4000), 3


@refusing_without_memory
def check_fill(matrix: sp.csr_array) -> None:
    """Refuse a dense block over the package's limit, or a whole factor over the machine's."""
    n, limit = matrix.shape[0], tightest_limit()
    room = math.inf if limit is None else limit.room
    if _BYTES_PER_SQUARED_UNIT * n**2 <= min(MEMORY_LIMIT, room):
        return
    links = pattern(matrix)
    # S'S has twice the bandwidth of S, and its factor can be kept within that band.
    band = min(2 * _bandwidth(links), n)
    if _BYTES_PER_SQUARED_UNIT * band**2 > MEMORY_LIMIT:
        _check_dense_block(links)
    copies = _BYTES_PER_LINK * links.nnz
    if copies + _BYTES_PER_ENTRY * n * band > room:
        size = copies + _BYTES_PER_ENTRY * factor_entries(links)
        require_room(size, f"{FACTORISING} of {n:,} units", LESS_MEMORY)


def pattern(matrix: sp.csr_array) -> sp.csr_array:
    """That of S."""
    return sp.csr_array(abs(matrix).sign() + sp.eye_array(matrix.shape[0]))


def factor_entries(links: sp.csr_array) -> float:
    """An estimate of the entries in the whole factor of S'S. `links` is the pattern of S.

    On a map the entries per unit grow as log n (George, Nested dissection of a regular finite
    element mesh). Patches of two sizes around a few units give the line. A network that is less
    like a map fills faster, so the estimate is then too low.
    """
    n, per_unit = links.shape[0], []
    for centre in own_stream().integers(n, size=_PATCHES):
        near = csgraph.breadth_first_order(links, centre, directed=False, return_predecessors=False)
        small, large = (_entries_per_unit(links[near[:k]][:, near[:k]]) for k in _PATCH_UNITS)
        growth = max(large - small, 0) / math.log(_PATCH_UNITS[1] / _PATCH_UNITS[0])
        per_unit.append(large + growth * max(math.log(len(near) / _PATCH_UNITS[1]), 0))
    return n * float(np.median(per_unit))


def _entries_per_unit(links: sp.csr_array) -> float:
    n = links.shape[0]
    definite = sp.csc_matrix(links.T @ links + sp.eye_array(n))
    return float(qdldl.Solver(definite).factors()[0].nnz / n + 1)


def _check_dense_block(links: sp.csr_array) -> None:
    """Maps and lattices have small dense blocks. Random-like networks and large hubs do not."""
    block = dense_block(links)
    affordable(
        _BYTES_PER_SQUARED_UNIT * block**2,
        f"These weights tie {block:,} units together when factorised, which",
        "Keep fewer links, or fit parts of the network apart. For people in groups, use "
        "families.groups_from_labels, which needs no factorisation. Nor does a lag, Durbin or "
        'error fit with route="matrix-free".',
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
    places = np.empty(links.shape[0], dtype=np.int32)
    places[csgraph.reverse_cuthill_mckee(links)] = np.arange(len(places))
    return int(np.abs(np.repeat(places, np.diff(links.indptr)) - places[links.indices]).max())
