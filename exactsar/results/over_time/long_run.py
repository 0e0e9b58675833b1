"""Impacts in the long run: where a lasting change in a regressor leaves a dynamic panel.

There (1 − γ)I − (λ + η)W takes the place of I − λW. So they are the short-run impacts at
(λ + η)/(1 − γ), over 1 − γ. Those of a process that is not stable are infinite.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation.over_time.process import Process
from exactsar.estimation.parameters import Role
from exactsar.results.drawn import Drawn
from exactsar.results.fitted import Fitted
from exactsar.results.impacts import Impacts
from exactsar.results.variables import Changes

# A process that is not stable grows the way that it would if its persistence were cut to this.
_NEARLY = 0.99


def persistence(fit: Fitted, theta: Array) -> Array:
    return Process.of(fit.parameters, theta).persistence(fit.weights[0].one)


class LongRun(Impacts):
    def combination(self, lam: Array) -> Array:
        """For a process that is not stable it gives only the signs."""
        [static], [factor] = self._as_static(lam[None])
        return np.asarray(factor * super().combination(static))

    @cached_property
    def at_estimate(self) -> Array:
        return self.combination(self._fit.estimate.lam)

    @property
    def values(self) -> Array:
        return self._unbounded(self._fit.estimate.lam, super().values)

    @cached_property
    def errors(self) -> Array:
        return np.where(np.isinf(self.values), np.nan, super().errors)

    def at_draws(self, drawn: Drawn) -> Array:
        return self._unbounded(drawn.lams, drawn.combined(super().combination, self._as_static))

    def notes(self, drawn: Drawn | None) -> list[str]:
        notes = []
        if np.isinf(self.values).any():
            notes.append(
                "The estimated process is not stable, so it has no finite long-run impact."
            )
        if drawn and (share := np.mean(persistence(self._fit, drawn.lams) >= 1)):
            notes.append(
                f"In {share:.1%} of the draws the process is not stable, and the long-run impacts "
                "count as infinite."
            )
        return notes

    def _as_static(self, theta: Array) -> tuple[Array, Array]:
        fit, found = self._fit, persistence(self._fit, theta)
        lam, past, neighbours = Process.of(fit.parameters, theta)
        cut = np.where(found < 1, 1, _NEARLY / np.maximum(found, 1))
        factor = 1 / (1 - cut * past)
        return np.outer((lam + cut * neighbours) * factor, fit.parameters.having(Role.LAG)), factor

    def _unbounded(self, theta: Array, values: Array) -> Array:
        is_unstable = (persistence(self._fit, theta) >= 1)[..., None] & ~np.isnan(values)
        return np.where(is_unstable, np.copysign(np.inf, values), values)


def with_own_lags(design: Design, changes: dict[str, Changes]) -> dict[str, Changes]:
    """A lasting change in a variable moves its lag(x) too."""
    lags = design.origin.history.lags if design.origin.history else {}
    merged: dict[str, Changes] = {}
    for label, own in changes.items():
        lag = next((name for name in lags if label == name or label.startswith(f"{name}[")), None)
        total = merged.setdefault(label.replace(lag, lags[lag][0], 1) if lag else label, {})
        for column, change in own.items():
            total[column] = total.get(column, 0.0) + change
    return merged
