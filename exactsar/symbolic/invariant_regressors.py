"""Regressors whose span W maps into itself. They only take dimensions away from the law."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.linalg
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, ImmutableMatrix

from exactsar.base.checks import affordable, choice, column_basis, regressors, whole_number
from exactsar.base.errors import InputError
from exactsar.base.rationals import exact, has_symbols
from exactsar.base.types import Array, Exact
from exactsar.symbolic.algebra import tidy
from exactsar.symbolic.panels import EFFECTS, dummies, read_effects, stacked
from exactsar.symbolic.structure import (
    Piece,
    contrasts,
    joined,
    pieces_of,
    require_exact,
    row_sums,
    whole,
)
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links

# None, one of the names, dimensions by eigenvalue, or an exact matrix.
Regressors: TypeAlias = str | dict[Expr, Expr] | ImmutableMatrix | None
RegressorsLike: TypeAlias = Regressors | Mapping[Exact, Exact] | ArrayLike
NAMES = ("intercept", "fixed effects", "individual effects")
# An exact eigenvalue leaves singular values of rounding size, far below this.
_NULL_TOLERANCE = 1e-10
NUMERIC_ROUTE = "The law then depends on β/σ: use mle_distribution(weights, lam, X=X, beta=beta)."


def read(X: RegressorsLike, weights: Links, periods: Expr | None = None) -> Regressors:
    """The user's regressors, checked and made exact."""
    if X is None:
        return None
    if periods is not None and not isinstance(X, Mapping):
        return read_effects(X, periods)
    if isinstance(X, str):
        if X in EFFECTS and X not in NAMES:
            raise InputError(f'X="{X}" is for a panel. Give periods=, as a number or a symbol.')
        if choice("X", X, NAMES) != "intercept" and not isinstance(weights, BlockLinks):
            raise InputError(
                f'X="{X}" needs a family of groups or blocks. Give the dummies as a matrix.'
            )
        return X
    if isinstance(X, Mapping):
        return {sympy.sympify(exact("An eigenvalue", w)): _dimension(k) for w, k in X.items()}
    if weights.symbols:
        raise InputError(
            'With symbolic sizes, X must be "intercept", "fixed effects", "individual effects" '
            "or a dict of dimensions by eigenvalue, such as {1: k}."
        )
    X = X.toarray() if hasattr(X, "toarray") else X
    numbers = regressors(X, weights.n)
    column_basis(numbers)
    if numbers.shape[1] < 2 and np.all(numbers == numbers[:1]):
        return "intercept" if numbers.size else None
    entries = np.array(X, dtype=object).reshape(numbers.shape)
    require_exact("regressors", entries)
    return ImmutableMatrix([[exact("X", entry) for entry in row] for row in entries])


def _dimension(value: Exact) -> Expr:
    return value if has_symbols(value) else sympy.Integer(whole_number("A dimension", value, 0))


def residual_pieces(X: Regressors, pieces: list[Piece], weights: Links) -> list[Piece]:
    """W on what the regressors leave. A dict of dimensions is dealt with later, by eigenvalue."""
    if X is None or isinstance(X, dict):
        return pieces
    if isinstance(X, ImmutableMatrix):
        piece = whole(weights)
        if not piece.keeps(X):
            raise InputError(f"W does not map the span of X into itself. {NUMERIC_ROUTE}")
        return [piece.modulo(X)]
    if X == "fixed effects" and isinstance(weights, BlockLinks):
        # Where a block is cut into parts, each part has an effect.
        places = [(p, i) for p in weights.patterns for i in range(len(p.sizes))]
        places = [(p, i) for p, i in places if not (p.cells and p.cell(i) == 1)]
        return [piece for pattern, i in places for piece in contrasts(pattern, i)[-1:]]
    if X == "individual effects" and isinstance(weights, BlockLinks):
        fewer = (replace(pattern, copies=pattern.copies - 1) for pattern in weights.raw_patterns)
        return pieces_of(replace(weights, raw_patterns=tuple(fewer)))
    return _without_intercept(pieces)


def panel_pieces(X: Regressors, pieces: list[Piece], periods: Expr) -> list[Piece]:
    """The same for a balanced panel, from the pieces of all its periods."""
    if not isinstance(X, str) or X == "intercept":
        return _without_intercept(pieces) if X == "intercept" else pieces
    one = [piece.times(1 / periods) for piece in pieces]
    intact, lacking = EFFECTS[X].shares(periods)
    reduced = _without_intercept(one) if lacking != 0 else []
    if any(piece.has_intercept for piece in reduced):
        raise InputError(
            f"The row sums of W differ, so period effects are not eigenvectors. {NUMERIC_ROUTE}"
        )
    return [piece.times(intact) for piece in one] + [piece.times(lacking) for piece in reduced]


def _without_intercept(pieces: list[Piece]) -> list[Piece]:
    means, rest = [p for p in pieces if not p.within], [p for p in pieces if p.within]
    totals = {total for p in means for total in row_sums(p.on_dummies(p.matrix))}
    if len(totals) == 1 and all(piece.is_symmetric for piece in means):
        # A rotation within the eigenspace puts the whole intercept into the first piece.
        means, rest = means[:1], means[1:] + rest
    # A rotation among the copies of each piece puts its part of the intercept into one of them.
    core = (
        replace(means[0], copies=sympy.S.One) if len(totals) == len(means) == 1 else joined(means)
    )
    rest = [replace(piece, copies=piece.copies - 1) for piece in means] + rest
    if len(totals) == 1:
        return [core.modulo(core.ones), *rest]
    if core.size > 2:
        raise InputError(
            f"The row sums of W differ, so the intercept is not an eigenvector. {NUMERIC_ROUTE}"
        )
    if core.stretch:
        # A shorter basis leaves one square root in the intercept, in place of two.
        first, second = core.stretch
        stretch = sympy.S.One, tidy(second / first)
        core = replace(core, gram=(core.gram / first).applyfunc(tidy), stretch=stretch)
    return [replace(core, has_intercept=True), *rest]


def numeric(X: Regressors, weights: Links, periods: Expr | None) -> tuple[Links, Array | None]:
    """The weights of all the periods and the regressors as columns, for the numeric law."""
    if periods is None:
        return weights, _as_matrix(X, weights)
    panel = stacked(weights, int(periods))
    return panel, dummies(X, weights.n, int(periods)) if isinstance(X, str) else _as_matrix(
        X, panel
    )


def _as_matrix(X: Regressors, weights: Links) -> Array | None:
    if X is None or isinstance(X, ImmutableMatrix):
        return None if X is None else np.array(X.tolist(), dtype=object)
    if isinstance(X, dict):
        return _eigenvectors(X, weights)
    if X == "intercept" or not isinstance(weights, BlockLinks):
        affordable(8.0 * weights.n, "The intercept", "Evaluate d.cdf instead.")
        return np.ones((weights.n, 1))
    labels = weights.operator.blocks if X == "fixed effects" else _places(weights)
    affordable(8.0 * weights.n * (labels.max() + 1), "The dummies", "Evaluate d.cdf instead.")
    return np.asarray(labels[:, None] == np.arange(labels.max() + 1), dtype=float)


def _places(weights: BlockLinks) -> Array:
    """Each unit's place in its pattern, numbered so that the copies share their numbers."""
    places, start = [], 0
    for pattern in weights.patterns:
        places.append(np.tile(start + np.arange(sum(pattern.sizes)), pattern.copies))
        start += sum(pattern.sizes)
    labels = np.empty(weights.n, dtype=int)
    labels[np.argsort(weights.operator.blocks, kind="stable")] = np.concatenate(places)
    return labels


def _eigenvectors(dimensions: dict[Expr, Expr], weights: Links) -> Array | None:
    affordable(80.0 * weights.n**2, "The eigenvectors", "Evaluate d.cdf instead.")
    matrix, columns = weights.operator.dense, []
    for value, count in dimensions.items():
        shifted = matrix - float(value) * np.eye(weights.n)
        basis = scipy.linalg.null_space(np.vstack([shifted, shifted.T]), rcond=_NULL_TOLERANCE)
        columns += list(basis.T[: int(count)])
    return np.array(columns).T if columns else None
