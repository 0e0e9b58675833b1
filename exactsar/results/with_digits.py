"""From a design to the exact numbers on which inference with `digits` works."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.design.unrounded import exact_columns
from exactsar.estimation.effects.gaps import Gaps
from exactsar.inference import proved
from exactsar.inference.exact import ExactTest
from exactsar.inference.tests.moran import MoranTest, moran
from exactsar.laws.precise.exact_sample import WAY_OUT, ExactSample, beside, require_small
from exactsar.linalg.span import Effect
from exactsar.quadform.precise.balls import check_digits
from exactsar.results import abilities
from exactsar.results.fitted import Fitted

# Up to this many rows a test in balls takes under a second, and needs no trial to justify it.
_QUICK_ROWS = 60
# Comfortably past the ten that a test in doubles promises.
_SURE_DIGITS = 13


def inference_for(fit: Fitted, digits: int) -> proved.ProvedInference:
    """The fit's exact inference in balls, or an error at once if it is past the limits."""
    check_digits(digits)
    fit.abilities.require(abilities.EXACT_INTERVAL)
    if fit.numerical_error:
        raise InputError(
            "A matrix-free fit has no proved digits.",
            advice='Leave out digits=, or fit with route="factorised".',
        )
    design, weights = fit.design, fit.design.weights[0]
    given, gaps = list(design.effects.values()), fit.sample.gaps
    given += Gaps(gaps.mask).effects if gaps else []
    k, r = design.X.shape[1], sum(map(_width, given))
    require_small(weights, k + r + 1, scaled=design.variances is not None)
    columns = np.column_stack([exact_columns(design), *map(_columns, given)])
    sample = ExactSample(weights, columns, design.variances)
    effects = beside(sample.columns(range(k + 1, k + 1 + r)))
    if gaps and gaps.lagging:
        rows = sample.columns(range(k + 1 + r - _width(given[-1]), k + 1 + r))
        effects = beside(effects, sample.core.W * rows)
    own = (
        sample.columns([j]) if lag is None else sample.core.W * sample.columns([j])
        for j, lag in fit.regressors.sources
    )
    X = beside(effects, *own)
    if (weights.n - effects.ncols(), X.ncols() - effects.ncols()) != (fit.sample.space.n, fit.k):
        raise PrecisionError(
            "digits= absorbs the effects exactly as given, but this fit removed another space: "
            'their spatial lags too (elimination="invariant"), or a rounded one.',
            advice=f"{WAY_OUT}",
        )
    centre = X if fit.sample.centres_on_X else effects
    blocks = partial(sample.blocks, sample.columns([k]), X, centre)
    return proved.ProvedInference(fit.exact, fit.exact.pivots.in_balls(blocks), sample.spectrum)


def guarded_test(fit: Fitted, test: ExactTest) -> ExactTest:
    """A test in doubles beside an end of its statistic's range, with its ten digits made sure."""
    lam0 = float(np.ravel(test.lam0)[0])
    if len(fit.design.y) > _QUICK_ROWS and not fit.exact.loses_digits(lam0):
        return test
    try:
        found = inference_for(fit, _SURE_DIGITS).test(lam0, test.alternative, _SURE_DIGITS)
    except PrecisionError as error:
        if not fit.exact.loses_digits(lam0):
            return test
        raise PrecisionError(
            f"At λ = {lam0:g} the statistic is too near an end of its range for ten digits in "
            "double precision, and digits= cannot serve this fit.",
            advice="Test a value nearer the estimate.",
        ) from error
    return replace(test, pvalue=float(found.pvalue), log_pvalue=float(found.log_pvalue))


def moran_for(design: Design, alternative: str, digits: int) -> MoranTest:
    weights, digits = design.weights[0], check_digits(digits)
    require_small(weights, design.X.shape[1] + 2)
    # The test in doubles refuses whatever is degenerate.
    moran(design.y, design.X, design.names, weights, alternative)
    return proved.moran(exact_columns(design), weights, alternative, digits)


def _width(effect: Effect) -> int:
    return int(effect.max()) + 1 if isinstance(effect, np.ndarray) else int(effect.shape[1])


def _columns(effect: Effect) -> Array:
    if isinstance(effect, np.ndarray):
        return np.asarray(effect[:, None] == np.arange(_width(effect)), dtype=float)
    return np.asarray(effect.toarray())
