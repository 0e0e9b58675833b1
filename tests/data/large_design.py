"""An irregular map with data, which is the same under every version of numpy."""

import hashlib

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import ndtri

SIDE, FORMULA = 45, "y ~ a + b"


def uniforms(seed, count):
    """From SHAKE-256, which is a standard. numpy does not promise to keep its streams."""
    words = np.frombuffer(hashlib.shake_256(seed.encode()).digest(4 * count), "<u4")
    return (words + 0.5) / 2**32


def design():
    """The frame, and the binary links: a rook lattice with a diagonal in half of its squares."""
    n = SIDE**2
    cells = np.arange(n).reshape(SIDE, SIDE)
    corners = cells[:-1, :-1].ravel()
    corners = corners[uniforms("diagonals", len(corners)) < 0.5]
    sources = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel(), corners])
    targets = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel(), corners + SIDE + 1])
    half = sp.csr_array((np.ones(len(sources)), (sources, targets)), shape=(n, n))
    links = sp.csr_array(half + half.T)
    a, b, errors = (ndtri(uniforms(name, n)) for name in ("a", "b", "errors"))
    y, neighbours = np.zeros(n), links.sum(axis=1)
    # Each round halves the distance to the solution of y = Wy/2 + 1 + a − b/2 + ε.
    for _ in range(60):
        y = links @ y / neighbours / 2 + 1 + a - b / 2 + errors
    return pd.DataFrame({"y": y, "a": a, "b": b}), links
