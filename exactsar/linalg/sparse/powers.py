"""The traces of the first powers of a sparse W, exactly, from its links."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from exactsar.base.parallel import step
from exactsar.base.types import Array

# The cost is judged from about this many rows, and the rows taken at once reach so many entries.
_SAMPLE, _ENTRIES = 200, 3e6


class Powers:
    """tr L·Wᵏ·R', for sparse L and R of one shape. The two sides meet in the middle."""

    def __init__(self, matrix: sp.csr_array, left: sp.csr_array, right: sp.csr_array) -> None:
        self._steps, self._sides = (matrix, sp.csr_array(matrix.T)), (left, right)
        self._known: dict[int, Array] = {}

    def traces(self, count: int) -> Array:
        """For k = 1, …, count."""
        if count not in self._known:
            parts, total = math.ceil(self.work(count) / _ENTRIES) or 1, np.zeros(count)
            # Every so-manieth row, as hubs often come together.
            for first in range(parts):
                step()
                pairs = self._walks(slice(first, None, parts), count)
                total += [left.multiply(right).data.sum() for left, right in pairs]
            self._known[count] = total
        return self._known[count]

    def work(self, count: int) -> float:
        """About how many entries `traces` passes over."""
        gap = math.ceil(self._sides[0].shape[0] / _SAMPLE)
        pairs = self._walks(slice(gap // 2, None, gap), count)
        return float(gap * sum(left.nnz + right.nnz for left, right in pairs))

    def _walks(self, rows: slice, count: int) -> Iterator[list[sp.csr_array]]:
        sides = [side[rows] for side in self._sides]
        for k in range(count):
            sides[k % 2] = sides[k % 2] @ self._steps[k % 2]
            yield sides
