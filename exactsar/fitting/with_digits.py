"""From a design to the exact numbers on which inference with `digits` works."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array, Real
from exactsar.fitting.data.design import Design
from exactsar.fitting.data.unrounded import exact_columns
from exactsar.fitting.fitted import Fitted
from exactsar.inference import proved
from exactsar.inference.ball_pivots import BallPivot, ErrorBalls, LagBalls
from exactsar.inference.exact import ExactTest
from exactsar.inference.moran import MoranTest, moran
from exactsar.laws.precise.exact_sample import WAY_OUT, ExactSample, beside, require_small
from exactsar.linalg.span import Effect
from exactsar.quadform.precise.balls import FLOAT_DIGITS, check_digits


def inference_for(fit: Fitted, digits: int) -> proved.ProvedInference:
    """The fit's exact inference in balls, or an error at once if it is past the limits."""
    check_digits(digits)
    fit.require_one_lam("exact inference")
    design, weights = fit.design, fit.design.weights[0]
    k, r = design.X.shape[1], sum(map(_width, design.effects.values()))
    require_small(weights, k + r + 1, scaled=design.variances is not None)
    columns = np.column_stack([exact_columns(design), *map(_columns, design.effects.values())])
    sample = ExactSample(weights, columns, design.variances)
    effects = beside(sample.columns(range(k + 1, k + 1 + r)))
    own = (
        sample.columns([j]) if lag is None else sample.core.W * sample.columns([j])
        for j, lag in fit.regressors.sources
    )
    X = beside(effects, *own)
    if (weights.n - effects.ncols(), X.ncols() - effects.ncols()) != (fit.sample.space.n, fit.k):
        raise PrecisionError(
            "digits= absorbs the effects exactly as given, but this fit removed another space: "
            f'their spatial lags too (elimination="invariant"), or a rounded one. {WAY_OUT}'
        )
    centre = X if fit.sample.centres_on_X else effects
    blocks = partial(sample.blocks, sample.columns([k]), X, centre)
    doubles, determinant = fit.exact, fit.likelihood.determinant
    assert determinant is not None
    pivot: BallPivot = ErrorBalls(blocks)
    if fit.model.pivot == "estimate":
        pivot = LagBalls(blocks, doubles.estimate, doubles.spread, determinant.parameter_space)
    return proved.ProvedInference(doubles, pivot, sample.spectrum)


def rounded_test(fit: Fitted, lam0: Real, alternative: str) -> ExactTest:
    """The exact test from balls, for where double precision would lose some of its ten digits."""
    try:
        found = inference_for(fit, FLOAT_DIGITS).test(lam0, alternative, FLOAT_DIGITS)
    except PrecisionError as error:
        raise PrecisionError(
            f"At λ = {lam0} the test is too near an end of its statistic's range for ten digits in "
            "double precision, and digits= cannot serve this fit. Test a value nearer the estimate."
        ) from error
    numbers = ("statistic", "pvalue", "log_pvalue")
    return replace(found, **{name: float(getattr(found, name)) for name in numbers})  # type: ignore[arg-type]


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
