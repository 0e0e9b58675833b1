"""The columns of a model: the user's, their spatial lags, and neither where they would vanish."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from exactsar.base.checks import column_basis
from exactsar.base.errors import BiasWarning, InputError, InputWarning, listing, warn
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.design.lagged import Lagged, columns_named
from exactsar.estimation.effects.gaps import Gaps
from exactsar.estimation.effects.invariant import outside
from exactsar.estimation.effects.spaces import Space
from exactsar.linalg.operator import Operator

# A lag is collinear when the others leave less than this share of its length.
_COLLINEAR = 1e-11
_USE_RANDOM = (
    "It is constant over time, so a static panel can estimate it with random effects: give the "
    "units as random= (--random), and not in absorb=."
)


@dataclass(frozen=True)
class Regressors:
    """Each column as (the user's column, the matrix that lags it or None), with its name."""

    sources: tuple[tuple[int, int | None], ...]
    names: tuple[str, ...]
    # The user's columns that are constant, and so have no impacts.
    constants: frozenset[int]
    notes: tuple[str, ...]

    def matrix(self, X: Array, weights: Sequence[Operator]) -> Array:
        if self.sources == tuple((j, None) for j in range(X.shape[1])):
            return X
        columns = [X[:, j] if r is None else weights[r].lag(X[:, j]) for j, r in self.sources]
        return np.column_stack(columns) if columns else X[:, :0]


def constant_columns(X: Array) -> frozenset[int]:
    alike = np.flatnonzero((X[:1] == X[-1:]).all(axis=0) & (X[0] != 0)).tolist()
    return frozenset(j for j in alike if np.all(X[:, j] == X[0, j]))


def choose(
    X: Array,
    names: Sequence[str],
    lagged: Lagged,
    space: Space,
    constants: frozenset[int] | None = None,
    lag_only: Sequence[int] = (),
    lagging: Sequence[Operator] | None = None,
    *,
    gaps: Gaps | None = None,
) -> Regressors:
    """`constants` are the columns that were so before X was scaled, if it was.

    The columns `lag_only` enter through their lags alone. The matrices in `lagging`, by default
    all, make the lags.
    """
    constants = constant_columns(X) if constants is None else constants
    own, notes = [j for j in range(len(names)) if j not in lag_only], []
    weights = space.weights if lagging is None else lagging
    if space.n < len(X):
        absorbed = [j for j in constants & {*own} if _vanishes(space.project(X[:, j]), X[:, j])]
        own = [j for j in own if j not in absorbed]
        # The dummies are known exactly, but their lags only as well as W is.
        doubt = _COLLINEAR + sum(W.rounding for W in weights) if space.beyond_dummies else 0.0
        gone = _vanished(space.project(X[:, own]), X[:, own], doubt)
        if gone.any():
            error = _nothing_left(listing(names[j] for j in compress(own, gone)), doubt, gaps)
            periods = X[:, own][:, gone].reshape(weights[0].copies, -1)
            is_lasting = len(periods) > 1 and np.allclose(periods, periods[0], rtol=1e-12, atol=0)
            raise error.amended(after=_USE_RANDOM) if is_lasting else error
        if absorbed:
            notes.append("The intercept is one of the absorbed effects.")
    sources: list[tuple[int, int | None]] = [(j, None) for j in own]
    if lagged is not None:
        columns = [j for j in _chosen(lagged, names) if j in own or j in lag_only]
        wanted = [(j, r) for r in range(len(weights)) for j in columns]
        basis = column_basis(space.project(X[:, own]), [names[j] for j in own])[0]
        kept = new_lags(basis, X[:, sorted({j for j, _ in wanted})], weights, space)
        sources += [source for source, keep in zip(wanted, kept, strict=True) if keep]
        lost = [(j, r) for j, r in wanted if (j, r) not in sources and j not in constants & {*own}]
        if lost:
            labels = listing(_name(names, *source, len(weights)) for source in lost)
            notes.append(f"Left out, as collinear with the other regressors: {labels}.")
            warn(notes[-1], InputWarning)
    labelled = tuple(_name(names, j, r, len(weights)) for j, r in sources)
    return Regressors(tuple(sources), labelled, constants, tuple(notes))


def _name(names: Sequence[str], column: int, matrix: int | None, order: int) -> str:
    if matrix is None:
        return names[column]
    name = f"lag{matrix + 1 if order > 1 else ''}.{names[column]}"
    return f"{name}.lag" if name in names else name


def _chosen(lagged: Lagged, names: Sequence[str]) -> list[int]:
    if lagged is True:
        return list(range(len(names)))
    found = columns_named(lagged, names)
    unknown = [term for term, columns in found.items() if not columns]
    if unknown:
        raise InputError(
            f"lagged= names {listing(unknown)}, but the regressors are {listing(names, 20)}. "
            "Choose among those."
        )
    return sorted({j for columns in found.values() for j in columns})


def new_lags(basis: Array, X: Array, weights: Sequence[Operator], space: Space) -> list[bool]:
    """For each matrix and then each column of X, whether the lag adds to `basis` and those before.

    `basis` is orthonormal and lies in `space`. A lag must add more than the rounding of W could.
    """
    adds = []
    for W in weights:
        # A large mean would otherwise pass the noise in the row sums for a column's own.
        has_level = W.rounding > 0 and space.n == len(X) and _keeps_level(W, basis)
        columns = np.column_stack([np.ones(len(X)), X]) if has_level else X
        found, earlier = [], X[:, :0]
        for column in columns.T:
            lag = W.lag(column)
            left = outside(basis, space.project(lag))
            length, floor = np.linalg.norm(left), _COLLINEAR * np.linalg.norm(lag)
            # Noise in the lags of earlier columns is in the basis, and cannot be left over.
            own = outside(earlier, space.project(column)) if W.rounding else column
            noise = np.linalg.norm(W.noise @ own) if W.rounding else 0.0
            found.append(bool(length > floor + noise))
            if length > floor:
                basis = np.column_stack([basis, left / length])
            if W.rounding and np.linalg.norm(own) > _COLLINEAR * np.linalg.norm(column):
                earlier = np.column_stack([earlier, own / np.linalg.norm(own)])
        adds += found[int(has_level) :]
    return adds


def _keeps_level(W: Operator, basis: Array) -> bool:
    """Whether the row sums lie in the span of `basis`, to within their rounding."""
    ones = np.ones(W.n)
    return bool(np.linalg.norm(outside(basis, W.lag(ones))) <= np.linalg.norm(W.noise @ ones))


def _vanishes(within: Array, column: Array) -> bool:
    return bool(np.linalg.norm(within) <= _COLLINEAR * np.linalg.norm(column))


def _vanished(within: Array, X: Array, doubt: float) -> Array:
    floor = 1e-12 * np.linalg.norm(X, axis=0)
    if doubt:
        floor += doubt * np.linalg.norm(X - X.mean(axis=0), axis=0)
    return np.asarray(np.linalg.norm(within, axis=0) <= floor)


def _nothing_left(names: str, doubt: float, gaps: Gaps | None) -> InputError:
    if gaps:
        return InputError(
            f"The unobserved rows and any absorbed effects leave nothing of the regressor {names}. "
            "That happens if it is zero at every observed row, or constant within groups that are "
            "absorbed or, with group weights, that each have an unobserved member. Remove it."
        )
    return InputError(
        f"The regressor {names} is constant within the absorbed "
        f"groups, or a combination of the effects{' or their spatial lags' if doubt else ''}, "
        "so they leave nothing of it. Remove it, or absorb fewer effects."
    )


def warn_of_group_dummies(X: Array, weights: Operator) -> str | None:
    """Dummies for every connected group take the top eigenspace out of the data."""
    if X.shape[1] < 2:
        return None
    islands = np.count_nonzero(weights.neighbour_counts == 0)
    if not 2 <= weights.component_count - islands <= X.shape[1]:
        return None
    effects = probe(weights.component_count)
    effects = effects[weights.components] * (weights.neighbour_counts > 0)
    basis = np.linalg.qr(X)[0]
    if np.linalg.norm(effects - basis @ (basis.T @ effects)) > 1e-9 * np.linalg.norm(effects):
        return None
    note = (
        "The regressors hold a dummy for every group, so the estimate of λ is biased far downward "
        "and is not consistent. Take the dummies out and give the group column as absorb= instead."
    )
    warn(note, BiasWarning)
    return note
