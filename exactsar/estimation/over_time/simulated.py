"""What `simulate` adds for a panel: random effects, or the outcome's own past."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.estimation.models.lag import LAG
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.process import Process
from exactsar.linalg.operator import Operator

# The past before the first period is so long that this share of its start is left, up to a limit.
_FORGOTTEN, _LONGEST_PAST = 1e-3, 2000


@dataclass(frozen=True, eq=False)
class Panel:
    units: int
    periods: int
    past: float
    neighbours: float
    initial: Array | None
    ratio: float

    @classmethod
    def read(
        cls,
        units: int,
        periods: int | None,
        past: Real,
        neighbours: Real,
        initial: ArrayLike | None,
        ratio: Real,
    ) -> Panel:
        panel = cls(
            units,
            1 if periods is None else checks.whole_number("periods", periods, 1),
            checks.number("lam_past", past),
            checks.number("lam_past_neighbours", neighbours),
            None if initial is None else checks.finite("initial", initial),
            checks.number("variance_ratio", ratio),
        )
        if periods is None and (panel.is_dynamic or panel.ratio):
            raise InputError("A past or random effects need a panel. Give periods=.")
        if panel.ratio < 0:
            raise InputError(f"variance_ratio must not be negative, but is {ratio!r}.")
        if panel.initial is not None and panel.initial.shape != (units,):
            raise InputError(f"initial must hold one value for each of the {units:,} units.")
        return panel

    @property
    def is_dynamic(self) -> bool:
        return bool(self.past or self.neighbours or self.initial is not None)

    def require_model(self, model: Model, matrices: int) -> None:
        if self.is_dynamic and (model.stated != LAG.stated or matrices > 1 or self.ratio):
            raise InputError(
                'A dynamic panel takes model="lag" or model="durbin", one matrix, and no '
                "variance_ratio. Give its units' effects as effects=."
            )

    def by_row(self, effects: ArrayLike) -> Array:
        values = checks.finite("effects", effects)
        if values.shape not in ((self.units,), (self.units * self.periods,)):
            raise InputError(
                f"effects must hold a value for each of the {self.units:,} units, or for each row."
            )
        return np.resize(values, self.units * self.periods)

    def with_effects(self, errors: Array, rng: np.random.Generator) -> Array:
        """For errors of variance one, with a row for each sample."""
        if not self.ratio:
            return errors
        effects = rng.normal(0, math.sqrt(self.ratio), (len(errors), self.units))
        return np.asarray(errors + np.tile(effects, self.periods))

    def outcomes(
        self,
        W: Operator,
        lam: float,
        mean: Array,
        forcing: Array,
        sigma: float,
        rng: np.random.Generator,
    ) -> Array:
        """`forcing` is the mean plus the errors, with a column for each sample."""
        process = Process(*map(np.asarray, (lam, self.past, self.neighbours)))
        count, first = forcing.shape[1], mean[: self.units, None]
        if self.initial is not None:
            start = np.tile(self.initial[:, None], count)
            return np.vstack([start, process.outcomes(W, forcing[self.units :], start)])
        if (persistence := float(process.persistence(W))) >= 1:
            raise InputError(
                f"This process is not stable, as a period passes on {persistence:.4g} times a "
                "shock, so it has no long past. Give its first period as initial=."
            )
        level = W.inverse((lam + self.neighbours) / (1 - self.past))(first) / (1 - self.past)
        last, solve = np.tile(level, count), W.inverse(lam)
        length = math.log(_FORGOTTEN) / math.log(max(persistence, _FORGOTTEN))
        for _ in range(min(math.ceil(length), _LONGEST_PAST)):
            last = solve(first + process.carried(W, last) + sigma * rng.normal(size=last.shape))
        return process.outcomes(W, forcing, last)
