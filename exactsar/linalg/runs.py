"""One period's map, applied to every period of a stacked vector or matrix."""

from __future__ import annotations

from collections.abc import Callable

from exactsar.base.types import Array


def by_copy(function: Callable[[Array], Array], values: Array, rows: int) -> Array:
    """Apply a map of matrices with `rows` rows to each run of that many rows in `values`."""
    if values.shape[0] == rows:
        return function(values)
    copies, width = len(values) // rows, values.size // len(values)
    side_by_side = values.reshape(copies, rows, width).transpose(1, 0, 2)
    mapped = function(side_by_side.reshape(rows, copies * width))
    return mapped.reshape(rows, copies, width).transpose(1, 0, 2).reshape(values.shape)
