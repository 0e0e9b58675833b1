"""λ under another scaling of the same weights."""

from __future__ import annotations

import numpy as np

from exactsar.base.checks import floats
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.link_lists import rearranged
from exactsar.weights.links import Links

# The share by which scaling in doubles may move two proportional matrices apart.
_ROUNDING = 1e-12


def convert_lambda(lam: ArrayLike, source: WeightsLike, target: WeightsLike) -> float | Array:
    """The λ that gives with `target` the same model as `lam` gives with `source`.

    Parameters
    ----------
    lam : float or array_like
        One value or several, such as the ends of an interval or a standard error.
    source, target : Weights or array_like
        Two scalings of the same links.

    Returns
    -------
    float or ndarray
        The values for `target`.

    Examples
    --------
    >>> from exactsar.families import cycle, star
    >>> convert_lambda(0.5, cycle(8), cycle(8, normalize=None))
    0.25

    That needs one matrix to be a multiple of the other. Row-standardising unequal rows gives
    another model, which must be fitted afresh:

    >>> convert_lambda(0.5, star(5), star(5, normalize=None))
    Traceback (most recent call last):
    exactsar.base.errors.InputError: The two weights are not proportional, so they are different \
models and no λ converts one to the other. Fit the model again with the other weights.
    """
    values = floats("lam", lam)
    if np.isnan(values).any():
        raise InputError(f"lam must hold numbers, not {lam!r}.")
    source, target = as_links(source), as_links(target)
    ours, theirs = _entries(source, target)
    ratios = ours / theirs if ours.shape == theirs.shape else np.empty(0)
    # The largest links have kept the most digits.
    ratio = np.median(ratios[np.abs(ours) >= np.abs(ours).max() / 2]) if ratios.size else 0.0
    tolerance = _ROUNDING + source.operator.rounding + target.operator.rounding
    if not ratio or np.linalg.norm(ours - ratio * theirs) > tolerance * np.linalg.norm(ours):
        raise InputError(
            "The two weights are not proportional, so they are different models and no λ converts "
            "one to the other. Fit the model again with the other weights."
        )
    converted = values * ratio
    return converted if converted.ndim else float(converted)


def _entries(source: Links, target: Links) -> tuple[Array, Array]:
    """The values of the same links in both, or nothing if the links differ."""
    if source.n != target.n:
        raise InputError(
            f"The two weights have {source.n} and {target.n} units. Give two scalings of one W."
        )
    if source.labels and target.labels and source.labels != target.labels:
        place = {label: i for i, label in enumerate(source.labels)}
        if place.keys() != set(target.labels):
            raise InputError("The two weights have different ids. Give two scalings of one W.")
        target = rearranged(target, np.array([place[u] for u in target.labels]), source.labels)
    if (
        isinstance(source, BlockLinks)
        and isinstance(target, BlockLinks)
        and np.array_equal(source.operator.blocks, target.operator.blocks)
        and np.array_equal(source.operator.block_cells, target.operator.block_cells)
    ):
        one, other = source.operator.block_links.copy(), target.operator.block_links.copy()
        # A block of one has no link within it, whatever its pattern says.
        for matrix in (one, other):
            rows = matrix.tocoo().row
            matrix.data[(rows == matrix.indices) & (source.operator.block_sizes[rows] == 1)] = 0
            matrix.eliminate_zeros()
    else:
        one, other = source.operator.matrix, target.operator.matrix
    if ((one != 0) != (other != 0)).nnz:
        return np.empty(0), np.empty(0)
    return one.sorted_indices().data, other.sorted_indices().data
