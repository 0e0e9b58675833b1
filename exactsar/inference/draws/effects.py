"""How the absorbed effects enter a draw's regressions, which may be on part of the sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.effects.spaces import Space
from exactsar.inference.draws.filter import Filter
from exactsar.linalg.span import Level, Span, shared_label

# Up to this many effects join the regressors, at their cube in work for each draw. Under a filter
# of the errors that work recurs at each step.
_MOST_CARRIED, _MOST_FILTERED = 300, 60
# A vector lies in a span, or in a cluster, if less than this share of it is outside.
_WITHIN = 1e-8


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects in parts that are orthogonal to each other.

    `project` takes off those that every draw fits as the whole sample does. The columns `carried`
    join the regressors. Those `grouped` have no row in common, so that each half-sample fits them
    one by one.
    """

    project: Callable[[Array], Array]
    carried: Array
    grouped: sp.csc_array
    # The dimensions that no half-sample has to spend rows on.
    nested: int
    # Whether the errors' filter moves the projected span, so that each θ must project afresh.
    is_moved: bool = False

    def outside(self, values: Array) -> Array:
        """What the projected and the grouped effects leave."""
        values = self.project(values)
        return Level(self.grouped).project(values) if self.grouped.shape[1] else values


def effects_for(space: Space, errors: Filter, clusters: Array | None) -> Effects:
    """`clusters` labels the rows that a half-sample keeps together, if there are half-samples."""
    n = space.weights[0].n
    whole = Effects(space.project, np.empty((n, 0)), sp.csc_array((n, 0)), n - space.n)
    if space.n == n:
        return whole
    parts = whole if clusters is None else _by_cluster(space.effects, clusters)
    if _is_kept(parts.project, errors) and _is_kept(parts.outside, errors):
        return parts
    if n - space.n <= _MOST_FILTERED:
        return Effects(Span(n).project, space.effects.basis(), whole.grouped, parts.nested)
    nested = parts.nested + parts.carried.shape[1]
    return replace(whole, grouped=parts.grouped, nested=nested, is_moved=True)


def _is_kept(project: Callable[[Array], Array], errors: Filter) -> bool:
    """Whether each of the errors' matrices maps the span that is projected off into itself."""
    if not errors:
        return True
    vector = probe(errors.rows)
    inside = vector - project(vector)
    leaks = [np.linalg.norm(project(lag)) for lag in errors.lags(inside)]
    return bool(np.all(leaks <= _WITHIN * errors.lag_sizes * np.linalg.norm(inside)))


def _by_cluster(effects: Span, clusters: Array) -> Effects:
    n, levels, grouped = effects.n, effects.levels, sp.csc_array((effects.n, 0))
    removed, crossing = list[Level](), [np.empty((n, 0))]
    if effects.is_sparse:
        columns, levels = levels[0].sparse, levels[1:]
        is_nested = shared_label(columns, clusters) >= 0
        removed, others = [Level(columns[:, is_nested])], columns[:, ~is_nested]
        # Each row's first column is grouped, and any that overlap it are carried.
        first = np.full(n, others.shape[1])
        np.minimum.at(first, others.indices, others.tocoo().coords[1])
        is_first = shared_label(others, first) == np.arange(others.shape[1])
        grouped = others[:, is_first]
        if np.count_nonzero(~is_first) <= _MOST_CARRIED:
            crossing.append(others[:, ~is_first].toarray())
        else:
            removed.append(Level(others[:, ~is_first]))
    dense = Span(n, levels).basis()
    inside, across = _nested_part(dense, clusters) if dense.size else (dense, dense)
    is_many = across.shape[1] > _MOST_CARRIED
    span = Span(n, tuple(removed)).extended(dense if is_many else inside)
    return Effects(
        span.project, np.hstack(crossing if is_many else [*crossing, across]), grouped, span.rank
    )


def _nested_part(basis: Array, clusters: Array) -> tuple[Array, Array]:
    """Orthonormal columns that each lie within one cluster, and the rest of the span."""
    # Just those are eigenvectors of a diagonal matrix with a value of its own for each cluster.
    marked = probe(clusters.max() + 1)[clusters, None] * basis
    values, turn = np.linalg.eigh(basis.T @ marked)
    turned = basis @ turn
    is_nested = np.linalg.norm(marked @ turn - turned * values, axis=0) < _WITHIN
    return turned[:, is_nested], turned[:, ~is_nested]
