"""From a fit's data and one kind of change to draws of θ and β."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from exactsar.base.parallel import step
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.inference.draws.changes import Change, Halves, Reflection, Rotation, Shuffle, Which
from exactsar.inference.draws.effects import effects_for
from exactsar.inference.draws.filters import Filters
from exactsar.inference.draws.reflectable import clusters_to_reflect
from exactsar.inference.draws.regression import Regression
from exactsar.inference.draws.roots import MARGIN, Search
from exactsar.inference.draws.statistic import Statistic

DrawMethod: TypeAlias = Literal["draws", "shuffle", "robust"]
DRAW_METHODS: tuple[DrawMethod, ...] = ("draws", "shuffle", "robust")
# With the data as one more draw, the usual levels are then met with no rounding.
DRAWS = 999

# A block's arrays have about this many entries, so that several stay in the cache.
_ENTRIES = 1 << 17
# Below this many draws in a block, its products by columns are slower than one draw at a time.
_NARROWEST, _MOST_ENTRIES = 16, 1 << 22
# A search starts at most this share of the way to the edge, unless the sample is large.
_START = 0.9
# Steps are measured in standard errors, but in no more than this over the size of W.
_WIDEST = 0.25


class Draws(NamedTuple):
    """A row for each draw. A value that a draw leaves open is NaN."""

    theta: Array
    beta: Array
    has_root: Array
    # Which draws stopped at an edge, and their θ and β at three points that approach it.
    on_edge: Array
    approach: tuple[tuple[Array, Array], ...]


def draw(
    estimate: Estimate,
    covariance: Array,
    method: DrawMethod,
    clusters: Array | None,
    count: int,
    seed: int,
) -> Draws:
    """The statistic is taken at `estimate`. That of θ's `covariance` only scales the search."""
    statistic, rng = Statistic(estimate), own_stream(seed)
    filters = statistic.filters
    clusters = clusters_to_reflect(statistic, clusters) if method == "robust" else None
    regression = Regression(statistic, effects_for(statistic.space, filters.errors, clusters))
    new: Callable[[np.random.Generator, int], Change]
    if clusters is not None:
        new = partial(Reflection, Halves(regression, clusters))
    elif method == "shuffle":
        new = partial(Shuffle, regression, statistic.residual_shares)
    else:
        new = partial(Rotation, regression)
    search = _search(statistic, covariance) if filters.present else None
    n, columns = regression.columns.shape
    width = max(
        _ENTRIES // max(n, columns**2), _NARROWEST if n * _NARROWEST <= _MOST_ENTRIES else 1
    )
    blocks = []
    for start in range(0, count, width):
        size = min(width, count - start)
        blocks.append(_block(statistic, search, new(rng, size), size))
        for _ in range(size):
            step()
    theta, beta, has_root, on_edge, *near = map(np.concatenate, zip(*blocks, strict=True))
    return Draws(theta, beta, has_root, on_edge, tuple(zip(near[::2], near[1::2], strict=True)))


def _search(statistic: Statistic, covariance: Array) -> Search:
    filters, sizes = statistic.filters, np.empty(len(statistic.z))
    for part in filters.present:
        sizes[part.places] = part.sizes
    variances, axes = np.linalg.eigh(covariance * np.outer(sizes, sizes))
    spread = axes * np.sqrt(variances.clip(1e-16, _WIDEST**2)) / sizes[:, None]
    most = max(_START, 1 - max(float(np.sqrt(abs(variances[-1]))), MARGIN))
    return Search(filters, filters.drawn_in(statistic.z[None], most)[0], spread)


def _block(statistic: Statistic, search: Search | None, change: Change, count: int) -> list[Array]:
    if search is None:
        theta = np.empty((count, 0))
        return [theta, change.beta(theta, slice(None)), np.ones(count, bool), np.zeros(count, bool)]
    theta, has_root, is_idle = search.roots(_Gaps(statistic, search.spread, change), count)
    beta, filters = change.beta(theta, slice(None)), statistic.filters
    on_edge = ~has_root & (filters.edges(theta)[0] > 1 - 2 * MARGIN).any(axis=1)
    at, approach = np.flatnonzero(on_edge), []
    for margin in (100 * MARGIN, 10 * MARGIN, MARGIN):
        near = _short_of_edge(filters, theta[at], margin)
        approach += [near, change.beta(near, at) if at.size else beta[at]]
    theta[at] = filters.onto_edge(theta[at], 2 * MARGIN)
    theta[is_idle] = np.nan
    return [theta, beta, has_root, on_edge, *approach]


def _short_of_edge(filters: Filters, theta: Array, margin: float) -> Array:
    return filters.drawn_in(
        theta, np.where(filters.edges(theta)[0] > 1 - 2 * MARGIN, 1 - margin, 1)
    )


class _Gaps:
    """s(y*(θ)) − s(y) for a block, in standard errors. Each solve starts from the draw's last."""

    def __init__(self, statistic: Statistic, spread: Array, change: Change) -> None:
        self._statistic, self._change = statistic, change
        self._scale = statistic.space.n * spread
        # Each parameter's standard error with the others held fixed.
        self._errors = 1 / np.linalg.norm(np.linalg.inv(spread), axis=0)
        self._last: dict[int, Array] = {}

    def __call__(self, theta: Array, which: Which, allowed: float) -> Array:
        values = self._change.shift(theta, which)
        for number, part in enumerate(self._statistic.filters.present):
            last = self._last.get(number)
            guess = None if last is None else last[:, which]
            values = part.solve(theta, values, guess, allowed * self._errors)
            if last is None or isinstance(which, slice):
                self._last[number] = values
            else:
                last[:, which] = values
        return self._statistic.gaps(values) @ self._scale
