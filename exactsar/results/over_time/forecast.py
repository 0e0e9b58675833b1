"""Forecasts for later periods of a panel.

An interval is a pair of quantiles of simulated paths. Each path has one confidence draw of the
parameters, the effects that go with it, and errors of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.errors import InputError, listing
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.estimation.over_time.process import Process
from exactsar.estimation.over_time.random_effects import unit_means
from exactsar.estimation.parameters import Role
from exactsar.inference.draws import ends
from exactsar.inference.draws.filter import Filter
from exactsar.inference.draws.filters import Filters
from exactsar.linalg.copies import Copies
from exactsar.results.drawn import Drawn
from exactsar.results.fitted import Fitted
from exactsar.results.over_time.effects import Effects, disturbances
from exactsar.results.over_time.future import Future
from exactsar.weights.panel_links import PanelLinks

# From a number of rows to standard normal values with a column for each path, or to zeros.
Noise: TypeAlias = Callable[[int], Array]

# A block of paths has about this many entries in each array.
_ENTRIES = 1 << 20
# A path's solves may err by as much as this share of a standard error in λ would move them.
_ALLOWED = 1e-3


def forecast(drawn: Drawn, new_data: DataLike | ArrayLike, level: float) -> pd.DataFrame:
    fit, future = drawn.fit, Future.of(drawn.fit.design, new_data)
    size = 40.0 * drawn.count * len(future.rows)
    checks.affordable(size, f"{drawn.count:,} paths of this forecast", "Forecast fewer periods.")
    paths, estimate = _Paths(fit, future), fit.estimate
    point = paths(estimate.lam[None], estimate.beta[None], np.zeros(1), lambda n: np.zeros((n, 1)))
    rng, left = own_stream(drawn.seed).spawn(1)[0], fit.sample.space.n - fit.k - fit.order
    sigmas = np.sqrt(
        estimate.residuals @ estimate.residuals / rng.chisquare(max(left, 1), drawn.count)
    )
    (theta, beta), found = drawn.off_the_edge, []
    width = max(1, _ENTRIES // max(len(fit.design.y), len(future.rows)))
    for start in range(0, drawn.count, width):
        at = slice(start, start + width)
        noise = partial(_normal, rng, len(sigmas[at]))
        found.append(paths(theta[at], beta[at], sigmas[at], noise))
    low, high, _ = ends.ends(np.hstack(found).T, level)
    frame = pd.DataFrame({"forecast": point[:, 0], "low": low, "high": high}, future.frame.index)
    frame = frame.take(np.argsort(future.rows))
    note = (
        "The intervals are approximate, and are for Gaussian errors and these regressors. They "
        f"cover the errors to come and those of the estimates, by {drawn.count:,} simulated paths "
        f"with seed {drawn.seed}."
    )
    frame.attrs = {"level": level, "notes": [*paths.notes, note]}
    return frame


def _normal(rng: np.random.Generator, paths: int, rows: int) -> Array:
    return rng.standard_normal((rows, paths))


class _Paths:
    """The later outcomes, in the units' own scale, with a column for each θ."""

    def __init__(self, fit: Fitted, future: Future) -> None:
        self._fit, self._future, design = fit, future, fit.design
        fit.network  # noqa: B018 (It refuses a λ outside the parameter space.)
        later = [
            Copies(W.units.operator, future.periods)
            for W in design.weights
            if isinstance(W, PanelLinks)
        ]
        self._W, self._later = later[0].one, Filters(fit.parameters, later, fit.estimate.lam)
        self._errors = Filter(fit.parameters, Role.ERROR, later)
        self._fitted_errors = Filter(fit.parameters, Role.ERROR, fit.weights)
        self._allowed = _ALLOWED * fit.lams_of(fit.errors)
        added = design.X[future.last, len(design.given_names) :]
        if added.size and (future.fitted < 0).any():
            raise InputError(
                "In an unbalanced panel islands and row sums differ by period, so a forecast "
                "cannot carry their columns on.",
                advice='Give missing="unobserved", or leave out islands="intercept" and row_sums=.',
            )
        X = np.hstack([design.columns_of(future.frame), future.repeated(added)])
        self._X = fit.regressors.matrix(X, later)
        lags = Filters(fit.parameters, fit.sample.weights, fit.estimate.lam).outcome.lags_of(
            fit.sample
        )
        self._columns = fit.scales[:, None] * np.column_stack([fit.sample.y, *lags, fit.sample.X])
        self._effects = Effects(fit) if design.effects else None
        self._carried = {
            name: _Carried(fit, future, self._effects, name) for name in design.effects
        }
        self.notes = [carried.note for carried in self._carried.values() if carried.note]
        if fit.options.random:
            self.notes.append("Each unit keeps the random effect that its residuals predict.")
        if design.variances is not None:
            self.notes.append("Each unit's errors keep the variance of its last fitted period.")

    def __call__(self, theta: Array, beta: Array, sigma: Array, noise: Noise) -> Array:
        fit, future = self._fit, self._future
        errors = future.repeated(fit.scales[future.last])[:, None] * sigma * noise(len(self._X))
        forcing = self._X @ beta.T
        if self._effects or fit.options.random:
            lasting, unknown = self._lasting(theta, beta, sigma, noise)
            forcing, errors = forcing + lasting, errors + unknown
        forcing += self._solved(self._errors, theta, errors)
        if fit.design.initial is not None:
            last = np.tile(fit.design.y[future.last, None], len(theta))
            forcing[: len(last)] += Process.of(fit.parameters, theta).carried(self._W, last)
        return self._solved(self._later.outcome, theta, forcing)

    def _solved(self, part: Filter, theta: Array, values: Array) -> Array:
        return part.solve(theta, values, None, self._allowed) if part else values

    def _lasting(
        self, theta: Array, beta: Array, sigma: Array, noise: Noise
    ) -> tuple[Array, Array]:
        """The effects in the later periods, and the part of a random one that no data show."""
        fit, future = self._fit, self._future
        (periods, units), ratio = (
            future.fitted.shape,
            fit.parameters.value(Role.UNIT_VARIANCE, theta),
        )
        of_y = theta[:, self._later.outcome.places]
        left = self._columns @ np.column_stack([np.ones(len(theta)), -of_y, -beta]).T
        lasting = np.zeros((len(self._X), len(theta)))
        if self._effects:
            errors = fit.scales[:, None] * noise(len(left))
            if fit.options.random:
                errors += np.tile(np.sqrt(ratio) * noise(units), (periods, 1))
            errors = self._solved(self._fitted_errors, theta, sigma * errors)
            values = self._effects.fitted_to(left - disturbances(fit)[:, None] - errors)
            for name, carried in self._carried.items():
                lasting += carried(values[name], noise)
                left -= values[name][fit.design.effects[name]]
        if not fit.options.random:
            return lasting, np.zeros_like(lasting)
        unknown = ratio / (1 + periods * ratio)
        shown = periods * unknown * unit_means(left, units)[:units]
        return lasting + future.repeated(shown), future.repeated(
            sigma * np.sqrt(unknown) * noise(units)
        )


class _Carried:
    """One absorbed column's effects in the later periods.

    Labels that the fit has seen have their own. Otherwise each unit keeps its last, and if that
    has changed with the periods, it goes on as a random walk with steps like the fitted ones.
    """

    def __init__(self, fit: Fitted, future: Future, effects: Effects | None, name: str) -> None:
        groups, self._future, self.note = fit.design.effects[name], future, ""
        if not (effects and isinstance(groups, np.ndarray)):
            raise InputError(
                "A forecast cannot carry absorb_columns= on to later periods.",
                advice="Give those effects as terms of the formula, or as labels in absorb=.",
            )
        grid = _filled(np.where(future.fitted < 0, -1, groups[future.fitted]))
        self._groups = future.repeated(grid[-1])
        # The groups by fitted period and unit, if they go on as a walk.
        self._grid: Array | None = None
        labels = effects.labels(name)
        known = np.flatnonzero(labels.notna())
        given = labels[known].get_indexer(future.frame[name]) if name in future.frame else None
        if given is not None and (given >= 0).all():
            self._groups = known[given]
        elif len(grid) == 1 or (grid != grid[-1]).any():
            self._start_walk(name, grid)
        elif given is not None:
            raise InputError(
                f"The fit has no effect for {listing(future.frame[name][given < 0].unique())} in "
                f"{name!r}.",
                advice="Leave that column out of the new data, for each unit to keep its own.",
            )
        self._name = name

    def _start_walk(self, name: str, grid: Array) -> None:
        times = self._future.times
        if times is None or len(grid) == 1:
            raise InputError(
                f"The effects of {name!r} are carried on from their changes over time, which takes "
                "two fitted periods or more, in a clear order.",
                advice="Give the periods as numbers or dates, or do not absorb that column.",
            )
        self._grid, self._spans = grid, np.sqrt(np.diff(times))
        self.note = (
            f"The later effects of {name!r} are unknown. The forecast holds them at the last "
            "fitted period's, and the intervals let them wander as a random walk with steps like "
            "the fitted ones."
        )

    def __call__(self, values: Array, noise: Noise) -> Array:
        found = values[self._groups]
        if self._grid is not None:
            count = len(self._grid) - 1
            steps = np.diff(values[self._grid], axis=0) / self._spans[:count, None, None]
            # Each new step is a random mix of the fitted ones, which follows Student's law.
            spread = np.linalg.norm(noise(count), axis=0)
            mixes = np.array([span * noise(count) for span in self._spans[count:]]).cumsum(axis=0)
            walk = np.einsum("htb,tub->hub", mixes / np.where(spread > 0, spread, 1), steps)
            found = found + walk.reshape(found.shape)
        if np.isnan(found).any():
            raise InputError(
                f"The unobserved rows leave some effects of {self._name!r} open, so there is no "
                "forecast.",
                advice="fixed_effects() shows which. Fill in some of their rows.",
            )
        return np.asarray(found)


def _filled(grid: Array) -> Array:
    """Groups by period and unit. An absent cell has its period's, if shared, or its unit's."""
    shared = grid.max(axis=1, keepdims=True)
    if ((grid == shared) | (grid < 0)).all():
        return np.broadcast_to(shared, grid.shape)
    return np.asarray(pd.DataFrame(grid).where(grid >= 0).ffill().bfill(), dtype=int)
