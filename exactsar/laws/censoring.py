"""The estimator that searches only between two bounds: λ̂ censored, with a point mass at each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.stored import stored
from exactsar.base.types import Array, ArrayLike, Range, Real
from exactsar.laws.engine_base import EstimatorEngine, Wrapper
from exactsar.laws.law import EstimatorLaw
from exactsar.quadform.distribution import LogTails, Result, normal_score
from exactsar.quadform.expectation import Function

# (low, high), with None for no bound.
Bounds: TypeAlias = Sequence[Real | None] | Array
Law = TypeVar("Law", bound=EstimatorLaw)


def censored(law: Law, bounds: Bounds | None) -> Law:
    """The law under `bounds`, of the same kind and in the same arithmetic as `law`.

    Its `pdf` is the density of the part between the bounds, and `point_masses` gives the rest.
    """
    if bounds is None:
        return law
    low, high = _pair(bounds)
    form = law.engine.form
    limits = _limits((low, high), form.spectrum.parameter_space if form else law.parameter_space)
    engine, balls = Censored(law.engine, limits, law.lam), None
    if law.balls:
        from exactsar.laws.precise.ball_estimator import CensoredBalls

        balls = CensoredBalls(law.balls, engine, (low, high))
    return replace(
        law,
        engine=engine,
        balls=balls,
        reference=Censored(law.reference, limits, law.lam) if law.reference else None,
        bounds=limits,
        masses=lambda: _masses(law, (low, high), limits),
        recipe=stored("censored law", law=law, bounds=(low, high)),
    )


class Censored(Wrapper):
    """Any estimator, clipped to the bounds."""

    def __init__(self, inner: EstimatorEngine, bounds: Range, truth: float | None) -> None:
        super().__init__(inner)
        self.bounds = bounds
        holds_truth = truth is not None and bounds[0] <= truth <= bounds[1]
        self.is_median_unbiased = inner.is_median_unbiased and holds_truth

    def ends(self) -> Range:
        low, high = np.clip(self.inner.ends(), *self.bounds).tolist()
        return low, high

    def support(self) -> Range:
        low, high = np.clip(self.inner.support(), *self.bounds).tolist()
        return low, high

    def breakpoints(self) -> tuple[float, ...]:
        low, high = self.bounds
        return tuple(z for z in self.inner.breakpoints() if low < z < high)

    def require_known(self, z: Array) -> None:
        self.inner.require_known(z)

    def both_tails(self, x: ArrayLike) -> LogTails:
        points, (low, high) = checks.floats("x", x), self.bounds
        moved = np.where(points >= high, np.inf, np.where(points < low, -np.inf, points))
        return self.inner.both_tails(moved)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.clip(self.inner.draw(count, rng), *self.bounds)

    def solve(self, targets: Array) -> Array:
        first, last = normal_score(*self.inner.both_tails(self.bounds))
        found = np.where(targets <= first, *self.bounds)
        between = (targets > first) & (targets <= last)
        if between.any():
            found[between] = np.clip(self.inner.solve(targets[between]), *self.bounds)
        return found

    def moment_about(self, centre: float, order: int) -> float:
        return self.inner.moment_within(self.bounds, centre, order)

    def expect(self, f: Function) -> float:
        return self.inner.expect_within(self.bounds, f)


def _masses(law: EstimatorLaw, given: tuple[Real, Real], limits: Range) -> tuple[Result, Result]:
    """A bound at or beyond an end of the support leaves that end its own mass."""
    low, high = law.engine.ends()
    return (
        law.cdf(given[0]) if limits[0] > low else law.point_masses()[0],
        law.sf(given[1]) if limits[1] < high else law.point_masses()[1],
    )


def _pair(bounds: Bounds) -> tuple[Real, Real]:
    """The caller's own two numbers, with infinity for None."""
    if np.shape(np.array(bounds, dtype=object)) != (2,):
        raise InputError(f"bounds must be (low, high), such as (-1, 1), not {bounds!r}.")
    low, high = bounds
    return -math.inf if low is None else low, math.inf if high is None else high


def _limits(given: tuple[Real, Real], space: Range) -> Range:
    low, high = checks.floats("bounds", np.array(given, dtype=object)).tolist()
    if not (low < high and low < space[1] and space[0] < high):
        raise InputError(
            f"bounds=({low:g}, {high:g}) must have low < high, and overlap the parameter space "
            f"({space[0]:.10g}, {space[1]:.10g}) of these weights."
        )
    return low, high
