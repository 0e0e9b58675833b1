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
from exactsar.symbolic.structure import Piece, contrasts, pattern_pieces, require_exact, whole
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links

# None, one of the names, dimensions by eigenvalue, or an exact matrix.
Regressors: TypeAlias = str | dict[Expr, Expr] | ImmutableMatrix | None
RegressorsLike: TypeAlias = Regressors | Mapping[Exact, Exact] | ArrayLike
NAMES = ("intercept", "fixed effects", "individual effects")
# An exact eigenvalue leaves singular values of rounding size, far below this.
_NULL_TOLERANCE = 1e-10
NUMERIC_ROUTE = "The law then depends on β/σ: use mle_distribution(weights, lam, X=X, beta=beta)."


def read(X: RegressorsLike, weights: Links) -> Regressors:
    """The user's regressors, checked and made exact."""
    if X is None:
        return None
    if isinstance(X, str):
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
        fewer = (replace(pattern, copies=pattern.copies - 1) for pattern in weights.patterns)
        return [piece for pattern in fewer for piece in pattern_pieces(pattern)]
    totals = {tidy(sum(row)) for p in pieces if not p.within for row in p.matrix.tolist()}
    if len(totals) > 1:
        raise InputError(
            f"The row sums of W differ, so the intercept is not an eigenvector. {NUMERIC_ROUTE}"
        )
    # A rotation among the copies puts the whole intercept into one of them.
    first = pieces[0]
    reduced = replace(first.modulo(sympy.ones(first.size, 1)), copies=sympy.S.One)
    return [reduced, replace(first, copies=first.copies - 1), *pieces[1:]]


def as_matrix(X: Regressors, weights: Links) -> Array | None:
    """The regressors as columns, for the numeric law."""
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
