"""The expected outcome at every unit, observed or not, from a fit that has unobserved rows.

The fit absorbed whatever those rows pass on. A prediction needs it back, so it needs their
regressors and their effects. Nothing here reads a stand-in.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation.point import Point
from exactsar.estimation.regressors import Regressors
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Effect, as_columns, dummies

_TOLERANCE, _MOST_STEPS = 1e-13, 20_000


def note_on_regressors(design: Design) -> list[str]:
    if design.lacks_regressors is None:
        return []
    mean = "as the absorbed effects predict them" if design.effects else "at their observed means"
    return [
        f"{np.count_nonzero(design.lacks_regressors):,} unobserved row(s) lack regressors too. "
        f"Predictions take those {mean}, so are rougher there and nearby. No estimate uses them."
    ]


def fitted_mean(
    design: Design, regressors: Regressors, estimate: Point, weights: Sequence[Operator]
) -> tuple[Array, Array]:
    """The regressors' part of the mean of Δ_y·y, and the effects' part."""
    gaps, n = design.unobserved, len(design.y)
    assert gaps is not None
    effects = list(design.effects.values())
    own = regressors.matrix(_regressors(design), weights) @ estimate.beta
    # In groups that each have a gap, the fit absorbs the intercept as well.
    if regressors.constants - {j for j, _ in regressors.sources}:
        effects.append(np.zeros(n, dtype=int))
    if not effects:
        return own, np.zeros(n)
    # Given β and λ, the likeliest effects come with the likeliest outcomes for the gaps.
    D, E = _as_operator(effects, gaps), aslinearoperator(sp.eye_array(n, format="csc")[:, gaps])
    of_y, of_errors = (_delta(weights, lam) for lam in (estimate.on_outcome, estimate.on_errors))
    if design.variances is not None:
        precisions = np.sqrt(np.median(design.variances) / design.variances)
        of_errors = aslinearoperator(sp.diags_array(precisions)) @ of_errors
    left = of_y @ np.where(gaps, design.y[~gaps].mean(), design.y) - own
    shares = _least_squares(of_errors @ _beside([D, of_y @ E]), of_errors @ left)
    return own, D @ shares[: D.shape[1]]


def _regressors(design: Design) -> Array:
    """X, with the rows that lack theirs estimated from the others' means and effects."""
    lacking, X = design.lacks_regressors, design.X.copy()
    if lacking is None:
        return X
    effects, known = list(design.effects.values()), ~lacking
    D = _as_operator(effects, lacking) if effects else None
    rows = aslinearoperator(sp.eye_array(len(X), format="csr")[known])
    for column in X.T[: len(design.given_names)]:
        mean = column[known].mean()
        shift = 0 * column if D is None else D @ _least_squares(rows @ D, column[known] - mean)
        column[lacking] = mean + shift[lacking]
    return X


def _as_operator(effects: Sequence[Effect], gaps: Array) -> LinearOperator:
    """The effects' columns. A row whose effect cannot be estimated has the others' average."""
    parts = []
    for effect in effects:
        is_labels = isinstance(effect, np.ndarray)
        unknown = ~np.isin(effect, effect[~gaps]) if is_labels else gaps
        whole = dummies(effect) if is_labels else effect
        known = as_columns([sp.csc_array(sp.diags_array((~unknown).astype(float)) @ whole)])
        average = ~gaps @ known / np.count_nonzero(~gaps)
        filled = aslinearoperator(unknown[:, None].astype(float)) @ aslinearoperator(average[None])
        parts.append(aslinearoperator(known) + filled)
    return _beside(parts)


def _beside(parts: Sequence[LinearOperator]) -> LinearOperator:
    *cuts, width = np.cumsum([part.shape[1] for part in parts])
    return LinearOperator(
        (parts[0].shape[0], width),
        lambda x: sum(part @ own for part, own in zip(parts, np.split(x, cuts), strict=True)),
        lambda x: np.concatenate([part.T @ x for part in parts]),
        dtype=float,
    )


def _delta(weights: Sequence[Operator], lam: Array) -> LinearOperator:
    def apply(x: Array, *, transposed: bool = False) -> Array:
        pairs = zip(lam, weights, strict=True)
        return x - sum(share * W.lag(x, transposed=transposed) for share, W in pairs if share)

    return LinearOperator((weights[0].n,) * 2, apply, partial(apply, transposed=True), dtype=float)


def _least_squares(A: LinearOperator, right: Array) -> Array:
    found, _, steps, *_ = lsmr(A, right, 0, _TOLERANCE, _TOLERANCE, 0, _MOST_STEPS)
    if steps >= _MOST_STEPS:
        raise PrecisionError(
            "The absorbed effects cannot be told apart well enough for predictions at the "
            "unobserved rows. Absorb fewer of them."
        )
    return np.asarray(found)
