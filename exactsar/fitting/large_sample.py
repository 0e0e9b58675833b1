"""The usual large-sample figures of a fit: information criteria, z tests and Wald's interval."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from exactsar.base import checks
from exactsar.fitting.fitted import Fitted
from exactsar.inference.exact import Interval


def aic(fit: Fitted) -> float:
    return 2 * len(fit.values) - 2 * fit.estimate.loglik


def bic(fit: Fitted) -> float:
    return math.log(fit.likelihood.n) * len(fit.values) - 2 * fit.estimate.loglik


def z_tests(fit: Fitted) -> pd.DataFrame:
    values, errors = fit.values[:-1], fit.errors[:-1]
    z = values / errors
    columns = {"estimate": values, "std_error": errors, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
    return pd.DataFrame(columns, fit.labels[:-1], copy=True)


def wald_interval(fit: Fitted, level: float) -> Interval:
    fit.require_one_lam("interval for λ")
    level = checks.probability("level", level)
    lam, reach = fit.values[fit.k], ndtri((1 + level) / 2) * fit.errors[fit.k]
    return Interval(float(lam - reach), float(lam + reach), level, "wald")
