"""How the average outcome follows a lasting rise in a regressor, period by period."""

from __future__ import annotations

import numpy as np

from exactsar.base.types import Array
from exactsar.design.lags import lag_name
from exactsar.estimation.over_time.process import Process
from exactsar.estimation.parameters import Role
from exactsar.inference.draws.filter import Filter
from exactsar.results.fitted import Fitted

# A solve may err by as much as this share of a standard error in λ would move it.
_ALLOWED = 1e-3


def rising_with(fit: Fitted, regressor: str) -> dict[int, str]:
    """The regressor and its terms lag(regressor, k), by how many periods later each rises."""
    fit.slopes(regressor)
    lags = fit.design.origin.history.lags.values() if fit.design.origin.history else ()
    names = {0: regressor} | {steps: lag_name(regressor, steps) for _, steps in lags}
    return {steps: name for steps, name in names.items() if name in fit.selectors}


def responses(fit: Fitted, regressor: str, periods: int, theta: Array, beta: Array) -> Array:
    """The total impact after 0 to `periods` periods, with a row for each θ and β."""
    rising = rising_with(fit, regressor)
    W, process = fit.weights[0].one, Process.of(fit.parameters, theta)
    within, allowed = Filter(fit.parameters, Role.LAG, [W]), _ALLOWED * fit.lams_of(fit.errors)
    sources = np.column_stack([np.ones(W.n), W.lag(np.ones(W.n))])
    forcing, change, found = *np.zeros((2, W.n, len(theta))), []
    for steps in range(periods + 1):
        if steps in rising:
            forcing = forcing + sources @ fit.selectors[rising[steps]] @ beta.T
        change = within.solve(theta, forcing + process.carried(W, change), None, allowed)
        found.append(change.mean(axis=0))
    return np.transpose(found)
