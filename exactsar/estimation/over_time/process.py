"""The dynamic process (I − λW)y_t = (γI + ηW)y_{t−1} + …, for rows that come period by period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.parameters import Parameters, Role
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator


def previous(values: Array, units: int, initial: Array | None = None) -> Array:
    """Each row's value in the period before. The first period gets `initial`, or zeros."""
    first = np.zeros_like(values[:units]) if initial is None else initial
    return np.concatenate([first, values[:-units]])


def outcome_lags(
    parameters: Parameters, W: Operator, y: Array, initial: Array | None = None
) -> list[Array]:
    """What each parameter of a dynamic model multiplies."""
    units, lag = W.one.n, W.lag(y)
    made = {
        Role.LAG: lambda: lag,
        Role.PAST: lambda: previous(y, units, initial),
        Role.PAST_NEIGHBOURS: lambda: previous(
            lag, units, None if initial is None else W.one.lag(initial)
        ),
    }
    return [made[parameter.role]() for parameter in parameters]


class Process(NamedTuple):
    """λ, γ and η. They are arrays of one shape, with an entry for each process."""

    lam: Array
    past: Array
    neighbours: Array

    @classmethod
    def of(cls, parameters: Parameters, theta: Array) -> Process:
        roles = Role.LAG, Role.PAST, Role.PAST_NEIGHBOURS
        return cls(*(parameters.value(role, theta) for role in roles))

    def roots(self, omegas: Array) -> Array:
        """(γ + ηω)/(1 − λω) along a new last axis: what a period passes on along each ω."""
        lam, past, neighbours = (np.asarray(part)[..., None] for part in self)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((past + neighbours * omegas) / (1 - lam * omegas))

    def persistence(self, W: Operator) -> Array:
        """The largest modulus of the roots. The process is stable if it is below one.

        For a large W with complex eigenvalues it is that of the real ones, unless the others could
        decide the stability.
        """

        def largest(omegas: Array) -> Array:
            return np.asarray(np.nan_to_num(np.abs(self.roots(omegas)), nan=np.inf).max(axis=-1))

        if not W.is_sparse:
            return largest(W.spectrum.values)
        found = largest(1 / np.array(W.parameter_space))
        if W.symmetrizer is not None:
            return found
        # On a disc that holds the eigenvalues and not 1/λ, the largest root is at a real end.
        radius = W.size("minmax" if W.matrix.min() < 0 else "spectral")
        most = np.where(abs(self.lam) * radius < 1, largest(radius * np.array([-1, 1])), np.inf)
        if not np.any((found < 1) & (most >= 1)):
            return found
        return largest(W.spectrum.values) if routes.has_dense_fallback(W.n) else found

    def carried(self, W: Operator, last: Array) -> Array:
        """(γI + ηW) times one period's outcomes, which have a column for each process."""
        passed = self.past * last
        return np.asarray(
            passed + self.neighbours * W.lag(last) if self.neighbours.any() else passed
        )

    def outcomes(self, W: Operator, forcing: Array, initial: Array) -> Array:
        """For one process and one period's W, the periods that follow `initial`."""
        solve, found = W.inverse(float(self.lam)), [initial]
        for start in range(0, len(forcing), W.n):
            found.append(solve(forcing[start : start + W.n] + self.carried(W, found[-1])))
        return np.concatenate(found)[W.n :]
