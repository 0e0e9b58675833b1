"""Which columns are endogenous, and the instruments that stand in for them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exactsar.base.errors import InputError, InputWarning, NotIdentifiedError, listing, warn
from exactsar.base.types import Array
from exactsar.estimation.effects.invariant import outside
from exactsar.estimation.problem import Problem

# A column adds nothing when the others leave less than this share of its length.
_COLLINEAR = 1e-11


class Instruments(NamedTuple):
    """Those that are no regressors, on the sample's scale. `idle` names those that add nothing."""

    Z: Array
    names: tuple[str, ...]
    idle: tuple[str, ...]

    def notes(self) -> Iterator[str]:
        if self.names:
            yield f"The instruments are the exogenous regressors and {listing(self.names, 12)}."
        if self.idle:
            yield _left_out(self.idle)


class _Candidate(NamedTuple):
    name: str
    values: Array
    is_lag: bool


def choose(problem: Problem, exogenous: Array) -> Instruments:
    """Each candidate that adds to the effects, to these regressors and to those before it."""
    design, space, found = problem.design, problem.sample.space, list(_candidates(problem))
    columns = np.empty((len(design.y), exogenous.shape[1] + len(found)), order="F")
    Z = columns[:, exogenous.shape[1] :]
    columns[:, : exogenous.shape[1]] = exogenous
    # A lag must add more than the rounding of W could.
    rounding = sum(W.operator.rounding for W in design.weights) if found else 0.0
    scales, floors = 1.0 if design.variances is None else np.sqrt(design.variances), []
    for column, (_, values, is_lag) in zip(Z.T, found, strict=True):
        column[:] = values / scales
        noise = rounding * np.linalg.norm((values - values.mean()) / scales) if is_lag else 0.0
        floors.append(_COLLINEAR * np.linalg.norm(column) + noise)
    small = np.asarray(np.linalg.qr(space.project(columns), mode="r"))
    basis, kept = np.eye(len(small))[:, : exogenous.shape[1]], []
    for j, column in enumerate(small[:, exogenous.shape[1] :].T):
        left = outside(basis, column)
        if (length := np.linalg.norm(left)) > floors[j]:
            basis = np.column_stack([basis, left / length])
            kept.append(j)
    idle = [each for j, each in enumerate(found) if j not in kept]
    given = tuple(each.name for each in idle if not each.is_lag)
    if given:
        warn(f"{_left_out(given)} Take them out of instruments=.", InputWarning)
    return Instruments(Z[:, kept], tuple(found[j].name for j in kept), tuple(c.name for c in idle))


def _left_out(names: tuple[str, ...]) -> str:
    return (
        "Left out of the instruments, as combinations of the others, the regressors and any "
        f"effects: {listing(names, 12)}."
    )


def _candidates(problem: Problem) -> Iterator[_Candidate]:
    """The user's, and where a spatial lag is endogenous the lags of everything exogenous.

    Wy takes the first and second lags of each column, so the third of one that enters as a lag.
    """
    design, model, sources = problem.design, problem.model, problem.regressors.sources
    weights = model.mean_weights([W.operator for W in design.weights])
    given = () if design.instruments is None else design.instruments.T
    # Each column, with the length of the lags that it needs. A constant is not lagged.
    stems: list[tuple[str, Array, int, int | None]] = []
    of_y = 2 * model.lags_outcome
    for j in sorted({j for j, _ in sources} - {*design.endogenous} - problem.regressors.constants):
        is_lagged = any(r is not None for source, r in sources if source == j)
        stems.append((design.names[j], design.X[:, j], of_y and of_y + is_lagged, j))
    of_endogenous = any(j in design.endogenous and r is not None for j, r in sources)
    for name, values in zip(design.instrument_names, given, strict=True):
        yield _Candidate(name, values, False)
        stems.append((name, values, of_y + of_endogenous, None))
    for name, values, depth, column in stems:
        if design.unobserved is not None:
            # Any fixed stand-in leaves an instrument valid. This one ignores the order of the rows.
            values = np.where(design.unobserved, values[~design.unobserved].mean(), values)
        level = [(name, values)]
        for step in range(depth):
            level = [
                (f"lag{r + 1 if len(weights) > 1 else ''}.{label}", W.lag(earlier))
                for r, W in enumerate(weights)
                for label, earlier in level
            ]
            for r, (label, lag) in enumerate(level):
                if step or (column, r) not in sources:
                    yield _Candidate(label, lag, True)


def require_enough(instruments: Instruments, endogenous: list[str], lags: int) -> None:
    """The last `lags` of the endogenous columns are those of y."""
    have, need = len(instruments.names), len(endogenous)
    if have >= need:
        return
    counts = (
        f"There are {have} instrument(s) for {need} endogenous column(s), {listing(endogenous)}, "
        "and each needs one."
    )
    if instruments.idle:
        counts += f" {_left_out(instruments.idle)}"
    if need > lags:
        raise InputError(counts, advice=f"Give at least {need - have} more as instruments=.")
    raise NotIdentifiedError(
        f"λ is not identified by moments, as the regressors' spatial lags add too little. {counts}",
        advice='Add a regressor whose lags add to it, give instruments=, or use estimator="ml".',
    )
