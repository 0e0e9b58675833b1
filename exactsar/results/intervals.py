"""The tables of intervals for a fit's λs, coefficients and impacts."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.errors import PrecisionError, listing
from exactsar.base.types import Array
from exactsar.inference.draws.engine import DRAW_METHODS, DrawMethod
from exactsar.inference.intervals import linear_targets
from exactsar.inference.intervals.linear_targets import Combination, Ends, Targets
from exactsar.inference.intervals.score_spline import ScoreSpline
from exactsar.results import abilities, variables
from exactsar.results.drawn import Drawn, draws_for, row_name
from exactsar.results.fitted import Fitted
from exactsar.results.impacts import KINDS, Impacts
from exactsar.results.instrumented import Shadows
from exactsar.results.over_time.long_run import LongRun, with_own_lags

Method: TypeAlias = Literal["calibrated", "guaranteed", "wald", "draws", "shuffle", "robust"]
LamMethod: TypeAlias = Literal["exact"] | Method
By: TypeAlias = Literal["column", "variable", "elasticity"]
METHODS: tuple[Method, ...] = ("calibrated", "guaranteed", "wald", *DRAW_METHODS)
Horizon: TypeAlias = Literal["short", "long"]
HORIZONS: tuple[Horizon, ...] = ("short", "long")
BY: tuple[By, ...] = ("column", "variable", "elasticity")

_FEATURES = {
    "calibrated": abilities.CALIBRATED,
    "guaranteed": abilities.CALIBRATED,
    "wald": abilities.WALD_TEST,
    "draws": abilities.ROTATION,
    "shuffle": abilities.SHUFFLE,
    "robust": abilities.REFLECTION,
}
# The sets of draws that a fit keeps, for its next table.
_KEPT = 4
# This far past the guaranteed region's radius, p leaves over less than 1/500 of a tail.
_MARGIN = 1.5


class _Usual(str):
    """A default that stands for the fit's own, unlike the same name given by the caller."""


USUAL = cast("Method", _Usual("calibrated"))


class Intervals:
    """Each table has the columns estimate, low, high and pvalue, and its notes in `attrs`."""

    def __init__(self, fit: Fitted) -> None:
        self.fit = fit
        self._splines: dict[float, ScoreSpline] = {}
        self._impacts: dict[tuple[By, Horizon], Impacts] = {}
        self._targets: dict[tuple[Impacts | None, ScoreSpline], Targets] = {}
        self._drawn: dict[tuple[DrawMethod, int, int], Drawn] = {}
        self._draws: int | None = None
        self.seed = 0

    def using(self, draws: int | None, seed: int) -> Intervals:
        """The same, with these settings for the methods that draw. What is known is shared."""
        other = copy.copy(self)
        other._draws, other.seed = draws, checks.whole_number("seed", seed, 0)
        return other

    def drawn(self, method: Method, level: float | None) -> Drawn | None:
        """Enough draws for the level, if this method is one that draws."""
        if method not in DRAW_METHODS:
            return None
        key = method, draws_for(level, self._draws), self.seed
        found = self._drawn.pop(key, None) or Drawn(self.fit, *key)
        for old in list(self._drawn)[: 1 - _KEPT]:
            self._drawn.pop(old, None)
        self._drawn[key] = found
        return found

    def draws(self, method: DrawMethod | None) -> pd.DataFrame:
        if method is None:
            method = "draws" if "draws" in self.methods else "robust"
        drawn = self.drawn(self.require(checks.choice("method", method, DRAW_METHODS)), None)
        assert drawn is not None
        return drawn.frame()

    def of_lams(self, level: float, method: LamMethod | None) -> pd.DataFrame:
        fit, level = self.fit, checks.probability("level", level)
        if method is not None:
            checks.choice("method", method, ("exact", *METHODS))
        if method == "exact":
            fit.abilities.require(abilities.EXACT_INTERVAL)
        method = self.require("calibrated" if method == "exact" else method)
        if self.casts_shadows(method):
            return Shadows(fit, level).of_lams()
        estimate, index = fit.estimate.lam, fit.parameters.names
        if drawn := self.drawn(method, level):
            return drawn.table(estimate, drawn.lams, index, level)
        facts = {"method": "wald", "level": level, "notes": list[str]()}
        ends = linear_targets.symmetric(estimate, fit.lams_of(fit.errors), level)
        if method != "wald" and fit.order:
            interval = fit.exact.interval(level, self.seed)
            pvalue, notes = fit.exact.pvalue_of_zero(self.seed)
            ends = Ends(*np.array([[interval.low], [interval.high], [pvalue]]))
            facts |= {"method": interval.method, "notes": [*filter(None, [interval.note]), *notes]}
            if fit.numerical_error:
                facts["standard_error"] = dict.fromkeys(index, interval.standard_error)
        frame = pd.DataFrame({"estimate": estimate, **ends._asdict()}, index, copy=True)
        frame.attrs = facts
        return frame

    def of_coefficients(self, level: float, method: Method | None) -> pd.DataFrame:
        return self._table(None, level, method)

    def of_impacts(
        self, level: float, method: Method | None, by: By, horizon: Horizon = "short"
    ) -> pd.DataFrame:
        found = self.impacts(by, horizon)
        frame = self._table(found, level, method)
        frame.attrs["notes"] += found.notes(self.drawn(self.require(method), level))
        frame.attrs["notes"] += self._notes_on(by, horizon)
        return frame

    def impact_errors(self, by: By, horizon: Horizon = "short") -> pd.DataFrame:
        """A row for each regressor, with its three impacts and then their standard errors."""
        found = self.impacts(by, horizon)
        parts = found.values, found.errors
        frame = pd.DataFrame(
            np.hstack([part.reshape(-1, 3) for part in parts]),
            found.index.get_level_values(0)[::3].tolist(),
            [*KINDS, *(f"{kind}_se" for kind in KINDS)],
        )
        frame.attrs["notes"] = found.notes(None) + self._notes_on(by, horizon)
        return frame

    def impacts(self, by: By, horizon: Horizon = "short") -> Impacts:
        self.fit.abilities.require(abilities.IMPACTS)
        key = checks.choice("by", by, BY), checks.choice("horizon", horizon, HORIZONS)
        if key not in self._impacts:
            design = self.fit.design
            if by != "column":
                changes = variables.changes_by_variable(design, relative=by == "elasticity")
                changes = with_own_lags(design, changes) if horizon == "long" else changes
            else:
                changes = {name: {design.names.index(name): 1.0} for name in self.fit.selectors}
            kind = LongRun if horizon == "long" and self.fit.options.dynamic else Impacts
            self._impacts[key] = kind(self.fit, changes)
        return self._impacts[key]

    def _notes_on(self, by: By, horizon: Horizon) -> list[str]:
        if by != "column":
            return []
        notes = list(self.notes_on_columns)
        if horizon == "long" and self.fit.design.origin.history:
            notes.append(
                "A lasting change in x moves lag(x) too, so its long-run impact is the sum of "
                'theirs: for that use by="variable" (--by variable).'
            )
        return notes

    @cached_property
    def notes_on_columns(self) -> list[str]:
        return [
            f"{name} enters the columns {listing(found)}. The impact of each holds the others "
            f'fixed, so none is the impact of {name}: for that use by="variable" (--by variable).'
            for name, found in variables.shared_columns(self.fit.design).items()
        ]

    def _table(self, impacts: Impacts | None, level: float, method: Method | None) -> pd.DataFrame:
        fit, level = self.fit, checks.probability("level", level)
        is_usual, method = method is None or method is USUAL, self.require(method)
        if is_usual and impacts and fit.order > 1 and self.casts_shadows(method):
            method = "wald"
        c = impacts.at_estimate if impacts else np.eye(fit.k)
        estimate = impacts.values if impacts else fit.estimate.beta
        index = impacts.index if impacts else fit.labels[: fit.k]
        if self.casts_shadows(method):
            if impacts and fit.model.lags_outcome and len(index):
                return Shadows(fit, level).of_impacts(impacts.combination, impacts.index)
            return Shadows(fit, level).of_combinations(c, index)
        if drawn := self.drawn(method, level):
            draws = impacts.at_draws(drawn) if impacts else drawn.coefficients
            return drawn.table(estimate, draws, index, level)
        free = impacts.free if impacts else np.ones(fit.k, bool)
        table = np.column_stack([estimate, np.zeros((len(c), 2)), np.full(len(c), math.nan)])
        if free.any():
            table[free, 1:] = np.transpose(self._ends(impacts, c, free, level, method))
        frame = pd.DataFrame(table, index, ["estimate", *Ends._fields])
        frame.attrs = {"method": method, "level": level, "notes": _on_unbounded(frame, method)}
        return frame

    @property
    def methods(self) -> tuple[Method, ...]:
        return tuple(m for m in METHODS if self.fit.abilities.allow(self._feature(m)))

    def casts_shadows(self, method: Method) -> bool:
        """Whether the method stands for the exact region of a fit by moments."""
        return method == "guaranteed" and self.fit.abilities.allow(abilities.MOMENT_INTERVALS)

    def _feature(self, method: Method) -> abilities.Feature:
        return abilities.REGION if self.casts_shadows(method) else _FEATURES[method]

    @property
    def usual(self) -> Method:
        """The method that assumes the most of those allowed. With a likelihood it is not Wald's."""
        if self.fit.abilities.allow(abilities.MOMENT_INTERVALS):
            return self.methods[0]
        return next((method for method in self.methods if method != "wald"), "robust")

    def require(self, method: Method | None) -> Method:
        """The method, or the usual one for the default, unless the fit cannot give it."""
        method = self.usual if method is None or method is USUAL else method
        self.fit.abilities.require(self._feature(checks.choice("method", method, METHODS)))
        return method

    def _ends(
        self, impacts: Impacts | None, c: Array, free: Array, level: float, method: Method
    ) -> Ends:
        fit = self.fit
        if method == "wald":
            errors = impacts.errors if impacts else fit.errors[: fit.k]
            return linear_targets.symmetric(c[free] @ fit.estimate.beta, errors[free], level)
        if not fit.order:
            found = linear_targets.least_squares(fit.likelihood, np.empty(0), c[free])
            df = linear_targets.degrees_of_freedom(fit.likelihood)
            return linear_targets.symmetric(*found, level, df)
        key = impacts, self._spline(level)
        if key not in self._targets:
            combination: Combination = (
                (lambda lam: impacts.combination(np.array([lam]))[free]) if impacts else lambda _: c
            )
            vanish = impacts.vanish[free] if impacts else ~free
            self._targets[key] = Targets(fit.likelihood, key[1], combination, vanish)
        targets = self._targets[key]
        return targets.calibrated(level) if method == "calibrated" else targets.guaranteed(level)

    def _spline(self, level: float) -> ScoreSpline:
        """One serves every level up to 95%, and another those up to 99.7%."""
        exact = self.fit.exact
        radius = linear_targets.radius(max(level, 0.95))
        needed = radius if exact.simulated else math.ceil(radius + _MARGIN)
        if needed not in self._splines:
            try:
                self._splines[needed] = ScoreSpline(exact.curve, needed, simulated=exact.simulated)
            except PrecisionError as error:
                raise PrecisionError(
                    "The exact test of λ cannot be followed far enough for calibrated or "
                    f"guaranteed intervals. {error.reason}",
                    advice='Use method="wald".',
                ) from None
        return self._splines[needed]


def _on_unbounded(frame: pd.DataFrame, method: Method) -> list[str]:
    rows = frame.index[np.isinf(frame.to_numpy()).any(axis=1)]
    if rows.empty:
        return []
    return [
        f"The {method} interval is unbounded for {listing(map(row_name, rows))}: the data do not "
        "rule out an end of the parameter space, towards which that value has no limit."
    ]
