"""The general nesting model, y = λWy + Xβ + WXγ + u with u = ρMu + ε: SARAR, with X lagged by W."""

from dataclasses import replace

from exactsar.estimation.models.sarar import SARAR

GENERAL = replace(SARAR, name="general", title="General nesting model", lags_regressors=True)
