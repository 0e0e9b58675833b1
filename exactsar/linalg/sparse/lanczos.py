"""A rough log det(I − λW) for a huge symmetric W, from products with one random vector.

For random signs v, v'f(W)v is tr f(W) to within about √n. Lanczos's recurrence gives Gauss's
rule for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from exactsar.base.seeds import own_stream
from exactsar.base.types import Array

# This many nodes resolve the spectrum to about a thousandth of the space from each end.
_STEPS = 60
# A step that leaves this share of its vector has met every eigenvalue.
_EXHAUSTED = 1e-8


class GaussRule(NamedTuple):
    """Stand-ins for the eigenvalues, and how many of them each stands for."""

    nodes: Array
    counts: Array
    # What they miss of tr W. That is known, and would be most of the error.
    missed: float

    @classmethod
    def of(cls, symmetric: sp.csr_array) -> GaussRule:
        n = symmetric.shape[0]
        before, v = np.zeros(n), own_stream(0).choice([-1.0, 1.0], n) / np.sqrt(n)
        diagonal, beside = [], [0.0]
        for _ in range(_STEPS):
            image = symmetric @ v
            diagonal.append(float(v @ image))
            rest = image - diagonal[-1] * v - beside[-1] * before
            beside.append(float(np.linalg.norm(rest)))
            if beside[-1] <= _EXHAUSTED * np.linalg.norm(image):
                break
            before, v = v, rest / beside[-1]
        nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
        return cls(nodes, n * vectors[0] ** 2, float(symmetric.trace()) - n * diagonal[0])

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """The log-determinant and its slope."""
        factors = 1 - np.asarray(z)[..., None] * self.nodes
        value, trace = np.log(factors) @ self.counts, (self.nodes / factors) @ self.counts
        return value - z * self.missed, -trace - self.missed
