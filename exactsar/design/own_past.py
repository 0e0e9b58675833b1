"""A panel's successive cells, and the regressors that are the outcome's own past."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from exactsar.base.types import Array
from exactsar.weights.panel_links import PanelLinks

# The past is sought this many periods back.
_FURTHEST = 4
# So many pairs do not fall in order by chance, and so many steps are no coincidence.
_FEWEST_PAIRS, _FEWEST_STEPS = 12, 10
# Nearly every column is ruled out on this many pairs.
_GLANCE = 64


def successive(
    panel: PanelLinks, unobserved: Array | None = None, apart: int = 1
) -> tuple[Array, Array]:
    """The rows of each unit's observed cells, and of its cells so many periods later."""
    rows = np.full(panel.present.shape, -1)
    own = np.arange(panel.n)
    rows[panel.present] = own if unobserved is None else np.where(unobserved, -1, own)
    both = (rows[:-apart] >= 0) & (rows[apart:] >= 0)
    return rows[:-apart][both], rows[apart:][both]


def past_columns(
    y: Array, X: Array, names: Sequence[str], panel: PanelLinks, unobserved: Array | None
) -> tuple[str, ...]:
    """The columns that rise or fall with an earlier y in every row, as a copy or its log does."""
    found = np.zeros(len(names), bool)
    for apart in range(1, min(_FURTHEST + 1, len(panel.periods))):
        before, after = successive(panel, unobserved, apart)
        if len(before) >= _FEWEST_PAIRS:
            few = slice(None, None, max(len(before) // _GLANCE, 1))
            for j in np.flatnonzero(_follow(X[after[few]], y[before[few]])):
                found[j] |= _follow(X[after, j, None], y[before]).item()
    return tuple(name for name, is_past in zip(names, found, strict=True) if is_past)


def _follow(columns: Array, past: Array) -> Array:
    order = np.argsort(past)
    steps, rises = np.diff(columns[order], axis=0), np.diff(past[order]) > 0
    is_monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    needed = np.clip(rises.sum(), 1, _FEWEST_STEPS)
    return np.asarray(is_monotone & ((steps[rises] != 0).sum(axis=0) >= needed))
