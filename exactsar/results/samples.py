"""From a design to the sample that a likelihood takes: scaled, with its lags and its effects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation import regressors
from exactsar.estimation.effects.gaps import Gaps
from exactsar.estimation.effects.spaces import NoDataError, Space, space_for
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.models import MODELS
from exactsar.estimation.regressors import Regressors
from exactsar.linalg.copies import similar
from exactsar.linalg.matrix_free import matrix_free
from exactsar.linalg.span import Effect, as_columns, is_constant_within
from exactsar.results.filling import note_on_regressors
from exactsar.results.options import Options


def sample_of(
    design: Design, options: Options, *, dense: bool = False, lags_gaps: bool = False
) -> tuple[Regressors, Sample, list[str]]:
    """The model's columns, the sample, and notes for the summary.

    With D the errors' standard deviations, D⁻¹y follows the same model in D⁻¹X and D⁻¹WD, with
    equal variances. `lags_gaps` absorbs the lags of unobserved rows even if the model has none.
    """
    model, effects = MODELS[options.model], list(design.effects.values())
    y, X = (_with_plain_stand_ins(values, design.unobserved) for values in (design.y, design.X))
    weights, constants = [W.operator for W in design.weights], regressors.constant_columns(X)
    if design.lacks_variances and model.lags_errors:
        raise InputError(
            f"In the {model.title} the errors of unobserved rows reach the other rows, so their "
            "variances are needed too, and some are missing.",
            advice='Fill those in, leave out variances=, or fit model="lag" or model="durbin".',
        )
    initial = design.initial
    if design.variances is not None:
        scales = np.sqrt(design.variances)
        initial = None if initial is None else initial / scales[: len(initial)]
        y, X, weights = y / scales, X / scales[:, None], [similar(W, scales) for W in weights]
        effects = [_divided(effect, scales) for effect in effects]
    if options.route == "matrix-free":
        weights = [matrix_free(W) for W in weights]
    lagging, gaps = model.mean_weights(weights), None
    if design.unobserved is not None:
        gaps = Gaps(design.unobserved, lagging if lags_gaps or model.lags_data else ())
    try:
        space = space_for(weights, effects, options.elimination, dense=dense, gaps=gaps)
    except NoDataError:
        if gaps is None:
            raise
        raise _too_many_gaps(design, options, gaps, 0) from None
    if gaps and space.n <= X.shape[1] + 1:
        raise _too_many_gaps(design, options, gaps, space.n)
    chosen = regressors.choose(
        X, design.names, options.lagged, space, constants, design.lag_only, lagging, gaps=gaps
    )
    estimator = ESTIMATORS[options.estimator]
    X = chosen.matrix(X, weights)
    sample = Sample(y, X, chosen.names, weights, space, estimator.centres_on_X, gaps, initial)
    notes = [*_on_absorbing(design, space, gaps), *chosen.notes, *filter(None, [estimator.note])]
    notes += note_on_regressors(design)
    if design.variances is not None:
        notes.append("The errors' variances are taken as σ² times those given.")
    return chosen, sample, notes


def _with_plain_stand_ins(values: Array, unobserved: Array | None) -> Array:
    """An observed row's values keep a constant column so, and cost no digits when absorbed."""
    if unobserved is None:
        return values
    values = values.copy()
    values[unobserved] = values[unobserved.argmin()]
    return values


def _too_many_gaps(design: Design, options: Options, gaps: Gaps, left: int) -> InputError:
    lags = ' and their lags (elimination="invariant")' if options.elimination != "auto" else ""
    beside = f", with the absorbed effects{lags}," if design.effects else ""
    cost = ", and up to one more for each matrix that lags it" if gaps.lagging else ""
    return InputError(
        f"The {np.count_nonzero(gaps.mask):,} unobserved rows{beside} leave {left or 'none'} of "
        f"the {len(gaps.mask):,} dimensions, too few for this model. Each row takes one{cost}.",
        advice='Fill in some of them, or give missing="absent" if those units do not exist.',
    )


def _divided(effect: Effect, scales: Array) -> Effect:
    """Groups that each have one variance stay groups, which keeps their cheap routes open."""
    if isinstance(effect, np.ndarray) and is_constant_within(scales, effect):
        return effect
    return sp.csc_array(sp.diags_array(1 / scales) @ as_columns([effect]))


def _on_absorbing(design: Design, space: Space, gaps: Gaps | None) -> Iterator[str]:
    absorbed = [f"effects of {listing(design.effects)}"] if design.effects else []
    if gaps:
        lags = " with their spatial lags" if gaps.lagging else ""
        absorbed.append(f"values of {np.count_nonzero(gaps.mask):,} unobserved row(s){lags}")
    if not absorbed:
        return
    left = f"leaves {space.n:,} of the {len(design.y):,} dimensions"
    yield f"The {', and the '.join(absorbed)} were absorbed, which {left}."
    if space.beyond_dummies:
        note = (
            "W does not map the absorbed dummies into their own span, so their spatial lags were "
            f"removed too: {space.beyond_dummies:,} more dimension(s), which {left}. To keep "
            'those, leave out elimination="invariant".'
        )
        warn(note, InputWarning)
        yield note
