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
from exactsar.estimation.impacts import Network
from exactsar.inference.draws.engine import DRAW_METHODS, DrawMethod
from exactsar.inference.intervals import linear_targets
from exactsar.inference.intervals.linear_targets import Combination, Ends, Targets
from exactsar.inference.intervals.score_spline import ScoreSpline
from exactsar.results import abilities, variables
from exactsar.results.drawn import Drawn, draws_for, row_name
from exactsar.results.fitted import Fitted
from exactsar.results.variables import Changes

Method: TypeAlias = Literal["calibrated", "guaranteed", "wald", "draws", "shuffle", "robust"]
LamMethod: TypeAlias = Literal["exact"] | Method
By: TypeAlias = Literal["column", "variable"]
METHODS: tuple[Method, ...] = ("calibrated", "guaranteed", "wald", *DRAW_METHODS)
BY: tuple[By, ...] = ("column", "variable")
KINDS = ("direct", "indirect", "total")

_FEATURES = {
    "calibrated": abilities.CALIBRATED,
    "guaranteed": abilities.CALIBRATED,
    "wald": abilities.WALD_TEST,
    "draws": abilities.ROTATION,
    "shuffle": abilities.ROTATION,
    "robust": abilities.REFLECTION,
}
# The sets of draws that a fit keeps, for its next table.
_KEPT = 4
# From the direct and total impacts to all three.
_MIX = np.array([[1, 0], [-1, 1], [0, 1]])
# This far past the guaranteed region's radius, p leaves over less than 1/500 of a tail.
_MARGIN = 1.5
# The step of a central difference in λ, as a share of its standard error.
_STEP = 3e-5


class _Usual(str):
    """A default that stands for the fit's own, unlike the same name given by the caller."""


USUAL = cast("Method", _Usual("calibrated"))


class Impacts:
    """Average impacts as c(λ)'β, with three rows for each named change in X.

    If x_i rises by d_i, a coefficient's impact matrix is Δ⁻¹D, or Δ⁻¹W_r·D for a lagged column.
    """

    def __init__(self, fit: Fitted, changes: dict[str, Changes]) -> None:
        self._fit, self._changes = fit, changes
        codes = np.divmod(np.arange(3 * len(changes)), 3)
        self.index = pd.MultiIndex([list(changes), KINDS], codes, names=["regressor", "impact"])

    def combination(self, lam: Array) -> Array:
        fit = self._fit
        if not (fit.model.lags_outcome and self._changes):
            return self._without_lam
        weights, on_outcome = fit.mean_weights, fit.parameters.outcome @ lam
        return self._through(Network(weights, on_outcome[: len(weights)], fit.network.lam))

    @cached_property
    def _without_lam(self) -> Array:
        weights = self._fit.mean_weights
        c = self._through(Network(weights, np.zeros(len(weights))))
        # A lagged column's direct impact is then tr W/n, which a spectrum gives only to rounding.
        c[::3] *= np.abs(c[::3]) > 1e-12 * np.abs(c[2::3])
        return c

    def _through(self, network: Network) -> Array:
        c, sources = np.zeros((len(self._changes), 3, self._fit.k)), self._fit.regressors.sources
        even = None
        for row, changes in zip(c, self._changes.values(), strict=True):
            for column, change in changes.items():
                places = [(place, r) for place, (j, r) in enumerate(sources) if j == column]
                if not (network.lam.any() or any(r is not None for _, r in places)):
                    spread = np.zeros((3, len(network.lam)))
                elif isinstance(change, float):
                    even = _MIX @ network.spread() if even is None else even
                    spread = change * even
                else:
                    spread = _MIX @ network.spread(change)
                # Δ⁻¹ is I + Σ λ_r G_r, and I has no indirect part.
                own = np.mean(change) * _MIX.sum(axis=1) + spread @ network.lam
                for place, r in places:
                    row[:, place] = own if r is None else spread[:, r]
        return c.reshape(len(self.index), self._fit.k)

    @cached_property
    def vanish(self) -> Array:
        """Which rows are zero at λ = 0, as is the indirect impact of what has no lagged column."""
        return np.asarray(~self._without_lam.any(axis=1))

    @cached_property
    def free(self) -> Array:
        """Which rows the model does not set to zero. The others are known, and have no p-value."""
        if self._fit.model.lags_outcome:
            return np.ones(len(self.index), bool)
        return np.asarray(self._without_lam.any(axis=1))

    @cached_property
    def at_estimate(self) -> Array:
        fit = self._fit
        return self._through(fit.network) if fit.model.lags_outcome else self._without_lam

    @cached_property
    def errors(self) -> Array:
        """The large-sample standard errors, by the delta method."""
        fit, c = self._fit, self.at_estimate
        lam, steps = fit.estimate.lam, _STEP * np.diag(fit.lams_of(fit.errors))
        slopes = [
            (self.combination(lam + h) - self.combination(lam - h)) @ fit.estimate.beta / h.sum()
            for h in steps
        ]
        gradients = np.column_stack([c, *(slope / 2 for slope in slopes), np.zeros(len(c))])
        return np.sqrt(np.sum(gradients @ fit.covariance * gradients, axis=1))


class Intervals:
    """Each table has the columns estimate, low, high and pvalue, and its notes in `attrs`."""

    def __init__(self, fit: Fitted) -> None:
        self.fit = fit
        self._splines: dict[float, ScoreSpline] = {}
        self._impacts: dict[str, Impacts] = {}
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
        estimate, index = fit.estimate.lam, fit.parameters.names
        if drawn := self.drawn(method, level):
            return drawn.table(estimate, drawn.lams, index, level)
        facts = {"method": "wald", "level": level, "notes": list[str]()}
        ends = linear_targets.symmetric(estimate, fit.lams_of(fit.errors), level)
        if method != "wald" and fit.order:
            interval = fit.exact.interval(level, self.seed)
            test = fit.exact.test(0.0, "two-sided", self.seed)
            ends = Ends(*np.array([[interval.low], [interval.high], [test.pvalue]]))
            facts |= {"method": interval.method, "notes": [interval.note] if interval.note else []}
        frame = pd.DataFrame({"estimate": estimate, **ends._asdict()}, index, copy=True)
        frame.attrs = facts
        return frame

    def of_coefficients(self, level: float, method: Method | None) -> pd.DataFrame:
        return self._table(None, level, method)

    def of_impacts(self, level: float, method: Method | None, by: By) -> pd.DataFrame:
        frame = self._table(self.impacts(by), level, method)
        frame.attrs["notes"] += self.notes_on_columns if by == "column" else []
        return frame

    def impact_errors(self, by: By) -> pd.DataFrame:
        """A row for each regressor, with its three impacts and then their standard errors."""
        found = self.impacts(by)
        parts = found.at_estimate @ self.fit.estimate.beta, found.errors
        frame = pd.DataFrame(
            np.hstack([part.reshape(-1, 3) for part in parts]),
            found.index.get_level_values(0)[::3].tolist(),
            [*KINDS, *(f"{kind}_se" for kind in KINDS)],
        )
        frame.attrs["notes"] = list(self.notes_on_columns) if by == "column" else []
        return frame

    def impacts(self, by: By) -> Impacts:
        self.fit.abilities.require(abilities.IMPACTS)
        if checks.choice("by", by, BY) not in self._impacts:
            design = self.fit.design
            if by == "variable":
                changes = variables.changes_by_variable(design)
            else:
                changes = {name: {design.names.index(name): 1.0} for name in self.fit.selectors}
            self._impacts[by] = Impacts(self.fit, changes)
        return self._impacts[by]

    @cached_property
    def notes_on_columns(self) -> list[str]:
        return [
            f"{name} enters the columns {listing(found)}. The impact of each holds the others "
            f'fixed, so none is the impact of {name}: for that use by="variable" (--by variable).'
            for name, found in variables.shared_columns(self.fit.design).items()
        ]

    def _table(self, impacts: Impacts | None, level: float, method: Method | None) -> pd.DataFrame:
        fit, level = self.fit, checks.probability("level", level)
        method = self.require(method)
        c = impacts.at_estimate if impacts else np.eye(fit.k)
        estimate = c @ fit.estimate.beta
        index = impacts.index if impacts else fit.labels[: fit.k]
        if drawn := self.drawn(method, level):
            draws = drawn.combined(impacts.combination) if impacts else drawn.coefficients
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
        return tuple(m for m in METHODS if self.fit.abilities.allow(_FEATURES[m]))

    @property
    def usual(self) -> Method:
        """The method that assumes the most of those that the fit allows, but never Wald's."""
        return next((method for method in self.methods if method != "wald"), "robust")

    def require(self, method: Method | None) -> Method:
        """The method, or the usual one for the default, unless the fit cannot give it."""
        method = self.usual if method is None or method is USUAL else method
        self.fit.abilities.require(_FEATURES[checks.choice("method", method, METHODS)])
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
