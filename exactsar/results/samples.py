"""From a design to the sample that a likelihood takes: scaled, with its lags and its effects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import InputWarning, listing, warn
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation import regressors
from exactsar.estimation.effects.spaces import Space, space_for
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.models import MODELS
from exactsar.estimation.regressors import Regressors
from exactsar.linalg.copies import similar
from exactsar.linalg.span import Effect, as_columns, is_constant_within
from exactsar.results.options import Options


def sample_of(
    design: Design, options: Options, *, dense: bool = False
) -> tuple[Regressors, Sample, list[str]]:
    """The model's columns, the sample, and notes for the summary.

    With D the errors' standard deviations, D⁻¹y follows the same model in D⁻¹X and D⁻¹WD, with
    equal variances.
    """
    y, X, effects = design.y, design.X, list(design.effects.values())
    weights, constants = [W.operator for W in design.weights], regressors.constant_columns(X)
    if design.variances is not None:
        scales = np.sqrt(design.variances)
        y, X, weights = y / scales, X / scales[:, None], [similar(W, scales) for W in weights]
        effects = [_divided(effect, scales) for effect in effects]
    space = space_for(weights, effects, options.elimination, dense=dense)
    lagging = MODELS[options.model].mean_weights(weights)
    chosen = regressors.choose(
        X, design.names, options.lagged, space, constants, design.lag_only, lagging
    )
    estimator = ESTIMATORS[options.estimator]
    X = chosen.matrix(X, weights)
    sample = Sample(y, X, chosen.names, weights, space, estimator.centres_on_X)
    notes = [*_on_absorbing(design, space), *chosen.notes, *filter(None, [estimator.note])]
    if design.variances is not None:
        notes.append("The errors' variances are taken as σ² times those given.")
    return chosen, sample, notes


def _divided(effect: Effect, scales: Array) -> Effect:
    """Groups that each have one variance stay groups, which keeps their cheap routes open."""
    if isinstance(effect, np.ndarray) and is_constant_within(scales, effect):
        return effect
    return sp.csc_array(sp.diags_array(1 / scales) @ as_columns([effect]))


def _on_absorbing(design: Design, space: Space) -> Iterator[str]:
    if not design.effects:
        return
    left = f"leaves {space.n:,} of the {len(design.y):,} dimensions"
    yield f"The effects of {listing(design.effects)} were absorbed, which {left}."
    if space.beyond_dummies:
        note = (
            "W does not map the absorbed dummies into their own span, so their spatial lags were "
            f"removed too: {space.beyond_dummies:,} more dimension(s), which {left}. To keep "
            'those, leave out elimination="invariant".'
        )
        warn(note, InputWarning)
        yield note
