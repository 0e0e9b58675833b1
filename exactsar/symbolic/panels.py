"""A balanced panel: one period's W, repeated. Its effects take whole periods' worth of dimensions.

A rotation among the T periods gives their mean and T − 1 contrasts, and W acts alike on each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from exactsar.base.checks import affordable, choice, whole_number
from exactsar.base.errors import InputError
from exactsar.base.rationals import has_symbols
from exactsar.base.types import Array, Size
from exactsar.weights.links import Links
from exactsar.weights.panel_links import PanelLinks


@dataclass(frozen=True)
class Effects:
    """What regressors take from the mean over time, and from each contrast between periods."""

    takes_mean: bool
    intercept_in_mean: bool
    intercept_in_contrasts: bool

    def shares(self, periods: Expr) -> tuple[Expr, Expr]:
        """How many copies of one period are left whole, and how many lack their intercept."""
        left = periods - int(self.takes_mean)
        lacking = int(self.intercept_in_mean) + (periods - 1) * int(self.intercept_in_contrasts)
        return left - lacking, lacking


EFFECTS = {
    "intercept": Effects(False, True, False),
    "unit effects": Effects(True, False, False),
    "period effects": Effects(False, True, True),
    "two-way effects": Effects(True, False, True),
}


def read_periods(periods: Size | None) -> Expr | None:
    if periods is None:
        return None
    return sympy.sympify(periods if has_symbols(periods) else whole_number("periods", periods, 1))


def read_effects(X: object, periods: Expr) -> str:
    if not isinstance(X, str):
        raise InputError(
            "With periods=, X must be a name or a dict of dimensions by eigenvalue. For other "
            "regressors, use mle_distribution(weights, lam, X=X, beta=beta) on the stacked weights."
        )
    if EFFECTS[choice("With periods=, X", X, EFFECTS)].takes_mean and periods == 1:
        raise InputError(
            f"{X.capitalize()} leave nothing of one period. Give periods of 2 or more."
        )
    return X


def stacked(weights: Links, periods: int) -> Links:
    """The weights of the whole panel, period after period."""
    affordable(100.0 * weights.n * periods, "The panel", "Evaluate d.cdf instead.")
    return PanelLinks.of(weights, tuple(range(periods)), np.ones((periods, weights.n), dtype=bool))


def dummies(name: str, units: int, periods: int) -> Array:
    effects = EFFECTS[name]
    affordable(8.0 * units * periods * (units + periods), "The dummies", "Evaluate d.cdf instead.")
    common = np.eye(units) if effects.takes_mean else np.ones((units, 1))
    later = np.eye(periods)[:, 1 : periods if effects.intercept_in_contrasts else 1]
    return np.hstack([np.tile(common, (periods, 1)), np.repeat(later, units, axis=0)])
