"""Balanced groups found in weights and regressors, and the estimate of θ from data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from flint import arb, fmpq_mat

from exactsar.base import checks
from exactsar.base.errors import InputError, listing
from exactsar.base.seeds import probe
from exactsar.base.types import Array, ArrayLike
from exactsar.laws.closed.balanced_groups import Design
from exactsar.laws.precise.pieces import Piece, given_columns, pieces_of
from exactsar.laws.process import Process
from exactsar.quadform.precise.ball_law import elements
from exactsar.weights.block_links import BlockLinks, groups_of
from exactsar.weights.links import Links

_WAY_OUT = "Use mle_distribution() and fit(), which are exact for any weights and regressors."


def as_balanced(weights: Links) -> BlockLinks:
    """The family that equals these weights, if they are row-standardised groups of one size."""
    codes = weights.operator.components
    sizes = np.unique(np.bincount(codes))
    if len(sizes) > 1 or sizes[0] == 1:
        raise InputError(
            f"Balanced groups have one size, of at least 2, but these have {listing(sizes)}. "
            + _WAY_OUT
        )
    family, vector = groups_of(codes).normalize("row"), probe(weights.n)
    lagged = family.operator.lag(vector)
    if (
        np.abs(lagged - weights.operator.lag(vector)).max()
        > 1e-12 + weights.operator.rounding * np.abs(lagged).max()
    ):
        raise InputError(
            f"In balanced groups of {sizes[0]}, each member gives weight 1/{sizes[0] - 1} to every "
            f'other one. These weights do not; normalize("row") may mend that. {_WAY_OUT}'
        )
    return family


def design_of(family: BlockLinks, X: ArrayLike | None, *, exactly: bool) -> Design:
    """Proposition 3.8: X must be spanned by group-level columns and by contrasts within groups."""
    k = checks.regressors(X, family.n).shape[1]
    form = Process.of(family, 0, X, np.zeros(k), 1).reduced[0]
    if len(form.core) or (exactly and not all(p.is_invariant for p in pieces_of(family, X))):
        raise InputError(
            "The closed forms need regressors that W maps into their own span"
            f"{', exactly for digits' * exactly}: columns that are constant within groups, columns "
            f"that sum to zero within groups, or any column together with its lag. {_WAY_OUT}"
        )
    within, between = form.spare.tolist()
    return Design(int(family.operator.block_sizes[0]), between, within)


def outcomes(y: ArrayLike, n: int) -> Array:
    values = checks.finite("y", y)
    if values.ndim not in (1, 2) or values.shape[-1] != n:
        raise InputError(
            f"y has shape {values.shape}, but there are {n:,} units. Give one value per unit, or "
            "a row of them for each sample."
        )
    return values


def theta_hat(family: BlockLinks, X: ArrayLike | None, y: Array) -> Array:
    """From the sums of squares between and within groups, for y or for each of its rows."""
    m, residuals = int(family.operator.block_sizes[0]), np.atleast_2d(y).T
    if X is not None and np.size(X):
        Q = checks.column_basis(checks.regressors(X, family.n))[0]
        residuals = residuals - Q @ (Q.T @ residuals)
    means = family.operator.indicators.T @ residuals / m
    between = np.sqrt(m) * np.linalg.norm(means, axis=0)
    within = np.linalg.norm(residuals - means[family.operator.blocks], axis=0)
    _require_variation(np.all(np.minimum(between, within) > 1e-14 * np.linalg.norm(y, axis=-1)))
    return np.reshape((m - 1) ** 1.5 * between / within, y.shape[:-1])


def exact_theta_hat(family: BlockLinks, X: ArrayLike | None, y: ArrayLike) -> Callable[[], arb]:
    """The same for one sample in rational arithmetic, as a function that gives a ball."""
    given = [] if X is None else [list(column) for column in given_columns(X, family.n)]
    core = pieces_of(family, np.array([*given, list(elements(y))], dtype=object).T)[-1]
    _require_variation(core.X is not None)
    rows = core.X.tolist()
    regressors = fmpq_mat([row[:-1] for row in rows]) if given else None
    residuals = Piece(core.W, core.metric, 1, regressors).residual * fmpq_mat(
        [r[-1:] for r in rows]
    )
    squares = [(core.W[i, i] > 0, core.metric[i] * residuals[i, 0] ** 2) for i in range(core.size)]
    within, between = (sum(s for is_mean, s in squares if is_mean == side) for side in (0, 1))
    _require_variation(within != 0 and between != 0)
    square = (int(family.operator.block_sizes[0]) - 1) ** 3 * between / within
    return lambda: arb(square).sqrt()


def _require_variation(is_present: object) -> None:
    if not is_present:
        raise InputError(
            "Once the regressors are removed, y does not vary both within and between groups, so "
            "the likelihood rises to an end of the parameter space. Check the outcome."
        )
