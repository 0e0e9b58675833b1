"""The estimator that searches only between two bounds: λ̂ censored, with a point mass at each."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.laws.law import EstimatorLaw
from exactsar.laws.moments import TailIntegrals
from exactsar.laws.simulation import SimulatedLaw
from exactsar.quadform.distribution import normal_score


def censored(law: EstimatorLaw, bounds: Any) -> EstimatorLaw:
    """The law under `bounds`, of the same kind as `law`."""
    if bounds is None:
        return law
    if law._in_balls:
        from exactsar.laws.precise.ball_censored import PreciseCensoredLaw

        return PreciseCensoredLaw(law, bounds)
    return (CensoredSimulation if isinstance(law, SimulatedLaw) else CensoredLaw)(law, bounds)


class CensoredLaw(EstimatorLaw):
    """`pdf` is the density of the part between the bounds, and `point_masses` gives the rest."""

    bounds: tuple[float, float]

    def __init__(self, free: Any, bounds: Any) -> None:
        EstimatorLaw.__init__(self, free._model, free._engine, free.method)
        self._free, self.exact, self.lam, self._lam = free, free.exact, free.lam, free._lam
        self.parameter_space, self._given = free.parameter_space, _pair(bounds)
        self.bounds = _limits(self._given, self.parameter_space)

    def __repr__(self) -> str:
        return f"{self._free!r}"[:-1] + ", bounds = ({:g}, {:g})>".format(*self.bounds)

    def point_masses(self) -> tuple[Any, Any]:
        low, high = self._given
        return self._free.cdf(low), self._free.sf(high)

    def support(self) -> tuple[Any, Any]:
        low, high = np.clip(self._free.support(), *self.bounds).tolist()
        return low, high

    def breakpoints(self) -> Any:
        low, high = self.bounds
        return tuple(z for z in self._free.breakpoints() if low < z < high)

    def _ends(self) -> tuple[float, float]:
        low, high = np.clip(self._free._ends(), *self.bounds).tolist()
        return low, high

    def _both_tails(self, x: Any) -> tuple[Array, Array]:
        points = checks.floats("x", x)
        low, high = self.bounds
        moved = np.where(points >= high, np.inf, np.where(points < low, -np.inf, points))
        return self._free._both_tails(moved)

    def _log_density(self, x: Array) -> Array:
        return self._free._log_density(x)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.clip(self._free._draw(count, rng), *self.bounds)

    def _solve(self, targets: Array) -> Array:
        first, last = normal_score(*self._free._both_tails(self.bounds))
        found = np.where(targets <= first, *self.bounds)
        between = (targets > first) & (targets <= last)
        if between.any():
            found[between] = np.clip(self._free._solve(targets[between]), *self.bounds)
        return found

    def _is_median_unbiased(self) -> bool:
        return self._free._is_median_unbiased() and self.bounds[0] <= self.lam <= self.bounds[1]

    def _moment_about(self, centre: float, order: int) -> float:
        return self._integrals.about(centre, order)

    @cached_property
    def _integrals(self) -> TailIntegrals:
        free = self._free
        return TailIntegrals(free._both_tails, self._ends(), free._bulk(), free._engine.kinks())


class CensoredSimulation(CensoredLaw, SimulatedLaw):
    """The same, from simulated draws."""

    def __init__(self, free: Any, bounds: Any) -> None:
        CensoredLaw.__init__(self, free, bounds)
        self.draws, self._sorted = free.draws, np.clip(free._sorted, *self.bounds)

    _moment_about = SimulatedLaw._moment_about


def _pair(bounds: Any) -> tuple[Any, Any]:
    """The caller's own two numbers, with infinity for None."""
    if np.shape(np.array(bounds, dtype=object)) != (2,):
        raise InputError(f"bounds must be (low, high), such as (-1, 1), not {bounds!r}.")
    low, high = bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _limits(given: tuple[Any, Any], space: tuple[float, float]) -> tuple[float, float]:
    low, high = checks.floats("bounds", np.array(given, dtype=object)).tolist()
    if not (low < high and low < space[1] and space[0] < high):
        raise InputError(
            f"bounds=({low:g}, {high:g}) must have low < high, and overlap the parameter space "
            f"({space[0]:.10g}, {space[1]:.10g}) of these weights."
        )
    return low, high
