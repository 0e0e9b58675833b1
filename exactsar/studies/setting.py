"""The arguments that studies, diagnoses and pictures share: a design that has no outcome yet."""

from __future__ import annotations

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import ArrayLike, Real
from exactsar.design.building import design_from_arrays
from exactsar.design.design import Design
from exactsar.weights.foreign import WeightsLike, as_links, is_several
from exactsar.weights.links import Links

_MOST_DRAWS = 10_000_000
# The floats that a draw holds for each unit, at 8 bytes each.
_BYTES_PER_UNIT = 64.0


def read_draws(draws: Real) -> int:
    count = checks.whole_number("draws", draws, 2)
    if count > _MOST_DRAWS:
        raise InputError(f"draws is limited to {_MOST_DRAWS:,}, not {count:,}. Ask for fewer.")
    return count


def read_sigma(sigma: Real) -> float:
    if (value := checks.number("sigma", sigma)) <= 0:
        raise InputError(f"sigma must be positive, not {sigma!r}.")
    return value


def one_matrix(weights: WeightsLike) -> Links:
    if is_several(weights):
        raise InputError("This covers one weights matrix, not a list. Give each in turn.")
    return as_links(weights)


def design_without_outcome(
    weights: WeightsLike,
    X: ArrayLike | None,
    *,
    absorb: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
) -> Design:
    """X on the weights' units, matched as `fit_arrays` would match it."""
    W = one_matrix(weights)
    W.require_numbers()
    checks.affordable(
        _BYTES_PER_UNIT * W.n, f"Data on {W.n:,} units", "Use mle_distribution, or fewer units."
    )
    if X is not None and not isinstance(X, pd.DataFrame | pd.Series):
        X = checks.regressors(X, W.n)
    return design_from_arrays(
        np.zeros(W.n if X is None else len(X)), X, W, absorb=absorb, cluster=cluster
    )
