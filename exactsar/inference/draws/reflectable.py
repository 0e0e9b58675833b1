"""Which rows a reflection keeps together, and the designs in which it cannot find λ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.inference.draws.statistic import Statistic
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Effect

# Less than this share of a lag is left of it only by arithmetic.
_VANISHES = 1e-8
# Groups with effects are small if they have up to this many rows on average. So many of them are
# enough to reflect.
_SMALL, _ENOUGH = 10, 12


class SmallGroups(NamedTuple):
    """Half of such a group, less its own mean, mixes its rows' variances. The whole does not."""

    name: str
    labels: Array
    can_stay_whole: bool


def small_groups(effects: Mapping[str, Effect], weights: Sequence[Operator]) -> SmallGroups | None:
    """The finest of the absorbed groupings, if its groups are small."""
    labelled = {name: found for name, found in effects.items() if isinstance(found, np.ndarray)}
    if not labelled:
        return None
    name, labels = max(labelled.items(), key=lambda pair: pair[1].max())
    if len(labels) > _SMALL * (count := labels.max() + 1):
        return None
    is_linked = not any(_stays_within(W, labels) for W in weights)
    return SmallGroups(name, labels, bool(count >= _ENOUGH and is_linked))


def clusters_to_reflect(statistic: Statistic, clusters: Array | None) -> Array:
    """The given clusters, or else each row as one."""
    outcome, errors = statistic.filters.outcome, statistic.filters.errors
    weights = [*outcome.weights, *errors.weights]
    if any(_only_rescales(statistic, W) for W in weights):
        raise NotIdentifiedError(
            "With an effect for each group of group weights, λ is read from how the variances "
            "differ between groups, so no method can allow them to be unequal. For heavy tails use "
            'method="shuffle" (--intervals shuffle), on a fit without cluster= or '
            'estimator="robust".'
        )
    if clusters is None:
        return np.arange(len(statistic.y))
    unseen = [*errors.weights, *(W for W in outcome.weights if _keeps_regressors(statistic, W))]
    if any(_stays_within(W, clusters) for W in unseen):
        raise NotIdentifiedError(
            "The weights link no two clusters, so their λ cannot be told from the dependence that "
            "cluster= allows within each. Leave out cluster=, or fit a lag model with a regressor "
            "whose spatial lag is not among its columns."
        )
    return clusters


def _is_nothing(part: Array, whole: Array, W: Operator) -> bool:
    return bool(np.linalg.norm(part) <= (_VANISHES + 2 * W.rounding) * np.linalg.norm(whole))


def _only_rescales(statistic: Statistic, W: Operator) -> bool:
    """Whether W is a diagonal matrix on what the effects leave."""
    space = statistic.space
    if space.n == W.n:
        return False
    vectors = space.project(probe(W.n, 2))
    lags = space.project(W.lag(vectors))
    crossed = lags[:, 0] * vectors[:, 1]
    return _is_nothing(crossed - lags[:, 1] * vectors[:, 0], crossed, W)


def _keeps_regressors(statistic: Statistic, W: Operator) -> bool:
    space, X = statistic.space, statistic.X
    basis, vector = np.linalg.qr(space.project(X))[0], probe(W.n)
    inside = basis @ probe(X.shape[1]) + vector - space.project(vector)
    left = space.project(W.lag(inside))
    return _is_nothing(left - basis @ (basis.T @ left), W.lag(inside), W)


def _stays_within(W: Operator, clusters: Array) -> bool:
    marks, vector = probe(clusters.max() + 1)[clusters], 2 + np.cos(np.arange(W.n))
    lag = W.lag(marks * vector)
    return _is_nothing(lag - marks * W.lag(vector), lag, W)
