"""The limits that a user sets on the search for λ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import Array, Range

# (low, high), or such a pair for each λ. None or infinity is no bound.
Bounds: TypeAlias = Sequence[float | None] | Sequence[Sequence[float | None]] | Array
# A bound this near an end of the space, relatively, is that end.
_SAME = 1e-12


def read_bounds(bounds: Bounds | None, order: int) -> Array:
    """A row (low, high) for each λ."""
    pairs = np.array((None, None) if bounds is None else bounds, dtype=object)
    if pairs.shape in ((2,), (order, 2)):
        pairs = np.where(pairs == np.array(None), [-np.inf, np.inf], pairs)
        limits = np.broadcast_to(checks.floats("bounds", pairs), (order, 2))
        if np.all(limits[:, 0] < limits[:, 1]):
            return limits
    each = ", or one such pair for each matrix" if order > 1 else ""
    raise InputError(f"bounds must be (low, high) with low < high{each}, not {bounds!r}.")


def within(bounds: Array, space: Range) -> Range:
    """The part of the space that the bounds leave."""
    low, high = (
        end if (bound - end) * side > 0 or math.isclose(bound, end, rel_tol=_SAME) else bound
        for bound, end, side in zip(bounds.tolist(), space, (-1, 1), strict=True)
    )
    if not low < high:
        raise InputError(
            f"bounds=({bounds[0]:g}, {bounds[1]:g}) lies outside the parameter space "
            f"({space[0]:.10g}, {space[1]:.10g}) of these weights. Give bounds inside it."
        )
    return low, high
